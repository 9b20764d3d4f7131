//! From any source to any target, through the store: inspect, convert, verify. It all starts at [`Conversion`].
//!
//! An importer only writes a history and an exporter only reads a repository. Where neither end is
//! Git, a scratch repository stands between them.
//!
//! Every run derives the whole result from the whole source, or from what its converter saved of it.
//! So a run that continues gives the ids of a single run, and can see if it would change an earlier one.

mod audit;
mod authors;
mod catch_up;
mod clone;
mod commits;
mod damage;
mod destination;
mod entry_names;
mod export;
mod finish;
mod first_release;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod hazards;
mod heads;
mod history;
mod injected_bug;
mod job;
mod lfs_store;
mod map;
mod message;
mod next_command;
mod page;
mod people;
mod plan;
mod publish;
mod ref_names;
mod references;
mod report;
mod reshape;
mod source;
mod state;
mod strict;
mod tree_state;
mod verify;

use std::path::{Path, PathBuf};

pub use self::audit::{
    Aspect, Auditor, Checked, Comparison, EachChild, FileLists, NotChecked, Proof, SourceFile, SourceTree, StoredRef,
};
pub use self::commits::{Description, RefKind, Stamp};
use self::destination::{Destination, Scratch, Site};
use self::export::ExportState;
pub use self::export::{Export, Exporter};
pub use self::heads::{Heads, OnBranch};
pub use self::history::HistoryWriter;
#[doc(hidden)]
pub use self::injected_bug::InjectedBug;
use self::job::Job;
pub use self::map::RevisionMap;
pub use self::message::{HashIndex, References};
use self::page::Survey;
pub use self::plan::{COMMON_SETTINGS, CONTROL_SETTINGS, Plan, SKIP_DAMAGED, Setting, Shape};
pub use self::report::{Attention, AuthorUse, Class, Finding, Report, Topic};
pub use self::reshape::RESHAPING_SETTINGS;
pub use self::source::Source;
use self::state::State;
pub use self::tree_state::{FileChange, TreeState};
pub use self::verify::Verdict;
use self::verify::{Role, Subject};
use crate::error::{AtPath, Error, Result};
use crate::id::HashKind;
use crate::progress::Progress;
use crate::repo::{OpenOptions, Repository};

const GIT: &str = "git";

/// A format that comes in.
pub trait Importer: Sync {
    /// As `--from` takes it.
    fn name(&self) -> &'static str;

    fn recognises(&self, source: &Source) -> bool;

    /// Writes the source's objects, and asks for its refs.
    fn import(&self, source: Source, history: &mut HistoryWriter<'_>) -> Result<()>;

    /// For `verify`: reads the source once more, and tells `auditor` what the repository must hold.
    ///
    /// To be worth anything, it must share no logic with [`Self::import`]. `verify` lists whatever it leaves out as
    /// not checked.
    fn audit(&self, _source: Source, _auditor: &mut Auditor<'_>) -> Result<()> {
        Ok(())
    }

    /// Its own flags and plan keys.
    fn settings(&self) -> &'static [Setting] {
        &[]
    }

    /// Whether the source holds Git's own objects, to which authors files and the like do not apply.
    fn keeps_ids(&self) -> bool {
        false
    }

    /// The hash that the new repository needs.
    fn hash(&self, _source: &Source) -> Result<HashKind> {
        Ok(HashKind::Sha1)
    }
}

/// The formats to choose from, besides Git itself.
#[derive(Clone, Copy)]
pub struct Registry<'a> {
    pub importers: &'a [&'a dyn Importer],
    pub exporters: &'a [&'a dyn Exporter],
}

/// A source, and how it is to be converted.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Conversion {
    pub source: PathBuf,
    /// Overrides what the source's content says.
    pub from: Option<String>,
    /// Overrides what the destination's name says.
    pub to: Option<String>,
    /// With this file, an export holds only what is new since the last one that had it.
    pub export_state: Option<PathBuf>,
    pub plan_file: Option<PathBuf>,
    /// For `verify` of a clone: the converted repository, or a file with what `git-ferry map` printed there.
    pub map: Option<PathBuf>,
    /// These override the plan file.
    pub flags: Plan,
    /// Gathers what [`Report::to_html`] draws, which takes another pass over the result.
    pub surveys_history: bool,
    pub open: OpenOptions,
}

/// What a conversion would do, and the files from which a user can change that.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Inspection {
    pub report: Report,
    pub plan_file: String,
    pub authors_file: String,
    /// The plan is strict, and the conversion would fail on a finding.
    pub fails_strict: bool,
}

impl Conversion {
    pub fn of(source: impl Into<PathBuf>) -> Self {
        Self { source: source.into(), ..Self::default() }
    }

    /// Converts the source without keeping the result. The paths are where the caller will save the two files.
    pub fn inspect(
        &self,
        plan_file: Option<&Path>,
        authors_file: Option<&Path>,
        registry: Registry<'_>,
        progress: &dyn Progress,
    ) -> Result<Inspection> {
        let (job, source) = Job::new(self, registry, progress)?;
        let scratch = Scratch::new(&std::env::temp_dir(), job.hash(&source)?, &self.open)?;
        let mut history = HistoryWriter::new(scratch.repo(), &job, None)?;
        let source_name = source.name();
        job.import(source, &mut history)?;
        let fails_strict = strict::check(&mut history.report, &job.plan).is_err();
        history.report.next_command =
            Some(next_command::after_inspect(self, &source_name, &job.known, plan_file, authors_file));
        if self.surveys_history {
            history.editor.writer().flush()?;
            history.report.survey = Some(Survey::of(scratch.repo(), &history.refs)?);
        }
        let mut plan = job.plan.clone();
        plan.resolve_files(&std::env::current_dir()?, &job.known);
        if let Some(path) = authors_file.or(job.plan.text(plan::AUTHORS).map(Path::new)) {
            // Beside the plan it gets a relative name, so that both can be moved.
            let (path, plan_file) =
                (std::path::absolute(path).at_path(path)?, plan_file.map(std::path::absolute).transpose()?);
            let beside = plan_file.and_then(|plan_file| path.strip_prefix(plan_file.parent()?).ok());
            plan.set(plan::AUTHORS.key, vec![beside.unwrap_or(&path).to_string_lossy().into_owned()]);
        }
        let mut remarks = history.report.source.clone();
        let codes: Vec<&str> = strict::unaccepted(&history.report).iter().map(|it| it.topic.code).collect();
        if !codes.is_empty() {
            remarks.push(format!("findings that strict would not accept: {}", codes.join(", ")));
        }
        let plan_file = plan.to_file(&job.known, &remarks);
        Ok(Inspection { plan_file, authors_file: history.people.met().to_file(), report: history.report, fails_strict })
    }

    /// Makes `destination`, or continues the conversion that made it.
    pub fn convert(&self, destination: &Path, registry: Registry<'_>, progress: &dyn Progress) -> Result<Report> {
        let kind = Destination::choose(destination, self.to.as_deref(), registry)?;
        if matches!(kind, Destination::File(_)) {
            destination::check_file(destination, self.export_state.as_deref())?;
        }
        if self.export_state.is_some() && !matches!(kind, Destination::File(exporter) if exporter.can_continue()) {
            return Err(Error::usage("--export-state does not apply to this destination"));
        }
        let (job, source) = Job::new(self, registry, progress)?;
        let hash = job.hash(&source)?;
        let Destination::File(exporter) = kind else {
            let site = Site::claim(destination, matches!(kind, Destination::Bare), hash, &job)?;
            let next_command = next_command::after_convert(self, &source.name(), destination);
            let mut report = fill(&job, source, &site.repo, &site.state).inspect_err(|_| site.abandon(destination))?;
            report.next_command = Some(next_command);
            return self.surveyed(report, &site.repo);
        };
        if job.rules.uses_lfs() {
            return Err(
                Error::usage("only a repository can hold the content of Git LFS").with_hint("convert to NAME.git")
            );
        }
        let mut state = ExportState::open(self.export_state.as_deref(), exporter)?;
        let (existing, scratch);
        let (repo, mut report) =
            if job.importer.name() == GIT && !job.reshapes(&source)? && !job.plan.flag(SKIP_DAMAGED) {
                existing = source.repository()?;
                let mut report = job.report.clone();
                existing.refs().all()?.iter().for_each(|(name, _)| report.list_ref(name));
                clone::report_what_no_export_holds(&existing, &mut report)?;
                (&existing, report)
            } else {
                scratch = Scratch::beside(destination, hash, &self.open)?;
                let state = State::create(scratch.repo(), job.importer.name())?;
                let mut report = fill(&job, source, scratch.repo(), &state)?;
                clone::report_older_stashes(scratch.repo(), &mut report)?;
                (scratch.repo(), report)
            };
        lfs_store::report_pointers(repo, &mut report)?;
        strict::check(&mut report, &job.plan)?;
        destination::write_file(destination, |out| {
            exporter.export(&mut Export { repo, out, report: &mut report, progress, memory: &mut state.memory })?;
            strict::check(&mut report, &job.plan)
        })?;
        report.next_command = next_command::after_export(exporter, destination);
        self.export_state.iter().try_for_each(|path| state.save(path))?;
        report.settle();
        self.surveyed(report, repo)
    }

    fn surveyed(&self, report: Report, repo: &Repository) -> Result<Report> {
        let survey = self.surveys_history.then(|| Survey::of(repo, &clone::refs_of(repo)?)).transpose()?;
        Ok(Report { survey, ..report })
    }

    /// Compares `destination` with the source. Without a plan of its own, it follows the one stored there.
    ///
    /// With [`Self::map`], `destination` is a clone of the converted repository.
    pub fn verify(&self, destination: &Path, registry: Registry<'_>, progress: &dyn Progress) -> Result<Verdict> {
        let repo = Repository::open(destination, &self.open)?;
        let (mut job, source) = Job::new(self, registry, progress)?;
        job.is_verifying = true;
        let (map, state) = self.map_and_state(&repo)?;
        let state = state.filter(|state| state.record.from == job.importer.name());
        if let Some(state) = &state
            && job.plan.has_only(CONTROL_SETTINGS)
        {
            let stored = state.plan(&job.known)?.unwrap_or_default();
            job.follow(stored.with(&job.plan, &job.known, job.importer.name())?).map_err(|error| {
                error.with_further_hint(
                    "run `git-ferry convert` again with your own files, which stores the plan afresh",
                )
            })?;
        }
        let source = source.readable_twice()?;
        if job.hash(&source)? != repo.hash() {
            return Err(Error::refused(format!("the repository's hash is {}", repo.hash().name()))
                .with_hint("give the --object-format that it was converted with"));
        }
        let role = if self.map.is_some() { Role::Clone } else { Role::Destination };
        let mut verdict = verify::verify(&job, source, &Subject { repo: &repo, role, map, state })?;
        if verdict.difference_count == 0 && role == Role::Destination {
            verdict.next_command = Some(next_command::after_verify(destination, &repo));
        }
        Ok(verdict)
    }

    /// What the conversion that made `repo`, or the repository that `repo` is a clone of, has recorded.
    fn map_and_state(&self, repo: &Repository) -> Result<(RevisionMap, Option<State>)> {
        let state = match &self.map {
            Some(file) if !file.is_dir() => return Ok((RevisionMap::at(file)?, None)),
            Some(converted) => {
                let options = OpenOptions { git_dir: None, ..self.open.clone() };
                let not_converted = || {
                    let error = Error::missing("`git-ferry convert` has not made this repository");
                    error.with_hint("--map names the converted repository, or a file with the output of `map`")
                };
                let state = State::open(&Repository::open(converted, &options)?)?;
                Some(state.ok_or_else(not_converted).at_path(converted)?)
            }
            None => State::open(repo)?,
        };
        match state.as_ref().map(State::map_as_it_is).transpose()?.flatten() {
            Some(map) => Ok((map, state)),
            None if state.is_some() || state::folder(repo).is_dir() => {
                Err(RevisionMap::absent().with_further_hint(state::REBUILD_HINT))
            }
            None => {
                Err(RevisionMap::absent().with_further_hint("for a clone, name the converted repository with --map"))
            }
        }
    }
}

fn fill(job: &Job<'_>, source: Source, repo: &Repository, state: &State) -> Result<Report> {
    let mut history = HistoryWriter::new(repo, job, Some(state))?;
    job.import(source, &mut history).map_err(|error| history.with_hint_on_saved_state(error))?;
    publish::publish(&mut history, state, Some(job))?;
    reshape::write_stash_log(job, &history)?;
    Ok(history.report)
}

fn unknown_format(flag: &str, name: &str, known: &str) -> Error {
    Error::usage(format!("{flag}: unknown format '{}'", crate::printable(name)))
        .with_hint(format!("the formats are: {known}"))
}

/// Whether `path` means standard input or output.
#[doc(hidden)]
pub fn is_pipe(path: &Path) -> bool {
    path == Path::new("-")
}
