//! Bringing the files and the index from one tree to another.
//!
//! Nothing can land outside the work tree or in `.git`: every name is vetted, every folder on the way
//! must be a real one, every file must be new when it is created, and symlinks are made last. That
//! holds even where the file system takes two names for the same.

use std::fs;
use std::io;
use std::path::Path;

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use gix_filter::Pipeline;
use rayon::prelude::*;

use super::filters::Filters;
use super::top::{Top, folders_above};
use super::{Found, Index, Staged, WorkTree, names};
use crate::attributes::Attributes;
use crate::diff::{Change, TreeDiff};
use crate::error::{AtPath, Error, Result, printable};
use crate::id::ObjectId;
use crate::object::{Bytes, Entry, Kind, Mode, Objects, expect_kind};
use crate::repo::Repository;
use crate::{files, platform};

/// A path that was not written, and why.
pub struct Skipped {
    pub path: BString,
    pub reason: &'static str,
}

/// What was created, or the reason to go on without it.
type Outcome<T> = Result<T, &'static str>;

const NAME_TAKEN: &str = "another path has the same name on this file system";
const ONLY_POINTER: &str = "it is a pointer until its LFS object arrives and `git lfs checkout` is run";

pub struct Checkout<'r> {
    repo: &'r Repository,
    top: Top,
    new: ObjectId,
    changes: Vec<Change>,
    skipped: Vec<Skipped>,
    is_offline: bool,
}

impl<'r> Checkout<'r> {
    /// The trees come from `objects`, since the new one may not be in the repository yet.
    pub fn new(repo: &'r Repository, objects: &impl Objects, old: Option<ObjectId>, new: ObjectId) -> Result<Self> {
        Self::of_changes(repo, TreeDiff::new(objects, None).changes(old, new)?, new)
    }

    /// `changes` lead to the tree `new`, whose attributes count.
    pub fn of_changes(repo: &'r Repository, mut changes: Vec<Change>, new: ObjectId) -> Result<Self> {
        let top = repo.work_tree().ok_or_else(|| Error::refused("a bare repository has no work tree"))?;
        let mut skipped = Vec::new();
        for Change { path, old, new, .. } in &mut changes {
            old.take_if(|entry| names::vet_path(path, entry.mode).is_err());
            if let Some(Err(reason)) = new.map(|entry| names::vet_path(path, entry.mode)) {
                skipped.push(Skipped { path: path.clone(), reason });
                *new = None;
            }
        }
        changes.retain(|change| change.old.or(change.new).is_some());
        Ok(Self { repo, top: Top(top.to_owned()), new, changes, skipped, is_offline: false })
    }

    /// Leaves an LFS pointer as it is where the filter would have to download its object.
    #[doc(hidden)]
    #[must_use]
    pub fn offline(self) -> Self {
        Self { is_offline: true, ..self }
    }

    /// The paths that no work tree may hold. [`Self::apply`] then lists only what else it skips.
    pub fn take_unfit_paths(&mut self) -> Vec<Skipped> {
        std::mem::take(&mut self.skipped)
    }

    /// Refuses if anything that is not committed would be overwritten. An unmerged path may be.
    pub fn check_clean(&self, index: &Index<'_>) -> Result<()> {
        let (work, unmerged) = (WorkTree::of(self.repo)?, index.unmerged());
        let tracked: HashSet<&[u8]> =
            self.changes.iter().filter(|change| change.old.is_some()).map(|change| &change.path[..]).collect();
        for Change { path, old, .. } in self.changes.iter().filter(|change| !unmerged.contains(&change.path)) {
            if index.get(path) != *old || !work.is_expendable(index, path, &|path| tracked.contains(path))? {
                return Err(in_the_way(path));
            }
        }
        Ok(())
    }

    /// After an interruption, refuses unless each file is as it was, as it was to be, or cut short on the way there.
    pub fn check_resumable(&self) -> Result<()> {
        let work = WorkTree::of(self.repo)?;
        let changed: HashSet<&[u8]> = self.changes.iter().map(|change| &change.path[..]).collect();
        for Change { path, old, new, .. } in &self.changes {
            let is_ours = match work.look(path)? {
                Found::Nothing => true,
                Found::Behind(blocker) => changed.contains(&blocker[..]),
                Found::Folder => {
                    [old, new].into_iter().flatten().any(|entry| entry.mode == Mode::SUBMODULE)
                        || work.holds_only(path, &|path| changed.contains(path))?
                }
                Found::File(mode) => {
                    let [old, new] = [old, new].map(|entry| self.repo.store().read((*entry)?.id, Kind::Blob).ok());
                    let raw = work.read_raw(path, mode)?;
                    let is_file = |blob: &Bytes| {
                        **blob == raw || work.read(path, mode, blob.contains_str("\r\n")).is_ok_and(|it| it == **blob)
                    };
                    new.iter().any(|new| new.starts_with(&raw)) || old.iter().chain(&new).any(is_file)
                }
            };
            if !is_ours {
                return Err(in_the_way(path));
            }
        }
        Ok(())
    }

    /// Overwrites whatever is at the changed paths, so an interrupted checkout can be run again.
    ///
    /// The caller writes the index.
    pub fn apply(mut self, index: &mut Index<'_>) -> Result<Vec<Skipped>> {
        let mut skipped = std::mem::take(&mut self.skipped);
        self.changes.retain(|Change { path, new, .. }| {
            let is_left_out = index.skips(path) && self.top.place(path).symlink_metadata().is_err();
            index.put(path, new.filter(|_| is_left_out).map_or(Staged::Absent, Staged::Cached));
            !is_left_out
        });
        self.changes.iter().try_for_each(|change| self.remove(change))?;
        let (mut folders, mut files) = (HashSet::default(), Vec::new());
        for (path, entry) in self.changes.iter().filter_map(|change| Some((&change.path, change.new?))) {
            match self.make_folders(path, &mut folders)? {
                Ok(()) => files.push((path, entry)),
                Err(reason) => skipped.push(Skipped { path: path.clone(), reason }),
            }
        }
        let has_symlinks = self.repo.config().boolean("core.symlinks")?.unwrap_or(true);
        let (links, others): (Vec<_>, Vec<_>) =
            files.into_iter().partition(|(_, entry)| entry.mode == Mode::SYMLINK && has_symlinks);
        let filters = Filters::new(self.repo.config(), Some(self.repo), Attributes::of_tree(self.repo, self.new)?)?;
        // One share for each thread, since each starts its own filter programs.
        let shares = others.par_chunks(others.len().div_ceil(rayon::current_num_threads()).max(1)).map(|share| {
            let mut pipeline = filters.start();
            share
                .iter()
                .map(|&(path, entry)| self.write_file(path, entry, &filters, &mut pipeline))
                .collect::<Result<Vec<_>>>()
        });
        let mut outcomes = shares.collect::<Result<Vec<_>>>()?.concat();
        for &(path, entry) in &links {
            outcomes.push(self.write_link(path, entry)?);
        }
        for ((path, entry), outcome) in others.into_iter().chain(links).zip(outcomes) {
            match outcome {
                Ok(()) => index.put(path, Staged::CheckedOut(entry)),
                Err(ONLY_POINTER) => {
                    index.put(path, Staged::CheckedOut(entry));
                    skipped.push(Skipped { path: path.clone(), reason: ONLY_POINTER });
                }
                Err(reason) => skipped.push(Skipped { path: path.clone(), reason }),
            }
        }
        Ok(skipped)
    }

    fn remove(&self, Change { path, old, new, .. }: &Change) -> Result<()> {
        let place = self.top.place(path);
        if place.symlink_metadata().is_err() || self.top.blocker(path).is_some() {
            return Ok(());
        }
        if new.is_some_and(|entry| entry.mode != Mode::SUBMODULE) {
            files::remove_empty_folders(&place);
        } else {
            // A submodule's folder goes only if it is empty. Empty folders inside it may be those of its repository.
            let _ = fs::remove_dir(&place);
        }
        files::remove_if_present(&place)?;
        if old.is_some() && new.is_none() {
            self.top.prune_above(path);
        }
        Ok(())
    }

    fn make_folders<'p>(&self, path: &'p [u8], made: &mut HashSet<&'p [u8]>) -> Result<Outcome<()>> {
        for folder in folders_above(path) {
            let place = self.top.place(folder);
            if !made.contains(folder)
                && !place.symlink_metadata().is_ok_and(|found| found.is_dir())
                && let Err(reason) = created(fs::create_dir(&place), &place)?
            {
                return Ok(Err(reason));
            }
            made.insert(folder);
        }
        Ok(Ok(()))
    }

    fn write_file(
        &self,
        path: &BString,
        entry: Entry,
        filters: &Filters,
        pipeline: &mut Pipeline,
    ) -> Result<Outcome<()>> {
        let place = self.top.place(path);
        if entry.mode == Mode::SUBMODULE {
            return created(fs::create_dir_all(&place), &place);
        }
        let mut file = match created(platform::create_new(&place, entry.mode == Mode::EXECUTABLE), &place)? {
            Ok(file) => file,
            Err(reason) => return Ok(Err(reason)),
        };
        let content = self.repo.store().content(entry.id)?;
        expect_kind(entry.id, content.kind, Kind::Blob)?;
        if entry.mode.is_regular() && filters.may_convert(path)? {
            let stored = content.into_bytes()?;
            if self.is_offline && crate::lfs::is_dangling(self.repo, &stored) {
                return io::Write::write_all(&mut file, &stored).at_path(&place).map(|()| Err(ONLY_POINTER));
            }
            filters.write(pipeline, path, &stored, &mut file).at_path(&place).map(Ok)
        } else {
            content.write_to(&mut file).at_path(&place).map(Ok)
        }
    }

    fn write_link(&self, path: &[u8], entry: Entry) -> Result<Outcome<()>> {
        let (target, place) = (self.repo.store().read(entry.id, Kind::Blob)?, self.top.place(path));
        if target.is_empty() || target.contains(&0) {
            return Ok(Err("no symlink can have this target"));
        }
        created(platform::symlink(&target, &place), &place)
    }
}

fn in_the_way(path: &[u8]) -> Error {
    Error::refused(format!("local changes to '{}' are in the way", printable(path)))
        .with_hint("move them to another branch, stash them or remove them, then run the command again")
}

fn created<T>(result: io::Result<T>, place: &Path) -> Result<Outcome<T>> {
    match result {
        Ok(value) => Ok(Ok(value)),
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(Err(NAME_TAKEN)),
        Err(error) if error.kind() == io::ErrorKind::InvalidFilename => Ok(Err("this file system cannot hold it")),
        Err(error) => Err(error).at_path(place),
    }
}
