//! What happens when a part of the source, or of what an earlier run saved, cannot be read.

use super::{Class, HistoryWriter, Report, SKIP_DAMAGED, Topic};
use crate::error::{Error, ErrorKind, Result, printable_path};
use crate::fsck::integrity::check_pack_files;

const SKIPPED: Topic = Topic::new("damaged", Class::Loss, "parts of the source that are damaged, and were skipped")
    .changed_by("--skip-damaged");

pub(super) const SKIP_HINT: &str = "give --skip-damaged to go on without what is damaged";

/// CVS has a code of its own.
pub(super) fn has_skipped_damage(report: &Report) -> bool {
    report.findings.iter().any(|finding| finding.topic.option == SKIPPED.option)
}

impl HistoryWriter<'_> {
    /// Reports damage that the converter could go on without. `damage` names its place, and what would be left out.
    ///
    /// # Errors
    ///
    /// Unless the plan has `skip-damaged`, `damage` comes back with a hint that names that option.
    pub fn skip_damaged(&mut self, damage: Error) -> Result<()> {
        if !self.plan.flag(SKIP_DAMAGED) {
            return Err(damage.with_further_hint(SKIP_HINT));
        }
        self.report.note(SKIPPED, damage.to_string());
        Ok(())
    }

    /// If a failed import may be due to the objects that an earlier run put aside, says how to start them afresh.
    pub(super) fn with_hint_on_saved_state(&self, error: Error) -> Error {
        let Some(state) = self.state.filter(|state| self.has_resumed && state.has_source()) else { return error };
        let is_sound = state.spare_objects(self.repo).is_ok_and(|store| {
            store.pack_faults().is_empty() && store.packs().iter().all(|it| check_pack_files(it, store.hash()).is_ok())
        });
        let lacks_object = error.kind() == ErrorKind::Missing && error.to_string().ends_with("is missing");
        if is_sound && !lacks_object {
            return error;
        }
        let objects = printable_path(&state.path("objects"));
        let source = printable_path(&state.path("source.zst"));
        error.with_further_hint(&format!(
            "what an earlier run saved is damaged: remove {objects} and {source}, and convert the whole source again \
             into the same destination"
        ))
    }
}
