//! Finding every branch in and below the folder that was given.
//!
//! A branch is in `.bzr/branch`, or colocated anywhere below `.bzr/branches`. Any folder may have a `.bzr`, even one
//! inside another branch's work tree. Those that keep their revisions in the same repository are converted together.
//! The others are reported: they may be other projects altogether.

use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use git_ferry_core::convert::{Class, HistoryWriter, Topic};
use git_ferry_core::files::{self, read_if_present};
use git_ferry_core::{AtPath, Error, Result, printable};

use super::location::{Location, repository_of};
use super::store::old_format;

const ELSEWHERE: Topic = Topic::new(
    "bzr-other-repository",
    Class::Loss,
    "branches below that are links, or have a repository of their own; convert them alone",
);
const UNREADABLE: Topic =
    Topic::new("bzr-unreadable-folder", Class::Warning, "folders that could not be searched for nested branches");
const ABSENT_BRANCH: Topic = Topic::new(
    "bzr-absent-branch",
    Class::Loss,
    "colocated branches that are listed in .bzr/branch-list, but are gone",
);

const META_FORMAT: &str = "meta directory, format 1";

pub(super) struct NamedLocation {
    /// Its folder, from the one that was given, and then its name if it is colocated.
    pub name: BString,
    pub location: Location,
}

pub(super) struct Layout {
    /// The places where a branch may be.
    pub branches: Vec<NamedLocation>,
    /// Their `.bzr/repository`.
    pub repository: PathBuf,
    /// The repository is in the folder that was given, so all its branches are known.
    pub is_whole: bool,
}

pub(super) fn find(given: &Path, writer: &mut HistoryWriter<'_>) -> Result<Layout> {
    let format = read_if_present(&given.join(".bzr/branch-format"))?;
    let format = format.ok_or_else(|| Error::invalid("there is no .bzr folder here"))?;
    if !format.contains_str(META_FORMAT) {
        return Err(old_format(&format));
    }
    let mut top = given.canonicalize().at_path(given)?;
    // The plugin bzr-colo keeps a shared repository there.
    if !top.join(".bzr/repository").is_dir() && top.join(".bzr/branches/.bzr/repository").is_dir() {
        top = top.join(".bzr/branches");
    }

    let checked_out = checked_out_branch(&top)?;
    let repository = repository_of(checked_out.as_ref().map_or(&top, |branch| &branch.folder))?;
    let mut search = Search { top: &top, repository: &repository, found: Vec::new(), writer };
    search.run()?;
    search.found.extend(checked_out.map(|location| NamedLocation { name: BString::default(), location }));
    let branches = search.without_references()?;
    Ok(Layout { branches, is_whole: repository.starts_with(&top), repository })
}

/// The branch of `top`, if that is a lightweight checkout and nothing else.
fn checked_out_branch(top: &Path) -> Result<Option<Location>> {
    let Some(url) = (Location { folder: top.to_owned(), colocated: None }).reference()? else { return Ok(None) };
    if top.join(".bzr/repository").is_dir() || !colocated_names(top)?.is_empty() {
        return Ok(None);
    }
    let branch = Location::follow(&url, top)?.ok_or_else(|| {
        Error::refused(format!("this is a checkout of {}, which is not on this machine", printable(&url)))
            .with_hint("convert its branch; `brz branch` fetches one from a server")
    })?;
    Ok(Some(branch))
}

/// A slash in a name makes a folder.
fn colocated_names(folder: &Path) -> Result<Vec<BString>> {
    let root = folder.join(".bzr/branches");
    let mut names = Vec::new();
    let mut waiting = files::list(&root)?;
    while let Some(path) = waiting.pop() {
        if ["format", "last-revision", "revision-history"].iter().any(|file| path.join(file).is_file()) {
            names.push(name_below(&root, &path));
        }
        if !path.is_symlink() {
            waiting.extend(files::list(&path)?);
        }
    }
    Ok(names)
}

fn name_below(top: &Path, path: &Path) -> BString {
    let parts = path.strip_prefix(top).unwrap_or(path).iter();
    bstr::join("/", parts.map(|part| part.as_encoded_bytes())).into()
}

struct Search<'s, 'w> {
    top: &'s Path,
    repository: &'s Path,
    found: Vec<NamedLocation>,
    writer: &'s mut HistoryWriter<'w>,
}

impl Search<'_, '_> {
    fn run(&mut self) -> Result<()> {
        let is_shared = self.repository.join("shared-storage").is_file();
        let mut waiting = vec![self.top.to_owned()];
        while let Some(folder) = waiting.pop() {
            if folder == self.top {
                self.add_branches_of(&folder)?;
            } else if folder.join(".bzr").is_dir() {
                let format = read_if_present(&folder.join(".bzr/branch-format"))?;
                let is_ours = is_shared
                    && format.is_none_or(|format| format.contains_str(META_FORMAT))
                    && repository_of(&folder).is_ok_and(|repository| repository == self.repository);
                if !is_ours {
                    self.writer.report().note(ELSEWHERE, printable(name_below(self.top, &folder)));
                    continue;
                }
                self.add_branches_of(&folder)?;
            }
            match self.folders_in(&folder) {
                Ok(folders) => waiting.extend(folders),
                Err(error) if self.top.join(".bzr/repository/shared-storage").is_file() => return Err(error),
                Err(error) => self.writer.report().note(UNREADABLE, error.to_string()),
            }
        }
        Ok(())
    }

    /// Links are not followed. Those that may lead to a branch are reported.
    fn folders_in(&mut self, folder: &Path) -> Result<Vec<PathBuf>> {
        let mut folders = files::list(folder)?;
        folders.retain(|path| !path.ends_with(".bzr") && path.is_dir());
        for link in folders.extract_if(.., |path| path.is_symlink()) {
            let is_in_work_tree = folder.ancestors().any(|above| above.join(".bzr/checkout").is_dir());
            if link.join(".bzr").is_dir() || !is_in_work_tree {
                self.writer.report().note(ELSEWHERE, printable(name_below(self.top, &link)));
            }
        }
        folders.reverse();
        Ok(folders)
    }

    fn add_branches_of(&mut self, folder: &Path) -> Result<()> {
        let folder_name = name_below(self.top, folder);
        let full_name = |name: &[u8]| -> BString {
            if folder_name.is_empty() { name.into() } else { [&folder_name[..], b"/", name].concat().into() }
        };
        let location = Location { folder: folder.to_owned(), colocated: None };
        self.found.push(NamedLocation { name: folder_name.clone(), location });

        let list = read_if_present(&folder.join(".bzr/branch-list"))?.unwrap_or_default();
        let colocated = colocated_names(folder)?;
        for gone in list.lines().filter(|name| !name.is_empty() && !colocated.iter().any(|it| it == name)) {
            self.writer.report().note(ABSENT_BRANCH, printable(full_name(gone)));
        }
        for stored_name in colocated {
            // Some versions of Bazaar escape a slash. The first release took every `%2F` for one.
            let is_literal = list.lines().any(|name| name == stored_name) && !self.writer.began_with_first_release();
            let name = if is_literal { full_name(&stored_name) } else { full_name(&stored_name.replace("%2F", "/")) };
            let location = Location { folder: folder.to_owned(), colocated: Some(stored_name) };
            self.found.push(NamedLocation { name, location });
        }
        Ok(())
    }

    /// A reference is reported unless its branch is among those found.
    fn without_references(self) -> Result<Vec<NamedLocation>> {
        let known: HashSet<PathBuf> = self.found.iter().map(|branch| branch.location.branch_folder()).collect();
        let mut branches = Vec::new();
        for branch in self.found {
            let Some(url) = branch.location.reference()? else {
                branches.push(branch);
                continue;
            };
            let folder = &branch.location.folder;
            // The URL of the active colocated branch is absolute, and so goes stale when the folder moves.
            let beside = Location::parse(&url, folder).filter(|target| target.colocated.is_some());
            let beside = beside.map(|target| Location { folder: folder.clone(), ..target });
            let mut targets = Location::follow(&url, folder)?.into_iter().chain(beside);
            if !targets.any(|target| known.contains(&target.branch_folder())) {
                self.writer.report().note(ELSEWHERE, format!("./{} is {}", printable(&branch.name), printable(url)));
            }
        }
        Ok(branches)
    }
}
