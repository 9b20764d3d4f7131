//! Paths with an empty component, such as `a//b`, which some tools have committed.
//!
//! `hg update` writes such a file to `a/b`. If a manifest spells one path in several ways, it writes them in the order
//! of their bytes, so the last one stays.

use std::collections::BTreeMap;
use std::sync::Arc;

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::FileChange;
use git_ferry_core::object::Entry;

/// `None` if `path` has no empty component.
pub(super) fn without_empty_components(path: &[u8]) -> Option<BString> {
    if path.split_str("/").all(|name| !name.is_empty()) {
        return None;
    }
    Some(bstr::join("/", path.split_str("/").filter(|name| !name.is_empty())).into())
}

/// For each path that is spelled in several ways, the files that a manifest has for it. Cheap to copy.
#[derive(Clone, Default)]
pub(super) struct Spellings(Arc<BTreeMap<BString, BTreeMap<BString, Entry>>>);

impl Spellings {
    pub fn set(&mut self, path: &[u8], spelling: &[u8], entry: Option<Entry>) {
        let files = Arc::make_mut(&mut self.0).entry(path.into()).or_default();
        match entry {
            Some(entry) => files.insert(spelling.into(), entry),
            None => files.remove(spelling.as_bstr()),
        };
    }

    /// What has happened to those paths since `before`.
    pub fn changes_since(&self, before: &Self) -> Vec<FileChange<'_>> {
        let mut changes = Vec::new();
        if Arc::ptr_eq(&self.0, &before.0) {
            return changes;
        }
        for (path, files) in self.0.iter() {
            let old = before.0.get(path).and_then(|files| files.values().next_back());
            let new = files.values().next_back();
            if old != new {
                let path = path.as_bytes();
                changes.push(FileChange { file: path, was: old.map(|_| path), now: new.map(|&entry| (path, entry)) });
            }
        }
        changes
    }
}
