//! A store or a bundle, seen as logs of revisions and the marks on its changesets.

mod bundle;
mod changegroup;
mod chunk;
pub(super) mod delta;
mod fields;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod log;
mod marks;
mod names;
mod requirements;
mod revlog;
mod store;
mod stream_clone;
mod texts;
mod transaction;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstr::BString;
use foldhash::HashMap;
use git_ferry_core::convert::{Report, Source};
use git_ferry_core::progress::Progress;
use git_ferry_core::{Error, Result, printable};

pub(super) use self::log::{Log, Revision, Stored};
pub(super) use self::marks::{MarkFormat, Marks, Phase};
use self::store::Store;
pub(super) use self::texts::Texts;
use super::node::damaged;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum LogName {
    Changesets,
    /// Of a folder, with its final slash. The root's name is empty.
    Manifests(BString),
    File(BString),
}

impl std::fmt::Display for LogName {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Changesets => write!(out, "the changelog"),
            Self::Manifests(folder) if folder.is_empty() => write!(out, "the manifest"),
            Self::Manifests(folder) => write!(out, "the manifest of {}", printable(folder)),
            Self::File(path) => write!(out, "the file {}", printable(path)),
        }
    }
}

enum Logs {
    Store(Store),
    Bundled(HashMap<LogName, Arc<Log>>),
}

/// Damage that leaves the rest readable.
pub(super) struct Damage {
    pub error: Error,
    pub affects: &'static str,
}

pub(super) struct Repository {
    logs: Logs,
    /// As it was when the marks were read. The other logs may have grown since.
    pub changelog: Arc<Log>,
    /// What was found on opening it.
    pub damage: Vec<Damage>,
    pub marks: Marks,
    /// Where it keeps the content of largefiles and lfs.
    pub large_folders: Vec<PathBuf>,
}

impl Logs {
    fn log(&self, name: LogName) -> Result<Arc<Log>> {
        match self {
            Self::Store(store) => store.log(name).map(Arc::new),
            Self::Bundled(logs) => Ok(logs.get(&name).cloned().unwrap_or_else(|| Arc::new(Log::empty(name)))),
        }
    }
}

impl Repository {
    fn new(logs: Logs, marks: Marks) -> Result<Self> {
        let changelog = logs.log(LogName::Changesets)?;
        Ok(Self { logs, changelog, damage: Vec::new(), marks, large_folders: Vec::new() })
    }

    /// A log that is absent is empty.
    pub fn log(&self, name: LogName) -> Result<Arc<Log>> {
        self.logs.log(name)
    }

    /// Outside a transaction, a manifest of a changeset that is not there shows that the changelog has lost its end.
    fn lost_changesets(&self) -> Result<Option<Damage>> {
        let count = self.changelog.revisions.len();
        let manifests = self.log(LogName::Manifests("".into()))?;
        if manifests.revisions.iter().filter_map(|revision| revision.link).all(|link| (link as usize) < count) {
            return Ok(None);
        }
        let error =
            damaged(format!("the changelog ends after {count} changesets, but there are manifests of later ones"));
        Ok(Some(Damage { error, affects: "those changesets" }))
    }
}

pub(super) fn recognises(source: &Source) -> bool {
    source.folder().map_or_else(|| bundle::recognises(source.preview()), |folder| store::locate(folder).is_some())
}

pub(super) fn open(source: Source, scratch: &Path, progress: &dyn Progress, report: &mut Report) -> Result<Repository> {
    let (mut repository, description) = match source.folder() {
        Some(folder) => store::open(folder, report)?,
        None => bundle::open(source, scratch, progress, report)?,
    };
    report.source.push(description);
    if let Some(fault) = &repository.changelog.fault {
        repository.damage.insert(0, Damage { error: damaged(fault), affects: "the changesets from there on" });
    }
    Ok(repository)
}
