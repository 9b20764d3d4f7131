//! Which paths go into an archive: those that the pathspecs match and `export-ignore` does not, through submodules.

use std::rc::Rc;

use bstr::{BString, ByteSlice};
use git_ferry_core::attributes::{Attribute, Attributes};
use git_ferry_core::diff::{Event, Pathspec, TreeDiff};
use git_ferry_core::object::{Entry, Kind, Mode, Objects};
use git_ferry_core::revision::History;
use git_ferry_core::shipment::submodules;
use git_ferry_core::worktree::{Smudger, vet_path};
use git_ferry_core::{Error, ObjectId, OpenOptions, Repository, Result, excerpt, path_from_bytes, printable};

use super::options::Options;

/// What the user named.
#[derive(Clone, Copy)]
pub(super) struct TreeIsh {
    pub commit: Option<ObjectId>,
    pub tree: ObjectId,
}

/// The project that was asked for, or one of its submodules.
pub(super) struct Project {
    /// `None` is the repository at hand.
    pub repo: Option<Repository>,
    pub root: TreeIsh,
    pub smudger: Smudger,
    /// Its path from the top, with a slash.
    pub base: Vec<u8>,
    superproject: Option<Rc<Project>>,
}

impl Project {
    /// Whether an `export-*` attribute is set for this path from the top. What a submodule leaves unspecified, its
    /// superproject decides, as an outer `.gitattributes` would.
    pub fn has_attribute(&self, path: &[u8], name: &str) -> Result<bool> {
        match (self.smudger.attributes().get(&path[self.base.len()..], [name])?, &self.superproject) {
            ([Attribute::Unspecified], Some(outer)) => outer.has_attribute(path, name),
            ([attribute], _) => Ok(attribute == Attribute::Set),
        }
    }
}

pub(super) struct Selected {
    pub project: Rc<Project>,
    /// From the top. That of a folder or a submodule ends in a slash.
    pub path: BString,
    pub entry: Entry,
}

/// The current folder from the top, with a slash. Paths in the archive start there.
pub(super) fn current_folder(repo: &Repository) -> Vec<u8> {
    let mut folder: Vec<u8> = repo.prefix().into_os_string().into_encoded_bytes();
    if !folder.is_empty() {
        folder.push(b'/');
    }
    folder
}

/// The archive's folders and files, in order.
pub(super) fn select(
    history: &History<'_>,
    root: TreeIsh,
    paths: &[BString],
    options: &Options,
    open: &OpenOptions,
) -> Result<Vec<Selected>> {
    let here: Vec<u8> = current_folder(history.repo());
    let paths: Vec<BString> = if paths.is_empty() && !here.is_empty() { vec![".".into()] } else { paths.to_vec() };
    let pathspec: Option<Pathspec> = Pathspec::parse(history.repo(), &paths)?;
    let mut selector = Selector {
        history,
        options,
        open,
        pathspec: pathspec.as_ref(),
        here,
        unmatched: Vec::new(),
        folders: Vec::new(),
        selected: Vec::new(),
    };
    for path in &paths {
        selector.check(path, root.tree)?;
    }
    selector.add_project(None, root, Vec::new(), None)?;
    match selector.unmatched.first() {
        Some(unmatched) => Err(bad_pathspec(&unmatched.text, "did not match any files")),
        None => Ok(selector.selected),
    }
}

fn bad_pathspec(text: &[u8], fault: &str) -> Error {
    Error::invalid(format!("pathspec '{}' {fault}", excerpt(text)))
}

/// A pathspec that only a file in a submodule can still match.
struct Unmatched {
    text: BString,
    pathspec: Pathspec,
}

/// A folder that the walk is inside of.
enum Folder {
    Ignored,
    /// As in Git, a folder is written only once a file is met in it.
    Waiting(Selected),
    Written,
}

struct Selector<'a> {
    history: &'a History<'a>,
    options: &'a Options,
    open: &'a OpenOptions,
    pathspec: Option<&'a Pathspec>,
    here: Vec<u8>,
    unmatched: Vec<Unmatched>,
    folders: Vec<Folder>,
    selected: Vec<Selected>,
}

impl Selector<'_> {
    fn check(&mut self, text: &BString, tree: ObjectId) -> Result<()> {
        let is_exclusion = text.starts_with(b":!")
            || text.starts_with(b":^")
            || text.starts_with(b":(") && text.contains_str("exclude");
        if is_exclusion {
            return Ok(());
        }
        let Some(pathspec) = Pathspec::parse(self.history.repo(), std::slice::from_ref(text))? else { return Ok(()) };
        let files = TreeDiff::new(self.history.store(), Some(&pathspec)).changes(None, tree)?;
        if files.iter().any(|file| !file.path.starts_with(&self.here)) {
            return Err(bad_pathspec(text, "matches files outside the current directory"));
        }
        if !files.is_empty() || text == "." && self.here.is_empty() {
            return Ok(());
        }
        let literal: Vec<u8> = [&self.here, text.trim_end_with(|end| end == '/')].concat();
        let is_empty_folder = self.history.store().entry_at(tree, &literal)?.is_some_and(|entry| entry.mode.is_tree());
        if !is_empty_folder {
            self.unmatched.push(Unmatched { text: text.clone(), pathspec });
        }
        Ok(())
    }

    fn add_project(
        &mut self,
        own: Option<Repository>,
        root: TreeIsh,
        base: Vec<u8>,
        superproject: Option<Rc<Project>>,
    ) -> Result<()> {
        let repo: &Repository = own.as_ref().unwrap_or(self.history.repo());
        let attributes = if self.options.uses_work_tree && repo.work_tree().is_some() {
            Attributes::of(repo)?
        } else {
            Attributes::of_tree_alone(repo, root.tree)?
        };
        let smudger = Smudger::new(repo, attributes)?;
        let project = Rc::new(Project { repo: own, root, smudger, base, superproject });

        let store = project.repo.as_ref().map_or(self.history.store(), Repository::store);
        // A pathspec may match inside a submodule that it does not match itself.
        let limit: Option<&Pathspec> = if self.options.has_submodules { None } else { self.pathspec };
        TreeDiff::new(store, limit).visit(None, root.tree, |event| match event {
            Event::Enter { path: b"", .. } => {
                self.folders.push(Folder::Written);
                Ok(())
            }
            Event::Enter { path, new: Some((id, _)), .. } => {
                self.enter(&project, [&project.base, path, b"/"].concat().into(), Entry::tree(id))
            }
            Event::Leave => {
                self.folders.pop();
                Ok(())
            }
            Event::File { path, new: Some(entry), .. } => {
                self.add_file(&project, &[&project.base, path].concat(), entry)
            }
            _ => Ok(()),
        })
    }

    fn is_inside_ignored(&self) -> bool {
        matches!(self.folders.last(), Some(Folder::Ignored))
    }

    fn enter(&mut self, project: &Rc<Project>, path: BString, entry: Entry) -> Result<()> {
        if self.is_inside_ignored() || project.has_attribute(&path, "export-ignore")? {
            self.folders.push(Folder::Ignored);
        } else {
            self.folders.push(Folder::Waiting(Selected { project: Rc::clone(project), path, entry }));
        }
        Ok(())
    }

    fn add_file(&mut self, project: &Rc<Project>, path: &[u8], entry: Entry) -> Result<()> {
        let is_submodule = entry.mode == Mode::SUBMODULE;
        self.unmatched.retain(|unmatched| !unmatched.pathspec.has_file(path, is_submodule));
        if self.is_inside_ignored() {
            return Ok(());
        }
        let is_matched = self.pathspec.is_none_or(|pathspec| pathspec.has_file(path, is_submodule));
        if is_matched {
            self.write_waiting_folders()?;
        }
        if !is_submodule {
            if is_matched && !project.has_attribute(path, "export-ignore")? {
                self.push(Selected { project: Rc::clone(project), path: path.into(), entry })?;
            }
            return Ok(());
        }

        let folder: Vec<u8> = [path, b"/"].concat();
        self.enter(project, folder.clone().into(), entry)?;
        if !self.is_inside_ignored() {
            if is_matched {
                self.write_waiting_folders()?;
            }
            if self.options.has_submodules && self.pathspec.is_none_or(|pathspec| pathspec.reaches_into(path)) {
                vet(&folder, entry.mode)?;
                let repo: Repository = self.submodule_with(entry.id, project, path)?;
                let root = TreeIsh { commit: Some(entry.id), tree: repo.store().peel(entry.id, Some(Kind::Tree))?.0 };
                self.add_project(Some(repo), root, folder, Some(Rc::clone(project)))?;
            }
        }
        self.folders.pop();
        Ok(())
    }

    fn write_waiting_folders(&mut self) -> Result<()> {
        for depth in 0..self.folders.len() {
            if let Folder::Waiting(folder) = std::mem::replace(&mut self.folders[depth], Folder::Written) {
                self.push(folder)?;
            }
        }
        Ok(())
    }

    fn push(&mut self, selected: Selected) -> Result<()> {
        vet(&selected.path, selected.entry.mode)?;
        if selected.path.len() > self.here.len() && selected.path.starts_with(&self.here) {
            self.selected.push(selected);
        }
        Ok(())
    }

    /// Any clone that has the commit will do: an old commit may name a submodule that has since been moved or removed.
    fn submodule_with(&self, commit: ObjectId, superproject: &Project, path: &[u8]) -> Result<Repository> {
        let top: &Repository = self.history.repo();
        let owner: &Repository = superproject.repo.as_ref().unwrap_or(top);
        let has_commit = |repo: &Repository| repo.store().kind(commit).is_ok();

        let mut places = Vec::from_iter(top.work_tree().map(|top| top.join(path_from_bytes(path))));
        for name in owner.config().names_in("submodule") {
            places.extend(owner.submodule_git_dir(&name)?);
        }
        if let Some(repo) = places.iter().filter_map(|place| Repository::open(place, self.open).ok()).find(has_commit) {
            return Ok(repo);
        }
        submodules::of(top, self.open)?.into_values().find(has_commit).ok_or_else(|| {
            Error::missing(format!("the commit {commit} of the submodule {} is not here", printable(path)))
                .with_hint("run `git submodule update --init --recursive`")
        })
    }
}

fn vet(path: &[u8], mode: Mode) -> Result<()> {
    vet_path(path.strip_suffix(b"/").unwrap_or(path), mode)
        .map_err(|reason| Error::invalid(format!("invalid path '{}': {reason}", printable(path))))
}
