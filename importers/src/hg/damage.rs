//! Going on past damage, with `--skip-damaged`.

use git_ferry_core::convert::HistoryWriter;
use git_ferry_core::{Error, ErrorKind, Result};

/// A fault of the disk, or a feature that we lack, is not.
pub(super) fn is_damage(error: &Error) -> bool {
    error.kind() == ErrorKind::Invalid
}

/// Reports `error` and what it costs, or gives it back if it is no damage or may not be skipped.
pub(super) fn skip(error: Error, left_out: &str, writer: &mut HistoryWriter<'_>) -> Result<()> {
    if !is_damage(&error) {
        return Err(error);
    }
    let mut damage = Error::invalid(format!("{error}; that affects {left_out}"));
    if let Some(hint) = error.hint() {
        damage = damage.with_hint(hint);
    }
    writer.skip_damaged(damage)
}
