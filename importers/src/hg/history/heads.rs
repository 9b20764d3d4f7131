//! The ends of the history, and of each named branch.

use std::collections::BTreeMap;

use crate::hg::changeset::Changeset;

pub(super) struct Graph<'a> {
    changesets: &'a [Changeset],
    members: Vec<usize>,
    children: Vec<Vec<usize>>,
    /// For each changeset, the first of its line. A line goes on with the oldest child on the same branch.
    starts: Vec<usize>,
}

impl<'a> Graph<'a> {
    /// `members` rise, and include their ancestors.
    pub fn new(changesets: &'a [Changeset], members: Vec<usize>) -> Self {
        let (mut children, mut starts) = (vec![Vec::new(); changesets.len()], Vec::from_iter(0..changesets.len()));
        let mut goes_on = vec![false; changesets.len()];
        for &number in &members {
            let changeset = &changesets[number];
            changeset.parents.iter().for_each(|&parent| children[parent].push(number));
            if let Some(&parent) = changeset.parents.first()
                && changesets[parent].branch() == changeset.branch()
                && !std::mem::replace(&mut goes_on[parent], true)
            {
                starts[number] = starts[parent];
            }
        }
        Self { changesets, members, children, starts }
    }

    /// Those without children, oldest first.
    pub fn heads(&self) -> impl Iterator<Item = usize> {
        self.members.iter().copied().filter(|&number| self.children[number].is_empty())
    }

    /// Unlike a head, this stays the same as the history grows.
    pub fn start_of_line(&self, number: usize) -> &'a Changeset {
        &self.changesets[self.starts[number]]
    }

    /// For each branch its heads. The last is the one that its name means: the newest that is open, if any is.
    pub fn branches(&self) -> BTreeMap<&'a [u8], Vec<usize>> {
        let mut branches = BTreeMap::<&[u8], Vec<usize>>::new();
        for &number in &self.members {
            let branch = self.changesets[number].branch();
            if self.children[number].iter().all(|&child| self.changesets[child].branch() != branch) {
                branches.entry(branch).or_default().push(number);
            }
        }
        for heads in branches.values_mut().filter(|heads| heads.len() > 1) {
            let newest = heads[heads.len() - 1];
            heads.retain(|&head| !self.is_taken_up_again(head, newest));
            heads.sort_by_key(|&head| !self.changesets[head].closes_branch());
        }
        branches
    }

    /// Whether its branch goes on further down, by way of another.
    fn is_taken_up_again(&self, head: usize, newest: usize) -> bool {
        let (mut waiting, mut seen) = (vec![head], foldhash::HashSet::default());
        while let Some(number) = waiting.pop() {
            if number != head && self.changesets[number].branch() == self.changesets[head].branch() {
                return true;
            }
            waiting.extend(self.children[number].iter().filter(|&&child| child <= newest && seen.insert(child)));
        }
        false
    }
}
