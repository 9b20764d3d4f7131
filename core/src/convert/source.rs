//! What is being converted: a folder, or bytes from a file or a pipe, through any compression.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use crate::error::{AtPath, Error, Result, printable_path};

/// How much of the content a converter sees when it is asked whether it knows the format.
const PREVIEW: u64 = 64 << 10;

type Reader = Box<dyn Read + Send>;

pub struct Source {
    path: PathBuf,
    preview: Vec<u8>,
    /// What follows the preview. A folder has none.
    rest: Option<Reader>,
    size: Option<u64>,
}

impl Source {
    /// `-` is standard input.
    pub fn open(path: &Path) -> Result<Self> {
        let mut source = Self { path: path.to_owned(), preview: Vec::new(), rest: None, size: None };
        let mut reader: Reader = if path == Path::new("-") {
            Box::new(io::stdin())
        } else if path.is_dir() {
            return Ok(source);
        } else {
            let file = File::open(path).at_path(path)?;
            source.size = file.metadata().ok().filter(|metadata| metadata.is_file()).map(|metadata| metadata.len());
            Box::new(file)
        };
        reader.by_ref().take(PREVIEW).read_to_end(&mut source.preview).at_path(path)?;
        if let Some(decompress) = decompressor(&source.preview) {
            let compressed = Cursor::new(std::mem::take(&mut source.preview)).chain(reader);
            reader = decompress(BufReader::with_capacity(PREVIEW as usize, Box::new(compressed))).at_path(path)?;
            reader.by_ref().take(PREVIEW).read_to_end(&mut source.preview).at_path(path)?;
            source.size = None;
        }
        source.rest = Some(reader);
        Ok(source)
    }

    /// How messages call it.
    pub fn name(&self) -> String {
        if self.path == Path::new("-") { "standard input".into() } else { printable_path(&self.path) }
    }

    pub fn folder(&self) -> Option<&Path> {
        self.rest.is_none().then_some(&self.path)
    }

    /// The start of the content, decompressed. Empty for a folder.
    pub fn preview(&self) -> &[u8] {
        &self.preview
    }

    /// The length of the content, where that is known beforehand.
    pub fn size(&self) -> Option<u64> {
        self.size
    }

    /// All the content, from its start.
    pub fn into_reader(self) -> Result<impl Read + Send> {
        let rest = self.rest.ok_or_else(|| Error::usage("this is a folder, where a file is needed"))?;
        Ok(Cursor::new(self.preview).chain(rest))
    }
}

type Decompressor = fn(BufReader<Reader>) -> io::Result<Reader>;

/// Each reads on through joined files, as `cat a.gz b.gz` and parallel compressors make them.
fn decompressor(start: &[u8]) -> Option<Decompressor> {
    Some(match start {
        [0x1f, 0x8b, ..] => |input| Ok(Box::new(flate2::bufread::MultiGzDecoder::new(input))),
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => |input| Ok(Box::new(bzip2::bufread::MultiBzDecoder::new(input))),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
            |input| Ok(Box::new(liblzma::bufread::XzDecoder::new_multi_decoder(input)))
        }
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => |input| {
            let mut decoder = zstd::Decoder::with_buffer(input)?;
            // What `zstd --long=31` writes.
            decoder.window_log_max(31)?;
            Ok(Box::new(decoder))
        },
        _ => return None,
    })
}
