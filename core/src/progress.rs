//! Telling the user how far a long job is.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unit {
    Bytes,
    Items,
}

pub trait Progress: Sync {
    /// Starts a phase, which ends the one before.
    fn begin(&self, _phase: &str, _total: Option<u64>, _unit: Unit) {}

    fn advance(&self, _amount: u64) {}
}

/// Shows nothing.
impl Progress for () {}
