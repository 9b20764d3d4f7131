//! The stash of a Git source.
//!
//! Its entries are the reflog of `refs/stash`. Each is a merge of the commit that it was made on, a commit of the
//! index, and perhaps one of untracked files. `git stash` needs the first two parents even where they hold no change,
//! so they are not pruned.

use bstr::{BString, ByteSlice};
use foldhash::HashSet;

use super::refs::Refs;
use super::rewrite::Rewrite;
use crate::convert::clone::Soundness;
use crate::convert::job::Job;
use crate::convert::{Class, HistoryWriter, Report, Topic};
use crate::diff::TreeDiff;
use crate::error::Result;
use crate::id::ObjectId;
use crate::refs::{Expected, Target, Update};
use crate::repo::Repository;
use crate::revision::History;

pub(super) const STASH: &str = "refs/stash";

const LEFT_BEHIND: Topic =
    Topic::new("stash-left-behind", Class::Loss, "entries of the stash that stay behind in the source");

/// An entry of the reshaped stash: its commit, and its line in `git stash list`.
pub(in crate::convert) type StashEntry = (ObjectId, String);

#[derive(Default)]
pub(super) struct Stash {
    /// Oldest first.
    entries: Vec<Entry>,
    /// A mirror has the ref without its log.
    has_log: bool,
}

struct Entry {
    commit: ObjectId,
    message: BString,
    /// Empty unless it has the shape that `git stash` makes.
    parents: Vec<ObjectId>,
    is_present: bool,
}

impl Stash {
    /// `refs` are those of the source that are to be converted.
    pub fn of(source: &Repository, refs: &Refs) -> Result<Self> {
        let Some(tip) = refs.get(STASH.as_bytes().as_bstr()).and_then(Target::object) else {
            return Ok(Self::default());
        };
        let history = History::stored(source)?;
        let log = source.refs().backend.log(STASH.as_bytes())?;
        let mut stash = Self { entries: Vec::new(), has_log: !log.is_empty() };
        for line in log {
            stash.entries.push(Entry::read(&history, line.new, line.message));
        }
        if stash.entries.last().is_none_or(|last| last.commit != tip) {
            stash.entries.push(Entry::read(&history, tip, "stash".into()));
        }
        Ok(stash)
    }

    /// For `--skip-damaged`. The entries that reach a damaged object are then reported, and stay behind.
    pub fn find_damage(&mut self, source: &Repository) -> Result<()> {
        let mut soundness = Soundness::new(source)?;
        for entry in &mut self.entries {
            entry.is_present &= soundness.first_damaged(entry.commit).is_none();
        }
        Ok(())
    }

    pub fn commits(&self) -> impl Iterator<Item = ObjectId> {
        self.entries.iter().filter(|entry| entry.is_present).map(|entry| entry.commit)
    }

    /// The commits that must keep their parents, and stay even if they are empty.
    pub fn fixed_commits(&self) -> HashSet<ObjectId> {
        self.entries.iter().filter_map(|entry| Some([entry.commit, *entry.parents.get(1)?])).flatten().collect()
    }

    /// For a result that gets at most the commit that `refs/stash` names.
    pub fn report_older_entries(&self, why: &str, report: &mut Report) {
        for number in 1..self.entries.len() {
            report.note(LEFT_BEHIND, format!("stash@{{{number}}}: {why}"));
        }
    }
}

impl Entry {
    fn read(history: &History<'_>, commit: ObjectId, message: BString) -> Self {
        let parents = history.parents_of(commit);
        let is_present = parents.is_ok();
        let mut parents = parents.unwrap_or_default();
        if !matches!(parents[..], [base, index, ..] if history.parents_of(index).is_ok_and(|it| it == [base])) {
            parents.clear();
        }
        Self { commit, message, parents, is_present }
    }
}

impl Rewrite<'_> {
    /// The entries that Git can still apply, oldest first. Their commits must have been reshaped.
    pub(super) fn reshaped_stash(&mut self, stash: &Stash, refs: &mut Refs) -> Result<Vec<StashEntry>> {
        let mut entries: Vec<StashEntry> = Vec::new();
        for (number, entry) in (0..stash.entries.len()).rev().zip(&stash.entries) {
            let name = format!("stash@{{{number}}}");
            match self.stash_commit(entry)? {
                Ok(commit) => {
                    let message = self.message(&entry.message, u64::MAX, &name)?;
                    entries.push((commit, message.to_str_lossy().into_owned()));
                }
                Err(why) => self.shop.report.note(LEFT_BEHIND, format!("{name}: {why}")),
            }
        }
        refs.remove(STASH.as_bytes().as_bstr());
        refs.extend(entries.last().map(|(commit, _)| (STASH.into(), Target::Object(*commit))));
        Ok(if stash.has_log { entries } else { Vec::new() })
    }

    /// The new commit, or why there is none that would do.
    fn stash_commit(&self, entry: &Entry) -> Result<Result<ObjectId, &'static str>> {
        let new_commit = |old: &ObjectId| self.done.get(old)?.commit;
        if !entry.is_present {
            return Ok(Err("the source has lost or damaged it"));
        }
        let has_base = entry.parents.first().is_none_or(|base| new_commit(base).is_some());
        let (Some(commit), true) = (new_commit(&entry.commit), has_base) else {
            return Ok(Err("nothing is left of the commit that it was made on"));
        };
        if let Some(old) = entry.parents.get(2)
            && let Some(untracked) = new_commit(old).filter(|new| new != old)
        {
            for file in TreeDiff::new(self.shop.editor.objects(), None).changes(None, self.trees[&untracked])? {
                if self.shop.editor.lookup(self.trees[&commit], &file.path)?.is_some() {
                    return Ok(Err("one of its untracked files would have the path of a tracked one"));
                }
            }
        }
        Ok(Ok(commit))
    }
}

/// Makes the reshaped stash the reflog of `refs/stash`, once the refs have moved. A stash of the user's own stays.
pub(in crate::convert) fn write_stash_log(job: &Job<'_>, history: &HistoryWriter<'_>) -> Result<()> {
    let Some((tip, _)) = history.stash.last() else { return Ok(()) };
    let refs = history.repo.refs();
    let log = refs.backend.log(STASH.as_bytes())?;
    let logged: Vec<StashEntry> = log.into_iter().map(|line| (line.new, line.message.to_string())).collect();
    if logged == history.stash || refs.resolve(STASH.as_bytes())? != Some(*tip) {
        return Ok(());
    }
    // Deleting a ref deletes its log. If the run dies here, the next one makes both again.
    refs.commit(&[Update { name: STASH.into(), new: None, expected: Expected::Value(Some(*tip)) }], "convert")?;
    let mut options = job.open.clone();
    options.config.push("core.logAllRefUpdates=always".into());
    Repository::open(history.repo.git_dir(), &options)?.refs().advance(STASH.as_bytes(), None, &history.stash)
}
