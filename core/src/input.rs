//! Input as people hand it over: compressed, or saved with a byte-order mark.

mod members;
mod trailer;

use std::io::{self, BufRead, Read};

pub(crate) use self::members::Compression;
pub use self::trailer::IgnoredBytes;
use crate::error::{Error, Result};
use crate::inflation::bounded;

/// Patches and mail are held in memory. Git stops at the same size.
pub(crate) const LARGEST_TEXT: u64 = 1 << 30;

pub(crate) type Reader = Box<dyn Read + Send>;

/// Through gzip, bzip2, xz, lzma, lzip or zstd, if it starts as one of them does.
///
/// Bytes after the compressed data are counted in `ignored`, once the reader has come to its end.
pub fn decompressed(
    mut input: impl BufRead + Send + 'static,
    ignored: &IgnoredBytes,
) -> io::Result<Box<dyn Read + Send>> {
    match Compression::of(input.fill_buf()?) {
        Some(compression) => bounded(input, |input| compression.reader(input, ignored)),
        None => Ok(Box::new(input)),
    }
}

/// All of a patch or a mailbox, through any compression.
pub fn read_text(input: &mut dyn Read) -> Result<Vec<u8>> {
    let read = |input: &mut dyn Read| {
        let mut text = Vec::new();
        match input.take(LARGEST_TEXT).read_to_end(&mut text)? as u64 {
            LARGEST_TEXT => Err(Error::refused("patch too large: the limit is 1 GiB")),
            _ => Ok(text),
        }
    };
    let stored = read(input)?;
    let Some(compression) = Compression::of(&stored) else { return Ok(stored) };
    let ignored = IgnoredBytes::default();
    let text = read(&mut compression.reader(Box::new(io::Cursor::new(stored)), &ignored)?)?;
    // There is no report to name them in, and they may be a mail that someone has appended.
    match ignored.count() {
        0 => Ok(text),
        count => Err(Error::invalid(format!("{count} other bytes follow the compressed data"))
            .with_hint("decompress it first, and give the result")),
    }
}

/// Undoes what saving may have done to a text: a byte-order mark, or UTF-16. Line ends stay.
pub fn unsaved(mut saved: Vec<u8>) -> Vec<u8> {
    let unmarked = match saved[..] {
        [0, 1..=255, 0, ..] | [0, 1..=255] => (encoding_rs::UTF_16BE, 0),
        [1..=255, 0, _, 0, ..] | [1..=255, 0] => (encoding_rs::UTF_16LE, 0),
        _ => (encoding_rs::UTF_8, 0),
    };
    match encoding_rs::Encoding::for_bom(&saved).unwrap_or(unmarked) {
        (encoding, mark) if encoding == encoding_rs::UTF_8 => drop(saved.drain(..mark)),
        (encoding, mark) => saved = encoding.decode_without_bom_handling(&saved[mark..]).0.into_owned().into_bytes(),
    }
    saved
}

/// A reader that shows what it has read to a function.
pub(crate) struct Watched<R, F>(pub R, pub F);

impl<R: Read, F: FnMut(&[u8])> Read for Watched<R, F> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.read(buffer).inspect(|&len| self.1(&buffer[..len]))
    }
}
