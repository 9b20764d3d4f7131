//! The kinds of damage, and text with the damage taken out.

use bstr::ByteSlice;
use git_ferry_core::mail::{is_space, trim_end};

const NO_BREAK_SPACE: &str = "\u{a0}";

/// A set of kinds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Damage(u8);

impl Damage {
    pub const WRAPPED: Self = Self(1);
    pub const NO_BREAK_SPACES: Self = Self(2);
    const LINE_ENDS: Self = Self(4);
    const TABS: Self = Self(8);
    pub const TRAILING: Self = Self(16);
    pub const SPACING: Self = Self(32);
    const NAMES: [&str; 6] = [
        "wrapped lines",
        "no-break spaces",
        "changed line ends",
        "tabs turned into spaces",
        "trailing white space removed",
        "changed white space",
    ];

    /// What turned the `real` line into the one that is `seen`.
    pub fn between(seen: &[u8], real: &[u8]) -> Self {
        let [seen, real] = [seen, real].map(|line| line.strip_suffix(b"\n").unwrap_or(line));
        let tabs = |line: &[u8]| trim_end(line).find_iter("\t").count();
        match () {
            () if seen == real => Self::default(),
            () if has_no_break_space(seen) && !has_no_break_space(real) => Self::NO_BREAK_SPACES,
            () if seen.trim_end_with(|it| it == '\r') == real.trim_end_with(|it| it == '\r') => Self::LINE_ENDS,
            () if tabs(seen) < tabs(real) => Self::TABS,
            () if trim_end(seen) == trim_end(real) && seen.len() < real.len() => Self::TRAILING,
            () => Self::SPACING,
        }
    }

    #[must_use]
    pub fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn describe(self) -> String {
        let names = (0..).zip(Self::NAMES).filter(|(bit, _)| self.0 >> bit & 1 == 1).map(|(_, name)| name);
        Some(names.collect::<Vec<_>>().join(", "))
            .filter(|names| !names.is_empty())
            .unwrap_or_else(|| "hunks put in place".into())
    }
}

/// In UTF-8, or in a line that is not UTF-8, in Latin-1.
pub(super) fn has_no_break_space(line: &[u8]) -> bool {
    line.contains(&0xa0) && (line.contains_str(NO_BREAK_SPACE) || !line.is_utf8())
}

pub(super) fn with_plain_spaces(line: &[u8]) -> Vec<u8> {
    let line = line.replace(NO_BREAK_SPACE, " ");
    if line.is_utf8() { line } else { line.replace(b"\xa0", " ") }
}

/// A line without any kind of space.
pub fn squeezed(line: &[u8]) -> impl Iterator<Item = u8> {
    let is_gap = move |at: usize| is_space(line[at]) || line[at] == 0xa0 || line[at..].starts_with_str(NO_BREAK_SPACE);
    (0..line.len()).filter(move |&at| !is_gap(at)).map(|at| line[at])
}
