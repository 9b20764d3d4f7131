//! Everything that was read from the source, with the texts replaced by the ids of their blobs.
//!
//! It is saved with the conversion, as a version byte and then these types in postcard's encoding.
//! Any change to them needs a new version, and a migration. The [`Appendix`] follows them.

use std::io::Write;
use std::sync::Arc;

use bstr::BString;
use git_ferry_core::checksum::Checksum;
use git_ferry_core::date::Date;
use git_ferry_core::object::{Bytes, Kind, Objects};
use git_ferry_core::{Error, HashKind, ObjectId, Result};
use serde::{Deserialize, Serialize};

use super::appendix::{Appendix, Flaw};

/// How a symlink's text starts.
pub(super) const LINK: &[u8] = b"link ";

/// A position in [`Journal::texts`]. 0 is the empty text.
pub(super) type TextId = u32;
/// A position in [`Journal::props`]. 0 is no properties.
pub(super) type PropsId = u32;
/// A position in [`Journal::revisions`], which differs from the number where a dump has gaps.
pub(super) type Moment = usize;

#[derive(Serialize, Deserialize)]
pub(super) struct Journal {
    pub uuid: Option<BString>,
    /// The URL that was last read, without any user name.
    pub url: Option<String>,
    /// The folder that the URL named. Nothing is known of the rest.
    pub scope: BString,
    pub revisions: Vec<Revision>,
    pub texts: Vec<Text>,
    pub props: Vec<Props>,
    #[serde(skip)]
    pub appendix: Appendix,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Revision {
    pub number: u64,
    pub author: BString,
    pub date: BString,
    pub log: BString,
    /// The names of its other properties.
    pub others: Vec<BString>,
    /// Sorted, one for each path.
    pub changes: Vec<Change>,
}

/// Its parts take effect in their order here.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Change {
    pub path: BString,
    pub removes: bool,
    pub adds: Option<Addition>,
    pub props: Option<PropsId>,
    pub text: Option<TextId>,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Addition {
    File,
    Folder,
    Copy(Moment, BString),
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Checksums {
    pub md5: Option<Checksum>,
    pub sha1: Option<Checksum>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Text {
    pub blob: ObjectId,
    /// The blob lacks the text's [`LINK`].
    pub is_link: bool,
    pub size: u64,
    /// As the source gave them, less a stale one.
    pub checksums: Checksums,
    pub had_stale_sha1: bool,
}

/// Sorted by name.
#[derive(Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Props(pub Vec<(BString, Value)>);

#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum Value {
    Short(BString),
    /// A long value is a blob, so that its many versions are stored as deltas.
    Long(ObjectId),
}

impl Journal {
    pub fn new(hash: HashKind) -> Self {
        let empty = Text::new(hash.id_of(Kind::Blob, b""), 0, Checksums::default());
        Self {
            uuid: None,
            url: None,
            scope: BString::default(),
            revisions: Vec::new(),
            texts: vec![empty],
            props: vec![Props::default()],
            appendix: Appendix::default(),
        }
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        crate::saved::encode(&(self, &self.appendix))
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let damaged = |_| Error::invalid("ferry/source.zst is damaged");
        let (mut journal, rest) = postcard::take_from_bytes::<Self>(crate::saved::body(bytes)?).map_err(damaged)?;
        if rest.is_empty() {
            journal.appendix.first_release_until = journal.revisions.last().map(|revision| revision.number);
            let blank = journal.revisions.iter().filter(|revision| revision.is_blank());
            journal.appendix.flaws = blank.map(|revision| Flaw::hidden_revision(revision.number)).collect();
        } else {
            journal.appendix = postcard::from_bytes(rest).map_err(damaged)?;
        }
        Ok(journal)
    }

    /// Whether the first release converted this moment, so that what it made of it must stay.
    pub fn is_from_first_release(&self, moment: Moment) -> bool {
        self.appendix.first_release_until.is_some_and(|until| self.number(moment) <= until)
    }

    /// The last revision up to this number.
    pub fn moment_of(&self, number: u64) -> Option<Moment> {
        self.revisions.partition_point(|revision| revision.number <= number).checked_sub(1)
    }

    pub fn number(&self, moment: Moment) -> u64 {
        self.revisions[moment].number
    }

    pub fn text(&self, id: TextId) -> &Text {
        &self.texts[id as usize]
    }

    pub fn props(&self, id: PropsId) -> &Props {
        &self.props[id as usize]
    }
}

impl Revision {
    /// Whether it has nothing but its number.
    pub fn is_blank(&self) -> bool {
        self.number > 0
            && self.changes.is_empty()
            && [&self.author, &self.date, &self.log].iter().all(|it| it.is_empty())
    }

    pub fn time(&self) -> Option<jiff::Timestamp> {
        str::from_utf8(&self.date).ok()?.trim().parse().ok()
    }

    pub fn date(&self) -> Option<Date> {
        self.time().map(|time| Date { seconds: time.as_second(), offset_minutes: 0 })
    }

    /// Whether it has a message that someone wrote, rather than none or `svndumpfilter`'s.
    pub fn has_message(&self) -> bool {
        !matches!(self.log.trim_ascii(), b"" | b"This is an empty revision for padding.")
    }
}

impl Change {
    pub fn copy(&self) -> Option<(Moment, &BString)> {
        match &self.adds {
            Some(Addition::Copy(moment, path)) => Some((*moment, path)),
            _ => None,
        }
    }
}

impl Text {
    /// The size of a text that is lost.
    const UNKNOWN_SIZE: u64 = u64::MAX;

    /// Stands for a text that is damaged or withheld. A file that has it is in no commit.
    pub fn lost(hash: HashKind) -> Self {
        Self::new(hash.null(), Self::UNKNOWN_SIZE, Checksums::default())
    }

    pub fn is_lost(&self) -> bool {
        self.size == Self::UNKNOWN_SIZE
    }

    pub fn new(blob: ObjectId, size: u64, checksums: Checksums) -> Self {
        Self { blob, is_link: false, size, checksums, had_stale_sha1: false }
    }

    /// Checks what `write` writes. Subversion itself loads by the MD5 alone, so edited dumps keep stale SHA-1s.
    pub fn check(&mut self, mut write: impl FnMut(&mut dyn Write) -> Result<()>) -> Result<()> {
        let outcome = self.checksums.best().map_or(Ok(()), |checksum| checksum.check(&mut write));
        if outcome.is_err() && self.checksums.md5.is_some_and(|md5| md5.check(&mut write).is_ok()) {
            self.had_stale_sha1 = self.checksums.sha1.take().is_some();
            return Ok(());
        }
        outcome
    }
}

impl Checksums {
    /// SHA-1 is both the stronger and, on most processors, the faster.
    pub fn best(&self) -> Option<Checksum> {
        self.sha1.or(self.md5)
    }

    /// Whether they show that two texts are the same.
    pub fn agree_with(&self, other: &Self) -> bool {
        self.md5.is_some() && self.md5 == other.md5 && self.sha1.zip(other.sha1).is_none_or(|(own, other)| own == other)
    }
}

impl Props {
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.0.iter().find(|(own, _)| own == name).map(|(_, value)| value)
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    /// Empty if it is not set.
    pub fn read(&self, name: &str, objects: &impl Objects) -> Result<Bytes> {
        match self.get(name) {
            None => Ok(Bytes::default()),
            Some(Value::Short(value)) => Ok(Arc::new(value.to_vec())),
            Some(Value::Long(blob)) => objects.read(*blob, Kind::Blob),
        }
    }
}
