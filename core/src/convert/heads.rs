//! The ends of the history, and of each named branch.

use std::collections::BTreeMap;

/// A revision of a source in which each one says what branch it is on.
pub trait OnBranch {
    /// Places among all revisions, before its own.
    fn parents(&self) -> &[usize];

    fn branch(&self) -> &[u8];

    fn is_closed(&self) -> bool;
}

pub struct Heads<'a, R> {
    revisions: &'a [R],
    members: Vec<usize>,
    children: Vec<Vec<usize>>,
    /// For each revision, the first of its line. A line goes on with the oldest child on the same branch.
    starts: Vec<usize>,
}

impl<'a, R: OnBranch> Heads<'a, R> {
    /// `members` rise, and include their ancestors.
    pub fn new(revisions: &'a [R], members: Vec<usize>) -> Self {
        let (mut children, mut starts) = (vec![Vec::new(); revisions.len()], Vec::from_iter(0..revisions.len()));
        let mut goes_on = vec![false; revisions.len()];
        for &number in &members {
            let revision = &revisions[number];
            revision.parents().iter().for_each(|&parent| children[parent].push(number));
            if let Some(&parent) = revision.parents().first()
                && revisions[parent].branch() == revision.branch()
                && !std::mem::replace(&mut goes_on[parent], true)
            {
                starts[number] = starts[parent];
            }
        }
        Self { revisions, members, children, starts }
    }

    /// Oldest first.
    pub fn childless(&self) -> impl Iterator<Item = usize> {
        self.members.iter().copied().filter(|&number| self.children[number].is_empty())
    }

    /// Unlike a head, this stays the same as the history grows.
    pub fn start_of_line(&self, number: usize) -> &'a R {
        &self.revisions[self.starts[number]]
    }

    /// For each branch its heads. The last is the one that its name means: the newest that is open, if any is.
    pub fn branches(&self) -> BTreeMap<&'a [u8], Vec<usize>> {
        let mut branches = BTreeMap::<&[u8], Vec<usize>>::new();
        for &number in &self.members {
            let branch = self.revisions[number].branch();
            if self.children[number].iter().all(|&child| self.revisions[child].branch() != branch) {
                branches.entry(branch).or_default().push(number);
            }
        }
        for heads in branches.values_mut().filter(|heads| heads.len() > 1) {
            let newest = heads[heads.len() - 1];
            heads.retain(|&head| !self.is_taken_up_again(head, newest));
            heads.sort_by_key(|&head| !self.revisions[head].is_closed());
        }
        branches
    }

    /// Whether its branch goes on further down, by way of another.
    fn is_taken_up_again(&self, head: usize, newest: usize) -> bool {
        let (mut waiting, mut seen) = (vec![head], foldhash::HashSet::default());
        while let Some(number) = waiting.pop() {
            if number != head && self.revisions[number].branch() == self.revisions[head].branch() {
                return true;
            }
            waiting.extend(self.children[number].iter().filter(|&&child| child <= newest && seen.insert(child)));
        }
        false
    }
}
