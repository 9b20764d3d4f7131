//! A project that has left its folder, where it cannot be followed. That must not pass for the end of its history.

use git_ferry_core::convert::{Class, HistoryWriter, Topic};
use git_ferry_core::{Error, Result, printable};

use super::lines::{Lines, Role};
use super::moves;
use crate::svn::forest::Forest;
use crate::svn::journal::Journal;

const PART_ONLY: Topic = Topic::new(
    "part-of-repository",
    Class::Warning,
    "the URL names a folder, so any history from before a move into it is missing; the root's URL has that",
)
.changed_by("--project");
const UNFOLLOWED_MOVE: Topic = Topic::new(
    "unfollowed-move",
    Class::Warning,
    "the project's main line is deleted; if it has moved, the work in its new folder is missing",
)
.changed_by("--project");

/// The URL of a folder shows a move of that folder as a deletion. A catch-up must not delete refs for that.
pub(super) fn check_folder_of_url(journal: &Journal, forest: &Forest, writer: &mut HistoryWriter<'_>) -> Result<()> {
    if journal.scope.is_empty() {
        return Ok(());
    }
    let folder = printable(&journal.scope);
    writer.report().note(PART_ONLY, format!("/{folder}"));
    let last_seen = (0..journal.revisions.len()).rfind(|&moment| forest.at(moment, &journal.scope).is_some());
    let Some(deleted) = last_seen.map(|moment| moment + 1).filter(|&moment| moment < journal.revisions.len()) else {
        return Ok(());
    };

    let what = format!("/{folder} was moved or deleted in r{}", journal.number(deleted));
    // The first release did not save the names of its refs.
    let may_have_refs = !journal.appendix.ref_names.is_empty()
        || journal.appendix.first_release_until.is_some() && !journal.is_from_first_release(deleted);
    if may_have_refs && !writer.is_verifying() {
        let error = Error::refused(format!("{what}, and its URL does not show which"));
        return Err(error.with_hint("convert the URL of the repository's root, with --project, into a new destination"));
    }
    writer.report().note(UNFOLLOWED_MOVE, what);
    Ok(())
}

/// Warns if the project has no trunk any more, while a copy of that lives on outside the result.
pub(super) fn report_unfollowed_move(
    journal: &Journal,
    forest: &Forest,
    lines: &Lines,
    writer: &mut HistoryWriter<'_>,
) {
    let trunks = lines.all.iter().filter(|line| line.is_chosen && line.identity.role == Role::Trunk);
    if let Some(trunk) = trunks.max_by_key(|line| (line.ended.is_none(), line.ended))
        && let Some(ended) = trunk.ended
        && let Some(copy) = moves::surviving_copy(&trunk.path, journal, forest)
        && !lines.concerns_project(&copy, journal.revisions.len())
    {
        let deletion = format!("/{} was deleted in r{}", printable(&trunk.path), journal.number(ended));
        writer.report().note(UNFOLLOWED_MOVE, format!("{deletion}, and /{} is a copy of it", printable(&copy)));
    }
}
