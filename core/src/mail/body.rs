//! Where the message in a body begins and ends, when no header says so.

use std::ops::Range;

use bstr::ByteSlice;

use super::{Field, is_space, mbox, trim_end};

/// Whether `git am` ends the message at this line.
pub(super) fn is_patch_start(line: &[u8]) -> bool {
    match line {
        [b'-', b'-', b'-', b' ', next, ..] if !is_space(*next) => true,
        _ => is_rule(line) || line.starts_with(b"diff -") || line.starts_with(b"Index: "),
    }
}

/// Where the message ends: at the first such line, or at the `***` line above it if that opens a context diff.
pub fn patch_start(text: &[u8]) -> usize {
    let mut previous: &[u8] = b"";
    for (at, line) in lines_from(text, 0) {
        if is_patch_start(line) {
            let is_context_diff: bool =
                previous.starts_with(b"*** ") && text[at + line.len()..].starts_with(b"***************");
            return if is_context_diff { at - previous.len() } else { at };
        }
        previous = line;
    }
    text.len()
}

pub(super) fn is_rule(line: &[u8]) -> bool {
    trim_end(line) == b"---" && line.ends_with(b"\n")
}

/// `-- >8 --`, with some leeway: the perforation takes up a third of the line, and is half dashes and scissors.
pub fn is_scissors(line: &[u8]) -> bool {
    let (mut rest, mut marks, mut gaps, mut has_scissors, mut in_perforation) = (line.trim_ascii(), 0, 0, false, false);
    let visible = rest.len();
    while let Some(&first) = rest.first() {
        let is_scissors = [">8", "8<", ">%", "%<"].iter().any(|scissors| rest.starts_with_str(scissors));
        let length = 1 + usize::from(is_scissors);
        in_perforation = is_scissors || first == b'-' || in_perforation && is_space(first);
        *if is_space(first) { &mut gaps } else { &mut marks } += if in_perforation { length } else { 0 };
        has_scissors |= is_scissors;
        rest = &rest[length..];
    }
    has_scissors && visible >= 8 && visible < 3 * (marks + gaps) && gaps < marks
}

/// Each line with its offset.
pub(super) fn lines_from(text: &[u8], start: usize) -> impl Iterator<Item = (usize, &[u8])> {
    text[start..].lines_with_terminator().scan(start, |at, line| Some((std::mem::replace(at, *at + line.len()), line)))
}

/// `From`, `Subject` and `Date` at the top of a body, which outrank the mail's own.
#[derive(Default)]
pub(super) struct Overrides {
    pub from: Option<Vec<u8>>,
    pub subject: Option<Vec<u8>>,
    pub date: Option<Vec<u8>>,
}

impl Overrides {
    /// Reads them from `start` on, and tells where the message starts.
    pub fn read(text: &[u8], mut start: usize) -> (Self, usize) {
        let (mut found, mut has_field) = (Self::default(), false);
        while let Some(line) = text[start..].lines_with_terminator().next() {
            let is_separator = line.starts_with(b">From ") && trim_end(line).ends_with(mbox::PATCH_DATE.as_bytes());
            if matches!(line, b"\n" | b"\r\n") || is_separator {
                start += line.len();
                if has_field && !is_separator {
                    break;
                }
            } else if line.starts_with(b"[PATCH] ") {
                found.subject = Some(trim_end(line).to_vec());
                start += line.len();
            } else if let Some(mut field) = Field::first_in(&text[start..])
                && let Some(slot @ None) = found.slot(&field)
            {
                let lines = field.raw.lines_with_terminator().take_while(|line| !is_scissors(line));
                field.raw = &field.raw[..lines.map(<[u8]>::len).sum::<usize>().max(line.len())];
                *slot = Some(field.value());
                (start, has_field) = (start + field.raw.len(), true);
            } else {
                break;
            }
        }
        (found, start)
    }

    fn slot(&mut self, field: &Field<'_>) -> Option<&mut Option<Vec<u8>>> {
        let slots = [("From", &mut self.from), ("Subject", &mut self.subject), ("Date", &mut self.date)];
        slots.into_iter().find(|(name, _)| field.is(name)).map(|(_, slot)| slot)
    }
}

/// A body, taken apart.
pub(super) struct Layout {
    pub overrides: Overrides,
    /// The patch follows.
    pub message: Range<usize>,
}

impl Layout {
    pub fn of(text: &[u8], reads_overrides: bool, cuts: bool) -> Self {
        let end: usize = patch_start(text);
        let scissors = lines_from(&text[..end], 0).filter(|(_, line)| cuts && is_scissors(line)).last();
        let top = scissors.map_or(0, |(at, line)| at + line.len());
        let (overrides, start) = match reads_overrides {
            true => Overrides::read(&text[..end], top),
            false => (Overrides::default(), top + text[top..end].iter().take_while(|&&byte| byte == b'\n').count()),
        };
        Self { overrides, message: start..end }
    }

    /// A diff above the `---` that opens the diffstat is quoted by the message. Tells whether there is one.
    pub fn take_in_quoted_diff(&mut self, text: &[u8]) -> bool {
        let opens_diffstat = |&(at, line): &(usize, &[u8])| {
            let stat = text[at + line.len()..].lines().take_while(|line| line.starts_with(b" "));
            let is_total =
                |line: &&[u8]| line.contains_str(" changed, ") && line.get(1).is_some_and(u8::is_ascii_digit);
            is_rule(line) && stat.take(10_000).find(|line| !line.contains_str(" | ")).filter(is_total).is_some()
        };
        let mut lines = lines_from(text, self.message.end).peekable();
        let rule = lines.peek().is_some_and(|(_, first)| !is_rule(first)).then(|| lines.find(opens_diffstat)).flatten();
        self.message.end = rule.map_or(self.message.end, |(at, _)| at);
        rule.is_some()
    }
}
