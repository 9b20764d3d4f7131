//! What `svn:mergeinfo`, `svnmerge-integrated` and `svk:merge` say has been merged.

use bstr::{BString, ByteSlice};
use nom::bytes::complete::tag;
use nom::character::complete::{space0, u64 as number};
use nom::combinator::opt;
use nom::multi::separated_list0;
use nom::sequence::preceded;
use nom::{IResult, Parser};

use crate::svn::path;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Dialect {
    Subversion,
    Svnmerge,
    Svk,
}

pub(super) const PROPERTIES: [(&str, Dialect); 3] =
    [("svn:mergeinfo", Dialect::Subversion), ("svnmerge-integrated", Dialect::Svnmerge), ("svk:merge", Dialect::Svk)];

/// First and last revisions, sorted, with none touching.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Ranges(Vec<(u64, u64)>);

impl Ranges {
    pub fn contains(&self, revision: u64) -> bool {
        self.0.get(self.0.partition_point(|&(_, last)| last < revision)).is_some_and(|&(first, _)| first <= revision)
    }

    pub fn last(&self) -> Option<u64> {
        self.0.last().map(|&(_, last)| last)
    }

    /// A range marked `*` was merged into the folder but not into what it holds, and so does not count.
    fn parse(text: &[u8]) -> Self {
        let range = (preceded(space0, number), opt(preceded(tag("-"), number)), opt(tag("*")));
        let parsed: IResult<&[u8], Vec<_>> = separated_list0(tag(","), range).parse(text);
        let full = parsed.map(|(_, ranges)| ranges).unwrap_or_default().into_iter().filter(|(.., star)| star.is_none());
        let mut ranges: Vec<(u64, u64)> =
            full.map(|(first, last, _)| (first, last.unwrap_or(first))).filter(|(first, last)| first <= last).collect();
        ranges.sort_unstable();
        ranges.dedup_by(|next, kept| {
            let touches = next.0 <= kept.1.saturating_add(1);
            kept.1 = if touches { kept.1.max(next.1) } else { kept.1 };
            touches
        });
        Self(ranges)
    }
}

impl Dialect {
    fn entries(self, text: &[u8]) -> impl Iterator<Item = &[u8]> {
        text.split(move |&byte| self.separates(byte)).map(<[u8]>::trim_ascii).filter(|entry| !entry.is_empty())
    }

    fn separates(self, byte: u8) -> bool {
        byte == b'\n' || self == Self::Svnmerge && byte == b' '
    }

    /// An entry's folder and its revisions. `None` if it is malformed, or is of another repository.
    fn parse<'e>(self, entry: &'e [u8], uuid: Option<&BString>) -> Option<(BString, &'e [u8])> {
        let (folder, revisions) = entry.rsplit_once_str(":")?;
        let folder = match self {
            Self::Subversion => path::canonical(folder),
            Self::Svnmerge => path::canonical(&path::url_decoded(folder)),
            Self::Svk => {
                path::canonical(folder.split_once_str(":").filter(|(own, _)| uuid.is_none_or(|uuid| uuid == own))?.1)
            }
        };
        Some((folder, revisions))
    }

    fn ranges(self, revisions: &[u8]) -> Ranges {
        let ranges = Ranges::parse(revisions);
        if self == Self::Svk { Ranges(ranges.last().map(|last| (0, last)).into_iter().collect()) } else { ranges }
    }

    /// What is merged from `folder`.
    pub fn merged_from(self, text: &[u8], folder: &[u8], uuid: Option<&BString>) -> Ranges {
        let found = self.entries(text).filter_map(|entry| self.parse(entry, uuid)).find(|(own, _)| own == folder);
        found.map(|(_, revisions)| self.ranges(revisions)).unwrap_or_default()
    }

    /// The entries that `new` has and `old` has not. Only the part where the two differ is parsed.
    pub fn changed(self, old: &[u8], new: &[u8], uuid: Option<&BString>) -> Vec<(BString, Ranges)> {
        let head = git_ferry_core::common_prefix(old, new);
        let start = new[..head].iter().rposition(|&byte| self.separates(byte)).map_or(0, |at| at + 1);
        let (old, new) = (&old[start..], &new[start..]);
        let tail = &new[new.len() - git_ferry_core::common_suffix(old, new)..];
        let whole_entries = tail.iter().position(|&byte| self.separates(byte)).map_or(0, |at| tail.len() - at);
        let known: foldhash::HashSet<&[u8]> = self.entries(&old[..old.len() - whole_entries]).collect();
        let fresh = self.entries(&new[..new.len() - whole_entries]).filter(|entry| !known.contains(entry));
        fresh
            .filter_map(|entry| self.parse(entry, uuid))
            .map(|(folder, revisions)| (folder, self.ranges(revisions)))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn ranges_are_joined_and_partial_ones_left_out() {
        assert_eq!(Ranges::parse(b"9,1-4,2-3,5,7*,12-11"), Ranges(vec![(1, 5), (9, 9)]));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn just_the_changed_entries_are_found(lasts in prop::collection::vec((0..13u64, 0..13u64, any::<bool>()), 0..12)) {
            let entries = || (0..).zip(&lasts).map(|(branch, &(old, new, changes))| (format!("b/{branch}"), old, if changes { new } else { old }));
            let text = |pick: fn(u64, u64) -> u64| entries().filter(|(_, old, new)| pick(*old, *new) > 0).map(|(name, old, new)| format!("/{name}:1-{}", pick(old, new))).collect::<Vec<_>>().join("\n");
            let changed = Dialect::Subversion.changed(text(|old, _| old).as_bytes(), text(|_, new| new).as_bytes(), None);
            let expected = entries().filter(|(_, old, new)| old != new && *new > 0).map(|(name, _, new)| (name.into(), Ranges(vec![(1, new)])));
            prop_assert_eq!(changed, expected.collect::<Vec<_>>());
        }
    }
}
