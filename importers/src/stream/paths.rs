//! What `fast-import` checks in the paths of a stream, beyond their grammar.

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::object::Mode;
use git_ferry_core::worktree::vet_path;
use git_ferry_core::{Config, Error, Result, excerpt};

/// Paths that no Git would check out: `.git` in any spelling, and `.gitmodules` as a symlink.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ForbiddenPaths {
    None,
    /// In any letter case.
    PlainSpellings,
    /// Also those that Windows and macOS take for the same names, such as `GIT~1`.
    EverySpelling,
}

impl ForbiddenPaths {
    pub fn of(config: &Config) -> Result<Self> {
        let protects_ntfs: bool = config.boolean("core.protectNTFS")?.unwrap_or(true);
        let protects_hfs: bool = config.boolean("core.protectHFS")?.unwrap_or(cfg!(target_os = "macos"));
        Ok(if protects_ntfs || protects_hfs { Self::EverySpelling } else { Self::PlainSpellings })
    }

    pub fn check(self, path: &[u8], mode: Mode) -> Result<()> {
        // This runs for every file of every commit, and nearly all paths are too plain to be such a spelling.
        let is_suspect = path.starts_with(b".")
            || path.contains_str("/.")
            || path.iter().any(|&byte| byte == b'~' || byte == b'\\' || !byte.is_ascii());
        if self == Self::None || !is_suspect {
            return Ok(());
        }
        let verdict = match self {
            Self::EverySpelling => vet_path(path, mode),
            _ => vet_plain_spellings(path, mode),
        };
        verdict.map_err(|reason| {
            Error::invalid(format!("invalid path '{}': {reason}", excerpt(path)))
                .with_hint("rename or remove it in the stream; `git-ferry convert` imports it as it is")
        })
    }
}

fn vet_plain_spellings(path: &[u8], mode: Mode) -> Result<(), &'static str> {
    let mut names = path.split_str("/");
    if names.any(|name| name.eq_ignore_ascii_case(b".git")) {
        return vet_path(b".git", mode);
    }
    match path.rsplit_str("/").next() {
        Some(name) if name.eq_ignore_ascii_case(b".gitmodules") => vet_path(name, mode),
        _ => Ok(()),
    }
}

/// Finds paths that differ only in letter case.
///
/// Under `core.ignoreCase`, Git takes them for one path, and so can lose a file. We keep them apart, and say so.
#[derive(Default)]
pub(super) struct CaseClashes {
    /// Each file and folder as it was first spelled, by its path in lower case.
    spellings: HashMap<Vec<u8>, BString>,
}

impl CaseClashes {
    /// A warning, if `path` or a folder above it was spelled otherwise before.
    pub fn note(&mut self, path: &[u8]) -> Option<String> {
        for end in [path.len()].into_iter().chain(path.rfind_iter("/")) {
            let spelling: &[u8] = &path[..end];
            match self.spellings.insert(spelling.to_ascii_lowercase(), spelling.into()) {
                None => {}
                Some(earlier) if earlier == spelling => return None,
                Some(earlier) => {
                    return Some(format!(
                        "'{}' and '{}' are kept apart, like all paths that differ in case, although core.ignoreCase is set",
                        excerpt(&earlier),
                        excerpt(spelling)
                    ));
                }
            }
        }
        None
    }
}
