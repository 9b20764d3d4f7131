//! Objects in the order of history, each with the earlier objects that it probably resembles.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use bstr::ByteSlice;
use foldhash::fast::FixedState;
use foldhash::{HashMap, HashSet};

use crate::diff::{Event, TreeDiff};
use crate::error::Result;
use crate::id::ObjectId;
use crate::object::{Entry, Kind, Objects, Tag};
use crate::parallel::map_ahead;
use crate::revision::{History, Selection, Step, Tip, Walk};
use crate::store::Store;

pub(crate) struct Item {
    pub id: ObjectId,
    pub kind: Kind,
    /// What stood at its path in the parents of its commit.
    replaced: Vec<ObjectId>,
    /// Hashes of its path and of its file name.
    keys: [u64; 2],
    /// By the name that it was first met under.
    pub is_attributes_file: bool,
}

impl Item {
    pub fn new(id: ObjectId, kind: Kind, path: &[u8]) -> Self {
        let name = path.rsplit_str("/").next().unwrap_or_default();
        let keys = [(0, path), (1, name)].map(|key| FixedState::default().hash_one((kind, key)));
        let is_attributes_file = kind == Kind::Blob && crate::lfs::is_attributes_file(name);
        Self { id, kind, replaced: Vec::new(), keys, is_attributes_file }
    }
}

/// Everything that `tips` reach, once each. A base always comes before what it may be a base for.
pub(crate) fn reachable(history: &History<'_>, tips: &[ObjectId]) -> Result<Vec<Item>> {
    let store = history.store();
    let selection = Selection::of(tips.iter().map(|&id| Tip { name: "".into(), id, is_excluded: false }).collect());
    let steps = Walk::new(history, &selection, |_| true)?.steps(|_| false)?;
    let (mut items, mut seen) = (Vec::new(), HashSet::default());
    let mut add = |found: Vec<Item>| items.extend(found.into_iter().filter(|item| seen.insert(item.id)));
    rayon::in_place_scope_fifo(|scope| {
        map_ahead(scope, steps.chunks(128), |steps| introduced(store, steps)).try_for_each(|found| found.map(&mut add))
    })?;
    for mut id in tips.iter().copied() {
        let (end, kind) = store.peel(id, None)?;
        while id != end {
            add(vec![Item::new(id, Kind::Tag, b"")]);
            id = Tag::parse(&store.read(id, Kind::Tag)?, id.hash_kind())?.target;
        }
        add(if kind == Kind::Tree {
            new_in_tree(&mut TreeDiff::new(store, None), None, end)?
        } else {
            vec![Item::new(end, kind, b"")]
        });
    }
    Ok(items)
}

fn introduced(store: &Store, steps: &[Step]) -> Result<Vec<Item>> {
    let (mut diff, mut items) = (TreeDiff::new(store, None), Vec::new());
    for step in steps {
        let mut parents = step.parents.iter().map(|&(_, tree)| tree);
        let mut found = new_in_tree(&mut diff, parents.next(), step.tree)?;
        for other in parents {
            // Only what differs from every parent is new.
            let mut also: HashMap<ObjectId, Item> =
                new_in_tree(&mut diff, Some(other), step.tree)?.into_iter().map(|it| (it.id, it)).collect();
            found.retain_mut(|item| also.remove(&item.id).map(|other| item.replaced.extend(other.replaced)).is_some());
        }
        items.extend(found);
        items.push(Item::new(step.id, Kind::Commit, b""));
    }
    Ok(items)
}

fn new_in_tree(diff: &mut TreeDiff<'_, Store>, old: Option<ObjectId>, new: ObjectId) -> Result<Vec<Item>> {
    let mut items = Vec::new();
    diff.visit(old, new, |event| {
        let (path, old, Entry { mode, id }) = match event {
            Event::Enter { path, old, new: Some((new, _)) } => (path, old.map(|(id, _)| id), Entry::tree(new)),
            Event::File { path, old, new: Some(new) } if new.mode.kind() == Kind::Blob => {
                (path, old.map(|old| old.id), new)
            }
            _ => return Ok(()),
        };
        items.push(Item { replaced: old.into_iter().collect(), ..Item::new(id, mode.kind(), path) });
        Ok(())
    })?;
    Ok(items)
}

/// The last few objects seen at each path, and under each file name.
pub(super) struct Window {
    size: usize,
    recent: HashMap<u64, VecDeque<ObjectId>>,
}

impl Window {
    pub fn new(size: usize) -> Self {
        Self { size, recent: HashMap::default() }
    }

    /// The bases to try for `item`, likeliest first.
    pub fn advance(&mut self, item: Item) -> Vec<ObjectId> {
        let mut bases = item.replaced;
        let most = bases.len() + self.size;
        for key in item.keys {
            let recent = self.recent.entry(key).or_default();
            for id in &*recent {
                if bases.len() < most && !bases.contains(id) {
                    bases.push(*id);
                }
            }
            recent.push_front(item.id);
            recent.truncate(self.size);
        }
        bases
    }
}
