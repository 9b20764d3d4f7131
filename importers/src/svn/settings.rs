//! Subversion's own flags and plan keys.

use git_ferry_core::convert::{Setting, Shape};

pub(super) const PROJECT: Setting =
    Setting::new("project", Shape::Text("PATH", "projects/one"), "Convert only the project in this folder");
pub(super) const TRUNK: Setting = Setting::new(
    "trunk",
    Shape::Text("PATH", "trunk"),
    "The main line's folder. This and the next three replace the detected layout",
)
.growing();
pub(super) const BRANCHES: Setting = Setting::new(
    "branches",
    Shape::List("PATH", "branches"),
    "A folder that holds branches, or a pattern such as branches/*/*",
)
.growing();
pub(super) const TAGS: Setting =
    Setting::new("tags", Shape::List("PATH", "tags"), "A folder that holds tags, or a pattern such as tags/v*")
        .growing();
pub(super) const BRANCH: Setting =
    Setting::new("branch", Shape::List("PATH", "stable"), "A folder that is itself a branch").growing();
pub(super) const NO_LAYOUT: Setting =
    Setting::new("no-layout", Shape::Flag, "Take the whole tree as one line of history").growing();
pub(super) const GITIGNORE: Setting =
    Setting::new("gitignore", Shape::Flag, "Translate svn:ignore and svn:global-ignores into .gitignore files");
pub(super) const GITATTRIBUTES: Setting =
    Setting::new("gitattributes", Shape::Flag, "Translate svn:eol-style into .gitattributes files");
pub(super) const KEEP_EMPTY_FOLDERS: Setting =
    Setting::new("keep-empty-folders", Shape::Flag, "Put a .gitkeep file into each empty folder");
pub(super) const EXPAND_KEYWORDS: Setting = Setting::new(
    "expand-keywords",
    Shape::Flag,
    "Expand $Id$, $Rev$, $Date$ and $Author$ where svn:keywords asks for it",
);
pub(super) const INLINE_EXTERNALS: Setting =
    Setting::new("inline-externals", Shape::Flag, "Copy in the externals that lie within this repository");
pub(super) const REPOSITORY_URL: Setting = Setting::new(
    "repository-url",
    Shape::List("URL", "https://svn.example.invalid/repo"),
    "A URL of this repository's root, by which externals may name it",
);

pub(super) const ALL: &[Setting] = &[
    PROJECT,
    TRUNK,
    BRANCHES,
    TAGS,
    BRANCH,
    NO_LAYOUT,
    GITIGNORE,
    GITATTRIBUTES,
    KEEP_EMPTY_FOLDERS,
    EXPAND_KEYWORDS,
    INLINE_EXTERNALS,
    REPOSITORY_URL,
];
