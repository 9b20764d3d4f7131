//! Where a conversion goes. It is made under another name, and never replaces anything.

use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::{Class, Exporter, GIT, Registry, Report, Topic, is_pipe, unknown_format};
use crate::error::{AtPath, Error, Result, printable};
use crate::id::HashKind;
use crate::object::{Kind, Objects};
use crate::repo::{OpenOptions, Repository};
use crate::{files, platform, worktree};

const BARE: &str = "bare";
/// Endings that the command line reserves for formats, whether or not an exporter is registered.
const RESERVED: [&str; 8] = ["bundle", "dump", "fi", "hg", "gz", "bz2", "xz", "zst"];

const NOT_CHECKED_OUT: Topic = Topic {
    code: "not-checked-out",
    class: Class::Warning,
    summary: "paths that are in the history but were not written to the work tree",
    option: None,
};

pub(super) enum Destination<'a> {
    WorkTree,
    Bare,
    File(&'a dyn Exporter),
}

impl<'a> Destination<'a> {
    pub fn choose(path: &Path, format: Option<&str>, registry: Registry<'a>) -> Result<Self> {
        let mut exporters = registry.exporters.iter().copied();
        let known = || {
            [GIT, BARE].into_iter().chain(registry.exporters.iter().map(|it| it.name())).collect::<Vec<_>>().join(", ")
        };
        let needs_format = |why: String| Error::usage(why).with_hint(format!("choose with --to: {}", known()));
        let destination = match (format, path.extension().and_then(|extension| extension.to_str()).unwrap_or_default())
        {
            (Some(GIT), _) => Self::WorkTree,
            (Some(BARE), _) | (None, "git") => Self::Bare,
            (Some(name), _) => Self::File(
                exporters.find(|it| it.name() == name).ok_or_else(|| unknown_format("--to", name, &known()))?,
            ),
            (None, extension) => match exporters.find(|exporter| exporter.extension() == extension) {
                Some(exporter) => Self::File(exporter),
                None if RESERVED.contains(&extension) => {
                    return Err(needs_format(format!("cannot write a .{extension} file")));
                }
                None => Self::WorkTree,
            },
        };
        let is_file = matches!(destination, Self::File(_));
        if is_pipe(path) {
            return if is_file {
                Ok(destination)
            } else {
                Err(needs_format("a repository cannot go to standard output".into()))
            };
        }
        let is_free = path.symlink_metadata().is_err() || !is_file && path.is_dir() && files::list(path)?.is_empty();
        if is_free { Ok(destination) } else { Err(occupied()).at_path(path) }
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::WorkTree => GIT,
            Self::Bare => BARE,
            Self::File(exporter) => exporter.name(),
        }
    }
}

fn occupied() -> Error {
    Error::refused("something is already there, and is never overwritten")
        .with_hint("choose another destination, or remove it")
}

pub(super) fn write_file(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    let fill = |out: &mut dyn Write| {
        let mut out = BufWriter::with_capacity(256 << 10, out);
        write(&mut out).and_then(|()| Ok(out.flush()?))
    };
    if is_pipe(path) {
        return fill(&mut io::stdout().lock());
    }
    fs::create_dir_all(files::folder_of(path)).at_path(path)?;
    let mut file = files::temporary(files::folder_of(path), ".ferry-", 0o666)?;
    fill(file.as_file_mut())?;
    file.as_file().sync_all().at_path(path)?;
    file.persist_noclobber(path).map(drop).map_err(|failure| failure.error).at_path(path)
}

/// A repository under construction. It is removed unless it is finished.
pub(super) struct NewRepository {
    repo: Repository,
    top: PathBuf,
    _scratch: TempDir,
}

impl NewRepository {
    pub fn beside(destination: &Path, is_bare: bool, hash: HashKind, options: &OpenOptions) -> Result<Self> {
        let folder = match destination {
            _ if is_pipe(destination) => &std::env::temp_dir(),
            // It may be a mount point, or the current folder.
            _ if destination.is_dir() => destination,
            _ => files::folder_of(destination),
        };
        let scratch =
            fs::create_dir_all(folder).and_then(|()| TempDir::with_prefix_in(".ferry-", folder)).at_path(folder)?;
        let top = scratch.path().join("new");
        Ok(Self { repo: Repository::create(&top, is_bare, hash, options)?, top, _scratch: scratch })
    }

    pub fn repo(&self) -> &Repository {
        &self.repo
    }

    /// Checks out `HEAD` unless the repository is bare, and moves it into place.
    pub fn finish(self, destination: &Path, report: &mut Report) -> Result<()> {
        if let Some(head) = self.repo.work_tree().map_or(Ok(None), |_| self.repo.refs().resolve(b"HEAD"))? {
            for skipped in worktree::check_out(&self.repo, self.repo.store().peel(head, Some(Kind::Tree))?.0)? {
                report.note(NOT_CHECKED_OUT, format!("{}: {}", printable(skipped.path), skipped.reason));
            }
        }
        if destination.is_dir() {
            files::list(&self.top)?
                .iter()
                .try_for_each(|path| fs::rename(path, destination.join(path.file_name().unwrap_or_default())))
        } else {
            fs::rename(&self.top, destination)
        }
        .and_then(|()| platform::sync_folder(files::folder_of(destination)))
        .at_path(destination)
    }
}
