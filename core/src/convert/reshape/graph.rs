//! Which commits and parents are still needed, as git-filter-repo decides by default.

use foldhash::{HashMap, HashSet};

use crate::convert::InjectedBug;
use crate::id::ObjectId;

/// Commits with their parents, and with a rank above that of any ancestor.
#[derive(Default)]
pub(super) struct Graph(HashMap<ObjectId, (u64, Vec<ObjectId>)>);

impl Graph {
    /// Parents first.
    pub fn add(&mut self, commit: ObjectId, parents: Vec<ObjectId>) {
        let rank = parents.iter().map(|&parent| self.rank(parent)).max().unwrap_or(0) + 1;
        self.0.insert(commit, (rank, parents));
    }

    fn rank(&self, commit: ObjectId) -> u64 {
        self.0.get(&commit).map_or(0, |(rank, _)| *rank)
    }

    pub fn reaches(&self, commit: ObjectId, ancestor: ObjectId) -> bool {
        let (lowest, mut waiting, mut seen) = (self.rank(ancestor), vec![commit], HashSet::default());
        while let Some(next) = waiting.pop() {
            if next == ancestor {
                return true;
            }
            let parents =
                self.0.get(&next).filter(|(rank, _)| *rank > lowest).into_iter().flat_map(|(_, parents)| parents);
            waiting.extend(parents.filter(|&&parent| seen.insert(parent)));
        }
        false
    }
}

pub(super) struct Parent {
    pub old: ObjectId,
    /// If it was pruned, its nearest ancestor that was not.
    pub new: Option<ObjectId>,
    pub was_pruned: bool,
}

/// Without those that pruning has made the same as another, or an ancestor of another.
pub(super) fn needed_parents(parents: &[Parent], before: &Graph, after: &Graph) -> Vec<ObjectId> {
    let mut left: Vec<(&Parent, ObjectId)> = Vec::new();
    for (parent, new) in parents.iter().filter_map(|parent| Some((parent, parent.new?))) {
        // Old versions of Git could name a parent twice.
        if left.iter().all(|(other, known)| *known != new || other.old == parent.old && !parent.was_pruned) {
            left.push((parent, new));
        }
    }
    let is_idle = |&(parent, new): &(&Parent, ObjectId)| {
        let stands_for_it = |&(other, other_new): &(&Parent, ObjectId)| {
            other_new != new && after.reaches(other_new, new) && !before.reaches(other.old, parent.old)
        };
        parent.was_pruned && left.iter().any(stands_for_it)
    };
    let mut needed: Vec<ObjectId> = left.iter().filter(|parent| !is_idle(parent)).map(|(_, new)| *new).collect();
    if InjectedBug::ReshapingSwapsParents.is_active() {
        needed.reverse();
    }
    needed
}
