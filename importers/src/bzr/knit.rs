//! A knit's record: a gzipped text, or hunks that replace lines of an earlier one. Every line in it has its end.

use std::io::Read;

use bstr::ByteSlice;
use git_ferry_core::text::take_lines;
use git_ferry_core::{HashKind, ObjectId};

use super::number;

const LARGEST_TEXT: u64 = i32::MAX as u64;

#[derive(Clone, Copy)]
pub(super) enum Lines {
    Plain,
    /// Each starts with the revision that brought it, and a space.
    Annotated,
}

impl Lines {
    fn append(self, stored: &[u8], text: &mut Vec<u8>) -> Option<()> {
        match self {
            Self::Plain => text.extend_from_slice(stored),
            Self::Annotated => {
                for line in stored.lines_with_terminator() {
                    text.extend_from_slice(line.split_once_str(" ")?.1);
                }
            }
        }
        Some(())
    }
}

/// The text and its SHA-1. `None` if the record is malformed.
pub(super) fn text(record: &[u8], base: Option<&[u8]>, lines: Lines) -> Option<(Vec<u8>, ObjectId)> {
    let mut plain = Vec::new();
    flate2::bufread::GzDecoder::new(record).take(LARGEST_TEXT).read_to_end(&mut plain).ok()?;
    let (header, mut rest) = plain.split_once_str("\n")?;
    let mut words = header.rsplit_str(" ");
    let (sha1, count) = (HashKind::Sha1.parse_hex(words.next()?)?, number(words.next()?)?);
    let body = take_lines(&mut rest, count)?;
    let mut text = Vec::new();
    match base {
        Some(base) => text = patched(base, body, lines)?,
        None => lines.append(body, &mut text)?,
    }
    Some((text, sha1))
}

fn patched(mut base: &[u8], mut hunks: &[u8], lines: Lines) -> Option<Vec<u8>> {
    let (mut text, mut passed) = (Vec::with_capacity(base.len() + hunks.len()), 0);
    while !hunks.is_empty() {
        let mut numbers = take_lines(&mut hunks, 1)?.trim_ascii().split_str(",").map(number);
        let (start, end, count) = (numbers.next()??, numbers.next()??, numbers.next()??);
        text.extend_from_slice(take_lines(&mut base, start.checked_sub(passed)?)?);
        take_lines(&mut base, end.checked_sub(start)?)?;
        lines.append(take_lines(&mut hunks, count)?, &mut text)?;
        passed = end;
    }
    text.extend_from_slice(base);
    Some(text)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_hunk_replaces_its_lines_or_is_refused(start in 0usize..7, end in 0usize..7, new in prop::collection::vec("[1,]{0,5}\n", 0..3)) {
            let base = ["a\n", "b\n", "\n", "d\n", "e\n"];
            let hunk = format!("{start},{end},{}\n{}", new.len(), new.concat());
            let expected = base.get(start..end).map(|_| (base[..start].concat() + &new.concat() + &base[end..].concat()).into_bytes());
            prop_assert_eq!(patched(base.concat().as_bytes(), hunk.as_bytes(), Lines::Plain), expected);
        }
    }
}
