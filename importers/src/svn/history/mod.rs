//! The second pass: from a journal to commits and refs.

mod commits;
mod externals;
mod layout;
mod lines;
mod mergeinfo;
mod merges;
mod refs;
mod remarks;
mod tracker;
mod translate;
mod trees;

use git_ferry_core::Result;
use git_ferry_core::convert::HistoryWriter;

pub(super) use self::translate::Translations;
use super::forest::Forest;
use super::journal::Journal;

pub(super) fn write(journal: &Journal, forest: &mut Forest, writer: &mut HistoryWriter<'_>) -> Result<()> {
    let lines = layout::find_lines(journal, forest, writer.plan())?;
    let graph = commits::write(journal, forest, &lines, writer)?;
    refs::write(journal, &lines, &graph, writer);
    Ok(())
}
