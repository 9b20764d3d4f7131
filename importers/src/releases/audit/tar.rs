//! The audit's own reader of tar files: ustar, with GNU's and pax's long names, times and sparse files.

use std::io::{self, BufRead, Read};

use bstr::{BString, ByteSlice};
use git_ferry_core::object::Mode;
use git_ferry_core::{Error, Result};

use super::unpacked::Unpacked;

const BLOCK: usize = 512;
const LONGEST_EXTENSION: u64 = 16 << 20;
const MOST_SPARSE_NUMBERS: usize = 2_000_000;

type Block = [u8; BLOCK];

/// The pax records that apply to the next member, in their order.
#[derive(Default)]
struct Extensions(Vec<(BString, BString)>);

fn malformed(what: &str) -> Error {
    Error::invalid(format!("{what} is malformed"))
}

pub(super) fn unpack(tar: &mut dyn BufRead, unpacked: &mut Unpacked) -> Result<()> {
    let mut extensions = Extensions::default();
    let mut global_time = None;
    loop {
        let header = read_block(tar)?;
        if header == [0; BLOCK] {
            return check_end(tar);
        }
        if !has_right_checksum(&header) {
            return Err(malformed("a header"));
        }

        let kind = header[156];
        if !b"xXgLKV".contains(&kind) {
            let modified = extensions.time().or(global_time).or_else(|| number(&header[136..148])?.try_into().ok());
            add_member(&header, &std::mem::take(&mut extensions), modified, tar, unpacked)?;
            continue;
        }
        let size = number(&header[124..136]).unwrap_or(0);
        let mut data = Vec::new();
        tar.take(size.min(LONGEST_EXTENSION)).read_to_end(&mut data)?;
        skip_padding(tar, size)?;
        match kind {
            b'L' => extensions.0.push(("path".into(), text(&data).into())),
            b'K' => extensions.0.push(("linkpath".into(), text(&data).into())),
            b'g' => global_time = Extensions::parse(&data)?.time().or(global_time),
            b'V' => {}
            _ => extensions.0.extend(Extensions::parse(&data)?.0),
        }
    }
}

/// No member may follow a block of zeros. Reading on also checks the checksum of the compression.
fn check_end(tar: &mut dyn BufRead) -> Result<()> {
    let mut next = Vec::new();
    tar.take(BLOCK as u64).read_to_end(&mut next)?;
    if Block::try_from(next).is_ok_and(|block| has_right_checksum(&block)) {
        return Err(malformed("a header"));
    }
    io::copy(tar, &mut io::sink())?;
    Ok(())
}

fn add_member(
    header: &Block,
    extensions: &Extensions,
    modified: Option<i64>,
    tar: &mut dyn BufRead,
    unpacked: &mut Unpacked,
) -> Result<()> {
    let kind = header[156];
    let prefix = if header[257..265] == *b"ustar\x0000" { text(&header[345..500]) } else { b"" };
    let header_name = [prefix, b"/", text(&header[..100])].concat();
    let name = extensions.get("GNU.sparse.name").or(extensions.get("path")).unwrap_or(&header_name);
    let target = extensions.get("linkpath").unwrap_or(text(&header[157..257]));
    let stored_size = match (kind, extensions.get("size")) {
        (b'M', _) => return Err(Error::invalid("it is a later volume of a set")),
        (b'2'..=b'6', _) | (b'1', None) => 0,
        (_, Some(size)) => decimal(size)?,
        (_, None) => number(&header[124..136]).ok_or_else(|| malformed("a size"))?,
    };
    let old_sparse_map = if kind == b'S' { Some(old_sparse_map(header, tar)?) } else { None };

    let mut data = tar.take(stored_size);
    match kind {
        b'1' => unpacked.add_hard_link(name, target, modified),
        b'2' => {
            let link = unpacked.file(Mode::SYMLINK, target.len() as u64, &mut &target[..])?;
            unpacked.add(name, link, modified);
        }
        b'3'..=b'6' | b'D' => {}
        _ if name.ends_with(b"/") => {}
        _ => {
            let is_executable = number(&header[100..108]).is_some_and(|mode| mode & 0o100 != 0);
            let mode = if is_executable { Mode::EXECUTABLE } else { Mode::FILE };
            let pax_size = extensions.get("GNU.sparse.realsize").or(extensions.get("GNU.sparse.size"));
            let file = if let Some(map) = old_sparse_map {
                let size = number(&header[483..495]).ok_or_else(|| malformed("a size"))?;
                unpacked.file(mode, size, &mut Sparse { data: &mut data, map: &map, position: 0, size })?
            } else if let Some(size) = pax_size {
                let size = decimal(size)?;
                let map = extensions.sparse_map(&mut data)?;
                unpacked.file(mode, size, &mut Sparse { data: &mut data, map: &map, position: 0, size })?
            } else {
                unpacked.file(mode, stored_size, &mut data)?
            };
            unpacked.add(name, file, modified);
        }
    }
    io::copy(&mut data, &mut io::sink())?;
    skip_padding(tar, stored_size)
}

impl Extensions {
    fn parse(mut data: &[u8]) -> Result<Self> {
        let mut records = Vec::new();
        while !text(&data[..data.len().min(1)]).is_empty() {
            let space = data.find_byte(b' ').ok_or_else(|| malformed("a pax record"))?;
            let end = decimal(&data[..space])? as usize;
            let record = data.get(space + 1..end).and_then(|it| it.strip_suffix(b"\n")?.split_once_str("="));
            let (key, value) = record.ok_or_else(|| malformed("a pax record"))?;
            records.push((key.into(), value.into()));
            data = &data[end..];
        }
        Ok(Self(records))
    }

    /// An empty value takes back an earlier one.
    fn get(&self, wanted: &str) -> Option<&[u8]> {
        let (_, value) = self.0.iter().rev().find(|(key, _)| key == wanted)?;
        if value.is_empty() { None } else { Some(value) }
    }

    fn time(&self) -> Option<i64> {
        self.get("mtime")?.split_str(".").next()?.to_str().ok()?.parse().ok()
    }

    /// Offsets and lengths in turns. Version 1 has them at the start of the `data`, a line each.
    fn sparse_map(&self, data: &mut dyn BufRead) -> Result<Vec<u64>> {
        if self.get("GNU.sparse.major") != Some(b"1") {
            let keys = ["GNU.sparse.map", "GNU.sparse.offset", "GNU.sparse.numbytes"];
            let values = self.0.iter().filter(|(key, _)| keys.iter().any(|it| key == it));
            return values.flat_map(|(_, value)| value.split_str(",")).map(decimal).collect();
        }
        let mut map_size = 0;
        let mut next_number = || {
            let mut line = Vec::new();
            map_size += data.take(32).read_until(b'\n', &mut line)? as u64;
            decimal(&line)
        };
        let count = next_number()?.saturating_mul(2).min(MOST_SPARSE_NUMBERS as u64);
        let map = (0..count).map(|_| next_number()).collect::<Result<_>>()?;
        skip_padding(data, map_size)?;
        Ok(map)
    }
}

/// GNU's own format has four runs in the header, and 21 in each block that follows.
fn old_sparse_map(header: &Block, tar: &mut dyn BufRead) -> Result<Vec<u64>> {
    let mut map: Vec<u64> = header[386..482].chunks(12).map_while(number).collect();
    let mut is_continued = header[482] != 0;
    while is_continued && map.len() <= MOST_SPARSE_NUMBERS {
        let block = read_block(tar)?;
        map.extend(block[..504].chunks(12).map_while(number));
        is_continued = block[504] != 0;
    }
    Ok(map)
}

/// Reads a sparse file, with zeros in its holes.
struct Sparse<'a> {
    data: &'a mut dyn Read,
    /// The offsets and lengths of the runs of data that are still to come.
    map: &'a [u64],
    position: u64,
    size: u64,
}

impl Read for Sparse<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = loop {
            match *self.map {
                [offset, _, ..] if self.position < offset => {
                    break io::repeat(0).take(offset - self.position).read(out)?;
                }
                [offset, len, ..] if self.position - offset < len => {
                    break self.data.take(len - (self.position - offset)).read(out)?;
                }
                [_, _, ..] => self.map = &self.map[2..],
                _ => break io::repeat(0).take(self.size.saturating_sub(self.position)).read(out)?,
            }
        };
        self.position += len as u64;
        Ok(len)
    }
}

fn read_block(tar: &mut dyn BufRead) -> Result<Block> {
    let mut block = [0; BLOCK];
    tar.read_exact(&mut block)?;
    Ok(block)
}

fn skip_padding(tar: &mut dyn BufRead, size: u64) -> Result<()> {
    let padding = (BLOCK - (size % BLOCK as u64) as usize) % BLOCK;
    Ok(tar.read_exact(&mut [0; BLOCK][..padding])?)
}

/// The sum of its bytes, signed or not, with spaces in place of the checksum.
fn has_right_checksum(header: &Block) -> bool {
    let mut blanked = *header;
    blanked[148..156].fill(b' ');
    let unsigned: u64 = blanked.iter().map(|&byte| u64::from(byte)).sum();
    let high_bytes = blanked.iter().filter(|byte| !byte.is_ascii()).count() as u64;
    number(&header[148..156]).is_some_and(|sum| sum == unsigned || sum.wrapping_add(256 * high_bytes) == unsigned)
}

/// Up to the first NUL.
fn text(field: &[u8]) -> &[u8] {
    &field[..field.find_byte(0).unwrap_or(field.len())]
}

/// In octal, or in binary after a first byte of 0x80. `None` for a blank field and a negative number.
fn number(field: &[u8]) -> Option<u64> {
    match field {
        [0x80, bytes @ ..] => bytes.iter().try_fold(0u64, |sum, &byte| Some(sum.checked_mul(256)? + u64::from(byte))),
        _ => u64::from_str_radix(text(field).to_str().ok()?.trim(), 8).ok(),
    }
}

fn decimal(digits: &[u8]) -> Result<u64> {
    digits.to_str_lossy().trim().parse().map_err(|_| malformed("a number"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn pax_records_read_back_and_a_cut_one_is_an_error(value in "[a=\n 1]{1,99}", cut in 1..12usize) {
            let record = format!("{:04} path={value}\n", value.len() + 11);
            let extensions = Extensions::parse(record.as_bytes()).unwrap();
            prop_assert_eq!(extensions.get("path"), Some(value.as_bytes()));
            prop_assert!(Extensions::parse(&record.as_bytes()[..record.len() - cut]).is_err());
        }
    }
}
