//! Lists of names and values, as properties and FSFS folders are stored.

use git_ferry_core::{Error, Result};
use nom::branch::alt;
use nom::bytes::complete::tag;
use nom::character::complete::usize as number;
use nom::multi::length_data;
use nom::sequence::{delimited, terminated};
use nom::{IResult, Parser};

/// A name with its value, or with none if it is to be deleted.
pub(super) type Pair<'a> = (&'a [u8], Option<&'a [u8]>);

fn field<'a>(letter: &'static str) -> impl Parser<&'a [u8], Output = &'a [u8], Error = ()> {
    terminated(length_data(delimited(tag(letter), number, tag("\n"))), tag("\n"))
}

fn pair(input: &[u8]) -> IResult<&[u8], Pair<'_>, ()> {
    alt(((field("K "), field("V ").map(Some)), field("D ").map(|name| (name, None)))).parse(input)
}

/// The length of the name or value that follows `line`, if it announces one.
pub(super) fn announced_len(line: &[u8]) -> Option<u64> {
    let letter = alt((tag::<_, _, ()>("K "), tag("V "), tag("D ")));
    delimited(letter, number, tag("\n")).parse(line).ok().map(|(_, len)| len as u64)
}

/// The pairs at the start of `input`, and what follows their end mark.
pub(super) fn parse(mut input: &[u8]) -> Result<(Vec<Pair<'_>>, &[u8])> {
    let mut pairs = Vec::new();
    while let Ok((rest, pair)) = pair(input) {
        pairs.push(pair);
        input = rest;
    }
    let rest = input
        .strip_prefix(b"PROPS-END\n")
        .or(input.strip_prefix(b"END\n"))
        .or((input.is_empty() && pairs.is_empty()).then_some(input));
    Ok((
        pairs,
        rest.ok_or_else(|| {
            Error::invalid(format!("malformed list of properties, at: {}", git_ferry_core::excerpt(input)))
        })?,
    ))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn pairs_read_back_and_a_cut_is_noticed(pairs in prop::collection::vec(("[a\n]{0,4}", prop::option::of("(K 1\n|END\n|a){0,3}")), 0..5), cut: prop::sample::Index) {
            let write = |(name, value): &(String, Option<String>)| match value {
                Some(value) => format!("K {}\n{name}\nV {}\n{value}\n", name.len(), value.len()),
                None => format!("D {}\n{name}\n", name.len()),
            };
            let text = pairs.iter().map(write).collect::<String>() + "PROPS-END\n";
            let expected: Vec<Pair<'_>> = pairs.iter().map(|(name, value)| (name.as_bytes(), value.as_deref().map(str::as_bytes))).collect();
            prop_assert_eq!(parse(text.as_bytes()).unwrap(), (expected, &b""[..]));
            prop_assert!(parse(&text.as_bytes()[..1 + cut.index(text.len() - 1)]).is_err());
        }
    }
}
