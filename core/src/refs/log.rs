//! Reflog lines, and which refs get them.

use bstr::{BString, ByteSlice};

use super::Reason;
use crate::id::{HashKind, ObjectId};
use crate::object::Ident;

/// `core.logAllRefUpdates`. A log that exists is always added to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LogPolicy {
    Never,
    Branches,
    Always,
}

impl LogPolicy {
    pub(super) fn starts_log(self, name: &[u8]) -> bool {
        let is_branch =
            ["refs/heads/", "refs/remotes/", "refs/notes/"].iter().any(|prefix| name.starts_with_str(prefix));
        self == Self::Always || self == Self::Branches && (is_branch || name == b"HEAD")
    }
}

#[derive(Clone, Debug)]
pub(crate) struct LogEntry {
    pub old: ObjectId,
    pub new: ObjectId,
    pub seconds: u64,
    pub message: BString,
}

impl LogEntry {
    pub(super) fn parse(line: &[u8], hash: HashKind) -> Option<Self> {
        let (fields, message) = line.split_once_str("\t").unwrap_or((line, b""));
        let mut fields = fields.splitn_str(3, " ");
        let (old, new) = (hash.parse_hex(fields.next()?)?, hash.parse_hex(fields.next()?)?);
        Some(Self { old, new, seconds: Ident::parse(fields.next()?).seconds(), message: message.into() })
    }
}

pub(super) fn lines(mut old: ObjectId, new: ObjectId, reason: &Reason<'_>) -> Vec<u8> {
    let steps = reason.passed.iter().map(|(id, message)| (*id, &message[..])).chain([(new, reason.message)]);
    let line = |(new, message): (ObjectId, &str)| {
        let ids = format!("{} {new} ", std::mem::replace(&mut old, new));
        [ids.as_bytes(), reason.ident, b"\t", message.replace('\n', " ").as_bytes(), b"\n"].concat()
    };
    steps.flat_map(line).collect()
}
