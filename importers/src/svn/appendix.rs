//! What is saved after the journal. The first release saved only the journal, so this may be absent.

use bstr::BString;
use serde::{Deserialize, Serialize};

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Appendix {
    /// They are kept so that a later run, which may read only new revisions, still reports them.
    pub flaws: Vec<Flaw>,
    /// The names that the last run gave to branches and tags.
    pub ref_names: Vec<RefName>,
    /// The newest revision that the first release converted. Up to there, its choices stay.
    pub first_release_until: Option<u64>,
}

/// Something that was wrong with the source, and did not stop the reading.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Flaw {
    pub revision: u64,
    pub kind: FlawKind,
    /// It starts with the place, and is safe to print.
    pub description: String,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum FlawKind {
    /// Skipped under `--skip-damaged`.
    Damaged,
    /// Hidden by a server's access rules.
    Withheld,
    /// A record that no tool of Subversion writes, but that `svnadmin load` takes.
    Irregular,
}

/// The name of the branch or tag that was made at `folder` in revision `made`.
#[derive(Serialize, Deserialize)]
pub(super) struct RefName {
    pub folder: BString,
    pub made: u64,
    pub name: BString,
}

impl Appendix {
    /// What still holds for a run that reads the whole source again.
    pub fn into_choices(self) -> Self {
        Self { flaws: Vec::new(), ..self }
    }
}

impl Flaw {
    /// A server sends no properties at all for a revision that changes only hidden paths.
    pub fn hidden_revision(revision: u64) -> Self {
        let description = format!("r{revision}: its changes, author, date and message");
        Self { revision, kind: FlawKind::Withheld, description }
    }

    /// A server sends no message for a revision that changes a hidden path, or copies from one.
    pub fn partly_hidden_revision(revision: u64) -> Self {
        let description = format!("r{revision}: its message, and some of its changes or the source of a copy");
        Self { revision, kind: FlawKind::Withheld, description }
    }
}
