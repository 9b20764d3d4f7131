//! From a selection to its commits, parents first.
//!
//! The graph is explored newest first, which decides which tip each commit is credited to, and what
//! was found is then sorted so that no commit comes before a parent.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::{HashMap, HashSet};

use super::selection::Order;
use super::{History, Selection};
use crate::diff::TreeDiff;
use crate::error::Result;
use crate::id::ObjectId;
use crate::object::{Kind, Objects};

/// Once only excluded commits are left, this many more are followed in case a clock was wrong.
const SKEW_ALLOWANCE: u32 = 5;

pub(super) type NodeId = usize;

pub(super) struct Node {
    pub id: ObjectId,
    pub tree: ObjectId,
    pub parents: Vec<NodeId>,
    time: u64,
    tip: Option<usize>,
    is_loaded: bool,
    was_queued: bool,
    pub is_excluded: bool,
    /// Excluded by name, rather than as an ancestor of such a commit.
    pub is_boundary: bool,
    /// It changes none of the selected paths.
    pub is_idle: bool,
}

#[derive(Clone, Debug)]
pub struct Step {
    pub id: ObjectId,
    pub tree: ObjectId,
    /// Under a path limit, the nearest ancestors that matter. Each comes with its tree.
    pub parents: Vec<(ObjectId, ObjectId)>,
    /// The position in [`Selection::tips`] of the tip that reached it first.
    pub tip: usize,
}

impl Step {
    /// Those that are no parent of another.
    pub fn heads_among(steps: &[Self]) -> Vec<ObjectId> {
        let parents: HashSet<ObjectId> = steps.iter().flat_map(|step| &step.parents).map(|(id, _)| *id).collect();
        steps.iter().map(|step| step.id).filter(|id| !parents.contains(id)).collect()
    }
}

pub struct Walk<'a> {
    pub(super) history: &'a History<'a>,
    pub(super) selection: &'a Selection,
    pub(super) nodes: Vec<Node>,
    pub(super) known: HashMap<ObjectId, NodeId>,
    queue: BinaryHeap<(u64, Reverse<usize>, NodeId)>,
    arrivals: usize,
    /// Children before parents.
    sorted: Vec<NodeId>,
}

impl<'a> Walk<'a> {
    /// A commit that several tips name is credited to the first for which `is_preferred` holds.
    pub fn new(
        history: &'a History<'a>,
        selection: &'a Selection,
        is_preferred: impl Fn(usize) -> bool,
    ) -> Result<Self> {
        let (nodes, known, queue, sorted) = Default::default();
        let mut walk = Self { history, selection, nodes, known, queue, arrivals: 0, sorted };
        for (position, tip) in selection.tips.iter().enumerate() {
            let (id, Kind::Commit) = history.store.peel(tip.id, None)? else { continue };
            let node = walk.node(id);
            walk.enqueue(node)?;
            let credited = &mut walk.nodes[node].tip;
            if credited.is_none_or(|earlier| !is_preferred(earlier) && is_preferred(position)) {
                *credited = Some(position);
            }
            if tip.is_excluded {
                walk.nodes[node].is_boundary = true;
                walk.exclude(node);
            }
        }
        let found = walk.explore()?;
        walk.sorted = walk.sort(&found)?;
        Ok(walk)
    }

    fn node(&mut self, id: ObjectId) -> NodeId {
        *self.known.entry(id).or_insert_with(|| {
            let (parents, time, tip, is_loaded, was_queued, is_excluded, is_boundary, is_idle) = Default::default();
            self.nodes.push(Node {
                id,
                tree: id,
                parents,
                time,
                tip,
                is_loaded,
                was_queued,
                is_excluded,
                is_boundary,
                is_idle,
            });
            self.nodes.len() - 1
        })
    }

    pub(super) fn load(&mut self, node: NodeId) -> Result<()> {
        if !self.nodes[node].is_loaded {
            let summary = self.history.summary(self.nodes[node].id)?;
            let parents = summary.parents.into_iter().map(|parent| self.node(parent)).collect();
            let node = &mut self.nodes[node];
            (node.tree, node.parents, node.time, node.is_loaded) = (summary.tree, parents, summary.time, true);
        }
        Ok(())
    }

    fn enqueue(&mut self, node: NodeId) -> Result<()> {
        self.load(node)?;
        if !std::mem::replace(&mut self.nodes[node].was_queued, true) {
            self.arrivals += 1;
            self.queue.push((self.nodes[node].time, Reverse(self.arrivals), node));
        }
        Ok(())
    }

    /// Excludes a commit and all its ancestors that are known so far.
    fn exclude(&mut self, start: NodeId) {
        self.nodes[start].is_excluded = true;
        let mut stack = self.nodes[start].parents.clone();
        while let Some(node) = stack.pop() {
            if !std::mem::replace(&mut self.nodes[node].is_excluded, true) {
                stack.extend(&self.nodes[node].parents);
            }
        }
    }

    /// The commits that were not excluded when they were reached, newest first.
    fn explore(&mut self) -> Result<Vec<NodeId>> {
        let selection = self.selection;
        let mut diff = selection.paths.as_ref().map(|paths| TreeDiff::new(&self.history.store, Some(paths)));
        let (mut found, mut last_time, mut allowance) = (Vec::new(), u64::MAX, SKEW_ALLOWANCE);
        // Where nothing found later can change what was found, a few commits do not cost the whole history.
        let is_plain =
            selection.paths.is_none() && selection.since.is_none() && selection.tips.iter().all(|tip| !tip.is_excluded);
        let mut wanted = selection.max_count.filter(|_| is_plain && selection.order == Some(Order::Found));
        wanted = wanted.map(|count| count.saturating_add(selection.skip));
        while let Some((time, _, node)) = self.queue.pop().filter(|_| wanted != Some(0)) {
            if self.nodes[node].is_excluded || selection.since.is_some_and(|since| time < since) {
                self.exclude(node);
                for parent in self.nodes[node].parents.clone() {
                    self.enqueue(parent)?;
                    self.exclude(parent);
                }
                let may_matter = self.queue.peek().is_some_and(|&(next, ..)| next >= last_time)
                    || self.queue.iter().any(|&(.., queued)| !self.nodes[queued].is_excluded);
                allowance = if may_matter { SKEW_ALLOWANCE } else { allowance - 1 };
                if allowance == 0 {
                    break;
                }
                continue;
            }
            if let Some(diff) = &mut diff {
                self.simplify(node, diff)?;
            }
            for parent in self.followed_parents(node).to_vec() {
                self.enqueue(parent)?;
                self.nodes[parent].tip = self.nodes[parent].tip.or(self.nodes[node].tip);
            }
            if selection.until.is_none_or(|until| time <= until) {
                last_time = time;
                found.push(node);
                wanted = wanted.map(|count| count - usize::from(self.has_parents_wanted(node)));
            }
        }
        Ok(found)
    }

    pub(super) fn followed_parents(&self, node: NodeId) -> &[NodeId] {
        let parents = &self.nodes[node].parents;
        &parents[..if self.selection.first_parent { parents.len().min(1) } else { parents.len() }]
    }

    fn sort(&self, found: &[NodeId]) -> Result<Vec<NodeId>> {
        if self.selection.order == Some(Order::Found) {
            return Ok(found.to_vec());
        }
        let mut children_left: Vec<Option<u32>> = vec![None; self.nodes.len()];
        found.iter().for_each(|&node| children_left[node] = Some(0));
        for &parent in found.iter().flat_map(|&node| &self.nodes[node].parents) {
            children_left[parent] = children_left[parent].map(|count| count + 1);
        }
        let mut turn = 0i64;
        let mut rank = |node: NodeId, is_start: bool| -> Result<(u64, i64, NodeId)> {
            turn += 1;
            Ok(match self.selection.order.unwrap_or(Order::Graph) {
                // The parent freed last goes next; the starts wait below, in their order.
                Order::Graph | Order::Found => (0, if is_start { -turn } else { turn }, node),
                Order::CommitDate => (self.nodes[node].time, -turn, node),
                Order::AuthorDate => (self.history.author_time(self.nodes[node].id)?, -turn, node),
            })
        };
        let starts = found.iter().filter(|&&node| children_left[node] == Some(0));
        let mut ready = starts.map(|&node| rank(node, true)).collect::<Result<BinaryHeap<_>>>()?;
        let mut sorted = Vec::with_capacity(found.len());
        while let Some((.., node)) = ready.pop() {
            sorted.push(node);
            for &parent in &self.nodes[node].parents {
                children_left[parent] = children_left[parent].map(|count| count - 1);
                if children_left[parent] == Some(0) {
                    ready.push(rank(parent, false)?);
                }
            }
        }
        Ok(sorted)
    }

    fn has_parents_wanted(&self, node: NodeId) -> bool {
        let wanted = self.selection.min_parents..=self.selection.max_parents.unwrap_or(usize::MAX);
        wanted.contains(&self.nodes[node].parents.len())
    }

    /// The merges in the range. With `oldest`, only those that come after it.
    pub fn merges(&self, oldest: Option<ObjectId>) -> Vec<ObjectId> {
        let nodes = self.sorted.iter().map(|&node| &self.nodes[node]).take_while(|node| Some(node.id) != oldest);
        nodes.filter(|node| !node.is_excluded && node.parents.len() > 1).map(|node| node.id).collect()
    }

    /// The selected commits, parents first. Those that are `is_done` are left out, and not counted.
    pub fn steps(&mut self, is_done: impl Fn(ObjectId) -> bool) -> Result<Vec<Step>> {
        let selection = self.selection;
        let shown = self.sorted.iter().copied().filter(|&node| {
            let Node { id, is_excluded, .. } = &self.nodes[node];
            !is_excluded && self.has_parents_wanted(node) && self.matters(node) && !is_done(*id)
        });
        let shown: Vec<NodeId> = shown.skip(selection.skip).take(selection.max_count.unwrap_or(usize::MAX)).collect();
        let mut steps = Vec::with_capacity(shown.len());
        for node in shown {
            if selection.paths.is_some() {
                self.skip_idle_parents(node);
            }
            self.nodes[node].parents.clone().into_iter().try_for_each(|parent| self.load(parent))?;
            let Node { id, tree, parents, tip, .. } = &self.nodes[node];
            let parents = parents.iter().map(|&parent| (self.nodes[parent].id, self.nodes[parent].tree)).collect();
            steps.push(Step { id: *id, tree: *tree, parents, tip: tip.unwrap_or(0) });
        }
        steps.reverse();
        Ok(steps)
    }
}
