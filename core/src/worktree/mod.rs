//! Bringing the files and the index from one tree to another.
//!
//! Nothing can land outside the work tree or in `.git`: every name is vetted, every folder on the way
//! must be a real one, every file must be new when it is created, and symlinks are made last. That
//! holds even where the file system takes two names for the same.

mod filters;
pub(crate) mod index;
mod names;

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use rayon::prelude::*;

use self::filters::{Filter, Filters};
use self::index::Index;
pub(crate) use self::names::{is_dot_git, is_dot_gitmodules, vet};
use crate::diff::{Change, TreeDiff};
use crate::error::{AtPath, Error, Result, printable};
use crate::files;
use crate::id::ObjectId;
use crate::object::{Entry, Kind, Mode, Objects, expect_kind};
use crate::platform::{self, path_from_bytes};
use crate::repo::Repository;

/// A path that was not written, and why.
pub(crate) struct Skipped {
    pub path: BString,
    pub reason: &'static str,
}

/// What was created, or the reason to go on without it.
type Outcome<T> = Result<T, &'static str>;

const NAME_TAKEN: &str = "another path has the same name on this file system";

pub(crate) struct Checkout<'r> {
    repo: &'r Repository,
    top: &'r Path,
    old: Option<ObjectId>,
    new: ObjectId,
    changes: Vec<Change>,
    skipped: Vec<Skipped>,
}

impl<'r> Checkout<'r> {
    /// The trees come from `objects`, since the new one may not be in the repository yet.
    pub fn new(repo: &'r Repository, objects: &impl Objects, old: Option<ObjectId>, new: ObjectId) -> Result<Self> {
        let top = repo.work_tree().ok_or_else(|| Error::refused("a bare repository has no work tree"))?;
        let (mut changes, mut skipped) = (TreeDiff::new(objects, None).changes(old, new)?, Vec::new());
        for Change { path, old, new, .. } in &mut changes {
            old.take_if(|entry| names::vet_path(path, entry.mode).is_err());
            if let Some(Err(reason)) = new.map(|entry| names::vet_path(path, entry.mode)) {
                skipped.push(Skipped { path: path.clone(), reason });
                *new = None;
            }
        }
        changes.retain(|change| change.old.or(change.new).is_some());
        Ok(Self { repo, top, old, new, changes, skipped })
    }

    fn place(&self, path: &[u8]) -> PathBuf {
        self.top.join(path_from_bytes(path))
    }

    /// The first folder above `path` that is a file or a symlink instead.
    fn blocker<'p>(&self, path: &'p [u8]) -> Option<&'p [u8]> {
        path.find_iter("/")
            .map(|slash| &path[..slash])
            .find(|folder| self.place(folder).symlink_metadata().is_ok_and(|it| !it.is_dir()))
    }

    /// Refuses if anything that is not committed would be overwritten.
    pub fn check_clean(&self) -> Result<()> {
        let (index, filters) =
            (Index::open(self.repo)?, Filters::new(self.repo, self.old.unwrap_or(self.repo.hash().empty_tree()))?);
        let mut filter = filters.start();
        let tracked: HashSet<&[u8]> =
            self.changes.iter().filter(|change| change.old.is_some()).map(|change| &change.path[..]).collect();
        for Change { path, old, .. } in &self.changes {
            let is_clean = match (self.blocker(path), self.place(path).symlink_metadata(), *old) {
                (Some(blocker), ..) => tracked.contains(blocker),
                (_, Err(_), _) => true,
                (_, Ok(found), old) if found.is_dir() => {
                    old.is_some_and(|old| old.mode == Mode::SUBMODULE) || self.holds_only(path, &tracked)?
                }
                (_, Ok(found), Some(old)) if old.mode != Mode::SUBMODULE => {
                    self.is_unchanged(path, old, found.is_symlink(), &mut filter)?
                }
                _ => false,
            };
            if !is_clean || index.get(path, 0) != *old {
                let error = Error::refused(format!("local changes to '{}' are in the way", printable(path)));
                return Err(error
                    .with_hint("move them to another branch, stash them or remove them, then run the command again"));
            }
        }
        Ok(())
    }

    fn holds_only(&self, folder: &[u8], tracked: &HashSet<&[u8]>) -> Result<bool> {
        for place in files::list(&self.place(folder))? {
            let path = [folder, b"/", files::name_of(&place)].concat();
            if !(tracked.contains(&path[..])
                || !place.is_symlink() && place.is_dir() && self.holds_only(&path, tracked)?)
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn is_unchanged(&self, path: &BString, old: Entry, is_symlink: bool, filter: &mut Filter<'_>) -> Result<bool> {
        let (place, mut expected) = (self.place(path), Vec::new());
        self.write_content(path, old, filter, &mut expected)?;
        let actual = if is_symlink {
            fs::read_link(&place).map(|target| target.into_os_string().into_encoded_bytes())
        } else {
            fs::read(&place)
        };
        Ok(actual.at_path(&place)? == expected)
    }

    fn write_content(
        &self,
        path: &BString,
        entry: Entry,
        filter: &mut Filter<'_>,
        out: &mut dyn io::Write,
    ) -> Result<()> {
        let content = self.repo.store().content(entry.id)?;
        expect_kind(entry.id, content.kind, Kind::Blob)?;
        if entry.mode.is_regular() { filter.write(path, content, out) } else { content.write_to(out) }
    }

    /// Overwrites whatever is at the changed paths, so an interrupted checkout can be run again.
    pub fn apply(mut self) -> Result<Vec<Skipped>> {
        let mut skipped = std::mem::take(&mut self.skipped);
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
        let filters = Filters::new(self.repo, self.new)?;
        // One share for each thread, since each starts its own filter programs.
        let shares = others.par_chunks(others.len().div_ceil(rayon::current_num_threads()).max(1)).map(|share| {
            let mut filter = filters.start();
            share.iter().map(|&(path, entry)| self.write_file(path, entry, &mut filter)).collect::<Result<Vec<_>>>()
        });
        let mut outcomes = shares.collect::<Result<Vec<_>>>()?.concat();
        for &(path, entry) in &links {
            outcomes.push(self.write_link(path, entry)?);
        }

        let mut index = Index::open(self.repo)?;
        index.remove(&self.changes.iter().map(|change| &change.path[..]).collect());
        for ((path, entry), outcome) in others.into_iter().chain(links).zip(outcomes) {
            match outcome {
                Ok(()) => index.add(path, entry, &self.place(path))?,
                Err(reason) => skipped.push(Skipped { path: path.clone(), reason }),
            }
        }
        index.write().map(|()| skipped)
    }

    fn remove(&self, Change { path, old, .. }: &Change) -> Result<()> {
        let place = self.place(path);
        if place.symlink_metadata().is_err() || self.blocker(path).is_some() {
            return Ok(());
        }
        // A submodule's folder goes only if it is empty.
        fs::remove_dir(&place).or_else(|_| files::remove_if_present(&place))?;
        let mut above = place.ancestors().skip(1).take_while(|folder| *folder != self.top && old.is_some());
        let _ = above.try_for_each(fs::remove_dir);
        Ok(())
    }

    fn make_folders<'p>(&self, path: &'p [u8], made: &mut HashSet<&'p [u8]>) -> Result<Outcome<()>> {
        for folder in path.find_iter("/").map(|slash| &path[..slash]) {
            let place = self.place(folder);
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

    fn write_file(&self, path: &BString, entry: Entry, filter: &mut Filter<'_>) -> Result<Outcome<()>> {
        let place = self.place(path);
        if entry.mode == Mode::SUBMODULE {
            return created(fs::create_dir_all(&place), &place);
        }
        match created(platform::create_new(&place, entry.mode == Mode::EXECUTABLE), &place)? {
            Ok(mut file) => self.write_content(path, entry, filter, &mut file).at_path(&place).map(Ok),
            Err(reason) => Ok(Err(reason)),
        }
    }

    fn write_link(&self, path: &[u8], entry: Entry) -> Result<Outcome<()>> {
        let (target, place) = (self.repo.store().read(entry.id, Kind::Blob)?, self.place(path));
        if target.is_empty() || target.contains(&0) {
            return Ok(Err("no symlink can have this target"));
        }
        created(platform::symlink(&target, &place), &place)
    }
}

fn created<T>(result: io::Result<T>, place: &Path) -> Result<Outcome<T>> {
    match result {
        Ok(value) => Ok(Ok(value)),
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(Err(NAME_TAKEN)),
        Err(error) if error.kind() == io::ErrorKind::InvalidFilename => Ok(Err("this file system cannot hold it")),
        Err(error) => Err(error).at_path(place),
    }
}
