//! The proof in `verify`: the source is read a second time, by code that the import does not use.
//!
//! A reader for each kind of source fills a [`model::History`], which has the tree of every revision. For FSFS it
//! walks the stored listings of the folders, where the import follows the lists of changes. [`walk`] then holds each
//! commit against that model.
//!
//! Which folders are branches is a choice, not a fact, so it is taken from the revision map. Whatever the choice,
//! every file must be in a commit of the branch that holds it, or else in one of the files outside all branches.
//!
//! Only this is shared with the import: finding an item in an FSFS file, and applying an svndiff. What comes out of
//! those is checked by the source's own checksums.

mod dump;
mod fsfs;
mod homes;
mod lines;
mod merges;
mod model;
mod refs;
mod server;
mod spool;
mod texts;
mod view;
mod walk;

use git_ferry_core::convert::{Aspect, Auditor, SKIP_DAMAGED, Source};
use git_ferry_core::progress::Unit;
use git_ferry_core::{ErrorKind, Result};

use self::model::History;
use self::texts::Setup;
use super::read::Spill;

const LARGEST_TEXT_IN_MEMORY: u64 = 64 << 20;
const MOST_LISTED: usize = 10;
const ALL_ASPECTS: [Aspect; 8] = [
    Aspect::Revisions,
    Aspect::Trees,
    Aspect::Content,
    Aspect::Parents,
    Aspect::Authors,
    Aspect::Dates,
    Aspect::Messages,
    Aspect::Refs,
];

pub(super) fn audit(source: Source, auditor: &mut Auditor<'_>) -> Result<()> {
    let setup = Setup {
        spill: Spill { folder: auditor.scratch_folder(), most_in_memory: LARGEST_TEXT_IN_MEMORY },
        hash: auditor.repo().hash(),
        skips_damage: auditor.plan().flag(SKIP_DAMAGED),
    };
    let mut history = History::new(auditor.scratch_folder())?;
    let url = source.url().map(str::to_owned);
    auditor.progress().begin("Reading the source again", None, Unit::Items);
    let outcome = match (&url, source.folder()) {
        (Some(url), _) => server::read(url, setup, &mut history),
        (None, Some(folder)) => fsfs::read(folder, setup, &mut history),
        (None, None) => dump::read_whole(source.into_reader()?, setup, &mut history),
    };

    let mut extent = walk::Extent::Whole;
    if let Err(error) = outcome {
        if !setup.skips_damage || error.kind() == ErrorKind::Io {
            return Err(error);
        }
        let next = history.revisions.last().map_or(0, |revision| revision.number.saturating_add(1));
        for aspect in ALL_ASPECTS {
            auditor.not_checked(aspect, &format!("r{next} and later, since damage there was skipped"));
        }
        extent = walk::Extent::UpToDamage;
    }
    name_gaps(&history, auditor);
    walk::compare(&history, url.as_deref(), extent, auditor)
}

/// Lists what the source itself lacks.
fn name_gaps(history: &History, auditor: &mut Auditor<'_>) {
    if !history.withheld.is_empty() {
        let revisions = listed(&history.withheld);
        for aspect in [Aspect::Revisions, Aspect::Trees, Aspect::Messages] {
            auditor.not_checked(aspect, &format!("what a server's access rules seem to have withheld of {revisions}"));
        }
    }
    if !history.skipped.is_empty() {
        let what = format!("what is damaged or absent in the source, and was skipped: {}", listed(&history.skipped));
        auditor.not_checked(Aspect::Content, &what);
    }
    if history.has_unproved_deltas {
        auditor.not_checked(Aspect::Content, "that deltas without a checksum were applied rightly");
    }
}

fn listed(places: &[String]) -> String {
    let shown = places[..places.len().min(MOST_LISTED)].join(", ");
    match places.len().saturating_sub(MOST_LISTED) {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}
