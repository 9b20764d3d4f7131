//! Commit messages: their title, their white space and their trailers.

use bstr::{BString, ByteSlice};

use super::trim_end;
use crate::person::Person;
use crate::repo::Config;

const SIGN_OFF: &[u8] = b"Signed-off-by: ";

fn trimmed_lines(text: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    text.lines().map(trim_end)
}

/// The first paragraph on one line, and the rest without blank lines around it or white space at its line ends.
pub fn title_and_body(message: &[u8]) -> (Vec<u8>, Vec<u8>) {
    let mut lines = trimmed_lines(trim_end(message)).skip_while(|line| line.is_empty());
    let title = bstr::join(" ", lines.by_ref().take_while(|line| !line.is_empty()));
    (title, bstr::concat(lines.skip_while(|line| line.is_empty()).flat_map(|line| [line, b"\n"])))
}

/// Without the white space that ends its lines and itself, which mail does not keep.
pub fn with_clean_ends(message: &[u8]) -> Vec<u8> {
    bstr::concat(trimmed_lines(trim_end(message)).flat_map(|line| [line, b"\n"]))
}

/// As `git stripspace` leaves it: clean ends, and single blank lines between paragraphs.
pub fn tidy(message: &[u8]) -> Vec<u8> {
    let mut after_blank = true;
    let lines = trimmed_lines(trim_end(message))
        .filter(|line| !(std::mem::replace(&mut after_blank, line.is_empty()) && after_blank));
    bstr::concat(lines.flat_map(|line| [line, b"\n"]))
}

/// The `Key` of `Key: value`.
pub fn trailer_key(line: &[u8]) -> Option<&[u8]> {
    key_before(line, b":")
}

fn key_before<'a>(line: &'a [u8], separators: &[u8]) -> Option<&'a [u8]> {
    let key = line[..line.find_byteset(separators)?].trim_ascii_end();
    (!key.is_empty() && key.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'-')).then_some(key)
}

pub fn sign_off_by(person: &Person) -> Vec<u8> {
    [SIGN_OFF, &person.line()].concat()
}

/// When a trailer is not added again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unless {
    Present,
    Last,
}

/// Knows a block of trailers as `git interpret-trailers` does.
pub struct Trailers {
    /// The aliases and keys of `trailer.ALIAS.key`.
    configured: Vec<BString>,
    separators: BString,
    comment_start: BString,
}

impl Trailers {
    pub fn new(config: &Config) -> Self {
        let mut configured: Vec<BString> = Vec::new();
        for alias in config.names_in("trailer") {
            configured.extend(config.strings_in("trailer", &alias, "key"));
            configured.push(alias);
        }
        let comment_start: BString = match config.string("core.commentString").or(config.string("core.commentChar")) {
            Some(start) if !start.is_empty() && !start.eq_ignore_ascii_case(b"auto") => start,
            _ => "#".into(),
        };
        let separators: BString = config.string("trailer.separators").unwrap_or_else(|| ":".into());
        Self { configured, separators, comment_start }
    }

    /// The last paragraph, if it is all trailers, or a quarter trailers with a well-known one among them.
    fn block<'a>(&self, message: &'a [u8]) -> Option<Vec<&'a [u8]>> {
        let (_, paragraph) = message.rsplit_once_str("\n\n")?;
        let lines: Vec<&[u8]> =
            trimmed_lines(paragraph).filter(|line| !line.starts_with(&self.comment_start)).collect();
        let is_gits = |line: &[u8]| line.starts_with(SIGN_OFF) || line.starts_with(b"(cherry picked from commit ");
        let is_configured = |key: &[u8]| {
            let start_matches =
                |name: &BString| name.get(..key.len()).is_some_and(|start| start.eq_ignore_ascii_case(key));
            self.configured.iter().any(start_matches)
        };
        let (mut trailers, mut others, mut has_known, mut in_trailer) = (0, 0, false, false);
        for &line in &lines {
            let continues = line.starts_with(b" ") || line.starts_with(b"\t");
            in_trailer =
                if continues { in_trailer } else { is_gits(line) || key_before(line, &self.separators).is_some() };
            trailers += usize::from(in_trailer && !continues);
            others += usize::from(!in_trailer);
            has_known |= is_gits(line) || key_before(line, &self.separators).is_some_and(is_configured);
        }
        (trailers > 0 && (others == 0 || has_known && trailers * 3 >= others)).then_some(lines)
    }

    pub fn append(&self, message: &mut Vec<u8>, trailer: &[u8], unless: Unless) {
        message.truncate(trim_end(message).len());
        let (is_there, gap) = match (self.block(&with_clean_ends(message)), unless) {
            (None, _) => (false, "\n\n"),
            (Some(lines), Unless::Present) => (lines.contains(&trailer), "\n"),
            (Some(lines), Unless::Last) => (lines.last() == Some(&trailer), "\n"),
        };
        if !is_there {
            message.extend(gap.as_bytes().iter().chain(trailer));
        }
        message.push(b'\n');
    }
}
