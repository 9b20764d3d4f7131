//! Trees that can be searched and edited.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use super::tree::read_mode;
use super::{Bytes, Entry, TreeEntries, TreeEntry, tree_order};
use crate::error::{Error, Result};
use crate::id::HashKind;

/// A tree's entries, sorted and indexed.
#[derive(Clone, Debug)]
pub struct Listing {
    data: Bytes,
    /// Where each entry starts, and then where the last one ends.
    starts: Vec<u32>,
    hash: HashKind,
    was_tidy: bool,
}

impl Listing {
    pub fn empty(hash: HashKind) -> Self {
        Self { data: Bytes::default(), starts: vec![0], hash, was_tidy: true }
    }

    pub fn parse(data: Bytes, hash: HashKind) -> Result<Self> {
        check_size(data.len())?;
        let mut starts = Vec::with_capacity(data.len() / 32 + 2);
        let (mut at, mut tidy, mut previous) = (0, true, None::<TreeEntry<'_>>);
        for entry in TreeEntries::new(&data, hash) {
            let entry = entry?;
            tidy &= !entry.is_zero_padded() && previous.is_none_or(|previous| previous.order(&entry).is_lt());
            starts.push(at);
            at += entry.raw.len() as u32;
            previous = Some(entry);
        }
        starts.push(at);
        let listing = Self { data, starts, hash, was_tidy: tidy };
        Ok(if tidy { listing } else { listing.tidied() })
    }

    /// Parses a tree that probably resembles `base`, at the cost of the difference.
    /// Also returns the positions of the entries that `base` may lack.
    pub(crate) fn parse_after(data: Bytes, hash: HashKind, base: Option<&Self>) -> Result<(Self, Vec<usize>)> {
        check_size(data.len())?;
        match base.filter(|base| base.was_tidy).and_then(|base| base.starts_in(&data)) {
            Some((starts, fresh)) => Ok((Self { data, starts, hash, was_tidy: true }, fresh)),
            None => Self::parse(data, hash).map(|listing| {
                let all = (0..listing.len()).collect();
                (listing, all)
            }),
        }
    }

    /// Where the entries of `data` start, and which of them are not ours. `None` unless it is sound and tidy.
    fn starts_in(&self, data: &[u8]) -> Option<(Vec<u32>, Vec<usize>)> {
        let (mut starts, mut fresh) = (Vec::with_capacity(self.starts.len() + 8), Vec::new());
        starts.push(0);
        // Our entry at `next` sorts after all that have been read.
        let mut next = 0;
        loop {
            let (at, from) = (*starts.last()?, self.starts[next]);
            let same = crate::delta::common_prefix(&data[at as usize..], &self.data[from as usize..]) as u32;
            let ends = &self.starts[next + 1..];
            let run = ends.partition_point(|end| end - from <= same);
            starts.extend(ends[..run].iter().map(|end| end - from + at));
            next += run;
            let at = *starts.last()? as usize;
            if at == data.len() {
                return Some((starts, fresh));
            }
            let entry = TreeEntry::parse(&data[at..], self.hash).filter(|entry| !entry.is_zero_padded())?;
            if let [.., previous, _] = starts[..] {
                TreeEntry::parse(&data[previous as usize..], self.hash).filter(|it| it.order(&entry).is_lt())?;
            }
            let passed = (next..self.len()).take_while(|&position| self.at(position).order(&entry).is_le()).count();
            next += passed;
            fresh.extend((passed == 0 || self.at(next - 1).raw != entry.raw).then_some(starts.len() - 1));
            starts.push((at + entry.raw.len()) as u32);
        }
    }

    fn tidied(&self) -> Self {
        let mut entries: Vec<TreeEntry<'_>> = self.iter().collect();
        entries.sort_by(TreeEntry::order);
        let (mut data, mut starts) = (Vec::with_capacity(self.data.len()), vec![0]);
        for entry in entries {
            entry.entry().write(entry.name, &mut data);
            starts.push(data.len() as u32);
        }
        Self { data: Arc::new(data), starts, hash: self.hash, was_tidy: false }
    }

    /// A copy without the entries at the sorted positions `removed`, and with the sorted `added` ones.
    pub(crate) fn edited(&self, removed: &[usize], added: &[(&[u8], Entry)]) -> Result<Self> {
        let added_bytes: usize = added.iter().map(|(name, _)| name.len() + 8 + self.hash.raw_len()).sum();
        check_size(self.data.len() + added_bytes)?;
        let mut data = Vec::with_capacity(self.data.len() + added_bytes);
        let mut starts = Vec::with_capacity(self.starts.len() + added.len());
        let (mut next, mut removed) = (0, removed.iter().copied().peekable());
        for addition in added.iter().map(Some).chain([None]) {
            let until = addition
                .map_or(self.len(), |(name, entry)| self.search(name, entry.mode.is_tree()).unwrap_or_else(|at| at));
            while next < until {
                let gap = removed.next_if(|&gap| gap < until);
                self.copy_entries(next..gap.unwrap_or(until), &mut data, &mut starts);
                next = gap.map_or(until, |gap| gap + 1);
            }
            starts.push(data.len() as u32);
            if let Some((name, entry)) = addition {
                entry.write(name, &mut data);
            }
        }
        Ok(Self { data: Arc::new(data), starts, hash: self.hash, was_tidy: true })
    }

    fn copy_entries(&self, range: Range<usize>, data: &mut Vec<u8>, starts: &mut Vec<u32>) {
        let shift = (data.len() as u32).wrapping_sub(self.starts[range.start]);
        data.extend_from_slice(self.bytes_of(range.clone()));
        starts.extend(self.starts[range].iter().map(|start| start.wrapping_add(shift)));
    }

    fn bytes_of(&self, range: Range<usize>) -> &[u8] {
        &self.data[self.starts[range.start] as usize..self.starts[range.end] as usize]
    }

    pub(crate) fn data(&self) -> &Bytes {
        &self.data
    }

    /// Whether the stored tree was sorted and free of zero padding, so that these are its own bytes.
    pub fn was_tidy(&self) -> bool {
        self.was_tidy
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(crate) fn at(&self, position: usize) -> TreeEntry<'_> {
        let raw = self.bytes_of(position..position + 1);
        let (mode, name_start) = read_mode(raw).expect("entries were checked when the listing was made");
        TreeEntry { mode, name: &raw[name_start..raw.len() - 1 - self.hash.raw_len()], raw, hash: self.hash }
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = TreeEntry<'_>> {
        (0..self.len()).map(|position| self.at(position))
    }

    fn search(&self, name: &[u8], is_tree: bool) -> Result<usize, usize> {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            let entry = self.at(middle);
            match tree_order((entry.name, entry.mode.is_tree()), (name, is_tree)) {
                Ordering::Less => low = middle + 1,
                Ordering::Greater => high = middle,
                Ordering::Equal => return Ok(middle),
            }
        }
        Err(low)
    }

    pub(crate) fn position(&self, name: &[u8]) -> Option<usize> {
        self.search(name, false).or_else(|_| self.search(name, true)).ok()
    }

    pub fn get(&self, name: &[u8]) -> Option<Entry> {
        self.position(name).map(|position| self.at(position).entry())
    }

    /// Whether a file has the name of this folder, or a folder that of this file.
    pub(crate) fn has_namesake(&self, position: usize) -> bool {
        let entry = self.at(position);
        self.search(entry.name, !entry.mode.is_tree()).is_ok()
    }

    /// A name that two entries have, which only a broken tree allows.
    pub fn repeated_name(&self) -> Option<&[u8]> {
        let is_repeated = |&position: &usize| {
            let entry = self.at(position);
            let like_previous = !self.was_tidy && position > 0 && self.at(position - 1).name == entry.name;
            like_previous || entry.mode.is_tree() && self.search(entry.name, false).is_ok()
        };
        (0..self.len()).find(is_repeated).map(|position| self.at(position).name)
    }

    /// How many entries are the same in both listings, from these positions on.
    pub(crate) fn common_run(&self, position: usize, other: &Self, other_position: usize) -> usize {
        let same = crate::delta::common_prefix(
            self.bytes_of(position..self.len()),
            other.bytes_of(other_position..other.len()),
        );
        let end = self.starts[position] as usize + same;
        self.starts[position + 1..].partition_point(|&start| start as usize <= end)
    }
}

fn check_size(bytes: usize) -> Result<()> {
    u32::try_from(bytes).map(drop).map_err(|_| Error::refused("a folder's listing is larger than 4 GiB"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn tree() -> impl Strategy<Value = Bytes> {
        let entries = prop::collection::vec(("(100644|40000|040000)", "[ab][ab.]?", 0..2u8), 0..9);
        (entries, 0..8).prop_map(|(mut entries, disorder)| {
            if disorder > 0 {
                entries.sort_by_key(|(mode, name, _)| format!("{name}{}", if mode == "100644" { "" } else { "/" }));
                entries.dedup_by(|one, other| one.1 == other.1);
            }
            let raw =
                |(mode, name, id): &(String, String, u8)| [format!("{mode} {name}\0").as_bytes(), &[*id; 20]].concat();
            entries.iter().filter(|it| disorder < 2 || !it.0.starts_with('0')).flat_map(raw).collect::<Vec<u8>>().into()
        })
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn parsing_after_another_tree_changes_nothing_and_misses_nothing(old in tree(), new in tree()) {
            let [old, whole] = [&old, &new].map(|data| Listing::parse(data.clone(), HashKind::Sha1).unwrap());
            let (listing, fresh) = Listing::parse_after(new, HashKind::Sha1, Some(&old)).unwrap();
            prop_assert_eq!((&listing.starts, listing.was_tidy), (&whole.starts, whole.was_tidy));
            for position in (0..listing.len()).filter(|position| !fresh.contains(position)) {
                prop_assert!(old.iter().any(|entry| entry.raw == listing.at(position).raw));
            }
        }
    }
}
