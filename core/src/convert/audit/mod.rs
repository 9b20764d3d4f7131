//! The independent half of `verify`: a repository is compared with what its source says.
//!
//! Converting a source again only repeats whatever the importer does wrong. So each converter also reads its source
//! a second time, in [`Importer::audit`](super::Importer::audit), and tells the [`Auditor`] what it found. Nothing
//! in this module calls the code that builds trees, commits or ref names.

mod coverage;
mod descriptions;
mod file_list;
mod names;
mod objects;
mod refs;
mod reshaped;
mod trees;

use std::path::Path;

use bstr::BString;
use foldhash::{HashMap, HashSet};

pub(super) use self::coverage::Coverage;
pub use self::coverage::{Aspect, Checked, NotChecked};
pub use self::file_list::FileLists;
pub use self::refs::StoredRef;
pub(super) use self::reshaped::Reshaping;
pub use self::trees::{Comparison, EachChild, Proof, SourceFile, SourceTree};
use super::job::Job;
use super::plan::PATH_ENCODING;
use super::state::State;
use super::{Plan, RevisionMap};
use crate::error::{Result, printable};
use crate::id::ObjectId;
use crate::object::{Commit, Kind, Objects};
use crate::progress::Progress;
use crate::repo::Repository;
use crate::text::Encoding;

/// Compares a converted repository with what a converter reads in the source.
///
/// A mismatch is no error: it is recorded as a difference, and the comparison goes on. The auditor counts what has
/// been compared, so that `verify` can list what was checked and what was not.
pub struct Auditor<'a> {
    repo: &'a Repository,
    job: &'a Job<'a>,
    map: &'a RevisionMap,
    state: Option<State>,
    commits: HashMap<&'a [u8], ObjectId>,
    path_fallback: Option<Encoding>,
    refs: refs::StoredRefs,
    /// What the audit of a reshaping has found right, and the repository must therefore have.
    expected_refs: Vec<(BString, ObjectId)>,
    /// For each blob, the checksums that it must have, and the first place that says so.
    expected_checksums: HashMap<ObjectId, Vec<(Proof, String)>>,
    /// How many files have been compared with a checksum of the source.
    pub(super) checksums: u64,
    pub(super) differences: Vec<String>,
    pub(super) coverage: Coverage,
}

impl<'a> Auditor<'a> {
    /// `map` and `state` are those of the conversion that made `repo`.
    pub(super) fn new(
        repo: &'a Repository,
        map: &'a RevisionMap,
        job: &'a Job<'a>,
        state: Option<State>,
    ) -> Result<Self> {
        Ok(Self {
            repo,
            job,
            map,
            state,
            commits: map.entries().collect(),
            path_fallback: job.plan.encoding(PATH_ENCODING)?,
            refs: refs::StoredRefs::read(repo)?,
            expected_refs: Vec::new(),
            expected_checksums: HashMap::default(),
            checksums: 0,
            differences: Vec::new(),
            coverage: Coverage::default(),
        })
    }

    /// The repository that is being checked. Where the plan reshapes, it holds the history before that.
    pub fn repo(&self) -> &'a Repository {
        self.repo
    }

    /// The plan that the repository was converted with.
    pub fn plan(&self) -> &'a Plan {
        &self.job.plan
    }

    pub fn progress(&self) -> &'a dyn Progress {
        self.job.progress
    }

    /// For temporary files. The repository itself is only read.
    pub fn scratch_folder(&self) -> &'a Path {
        &self.job.temporary_folder
    }

    /// What the converter saved of the source, for a choice that only the first run could make.
    pub fn saved_source(&self) -> Result<Option<Vec<u8>>> {
        self.state.as_ref().map_or(Ok(None), State::source)
    }

    /// Whether the first release of git-ferry began this conversion.
    #[doc(hidden)]
    pub fn began_with_first_release(&self) -> bool {
        self.state.as_ref().is_some_and(State::began_with_first_release)
    }

    /// The source ids that the repository has commits for, in the order of the map.
    pub fn source_ids(&self) -> Vec<&'a [u8]> {
        self.map.entries().map(|(source_id, _)| source_id).collect()
    }

    /// The commit that the map gives for `source_id`.
    pub fn commit_of(&self, source_id: &[u8]) -> Option<ObjectId> {
        self.commits.get(source_id).copied()
    }

    /// Records a difference. It starts with its place, and is already safe to print.
    pub fn differ(&mut self, difference: String) {
        self.differences.push(difference);
    }

    /// Counts comparisons that the converter has made by itself. The `compare` methods count their own.
    pub fn count_checked(&mut self, aspect: Aspect, count: u64) {
        self.coverage.count(aspect, count);
    }

    /// Counts a blob that the converter has itself compared with a checksum of the source.
    #[doc(hidden)]
    pub fn count_proven_blob(&mut self, blob: ObjectId) {
        self.expected_checksums.entry(blob).or_default();
    }

    /// Says that some or all of `aspect` cannot be checked. `what` names that part, and gives the reason.
    pub fn not_checked(&mut self, aspect: Aspect, what: &str) {
        self.coverage.exclude(aspect, what);
    }

    /// The map must have just these source ids.
    pub fn compare_revisions<Id: AsRef<[u8]>>(&mut self, source_ids: impl IntoIterator<Item = Id>) {
        let mut found: HashSet<&'a [u8]> = HashSet::default();
        for source_id in source_ids {
            let source_id = source_id.as_ref();
            self.coverage.count(Aspect::Revisions, 1);
            match self.commits.get_key_value(source_id) {
                Some((stored_id, _)) => drop(found.insert(stored_id)),
                None => self.differ(format!("{}: it has not been converted", printable(source_id))),
            }
        }
        for (source_id, _) in self.map.entries().filter(|(source_id, _)| !found.contains(source_id)) {
            self.differ(format!("{}: the source has no such revision", printable(source_id)));
        }
    }

    /// The commit of `source_id` must have the commits of `parents` as its parents, in this order.
    ///
    /// A parent that is named twice counts once.
    pub fn compare_parents<Id: AsRef<[u8]>>(&mut self, source_id: &[u8], parents: &[Id]) -> Result<()> {
        let Some(commit) = self.commit_of(source_id) else { return Ok(()) };
        let Some(stored) = self.parents_of(commit)? else { return Ok(()) };
        self.coverage.count(Aspect::Parents, 1);

        let mut expected: Vec<Option<ObjectId>> = Vec::new();
        for parent in parents.iter().map(|parent| self.commit_of(parent.as_ref())) {
            if !expected.contains(&parent) {
                expected.push(parent);
            }
        }
        if !stored.into_iter().map(Some).eq(expected) {
            let names: Vec<String> = parents.iter().map(printable).collect();
            let names = if names.is_empty() { "none".to_owned() } else { names.join(" and ") };
            self.differ(format!("{}: the parents differ; the source has {names}", printable(source_id)));
        }
        Ok(())
    }

    /// The parents that `commit` has in the repository. `None` if it is absent, which other checks report.
    pub fn parents_of(&self, commit: ObjectId) -> Result<Option<Vec<ObjectId>>> {
        if self.repo.store().header(commit)?.is_none() {
            return Ok(None);
        }
        let data = self.repo.store().read(commit, Kind::Commit)?;
        Ok(Some(Commit::parse(&data, commit.hash_kind())?.parents))
    }
}
