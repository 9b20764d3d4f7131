//! Reading a pattern or a replacement byte by byte, with the escapes that the two share.

use crate::error::{Error, Result};

pub(super) struct Cursor<'a> {
    text: &'a [u8],
    pub position: usize,
}

/// What a backslash and digits stand for.
pub(super) enum Numeric {
    Byte(u8),
    Group(usize),
}

fn is_octal(byte: &u8) -> bool {
    matches!(byte, b'0'..=b'7')
}

/// A number that is too large to hold comes out as `usize::MAX`.
pub(super) fn number(digits: &[u8], radix: u32) -> usize {
    let values = digits.iter().filter_map(|&digit| char::from(digit).to_digit(radix));
    values.fold(0, |sum: usize, value| sum.saturating_mul(radix as usize).saturating_add(value as usize))
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        Self { text, position: 0 }
    }

    pub fn error(&self, what: impl std::fmt::Display) -> Error {
        Error::invalid(format!("{what} (at byte {})", self.position))
    }

    pub fn unknown_escape(&self, letter: u8) -> Error {
        self.error(format!("Python has no escape \\{} here", char::from(letter)))
            .with_hint("write \\\\ for a backslash")
    }

    pub fn rest(&self) -> &'a [u8] {
        &self.text[self.position..]
    }

    pub fn peek(&self) -> Option<u8> {
        self.rest().first().copied()
    }

    pub fn take(&mut self) -> Option<u8> {
        let byte = self.peek()?;
        self.position += 1;
        Some(byte)
    }

    /// The byte after a backslash.
    pub fn take_escaped(&mut self) -> Result<u8> {
        self.take().ok_or_else(|| self.error("it ends in a backslash"))
    }

    pub fn skip(&mut self, expected: &str) -> bool {
        let is_there = self.rest().starts_with(expected.as_bytes());
        if is_there {
            self.position += expected.len();
        }
        is_there
    }

    pub fn take_while(&mut self, most: usize, is_wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
        let rest = self.rest();
        let len = rest.iter().take(most).take_while(|byte| is_wanted(byte)).count();
        self.position += len;
        &rest[..len]
    }

    /// A group's name or number, and the `end` that follows it.
    pub fn take_name(&mut self, end: u8) -> Result<&'a [u8]> {
        let name = self.take_while(usize::MAX, |&byte| byte != end);
        if self.take().is_none() || name.is_empty() {
            return Err(self.error(format!("a group's name and '{}' are expected", char::from(end))));
        }
        Ok(name)
    }

    /// Up to three digits, of which the first has just been taken.
    pub fn octal_escape(&mut self) -> Result<u8> {
        self.position -= 1;
        let digits = self.take_while(3, is_octal);
        u8::try_from(number(digits, 8)).map_err(|_| self.error("an octal escape is above \\377"))
    }

    /// The first digit has just been taken. It is octal if it starts with 0 or has three digits.
    pub fn numeric_escape(&mut self) -> Result<Numeric> {
        let from_first_digit = &self.text[self.position - 1..];
        let has_three_digits = from_first_digit.get(..3).is_some_and(|digits| digits.iter().all(is_octal));
        if from_first_digit[0] == b'0' || has_three_digits {
            return self.octal_escape().map(Numeric::Byte);
        }
        self.position -= 1;
        Ok(Numeric::Group(number(self.take_while(2, u8::is_ascii_digit), 10)))
    }
}
