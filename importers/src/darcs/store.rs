//! The `_darcs` folder: its format, and the patches that its inventories list.
//!
//! Darcs writes new files first, then replaces `hashed_inventory`, and only then may delete old files. So what one
//! version of that file names is read at once, and if some of it is gone and the file has changed, we start over.

use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::{Class, Report, Topic};
use git_ferry_core::{AtPath, Error, Result, excerpt, files, input, printable};
use rayon::prelude::*;

use super::grammar::{self, Dialect, Patch};
use super::hashed::HashedFolder;
use super::info::Info;
use super::pristine::Pristine;

const SUSPENDED: Topic = Topic::new("darcs-suspended", Class::Loss, "patches that a rebase has suspended");

const HEAD_INVENTORY: &str = "hashed_inventory";
const MOST_ATTEMPTS: usize = 20;
/// So much of the newest patches is read at once. They are the ones that Darcs reorders.
const HELD_BYTES: u64 = 256 << 20;

pub(super) struct Store {
    folder: PathBuf,
    dialect: Dialect,
    /// The bytes of `hashed_inventory` from which all else was found.
    head: Vec<u8>,
    /// Oldest first.
    pub patches: Vec<Listed>,
    pristine_root: Option<BString>,
    /// `None` if it is damaged.
    pub pristine: Option<Pristine>,
    pub pristine_damage: Option<Error>,
    /// Why the patches before the first of `patches` are unknown.
    pub inventory_damage: Option<Error>,
}

pub(super) struct Listed {
    pub info: Info,
    file: BString,
    /// The bytes of that file, if they were read along with the inventory.
    stored: Option<Vec<u8>>,
}

pub(super) fn own_folder(given: &Path) -> Option<PathBuf> {
    [given.join("_darcs"), given.to_owned()].into_iter().find(|folder| {
        folder.join("patches").is_dir() && ["hashed_inventory", "inventory"].iter().any(|it| folder.join(it).is_file())
    })
}

impl Store {
    /// Gives the last state that Darcs has finished writing.
    pub fn open(folder: PathBuf, report: &mut Report) -> Result<Self> {
        let dialect = dialect(&files::read_if_present(&folder.join("format"))?.unwrap_or_default(), report)?;
        for _ in 0..MOST_ATTEMPTS {
            let mut store = Self::read_inventories(folder.clone(), dialect)?;
            let has_all_patches = store.hold_newest_patches();
            let is_whole = has_all_patches && store.inventory_damage.is_none() && store.pristine_damage.is_none();
            if is_whole || store.check_unchanged().is_ok() {
                report.source.push(format!(
                    "a hashed repository of {} {} patches",
                    store.patches.len(),
                    dialect.name()
                ));
                return Ok(store);
            }
        }
        Err(rewritten_meanwhile())
    }

    fn read_inventories(folder: PathBuf, dialect: Dialect) -> Result<Self> {
        let head_path = folder.join(HEAD_INVENTORY);
        let head = std::fs::read(&head_path).at_path(&head_path)?;
        let text = input::read_text(&mut &head[..]).at_path(&head_path)?;
        let mut store = Self {
            folder,
            dialect,
            head,
            patches: Vec::new(),
            pristine_root: None,
            pristine: None,
            pristine_damage: None,
            inventory_damage: None,
        };
        let mut earlier = store.take_inventory(&text).map_err(|error| error.at(HEAD_INVENTORY))?;
        store.patches.reverse();
        match Pristine::read(store.hashed("pristine.hashed"), store.pristine_root.clone()) {
            Ok(pristine) => store.pristine = Some(pristine),
            Err(error) => store.pristine_damage = Some(error),
        }

        while let Some(name) = earlier.take() {
            match store.hashed("inventories").read(&name) {
                Ok(text) => {
                    let start = store.patches.len();
                    let place = format!("inventories/{}", printable(name));
                    earlier = store.take_inventory(&text).map_err(|error| error.at(place))?;
                    store.patches[start..].reverse();
                }
                Err(error) => store.inventory_damage = Some(error.at("the list of the oldest patches")),
            }
        }
        store.patches.reverse();
        Ok(store)
    }

    /// Gives the name of the inventory before this one.
    fn take_inventory(&mut self, mut text: &[u8]) -> Result<Option<BString>> {
        let value = |text: &mut &[u8], key: &str| {
            let (value, rest) =
                text.strip_prefix(key.as_bytes()).map(|it| it.split_once_str("\n").unwrap_or((it, b"")))?;
            *text = rest;
            Some(BString::from(value))
        };
        let root = value(&mut text, "pristine:");
        self.pristine_root = self.pristine_root.take().or(root);
        let earlier = value(&mut text, "Starting with inventory:\n");
        while !text.trim_ascii().is_empty() {
            let info = Info::take(&mut text)?;
            let file = value(&mut text, "hash: ").ok_or_else(|| Error::invalid("it has no hash").at(info.place()))?;
            self.patches.push(Listed { info, file, stored: None });
        }
        Ok(earlier)
    }

    /// Tells whether all of them could be read.
    fn hold_newest_patches(&mut self) -> bool {
        let folder = self.hashed("patches");
        let mut bytes: u64 = 0;
        let newest = self.patches.iter_mut().rev().take_while(|listed| {
            bytes = bytes.saturating_add(listed.size());
            bytes <= HELD_BYTES
        });
        let mut newest: Vec<&mut Listed> = newest.collect();
        newest.par_iter_mut().for_each(|listed| listed.stored = folder.stored_bytes(&listed.file).ok());
        newest.iter().all(|listed| listed.stored.is_some())
    }

    fn hashed(&self, name: &str) -> HashedFolder {
        HashedFolder(self.folder.join(name))
    }

    /// A file that is absent is damage only as long as this passes.
    pub fn check_unchanged(&self) -> Result<()> {
        match files::read_if_present(&self.folder.join(HEAD_INVENTORY))? {
            Some(head) if head == self.head => Ok(()),
            _ => Err(rewritten_meanwhile()),
        }
    }

    pub fn patch(&self, listed: &Listed) -> Result<Patch> {
        let folder = self.hashed("patches");
        let text = match &listed.stored {
            Some(stored) => folder.content(&listed.file, stored)?,
            None => folder.read(&listed.file)?,
        };
        let mut body = &text[..];
        if Info::take(&mut body)?.hash != listed.info.hash {
            return Err(Error::invalid("the inventory gives the file of another patch"));
        }
        grammar::patch(&text, body, self.dialect)
    }
}

impl Listed {
    /// The size of its text, which the name of the file mostly gives.
    pub fn size(&self) -> u64 {
        self.file.split_once_str("-").and_then(|(size, _)| size.to_str().ok()?.parse().ok()).unwrap_or(64 << 10)
    }
}

fn rewritten_meanwhile() -> Error {
    Error::refused("Darcs has rewritten the repository while it was being read").with_hint("run the command again")
}

/// Each line is something that a reader must know. It may offer alternatives.
fn dialect(format: &[u8], report: &mut Report) -> Result<Dialect> {
    let (mut dialect, mut is_hashed) = (Dialect::One, false);
    for line in format.lines().filter(|line| !line.is_empty()) {
        let offers = |name: &str| line.split_str("|").any(|it| it == name.as_bytes());
        if let Some(named) = [Dialect::Two, Dialect::Three].into_iter().find(|it| offers(it.name())) {
            dialect = named;
        } else if offers("hashed") {
            is_hashed = true;
        } else if offers("rebase-in-progress-2-16") {
            report.note(SUSPENDED, "`darcs rebase log` lists them");
        } else if offers("rebase-in-progress") {
            return Err(Error::refused("a rebase is in progress").with_hint("finish it, or run `darcs rebase upgrade`"));
        } else if !offers("no-working-dir") && !offers("darcs-1.0") {
            return Err(Error::refused(format!("the format '{}' is unknown", excerpt(line))));
        }
    }
    let old =
        || Error::refused("this is an old-fashioned repository").with_hint("run `darcs optimize upgrade` in a copy");
    is_hashed.then_some(dialect).ok_or_else(old)
}
