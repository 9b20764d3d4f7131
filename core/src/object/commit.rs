//! Commits.

use super::headers::{Header, Headers, write_header};
use super::ident::Ident;
use crate::error::{Error, Result};
use crate::id::{HashKind, ObjectId};

#[derive(Clone, Debug)]
pub struct Commit<'a> {
    pub tree: ObjectId,
    pub parents: Vec<ObjectId>,
    pub message: &'a [u8],
    rest: Headers<'a>,
}

impl<'a> Commit<'a> {
    /// Asks for no more than Git needs to walk a history: a tree, then any parents.
    pub fn parse(data: &'a [u8], hash: HashKind) -> Result<Self> {
        let (mut rest, message) = Headers::split(data);
        let tree = rest.next().filter(|header| header.name == b"tree").and_then(|header| hash.parse_hex(header.value));
        let tree = tree.ok_or_else(|| Error::invalid("bad tree line"))?;
        let mut parents = Vec::new();
        while let Some(header) = rest.clone().next().filter(|header| header.name == b"parent") {
            parents.push(hash.parse_hex(header.value).ok_or_else(|| Error::invalid("bad parent line"))?);
            rest.next();
        }
        Ok(Self { tree, parents, message, rest })
    }

    /// The headers after the tree and the parents.
    pub fn headers(&self) -> Headers<'a> {
        self.rest.clone()
    }

    /// The headers that are neither identity nor encoding: signatures, `mergetag`, `change-id` and so on.
    pub fn extra_headers(&self) -> impl Iterator<Item = Header<'a>> + use<'a> {
        self.headers().filter(|header| !matches!(header.name, b"author" | b"committer" | b"encoding"))
    }

    pub fn author(&self) -> Option<&'a [u8]> {
        self.rest.line("author")
    }

    pub fn committer(&self) -> Option<&'a [u8]> {
        self.rest.line("committer")
    }

    pub fn encoding(&self) -> Option<&'a [u8]> {
        self.rest.line("encoding")
    }

    pub fn commit_time(&self) -> u64 {
        self.committer().map_or(0, |line| Ident::parse(line).seconds())
    }
}

/// A commit to be written.
#[derive(Clone, Copy, Debug)]
pub struct NewCommit<'a> {
    pub tree: ObjectId,
    pub parents: &'a [ObjectId],
    pub author: &'a [u8],
    pub committer: &'a [u8],
    pub encoding: Option<&'a [u8]>,
    /// Complete header lines.
    pub extra_headers: &'a [u8],
    pub message: &'a [u8],
}

impl NewCommit<'_> {
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(384 + self.extra_headers.len() + self.message.len());
        write_header(&mut out, "tree", self.tree.to_string().as_bytes());
        for parent in self.parents {
            write_header(&mut out, "parent", parent.to_string().as_bytes());
        }
        write_header(&mut out, "author", self.author);
        write_header(&mut out, "committer", self.committer);
        if let Some(encoding) = self.encoding {
            write_header(&mut out, "encoding", encoding);
        }
        out.extend_from_slice(self.extra_headers);
        out.push(b'\n');
        out.extend_from_slice(self.message);
        out
    }
}
