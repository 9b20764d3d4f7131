//! The first pass: what each revision changes against its first parent, by path.
//!
//! One inventory is held whole, and is moved from revision to revision by their differences.

use std::collections::BTreeSet;

use bstr::BString;
use foldhash::HashSet;
use git_ferry_core::convert::{Class, HistoryWriter, Topic};
use git_ferry_core::progress::Unit;
use git_ferry_core::{Result, printable};

use super::inventory::{Content, Differences, Entries, Inventory};
use super::revision::Revision;
use super::store::Store;

const EMPTY_FOLDER: Topic = Topic::new("empty-folder", Class::Loss, "empty folders");
const NESTED: Topic = Topic::new("bzr-nested-tree", Class::Loss, "references to nested branches");

/// Of a file or a symlink.
pub(super) struct Change {
    pub id: BString,
    pub was: Option<BString>,
    pub now: Option<(BString, Content)>,
}

pub(super) fn read(store: &Store, revisions: &[Revision], writer: &mut HistoryWriter<'_>) -> Result<Vec<Vec<Change>>> {
    writer.progress().begin("Reading inventories", Some(revisions.len() as u64), Unit::Items);
    let (mut entries, mut held, mut all) = (Entries::default(), Inventory::default(), Vec::new());
    let mut reported = HashSet::default();
    for (at, revision) in revisions.iter().enumerate() {
        let mut step = || {
            if revision.parents.first().copied() != at.checked_sub(1) {
                let parent = revision.parents.first().map(|&parent| Inventory::read(store, &revisions[parent].id));
                let parent = parent.transpose()?.unwrap_or_default();
                entries.apply(held.differences(&parent, store)?);
                held = parent;
            }
            let own = Inventory::read(store, &revision.id)?;
            let differences = std::mem::replace(&mut held, own).differences(&held, store)?;
            by_path(&mut entries, differences)
        };
        let (changes, lost) = step().map_err(|error| error.at(printable(&revision.id)))?;
        for (topic, path) in lost.into_iter().filter(|(_, path)| reported.insert(path.clone())) {
            writer.report().note(topic, format!("{}: {}", printable(&revision.id), printable(path)));
        }
        all.push(changes);
        writer.progress().advance(1);
    }
    Ok(all)
}

type Lost = Vec<(Topic, BString)>;

/// Applies the differences. A folder that moves takes all below it along.
fn by_path(entries: &mut Entries, differences: Differences) -> Result<(Vec<Change>, Lost)> {
    let mut ids: BTreeSet<BString> = differences.keys().cloned().collect();
    let has_moved = |id: &&BString| {
        let (old, new) = (entries.by_id.get(*id), differences[*id].as_ref());
        old.zip(new).is_some_and(|(old, new)| (&old.parent, &old.name) != (&new.parent, &new.name))
    };
    let (mut folders, mut seen) = (Vec::from_iter(differences.keys().filter(has_moved)), HashSet::default());
    while let Some(folder) = folders.pop() {
        folders.extend(entries.children.get(folder).into_iter().flatten().filter(|id| seen.insert(*id)));
    }
    ids.extend(seen.into_iter().cloned());
    let left = Vec::from_iter(differences.keys().filter_map(|id| entries.by_id.get(id)).map(|old| old.parent.clone()));

    let file = |entries: &Entries, id: &BString| {
        let file = entries.by_id.get(id).filter(|it| matches!(it.content, Content::File { .. } | Content::Symlink(_)));
        file.map(|file| entries.path(file).map(|path| (path, file.content.clone()))).transpose()
    };
    let before = ids.iter().map(|id| file(entries, id)).collect::<Result<Vec<_>>>()?;
    entries.apply(differences);
    let mut changes = Vec::new();
    for (id, before) in ids.iter().zip(before) {
        let now = file(entries, id)?;
        changes.extend((now != before).then(|| Change { id: id.clone(), was: before.map(|(path, _)| path), now }));
    }
    let mut lost = Lost::new();
    for (id, entry) in ids.iter().chain(&left).filter_map(|id| entries.by_id.get_key_value(id)) {
        match entry.content {
            Content::Folder if !entry.name.is_empty() && entries.children.get(id).is_none_or(HashSet::is_empty) => {
                lost.push((EMPTY_FOLDER, entries.path(entry)?));
            }
            Content::Reference => lost.push((NESTED, entries.path(entry)?)),
            _ => {}
        }
    }
    lost.sort_by(|one, other| one.1.cmp(&other.1));
    Ok((changes, lost))
}
