//! CVS modules, and folders of RCS files.
//!
//! CVS keeps a history for each file, and none for the whole. [`read`] stores every revision and gathers the
//! files into a [`module`]. [`history`] then infers the commits. What it has inferred is kept, and a later run
//! only adds to it. [`audit`] reads the files once more, for `verify`, with code of its own.

mod audit;
mod history;
mod module;
mod read;
mod settings;

#[cfg(any(fuzzing, test))]
pub(crate) use self::read::fuzz;
use git_ferry_core::Result;
use git_ferry_core::convert::{Auditor, HistoryWriter, Importer, Setting, Source};

pub(crate) struct Cvs;

impl Importer for Cvs {
    fn name(&self) -> &'static str {
        "cvs"
    }

    fn recognises(&self, source: &Source) -> bool {
        read::recognises(source)
    }

    fn settings(&self) -> &'static [Setting] {
        settings::ALL
    }

    fn import(&self, source: Source, writer: &mut HistoryWriter<'_>) -> Result<()> {
        let saved = writer.saved_source()?.unwrap_or_default();
        let mut module = read::read(&source, &saved, writer)?;
        history::write(&mut module, &saved, writer)
    }

    fn audit(&self, source: Source, auditor: &mut Auditor<'_>) -> Result<()> {
        let was_continued = history::was_continued(&auditor.saved_source()?.unwrap_or_default())?;
        let runs = if was_continued { audit::Runs::Several } else { audit::Runs::One };
        audit::audit(&source, runs, auditor)
    }
}
