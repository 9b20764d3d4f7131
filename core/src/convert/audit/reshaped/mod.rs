//! Comparing a reshaped history with the history before it was reshaped.
//!
//! The reshaping says which commit became which. The audit trusts none of that: it reads the plan's rules again, by
//! the manual, and tests every such pair against them. It shares only the engines for regular expressions, globs of
//! refs and mailmaps with the reshaping.

mod commits;
mod files;
mod path_rules;
mod ref_rules;
mod text_rules;

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;

use self::commits::CommitComparison;
use self::files::FileComparison;
use self::ref_rules::RefRules;
use super::{Aspect, Auditor};
use crate::convert::RevisionMap;
use crate::convert::clone::refs_on_disk;
use crate::error::{Error, Result, printable};
use crate::id::ObjectId;
use crate::object::{Commit, Kind, Objects};
use crate::order::parents_first;
use crate::progress::Unit;
use crate::refs::Target;
use crate::repo::Repository;
use crate::revision::read_grafts;

/// These are filed under the ids of other objects, or keep their entries in a reflog.
const SPECIAL_REFS: [&str; 3] = ["refs/notes/", "refs/replace/", "refs/stash"];

/// What a reshaping has made, and from what.
pub(in crate::convert) struct Reshaping<'a> {
    pub before: &'a Repository,
    /// The source ids of the commits in `before`. `None` for a Git source, where each commit is its own.
    pub map_before: Option<&'a RevisionMap>,
    pub after: &'a Repository,
    pub refs_after: &'a BTreeMap<BString, Target>,
    /// What an old commit became. For a pruned one, it is the nearest ancestor that is kept, if there is one.
    pub new_commit_of: &'a dyn Fn(ObjectId) -> Option<ObjectId>,
}

/// A commit before reshaping, with its parents as Git shows them.
struct OldCommit {
    id: ObjectId,
    tree: ObjectId,
    parents: Vec<ObjectId>,
}

impl Auditor<'_> {
    pub(in crate::convert) fn compare_reshaped(&mut self, reshaping: &Reshaping<'_>) -> Result<()> {
        if self.job.rules.check_python().is_err() {
            self.not_checked(Aspect::Trees, "the reshaping, since only the first release could read one of its rules");
            return Ok(());
        }
        let mut commit_comparison = CommitComparison::new(reshaping, self.plan())?;
        let tips = self.compare_reshaped_refs(reshaping, &commit_comparison)?;
        let old_commits = read_commits(reshaping.before, tips)?;
        let source_ids = self.compare_reshaped_map(reshaping, &old_commits);

        self.progress().begin("Comparing reshaped commits", Some(old_commits.len() as u64), Unit::Items);
        let mut file_comparison = FileComparison::new(reshaping, self.plan())?;
        for old in &old_commits {
            let mut faults = file_comparison.compare(old, &mut self.coverage)?;
            faults.extend(commit_comparison.compare(old)?);
            let place = source_ids.get(&old.id).map_or_else(|| old.id.to_string(), printable);
            self.differences.extend(faults.into_iter().map(|fault| format!("{place}, reshaped: {fault}")));
            self.progress().advance(1);
        }

        // For any other source, its own audit has counted these.
        if reshaping.map_before.is_none() {
            for aspect in Aspect::ALL.into_iter().filter(|&aspect| aspect != Aspect::Refs) {
                self.count_checked(aspect, old_commits.len() as u64);
            }
        }
        Ok(())
    }

    /// Gives the old commits at the tips of the refs that the plan keeps.
    fn compare_reshaped_refs(
        &mut self,
        reshaping: &Reshaping<'_>,
        commits: &CommitComparison<'_>,
    ) -> Result<Vec<ObjectId>> {
        let rules = RefRules::new(self.plan());
        let mut tips = Vec::new();
        for (old_name, old_target) in refs_on_disk(reshaping.before, self)? {
            let Some(name) = rules.new_name(&old_name) else { continue };
            let (old_tip, kind) = reshaping.before.store().peel(old_target, None)?;
            if kind != Kind::Commit || SPECIAL_REFS.iter().any(|space| old_name.starts_with_str(space)) {
                // The notes of another system's history are made from the map, after reshaping.
                if self.job.importer.keeps_ids() {
                    self.not_checked(Aspect::Refs, "reshaped notes, replacements, stashes, and tags of trees or files");
                }
                continue;
            }
            tips.push(old_tip);
            if reshaping.map_before.is_none() {
                self.count_checked(Aspect::Refs, 1);
            }

            let Some(expected) = (reshaping.new_commit_of)(old_tip) else { continue };
            let Some(target) = reshaping.refs_after.get(&name).and_then(Target::object) else {
                self.differ(format!("{} is missing", printable(&name)));
                continue;
            };
            let mut faults = commits.compare_tags(old_target, target)?;
            if reshaping.after.store().peel(target, None)?.0 != expected {
                faults.push(format!("it should lead to {expected}"));
            }
            self.differences.extend(faults.into_iter().map(|fault| format!("{}, reshaped: {fault}", printable(&name))));
            self.expected_refs.push((name, target));
        }
        Ok(tips)
    }

    /// The stored map must give each source id what its old commit became. Gives a source id for each old commit.
    fn compare_reshaped_map(
        &mut self,
        reshaping: &Reshaping<'_>,
        old_commits: &[OldCommit],
    ) -> HashMap<ObjectId, BString> {
        let mut source_ids: HashMap<ObjectId, Vec<BString>> = HashMap::default();
        for (source_id, commit) in reshaping.map_before.into_iter().flat_map(RevisionMap::entries) {
            source_ids.entry(commit).or_default().push(source_id.into());
        }
        let mut places = HashMap::default();
        for old in old_commits {
            let ids = match reshaping.map_before {
                Some(_) => source_ids.remove(&old.id).unwrap_or_default(),
                None => vec![old.id.to_string().into()],
            };
            let expected = (reshaping.new_commit_of)(old.id);
            for source_id in &ids {
                match self.commit_of(source_id) {
                    stored if stored == expected => {}
                    None => self.differ(format!("{}: it has not been converted", printable(source_id))),
                    Some(_) => self.differ(format!("{}: the map gives another commit", printable(source_id))),
                }
            }
            places.extend(ids.into_iter().next().map(|source_id| (old.id, source_id)));
        }
        places
    }
}

/// All that `tips` reach, parents first.
fn read_commits(repo: &Repository, tips: Vec<ObjectId>) -> Result<Vec<OldCommit>> {
    let grafts = read_grafts(repo, "info/grafts")?;
    let ordered = parents_first(tips.into_iter(), |&id| {
        let data = repo.store().read(id, Kind::Commit)?;
        let commit = Commit::parse(&data, id.hash_kind())?;
        let parents = grafts.get(&id).cloned().unwrap_or(commit.parents);
        Ok::<_, Error>((OldCommit { id, tree: commit.tree, parents: parents.clone() }, parents))
    })?;
    Ok(ordered.into_iter().map(|(_, commit)| commit).collect())
}
