//! From the names in a patch to paths.

use bstr::{BString, ByteSlice};
use git_ferry_core::quote::unquote;

#[derive(Clone, Debug, Default)]
pub struct Naming {
    /// How many leading folders go. `None` means one, unless a plain diff shows otherwise.
    pub strip: Option<usize>,
    /// Goes before every path. It ends in a slash unless it is empty.
    pub root: BString,
    /// The current folder, likewise. The paths of a plain diff start there.
    pub here: BString,
}

impl Naming {
    pub(super) fn levels(&self) -> usize {
        self.strip.unwrap_or(1)
    }

    /// `None` if it has too few folders.
    pub(super) fn path(&self, name: &[u8], levels: usize) -> Option<BString> {
        let mut path = [self.root.as_bytes(), without_folders(name, levels)?].concat();
        path.dedup_by(|next, last| *next == b'/' && *last == b'/');
        Some(path.into())
    }
}

pub(super) fn without_folders(name: &[u8], levels: usize) -> Option<&[u8]> {
    name.splitn_str(levels.saturating_add(1), "/").nth(levels).filter(|rest| !rest.is_empty())
}

/// The name that `text` starts with, and what follows it. An unquoted name ends at a tab.
pub(super) fn split_name(text: &[u8]) -> (Vec<u8>, &[u8]) {
    match unquote(text) {
        Ok((rest, name)) if rest.first().is_none_or(u8::is_ascii_whitespace) => (name, rest),
        _ => text.split_once_str("\t").map_or((text.to_vec(), b""), |(name, rest)| (name.to_vec(), rest)),
    }
}

pub(super) fn is_dev_null(text: &[u8]) -> bool {
    text.strip_prefix(b"/dev/null").is_some_and(|rest| rest.first().is_none_or(u8::is_ascii_whitespace))
}
