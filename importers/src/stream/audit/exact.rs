//! The audit's own reading of the comments of an exact stream, as `docs/streams.md` specifies them.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use git_ferry_core::object::{Kind, Tag, signature_start};
use git_ferry_core::refs::Target;
use git_ferry_core::stream::portable_ident;
use git_ferry_core::{Error, ObjectId, Result, excerpt};

use super::lines::take_quoted;

#[derive(Default)]
pub(super) struct Comments {
    pub is_exact: bool,
    original: Option<Original>,
    pub refs: BTreeMap<BString, Target>,
}

/// How the next commit or tag was stored.
pub(super) struct Original {
    pub id: ObjectId,
    subject: BString,
    headers: BString,
}

impl Comments {
    pub fn read(&mut self, comment: &[u8]) -> Result<()> {
        let words: Vec<&[u8]> = comment.splitn_str(5, " ").skip(1).collect();
        let malformed = || Error::invalid(format!("this comment is malformed: {}", excerpt(comment)));
        let id = |hex: &[u8]| ObjectId::from_hex(hex).ok_or_else(malformed);
        match words[..] {
            [b"exact", b"1", b"sha1" | b"sha256"] => self.is_exact = true,
            _ if !self.is_exact => {}
            [b"original", hex, subject, mut text] => {
                let headers = take_quoted(&mut text).ok_or_else(malformed)?;
                self.original = Some(Original { id: id(hex)?, subject: subject.into(), headers });
            }
            [b"ref", name, hex] => drop(self.refs.insert(name.into(), Target::Object(id(hex)?))),
            [b"symref", name, target] => drop(self.refs.insert(name.into(), Target::Symbolic(target.into()))),
            // The id of the commit or the ref that needs such an object proves it.
            [b"tree" | b"object", ..] => {}
            _ => return Err(malformed()),
        }
        Ok(())
    }

    pub fn take_original(&mut self) -> Option<Original> {
        self.original.take()
    }
}

impl Original {
    /// The object, if with `message` it has its id.
    pub fn object(&self, kind: Kind, message: &[u8]) -> Option<Vec<u8>> {
        let data = [&self.headers[..], message].concat();
        (self.id.hash_kind().id_of(kind, &data) == self.id).then_some(data)
    }

    /// Whether the `tag` command still says the same.
    pub fn is_tag_of(&self, name: &[u8], target: ObjectId, tagger: Option<&[u8]>, message: &[u8]) -> bool {
        let Some(data) = self.object(Kind::Tag, message) else { return false };
        let Ok(tag) = Tag::parse(&data, self.id.hash_kind()) else { return false };
        let stand_in = tag.tagger().map(|stored| portable_ident(Some(stored)));
        self.subject == name && tag.target == target && stand_in.as_deref() == tagger
    }
}

/// An edited tag loses its signature.
pub(super) fn without_signature(message: &[u8]) -> &[u8] {
    &message[..signature_start(message).unwrap_or(message.len())]
}
