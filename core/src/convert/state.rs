//! What a repository remembers of its conversion, in `ferry/`. `docs/migration.md` lists the files.
//!
//! Nearly all of it can be derived from the source again. So a file that cannot be read counts as absent, and is
//! remembered as damaged: the run then reports that, and takes more care with refs.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use super::RevisionMap;
use super::authors::Authors;
use super::plan::{AUTHORS, Plan, Setting};
use crate::error::{AtPath, Error, ErrorKind, Result, printable_path};
use crate::files;
use crate::id::{HashKind, ObjectId};
use crate::repo::Repository;
use crate::store::Store;

const RECORD_FILE: &str = "state.json";
const MAP_FILE: &str = "map";
const PLAN_FILE: &str = "plan.toml";
const SOURCE_FILE: &str = "source.zst";
const CHOICES_FILE: &str = "choices.zst";

pub(super) const REBUILD_HINT: &str = "run the same `git-ferry convert` again, which builds it afresh";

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
    /// The SHA-1 of the map as the last completed run wrote it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    map_checksum: Option<ObjectId>,
    /// The SHA-1 of the plan as the last run wrote it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    plan_checksum: Option<ObjectId>,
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
    damaged_files: Arc<Mutex<BTreeSet<&'static str>>>,
}

impl State {
    pub fn create(repo: &Repository, from: &str) -> Result<Self> {
        let state = Self::empty(repo, from);
        state.save().map(|()| state)
    }

    fn empty(repo: &Repository, from: &str) -> Self {
        let record = Record { version: VERSION, from: from.into(), began_with_rules: Some(RULES), ..Record::default() };
        Self { folder: folder(repo), record, damaged_files: Arc::default() }
    }

    /// As [`Self::open`], but a record that is damaged or lost is started afresh, for a source of the format `from`.
    pub fn open_to_continue(repo: &Repository, from: &str) -> Result<Option<Self>> {
        let has_map = folder(repo).join(MAP_FILE).exists();
        match Self::open(repo) {
            Ok(None) if has_map => {}
            Err(error) if error.kind() == ErrorKind::Invalid => {}
            opened => return opened,
        }
        let mut state = Self::empty(repo, from);
        state.record.is_complete = has_map;
        state.note_damaged(RECORD_FILE);
        Ok(Some(state))
    }

    fn note_damaged(&self, file: &'static str) {
        self.damaged_files.lock().unwrap_or_else(PoisonError::into_inner).insert(file);
    }

    /// The files that this run has wanted, and could not read.
    pub fn damaged_files(&self) -> Vec<&'static str> {
        self.damaged_files.lock().unwrap_or_else(PoisonError::into_inner).iter().copied().collect()
    }

    /// Whether it is no longer known where the last run left the refs.
    pub fn has_lost_record(&self) -> bool {
        self.damaged_files().contains(&RECORD_FILE)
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
        let path = folder.join(RECORD_FILE);
        let Some(text) = files::read_if_present(&path)? else { return Ok(None) };
        let damaged = |error: serde_json::Error| Error::foreign(error).at("it is damaged").with_hint(REBUILD_HINT);
        let json: serde_json::Value = serde_json::from_slice(&text).map_err(damaged).at_path(&path)?;
        if json.get("version").is_some_and(|version| *version != VERSION) {
            return Err(Error::refused("this state is not of version 1").with_hint("use a newer git-ferry"))
                .at_path(&path);
        }
        let record = serde_json::from_value(json).map_err(damaged).at_path(&path)?;
        Ok(Some(Self { folder, record, damaged_files: Arc::default() }))
    }

    /// The map of the last run. `None` if there was none, or if it is damaged.
    pub fn map(&self) -> Result<Option<RevisionMap>> {
        let map = self.map_as_it_is().or_else(|error| match error.kind() {
            ErrorKind::Invalid => {
                self.note_damaged(MAP_FILE);
                Ok(None)
            }
            _ => Err(error),
        })?;
        Ok(if self.damaged_files().contains(&MAP_FILE) { None } else { map })
    }

    /// The map even if its checksum is wrong, which is noted as damage.
    pub fn map_as_it_is(&self) -> Result<Option<RevisionMap>> {
        let path = self.path(MAP_FILE);
        let Some(text) = files::read_if_present(&path)? else {
            if self.record.is_complete {
                self.note_damaged(MAP_FILE);
            }
            return Ok(None);
        };
        let map = RevisionMap::parse_stored(&text).map_err(|error| error.with_hint(REBUILD_HINT)).at_path(&path)?;
        if self.record.map_checksum.is_some_and(|checksum| checksum != HashKind::Sha1.checksum(&text)) {
            self.note_damaged(MAP_FILE);
        }
        Ok(Some(map))
    }

    /// Saves the record and then the map. The map's checksum is in the record that is saved next.
    pub fn save_with_map(&mut self, map: &RevisionMap) -> Result<()> {
        self.record.map_checksum = None;
        self.save()?;
        let mut text = Vec::new();
        map.write(&mut text)?;
        self.write(MAP_FILE, |out| out.write_all(&text))?;
        self.record.map_checksum = Some(HashKind::Sha1.checksum(&text));
        Ok(())
    }

    /// Held until the file is closed, which a crash does too.
    pub fn lock(repo: &Repository) -> Result<File> {
        let path = folder(repo).join("lock");
        File::create(&path).at_path(&path)?;
        files::hold(&path, "another conversion into this repository is running")
    }

    pub fn save(&self) -> Result<()> {
        self.write(RECORD_FILE, |out| serde_json::to_writer_pretty(out, &self.record).map_err(Into::into))
    }

    pub fn write(&self, name: &str, write: impl FnOnce(&mut dyn std::io::Write) -> std::io::Result<()>) -> Result<()> {
        files::replace(&self.folder.join(name), write)
    }

    pub fn plan(&self, known: &[Setting]) -> Result<Option<Plan>> {
        let path = self.path(PLAN_FILE);
        if !path.exists() {
            if self.record.is_complete {
                self.note_damaged(PLAN_FILE);
            }
            return Ok(None);
        }
        Plan::read(&path, known).map(Some).map_err(|error| error.with_further_hint(&self.how_to_rebuild_plan()))
    }

    /// Whether the plan is not as the last run stored it. One that is cut short still reads as a plan.
    pub fn has_altered_plan(&self) -> bool {
        match std::fs::read(self.path(PLAN_FILE)) {
            Ok(text) if text.is_empty() => true,
            Ok(text) => self.record.plan_checksum.is_some_and(|checksum| checksum != HashKind::Sha1.checksum(&text)),
            Err(_) => self.record.is_complete,
        }
    }

    pub fn how_to_rebuild_plan(&self) -> String {
        let path = printable_path(&self.path(PLAN_FILE));
        format!("remove {path}, and run `git-ferry convert` with the settings of the first run")
    }

    /// With a copy of the authors, so that `verify` needs neither of the user's files.
    pub fn save_plan(&mut self, plan: &Plan, authors: &Authors, known: &[Setting]) -> Result<()> {
        let mut plan = plan.clone();
        plan.resolve_files(&std::env::current_dir()?, known);
        if plan.flag(AUTHORS) {
            self.write("authors.txt", |out| out.write_all(authors.to_file().as_bytes()))?;
            plan.set(AUTHORS.key, vec!["authors.txt".into()]);
        }
        let text = plan.to_file(known, &[]);
        self.record.plan_checksum = Some(HashKind::Sha1.checksum(text.as_bytes()));
        self.write(PLAN_FILE, |out| out.write_all(text.as_bytes()))
    }

    /// What the converter saved of the source. `None` if it is damaged.
    pub fn source(&self) -> Result<Option<Vec<u8>>> {
        self.read_compressed(SOURCE_FILE)
    }

    /// What the converter saved to outlast a purge of the source. `None` if it is damaged.
    pub fn choices(&self) -> Result<Option<Vec<u8>>> {
        self.read_compressed(CHOICES_FILE)
    }

    fn read_compressed(&self, file: &'static str) -> Result<Option<Vec<u8>>> {
        let Some(packed) = files::read_if_present(&self.path(file))? else { return Ok(None) };
        match zstd::decode_all(&packed[..]) {
            Ok(source) if !packed.is_empty() => Ok(Some(source)),
            _ => {
                self.note_damaged(file);
                Ok(None)
            }
        }
    }

    pub fn save_source(&self, bytes: &[u8]) -> Result<()> {
        self.write_compressed(SOURCE_FILE, bytes)
    }

    pub fn save_choices(&self, bytes: &[u8]) -> Result<()> {
        self.write_compressed(CHOICES_FILE, bytes)
    }

    fn write_compressed(&self, file: &str, bytes: &[u8]) -> Result<()> {
        self.write(file, |out| {
            let mut encoder = zstd::Encoder::new(out, 1)?;
            encoder.include_checksum(true)?;
            std::io::Write::write_all(&mut encoder, bytes)?;
            encoder.finish().map(drop)
        })
    }

    pub fn has_source(&self) -> bool {
        self.path(SOURCE_FILE).exists()
    }

    /// For the source's blobs that are in no commit.
    pub fn spare_objects(&self, repo: &Repository) -> Result<Store> {
        Store::open(&self.folder.join("objects"), Vec::new(), repo.hash())
    }
}
