//! The format that `diff` and `cvs diff` write when given no option. It has no context, and names no file.
//!
//! ```text
//! 2c2
//! < old
//! ---
//! > new
//! ```

use bstr::ByteSlice;
use git_ferry_core::{Error, Result};

use super::hunk::LineRange;
use super::{Hunk, Line, Lines, Span};

/// A line such as `2,3c2`.
struct Command {
    old: LineRange,
    /// `a` adds, `d` deletes and `c` changes.
    letter: u8,
    new: LineRange,
}

impl Command {
    fn parse(line: &[u8]) -> Option<Self> {
        if !line.first()?.is_ascii_digit() {
            return None;
        }
        let at: usize = line.find_byteset("acd")?;
        let old: LineRange = LineRange::parse(&line[..at])?;
        let new: LineRange = LineRange::parse(line[at + 1..].trim_ascii_end())?;
        Some(Self { old, letter: line[at], new })
    }
}

pub(super) fn is_hunk(lines: &Lines<'_>) -> bool {
    matches!(lines.peek(1), [b'<' | b'>', ..]) && Command::parse(lines.peek(0)).is_some()
}

/// A line such as `2,3c`, which starts a command of a script for `ed`.
pub(super) fn is_ed_command(line: &[u8]) -> bool {
    matches!(line.trim_ascii_end(), [range @ .., b'a' | b'c' | b'd'] if LineRange::parse(range).is_some())
}

pub(super) fn parse_hunks<'a>(lines: &mut Lines<'a>) -> Result<Vec<Hunk<'a>>> {
    let mut hunks: Vec<Hunk<'a>> = Vec::new();
    while let Some(command) = Command::parse(lines.peek(0)) {
        lines.at += 1;
        let mut body: Vec<Line<'a>> = Vec::new();
        let mut old = Span { start: command.old.first, count: 0 };
        let mut new = Span { start: command.new.first, count: 0 };
        if command.letter != b'a' {
            old.count = command.old.most_lines();
            take_side(lines, old.count, b'<', &mut body)?;
        }
        if command.letter == b'c' {
            lines.take_after("---").ok_or_else(|| corrupt(lines))?;
        }
        if command.letter != b'd' {
            new.count = command.new.most_lines();
            take_side(lines, new.count, b'>', &mut body)?;
        }
        hunks.push(Hunk::converted(old, new, body));
    }
    if matches!(lines.peek(0), [b'<' | b'>', b' ', ..]) {
        return Err(corrupt(lines));
    }
    Ok(hunks)
}

fn take_side<'a>(lines: &mut Lines<'a>, count: usize, mark: u8, body: &mut Vec<Line<'a>>) -> Result<()> {
    let sign: u8 = if mark == b'<' { b'-' } else { b'+' };
    for _ in 0..count {
        let line: Line<'a> = lines.take_marked(&[mark]).ok_or_else(|| corrupt(lines))?;
        body.push(Line { sign, ..line });
    }
    Ok(())
}

fn corrupt(lines: &Lines<'_>) -> Error {
    Error::invalid(format!("corrupt diff at line {}", lines.number()))
        .with_hint("the hunk does not have the lines that its first line announces")
}
