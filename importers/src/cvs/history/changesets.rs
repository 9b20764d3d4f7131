//! From the revisions of one line's files to its commits, in order.
//!
//! Revisions belong together if they share a commit id, or else an author, a message and a stretch of time. The
//! order within each file always holds. Among the sets that it leaves free, the oldest goes first.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use foldhash::HashMap;

use crate::cvs::module::{Module, PathId, RevisionId};

/// A file taking a revision.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Event {
    pub revision: RevisionId,
    /// The revision was made elsewhere, and the file was put on this branch with it.
    pub is_late_base: bool,
}

/// A strand, and a place in it.
type Member = (usize, usize);
type Rank = (i64, Reverse<(bool, u32)>, PathId, usize);

struct Sorter<'a> {
    module: &'a Module,
    strands: &'a [Vec<Event>],
    sets: Vec<Vec<Member>>,
    set_of: Vec<Vec<usize>>,
    /// For each strand, how many of its events are out.
    done: Vec<usize>,
    /// For each set, how many of its members wait for another.
    blocked: Vec<usize>,
    ranks: Vec<Rank>,
    ready: BTreeSet<(Rank, usize)>,
    waiting: BTreeSet<(Rank, usize)>,
}

/// Each of `strands` is one file's. `on_split` is told of a set that a cycle has cut in two.
pub(super) fn commits(
    module: &Module,
    strands: &[Vec<Event>],
    window: i64,
    mut on_split: impl FnMut(Event),
) -> Vec<Vec<Event>> {
    let sets = group(module, strands, window);
    let mut set_of: Vec<Vec<usize>> = strands.iter().map(|strand| vec![0; strand.len()]).collect();
    for (set, members) in sets.iter().enumerate() {
        members.iter().for_each(|&(strand, at)| set_of[strand][at] = set);
    }
    let blocked = sets.iter().map(|members| members.iter().filter(|(_, at)| *at > 0).count()).collect();
    let (ranks, ready, waiting) = Default::default();
    let mut sorter =
        Sorter { module, strands, sets, set_of, done: vec![0; strands.len()], blocked, ranks, ready, waiting };
    for set in 0..sorter.sets.len() {
        sorter.ranks.push(sorter.rank(&sorter.sets[set]));
        let queue = if sorter.blocked[set] == 0 { &mut sorter.ready } else { &mut sorter.waiting };
        queue.insert((sorter.ranks[set], set));
    }
    std::iter::from_fn(|| {
        let members = match sorter.ready.pop_first() {
            Some((_, set)) => std::mem::take(&mut sorter.sets[set]),
            None => sorter.split_cycle().inspect(|members| on_split(strands[members[0].0][members[0].1]))?,
        };
        Some(sorter.release(members))
    })
    .collect()
}

fn group(module: &Module, strands: &[Vec<Event>], window: i64) -> Vec<Vec<Member>> {
    let mut alike = HashMap::<_, Vec<_>>::default();
    for (strand, events) in strands.iter().enumerate() {
        // Within one set of alike revisions, a file's must stay in order whatever their dates say.
        let mut latest = HashMap::default();
        for (at, event) in events.iter().enumerate() {
            let revision = module.revision(event.revision);
            let key = (!event.is_late_base).then_some((revision.commit_id, revision.author, revision.log));
            let time = module.time(event.revision);
            let later = |last: &mut (i64, u32)| *last = if time > last.0 { (time, 0) } else { (last.0, last.1 + 1) };
            let when = *latest.entry(key).and_modify(later).or_insert((time, 0));
            alike.entry(key).or_default().push((when, revision.path, (strand, at)));
        }
    }
    let mut sets = Vec::new();
    for (key, mut all) in alike {
        all.sort_unstable();
        let has_id = key.is_some_and(|(commit_id, ..)| commit_id.is_some());
        let pause = |at: usize| all[at].0.0 - all[at - 1].0.0;
        let (mut starts, mut seen) = (vec![0], HashMap::default());
        for (at, (_, path, _)) in all.iter().enumerate() {
            let start = starts[starts.len() - 1];
            match seen.insert(*path, at).filter(|&earlier| earlier >= start) {
                _ if at > 0 && !has_id && pause(at) > window => starts.push(at),
                // No commit has a file twice. The likeliest border is the longest pause between the two.
                Some(earlier) => {
                    starts.extend((earlier + 1..=at).max_by_key(|&at| (pause(at), all[at].0.1 != all[at - 1].0.1)))
                }
                None => {}
            }
        }
        starts.push(all.len());
        sets.extend(starts.windows(2).map(|ends| all[ends[0]..ends[1]].iter().map(|(.., member)| *member).collect()));
    }
    sets
}

impl Sorter<'_> {
    /// No two sets have the same rank. Where times are tied, an import came first, since CVS waits for the next
    /// second only after a commit. Otherwise what more symbols have seen came first.
    fn rank(&self, members: &[Member]) -> Rank {
        let ids = || members.iter().map(|&(strand, at)| (self.strands[strand][at].revision, at));
        let (path, at) = ids().map(|(id, at)| (self.module.revision(id).path, at)).min().unwrap_or_default();
        let time = ids().map(|(id, _)| self.module.time(id)).max().unwrap_or(0);
        let revisions = ids().map(|(id, _)| self.module.revision(id));
        let precedence = revisions.map(|it| (it.number.starts_with("1.1.1."), it.symbols_after)).max();
        (time, Reverse(precedence.unwrap_or_default()), path, at)
    }

    fn release(&mut self, members: Vec<Member>) -> Vec<Event> {
        for &(strand, _) in &members {
            self.done[strand] += 1;
            if let Some(&set) = self.set_of[strand].get(self.done[strand]) {
                self.blocked[set] -= 1;
                self.ready.extend(self.waiting.take(&(self.ranks[set], set)).filter(|_| self.blocked[set] == 0));
                self.waiting.extend((self.blocked[set] > 0).then_some((self.ranks[set], set)));
            }
        }
        let mut events: Vec<Event> = members.into_iter().map(|(strand, at)| self.strands[strand][at]).collect();
        events.sort_unstable_by_key(|event| self.module.revision(event.revision).path);
        events
    }

    /// When every set waits for another: takes the free members out of a set that is on a cycle.
    fn split_cycle(&mut self) -> Option<Vec<Member>> {
        let is_free = |&(strand, at): &Member| self.done[strand] == at;
        let (mut way, mut seen, mut set) = (Vec::new(), HashMap::default(), self.waiting.first()?.1);
        while *seen.entry(set).or_insert(way.len()) == way.len() {
            way.push(set);
            let (strand, _) = *self.sets[set].iter().find(|member| !is_free(member))?;
            set = self.set_of[strand][self.done[strand]];
        }
        let free = |set: usize| Vec::from_iter(self.sets[set].iter().copied().filter(is_free));
        let (set, members) =
            way[seen[&set]..].iter().map(|&set| (set, free(set))).min_by_key(|(_, free)| self.rank(free))?;
        self.sets[set].retain(|member| !is_free(member));
        self.waiting.remove(&(self.ranks[set], set));
        self.ranks[set] = self.rank(&self.sets[set]);
        self.waiting.insert((self.ranks[set], set));
        Some(members)
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::cvs::module::Revision;

    fn commits_of(files: &[Vec<(i64, u32)>], is_reversed: bool) -> Vec<Vec<(PathId, usize)>> {
        let (mut module, mut strands) = (Module::default(), Vec::new());
        for (path, file) in (0..).zip(files) {
            strands.push(Vec::new());
            for (at, &(date, log)) in file.iter().enumerate() {
                strands[path as usize].push(Event { revision: module.revisions.len() as u32, is_late_base: false });
                let (number, date) = (at.to_string().into(), Some(date));
                module.revisions.push(Revision {
                    path,
                    number,
                    date,
                    author: 0,
                    log,
                    commit_id: None,
                    entry: None,
                    version: 0,
                    identity: 0,
                    symbols_after: 0,
                });
            }
        }
        is_reversed.then(|| strands.reverse());
        let shown = |event: Event| {
            (module.revision(event.revision).path, module.revision(event.revision).number.parse().unwrap())
        };
        commits(&module, &strands, 3, |_| {})
            .into_iter()
            .map(|events| events.into_iter().map(shown).collect())
            .collect()
    }

    #[test]
    fn a_repeated_file_cuts_at_the_longest_pause_and_a_cycle_cuts_only_itself() {
        assert_eq!(commits_of(&[vec![(0, 1), (3, 1)], vec![(2, 1)]], false), [vec![(0, 0)], vec![(0, 1), (1, 0)]]);
        let files = [vec![(10, 1), (11, 2), (0, 3)], vec![(11, 2), (12, 1)], vec![(0, 3)]];
        assert_eq!(commits_of(&files, false), [vec![(0, 0)], vec![(0, 1), (1, 0)], vec![(0, 2), (2, 0)], vec![(1, 1)]]);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_dates_keep_each_files_order_and_give_one_result(files in vec(vec((0i64..12, 0u32..3), 0..7), 1..6)) {
            let commits = commits_of(&files, false);
            prop_assert_eq!(&commits, &commits_of(&files, true));
            prop_assert!(commits.iter().all(|commit| !commit.is_empty() && commit.is_sorted_by(|one, next| one.0 < next.0)));
            for (path, file) in (0..).zip(&files) {
                prop_assert!(commits.concat().iter().filter(|it| it.0 == path).map(|it| it.1).eq(0..file.len()));
            }
        }
    }
}
