//! What changed between two trees, or two texts.

mod headings;
mod hunks;
mod lines;
mod merge;
mod pathspec;
mod patience;
mod rename;
mod similarity;
mod tree;

use bstr::BString;

pub use self::headings::Headings;
pub use self::hunks::{Hunk, HunkStyle};
pub use self::lines::{Algorithm, Edit, LineDiff, is_binary, split_lines};
pub use self::merge::{Favour, TextMerge};
pub use self::pathspec::{Pathspec, matches_glob};
pub use self::rename::{Copies, Renames};
pub use self::tree::{Event, TreeDiff};
use crate::object::Entry;

/// A change to one file. Modes are canonical.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    pub path: BString,
    /// For a rename or a copy, the source's entry.
    pub old: Option<Entry>,
    pub new: Option<Entry>,
    pub origin: Option<Origin>,
}

/// Where a new file's content came from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    pub path: BString,
    /// The source stays, or another change takes it away.
    pub is_copy: bool,
    /// In percent.
    pub similarity: u8,
}
