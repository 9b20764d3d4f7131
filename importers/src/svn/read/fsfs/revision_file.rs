//! Finding an item in a revision's file, or in the pack of its shard.

use std::sync::Arc;

use bstr::ByteSlice;
use git_ferry_core::{AtPath, Mapped, Result};

use super::{Item, Repository, damaged, number};

const CHANGES_NUMBER: u64 = 1;
const ROOT_NUMBER: u64 = 2;

pub(super) struct RevisionFile {
    data: Mapped,
    first: u64,
    addresses: Addresses,
}

enum Addresses {
    /// Where each revision starts, and then where the last one ends.
    Physical(Vec<u64>),
    /// For each revision, the offset of each item plus one.
    Logical(Vec<Vec<u64>>),
}

/// The bytes of a file from some item on.
pub(super) struct Tail(Arc<RevisionFile>, usize);

impl std::ops::Deref for Tail {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0.data[self.1..]
    }
}

impl Repository<'_> {
    fn file(&self, revision: u64) -> Result<Arc<RevisionFile>> {
        let pack = self.pack_of("revs", revision).filter(|_| revision < self.first_unpacked);
        let first = pack.as_ref().map_or(revision, |(first, _)| *first);
        if let Some(file) = self.files.get(&first) {
            return Ok(file);
        }
        let path = pack.as_ref().map_or_else(|| self.path_of("revs", revision), |(_, folder)| folder.join("pack"));
        let data = Mapped::open(&path).at_path(&path)?;
        let addresses = match &pack {
            _ if self.is_logical => logical_index(&data, first).map(Addresses::Logical),
            Some((_, folder)) => {
                let manifest = std::fs::read(folder.join("manifest")).at_path(folder)?;
                manifest
                    .lines()
                    .map(number)
                    .chain([Some(data.len() as u64)])
                    .collect::<Option<_>>()
                    .map(Addresses::Physical)
            }
            None => Some(Addresses::Physical(vec![0, data.len() as u64])),
        };
        let addresses = addresses.ok_or_else(|| damaged("its index is malformed")).at_path(&path)?;
        let weight = data.len().min(256 << 10);
        let file = Arc::new(RevisionFile { data, first, addresses });
        self.files.insert(first, Arc::clone(&file), weight);
        Ok(file)
    }

    pub(super) fn item(&self, Item(revision, number): Item) -> Result<Tail> {
        let file = self.file(revision)?;
        let position = (revision - file.first) as usize;
        let offset = match &file.addresses {
            Addresses::Physical(starts) => starts.get(position).and_then(|start| start.checked_add(number)),
            Addresses::Logical(offsets) => {
                offsets.get(position).and_then(|offsets| offsets.get(number as usize)?.checked_sub(1))
            }
        };
        let offset = offset.filter(|&offset| offset <= file.data.len() as u64);
        Ok(Tail(file, offset.ok_or_else(|| damaged(&format!("r{revision} has no item {number}")))? as usize))
    }

    /// A revision's root folder, and its list of changes.
    pub(super) fn entry_points(&self, revision: u64) -> Result<(Item, Item)> {
        let file = self.file(revision)?;
        let numbers = match &file.addresses {
            Addresses::Logical(_) => Some((ROOT_NUMBER, CHANGES_NUMBER)),
            Addresses::Physical(starts) => starts.get((revision - file.first) as usize + 1).and_then(|&end| {
                let last_line = file.data.get(..end as usize)?.strip_suffix(b"\n")?.rsplit_str("\n").next()?;
                last_line.split_once_str(" ").and_then(|(root, changes)| number(root).zip(number(changes)))
            }),
        };
        numbers
            .map(|(root, changes)| (Item(revision, root), Item(revision, changes)))
            .ok_or_else(|| damaged("its file is cut short"))
    }
}

/// The file ends with a footer and the footer's length. The footer starts with the offset of this index.
fn logical_index(data: &[u8], first: u64) -> Option<Vec<Vec<u64>>> {
    let (&footer_len, rest) = data.split_last()?;
    let footer = &rest[rest.len().checked_sub(footer_len.into())?..];
    let mut input = data.get(number(footer.fields().next()?)? as usize..)?.strip_prefix(b"L2P-INDEX\n")?;
    let mut next = || {
        let len = input.iter().take(10).position(|byte| *byte < 0x80)? + 1;
        Some(input.split_off(..len)?.iter().rev().fold(0u64, |value, byte| value << 7 | u64::from(byte & 0x7f)))
    };
    let (own_first, _page_size, revisions, pages) = (next()?, next()?, next()?, next()?);
    let pages_of: Vec<u64> = (0..revisions).map(|_| next()).collect::<Option<_>>()?;
    let entries_of: Vec<u64> = (0..pages).map(|_| next().and_then(|_size| next())).collect::<Option<_>>()?;
    let mut entries_of = entries_of.into_iter();
    let offsets_of = |pages: u64| {
        let mut offsets = Vec::new();
        for _ in 0..pages {
            // Each is given as its distance from the one before, with the sign in the lowest bit.
            let mut offset = 0u64;
            for _ in 0..entries_of.next()? {
                let step = next()?;
                offset = offset.wrapping_add(if step & 1 == 0 { step >> 1 } else { !(step >> 1) });
                offsets.push(offset);
            }
        }
        Some(offsets)
    };
    pages_of.into_iter().map(offsets_of).collect::<Option<_>>().filter(|_| own_first == first)
}
