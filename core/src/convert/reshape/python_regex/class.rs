//! What matches one byte: a class in brackets, or an escape such as `\w` or `\x41`.

use super::cursor::{Cursor, number};
use super::syntax::{ByteSet, control_escape};
use crate::error::Result;

pub(super) enum Member {
    Byte(u8),
    /// Such as `\d`. It cannot be the end of a range.
    Category(ByteSet),
}

impl Member {
    pub fn bytes(&self) -> ByteSet {
        match *self {
            Self::Byte(byte) => ByteSet::of([byte]),
            Self::Category(set) => set,
        }
    }
}

pub(super) const WHITE_SPACE: [u8; 6] = *b" \t\n\r\x0b\x0c";

fn category(letter: u8) -> Option<ByteSet> {
    let set = match letter.to_ascii_lowercase() {
        b'd' => ByteSet::of(b'0'..=b'9'),
        b's' => ByteSet::of(WHITE_SPACE),
        b'w' => ByteSet::of((0..=u8::MAX).filter(|&byte| byte.is_ascii_alphanumeric() || byte == b'_')),
        _ => return None,
    };
    Some(if letter.is_ascii_uppercase() { set.negated() } else { set })
}

/// A backslash and `letter` have just been taken. Before anything but a letter or digit, it changes nothing.
pub(super) fn escape(cursor: &mut Cursor<'_>, letter: u8) -> Result<Member> {
    if let Some(set) = category(letter) {
        return Ok(Member::Category(set));
    }
    let byte = match letter {
        b'x' => match cursor.take_while(2, u8::is_ascii_hexdigit) {
            digits @ [_, _] => number(digits, 16) as u8,
            _ => return Err(cursor.error("\\x needs two hexadecimal digits")),
        },
        b'0'..=b'7' => cursor.octal_escape()?,
        _ if letter.is_ascii_alphanumeric() => control_escape(letter).ok_or_else(|| cursor.unknown_escape(letter))?,
        _ => letter,
    };
    Ok(Member::Byte(byte))
}

/// The members of a class, from after its `[` or `[^` to its `]`. Classes do not nest, and have no operators.
pub(super) fn members(cursor: &mut Cursor<'_>) -> Result<ByteSet> {
    let mut set = ByteSet::default();
    loop {
        let first = member(cursor)?;
        if !cursor.rest().starts_with(b"-]") && cursor.skip("-") {
            match (first, member(cursor)?) {
                (Member::Byte(low), Member::Byte(high)) if low <= high => set = set.union(ByteSet::of(low..=high)),
                _ => return Err(cursor.error("a range in a class must lead from one character up to another")),
            }
        } else {
            set = set.union(first.bytes());
        }
        if cursor.skip("]") {
            return Ok(set);
        }
    }
}

fn member(cursor: &mut Cursor<'_>) -> Result<Member> {
    match cursor.take() {
        None => Err(cursor.error("a [ is not closed")),
        Some(b'\\') => {
            let letter = cursor.take_escaped()?;
            escape(cursor, letter)
        }
        Some(byte) => Ok(Member::Byte(byte)),
    }
}

/// Whether the text of a class ends in a name such as `[:alpha:]`, whose bracket has closed it.
pub(super) fn ends_in_posix_name(class: &[u8]) -> bool {
    let Some(class) = class.strip_suffix(b":]") else { return false };
    let letters = class.iter().rev().take_while(|byte| byte.is_ascii_lowercase()).count();
    letters > 0 && class[..class.len() - letters].ends_with(b"[:")
}
