//! Subversion: dumps, FSFS repositories and URLs.
//!
//! Which folders are branches shows only in the whole history, so there are two passes. [`read`] stores
//! every text and records every change in a [`journal`], which is all that a later run needs of the
//! source. [`history`] then finds the branches, and makes commits from the state of the tree.
//! [`audit`] reads the source in its own way, for `verify`.

mod appendix;
mod audit;
mod forest;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod history;
mod journal;
mod path;
mod read;
mod settings;
mod trie;

use git_ferry_core::Result;
use git_ferry_core::convert::{Auditor, HistoryWriter, Importer, Setting, Source};

pub(crate) struct Subversion;

impl Importer for Subversion {
    fn name(&self) -> &'static str {
        "svn"
    }

    fn recognises(&self, source: &Source) -> bool {
        read::recognises(source)
    }

    fn settings(&self) -> &'static [Setting] {
        settings::ALL
    }

    fn import(&self, source: Source, writer: &mut HistoryWriter<'_>) -> Result<()> {
        let (mut journal, mut forest) = read::read(source, writer)?;
        journal.appendix.ref_names = history::write(&journal, &mut forest, writer)?;
        if writer.can_resume() {
            writer.save_at_end(journal.encode()?);
        }
        if writer.can_resume() && !writer.keeps_files() {
            writer.save_choices_at_end(crate::saved::encode(&journal.appendix.into_choices())?);
        }
        Ok(())
    }

    fn audit(&self, source: Source, auditor: &mut Auditor<'_>) -> Result<()> {
        audit::audit(source, auditor)
    }
}
