//! Mercurial: stores and bundles.
//!
//! [`read`] shows either as the same logs. Then there are three passes: [`manifests`] finds what each
//! changeset changes, [`files`] stores the file revisions that those changes name, and [`history`] makes
//! the commits. The first two fill a [`journal`], so a later run reads only what is new. No file is read
//! that only a hidden or secret changeset has. [`audit`] reads the logs once more, for `verify`, with code of its own.

mod audit;
mod changeset;
mod damage;
mod files;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod history;
mod journal;
mod large;
mod manifests;
mod node;
mod read;
mod rope;
mod selection;
mod settings;

use git_ferry_core::Result;
use git_ferry_core::convert::{Auditor, HistoryWriter, Importer, Setting, Source};

use self::changeset::Changelog;
use self::journal::Journal;
use self::selection::Selection;

pub(crate) struct Mercurial;

impl Importer for Mercurial {
    fn name(&self) -> &'static str {
        "hg"
    }

    fn recognises(&self, source: &Source) -> bool {
        read::recognises(source)
    }

    fn settings(&self) -> &'static [Setting] {
        settings::ALL
    }

    fn import(&self, source: Source, writer: &mut HistoryWriter<'_>) -> Result<()> {
        // A mistake in the plan should not wait for the whole source to be read.
        settings::ClosedHeads::of(writer.plan())?;
        let mut repository = read::open(source, writer.scratch_folder(), writer.progress(), writer.report())?;
        for damage in std::mem::take(&mut repository.damage) {
            damage::skip(damage.error, damage.affects, writer)?;
        }
        let mut changelog = Changelog::read(&repository, writer)?;
        let mut selection = Selection::new(&changelog, &repository.marks, writer)?;
        let mut journal = Journal::resume(writer)?;
        manifests::read(&repository, &mut changelog, &mut selection, &mut journal, writer)?;
        files::read(&repository, &changelog, &selection, &mut journal, writer)?;
        history::write(&changelog, &selection, &repository.marks, &journal, writer)?;
        if writer.can_resume() {
            writer.save_at_end(journal.encode()?);
        }
        Ok(())
    }

    fn audit(&self, source: Source, auditor: &mut Auditor<'_>) -> Result<()> {
        audit::audit(source, auditor)
    }
}
