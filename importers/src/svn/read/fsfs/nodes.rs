//! Node revisions, and the representations that hold their texts, properties and listings.

use std::io::Write;
use std::sync::Arc;

use bstr::ByteSlice;
use git_ferry_core::checksum::Checksum;
use git_ferry_core::object::Bytes;
use git_ferry_core::{Error, Result};

use super::super::body::{Body, Sink, Spill};
use super::super::{hash_dump, svndiff};
use super::{Item, Repository, damaged, number};
use crate::svn::journal::Checksums;

/// Far more than Subversion makes. It ends a cycle.
const LONGEST_CHAIN: usize = 100_000;

#[derive(Clone, Copy)]
pub(super) struct Representation {
    item: Item,
    stored_len: u64,
    size: u64,
    pub checksums: Checksums,
}

pub(super) struct Node {
    pub text: Option<Representation>,
    pub props: Option<Representation>,
}

/// A name in a folder, its node, and whether that is a folder.
pub(super) type Child<'a> = (&'a [u8], Item, bool);

impl Representation {
    fn parse(line: &[u8]) -> Option<Self> {
        let mut fields = line.split_str(" ");
        let mut next = || number(fields.next()?);
        let (item, stored_len, size) = (Item(next()?, next()?), next()?, next()?);
        let md5 = Checksum::from_hex(fields.next()?)?;
        // Zeros stand for a checksum that is not known.
        let is_known = |checksum: &Checksum| ![Checksum::Md5([0; 16]), Checksum::Sha1([0; 20])].contains(checksum);
        Some(Self {
            item,
            stored_len,
            size,
            checksums: Checksums {
                md5: Some(md5).filter(is_known),
                sha1: fields.next().and_then(Checksum::from_hex).filter(is_known),
            },
        })
    }
}

impl Repository<'_> {
    pub(super) fn node(&self, item: Item) -> Result<Node> {
        let (bytes, mut node) = (self.item(item)?, Node { text: None, props: None });
        let malformed = || damaged(&format!("the node {}/{} is malformed", item.0, item.1));
        if !bytes.starts_with(b"id: ") {
            return Err(malformed());
        }
        for line in bytes.lines().take_while(|line| !line.is_empty()) {
            match line.split_once_str(": ").ok_or_else(malformed)? {
                (b"text", value) => node.text = Some(Representation::parse(value).ok_or_else(malformed)?),
                (b"props", value) => node.props = Some(Representation::parse(value).ok_or_else(malformed)?),
                _ => {}
            }
        }
        Ok(node)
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
        Ok(body)
    }

    /// A list of properties or of a folder's names. Empty where there is none.
    pub(super) fn list(&self, representation: Option<Representation>, checks: bool) -> Result<Bytes> {
        let Some(representation) = representation else { return Ok(Bytes::default()) };
        let Body::Memory(bytes) = self.body(&representation, Spill { most_in_memory: 1 << 30, ..self.spill })? else {
            return Err(Error::refused("a list of names or properties is larger than 1 GiB"));
        };
        let checksum = representation.checksums.best().filter(|_| checks);
        checksum.map_or(Ok(()), |checksum| checksum.check(|out| Ok(out.write_all(&bytes)?))).map(|()| bytes)
    }

    pub(in crate::svn) fn root(&self, revision: u64) -> Result<Item> {
        Ok(self.entry_points(revision)?.0)
    }

    /// Calls `each` with a folder's names, from a listing whose checksum has been checked.
    pub(in crate::svn) fn for_each_child(&self, folder: Item, each: &mut dyn FnMut(&[u8], Item, bool)) -> Result<()> {
        let listing = self.list(self.node(folder)?.text, true)?;
        hash_dump::parse(&listing)?
            .0
            .into_iter()
            .try_for_each(|pair| child(pair).map(|(name, item, is_folder)| each(name, item, is_folder)))
    }

    /// The names of a file's properties, and its checksums unless it is empty.
    pub(in crate::svn) fn describe_file(&self, file: Item) -> Result<(Vec<Vec<u8>>, Option<Checksums>)> {
        let node = self.node(file)?;
        let names =
            hash_dump::parse(&self.list(node.props, true)?)?.0.into_iter().map(|(name, _)| name.to_vec()).collect();
        Ok((names, node.text.map(|text| text.checksums)))
    }

    /// Whether a file's text starts with `prefix`.
    pub(in crate::svn) fn starts_with(&self, file: Item, prefix: &[u8]) -> Result<bool> {
        let body = self.node(file)?.text.map(|text| self.body(&text, self.spill)).transpose()?;
        Ok(body.is_some_and(|body| body.view(0, prefix.len() as u64).is_ok_and(|start| *start == *prefix)))
    }
}

/// The value is `file 2-1.0.r7/345`: the kind, and an id that ends in the node's place.
pub(super) fn child((name, value): hash_dump::Pair<'_>) -> Result<Child<'_>> {
    let parse = |value: &[u8]| {
        let (revision, item) = value.rsplit_once_str("r")?.1.split_once_str("/")?;
        Some((name, Item(number(revision)?, number(item)?), value.starts_with(b"dir ")))
    };
    value.and_then(parse).ok_or_else(|| damaged("a folder's listing is malformed"))
}
