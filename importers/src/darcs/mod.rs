//! Darcs: a hashed repository.
//!
//! Darcs stores no tree but the last, so the patches are applied in memory, in the order of the inventory. A change
//! that is in conflict is stored with what it undoes, and only that is applied.

mod audit;
mod change;
mod commute;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod grammar;
mod hashed;
mod history;
mod info;
mod pristine;
mod recovery;
mod store;
mod tags;
mod tokens;
mod tree;

use std::path::PathBuf;

use git_ferry_core::convert::{Auditor, HistoryWriter, Importer, Source};
use git_ferry_core::{Error, Result};

use self::store::Store;

pub(crate) struct Darcs;

impl Importer for Darcs {
    fn name(&self) -> &'static str {
        "darcs"
    }

    fn recognises(&self, source: &Source) -> bool {
        source.folder().and_then(store::own_folder).is_some()
    }

    fn import(&self, source: Source, writer: &mut HistoryWriter<'_>) -> Result<()> {
        let store = Store::open(folder_of(&source)?, writer.report())?;
        history::write(store, writer)
    }

    fn audit(&self, source: Source, auditor: &mut Auditor<'_>) -> Result<()> {
        audit::audit(&folder_of(&source)?, auditor)
    }
}

fn folder_of(source: &Source) -> Result<PathBuf> {
    source.folder().and_then(store::own_folder).ok_or_else(|| Error::usage("there is no _darcs folder here"))
}
