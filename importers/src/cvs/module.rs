//! All the files' histories, side by side.
//!
//! Files are read in no fixed order, so the numbers of revisions and texts say nothing about order. Those of paths do.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::object::Entry;
use git_ferry_core::printable;

pub(super) type PathId = u32;
pub(super) type RevisionId = u32;
pub(super) type TextId = u32;

#[derive(Clone)]
pub(super) struct Revision {
    pub path: PathId,
    pub number: Box<str>,
    pub date: Option<i64>,
    pub author: TextId,
    pub log: TextId,
    pub commit_id: Option<TextId>,
    /// `None` if it is dead.
    pub entry: Option<Entry>,
    /// The first revision of its file that has this entry.
    pub version: RevisionId,
    /// Itself, unless it is what the source had before it changed: then what has its number now.
    pub identity: RevisionId,
    /// How many symbols are on it, or on what follows it.
    pub symbols_after: u32,
}

/// One file's revisions on one line of development.
#[derive(Clone)]
pub(super) struct Strand {
    /// What the file starts as. It may be dead.
    pub base: Option<RevisionId>,
    pub revisions: Vec<RevisionId>,
}

/// The main line, a branch or a tag.
#[derive(Default)]
pub(super) struct Line {
    pub is_branch: bool,
    pub is_tag: bool,
    /// `cvs import` made it, so it starts from nothing.
    pub is_vendor: bool,
    /// Its name is gone, and with it the knowledge of which other files it had.
    pub is_unnamed: bool,
    /// The live revisions that a checkout has.
    pub checkout: Vec<RevisionId>,
    pub strands: Vec<Strand>,
}

#[derive(Default)]
pub(super) struct Module {
    pub paths: Vec<BString>,
    /// For each path, the date of its first revision.
    pub births: Vec<i64>,
    pub revisions: Vec<Revision>,
    pub texts: Texts,
    pub main: Line,
    pub symbols: BTreeMap<BString, Line>,
    /// For the first revision of an import, the copy of it that CVS puts on the trunk.
    pub import_copies: HashMap<RevisionId, RevisionId>,
    /// Made by edit scripts that `diff` would not write. The first release misread some of those.
    pub irregular: HashSet<RevisionId>,
}

impl Module {
    pub fn revision(&self, id: RevisionId) -> &Revision {
        &self.revisions[id as usize]
    }

    pub fn path(&self, id: PathId) -> &[u8] {
        &self.paths[id as usize]
    }

    pub fn time(&self, id: RevisionId) -> i64 {
        self.revision(id).date.unwrap_or(0)
    }

    pub fn source_id(&self, id: RevisionId) -> Vec<u8> {
        let revision = self.revision(id);
        [self.path(revision.path), b":", revision.number.as_bytes()].concat()
    }

    pub fn place(&self, id: RevisionId) -> String {
        printable(self.source_id(id))
    }

    /// `None` is the main line.
    pub fn line(&self, name: Option<&BString>) -> Option<&Line> {
        name.map_or(Some(&self.main), |name| self.symbols.get(name))
    }
}

/// Authors, messages and commit ids, each kept once.
#[derive(Default)]
pub(super) struct Texts {
    all: Vec<BString>,
    ids: HashMap<BString, TextId>,
}

impl Texts {
    pub fn enter(&mut self, text: &[u8]) -> TextId {
        self.ids.get(text.as_bstr()).copied().unwrap_or_else(|| {
            self.all.push(text.into());
            *self.ids.entry(text.into()).or_insert(self.all.len() as TextId - 1)
        })
    }

    pub fn get(&self, id: TextId) -> &[u8] {
        &self.all[id as usize]
    }
}
