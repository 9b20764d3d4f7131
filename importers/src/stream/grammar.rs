//! The grammar of single lines. The wording of each fault is that of Git 2.56, since frontends match on it.

use bstr::{BString, ByteSlice};
use git_ferry_core::object::Mode;
use git_ferry_core::quote::unquote;
use git_ferry_core::stream::{Mark, name_fault};
use git_ferry_core::{HashKind, ObjectId};
use nom::branch::alt;
use nom::bytes::complete::{tag, take_till};
use nom::character::complete::{hex_digit1, oct_digit1, space0, u64 as number};
use nom::combinator::{all_consuming, map_opt, rest};
use nom::error::{ErrorKind, ParseError};
use nom::sequence::{preceded, terminated};
use nom::{Finish, Parser};

use super::command::{Query, Reference, Revision};

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Fault(pub String);

impl ParseError<&[u8]> for Fault {
    fn from_error_kind(_: &[u8], _: ErrorKind) -> Self {
        Self(String::new())
    }

    fn append(_: &[u8], _: ErrorKind, other: Self) -> Self {
        other
    }
}

pub(super) type Parsed<T> = Result<T, Fault>;

/// Runs `parser` at the start of `input` and moves past what it took.
fn expect<'a, P: Parser<&'a [u8], Error = Fault>>(
    input: &mut &'a [u8],
    mut parser: P,
    fault: impl FnOnce() -> String,
) -> Parsed<P::Output> {
    let (after, value) = parser.parse(input).finish().map_err(|_| Fault(fault()))?;
    *input = after;
    Ok(value)
}

fn space_after(input: &mut &[u8], what: &str) -> Parsed<()> {
    expect(input, tag(" ").map(drop), || format!("missing space after {what}"))
}

fn end_after(input: &[u8], what: &str) -> Parsed<()> {
    if input.is_empty() { Ok(()) } else { Err(Fault(format!("garbage after {what}"))) }
}

fn mark(input: &mut &[u8]) -> Parsed<Mark> {
    expect(input, preceded(tag(":"), number), || "not a mark, which is : and a number".into())
}

pub(super) fn without_end_spaces(text: &[u8]) -> &[u8] {
    text.trim_end_with(|letter| letter == ' ')
}

pub(super) fn whole_mark(mut input: &[u8]) -> Parsed<Mark> {
    let mark = mark(&mut input)?;
    end_after(input, "mark").map(|()| mark)
}

/// An id may be of either hash, since a submodule's can be translated. Also tells what messages call the kind of reference that was found.
fn reference(input: &mut &[u8], id_name: &'static str) -> Parsed<(Reference, &'static str)> {
    if input.starts_with(b":") {
        return Ok((Reference::Mark(mark(input)?), "mark"));
    }
    let id = expect(input, map_opt(hex_digit1, ObjectId::from_hex), || "invalid dataref".into())?;
    Ok((Reference::Id(id), id_name))
}

/// A reference and a space. `None` for `inline`.
fn content(input: &mut &[u8]) -> Parsed<Option<Reference>> {
    if expect(input, tag("inline "), String::new).is_ok() {
        return Ok(None);
    }
    let (reference, name) = reference(input, "SHA1")?;
    space_after(input, name).map(|()| Some(reference))
}

pub(super) fn revision(input: &[u8]) -> Parsed<Revision> {
    if input.starts_with(b":") { whole_mark(input).map(Revision::Mark) } else { Ok(Revision::Name(input.into())) }
}

fn path(input: &mut &[u8], field: &str, is_last: bool) -> Parsed<BString> {
    let path: BString = if input.starts_with(b"\"") {
        let (after, path) = unquote(input).map_err(|_| Fault(format!("invalid {field}")))?;
        *input = after;
        path.into()
    } else {
        expect(input, take_till(|byte| byte == b' ' && !is_last), String::new)?.into()
    };
    if path.contains(&0) {
        return Err(Fault(format!("NUL in {field}")));
    }
    if is_last { end_after(input, field) } else { space_after(input, field) }.map(|()| path)
}

/// A path that is about to be created must be in canonical form.
fn new_path(input: &mut &[u8], field: &str) -> Parsed<BString> {
    let path = path(input, field, true)?;
    match path.split_str("/").find_map(name_fault).filter(|_| !path.is_empty()) {
        Some(fault) => Err(Fault(format!("invalid {field}, with {fault}"))),
        None => Ok(path),
    }
}

fn mode(digits: &[u8]) -> Option<Mode> {
    match Mode(u32::from_str_radix(digits.to_str().ok()?, 8).ok()?) {
        Mode(0o644) => Some(Mode::FILE),
        Mode(0o755) => Some(Mode::EXECUTABLE),
        mode => (mode == mode.canonical()).then_some(mode),
    }
}

pub(super) fn modify(mut input: &[u8]) -> Parsed<(Mode, Option<Reference>, BString)> {
    let mode = expect(&mut input, terminated(map_opt(oct_digit1, mode), tag(" ")), || "corrupt mode".into())?;
    Ok((mode, content(&mut input)?, new_path(&mut input, "path")?))
}

pub(super) fn note(mut input: &[u8]) -> Parsed<(Option<Reference>, Revision)> {
    Ok((content(&mut input)?, revision(input)?))
}

pub(super) fn delete(mut input: &[u8]) -> Parsed<BString> {
    path(&mut input, "path", true)
}

pub(super) fn two_paths(mut input: &[u8]) -> Parsed<(BString, BString)> {
    Ok((path(&mut input, "source", false)?, new_path(&mut input, "dest")?))
}

pub(super) fn list(mut input: &[u8]) -> Parsed<Query> {
    let mut tree = None;
    if !input.starts_with(b"\"") {
        let (reference, name) = reference(&mut input, "tree-ish")?;
        space_after(&mut input, name)?;
        tree = Some(reference);
    }
    Ok(Query::List { tree, path: path(&mut input, "path", true)? })
}

pub(super) fn cat_blob(mut input: &[u8]) -> Parsed<Query> {
    let (reference, name) = reference(&mut input, "SHA1")?;
    end_after(input, name).map(|()| Query::CatBlob(reference))
}

pub(super) enum DataLength {
    Counted(u64),
    Until(BString),
}

pub(super) fn data(mut input: &[u8]) -> Parsed<DataLength> {
    let until = preceded(tag("<<"), rest).map(|delimiter: &[u8]| DataLength::Until(delimiter.into()));
    let length = alt((until, all_consuming(terminated(number, space0)).map(DataLength::Counted)));
    expect(&mut input, preceded(tag("data "), length), || "expected 'data n' command, found".into())
}

/// The hash that a `gpgsig` line's signature is for.
pub(super) fn signature(mut input: &[u8]) -> Parsed<HashKind> {
    let hash = map_opt(take_till(|byte| byte == b' '), HashKind::from_name);
    let format = alt((tag("openpgp"), tag("x509"), tag("ssh"), tag("unknown")));
    expect(&mut input, all_consuming(terminated(hash, (tag(" "), format))), || {
        "expected 'gpgsig <hash-algo> <signature-format>', found".into()
    })
}

#[cfg(test)]
mod tests {
    use git_ferry_core::quote::Quoting;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_path_survives_quoting(name in prop::collection::vec(1u8..=255, 1..12), mark in 1u64..) {
            let path = [b"a", &name.replace("/", "/b")[..]].concat();
            let mut quoted = Vec::new();
            Quoting::Ascii.write_quoted(&path, &mut quoted);
            let line = [format!("755 :{mark} ").as_bytes(), &quoted].concat();
            prop_assert_eq!(modify(&line), Ok((Mode::EXECUTABLE, Some(Reference::Mark(mark)), path.clone().into())));
            prop_assert_eq!(two_paths(&[&quoted[..], b" ", &quoted].concat()), Ok((path.clone().into(), path.into())));
        }
    }
}
