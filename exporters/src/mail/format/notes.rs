//! The notes that go with a patch.

use bstr::{BString, ByteSlice};
use git_ferry_core::diff::matches_glob;
use git_ferry_core::object::{Bytes, Kind, Objects};
use git_ferry_core::revision::History;
use git_ferry_core::{ObjectId, Result};

const USUAL: &str = "refs/notes/commits";

/// The tree of each notes ref, with its heading.
pub struct Notes(Vec<(Vec<u8>, ObjectId)>);

impl Notes {
    /// A `None` among `asked` stands for the refs that `git log` shows, which come first.
    pub fn new(history: &History<'_>, asked: &[Option<BString>]) -> Result<Self> {
        let (repo, mut patterns) = (history.repo(), Vec::<BString>::new());
        let variable = |name: &str| std::env::var_os(name).map(|value| BString::from(value.into_encoded_bytes()));
        if asked.contains(&None) {
            patterns.push(
                variable("GIT_NOTES_REF").or_else(|| repo.config().string("core.notesRef")).unwrap_or(USUAL.into()),
            );
            let shown = variable("GIT_NOTES_DISPLAY_REF").map(|list| list.split_str(":").map(BString::from).collect());
            patterns.extend(shown.unwrap_or_else(|| repo.config().strings("notes.displayRef")));
        }
        for name in asked.iter().flatten() {
            let name = name.strip_prefix(b"refs/notes/").or(name.strip_prefix(b"notes/")).unwrap_or(name);
            patterns.push([b"refs/notes/", name].concat().into());
        }
        let refs = if patterns.is_empty() { Vec::new() } else { repo.refs().all_resolved()? };
        let mut trees: Vec<(Vec<u8>, ObjectId)> = Vec::new();
        for (name, id) in
            patterns.iter().flat_map(|pattern| refs.iter().filter(|(name, _)| matches_glob(pattern, name)))
        {
            let short = name.strip_prefix(b"refs/notes/").unwrap_or(name);
            let heading = if name == USUAL { b"Notes".to_vec() } else { [b"Notes (", short, b")"].concat() };
            if trees.iter().all(|(known, _)| *known != heading) {
                trees.push((heading, history.store().peel(*id, Some(Kind::Tree))?.0));
            }
        }
        Ok(Self(trees))
    }

    /// Each note on `commit`, with its heading.
    pub fn of(&self, history: &History<'_>, commit: ObjectId) -> Result<Vec<(&[u8], Bytes)>> {
        let (store, hex, mut notes) = (history.store(), commit.to_string(), Vec::new());
        for (heading, tree) in &self.0 {
            // Any number of two-digit folders may lead to a note.
            let (mut folder, mut rest) = (Some(*tree), hex.as_bytes());
            while let Some(listing) = folder.take().map(|tree| store.listing(tree)).transpose()? {
                if let Some(note) = listing.get(rest).filter(|entry| entry.mode.is_regular()) {
                    notes.push((&heading[..], store.read(note.id, Kind::Blob)?));
                } else if let Some(name) = rest.split_off(..2) {
                    folder = listing.get(name).filter(|entry| entry.mode.is_tree()).map(|entry| entry.id);
                }
            }
        }
        Ok(notes)
    }
}
