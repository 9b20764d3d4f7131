//! The C-style quoting that Git uses for paths.

use nom::branch::alt;
use nom::bytes::complete::{is_not, tag, take_while_m_n};
use nom::combinator::map_opt;
use nom::multi::fold_many0;
use nom::number::complete::u8 as any_byte;
use nom::sequence::{delimited, preceded};
use nom::{IResult, Parser};

use crate::error::Result;
use crate::repo::Config;

const ESCAPES: [(u8, u8); 9] =
    [(7, b'a'), (8, b'b'), (9, b't'), (10, b'n'), (11, b'v'), (12, b'f'), (13, b'r'), (b'"', b'"'), (b'\\', b'\\')];

/// Whether bytes past ASCII are escaped: `core.quotePath`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quoting {
    Ascii,
    KeepHighBytes,
}

impl Quoting {
    pub fn configured(config: &Config) -> Result<Self> {
        Ok(if config.boolean("core.quotePath")?.unwrap_or(true) { Self::Ascii } else { Self::KeepHighBytes })
    }

    fn escapes(self, byte: u8) -> bool {
        matches!(byte, ..b' ' | b'"' | b'\\' | 0x7f) || byte >= 0x80 && self == Self::Ascii
    }

    /// Appends `text`, in quotes if any byte of it needs an escape.
    pub fn write(self, text: &[u8], out: &mut Vec<u8>) {
        if text.iter().any(|&byte| self.escapes(byte)) {
            self.write_quoted(text, out)
        } else {
            out.extend_from_slice(text)
        }
    }

    /// `text`, in quotes if any byte of it needs an escape.
    pub fn shown(self, text: &[u8]) -> Vec<u8> {
        let mut out = Vec::new();
        self.write(text, &mut out);
        out
    }

    /// Appends `text` in quotes.
    pub fn write_quoted(self, text: &[u8], out: &mut Vec<u8>) {
        out.push(b'"');
        for &byte in text {
            if !self.escapes(byte) {
                out.push(byte);
            } else if let Some(&(_, letter)) = ESCAPES.iter().find(|(plain, _)| *plain == byte) {
                out.extend([b'\\', letter]);
            } else {
                out.extend([b'\\', b'0' + (byte >> 6), b'0' + (byte >> 3 & 7), b'0' + (byte & 7)]);
            }
        }
        out.push(b'"');
    }
}

enum Piece<'a> {
    Plain(&'a [u8]),
    Escaped(u8),
}

/// Reads the quoted text at the start of `input`.
pub fn unquote(input: &[u8]) -> IResult<&[u8], Vec<u8>> {
    let octal = map_opt(take_while_m_n(3, 3, |byte| matches!(byte, b'0'..=b'7')), |digits: &[u8]| {
        u8::try_from(digits.iter().fold(0, |sum, digit| sum * 8 + u32::from(digit - b'0'))).ok()
    });
    let letter = map_opt(any_byte, |byte| ESCAPES.iter().find(|(_, letter)| *letter == byte).map(|(plain, _)| *plain));
    let piece = alt((is_not("\"\\").map(Piece::Plain), preceded(tag("\\"), alt((octal, letter))).map(Piece::Escaped)));
    let text = fold_many0(piece, Vec::new, |mut text: Vec<u8>, piece| {
        match piece {
            Piece::Plain(bytes) => text.extend_from_slice(bytes),
            Piece::Escaped(byte) => text.push(byte),
        }
        text
    });
    delimited(tag("\""), text, tag("\"")).parse(input)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn quoted_text_reads_back(text: Vec<u8>) {
            for quoting in [Quoting::Ascii, Quoting::KeepHighBytes] {
                let mut quoted = Vec::new();
                quoting.write_quoted(&text, &mut quoted);
                prop_assert!(!quoted.contains(&b'\n'));
                prop_assert_eq!(unquote(&quoted), Ok((&[][..], text.clone())));
            }
        }
    }
}
