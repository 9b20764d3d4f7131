//! What a line starts with, and what happens to each of its files.

use bstr::ByteSlice;
use foldhash::HashSet;

use super::changesets::Event;
use crate::cvs::module::{Line, Module, RevisionId, Strand};

pub(super) struct Course {
    pub bases: Vec<RevisionId>,
    /// It cannot start from a commit that is later than this.
    pub began: Option<i64>,
    pub strands: Vec<Vec<Event>>,
}

impl Course {
    pub fn of(module: &Module, line: &Line) -> Self {
        let path = |revision: RevisionId| module.revision(revision).path;
        // A revision that is older than its base had a wrong clock.
        let start = |strand: &Strand| {
            let first = module.time(*strand.revisions.iter().find(|&&it| !is_placeholder(module, it))?);
            strand.base.is_none_or(|base| module.time(base) <= first).then_some(first)
        };
        let first_commit = line.strands.iter().filter_map(start).min();
        // A file that did not exist when work on the branch began was put on it later.
        let is_late = |&base: &RevisionId| first_commit.is_some_and(|first| module.births[path(base) as usize] > first);
        let own: HashSet<_> =
            line.strands.iter().flat_map(|strand| strand.revisions.first()).map(|&it| path(it)).collect();
        let (late, mut bases): (Vec<_>, Vec<_>) =
            line.checkout.iter().filter(|&&it| !own.contains(&path(it))).partition(|it| is_late(it));
        let live_base =
            |strand: &Strand| strand.base.filter(|&base| !line.is_vendor && module.revision(base).entry.is_some());
        bases.extend(line.strands.iter().filter_map(live_base).filter(|base| !is_late(base)));

        let join = |revision: RevisionId| Event { revision, is_late_base: true };
        let events = |strand: &Strand| {
            // Releases that write commit ids also note when a file is added to a branch. Older ones leave it in doubt.
            let first = strand.revisions.first().map(|&first| module.revision(first));
            let was_there = first.is_some_and(|first| first.entry.is_none() || first.commit_id.is_some());
            let own = strand.revisions.iter().map(|&revision| Event { revision, is_late_base: false });
            live_base(strand).filter(|base| was_there && is_late(base)).map(join).into_iter().chain(own).collect()
        };
        let strands = line.strands.iter().map(events).chain(late.into_iter().map(|base| vec![join(base)])).collect();
        let began = first_commit.and_then(|first| bases.iter().map(|&base| module.time(base)).chain([first]).max());
        Self { bases, began, strands }
    }
}

/// CVS writes these dead revisions by itself, for a file that is new on a branch.
pub(super) fn is_placeholder(module: &Module, revision: RevisionId) -> bool {
    let (revision, log) = (module.revision(revision), module.texts.get(module.revision(revision).log));
    let forms = [
        ("file ", " was initially added on branch "),
        ("file ", " was added on branch "),
        ("Revision ", " was added on the vendor branch"),
    ];
    revision.entry.is_none() && forms.iter().any(|(start, words)| log.starts_with_str(start) && log.contains_str(words))
}
