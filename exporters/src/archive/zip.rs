//! Zip. It is put together in a temporary file, since some readers need each size in front of its content.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Seek, SeekFrom, Write};

use git_ferry_core::object::Mode;
use git_ferry_core::{Error, Result, printable};
use jiff::tz::TimeZone;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, DateTime, System, ZipArchive, ZipWriter};

use super::members::Member;
use super::{Fill, Stamp, Writer};

const DOS_FOLDER: u32 = 0x10;
/// Where a header of the central directory has its internal attributes, whose lowest bit means text.
const INTERNAL_ATTRIBUTES_OFFSET: u64 = 36;
/// Git calls a file binary if it has a NUL this early.
const SNIFFED_BYTES: usize = 8000;

struct Zip {
    writer: ZipWriter<BufWriter<File>>,
    level: Option<u32>,
    seconds: u32,
    local_time: DateTime,
    /// For each member so far.
    is_text: Vec<bool>,
}

fn failed(error: zip::result::ZipError) -> Error {
    io::Error::from(error).into()
}

pub(super) fn write(stamp: Stamp, level: Option<u32>, out: &mut dyn Write, fill: Fill<'_>) -> Result<()> {
    let too_late = |_| Error::refused("a zip cannot hold this date").with_hint("give --mtime");
    let seconds: u32 = stamp.seconds.try_into().map_err(too_late)?;
    let writer = ZipWriter::new(BufWriter::new(tempfile::tempfile()?));
    let mut zip = Zip { writer, level, seconds, local_time: local_time(seconds), is_text: Vec::new() };
    if let Some(commit) = stamp.commit {
        zip.writer.set_comment(commit.to_string()).map_err(failed)?;
    }
    fill(&mut zip)?;

    let mut file: File = zip.writer.finish().map_err(failed)?.into_inner().map_err(|failure| failure.into_error())?;
    mark_text_files(&mut file, &zip.is_text)?;
    file.rewind()?;
    io::copy(&mut file, out)?;
    Ok(())
}

/// A zip's own time has no zone. Git writes the local one, and the true time in an extra field.
fn local_time(seconds: u32) -> DateTime {
    let time = TimeZone::system().to_datetime(jiff::Timestamp::from_second(seconds.into()).unwrap_or_default());
    let [month, day, hour, minute, second] =
        [time.month(), time.day(), time.hour(), time.minute(), time.second()].map(|field| field as u8);
    DateTime::from_date_and_time(time.year() as u16, month, day, hour, minute, second).unwrap_or_default()
}

/// Sets the bit by which `unzip -a` knows whose line ends to convert. The library has no option for it.
fn mark_text_files(file: &mut File, is_text: &[bool]) -> Result<()> {
    let mut archive = ZipArchive::new(BufReader::new(&*file)).map_err(failed)?;
    let mut headers: Vec<u64> = Vec::new();
    for number in (0..is_text.len()).filter(|&number| is_text[number]) {
        headers.push(archive.by_index_raw(number).map_err(failed)?.central_header_start());
    }
    for header in headers {
        file.seek(SeekFrom::Start(header + INTERNAL_ATTRIBUTES_OFFSET))?;
        file.write_all(&[1])?;
    }
    Ok(())
}

impl Writer for Zip {
    fn add(&mut self, Member { path, entry, body, is_binary }: Member) -> Result<()> {
        let is_deflated = entry.mode.is_regular() && self.level != Some(0) && body.size() > 0;
        let mode: u32 = match entry.mode {
            Mode::SYMLINK => Mode::SYMLINK.0 | 0o777,
            mode if mode.is_regular() => mode.0,
            _ => Mode::TREE.0 | 0o755,
        };
        let options = SimpleFileOptions::default()
            .system(System::Unix)
            .external_attributes(mode << 16 | if path.ends_with(b"/") { DOS_FOLDER } else { 0 })
            .compression_method(if is_deflated { CompressionMethod::Deflated } else { CompressionMethod::Stored })
            .compression_level(if is_deflated { self.level.map(i64::from) } else { None })
            .last_modified_time(self.local_time)
            .large_file(body.size() >= 0xff00_0000)
            .name(&path);
        let options = options.with_extended_timestamp(Some(self.seconds), None, None).map_err(failed)?;
        self.writer.start_file_with_options(options).map_err(|error| failed(error).at(printable(&path)))?;

        let mut sniffer = Sniffer { out: &mut self.writer, unseen: SNIFFED_BYTES, has_nul: false };
        body.write_to(&mut sniffer)?;
        self.is_text.push(entry.mode.is_regular() && !is_binary.unwrap_or(sniffer.has_nul));
        Ok(())
    }
}

/// Looks for a NUL at the start of what passes through.
struct Sniffer<'a> {
    out: &'a mut dyn Write,
    unseen: usize,
    has_nul: bool,
}

impl Write for Sniffer<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written: usize = self.out.write(bytes)?;
        let seen: usize = written.min(self.unseen);
        self.has_nul |= bytes[..seen].contains(&0);
        self.unseen -= seen;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
