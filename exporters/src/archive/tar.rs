//! Tar, byte for byte as Git writes it: ustar headers, with pax ones for what does not fit.

use std::io::Write;

use bstr::ByteSlice;
use git_ferry_core::Result;
use git_ferry_core::object::Mode;

use super::members::Member;
use super::{Fill, Stamp, Writer};

const RECORD: u64 = 512;
const BLOCK: u64 = 20 * RECORD;
/// Eleven octal digits.
const LARGEST_NUMBER: u64 = (1 << 33) - 1;
const LONGEST_NAME: usize = 100;
const LONGEST_PREFIX: usize = 155;

struct Tar<'a> {
    out: &'a mut dyn Write,
    len: u64,
    seconds: u64,
    umask: u32,
}

#[derive(Default)]
struct Header<'a> {
    prefix: &'a [u8],
    name: &'a [u8],
    link: &'a [u8],
    kind: u8,
    mode: u32,
    size: u64,
}

/// Its length counts its own digits.
fn pax_line(key: &str, value: &[u8]) -> Vec<u8> {
    let rest = key.len() + value.len() + " =\n".len();
    let len = (rest + 1..).find(|len| len - rest == len.to_string().len()).unwrap_or(rest);
    [format!("{len} {key}=").as_bytes(), value, b"\n"].concat()
}

pub(super) fn write(Stamp { commit, seconds }: Stamp, umask: u32, out: &mut dyn Write, fill: Fill<'_>) -> Result<()> {
    let mut tar = Tar { out, len: 0, seconds: seconds.min(LARGEST_NUMBER), umask };
    let lines = [
        ("comment", commit.map(|id| id.to_string())),
        ("mtime", (seconds > LARGEST_NUMBER).then(|| seconds.to_string())),
    ];
    tar.pax(
        b'g',
        "pax_global_header",
        &bstr::concat(lines.into_iter().filter_map(|(key, it)| Some(pax_line(key, it?.as_bytes())))),
    )?;
    fill(&mut tar)?;
    let end = (tar.len + 2 * RECORD).next_multiple_of(BLOCK);
    Ok(tar.out.write_all(&vec![0; (end - tar.len) as usize])?)
}

impl Tar<'_> {
    fn header(&mut self, Header { prefix, name, link, kind, mode, size }: Header<'_>) -> Result<()> {
        let mut record = [0; RECORD as usize];
        let numbers = format!("{mode:07o}\0{0:07}\0{0:07}\0{size:011o}\0{1:011o}\0{2:8}", 0, self.seconds, "");
        let fields: [(usize, &[u8]); 9] = [
            (0, name),
            (100, numbers.as_bytes()),
            (156, &[kind]),
            (157, link),
            (257, b"ustar\x0000"),
            (265, b"root"),
            (297, b"root"),
            (329, b"0000000\x000000000"),
            (345, prefix),
        ];
        fields.into_iter().for_each(|(at, text)| record[at..at + text.len()].copy_from_slice(text));
        let sum: u32 = record.iter().map(|&byte| u32::from(byte)).sum();
        record[148..156].copy_from_slice(format!("{sum:07o}\0").as_bytes());
        self.len += RECORD;
        Ok(self.out.write_all(&record)?)
    }

    /// After content of this size.
    fn pad(&mut self, size: u64) -> Result<()> {
        self.len += size.next_multiple_of(RECORD);
        Ok(self.out.write_all(&[0; RECORD as usize][..(size.next_multiple_of(RECORD) - size) as usize])?)
    }

    fn pax(&mut self, kind: u8, name: &str, lines: &[u8]) -> Result<()> {
        if lines.is_empty() {
            return Ok(());
        }
        self.header(Header {
            name: name.as_bytes(),
            kind,
            mode: 0o666,
            size: lines.len() as u64,
            ..Header::default()
        })?;
        self.out.write_all(lines)?;
        self.pad(lines.len() as u64)
    }
}

impl Writer for Tar<'_> {
    fn add(&mut self, Member { path, entry, body, .. }: Member) -> Result<()> {
        let (kind, mode) = match entry.mode {
            Mode::SYMLINK => (b'2', 0o777),
            Mode::FILE => (b'0', 0o666 & !self.umask),
            Mode::EXECUTABLE => (b'0', 0o777 & !self.umask),
            _ => (b'5', 0o777 & !self.umask),
        };
        let (mut header, mut lines) = (Header { name: &path, kind, mode, ..Header::default() }, Vec::new());
        let [stand_in, pax_name] = ["data", "paxheader"].map(|ending| format!("{}.{ending}", entry.id));
        if path.len() > LONGEST_NAME {
            let start = &path[..path.strip_suffix(b"/").map_or(path.len(), <[u8]>::len).min(LONGEST_PREFIX)];
            match start.rfind_byte(b'/').filter(|&slash| slash > 0 && path.len() - slash - 1 <= LONGEST_NAME) {
                Some(slash) => (header.prefix, header.name) = (&path[..slash], &path[slash + 1..]),
                None => (header.name, lines) = (stand_in.as_bytes(), pax_line("path", &path)),
            }
        }
        if entry.mode == Mode::SYMLINK {
            let mut link = Vec::new();
            body.write_to(&mut link)?;
            if link.len() > LONGEST_NAME {
                lines.extend(pax_line("linkpath", &std::mem::replace(&mut link, format!("see {pax_name}").into())));
            }
            return self.pax(b'x', &pax_name, &lines).and_then(|()| self.header(Header { link: &link, ..header }));
        }
        let size = body.size();
        match size {
            ..=LARGEST_NUMBER => header.size = size,
            _ => lines.extend(pax_line("size", size.to_string().as_bytes())),
        }
        self.pax(b'x', &pax_name, &lines)?;
        self.header(header)?;
        body.write_to(self.out).and_then(|()| self.pad(size))
    }
}
