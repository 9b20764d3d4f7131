//! Whether the files of a reshaped commit are those that the plan makes of the old commit's.
//!
//! A commit's first parent has been compared already. So only the paths that differ from that parent, before or
//! after reshaping, need a look.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;

use bstr::ByteSlice;
use foldhash::{HashMap, HashSet};

use super::path_rules::PathRules;
use super::text_rules::TextRules;
use super::{OldCommit, Reshaping};
use crate::checksum::Hashing;
use crate::convert::audit::Coverage;
use crate::convert::{Aspect, Plan};
use crate::error::{AtPath, Result, printable};
use crate::id::{HashKind, ObjectId};
use crate::object::{Entry, Kind, Listing, Mode, Objects, check_tree_depth};
use crate::store::Store;
use crate::text::plain_lines;

/// The reshaping rewrites these, so that they fit the paths that are left.
const REWRITTEN_FILES: [&[u8]; 2] = [b".gitattributes", b".gitmodules"];
const LONGEST_POINTER: u64 = 1024;

/// Each path that differs between two trees, with what the second has there.
type Changes = BTreeMap<Vec<u8>, Option<Entry>>;

pub(super) struct FileComparison<'a> {
    reshaping: &'a Reshaping<'a>,
    path_rules: PathRules,
    text_rules: TextRules,
    largest_blob: Option<u64>,
    stripped_blobs: HashSet<ObjectId>,
    uses_lfs: bool,
    maps_submodules: bool,
    new_paths: HashMap<Vec<u8>, Option<Vec<u8>>>,
    /// For each new path, all the old ones met so far that lead to it.
    old_paths: HashMap<Vec<u8>, Vec<Vec<u8>>>,
    /// Old blobs, each with a new one that has been found right for it.
    proven: HashSet<(ObjectId, ObjectId)>,
}

impl<'a> FileComparison<'a> {
    pub fn new(reshaping: &'a Reshaping<'a>, plan: &Plan) -> Result<Self> {
        let mut stripped_blobs = HashSet::default();
        if let Some(file) = plan.texts_of("strip-blobs-with-ids").last().map(Path::new) {
            let text = plain_lines(&std::fs::read(file).at_path(file)?);
            stripped_blobs.extend(text.lines().filter_map(|line| ObjectId::from_hex(line.fields().next()?)));
        }
        Ok(Self {
            reshaping,
            path_rules: PathRules::new(plan)?,
            text_rules: TextRules::new(plan)?,
            largest_blob: plan.texts_of("strip-blobs-bigger-than").last().and_then(|size| bytes_of(size)),
            stripped_blobs,
            uses_lfs: plan.has_key("lfs") || plan.has_key("lfs-above"),
            maps_submodules: plan.has_key("submodule-ids") || reshaping.before.hash() != reshaping.after.hash(),
            new_paths: HashMap::default(),
            old_paths: HashMap::default(),
            proven: HashSet::default(),
        })
    }

    /// Gives what is wrong. The commit's parents must have been compared before it.
    pub fn compare(&mut self, old: &OldCommit, coverage: &mut Coverage) -> Result<Vec<String>> {
        let before = self.reshaping.before.store();
        let after = self.reshaping.after.store();
        let first_parent = old.parents.first().copied();
        let new_tree = tree_of(after, (self.reshaping.new_commit_of)(old.id))?;
        let new_parent_tree = tree_of(after, first_parent.and_then(self.reshaping.new_commit_of))?;
        let old_changes = changes(before, tree_of(before, first_parent)?, Some(old.tree))?;
        let new_changes = changes(after, new_parent_tree, new_tree)?;

        let mut touched: BTreeSet<Vec<u8>> = new_changes.keys().cloned().collect();
        for old_path in old_changes.keys() {
            touched.extend(self.new_path(old_path)?);
        }
        let mut faults = Vec::new();
        for path in touched {
            let expected = self.expected_at(&path, old.tree, &old_changes)?;
            let found = file_at(after, new_tree, &path, &new_changes)?;
            let Some(fault) = self.fault(expected, found, coverage)? else { continue };
            if self.may_be_rewritten(&path) {
                coverage.exclude(Aspect::Content, ".gitattributes and .gitmodules, where the reshaping rewrites them");
            } else {
                faults.push(format!("{} {fault}", printable(&path)));
            }
        }
        Ok(faults)
    }

    fn new_path(&mut self, old_path: &[u8]) -> Result<Option<Vec<u8>>> {
        if let Some(known) = self.new_paths.get(old_path) {
            return Ok(known.clone());
        }
        let new_path = self.path_rules.new_path(old_path)?;
        if let Some(new_path) = &new_path {
            self.old_paths.entry(new_path.clone()).or_default().push(old_path.into());
        }
        self.new_paths.insert(old_path.into(), new_path.clone());
        Ok(new_path)
    }

    /// The file of the old tree that must be at `new_path`.
    fn expected_at(&self, new_path: &[u8], old_tree: ObjectId, old_changes: &Changes) -> Result<Option<Entry>> {
        let before = self.reshaping.before.store();
        for old_path in self.old_paths.get(new_path).into_iter().flatten() {
            if let Some(file) = file_at(before, Some(old_tree), old_path, old_changes)?
                && !self.is_stripped(file)?
            {
                return Ok(Some(file));
            }
        }
        Ok(None)
    }

    fn is_stripped(&self, file: Entry) -> Result<bool> {
        if file.mode == Mode::SUBMODULE {
            return Ok(false);
        }
        let is_too_large = match self.largest_blob {
            Some(largest) => self.reshaping.before.store().header(file.id)?.is_some_and(|(_, size)| size > largest),
            None => false,
        };
        Ok(is_too_large || self.stripped_blobs.contains(&file.id))
    }

    fn may_be_rewritten(&self, path: &[u8]) -> bool {
        let name = path.rsplit_str("/").next().unwrap_or_default();
        let strips = self.largest_blob.is_some() || !self.stripped_blobs.is_empty();
        REWRITTEN_FILES.iter().any(|it| it.eq_ignore_ascii_case(name))
            && (self.uses_lfs || strips || !self.path_rules.is_empty())
    }

    fn fault(
        &mut self,
        old: Option<Entry>,
        new: Option<Entry>,
        coverage: &mut Coverage,
    ) -> Result<Option<&'static str>> {
        let (old, new) = match (old, new) {
            (None, None) => return Ok(None),
            (None, Some(_)) => return Ok(Some("is there, but the plan leaves no such file")),
            (Some(_), None) => return Ok(Some("is missing")),
            (Some(old), Some(new)) => (old, new),
        };
        if old.mode.canonical() != new.mode.canonical() {
            return Ok(Some("has another mode"));
        }
        if old.mode == Mode::SUBMODULE && self.maps_submodules {
            coverage.exclude(Aspect::Content, "the new commit ids of submodules");
            return Ok(None);
        }
        let is_right = if old.mode == Mode::SUBMODULE { old.id == new.id } else { self.is_right_blob(old.id, new.id)? };
        Ok(if is_right { None } else { Some("has other content than the plan gives it") })
    }

    /// The new blob must have the old one's bytes with any text replaced, or be a pointer to those in Git LFS.
    fn is_right_blob(&mut self, old: ObjectId, new: ObjectId) -> Result<bool> {
        if (old == new && self.text_rules.is_empty()) || self.proven.contains(&(old, new)) {
            return Ok(true);
        }
        let old_content = self.reshaping.before.store().content(old)?;
        let (size, expected) = if self.text_rules.is_empty() {
            (old_content.size, sha256_of(|out| old_content.write_to(out))?)
        } else {
            let replaced = self.text_rules.apply(&old_content.into_bytes()?)?;
            (replaced.len() as u64, HashKind::Sha256.checksum(&replaced))
        };

        let new_content = self.reshaping.after.store().content(new)?;
        let is_right = if self.uses_lfs && new_content.size <= LONGEST_POINTER {
            let bytes = new_content.into_bytes()?;
            let pointer = format!("version https://git-lfs.github.com/spec/v1\noid sha256:{expected}\nsize {size}\n");
            **bytes == *pointer.as_bytes() || HashKind::Sha256.checksum(&bytes) == expected
        } else {
            sha256_of(|out| new_content.write_to(out))? == expected
        };
        if is_right {
            self.proven.insert((old, new));
        }
        Ok(is_right)
    }
}

fn sha256_of(write: impl FnOnce(&mut dyn io::Write) -> Result<()>) -> Result<ObjectId> {
    let mut hashing = Hashing::new(io::sink(), HashKind::Sha256);
    write(&mut hashing)?;
    Ok(hashing.finish().0)
}

/// A size such as `500`, `10M` or `2 GiB`.
fn bytes_of(size: &str) -> Option<u64> {
    let digits: String = size.chars().take_while(char::is_ascii_digit).collect();
    let factor: u64 = match size[digits.len()..].trim().chars().next().map(|unit| unit.to_ascii_lowercase()) {
        Some('k') => 1 << 10,
        Some('m') => 1 << 20,
        Some('g') => 1 << 30,
        _ => 1,
    };
    digits.parse::<u64>().ok()?.checked_mul(factor)
}

fn tree_of(store: &Store, commit: Option<ObjectId>) -> Result<Option<ObjectId>> {
    commit.map(|commit| Ok(store.peel(commit, Some(Kind::Tree))?.0)).transpose()
}

/// `changes` lead to `tree`, and save a lookup.
fn file_at(store: &Store, tree: Option<ObjectId>, path: &[u8], changes: &Changes) -> Result<Option<Entry>> {
    match (changes.get(path), tree) {
        (Some(changed), _) => Ok(*changed),
        (None, Some(tree)) => Ok(store.entry_at(tree, path)?.filter(|entry| !entry.mode.is_tree())),
        (None, None) => Ok(None),
    }
}

fn changes(store: &Store, old_root: Option<ObjectId>, new_root: Option<ObjectId>) -> Result<Changes> {
    let listing = |tree: Option<ObjectId>| tree.map_or(Ok(Listing::empty(store.hash())), |tree| store.listing(tree));
    let folder = |entry: Option<Entry>| entry.filter(|entry| entry.mode.is_tree()).map(|entry| entry.id);
    let file = |entry: Option<Entry>| entry.filter(|entry| !entry.mode.is_tree());

    let mut changes = Changes::new();
    let mut folders = vec![(Vec::new(), old_root, new_root, 0)];
    while let Some((prefix, old_tree, new_tree, depth)) = folders.pop() {
        if old_tree == new_tree {
            continue;
        }
        check_tree_depth(depth)?;
        let old_listing = listing(old_tree)?;
        let new_listing = listing(new_tree)?;
        let old_entries = old_listing.iter().map(|old| (old.name, Some(old.entry()), new_listing.get(old.name)));
        let added = new_listing.iter().filter(|new| old_listing.get(new.name).is_none());
        for (name, old, new) in old_entries.chain(added.map(|new| (new.name, None, Some(new.entry())))) {
            if file(old) != file(new) {
                changes.insert([&prefix[..], name].concat(), file(new));
            }
            if folder(old) != folder(new) {
                folders.push(([&prefix[..], name, b"/"].concat(), folder(old), folder(new), depth + 1));
            }
        }
    }
    Ok(changes)
}
