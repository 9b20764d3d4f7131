//! Applying patches, and going on past those that are damaged.
//!
//! Every change can be undone. So the trees after the last damaged patch are found from the other end: by undoing
//! patches, starting at the pristine tree. With one damaged patch, every tree is then exact, its own included.
//! Between two damaged ones, the changes that fit are applied. A file that has missed an edit is left as it was,
//! since later hunks might fit in the wrong place. Which files an unreadable patch has edited shows in a rehearsal:
//! they do not come out as they are after the last damaged patch.

use std::collections::BTreeSet;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{HistoryWriter, SKIP_DAMAGED};
use git_ferry_core::{Error, ErrorKind, HashKind, ObjectId, Result, printable};

use super::change::{Change, Edit, below, undoing};
use super::store::Store;
use super::tree::{File, Tree};

/// What a patch has done to the files.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Unchanged,
    Changed,
}

/// The oldest tree that undoing patches leads to.
struct Restart {
    /// The place of the patch that it follows.
    at: usize,
    tree: Tree,
}

#[derive(Default)]
pub(super) struct Recovery {
    /// The places of the patches whose trees are not just what their changes give.
    damaged: BTreeSet<usize>,
    /// Those of them that got their tree from the pristine one.
    restarted: BTreeSet<usize>,
    /// The patches that did so in the last run. One that was then the last patch shows no damage of its own.
    restarted_before: HashSet<ObjectId>,
    restart: Option<Restart>,
    is_pristine_unreadable: bool,
    /// Some patch is unknown, so a file that is absent may have had content.
    has_unknown_changes: bool,
    /// The files that the last unknown patch has edited are not among the stale ones yet.
    needs_rehearsal: bool,
    /// The files that have missed an edit.
    stale: BTreeSet<BString>,
}

/// Only the source's own faults are skipped, not those of this machine.
fn skip(error: Error, writer: &mut HistoryWriter<'_>) -> Result<()> {
    if error.kind() == ErrorKind::Io { Err(error) } else { writer.skip_damaged(error) }
}

impl Recovery {
    /// Reports the damage that opening `store` has shown.
    pub fn new(store: &mut Store, writer: &mut HistoryWriter<'_>) -> Result<Self> {
        let saved = writer.saved_source()?.unwrap_or_default();
        let restarted = saved.lines().filter_map(|line| ObjectId::from_hex(line.strip_prefix(b"restarted ")?));
        let mut recovery = Self { restarted_before: restarted.collect(), ..Self::default() };

        if let Some(error) = store.inventory_damage.take() {
            skip(error, writer)?;
            recovery.has_unknown_changes = true;
            recovery.damaged.extend((!store.patches.is_empty()).then_some(0));
        }
        if let Some(error) = store.pristine_damage.take() {
            skip(error.at("the pristine tree"), writer)?;
        }
        let nothing = Tree::default();
        if store.patches.is_empty()
            && let Some(path) = store.pristine.as_ref().and_then(|pristine| pristine.difference(&nothing))
        {
            return Err(unlike_pristine(path));
        }
        Ok(recovery)
    }

    /// A line for each patch that was affected by damage: `skipped` or `restarted`, and its hash.
    pub fn to_saved(&self, store: &Store) -> Vec<u8> {
        let skipped = self.damaged.difference(&self.restarted);
        let restarted = self.restarted.iter().map(|&at| store.patches[at].info.hash);
        let restarted: BTreeSet<ObjectId> = restarted.chain(self.restarted_before.iter().copied()).collect();
        let mut saved = String::new();
        saved.extend(skipped.map(|&at| format!("skipped {}\n", store.patches[at].info.hash)));
        saved.extend(restarted.iter().map(|hash| format!("restarted {hash}\n")));
        saved.into_bytes()
    }

    pub fn save_at_end(&self, store: &Store, writer: &mut HistoryWriter<'_>) {
        if !self.damaged.is_empty() {
            writer.save_at_end(self.to_saved(store));
        }
    }

    pub fn has_damage_from(&self, at: usize) -> bool {
        self.damaged.range(at..).next().is_some()
    }

    /// For the patch at `at`, whose file cannot be read.
    pub fn skip_patch(&mut self, store: &Store, at: usize, error: Error, writer: &mut HistoryWriter<'_>) -> Result<()> {
        if error.kind() == ErrorKind::Missing {
            store.check_unchanged()?;
        }
        skip(error.at(store.patches[at].info.place()), writer)?;
        self.damaged.insert(at);
        self.has_unknown_changes = true;
        self.needs_rehearsal = true;
        Ok(())
    }

    /// Makes `tree` the one after the patch at `at`, which has these `changes`.
    pub fn advance(
        &mut self,
        store: &Store,
        at: usize,
        changes: &[Change],
        tree: &mut Tree,
        writer: &mut HistoryWriter<'_>,
    ) -> Result<Outcome> {
        let info = &store.patches[at].info;
        if !changes.is_empty() && std::mem::take(&mut self.needs_rehearsal) {
            let doubtful = self.rehearse(store, at, tree);
            self.stale.extend(doubtful);
        }
        for misfit in self.apply_what_fits(changes, tree) {
            skip(misfit.at(info.place()), writer)?;
            self.damaged.insert(at);
        }

        let is_last = at + 1 == store.patches.len();
        let is_suspect = self.damaged.contains(&at) || self.restarted_before.contains(&info.hash);
        let mut has_restarted = false;
        if is_suspect || self.restart.is_some() {
            has_restarted = self.restart_if_due(store, at, tree, writer)?;
        }
        if is_last && let Some(path) = store.pristine.as_ref().and_then(|pristine| pristine.difference(tree)) {
            skip(unlike_pristine(path), writer)?;
            self.damaged.insert(at);
            has_restarted |= self.restart_if_due(store, at, tree, writer)?;
        }
        Ok(if changes.is_empty() && !has_restarted { Outcome::Unchanged } else { Outcome::Changed })
    }

    /// The files of `tree` that the patches from `at` on do not bring to their state at the restart.
    fn rehearse(&self, store: &Store, at: usize, tree: &Tree) -> Vec<BString> {
        let Some(restart) = &self.restart else { return Vec::new() };
        // A file keeps its id through edits and moves, so here that stands for its present path.
        let mut trial = tree.clone();
        let mut paths: HashMap<ObjectId, BString> = HashMap::default();
        for (path, file) in &mut trial.files {
            paths.insert(*file.id.insert(HashKind::Sha1.checksum(path)), path.clone());
        }

        let mut rehearsal = Self { stale: self.stale.clone(), has_unknown_changes: true, ..Self::default() };
        for patch in store.patches[at..=restart.at].iter().flat_map(|listed| store.patch(listed)) {
            rehearsal.apply_what_fits(&patch.changes, &mut trial);
        }
        trial.files.retain(|path, file| restart.tree.files.get(path).is_none_or(|right| right.content != file.content));
        trial.files.values().filter_map(|file| paths.remove(&file.id?)).collect()
    }

    /// Gives what is wrong with each change that is left out.
    fn apply_what_fits(&mut self, mut changes: &[Change], tree: &mut Tree) -> Vec<Error> {
        let mut misfits = Vec::new();
        if self.stale.is_empty() && tree.apply_leading(&mut changes).is_ok() {
            return misfits;
        }
        // The hunks of one file go together, so that no tree has half an edit.
        let are_hunks_of_one_file = |one: &Change, next: &Change| match (one, next) {
            (Change::At(path, Edit::Hunk(_)), Change::At(next_path, Edit::Hunk(_))) => path == next_path,
            _ => false,
        };
        for group in changes.chunk_by(are_hunks_of_one_file) {
            misfits.extend(self.apply_group(group, tree).err());
        }
        misfits
    }

    /// `group` is one change, or hunks of one file.
    fn apply_group(&mut self, group: &[Change], tree: &mut Tree) -> Result<()> {
        match &group[0] {
            Change::Move(from, to) => {
                let moved: Vec<BString> = self.stale.extract_if(.., |path| below(path, from).is_some()).collect();
                self.stale.extend(moved.iter().map(|path| BString::from([&to[..], &path[from.len()..]].concat())));
                tree.apply(group).inspect_err(|_| _ = self.stale.insert(to.clone()))
            }
            Change::At(path, Edit::Add { .. } | Edit::Remove { .. }) => {
                tree.apply(group).inspect(|()| _ = self.stale.remove(path))
            }
            Change::At(path, _) if self.stale.contains(path) => Err(Error::invalid(format!(
                "{} is left as it was, since a damaged patch may edit it too",
                printable(path)
            ))),
            Change::At(path, _) => {
                let Err(misfit) = tree.apply(group) else { return Ok(()) };
                // Like `darcs repair`, take a file that no patch has added to be empty.
                let mut alone = Tree::default();
                alone.put(path.clone(), File::default());
                if !tree.has(path) && !self.has_unknown_changes && alone.apply(group).is_ok() {
                    tree.put(path.clone(), alone.files.remove(path).unwrap_or_default());
                } else {
                    self.stale.insert(path.clone());
                }
                Err(misfit)
            }
        }
    }

    /// Gives `tree` the files that follow from the pristine tree, if undoing patches leads back as far as `at`.
    ///
    /// Tells whether that has changed any.
    fn restart_if_due(
        &mut self,
        store: &Store,
        at: usize,
        tree: &mut Tree,
        writer: &mut HistoryWriter<'_>,
    ) -> Result<bool> {
        if self.restart.is_none() && !self.is_pristine_unreadable {
            match store.pristine.as_ref().map(|pristine| pristine.to_tree()) {
                Some(Ok(last_tree)) => self.restart = Some(Restart::find(store, last_tree, at)),
                Some(Err(error)) if writer.plan().flag(SKIP_DAMAGED) => {
                    store.check_unchanged()?;
                    skip(error.at("the pristine tree"), writer)?;
                }
                _ => {}
            }
            self.is_pristine_unreadable = self.restart.is_none();
        }
        let Some(restart) = self.restart.take_if(|restart| restart.at == at) else { return Ok(false) };

        self.stale.clear();
        self.has_unknown_changes = false;
        let changed = tree.become_like(restart.tree)?;
        let Some(first) = changed.first() else { return Ok(false) };
        let count = changed.len();
        let what = format!("{count} of its files, such as {}, are worked out from the pristine tree", printable(first));
        skip(Error::invalid(what).at(store.patches[at].info.place()), writer)?;
        self.damaged.insert(at);
        self.restarted.insert(at);
        Ok(true)
    }
}

impl Restart {
    /// Undoes the patches after `oldest` in `last_tree`, as far as they can be.
    fn find(store: &Store, last_tree: Tree, oldest: usize) -> Self {
        let undo = |tree: &mut Tree, at: usize| tree.apply(&undoing(store.patch(&store.patches[at])?.changes));
        let mut tree = last_tree.clone();
        let stuck_at = (oldest + 1..store.patches.len()).rev().find(|&at| undo(&mut tree, at).is_err());
        match stuck_at {
            // That patch is half undone, so the tree is made again.
            Some(at) => Self::find(store, last_tree, at),
            None => Self { at: oldest, tree },
        }
    }
}

fn unlike_pristine(path: &[u8]) -> Error {
    Error::invalid(format!("the patches give another {} than the pristine tree has", printable(path)))
        .with_hint("run `darcs check`")
}
