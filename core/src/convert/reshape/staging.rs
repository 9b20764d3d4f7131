//! Where a source that is not Git is converted as it is, before it is reshaped.

use std::path::{Path, PathBuf};

use super::Unshaped;
use crate::convert::audit::Auditor;
use crate::convert::destination::Scratch;
use crate::convert::job::Job;
use crate::convert::state::State;
use crate::convert::{Class, HistoryWriter, Source, Topic, catch_up, clone, hazards, publish};
use crate::error::{AtPath, Result, printable_path};
use crate::files;
use crate::repo::Repository;

const FOLDER: &str = "unshaped";

const KEPT: Topic = Topic::new(
    "unshaped-copy",
    Class::Warning,
    "a copy of the whole source is kept for later runs; it is not pushed or cloned",
)
.requested();

pub(super) struct Staging {
    pub repo: Repository,
    /// What a later run can do without, if the staging is kept for one.
    disposable: Vec<PathBuf>,
    scratch: Option<Scratch>,
}

impl Staging {
    pub fn open(job: &Job<'_>, source: &Source, outer: &HistoryWriter<'_>) -> Result<Self> {
        let hash = job.importer.hash(source)?;
        let Some(folder) = outer.state.filter(|_| !job.importer.keeps_ids()).map(|state| state.path(FOLDER)) else {
            let scratch = Scratch::new(outer.scratch_folder(), hash, job.open)?;
            let repo = Repository::open(scratch.repo().git_dir(), job.open)?;
            return Ok(Self { repo, disposable: Vec::new(), scratch: Some(scratch) });
        };
        if Repository::is_vacant(&folder)? {
            Repository::create_whole(&folder, (true, hash), job.open, |_| Ok(()))?;
        }
        let repo = open_sound(&folder, job).map_err(|error| {
            let folder = printable_path(&folder);
            error.with_further_hint(&format!(
                "remove {folder}, and convert the whole source again into the same destination"
            ))
        })?;
        let disposable = ["objects/pack", "ferry/objects", "ferry/report.json"].map(|name| folder.join(name));
        Ok(Self { repo, disposable: disposable.into(), scratch: None })
    }

    /// What the import has found goes to `outer`.
    pub fn fill(&mut self, job: &Job<'_>, source: Source, outer: &mut HistoryWriter<'_>) -> Result<Unshaped> {
        let state = self.scratch.is_none().then(|| {
            State::open_to_continue(&self.repo, job.importer.name())?
                .map_or_else(|| State::create(&self.repo, job.importer.name()), Ok)
        });
        let state = state.transpose()?;
        let verified = outer.verified_state.as_ref().map(|state| State::in_folder(state.path(FOLDER).join("ferry")));
        let (verified, again) = (verified.transpose()?.flatten(), outer.auditor.is_some().then(|| source.again()));
        let mut inner = HistoryWriter::new(&self.repo, job, state.as_ref())?;
        inner.verified_state.clone_from(&verified);
        let imported = job.import_as_it_is(source, &mut inner);
        self.disposable.extend(state.iter().filter(|_| inner.has_resumed).map(|state| state.path("source.zst")));
        imported.map_err(|error| inner.with_hint_on_saved_state(error))?;
        match &state {
            Some(state) => publish::publish(&mut inner, state, None)?,
            None if outer.auditor.is_some() => inner.write_objects_and_refs()?,
            None => inner.editor.writer().flush()?,
        }
        if let Some((source, auditor)) = again.transpose()?.zip(outer.auditor()) {
            auditor.take_results_of(self.audit(job, source, &inner, verified)?);
        }
        // Those of the reshaped history count.
        inner
            .report
            .findings
            .retain(|finding| !hazards::TOPICS.contains(&finding.topic) && finding.topic != catch_up::MOVED);
        (inner.report.branches, inner.report.tags, inner.report.other_refs) = Default::default();
        if state.is_some() && !job.rules.purges() {
            inner.report.note(KEPT, printable_path(self.repo.git_dir()));
        }
        (outer.report, outer.people, outer.last_ident) = (inner.report, inner.people, inner.last_ident);
        outer.ref_listing = inner.ref_listing;
        if !job.importer.keeps_ids() {
            inner.refs.retain(|name, _| !name.starts_with(b"refs/notes/"));
        }
        Ok(Unshaped { refs: inner.refs, map: Some(inner.map) })
    }

    /// Compares the history that `import` has written here with the source.
    fn audit<'a>(
        &'a self,
        job: &'a Job<'a>,
        source: Source,
        import: &'a HistoryWriter<'_>,
        state: Option<State>,
    ) -> Result<Auditor<'a>> {
        let new_auditor = || Auditor::new(&self.repo, &import.map, job, state.clone());
        let mut auditor = None;
        if import.has_asked_for_auditor {
            let mut repeated = HistoryWriter::new(&self.repo, job, None)?;
            repeated.auditor = Some(new_auditor()?);
            repeated.verified_state.clone_from(&state);
            job.import_as_it_is(source.again()?, &mut repeated)?;
            auditor = repeated.auditor;
        }
        let mut auditor = auditor.map_or_else(new_auditor, Ok)?;
        job.audit(source, &mut auditor)?;
        if !job.importer.keeps_ids() {
            auditor.check_map_is_reachable();
        }
        Ok(auditor)
    }

    /// Leaves no content, but what keeps the commits of a later run the same.
    pub fn purge(&self) -> Result<()> {
        self.disposable.iter().try_for_each(|path| match path.is_dir() {
            true => std::fs::remove_dir_all(path).at_path(path),
            false => files::remove_if_present(path),
        })
    }
}

/// Opens the copy that an earlier run has kept, if its refs can be read.
fn open_sound(folder: &Path, job: &Job<'_>) -> Result<Repository> {
    let repo = Repository::open(folder, job.open)?;
    clone::refs_of(&repo)?;
    Ok(repo)
}
