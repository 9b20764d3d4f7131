//! The second pass: from a journal to commits and refs.

mod commits;
mod departure;
mod external_urls;
mod externals;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod layout;
mod lines;
mod mergeinfo;
mod merges;
mod moves;
mod names;
mod projects;
mod refs;
mod remarks;
mod tracker;
mod translate;
mod trees;

use git_ferry_core::Result;
use git_ferry_core::convert::{Class, HistoryWriter, Topic};

use super::appendix::RefName;
use super::forest::Forest;
use super::journal::Journal;
use super::path;

const STALE_SHA1: Topic = Topic::new("stale-sha1", Class::Warning, "texts that match their MD5, but not their SHA-1");

/// Returns the names that the branches and tags have got.
pub(super) fn write(journal: &Journal, forest: &mut Forest, writer: &mut HistoryWriter<'_>) -> Result<Vec<RefName>> {
    departure::check_folder_of_url(journal, forest, writer)?;
    let lines = layout::find_lines(journal, forest, writer.plan())?;
    let graph = commits::write(journal, forest, &lines, writer)?;
    let ref_names = refs::write(journal, &lines, &graph, writer);
    writer.report().source.extend(projects::describe(journal, forest, &lines));
    for place in &lines.misread_by_first_release {
        writer.note_wrong_result_of_first_release(place.clone());
    }
    report_stale_checksums(journal, writer);
    departure::report_unfollowed_move(journal, forest, &lines, writer);
    Ok(ref_names)
}

fn report_stale_checksums(journal: &Journal, writer: &mut HistoryWriter<'_>) {
    for revision in &journal.revisions {
        for change in revision.changes.iter().filter(|it| it.text.is_some_and(|text| journal.text(text).had_stale_sha1))
        {
            writer.report().note(STALE_SHA1, path::place(&change.path, revision.number));
        }
    }
}
