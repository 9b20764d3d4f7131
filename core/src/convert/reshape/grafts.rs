//! `info/grafts` in a Git source. Reshaping makes each graft permanent, as git-filter-repo does.

use foldhash::HashSet;

use crate::convert::{Class, Topic};
use crate::error::{Error, Result};
use crate::id::ObjectId;
use crate::object::{Commit, Kind, Objects};
use crate::order::parents_first;
use crate::revision::History;

pub(super) const APPLIED: Topic =
    Topic::new("graft-applied", Class::Warning, "commits that now have the parents that info/grafts gave them");

/// The commits to which `history` gives other parents than they have stored.
pub(super) fn grafted_commits(history: &History<'_>) -> Result<HashSet<ObjectId>> {
    let mut grafted: HashSet<ObjectId> = HashSet::default();
    for id in history.grafts() {
        // Git passes over a graft for a commit that is not there.
        let Some(object) = history.store().find(id)?.filter(|object| object.kind == Kind::Commit) else { continue };
        if Commit::parse(&object.data, id.hash_kind())?.parents != history.parents_of(id)? {
            grafted.insert(id);
        }
    }
    check_no_cycle(history, &grafted).map_err(|error| error.at("info/grafts"))?;
    Ok(grafted)
}

/// A walk would leave out the commits of a cycle, and all their ancestors.
fn check_no_cycle(history: &History<'_>, grafted: &HashSet<ObjectId>) -> Result<()> {
    let starts: Vec<ObjectId> = grafted.iter().copied().collect();
    let order = parents_first(starts.into_iter(), |&id| history.parents_of(id).map(|it| (it.clone(), it)))?;
    let mut earlier: HashSet<ObjectId> = HashSet::default();
    for (id, parents) in order {
        if !parents.iter().all(|parent| earlier.contains(parent)) {
            return Err(Error::invalid("a commit is its own ancestor").with_hint("correct or remove the graft"));
        }
        earlier.insert(id);
    }
    Ok(())
}
