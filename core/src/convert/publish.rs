//! The end of a run: refuse if anything is in the way, then write objects, state, refs and files, in that order.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};

use super::state::{Moving, RefRecord, State};
use super::verify::what_differs;
use super::{Class, HistoryWriter, RevisionMap, Topic};
use crate::error::{Error, Result, printable};
use crate::id::ObjectId;
use crate::object::{Kind, Objects};
use crate::refs::{Expected, Target, Update};
use crate::repo::Repository;
use crate::revision::History;
use crate::worktree::{Checkout, Index, WorkTree};

const NOT_CHECKED_OUT: Topic = Topic::new(
    "not-checked-out",
    Class::Warning,
    "paths that are in the history but were not written to the work tree",
);

const MOVED: Topic = Topic::new(
    "moved-ref",
    Class::Warning,
    "branches and tags that this run has deleted, or moved otherwise than a pull does",
);

/// `save_plan` is called once nothing stands in the way.
pub(super) fn publish(
    history: &mut HistoryWriter<'_>,
    state: &State,
    save_plan: impl FnOnce() -> Result<()>,
) -> Result<()> {
    let repo = history.repo;
    let earlier = RevisionMap::stored(repo)?.unwrap_or_default();
    check_nothing_is_rewritten(history, &earlier)?;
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
    let checkout = tree_after
        .filter(|&tree| Some(tree) != tree_before)
        .map(|tree| Checkout::new(repo, history.objects(), tree_before, tree).map(Checkout::offline))
        .transpose()?;
    // What an interrupted checkout left is ours, not the user's.
    checkout.iter().filter(|_| state.record.moving.is_none()).try_for_each(|it| it.check_clean(&Index::open(repo)?))?;

    history.progress().begin("Writing the pack", None, crate::progress::Unit::Items);
    history.editor.writer().flush()?;
    history.saved_source.iter().try_for_each(|source| state.save_source(source))?;
    report_moves(history, &updates)?;
    save_plan()?;
    let mut next = state.clone();
    let mut refs_before = std::mem::replace(&mut next.record.refs, record_of(&history.refs));
    refs_before.extend(state.record.moving.iter().flat_map(|moving| moving.refs_before.clone()));
    next.record.moving = Some(Moving { refs_before, tree_before });
    if state.began_with_first_release() {
        next.record.kept_from_first_release = Some(history.first_release.kept.clone());
    }
    next.save()?;
    next.write("map", |out| history.map.write(out))?;
    repo.refs().commit(&updates, "convert")?;
    if let Some(checkout) = checkout {
        let mut index = Index::locked(repo)?;
        for skipped in checkout.apply(&mut index)? {
            history.report.note(NOT_CHECKED_OUT, format!("{}: {}", printable(skipped.path), skipped.reason));
        }
        index.write(Some(&WorkTree::of(repo)?))?;
    }
    next.write("report.json", |out| out.write_all(history.report.to_json().as_bytes()))?;
    (next.record.moving, next.record.is_complete) = (None, true);
    next.save()?;
    history.objects().tidy_aside()
}

fn check_nothing_is_rewritten(history: &HistoryWriter<'_>, earlier: &RevisionMap) -> Result<()> {
    let now: HashMap<&[u8], ObjectId> = history.map.entries().collect();
    // A commit without files may belong to a layout that had not shown itself yet.
    let has_files = |commit: ObjectId| {
        !history.objects().peel(commit, Some(Kind::Tree)).is_ok_and(|(tree, _)| tree == commit.hash_kind().empty_tree())
    };
    let Some((source_id, commit)) =
        earlier.entries().find(|&(source_id, commit)| now.get(source_id) != Some(&commit) && has_files(commit))
    else {
        return Ok(());
    };
    let cause = match now.get(source_id) {
        Some(&new) => what_differs(history.objects(), commit, new)?,
        None => "it is no longer there".into(),
    };
    Err(Error::refused(format!("going on would rewrite {}, which is already converted: {cause}", printable(source_id)))
        .with_hint(
            "give the settings and authors of the first run (ferry/ has them); if the source has lost or changed that \
         revision, or now shows another layout than in ferry/report.json, convert into a new destination",
        ))
}

/// Whoever has fetched these refs cannot simply pull.
fn report_moves(history: &mut HistoryWriter<'_>, updates: &[Update]) -> Result<()> {
    let graph = History::stored(history.repo)?;
    for Update { name, new, expected } in updates
        .iter()
        .filter(|update| ["refs/heads/", "refs/tags/"].iter().any(|space| update.name.starts_with_str(space)))
    {
        let Expected::Value(Some(old)) = *expected else { continue };
        match new.as_ref().map(Target::object) {
            None => history.report.note(MOVED, format!("{} is deleted; it was at {old}", printable(name))),
            Some(Some(new)) if name.starts_with(b"refs/tags/") || !graph.is_ancestor(old, new)? => {
                history.report.note(MOVED, format!("{} was at {old}", printable(name)));
            }
            Some(_) => {}
        }
    }
    Ok(())
}

fn record_of(refs: &BTreeMap<BString, Target>) -> RefRecord {
    refs.iter().map(|(name, target)| (printable(name), target.to_string())).collect()
}

/// Moves only refs that are where a run of ours put them.
fn updates(repo: &Repository, wanted: &BTreeMap<BString, Target>, state: &State) -> Result<Vec<Update>> {
    let mut current: BTreeMap<BString, Target> = repo.refs().all()?.into_iter().collect();
    for name in wanted.keys().filter(|name| !name.starts_with(b"refs/") && *name != "HEAD") {
        current.extend(repo.refs().read(name)?.map(|target| (name.clone(), target)));
    }
    let mut updates = Vec::new();
    for name in wanted.keys().chain(current.keys().filter(|name| !wanted.contains_key(*name))) {
        let (new, old, key) = (wanted.get(name), current.get(name), printable(name));
        let (recorded, before) =
            (state.record.refs.get(&key), state.record.moving.as_ref().and_then(|moving| moving.refs_before.get(&key)));
        let is_ours = old.is_none_or(|old| [recorded, before].contains(&Some(&old.to_string())));
        // From the first completed run on, HEAD is the user's.
        if new == old
            || name == "HEAD" && state.record.is_complete
            || !is_ours && new.map(Target::to_string).as_ref() == recorded
        {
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
        if new.is_none() && wanted.get(b"HEAD".as_bstr()) != Some(&head) && repo.refs().read(b"HEAD")? == Some(head) {
            return Err(Error::refused(format!("the source has deleted {key}, but it is checked out here"))
                .with_hint("switch to another branch, then run the command again"));
        }
        let is_plain = name != "HEAD" && old.is_none_or(|old| old.object().is_some());
        let expected = if is_plain { Expected::Value(old.and_then(Target::object)) } else { Expected::Anything };
        updates.push(Update { name: name.clone(), new: new.cloned(), expected });
    }
    Ok(updates)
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
