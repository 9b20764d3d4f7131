//! Bazaar and Breezy: the format 2a, and the pack and knit formats before it.
//!
//! [`layout`] finds the branches. [`changes`] compares each revision's inventory with its parent's, [`files`] stores the
//! texts that those changes name, and [`history`] makes the commits. [`audit`] is the second reader, for `verify`.

mod audit;
mod bencode;
mod branches;
mod changes;
mod files;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod group;
mod history;
mod ignore;
mod index;
mod inventory;
mod knit;
mod knit_files;
mod layout;
mod location;
mod packs;
mod refs;
mod revision;
mod store;

use git_ferry_core::convert::{Auditor, HistoryWriter, Importer, Setting, Shape, Source};
use git_ferry_core::{Error, Result};

use self::store::Store;

const MAIN: Setting = Setting::new("main", Shape::Text("NAME", "stable"), "The branch that becomes main").growing();
const GITIGNORE: Setting = Setting::new("gitignore", Shape::Flag, "Translate .bzrignore into .gitignore");

pub(crate) struct Bazaar;

impl Importer for Bazaar {
    fn name(&self) -> &'static str {
        "bzr"
    }

    fn recognises(&self, source: &Source) -> bool {
        source.folder().is_some_and(|folder| folder.join(".bzr/branch-format").is_file())
    }

    fn settings(&self) -> &'static [Setting] {
        &[MAIN, GITIGNORE]
    }

    fn import(&self, source: Source, writer: &mut HistoryWriter<'_>) -> Result<()> {
        let top = source
            .folder()
            .ok_or_else(|| Error::usage("this is no folder").with_hint("give the one that holds .bzr"))?;
        let layout = layout::find(top, writer)?;
        let branches = branches::read(&layout, writer)?;
        let store = Store::open(&layout, &branches::fallback_repositories(&layout)?, writer)?;
        let mut revisions = revision::read(&store, &branches, writer)?;
        let changes = changes::read(&store, &mut revisions, writer)?;
        let blobs = files::read(&store, &changes, writer)?;
        let commits = history::write(&revisions, &changes, &blobs, writer)?;
        refs::write(&branches, &revisions, &commits, writer)
    }

    fn audit(&self, source: Source, auditor: &mut Auditor<'_>) -> Result<()> {
        audit::audit(source, auditor)
    }
}

fn damaged(what: impl std::fmt::Display) -> Error {
    Error::invalid(what).with_hint("the repository is damaged: `brz check` shows how far")
}

fn number(digits: &[u8]) -> Option<usize> {
    str::from_utf8(digits).ok()?.parse().ok()
}

/// The library follows nested elements on the stack. A revision has one for each parent and property.
fn xml(text: &[u8]) -> Option<roxmltree::Document<'_>> {
    const MOST_TAGS: usize = 1000;
    roxmltree::Document::parse(str::from_utf8(text).ok().filter(|it| it.matches('<').count() <= MOST_TAGS)?).ok()
}
