//! The third pass: from the journal to commits and refs.

mod commits;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod ignore;
mod refs;
mod spellings;
mod subrepos;
mod tags;
mod trees;

use git_ferry_core::Result;
use git_ferry_core::convert::HistoryWriter;

pub(super) use self::tags::tags_in;
use self::trees::Translations;
use super::changeset::Changelog;
use super::journal::Journal;
use super::read::Marks;
use super::selection::Selection;

pub(super) fn write(
    changelog: &Changelog,
    selection: &Selection,
    marks: &Marks,
    journal: &Journal,
    writer: &mut HistoryWriter<'_>,
) -> Result<()> {
    let commits = commits::write(changelog, selection, journal, writer)?;
    refs::Refs::new(changelog, selection, &commits).write(marks, journal, writer)
}
