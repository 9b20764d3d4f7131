//! Reading damaged hunks beside the file that they were made from.
//!
//! A line of the mail may be a line of the patch, or the rest of a wrapped one. A search tries the plainest reading
//! first, and keeps those in which every old line is recognised and every count comes out.

use foldhash::HashSet;
use git_ferry_core::mail::trim_end;

use super::damage::{Damage, has_no_break_space, squeezed, with_plain_spaces};
use crate::mail::patch::Span;

const MOST_ALIGNMENTS: usize = 48;
const MOST_MOVES: usize = 2_000_000;
/// No client wraps a line that has this many columns or fewer.
const NARROWEST_WRAP: usize = 30;
/// The heading on an `@@` line has at most 80 bytes, so it wraps into no more lines than this.
const MOST_HEADING_LINES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Kept,
    Removed,
    Added,
}

/// A line of the patch.
#[derive(Clone, Copy, Debug)]
pub struct Step<'a> {
    pub role: Role,
    /// The position of the old line that it is, or that it goes before.
    pub old: usize,
    /// The position of its first line in the mail.
    pub at: usize,
    /// The lines that it takes up there.
    pub pieces: &'a [&'a [u8]],
    pub lacks_end: bool,
}

pub struct Alignment<'a> {
    pub old: &'a [&'a [u8]],
    pub steps: Vec<Step<'a>>,
}

impl Step<'_> {
    /// Its first piece without the sign, if that is still there.
    pub fn start(&self) -> &[u8] {
        let first = self.pieces.first().copied().unwrap_or_default();
        let signs: [&[u8]; 3] = if self.role == Role::Kept { [b" ", b"\xc2\xa0", b"\xa0"] } else { [&first[..1]; 3] };
        signs.iter().find_map(|sign| first.strip_prefix(*sign)).unwrap_or(first)
    }
}

impl Alignment<'_> {
    /// What shows in a step without guessing.
    pub fn damage_in(&self, step: &Step<'_>) -> Damage {
        let first = step.pieces.first().copied().unwrap_or_default();
        match step.role {
            _ if step.pieces.len() > 1 => Damage::WRAPPED,
            Role::Added if has_no_break_space(first) => Damage::NO_BREAK_SPACES,
            Role::Added => Damage::default(),
            Role::Kept if !first.starts_with(b" ") && has_no_break_space(first) => Damage::NO_BREAK_SPACES,
            Role::Kept if !first.starts_with(b" ") && trim_end(first).is_empty() => Damage::TRAILING,
            Role::Kept if !first.starts_with(b" ") => Damage::SPACING,
            _ => Damage::between(step.start(), self.old[step.old]),
        }
    }

    /// With the position of its line in the mail.
    pub fn first_damage(&self) -> Option<(usize, Damage)> {
        self.steps.iter().map(|step| (step.at, self.damage_in(step))).find(|(_, damage)| *damage != Damage::default())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Place {
    at: usize,
    old: usize,
    /// What the current hunk still lacks.
    old_left: usize,
    new_left: usize,
}

struct Frame<'a> {
    place: Place,
    /// What led here.
    step: Option<Step<'a>>,
    /// Likeliest last.
    untried: Vec<(Place, Option<Step<'a>>)>,
    has_led_to_end: bool,
}

/// Yields the alignments, plainest first.
pub struct Aligner<'a> {
    old: &'a [&'a [u8]],
    mail: &'a [&'a [u8]],
    last_header: usize,
    /// The width at which lines seem to have been wrapped.
    width: usize,
    path: Vec<Frame<'a>>,
    dead_ends: HashSet<Place>,
    moves_left: usize,
    found: usize,
    farthest: usize,
}

fn header_in(line: &[u8]) -> Option<[Span; 2]> {
    line.starts_with(b"@@").then(|| Span::of_header(&with_plain_spaces(line)))?
}

fn is_blank(line: &[u8]) -> bool {
    squeezed(line).next().is_none()
}

impl<'a> Aligner<'a> {
    pub fn new(old: &'a [&'a [u8]], mail: &'a [&'a [u8]]) -> Self {
        let breakable = mail
            .iter()
            .map(|line| trim_end(line))
            .filter(|line| line.get(2..).is_some_and(|it| it.trim_ascii_start().contains(&b' ')));
        let mut aligner = Self {
            old,
            mail,
            last_header: mail.iter().rposition(|line| header_in(line).is_some()).unwrap_or(0),
            width: breakable.map(<[u8]>::len).max().unwrap_or(0).clamp(NARROWEST_WRAP, 80),
            path: Vec::new(),
            dead_ends: HashSet::default(),
            moves_left: MOST_MOVES,
            found: 0,
            farthest: 0,
        };
        aligner.enter(Place { at: 0, old: 0, old_left: 0, new_left: 0 }, None);
        aligner
    }

    /// The first line of the mail that no reading got past.
    pub fn farthest(&self) -> usize {
        self.farthest
    }

    fn enter(&mut self, place: Place, step: Option<Step<'a>>) {
        let mut untried =
            if (place.old_left, place.new_left) == (0, 0) { self.openings(place) } else { self.moves(place) };
        untried.reverse();
        self.farthest = self.farthest.max(place.at);
        self.path.push(Frame { place, step, untried, has_led_to_end: false });
    }

    /// Into the next hunk, past what is left of its heading.
    fn openings(&self, place: Place) -> Vec<(Place, Option<Step<'a>>)> {
        let at = place.at + self.mail[place.at..].iter().take_while(|line| is_blank(line)).count();
        let Some([old, new]) = self.mail.get(at).and_then(|line| header_in(line)) else { return Vec::new() };
        let fits = old.offset() >= place.old && old.offset() + old.count <= self.old.len();
        let starts = (at + 1..=self.mail.len().min(at + 1 + MOST_HEADING_LINES))
            .filter(|&start| fits && (start == at + 1 || old.offset() > 0));
        starts.map(|at| (Place { at, old: old.offset(), old_left: old.count, new_left: new.count }, None)).collect()
    }

    fn moves(&self, place: Place) -> Vec<(Place, Option<Step<'a>>)> {
        let (rest, mut moves) = (&self.mail[place.at..], Vec::new());
        let line = rest.first().copied().unwrap_or_default();
        let mut offer = |role: Role, length: usize| {
            let lacks_end = length > 0
                && rest.get(length).is_some_and(|next| {
                    next.starts_with(b"\\") && squeezed(next).eq(squeezed(b"\\ No newline at end of file"))
                });
            let (takes_old, takes_new) = (usize::from(role != Role::Added), usize::from(role != Role::Removed));
            if let Some((old_left, new_left)) =
                place.old_left.checked_sub(takes_old).zip(place.new_left.checked_sub(takes_new))
            {
                let next = Place {
                    at: place.at + length + usize::from(lacks_end),
                    old: place.old + takes_old,
                    old_left,
                    new_left,
                };
                moves.push((
                    next,
                    Some(Step { role, old: place.old, at: place.at, pieces: &rest[..length], lacks_end }),
                ));
            }
        };
        if line.starts_with(b"+") {
            (1..=1 + self.continuations(rest)).for_each(|length| offer(Role::Added, length));
        }
        let old = self.old.get(place.old).filter(|_| place.old_left > 0);
        if let Some(old) = old {
            spelled_out(rest, &[b"-", *old].concat()).into_iter().for_each(|length| offer(Role::Removed, length));
            spelled_out(rest, old)
                .or(is_blank(old).then_some(0))
                .into_iter()
                .for_each(|length| offer(Role::Kept, length));
        }
        if !rest.is_empty() && is_blank(line) && !old.is_some_and(|old| is_blank(old)) {
            moves.push((Place { at: place.at + 1, ..place }, None));
        }
        moves
    }

    /// How many of the lines after the first could be the rest of it.
    fn continuations(&self, lines: &[&[u8]]) -> usize {
        let goes_on = |pair: &&[&[u8]]| {
            let (line, word) =
                (trim_end(pair[0]), pair[1].trim_ascii().split(|&byte| byte == b' ').next().unwrap_or_default());
            let columns = line.iter().map(|&byte| if byte == b'\t' { 8 } else { 1 }).sum::<usize>() + 1 + word.len();
            let has_sign = matches!(pair[1], [b'+' | b'-' | b' ', ..]);
            !word.is_empty() && header_in(pair[1]).is_none() && (!has_sign || columns + 4 > self.width)
        };
        lines.windows(2).take(256).take_while(goes_on).count()
    }
}

/// How many of `lines` make up `wanted`, if white space is ignored.
fn spelled_out(lines: &[&[u8]], wanted: &[u8]) -> Option<usize> {
    let mut wanted = squeezed(wanted).peekable();
    for (count, line) in (1..).zip(lines) {
        if !squeezed(line).all(|byte| wanted.next() == Some(byte)) {
            return None;
        }
        if wanted.peek().is_none() {
            return Some(count);
        }
    }
    None
}

impl<'a> Iterator for Aligner<'a> {
    type Item = Alignment<'a>;

    fn next(&mut self) -> Option<Alignment<'a>> {
        while self.found < MOST_ALIGNMENTS {
            self.moves_left = self.moves_left.checked_sub(1)?;
            let Some((place, step)) = self.path.last_mut()?.untried.pop() else {
                let done = self.path.pop()?;
                match self.path.last_mut() {
                    Some(parent) if done.has_led_to_end => parent.has_led_to_end = true,
                    _ => drop(self.dead_ends.insert(done.place)),
                }
                continue;
            };
            if (place.old_left, place.new_left) == (0, 0) && place.at > self.last_header {
                (self.found, self.path.last_mut()?.has_led_to_end) = (self.found + 1, true);
                return Some(Alignment {
                    old: self.old,
                    steps: self.path.iter().filter_map(|frame| frame.step).chain(step).collect(),
                });
            }
            if !self.dead_ends.contains(&place) {
                self.enter(place, step);
            }
        }
        None
    }
}
