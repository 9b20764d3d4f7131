//! One inventory at a time, as a tree for the auditor to walk.
//!
//! Moving to another revision applies only the entries that differ, and gives each of them and the folders above it
//! a new version. The auditor passes over a folder whose version it has compared before.

use std::collections::BTreeSet;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::checksum::Checksum;
use git_ferry_core::convert::{EachChild, Proof, SourceFile, SourceTree};
use git_ferry_core::object::{Kind, Mode};
use git_ferry_core::{Error, HashKind, ObjectId, Result};

use super::containers::decimal;
use super::repository::{Index, Repository};
use super::revision::parse_xml;

/// The parent of the root, and in old inventories without a root the parent of everything at the top.
const TOP: usize = 0;

struct Entry {
    file_id: BString,
    parent_id: BString,
    name: BString,
    content: Content,
}

enum Content {
    Folder,
    File { mode: Mode, sha1: Checksum, revision: BString },
    Symlink(BString),
    NestedBranch,
}

/// What belongs to one file id.
#[derive(Default)]
struct Slot {
    entry: Option<Entry>,
    parent: usize,
    children: BTreeSet<usize>,
    version: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Node {
    Entry {
        slot: usize,
        version: u64,
    },
    /// The `.gitignore` that the plan adds or adds to.
    Gitignore(Mode),
}

/// The texts of the entries that only one of two inventories has.
#[derive(Default)]
struct Difference {
    old: HashSet<BString>,
    new: HashSet<BString>,
}

pub(super) struct Inventory<'a> {
    pub adds_gitignore: bool,
    repository: &'a Repository,
    hash: HashKind,
    /// The XML, or for 2a the key of the top page.
    held: Vec<u8>,
    slots: Vec<Slot>,
    slot_of: HashMap<BString, usize>,
    version: u64,
    is_checking_texts: bool,
    /// For each content that was checked, whether the repository has a sound copy.
    is_sound: HashMap<Checksum, bool>,
}

impl<'a> Inventory<'a> {
    pub fn new(repository: &'a Repository, hash: HashKind) -> Self {
        Self {
            adds_gitignore: false,
            repository,
            hash,
            held: Vec::new(),
            slots: vec![Slot::default()],
            slot_of: HashMap::from_iter([(BString::default(), TOP)]),
            version: 0,
            is_checking_texts: false,
            is_sound: HashMap::default(),
        }
    }

    /// From now on the text of each file is read. Those that are damaged are no part of any tree.
    pub fn check_texts(&mut self) {
        self.is_checking_texts = true;
    }

    /// Gives the number of damaged texts.
    pub fn stop_checking_texts(&mut self) -> usize {
        self.is_checking_texts = false;
        self.is_sound.retain(|_, is_sound| !*is_sound);
        self.is_sound.len()
    }

    /// Gives the root. `None`, and no change, if the inventory of `revision` is damaged.
    pub fn move_to(&mut self, revision: &[u8]) -> Option<Node> {
        let mut wanted = self.repository.text(Index::Inventories, revision)?;
        let difference = if self.repository.is_2a {
            wanted = wanted.lines().find_map(|line| line.strip_prefix(b"id_to_entry: "))?.to_vec();
            self.difference_of_pages(&wanted)?
        } else {
            difference_of_lines(&self.held, &wanted)
        };
        let parse = if self.repository.is_2a { Entry::from_page } else { Entry::from_xml };
        let only_in = |one: &HashSet<BString>, other: &HashSet<BString>| -> Option<Vec<Entry>> {
            one.difference(other).map(|text| parse(text)).collect()
        };
        let removed = only_in(&difference.old, &difference.new)?;
        let added = only_in(&difference.new, &difference.old)?;

        self.held = wanted;
        self.apply(removed, added);
        Some(self.node(TOP))
    }

    fn apply(&mut self, removed: Vec<Entry>, added: Vec<Entry>) {
        let mut touched: Vec<usize> = Vec::new();
        for entry in removed {
            let slot = self.slot(&entry.file_id);
            let parent = self.slots[slot].parent;
            self.slots[slot].entry = None;
            self.slots[parent].children.remove(&slot);
            touched.push(parent);
        }
        for entry in added {
            if self.is_checking_texts {
                self.check_text(&entry);
            }
            let slot = self.slot(&entry.file_id);
            let parent = self.slot(&entry.parent_id);
            self.slots[slot].entry = Some(entry);
            self.slots[slot].parent = parent;
            self.slots[parent].children.insert(slot);
            touched.push(slot);
        }

        self.version += 1;
        for mut slot in touched {
            while self.slots[slot].version != self.version {
                self.slots[slot].version = self.version;
                slot = self.slots[slot].parent;
            }
        }
    }

    fn slot(&mut self, file_id: &BString) -> usize {
        *self.slot_of.entry(file_id.clone()).or_insert_with(|| {
            self.slots.push(Slot::default());
            self.slots.len() - 1
        })
    }

    fn node(&self, slot: usize) -> Node {
        Node::Entry { slot, version: self.slots[slot].version }
    }

    fn check_text(&mut self, entry: &Entry) {
        let Content::File { sha1, revision, .. } = &entry.content else { return };
        let is_sound = self.is_sound.entry(*sha1).or_default();
        if !*is_sound {
            let text = self.repository.text(Index::Texts, &[&entry.file_id[..], b"\0", revision].concat());
            *is_sound = text.is_some_and(|text| sha1.check(|out| Ok(out.write_all(&text)?)).is_ok());
        }
    }

    /// Descends both tries of pages side by side, and stops where they share a page.
    fn difference_of_pages(&self, new_top: &[u8]) -> Option<Difference> {
        let mut difference = Difference::default();
        let mut waiting: Vec<[BString; 2]> = vec![[self.held.as_slice().into(), new_top.into()]];
        let mut met: HashSet<[BString; 2]> = HashSet::default();
        while let Some([old_key, new_key]) = waiting.pop() {
            if old_key == new_key || !met.insert([old_key.clone(), new_key.clone()]) {
                continue;
            }
            let mut old = self.page(&old_key)?;
            let new = self.page(&new_key)?;
            difference.old.extend(old.entries);
            difference.new.extend(new.entries);
            for (prefix, new_child) in new.children {
                waiting.push([old.children.remove(&prefix).unwrap_or_default(), new_child]);
            }
            waiting.extend(old.children.into_values().map(|old_child| [old_child, BString::default()]));
        }
        Some(difference)
    }

    /// The empty key stands for no page.
    fn page(&self, key: &[u8]) -> Option<Page> {
        if key.is_empty() {
            return Some(Page::default());
        }
        let text = self.repository.text(Index::Pages, key)?;
        if ObjectId::from_hex(key.strip_prefix(b"sha1:")?)? != HashKind::Sha1.checksum(&text) {
            return None;
        }
        Page::parse(&text)
    }
}

#[derive(Default)]
struct Page {
    entries: Vec<BString>,
    /// The keys of further pages, by the start of the hashes that they are for.
    children: HashMap<BString, BString>,
}

impl Page {
    fn parse(text: &[u8]) -> Option<Self> {
        let lines: Vec<&[u8]> = text.strip_suffix(b"\n")?.split_str("\n").collect();
        let ([kind, _most_bytes, _key_width, _count, common_start], mut rest) = lines.split_first_chunk()?;
        let mut page = Self::default();
        while let Some(line) = rest.split_off_first() {
            let line = [*common_start, *line].concat();
            let (start, last_field) = line.rsplit_once_str("\0")?;
            match *kind {
                b"chknode:" => drop(page.children.insert(start.into(), last_field.into())),
                b"chkleaf:" => page.entries.push(bstr::join("\n", rest.split_off(..decimal(last_field)?)?).into()),
                _ => return None,
            }
        }
        Some(page)
    }
}

/// Each entry has a line of its own.
fn difference_of_lines(old: &[u8], new: &[u8]) -> Difference {
    let old: HashSet<&[u8]> = old.lines().collect();
    let new: HashSet<&[u8]> = new.lines().collect();
    let is_entry = |line: &&&[u8]| line.contains_str(" file_id=\"");
    Difference {
        old: old.difference(&new).filter(is_entry).map(|&line| line.into()).collect(),
        new: new.difference(&old).filter(is_entry).map(|&line| line.into()).collect(),
    }
}

impl Entry {
    fn from_page(text: &[u8]) -> Option<Self> {
        let lines: Vec<&[u8]> = text.split_str("\n").collect();
        let ([first, parent_id, name, revision], details) = lines.split_first_chunk()?;
        let (kind, file_id) = first.split_once_str(": ")?;
        let content = match (kind, details) {
            (b"dir", _) => Content::Folder,
            (b"tree", _) => Content::NestedBranch,
            (b"symlink", target) => Content::Symlink(bstr::join("\n", target).into()),
            (b"file", [sha1, _size, executable]) => Content::File {
                mode: if *executable == b"Y" { Mode::EXECUTABLE } else { Mode::FILE },
                sha1: Checksum::from_hex(sha1)?,
                revision: (*revision).into(),
            },
            _ => return None,
        };
        Some(Self { file_id: file_id.into(), parent_id: (*parent_id).into(), name: (*name).into(), content })
    }

    fn from_xml(line: &[u8]) -> Option<Self> {
        // Where the root has no line of its own, the opening tag has its id.
        let closing: &[u8] = if line.starts_with(b"<inventory") { b"</inventory>" } else { b"" };
        let text = [line, closing].concat();
        let document = parse_xml(&text)?;
        let element = document.root_element();
        let attribute = |name: &str| BString::from(element.attribute(name).unwrap_or_default());
        let content = match element.tag_name().name() {
            "inventory" | "directory" => Content::Folder,
            "tree-reference" => Content::NestedBranch,
            "symlink" => Content::Symlink(attribute("symlink_target")),
            "file" => Content::File {
                mode: if attribute("executable") == "yes" { Mode::EXECUTABLE } else { Mode::FILE },
                sha1: Checksum::from_hex(&attribute("text_sha1"))?,
                revision: attribute("revision"),
            },
            _ => return None,
        };
        Some(Self {
            file_id: attribute("file_id"),
            parent_id: attribute("parent_id"),
            name: attribute("name"),
            content,
        })
    }
}

impl SourceTree for Inventory<'_> {
    type Node = Node;

    fn list(&mut self, folder: Node, each: EachChild<'_, Node>) -> Result<()> {
        let Node::Entry { slot: folder, .. } = folder else { return Ok(()) };
        let mut children: Vec<(usize, &Entry)> = Vec::new();
        let mut waiting = vec![folder];
        while let Some(parent) = waiting.pop() {
            for &slot in &self.slots[parent].children {
                let Some(entry) = &self.slots[slot].entry else { continue };
                match &entry.content {
                    Content::Folder if parent == TOP && slot != TOP && entry.name.is_empty() => waiting.push(slot),
                    Content::File { sha1, .. } if self.is_sound.get(sha1) == Some(&false) => {}
                    Content::NestedBranch => {}
                    _ => children.push((slot, entry)),
                }
            }
        }

        if self.adds_gitignore && folder == TOP {
            let content_of = |name: &str| children.iter().find(|(_, it)| it.name == name).map(|(_, it)| &it.content);
            let mode = match (content_of(".bzrignore"), content_of(".gitignore")) {
                (Some(Content::File { .. }), None) => Some(Mode::FILE),
                (Some(Content::File { .. }), Some(Content::File { mode, .. })) => Some(*mode),
                _ => None,
            };
            if let Some(mode) = mode {
                children.retain(|(_, entry)| entry.name != ".gitignore");
                each(b".gitignore", Node::Gitignore(mode), false);
            }
        }
        for (slot, entry) in children {
            each(&entry.name, self.node(slot), matches!(entry.content, Content::Folder));
        }
        Ok(())
    }

    fn file(&mut self, file: Node) -> Result<SourceFile> {
        let slot = match file {
            Node::Gitignore(mode) => return Ok(SourceFile { mode, proof: Proof::None }),
            Node::Entry { slot, .. } => slot,
        };
        match self.slots[slot].entry.as_ref().map(|entry| &entry.content) {
            Some(Content::File { mode, sha1, .. }) => {
                Ok(SourceFile { mode: *mode, proof: Proof::Checksum(b"", *sha1) })
            }
            Some(Content::Symlink(target)) => {
                Ok(SourceFile { mode: Mode::SYMLINK, proof: Proof::Id(self.hash.id_of(Kind::Blob, target)) })
            }
            _ => Err(Error::invalid("a folder was taken for a file")),
        }
    }
}
