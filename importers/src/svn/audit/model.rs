//! The audit's own model of a repository: every revision with its tree.
//!
//! A change copies the folders on its path, and all else is shared with the revision before. A folder's entries lie
//! in short runs, so that copying a wide folder copies only one run.

use std::collections::BTreeMap;
use std::path::Path;
use std::rc::Rc;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{SourceFile, Stamp};
use git_ferry_core::date::Date;
use git_ferry_core::object::check_tree_depth;
use git_ferry_core::{Result, printable};

use super::spool::{Span, Spool};
use crate::svn::read::Item;

const LONGEST_RUN: usize = 32;
pub(super) const MERGE_PROPERTIES: [&str; 3] = ["svn:mergeinfo", "svnmerge-integrated", "svk:merge"];

pub(super) type NodeId = usize;
type NameId = usize;
/// A property's name with its value, or with none if it is deleted.
pub(super) type Property = (Vec<u8>, Option<Vec<u8>>);
/// The values of [`MERGE_PROPERTIES`].
pub(super) type MergeValues = [Option<Span>; 3];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum NodeKind {
    File,
    Folder,
}

#[derive(Clone)]
pub(super) struct Node {
    pub content: Content,
    /// Where an FSFS repository has it.
    pub item: Option<Item>,
}

#[derive(Clone)]
pub(super) enum Content {
    File(File),
    Folder(Folder),
}

#[derive(Clone, Copy, Default)]
pub(super) struct File {
    pub is_special: bool,
    pub is_executable: bool,
    pub has_keywords: bool,
    /// The number by which its reader knows its text.
    pub text: usize,
    /// What a commit must have for it. `None` if its text is lost.
    pub expected: Option<SourceFile>,
}

#[derive(Clone, Default)]
pub(super) struct Folder {
    /// Sorted by name. No run is empty.
    runs: Vec<Rc<Vec<(NameId, NodeId)>>>,
    merge_values: Option<Rc<MergeValues>>,
}

/// A path in a revision.
#[derive(Clone)]
pub(super) struct Location {
    pub path: BString,
    pub revision: u64,
}

/// What a revision did to a path.
#[derive(Default)]
pub(super) struct Change {
    pub removes: bool,
    pub adds: bool,
    pub copied_from: Option<Location>,
}

#[derive(Default)]
pub(super) struct Revision {
    pub number: u64,
    pub author: Option<Vec<u8>>,
    date: Option<Vec<u8>>,
    pub log: Option<Vec<u8>>,
    pub root: NodeId,
    pub changes: BTreeMap<BString, Change>,
}

pub(super) struct History {
    nodes: Vec<Node>,
    names: Vec<BString>,
    name_ids: HashMap<BString, NameId>,
    /// Nodes from here on belong to the open revision alone.
    first_open_node: NodeId,
    open: Revision,
    /// Those that are complete.
    pub revisions: Vec<Revision>,
    pub spool: Spool,
    pub uuid: Option<Vec<u8>>,
    /// A revision without a message may have lost it to a server's access rules.
    pub may_be_from_server: bool,
    /// The places of what the source lacks.
    pub withheld: Vec<String>,
    pub skipped: Vec<String>,
    pub has_unproved_deltas: bool,
}

pub(super) fn components(path: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/').filter(|name| !matches!(*name, b"" | b"."))
}

pub(super) fn joined(folder: &[u8], rest: &[u8]) -> BString {
    bstr::join("/", components(folder).chain(components(rest))).into()
}

/// The path of `path` from `folder`, if it is that folder or lies in it.
pub(super) fn relative<'p>(path: &'p [u8], folder: &[u8]) -> Option<&'p [u8]> {
    match path.strip_prefix(folder)? {
        rest if folder.is_empty() || rest.is_empty() => Some(rest),
        rest => rest.strip_prefix(b"/"),
    }
}

/// `path`, and then each folder above it but the root.
pub(super) fn upwards(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::successors(Some(path), |path| Some(&path[..path.rfind_byte(b'/')?])).filter(|path| !path.is_empty())
}

/// The entries of `map` inside `folder`, which is not the root.
pub(super) fn inside<'m, T>(
    map: &'m BTreeMap<BString, T>,
    folder: &[u8],
) -> std::collections::btree_map::Range<'m, BString, T> {
    // `0` is the byte after `/`.
    map.range(BString::from([folder, b"/"].concat())..BString::from([folder, b"0"].concat()))
}

pub(super) fn source_id(path: &[u8], revision: u64) -> Vec<u8> {
    [b"/", path, b"@", revision.to_string().as_bytes()].concat()
}

impl Revision {
    pub fn stamp(&self) -> Stamp<'_> {
        let text = self.date.as_deref().and_then(|date| date.trim_ascii().to_str().ok());
        let time: Option<jiff::Timestamp> = text.and_then(|text| text.parse().ok());
        let date = time.map(|time| Date { seconds: time.as_second(), offset_minutes: 0 });
        Stamp { who: self.author.as_deref().unwrap_or_default(), date }
    }

    pub fn message(&self) -> &[u8] {
        self.log.as_deref().unwrap_or_default()
    }

    /// Where this revision copied `path` from, by itself or with a folder above it.
    pub fn origin_of(&self, path: &[u8]) -> Option<Location> {
        let mut changes = upwards(path).filter_map(|folder| self.changes.get_key_value(folder.as_bstr()));
        let (folder, change) = changes.find(|(_, change)| change.adds)?;
        let from = change.copied_from.as_ref()?;
        Some(Location { path: joined(&from.path, relative(path, folder)?), revision: from.revision })
    }
}

impl Folder {
    fn run_of(&self, name: NameId) -> usize {
        self.runs.partition_point(|run| run[0].0 <= name).saturating_sub(1)
    }

    fn get(&self, name: NameId) -> Option<NodeId> {
        let run = self.runs.get(self.run_of(name))?;
        run.binary_search_by_key(&name, |entry| entry.0).ok().map(|position| run[position].1)
    }

    fn set(&mut self, name: NameId, node: Option<NodeId>) {
        let index = self.run_of(name);
        if self.runs.is_empty() {
            self.runs.push(Rc::default());
        }
        let run = Rc::make_mut(&mut self.runs[index]);
        run.retain(|entry| entry.0 != name);
        if let Some(node) = node {
            run.insert(run.partition_point(|entry| entry.0 < name), (name, node));
        }
        if run.is_empty() {
            self.runs.remove(index);
        } else if run.len() > LONGEST_RUN {
            let second_half = run.split_off(LONGEST_RUN / 2);
            self.runs.insert(index + 1, Rc::new(second_half));
        }
    }
}

impl Node {
    fn empty(kind: NodeKind) -> Self {
        let content = match kind {
            NodeKind::File => Content::File(File::default()),
            NodeKind::Folder => Content::Folder(Folder::default()),
        };
        Self { content, item: None }
    }
}

/// Reading.
impl History {
    pub fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id]
    }

    pub fn kind(&self, id: NodeId) -> NodeKind {
        if self.folder(id).is_some() { NodeKind::Folder } else { NodeKind::File }
    }

    fn folder(&self, id: NodeId) -> Option<&Folder> {
        match &self.nodes[id].content {
            Content::Folder(folder) => Some(folder),
            Content::File(_) => None,
        }
    }

    pub fn file(&self, id: NodeId) -> Option<File> {
        match self.nodes[id].content {
            Content::File(file) => Some(file),
            Content::Folder(_) => None,
        }
    }

    pub fn merge_values(&self, id: NodeId) -> MergeValues {
        self.folder(id).and_then(|folder| folder.merge_values.as_deref().copied()).unwrap_or_default()
    }

    pub fn children(&self, id: NodeId) -> impl Iterator<Item = (&BString, NodeId)> {
        let entries = self.folder(id).into_iter().flat_map(|folder| &folder.runs).flat_map(|run| run.iter());
        entries.map(|&(name, child)| (&self.names[name], child))
    }

    pub fn child(&self, folder: NodeId, name: &[u8]) -> Option<NodeId> {
        self.folder(folder)?.get(*self.name_ids.get(name.as_bstr())?)
    }

    pub fn find(&self, root: NodeId, path: &[u8]) -> Option<NodeId> {
        components(path).try_fold(root, |folder, name| self.child(folder, name))
    }

    /// A dump may have gaps, so this is the last revision up to that number.
    pub fn revision(&self, number: u64) -> Option<&Revision> {
        self.revisions[..self.revisions.partition_point(|revision| revision.number <= number)].last()
    }

    pub fn at(&self, revision: u64, path: &[u8]) -> Option<NodeId> {
        self.find(self.revision(revision)?.root, path)
    }

    pub fn has_files(&self, id: NodeId) -> bool {
        let mut waiting = vec![id];
        let mut seen: HashSet<NodeId> = HashSet::default();
        while let Some(id) = waiting.pop() {
            if self.kind(id) == NodeKind::File {
                return true;
            }
            waiting.extend(self.children(id).map(|(_, child)| child).filter(|&child| seen.insert(child)));
        }
        false
    }
}

/// Writing. All paths are those of the open revision, and missing folders are made.
impl History {
    pub fn new(scratch_folder: &Path) -> Result<Self> {
        Ok(Self {
            nodes: vec![Node::empty(NodeKind::Folder)],
            names: Vec::new(),
            name_ids: HashMap::default(),
            first_open_node: 1,
            open: Revision::default(),
            revisions: Vec::new(),
            spool: Spool::new(scratch_folder)?,
            uuid: None,
            may_be_from_server: false,
            withheld: Vec::new(),
            skipped: Vec::new(),
            has_unproved_deltas: false,
        })
    }

    /// Drops a revision that was begun and not ended.
    pub fn begin(&mut self, number: u64, properties: Vec<Property>) {
        let root = self.revisions.last().map_or(0, |revision| revision.root);
        self.first_open_node = self.nodes.len();
        self.open = Revision { number, root, ..Revision::default() };
        for (name, value) in properties {
            match &name[..] {
                b"svn:author" => self.open.author = value,
                b"svn:date" => self.open.date = value,
                b"svn:log" => self.open.log = value,
                _ => {}
            }
        }
    }

    pub fn end(&mut self) {
        let revision = std::mem::take(&mut self.open);
        let is_blank = revision.author.is_none() && revision.date.is_none() && revision.changes.is_empty();
        if revision.number > 0 && revision.log.is_none() && (is_blank || self.may_be_from_server) {
            self.withheld.push(format!("r{}", revision.number));
        }
        self.revisions.push(revision);
    }

    /// Notes that the source lacks something at `path`.
    pub fn note_skipped(&mut self, path: &[u8]) {
        let place = printable(source_id(path, self.open.number));
        if self.skipped.last() != Some(&place) {
            self.skipped.push(place);
        }
    }

    pub fn current(&self, path: &[u8]) -> Option<NodeId> {
        self.find(self.open.root, path)
    }

    pub fn remove(&mut self, path: &[u8]) -> Result<()> {
        self.put(path, None, None)
    }

    pub fn add(&mut self, path: &[u8], kind: NodeKind) -> Result<()> {
        let node = self.push(Node::empty(kind));
        self.put(path, Some(node), None)
    }

    /// `node` is what is at `from`.
    pub fn copy(&mut self, path: &[u8], node: NodeId, from: Location) -> Result<()> {
        self.put(path, Some(node), Some(from))
    }

    pub fn set_file(&mut self, path: &[u8], file: File) {
        self.open.changes.entry(path.into()).or_default();
        let id = self.make_writable(path);
        self.nodes[id].content = Content::File(file);
    }

    pub fn set_item(&mut self, path: &[u8], item: Item) {
        let id = self.make_writable(path);
        self.nodes[id].item = Some(item);
    }

    /// Applies `properties` to the values of a folder that had `values`.
    pub fn set_merge_values(&mut self, path: &[u8], mut values: MergeValues, properties: &[Property]) -> Result<()> {
        for (name, value) in properties {
            if let Some(position) = MERGE_PROPERTIES.iter().position(|known| known.as_bytes() == name) {
                values[position] = value.as_deref().map(|value| self.spool.append(value)).transpose()?;
            }
        }
        let id = self.make_writable(path);
        if let Content::Folder(folder) = &mut self.nodes[id].content {
            folder.merge_values = values.iter().any(Option::is_some).then(|| Rc::new(values));
        }
        Ok(())
    }

    fn put(&mut self, path: &[u8], node: Option<NodeId>, copied_from: Option<Location>) -> Result<()> {
        check_tree_depth(components(path).count())?;
        let existed = self.current(path).is_some();
        let (folder, name) = path.rsplit_once_str("/").unwrap_or((b"", path));
        let folder = self.make_writable(folder);
        self.set_child(folder, name, node);

        let undone: Vec<BString> = inside(&self.open.changes, path).map(|(path, _)| path.clone()).collect();
        for path in undone {
            self.open.changes.remove(&path);
        }
        let change = self.open.changes.entry(path.into()).or_default();
        *change = Change { removes: change.removes || existed, adds: node.is_some(), copied_from };
        Ok(())
    }

    fn push(&mut self, node: Node) -> NodeId {
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    fn own_copy(&mut self, id: NodeId) -> NodeId {
        if id >= self.first_open_node { id } else { self.push(self.nodes[id].clone()) }
    }

    fn make_writable(&mut self, path: &[u8]) -> NodeId {
        self.open.root = self.own_copy(self.open.root);
        let mut here = self.open.root;
        for name in components(path) {
            let old = self.child(here, name);
            let child = match old {
                Some(old) => self.own_copy(old),
                None => self.push(Node::empty(NodeKind::Folder)),
            };
            if old != Some(child) {
                self.set_child(here, name, Some(child));
            }
            here = child;
        }
        here
    }

    fn set_child(&mut self, folder: NodeId, name: &[u8], child: Option<NodeId>) {
        let name = *self.name_ids.entry(name.into()).or_insert_with(|| {
            self.names.push(name.into());
            self.names.len() - 1
        });
        if self.kind(folder) == NodeKind::File {
            self.nodes[folder] = Node::empty(NodeKind::Folder);
        }
        if let Content::Folder(folder) = &mut self.nodes[folder].content {
            folder.set(name, child);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_folder_is_a_sorted_map(edits in prop::collection::vec((0..90usize, prop::option::weighted(0.8, 0..9usize)), 0..200)) {
            let mut folder = Folder::default();
            let mut expected = BTreeMap::new();
            for (name, node) in edits {
                folder.set(name, node);
                match node {
                    Some(node) => expected.insert(name, node),
                    None => expected.remove(&name),
                };
                prop_assert_eq!(folder.get(name), node);
            }
            prop_assert!(folder.runs.iter().flat_map(|run| run.iter().copied()).eq(expected));
        }
    }
}
