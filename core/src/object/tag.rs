//! Annotated tags.

use super::Kind;
use super::headers::{Headers, signature_format, write_header};
use crate::error::{Error, Result};
use crate::id::{HashKind, ObjectId};

#[derive(Clone, Debug)]
pub struct Tag<'a> {
    pub target: ObjectId,
    pub target_kind: Kind,
    pub name: &'a [u8],
    /// With the signature, if there is one.
    pub message: &'a [u8],
    rest: Headers<'a>,
}

impl<'a> Tag<'a> {
    pub fn parse(data: &'a [u8], hash: HashKind) -> Result<Self> {
        let (mut rest, message) = Headers::split(data);
        let bad = |name: &str| Error::invalid(format!("bad {name} line"));
        let mut field = |name: &str| {
            rest.next()
                .filter(|header| header.name == name.as_bytes())
                .map(|header| header.value)
                .ok_or_else(|| bad(name))
        };
        let target = hash.parse_hex(field("object")?).ok_or_else(|| bad("object"))?;
        let target_kind = Kind::from_name(field("type")?).ok_or_else(|| bad("type"))?;
        let name = field("tag")?;
        Ok(Self { target, target_kind, name, message, rest })
    }

    /// The headers after the name.
    pub fn headers(&self) -> Headers<'a> {
        self.rest.clone()
    }

    /// The oldest tags have none.
    pub fn tagger(&self) -> Option<&'a [u8]> {
        self.rest.line("tagger")
    }
}

/// Where the signature at the end of a tag's message starts.
pub fn signature_start(message: &[u8]) -> Option<usize> {
    let line_starts = memchr::memrchr_iter(b'\n', message).map(|at| at + 1).chain([0]);
    line_starts.into_iter().find(|&start| signature_format(&message[start..]).is_some())
}

/// A tag to be written.
#[derive(Clone, Copy, Debug)]
pub struct NewTag<'a> {
    pub target: ObjectId,
    pub target_kind: Kind,
    pub name: &'a [u8],
    pub tagger: Option<&'a [u8]>,
    pub message: &'a [u8],
}

impl NewTag<'_> {
    pub fn encode(&self) -> Vec<u8> {
        let mut out = format!("object {}\ntype {}\n", self.target, self.target_kind).into_bytes();
        write_header(&mut out, "tag", self.name);
        if let Some(tagger) = self.tagger {
            write_header(&mut out, "tagger", tagger);
        }
        out.push(b'\n');
        out.extend_from_slice(self.message);
        out
    }
}
