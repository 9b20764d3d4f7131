//! The branches and tags that the revision map claims, each from its making to the deletion of its folder.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::ObjectId;

use super::model::{Location, inside, upwards};

pub(super) type LineId = usize;

pub(super) struct Line {
    /// Empty for the files outside all branches.
    pub path: BString,
    pub made: u64,
    pub ended: Option<u64>,
    /// Each revision that the map has for it, with the commit.
    pub commits: Vec<(u64, ObjectId)>,
    /// The revisions that may give a tag its message: its making, and that of each tag that was moved to make it.
    pub creating_revisions: Vec<u64>,
    /// It has no commit of its own, as only a tag may.
    pub is_on_its_source: bool,
    pub has_held_files: bool,
}

#[derive(Default)]
pub(super) struct Lines {
    pub all: Vec<Line>,
    /// The branches and tags that exist now, without the files outside them.
    pub living: BTreeMap<BString, LineId>,
    by_path: HashMap<BString, Vec<LineId>>,
}

impl Line {
    pub fn commit_at(&self, revision: u64) -> Option<ObjectId> {
        let count = self.commits.partition_point(|&(own, _)| own <= revision);
        self.commits[..count].last().map(|&(_, commit)| commit)
    }

    pub fn tip(&self) -> Option<ObjectId> {
        self.commit_at(u64::MAX)
    }
}

impl Lines {
    pub fn start(&mut self, path: &[u8], revision: u64) -> LineId {
        let id = self.all.len();
        self.all.push(Line {
            path: path.into(),
            made: revision,
            ended: None,
            commits: Vec::new(),
            creating_revisions: vec![revision],
            is_on_its_source: false,
            has_held_files: false,
        });
        self.by_path.entry(path.into()).or_default().push(id);
        if !path.is_empty() {
            self.living.insert(path.into(), id);
        }
        id
    }

    pub fn end(&mut self, id: LineId, revision: u64) {
        self.all[id].ended = Some(revision);
        self.living.remove(&self.all[id].path);
    }

    /// Ends the lines at and in `folder`.
    pub fn end_all_in(&mut self, folder: &BString, revision: u64) {
        let within = inside(&self.living, folder).map(|(_, &id)| id);
        for id in self.living.get(folder).copied().into_iter().chain(within).collect::<Vec<LineId>>() {
            self.end(id, revision);
        }
    }

    /// The living branch or tag that is or holds `path`.
    pub fn holder(&self, path: &[u8]) -> Option<LineId> {
        upwards(path).find_map(|folder| self.living.get(folder.as_bstr()).copied())
    }

    /// The last line that was made at `path` by `revision`, even if it had ended.
    pub fn last_at(&self, path: &[u8], revision: u64) -> Option<LineId> {
        let lines = self.by_path.get(path.as_bstr())?;
        lines[..lines.partition_point(|&id| self.all[id].made <= revision)].last().copied()
    }

    pub fn living_at(&self, path: &[u8], revision: u64) -> Option<LineId> {
        self.last_at(path, revision).filter(|&id| self.all[id].ended.is_none_or(|ended| revision < ended))
    }

    /// The branch or tag that held `location`, or else the line of the files outside.
    pub fn owner(&self, location: &Location) -> Option<LineId> {
        upwards(&location.path).chain([&b""[..]]).find_map(|folder| self.living_at(folder, location.revision))
    }
}
