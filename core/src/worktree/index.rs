//! Git's index file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use gix_index::entry::{Flags, Stage, Stat, stat};

use super::WorkTree;
use crate::diff::{Change, TreeDiff};
use crate::error::{AtPath, Error, Result};
use crate::id::ObjectId;
use crate::lock::Lock;
use crate::object::{Entry, Kind, Mode};
use crate::repo::Repository;

const STAGES: [Stage; 4] = [Stage::Unconflicted, Stage::Base, Stage::Ours, Stage::Theirs];

/// What the index is to hold for a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Staged {
    Absent,
    /// The file is known to hold this.
    CheckedOut(Entry),
    /// Whatever the file holds.
    Cached(Entry),
    /// To be added later, as after `git add -N`.
    Intended(Mode),
    /// The base, ours and theirs.
    Conflict([Option<Entry>; 3]),
}

/// Changes show only once it is written.
pub struct Index<'r> {
    repo: &'r Repository,
    file: gix_index::File,
    lock: Option<Lock>,
    pending: BTreeMap<BString, Staged>,
}

impl<'r> Index<'r> {
    pub fn open(repo: &'r Repository) -> Result<Self> {
        let path = repo.index_file();
        let file = gix_index::File::at_or_default(path, repo.hash().to_gix(), false, Default::default());
        let file: gix_index::File = file.map_err(Error::foreign).at_path(path)?;
        let mut index = Self { repo, file, lock: None, pending: BTreeMap::new() };
        if index.file.is_sparse() {
            index.expand().at_path(path)?;
        }
        Ok(index)
    }

    /// Opens it to be written, which keeps everyone else from doing so.
    pub fn locked(repo: &'r Repository) -> Result<Self> {
        let lock = Some(Lock::take(repo.index_file(), None)?);
        Ok(Self { lock, ..Self::open(repo)? })
    }

    /// A sparse index has one entry for each folder outside the checkout. This puts the folder's files in its place.
    ///
    /// The index is then written in full, and Git makes it sparse again.
    fn expand(&mut self) -> Result<()> {
        let mut state = gix_index::State::new(self.repo.hash().to_gix());
        state.set_timestamp(self.file.timestamp());
        let full = gix_index::File::from_state(state, self.file.path());
        let sparse: gix_index::File = std::mem::replace(&mut self.file, full);
        for entry in sparse.entries() {
            let path = entry.path(&sparse);
            if !entry.mode.is_sparse() {
                self.file.dangerously_push_entry(entry.stat, entry.id, entry.flags, entry.mode, path);
                continue;
            }
            for file in TreeDiff::new(self.repo.store(), None).changes(None, self.entry_of(entry).id)? {
                let Some(inner) = file.new else { continue };
                // The path of a folder's entry ends in a slash.
                let inner_path: Vec<u8> = [path.as_bytes(), &file.path].concat();
                self.push(&inner_path, inner, None, Flags::SKIP_WORKTREE | Flags::EXTENDED);
            }
        }
        self.file.sort_entries();
        Ok(())
    }

    /// An empty index that will be written to `path`.
    pub fn new_at(repo: &'r Repository, path: PathBuf) -> Result<Self> {
        let lock = Some(Lock::take(&path, None)?);
        let file = gix_index::File::from_state(gix_index::State::new(repo.hash().to_gix()), path);
        Ok(Self { repo, file, lock, pending: BTreeMap::new() })
    }

    fn entry_of(&self, entry: &gix_index::Entry) -> Entry {
        Entry { mode: Mode(entry.mode.bits()), id: self.repo.hash().id_at(entry.id.as_bytes()) }
    }

    fn raw(&self, path: &[u8]) -> Option<&gix_index::Entry> {
        self.file.entry_by_path_and_stage(path.as_bstr(), Stage::Unconflicted)
    }

    pub fn get(&self, path: &[u8]) -> Option<Entry> {
        self.at_stage(path, 0)
    }

    pub(crate) fn at_stage(&self, path: &[u8], stage: u8) -> Option<Entry> {
        let entry = self.file.entry_by_path_and_stage(path.as_bstr(), STAGES[usize::from(stage & 3)])?;
        Some(self.entry_of(entry))
    }

    pub fn is_intended(&self, path: &[u8]) -> bool {
        self.raw(path).is_some_and(|entry| entry.flags.contains(Flags::INTENT_TO_ADD))
    }

    /// Whether a sparse checkout leaves the file out.
    pub(super) fn skips(&self, path: &[u8]) -> bool {
        self.raw(path).is_some_and(|entry| entry.flags.contains(Flags::SKIP_WORKTREE))
    }

    /// Lets the next checkout write a file that a sparse checkout leaves out.
    pub fn stop_skipping(&mut self, path: &[u8]) {
        if let Some(entry) = self.file.entry_mut_by_path_and_stage(path.as_bstr(), Stage::Unconflicted) {
            entry.flags.remove(Flags::SKIP_WORKTREE);
        }
    }

    pub fn paths_inside(&self, folder: &[u8]) -> impl Iterator<Item = &[u8]> {
        let entries = self.file.prefixed_entries([folder, b"/"].concat().as_bstr());
        entries.into_iter().flatten().map(|entry| entry.path(&self.file).as_bytes())
    }

    pub fn unmerged(&self) -> BTreeSet<BString> {
        let entries = self.file.entries().iter().filter(|entry| entry.stage() != Stage::Unconflicted);
        entries.map(|entry| entry.path(&self.file).into()).collect()
    }

    /// What would make `tree` equal to the index, in the order of the paths. An unmerged path is always a change.
    pub fn changes_from(&self, tree: ObjectId) -> Result<Vec<Change>> {
        let cached = self.file.tree().filter(|root| root.num_entries == Some(self.file.entries().len() as u32));
        if cached.is_some_and(|root| root.id.as_bytes() == tree.as_bytes()) {
            return Ok(Vec::new());
        }
        let files = TreeDiff::new(self.repo.store(), None).changes(None, tree)?;
        let mut sides: BTreeMap<BString, (Option<Entry>, Option<Entry>)> =
            files.into_iter().map(|file| (file.path, (file.new, None))).collect();
        for entry in self.file.entries().iter().filter(|entry| !entry.flags.contains(Flags::INTENT_TO_ADD)) {
            sides.entry(entry.path(&self.file).into()).or_default().1 = Some(self.entry_of(entry));
        }
        let unmerged = self.unmerged();
        sides.retain(|path, (old, new)| old != new || unmerged.contains(path));
        Ok(sides.into_iter().map(|(path, (old, new))| Change { path, old, new, origin: None }).collect())
    }

    /// Whether the file's size and times prove that it still is what the index says.
    pub(super) fn vouches_for(&self, path: &[u8], place: &Path) -> bool {
        let finely = stat::Options { use_nsec: true, ..Default::default() };
        self.raw(path).zip(stat_of(place)).is_some_and(|(entry, now)| {
            entry.stat.matches(&now, finely) && !entry.stat.is_racy(self.file.timestamp(), finely)
        })
    }

    pub fn put(&mut self, path: &[u8], staged: Staged) {
        self.pending.insert(path.into(), staged);
    }

    pub fn write(mut self, work: Option<&WorkTree<'_>>) -> Result<()> {
        self.forget_doubtful_times(work)?;
        let pending = std::mem::take(&mut self.pending);
        let skipped: BTreeSet<&BString> = pending.keys().filter(|path| self.skips(path)).collect();
        self.file.remove_entries(|_, path, _| pending.contains_key(path));
        for (path, staged) in &pending {
            match *staged {
                Staged::Absent => {}
                Staged::CheckedOut(entry) => {
                    self.push(path, entry, work.and_then(|work| stat_of(&work.top.place(path))), Flags::empty());
                }
                Staged::Cached(entry) if skipped.contains(path) => {
                    self.push(path, entry, None, Flags::SKIP_WORKTREE | Flags::EXTENDED);
                }
                Staged::Cached(entry) => self.push(path, entry, None, Flags::empty()),
                Staged::Intended(mode) => {
                    let entry = Entry { mode, id: self.repo.hash().id_of(Kind::Blob, b"") };
                    self.push(path, entry, None, Flags::INTENT_TO_ADD | Flags::EXTENDED);
                }
                Staged::Conflict(sides) => {
                    for (side, &stage) in sides.into_iter().zip(&STAGES[1..]) {
                        side.into_iter().for_each(|entry| self.push(path, entry, None, Flags::from_stage(stage)));
                    }
                }
            }
        }
        self.file.sort_entries();
        // The cached tree ids are those of the old entries.
        self.file.remove_tree();
        self.commit()
    }

    /// A file changed within the second in which the index was written would pass for unchanged under a newer index.
    fn forget_doubtful_times(&mut self, work: Option<&WorkTree<'_>>) -> Result<()> {
        for position in 0..self.file.entries().len() {
            let entry = self.file.entry(position);
            let path = entry.path(&self.file);
            if entry.stat.is_racy(self.file.timestamp(), Default::default())
                && !self.pending.contains_key(path)
                && !work.map_or(Ok(false), |work| work.matches(self, path))?
            {
                self.file.entries_mut()[position].stat.size = 0;
            }
        }
        Ok(())
    }

    fn push(&mut self, path: &[u8], entry: Entry, stat: Option<Stat>, flags: Flags) {
        let id = gix_hash::ObjectId::from_bytes_or_panic(entry.id.as_bytes());
        let mode = gix_index::entry::Mode::from_bits_truncate(entry.mode.canonical().0);
        self.file.dangerously_push_entry(stat.unwrap_or_default(), id, flags, mode, path.as_bstr());
    }

    fn commit(&mut self) -> Result<()> {
        let lock = self.lock.take().ok_or_else(|| Error::refused("the index was opened only for reading"))?;
        let mut bytes = Vec::new();
        self.file.write_to(&mut bytes, Default::default()).map_err(Error::foreign).at_path(self.file.path())?;
        lock.replace(self.repo.sharing(), |out| out.write_all(&bytes))
    }
}

fn stat_of(place: &Path) -> Option<Stat> {
    Stat::from_fs(&gix_index::fs::Metadata::from_path_no_follow(place).ok()?).ok()
}
