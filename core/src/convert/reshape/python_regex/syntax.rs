//! A parsed pattern. Flags are gone from it: each node says by itself what it matches.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

pub(super) struct Syntax {
    pub root: Node,
    pub groups: Groups,
    pub has_posix_class: bool,
}

#[derive(Default)]
pub(super) struct Groups {
    /// Those of group 1 and on. `None` while a group is still open.
    pub widths: Vec<Option<Width>>,
    pub numbers: BTreeMap<Vec<u8>, usize>,
}

pub(super) enum Node {
    Byte(ByteSet),
    Anchor(Anchor),
    Sequence(Vec<Node>),
    Alternatives(Vec<Node>),
    Capture(Box<Node>),
    Atomic(Box<Node>),
    Repeat(Box<Node>, Repeat),
    LookAround(Box<Node>, Look),
    BackReference { group: usize, ignores_case: bool },
    Conditional { group: usize, yes: Box<Node>, no: Box<Node> },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Anchor {
    TextStart,
    TextEnd,
    /// A plain `$`: the end, or just before a newline that is the last byte.
    LastLineEnd,
    LineStart,
    LineEnd,
    WordBoundary,
    NoWordBoundary,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Look {
    Ahead,
    NotAhead,
    Behind,
    NotBehind,
}

#[derive(Clone, Copy)]
pub(super) struct Repeat {
    pub min: usize,
    pub max: Option<usize>,
    pub greed: Greed,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Greed {
    Greedy,
    Lazy,
    Possessive,
}

/// How many bytes a node can match. `usize::MAX` stands for any number.
#[derive(Clone, Copy)]
pub(super) struct Width {
    pub min: usize,
    pub max: usize,
}

impl Width {
    const ZERO: Self = Self { min: 0, max: 0 };
    const ANY: Self = Self { min: 0, max: usize::MAX };

    fn then(self, next: Self) -> Self {
        Self { min: self.min.saturating_add(next.min), max: self.max.saturating_add(next.max) }
    }

    fn or(self, other: Self) -> Self {
        Self { min: self.min.min(other.min), max: self.max.max(other.max) }
    }
}

impl Node {
    /// Whether it may try to match nothing before it tries to match something. It errs towards yes.
    pub fn may_prefer_nothing(&self, groups: &Groups) -> bool {
        let can_be_empty = |node: &Self| node.width(groups).min == 0;
        let any_prefers = |nodes: &[Self]| nodes.iter().any(|node| node.may_prefer_nothing(groups));
        can_be_empty(self)
            && match self {
                Self::Sequence(nodes) => any_prefers(nodes),
                Self::Alternatives(nodes) => nodes.iter().rev().skip(1).any(can_be_empty) || any_prefers(nodes),
                Self::Capture(body) => body.may_prefer_nothing(groups),
                Self::Repeat(body, repeat) => repeat.greed == Greed::Lazy || body.may_prefer_nothing(groups),
                Self::Conditional { .. } => true,
                _ => false,
            }
    }

    pub fn width(&self, groups: &Groups) -> Width {
        match self {
            Self::Byte(_) => Width { min: 1, max: 1 },
            Self::Anchor(_) | Self::LookAround(..) => Width::ZERO,
            Self::Sequence(nodes) => nodes.iter().map(|node| node.width(groups)).fold(Width::ZERO, Width::then),
            Self::Alternatives(nodes) => {
                nodes.iter().map(|node| node.width(groups)).reduce(Width::or).unwrap_or(Width::ZERO)
            }
            Self::Capture(body) | Self::Atomic(body) => body.width(groups),
            Self::Repeat(body, repeat) => {
                let once = body.width(groups);
                let most_times = repeat.max.unwrap_or(usize::MAX);
                Width { min: once.min.saturating_mul(repeat.min), max: once.max.saturating_mul(most_times) }
            }
            Self::BackReference { group, .. } => groups.widths[group - 1].unwrap_or(Width::ANY),
            Self::Conditional { yes, no, .. } => yes.width(groups).or(no.width(groups)),
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct ByteSet([u64; 4]);

impl ByteSet {
    pub const ALL: Self = Self([u64::MAX; 4]);

    pub fn of(bytes: impl IntoIterator<Item = u8>) -> Self {
        let mut set = Self::default();
        for byte in bytes {
            set.0[usize::from(byte / 64)] |= 1 << (byte % 64);
        }
        set
    }

    pub fn all_but_newline() -> Self {
        Self::of([b'\n']).negated()
    }

    pub fn contains(self, byte: u8) -> bool {
        self.0[usize::from(byte / 64)] & (1 << (byte % 64)) != 0
    }

    pub fn union(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }

    pub fn negated(self) -> Self {
        Self(self.0.map(|word| !word))
    }

    /// With the other case of each ASCII letter.
    pub fn in_both_cases(self) -> Self {
        let letters = (b'A'..=b'z').filter(|&byte| byte.is_ascii_alphabetic() && self.contains(byte));
        self.union(Self::of(letters.flat_map(|letter| [letter.to_ascii_lowercase(), letter.to_ascii_uppercase()])))
    }

    pub fn ranges(self) -> Vec<RangeInclusive<u8>> {
        let mut ranges: Vec<RangeInclusive<u8>> = Vec::new();
        for byte in (0..=u8::MAX).filter(|&byte| self.contains(byte)) {
            match ranges.last_mut() {
                Some(last) if *last.end() + 1 == byte => *last = *last.start()..=byte,
                _ => ranges.push(byte..=byte),
            }
        }
        ranges
    }
}

/// The byte that `\n` and its like stand for, in patterns and in replacements.
pub(super) fn control_escape(letter: u8) -> Option<u8> {
    match letter {
        b'a' => Some(0x07),
        b'b' => Some(0x08),
        b'f' => Some(0x0c),
        b'n' => Some(b'\n'),
        b'r' => Some(b'\r'),
        b't' => Some(b'\t'),
        b'v' => Some(0x0b),
        _ => None,
    }
}
