//! The branches that share the repository of the folder that was given, with their tips and tags.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice, ByteVec};
use git_ferry_core::convert::{Aspect, Auditor};
use git_ferry_core::{AtPath, Error, Result, path_from_bytes};

use super::bencode::Reader;

/// A chain of references or of stacked branches that is longer goes round in a circle.
const LONGEST_CHAIN: usize = 64;

pub(super) struct Branch {
    pub name: BString,
    pub tip: Option<BString>,
    /// Revisions by name.
    pub tags: BTreeMap<BString, BString>,
}

pub(super) struct Found {
    /// Sorted by name.
    pub branches: Vec<Branch>,
    /// Each `.bzr/repository`. The branches' own comes last.
    pub repositories: Vec<PathBuf>,
}

#[derive(Clone)]
struct Place {
    /// Has the `.bzr`.
    root: PathBuf,
    /// Has the tip and the tags.
    folder: PathBuf,
}

pub(super) fn find(given: &Path, auditor: &mut Auditor<'_>) -> Result<Found> {
    let mut top = given.canonicalize().at_path(given)?;
    let has_repository = |root: &Path| root.join(".bzr/repository").is_dir();
    if !has_repository(&top) && has_repository(&top.join(".bzr/branches")) {
        top.push(".bzr/branches");
    }
    let mut places = places_in(&top, b"", auditor);
    let mut home = top.clone();
    if places.is_empty()
        && !has_repository(&top)
        && let Some(checked_out) = (Place { root: top.clone(), folder: top.join(".bzr/branch") }).real_branch()
    {
        home = checked_out.root.clone();
        places.push((BString::default(), checked_out));
    }
    let repository = repository_above(&home).ok_or_else(|| Error::missing("there is no repository"))?;

    let mut waiting: Vec<(BString, PathBuf)> = subfolders(&top, b"");
    while let Some((name, root)) = waiting.pop() {
        if root.join(".bzr").is_dir() {
            if !repository.join("shared-storage").is_file() || repository_above(&root).as_ref() != Some(&repository) {
                auditor.not_checked(Aspect::Refs, "branches below that have another repository, and are not converted");
                continue;
            }
            places.extend(places_in(&root, &name, auditor));
        }
        waiting.extend(subfolders(&root, &name));
    }

    let mut repositories: Vec<PathBuf> = Vec::new();
    for (_, place) in &places {
        for below in std::iter::successors(place.stacked_on(), Place::stacked_on).take(LONGEST_CHAIN) {
            let other = repository_above(&below.root).filter(|it| *it != repository && !repositories.contains(it));
            repositories.extend(other);
        }
    }
    repositories.push(repository);
    let mut branches: Vec<Branch> = places.into_iter().map(|(name, place)| place.read(name, auditor)).collect();
    branches.sort_by(|one, other| one.name.cmp(&other.name));
    Ok(Found { branches, repositories })
}

fn repository_above(root: &Path) -> Option<PathBuf> {
    root.ancestors().map(|above| above.join(".bzr/repository")).find(|repository| repository.is_dir())
}

fn joined(folder: &[u8], name: &[u8]) -> BString {
    let slash: &[u8] = if folder.is_empty() { b"" } else { b"/" };
    [folder, slash, name].concat().into()
}

/// With their names, which continue `name`. Links and `.bzr` are left out.
fn subfolders(folder: &Path, name: &[u8]) -> Vec<(BString, PathBuf)> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries
        .filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()) && entry.file_name() != ".bzr")
        .map(|entry| (joined(name, entry.file_name().as_encoded_bytes()), entry.path()))
        .collect()
}

/// The branches in the `.bzr` of `root`, with their names.
fn places_in(root: &Path, root_name: &[u8], auditor: &Auditor<'_>) -> Vec<(BString, Place)> {
    let listed = fs::read(root.join(".bzr/branch-list")).unwrap_or_default();
    let mut candidates: Vec<(BString, PathBuf)> = vec![(root_name.into(), root.join(".bzr/branch"))];
    let mut waiting = subfolders(&root.join(".bzr/branches"), b"");
    while let Some((mut name, folder)) = waiting.pop() {
        waiting.extend(subfolders(&folder, &name));
        if auditor.began_with_first_release() || !listed.lines().any(|line| line == name) {
            name = name.replace("%2F", "/").into();
        }
        candidates.push((joined(root_name, &name), folder));
    }
    let has_tip = |folder: &Path| ["last-revision", "revision-history"].iter().any(|it| folder.join(it).is_file());
    let has_format = |folder: &Path| fs::read(folder.join("format")).is_ok_and(|it| !it.contains_str("Reference"));
    candidates.retain(|(_, folder)| has_format(folder) || (has_tip(folder) && !folder.join("lock/held").exists()));
    candidates.into_iter().map(|(name, folder)| (name, Place { root: root.to_owned(), folder })).collect()
}

impl Place {
    fn file(&self, name: &str) -> Option<Vec<u8>> {
        fs::read(self.folder.join(name)).ok()
    }

    fn read(&self, name: BString, auditor: &mut Auditor<'_>) -> Branch {
        let history = self.file("revision-history");
        let last_word =
            |text: Vec<u8>| text.split(u8::is_ascii_whitespace).rfind(|it| !it.is_empty()).map(BString::from);
        let tip = self.file("last-revision").and_then(last_word);
        if tip.is_none() && history.is_none() {
            auditor.not_checked(Aspect::Refs, "branches whose tip is damaged in the source");
        }
        let tip = tip.or_else(|| history.and_then(last_word)).filter(|tip| tip != "null:");

        let saved = self.file("tags").filter(|saved| !saved.is_empty()).unwrap_or_else(|| b"de".into());
        let mut reader = Reader(&saved);
        let tags = reader.dictionary();
        if tags.is_none() || !reader.0.is_empty() {
            auditor.not_checked(Aspect::Refs, "tags that are damaged in the source");
            return Branch { name, tip, tags: BTreeMap::new() };
        }
        Branch { name, tip, tags: tags.unwrap_or_default() }
    }

    /// What it refers to in the end.
    fn real_branch(self) -> Option<Self> {
        let is_reference = |place: &Self| place.file("format").is_some_and(|format| format.contains_str("Reference"));
        let chain = std::iter::successors(Some(self), |place| place.resolve(place.file("location")?.trim_ascii()));
        chain.take(LONGEST_CHAIN).find(|place| !is_reference(place)).filter(|place| place.file("format").is_some())
    }

    fn stacked_on(&self) -> Option<Self> {
        let settings = self.file("branch.conf")?;
        let value = settings.lines().find_map(|line| line.trim_ascii().strip_prefix(b"stacked_on_location"))?;
        let url = value.trim_ascii().strip_prefix(b"=")?.trim_ascii().trim_with(|it| it == '"' || it == '\'');
        if url.is_empty() { None } else { self.resolve(url)?.real_branch() }
    }

    /// A `file:` URL, or one that is relative to this branch.
    fn resolve(&self, url: &[u8]) -> Option<Self> {
        let prefixes = [if cfg!(windows) { "file:///" } else { "file://localhost" }, "file://"];
        let url = prefixes.iter().find_map(|prefix| url.strip_prefix(prefix.as_bytes())).unwrap_or(url);
        let (path, name) = url.split_once_str(",branch=").unwrap_or((url, b""));
        let name = name.split(|byte| b",/".contains(byte)).next()?;
        let root = self.root.join(path_from_bytes(&percent_decoded(path))).canonicalize().ok()?;
        let folder = match name {
            b"" => root.join(".bzr/branch"),
            name => root.join(".bzr/branches").join(path_from_bytes(&percent_decoded(name))),
        };
        Some(Self { root, folder })
    }
}

pub(super) fn percent_decoded(text: &[u8]) -> Vec<u8> {
    let mut parts = text.split_str("%");
    let mut decoded = parts.next().unwrap_or_default().to_vec();
    for part in parts {
        let escaped = part.get(..2).and_then(|hex| u8::from_str_radix(hex.to_str().ok()?, 16).ok());
        decoded.push(escaped.unwrap_or(b'%'));
        decoded.push_str(if escaped.is_some() { &part[2..] } else { part });
    }
    decoded
}
