//! Where a conversion goes. Nothing that is there is ever replaced.

use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::job::Job;
use super::reshape::REF_FORMAT;
use super::state::{self, State};
use super::{Exporter, GIT, Registry, is_pipe, unknown_format};
use crate::error::{AtPath, Error, Result, printable, printable_path};
use crate::files;
use crate::id::HashKind;
use crate::leftovers::{self, ScratchFolder};
use crate::platform::Mapped;
use crate::repo::{OpenOptions, Repository};

const BARE: &str = "bare";
/// Endings that the command line reserves for formats, whether or not an exporter is registered.
const RESERVED: [&str; 8] = ["bundle", "dump", "fi", "hg", "gz", "bz2", "xz", "zst"];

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
            (None, extension) => match exporters.find(|exporter| exporter.extension() == Some(extension)) {
                Some(exporter) => Self::File(exporter),
                None if RESERVED.contains(&extension) => {
                    let error = Error::usage(format!("cannot write a .{extension} file"));
                    return Err(error.with_hint("to compress, give - and --to, and pipe the result"));
                }
                None => Self::WorkTree,
            },
        };
        if is_pipe(path) && !matches!(destination, Self::File(_)) {
            return Err(needs_format("a repository cannot go to standard output".into()));
        }
        Ok(destination)
    }
}

/// A run that died before it saved its export `state` has left a file that is newer. That may be written again.
pub(super) fn check_file(path: &Path, state: Option<&Path>) -> Result<()> {
    let Some(found) = path.symlink_metadata().ok().filter(|_| !is_pipe(path)) else { return Ok(()) };
    let is_newer = |state: &Path| state.metadata().and_then(|it| it.modified()).ok() <= found.modified().ok();
    if found.is_file() && state.is_some_and(is_newer) { Ok(()) } else { Err(occupied()).at_path(path) }
}

fn occupied() -> Error {
    Error::refused("something is already there, and is never overwritten")
        .with_hint("choose another destination, or remove it")
}

/// A file that is there already must have just these bytes.
pub(super) fn write_file(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    let fill = |out: &mut dyn Write| {
        let mut out = BufWriter::with_capacity(256 << 10, out);
        write(&mut out).and_then(|()| Ok(out.flush()?))
    };
    if is_pipe(path) {
        return fill(&mut io::stdout().lock());
    }
    fs::create_dir_all(files::folder_of(path)).at_path(path)?;
    leftovers::sweep(files::folder_of(path));
    let mut file = leftovers::temporary(files::folder_of(path), ".", 0o666)?;
    fill(file.as_file_mut())?;
    file.as_file().sync_all().at_path(path)?;
    let Err(failure) = file.persist_noclobber(path) else { return Ok(()) };
    match failure.error.kind() {
        io::ErrorKind::AlreadyExists if *Mapped::open(path)? == *Mapped::open(failure.file.path())? => Ok(()),
        io::ErrorKind::AlreadyExists => Err(occupied()).at_path(path),
        _ => Err(failure.error).at_path(path),
    }
}

/// A repository that is removed when it is dropped.
pub(super) struct Scratch {
    repo: Repository,
    _folder: ScratchFolder,
}

impl Scratch {
    pub fn new(parent: &Path, hash: HashKind, options: &OpenOptions) -> Result<Self> {
        let folder = ScratchFolder::new(parent)?;
        Ok(Self { repo: Repository::create(folder.path(), true, hash, options)?, _folder: folder })
    }

    /// On the disk that the file goes to, since the temporary folder may be small.
    pub fn beside(file: &Path, hash: HashKind, options: &OpenOptions) -> Result<Self> {
        if is_pipe(file) {
            Self::new(&std::env::temp_dir(), hash, options)
        } else {
            Self::new(files::folder_of(file), hash, options)
        }
    }

    /// One that sees the objects of `lender`.
    pub fn borrowing(parent: &Path, lender: &Repository, options: &OpenOptions) -> Result<Self> {
        let Self { repo, _folder } = Self::new(parent, lender.hash(), options)?;
        let mut line = Vec::new();
        crate::quote::Quoting::KeepHighBytes.write(lender.store().folder().as_os_str().as_encoded_bytes(), &mut line);
        files::replace(&repo.store().folder().join("info/alternates"), |out| out.write_all(&line))?;
        Ok(Self { repo: Repository::open(repo.git_dir(), options)?, _folder })
    }

    pub fn repo(&self) -> &Repository {
        &self.repo
    }
}

/// The repository that a conversion writes to, locked.
pub(super) struct Site {
    pub repo: Repository,
    pub state: State,
    /// What this run created.
    created: Vec<PathBuf>,
    _lock: fs::File,
}

impl Site {
    /// Creates the repository, or opens the one that an earlier run of the same conversion made.
    pub fn claim(path: &Path, is_bare: bool, hash: HashKind, job: &Job<'_>) -> Result<Self> {
        let created = if Repository::is_vacant(path)? { create(path, is_bare, hash, job)? } else { Vec::new() };
        if !Repository::exists_at(path).unwrap_or(false) {
            return Err(occupied()).at_path(path);
        }
        let repo = Repository::open(path, job.open)?;
        let open_state = || State::open_to_continue(&repo, job.importer.name())?.ok_or_else(occupied).at_path(path);
        let _lock = open_state().and_then(|_| State::lock(&repo))?;
        let state = open_state()?;
        if state.record.from != job.importer.name() {
            return Err(occupied().at(format!("it was converted from a {} source", printable(&state.record.from))))
                .at_path(path);
        }
        if let Some(key) = state.plan(&job.known)?.and_then(|earlier| job.plan.conflict(&earlier, &job.known)) {
            let error =
                Error::refused(format!("the plan has changed: '{key}' is not as it was when this conversion began"));
            let earlier = printable_path(&state::folder(&repo).join("plan.toml"));
            let hint = if state.has_altered_plan() {
                format!("the stored plan is damaged or edited: {}", state.how_to_rebuild_plan())
            } else {
                format!("go on with --plan {earlier}, or convert into a new destination")
            };
            return Err(error.with_hint(hint)).at_path(path);
        }
        if repo.hash() != hash {
            return Err(occupied().at(format!("its hash is {}", repo.hash().name()))).at_path(path);
        }
        [path, files::folder_of(path)].into_iter().for_each(leftovers::sweep);
        leftovers::sweep_repository(&repo);
        Ok(Self { repo, state, created, _lock })
    }

    /// After a failure, removes a new repository unless it holds work to go on from.
    pub fn abandon(&self, path: &Path) {
        // In a folder that was there before, whatever came later would stay, and bar the next run.
        let is_first = |piece: &PathBuf| self.created.contains(piece) || leftovers::is_temporary(piece);
        let goes_whole = self.created == [path] || files::list(path).is_ok_and(|pieces| pieces.iter().all(is_first));
        if goes_whole && !self.state.has_source() && !self.state.path("unshaped/ferry/source.zst").exists() {
            leftovers::discard(&self.created);
        }
    }
}

/// The repository never exists without its state.
fn create(path: &Path, is_bare: bool, hash: HashKind, job: &Job<'_>) -> Result<Vec<PathBuf>> {
    let mut options = job.open.clone();
    options.config.extend(job.plan.text(REF_FORMAT).map(|name| format!("init.defaultRefFormat={name}").into()));
    Repository::create_whole(path, (is_bare, hash), &options, |repo| State::create(repo, job.importer.name()).map(drop))
}
