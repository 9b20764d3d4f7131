//! Fossil: a repository's SQLite file.
//!
//! Everything in it is an artifact, named by its hash and mostly stored as a delta on its successor. So
//! [`artifacts`] reads along those deltas, first the [`manifest`]s and then the files that they name, and only then
//! does [`history`] go from the oldest check-in to the newest. [`audit`] is the second reader, for `verify`.

mod artifacts;
mod audit;
mod check_ins;
mod copy;
mod database;
mod delta;
mod files;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod history;
mod manifest;
mod refs;
mod snapshots;

use git_ferry_core::Result;
use git_ferry_core::convert::{Auditor, HistoryWriter, Importer, Setting, Shape, Source};

use self::artifacts::Artifacts;
use self::database::Database;

const MAIN: Setting = Setting::new("main", Shape::Text("NAME", "stable"), "The branch that becomes main").growing();
const INCLUDE_PRIVATE: Setting =
    Setting::new("include-private", Shape::Flag, "Convert private check-ins too").growing();
const BRANCH_TRAILER: Setting =
    Setting::new("branch-trailer", Shape::Flag, "End each message off the trunk with `Branch: NAME`");

pub(crate) struct Fossil;

impl Importer for Fossil {
    fn name(&self) -> &'static str {
        "fossil"
    }

    fn recognises(&self, source: &Source) -> bool {
        database::recognises(source)
    }

    fn settings(&self) -> &'static [Setting] {
        &[MAIN, INCLUDE_PRIVATE, BRANCH_TRAILER]
    }

    fn import(&self, source: Source, writer: &mut HistoryWriter<'_>) -> Result<()> {
        let database = Database::open(source, writer.scratch_folder(), writer.progress())?;
        let artifacts = Artifacts::list(&database)?;
        let (check_ins, snapshots) = check_ins::read(&database, &artifacts, writer)?;
        let blobs = files::read(&artifacts, &check_ins, &snapshots, writer)?;
        let commits = history::write(&check_ins, &snapshots, &blobs, writer)?;
        refs::write(&check_ins, &commits, writer)?;
        database.report_the_rest(writer.report())
    }

    fn audit(&self, source: Source, auditor: &mut Auditor<'_>) -> Result<()> {
        audit::audit(source, auditor)
    }
}
