//! Mercurial's own flags and plan keys.

use git_ferry_core::convert::{Plan, Setting, Shape};
use git_ferry_core::{Error, Result, printable};

pub(super) const MAIN: Setting =
    Setting::new("main", Shape::Text("NAME", "stable"), "The branch or bookmark that becomes main").growing();
pub(super) const CLOSED_HEADS: Setting = Setting::new(
    "closed-heads",
    Shape::Text("branch|tag|hidden", "tag"),
    "Make closed heads branches (the default), tags under closed/, or refs under refs/deleted/",
)
.growing();
pub(super) const INCLUDE_SECRET: Setting =
    Setting::new("include-secret", Shape::Flag, "Convert secret changesets too").growing();
pub(super) const DROP_HGTAGS: Setting =
    Setting::new("drop-hgtags", Shape::Flag, "Leave the file .hgtags out of the trees; the tags stay");
pub(super) const GITIGNORE: Setting = Setting::new("gitignore", Shape::Flag, "Translate .hgignore into .gitignore");
pub(super) const BRANCH_TRAILER: Setting =
    Setting::new("branch-trailer", Shape::Flag, "End each message on a named branch with `Branch: NAME`");
pub(super) const SUBMODULES: Setting =
    Setting::new("submodules", Shape::Flag, "Turn subrepositories into submodules; the next two imply this");
pub(super) const SUBMODULE_MAP: Setting = Setting::new(
    "submodule-map",
    Shape::List("PATH", "../library.git"),
    "A subrepository's conversion, or a file with the output of `map` for it",
)
.naming_files()
.growing();
pub(super) const SUBMODULE_URL: Setting = Setting::new(
    "submodule-url",
    Shape::List("PATH=URL", "library=https://git.example.invalid/library.git"),
    "Where a submodule is cloned from; by default what .hgsub says",
)
.growing();
pub(super) const SKIP_UNMAPPED: Setting =
    Setting::new("skip-unmapped", Shape::Flag, "Leave a submodule out where no map has its revision").growing();
pub(super) const LARGE_FILES: Setting = Setting::new(
    "large-files",
    Shape::List("FOLDER", "../largefiles"),
    "A further folder with the content of largefiles or lfs",
)
.naming_files()
.growing();
pub(super) const KEEP_POINTERS: Setting = Setting::new(
    "keep-pointers",
    Shape::Flag,
    "Where the content of a largefile or an lfs file is missing, keep what stands for it",
)
.growing();
pub(super) const TRUST_MANIFESTS: Setting = Setting::new(
    "trust-manifests",
    Shape::Flag,
    "Leave it to `verify` to check the hashes of manifests, which is slow for very large trees",
)
.growing();

pub(super) const ALL: &[Setting] = &[
    MAIN,
    CLOSED_HEADS,
    INCLUDE_SECRET,
    DROP_HGTAGS,
    GITIGNORE,
    BRANCH_TRAILER,
    SUBMODULES,
    SUBMODULE_MAP,
    SUBMODULE_URL,
    SKIP_UNMAPPED,
    LARGE_FILES,
    KEEP_POINTERS,
    TRUST_MANIFESTS,
];

/// What kind of ref a closed head gets.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ClosedHeads {
    Branch,
    Tag,
    Hidden,
}

impl ClosedHeads {
    pub fn of(plan: &Plan) -> Result<Self> {
        match plan.text(CLOSED_HEADS) {
            None | Some("branch") => Ok(Self::Branch),
            Some("tag") => Ok(Self::Tag),
            Some("hidden") => Ok(Self::Hidden),
            Some(other) => {
                Err(Error::usage(format!("closed-heads is '{}', but must be branch, tag or hidden", printable(other))))
            }
        }
    }
}
