//! What an unfinished run has sent, so that the next sends only the rest. `docs/mail-formats.md` specifies it.

use std::env;
use std::path::PathBuf;

use git_ferry_core::{AtPath, Error, HashKind, ObjectId, Result, Site, files};
use serde::{Deserialize, Serialize};

const VERSION: u32 = 1;

#[derive(Clone, Serialize, Deserialize)]
pub struct Sent {
    pub digest: ObjectId,
    /// The id that its file had, if any.
    pub given_id: Option<String>,
    pub id: String,
}

#[derive(Serialize, Deserialize)]
struct Record {
    version: u32,
    /// The recipients that all the mails share.
    to: Vec<String>,
    planned: Vec<ObjectId>,
    sent: Vec<Sent>,
}

pub struct Journal {
    path: PathBuf,
    record: Record,
}

impl Journal {
    /// Takes up the record of a run that had one of the `planned` mails for the same people, if `resumes`.
    pub fn open(site: &Site, to: Vec<String>, planned: Vec<ObjectId>, resumes: bool) -> Result<Self> {
        let folder = folder(site);
        for path in files::list(&folder)?.into_iter().filter(|path| path.extension() == Some("json".as_ref())) {
            let text = files::read_if_present(&path)?.unwrap_or_default();
            let record = serde_json::from_slice::<Record>(&text).ok().filter(|record| record.version == VERSION);
            let unreadable = || Error::invalid("this record of sent mail is damaged, or from a newer git-ferry");
            let mut record = record.ok_or_else(unreadable).at_path(&path)?;
            if record.to == to && planned.iter().any(|digest| record.planned.contains(digest)) {
                record.sent.retain(|_| resumes);
                return Ok(Self { path, record: Record { planned, ..record } });
            }
        }
        let name = HashKind::Sha256.checksum(format!("{to:?}{planned:?}").as_bytes());
        Ok(Self {
            path: folder.join(format!("{name:.16}.json")),
            record: Record { version: VERSION, to, planned, sent: Vec::new() },
        })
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

    pub fn close(&self) -> Result<()> {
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
