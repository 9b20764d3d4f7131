//! RCS's edit scripts: `dLINE COUNT` deletes lines, and `aLINE COUNT` adds those that follow it.
//!
//! CVS and RCS edit a list of lines, not bytes. A line without a line end stays a line of its own even when others
//! come to follow it, and later scripts count it. Nearly all scripts come from `diff` and never do that, so they are
//! applied to the bytes in one sweep. Any other takes the slow way, through a list of lines.

use std::sync::Arc;

use bstr::ByteSlice;
use git_ferry_core::object::Bytes;
use git_ferry_core::text::take_lines;
use git_ferry_core::{Error, Result, excerpt};

/// The text of a revision. Cheap to copy.
#[derive(Clone, Default)]
pub(super) struct Text {
    pub bytes: Bytes,
    /// Where each line ends. `None` as long as every script has been like those of `diff`.
    line_ends: Option<Arc<[usize]>>,
}

enum Action<'a> {
    Delete { count: usize },
    Add { lines: &'a [u8] },
}

struct Edit<'a> {
    command: &'a [u8],
    /// How many lines of the base come before the edit.
    position: usize,
    action: Action<'a>,
}

impl Text {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self { bytes: Arc::new(bytes), line_ends: None }
    }

    /// Whether a script that `diff` would not write has led to it.
    pub fn is_irregular(&self) -> bool {
        self.line_ends.is_some()
    }

    pub fn edited(&self, script: &[u8]) -> Result<Self> {
        let edits = parse(script)?;
        if !self.is_irregular()
            && let Some(bytes) = edit_bytes(&self.bytes, &edits, script.len())
        {
            return Ok(Self::new(bytes));
        }

        // From the last edit to the first, as CVS does, so that the numbers of the lines stay right.
        let mut lines = self.lines();
        for edit in edits.iter().rev() {
            let following = lines.len().checked_sub(edit.position).ok_or_else(|| misfit(edit.command))?;
            match edit.action {
                Action::Delete { count } if count > following => return Err(misfit(edit.command)),
                Action::Delete { count } => drop(lines.drain(edit.position..edit.position + count)),
                Action::Add { lines: added } => {
                    lines.splice(edit.position..edit.position, added.lines_with_terminator());
                }
            }
        }
        let mut bytes = Vec::new();
        let mut line_ends = Vec::with_capacity(lines.len());
        for line in lines {
            bytes.extend_from_slice(line);
            line_ends.push(bytes.len());
        }
        Ok(Self { bytes: Arc::new(bytes), line_ends: Some(line_ends.into()) })
    }

    fn lines(&self) -> Vec<&[u8]> {
        let Some(ends) = &self.line_ends else { return self.bytes.lines_with_terminator().collect() };
        let starts = [0].iter().chain(ends.iter());
        starts.zip(ends.iter()).map(|(&start, &end)| &self.bytes[start..end]).collect()
    }
}

fn misfit(command: &[u8]) -> Error {
    Error::invalid(format!("the edit '{}' does not fit", excerpt(command.trim_ascii())))
}

fn parse(mut script: &[u8]) -> Result<Vec<Edit<'_>>> {
    let mut edits = Vec::new();
    while let Some(command) = take_lines(&mut script, 1) {
        edits.push(parse_edit(command, &mut script).ok_or_else(|| misfit(command))?);
    }
    Ok(edits)
}

fn parse_edit<'a>(command: &'a [u8], script: &mut &'a [u8]) -> Option<Edit<'a>> {
    let (line, count) = command[1..].trim_ascii().to_str().ok()?.split_once(' ')?;
    let line: usize = line.parse().ok()?;
    let count: usize = count.trim().parse().ok()?;
    match command[0] {
        b'd' => Some(Edit { command, position: line.checked_sub(1)?, action: Action::Delete { count } }),
        b'a' => {
            // For CVS, the last line of a script may be empty as well as without an end.
            let lacks_only_empty_line = script.last().is_none_or(|&last| last == b'\n');
            let lines = match take_lines(script, count) {
                None if lacks_only_empty_line => take_lines(script, count - 1)?,
                lines => lines?,
            };
            Some(Edit { command, position: line, action: Action::Add { lines } })
        }
        _ => None,
    }
}

/// `None` unless the edits fit, are in order, and put nothing after a line without an end.
fn edit_bytes(base: &[u8], edits: &[Edit<'_>], script_len: usize) -> Option<Vec<u8>> {
    let mut text = Vec::with_capacity(base.len() + script_len);
    let mut append = |lines: &[u8]| {
        let joins_lines = !lines.is_empty() && text.last().is_some_and(|&last| last != b'\n');
        text.extend_from_slice(lines);
        (!joins_lines).then_some(())
    };
    let mut rest = base;
    let mut passed = 0;
    for edit in edits {
        append(take_lines(&mut rest, edit.position.checked_sub(passed)?)?)?;
        passed = edit.position;
        match edit.action {
            Action::Add { lines } => append(lines)?,
            Action::Delete { count } => {
                take_lines(&mut rest, count)?;
                passed += count;
            }
        }
    }
    append(rest)?;
    Some(text)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn apply(base: &[u8], script: &[u8]) -> Result<Vec<u8>> {
        Ok(Text::new(base.to_vec()).edited(script)?.bytes.to_vec())
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_script_makes_its_edits(rows in vec(("[ad1 ]{0,70}\n", any::<bool>(), prop::option::weighted(0.2, "[ad1 ]{0,5}\n")), 0..30), last in "x?") {
            let (mut base, mut script, mut expected) = (String::new(), String::new(), String::new());
            for (number, (line, is_kept, added)) in (1..).zip(rows) {
                base += &line;
                if is_kept || added.is_none() && number % 4 != 0 { expected += &line } else { script += &format!("d{number} 1\n") }
                if let Some(added) = added {
                    (script, expected) = (format!("{script}a{number} 1\n{added}"), expected + &added);
                }
            }
            prop_assert_eq!(apply((base + &last).as_bytes(), script.as_bytes()).unwrap(), (expected + &last).into_bytes());
        }

        #[test]
        fn no_script_panics(script in "([adx](0|1|2|9|18446744073709551615) (0|1|2|18446744073709551615)\n){1,3}") {
            prop_assert!(apply(b"one\ntwo", script.as_bytes()).is_err() || !script.starts_with('x'));
        }
    }
}
