//! From any source to any target, through the store.
//!
//! An importer only writes to a repository and an exporter only reads from one. Where neither end is
//! Git, a scratch repository stands between them.

mod clone;
mod destination;
mod report;
mod source;

use std::io::Write;
use std::path::{Path, PathBuf};

use self::destination::{Destination, NewRepository};
pub use self::report::{Class, Finding, Report, Topic};
pub use self::source::Source;
use crate::error::{Error, Result};
use crate::id::HashKind;
use crate::progress::Progress;
use crate::repo::{OpenOptions, Repository};

const GIT: &str = "git";

/// A format that comes in.
pub trait Importer: Sync {
    /// As `--from` takes it.
    fn name(&self) -> &'static str;

    fn recognises(&self, source: &Source) -> bool;

    /// The hash that the new repository needs.
    fn hash(&self, _source: &Source) -> Result<HashKind> {
        Ok(HashKind::Sha1)
    }

    /// Fills the empty `repo` with objects and refs.
    fn import(&self, source: Source, repo: &Repository, report: &mut Report, progress: &dyn Progress) -> Result<()>;
}

/// A format that goes out.
pub trait Exporter: Sync {
    /// As `--to` takes it.
    fn name(&self) -> &'static str;

    /// The ending of a file name that selects it, without the dot.
    fn extension(&self) -> &'static str;

    fn export(
        &self,
        repo: &Repository,
        out: &mut dyn Write,
        report: &mut Report,
        progress: &dyn Progress,
    ) -> Result<()>;
}

/// The formats to choose from, besides Git itself.
#[derive(Clone, Copy)]
pub struct Registry<'a> {
    pub importers: &'a [&'a dyn Importer],
    pub exporters: &'a [&'a dyn Exporter],
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Conversion {
    pub source: PathBuf,
    pub destination: PathBuf,
    /// Overrides what the source's content says.
    pub from: Option<String>,
    /// Overrides what the destination's name says.
    pub to: Option<String>,
    pub open: OpenOptions,
}

impl Conversion {
    pub fn new(source: impl Into<PathBuf>, destination: impl Into<PathBuf>) -> Self {
        Self {
            source: source.into(),
            destination: destination.into(),
            from: None,
            to: None,
            open: OpenOptions::default(),
        }
    }

    /// The destination appears complete, or not at all.
    pub fn run(&self, registry: Registry<'_>, progress: &dyn Progress) -> Result<Report> {
        let destination = Destination::choose(&self.destination, self.to.as_deref(), registry)?;
        let source = Source::open(&self.source)?;
        let importer = self.choose_importer(&source, registry)?;
        let mut report =
            Report { from: importer.map_or(GIT, Importer::name), to: destination.name(), ..Report::default() };
        let is_bare = !matches!(destination, Destination::WorkTree);
        let (existing, new);
        let repo = match (importer, &destination) {
            (None, Destination::File(_)) => {
                (existing, new) = (Repository::open(&self.source, &self.open)?, None);
                &existing
            }
            (None, _) => {
                existing = Repository::open(&self.source, &self.open)?;
                new = Some(NewRepository::beside(&self.destination, is_bare, existing.hash(), &self.open)?);
                let repo = new.as_ref().map_or(&existing, NewRepository::repo);
                clone::clone(&existing, repo, &mut report, progress)?;
                repo
            }
            (Some(importer), _) => {
                let (name, hash) = (source.name(), importer.hash(&source)?);
                new = Some(NewRepository::beside(&self.destination, is_bare, hash, &self.open)?);
                let repo = new.as_ref().map(NewRepository::repo).expect("just made");
                importer.import(source, repo, &mut report, progress).map_err(|error| error.at(name))?;
                repo
            }
        };
        for (name, _) in repo.refs().all()? {
            report.branches += u64::from(name.starts_with(b"refs/heads/"));
            report.tags += u64::from(name.starts_with(b"refs/tags/"));
        }
        if let Destination::File(exporter) = destination {
            destination::write_file(&self.destination, |out| exporter.export(repo, out, &mut report, progress))?;
        } else if let Some(new) = new {
            new.finish(&self.destination, &mut report)?;
        }
        Ok(report)
    }

    /// `None` for a Git repository.
    fn choose_importer<'a>(&self, source: &Source, registry: Registry<'a>) -> Result<Option<&'a dyn Importer>> {
        let mut importers = registry.importers.iter().copied();
        let known =
            || std::iter::once(GIT).chain(registry.importers.iter().map(|it| it.name())).collect::<Vec<_>>().join(", ");
        match self.from.as_deref() {
            Some(GIT) => Ok(None),
            Some(name) => importers
                .find(|importer| importer.name() == name)
                .map(Some)
                .ok_or_else(|| unknown_format("--from", name, &known())),
            None if source.folder().map_or(Ok(false), Repository::exists_at)? => Ok(None),
            None => importers.find(|importer| importer.recognises(source)).map(Some).ok_or_else(|| {
                Error::invalid(format!("cannot tell what {} is", source.name()))
                    .with_hint(format!("name its format with --from: {}", known()))
            }),
        }
    }
}

fn unknown_format(flag: &str, name: &str, known: &str) -> Error {
    Error::usage(format!("{flag}: unknown format '{}'", crate::printable(name)))
        .with_hint(format!("the formats are: {known}"))
}

/// Whether `path` means standard input or output.
pub fn is_pipe(path: &Path) -> bool {
    path == Path::new("-")
}
