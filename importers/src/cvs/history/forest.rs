//! The commits as changes to files, and finding the one that is nearest to a set of revisions.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use bstr::BString;
use foldhash::HashMap;

use crate::cvs::module::{Module, PathId, RevisionId};

pub(super) type CommitId = usize;
/// `None` is the main line.
pub(super) type LineName = Option<BString>;

#[derive(Clone, Copy)]
pub(super) struct Change {
    pub path: PathId,
    /// Alive, if there is one.
    pub old: Option<RevisionId>,
    /// It may be dead. A fix-up removes a file without one.
    pub new: Option<RevisionId>,
}

pub(super) struct Commit {
    pub parent: Option<CommitId>,
    /// CVS has no such commit. It only gives a tag or a branch its files.
    pub is_fix_up: bool,
    pub date: Option<i64>,
    pub changes: Vec<Change>,
}

/// The live revision of each path.
pub(super) type Files = HashMap<PathId, RevisionId>;

/// A commit giving a revision its place, or taking that away.
#[derive(Clone, Copy)]
struct Sighting {
    commit: u32,
    revision: RevisionId,
    arrives: bool,
}

/// Of one revision. Most come and go just once, and keeping that here spares each tag a cache miss for each file.
#[derive(Clone, Copy)]
struct Record {
    version: RevisionId,
    /// Those of all the revisions whose version this is.
    first: [Option<Sighting>; 2],
}

/// Parents come before their children.
#[derive(Default)]
pub(super) struct Forest {
    pub commits: Vec<Commit>,
    /// For each line that has commits of its own, those commits.
    pub lines: BTreeMap<LineName, Vec<CommitId>>,
    sizes: Vec<usize>,
    records: Vec<Record>,
    further_sightings: HashMap<RevisionId, Vec<Sighting>>,
}

impl Forest {
    pub fn add(&mut self, module: &Module, commit: Commit) -> CommitId {
        let (id, mut size) = (self.commits.len(), commit.parent.map_or(0, |parent| self.sizes[parent]));
        let unrecorded = module.revisions[self.records.len()..].iter();
        self.records.extend(unrecorded.map(|revision| Record { version: revision.version, first: [None; 2] }));
        for change in &commit.changes {
            let new = change.new.filter(|&new| module.revision(new).entry.is_some());
            size = (size + usize::from(new.is_some())).saturating_sub(usize::from(change.old.is_some()));
            for (revision, arrives) in
                [(change.old, false), (new, true)].into_iter().filter_map(|(it, way)| Some((it?, way)))
            {
                let (version, sighting) =
                    (self.records[revision as usize].version, Sighting { commit: id as u32, revision, arrives });
                match self.records[version as usize].first.iter_mut().find(|place| place.is_none()) {
                    Some(place) => *place = Some(sighting),
                    None => self.further_sightings.entry(version).or_default().push(sighting),
                }
            }
        }
        self.commits.push(commit);
        self.sizes.push(size);
        id
    }

    pub fn files(&self, module: &Module, commit: Option<CommitId>) -> Files {
        let line: Vec<CommitId> = std::iter::successors(commit, |&commit| self.commits[commit].parent).collect();
        let mut held = vec![None; module.paths.len()];
        for change in line.iter().rev().flat_map(|&commit| &self.commits[commit].changes) {
            held[change.path as usize] = change.new;
        }
        let live = |(path, revision): (PathId, Option<RevisionId>)| {
            Some((path, revision.filter(|&it| module.revision(it).entry.is_some())?))
        };
        (0..).zip(held).filter_map(live).collect()
    }

    /// For each commit, how many of `wanted` it has the content of, and how many of them themselves.
    fn shares(&self, wanted: &[RevisionId]) -> Vec<[i32; 2]> {
        let mut shares = vec![[0; 2]; self.commits.len()];
        for &revision in wanted {
            let Some(version) = self.records.get(revision as usize).map(|record| record.version) else { continue };
            let first = &self.records[version as usize].first;
            let further = first[1].and_then(|_| self.further_sightings.get(&version));
            for sighting in first.iter().flatten().chain(further.into_iter().flatten()) {
                let (share, step) = (&mut shares[sighting.commit as usize], if sighting.arrives { 1 } else { -1 });
                *share = [share[0] + step, share[1] + step * i32::from(sighting.revision == revision)];
            }
        }
        for (id, commit) in self.commits.iter().enumerate() {
            let above = commit.parent.map_or([0; 2], |parent| shares[parent]);
            shares[id] = [shares[id][0] + above[0], shares[id][1] + above[1]];
        }
        shares
    }

    /// The commit that has most of `wanted`, and whether it has just those files. `favourite` wins if it has.
    ///
    /// Of equals the oldest counts, so that later history changes nothing. None after `until` counts.
    pub fn nearest(
        &self,
        wanted: &[RevisionId],
        favourite: Option<CommitId>,
        until: Option<i64>,
    ) -> Option<(CommitId, bool)> {
        let shares = self.shares(wanted);
        let is_exact = |id: CommitId| [shares[id][0] as usize, self.sizes[id]] == [wanted.len(); 2];
        let candidates =
            (0..shares.len()).filter(|&id| is_exact(id) || shares[id][0] > 0 && !self.commits[id].is_fix_up);
        let candidates = candidates.filter(|&id| until.is_none() || self.commits[id].date <= until);
        let best = || candidates.max_by_key(|&id| (shares[id][0], is_exact(id), shares[id][1], Reverse(id)));
        favourite.filter(|&id| is_exact(id)).or_else(best).map(|id| (id, is_exact(id)))
    }

    /// A commit on `parent` that has just `wanted`. `None` if `files`, which are the parent's, are those already.
    pub fn fix_up(
        &self,
        module: &Module,
        parent: Option<CommitId>,
        files: &Files,
        wanted: &[RevisionId],
    ) -> Option<Commit> {
        let wanted: Files = wanted.iter().map(|&revision| (module.revision(revision).path, revision)).collect();
        let change = |&path: &PathId| Change { path, old: files.get(&path).copied(), new: wanted.get(&path).copied() };
        let entry = |revision: Option<RevisionId>| revision.and_then(|revision| module.revision(revision).entry);
        let all = files.keys().chain(wanted.keys().filter(|path| !files.contains_key(path))).map(change);
        let mut changes: Vec<Change> = all.filter(|change| entry(change.old) != entry(change.new)).collect();
        changes.sort_unstable_by_key(|change| change.path);
        let dates = wanted.values().map(|&revision| module.revision(revision).date);
        let date = dates.chain(parent.map(|parent| self.commits[parent].date)).flatten().max().or(Some(0));
        (!changes.is_empty()).then_some(Commit { parent, is_fix_up: true, date, changes })
    }
}
