//! Trees: entries as stored, and listings that can be searched.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use super::{Bytes, Kind};
use crate::error::{Error, Result};
use crate::id::{HashKind, ObjectId};

/// A mode as stored, which in old trees may be a legacy one such as 100664.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Mode(pub u32);

impl Mode {
    pub const FILE: Self = Self(0o100644);
    pub const EXECUTABLE: Self = Self(0o100755);
    pub const SYMLINK: Self = Self(0o120000);
    pub const TREE: Self = Self(0o040000);
    pub const SUBMODULE: Self = Self(0o160000);

    /// The mode that Git takes this one to mean.
    pub fn canonical(self) -> Self {
        match self.0 & 0o170000 {
            0o100000 if self.0 & 0o100 != 0 => Self::EXECUTABLE,
            0o100000 => Self::FILE,
            0o120000 => Self::SYMLINK,
            0o040000 => Self::TREE,
            _ => Self::SUBMODULE,
        }
    }

    pub fn is_tree(self) -> bool {
        self.0 & 0o170000 == Self::TREE.0
    }

    /// A file, executable or not.
    pub fn is_regular(self) -> bool {
        self.0 & 0o170000 == 0o100000
    }

    pub fn kind(self) -> Kind {
        match self.canonical() {
            Self::TREE => Kind::Tree,
            Self::SUBMODULE => Kind::Commit,
            _ => Kind::Blob,
        }
    }
}

/// What a name in a tree stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Entry {
    pub mode: Mode,
    pub id: ObjectId,
}

impl Entry {
    pub fn tree(id: ObjectId) -> Self {
        Self { mode: Mode::TREE, id }
    }

    pub(crate) fn write(&self, name: &[u8], out: &mut Vec<u8>) {
        let digits = self.mode.0.checked_ilog(8).unwrap_or(0) + 1;
        out.extend((0..digits).rev().map(|place| b'0' + (self.mode.0 >> (3 * place) & 7) as u8));
        out.push(b' ');
        out.extend_from_slice(name);
        out.push(0);
        out.extend_from_slice(self.id.as_bytes());
    }
}

#[derive(Clone, Copy, Debug)]
pub struct TreeEntry<'a> {
    pub mode: Mode,
    pub name: &'a [u8],
    raw: &'a [u8],
    hash: HashKind,
}

impl<'a> TreeEntry<'a> {
    #[inline]
    fn parse(data: &'a [u8], hash: HashKind) -> Option<Self> {
        let (mode, name_start) = read_mode(data)?;
        let name_end = name_start + memchr::memchr(0, &data[name_start..])?;
        let raw = data.get(..name_end + 1 + hash.raw_len())?;
        (name_end > name_start).then(|| Self { mode, name: &data[name_start..name_end], raw, hash })
    }

    pub fn id(&self) -> ObjectId {
        self.hash.id_at(&self.raw[self.raw.len() - self.hash.raw_len()..])
    }

    pub fn entry(&self) -> Entry {
        Entry { mode: self.mode, id: self.id() }
    }

    pub(crate) fn is_zero_padded(&self) -> bool {
        self.raw[0] == b'0'
    }

    pub(crate) fn order(&self, other: &Self) -> Ordering {
        tree_order((self.name, self.mode.is_tree()), (other.name, other.mode.is_tree()))
    }
}

#[inline]
fn read_mode(data: &[u8]) -> Option<(Mode, usize)> {
    if data.starts_with(b"100644 ") {
        return Some((Mode::FILE, 7));
    }
    let end = data.iter().position(|&byte| byte == b' ').filter(|&end| end > 0)?;
    let add_digit = |mode: u32, &digit: &u8| Some(mode.checked_mul(8)? + char::from(digit).to_digit(8)?);
    Some((Mode(data[..end].iter().try_fold(0, add_digit)?), end + 1))
}

/// Names sort by their bytes, with a slash after each folder.
#[inline]
pub(crate) fn tree_order((left, left_is_tree): (&[u8], bool), (right, right_is_tree): (&[u8], bool)) -> Ordering {
    let common = left.iter().zip(right).take_while(|(left, right)| left == right).count();
    let next = |name: &[u8], is_tree: bool| name.get(common).copied().or(is_tree.then_some(b'/'));
    next(left, left_is_tree).cmp(&next(right, right_is_tree))
}

/// The entries of a tree in their stored order.
pub struct TreeEntries<'a> {
    rest: &'a [u8],
    hash: HashKind,
}

impl<'a> TreeEntries<'a> {
    pub fn new(data: &'a [u8], hash: HashKind) -> Self {
        Self { rest: data, hash }
    }
}

impl<'a> Iterator for TreeEntries<'a> {
    type Item = Result<TreeEntry<'a>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() {
            return None;
        }
        let entry = TreeEntry::parse(self.rest, self.hash);
        self.rest = entry.map_or(b"", |entry| &self.rest[entry.raw.len()..]);
        Some(entry.ok_or_else(|| Error::invalid("malformed tree entry")))
    }
}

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
