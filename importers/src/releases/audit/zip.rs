//! The audit's own reader of zip files, after PKWARE's APPNOTE: the central directory, and each member's data.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};

use bstr::{BString, ByteSlice};
use git_ferry_core::object::Mode;
use git_ferry_core::{Error, Result, printable};

use super::unpacked::Unpacked;

/// How far from the end of the file the end record is looked for. A comment or a signature may follow it.
const SEARCHED_TAIL: u64 = 17 << 20;
const USUAL_TAIL: u64 = 66 << 10;
const MADE_ON_DOS: u8 = 0;
const DOS_FOLDER: u8 = 0x10;
/// In a header, this stands for a number that is in the Zip64 field.
const SEE_ZIP64: u64 = 0xffff_ffff;

/// A member, as the central directory describes it.
struct Member {
    /// The part of its header that has a fixed length.
    header: Vec<u8>,
    extra: Vec<u8>,
    /// The place in the file from which its offset counts.
    archive_start: u64,
}

fn malformed(what: &str) -> Error {
    Error::invalid(format!("{what} of this zip file is malformed"))
}

/// The little-endian number of `len` bytes at `at`.
fn number(bytes: &[u8], at: usize, len: usize) -> Option<u64> {
    Some(bytes.get(at..at + len)?.iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte)))
}

fn read_at(file: &mut File, start: u64, most: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(start))?;
    file.take(most).read_to_end(&mut bytes)?;
    Ok(bytes)
}

pub(super) fn unpack(mut file: File, unpacked: &mut Unpacked) -> Result<()> {
    for (mut name, member) in members(&mut file)? {
        if member.header[5] == MADE_ON_DOS && !name.contains(&b'/') {
            name = name.replace("\\", "/").into();
        }
        if !name.ends_with(b"/") {
            member.unpack(&name, &mut file, unpacked).map_err(|error| error.at(printable(&name)))?;
        }
    }
    Ok(())
}

/// Of several members of one name, the last counts.
fn members(file: &mut File) -> Result<BTreeMap<BString, Member>> {
    let file_size = file.metadata()?.len();
    for tail_size in [USUAL_TAIL, SEARCHED_TAIL] {
        let tail_start = file_size.saturating_sub(tail_size);
        let tail = read_at(file, tail_start, tail_size)?;
        for end_record in tail.rfind_iter(b"PK\x05\x06") {
            // In Zip64, a record of 56 bytes or more and a locator of 20 come before it.
            let has_locator = tail[end_record.saturating_sub(20)..].starts_with(b"PK\x06\x07");
            let zip64_record = if has_locator { tail[..end_record].rfind(b"PK\x06\x06") } else { None };
            let (size, offset) = match zip64_record {
                Some(record) => (number(&tail, record + 40, 8), number(&tail, record + 48, 8)),
                None => (number(&tail, end_record + 12, 4), number(&tail, end_record + 16, 4)),
            };
            let Some((size, offset)) = size.zip(offset) else { continue };

            // The directory ends at the record. Whatever was put before the archive has moved it from its offset.
            let end = tail_start + zip64_record.unwrap_or(end_record) as u64;
            for start in [end.saturating_sub(size), offset.min(file_size)] {
                let Some(archive_start) = start.checked_sub(offset) else { continue };
                if let Some(members) = parse_directory(&read_at(file, start, size)?, archive_start) {
                    return Ok(members);
                }
            }
        }
    }
    Err(malformed("the central directory"))
}

fn parse_directory(mut directory: &[u8], archive_start: u64) -> Option<BTreeMap<BString, Member>> {
    let mut members = BTreeMap::new();
    while directory.starts_with(b"PK\x01\x02") {
        let header = directory.split_off(..46)?;
        let name = directory.split_off(..number(header, 28, 2)? as usize)?;
        let extra = directory.split_off(..number(header, 30, 2)? as usize)?;
        let _comment = directory.split_off(..number(header, 32, 2)? as usize)?;
        let member = Member { header: header.to_vec(), extra: extra.to_vec(), archive_start };
        members.insert(unicode_name(name, extra).unwrap_or(name).into(), member);
    }
    (directory.is_empty() || directory.starts_with(b"PK\x05\x05")).then_some(members)
}

/// Info-ZIP's field counts if it was made for this very name.
fn unicode_name<'a>(name: &[u8], extra: &'a [u8]) -> Option<&'a [u8]> {
    let field = extra_field(extra, 0x7075)?;
    let mut crc = flate2::Crc::new();
    crc.update(name);
    (number(field, 1, 4)? == u64::from(crc.sum()) && field[5..].is_utf8()).then(|| &field[5..])
}

fn extra_field(extra: &[u8], id: u64) -> Option<&[u8]> {
    let mut at = 0;
    loop {
        let end = at + 4 + number(extra, at + 2, 2)? as usize;
        if number(extra, at, 2)? == id {
            return extra.get(at + 4..end);
        }
        at = end;
    }
}

impl Member {
    fn field(&self, at: usize, len: usize) -> u64 {
        number(&self.header, at, len).unwrap_or_default()
    }

    fn unpack(&self, name: &[u8], file: &mut File, unpacked: &mut Unpacked) -> Result<()> {
        let mut zip64 = extra_field(&self.extra, 1).unwrap_or_default().chunks(8).filter_map(|it| number(it, 0, 8));
        let [size, stored_size, offset] = [24, 20, 42].map(|at| match self.field(at, 4) {
            SEE_ZIP64 => zip64.next().unwrap_or(SEE_ZIP64),
            small => small,
        });

        let local_start = self.archive_start.saturating_add(offset);
        let local_header = read_at(file, local_start, 30)?;
        let lengths = number(&local_header, 26, 2).zip(number(&local_header, 28, 2));
        let (Some((name_len, extra_len)), true) = (lengths, local_header.starts_with(b"PK\x03\x04")) else {
            return Err(malformed("a local header"));
        };
        let local_extra = read_at(file, local_start + 30 + name_len, extra_len)?;

        let stored = BufReader::new(file.take(stored_size));
        let content: Box<dyn Read> = match self.field(10, 2) {
            _ if self.field(8, 2) & 1 != 0 => return Err(Error::refused("it is encrypted")),
            0 => Box::new(stored),
            8 => Box::new(flate2::bufread::DeflateDecoder::new(stored)),
            9 => Box::new(deflate64::Deflate64Decoder::with_buffer(stored)),
            12 => Box::new(bzip2::bufread::BzDecoder::new(stored)),
            method => return Err(Error::refused(format!("its compression method, {method}, is not supported"))),
        };
        let mut content = flate2::CrcReader::new(content);
        let source_file = unpacked.file(self.mode(), size, &mut content)?;
        if u64::from(content.crc().sum()) != self.field(16, 4) {
            return Err(Error::invalid("it does not match its checksum"));
        }

        let modified = self.exact_time(&self.extra).or(self.exact_time(&local_extra)).or(self.dos_time());
        unpacked.add(name, source_file, modified);
        Ok(())
    }

    fn mode(&self) -> Mode {
        match self.field(40, 2) {
            // As to unzip, the attribute of a folder on what is not named like one makes it executable.
            _ if self.header[5] == MADE_ON_DOS && self.header[38] & DOS_FOLDER != 0 => Mode::EXECUTABLE,
            _ if self.header[5] == MADE_ON_DOS => Mode::FILE,
            mode if mode >> 12 == 0o12 => Mode::SYMLINK,
            mode if mode & 0o100 != 0 => Mode::EXECUTABLE,
            _ => Mode::FILE,
        }
    }

    fn dos_time(&self) -> Option<i64> {
        let bits = |from: u32, count: u32| (self.field(12, 4) >> from & ((1 << count) - 1)) as i8;
        let date = jiff::civil::Date::new(1980 + i16::from(bits(25, 7)), bits(21, 4), bits(16, 5)).ok()?;
        // Some programs round the 59th second up, and carry nothing to the minute.
        let second = match 2 * bits(0, 5) {
            60 => 58,
            second => second,
        };
        let time = jiff::civil::Time::new(bits(11, 5), bits(5, 6), second, 0).ok()?;
        Some(jiff::tz::Offset::UTC.to_timestamp(date.to_datetime(time)).ok()?.as_second())
    }

    fn exact_time(&self, extra: &[u8]) -> Option<i64> {
        let extended = extra_field(extra, 0x5455).filter(|field| field.first().is_some_and(|flags| flags & 1 == 1));
        let old_unix = |id: u64| number(extra_field(extra, id)?, 4, 4);
        if let Some(seconds) = extended.and_then(|field| number(field, 1, 4)).or(old_unix(0x5855)).or(old_unix(0x000d))
        {
            // The header's own time tells a time after January 2038 from one before 1970.
            let is_before_1970 = seconds >= 1 << 31 && self.dos_time().is_none_or(|own| own < (1 << 31) - 86_400);
            return Some(seconds.cast_signed() - if is_before_1970 { 1 << 32 } else { 0 });
        }
        // NTFS counts tenths of microseconds since 1601.
        let ticks = number(extra_field(extra_field(extra, 0x000a)?.get(4..)?, 1)?, 0, 8)?.cast_signed();
        (ticks > 0).then_some(ticks / 10_000_000 - 11_644_473_600)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_directory_is_read_whole_or_not_at_all(name in "[a-z]{1,9}", cut in 1..46usize) {
            let directory = [b"PK\x01\x02", &[0; 24][..], &[name.len() as u8], &[0; 17], name.as_bytes()].concat();
            prop_assert!(parse_directory(&directory, 0).unwrap().keys().eq([&name]));
            prop_assert!(parse_directory(&directory[..directory.len() - cut], 0).is_none());
        }
    }
}
