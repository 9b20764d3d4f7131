//! The `reference-transaction` hook, which hears of every change to refs and may refuse it.
//!
//! Git calls it for "prepared" while it holds the locks. We call it just before taking them; a ref that moves in
//! between fails the transaction, and the hook then hears "aborted".

use std::path::Path;

use super::{Expected, Target, Update};
use crate::error::{Error, Result};
use crate::id::ObjectId;
use crate::program::Hook;

pub(crate) struct TransactionHook {
    pub hook: Hook,
    /// The id of all zeros.
    pub null: ObjectId,
}

impl TransactionHook {
    /// Runs `commit` if the hook agrees to `updates`.
    pub(super) fn guard(&self, updates: &[Update], commit: impl FnOnce() -> Result<()>) -> Result<()> {
        let lines: Vec<u8> = updates.iter().flat_map(|update| self.line(update)).collect();
        let tell = |state: &str| self.hook.run_with_input(&[Path::new(state)], &[], &lines);
        for state in ["preparing", "prepared"] {
            if !tell(state)? {
                let message = format!("in '{state}' phase, update aborted by the reference-transaction hook");
                return Err(Error::refused(message));
            }
        }
        let outcome: Result<()> = commit();
        // The hook has no say any more.
        let _ = tell(if outcome.is_ok() { "committed" } else { "aborted" });
        outcome
    }

    fn line(&self, update: &Update) -> Vec<u8> {
        let old: ObjectId = if let Expected::Value(Some(id)) = update.expected { id } else { self.null };
        let new: Vec<u8> = match &update.new {
            Some(Target::Symbolic(name)) => [b"ref:", &name[..]].concat(),
            Some(Target::Object(id)) => id.to_string().into_bytes(),
            None => self.null.to_string().into_bytes(),
        };
        [format!("{old} ").as_bytes(), &new, b" ", &update.name, b"\n"].concat()
    }
}
