//! For `verify`: a second reader of Bazaar's branches, packs, revisions and inventories.
//!
//! Revisions and indexes have no hash that could prove a shared decoder right, so this folder shares no code at all
//! with the importer. Files are proven by the SHA-1 that their inventory gives.

mod bencode;
mod branches;
mod containers;
mod inventory;
mod refs;
mod repository;
mod revision;

use bstr::BString;
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{Aspect, Auditor, Comparison, SKIP_DAMAGED, Source};
use git_ferry_core::order::parents_first;
use git_ferry_core::progress::Unit;
use git_ferry_core::{Error, Result, printable};

use self::branches::Branch;
use self::inventory::Inventory;
use self::repository::Repository;
use self::revision::Revision;

/// The revisions that the branches and tags reach, or that an earlier run converted.
struct Graph {
    /// Those that must have a commit, parents first.
    converted: Vec<BString>,
    /// Of every revision, skipped or not, the parents that have a commit. A skipped parent gives way to its own.
    parents: HashMap<BString, Vec<BString>>,
    /// Those that are damaged.
    skipped: HashSet<BString>,
}

pub(super) fn audit(source: Source, auditor: &mut Auditor<'_>) -> Result<()> {
    let top = source.folder().ok_or_else(|| Error::usage("this is no folder"))?;
    let found = branches::find(top, auditor)?;
    let repository = Repository::open(&found.repositories)?;
    let revisions = read_revisions(&repository, &found.branches, auditor)?;

    let mut inventory = Inventory::new(&repository, auditor.repo().hash());
    let mut graph = Graph { converted: Vec::new(), parents: HashMap::default(), skipped: HashSet::default() };
    let may_skip = auditor.plan().flag(SKIP_DAMAGED);
    if may_skip {
        inventory.check_texts();
    }
    for (id, revision) in &revisions {
        let listed = revision.as_ref().map_or(repository.parents_in_index(id), |revision| &revision.parents);
        graph.add(id, listed);
        if may_skip && (revision.is_none() || inventory.move_to(id).is_none()) {
            auditor.not_checked(Aspect::Revisions, "revisions that are damaged in the source, and were skipped");
            graph.skipped.insert(id.clone());
        } else {
            graph.converted.push(id.clone());
        }
    }
    if inventory.stop_checking_texts() > 0 {
        auditor.not_checked(Aspect::Content, "versions of files that are damaged in the source, and were left out");
    }
    if may_skip && repository.is_damaged {
        auditor.not_checked(Aspect::Revisions, "whatever a missing or damaged pack or index held");
    }

    auditor.compare_revisions(&graph.converted);
    auditor.progress().begin("Comparing revisions", Some(graph.converted.len() as u64), Unit::Items);
    inventory.adds_gitignore = auditor.plan().flag(super::GITIGNORE);
    let mut comparison = Comparison::new(inventory, false);
    for (id, revision) in revisions.iter().filter(|(id, _)| !graph.skipped.contains(id)) {
        auditor.progress().advance(1);
        let (Some(revision), Some(root)) = (revision, comparison.source.move_to(id)) else {
            auditor.differ(format!("{}: the source's revision or its inventory cannot be read", printable(id)));
            continue;
        };
        auditor.compare_parents(id, &graph.parents[id])?;
        revision.compare_description(id, auditor)?;
        auditor.compare(&mut comparison, id, root)?;
    }
    refs::compare(&found.branches, &graph, auditor)
}

/// Parents first. One that cannot be read has only its id.
fn read_revisions(
    repository: &Repository,
    branches: &[Branch],
    auditor: &Auditor<'_>,
) -> Result<Vec<(BString, Option<Revision>)>> {
    let mut starts: Vec<BString> = branches.iter().filter_map(|branch| branch.tip.clone()).collect();
    starts.extend(branches.iter().flat_map(|branch| branch.tags.values().cloned()));
    starts.extend(auditor.source_ids().into_iter().map(BString::from));
    starts.retain(|id| repository.has_revision(id));
    parents_first(starts.into_iter(), |id| {
        let revision = Revision::read(repository, id);
        let parents = revision.as_ref().map_or(repository.parents_in_index(id), |revision| &revision.parents);
        let present = parents.iter().filter(|parent| repository.has_revision(parent)).cloned().collect();
        Ok((revision, present))
    })
}

impl Graph {
    /// Its parents have been added already, unless they are ghosts.
    fn add(&mut self, id: &BString, listed_parents: &[BString]) {
        let mut parents: Vec<BString> = Vec::new();
        for parent in listed_parents {
            match self.parents.get(parent) {
                Some(grandparents) if self.skipped.contains(parent) => parents.extend_from_slice(grandparents),
                Some(_) => parents.push(parent.clone()),
                None => {}
            }
        }
        let mut seen: HashSet<BString> = HashSet::default();
        parents.retain(|parent| seen.insert(parent.clone()));
        self.parents.insert(id.clone(), parents);
    }

    fn is_converted(&self, id: &BString) -> bool {
        self.parents.contains_key(id) && !self.skipped.contains(id)
    }
}
