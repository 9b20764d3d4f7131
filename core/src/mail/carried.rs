//! The headers that carry what `From` and `Date` cannot. `docs/mail-formats.md` specifies them.

use bstr::ByteSlice;

use super::transfer::from_quoted;
use super::{Headers, words_of};
use crate::error::{Error, Result};
use crate::id::ObjectId;
use crate::person::Person;

const AUTHOR: &str = "X-Ferry-Author";
const COMMIT: &str = "X-Ferry-Commit";
const FIELD: &str = "X-Ferry-Field";
/// Even unfolded and fully escaped, a field of this many bytes fits a line of mail.
const FIELD_BYTES: usize = 240;

/// As in an encoded word, so that folding and unfolding change nothing.
fn write_field(start: &str, bytes: &[u8], out: &mut Vec<u8>) {
    out.extend(start.bytes());
    for &byte in bytes {
        if super::words::column(out) >= 74 {
            out.extend_from_slice(b"\n ");
        }
        match byte {
            b' ' => out.push(b'_'),
            _ if byte.is_ascii_graphic() && !b"=_?".contains(&byte) => out.push(byte),
            _ => out.extend(format!("={byte:02X}").bytes()),
        }
    }
    out.push(b'\n');
}

fn read_field(value: &[u8]) -> Vec<u8> {
    from_quoted(&bstr::concat(words_of(value)), true)
}

/// `line` is the author as a commit has it, with the date.
pub fn write_author(line: &[u8], out: &mut Vec<u8>) {
    write_field(&format!("{AUTHOR}: "), line, out);
}

/// The author's line, unless it names someone other than the `visible` author.
pub(super) fn read_author(headers: &Headers<'_>, visible: &Person) -> Option<Vec<u8>> {
    let line = read_field(&headers.get(AUTHOR)?);
    (line.find_byteset("\n\0").is_none() && is_same_person(&line, visible)).then_some(line)
}

fn is_same_person(line: &[u8], visible: &Person) -> bool {
    let letters = |text: &[u8]| text.iter().copied().filter(u8::is_ascii_alphanumeric).collect::<Vec<u8>>();
    let carried = Person::of(line);
    // A name may be in another charset, whose later bytes look like letters.
    let has_same_name =
        !carried.name.is_utf8() || [letters(&visible.name), Vec::new()].contains(&letters(&carried.name));
    has_same_name && letters(&carried.email) == letters(&visible.email)
}

/// What `--exact` adds: a commit's id, and all of it that precedes the message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Original {
    pub id: ObjectId,
    pub head: Vec<u8>,
}

impl Original {
    pub fn write(&self, out: &mut Vec<u8>) {
        out.extend(format!("{COMMIT}: v=1; id={}\n", self.id).bytes());
        // A blank line that ends the head rides with the line before it.
        let (lines, blank) = self.head.split_at(self.head.len() - usize::from(self.head.ends_with(b"\n\n")));
        let mut pieces: Vec<Vec<u8>> =
            lines.lines_with_terminator().flat_map(|line| line.chunks(FIELD_BYTES)).map(Vec::from).collect();
        pieces.last_mut().into_iter().for_each(|last| last.extend(blank));
        for (number, piece) in pieces.iter().enumerate() {
            write_field(&format!("{FIELD}: {} ", number + 1), piece, out);
        }
    }

    pub(super) fn read(headers: &Headers<'_>) -> Result<Option<Self>> {
        let Some(value) = headers.get(COMMIT) else { return Ok(None) };
        let id = bstr::concat(words_of(&value)).strip_prefix(b"v=1;id=").and_then(ObjectId::from_hex);
        let id = id.ok_or_else(|| {
            Error::invalid(format!("cannot read the header {COMMIT}")).with_hint("use a newer git-ferry")
        })?;
        let numbered = |value: Vec<u8>| {
            let (number, text) = value.split_once_str(" ")?;
            Some((number.to_str().ok()?.parse::<usize>().ok()?, read_field(text)))
        };
        let mut pieces: Vec<(usize, Vec<u8>)> = headers.all(FIELD).filter_map(numbered).collect();
        pieces.sort();
        Ok(Some(Self { id, head: pieces.into_iter().flat_map(|(_, piece)| piece).collect() }))
    }

    /// Whether its author is the one that the mail shows.
    pub fn is_by(&self, visible: &Person) -> bool {
        self.head
            .lines()
            .find_map(|line| line.strip_prefix(b"author "))
            .is_none_or(|line| is_same_person(line, visible))
    }
}
