//! Edits as the hunks of a unified diff.

use std::io::Write;
use std::ops::Range;

use super::{Edit, Headings, LineDiff};

const LONGEST_HEADING: usize = 80;

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct HunkStyle {
    pub context: usize,
    /// Hunks that are no more than this many lines apart become one.
    pub bridged: usize,
    /// Each hunk shows the whole functions that it changes.
    pub whole_functions: bool,
}

impl Default for HunkStyle {
    fn default() -> Self {
        Self { context: 3, bridged: 0, whole_functions: false }
    }
}

pub struct Hunk<'a> {
    diff: &'a LineDiff<'a>,
    edits: &'a [Edit],
    old: Range<usize>,
    /// The nearest line above that starts a function or a section.
    pub heading: &'a [u8],
}

impl LineDiff<'_> {
    pub fn hunks<'a>(&'a self, style: HunkStyle, headings: &Headings) -> Vec<Hunk<'a>> {
        let cutter = Cutter { diff: self, style, headings };
        let (mut hunks, mut rest) = (Vec::new(), &self.edits[..]);
        let (mut heading, mut searched_to): (&[u8], usize) = (b"", 0);
        while let Some(first) = rest.first() {
            let (start, mut end, mut count) = (cutter.start(first), cutter.end(first), 1);
            while let Some(next) = rest.get(count).filter(|next| cutter.joins(&rest[count - 1], end, next)) {
                (end, count) = (cutter.end(next), count + 1);
            }
            let above = self.old.get(searched_to..start).unwrap_or_default();
            heading = above.iter().rev().find_map(|line| headings.in_line(line)).map_or(heading, shortened);
            searched_to = start;
            hunks.push(Hunk { diff: self, edits: &rest[..count], old: start..end, heading });
            rest = &rest[count..];
        }
        hunks
    }
}

fn shortened(heading: &[u8]) -> &[u8] {
    let start = heading[..heading.len().min(LONGEST_HEADING)].trim_ascii_end();
    str::from_utf8(start).map_or_else(|error| &start[..error.valid_up_to()], str::as_bytes)
}

/// Finds the old lines that a hunk shows.
struct Cutter<'a> {
    diff: &'a LineDiff<'a>,
    style: HunkStyle,
    headings: &'a Headings,
}

impl Cutter<'_> {
    fn starts_function(&self, line: usize) -> bool {
        self.headings.in_line(self.diff.old[line]).is_some()
    }

    fn is_blank(&self, line: usize) -> bool {
        self.diff.old[line].trim_ascii().is_empty()
    }

    fn start(&self, edit: &Edit) -> usize {
        let (usual, total) = (edit.old.start.saturating_sub(self.style.context), self.diff.old.len());
        let appends_function = || {
            edit.old.start == total
                && self.diff.new[edit.new.start..].iter().any(|line| self.headings.in_line(line).is_some())
        };
        if !self.style.whole_functions || appends_function() {
            return usual;
        }
        let function = (0..total.min(edit.old.start + 1)).rfind(|&line| self.starts_function(line)).unwrap_or(0);
        let comments = (0..function).rev().take_while(|&line| !self.is_blank(line) && !self.starts_function(line));
        usual.min(function - comments.count())
    }

    fn end(&self, edit: &Edit) -> usize {
        let total = self.diff.old.len();
        let usual = edit.old.end.saturating_add(self.style.context).min(total);
        if !self.style.whole_functions {
            return usual;
        }
        let next_function = (edit.old.end..total).find(|&line| self.starts_function(line));
        let blanks_above = |next: usize| (0..next).rev().take_while(|&line| self.is_blank(line)).count();
        usual.max(next_function.map_or(total, |next| next - blanks_above(next)))
    }

    /// Whether `next` belongs in the hunk whose `last` edit took it to `end`.
    fn joins(&self, last: &Edit, end: usize, next: &Edit) -> bool {
        let HunkStyle { context, bridged, whole_functions } = self.style;
        let in_same_function = || {
            let line = next.old.start.min(self.diff.old.len().saturating_sub(1));
            line.saturating_sub(context) <= end || !(end + 1..=line).any(|line| self.starts_function(line))
        };
        next.old.start - last.old.end <= context.saturating_mul(2).saturating_add(bridged)
            || whole_functions && in_same_function()
    }
}

impl<'a> Hunk<'a> {
    /// Each line with its sign.
    pub fn lines(&self) -> impl Iterator<Item = (u8, &'a [u8])> + '_ {
        let (LineDiff { old, new, .. }, mut shown) = (self.diff, self.old.start);
        let signed = |sign: u8, lines: &'a [&'a [u8]]| lines.iter().map(move |line| (sign, *line));
        let changes = self.edits.iter().flat_map(move |edit| {
            let context = &old[std::mem::replace(&mut shown, edit.old.end)..edit.old.start];
            signed(b' ', context)
                .chain(signed(b'-', &old[edit.old.clone()]))
                .chain(signed(b'+', &new[edit.new.clone()]))
        });
        changes.chain(signed(b' ', &old[self.edits[self.edits.len() - 1].old.end..self.old.end]))
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        let (first, last) = (&self.edits[0], &self.edits[self.edits.len() - 1]);
        let new = first.new.start - (first.old.start - self.old.start)..last.new.end + (self.old.end - last.old.end);
        out.extend_from_slice(b"@@");
        for (sign, range) in [('-', &self.old), ('+', &new)] {
            let _ = match range.len() {
                0 => write!(out, " {sign}{},0", range.start),
                1 => write!(out, " {sign}{}", range.end),
                count => write!(out, " {sign}{},{count}", range.start + 1),
            };
        }
        out.extend_from_slice(if self.heading.is_empty() { b" @@" } else { b" @@ " });
        out.extend_from_slice(self.heading);
        out.push(b'\n');
        self.write_lines(out);
    }

    /// All but the `@@` line.
    pub fn write_lines(&self, out: &mut Vec<u8>) {
        for (sign, line) in self.lines() {
            out.push(sign);
            out.extend_from_slice(line);
            if !line.ends_with(b"\n") {
                out.extend_from_slice(b"\n\\ No newline at end of file\n");
            }
        }
    }
}
