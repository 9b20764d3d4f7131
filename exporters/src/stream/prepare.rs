//! The work on a commit that needs no marks, and so can be done on any thread.

use git_ferry_core::diff::{Change, Copies, Event, Pathspec, TreeDiff};
use git_ferry_core::object::{Bytes, Kind, Listing, Objects};
use git_ferry_core::revision::Step;
use git_ferry_core::store::Store;
use git_ferry_core::stream::name_fault;
use git_ferry_core::{Error, ObjectId, Result, printable};

use super::options::Options;

/// What an importer has before a commit's file commands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Start {
    Nothing,
    /// Nothing, after `deleteall`.
    Cleared,
    /// The first parent's tree.
    Parent(ObjectId),
    /// Another commit's tree, because the first parent is not in the stream.
    Other(ObjectId),
}

pub(super) type Job<'a> = (&'a Step, Start);

pub(super) struct Prepared<'a> {
    pub step: &'a Step,
    pub data: Bytes,
    pub clears_first: bool,
    pub changes: Vec<Change>,
    /// The trees that an importer would build differently, with all those above them.
    pub odd_trees: Vec<Bytes>,
}

pub(super) struct Preparer<'a> {
    pub store: &'a Store,
    pub options: &'a Options,
    pub paths: Option<&'a Pathspec>,
}

impl Preparer<'_> {
    pub fn prepare_run<'s>(&self, jobs: &[Job<'s>]) -> Vec<Result<Prepared<'s>>> {
        let mut diff = TreeDiff::new(self.store, self.paths);
        jobs.iter()
            .map(|&(step, start)| {
                self.prepare(&mut diff, step, start).map_err(|error| error.at(format!("commit {}", step.id)))
            })
            .collect()
    }

    fn prepare<'s>(&self, diff: &mut TreeDiff<'_, Store>, step: &'s Step, start: Start) -> Result<Prepared<'s>> {
        let (base, clears_first) = match start {
            Start::Parent(tree) => (Some(tree), false),
            // Git would let that commit's other files stay, and so give a tree that never was.
            Start::Other(tree) => {
                (None, diff.changes(Some(tree), step.tree)?.iter().any(|change| change.new.is_none()))
            }
            _ => (None, start == Start::Cleared),
        };
        let (mut changes, mut odd) = (Vec::new(), OddTrees::default());
        diff.visit(base, step.tree, |event| {
            changes.extend(event.change());
            if self.options.exact { odd.observe(&event) } else { Ok(()) }
        })?;
        if let Some((renames, base)) = self.options.renames.zip(base) {
            let needs_all = renames.copies == Copies::FromAll && changes.iter().any(|change| change.old.is_none());
            let old_files = if needs_all { diff.changes(None, base)? } else { Vec::new() };
            renames.detect(self.store, &mut changes, &old_files)?;
        }
        let odd_trees = odd.found.into_iter().map(|id| self.store.read(id, Kind::Tree)).collect::<Result<_>>()?;
        Ok(Prepared { step, data: self.store.content(step.id)?.into_bytes()?, clears_first, changes, odd_trees })
    }
}

#[derive(Default)]
struct OddTrees {
    /// The folders being compared: the new tree, and whether either side or anything below is odd.
    open: Vec<(Option<ObjectId>, bool)>,
    found: Vec<ObjectId>,
}

impl OddTrees {
    fn observe(&mut self, event: &Event<'_>) -> Result<()> {
        match *event {
            Event::Enter { path, old, new } => {
                new.map_or(Ok(()), |(_, listing)| {
                    check_names(listing).map_err(|error| error.at(format!("folder '{}'", printable(path))))
                })?;
                let is_odd = |(_, listing): (ObjectId, &Listing)| {
                    !listing.was_tidy()
                        || listing.is_empty() && !path.is_empty()
                        || listing.iter().any(|entry| entry.mode != entry.mode.canonical())
                };
                self.open.push((new.map(|(id, _)| id), old.is_some_and(is_odd) || new.is_some_and(is_odd)));
            }
            Event::Leave => {
                if let Some((new, true)) = self.open.pop() {
                    self.found.extend(new);
                    self.open.last_mut().into_iter().for_each(|(_, is_odd)| *is_odd = true);
                }
            }
            Event::File { .. } => {}
        }
        Ok(())
    }
}

fn check_names(listing: &Listing) -> Result<()> {
    let fault = listing
        .repeated_name()
        .map(|_| "one name twice")
        .or_else(|| listing.iter().find_map(|entry| name_fault(entry.name)));
    fault.map_or(Ok(()), |fault| {
        Err(Error::refused(format!("no stream can hold a tree with {fault}"))
            .with_hint("convert it to a repository instead"))
    })
}
