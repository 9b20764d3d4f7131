//! Going on with a reshaped destination that the first release began.
//!
//! That release misread some rules, and left `.gitmodules` and `.gitattributes` as they were. Its commits may be
//! published, so they stay, and new commits are made rightly on top of them. A commit is kept only where such a fault
//! explains why it would now differ. Otherwise the plan or the source has changed, and the run is refused as usual.

use bstr::BString;
use foldhash::{HashMap, HashSet};

use super::Workshop;
use super::matcher::Reading;
use super::names::CommitNames;
use super::paths::file_name;
use super::refs::Refs;
use super::settings::Rules;
use super::submodules::GITMODULES;
use crate::convert::first_release::WRONG_RESULT;
use crate::convert::job::Job;
use crate::convert::{Class, HistoryWriter, RevisionMap, Topic};
use crate::diff::{Change, TreeDiff};
use crate::error::{Result, printable};
use crate::files;
use crate::id::ObjectId;
use crate::lfs::is_attributes_file;
use crate::object::{Commit, Kind, Objects};
use crate::quote::Quoting;
use crate::refs::Target;
use crate::repo::Repository;
use crate::revision::Step;
use crate::store::Store;

const SECRET_KEPT: Topic = Topic::new(
    "first-release-kept-secret",
    Class::Warning,
    "WHAT WAS TO BE REMOVED IS STILL IN THIS HISTORY, because the first release misread a rule; \
     revoke any secret, and convert into a new destination",
);

pub(super) struct FirstReleaseResult {
    pub repo: Repository,
    /// The plan, as the first release read it.
    rules: Rules,
    /// What it made of each commit of the source. `None` if it left nothing up to there.
    commits: HashMap<ObjectId, Option<ObjectId>>,
    /// No later release has yet listed the wrong commits.
    is_unexamined: bool,
    /// Known from the first commit on that differs by more than those two files.
    misreads_rules: Option<bool>,
    /// The source ids of the commits that are kept though they are wrong.
    pub kept: Vec<String>,
}

/// One commit of the source, and what became of it then and now.
pub(super) struct Outcomes<'a> {
    pub step: &'a Step,
    pub name: String,
    pub earlier: Option<ObjectId>,
    pub right_tree: ObjectId,
}

impl FirstReleaseResult {
    /// `None` for any other destination. `unshaped` is the map of a source that is not Git.
    pub fn open(job: &Job<'_>, unshaped: Option<&RevisionMap>, history: &HistoryWriter<'_>) -> Result<Option<Self>> {
        let state = history.state.or(history.verified_state.as_ref());
        let Some(state) = state.filter(|state| state.began_with_first_release()) else { return Ok(None) };
        let Some(stored) = state.map()? else { return Ok(None) };

        let source_commits: Option<HashMap<String, ObjectId>> =
            unshaped.map(|map| map.entries().map(|(source_id, commit)| (printable(source_id), commit)).collect());
        let source_commit = |source_id: &str| match &source_commits {
            Some(commits) => commits.get(source_id).copied(),
            None => ObjectId::from_hex(source_id.as_bytes()),
        };
        let results: HashMap<String, ObjectId> = stored.entries().map(|(id, commit)| (printable(id), commit)).collect();
        let source_ids: HashSet<&String> = match &state.record.kept_from_first_release {
            Some(kept) => kept.iter().collect(),
            None => results.keys().collect(),
        };
        let commits = source_ids.into_iter().filter_map(|id| Some((source_commit(id)?, results.get(id).copied())));
        Ok(Some(Self {
            repo: Repository::open(files::folder_of(files::folder_of(&state.path("map"))), job.open)?,
            rules: Rules::in_reading(&job.plan, Reading::FirstRelease)?,
            commits: commits.collect(),
            is_unexamined: state.record.kept_from_first_release.is_none(),
            misreads_rules: None,
            kept: Vec::new(),
        }))
    }

    /// Opens `scratch` again, so that it sees the commits that are kept.
    pub fn lend_objects_to(&self, scratch: &Repository, job: &Job<'_>) -> Result<Repository> {
        let path = scratch.store().folder().join("info/alternates");
        let mut lines = files::read_if_present(&path)?.unwrap_or_default();
        lines.push(b'\n');
        Quoting::KeepHighBytes.write(self.repo.store().folder().as_os_str().as_encoded_bytes(), &mut lines);
        files::replace(&path, |out| out.write_all(&lines))?;
        Repository::open(scratch.git_dir(), job.open)
    }

    /// The map lacks the commits that were pruned without a kept ancestor. `steps` has parents first.
    pub fn add_unmapped_ancestors(&mut self, steps: &[Step], names: &CommitNames<'_>) {
        if !self.is_unexamined {
            return;
        }
        for step in steps.iter().rev() {
            if self.commits.contains_key(&step.id) {
                for (parent, _) in step.parents.iter().filter(|(parent, _)| names.has_source_id(*parent)) {
                    self.commits.entry(*parent).or_insert(None);
                }
            }
        }
    }

    pub fn result_for(&self, commit: ObjectId) -> Option<Option<ObjectId>> {
        self.commits.get(&commit).copied()
    }

    /// Whether the earlier commit stays in place of the right one. If so, it is reported.
    pub fn keeps(&mut self, it: &Outcomes<'_>, source: &Store, rules: &Rules, shop: &mut Workshop<'_>) -> Result<bool> {
        let objects = shop.editor.objects();
        let earlier_tree = it.earlier.map(|commit| objects.peel(commit, Some(Kind::Tree))).transpose()?;
        let changes = TreeDiff::new(objects, None).changes(earlier_tree.map(|(tree, _)| tree), it.right_tree)?;
        let describes_others =
            |change: &Change| is_attributes_file(&change.path) || file_name(&change.path) == GITMODULES;

        let fault = match changes.iter().find(|change| !describes_others(change)) {
            None if !changes.is_empty() => format!("{} does not fit the files", printable(&changes[0].path)),
            _ if !self.misreads_rules(it.step, source, rules)? => return Ok(false),
            Some(change) => format!("{} is wrong; it misread a rule", printable(&change.path)),
            None => "the message or the parents are wrong; it misread a rule".into(),
        };
        let secret = what_was_to_go(it.earlier, &changes, rules, objects)?;
        let warning = secret.as_ref().map(|secret| format!("; {secret}")).unwrap_or_default();
        shop.report.note(WRONG_RESULT, format!("{}: {fault}{warning}", it.name));
        if let Some(secret) = secret {
            shop.report.note(SECRET_KEPT, format!("{}: {secret}", it.name));
        }
        self.kept.push(it.name.clone());
        Ok(true)
    }

    /// Whether the two readings of the rules differ on anything in this commit, or did on an earlier one.
    fn misreads_rules(&mut self, step: &Step, source: &Store, rules: &Rules) -> Result<bool> {
        if let Some(known) = self.misreads_rules {
            return Ok(known);
        }
        let data = source.read(step.id, Kind::Commit)?;
        let mut differs = self.misreads_text(rules, Commit::parse(&data, step.id.hash_kind())?.message)?;
        for Change { path, new, .. } in TreeDiff::new(source, None).changes(None, step.tree)? {
            let destination = rules.paths.would_put(&path)?;
            differs = differs || destination != self.rules.paths.would_put(&path)?;
            let is_searched = destination.is_some() && !rules.replacements.is_empty();
            if let Some(file) = new.filter(|file| is_searched && !differs && file.mode.kind() == Kind::Blob) {
                differs = self.misreads_text(rules, &source.read(file.id, Kind::Blob)?)?;
            }
        }
        self.misreads_rules = Some(differs);
        Ok(differs)
    }

    pub fn misreads_text(&self, rules: &Rules, text: &[u8]) -> Result<bool> {
        Ok(rules.replacements.apply(text)? != self.rules.replacements.apply(text)?)
    }

    /// For a tag whose message has text that is to be replaced.
    pub fn keep_tag(&self, name: &BString, tag: ObjectId, refs: &mut Refs, history: &mut HistoryWriter<'_>) {
        let Some(target) = refs.get_mut(name) else { return };
        *target = Target::Object(tag);
        let place = format!("{}: its message STILL HAS TEXT that replace-text was to remove", printable(name));
        history.report.note(SECRET_KEPT, &place);
        history.note_wrong_result_of_first_release(place);
    }

    /// A later run leaves `HEAD` to the user, so it cannot mend this.
    pub fn check_head(&self, history: &mut HistoryWriter<'_>) -> Result<()> {
        if let Some(Target::Symbolic(name)) = self.repo.refs().read(b"HEAD")?
            && !name.starts_with(b"refs/heads/")
        {
            let name = printable(name);
            let remedy = format!("`git update-ref --no-deref HEAD {name}` mends that");
            history.note_wrong_result_of_first_release(format!("HEAD names {name}, which is no branch; {remedy}"));
        }
        Ok(())
    }
}

/// In words, something in the `earlier` commit that the rules remove. `changes` lead from it to the right tree.
fn what_was_to_go(
    earlier: Option<ObjectId>,
    changes: &[Change],
    rules: &Rules,
    objects: &impl Objects,
) -> Result<Option<String>> {
    let Some(earlier) = earlier else { return Ok(None) };
    for Change { path, old, new, .. } in changes {
        let Some(old) = old.filter(|old| old.mode.kind() == Kind::Blob) else { continue };
        if new.is_none() && rules.paths.would_put(path)?.is_none() && rules.paths.is_inverted {
            return Ok(Some(format!("{} IS STILL THERE, but was to be removed", printable(path))));
        }
        if !rules.replacements.is_empty() && rules.replacements.would_change(&objects.read(old.id, Kind::Blob)?)? {
            return Ok(Some(format!("{} STILL HAS TEXT that replace-text was to remove", printable(path))));
        }
    }
    let data = objects.read(earlier, Kind::Commit)?;
    let is_in_message = rules.replacements.would_change(Commit::parse(&data, earlier.hash_kind())?.message)?;
    Ok(is_in_message.then(|| "the message STILL HAS TEXT that replace-text was to remove".into()))
}
