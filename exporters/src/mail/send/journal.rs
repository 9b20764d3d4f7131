//! What an unfinished run has sent, so that the next sends only the rest. `docs/send-email.md` specifies it.
//!
//! A mail is recorded as unconfirmed before it is handed over, and the answer settles that. So a run that is killed or
//! loses its connection while it waits leaves the truth behind: nobody knows whether that mail went out.

use std::env;
use std::path::{Path, PathBuf};

use git_ferry_core::{AtPath, Error, HashKind, ObjectId, Result, Site, files};
use serde::{Deserialize, Serialize};

const VERSION: u32 = 1;

/// Tells a mail again in a later run, in which its date and ids may differ.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint {
    /// Of its subject and recipients. To other people it is another mail.
    pub key: ObjectId,
    /// Of its text.
    pub digest: ObjectId,
}

impl Fingerprint {
    pub fn new(subject: &[u8], recipients: &[String], digest: ObjectId) -> Self {
        let mut recipients: Vec<String> = recipients.iter().map(|recipient| recipient.to_lowercase()).collect();
        recipients.sort();
        Self { key: HashKind::Sha256.checksum(&[subject, b"\n", recipients.join(",").as_bytes()].concat()), digest }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Sent {
    #[serde(flatten)]
    pub fingerprint: Fingerprint,
    /// If the `sendemail-validate` hook changed the mail. A later run may make it anew from its commit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub before_hook: Option<Fingerprint>,
    /// The id that its file had, if any.
    pub given_id: Option<String>,
    pub id: String,
}

impl Sent {
    pub fn fingerprints(&self) -> impl Iterator<Item = Fingerprint> {
        [self.fingerprint].into_iter().chain(self.before_hook)
    }
}

/// A mail that some of its recipients have, or may have.
#[derive(Clone, Serialize, Deserialize)]
pub struct Begun {
    #[serde(flatten)]
    pub mail: Sent,
    pub accepted: Vec<String>,
    /// It was handed over for these, and no answer came.
    pub unconfirmed: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct Record {
    version: u32,
    planned: Vec<ObjectId>,
    sent: Vec<Sent>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    begun: Vec<Begun>,
}

pub struct Journal {
    path: PathBuf,
    /// The files of other records that are now part of this one.
    merged: Vec<PathBuf>,
    record: Record,
    /// This run has only some of the planned mails.
    is_partial: bool,
}

impl Journal {
    /// Takes up the records of all runs that had one of the `planned` mails, or else starts one.
    pub fn open(site: &Site, planned: Vec<ObjectId>) -> Result<Self> {
        let folder = folder(site);
        let mut record = Record { version: VERSION, planned: Vec::new(), sent: Vec::new(), begun: Vec::new() };
        let mut paths: Vec<PathBuf> = Vec::new();
        for path in files::list(&folder)?.into_iter().filter(|path| path.extension() == Some("json".as_ref())) {
            let earlier = read_record(&path)?;
            // A mail that was begun must be found again, whatever later runs have planned.
            let begun = earlier.begun.iter().flat_map(|begun| begun.mail.fingerprints()).map(|it| it.key);
            if earlier.planned.iter().copied().chain(begun).any(|key| planned.contains(&key)) {
                record.planned.extend(earlier.planned);
                record.sent.extend(earlier.sent);
                record.begun.extend(earlier.begun);
                paths.push(path);
            }
        }

        let name = format!("{:.16}.json", HashKind::Sha256.checksum(format!("{planned:?}").as_bytes()));
        let path = paths.pop().unwrap_or_else(|| folder.join(name));
        let is_partial = planned.len() < record.planned.len() && planned.iter().all(|key| record.planned.contains(key));
        if !is_partial {
            record.planned = planned;
        }
        Ok(Self { path, merged: paths, record, is_partial })
    }

    /// Forgets what earlier runs have sent.
    pub fn start_over(&mut self, planned: Vec<ObjectId>) {
        self.record = Record { version: VERSION, planned, sent: Vec::new(), begun: Vec::new() };
        self.is_partial = false;
    }

    pub fn sent(&self) -> &[Sent] {
        &self.record.sent
    }

    pub fn begun(&self) -> &[Begun] {
        &self.record.begun
    }

    pub fn is_empty(&self) -> bool {
        self.record.sent.is_empty() && self.record.begun.is_empty()
    }

    /// Saves how far a mail has come.
    pub fn note_progress(&mut self, begun: &Begun) -> Result<()> {
        self.record.begun.retain(|other| other.mail.id != begun.mail.id);
        if !begun.accepted.is_empty() || !begun.unconfirmed.is_empty() {
            self.record.begun.push(begun.clone());
        }
        self.save()
    }

    /// Saves that all its recipients have a mail, under the id with which it was delivered.
    pub fn note_sent(&mut self, begun: &Begun, delivered_id: String) -> Result<()> {
        self.record.begun.retain(|other| other.mail.id != begun.mail.id);
        self.record.sent.push(Sent { id: delivered_id, ..begun.mail.clone() });
        self.save()
    }

    pub fn save(&self) -> Result<()> {
        files::replace(&self.path, |out| Ok(serde_json::to_writer_pretty(out, &self.record)?))?;
        self.merged.iter().try_for_each(|path| files::remove_if_present(path))
    }

    /// Ends the record, unless mails that were not part of this run are still to be sent.
    pub fn close(&self) -> Result<()> {
        let is_sent = |key: &ObjectId| self.sent().iter().flat_map(Sent::fingerprints).any(|sent| sent.key == *key);
        let has_unsent = self.is_partial && !self.record.planned.iter().all(is_sent);
        if has_unsent || !self.record.begun.is_empty() {
            return Ok(());
        }
        files::remove_if_present(&self.path)
    }
}

fn read_record(path: &Path) -> Result<Record> {
    let text = files::read_if_present(path)?.unwrap_or_default();
    match serde_json::from_slice::<Record>(&text) {
        Ok(record) if record.version == VERSION => Ok(record),
        _ => Err(Error::invalid("this record of sent mail is damaged, or from a newer git-ferry")
            .with_hint("delete it, and name only the mails that have not arrived"))
        .at_path(path),
    }
}

fn folder(site: &Site) -> PathBuf {
    let users = || {
        let given = env::var_os("XDG_STATE_HOME").filter(|path| !path.is_empty()).map(PathBuf::from);
        given.unwrap_or_else(|| env::home_dir().unwrap_or_default().join(".local/state")).join("git-ferry/sent")
    };
    site.repo().map_or_else(users, |repo| repo.common_dir().join("ferry/sent"))
}
