//! Decompressing a file that may hold several members in a row, as `cat a.gz b.gz` and parallel compressors make them.
//!
//! Zeros between and after the members are skipped: tapes and old tars fill their last block. What else follows the
//! last member is judged by [`super::trailer`].

use std::io::{self, BufRead, Chain, Cursor, Read};

use bzip2::bufread::BzDecoder;
use flate2::bufread::GzDecoder;
use liblzma::bufread::XzDecoder;
use liblzma::stream::Stream;

use super::Reader;
use super::trailer::{self, IgnoredBytes};
use crate::error::Error;

/// Enough to tell the formats apart.
const LONGEST_MAGIC: u64 = 6;
const LZMA_MEMORY: u64 = 1 << 30;
/// What `zstd --long=31` writes.
const WIDEST_ZSTD_WINDOW: u32 = 31;

/// The compressed bytes, after those that were taken to look for the next member.
type Compressed = Chain<Cursor<Vec<u8>>, Box<dyn BufRead + Send>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Compression {
    Gzip,
    Bzip2,
    Xz,
    Lzma,
    Lzip,
    Zstd,
}

impl Compression {
    /// The format of a file that starts with these bytes.
    pub fn of(start: &[u8]) -> Option<Self> {
        Some(match start {
            [0x1f, 0x8b, ..] => Self::Gzip,
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => Self::Bzip2,
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Self::Xz,
            [0x5d, 0, 0, ..] => Self::Lzma,
            [b'L', b'Z', b'I', b'P', 0 | 1, ..] => Self::Lzip,
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Self::Zstd,
            _ => return None,
        })
    }

    /// A file that is cut short gives [`io::ErrorKind::UnexpectedEof`]. After an error, every read fails alike.
    pub fn reader(self, input: Box<dyn BufRead + Send>, ignored: &IgnoredBytes) -> io::Result<Reader> {
        let first = self.open(Cursor::new(Vec::new()).chain(input))?;
        Ok(Box::new(Members { compression: self, current: Some(first), ignored: ignored.clone(), failure: None }))
    }

    fn open(self, input: Compressed) -> io::Result<Member> {
        Ok(match self {
            Self::Gzip => Member::Gzip(Box::new(GzDecoder::new(input))),
            Self::Bzip2 => Member::Bzip2(BzDecoder::new(input)),
            Self::Xz => Member::Lzma(XzDecoder::new_stream(input, Stream::new_stream_decoder(u64::MAX, 0)?)),
            Self::Lzma => Member::Lzma(XzDecoder::new_stream(input, Stream::new_lzma_decoder(LZMA_MEMORY)?)),
            Self::Lzip => Member::Lzma(XzDecoder::new_stream(input, Stream::new_lzip_decoder(LZMA_MEMORY, 0)?)),
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(input)?.single_frame();
                decoder.window_log_max(WIDEST_ZSTD_WINDOW)?;
                Member::Zstd(decoder)
            }
        })
    }
}

enum Member {
    Gzip(Box<GzDecoder<Compressed>>),
    Bzip2(BzDecoder<Compressed>),
    Lzma(XzDecoder<Compressed>),
    Zstd(zstd::Decoder<'static, Compressed>),
}

impl Member {
    fn decoder(&mut self) -> &mut dyn Read {
        match self {
            Self::Gzip(decoder) => decoder,
            Self::Bzip2(decoder) => decoder,
            Self::Lzma(decoder) => decoder,
            Self::Zstd(decoder) => decoder,
        }
    }

    /// What follows a member that has been read to its end.
    fn into_rest(self) -> Compressed {
        match self {
            Self::Gzip(decoder) => decoder.into_inner(),
            Self::Bzip2(decoder) => decoder.into_inner(),
            Self::Lzma(decoder) => decoder.into_inner(),
            Self::Zstd(decoder) => decoder.finish(),
        }
    }
}

struct Members {
    compression: Compression,
    /// `None` after the last.
    current: Option<Member>,
    ignored: IgnoredBytes,
    failure: Option<io::Error>,
}

impl Members {
    fn read_on(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.current {
            let len = member.decoder().read(out)?;
            if len > 0 || out.is_empty() {
                return Ok(len);
            }
            if let Some(finished) = self.current.take() {
                self.current = self.next_member(finished.into_rest())?;
            }
        }
        Ok(0)
    }

    fn next_member(&self, mut input: Compressed) -> io::Result<Option<Member>> {
        let mut zeros = 0;
        while let count @ 1.. = input.fill_buf()?.iter().take_while(|&&byte| byte == 0).count() {
            input.consume(count);
            zeros += count as u64;
        }

        let mut start = Vec::new();
        input.by_ref().take(LONGEST_MAGIC).read_to_end(&mut start)?;
        if Compression::of(&start) == Some(self.compression) {
            // Every member is longer than its magic, so nothing is left of the bytes that were taken last time.
            let (_, rest) = input.into_inner();
            return self.compression.open(Cursor::new(start).chain(rest)).map(Some);
        }
        if !start.is_empty() {
            trailer::skip(self.compression, zeros, &mut start.as_slice().chain(input), &self.ignored)?;
        }
        Ok(None)
    }
}

impl Read for Members {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let failure = match self.failure.take() {
            Some(failure) => failure,
            None => match self.read_on(out) {
                Err(error) if error.kind() != io::ErrorKind::Interrupted => error,
                outcome => return outcome,
            },
        };
        let repeated = match failure.kind() {
            kind @ io::ErrorKind::UnexpectedEof => {
                io::Error::new(kind, Error::invalid("the compressed data is cut short"))
            }
            kind => io::Error::new(kind, failure.to_string()),
        };
        self.failure = Some(failure);
        Err(repeated)
    }
}
