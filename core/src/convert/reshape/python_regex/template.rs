//! The replacement of `re.sub`: text with escapes, and with groups as `\1`, `\g<1>` or `\g<name>`.

use super::Spans;
use super::cursor::{Cursor, Numeric, number};
use super::syntax::{Groups, control_escape};
use crate::error::Result;

pub struct Template(Vec<Piece>);

enum Piece {
    Byte(u8),
    Group(usize),
}

impl Template {
    pub(super) fn parse(text: &[u8], groups: &Groups) -> Result<Self> {
        let mut cursor = Cursor::new(text);
        let mut pieces: Vec<Piece> = Vec::new();
        while let Some(byte) = cursor.take() {
            let piece = if byte == b'\\' { escape(&mut cursor, groups)? } else { Piece::Byte(byte) };
            if matches!(piece, Piece::Group(group) if group > groups.widths.len()) {
                return Err(cursor.error("it names a group that the pattern does not have"));
            }
            pieces.push(piece);
        }
        Ok(Self(pieces))
    }

    pub(super) fn has_groups(&self) -> bool {
        self.0.iter().any(|piece| matches!(piece, Piece::Group(_)))
    }

    /// A group that took no part in the match gives nothing.
    pub(super) fn expand(&self, text: &[u8], spans: &Spans, out: &mut Vec<u8>) {
        for piece in &self.0 {
            match *piece {
                Piece::Byte(byte) => out.push(byte),
                Piece::Group(group) => {
                    let span = spans.get(group).cloned().flatten();
                    out.extend_from_slice(span.and_then(|span| text.get(span)).unwrap_or_default());
                }
            }
        }
    }
}

/// What follows a backslash.
fn escape(cursor: &mut Cursor<'_>, groups: &Groups) -> Result<Piece> {
    match cursor.take_escaped()? {
        b'\\' => Ok(Piece::Byte(b'\\')),
        b'g' if cursor.skip("<") => match cursor.take_name(b'>')? {
            digits if digits.iter().all(u8::is_ascii_digit) => Ok(Piece::Group(number(digits, 10))),
            name => Ok(Piece::Group(groups.numbers.get(name).copied().unwrap_or(usize::MAX))),
        },
        b'0'..=b'9' => match cursor.numeric_escape()? {
            Numeric::Byte(byte) => Ok(Piece::Byte(byte)),
            Numeric::Group(group) => Ok(Piece::Group(group)),
        },
        letter if letter.is_ascii_alphabetic() => {
            control_escape(letter).map(Piece::Byte).ok_or_else(|| cursor.unknown_escape(letter))
        }
        // Before any other byte, the backslash stays.
        _ => {
            cursor.position -= 1;
            Ok(Piece::Byte(b'\\'))
        }
    }
}
