//! History limited to some paths, as "History Simplification" in Git's manual describes it.

use super::walk::{NodeId, Walk};
use crate::diff::TreeDiff;
use crate::error::Result;
use crate::id::ObjectId;
use crate::store::Store;

impl Walk<'_> {
    fn is_in_range(&self, node: NodeId) -> bool {
        !self.nodes[node].is_excluded || self.nodes[node].is_boundary
    }

    /// Finds out whether a commit is idle. A merge that equals one parent keeps only that one.
    pub(super) fn simplify(&mut self, node: NodeId, diff: &mut TreeDiff<'_, Store>) -> Result<()> {
        let tree = self.nodes[node].tree;
        let (mut in_range, mut outside) = (Vec::new(), Vec::new());
        for parent in self.followed_parents(node).to_vec() {
            self.load(parent)?;
            let is_same = !diff.differs(Some(self.nodes[parent].tree), tree)?;
            if is_same && self.is_in_range(parent) && !self.selection.full_history {
                (self.nodes[node].parents, self.nodes[node].is_idle) = (vec![parent], true);
                return Ok(());
            }
            if self.is_in_range(parent) { &mut in_range } else { &mut outside }.push(is_same);
        }
        let deciding = if in_range.is_empty() { outside } else { in_range };
        self.nodes[node].is_idle =
            if deciding.is_empty() { !diff.differs(None, tree)? } else { !deciding.contains(&false) };
        Ok(())
    }

    /// An idle commit still matters if it joins two lines.
    pub(super) fn matters(&self, node: NodeId) -> bool {
        !self.nodes[node].is_idle
            || self.nodes[node].parents.iter().filter(|&&parent| self.is_in_range(parent)).count() > 1
    }

    pub(super) fn skip_idle_parents(&mut self, node: NodeId) {
        let mut kept = Vec::new();
        for parent in self.nodes[node].parents.iter().filter_map(|&parent| self.first_that_matters(parent)) {
            if !kept.contains(&parent) {
                kept.push(parent);
            }
        }
        self.nodes[node].parents = kept;
    }

    fn first_that_matters(&self, mut node: NodeId) -> Option<NodeId> {
        while self.nodes[node].is_idle && !self.nodes[node].is_excluded {
            let parents = self.followed_parents(node);
            let mut in_range = parents.iter().filter(|&&parent| self.is_in_range(parent));
            node = match (parents, in_range.next(), in_range.next()) {
                ([], ..) => return None,
                ([only], ..) | (_, Some(only), None) => *only,
                _ => break,
            };
        }
        Some(node)
    }

    /// Where a ref to `commit` goes when idle commits are dropped. `None` if nothing is left.
    pub fn stand_in(&self, commit: ObjectId) -> Option<ObjectId> {
        let Some(mut node) = self.known.get(&commit).map(|&node| &self.nodes[node]) else { return Some(commit) };
        while node.is_idle && !node.is_excluded && node.parents.len() <= 1 {
            node = &self.nodes[*node.parents.first()?];
        }
        Some(node.id)
    }
}
