//! Node revisions, and the representations that hold their texts, properties and listings.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::checksum::Checksum;
use git_ferry_core::object::Bytes;
use git_ferry_core::{Error, Result};

use super::super::body::{Body, Sink, Spill};
use super::super::{hash_dump, svndiff};
use super::{Item, Repository, damaged, number};
use crate::svn::journal::Checksums;
use crate::svn::path;

/// Far more than Subversion makes. It ends a cycle.
const LONGEST_CHAIN: usize = 100_000;

#[derive(Clone, Copy)]
pub(super) struct Representation {
    pub item: Item,
    stored_len: u64,
    /// 0 if it is not known.
    size: u64,
    pub checksums: Checksums,
}

#[derive(Default)]
pub(super) struct Node {
    pub text: Option<Representation>,
    pub props: Option<Representation>,
    /// The id of the node that it is the next version of.
    pub predecessor: Option<BString>,
    pub created_path: BString,
    /// The revision and the path that it was copied from.
    pub copy: Option<(u64, BString)>,
}

/// What a folder's listing says of a name.
#[derive(Clone, Copy)]
pub(super) struct Child {
    pub item: Item,
    pub is_folder: bool,
}

pub(super) struct Listing {
    bytes: Bytes,
    /// Where each name and its value are, sorted by name.
    entries: Vec<(Range<usize>, Range<usize>)>,
}

impl Representation {
    /// `revision item length size MD5`, and in newer formats `SHA-1 uniquifier`.
    fn parse(line: &[u8]) -> Option<Self> {
        let mut fields = line.split_str(" ");
        let item = Item(number(fields.next()?)?, number(fields.next()?)?);
        let stored_len = number(fields.next()?)?;
        let size = number(fields.next()?)?;
        let md5 = Checksum::from_hex(fields.next()?)?;
        let sha1 = match fields.next() {
            None | Some(b"-") => None,
            Some(hex) => Some(Checksum::from_hex(hex)?),
        };
        if fields.count() > 1 {
            return None;
        }
        // Zeros stand for a checksum that is not known.
        let is_known = |checksum: &Checksum| ![Checksum::Md5([0; 16]), Checksum::Sha1([0; 20])].contains(checksum);
        let checksums = Checksums { md5: Some(md5).filter(is_known), sha1: sha1.filter(is_known) };
        Some(Self { item, stored_len, size, checksums })
    }
}

impl Node {
    /// With physical addressing a node has no checksum. So every line must be well formed: a damaged name that was
    /// passed over could turn a file into an empty one.
    fn parse(bytes: &[u8], child: Child) -> Option<Self> {
        let mut lines = bytes.split_str("\n").take_while(|line| !line.is_empty());
        let kind: &[u8] = if child.is_folder { b"dir" } else { b"file" };
        if item_of(lines.next()?.strip_prefix(b"id: ")?)? != child.item
            || lines.next()?.strip_prefix(b"type: ")? != kind
        {
            return None;
        }
        let mut node = Self::default();
        let mut has_path = false;
        for line in lines {
            match line.split_once_str(": ")? {
                (b"text", value) => node.text = Some(Representation::parse(value)?),
                (b"props", value) => node.props = Some(Representation::parse(value)?),
                (b"copyfrom", value) => node.copy = Some(copy_source(value)?),
                (b"pred", id) if item_of(id)?.0 < child.item.0 => node.predecessor = Some(id.into()),
                (b"cpath", value) => {
                    node.created_path = path::canonical(value);
                    has_path = true;
                }
                (b"count" | b"minfo-cnt", digits) if number(digits).is_some() => {}
                (b"copyroot", value) if copy_source(value).is_some() => {}
                (b"minfo-here" | b"is-fresh-txn-root", _) => {}
                _ => return None,
            }
        }
        has_path.then_some(node)
    }
}

impl Listing {
    pub fn get(&self, name: &[u8]) -> Result<Option<Child>> {
        let position = self.entries.binary_search_by_key(&name, |(name, _)| &self.bytes[name.clone()]).ok();
        position.map(|position| self.child(position)).transpose()
    }

    pub fn children(&self) -> Result<Vec<(&[u8], Child)>> {
        let names = self.entries.iter().map(|(name, _)| &self.bytes[name.clone()]);
        names.enumerate().map(|(position, name)| Ok((name, self.child(position)?))).collect()
    }

    /// The value is `file 2-1.0.r7/345`: the kind and the id.
    fn child(&self, position: usize) -> Result<Child> {
        let value = &self.bytes[self.entries[position].1.clone()];
        let item = value.split_once_str(" ").and_then(|(_, id)| item_of(id));
        let item = item.ok_or_else(|| damaged("a folder's listing is malformed"))?;
        Ok(Child { item, is_folder: value.starts_with(b"dir ") })
    }
}

/// The id of a node, such as `2-1.0.r7/345`, ends in its place.
fn item_of(id: &[u8]) -> Option<Item> {
    let (revision, item) = id.splitn_str(3, ".").nth(2)?.strip_prefix(b"r")?.split_once_str("/")?;
    Some(Item(number(revision)?, number(item)?))
}

/// Reads `7 /trunk`.
pub(super) fn copy_source(text: &[u8]) -> Option<(u64, BString)> {
    let (revision, from) = text.split_once_str(" ")?;
    Some((number(revision)?, path::canonical(from)))
}

impl Repository<'_> {
    pub(super) fn node(&self, child: Child) -> Result<Node> {
        let Item(revision, number) = child.item;
        let node = Node::parse(&self.item(child.item)?, child);
        node.ok_or_else(|| damaged(&format!("the node {revision}/{number} is malformed")))
    }

    /// Whether there is a node with this id.
    pub(super) fn has_node(&self, id: &[u8]) -> bool {
        let bytes = item_of(id).and_then(|item| self.item(item).ok());
        bytes.is_some_and(|bytes| bytes.starts_with(&[b"id: ", id, b"\n"].concat()))
    }

    /// The sound nodes in a revision's file, by their paths.
    pub(super) fn nodes_made_in(&self, revision: u64) -> HashMap<BString, Child> {
        let mut nodes = HashMap::default();
        for item in self.possible_nodes(revision) {
            for child in [Child { item, is_folder: false }, Child { item, is_folder: true }] {
                nodes.extend(self.node(child).map(|node| (node.created_path, child)));
            }
        }
        nodes
    }

    /// The bytes of a representation, with nothing checked. The audit checks them by its own reading of the node.
    pub(in crate::svn) fn stored_bytes(&self, item: Item, stored_len: u64) -> Result<Body> {
        self.body(&Representation { item, stored_len, size: 0, checksums: Checksums::default() }, self.spill)
    }

    pub(super) fn body(&self, representation: &Representation, spill: Spill<'_>) -> Result<Body> {
        let (mut next, mut deltas) = (Some((representation.item, representation.stored_len)), Vec::new());
        let mut body = Body::Memory(Bytes::default());
        let remember = |item: Item, body: &Body| {
            if let Body::Memory(bytes) = body {
                self.texts.insert(item, Arc::clone(bytes), bytes.capacity());
            }
        };
        while let Some((item, len)) = next.take() {
            if let Some(bytes) = self.texts.get(&item) {
                body = Body::Memory(bytes);
                break;
            }
            let (bytes, malformed) =
                (self.item(item)?, || damaged(&format!("the text {}/{} is malformed", item.0, item.1)));
            let (header, rest) = bytes.split_once_str("\n").ok_or_else(malformed)?;
            let (data, _) = rest
                .split_at_checked(len as usize)
                .filter(|(_, end)| end.starts_with(b"ENDREP\n"))
                .ok_or_else(malformed)?;
            if header == b"PLAIN" {
                let mut sink = Sink::new(spill, len);
                sink.write_all(data)?;
                body = sink.finish()?;
                remember(item, &body);
                break;
            }
            let base: Option<Vec<u64>> =
                header.strip_prefix(b"DELTA").ok_or_else(malformed)?.fields().map(number).collect();
            next = match base.as_deref() {
                Some([]) => None,
                Some(&[revision, number, len]) if deltas.len() < LONGEST_CHAIN => Some((Item(revision, number), len)),
                _ => return Err(malformed()),
            };
            deltas.push((item, header.len() + 1, len as usize));
        }
        for (item, start, len) in deltas.into_iter().rev() {
            let expected = if item == representation.item { representation.size } else { body.len() };
            body = svndiff::apply(&body, &self.item(item)?[start..][..len], Sink::new(spill, expected))?;
            remember(item, &body);
        }
        if representation.size != 0 && representation.size != body.len() {
            let Item(revision, number) = representation.item;
            return Err(damaged(&format!("the text {revision}/{number} does not have the size that its node gives")));
        }
        Ok(body)
    }

    /// A list of properties or of a folder's names, checked by its checksum. Empty where there is none.
    pub(super) fn list(&self, representation: Option<Representation>) -> Result<Bytes> {
        let Some(representation) = representation else { return Ok(Bytes::default()) };
        let Body::Memory(bytes) = self.body(&representation, Spill { most_in_memory: 1 << 30, ..self.spill })? else {
            return Err(Error::refused("a list of names or properties is larger than 1 GiB"));
        };
        if let Some(checksum) = representation.checksums.md5.or(representation.checksums.sha1) {
            checksum.check(|out| Ok(out.write_all(&bytes)?))?;
        }
        Ok(bytes)
    }

    pub(super) fn listing(&self, folder: Child) -> Result<Listing> {
        let bytes = self.list(self.node(folder)?.text)?;
        let mut pairs = hash_dump::parse(&bytes)?.0;
        pairs.sort_by_key(|(name, _)| *name);
        let range = |part: &[u8]| {
            let start = part.as_ptr().addr() - bytes.as_ptr().addr();
            start..start + part.len()
        };
        let entries = pairs.into_iter().filter_map(|(name, value)| Some((range(name), range(value?)))).collect();
        Ok(Listing { bytes, entries })
    }
}
