//! Changing a history on its way: paths, refs, people, content and the hash.
//!
//! It is written once, from Git to Git. Any other source is first converted as it is ([`staging`]). What changes is
//! written to a scratch repository, and only what the new refs reach is copied from there. So nothing that was
//! removed, and no step on the way, gets into the result.

mod attribute_files;
mod first_release;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod gitmodules;
mod grafts;
mod graph;
mod large_files;
mod lfs_coverage;
mod matcher;
mod moves;
mod names;
mod paths;
pub(super) mod python_regex;
mod quotes;
mod refs;
mod rehash;
mod removal;
mod replace_refs;
mod rework;
mod rewrite;
mod settings;
mod sieve;
mod staging;
mod stash;
mod submodules;
mod tally;
mod text;
mod trees;
mod wording;

use bstr::BString;
use foldhash::HashSet;

use self::first_release::FirstReleaseResult;
use self::matcher::Reading;
use self::names::CommitNames;
pub(super) use self::paths::in_order;
use self::rewrite::{Reshaped, Rewrite};
pub use self::settings::RESHAPING_SETTINGS;
pub(super) use self::settings::{REF_FORMAT, Rules};
use self::staging::Staging;
use self::stash::Stash;
pub(super) use self::stash::{StashEntry, write_stash_log};
use self::trees::Trees;
use super::audit::Reshaping;
use super::destination::Scratch;
use super::job::Job;
use super::lfs_store::LfsStore;
use super::{GIT, HistoryWriter, Report, RevisionMap, SKIP_DAMAGED, Source, Topic, clone};
use crate::error::{Error, Result, printable};
use crate::id::{HashKind, ObjectId};
use crate::object::{Bytes, Kind};
use crate::refs::Target;
use crate::repo::Repository;
use crate::tree_edit::TreeEditor;
use crate::writer::{Hashed, PackSettings, PackWriter};

struct Unshaped {
    refs: refs::Refs,
    /// `None` where each commit is its own source id.
    map: Option<RevisionMap>,
}

/// Where new objects and findings go.
struct Workshop<'a> {
    editor: TreeEditor,
    report: &'a mut Report,
    lfs: LfsStore,
    /// The source id of the commit at hand, unless the source is Git.
    revision: Option<String>,
    /// The codes and places of what is reported only once.
    noted: HashSet<(&'static str, String)>,
}

impl Workshop<'_> {
    fn hash(&self) -> HashKind {
        self.editor.objects().hash()
    }

    fn write_blob(&mut self, content: Bytes, previous: Option<ObjectId>) -> Result<ObjectId> {
        let blob = Hashed::new(self.hash(), Kind::Blob, content);
        self.editor.writer().write_any_size(blob, previous.as_slice())
    }

    /// For what many commits may have.
    fn note_once(&mut self, topic: Topic, place: String) {
        if self.noted.insert((topic.code, place.clone())) {
            self.report.note(topic, place);
        }
    }

    /// Names a version of a file in a way that the source knows.
    fn version_name(&self, path: &[u8], blob: ObjectId) -> String {
        match &self.revision {
            Some(revision) => format!("{} in {revision}", printable(path)),
            None => format!("{} (blob {blob})", printable(path)),
        }
    }
}

pub(super) fn import(job: &Job<'_>, source: Source, history: &mut HistoryWriter<'_>) -> Result<()> {
    if !history.began_with_first_release() {
        job.rules.check_python()?;
    }
    let name = source.name();
    if job.importer.name() == GIT {
        let repo = source.repository()?;
        let unshaped = Unshaped { refs: clone::refs_to_convert(&repo, history)?, map: None };
        reshape(job, &repo, unshaped, history)
            .map_err(|error| clone::naming_skip_damaged(error, &repo, history).at(name))?;
    } else {
        let mut staging = Staging::open(job, &source, history)?;
        let filled = staging.fill(job, source, history);
        let outcome = filled.and_then(|it| reshape(job, &staging.repo, it, history).map_err(|error| error.at(name)));
        outcome.and(if job.rules.purges() { staging.purge() } else { Ok(()) })?;
    }
    history.finish(false)
}

fn reshape(job: &Job<'_>, source: &Repository, unshaped: Unshaped, history: &mut HistoryWriter<'_>) -> Result<()> {
    if source.common_dir().join("shallow").exists() {
        return Err(Error::refused("a shallow clone cannot be reshaped").with_hint("run `git fetch --unshallow` in it"));
    }
    let mut stash = Stash::of(source, &unshaped.refs)?;
    if job.plan.flag(SKIP_DAMAGED) {
        stash.find_damage(source)?;
    }
    let first_release = FirstReleaseResult::open(job, unshaped.map.as_ref(), history)?;
    let in_both_readings = first_release.as_ref().map(|_| Rules::in_reading(&job.plan, Reading::Both)).transpose()?;
    let rules = in_both_readings.as_ref().unwrap_or(&job.rules);
    let scratch = match history.repo.hash() {
        hash if hash == source.hash() => Scratch::borrowing(history.scratch_folder(), source, job.open)?,
        hash => Scratch::new(history.scratch_folder(), hash, job.open)?,
    };
    let reopened = first_release.as_ref().map(|it| it.lend_objects_to(scratch.repo(), job)).transpose()?;
    let work_repo = reopened.as_ref().unwrap_or(scratch.repo());

    // This pack is read once.
    let settings = PackSettings { level: 0, ..PackSettings::of(work_repo)? };
    let shop = Workshop {
        editor: TreeEditor::new(PackWriter::new(work_repo.store(), settings)),
        lfs: LfsStore::of(history),
        report: &mut history.report,
        revision: None,
        noted: HashSet::default(),
    };
    let names = CommitNames::new(source.store(), unshaped.map.as_ref());
    let mut rewrite = Rewrite::new(source.store(), rules, names, shop);
    rewrite.is_reversible = !rules.changes_commits() && job.importer.keeps_ids();
    rewrite.first_release = first_release;
    let Reshaped { mut refs, stash } = rewrite.run(source, unshaped.refs, stash, job.progress)?;
    rewrite.shop.editor.writer().flush()?;

    if let Some(auditor) = &mut history.auditor {
        auditor.compare_reshaped(&Reshaping {
            before: source,
            map_before: unshaped.map.as_ref(),
            after: work_repo,
            refs_after: &refs,
            new_commit_of: &|old| rewrite.done.get(&old)?.commit,
        })?;
    }

    let mut map = new_map(&rewrite, unshaped.map.as_ref());
    history.last_ident = rewrite.ident(&history.last_ident, None);
    let idle = removal::idle_rules(rules, &rewrite.tree_reshaper.sieve);
    let Rewrite { first_release, shop: Workshop { lfs, .. }, .. } = rewrite;
    removal::check_earlier_run(rules, first_release.as_ref(), &mut refs, history)?;
    if let Some(first_release) = first_release {
        first_release.check_head(history)?;
        history.first_release.kept.extend(first_release.kept);
    }

    // Only a reflog will reach the older entries of the stash.
    let mut tips: Vec<ObjectId> = refs.values().filter_map(Target::object).collect();
    tips.extend(stash.iter().map(|(commit, _)| *commit));
    let copied = clone::copy_objects(work_repo, &tips, (source, lfs), history)?;
    history.refs.extend(refs);
    history.stash = stash;

    // A replace ref or an entry of the stash that was left out may have been all that reached a commit.
    let in_result: HashSet<ObjectId> = copied.commits.into_iter().collect();
    map.retain(|(_, commit)| in_result.contains(commit));
    history.map.0.extend(map);
    removal::complete_report(rules, idle, &copied.large_files, &mut history.report)
}

/// Each source id with its commit in the result. A pruned commit has its nearest kept ancestor, or no entry.
fn new_map(rewrite: &Rewrite<'_>, unshaped: Option<&RevisionMap>) -> Vec<(BString, ObjectId)> {
    let entry = |source_id: BString, old: ObjectId| Some((source_id, rewrite.done.get(&old)?.commit?));
    match unshaped {
        Some(map) => map.entries().filter_map(|(source_id, old)| entry(source_id.into(), old)).collect(),
        None => rewrite.order.iter().filter_map(|&old| entry(old.to_string().into(), old)).collect(),
    }
}
