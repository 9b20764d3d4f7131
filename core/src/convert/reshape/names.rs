//! What to call a commit in a finding or an error.
//!
//! A source other than Git is converted before it is reshaped. The ids of that step are in neither the source nor the
//! result, so they would tell the user nothing.

use bstr::ByteSlice;
use foldhash::HashMap;

use crate::convert::RevisionMap;
use crate::error::{excerpt, printable};
use crate::id::ObjectId;
use crate::object::{Commit, Kind, Objects};
use crate::store::Store;

pub(super) struct CommitNames<'a> {
    store: &'a Store,
    /// The first source id of each commit. `None` where the source is Git.
    source_ids: Option<HashMap<ObjectId, &'a [u8]>>,
}

impl<'a> CommitNames<'a> {
    pub fn new(store: &'a Store, map: Option<&'a RevisionMap>) -> Self {
        let last_to_first = |map: &'a RevisionMap| map.0.iter().rev().map(|(id, commit)| (*commit, id.as_bytes()));
        Self { store, source_ids: map.map(|map| last_to_first(map).collect()) }
    }

    pub fn are_git_ids(&self) -> bool {
        self.source_ids.is_none()
    }

    pub fn has_source_id(&self, commit: ObjectId) -> bool {
        self.source_ids.as_ref().is_none_or(|ids| ids.contains_key(&commit))
    }

    /// One that the converter made up, such as for a tag, goes by its subject.
    pub fn of(&self, commit: ObjectId) -> String {
        let Some(source_ids) = &self.source_ids else { return commit.to_string() };
        if let Some(source_id) = source_ids.get(&commit) {
            return printable(source_id);
        }
        let data = self.store.read(commit, Kind::Commit).unwrap_or_default();
        let message = Commit::parse(&data, commit.hash_kind()).map(|commit| commit.message).unwrap_or_default();
        format!("\"{}\"", excerpt(message.lines().next().unwrap_or_default()))
    }
}
