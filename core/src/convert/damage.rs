//! What happens when a part of the source cannot be read.

use super::{Class, HistoryWriter, SKIP_DAMAGED, Topic};
use crate::error::{Error, Result};

const SKIPPED: Topic = Topic::new("damaged", Class::Loss, "parts of the source that are damaged, and were skipped")
    .changed_by("--skip-damaged");

impl HistoryWriter<'_> {
    /// Reports damage that the converter could go on without. `damage` names its place, and what would be left out.
    ///
    /// # Errors
    ///
    /// Unless the plan has `skip-damaged`, `damage` comes back with a hint that names that option.
    pub fn skip_damaged(&mut self, damage: Error) -> Result<()> {
        if !self.plan.flag(SKIP_DAMAGED) {
            return Err(damage.with_further_hint("give --skip-damaged to go on without what is damaged"));
        }
        self.report.note(SKIPPED, damage.to_string());
        Ok(())
    }
}
