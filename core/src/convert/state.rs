//! What a repository remembers of its conversion, in `ferry/`. `docs/migration.md` lists the files.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::authors::Authors;
use super::plan::{AUTHORS, Plan, Setting};
use crate::error::{AtPath, Error, Result};
use crate::files;
use crate::id::ObjectId;
use crate::repo::Repository;
use crate::store::Store;

const VERSION: u32 = 1;
/// Goes up when a release corrects how some input is converted. The first release had 1, and did not record it.
const RULES: u32 = 2;

pub(super) fn folder(repo: &Repository) -> PathBuf {
    repo.common_dir().join("ferry")
}

/// Ref names and their targets, escaped as for printing.
pub(super) type RefRecord = BTreeMap<String, String>;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Record {
    version: u32,
    /// The name of the source's format.
    pub from: String,
    /// As the last run set them, or was about to.
    pub refs: RefRecord,
    /// Present while refs and files are being moved.
    pub moving: Option<Moving>,
    /// Some run has got to its end.
    pub is_complete: bool,
    /// Absent where the first release began the conversion.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    began_with_rules: Option<u32>,
    /// The source ids whose commits the first release got wrong. Absent until a later release has run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kept_from_first_release: Option<Vec<String>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Moving {
    pub refs_before: RefRecord,
    pub tree_before: Option<ObjectId>,
}

#[derive(Clone)]
pub(super) struct State {
    folder: PathBuf,
    pub record: Record,
}

impl State {
    pub fn create(repo: &Repository, from: &str) -> Result<Self> {
        let record = Record { version: VERSION, from: from.into(), began_with_rules: Some(RULES), ..Record::default() };
        let state = Self { folder: folder(repo), record };
        state.save().map(|()| state)
    }

    pub fn began_with_first_release(&self) -> bool {
        self.record.began_with_rules.is_none()
    }

    /// `None` for a repository that `convert` did not make.
    pub fn open(repo: &Repository) -> Result<Option<Self>> {
        Self::in_folder(folder(repo))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub fn in_folder(folder: PathBuf) -> Result<Option<Self>> {
        let path = folder.join("state.json");
        let Some(text) = files::read_if_present(&path)? else { return Ok(None) };
        let json: serde_json::Value = serde_json::from_slice(&text).map_err(Error::foreign).at_path(&path)?;
        if json["version"] != VERSION {
            return Err(Error::refused("this state is not of version 1").with_hint("use a newer git-ferry"))
                .at_path(&path);
        }
        Ok(Some(Self { folder, record: serde_json::from_value(json).map_err(Error::foreign).at_path(&path)? }))
    }

    /// Held until the file is closed, which a crash does too.
    pub fn lock(repo: &Repository) -> Result<File> {
        let path = folder(repo).join("lock");
        File::create(&path).at_path(&path)?;
        files::hold(&path, "another conversion into this repository is running")
    }

    pub fn save(&self) -> Result<()> {
        self.write("state.json", |out| serde_json::to_writer_pretty(out, &self.record).map_err(Into::into))
    }

    pub fn write(&self, name: &str, write: impl FnOnce(&mut dyn std::io::Write) -> std::io::Result<()>) -> Result<()> {
        files::replace(&self.folder.join(name), write)
    }

    pub fn plan(&self, known: &[Setting]) -> Result<Option<Plan>> {
        let path = self.folder.join("plan.toml");
        path.exists().then(|| Plan::read(&path, known)).transpose()
    }

    /// With a copy of the authors, so that `verify` needs neither of the user's files.
    pub fn save_plan(&self, plan: &Plan, authors: &Authors, known: &[Setting]) -> Result<()> {
        let mut plan = plan.clone();
        plan.resolve_files(&std::env::current_dir()?, known);
        if plan.flag(AUTHORS) {
            self.write("authors.txt", |out| out.write_all(authors.to_file().as_bytes()))?;
            plan.set(AUTHORS.key, vec!["authors.txt".into()]);
        }
        self.write("plan.toml", |out| out.write_all(plan.to_file(known, &[]).as_bytes()))
    }

    /// What the converter saved of the source.
    pub fn source(&self) -> Result<Option<Vec<u8>>> {
        let path = self.folder.join("source.zst");
        files::read_if_present(&path)?.map(|packed| zstd::decode_all(&packed[..]).at_path(&path)).transpose()
    }

    pub fn save_source(&self, bytes: &[u8]) -> Result<()> {
        self.write("source.zst", |out| {
            let mut encoder = zstd::Encoder::new(out, 1)?;
            encoder.include_checksum(true)?;
            std::io::Write::write_all(&mut encoder, bytes)?;
            encoder.finish().map(drop)
        })
    }

    pub fn has_source(&self) -> bool {
        self.folder.join("source.zst").exists()
    }

    /// For the source's blobs that are in no commit.
    pub fn spare_objects(&self, repo: &Repository) -> Result<Store> {
        Store::open(&self.folder.join("objects"), Vec::new(), repo.hash())
    }
}
