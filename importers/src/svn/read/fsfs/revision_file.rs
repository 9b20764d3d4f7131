//! Finding an item in a revision's file, or in the pack of its shard, and checking that file by its index.

use std::io;
use std::path::Path;
use std::sync::Arc;

use bstr::ByteSlice;
use git_ferry_core::{AtPath, Error, Mapped, Result, printable_path};
use rayon::prelude::*;

use super::index::{self, Extent, Offsets, Sections};
use super::{Item, Repository, damaged, number};

const CHANGES_NUMBER: u64 = 1;
const ROOT_NUMBER: u64 = 2;
const EXTENTS_PER_TASK: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum FileName {
    Revision(u64),
    /// By the first revision in it.
    Pack(u64),
}

pub(super) struct RevisionFile {
    name: FileName,
    data: Mapped,
    first: u64,
    addresses: Addresses,
}

enum Addresses {
    /// Where each revision starts, and then where the last one ends.
    Physical(Vec<u64>),
    Logical(Offsets),
}

/// The two items from which all of a revision is found.
pub(in crate::svn) struct EntryPoints {
    pub root: Item,
    pub changes: Item,
}

/// The bytes of a file from some item on.
pub(in crate::svn) struct Tail(Arc<RevisionFile>, usize);

impl std::ops::Deref for Tail {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0.data[self.1..]
    }
}

/// A file that is absent is damage. One that may not be read is not.
pub(super) fn unreadable(path: &Path, error: io::Error) -> Error {
    if error.kind() == io::ErrorKind::NotFound {
        return damaged(&format!("{} is missing", printable_path(path)));
    }
    Error::from(error).at(printable_path(path))
}

impl Repository<'_> {
    fn file(&self, revision: u64) -> Result<Arc<RevisionFile>> {
        let first_unpacked = self.first_unpacked.get();
        let opened = self.open_file(revision);
        if opened.is_ok() || revision < first_unpacked {
            return opened;
        }
        // `svnadmin pack` may be running. It raises this number before it deletes the files that it has packed.
        let now_unpacked = super::first_number(&self.db, "min-unpacked-rev")?.unwrap_or(0);
        if revision >= now_unpacked {
            return opened;
        }
        self.first_unpacked.set(now_unpacked);
        self.open_file(revision)
    }

    fn open_file(&self, revision: u64) -> Result<Arc<RevisionFile>> {
        let pack = if revision < self.first_unpacked.get() { self.pack_of("revs", revision) } else { None };
        let first = pack.as_ref().map_or(revision, |(first, _)| *first);
        let name = if pack.is_some() { FileName::Pack(first) } else { FileName::Revision(first) };
        if let Some(file) = self.files.get(&name) {
            return Ok(file);
        }

        let path = pack.as_ref().map_or_else(|| self.path_of("revs", revision), |(_, folder)| folder.join("pack"));
        let data = Mapped::open(&path).map_err(|error| unreadable(&path, error))?;
        let addresses = if self.is_logical {
            logical_addresses(&data, first)
        } else if let Some((_, folder)) = &pack {
            let path = folder.join("manifest");
            let manifest = std::fs::read(&path).map_err(|error| unreadable(&path, error))?;
            let starts: Option<Vec<u64>> = manifest.lines().map(number).chain([Some(data.len() as u64)]).collect();
            starts.filter(|starts| starts.is_sorted()).map(Addresses::Physical)
        } else {
            Some(Addresses::Physical(vec![0, data.len() as u64]))
        };
        let addresses = addresses.ok_or_else(|| damaged("its index is malformed")).at_path(&path)?;

        let weight = data.len().min(256 << 10);
        let file = Arc::new(RevisionFile { name, data, first, addresses });
        self.files.insert(name, Arc::clone(&file), weight);
        Ok(file)
    }

    /// Checks the indexes of the file that holds `revision`, and every item by them, unless that has been done.
    ///
    /// Returns the damage that it finds. From then on, an item that failed its checksum cannot be read.
    pub(in crate::svn) fn check_file(&self, revision: u64) -> Result<Vec<Error>> {
        let file = self.file(revision)?;
        if !self.is_logical || !self.checked_files.borrow_mut().insert(file.name) {
            return Ok(Vec::new());
        }
        let sections = Sections::of(&file.data).ok_or_else(|| damaged("its footer is malformed"))?;
        let Some(extents) = sections.extents(file.first) else {
            return Ok(vec![damaged("its phys-to-log index fails its checksum")]);
        };

        let mut damage: Vec<Error> = Vec::new();
        let is_indexed = |extent: &Extent| extent.item.is_none_or(|item| file.offset_of(item) == Some(extent.offset()));
        if sections.offsets(file.first).is_none() {
            damage.push(damaged("its log-to-phys index fails its checksum"));
        } else if !extents.iter().all(is_indexed) {
            damage.push(damaged("its two indexes disagree"));
        }
        let unsound: Vec<&Extent> =
            extents.par_iter().with_min_len(EXTENTS_PER_TASK).filter(|it| !it.is_sound(sections.items)).collect();
        for extent in unsound {
            self.damaged_items.borrow_mut().extend(extent.item);
            damage.push(extent.item.map_or_else(|| damaged("the padding in its file is not empty"), failed_checksum));
        }
        Ok(damage)
    }

    pub(in crate::svn) fn item(&self, item: Item) -> Result<Tail> {
        if self.damaged_items.borrow().contains(&item) {
            return Err(failed_checksum(item));
        }
        let Item(revision, number) = item;
        let file = self.file(revision)?;
        let offset = file.offset_of(item).ok_or_else(|| damaged(&format!("r{revision} has no item {number}")))?;
        Ok(Tail(file, offset as usize))
    }

    /// Every item of `revision` that may be a node.
    pub(super) fn possible_nodes(&self, revision: u64) -> Vec<Item> {
        let Ok(file) = self.file(revision) else { return Vec::new() };
        let position = (revision - file.first) as usize;
        let numbers: Vec<usize> = match &file.addresses {
            Addresses::Logical(offsets) => (0..offsets.get(position).map_or(0, Vec::len)).collect(),
            Addresses::Physical(starts) => {
                let bounds = starts.get(position).zip(starts.get(position + 1));
                let bytes = bounds.and_then(|(&start, &end)| file.data.get(start as usize..end as usize));
                bytes.unwrap_or_default().find_iter("id: ").collect()
            }
        };
        numbers.into_iter().map(|number| Item(revision, number as u64)).collect()
    }

    pub(in crate::svn) fn entry_points(&self, revision: u64) -> Result<EntryPoints> {
        let file = self.file(revision)?;
        let Addresses::Physical(starts) = &file.addresses else {
            return Ok(EntryPoints { root: Item(revision, ROOT_NUMBER), changes: Item(revision, CHANGES_NUMBER) });
        };
        let from_last_line = || {
            let end = *starts.get((revision - file.first) as usize + 1)?;
            let last_line = file.data.get(..end as usize)?.strip_suffix(b"\n")?.rsplit_str("\n").next()?;
            let (root, changes) = last_line.split_once_str(" ")?;
            Some(EntryPoints { root: Item(revision, number(root)?), changes: Item(revision, number(changes)?) })
        };
        from_last_line().ok_or_else(|| damaged("its file is cut short"))
    }
}

impl RevisionFile {
    fn offset_of(&self, Item(revision, number): Item) -> Option<u64> {
        let position = usize::try_from(revision.checked_sub(self.first)?).ok()?;
        let offset = match &self.addresses {
            Addresses::Physical(starts) => starts.get(position)?.checked_add(number)?,
            Addresses::Logical(offsets) => offsets.get(position)?.get(usize::try_from(number).ok()?)?.checked_sub(1)?,
        };
        (offset <= self.data.len() as u64).then_some(offset)
    }
}

/// Either index will do. [`Repository::check_file`] reports the one that is damaged.
fn logical_addresses(data: &[u8], first: u64) -> Option<Addresses> {
    let sections = Sections::of(data)?;
    let offsets = sections.offsets(first).or_else(|| index::offsets_from(&sections.extents(first)?, first))?;
    Some(Addresses::Logical(offsets))
}

fn failed_checksum(Item(revision, number): Item) -> Error {
    damaged(&format!("item {number} of r{revision} fails its checksum"))
}
