//! CVS's own flags and plan keys.

use git_ferry_core::convert::{Setting, Shape};

pub(super) const COMMIT_WINDOW: Setting = Setting::new(
    "commit-window",
    Shape::Text("SECONDS", "300"),
    "The longest pause within a commit that has no commit id; by default 300",
);
pub(super) const EXPAND_KEYWORDS: Setting =
    Setting::new("expand-keywords", Shape::Flag, "Expand $Id$ and the like, as a checkout does");
pub(super) const COLLAPSE_KEYWORDS: Setting =
    Setting::new("collapse-keywords", Shape::Flag, "Take the values out of $Id: ... $ and the like");
pub(super) const GITIGNORE: Setting = Setting::new("gitignore", Shape::Flag, "Translate .cvsignore into .gitignore");

pub(super) const ALL: &[Setting] = &[COMMIT_WINDOW, EXPAND_KEYWORDS, COLLAPSE_KEYWORDS, GITIGNORE];
