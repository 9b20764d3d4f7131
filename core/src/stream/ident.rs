//! The identities that a stream may hold.

use std::borrow::Cow;

use bstr::ByteSlice;
use nom::character::complete::{char, digit1, one_of, u64 as number};
use nom::combinator::{all_consuming, opt};
use nom::{IResult, Parser};

use crate::object::Ident;

const FARTHEST_ZONE: u64 = 1400;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Zones {
    Real,
    /// Real histories have zones such as +051800.
    Any,
}

/// Splits `Name <email> date` after the space that precedes the date.
pub fn split_ident(line: &[u8]) -> Result<(&[u8], &[u8]), &'static str> {
    let open = line.find_byteset("<>").filter(|&at| line[at] == b'<').ok_or("Missing < in ident string")?;
    if open > 0 && line[open - 1] != b' ' {
        return Err("Missing space before < in ident string");
    }
    let close = line[open + 1..].find_byteset("<>").map(|at| open + 1 + at);
    let close = close.filter(|&at| line[at] == b'>').ok_or("Missing > in ident string")?;
    if line.get(close + 1) != Some(&b' ') {
        return Err("Missing space after > in ident string");
    }
    if line.contains(&0) { Err("NUL in ident string") } else { Ok(line.split_at(close + 2)) }
}

/// Whether `date` is seconds, a space and a zone.
pub fn check_raw_date(date: &[u8], zones: Zones) -> bool {
    let parsed: IResult<&[u8], _> =
        all_consuming((opt(one_of("+-")), number, char(' '), one_of("+-"), digit1.and_then(number))).parse(date);
    parsed.is_ok_and(|(_, (.., zone))| zones == Zones::Any || zone <= FARTHEST_ZONE)
}

/// The nearest identity to a stored one that every `git fast-import` takes.
pub fn portable_ident(stored: Option<&[u8]>) -> Cow<'_, [u8]> {
    let line = stored.unwrap_or_default();
    if split_ident(line).is_ok_and(|(_, date)| check_raw_date(date, Zones::Real)) && !line.starts_with(b"<") {
        return line.into();
    }
    let ident = Ident::parse(line);
    let clean = |text: &[u8]| text.iter().copied().filter(|byte| !b"<>\0".contains(byte)).collect::<Vec<u8>>();
    let date = if check_raw_date(ident.date, Zones::Real) {
        ident.date.to_vec()
    } else {
        format!("{} +0000", ident.seconds()).into_bytes()
    };
    [&clean(ident.name)[..], b" <", &clean(ident.email), b"> ", &date].concat().into()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_portable_ident_is_accepted_and_stable(line in "[a <>\0]{0,8}[0-9]{0,22} ?[-+]?[0-9]{0,6}") {
            let portable = portable_ident(Some(line.as_bytes()));
            prop_assert!(check_raw_date(split_ident(&portable).unwrap().1, Zones::Real));
            prop_assert_eq!(&portable_ident(Some(&portable)), &portable);
        }
    }
}
