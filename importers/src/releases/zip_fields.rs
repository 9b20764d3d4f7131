//! Hiding the extra fields of a zip file that are too short to say anything.
//!
//! `unzip` passes over such a field, but the `zip` crate refuses the whole archive. So the crate gets the file with an
//! unknown id in place of that of each such field.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

use bstr::ByteSlice;

/// The end record with its longest comment, and those of Zip64 before it.
const LONGEST_TAIL: u64 = 66 << 10;
const ZIP64_LOCATOR_LEN: usize = 20;
const CENTRAL_HEADER_LEN: usize = 46;
/// Nothing has an id that starts with this byte and ends like one of those that are hidden.
const HIDING_BYTE: u8 = 0xff;

/// A zip file, without its stunted fields.
pub(super) struct WithoutStuntedFields {
    file: File,
    position: u64,
    /// Where those fields start, rising.
    hidden: Vec<u64>,
}

impl WithoutStuntedFields {
    pub fn new(mut file: File) -> io::Result<Self> {
        let hidden = match central_directory(&mut file)? {
            Some(directory) => stunted_fields(&directory.bytes).iter().map(|&at| directory.start + at as u64).collect(),
            None => Vec::new(),
        };
        file.rewind()?;
        Ok(Self { file, position: 0, hidden })
    }
}

impl Read for WithoutStuntedFields {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.file.read(out)?;
        let end = self.position + len as u64;
        let first = self.hidden.partition_point(|&at| at < self.position);
        for &at in self.hidden[first..].iter().take_while(|&&at| at < end) {
            out[(at - self.position) as usize] = HIDING_BYTE;
        }
        self.position = end;
        Ok(len)
    }
}

impl Seek for WithoutStuntedFields {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        self.position = self.file.seek(target)?;
        Ok(self.position)
    }
}

struct Directory {
    start: u64,
    bytes: Vec<u8>,
}

fn read_from(file: &mut File, start: u64, most: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(start))?;
    file.take(most).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// `None` if it is not where the last end record says. It is then left to the crate to find, or to miss.
fn central_directory(file: &mut File) -> io::Result<Option<Directory>> {
    let tail_start = file.metadata()?.len().saturating_sub(LONGEST_TAIL);
    let tail = read_from(file, tail_start, LONGEST_TAIL)?;
    let Some(end_record) = tail.rfind(b"PK\x05\x06") else { return Ok(None) };

    let has_locator = tail[end_record.saturating_sub(ZIP64_LOCATOR_LEN)..].starts_with(b"PK\x06\x07");
    let zip64_record = if has_locator { tail[..end_record].rfind(b"PK\x06\x06") } else { None };
    let size = match zip64_record {
        Some(record) => bytes_at(&tail, record + 40).map(u64::from_le_bytes),
        None => bytes_at(&tail, end_record + 12).map(u32::from_le_bytes).map(u64::from),
    };
    let end = tail_start + zip64_record.unwrap_or(end_record) as u64;
    let Some(start) = size.and_then(|size| end.checked_sub(size)) else { return Ok(None) };
    if read_from(file, start, 4)? != b"PK\x01\x02" {
        return Ok(None);
    }
    Ok(Some(Directory { start, bytes: read_from(file, start, end - start)? }))
}

fn bytes_at<const LEN: usize>(bytes: &[u8], at: usize) -> Option<[u8; LEN]> {
    bytes.get(at..)?.first_chunk().copied()
}

fn shortest_len(id: usize) -> usize {
    match id {
        // The extended timestamp starts with its flags.
        0x5455 => 1,
        // Android's and APPNOTE's alignment.
        0xd935 | 0xa11e => 2,
        // The Unicode path and comment start with a version and a checksum.
        0x7075 | 0x6375 => 5,
        _ => 0,
    }
}

/// Where they start in `directory`.
fn stunted_fields(directory: &[u8]) -> Vec<usize> {
    let number = |at: usize| bytes_at(directory, at).map_or(0, |bytes| usize::from(u16::from_le_bytes(bytes)));
    let mut stunted = Vec::new();
    let mut header = 0;
    while bytes_at(directory, header) == Some(*b"PK\x01\x02") {
        let mut field = header + CENTRAL_HEADER_LEN + number(header + 28);
        let comment = field + number(header + 30);
        while field + 4 <= comment.min(directory.len()) {
            let len = number(field + 2);
            if len < shortest_len(number(field)) {
                stunted.push(field);
            }
            field += 4 + len;
        }
        header = comment + number(header + 32);
    }
    stunted
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn only_a_whole_stunted_field_is_found(name in "[UT\0]{0,9}", cut in 1..50usize) {
            let fields = b"UT\x01\0\0UT\0\0";
            let lengths = [name.len() as u8, 0, fields.len() as u8, 0];
            let directory = [b"PK\x01\x02", &[0; 24][..], &lengths, &[0; 14], name.as_bytes(), fields].concat();
            prop_assert_eq!(stunted_fields(&directory), [directory.len() - 4]);
            prop_assert!(stunted_fields(&directory[..directory.len() - cut]).is_empty());
        }
    }
}
