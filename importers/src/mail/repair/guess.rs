//! What an added line was, under one theory of what happened to it.

use bstr::ByteSlice;
use foldhash::HashMap;
use git_ferry_core::mail::trim_end;

use super::align::{Alignment, Role, Step};
use super::damage::{has_no_break_space, squeezed, with_plain_spaces};

/// What a wrap took the place of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Joint {
    SpaceIfNone,
    Nothing,
    Space,
}

/// Which runs of spaces were tabs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Reach {
    Indent,
    Runs,
    SingleSpacesToo,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Spacing {
    Same,
    /// Each tab became spaces: `width` of them, or up to the next stop if the line started at this `column`.
    Tabs {
        width: usize,
        column: Option<usize>,
        reach: Reach,
    },
    /// Each `width` spaces of the indent became a tab.
    Spaces {
        width: usize,
    },
    /// Its indent changed as those of the old lines did.
    Learned,
    /// The file has the same line elsewhere, or else a line that it replaces had its indent.
    Borrowed,
    LikePrevious,
    LikeNext,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Ending {
    AsSeen,
    LikeNeighbour,
    Lf,
    CrLf,
}

#[derive(Clone, Copy, Debug)]
pub struct Theory {
    joint: Joint,
    keeps_no_break_spaces: bool,
    spacing: Spacing,
    ending: Ending,
    /// A blank line had its neighbour's indent, and any other line the trailing white space of the one it replaces.
    restores_trailing: bool,
}

/// What the old lines teach about the new.
pub struct Clues<'a> {
    alignment: &'a Alignment<'a>,
    /// From an indent as seen to the real one.
    indents: HashMap<Vec<u8>, &'a [u8]>,
    by_words: HashMap<Vec<u8>, &'a [u8]>,
    /// For each step, the removed line that it seems to replace.
    replaced: Vec<Option<&'a [u8]>>,
}

fn indent_of(line: &[u8]) -> &[u8] {
    &line[..line.iter().take_while(|byte| b" \t".contains(byte)).count()]
}

fn content_of(line: &[u8]) -> &[u8] {
    line.lines().next().unwrap_or_default()
}

impl<'a> Clues<'a> {
    pub fn new(alignment: &'a Alignment<'a>) -> Self {
        let Alignment { old, steps } = alignment;
        let known = steps.iter().filter(|step| step.role != Role::Added && !trim_end(old[step.old]).is_empty());
        let indents = known
            .map(|step| (indent_of(&with_plain_spaces(step.start())).to_vec(), indent_of(old[step.old])))
            .collect();
        let mut replaced = Vec::with_capacity(steps.len());
        for run in steps.chunk_by(|one, next| one.role != Role::Kept && next.role != Role::Kept) {
            let removed: Vec<&[u8]> =
                run.iter().filter(|step| step.role == Role::Removed).map(|step| old[step.old]).collect();
            let mut partners = removed.iter().chain(removed.last().into_iter().cycle());
            replaced
                .extend(run.iter().map(|step| (step.role == Role::Added).then(|| partners.next().copied()).flatten()));
        }
        Self {
            alignment,
            indents,
            by_words: old.iter().map(|line| (squeezed(line).collect(), *line)).collect(),
            replaced,
        }
    }

    /// Those that could matter here, likeliest first.
    pub fn theories(&self) -> Vec<Theory> {
        let pieces = || self.alignment.steps.iter().filter(|step| step.role == Role::Added).map(|step| step.pieces);
        let joints =
            &[Joint::SpaceIfNone, Joint::Nothing, Joint::Space][..if pieces().any(|it| it.len() > 1) { 3 } else { 1 }];
        let keeping = &[false, true][..1 + usize::from(pieces().flatten().any(|piece| has_no_break_space(piece)))];
        let mut spacings = vec![Spacing::Same, Spacing::Learned];
        for reach in [Reach::Indent, Reach::Runs, Reach::SingleSpacesToo] {
            let widths =
                [8, 4, 2, 3, 1].into_iter().flat_map(|width| [None, Some(1), Some(0)].map(|column| (width, column)));
            spacings.extend(widths.map(|(width, column)| Spacing::Tabs { width, column, reach }));
        }
        spacings.extend([Spacing::Borrowed, Spacing::LikePrevious, Spacing::LikeNext]);
        spacings.extend([8, 4, 2].map(|width| Spacing::Spaces { width }));
        spacings.sort_by_cached_key(|&spacing| std::cmp::Reverse(self.merit(spacing)));
        let mut theories = Vec::new();
        for (restores_trailing, ending) in [false, true]
            .into_iter()
            .flat_map(|it| [Ending::LikeNeighbour, Ending::AsSeen, Ending::CrLf, Ending::Lf].map(|ending| (it, ending)))
        {
            for (&spacing, &joint) in
                spacings.iter().flat_map(|spacing| joints.iter().map(move |joint| (spacing, joint)))
            {
                let theory = |&keeps_no_break_spaces: &bool| Theory {
                    joint,
                    keeps_no_break_spaces,
                    spacing,
                    ending,
                    restores_trailing,
                };
                theories.extend(keeping.iter().map(theory));
            }
        }
        theories
    }

    /// How many old lines it gets right. Those that copy from old lines are not in the running.
    fn merit(&self, spacing: Spacing) -> usize {
        let theory = &Theory {
            joint: Joint::SpaceIfNone,
            keeps_no_break_spaces: false,
            spacing,
            ending: Ending::Lf,
            restores_trailing: false,
        };
        let Alignment { old, steps } = self.alignment;
        let is_fair = matches!(spacing, Spacing::Same | Spacing::Tabs { .. } | Spacing::Spaces { .. });
        let known = steps.iter().enumerate().filter(|(_, step)| is_fair && step.role != Role::Added).take(64);
        known.filter(|(position, step)| trim_end(&self.line(*position, theory)) == trim_end(old[step.old])).count()
    }

    /// The line of the step at `position`, with its line end.
    pub fn line(&self, position: usize, theory: &Theory) -> Vec<u8> {
        let (step, old) = (&self.alignment.steps[position], self.alignment.old);
        let mut text = joined(step, theory.joint);
        if !theory.keeps_no_break_spaces {
            text = with_plain_spaces(&text);
        }
        let has_text = |line: &&&[u8]| !trim_end(line).is_empty();
        let (previous, next) =
            (old[..step.old].iter().rev().take(9).find(has_text), old[step.old..].iter().take(9).find(has_text));
        let (replaced, is_blank) = (self.replaced[position], trim_end(&text).is_empty());
        let indented = |indent: Option<&[u8]>, text: Vec<u8>| match indent.filter(|_| !is_blank) {
            Some(indent) => [indent, &text[indent_of(&text).len()..]].concat(),
            None => text,
        };
        text = match theory.spacing {
            Spacing::Same => text,
            Spacing::Tabs { width, column, reach } => with_tabs(&text, width, column, reach),
            Spacing::Spaces { width } => indented(Some(&indent_of(&text).replace("\t", " ".repeat(width))), text),
            Spacing::Learned => indented(self.indents.get(indent_of(&text)).copied(), text),
            Spacing::Borrowed => match self.by_words.get(&squeezed(&text).collect::<Vec<u8>>()).filter(|_| !is_blank) {
                Some(same) => content_of(same).to_vec(),
                None => indented(replaced.or(previous.copied()).map(indent_of), text),
            },
            Spacing::LikePrevious => indented(previous.map(|line| indent_of(line)), text),
            Spacing::LikeNext => indented(next.map(|line| indent_of(line)), text),
        };
        if theory.restores_trailing && trim_end(&text).len() == text.len() {
            let trailing = replaced.map(|line| &content_of(line)[trim_end(line).len()..]);
            text.extend(
                if is_blank { previous.or(next).map(|line| indent_of(line)) } else { trailing }.unwrap_or_default(),
            );
        }
        let has_cr = match theory.ending {
            Ending::AsSeen => step.pieces.last().copied(),
            Ending::LikeNeighbour => replaced.or(previous.or(next).copied()).or(step.pieces.last().copied()),
            Ending::Lf => None,
            Ending::CrLf => Some(&b"\r\n"[..]),
        };
        let has_cr =
            has_cr.is_some_and(|line| line.ends_with(b"\r\n")) && (!step.lacks_end || theory.ending == Ending::AsSeen);
        text.extend(has_cr.then_some(b'\r').into_iter().chain((!step.lacks_end).then_some(b'\n')));
        text
    }
}

/// Without its sign and its line end.
fn joined(step: &Step<'_>, joint: Joint) -> Vec<u8> {
    let mut text = content_of(step.start()).to_vec();
    for piece in step.pieces.iter().skip(1).map(|piece| content_of(piece)) {
        let has_space = text.ends_with(b" ") || piece.starts_with(b" ");
        text.extend((joint == Joint::Space || joint == Joint::SpaceIfNone && !has_space).then_some(b' '));
        text.extend_from_slice(piece);
    }
    text
}

fn with_tabs(text: &[u8], width: usize, start: Option<usize>, reach: Reach) -> Vec<u8> {
    let (mut out, mut column) = (Vec::with_capacity(text.len()), start.unwrap_or(0));
    for run in text.chunk_by(|one, next| (*one == b' ') == (*next == b' ')) {
        let is_reached = out.is_empty() || reach == Reach::SingleSpacesToo || reach == Reach::Runs && run.len() > 1;
        let (from, to) = (if start.is_some() { column % width } else { 0 }, run.len());
        let tabs = if run[0] == b' ' && is_reached { (from + to) / width } else { 0 };
        out.extend(std::iter::repeat_n(b'\t', tabs));
        out.extend_from_slice(if tabs > 0 { &run[..(from + to) % width] } else { run });
        column += run.chars().count();
    }
    out
}
