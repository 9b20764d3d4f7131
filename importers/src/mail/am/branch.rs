//! The branch that gets the commits. They are made in memory, and then land: objects, files, index and ref, in that order.

use std::cell::RefCell;
use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use git_ferry_core::attributes::Attributes;
use git_ferry_core::diff::Change;
use git_ferry_core::object::{Bytes, Entry, Kind, Mode, Objects};
use git_ferry_core::program::Console;
use git_ferry_core::refs::{Expected, Update, check_name};
use git_ferry_core::tree_edit::TreeEditor;
use git_ferry_core::worktree::{Checkout, Index, Staged, WorkTree, folders_above};
use git_ferry_core::{Error, ObjectId, Repository, Result, files, printable};

use super::state::Landing;
use crate::mail::apply::checkout::{check_unchanged, obstacle_on_disk, writer_for};
use crate::mail::apply::files::{File, Files, Obstacle};

/// The base, ours and theirs of each unmerged path.
pub type Conflicts = BTreeMap<BString, [Option<Entry>; 3]>;

pub struct Branch<'r> {
    pub repo: &'r Repository,
    /// A branch, or `HEAD` if that is detached.
    name: BString,
    pub editor: TreeEditor,
    /// Where the ref is.
    pub landed: Option<ObjectId>,
    /// The commits that have not landed, each with its line for the reflog.
    steps: Vec<(ObjectId, String)>,
    /// That of the newest commit.
    pub tree: ObjectId,
    pub disk: Option<Disk<'r>>,
    attributes: Attributes,
}

/// The work tree, if the branch is checked out in it.
pub struct Disk<'r> {
    pub work: WorkTree<'r>,
    pub index: Index<'r>,
    /// What the index holds.
    pub tree: ObjectId,
    /// The paths that were found to have no local changes.
    cleared: RefCell<HashSet<BString>>,
}

impl<'r> Disk<'r> {
    fn open(repo: &'r Repository, tree: ObjectId) -> Result<Self> {
        Ok(Self { work: WorkTree::of(repo)?, index: Index::open(repo)?, tree, cleared: RefCell::default() })
    }
}

impl<'r> Branch<'r> {
    pub fn open(repo: &'r Repository, onto: Option<&BString>) -> Result<Self> {
        let (current, head) = repo.refs().follow(b"HEAD")?;
        let full = |name: &BString| [b"refs/heads/", name.strip_prefix(b"refs/heads/").unwrap_or(name)].concat();
        let (name, landed) = match onto.map(full) {
            Some(name) => check_name(&name).and_then(|()| repo.refs().follow(&name))?,
            None => (current.clone(), head),
        };
        if landed.is_none() && name != current && !repo.refs().all()?.is_empty() {
            return Err(Error::missing(format!("there is no branch {}", printable(&name)))
                .with_hint("make it with `git branch`"));
        }
        let is_checked_out = name == current && repo.work_tree().is_some();
        if !is_checked_out && is_checked_out_elsewhere(repo, &name)? {
            return Err(Error::refused(format!("{} is checked out in a work tree", printable(name)))
                .with_hint("run this there"));
        }
        let tree = tree_of(repo, landed)?;
        Ok(Self {
            repo,
            name,
            editor: TreeEditor::new(writer_for(repo)?),
            landed,
            steps: Vec::new(),
            tree,
            disk: is_checked_out.then(|| Disk::open(repo, tree)).transpose()?,
            attributes: if is_checked_out { Attributes::of(repo)? } else { Attributes::of_tree(repo, tree)? },
        })
    }

    pub fn head(&self) -> Option<ObjectId> {
        self.steps.last().map(|(id, _)| *id).or(self.landed)
    }

    pub fn entry(&self, path: &[u8]) -> Result<Option<Entry>> {
        self.editor.lookup(self.tree, path)
    }

    /// The newest tree with these changes.
    pub fn tree_with(&mut self, changes: &BTreeMap<BString, Option<File>>) -> Result<ObjectId> {
        let mut entries = Vec::new();
        for (path, file) in changes {
            let previous = self.entry(path)?.map(|entry| entry.id);
            entries.push((&path[..], file.as_ref().map(|file| self.store(file, previous)).transpose()?));
        }
        self.edited(&entries)
    }

    pub fn store(&mut self, file: &File, previous: Option<ObjectId>) -> Result<Entry> {
        if file.mode != Mode::SUBMODULE {
            self.editor.writer().write(Kind::Blob, Bytes::clone(&file.content), previous)?;
        } else if file.id.is_null() {
            return Err(Error::invalid("corrupt patch for a submodule: it names no commit"));
        }
        Ok(file.entry())
    }

    /// What goes, goes first, since a folder may take a file's place.
    fn edited(&mut self, entries: &[(&[u8], Option<Entry>)]) -> Result<ObjectId> {
        self.editor.start(Some(self.tree).filter(|&tree| tree != self.repo.hash().empty_tree()));
        for (path, _) in entries.iter().filter(|(_, entry)| entry.is_none()) {
            self.editor.remove(path)?;
        }
        entries
            .iter()
            .filter_map(|(path, entry)| Some((path, (*entry)?)))
            .try_for_each(|(path, entry)| self.editor.set(path, entry))?;
        self.editor.write()
    }

    /// The tree of the index, which from then on counts as checked out.
    pub fn tree_of_index(&mut self) -> Result<ObjectId> {
        let changes = Index::open(self.repo)?.changes_from(self.tree)?;
        let tree = self.edited(&changes.iter().map(|change| (&change.path[..], change.new)).collect::<Vec<_>>())?;
        self.disk = Some(Disk::open(self.repo, tree)?);
        Ok(tree)
    }

    pub fn add(&mut self, commit: Vec<u8>, tree: ObjectId, log: String) -> Result<()> {
        let previous = self.head();
        self.steps.push((self.editor.writer().write(Kind::Commit, commit, previous)?, log));
        self.tree = tree;
        Ok(())
    }

    /// Makes the commits real, with `tree` checked out. `record` hears of it just before, and again just after.
    pub fn land(
        &mut self,
        tree: ObjectId,
        conflicts: &Conflicts,
        record: &mut dyn FnMut(Option<Landing>) -> Result<()>,
        console: &mut Console<'_>,
    ) -> Result<()> {
        self.editor.writer().flush()?;
        let (repo, to) = (self.repo, self.head());
        if let Some(disk) = self.disk.as_ref().filter(|disk| disk.tree != tree || !conflicts.is_empty()) {
            let (mut index, checkout) =
                (Index::locked(repo)?, Checkout::new(repo, repo.store(), Some(disk.tree), tree)?);
            checkout.check_clean(&index)?;
            record(Some(Landing { from: self.landed, to, trees: [disk.tree, tree] }))?;
            // A conflict must be there to edit, even outside a sparse checkout.
            conflicts.keys().for_each(|path| index.stop_skipping(path));
            check_out(checkout, &mut index, console)?;
            conflicts.iter().for_each(|(path, stages)| index.put(path, Staged::Conflict(*stages)));
            index.write(Some(&disk.work))?;
            (self.disk, self.attributes) = (Some(Disk::open(repo, tree)?), Attributes::of(repo)?);
        } else if to != self.landed {
            record(Some(Landing { from: self.landed, to, trees: [tree; 2] }))?;
        }
        repo.refs().advance(&self.name, self.landed, &self.steps)?;
        (self.landed, self.steps) = (to, Vec::new());
        record(None)
    }

    /// Finishes a landing that was interrupted. What it had begun to write is overwritten.
    pub fn recover(
        &mut self,
        Landing { from, to, trees: [old, new] }: Landing,
        console: &mut Console<'_>,
    ) -> Result<()> {
        let (repo, tree) = (self.repo, tree_of(self.repo, to)?);
        if ![from, to].contains(&self.landed) {
            return Ok(());
        }
        if let Some(disk) = &self.disk {
            let mut index = Index::locked(repo)?;
            for (old, new) in [(old, new), (new, tree)] {
                let checkout = Checkout::new(repo, repo.store(), Some(old), new)?;
                checkout.check_resumable()?;
                check_out(checkout, &mut index, console)?;
            }
            index.write(Some(&disk.work))?;
        }
        self.move_to(to, "am: finish an interrupted run")
    }

    /// Makes the index and its files those of `commit`, and moves the branch there. Other local changes stay.
    pub fn reset(&mut self, commit: Option<ObjectId>, log: &str, console: &mut Console<'_>) -> Result<()> {
        let (repo, tree) = (self.repo, tree_of(self.repo, commit)?);
        if let Some(disk) = &self.disk {
            let mut index = Index::locked(repo)?;
            let changes = index.changes_from(tree)?.into_iter().map(|it| Change { old: it.new, new: it.old, ..it });
            let checkout = Checkout::of_changes(repo, changes.collect(), tree)?;
            checkout.check_clean(&index)?;
            check_out(checkout, &mut index, console)?;
            index.write(Some(&disk.work))?;
        }
        self.move_to(commit, log)
    }

    fn move_to(&mut self, commit: Option<ObjectId>, log: &str) -> Result<()> {
        let update = Update {
            name: self.name.clone(),
            new: commit.map(git_ferry_core::refs::Target::Object),
            expected: Expected::Value(self.landed),
        };
        self.repo.refs().commit(&[update], log)?;
        (self.landed, self.tree) = (commit, tree_of(self.repo, commit)?);
        self.disk = self.disk.as_ref().map(|_| Disk::open(self.repo, self.tree)).transpose()?;
        Ok(())
    }

    fn holds_only(&self, folder: &[u8], tree: ObjectId, is_replaced: &dyn Fn(&[u8]) -> bool) -> Result<bool> {
        let files = git_ferry_core::diff::TreeDiff::new(self.editor.objects(), None).changes(None, tree)?;
        Ok(files.iter().all(|file| is_replaced(&[folder, b"/", &file.path].concat())))
    }
}

fn check_out(checkout: Checkout<'_>, index: &mut Index<'_>, console: &mut Console<'_>) -> Result<()> {
    for skipped in checkout.apply(index)? {
        console.warn(format_args!("'{}' is not checked out: {}", printable(skipped.path), skipped.reason));
    }
    Ok(())
}

fn tree_of(repo: &Repository, commit: Option<ObjectId>) -> Result<ObjectId> {
    commit.map_or(Ok(repo.hash().empty_tree()), |commit| Ok(repo.store().peel(commit, Some(Kind::Tree))?.0))
}

fn is_checked_out_elsewhere(repo: &Repository, branch: &[u8]) -> Result<bool> {
    let main = (repo.config().boolean("core.bare")? != Some(true)).then(|| repo.common_dir().to_owned());
    for git_dir in files::list(&repo.common_dir().join("worktrees"))?.into_iter().chain(main) {
        if repo.branch_of(&git_dir)?.is_some_and(|name| name == branch) {
            return Ok(true);
        }
        // A rebase or a bisection detaches HEAD, and will come back to the branch.
        for file in ["rebase-merge/head-name", "rebase-apply/head-name", "BISECT_START"] {
            let text = files::read_if_present(&git_dir.join(file))?.unwrap_or_default();
            let name = text.trim_ascii();
            if name == branch || branch.strip_prefix(b"refs/heads/") == Some(name) {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

impl Files for Branch<'_> {
    fn repo(&self) -> Option<&Repository> {
        Some(self.repo)
    }

    fn attributes(&self) -> &Attributes {
        &self.attributes
    }

    fn read(&self, path: &[u8], _: Option<Mode>, _: bool) -> Result<Option<File>> {
        let Some(entry) = self.entry(path)?.filter(|entry| !entry.mode.is_tree()) else { return Ok(None) };
        // A file that an earlier patch made is not on disk yet.
        if let Some(disk) = self.disk.as_ref().filter(|disk| !disk.cleared.borrow().contains(path.as_bstr())) {
            disk.index.get(path).map_or(Ok(()), |_| check_unchanged(&disk.work, &disk.index, path))?;
            disk.cleared.borrow_mut().insert(path.into());
        }
        File::stored(self.editor.objects(), entry).map(Some)
    }

    fn obstacle(&self, path: &[u8], is_replaced: &dyn Fn(&[u8]) -> bool) -> Result<Option<Obstacle>> {
        for above in folders_above(path).filter(|above| !is_replaced(above)) {
            if let Some(entry) = self.entry(above)?.filter(|entry| !entry.mode.is_tree()) {
                return Ok(Some(Obstacle::Above(above.into(), entry.mode)));
            }
        }
        let is_taken = match self.entry(path)? {
            Some(entry) if entry.mode.is_tree() => !self.holds_only(path, entry.id, is_replaced)?,
            entry => entry.is_some() && !is_replaced(path),
        };
        let Some(disk) = self.disk.as_ref().filter(|_| !is_taken) else {
            return Ok(is_taken.then_some(Obstacle::InIndex));
        };
        // A tracked file that is no longer in the tree was found unchanged when a patch removed it.
        obstacle_on_disk(&disk.work, path, &|other| {
            is_replaced(other) || disk.index.get(other).is_some() && !disk.index.is_intended(other)
        })
    }
}
