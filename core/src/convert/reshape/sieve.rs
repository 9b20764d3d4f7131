//! The first step for a tree: files are left out or get other content, but none moves.
//!
//! It works on the stored bytes, so a tree that nothing touches keeps its id however odd it is.

use bstr::ByteSlice;
use foldhash::HashMap;

use super::Workshop;
use super::rework::Rework;
use super::settings::Rules;
use crate::convert::{Class, Topic};
use crate::diff::is_binary;
use crate::error::{Error, Result, printable};
use crate::id::{HashKind, ObjectId};
use crate::lfs::is_attributes_file;
use crate::object::{Entry, Kind, Objects, PathCount, check_tree_depth, missing_object};
use crate::store::{Content, Store};

const PATH_REMOVED: Topic =
    Topic::new("path-left-out", Class::Loss, "files and folders that the plan leaves out").requested();
const STRIPPED: Topic = Topic::new("stripped-blob", Class::Loss, "versions of files that the plan removes").requested();
const REPLACED: Topic =
    Topic::new("replaced-text", Class::Loss, "versions of files in which text is replaced").requested();
const REPLACED_IN_BINARY: Topic =
    Topic::new("replaced-in-binary", Class::Warning, "binary files in which text is replaced, which may break them");
pub(super) const NAME_MATCHES: Topic = Topic::new(
    "text-in-name",
    Class::Warning,
    "names of files, refs and people that have text to be replaced, and keep it",
);
const PADDED_SUBMODULE: Topic =
    Topic::new("padded-submodule", Class::Warning, "submodule commits whose new id is unknown, padded with zeros")
        .changed_by("--submodule-ids");

pub(super) struct Sieve<'a> {
    source: &'a Store,
    rules: &'a Rules,
    /// The first two are roots: that of commits, and that of notes, to which no rule for paths applies.
    folders: Vec<Folder>,
    /// With the folder, where the result depends on that.
    trees: HashMap<(Option<usize>, ObjectId), Option<ObjectId>>,
    blobs: HashMap<ObjectId, Option<ObjectId>>,
    /// Of the tree at hand.
    paths: PathCount,
    /// The next root, if it has been read already.
    pub read_ahead: Option<Content>,
    /// The `.gitattributes` that it has come across, kept or not, since they were last taken.
    pub attributes_files: Vec<ObjectId>,
}

/// A path that has been a folder.
struct Folder {
    /// With its slash.
    path: Vec<u8>,
    keeps_whole: Option<bool>,
    names: HashMap<Box<[u8]>, Name>,
    latest: Option<ObjectId>,
    work: Rework,
}

#[derive(Clone, Copy, Default)]
struct Name {
    keeps_file: Option<bool>,
    folder: Option<usize>,
    /// What it was when last seen, and what became of that.
    latest: Option<(Entry, Option<ObjectId>)>,
}

impl<'a> Sieve<'a> {
    pub fn new(source: &'a Store, rules: &'a Rules) -> Self {
        let mut sieve = Self {
            source,
            rules,
            folders: Vec::new(),
            trees: HashMap::default(),
            blobs: HashMap::default(),
            paths: PathCount::default(),
            read_ahead: None,
            attributes_files: Vec::new(),
        };
        sieve.add_folder(Vec::new(), None);
        sieve.add_folder(Vec::new(), Some(true));
        sieve
    }

    fn add_folder(&mut self, path: Vec<u8>, parent_keeps_whole: Option<bool>) -> usize {
        let keeps_whole = parent_keeps_whole.or_else(|| self.rules.paths.keeps_whole(&path));
        self.folders.push(Folder {
            path,
            keeps_whole,
            names: HashMap::default(),
            latest: None,
            work: Rework::default(),
        });
        self.folders.len() - 1
    }

    pub fn reads_roots(&self) -> bool {
        self.folders[0].keeps_whole.is_none() || self.rules.changes_blobs()
    }

    /// `false` is certain: no root so far has had an entry of this name.
    pub fn may_have_met_at_root(&self, name: &[u8]) -> bool {
        self.folders[0].keeps_whole.is_some() || self.folders[0].names.contains_key(name)
    }

    pub fn root(&mut self, tree: ObjectId, shop: &mut Workshop<'_>) -> Result<ObjectId> {
        self.sift(0, tree, shop)
    }

    pub fn whole(&mut self, tree: ObjectId, shop: &mut Workshop<'_>) -> Result<ObjectId> {
        self.sift(1, tree, shop)
    }

    fn sift(&mut self, at: usize, tree: ObjectId, shop: &mut Workshop<'_>) -> Result<ObjectId> {
        self.paths = PathCount::of([Some(tree), None]);
        let sifted = self.tree(at, tree, 0, shop)?;
        sifted.map_or_else(|| shop.editor.writer().write(Kind::Tree, Vec::new(), None), Ok)
    }

    /// `None` if nothing is left.
    fn tree(&mut self, at: usize, id: ObjectId, depth: usize, shop: &mut Workshop<'_>) -> Result<Option<ObjectId>> {
        let (keeps_whole, is_same_hash) = (self.folders[at].keeps_whole, shop.hash() == id.hash_kind());
        let key = (keeps_whole.is_none().then_some(at), id);
        match (keeps_whole, self.trees.get(&key)) {
            (Some(false), _) => return Ok(None),
            (Some(true), _) if is_same_hash && !self.rules.changes_blobs() => return Ok(Some(id)),
            (_, Some(&known)) => return Ok(known),
            _ => check_tree_depth(depth)?,
        }
        let ahead = self.read_ahead.take_if(|content| (content.id(), content.kind) == (id, Kind::Tree));
        let old = ahead.map_or_else(|| self.source.read(id, Kind::Tree), Content::into_bytes)?;
        let work = std::mem::take(&mut self.folders[at].work).next((id, old), |entry| {
            match self.folders[at].names.get(entry.name) {
                Some(Name { latest: Some((before, result)), .. }) if *before == entry.entry() => Ok(*result),
                _ => self.entry(at, entry.name, entry.entry(), depth, shop),
            }
        })?;
        let result = if work.new == *work.old && is_same_hash {
            Some(id)
        } else if work.new.is_empty() && !work.old.is_empty() {
            None
        } else {
            Some(shop.editor.writer().write(Kind::Tree, work.new.clone(), self.folders[at].latest)?)
        };
        self.folders[at].work = work;
        self.folders[at].latest = result;
        self.trees.insert(key, result);
        Ok(result)
    }

    fn entry(
        &mut self,
        at: usize,
        name: &[u8],
        entry: Entry,
        depth: usize,
        shop: &mut Workshop<'_>,
    ) -> Result<Option<ObjectId>> {
        self.paths.add_one(self.source)?;
        let (known, path) = (self.folders[at].names.get(name).copied(), [&self.folders[at].path, name].concat());
        let (mut state, keeps_whole) = (known.unwrap_or_default(), self.folders[at].keeps_whole);
        let keeps = if entry.mode.is_tree() {
            let folder = *state.folder.get_or_insert_with(|| self.add_folder([&path[..], b"/"].concat(), keeps_whole));
            self.folders[folder].keeps_whole != Some(false)
        } else {
            let keeps = match state.keeps_file.or(keeps_whole) {
                Some(keeps) => keeps,
                None => self.rules.paths.destination(&path)?.is_some(),
            };
            *state.keeps_file.insert(keeps)
        };
        if entry.mode.is_regular() && is_attributes_file(name) {
            self.attributes_files.push(entry.id);
        }
        if known.is_none() && !keeps {
            shop.report.note(PATH_REMOVED, printable(&path));
        } else if known.is_none() && self.rules.replacements.would_change(name)? {
            shop.report.note(NAME_MATCHES, printable(&path));
        }
        let result = match (entry.mode.kind(), state.folder) {
            _ if !keeps => None,
            (Kind::Tree, Some(folder)) => self.tree(folder, entry.id, depth + 1, shop)?,
            (Kind::Commit, _) => Some(self.submodule(entry.id, &path, shop)?),
            _ => self.blob(entry.id, &path, state.latest.and_then(|(_, result)| result), shop)?,
        };
        self.folders[at].names.insert(name.into(), Name { latest: Some((entry, result)), ..state });
        Ok(result)
    }

    pub fn blob(
        &mut self,
        id: ObjectId,
        path: &[u8],
        previous: Option<ObjectId>,
        shop: &mut Workshop<'_>,
    ) -> Result<Option<ObjectId>> {
        let (rules, is_same_hash) = (self.rules, shop.hash() == id.hash_kind());
        if is_same_hash && !rules.changes_blobs() {
            return Ok(Some(id));
        } else if let Some(&known) = self.blobs.get(&id) {
            return Ok(known);
        }
        let size = || self.source.header(id)?.map(|(_, size)| size).ok_or_else(|| missing_object(id));
        let is_too_large = rules.largest_blob.map_or(Ok(false), |largest| size().map(|size| size > largest))?;
        let result = if is_too_large || rules.stripped_ids.contains(&id) {
            shop.report.note(STRIPPED, shop.version_name(path, id));
            None
        } else if !rules.replacements.is_empty() {
            let old = self.source.content(id)?.into_bytes()?;
            let new = rules.replacements.apply(&old).map_err(|error| error.at(printable(path)))?;
            if new.is_some() {
                shop.report
                    .note(if is_binary(&old) { REPLACED_IN_BINARY } else { REPLACED }, shop.version_name(path, id));
            }
            Some(if new.is_none() && is_same_hash {
                id
            } else {
                shop.write_blob(new.map_or(old, Into::into), previous)?
            })
        } else if is_same_hash {
            Some(id)
        } else {
            let content = self.source.content(id)?;
            Some(match content.bytes() {
                Some(bytes) => shop.write_blob(bytes.clone(), previous)?,
                None => shop.editor.writer().rehash_large(content)?,
            })
        };
        self.blobs.insert(id, result);
        Ok(result)
    }

    /// Padding can be undone, so a history that goes there and back needs no map.
    fn submodule(&self, id: ObjectId, path: &[u8], shop: &mut Workshop<'_>) -> Result<ObjectId> {
        let known = self.rules.submodule_ids.get(&id).copied().unwrap_or(id);
        let (hex, zeros) = (id.to_string(), "0".repeat(HashKind::Sha256.hex_len() - HashKind::Sha1.hex_len()));
        let resized = match shop.hash() {
            hash if hash == known.hash_kind() => return Ok(known),
            HashKind::Sha1 => hex.as_bytes().strip_suffix(zeros.as_bytes()).map(Vec::from),
            _ => {
                shop.report.note(PADDED_SUBMODULE, format!("{} at {id}", printable(path)));
                Some([hex.as_bytes(), zeros.as_bytes()].concat())
            }
        };
        resized.and_then(|hex| shop.hash().parse_hex(hex.as_bytes())).ok_or_else(|| {
            Error::missing(format!("the submodule {} is at {id}, whose new id is unknown", printable(path)))
                .with_hint("convert the submodule first, and name the result with --submodule-ids")
        })
    }

    pub fn has_met(&self, blob: ObjectId) -> bool {
        self.blobs.contains_key(&blob)
    }

    /// What became of a blob or tree that has been met.
    pub fn result_of(&self, id: ObjectId) -> Option<ObjectId> {
        *self.blobs.get(&id).or_else(|| self.trees.get(&(None, id)))?
    }
}
