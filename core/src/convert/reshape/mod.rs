//! Changing a history on its way: paths, refs, people, content and the hash.
//!
//! It is written once, from Git to Git. Any other source is first converted as it is ([`staging`]). What changes is
//! written to a scratch repository, and only what the new refs reach is copied from there. So nothing that was
//! removed, and no step on the way, gets into the result.

#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod graph;
mod large_files;
mod moves;
mod paths;
mod quotes;
mod refs;
mod rehash;
mod removal;
mod rework;
mod rewrite;
mod settings;
mod sieve;
mod staging;
mod text;
mod wording;

pub(super) use self::paths::in_order;
use self::rewrite::Rewrite;
pub use self::settings::RESHAPING_SETTINGS;
pub(super) use self::settings::{REF_FORMAT, Rules};
use self::staging::Staging;
use super::destination::Scratch;
use super::job::Job;
use super::lfs_store::LfsStore;
use super::{GIT, HistoryWriter, Report, RevisionMap, Source, clone};
use crate::error::{Error, Result};
use crate::id::{HashKind, ObjectId};
use crate::object::{Bytes, Kind};
use crate::repo::Repository;
use crate::revision::History;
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
}

impl Workshop<'_> {
    fn hash(&self) -> HashKind {
        self.editor.objects().hash()
    }

    fn write_blob(&mut self, content: Bytes, previous: Option<ObjectId>) -> Result<ObjectId> {
        let blob = Hashed::new(self.hash(), Kind::Blob, content);
        self.editor.writer().write_any_size(blob, previous.as_slice())
    }
}

pub(super) fn import(job: &Job<'_>, source: Source, history: &mut HistoryWriter<'_>) -> Result<()> {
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
    let scratch = match history.repo.hash() {
        hash if hash == source.hash() => Scratch::borrowing(history.scratch_folder(), source, job.open)?,
        hash => Scratch::new(history.scratch_folder(), hash, job.open)?,
    };
    let lfs = LfsStore::of(history);
    // This pack is read once.
    let settings = PackSettings { level: 0, ..PackSettings::of(scratch.repo())? };
    let editor = TreeEditor::new(PackWriter::new(scratch.repo().store(), settings));
    let shop = Workshop { editor, report: &mut history.report, lfs };
    let is_reversible = !job.rules.changes_commits() && job.importer.keeps_ids();
    let mut rewrite = Rewrite::new(source.store(), &job.rules, shop, is_reversible);
    let refs = rewrite.refs(History::stored(source)?, unshaped.refs, job.progress)?;
    rewrite.shop.editor.writer().flush()?;

    let own_ids = || RevisionMap(rewrite.order.iter().map(|id| (id.to_string().into(), *id)).collect());
    let entries = unshaped.map.unwrap_or_else(own_ids).0.into_iter();
    history.map.0.extend(entries.filter_map(|(source_id, old)| Some((source_id, rewrite.done.get(&old)?.commit?))));
    history.last_ident = rewrite.ident(&history.last_ident, None);
    let idle = removal::idle_rules(&job.rules, &rewrite.sieve);
    let lfs = rewrite.into_workshop().lfs;
    removal::check_earlier_run(&job.rules, &refs, history)?;
    let copied = clone::copy(scratch.repo(), refs, (source, lfs), history)?;
    removal::complete_report(&job.rules, idle, copied.large_files, &mut history.report);
    Ok(())
}
