//! What an importer writes a history through.
//!
//! It takes revisions as the source has them, and does what is the same for every source: authors,
//! encodings, ref names, the revision map, the report and checkpoints.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant};

use bstr::BString;
use foldhash::HashSet;

use super::audit::Auditor;
use super::authors::Authors;
use super::catch_up::{Doubt, RefListing};
use super::finish::WantedRef;
use super::first_release::FirstRelease;
use super::people::People;
use super::plan::{EMAIL_DOMAIN, PATH_ENCODING, SOURCE_ID};
use super::state::State;
use super::{Plan, Report, RevisionMap, hazards};
use crate::error::{Error, Result, printable};
use crate::id::ObjectId;
use crate::progress::Progress;
use crate::refs::{Expected, Target, Update};
use crate::repo::Repository;
use crate::text::Encoding;
use crate::tree_edit::TreeEditor;
use crate::writer::{Hashed, PackSettings, PackWriter};

/// What a checkpoint saves is packed a second time at the end, so short runs do without.
const CHECKPOINT_SECONDS: u64 = 120;

/// An importer's way into the repository, the map and the report.
pub struct HistoryWriter<'a> {
    pub(super) repo: &'a Repository,
    pub(super) editor: TreeEditor,
    pub(super) report: Report,
    pub(super) people: People,
    pub(super) map: RevisionMap,
    pub(super) refs: BTreeMap<BString, Target>,
    pub(super) ref_listing: RefListing,
    /// The source has pointers to content in Git LFS.
    pub(super) has_lfs_pointers: bool,
    /// The commits at which a Git source is shallow. `None` for any other source.
    pub(super) shallow: Option<Vec<ObjectId>>,
    pub(super) auditor: Option<Auditor<'a>>,
    /// The converter compares as it imports, besides any [`super::Importer::audit`].
    pub(super) has_asked_for_auditor: bool,
    pub(super) first_release: FirstRelease,
    /// That of the repository which is being verified.
    pub(super) verified_state: Option<State>,
    /// What the converter wants to find again on the next run.
    pub(super) saved_source: Option<Vec<u8>>,
    pub(super) saved_choices: Option<Vec<u8>>,
    pub(super) wanted: Vec<WantedRef>,
    /// By full name, the branches that the source still has, but at no revision that can be converted.
    pub(super) unplaced_branches: BTreeMap<BString, Doubt>,
    pub(super) last_ident: Vec<u8>,
    /// The reflog of `refs/stash` after reshaping, oldest first.
    pub(super) stash: Vec<super::reshape::StashEntry>,
    pub(super) paths_met: HashSet<BString>,
    pub(super) plan: &'a Plan,
    progress: &'a dyn Progress,
    pub(super) state: Option<&'a State>,
    /// The converter has asked for what it saved.
    pub(super) has_resumed: bool,
    is_purged: bool,
    is_verifying: bool,
    pub(super) text_fallback: Encoding,
    pub(super) path_fallback: Option<Encoding>,
    pub(super) own_commits: HashSet<ObjectId>,
    checkpoint_every: Duration,
    last_checkpoint: Instant,
}

impl<'a> HistoryWriter<'a> {
    /// Without `state`, nothing is kept for a later run.
    pub(super) fn new(repo: &'a Repository, job: &'a super::job::Job<'a>, state: Option<&'a State>) -> Result<Self> {
        let plan = &job.plan;
        if let Some(place) = plan.text(SOURCE_ID).filter(|place| !["trailer", "note"].contains(place)) {
            return Err(Error::usage(format!("source-id is '{}', but must be trailer or note", printable(place))));
        }
        Ok(Self {
            repo,
            editor: TreeEditor::new(PackWriter::new(repo.store(), PackSettings::of(repo)?)),
            report: job.report.clone(),
            people: People::new(Authors::clone(&job.authors), plan.text(EMAIL_DOMAIN).unwrap_or("localhost")),
            map: RevisionMap::default(),
            refs: BTreeMap::new(),
            ref_listing: RefListing::default(),
            has_lfs_pointers: false,
            shallow: None,
            auditor: None,
            has_asked_for_auditor: false,
            first_release: FirstRelease::default(),
            verified_state: None,
            saved_source: None,
            saved_choices: None,
            plan,
            progress: job.progress,
            state,
            has_resumed: false,
            is_verifying: job.is_verifying,
            is_purged: job.rules.purges(),
            text_fallback: job.text_fallback,
            path_fallback: plan.encoding(PATH_ENCODING)?,
            wanted: Vec::new(),
            unplaced_branches: BTreeMap::new(),
            last_ident: Vec::new(),
            stash: Vec::new(),
            paths_met: HashSet::default(),
            own_commits: HashSet::default(),
            checkpoint_every: Duration::from_secs(
                repo.config().count("ferry.checkpointSeconds")?.unwrap_or(CHECKPOINT_SECONDS),
            ),
            last_checkpoint: Instant::now(),
        })
    }

    pub fn repo(&self) -> &'a Repository {
        self.repo
    }

    pub fn plan(&self) -> &'a Plan {
        self.plan
    }

    pub fn progress(&self) -> &'a dyn Progress {
        self.progress
    }

    #[doc(hidden)]
    pub fn editor(&mut self) -> &mut TreeEditor {
        &mut self.editor
    }

    #[doc(hidden)]
    pub fn objects(&self) -> &PackWriter {
        self.editor.objects()
    }

    pub fn report(&mut self) -> &mut Report {
        &mut self.report
    }

    /// For temporary files. It is on the disk that the result goes to.
    pub fn scratch_folder(&self) -> &'a Path {
        self.repo.store().folder()
    }

    /// Present while verifying, for a converter that compares as it imports. [`super::Importer::audit`] proves more.
    pub fn auditor(&mut self) -> Option<&mut Auditor<'a>> {
        self.has_asked_for_auditor = true;
        self.auditor.as_mut()
    }

    /// What an earlier run saved. From here on, blobs that go into no tree are kept out of the repository.
    pub fn resume(&mut self) -> Result<Option<Vec<u8>>> {
        let Some(state) = self.state else { return Ok(None) };
        self.has_resumed = true;
        self.editor.writer().set_aside_in(state.spare_objects(self.repo)?);
        state.source()
    }

    /// What an earlier run saved, for a converter whose result depends on that. `verify` gets it too.
    pub fn saved_source(&self) -> Result<Option<Vec<u8>>> {
        self.state.or(self.verified_state.as_ref()).map_or(Ok(None), State::source)
    }

    /// The source ids that the destination has commits for already.
    pub fn converted_before(&self) -> Result<HashSet<BString>> {
        let state = self.state.or(self.verified_state.as_ref());
        let map = state.map_or(Ok(None), State::map)?;
        Ok(map.into_iter().flat_map(|map| map.0).map(|(source_id, _)| source_id).collect())
    }

    /// Whether this import is part of `verify`, which takes no shortcut that the plan allows.
    pub fn is_verifying(&self) -> bool {
        self.is_verifying
    }

    /// Whether anything is kept for a later run.
    pub fn can_resume(&self) -> bool {
        self.state.is_some()
    }

    /// Whether a later run can do without the files that this one has read.
    #[doc(hidden)]
    pub fn keeps_files(&self) -> bool {
        self.can_resume() && !self.is_purged
    }

    pub fn is_checkpoint_due(&self) -> bool {
        self.can_resume() && self.last_checkpoint.elapsed() >= self.checkpoint_every
    }

    /// Makes the objects so far durable, and then `source`, which [`Self::resume`] will return.
    pub fn checkpoint(&mut self, source: &[u8]) -> Result<()> {
        self.state.map_or(Ok(()), |state| self.editor.writer().flush().and_then(|()| state.save_source(source)))?;
        self.last_checkpoint = Instant::now();
        Ok(())
    }

    /// As a checkpoint, but only once the conversion has succeeded.
    pub fn save_at_end(&mut self, source: Vec<u8>) {
        self.saved_source = Some(source);
    }

    /// Saves what later runs must decide alike, where [`Self::keeps_files`] is false. It must hold no content.
    #[doc(hidden)]
    pub fn save_choices_at_end(&mut self, choices: Vec<u8>) {
        self.saved_choices = Some(choices);
    }

    /// What an earlier run gave to [`Self::save_choices_at_end`]. `verify` gets it too.
    #[doc(hidden)]
    pub fn saved_choices(&self) -> Result<Option<Vec<u8>>> {
        self.state.or(self.verified_state.as_ref()).map_or(Ok(None), State::choices)
    }

    /// Writes a blob of any size. Each of `alike` is tried as its base.
    pub fn write_blob(&mut self, blob: Hashed, alike: &[ObjectId]) -> Result<ObjectId> {
        self.editor.writer().write_any_size(blob, alike)
    }

    /// For a scratch repository that `verify` is about to read. A destination goes through `publish`.
    pub(super) fn write_objects_and_refs(&mut self) -> Result<()> {
        self.editor.writer().flush()?;
        let update = |(name, target): (&BString, &Target)| Update {
            name: name.clone(),
            new: Some(target.clone()),
            expected: Expected::Anything,
        };
        self.repo.refs().commit(&Vec::from_iter(self.refs.iter().map(update)), "verify")
    }

    /// Warns if a file is too large to be pushed.
    pub fn check_size(&mut self, size: u64, place: &dyn Fn() -> String) {
        hazards::check_size(size, place, &mut self.report);
    }
}
