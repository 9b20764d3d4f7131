//! Git's index file.

use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use gix_index::entry::{Flags, Stage, Stat};

use crate::error::{AtPath, Error, Result};
use crate::id::ObjectId;
use crate::object::{Entry, Mode};
use crate::repo::Repository;

pub(super) struct Index<'r> {
    repo: &'r Repository,
    file: gix_index::File,
}

impl<'r> Index<'r> {
    pub fn open(repo: &'r Repository) -> Result<Self> {
        Self::at(repo, repo.git_dir().join("index"))
    }

    fn at(repo: &'r Repository, path: PathBuf) -> Result<Self> {
        let file = gix_index::File::at_or_default(&path, repo.hash().to_gix(), false, Default::default());
        Ok(Self { repo, file: file.map_err(Error::foreign).at_path(&path)? })
    }

    pub fn get(&self, path: &[u8], stage: u8) -> Option<Entry> {
        let stage = [Stage::Unconflicted, Stage::Base, Stage::Ours, Stage::Theirs][usize::from(stage & 3)];
        let entry = self.file.entry_by_path_and_stage(path.as_bstr(), stage)?;
        Some(Entry { mode: Mode(entry.mode.bits()), id: self.repo.hash().id_at(entry.id.as_bytes()) })
    }

    pub fn remove(&mut self, paths: &HashSet<&[u8]>) {
        self.file.remove_entries(|_, path, _| paths.contains(path.as_bytes()));
    }

    /// `place` is the file as it was just written.
    pub fn add(&mut self, path: &BString, entry: Entry, place: &Path) -> Result<()> {
        let metadata = gix_index::fs::Metadata::from_path_no_follow(place).at_path(place)?;
        let (id, mode) = (
            gix_hash::ObjectId::from_bytes_or_panic(entry.id.as_bytes()),
            gix_index::entry::Mode::from_bits_truncate(entry.mode.0),
        );
        self.file.dangerously_push_entry(
            Stat::from_fs(&metadata).unwrap_or_default(),
            id,
            Flags::empty(),
            mode,
            path.as_bstr(),
        );
        Ok(())
    }

    pub fn write(mut self) -> Result<()> {
        self.file.sort_entries();
        // The cached tree ids are those of the old entries.
        self.file.remove_tree();
        self.file.write(Default::default(), Default::default()).map_err(Error::foreign).at_path(self.file.path())
    }
}

/// What the index holds for `path` at a merge stage.
pub(crate) fn staged(repo: &Repository, path: &[u8], stage: u8) -> Result<Option<ObjectId>> {
    let file = std::env::var_os("GIT_INDEX_FILE").map_or_else(|| repo.git_dir().join("index"), Into::into);
    Ok(Index::at(repo, file)?.get(path, stage).map(|entry| entry.id))
}
