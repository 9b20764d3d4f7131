//! Inventories, which list a revision's files and folders by their ids, and the differences between two.
//!
//! In 2a an inventory is a tree of pages named by their hashes, so a comparison opens only those that differ. Before
//! that it is one text of XML, with a line for each entry.

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::InjectedBug;
use git_ferry_core::object::Bytes;
use git_ferry_core::{HashKind, ObjectId, Result, excerpt, printable};

use super::store::{Shelf, Store};
use super::{damaged, number};

/// Older inventories have no entry for the root, and their entries then no parent.
const NO_PARENT: &[u8] = b"";
const DEEPEST_PAGE: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Content {
    Folder,
    File {
        sha1: ObjectId,
        is_executable: bool,
        revision: BString,
    },
    Symlink(BString),
    /// Another branch, nested here.
    Reference,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Entry {
    pub parent: BString,
    /// The root's is empty.
    pub name: BString,
    pub content: Content,
}

/// By id. `None` is a removal.
pub(super) type Differences = HashMap<BString, Option<Entry>>;

/// The text of a revision's inventory. The default has no entries.
#[derive(Clone, Default)]
pub(super) struct Inventory(Bytes);

impl Inventory {
    pub fn read(store: &Store, revision: &[u8]) -> Result<Self> {
        let text = store.text(Shelf::Inventories, revision)?;
        if text.is_empty() { Err(damaged("its inventory is empty")) } else { Ok(Self(text)) }
    }

    pub fn differences(&self, new: &Self, store: &Store) -> Result<Differences> {
        let leaves = if store.is_2a() { differing_leaves(store, [self, new])? } else { Default::default() };
        let records = |side: usize| -> Result<HashSet<&[u8]>> {
            if !store.is_2a() {
                let is_entry = |line: &&[u8]| match line.starts_with(b"<inventory") {
                    true => line.contains_str(" file_id="),
                    false => !line.starts_with(b"</inventory"),
                };
                return Ok([self, new][side].0.lines().filter(is_entry).collect());
            }
            let values = leaves[side].iter().map(|page| values(page)).collect::<Option<Vec<_>>>();
            Ok(values.ok_or_else(|| damaged("a page of its inventory is malformed"))?.into_iter().flatten().collect())
        };
        let parse = |record: &[u8]| {
            let entry = if store.is_2a() { Entry::from_lines(record) } else { Entry::from_xml(record) };
            entry.ok_or_else(|| damaged(format!("this entry of its inventory is malformed: {}", excerpt(record))))
        };
        let (old, new) = (records(0)?, records(1)?);
        let gone = old.difference(&new).map(|record| parse(record).map(|(id, _)| (id, None)));
        gone.chain(new.difference(&old).map(|record| parse(record).map(|(id, entry)| (id, Some(entry))))).collect()
    }
}

fn differing_leaves(store: &Store, inventories: [&Inventory; 2]) -> Result<[Vec<Bytes>; 2]> {
    let root = |inventory: &Inventory| {
        inventory.0.lines().find_map(|line| line.strip_prefix(b"id_to_entry: ")).map(BString::from)
    };
    if inventories.iter().any(|it| !it.0.is_empty() && root(it).is_none()) {
        return Err(damaged("its inventory is malformed"));
    }
    let (mut level, mut leaves) = (inventories.map(|it| HashSet::from_iter(root(it))), <[Vec<Bytes>; 2]>::default());
    for _ in 0..DEEPEST_PAGE {
        let mut next = <[HashSet<BString>; 2]>::default();
        for (side, key) in (0..2).flat_map(|side| level[side].difference(&level[1 - side]).map(move |key| (side, key)))
        {
            let page = store.text(Shelf::Pages, key)?;
            if key.strip_prefix(b"sha1:").and_then(ObjectId::from_hex) != Some(HashKind::Sha1.checksum(&page)) {
                return Err(damaged(format!("hash mismatch: the page {} has other content", printable(key))));
            }
            if page.starts_with(b"chknode:\n") {
                next[side]
                    .extend(page.split_str("\n").skip(5).filter_map(|line| Some(line.rsplit_once_str("\0")?.1.into())));
            } else {
                leaves[side].push(page);
            }
        }
        if next.iter().all(HashSet::is_empty) {
            return Ok(leaves);
        }
        level = next;
    }
    Err(damaged("the pages of its inventory nest too deep"))
}

/// After five lines of header, each key says how many lines its value has.
fn values(page: &[u8]) -> Option<Vec<&[u8]>> {
    let mut header = page.strip_prefix(b"chkleaf:\n")?.splitn_str(5, "\n");
    let (count, prefix, mut rest) = (number(header.nth(2)?)?, header.next()?, header.next()?);
    let mut values = Vec::new();
    while let Some((key, after)) = rest.split_once_str("\n") {
        // The start that all keys share stands in the header, and may reach into that number.
        let lines = number([prefix, key].concat().rsplit_once_str("\0")?.1)?;
        let end = memchr::memchr_iter(b'\n', after).nth(lines.checked_sub(1)?)?;
        values.push(&after[..end]);
        rest = &after[end + 1..];
    }
    (values.len() == count).then_some(values)
}

impl Entry {
    fn from_lines(value: &[u8]) -> Option<(BString, Self)> {
        let mut lines = value.splitn_str(5, "\n");
        let ((kind, id), parent, name) = (lines.next()?.split_once_str(": ")?, lines.next()?, lines.next()?);
        let (revision, rest) = (lines.next()?, lines.next().unwrap_or_default());
        let content = match kind {
            b"dir" => Content::Folder,
            b"file" => {
                let sha1 = HashKind::Sha1.parse_hex(rest.get(..40)?)?;
                let is_executable = rest.ends_with(b"\nY") || InjectedBug::WrongMode.is_active();
                Content::File { sha1, is_executable, revision: revision.into() }
            }
            b"symlink" => Content::Symlink(rest.into()),
            b"tree" => Content::Reference,
            _ => return None,
        };
        Some((id.into(), Self { parent: parent.into(), name: name.into(), content }))
    }

    fn from_xml(line: &[u8]) -> Option<(BString, Self)> {
        let opening = line.starts_with(b"<inventory").then(|| [line, b"</inventory>"].concat());
        let document = super::xml(opening.as_deref().unwrap_or(line))?;
        let element = document.root_element();
        let field = |name: &str| element.attribute(name).map(BString::from);
        let content = match element.tag_name().name() {
            // Without a rich root, this is all that names a root with an id of its own.
            "inventory" => {
                let root = Self { parent: NO_PARENT.into(), name: BString::default(), content: Content::Folder };
                return Some((field("file_id")?, root));
            }
            "directory" => Content::Folder,
            "file" => {
                let sha1 = HashKind::Sha1.parse_hex(&field("text_sha1")?)?;
                let is_executable =
                    element.attribute("executable") == Some("yes") || InjectedBug::WrongMode.is_active();
                Content::File { sha1, is_executable, revision: field("revision")? }
            }
            "symlink" => Content::Symlink(field("symlink_target")?),
            "tree-reference" => Content::Reference,
            _ => return None,
        };
        Some((
            field("file_id")?,
            Self { parent: field("parent_id").unwrap_or(NO_PARENT.into()), name: field("name")?, content },
        ))
    }
}

/// All entries of one inventory.
#[derive(Default)]
pub(super) struct Entries {
    pub by_id: HashMap<BString, Entry>,
    pub children: HashMap<BString, HashSet<BString>>,
}

impl Entries {
    pub fn apply(&mut self, differences: Differences) {
        for (id, entry) in differences {
            if let Some(old) = self.by_id.remove(&id) {
                self.children.entry(old.parent).or_default().remove(&id);
            }
            if let Some(entry) = entry {
                self.children.entry(entry.parent.clone()).or_default().insert(id.clone());
                self.by_id.insert(id, entry);
            }
        }
    }

    pub fn path(&self, entry: &Entry) -> Result<BString> {
        let line = std::iter::successors(Some(entry), |entry| self.by_id.get(&entry.parent));
        let line: Vec<&Entry> = line.take(git_ferry_core::object::MAX_TREE_DEPTH).collect();
        if line.last().is_some_and(|top| top.parent != NO_PARENT) {
            return Err(damaged(format!("no line of folders leads to '{}'", printable(&entry.name))));
        }
        Ok(bstr::join("/", line.iter().rev().map(|entry| &entry.name).skip_while(|name| name.is_empty())).into())
    }
}
