//! The options of `git fast-export`.

use std::path::PathBuf;

use bstr::BString;
use git_ferry_core::diff::Renames;
use git_ferry_core::refs::Refspec;

/// What becomes of a signature.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Signed {
    Abort,
    Verbatim,
    WarnVerbatim,
    Strip,
    WarnStrip,
}

/// What becomes of a tag whose object is not exported.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum FilteredTag {
    #[default]
    Abort,
    Drop,
    Rewrite,
}

/// What becomes of a message that declares an encoding.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reencode {
    #[default]
    Abort,
    Yes,
    No,
}

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Adds the comments that give back every id. It overrides the options that would change one.
    pub exact: bool,
    /// A `progress` line after every so many objects, unless 0.
    pub progress_every: u64,
    /// By default, [`Signed::Abort`].
    pub signed_tags: Option<Signed>,
    /// By default they are stripped, with one warning for all.
    pub signed_commits: Option<Signed>,
    pub filtered_tags: FilteredTag,
    pub reencode: Reencode,
    pub renames: Option<Renames>,
    pub import_marks: Option<PathBuf>,
    pub import_marks_may_be_absent: bool,
    pub export_marks: Option<PathBuf>,
    pub mark_tags: bool,
    pub fake_missing_tagger: bool,
    pub use_done_feature: bool,
    pub no_data: bool,
    pub full_tree: bool,
    pub reference_excluded_parents: bool,
    pub show_original_ids: bool,
    pub refspecs: Vec<Refspec>,
    /// With the words to keep, or to replace by chosen ones.
    pub anonymize: Option<Vec<(BString, BString)>>,
}

impl Options {
    pub(super) fn settled(self) -> Self {
        if !self.exact {
            return self;
        }
        Self {
            signed_tags: Some(Signed::Verbatim),
            // The comments carry them, because Git before 2.51 has no command for them.
            signed_commits: Some(Signed::Strip),
            filtered_tags: FilteredTag::Rewrite,
            reencode: Reencode::No,
            fake_missing_tagger: false,
            reference_excluded_parents: true,
            anonymize: None,
            ..self
        }
    }
}
