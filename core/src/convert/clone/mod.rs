//! A Git repository as a source: every ref, with every id kept.

mod audit;
mod boundaries;
mod damage;

use std::collections::{BTreeMap, BTreeSet};

use bstr::BString;

pub(super) use self::audit::refs_on_disk;
pub(super) use self::boundaries::{report_older_stashes, report_what_no_export_holds, shallow_commits, write_shallow};
pub(super) use self::damage::Soundness;
use super::damage::SKIP_HINT;
use super::lfs_store::LfsStore;
use super::{Auditor, GIT, HistoryWriter, Importer, InjectedBug, SKIP_DAMAGED, Source};
use crate::error::{Error, ErrorKind, Result};
use crate::id::{HashKind, ObjectId};
use crate::object::Kind;
use crate::refs::Target;
use crate::repack::{self, inventory};
use crate::repo::Repository;
use crate::revision::History;

pub(super) struct Git;

impl Importer for Git {
    fn name(&self) -> &'static str {
        GIT
    }

    fn recognises(&self, source: &Source) -> bool {
        // One that is broken is still ours to complain about.
        source.folder().is_some_and(|folder| Repository::exists_at(folder).unwrap_or(true))
    }

    fn keeps_ids(&self) -> bool {
        true
    }

    fn hash(&self, source: &Source) -> Result<HashKind> {
        Ok(source.repository()?.hash())
    }

    fn import(&self, source: Source, history: &mut HistoryWriter<'_>) -> Result<()> {
        let source = source.repository()?;
        let refs = refs_to_convert(&source, history)?;
        let grafts = boundaries::grafts(&source)?;
        boundaries::copy_shallow(&source, history)?;

        let mut tips: Vec<ObjectId> = refs.values().filter_map(Target::object).collect();
        tips.extend(grafts.values().flatten());
        let lfs = LfsStore::of(history);
        let copied = copy_objects(&source, &tips, (&source, lfs), history)
            .map_err(|it| naming_skip_damaged(it, &source, history))?;
        for commit in copied.commits {
            history.map(commit.to_string().as_bytes(), commit);
        }
        history.refs.extend(refs);
        for (commit, parents) in &grafts {
            boundaries::replace_graft(&source, *commit, parents, history)?;
        }
        report_older_stashes(&source, history.report())
    }

    fn audit(&self, source: Source, auditor: &mut Auditor<'_>) -> Result<()> {
        audit::audit(&source.repository()?, auditor)
    }
}

/// The refs of a Git source with its `HEAD`, but for those that `skip-damaged` leaves out.
pub(super) fn refs_to_convert(
    source: &Repository,
    history: &mut HistoryWriter<'_>,
) -> Result<BTreeMap<BString, Target>> {
    let mut refs = if history.plan.flag(SKIP_DAMAGED) {
        damage::sound_refs(source, history)?
    } else {
        refs_of(source).map_err(|error| naming_skip_damaged(error, source, history))?
    };
    let last_branch = refs.keys().rfind(|name| name.starts_with(b"refs/heads/")).cloned().unwrap_or_default();
    if InjectedBug::LostBranch.is_active() {
        refs.remove(&last_branch);
    }
    if InjectedBug::SwappedParent.is_active()
        && let Some(Target::Object(tip)) = refs.get_mut(&last_branch)
    {
        *tip = History::stored(source)?.parents_of(*tip)?.first().copied().unwrap_or(*tip);
    }
    Ok(refs)
}

/// For a run that has failed on a Git source: names `--skip-damaged`, if the source is indeed damaged.
pub(super) fn naming_skip_damaged(error: Error, source: &Repository, history: &HistoryWriter<'_>) -> Error {
    let may_be_damage = matches!(error.kind(), ErrorKind::Invalid | ErrorKind::Missing | ErrorKind::Io);
    if may_be_damage && !history.plan.flag(SKIP_DAMAGED) && damage::is_damaged(source) {
        return error.with_further_hint(SKIP_HINT);
    }
    error
}

/// With `HEAD`.
pub(super) fn refs_of(repo: &Repository) -> Result<BTreeMap<BString, Target>> {
    let head = repo.refs().read(b"HEAD")?.map(|head| ("HEAD".into(), head));
    Ok(repo.refs().all()?.into_iter().chain(head).collect())
}

pub(super) struct Copied {
    pub commits: Vec<ObjectId>,
    /// The objects of Git LFS that the source had pointers to.
    pub large_files: BTreeSet<ObjectId>,
}

/// Copies all that `tips` reach. What they have in Git LFS comes from `origin`.
pub(super) fn copy_objects(
    source: &Repository,
    tips: &[ObjectId],
    (origin, mut lfs): (&Repository, LfsStore),
    history: &mut HistoryWriter<'_>,
) -> Result<Copied> {
    let mut items = inventory::reachable(&History::stored(source)?, tips)?;
    if InjectedBug::DroppedFile.is_active()
        && let Some(file) = items.iter().position(|item| item.kind == Kind::Blob)
    {
        items.remove(file);
    }
    let commits = items.iter().filter(|item| item.kind == Kind::Commit).map(|commit| commit.id).collect();
    let large_files = lfs.carry(origin, source.store(), &items, &mut history.report)?;
    history.has_lfs_pointers |= !large_files.is_empty();
    history.auditor.iter_mut().for_each(|auditor| auditor.differences.append(&mut lfs.differences));
    items.retain(|item| !history.objects().has(item.id));
    let progress = history.progress();
    repack::feed(source.store(), items, 0, history.editor().writer(), progress)?;
    Ok(Copied { commits, large_files })
}
