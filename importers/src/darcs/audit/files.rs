//! The audit's own tree of files, and how each primitive change acts on it.

use std::collections::BTreeMap;

use bstr::BString;
use git_ferry_core::convert::{EachChild, Proof, SourceFile, SourceTree};
use git_ferry_core::object::{Entry, Kind, Mode, Objects};
use git_ferry_core::store::Store;
use git_ferry_core::{Error, ObjectId, Result};

use super::patch::Step;

const ROOT: usize = 0;
/// As on import.
const LARGEST_REPLACED: usize = 256 << 20;

enum Content {
    /// Where each child is among the nodes.
    Folder(BTreeMap<BString, usize>),
    /// To Darcs a line feed stands between lines, so even an empty file has one line.
    File(Vec<BString>),
    /// Taken over from a commit that could not be checked, and not changed since.
    Stored(Entry),
}

struct Node {
    content: Content,
    /// The number of the last change to it, or to anything in it.
    version: u64,
}

/// Equal ones have equal content, so the auditor looks only at what a patch has changed.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Handle {
    Own { node: usize, version: u64 },
    Stored(Entry),
}

pub(super) struct Files<'a> {
    store: &'a Store,
    nodes: Vec<Node>,
    version: u64,
}

impl<'a> Files<'a> {
    pub fn new(store: &'a Store) -> Self {
        Self { store, nodes: vec![Node { content: Content::Folder(BTreeMap::new()), version: 0 }], version: 0 }
    }

    pub fn start_from(&mut self, tree: ObjectId) {
        self.nodes = vec![Node { content: Content::Stored(Entry::tree(tree)), version: self.version }];
    }

    pub fn root(&self) -> Handle {
        self.handle(ROOT)
    }

    fn handle(&self, node: usize) -> Handle {
        match self.nodes[node].content {
            Content::Stored(entry) => Handle::Stored(entry),
            _ => Handle::Own { node, version: self.nodes[node].version },
        }
    }

    /// `None` if a step does not fit.
    pub fn apply(&mut self, steps: &[Step]) -> Option<()> {
        self.version += 1;
        steps.iter().try_for_each(|step| self.apply_step(step))
    }

    fn apply_step(&mut self, step: &Step) -> Option<()> {
        match step {
            Step::AddFile(path) => {
                let node = self.new_node(Content::File(vec![BString::default()]));
                self.link(path, node)?;
            }
            Step::AddFolder(path) => {
                let node = self.new_node(Content::Folder(BTreeMap::new()));
                self.link(path, node)?;
            }
            Step::Remove(path) => {
                let node = self.unlink(path)?;
                self.nodes[node].content = Content::File(Vec::new());
            }
            Step::Move { from, to } => {
                let node = self.unlink(from)?;
                self.link(to, node)?;
            }
            Step::Hunk { path, line, old, new } => {
                let lines = self.lines(path)?;
                let start = line.saturating_sub(1);
                let replaced = start..start.checked_add(old.len())?;
                if lines.get(replaced.clone())? != old {
                    return None;
                }
                lines.splice(replaced, new.iter().cloned());
                if lines.is_empty() {
                    lines.push(BString::default());
                }
            }
            Step::Binary { path, old, new } => {
                let lines = self.lines(path)?;
                if bstr::join("\n", &*lines) != *old {
                    return None;
                }
                *lines = split_lines(new);
            }
            Step::Replace { path, class, old, new } => replace_tokens(self.lines(path)?, class, old, new)?,
        }
        Some(())
    }

    fn new_node(&mut self, content: Content) -> usize {
        self.nodes.push(Node { content, version: self.version });
        self.nodes.len() - 1
    }

    /// Makes `node` ready to be changed.
    fn open(&mut self, node: usize) -> Option<&mut Content> {
        if let Content::Stored(entry) = self.nodes[node].content {
            self.nodes[node].content = if entry.mode.is_tree() {
                let listing = self.store.listing(entry.id).ok()?;
                let children = listing.iter().map(|it| (it.name.into(), self.new_node(Content::Stored(it.entry()))));
                Content::Folder(children.collect())
            } else {
                Content::File(split_lines(&self.store.read(entry.id, Kind::Blob).ok()?))
            };
        }
        self.nodes[node].version = self.version;
        Some(&mut self.nodes[node].content)
    }

    /// Folders on the way are made where they are absent, since a stored tree has no empty ones.
    fn folder(&mut self, path: &[BString]) -> Option<&mut BTreeMap<BString, usize>> {
        let mut node = ROOT;
        for name in path {
            let Content::Folder(children) = self.open(node)? else { return None };
            node = match children.get(name) {
                Some(&child) => child,
                None => {
                    let child = self.new_node(Content::Folder(BTreeMap::new()));
                    let Content::Folder(children) = self.open(node)? else { return None };
                    children.insert(name.clone(), child);
                    child
                }
            };
        }
        match self.open(node)? {
            Content::Folder(children) => Some(children),
            _ => None,
        }
    }

    fn link(&mut self, path: &[BString], node: usize) -> Option<()> {
        let (name, folder) = path.split_last()?;
        self.folder(folder)?.insert(name.clone(), node).is_none().then_some(())
    }

    fn unlink(&mut self, path: &[BString]) -> Option<usize> {
        let (name, folder) = path.split_last()?;
        self.folder(folder)?.remove(name)
    }

    fn lines(&mut self, path: &[BString]) -> Option<&mut Vec<BString>> {
        let (name, folder) = path.split_last()?;
        let node = *self.folder(folder)?.get(name)?;
        match self.open(node)? {
            Content::File(lines) => Some(lines),
            _ => None,
        }
    }
}

fn split_lines(text: &[u8]) -> Vec<BString> {
    text.split(|&byte| byte == b'\n').map(BString::from).collect()
}

fn replace_tokens(lines: &mut [BString], class: &[u8], old: &[u8], new: &[u8]) -> Option<()> {
    let is_in_token = token_bytes(class)?;
    let mut size = 0;
    for line in lines {
        let mut replaced = Vec::new();
        for piece in line.split_inclusive(|&byte| !is_in_token[usize::from(byte)]) {
            let token_len = piece.iter().take_while(|&&byte| is_in_token[usize::from(byte)]).count();
            let (token, separator) = piece.split_at(token_len);
            replaced.extend_from_slice(if token == old { new } else { token });
            replaced.extend_from_slice(separator);
            if size + replaced.len() > LARGEST_REPLACED {
                return None;
            }
        }
        size += replaced.len();
        *line = replaced.into();
    }
    Some(())
}

/// For each byte, whether a class such as `[A-Za-z_]` or `[^\t\n]` has it.
fn token_bytes(class: &[u8]) -> Option<[bool; 256]> {
    let mut rest = class.strip_prefix(b"[")?.strip_suffix(b"]")?;
    let is_negated = rest.starts_with(b"^");
    rest = &rest[usize::from(is_negated)..];
    let mut is_listed = [false; 256];
    while let Some(&first) = rest.split_off_first() {
        let range = match (first, rest) {
            (b'\\', &[escaped, ..]) => {
                rest = &rest[1..];
                let byte = match escaped {
                    b'n' => b'\n',
                    b't' => b'\t',
                    other => other,
                };
                byte..=byte
            }
            (_, &[b'-', last, ..]) => {
                rest = &rest[2..];
                first..=last
            }
            _ => first..=first,
        };
        range.for_each(|byte| is_listed[usize::from(byte)] = true);
    }
    Some(is_listed.map(|is_listed| is_listed != is_negated))
}

impl SourceTree for Files<'_> {
    type Node = Handle;

    fn list(&mut self, folder: Handle, each: EachChild<'_, Handle>) -> Result<()> {
        match folder {
            Handle::Stored(entry) => {
                for child in self.store.listing(entry.id)?.iter() {
                    each(child.name, Handle::Stored(child.entry()), child.mode.is_tree());
                }
            }
            Handle::Own { node, .. } => {
                let Content::Folder(children) = &self.nodes[node].content else { return Ok(()) };
                for (name, &child) in children {
                    let is_folder = match self.nodes[child].content {
                        Content::Folder(_) => true,
                        Content::File(_) => false,
                        Content::Stored(entry) => entry.mode.is_tree(),
                    };
                    each(name, self.handle(child), is_folder);
                }
            }
        }
        Ok(())
    }

    fn file(&mut self, file: Handle) -> Result<SourceFile> {
        let proof = match file {
            Handle::Stored(entry) => Proof::Id(entry.id),
            Handle::Own { node, .. } => {
                let Content::File(lines) = &self.nodes[node].content else {
                    return Err(Error::invalid("it is no file"));
                };
                Proof::Checked(self.store.hash().id_of(Kind::Blob, &bstr::join("\n", lines)))
            }
        };
        Ok(SourceFile { mode: Mode::FILE, proof })
    }
}
