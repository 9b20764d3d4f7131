//! Context diffs, as `diff -c` writes them.
//!
//! A hunk shows its old lines and then its new ones, each with their context. It is read into the form of a unified
//! hunk, so nothing after the parser knows the difference.
//!
//! ```text
//! ***************
//! *** 1,2 ****
//!   kept
//! ! old
//! --- 1,2 ----
//!   kept
//! ! new
//! ```

use bstr::ByteSlice;
use git_ferry_core::{Error, Result, excerpt};

use super::hunk::LineRange;
use super::{Hunk, Line, Lines};

const HUNK_START: &[u8] = b"***************";
const CHANGED: u8 = b'!';

/// Whether the next lines name two files and open a hunk.
pub(super) fn is_header(lines: &Lines<'_>) -> bool {
    lines.peek(0).starts_with(b"*** ") && lines.peek(1).starts_with(b"--- ") && lines.peek(2).starts_with(HUNK_START)
}

/// A row of stars alone may be a rule in a mail's footer.
pub(super) fn is_hunk(lines: &Lines<'_>) -> bool {
    lines.peek(0).starts_with(HUNK_START) && matches!(lines.peek(1), [b'*', b'*', b'*', b' ', b'0'..=b'9', ..])
}

pub(super) fn parse_hunks<'a>(lines: &mut Lines<'a>) -> Result<Vec<Hunk<'a>>> {
    let mut hunks: Vec<Hunk<'a>> = vec![parse_hunk(lines)?];
    while is_hunk(lines) {
        hunks.push(parse_hunk(lines)?);
    }
    if matches!(lines.peek(0), [b'+' | b'-' | CHANGED, b' ', ..]) {
        return Err(corrupt(lines));
    }
    Ok(hunks)
}

fn parse_hunk<'a>(lines: &mut Lines<'a>) -> Result<Hunk<'a>> {
    lines.at += 1;
    let old_range: LineRange = take_range(lines, "*** ", " ****")?;
    // A side that has only context is left out.
    let mut old: Vec<Line<'a>> = Vec::new();
    if !lines.peek(0).starts_with(b"--- ") {
        old = take_side(lines, old_range, b'-')?;
    }
    let new_range: LineRange = take_range(lines, "--- ", " ----")?;
    let new: Vec<Line<'a>> =
        if shows_new_side(&old, new_range, lines) { take_side(lines, new_range, b'+')? } else { context_of(&old) };
    if old.is_empty() {
        old = context_of(&new);
    }

    let spans = old_range.span(old.len()).zip(new_range.span(new.len()));
    let (old_span, new_span) = spans.ok_or_else(|| corrupt(lines))?;
    Ok(Hunk::converted(old_span, new_span, interleave(&old, &new)?))
}

fn take_range(lines: &mut Lines<'_>, start: &str, end: &str) -> Result<LineRange> {
    let numbers = lines.peek(0).strip_prefix(start.as_bytes()).and_then(|rest| rest.split_once_str(end));
    let range: LineRange = numbers.and_then(|(numbers, _)| LineRange::parse(numbers)).ok_or_else(|| corrupt(lines))?;
    lines.at += 1;
    Ok(range)
}

fn shows_new_side(old: &[Line<'_>], range: LineRange, lines: &Lines<'_>) -> bool {
    if old.is_empty() || old.iter().any(|line| line.sign == CHANGED) {
        return true;
    }
    let context: usize = old.iter().filter(|line| line.sign == b' ').count();
    range.span(context).is_none() || lines.peek(0).starts_with(b"+ ")
}

/// `own_sign` marks the lines that only this side has.
fn take_side<'a>(lines: &mut Lines<'a>, range: LineRange, own_sign: u8) -> Result<Vec<Line<'a>>> {
    let mut side: Vec<Line<'a>> = Vec::new();
    while side.len() < range.most_lines() {
        let line: Line<'a> = lines.take_marked(&[b' ', CHANGED, own_sign]).ok_or_else(|| corrupt(lines))?;
        side.push(line);
    }
    Ok(side)
}

fn context_of<'a>(side: &[Line<'a>]) -> Vec<Line<'a>> {
    side.iter().filter(|line| line.sign == b' ').copied().collect()
}

/// The lines of both sides in the order of a unified hunk.
fn interleave<'a>(mut old: &[Line<'a>], mut new: &[Line<'a>]) -> Result<Vec<Line<'a>>> {
    let mut unified: Vec<Line<'a>> = Vec::new();
    loop {
        match (old.first(), new.first()) {
            (Some(removed), _) if removed.sign != b' ' => {
                unified.push(Line { sign: b'-', ..*removed });
                old = &old[1..];
            }
            (_, Some(added)) if added.sign != b' ' => {
                unified.push(Line { sign: b'+', ..*added });
                new = &new[1..];
            }
            (Some(context), Some(again)) if context.text == again.text => {
                unified.push(*context);
                old = &old[1..];
                new = &new[1..];
            }
            (_, Some(stray)) | (Some(stray), None) => {
                return Err(Error::invalid(format!("corrupt context diff at line {}", stray.number))
                    .with_hint("the two halves of its hunk have different context"));
            }
            (None, None) => return Ok(unified),
        }
    }
}

fn corrupt(lines: &Lines<'_>) -> Error {
    let line: String = excerpt(lines.peek(0).trim_ascii_end());
    Error::invalid(format!("corrupt context diff at line {}", lines.number()))
        .with_hint(format!("the hunk does not have the lines that its ranges announce: '{line}'"))
}
