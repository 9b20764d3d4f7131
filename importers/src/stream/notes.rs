//! Notes, which are files named after commits. Each 256-fold of notes adds a level of folders.

use git_ferry_core::object::{Entry, Mode};
use git_ferry_core::tree_edit::TreeEditor;
use git_ferry_core::{ObjectId, Result};

/// The notes of the commit being made.
pub(super) struct Notes {
    count: u64,
    /// The levels of folders that the notes had when the commit began.
    levels_before: usize,
}

struct Note {
    commit: ObjectId,
    path: Vec<u8>,
    entry: Entry,
}

fn levels_for(count: u64) -> usize {
    count.checked_ilog(256).unwrap_or(0) as usize
}

fn path_of(commit: ObjectId, levels: usize) -> Vec<u8> {
    let mut path = commit.to_string().into_bytes();
    (1..=levels).rev().for_each(|level| path.insert(2 * level, b'/'));
    path
}

impl Notes {
    pub fn counting(count: u64) -> Self {
        Self { count, levels_before: levels_for(count) }
    }

    pub fn clear(&mut self) {
        self.count = 0;
    }

    /// Without `note`, removes the commit's note.
    pub fn set(&mut self, editor: &mut TreeEditor, commit: ObjectId, note: Option<ObjectId>) -> Result<()> {
        if self.count == 0 && self.levels_before == 0 {
            // The branch may have come from elsewhere with notes on it.
            *self = Self::counting(all_notes(editor)?.len() as u64);
        }
        if editor.remove(&path_of(commit, self.levels_before))? {
            self.count = self.count.saturating_sub(1);
        }
        let Some(id) = note else { return Ok(()) };
        self.count += 1;
        editor.set(&path_of(commit, levels_for(self.count)), Entry { mode: Mode::FILE, id })
    }

    /// Moves every note if their number now calls for other folders. Returns that number.
    pub fn finish(self, editor: &mut TreeEditor) -> Result<u64> {
        let levels = levels_for(self.count);
        if levels == self.levels_before {
            return Ok(self.count);
        }
        let notes = all_notes(editor)?;
        for Note { commit, path, entry } in &notes {
            let wanted = path_of(*commit, levels);
            if wanted != *path {
                editor.remove(path)?;
                editor.set(&wanted, *entry)?;
            }
        }
        Ok(notes.len() as u64)
    }
}

/// Whatever has a path that spells a full id, in parts of even length. Other files are no notes.
fn all_notes(editor: &mut TreeEditor) -> Result<Vec<Note>> {
    let root = editor.write()?;
    let hash = root.hash_kind();
    let (mut notes, mut folders) = (Vec::new(), vec![(Vec::new(), Vec::new(), root)]);
    while let Some((folder, digits, tree)) = folders.pop() {
        for item in editor
            .listing(tree)?
            .iter()
            .filter(|item| item.name.len() % 2 == 0 && item.name.iter().all(u8::is_ascii_hexdigit))
        {
            let (path, digits) = ([&folder, item.name].concat(), [&digits, item.name].concat());
            match hash.parse_hex(&digits) {
                Some(commit) => notes.push(Note { commit, path, entry: item.entry() }),
                None if item.mode.is_tree() && digits.len() < hash.hex_len() => {
                    folders.push(([&path[..], b"/"].concat(), digits, item.id()))
                }
                None => {}
            }
        }
    }
    Ok(notes)
}
