//! Fitting hunks into a text.

use std::borrow::Cow;

use bstr::ByteSlice;
use git_ferry_core::diff::split_lines;
use git_ferry_core::excerpt;
use git_ferry_core::mail::{is_space, trim_end};

use super::options::{Options, Verbosity};
use super::whitespace::{Action, Rules, Tally};
use crate::mail::patch::{Hunk, Line};
use crate::mail::repair::{Damage, squeezed};

/// A file's lines as hunks change them.
pub struct Text<'a> {
    /// Each with whether a hunk has claimed it.
    lines: Vec<(Cow<'a, [u8]>, bool)>,
    options: &'a Options,
    rules: Rules,
    /// How far the last hunk's end now is from where the patch had it in the old file.
    drift: isize,
}

/// How alike the lines must be.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Likeness {
    Exact,
    /// Any run of white space stands for any other.
    Spacing,
    /// Equal once their errors are fixed.
    Fixed,
}

/// Where a hunk must sit, since it has no context there.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Anchors {
    start: bool,
    end: bool,
}

impl<'a> Text<'a> {
    pub fn new(content: &'a [u8], options: &'a Options, rules: Rules) -> Self {
        Self {
            lines: split_lines(content).into_iter().map(|line| (line.into(), false)).collect(),
            options,
            rules,
            drift: 0,
        }
    }

    pub fn into_bytes(self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.lines.iter().map(|(line, _)| line.len()).sum());
        self.lines.iter().for_each(|(line, _)| bytes.extend_from_slice(line));
        bytes
    }

    /// Tells whether the hunk fits. `number` counts the file's hunks from 1.
    pub fn apply(&mut self, hunk: &Hunk<'a>, number: usize, tally: &mut Tally, log: &mut Vec<String>) -> bool {
        let options = self.options;
        let lines = self.lines_of(hunk);
        let context = |lines: &mut dyn Iterator<Item = &Line<'_>>| lines.take_while(|line| line.sign == b' ').count();
        let [all_leading, all_trailing] = [context(&mut hunk.lines.iter()), context(&mut hunk.lines.iter().rev())];
        let all_trailing = all_trailing.min(hunk.lines.len() - all_leading);
        let mut anchors = Anchors {
            start: hunk.old.start == 0 || hunk.old.start == 1 && !options.allows_no_context,
            end: hunk.lines.last().is_some_and(|last| last.sign != b' ') && !options.allows_no_context,
        };
        let (mut leading, mut trailing) = (all_leading, all_trailing);
        loop {
            let kept = &lines[all_leading - leading..lines.len() - (all_trailing - trailing)];
            let (expected, old) =
                (hunk.new.offset() + (all_leading - leading), Vec::from_iter(kept.iter().filter(|it| it.sign != b'+')));
            if let Some((at, likeness)) = self.find(&old, expected, anchors) {
                if at != expected && options.verbosity == Verbosity::Verbose {
                    let offset = (at as i64 - expected as i64) * if options.is_reversed { -1 } else { 1 };
                    let plural = if offset == 1 { "" } else { "s" };
                    log.push(format!("Hunk #{number} succeeded at {} (offset {offset} line{plural}).", at + 1));
                }
                if kept.len() < lines.len() {
                    log.push(format!("Context reduced to ({leading}/{trailing}) to apply fragment at {}", at + 1));
                }
                self.splice(at, kept, likeness, tally, log);
                return true;
            }
            match options.least_context.filter(|&least| leading > least || trailing > least) {
                None => return false,
                Some(_) if anchors != Anchors::default() => anchors = Anchors::default(),
                Some(_) => {
                    (leading, trailing) =
                        (leading - usize::from(leading >= trailing), trailing - usize::from(trailing >= leading))
                }
            }
        }
    }

    /// Places a hunk by the rules of GNU patch, and tells how much fuzz that took. `None` if it does not fit.
    ///
    /// Fuzz is the number of context lines that are not compared at each end. Unlike Git, that program binds a hunk to
    /// an end of the file only if it has less context on that side than on the other.
    pub fn apply_with_fuzz(&mut self, hunk: &Hunk<'a>, tally: &mut Tally, log: &mut Vec<String>) -> Option<usize> {
        let lines: Cow<'_, [Line<'a>]> = self.lines_of(hunk);
        let leading: usize = lines.iter().take_while(|line| line.sign == b' ').count();
        let trailing: usize = lines[leading..].iter().rev().take_while(|line| line.sign == b' ').count();
        let context: usize = leading.max(trailing);
        for fuzz in 0..=self.options.fuzz.min(context) {
            let compared: usize = context - fuzz;
            let skipped: usize = leading.saturating_sub(compared);
            let kept: &[Line<'a>] = &lines[skipped..lines.len() - trailing.saturating_sub(compared)];
            let old: Vec<&Line<'a>> = kept.iter().filter(|line| line.sign != b'+').collect();
            let anchors = Anchors {
                start: leading < compared && hunk.old.start <= 1,
                end: trailing < compared || kept.iter().any(|line| !line.text.ends_with(b"\n")),
            };
            let stated: usize = hunk.old.offset().saturating_add(skipped);
            let Some((at, likeness)) = self.find(&old, stated.saturating_add_signed(self.drift), anchors) else {
                continue;
            };
            // What is added after a line that has no end would be joined to it.
            if at > 0 && !self.lines[at - 1].0.ends_with(b"\n") {
                continue;
            }
            let length_before: usize = self.lines.len();
            self.splice(at, kept, likeness, tally, log);
            self.drift = (at + self.lines.len()) as isize - stated.saturating_add(length_before) as isize;
            return Some(fuzz);
        }
        None
    }

    fn lines_of<'h>(&self, hunk: &'h Hunk<'a>) -> Cow<'h, [Line<'a>]> {
        let mut lines = Cow::from(&hunk.lines);
        if self.options.drops_additions {
            lines.to_mut().retain(|line| line.sign != b'+');
        }
        let last_old = lines.iter().rfind(|line| line.sign != b'+').and_then(|line| line.text.strip_suffix(b"\n"));
        if self.options.doubts_last_line_end
            && last_old.is_some_and(|old| self.lines.last().is_some_and(|(last, _)| **last == *old))
        {
            for absent in [b'+', b'-'] {
                let last = lines.to_mut().iter_mut().rfind(|line| line.sign != absent);
                last.into_iter().for_each(|line| line.text = line.text.strip_suffix(b"\n").unwrap_or(line.text));
            }
        }
        lines
    }

    /// The nearest place to `expected` that fits, later ones first.
    fn find(&self, old: &[&Line<'_>], expected: usize, anchors: Anchors) -> Option<(usize, Likeness)> {
        let total = self.lines.len();
        let loose = match (self.options.ignores_whitespace, self.options.whitespace) {
            (true, _) => Some(Likeness::Spacing),
            (_, Action::Fix) => Some(Likeness::Fixed),
            _ => None,
        };
        let start = if anchors.start {
            0
        } else if anchors.end {
            total.saturating_sub(old.len())
        } else {
            expected.min(total)
        };
        let reach = if anchors.start { 0 } else { start.max(total - start) };
        let places = (0..=reach).flat_map(|step| {
            [Some(start + step).filter(|&at| at <= total), start.checked_sub(step).filter(|_| step > 0)]
        });
        places.flatten().filter(|at| !anchors.end || at + old.len() >= total).find_map(|at| {
            [Some(Likeness::Exact), loose]
                .into_iter()
                .flatten()
                .find(|&likeness| self.fits(old, at, likeness))
                .map(|it| (at, it))
        })
    }

    fn fits(&self, old: &[&Line<'_>], at: usize, likeness: Likeness) -> bool {
        let here = &self.lines[at..self.lines.len().min(at + old.len())];
        let (within, beyond) = old.split_at(here.len());
        // Blank lines that an earlier fix took off the end may still be among the context.
        let may_overhang = || {
            let is_fixing = self.options.whitespace == Action::Fix && self.rules.blank_at_eof;
            is_fixing && beyond.iter().all(|line| is_blank(line.text)) && !within.iter().all(|line| is_blank(line.text))
        };
        let is_alike = |(line, (actual, is_claimed)): (&&Line<'_>, &(Cow<'_, [u8]>, bool))| {
            !is_claimed
                && match likeness {
                    Likeness::Exact => line.text == &**actual,
                    Likeness::Spacing => spacing_free(line.text).eq(spacing_free(actual)),
                    Likeness::Fixed => self.rules.fixed(line.text) == self.rules.fixed(actual),
                }
        };
        within.iter().zip(here).all(is_alike) && (beyond.is_empty() || likeness != Likeness::Exact && may_overhang())
    }

    fn splice(&mut self, at: usize, lines: &[Line<'a>], likeness: Likeness, tally: &mut Tally, log: &mut Vec<String>) {
        let (action, mut end, mut new) = (self.options.whitespace, at, Vec::with_capacity(lines.len()));
        for line in lines {
            let actual = self.lines.get(end).map(|(actual, _)| actual);
            end += usize::from(line.sign != b'+');
            new.extend(match (line.sign, likeness) {
                (b'-', _) => None,
                (b'+', _) if action == Action::Fix => {
                    let fixed: Cow<'a, [u8]> = self.rules.fixed_addition(line);
                    let is_changed: bool = fixed.lines().ne(line.text.lines()) || fixed.len() > line.text.len();
                    tally.fixed += usize::from(is_changed);
                    Some(fixed)
                }
                (b' ', Likeness::Spacing) => actual.cloned().or(Some(line.text.into())),
                (b' ', Likeness::Fixed) => Some(self.rules.fixed(line.text)),
                _ => Some(line.text.into()),
            });
        }
        let blank_end = lines.iter().rev().take_while(|line| line.sign != b'-' && is_blank(line.text));
        let added_blanks: Vec<&Line<'_>> = blank_end.filter(|line| line.sign == b'+').collect();
        // As in Git, a patch that is refused already is not looked at further.
        let is_checked = action != Action::Ignore && !(action.refuses() && tally.errors > 0);
        if let Some(first) =
            added_blanks.last().filter(|_| end >= self.lines.len() && self.rules.blank_at_eof && is_checked)
        {
            tally.note("new blank line at EOF", action, b"+", first.number, log);
            new.truncate(new.len() - if action == Action::Fix { added_blanks.len() } else { 0 });
        }
        let claims = !self.options.allows_overlap;
        self.lines.splice(at..end.min(self.lines.len()), new.into_iter().map(|line| (line, claims)));
    }

    /// For a hunk that does not fit: the line at fault, if only white space keeps it from fitting.
    pub fn explain(&self, hunk: &Hunk<'_>) -> Option<String> {
        let old: Vec<&Line<'_>> = hunk.lines.iter().filter(|line| line.sign != b'+').collect();
        let is_alike =
            |(line, (actual, _)): (&&Line<'_>, &(Cow<'_, [u8]>, bool))| squeezed(line.text).eq(squeezed(actual));
        let here = self.lines.windows(old.len().max(1)).find(|here| old.iter().zip(*here).all(is_alike))?;
        let (line, (actual, _)) = old.iter().zip(here).find(|(line, (actual, _))| line.text != &**actual)?;
        let cause = Damage::between(line.text, actual).describe();
        Some(format!(
            "line {} differs from the file only in white space (likely {cause}): '{}'",
            line.number,
            excerpt(trim_end(line.text))
        ))
    }
}

pub(super) fn is_blank(line: &[u8]) -> bool {
    trim_end(line).is_empty()
}

/// Without the line end, and with one space for each run of white space.
fn spacing_free(line: &[u8]) -> impl Iterator<Item = u8> {
    let content = &line[..line.iter().rposition(|byte| !b"\r\n".contains(byte)).map_or(0, |last| last + 1)];
    content.chunk_by(|a, b| is_space(*a) && is_space(*b)).map(|run| if is_space(run[0]) { b' ' } else { run[0] })
}
