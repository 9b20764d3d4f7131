//! The graph of the commits made so far, and which merges it allows.
//!
//! A merge parent claims all of that commit's history. So there is one only where every change of
//! that history is either an ancestor already or recorded as merged.

use foldhash::HashMap;
use git_ferry_core::convert::{Class, HistoryWriter, Topic};
use git_ferry_core::{ObjectId, Result, printable};

use super::lines::{LineId, Lines};
use super::mergeinfo::{PROPERTIES, Ranges};
use crate::svn::journal::{Journal, Moment, Props};
use crate::svn::trie::{Trie, Tries};

const PARTIAL_MERGE: Topic =
    Topic::new("partial-merge", Class::Loss, "cherry-picks and merges of parts of a branch, which Git cannot record")
        .routine();

/// A position in [`Graph::commits`].
pub(super) type CommitId = usize;

#[derive(Clone, Copy)]
pub(super) struct Commit {
    pub id: ObjectId,
    pub tree: ObjectId,
    pub line: LineId,
    pub moment: Moment,
    pub first_parent: Option<CommitId>,
    /// For each line, one past the moment of its newest commit that this one has or is.
    reach: Trie,
}

#[derive(Default)]
pub(super) struct Graph {
    /// In the order of their moments.
    pub commits: Vec<Commit>,
    /// For each line, what it stood at from each moment on. A clean tag stands at another line's commit.
    stops: HashMap<LineId, Vec<(Moment, CommitId)>>,
    reaches: Tries,
}

/// A change to the properties of a line's own folder.
pub(super) struct PropsChange<'a> {
    pub old: &'a Props,
    pub new: &'a Props,
    pub place: &'a [u8],
    pub moment: Moment,
}

impl Graph {
    pub fn commit_at(&self, line: LineId, moment: Moment) -> Option<CommitId> {
        let stops = self.stops.get(&line)?;
        Some(stops[stops.partition_point(|&(from, _)| from <= moment).checked_sub(1)?].1)
    }

    pub fn tip(&self, line: LineId) -> Option<CommitId> {
        self.commit_at(line, Moment::MAX)
    }

    pub fn stop(&mut self, line: LineId, moment: Moment, commit: CommitId) {
        self.stops.entry(line).or_default().push((moment, commit));
    }

    pub fn add(&mut self, id: ObjectId, tree: ObjectId, line: LineId, moment: Moment, parents: &[CommitId]) {
        let mut reach = parents.first().map_or(Trie::default(), |&first| self.commits[first].reach);
        for &other in parents.iter().skip(1) {
            for (line, _, until) in self
                .reaches
                .differences(reach, self.commits[other].reach)
                .into_iter()
                .filter(|(_, own, other)| other > own)
            {
                reach = self.reaches.set(reach, line, until);
            }
        }
        reach = self.reaches.set(reach, line as u32, moment as u32 + 1);
        self.reaches.freeze();
        self.stop(line, moment, self.commits.len());
        self.commits.push(Commit { id, tree, line, moment, first_parent: parents.first().copied(), reach });
    }

    fn has(&self, descendant: CommitId, commit: CommitId) -> bool {
        let Commit { line, moment, .. } = self.commits[commit];
        self.reaches.get(self.commits[descendant].reach, line as u32) > moment as u32
    }

    /// The commits that `change` records as fully merged into `onto`, newest first.
    pub fn merges(
        &self,
        onto: CommitId,
        change: &PropsChange<'_>,
        journal: &Journal,
        lines: &Lines,
        writer: &mut HistoryWriter<'_>,
    ) -> Result<Vec<CommitId>> {
        let (mut merged, mut partial, uuid) = (Vec::new(), Vec::new(), journal.uuid.as_ref());
        for (name, dialect) in PROPERTIES.into_iter().filter(|(name, _)| change.old.get(name) != change.new.get(name)) {
            let (old, new) = (change.old.read(name, writer.objects())?, change.new.read(name, writer.objects())?);
            for (folder, ranges) in dialect.changed(&old, &new, uuid) {
                let last = ranges
                    .last()
                    .and_then(|last| journal.moment_of(last))
                    .map(|last| last.min(change.moment.saturating_sub(1)));
                let source = last.and_then(|last| self.commit_at(lines.last_at(&folder, last)?, last));
                let mut known: HashMap<&[u8], Ranges> = [(&folder[..], ranges)].into_iter().collect();
                let is_recorded = |commit: &Commit| {
                    let path = &lines.all[commit.line].path[..];
                    known
                        .entry(path)
                        .or_insert_with(|| dialect.merged_from(&new, path, uuid))
                        .contains(journal.number(commit.moment))
                };
                match source.map(|source| (source, self.unmerged_changes(onto, source, is_recorded))) {
                    Some((source, Some(1..))) => merged.push(source),
                    Some((_, Some(0))) => {}
                    _ => partial.push((source, folder.clone())),
                }
            }
        }
        merged.sort_unstable_by(|a, b| b.cmp(a));
        let mut parents: Vec<CommitId> = Vec::new();
        for commit in merged {
            parents.extend((!parents.iter().any(|&parent| self.has(parent, commit))).then_some(commit));
        }
        for (_, folder) in partial
            .into_iter()
            .filter(|(source, _)| !source.is_some_and(|source| parents.iter().any(|&parent| self.has(parent, source))))
        {
            writer.report().note(PARTIAL_MERGE, format!("{}: from /{}", printable(change.place), printable(folder)));
        }
        Ok(parents)
    }

    /// How many commits with changes `source` would bring to `onto`. `None` if one of them is not recorded as merged.
    fn unmerged_changes(
        &self,
        onto: CommitId,
        source: CommitId,
        mut is_recorded: impl FnMut(&Commit) -> bool,
    ) -> Option<usize> {
        let way = std::iter::successors(Some(source), |&commit| self.commits[commit].first_parent)
            .take_while(|&commit| !self.has(onto, commit));
        let has_changes = |commit: &&Commit| {
            commit.first_parent.map_or(commit.tree.hash_kind().empty_tree(), |parent| self.commits[parent].tree)
                != commit.tree
        };
        way.map(|commit| &self.commits[commit])
            .filter(has_changes)
            .try_fold(0, |count, commit| is_recorded(commit).then_some(count + 1))
    }
}
