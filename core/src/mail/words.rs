//! Text in header fields: RFC 2047's encoded words, and folding.

use bstr::ByteSlice;
use unicode_width::UnicodeWidthChar;

use super::transfer::{from_base64, from_quoted, to_utf8};
use super::{is_space, trim_end};
use crate::error::Result;
use crate::text::Encoding;

pub(super) const LONGEST_LINE: usize = 78;
pub(super) const LONGEST_ENCODED_LINE: usize = 76;

/// The length of the line that `out` ends in.
pub(super) fn column(out: &[u8]) -> usize {
    out.len() - out.rfind_byte(b'\n').map_or(0, |end| end + 1)
}

pub fn needs_encoding(text: &[u8]) -> bool {
    text.iter().any(|&byte| !byte.is_ascii() || matches!(byte, b'\x1b' | b'\n' | b'\r' | 0)) || text.contains_str("=?")
}

/// Appends encoded words. In a name, fewer bytes may stand for themselves.
pub fn encode(text: &[u8], charset: &[u8], is_name: bool, out: &mut Vec<u8>) {
    let opening = [b"=?", charset, b"?q?"].concat();
    let is_plain = |byte: u8| match is_name {
        true => byte.is_ascii_alphanumeric() || b"!*+-/".contains(&byte),
        false => byte.is_ascii_graphic() && !b"=?_".contains(&byte),
    };
    out.extend_from_slice(&opening);
    let is_utf8 = super::transfer::legacy(charset).is_none();
    let mut rest = text;
    while let Some(&first) = rest.first() {
        let letter = rest.split_off(..if is_utf8 { bstr::decode_utf8(rest).1 } else { 1 }).unwrap_or_default();
        let encoded = match is_plain(first) {
            true => vec![first],
            false => letter.iter().flat_map(|byte| format!("={byte:02X}").into_bytes()).collect(),
        };
        if column(out) + encoded.len() + 2 > LONGEST_ENCODED_LINE {
            out.extend(b"?=\n ".iter().chain(&opening));
        }
        out.extend(encoded);
    }
    out.extend_from_slice(b"?=");
}

/// How many columns of a terminal `text` takes.
pub fn display_width(text: &[u8]) -> usize {
    text.to_str().map_or(text.len(), |text| text.chars().map(|letter| letter.width().unwrap_or(0)).sum())
}

/// Appends one line of `text`, broken at white space to fit `width`. Further lines start with `indent`.
pub fn wrap(text: &[u8], indent: &str, width: usize, out: &mut Vec<u8>) {
    let mut at = column(out);
    // Breaking before the first word helps only if something other than an indent precedes it.
    let mut may_break = !trim_end(&out[out.len() - at..]).is_empty();
    let mut gap: Option<u8> = None;
    for piece in
        text.split_inclusive(|&byte| is_space(byte)).chain(text.last().filter(|&&it| is_space(it)).map(|_| &b""[..]))
    {
        let word = trim_end(piece);
        let after_gap = match gap {
            Some(b'\t') => (at | 7) + 1,
            _ => at + usize::from(gap.is_some()),
        };
        if may_break && after_gap + display_width(word) > width {
            out.extend(b"\n".iter().chain(indent.as_bytes()));
            at = indent.len();
        } else {
            out.extend(gap);
            at = after_gap;
        }
        out.extend_from_slice(word);
        (at, gap, may_break) = (at + display_width(word), piece.get(word.len()).copied(), true);
    }
}

/// Appends a subject to what precedes it on its line.
pub fn write_subject(subject: &[u8], charset: Option<&[u8]>, out: &mut Vec<u8>) {
    match charset.filter(|_| needs_encoding(subject)) {
        Some(charset) => encode(subject, charset, false, out),
        None => wrap(subject, " ", LONGEST_LINE, out),
    }
}

/// A value as runs of bytes, each with its charset if it was encoded.
fn runs(mut value: &[u8]) -> Vec<(Option<&[u8]>, Vec<u8>)> {
    fn word(text: &[u8]) -> Option<(&[u8], Vec<u8>, &[u8])> {
        let (charset, rest) = text.strip_prefix(b"=?")?.split_once_str("?")?;
        let [method, b'?', rest @ ..] = rest else { return None };
        let decode = match method.to_ascii_lowercase() {
            b'q' => |text: &[u8]| from_quoted(text, true),
            b'b' => from_base64,
            _ => return None,
        };
        let (encoded, rest) = rest.split_once_str("?").filter(|(_, rest)| rest.starts_with(b"="))?;
        Some((charset.split_str("*").next()?, decode(encoded), &rest[1..]))
    }
    let mut runs: Vec<(Option<&[u8]>, Vec<u8>)> = Vec::new();
    while let Some((start, (charset, bytes, rest))) =
        value.find_iter("=?").find_map(|at| Some((at, word(&value[at..])?)))
    {
        let follows_word = !runs.is_empty() && trim_end(&value[..start]).is_empty();
        runs.extend((!follows_word).then(|| (None, value[..start].to_vec())));
        match runs.last_mut() {
            // Some mailers cut a letter in two. A charset with shifts starts anew in each word.
            Some((Some(last), joined)) if last.eq_ignore_ascii_case(charset) && !bytes.starts_with(b"\x1b") => {
                joined.extend(bytes);
            }
            _ => runs.push((Some(charset), bytes)),
        }
        value = rest;
    }
    runs.push((None, value.to_vec()));
    runs
}

/// With encoded words undone, but each left in its charset.
pub fn decode_raw(value: &[u8]) -> Vec<u8> {
    runs(value).into_iter().flat_map(|(_, bytes)| bytes).collect()
}

/// As UTF-8. Bare bytes that are not UTF-8 are taken to be in `charset`.
pub fn decode(value: &[u8], charset: &[u8], warnings: &mut Vec<String>) -> Result<Vec<u8>> {
    let convert = |(own, bytes): (Option<&[u8]>, Vec<u8>)| match own {
        None if bytes.is_utf8() => Ok(bytes),
        _ => to_utf8(&bytes, own.unwrap_or(charset), warnings),
    };
    Ok(runs(value).into_iter().map(convert).collect::<Result<Vec<_>>>()?.concat())
}

/// For showing and comparing, where a wrong letter does no harm.
pub fn decode_lossy(value: &[u8]) -> Vec<u8> {
    let plainly = || Encoding::WINDOWS_1252.unless_utf8(&decode_raw(value)).into_owned().into_bytes();
    decode(value, b"", &mut Vec::new()).unwrap_or_else(|_| plainly())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::mail::Field;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_subject_survives_its_field(subject in "[a-z](=\\?|\\?=|_|é|語|\n| [a-z]{1,30}){0,30}") {
            let mut field = b"Subject: [PATCH] ".to_vec();
            write_subject(subject.as_bytes(), Some(b"UTF-8"), &mut field);
            let read = decode(&Field::first_in(&field).unwrap().value(), b"", &mut Vec::new()).unwrap();
            prop_assert_eq!(read.to_str().unwrap(), format!("[PATCH] {subject}"));
        }
    }
}
