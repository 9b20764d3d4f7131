//! What an unfinished run has sent, so that the next sends only the rest. `docs/mail-formats.md` specifies it.

use std::env;
use std::path::PathBuf;

use git_ferry_core::{AtPath, Error, HashKind, ObjectId, Result, Site, files};
use serde::{Deserialize, Serialize};

const VERSION: u32 = 1;

#[derive(Clone, Serialize, Deserialize)]
pub struct Sent {
    pub key: ObjectId,
    /// Of its text.
    pub digest: ObjectId,
    /// The id that its file had, if any.
    pub given_id: Option<String>,
    pub id: String,
}

#[derive(Serialize, Deserialize)]
struct Record {
    version: u32,
    planned: Vec<ObjectId>,
    sent: Vec<Sent>,
}

pub struct Journal {
    path: PathBuf,
    record: Record,
    /// This run has only some of the planned mails.
    is_partial: bool,
}

/// Tells a mail again in a later run. To other people it is another mail.
pub fn key(subject: &[u8], recipients: &[String]) -> ObjectId {
    let mut recipients: Vec<String> = recipients.iter().map(|recipient| recipient.to_lowercase()).collect();
    recipients.sort();
    HashKind::Sha256.checksum(&[subject, b"\n", recipients.join(",").as_bytes()].concat())
}

impl Journal {
    /// Takes up the record of a run that had one of the `planned` mails, if `resumes`.
    pub fn open(site: &Site, planned: Vec<ObjectId>, resumes: bool) -> Result<Self> {
        let folder = folder(site);
        for path in files::list(&folder)?.into_iter().filter(|path| path.extension() == Some("json".as_ref())) {
            let text = files::read_if_present(&path)?.unwrap_or_default();
            let record = serde_json::from_slice::<Record>(&text).ok().filter(|record| record.version == VERSION);
            let unreadable = || Error::invalid("this record of sent mail is damaged, or from a newer git-ferry");
            let mut record = record.ok_or_else(unreadable).at_path(&path)?;
            let known = planned.iter().filter(|key| record.planned.contains(key)).count();
            if known > 0 {
                let is_partial = resumes && known == planned.len() && known < record.planned.len();
                record.sent.retain(|_| resumes);
                record.planned = if is_partial { record.planned } else { planned };
                return Ok(Self { path, record, is_partial });
            }
        }
        let path = folder.join(format!("{:.16}.json", HashKind::Sha256.checksum(format!("{planned:?}").as_bytes())));
        Ok(Self { path, record: Record { version: VERSION, planned, sent: Vec::new() }, is_partial: false })
    }

    pub fn sent(&self) -> &[Sent] {
        &self.record.sent
    }

    pub fn add(&mut self, sent: Sent) -> Result<()> {
        self.record.sent.push(sent);
        self.save()
    }

    pub fn save(&self) -> Result<()> {
        files::replace(&self.path, |out| Ok(serde_json::to_writer_pretty(out, &self.record)?))
    }

    /// Ends the record, unless mails that were not part of this run are still to be sent.
    pub fn close(&self) -> Result<()> {
        let is_unsent = |key: &ObjectId| self.sent().iter().all(|sent| sent.key != *key);
        if self.is_partial && self.record.planned.iter().any(is_unsent) {
            return Ok(());
        }
        files::remove_if_present(&self.path)
    }
}

fn folder(site: &Site) -> PathBuf {
    let users = || {
        let given = env::var_os("XDG_STATE_HOME").filter(|path| !path.is_empty()).map(PathBuf::from);
        given.unwrap_or_else(|| env::home_dir().unwrap_or_default().join(".local/state")).join("git-ferry/sent")
    };
    site.repo().map_or_else(users, |repo| repo.common_dir().join("ferry/sent"))
}
