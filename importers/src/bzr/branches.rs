//! The tip and the tags of each branch, and the repositories that hold their revisions.
//!
//! These are read before the repository is opened. Breezy stores a revision before it moves a tip, so whatever is
//! committed meanwhile, every tip that was read is there.

use std::path::PathBuf;

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use git_ferry_core::convert::{HistoryWriter, InjectedBug};
use git_ferry_core::files::read_if_present;
use git_ferry_core::{AtPath, Error, ErrorKind, Result, printable};

use super::bencode::Value;
use super::damaged;
use super::layout::{Layout, NamedLocation};
use super::location::{Location, repository_of};
use super::store::old_format;

const FORMATS: [&str; 4] =
    ["Bazaar-NG branch format 5", "Bazaar Branch Format 6", "Bazaar Branch Format 7", "Bazaar Branch Format 8"];

pub(super) struct Branch {
    pub name: BString,
    pub tip: Option<BString>,
    pub tags: Vec<Tag>,
    /// Its tip or its tags were skipped.
    pub is_damaged: bool,
}

#[derive(PartialEq, Eq, Hash)]
pub(super) struct Tag {
    pub name: BString,
    pub revision: BString,
}

/// Sorted by name.
pub(super) fn read(layout: &Layout, writer: &mut HistoryWriter<'_>) -> Result<Vec<Branch>> {
    let mut branches = Vec::new();
    for NamedLocation { name, location } in &layout.branches {
        let folder = location.branch_folder();
        let mut is_damaged = false;
        let mut skip = |error: Error| {
            is_damaged = true;
            if error.kind() == ErrorKind::Invalid { writer.skip_damaged(error) } else { Err(error) }
        };
        let tip = match is_branch(location).at_path(&folder) {
            Ok(false) => continue,
            Ok(true) => read_tip(location).at_path(&folder),
            Err(error) => skip(error).map(|()| read_tip(location).unwrap_or_default()),
        };
        let tip = tip.or_else(|error| skip(error).map(|()| None))?;
        let tags = read_tags(location).at_path(&folder).or_else(|error| skip(error).map(|()| Vec::new()))?;
        branches.push(Branch { name: name.clone(), tip, tags, is_damaged });
    }
    branches.sort_by(|one, other| one.name.cmp(&other.name));
    if InjectedBug::LostBranch.is_active() {
        branches.drain(..branches.len().min(1));
    }
    Ok(branches)
}

fn read_file(location: &Location, name: &str) -> Result<Option<Vec<u8>>> {
    read_if_present(&location.branch_folder().join(name))
}

fn is_branch(location: &Location) -> Result<bool> {
    // Breezy holds the lock while it makes a branch, and writes the format last. Hence this order.
    let has_tip = location.branch_folder().join("last-revision").is_file();
    let is_locked = location.branch_folder().join("lock/held").exists();
    match read_file(location, "format")?.filter(|format| !format.is_empty()) {
        Some(format) if FORMATS.iter().any(|known| format.starts_with_str(known)) => Ok(true),
        Some(format) => Err(old_format(&format)),
        None if has_tip && !is_locked => Err(damaged("the branch's format is not recorded")),
        None => Ok(false),
    }
}

/// `None` if the branch has no revision.
fn read_tip(location: &Location) -> Result<Option<BString>> {
    let recorded = match read_file(location, "last-revision")?.filter(|line| !line.trim_ascii().is_empty()) {
        Some(line) => line,
        None => read_file(location, "revision-history")?.ok_or_else(|| damaged("its last revision is not recorded"))?,
    };
    Ok(match recorded.trim_ascii().rsplit(u8::is_ascii_whitespace).next() {
        None | Some(b"" | b"null:") => None,
        Some(id) => Some(id.into()),
    })
}

fn read_tags(location: &Location) -> Result<Vec<Tag>> {
    let Some(saved) = read_file(location, "tags")?.filter(|saved| !saved.is_empty()) else { return Ok(Vec::new()) };
    let tags = Value::parse(&saved).filter(|tags| saved.starts_with(b"d") && tags.items().len().is_multiple_of(2));
    let tags = tags.ok_or_else(|| damaged("its tags are malformed"))?;
    Ok(tags.pairs().map(|(name, revision)| Tag { name: name.into(), revision: revision.into() }).collect())
}

/// The repositories of all that the branches are stacked on, however indirectly.
pub(super) fn fallback_repositories(layout: &Layout) -> Result<Vec<PathBuf>> {
    let mut repositories = Vec::new();
    let mut met: HashSet<PathBuf> = HashSet::default();
    let mut waiting: Vec<Location> = layout.branches.iter().map(|branch| branch.location.clone()).collect();
    while let Some(branch) = waiting.pop() {
        if !met.insert(branch.branch_folder()) {
            continue;
        }
        let Some(url) = stacked_on(&read_file(&branch, "branch.conf")?.unwrap_or_default()) else { continue };
        let below = Location::follow(&url, &branch.folder)?.ok_or_else(|| {
            Error::refused(format!("this branch is stacked on {}, which is not on this machine", printable(&url)))
                .with_hint("run `brz reconfigure --unstacked` in a copy, and convert that")
        });
        let below = below.at_path(&branch.folder)?;
        let repository = repository_of(&below.folder).at_path(&below.folder)?;
        if repository != layout.repository && !repositories.contains(&repository) {
            repositories.push(repository);
        }
        waiting.push(below);
    }
    Ok(repositories)
}

fn stacked_on(settings: &[u8]) -> Option<BString> {
    let mut settings = settings.lines().filter_map(|line| line.split_once_str("="));
    let (_, value) = settings.find(|(key, _)| key.trim_ascii() == b"stacked_on_location")?;
    let url = match value.trim_ascii() {
        [b'"', quoted @ .., b'"'] | [b'\'', quoted @ .., b'\''] => quoted,
        plain => plain,
    };
    if url.is_empty() { None } else { Some(url.into()) }
}
