//! The checked-out files, and the index that describes them.

mod checkout;
mod filters;
mod index;
mod names;
mod replace;
mod top;

use std::cell::RefCell;
use std::fs;
use std::path::Path;

use bstr::{BString, ByteSlice};

pub use self::checkout::{Checkout, Skipped};
use self::filters::Filters;
pub use self::filters::Smudger;
pub use self::index::{Index, Staged};
pub use self::names::vet_path;
pub(crate) use self::names::{is_dot_git, is_dot_gitmodules, vet};
pub use self::replace::Replacement;
use self::top::Top;
pub use self::top::folders_above;
use crate::attributes::Attributes;
use crate::error::{AtPath, Error, Result};
use crate::object::{Kind, Mode, Objects};
use crate::repo::{Config, Repository, Site};
use crate::{files, platform};

/// What is at a path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Found {
    Nothing,
    /// A file or a symlink.
    File(Mode),
    Folder,
    /// This folder on the way is a file or a symlink.
    Behind(BString),
}

pub struct WorkTree<'r> {
    repo: Option<&'r Repository>,
    top: Top,
    filters: Filters,
    pipeline: RefCell<gix_filter::Pipeline>,
    trusts_modes: bool,
    has_symlinks: bool,
}

impl<'r> WorkTree<'r> {
    pub fn of(repo: &'r Repository) -> Result<Self> {
        let top = repo.work_tree().ok_or_else(|| Error::refused("a bare repository has no work tree"))?;
        Self::new(repo.config(), Some(repo), top)
    }

    /// Where there is no work tree, the current folder stands in for one.
    pub fn around(site: &'r Site) -> Result<Self> {
        let here = std::env::current_dir()?;
        let top = site.repo().and_then(Repository::work_tree).filter(|top| here.starts_with(top));
        Self::new(site.config(), site.repo(), top.unwrap_or(&here))
    }

    fn new(config: &Config, repo: Option<&'r Repository>, top: &Path) -> Result<Self> {
        let filters = Filters::new(config, repo, Attributes::new(config, repo, Some(top))?)?;
        Ok(Self {
            repo,
            top: Top(top.to_owned()),
            pipeline: RefCell::new(filters.start()),
            filters,
            trusts_modes: config.boolean("core.fileMode")?.unwrap_or(true),
            has_symlinks: config.boolean("core.symlinks")?.unwrap_or(true),
        })
    }

    pub fn attributes(&self) -> &Attributes {
        &self.filters.attributes
    }

    /// Whether a file of the `actual` mode may be one of this `mode`, on a file system that lacks bits or symlinks.
    pub fn stands_for(&self, actual: Mode, mode: Mode) -> bool {
        let is_lacking =
            if mode == Mode::SYMLINK { !self.has_symlinks } else { mode.is_regular() && !self.trusts_modes };
        actual == mode || actual.is_regular() && is_lacking
    }

    pub fn look(&self, path: &[u8]) -> Result<Found> {
        if let Some(blocker) = self.top.blocker(path) {
            return Ok(Found::Behind(blocker.into()));
        }
        let place = self.top.place(path);
        Ok(match files::if_present(place.symlink_metadata()).at_path(&place)? {
            None => Found::Nothing,
            Some(found) if found.is_dir() => Found::Folder,
            Some(found) if found.is_symlink() => Found::File(Mode::SYMLINK),
            Some(found) if found.is_file() => Found::File(Mode(0o100000 | platform::mode_of(&found)).canonical()),
            Some(_) => return Err(Error::refused("it is no file, folder or symlink")).at_path(&place),
        })
    }

    /// What would be stored for a file that [`Self::look`] found. `had_crlf`: its blob is known to have CRLF.
    pub fn read(&self, path: &[u8], mode: Mode, had_crlf: bool) -> Result<Vec<u8>> {
        let file = self.read_raw(path, mode)?;
        if mode == Mode::SYMLINK {
            return Ok(file);
        }
        self.filters.to_stored(&mut self.pipeline.borrow_mut(), path, &file, had_crlf)
    }

    /// What `stored` becomes if it is checked out and added again, under today's attributes.
    pub fn renormalize(&self, path: &[u8], stored: &[u8]) -> Result<Vec<u8>> {
        let mut pipeline = self.pipeline.borrow_mut();
        let mut file: Vec<u8> = Vec::new();
        self.filters.write(&mut pipeline, path, stored, &mut file)?;
        self.filters.to_stored(&mut pipeline, path, &file, false)
    }

    fn read_raw(&self, path: &[u8], mode: Mode) -> Result<Vec<u8>> {
        let place = self.top.place(path);
        match mode {
            Mode::SYMLINK => fs::read_link(&place).map(|target| target.into_os_string().into_encoded_bytes()),
            _ => fs::read(&place),
        }
        .at_path(&place)
    }

    /// Whether `path` is in the index, and a file or submodule that is there equals its entry.
    pub fn matches(&self, index: &Index<'_>, path: &[u8]) -> Result<bool> {
        let (Some(entry), Some(repo)) = (index.get(path), self.repo) else { return Ok(false) };
        let mode = match self.look(path)? {
            Found::File(mode) => mode,
            found => return Ok(found == Found::Folder && entry.mode == Mode::SUBMODULE),
        };
        if !self.stands_for(mode, entry.mode) {
            return Ok(false);
        }
        if index.vouches_for(path, &self.top.place(path)) && !index.is_intended(path)
            || repo.hash().id_of(Kind::Blob, &self.read_raw(path, mode)?) == entry.id
        {
            return Ok(true);
        }
        let Some(stored) = repo.store().find(entry.id)? else { return Ok(false) };
        Ok(self.read(path, mode, stored.data.contains_str("\r\n"))? == *stored.data)
    }

    /// Whether writing to `path` loses nothing but what the index holds. The paths that are `is_tracked` may go too.
    pub fn is_expendable(&self, index: &Index<'_>, path: &[u8], is_tracked: &dyn Fn(&[u8]) -> bool) -> Result<bool> {
        match self.look(path)? {
            Found::Nothing => Ok(true),
            Found::Behind(blocker) => Ok(is_tracked(&blocker)),
            Found::Folder => Ok(self.matches(index, path)? || self.holds_only(path, is_tracked)?),
            Found::File(_) => self.matches(index, path),
        }
    }

    pub fn holds_only(&self, folder: &[u8], is_known: &dyn Fn(&[u8]) -> bool) -> Result<bool> {
        self.top.holds_only(folder, is_known)
    }
}
