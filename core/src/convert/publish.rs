//! The end of a run: refuse if anything is in the way, then write objects, state, refs and files, in that order.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use foldhash::HashSet;

use super::catch_up::CatchUpGuard;
use super::job::Job;
use super::state::{Moving, RefRecord, State};
use super::{Class, HistoryWriter, Report, RevisionMap, Topic, clone, strict};
use crate::error::{Error, Result, printable, printable_path};
use crate::files;
use crate::id::ObjectId;
use crate::object::{Kind, Objects};
use crate::refs::{Expected, Target, Update};
use crate::repo::Repository;
use crate::worktree::{Checkout, Index, Skipped, WorkTree};

const NOT_CHECKED_OUT: Topic = Topic::new(
    "not-checked-out",
    Class::Warning,
    "paths that are in the history but were not written to the work tree",
);

const REBUILT: Topic =
    Topic::new("rebuilt-state", Class::Repair, "files of the saved state that were damaged, and were built again");

/// `job` is absent where `history` is only the copy that is reshaped. That has no plan, and is never strict.
pub(super) fn publish(history: &mut HistoryWriter<'_>, state: &State, job: Option<&Job<'_>>) -> Result<()> {
    let repo = history.repo;
    let earlier = state.map()?.unwrap_or_default();
    let guard = CatchUpGuard::of(history, state, job)?;
    guard.check_commits(history, &earlier)?;
    let state = &with_refs_recovered(state, history, &earlier)?;
    let known: HashSet<ObjectId> = earlier.entries().map(|(_, commit)| commit).collect();
    history.report.new_commits = history
        .map
        .entries()
        .map(|(_, commit)| commit)
        .filter(|commit| !known.contains(commit))
        .collect::<HashSet<_>>()
        .len() as u64;

    let updates = updates(repo, &history.refs, state)?;
    let tree_before = state
        .record
        .moving
        .as_ref()
        .map_or_else(|| head_tree(repo, history.objects(), &[]), |moving| Ok(moving.tree_before))?;
    let tree_after = head_tree(repo, history.objects(), &updates)?.filter(|_| repo.work_tree().is_some());
    let mut checkout = tree_after
        .filter(|&tree| Some(tree) != tree_before)
        .map(|tree| Checkout::new(repo, history.objects(), tree_before, tree).map(Checkout::offline))
        .transpose()?;
    // What an interrupted checkout left is ours, not the user's.
    checkout.iter().filter(|_| state.record.moving.is_none()).try_for_each(|it| it.check_clean(&Index::open(repo)?))?;

    if let Some(checkout) = &mut checkout {
        report_skipped(checkout.take_unfit_paths(), &mut history.report);
    }
    // Checked before the objects are written too, since they may hold a secret that a mistyped rule has left in.
    let check_strict = |report: &mut Report| job.map_or(Ok(()), |job| strict::check(report, &job.plan));
    check_strict(&mut history.report)?;

    history.progress().begin("Writing the pack", None, crate::progress::Unit::Items);
    history.editor.writer().flush()?;
    guard.check_refs(history, &updates)?;
    for file in state.damaged_files() {
        history.report.note(REBUILT, printable_path(&state.path(file)));
    }
    check_strict(&mut history.report)?;

    history.saved_source.iter().try_for_each(|source| state.save_source(source))?;
    history.saved_choices.iter().try_for_each(|choices| state.save_choices(choices))?;
    let mut next = state.clone();
    if let Some(job) = job {
        next.save_plan(&job.plan, &job.authors, &job.known)?;
    }
    let mut refs_before = std::mem::replace(&mut next.record.refs, record_of(&history.refs));
    refs_before.extend(state.record.moving.iter().flat_map(|moving| moving.refs_before.clone()));
    next.record.moving = Some(Moving { refs_before, tree_before });
    if state.began_with_first_release() {
        next.record.kept_from_first_release = Some(history.first_release.kept.clone());
    }
    next.save_with_map(&history.map)?;
    if let Some(boundary) = &history.shallow {
        clone::write_shallow(repo, boundary)?;
    }
    repo.refs().commit(&updates, "convert")?;
    if let Some(checkout) = checkout {
        let mut index = Index::locked(repo)?;
        report_skipped(checkout.apply(&mut index)?, &mut history.report);
        index.write(Some(&WorkTree::of(repo)?))?;
    }
    if let Some(job) = job {
        strict::mark_accepted(&mut history.report, &job.plan);
        history.report.put_new_places_first(&files::read_if_present(&state.path("report.json"))?.unwrap_or_default());
    }
    next.write("report.json", |out| out.write_all(history.report.to_json().as_bytes()))?;
    (next.record.moving, next.record.is_complete) = (None, true);
    next.save()?;
    history.objects().tidy_aside()
}

fn report_skipped(skipped: Vec<Skipped>, report: &mut Report) {
    for Skipped { path, reason } in skipped {
        report.note(NOT_CHECKED_OUT, format!("{}: {reason}", printable(path)));
    }
}

/// If the record of the refs is lost, a ref counts as ours where it is at a converted commit.
fn with_refs_recovered(state: &State, history: &HistoryWriter<'_>, earlier: &RevisionMap) -> Result<State> {
    let mut state = state.clone();
    if !state.has_lost_record() {
        return Ok(state);
    }
    let converted: HashSet<ObjectId> = earlier.entries().chain(history.map.entries()).map(|(_, id)| id).collect();
    for name in history.refs.keys() {
        let Some(target) = history.repo.refs().read(name)? else { continue };
        let commit = target.object().map(|id| history.objects().peel(id, None)).transpose()?;
        if commit.is_none_or(|(commit, _)| converted.contains(&commit)) {
            state.record.refs.insert(printable(name), target.to_string());
        }
    }
    Ok(state)
}

pub(super) fn record_of(refs: &BTreeMap<BString, Target>) -> RefRecord {
    refs.iter().map(|(name, target)| (printable(name), target.to_string())).collect()
}

/// Moves only refs that are where a run of ours put them.
fn updates(repo: &Repository, wanted: &BTreeMap<BString, Target>, state: &State) -> Result<Vec<Update>> {
    let mut current: BTreeMap<BString, Target> = repo.refs().all()?.into_iter().collect();
    for name in wanted.keys().filter(|name| !name.starts_with(b"refs/") && *name != "HEAD") {
        current.extend(repo.refs().read(name)?.map(|target| (name.clone(), target)));
    }
    let moves_head = !state.record.is_complete || head_must_follow(repo, wanted, state)?;
    let mut updates = Vec::new();
    for name in wanted.keys().chain(current.keys().filter(|name| !wanted.contains_key(*name))) {
        let (new, old, key) = (wanted.get(name), current.get(name), printable(name));
        let (recorded, before) =
            (state.record.refs.get(&key), state.record.moving.as_ref().and_then(|moving| moving.refs_before.get(&key)));
        let is_ours = old.is_none_or(|old| [recorded, before].contains(&Some(&old.to_string())));
        if new == old || name == "HEAD" && !moves_head || !is_ours && new.map(Target::to_string).as_ref() == recorded {
            continue;
        }
        if !is_ours {
            let error =
                Error::refused(format!("local commits are in the way: {key} is not where the conversion left it"));
            let remedy = recorded.map_or("delete it".into(), |target| format!("put it back to {target}"));
            return Err(
                error.with_hint(format!("keep them on another branch and {remedy}, then run the command again"))
            );
        }
        let head = Target::Symbolic(name.clone());
        let stays_head = !moves_head && wanted.get(b"HEAD".as_bstr()) != Some(&head);
        if new.is_none() && stays_head && repo.refs().read(b"HEAD")? == Some(head) {
            return Err(Error::refused(format!("the source has deleted {key}, but it is checked out here"))
                .with_hint("switch to another branch, then run the command again"));
        }
        let is_plain = name != "HEAD" && old.is_none_or(|old| old.object().is_some());
        let expected = if is_plain { Expected::Value(old.and_then(Target::object)) } else { Expected::Anything };
        updates.push(Update { name: name.clone(), new: new.cloned(), expected });
    }
    Ok(updates)
}

/// From the first completed run on, `HEAD` is the user's. It follows the source only where staying would do harm.
fn head_must_follow(repo: &Repository, wanted: &BTreeMap<BString, Target>, state: &State) -> Result<bool> {
    let before = state.record.moving.as_ref().map(|moving| &moving.refs_before);
    let mut records = [Some(&state.record.refs), before].into_iter().flatten();
    let head = repo.refs().read(b"HEAD")?;
    Ok(match &head {
        _ if head.as_ref() == wanted.get(b"HEAD".as_bstr()) => false,
        // Nothing else may reach what the source has committed on a detached HEAD.
        Some(Target::Object(commit)) => records.any(|refs| refs.get("HEAD") == Some(&commit.to_string())),
        // The source has deleted or renamed its main branch, and no work tree depends on it.
        Some(Target::Symbolic(branch)) => {
            let was_converted = records.any(|refs| refs.contains_key(&printable(branch)));
            repo.work_tree().is_none() && was_converted && !wanted.contains_key(branch)
        }
        None => false,
    })
}

/// The tree of `HEAD` once `updates` are made.
fn head_tree(repo: &Repository, objects: &impl Objects, updates: &[Update]) -> Result<Option<ObjectId>> {
    let read = |name: &[u8]| {
        updates
            .iter()
            .find(|update| update.name.as_bytes() == name)
            .map_or_else(|| repo.refs().read(name), |update| Ok(update.new.clone()))
    };
    let commit = match read(b"HEAD")? {
        Some(Target::Symbolic(branch)) => read(&branch)?.and_then(|target| target.object()),
        head => head.and_then(|target| target.object()),
    };
    // `git status` compares with the commit's replacement, if it has one.
    let replacement = commit.map_or(Ok(None), |commit| read(format!("refs/replace/{commit}").as_bytes()))?;
    replacement
        .and_then(|target| target.object())
        .or(commit)
        .map(|commit| Ok(objects.peel(commit, Some(Kind::Tree))?.0))
        .transpose()
}
