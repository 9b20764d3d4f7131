//! For `verify`: a second reading of the module, which shares no code with the import.
//!
//! CVS records no commits, so the audit cannot say which there should be. It checks what must hold however revisions
//! are grouped: each revision is in its commit and follows its predecessor ([`revisions`]), each change of a commit is
//! some revision's ([`commits`]), and each symbol's ref has the files of that symbol ([`symbols`]).

mod commits;
mod files;
mod graph;
mod rcs;
mod revisions;
mod symbols;

use git_ferry_core::Result;
use git_ferry_core::convert::{Aspect, Auditor, Source};

use self::files::Files;
use self::graph::Graph;

/// How many runs have made the commits. A later run keeps the commits of an earlier one, even if a file's mode or a
/// branch's start has changed since, and puts at the tip what turns up late. Less can then be asked of the history.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Runs {
    One,
    Several,
}

pub(super) fn audit(source: &Source, runs: Runs, auditor: &mut Auditor<'_>) -> Result<()> {
    let Some(top) = source.folder() else { return Ok(()) };
    let files = Files::read(top, auditor)?;
    let graph = Graph::read(&files, auditor)?;
    revisions::check(&files, &graph, runs, auditor)?;
    commits::check(&files, &graph, runs, auditor)?;
    auditor.not_checked(Aspect::Revisions, "which revisions were one commit, since CVS does not record that");
    symbols::check(&files, &graph, auditor)
}
