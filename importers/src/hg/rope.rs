//! A manifest's text as a persistent tree of pieces, each of whole lines.
//!
//! A delta copies only the pieces that it touches, and a comparison passes over those that two versions
//! share. So both cost what has changed, however long the text is.

use std::cmp::Ordering;
use std::sync::Arc;

use git_ferry_core::common_prefix;

use super::read::delta::{self, Hunk};

const LEAF_BYTES: usize = if cfg!(test) { 8 } else { 4096 };
const CHILDREN: usize = if cfg!(test) { 2 } else { 12 };

#[derive(Clone)]
pub(super) enum Rope {
    Leaf(Arc<[u8]>),
    Branch { children: Arc<[Rope]>, len: u32, height: u8 },
}

impl Default for Rope {
    fn default() -> Self {
        Self::Leaf(Arc::default())
    }
}

impl Rope {
    pub fn new(text: &[u8]) -> Self {
        Self::joined(leaves(text))
    }

    fn joined(mut level: Vec<Self>) -> Self {
        while level.len() > 1 {
            level = branches(&level);
        }
        level.pop().unwrap_or_default()
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Leaf(text) => text.len(),
            Self::Branch { len, .. } => *len as usize,
        }
    }

    fn height(&self) -> u8 {
        match self {
            Self::Leaf(_) => 0,
            Self::Branch { height, .. } => *height,
        }
    }

    fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Leaf(one), Self::Leaf(other)) => Arc::ptr_eq(one, other),
            (Self::Branch { children: one, .. }, Self::Branch { children: other, .. }) => Arc::ptr_eq(one, other),
            _ => false,
        }
    }

    pub fn pieces(&self) -> impl Iterator<Item = &[u8]> {
        let mut cursor = Cursor::new(self);
        std::iter::from_fn(move || {
            cursor.fill();
            Some(std::mem::take(&mut cursor.rest)).filter(|piece| !piece.is_empty())
        })
    }

    /// The result, and about how much memory it does not share with this.
    pub fn patched(&self, hunks: &[Hunk<'_>]) -> (Self, usize) {
        let (mut level, mut cost) = (Vec::new(), 0);
        if self.patch(0, hunks, &mut level, &mut cost).is_some() {
            return (Self::joined(level), cost);
        }
        let text = delta::patched(&self.pieces().collect::<Vec<_>>().concat(), hunks);
        (Self::new(&text), text.len())
    }

    /// `None` if a line would span two pieces, which Mercurial's own deltas never cause.
    fn patch(&self, start: usize, mut hunks: &[Hunk<'_>], out: &mut Vec<Self>, cost: &mut usize) -> Option<()> {
        match self {
            _ if hunks.is_empty() => out.push(self.clone()),
            Self::Leaf(text) => {
                let within = |at: usize| at.saturating_sub(start).min(text.len());
                let local = |hunk: &Hunk<'_>| (within(hunk.start), within(hunk.end), hunk.start >= start);
                let local: Vec<Hunk<'_>> = (hunks.iter().map(|hunk| (local(hunk), hunk.new)))
                    .map(|((start, end, begins_here), new)| Hunk {
                        start,
                        end,
                        new: if begins_here { new } else { b"" },
                    })
                    .collect();
                let text =
                    Some(delta::patched(text, &local)).filter(|text| text.last().is_none_or(|&it| it == b'\n'))?;
                *cost += text.len();
                out.extend(leaves(&text));
            }
            Self::Branch { children, .. } => {
                let (mut level, mut at) = (Vec::with_capacity(children.len() + 1), start);
                for (place, child) in children.iter().enumerate() {
                    let (end, is_last) = (at + child.len(), place + 1 == children.len());
                    let touching = hunks.iter().take_while(|hunk| hunk.start < end || is_last).count();
                    child.patch(at, &hunks[..touching], &mut level, cost)?;
                    let goes_on = touching > 0 && hunks[touching - 1].end > end;
                    (hunks, at) = (&hunks[touching - usize::from(goes_on)..], end);
                }
                *cost += size_of_val(&level[..]);
                out.extend(branches(&level));
            }
        }
        Some(())
    }

    /// Shows `each` the lines that differ, old and new, paired by what stands before their NUL.
    pub fn compare<'a>(&'a self, new: &'a Self, mut each: impl FnMut(Option<&'a [u8]>, Option<&'a [u8]>)) {
        let (mut old, mut new) = (Cursor::new(self), Cursor::new(new));
        loop {
            while old.rest.is_empty()
                && new.rest.is_empty()
                && let (Some(one), Some(other)) = (old.ahead.last(), new.ahead.last())
            {
                match one.height().cmp(&other.height()) {
                    _ if one.is_same(other) => drop((old.ahead.pop(), new.ahead.pop())),
                    Ordering::Greater => old.open(),
                    Ordering::Less => new.open(),
                    Ordering::Equal => [&mut old, &mut new].into_iter().for_each(Cursor::open),
                }
            }
            old.fill();
            new.fill();
            if let Some(end) = memchr::memrchr(b'\n', &old.rest[..common_prefix(old.rest, new.rest)]) {
                (old.rest, new.rest) = (&old.rest[end + 1..], &new.rest[end + 1..]);
                continue;
            }
            let order = match (old.key(), new.key()) {
                (None, None) => return,
                (Some(old), Some(new)) => old.cmp(new),
                (old, new) => new.cmp(&old),
            };
            each(order.is_le().then(|| old.line()), order.is_ge().then(|| new.line()));
        }
    }
}

/// Up to twice the usual size stays whole, so that a piece is split only now and then.
fn leaves(mut text: &[u8]) -> Vec<Rope> {
    let mut leaves = Vec::new();
    while !text.is_empty() {
        let end =
            text.get(LEAF_BYTES..).filter(|rest| rest.len() > LEAF_BYTES).and_then(|rest| memchr::memchr(b'\n', rest));
        let (leaf, rest) = text.split_at(end.map_or(text.len(), |end| LEAF_BYTES + end + 1));
        leaves.push(Rope::Leaf(leaf.into()));
        text = rest;
    }
    leaves
}

fn branches(level: &[Rope]) -> Vec<Rope> {
    let branch = |children: &[Rope]| Rope::Branch {
        len: children.iter().map(Rope::len).sum::<usize>() as u32,
        height: children[0].height() + 1,
        children: children.into(),
    };
    level.chunks(level.len().div_ceil((level.len() / CHILDREN).max(1)).max(1)).map(branch).collect()
}

struct Cursor<'a> {
    /// What remains of the current piece.
    rest: &'a [u8],
    /// The next is last.
    ahead: Vec<&'a Rope>,
}

impl<'a> Cursor<'a> {
    fn new(rope: &'a Rope) -> Self {
        Self { rest: b"", ahead: vec![rope] }
    }

    fn open(&mut self) {
        match self.ahead.pop() {
            Some(Rope::Leaf(text)) => self.rest = text,
            Some(Rope::Branch { children, .. }) => self.ahead.extend(children.iter().rev()),
            None => {}
        }
    }

    fn fill(&mut self) {
        while self.rest.is_empty() && !self.ahead.is_empty() {
            self.open();
        }
    }

    fn key(&self) -> Option<&'a [u8]> {
        (!self.rest.is_empty()).then(|| &self.rest[..memchr::memchr2(0, b'\n', self.rest).unwrap_or(self.rest.len())])
    }

    fn line(&mut self) -> &'a [u8] {
        let line;
        (line, self.rest) = self.rest.split_at(memchr::memchr(b'\n', self.rest).map_or(self.rest.len(), |end| end + 1));
        line
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::collection::{btree_map, vec};
    use proptest::prelude::*;

    use super::*;

    fn line(key: u8, value: u8) -> Vec<u8> {
        format!("{key:03}\0{value}\n").into()
    }

    fn text(lines: &BTreeMap<u8, u8>) -> Vec<u8> {
        lines.iter().flat_map(|(&key, &value)| line(key, value)).collect()
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_hunks_give_what_they_give_on_plain_text(rounds in vec((vec(0usize..1000, 0..6), "[ab\n]{0,40}"), 1..8)) {
            let (mut rope, mut plain) = (Rope::default(), Vec::new());
            for (cuts, new) in rounds {
                let mut cuts: Vec<usize> = cuts.into_iter().map(|cut| cut % (plain.len() + 1)).collect();
                cuts.sort_unstable();
                let hunks: Vec<Hunk<'_>> = cuts.chunks_exact(2).map(|cut| Hunk { start: cut[0], end: cut[1], new: new.as_bytes() }).collect();
                (rope, plain) = (rope.patched(&hunks).0, delta::patched(&plain, &hunks));
                prop_assert_eq!((rope.len(), &rope.pieces().collect::<Vec<_>>().concat()), (plain.len(), &plain));
            }
        }

        #[test]
        fn a_comparison_finds_just_the_edits(old in btree_map(any::<u8>(), 0u8..3, 0..120), edits in btree_map(any::<u8>(), prop::option::of(0u8..3), 0..20)) {
            let lines: Vec<_> = edits.iter().map(|(&key, value)| (key, old.get(&key).map(|&it| line(key, it)), value.map(|it| line(key, it)))).collect();
            let hunks: Vec<Hunk<'_>> = lines.iter().map(|(key, before, after)| {
                let start = 6 * old.range(..key).count();
                Hunk { start, end: start + before.as_ref().map_or(0, Vec::len), new: after.as_deref().unwrap_or_default() }
            }).collect();
            let expected: Vec<_> = lines.iter().map(|(_, before, after)| (before.as_deref(), after.as_deref())).filter(|(before, after)| before != after).collect();
            let before = Rope::new(&text(&old));
            for after in [before.patched(&hunks).0, Rope::new(&delta::patched(&text(&old), &hunks))] {
                let mut found = Vec::new();
                before.compare(&after, |old, new| found.push((old, new)));
                prop_assert_eq!(&found, &expected);
            }
        }
    }
}
