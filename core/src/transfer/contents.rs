//! The objects that a receiver lacks, and those that it has and deltas may build on.

use foldhash::{HashMap, HashSet};

use super::filter::Sieve;
use super::novelty::{self, Comparison, Item};
use super::{Filter, WholePack};
use crate::error::{Error, Result};
use crate::id::ObjectId;
use crate::object::{Commit, Kind, Objects, Tag};
use crate::progress::{Progress, Unit};
use crate::revision::{History, Step};
use crate::store::Store;

pub struct Contents {
    /// Newest first.
    pub(super) items: Vec<Item>,
    pub(super) positions: HashMap<ObjectId, u32>,
    /// What the trees of the prerequisites hold.
    pub(super) edge: HashMap<ObjectId, Item>,
    /// The parents that are left out, in the order that Git lists them.
    pub prerequisites: Vec<ObjectId>,
    /// The commits of submodules that the new trees name.
    pub submodule_commits: Vec<ObjectId>,
    /// It goes in front of the items.
    pub(super) whole_pack: Option<WholePack>,
}

impl Contents {
    /// The commits of `steps` with their files, and those of `tips` that are no commits, unless they are `had`.
    pub fn of(
        history: &History<'_>,
        steps: &[Step],
        (tips, had): (&[ObjectId], &HashSet<ObjectId>),
        filter: Option<&Filter>,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let (store, sieve) = (history.store(), Sieve::new(filter, history)?);
        check_not_shallow(history, steps)?;
        let mut known: HashSet<ObjectId> = steps.iter().map(|step| step.id).collect();
        let parents = steps.iter().rev().flat_map(|step| &step.parents);
        let (mut prerequisites, edge_trees): (Vec<_>, Vec<_>) =
            parents.filter(|(id, _)| known.insert(*id)).copied().unzip();
        prerequisites.reverse();

        let (mut named, mut comparisons) = (Vec::new(), comparisons_of(steps));
        for &tip in tips {
            follow(store, tip, had, &mut named, &mut comparisons)?;
        }
        let is_wanted =
            |id: &ObjectId| sieve.passes(store, *id, Kind::Commit, b"").unwrap_or(true) || tips.contains(id);
        let commits =
            steps.iter().rev().map(|step| step.id).filter(is_wanted).map(|id| Item::new(id, Kind::Commit, b""));

        progress.begin("Enumerating objects", Some(comparisons.len() as u64), Unit::Items);
        let find = |all: &[Comparison], progress| novelty::find(store, all, &sieve, progress);
        let explain = |error: Error| explain_gap(history, error);
        let edge = find(&novelty::chained(&edge_trees), &()).map_err(explain)?;
        let edge: HashMap<ObjectId, Item> = edge.into_iter().map(|item| (item.id, item)).collect();
        let mut files = find(&comparisons, progress).map_err(explain)?;
        files.retain(|item| !edge.contains_key(&item.id));
        let submodule_commits = files.extract_if(.., |item| item.kind == Kind::Commit).map(|item| item.id).collect();

        let (items, positions) = (Vec::new(), HashMap::default());
        let mut contents = Self { items, positions, edge, prerequisites, submodule_commits, whole_pack: None };
        contents.positions.reserve(steps.len() + files.len());
        contents.items.reserve(steps.len() + files.len() + named.len());
        for item in commits.chain(named).chain(files.into_iter().rev()) {
            contents.positions.entry(item.id).or_insert_with(|| {
                contents.items.push(item);
                contents.items.len() as u32 - 1
            });
        }
        Ok(contents)
    }

    /// For contents that were found by leaving out the frontier of `pack`: adds that pack, and so needs nothing else.
    pub fn complete_with(&mut self, pack: WholePack) {
        self.edge.extend(self.items.extract_if(.., |item| pack.has(item.id)).map(|item| (item.id, item)));
        self.positions = self.items.iter().map(|item| item.id).zip(0..).collect();
        self.prerequisites.clear();
        self.whole_pack = Some(pack);
    }

    pub fn objects(&self) -> u64 {
        self.items.len() as u64
    }

    pub fn blobs(&self) -> Vec<ObjectId> {
        self.items.iter().filter(|item| item.kind == Kind::Blob).map(|item| item.id).collect()
    }

    pub fn has(&self, id: ObjectId) -> bool {
        self.positions.contains_key(&id)
    }
}

pub(super) fn comparisons_of(steps: &[Step]) -> Vec<Comparison> {
    steps.iter().map(|step| (step.tree, step.parents.iter().map(|&(_, tree)| tree).collect())).collect()
}

/// Through tags, to what they name.
fn follow(
    store: &Store,
    mut id: ObjectId,
    had: &HashSet<ObjectId>,
    named: &mut Vec<Item>,
    trees: &mut Vec<Comparison>,
) -> Result<()> {
    let (end, kind) = store.peel(id, None)?;
    while id != end && !had.contains(&id) {
        named.push(Item::new(id, Kind::Tag, b""));
        id = Tag::parse(&store.read(id, Kind::Tag)?, id.hash_kind())?.target;
    }
    if kind != Kind::Commit && !had.contains(&id) {
        named.push(Item::new(id, kind, b""));
        trees.extend((kind == Kind::Tree).then(|| (id, Vec::new())));
    }
    Ok(())
}

fn check_not_shallow(history: &History<'_>, steps: &[Step]) -> Result<()> {
    for step in steps.iter().filter(|step| history.is_grafted(step.id)) {
        if !Commit::parse(&history.store().read(step.id, Kind::Commit)?, step.id.hash_kind())?.parents.is_empty() {
            return Err(Error::refused(format!("this is a shallow clone, which lacks the parents of {}", step.id))
                .with_hint("a bundle cannot be shallow; run `git fetch --unshallow`, or start the range later"));
        }
    }
    Ok(())
}

pub(super) fn explain_gap(history: &History<'_>, error: Error) -> Error {
    if error.kind() != crate::ErrorKind::Missing || !history.repo().is_partial() {
        return error;
    }
    error.at("this is a partial clone").with_hint("fetch the rest with `git fetch --refetch --no-filter`")
}
