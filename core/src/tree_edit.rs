//! Editing trees by path.
//!
//! Between commits a tree is just its id, so copying a folder or a branch costs nothing. An edit
//! opens only the folders on its path, as an overlay on their stored listings; writing splices the
//! overlay into those bytes.

use std::collections::BTreeMap;
use std::sync::Arc;

use bstr::ByteSlice;

use crate::cache::Cache;
use crate::error::{Error, Result};
use crate::id::ObjectId;
use crate::object::{Entry, Kind, Listing, Objects, check_tree_depth, tree_order};
use crate::writer::PackWriter;

const LISTING_CACHE_BYTES: usize = 24 << 20;

/// Edits one tree at a time, and writes through the pack writer that it owns.
pub struct TreeEditor {
    trees: Trees,
    root: Folder,
}

struct Trees {
    writer: PackWriter,
    listings: Cache<ObjectId, Arc<Listing>>,
    empty: Arc<Listing>,
}

struct Folder {
    /// The stored tree that this one started as.
    origin: Option<ObjectId>,
    /// Read when first needed.
    listing: Option<Arc<Listing>>,
    /// The origin's entries are gone, and serve only as hints for deltas.
    is_cleared: bool,
    edits: BTreeMap<Box<[u8]>, Edit>,
    /// Entries added less entries removed.
    growth: isize,
}

enum Edit {
    Removed,
    Set(Entry),
    Open(Box<Folder>),
}

/// What keeps a new file from its path.
pub(crate) enum Obstacle {
    Taken,
    /// A file stands in place of a folder, whose path has this length.
    FileAbove(usize, Entry),
}

impl TreeEditor {
    /// Starts with the empty tree.
    pub fn new(writer: PackWriter) -> Self {
        let empty = Arc::new(Listing::empty(writer.hash()));
        Self {
            trees: Trees { writer, listings: Cache::new(LISTING_CACHE_BYTES), empty },
            root: Folder::new(None, true),
        }
    }

    pub fn writer(&mut self) -> &mut PackWriter {
        &mut self.trees.writer
    }

    pub fn objects(&self) -> &PackWriter {
        &self.trees.writer
    }

    /// Drops any edits and starts again from `tree`, or from nothing.
    pub fn start(&mut self, tree: Option<ObjectId>) {
        self.root = Folder::new(tree, tree.is_none());
    }

    /// Removes everything.
    pub fn clear(&mut self) {
        self.root = Folder::new(self.root.origin, true);
    }

    /// Puts `entry` at `path`, replacing whatever is in the way. The empty path is the root.
    pub fn set(&mut self, path: &[u8], entry: Entry) -> Result<()> {
        check_tree_depth(path.find_iter("/").count())?;
        if !path.is_empty() {
            return self.root.set(&mut self.trees, path, entry);
        }
        if !entry.mode.is_tree() {
            return Err(Error::invalid("the root of a tree must be a folder"));
        }
        self.start(Some(entry.id));
        Ok(())
    }

    /// Removes a file or folder, and the folders that this leaves empty. Tells whether it was there.
    pub fn remove(&mut self, path: &[u8]) -> Result<bool> {
        check_tree_depth(path.find_iter("/").count())?;
        if path.is_empty() {
            self.clear();
            return Ok(true);
        }
        self.root.remove(&mut self.trees, path)
    }

    /// What is at `path` now. An edited folder is written to get its id.
    pub fn get(&mut self, path: &[u8]) -> Result<Option<Entry>> {
        if path.is_empty() {
            return self.write().map(|id| Some(Entry::tree(id)));
        }
        self.root.get(&mut self.trees, path)
    }

    /// Unlike [`Self::get`], this writes nothing.
    pub(crate) fn obstacle(&mut self, path: &[u8]) -> Result<Option<Obstacle>> {
        let (mut folder, mut rest) = (&mut self.root, path);
        let mut found = loop {
            let (name, below) = split(rest)?;
            let closed = folder.closed(&self.trees, name)?;
            rest = below.unwrap_or_default();
            match folder.open(name) {
                Some(_) if rest.is_empty() => return Ok(Some(Obstacle::Taken)),
                Some(open) => folder = open,
                None => break closed,
            }
        };
        while let Some(entry) = found.filter(|_| !rest.is_empty()) {
            if !entry.mode.is_tree() {
                return Ok(Some(Obstacle::FileAbove(path.len() - rest.len() - 1, entry)));
            }
            let (name, below) = split(rest)?;
            (found, rest) = (self.trees.listing(entry.id)?.get(name), below.unwrap_or_default());
        }
        Ok(found.map(|_| Obstacle::Taken))
    }

    /// What is at `path` in a stored tree.
    pub fn lookup(&self, tree: ObjectId, path: &[u8]) -> Result<Option<Entry>> {
        self.trees.lookup(Entry::tree(tree), path)
    }

    pub fn listing(&self, tree: ObjectId) -> Result<Arc<Listing>> {
        self.trees.listing(tree)
    }

    pub fn is_empty(&mut self) -> Result<bool> {
        self.root.is_empty(&self.trees)
    }

    /// Writes the edited folders and returns the root's id. Editing may go on from there.
    pub fn write(&mut self) -> Result<ObjectId> {
        self.root.write(&mut self.trees)
    }
}

impl Trees {
    fn listing(&self, tree: ObjectId) -> Result<Arc<Listing>> {
        self.listings.get(&tree).map_or_else(|| Ok(self.remember(tree, self.writer.listing(tree)?)), Ok)
    }

    fn remember(&self, tree: ObjectId, listing: Listing) -> Arc<Listing> {
        let listing = Arc::new(listing);
        self.listings.insert(tree, Arc::clone(&listing), listing.data().len() + 4 * listing.len());
        listing
    }

    fn lookup(&self, mut entry: Entry, path: &[u8]) -> Result<Option<Entry>> {
        for name in path.split_str("/").filter(|_| !path.is_empty()) {
            let inside = if entry.mode.is_tree() { self.listing(entry.id)?.get(name) } else { None };
            let Some(inside) = inside else { return Ok(None) };
            entry = inside;
        }
        Ok(Some(entry))
    }
}

/// The first name of a path, and the rest if there is more.
fn split(path: &[u8]) -> Result<(&[u8], Option<&[u8]>)> {
    match path.split_once_str("/") {
        Some((b"", _) | (_, b"")) => Err(Error::invalid("a path has an empty component")),
        Some((name, rest)) => Ok((name, Some(rest))),
        None => Ok((path, None)),
    }
}

impl Folder {
    fn new(origin: Option<ObjectId>, is_cleared: bool) -> Self {
        Self { origin, listing: None, is_cleared, edits: BTreeMap::new(), growth: 0 }
    }

    fn listing(&mut self, trees: &Trees) -> Result<&Arc<Listing>> {
        let listing = match (self.listing.take(), self.origin) {
            (Some(listing), _) => listing,
            (None, Some(origin)) => trees.listing(origin)?,
            (None, None) => Arc::clone(&trees.empty),
        };
        Ok(self.listing.insert(listing))
    }

    /// What is under `name`, unless it is an open folder.
    fn closed(&mut self, trees: &Trees, name: &[u8]) -> Result<Option<Entry>> {
        Ok(match self.edits.get(name) {
            Some(Edit::Set(entry)) => Some(*entry),
            Some(_) => None,
            None if self.is_cleared => None,
            None => self.listing(trees)?.get(name),
        })
    }

    fn open(&mut self, name: &[u8]) -> Option<&mut Self> {
        match self.edits.get_mut(name) {
            Some(Edit::Open(folder)) => Some(folder),
            _ => None,
        }
    }

    fn is_empty(&mut self, trees: &Trees) -> Result<bool> {
        let inherited = if self.is_cleared { 0 } else { self.listing(trees)?.len() };
        Ok(inherited as isize + self.growth == 0)
    }

    fn is_edited(&self) -> bool {
        self.is_cleared || !self.edits.is_empty()
    }

    fn set(&mut self, trees: &mut Trees, path: &[u8], entry: Entry) -> Result<()> {
        let (name, rest) = split(path)?;
        let was_open = match (self.open(name), rest) {
            (Some(folder), Some(rest)) => return folder.set(trees, rest, entry),
            (folder, _) => folder.is_some(),
        };
        let current = self.closed(trees, name)?;
        let previous = match current {
            None if self.is_cleared || self.edits.contains_key(name) => self.listing(trees)?.get(name),
            _ => current,
        };
        let edit = if let Some(rest) = rest {
            let origin = previous.filter(|previous| previous.mode.is_tree());
            let mut folder = Self::new(origin.map(|origin| origin.id), origin.is_none() || current.is_none());
            folder.set(trees, rest, entry)?;
            folder.is_edited().then(|| Edit::Open(Box::new(folder)))
        } else {
            trees.writer.place(entry, previous.map(|previous| previous.id))?;
            (current != Some(entry)).then_some(Edit::Set(entry))
        };
        if let Some(edit) = edit {
            self.growth += isize::from(current.is_none() && !was_open);
            self.edits.insert(name.into(), edit);
        }
        Ok(())
    }

    fn remove(&mut self, trees: &mut Trees, path: &[u8]) -> Result<bool> {
        let (name, rest) = split(path)?;
        let current = self.closed(trees, name)?;
        match (self.open(name), current, rest) {
            (Some(folder), _, Some(rest)) => {
                let removed = folder.remove(trees, rest)?;
                if !folder.is_empty(trees)? {
                    return Ok(removed);
                }
            }
            (None, Some(current), Some(rest)) => {
                let mut folder = Self::new(Some(current.id), false);
                if !current.mode.is_tree() || !folder.remove(trees, rest)? {
                    return Ok(false);
                }
                if !folder.is_empty(trees)? {
                    self.edits.insert(name.into(), Edit::Open(Box::new(folder)));
                    return Ok(true);
                }
            }
            (None, None, _) => return Ok(false),
            (_, _, None) => {}
        }
        self.growth -= 1;
        self.edits.insert(name.into(), Edit::Removed);
        Ok(true)
    }

    fn get(&mut self, trees: &mut Trees, path: &[u8]) -> Result<Option<Entry>> {
        let (name, rest) = split(path)?;
        match (self.open(name), rest) {
            (Some(folder), Some(rest)) => folder.get(trees, rest),
            (Some(folder), None) => folder.write(trees).map(|id| Some(Entry::tree(id))),
            (None, _) => {
                self.closed(trees, name)?.map_or(Ok(None), |entry| trees.lookup(entry, rest.unwrap_or_default()))
            }
        }
    }

    fn write(&mut self, trees: &mut Trees) -> Result<ObjectId> {
        if let Some(origin) = self.origin.filter(|_| !self.is_edited()) {
            return Ok(origin);
        }
        let base = Arc::clone(if self.is_cleared { &trees.empty } else { self.listing(trees)? });
        let (mut removed, mut added) = (Vec::new(), Vec::with_capacity(self.edits.len()));
        for (name, edit) in &mut self.edits {
            removed.extend(base.position(name));
            match edit {
                Edit::Removed => {}
                Edit::Set(entry) => added.push((&**name, *entry)),
                Edit::Open(folder) => added.push((&**name, Entry::tree(folder.write(trees)?))),
            }
        }
        removed.sort_unstable();
        added
            .sort_by(|(a, a_entry), (b, b_entry)| tree_order((a, a_entry.mode.is_tree()), (b, b_entry.mode.is_tree())));
        let listing = base.edited(&removed, &added)?;
        let id = trees.writer.write(Kind::Tree, Arc::clone(listing.data()), self.origin)?;
        self.origin.into_iter().for_each(|origin| trees.listings.supersede(origin));
        *self = Self { listing: Some(trees.remember(id, listing)), ..Self::new(Some(id), false) };
        Ok(id)
    }
}
