//! Which lines of one text became which lines of another.

use std::ops::Range;

use foldhash::{HashMap, HashMapExt};
use gix_imara_diff::{Diff, IndentHeuristic, IndentLevel, NoSliderHeuristic, Token};

use super::patience;

/// A NUL this early makes a file binary.
const SNIFFED: usize = 8000;

pub fn is_binary(content: &[u8]) -> bool {
    memchr::memchr(0, &content[..content.len().min(SNIFFED)]).is_some()
}

/// Each line with its line end, if it has one.
pub fn split_lines(text: &[u8]) -> Vec<&[u8]> {
    let (mut lines, mut start) = (Vec::with_capacity(text.len() / 32 + 1), 0);
    for end in memchr::memchr_iter(b'\n', text) {
        lines.push(&text[start..=end]);
        start = end + 1;
    }
    lines.extend((start < text.len()).then(|| &text[start..]));
    lines
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    #[default]
    Myers,
    Minimal,
    Patience,
    Histogram,
}

impl Algorithm {
    pub fn named(name: &[u8]) -> Option<Self> {
        Some(match &name.to_ascii_lowercase()[..] {
            b"myers" | b"default" => Self::Myers,
            b"minimal" => Self::Minimal,
            b"patience" => Self::Patience,
            b"histogram" => Self::Histogram,
            _ => return None,
        })
    }
}

/// Old lines that new ones replace. Either range may be empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edit {
    pub old: Range<usize>,
    pub new: Range<usize>,
}

pub struct LineDiff<'a> {
    pub old: Vec<&'a [u8]>,
    pub new: Vec<&'a [u8]>,
    pub edits: Vec<Edit>,
}

impl<'a> LineDiff<'a> {
    /// `minds_indentation` moves an edit that could sit in several places to where it reads best.
    pub fn new(old: &'a [u8], new: &'a [u8], algorithm: Algorithm, minds_indentation: bool) -> Self {
        let (old, new) = (split_lines(old), split_lines(new));
        Self { edits: edits_between(&old, &new, algorithm, minds_indentation), old, new }
    }

    pub fn added(&self) -> usize {
        self.edits.iter().map(|edit| edit.new.len()).sum()
    }

    pub fn removed(&self) -> usize {
        self.edits.iter().map(|edit| edit.old.len()).sum()
    }
}

pub(crate) fn edits_between(old: &[&[u8]], new: &[&[u8]], algorithm: Algorithm, minds_indentation: bool) -> Vec<Edit> {
    if old.is_empty() || new.is_empty() {
        return Vec::from_iter((old.len() + new.len() > 0).then_some(Edit { old: 0..old.len(), new: 0..new.len() }));
    }
    let (before, after, lines) = number_lines(old, new);
    let (mut diff, count) = (Diff::default(), lines.len() as u32);
    match algorithm {
        Algorithm::Myers => diff.compute_with(gix_imara_diff::Algorithm::Myers, &before, &after, count),
        Algorithm::Minimal => diff.compute_with(gix_imara_diff::Algorithm::MyersMinimal, &before, &after, count),
        Algorithm::Histogram => diff.compute_with(gix_imara_diff::Algorithm::Histogram, &before, &after, count),
        Algorithm::Patience => diff = patience::diff(&before, &after),
    }
    if minds_indentation {
        let indent = |token: Token| IndentLevel::for_ascii_line(lines[token.0 as usize].iter().copied(), 8);
        diff.postprocess_with(&before, &after, IndentHeuristic::new(indent));
    } else {
        diff.postprocess_with(&before, &after, NoSliderHeuristic);
    }
    let widen = |range: Range<u32>| range.start as usize..range.end as usize;
    diff.hunks().map(|hunk| Edit { old: widen(hunk.before), new: widen(hunk.after) }).collect()
}

/// Gives equal lines one number, and lists the line of each number.
fn number_lines<'a>(old: &[&'a [u8]], new: &[&'a [u8]]) -> (Vec<Token>, Vec<Token>, Vec<&'a [u8]>) {
    let (mut numbers, mut lines) = (HashMap::with_capacity(old.len()), Vec::with_capacity(old.len()));
    let mut number = |line: &&'a [u8]| {
        *numbers.entry(*line).or_insert_with(|| {
            lines.push(*line);
            Token(lines.len() as u32 - 1)
        })
    };
    let before: Vec<Token> = old.iter().map(&mut number).collect();
    // Most of the new text is the old one's head and tail, which need no second look-up.
    let head = old.iter().zip(new).take_while(|(old, new)| old == new).count();
    let tail = old[head..].iter().rev().zip(new[head..].iter().rev()).take_while(|(old, new)| old == new).count();
    let mut after = Vec::with_capacity(new.len());
    after.extend_from_slice(&before[..head]);
    after.extend(new[head..new.len() - tail].iter().map(number));
    after.extend_from_slice(&before[before.len() - tail..]);
    (before, after, lines)
}
