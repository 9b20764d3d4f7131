//! The first pass: what each revision changes against its first parent, by path.
//!
//! One inventory is held whole, and is moved from revision to revision by their differences.

use std::collections::BTreeSet;

use bstr::BString;
use foldhash::HashSet;
use git_ferry_core::convert::{Class, HistoryWriter, InjectedBug, Topic};
use git_ferry_core::progress::Unit;
use git_ferry_core::{Result, printable};

use super::inventory::{Content, Differences, Entries, Inventory};
use super::revision::Revision;
use super::store::Store;

const EMPTY_FOLDER: Topic = Topic::new("empty-folder", Class::Loss, "empty folders").routine();
const NESTED: Topic = Topic::new("bzr-nested-tree", Class::Loss, "references to nested branches");

/// Of a file or a symlink.
pub(super) struct Change {
    pub id: BString,
    pub was: Option<BString>,
    pub now: Option<(BString, Content)>,
}

/// A revision whose inventory is damaged is marked as skipped. No revision keeps a skipped parent.
pub(super) fn read(
    store: &Store,
    revisions: &mut [Revision],
    writer: &mut HistoryWriter<'_>,
) -> Result<Vec<Vec<Change>>> {
    writer.progress().begin("Reading inventories", Some(revisions.len() as u64), Unit::Items);
    let mut held = Held::default();
    let mut all: Vec<Vec<Change>> = revisions.iter().map(|_| Vec::new()).collect();
    let mut reported: HashSet<BString> = HashSet::default();
    for at in 0..revisions.len() {
        writer.progress().advance(1);
        revisions[at].parents = sound_parents(&revisions[at], revisions);
        if revisions[at].is_skipped {
            continue;
        }
        let place = printable(&revisions[at].id);
        let parent = revisions[at].parents.first().copied();
        if held.revision != parent {
            let differences = held.move_to(parent, revisions, store).map_err(|error| error.at(&place))?;
            held.entries.apply(differences);
        }
        let differences = match held.move_to(Some(at), revisions, store) {
            Ok(differences) => differences,
            Err(damage) => {
                writer.skip_damaged(damage.at(format!("the inventory of {place}")))?;
                revisions[at].is_skipped = true;
                continue;
            }
        };

        let (mut changes, lost) = by_path(&mut held.entries, differences).map_err(|error| error.at(&place))?;
        for (topic, path) in lost.into_iter().filter(|(_, path)| reported.insert(path.clone())) {
            writer.report().note(topic, format!("{place}: {}", printable(path)));
        }
        if InjectedBug::DroppedFile.is_active() && parent.is_none() {
            changes.pop();
        }
        all[at] = changes;
    }
    Ok(all)
}

/// A skipped parent gives way to its own parents, which are sound already.
fn sound_parents(revision: &Revision, all: &[Revision]) -> Vec<usize> {
    let mut parents = Vec::new();
    for parent in &revision.parents {
        let stand_ins = if all[*parent].is_skipped { &all[*parent].parents } else { std::slice::from_ref(parent) };
        for stand_in in stand_ins {
            if !parents.contains(stand_in) {
                parents.push(*stand_in);
            }
        }
    }
    parents
}

#[derive(Default)]
struct Held {
    /// Its place among all. `None` stands for the empty inventory before the first.
    revision: Option<usize>,
    inventory: Inventory,
    entries: Entries,
}

impl Held {
    /// Gives what the caller must apply to the entries. After an error nothing has changed.
    fn move_to(&mut self, revision: Option<usize>, all: &[Revision], store: &Store) -> Result<Differences> {
        let inventory = match revision {
            Some(revision) => Inventory::read(store, &all[revision].id)?,
            None => Inventory::default(),
        };
        let differences = self.inventory.differences(&inventory, store)?;
        self.revision = revision;
        self.inventory = inventory;
        Ok(differences)
    }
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
