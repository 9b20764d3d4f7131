//! Finding armored volumes in any text.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use git_ferry_core::shipment::armor::{LINE_BYTES, Line};
use git_ferry_core::shipment::{Label, Numbers};
use git_ferry_core::{AtPath, Result};

const LONGEST_LINE: usize = 512;
/// A text that has this many control characters is no text.
const MOST_CONTROLS: usize = 64;

/// A volume, with zeros in place of the lines that could not be read.
pub struct Extracted {
    pub path: PathBuf,
    pub label: Option<Label>,
    name: Option<String>,
    lacking: Numbers,
    present: Numbers,
}

impl Extracted {
    pub fn complaint(&self) -> Option<String> {
        let name = self.name.as_ref().map_or(String::new(), |name| format!(" of {}", git_ferry_core::printable(name)));
        (!self.lacking.is_empty()).then(|| match (&self.name, self.present.contains(1)) {
            (None, false) => format!("no BEGIN and END marks stand around {}", self.present.named("line")),
            _ if self.lacking.contains(1) && self.lacking.contains(2) && self.lacking.contains(3) => {
                format!("retype {}{name}, or join them again if they were wrapped", self.lacking.named("line"))
            }
            _ => format!("retype {}{name}", self.lacking.named("line")),
        })
    }
}

struct Volume {
    out: BufWriter<File>,
    path: PathBuf,
    position: u64,
    /// From its first and last line.
    about: Option<(String, u64)>,
    numbers: Vec<u64>,
}

impl Volume {
    fn new(scratch: &Path) -> Result<Self> {
        let (file, path) = tempfile::NamedTempFile::new_in(scratch).and_then(|it| Ok(it.keep()?)).at_path(scratch)?;
        Ok(Self { out: BufWriter::new(file), path, position: 0, about: None, numbers: Vec::new() })
    }

    fn put(&mut self, number: u64, bytes: &[u8]) -> Result<()> {
        let offset = (number - 1) * LINE_BYTES;
        if offset != self.position {
            self.out.seek(SeekFrom::Start(offset))?;
        }
        self.position = offset + bytes.len() as u64;
        self.numbers.push(number);
        self.out.write_all(bytes).at_path(&self.path)
    }

    fn finish(mut self) -> Result<Extracted> {
        self.out.flush().at_path(&self.path)?;
        self.numbers.sort_unstable();
        self.numbers.dedup();
        let (name, count) = self.about.unzip();
        let lacking = Numbers::up_to(count.max(self.numbers.last().copied()).unwrap_or(0)).lacking(0, &self.numbers);
        let present = self.numbers.into_iter().collect();
        Ok(Extracted { path: self.path, label: name.as_deref().and_then(Label::parse), name, lacking, present })
    }
}

/// `size` is that of the text, which bounds what its line numbers can claim.
pub fn extract(text: impl Read, size: u64, scratch: &Path) -> Result<Vec<Extracted>> {
    let (mut done, mut current) = (Vec::new(), None::<Volume>);
    for line in lines(text) {
        match Line::parse(&line?) {
            Line::Data(number, bytes) if number <= size.max(1 << 20) => {
                let volume = current.take().map_or_else(|| Volume::new(scratch), Ok)?;
                current.insert(volume).put(number, &bytes)?;
            }
            Line::Mark { opens: true, about } => {
                done.extend(
                    current.replace(Volume { about, ..Volume::new(scratch)? }).map(Volume::finish).transpose()?,
                );
            }
            Line::Mark { about, .. } => {
                // Either mark may be mistyped. The one whose count fits what was read is not.
                let with_about = |mut volume: Volume| {
                    let last = volume.numbers.iter().max().copied();
                    volume.about = about.filter(|it| Some(it.1) == last || volume.about.is_none()).or(volume.about);
                    volume.finish()
                };
                done.extend(current.take().map(with_about).transpose()?);
            }
            _ => {}
        }
    }
    done.extend(current.map(Volume::finish).transpose()?);
    Ok(done)
}

/// Armor is ASCII. Dropping all else undoes UTF-16, byte-order marks and no-break spaces at once.
fn lines(text: impl Read) -> impl Iterator<Item = std::io::Result<Vec<u8>>> {
    let (mut text, mut controls) = (BufReader::new(text), 0);
    std::iter::from_fn(move || {
        let mut line = Vec::new();
        while controls < MOST_CONTROLS {
            let buffer = match text.fill_buf() {
                Ok([]) => break,
                Ok(buffer) => buffer,
                Err(error) => return Some(Err(error)),
            };
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let piece = &buffer[..end.unwrap_or(buffer.len())];
            controls += piece.iter().filter(|byte| matches!(byte, 1..=8 | 14..=25)).count();
            let kept = piece.iter().filter(|&&byte| byte != 0).map(|&byte| if byte.is_ascii() { byte } else { b' ' });
            line.extend(kept.take(LONGEST_LINE - line.len()));
            let used = piece.len() + usize::from(end.is_some());
            text.consume(used);
            if end.is_some() {
                return Some(Ok(line));
            }
        }
        (!line.is_empty()).then_some(Ok(line))
    })
}
