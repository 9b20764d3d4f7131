//! Trying guesses, likeliest first, until one has the wanted id or the budget is spent.

use std::hash::BuildHasher;

use bstr::ByteSlice;
use foldhash::HashSet;
use foldhash::fast::FixedState;
use git_ferry_core::HashKind;

use super::align::{Alignment, Role};
use super::damage::Damage;
use super::guess::{Clues, Theory};

/// One in 2^15 of what seven digits tell apart: the chance that a wrong guess passes.
const MOST_GUESSES: usize = 8192;
const MOST_BYTES: usize = 512 << 20;
/// Without signs of damage the patch was probably edited on purpose, and should not be kept waiting.
const MOST_BYTES_ON_SUSPICION: usize = 48 << 20;
/// Making a line costs about as much as hashing this many bytes.
const LINE_COST: usize = 256;
/// Only this many alignments are tried under every theory.
const FULLY_TRIED: usize = 3;

pub struct Search<'a> {
    hash: HashKind,
    wanted: &'a [u8],
    tried: HashSet<u64>,
    bytes_left: usize,
}

/// A file's content, and what was wrong with its patch.
type Found = (Vec<u8>, Damage);

/// An added line, by its number among them, and another text for it.
type Variant = (usize, Vec<u8>);

impl<'a> Search<'a> {
    pub fn new(hash: HashKind, wanted: &'a [u8], is_evident: bool) -> Self {
        Self {
            hash,
            wanted,
            tried: HashSet::default(),
            bytes_left: if is_evident { MOST_BYTES } else { MOST_BYTES_ON_SUSPICION },
        }
    }

    fn is_spent(&self) -> bool {
        self.bytes_left == 0 || self.tried.len() >= MOST_GUESSES
    }

    pub fn run(&mut self, alignments: &[Alignment<'_>]) -> Option<Found> {
        for theories in [6, usize::MAX] {
            for alignment in alignments.iter().take(if theories == usize::MAX { FULLY_TRIED } else { usize::MAX }) {
                let clues = Clues::new(alignment);
                for theory in clues.theories().iter().take(theories) {
                    let lines = self.lines(alignment, &clues, theory)?;
                    if let Some(found) = self.check(alignment, &lines) {
                        return Some(found);
                    }
                }
            }
        }
        self.vary(alignments.first()?)
    }

    /// The added lines under a theory. `None` once the budget is spent.
    fn lines(&mut self, alignment: &Alignment<'_>, clues: &Clues<'_>, theory: &Theory) -> Option<Vec<Vec<u8>>> {
        self.bytes_left = self.bytes_left.saturating_sub(alignment.steps.len() * LINE_COST);
        let added = alignment.steps.iter().enumerate().filter(|(_, step)| step.role == Role::Added);
        (!self.is_spent()).then(|| added.map(|(position, _)| clues.line(position, theory)).collect())
    }

    fn check(&mut self, alignment: &Alignment<'_>, added: &[Vec<u8>]) -> Option<Found> {
        if self.is_spent() || !self.tried.insert(FixedState::default().hash_one(added)) {
            return None;
        }
        let (mut content, mut copied, mut lines) = (Vec::new(), 0, added.iter());
        for step in alignment.steps.iter().filter(|step| step.role != Role::Kept) {
            alignment.old[copied..step.old].iter().for_each(|line| content.extend_from_slice(line));
            copied = step.old + usize::from(step.role == Role::Removed);
            content.extend(lines.by_ref().take(usize::from(step.role == Role::Added)).flatten());
        }
        alignment.old[copied..].iter().for_each(|line| content.extend_from_slice(line));
        self.bytes_left = self.bytes_left.saturating_sub(content.len());
        super::has_id(self.hash, &content, self.wanted).then(|| (content, damage_shown(alignment, added)))
    }

    /// Where no theory holds for every line: the best one, with a few lines different.
    fn vary(&mut self, alignment: &Alignment<'_>) -> Option<Found> {
        let clues = Clues::new(alignment);
        let theories = clues.theories();
        let mut lines = self.lines(alignment, &clues, &theories[0])?;
        let padded = |number: usize, padding: &str| {
            let content = lines[number].lines().next().unwrap_or_default();
            (number, [content, padding.as_bytes(), &lines[number][content.len()..]].concat())
        };
        let [spaced, others @ ..] = [" ", "  ", "\t", "    ", "   "]
            .map(|it| (0..lines.len()).map(|line| padded(line, it)).collect::<Vec<_>>());
        let (mut differing, mut seen) = (Vec::new(), HashSet::default());
        // Half of what is left stays for the guesses themselves.
        let affordable = self.bytes_left / 2 / (alignment.steps.len() * LINE_COST).max(1);
        for theory in theories.iter().take(affordable) {
            let variants = self.lines(alignment, &clues, theory)?.into_iter().enumerate();
            differing.extend(variants.filter(|variant| variant.1 != lines[variant.0] && seen.insert(variant.clone())));
        }
        let all = [&spaced[..], &differing, &others.concat()].concat();
        let rounds = [
            (&all, 1),
            (&spaced, 2),
            (&differing, 2),
            (&spaced, 3),
            (&all, 2),
            (&differing, 3),
            (&spaced, 4),
            (&all, 3),
        ];
        rounds.into_iter().find_map(|(variants, count)| {
            let until = self.tried.len().midpoint(MOST_GUESSES);
            self.combine(alignment, &mut lines, variants, count, until)
        })
    }

    /// Tries each choice of `count` variants, until `until` guesses have been made in all.
    fn combine(
        &mut self,
        alignment: &Alignment<'_>,
        lines: &mut [Vec<u8>],
        variants: &[Variant],
        count: usize,
        until: usize,
    ) -> Option<Found> {
        if count == 0 {
            self.bytes_left = self.bytes_left.saturating_sub(lines.len() * 16);
            return self.check(alignment, lines);
        }
        for (position, (number, text)) in variants.iter().enumerate() {
            if self.is_spent() || self.tried.len() >= until {
                break;
            }
            let usual = std::mem::replace(&mut lines[*number], text.clone());
            let found = self.combine(alignment, lines, &variants[position + 1..], count - 1, until);
            lines[*number] = usual;
            if found.is_some() {
                return found;
            }
        }
        None
    }
}

fn damage_shown(alignment: &Alignment<'_>, added: &[Vec<u8>]) -> Damage {
    let mut lines = added.iter();
    let in_step = |step: &super::align::Step<'_>| match (step.role == Role::Added).then(|| lines.next()).flatten() {
        Some(real) if step.pieces.len() == 1 => Damage::between(step.start(), real),
        _ => alignment.damage_in(step),
    };
    alignment.steps.iter().map(in_step).fold(Damage::default(), Damage::with)
}
