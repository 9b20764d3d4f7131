//! FSFS repositories of formats 1 to 8, read straight from their files.

mod changes;
mod index;
mod listings;
mod nodes;
mod revision_file;
mod revprops;

use std::cell::{Cell, RefCell};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstr::ByteSlice;
use foldhash::HashSet;
use git_ferry_core::cache::Cache;
use git_ferry_core::object::Bytes;
use git_ferry_core::{AtPath, Error, Result, excerpt};

use self::revision_file::{FileName, RevisionFile};
use super::body::Spill;

/// A revision, and in it an offset or, with logical addressing, a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::svn) struct Item(pub u64, pub u64);

pub(in crate::svn) struct Repository<'a> {
    db: PathBuf,
    format: u64,
    shard_size: Option<u64>,
    is_logical: bool,
    /// It rises if the repository is packed while it is read.
    first_unpacked: Cell<u64>,
    youngest: u64,
    spill: Spill<'a>,
    files: Cache<FileName, Arc<RevisionFile>>,
    checked_files: RefCell<HashSet<FileName>>,
    damaged_items: RefCell<HashSet<Item>>,
    texts: Cache<Item, Bytes>,
}

pub(super) fn is_subversions(folder: &Path) -> bool {
    let has = |name: &str| folder.join(name).exists();
    has("db") && has("format")
        || has("fs-type")
        || has(".svn")
        || !has(".git") && !has("HEAD") && is_working_copy(folder)
}

fn is_working_copy(folder: &Path) -> bool {
    folder.canonicalize().is_ok_and(|folder| folder.ancestors().any(|folder| folder.join(".svn").exists()))
}

fn number(text: &[u8]) -> Option<u64> {
    text.to_str().ok()?.parse().ok()
}

fn damaged(what: &str) -> Error {
    Error::invalid(what).with_hint("the repository is damaged: `svnadmin verify` says more")
}

/// A file of `db`, which is empty if it is absent.
fn read_if_present(db: &Path, name: &str) -> Result<Vec<u8>> {
    let path = db.join(name);
    if path.exists() { std::fs::read(&path).at_path(&path) } else { Ok(Vec::new()) }
}

fn first_number(db: &Path, name: &str) -> Result<Option<u64>> {
    Ok(read_if_present(db, name)?.fields().next().and_then(number))
}

impl<'a> Repository<'a> {
    pub(in crate::svn) fn open(folder: &Path, spill: Spill<'a>) -> Result<Self> {
        let db = if folder.join("fs-type").exists() { folder.to_owned() } else { folder.join("db") };
        let read = |name: &str| read_if_present(&db, name);
        let first_number = |name: &str| first_number(&db, name);
        match read("fs-type")?.trim_ascii() {
            b"fsfs" => {}
            b"" if !folder.join("format").exists() && is_working_copy(folder) => {
                let error = Error::refused("this is a Subversion working copy, which holds no history");
                return Err(error.with_hint("give the repository's folder, a dump of it, or the URL that `svn info --show-item repos-root-url` prints"));
            }
            b"" if !db.is_dir() => return Err(Error::invalid("this is no Subversion repository")),
            kind => {
                let name = if matches!(kind, b"" | b"bdb") { "Berkeley DB (BDB)".into() } else { excerpt(kind) };
                return Err(Error::refused(format!("this repository is stored in {name}, not in FSFS"))
                    .with_hint("give a dump of it instead, from `svnadmin dump`"));
            }
        }
        let (format, youngest) = (
            first_number("format")?.unwrap_or(1),
            first_number("current")?.ok_or_else(|| damaged("db/current is missing or malformed"))?,
        );
        let unknown = |what: String| {
            Error::refused(format!("FSFS {what} is not supported")).with_hint("give a dump of the repository instead")
        };
        if !(1..=8).contains(&format) {
            return Err(unknown(format!("format {format}")));
        }
        let (mut shard_size, mut is_logical) = (None, false);
        for line in read("format")?.lines().skip(1) {
            match line.fields().collect::<Vec<_>>()[..] {
                [] | [b"layout", b"linear"] | [b"addressing", b"physical"] => {}
                [b"layout", b"sharded", size] if number(size) > Some(0) => shard_size = number(size),
                [b"addressing", b"logical"] => is_logical = true,
                _ => return Err(unknown(format!("option '{}'", excerpt(line)))),
            }
        }
        let first_unpacked = first_number("min-unpacked-rev")?.unwrap_or(0);
        Ok(Self {
            db,
            format,
            shard_size,
            is_logical,
            first_unpacked: Cell::new(first_unpacked),
            youngest,
            spill,
            files: Cache::new(24 << 20),
            checked_files: RefCell::default(),
            damaged_items: RefCell::default(),
            texts: Cache::new(48 << 20),
        })
    }

    pub(super) fn description(&self) -> String {
        format!("Subversion FSFS repository of format {}", self.format)
    }

    /// Of a revision's own file under `revs` or `revprops`.
    fn path_of(&self, kind: &str, revision: u64) -> PathBuf {
        self.db.join(
            self.shard_size
                .map_or(format!("{kind}/{revision}"), |size| format!("{kind}/{}/{revision}", revision / size)),
        )
    }

    /// The first revision of a revision's shard, and the folder of the shard's pack.
    fn pack_of(&self, kind: &str, revision: u64) -> Option<(u64, PathBuf)> {
        self.shard_size
            .map(|size| (revision - revision % size, self.db.join(format!("{kind}/{}.pack", revision / size))))
    }
}
