//! Continuing a conversion that the first release began, where that release made a wrong commit.
//!
//! Such a commit may be published, so it is never replaced. A converter says when it meets input that the first
//! release misread. From then on, a commit of the first release is kept even if it would now come out differently.
//! The report warns of it, and `verify` counts it as a difference. Without such input, a commit that would change
//! still means that the source or the plan has changed, and the run is refused.

use bstr::BString;
use foldhash::{HashMap, HashSet};

use super::state::State;
use super::verify::what_differs;
use super::{Class, HistoryWriter, Topic};
use crate::error::{Result, printable};
use crate::id::ObjectId;
use crate::object::{Commit, Kind, Objects};

pub(super) const WRONG_RESULT: Topic = Topic::new(
    "first-release-fault",
    Class::Warning,
    "results that the first release of git-ferry got wrong; they stay, and a new destination would have them right",
);

#[derive(Default)]
pub(super) struct FirstRelease {
    /// What the converter has met that the first release misread.
    misread_input: Option<&'static str>,
    /// The commits that may be kept. They are read when such input is met.
    commits: HashMap<BString, ObjectId>,
    /// The source ids whose commits this run has kept.
    pub kept: Vec<String>,
}

impl HistoryWriter<'_> {
    fn earlier_state(&self) -> Option<&State> {
        self.state.or(self.verified_state.as_ref())
    }

    /// Whether the first release began this conversion. Choices that it made, such as a layout, must then stay.
    #[doc(hidden)]
    pub fn began_with_first_release(&self) -> bool {
        self.earlier_state().is_some_and(State::began_with_first_release)
    }

    /// Says that the source has input that the first release misread, such as "a zip file with exact times".
    ///
    /// Call it before writing the commits that this input affects.
    #[doc(hidden)]
    pub fn note_input_misread_by_first_release(&mut self, what: &'static str) -> Result<()> {
        let is_first_call = self.first_release.misread_input.replace(what).is_none();
        let Some(state) = self.earlier_state().filter(|state| is_first_call && state.began_with_first_release()) else {
            return Ok(());
        };
        let mut entries = state.map()?.unwrap_or_default().0;
        // Once a later release has run, it has listed the wrong commits. Any other must not change.
        if let Some(kept) = &state.record.kept_from_first_release {
            let kept: HashSet<&str> = kept.iter().map(String::as_str).collect();
            entries.retain(|(source_id, _)| kept.contains(printable(source_id).as_str()));
        }
        self.first_release.commits = entries.into_iter().collect();
        Ok(())
    }

    /// Whether the last run left `name` at `target`.
    pub(super) fn was_ref_at(&self, name: &str, target: ObjectId) -> bool {
        self.earlier_state().is_some_and(|state| state.record.refs.get(&printable(name)) == Some(&target.to_string()))
    }

    /// Reports a wrong result of the first release that stays. `verify` counts it as a difference.
    #[doc(hidden)]
    pub fn note_wrong_result_of_first_release(&mut self, place: String) {
        self.report.note(WRONG_RESULT, place);
    }

    /// The commit that the first release made for `source_id`, if that is to be kept in place of `commit`.
    pub(super) fn commit_of_first_release(&mut self, source_id: &[u8], commit: ObjectId) -> Result<Option<ObjectId>> {
        let earlier = self.first_release.commits.get(source_id).copied();
        let Some(earlier) = earlier.filter(|&earlier| earlier != commit && self.objects().has(earlier)) else {
            return Ok(None);
        };
        let parents_of = |id: ObjectId| -> Result<Vec<ObjectId>> {
            Ok(Commit::parse(&self.objects().read(id, Kind::Commit)?, id.hash_kind())?.parents)
        };
        if parents_of(earlier)? != parents_of(commit)? {
            return Ok(None);
        }
        let difference = what_differs(self.objects(), earlier, commit)?;
        let cause = self.first_release.misread_input.unwrap_or_default();
        self.note_wrong_result_of_first_release(format!("{}: {difference}; it misread {cause}", printable(source_id)));
        self.first_release.kept.push(printable(source_id));
        Ok(Some(earlier))
    }
}
