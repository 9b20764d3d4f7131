//! What an exporter is given, and what it may remember for the next export.

use std::io::Write;
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Report;
use crate::error::{AtPath, Error, Result, printable};
use crate::files;
use crate::progress::Progress;
use crate::repo::Repository;
use crate::text::plain_lines;

const VERSION: u32 = 1;

/// A format that goes out.
pub trait Exporter: Sync {
    /// As `--to` takes it.
    fn name(&self) -> &'static str;

    /// The ending of a file name that selects it, without the dot.
    fn extension(&self) -> Option<&'static str> {
        None
    }

    /// Whether it uses [`Export::remembered`] to write only what is new.
    fn can_continue(&self) -> bool {
        false
    }

    /// The command that loads an export into its own system, with `FILE` for the file's name.
    fn load_command(&self) -> Option<&'static str> {
        None
    }

    /// Writes the file, and counts its commits in the report.
    fn export(&self, export: &mut Export<'_>) -> Result<()>;
}

#[non_exhaustive]
pub struct Export<'a> {
    pub repo: &'a Repository,
    pub out: &'a mut dyn Write,
    pub report: &'a mut Report,
    pub progress: &'a dyn Progress,
    pub(super) memory: &'a mut serde_json::Value,
}

impl Export<'_> {
    /// What the last export gave to [`Self::remember`], if this one continues it.
    pub fn remembered<T: DeserializeOwned + Default>(&self) -> Result<T> {
        let damaged = |error| Error::foreign(error).at("the export state is damaged");
        if self.memory.is_null() { Ok(T::default()) } else { T::deserialize(&*self.memory).map_err(damaged) }
    }

    pub fn remember(&mut self, memory: &impl Serialize) -> Result<()> {
        serde_json::to_value(memory).map(|memory| *self.memory = memory).map_err(Error::foreign)
    }
}

/// The file that `--export-state` names.
#[derive(Serialize, Deserialize)]
pub(super) struct ExportState {
    version: u32,
    to: String,
    pub memory: serde_json::Value,
}

impl ExportState {
    /// A file that is absent is that of a first export.
    pub fn open(path: Option<&Path>, exporter: &dyn Exporter) -> Result<Self> {
        let fresh = Self { version: VERSION, to: exporter.name().into(), memory: serde_json::Value::Null };
        let Some(path) = path else { return Ok(fresh) };
        let Some(text) = files::read_if_present(path)? else { return Ok(fresh) };
        let state = serde_json::from_slice::<Self>(&plain_lines(&text))
            .map_err(|it| Error::foreign(it).at("this is no export state"));
        match state.at_path(path)? {
            Self { version, .. } if version != VERSION => {
                Err(Error::refused("this state is not of version 1").with_hint("use a newer git-ferry"))
            }
            Self { to, .. } if to != fresh.to => {
                Err(Error::refused(format!("this is the state of an export to {}", printable(to))))
            }
            state => Ok(state),
        }
        .at_path(path)
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        files::replace(path, |out| serde_json::to_writer(out, self).map_err(Into::into))
    }
}
