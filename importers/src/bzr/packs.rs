//! Opening a repository's packs and indexes while it may be committed to or packed.
//!
//! Breezy writes a new pack, replaces `pack-names`, and only then moves the old packs to `obsolete_packs`. So if a
//! file is missing and `pack-names` has changed, it is enough to start again. Once a pack is open, it may move.

use std::io;
use std::path::Path;

use bstr::{BString, ByteSlice};
use git_ferry_core::files::{self, read_if_present};
use git_ferry_core::{AtPath, Error, ErrorKind, Mapped, Result};

use super::damaged;
use super::index::{self, Row};

const MOST_ATTEMPTS: usize = 100;

pub(super) struct Pack {
    /// `None` if the file is missing.
    pub bytes: Option<Mapped>,
    /// For each ending that was asked for. A damaged index has no rows.
    pub indexes: Vec<Vec<Row>>,
}

#[derive(Default)]
pub(super) struct Packs {
    pub packs: Vec<Pack>,
    pub damage: Vec<Error>,
}

/// `folder` is a `.bzr/repository`.
pub(super) fn open(folder: &Path, index_endings: &[&str]) -> Result<Packs> {
    let list = folder.join("pack-names");
    for _ in 0..MOST_ATTEMPTS {
        let names = read_if_present(&list)?;
        let mut opened = Packs::default();
        for name in opened.names(folder, names.as_deref())? {
            opened.add(folder, &name, index_endings)?;
        }
        if opened.damage.is_empty() || read_if_present(&list)? == names {
            return Ok(opened);
        }
    }
    Err(Error::refused("the repository is being packed again and again").with_hint("run the command again later"))
}

impl Packs {
    /// Without a sound list, those of all packs in the folder.
    fn names(&mut self, folder: &Path, list: Option<&[u8]>) -> Result<Vec<BString>> {
        let is_name = |name: &[u8]| name.iter().all(u8::is_ascii_alphanumeric);
        if let Some(rows) = list.and_then(index::parse).filter(|rows| rows.iter().all(|row| is_name(&row.key))) {
            return Ok(rows.into_iter().map(|row| row.key).collect());
        }
        self.or_damaged::<()>(Err(damaged("the list of packs is missing or malformed")), &folder.join("pack-names"))?;
        let paths = files::list(&folder.join("packs"))?;
        let names = paths.iter().filter_map(|path| path.file_name()?.as_encoded_bytes().strip_suffix(b".pack"));
        Ok(names.filter(|name| is_name(name)).map(BString::from).collect())
    }

    fn add(&mut self, folder: &Path, name: &[u8], index_endings: &[&str]) -> Result<()> {
        let name = name.as_bstr();
        let path = folder.join(format!("packs/{name}.pack"));
        let bytes = self.or_damaged(Mapped::open(&path).map_err(missing_is_damage), &path)?;
        let mut indexes = Vec::new();
        for ending in index_endings {
            let path = folder.join(format!("indices/{name}.{ending}"));
            let file = std::fs::read(&path).map_err(missing_is_damage);
            let rows = file.and_then(|file| index::parse(&file).ok_or_else(|| damaged("this index is malformed")));
            indexes.push(self.or_damaged(rows, &path)?.unwrap_or_default());
        }
        self.packs.push(Pack { bytes, indexes });
        Ok(())
    }

    /// Notes damage, and passes on any other error.
    pub fn or_damaged<T>(&mut self, result: Result<T>, path: &Path) -> Result<Option<T>> {
        match result.at_path(path) {
            Ok(value) => Ok(Some(value)),
            Err(error) if error.kind() == ErrorKind::Invalid => {
                self.damage.push(error);
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }
}

pub(super) fn missing_is_damage(error: io::Error) -> Error {
    if error.kind() == io::ErrorKind::NotFound { damaged("this file is missing") } else { error.into() }
}
