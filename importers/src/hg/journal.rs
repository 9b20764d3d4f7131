//! What has been read of the manifests and files. A node covers its content, so none of this can go stale.

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::HistoryWriter;
use git_ferry_core::object::Mode;
use git_ferry_core::{Error, ObjectId, Result};
use serde::{Deserialize, Serialize};

use super::node::Node;

pub(super) type PathId = u32;
pub(super) type FileId = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum Flag {
    Plain,
    Executable,
    Symlink,
}

impl Flag {
    pub fn mode(self) -> Mode {
        match self {
            Self::Plain => Mode::FILE,
            Self::Executable => Mode::EXECUTABLE,
            Self::Symlink => Mode::SYMLINK,
        }
    }
}

/// How one path differs from the first parent's manifest.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Change {
    pub old: Option<FileId>,
    pub new: Option<(FileId, Flag)>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct FileRevision {
    pub path: PathId,
    pub node: Node,
    /// `None` until it is read.
    pub content: Option<Content>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Content {
    pub blob: ObjectId,
    pub size: u64,
    pub origin: Origin,
    pub copied_from: Option<PathId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Origin {
    Stored,
    /// The blob is empty.
    Censored,
    /// The blob is the largefile that this file stands in for.
    Largefile,
    /// The blob is a stand-in or a pointer, whose content is missing.
    Pointer,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Journal {
    paths: Vec<BString>,
    pub files: Vec<FileRevision>,
    changes: Vec<(Node, Vec<Change>)>,
    #[serde(skip)]
    path_ids: HashMap<BString, PathId>,
    #[serde(skip)]
    file_ids: HashMap<(PathId, Node), FileId>,
    #[serde(skip)]
    change_ids: HashMap<Node, usize>,
    /// The file revisions that this run could not read. Each run tries again.
    #[serde(skip)]
    pub damaged_files: HashSet<FileId>,
    /// Some changes are against the parent of a damaged changeset, so they would be wrong once that is repaired.
    #[serde(skip)]
    bypasses_damage: bool,
}

impl Journal {
    pub fn resume(writer: &mut HistoryWriter<'_>) -> Result<Self> {
        let Some(saved) = writer.resume()? else { return Ok(Self::default()) };
        let damaged = || Error::invalid("ferry/source.zst is damaged").with_hint("delete it, and run this again");
        let mut journal: Self = crate::saved::decode(&saved)?.filter(Self::is_sound).ok_or_else(damaged)?;
        journal.path_ids = journal.paths.iter().cloned().zip(0..).collect();
        journal.file_ids = journal.files.iter().map(|file| (file.path, file.node)).zip(0..).collect();
        journal.change_ids = journal.changes.iter().map(|(node, _)| *node).zip(0..).collect();
        for file in &mut journal.files {
            // Missing content is looked for again.
            file.content.take_if(|content| content.origin == Origin::Pointer);
            // `git gc` may have taken what no ref had reached yet.
            if file.content.map_or(Ok(None), |content| writer.objects().kind_of(content.blob))?.is_none() {
                file.content = None;
            }
        }
        Ok(journal)
    }

    fn is_sound(&self) -> bool {
        let paths = self.files.iter().flat_map(|file| [Some(file.path), file.content.and_then(|it| it.copied_from)]);
        let changes = self.changes.iter().flat_map(|(_, changes)| changes);
        let files = changes.flat_map(|change| [change.old, change.new.map(|(file, _)| file)]);
        paths.flatten().all(|path| (path as usize) < self.paths.len())
            && files.flatten().all(|file| (file as usize) < self.files.len())
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        let changes = if self.bypasses_damage { &[][..] } else { &self.changes };
        // A struct is stored as its fields in order.
        crate::saved::encode(&(&self.paths, &self.files, changes))
    }

    /// Forgets all changes, and keeps those that follow from being saved.
    pub fn start_bypassing_damage(&mut self) {
        self.changes.clear();
        self.change_ids.clear();
        self.bypasses_damage = true;
    }

    pub fn paths(&self) -> &[BString] {
        &self.paths
    }

    pub fn path(&self, id: PathId) -> &[u8] {
        &self.paths[id as usize]
    }

    pub fn file(&self, id: FileId) -> &FileRevision {
        &self.files[id as usize]
    }

    pub fn path_of(&self, id: FileId) -> &[u8] {
        self.path(self.file(id).path)
    }

    pub fn content(&self, id: FileId) -> Result<Content> {
        self.file(id)
            .content
            .ok_or_else(|| Error::missing(format!("the file revision {} was not read", self.file(id).node)))
    }

    pub fn find(&self, path: &[u8], node: Node) -> Option<FileId> {
        self.file_ids.get(&(*self.path_ids.get(path.as_bstr())?, node)).copied()
    }

    pub fn enter_path(&mut self, path: &[u8]) -> PathId {
        self.path_ids.get(path.as_bstr()).copied().unwrap_or_else(|| {
            self.paths.push(path.into());
            *self.path_ids.entry(path.into()).or_insert(self.paths.len() as PathId - 1)
        })
    }

    pub fn enter_file(&mut self, path: PathId, node: Node) -> FileId {
        *self.file_ids.entry((path, node)).or_insert_with(|| {
            self.files.push(FileRevision { path, node, content: None });
            self.files.len() as FileId - 1
        })
    }

    pub fn knows(&self, changeset: Node) -> bool {
        self.change_ids.contains_key(&changeset)
    }

    pub fn changes(&self, changeset: Node) -> &[Change] {
        self.change_ids.get(&changeset).map_or(&[], |&id| &self.changes[id].1)
    }

    pub fn enter_changes(&mut self, changeset: Node, changes: Vec<Change>) {
        self.change_ids.insert(changeset, self.changes.len());
        self.changes.push((changeset, changes));
    }
}
