//! Lines of history: a folder that is a branch or a tag, from its making to its deletion.

use bstr::{BStr, BString};
use foldhash::HashMap;

use crate::svn::forest::NodeId;
use crate::svn::journal::Moment;
use crate::svn::path;

pub(super) type LineId = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Trunk,
    Branch,
    Tag,
    /// The files that are in no branch or tag. Its path is the root's.
    Outside,
}

/// What a folder is taken for.
#[derive(Clone, Debug)]
pub(super) struct Identity {
    pub role: Role,
    /// The folder that holds its project's trunk, branches and tags.
    pub project: BString,
    pub name: BString,
}

pub(super) struct Line {
    pub path: BString,
    pub identity: Identity,
    pub born: Moment,
    pub ended: Option<Moment>,
    pub is_copy: bool,
    /// The line that was moved to make this one.
    pub moved_from: Option<LineId>,
    pub has_held_files: bool,
    /// Its tree as of its last event.
    pub node: NodeId,
    /// Whether it gets a ref. One that does not may still be some other's past.
    pub is_chosen: bool,
}

/// A revision making or changing a line.
pub(super) struct Event {
    pub moment: Moment,
    pub line: LineId,
    pub node: NodeId,
    /// Where a new line's files came from.
    pub source: Option<Source>,
}

pub(super) struct Source {
    pub line: LineId,
    /// Newest first. There are several where it was copied from mixed revisions.
    pub moments: Vec<Moment>,
    /// The folder that was copied, if it was copied whole.
    pub node: Option<NodeId>,
}

#[derive(Default)]
pub(super) struct Lines {
    pub all: Vec<Line>,
    pub events: Vec<Event>,
    /// The only folder that is wanted, or else the root.
    pub project: BString,
    /// The project's other folders, each with the moment of its move from there.
    pub former_homes: Vec<(BString, Moment)>,
    /// The project has no layout of its own, so its branches and tags are the copies of its folder.
    pub is_project_a_trunk: bool,
    /// Where a wrong layout stays, because the first release has converted it so.
    pub misread_by_first_release: Vec<String>,
    by_path: HashMap<BString, Vec<LineId>>,
}

impl Lines {
    pub fn add(&mut self, line: Line) -> LineId {
        self.by_path.entry(line.path.clone()).or_default().push(self.all.len());
        self.all.push(line);
        self.all.len() - 1
    }

    /// A line, and then what it was before each of its moves.
    pub fn through_moves<'a>(&'a self, line: &'a Line) -> impl Iterator<Item = &'a Line> {
        std::iter::successors(Some(line), |line| Some(&self.all[line.moved_from?]))
    }

    /// Whether what happens at `path` is the wanted project's business.
    pub fn concerns_project(&self, path: &[u8], moment: Moment) -> bool {
        let is_home = |(home, until): &(BString, Moment)| {
            moment <= *until && !home.is_empty() && path::below(path, home).is_some()
        };
        path::below(path, &self.project).is_some()
            || self.former_homes.iter().any(is_home)
            || !path.is_empty() && self.last_at(path, moment).is_some_and(|line| self.all[line].is_chosen)
    }

    /// The last line at `path` that was made by `moment`, even if it had ended by then.
    pub fn last_at(&self, path: &[u8], moment: Moment) -> Option<LineId> {
        let lines = self.by_path.get(BStr::new(path))?;
        Some(lines[lines.partition_point(|&line| self.all[line].born <= moment).checked_sub(1)?])
    }

    pub fn living_at(&self, path: &[u8], moment: Moment) -> Option<LineId> {
        self.last_at(path, moment).filter(|&line| self.all[line].ended.is_none_or(|ended| moment < ended))
    }

    /// The branch or tag that holds `path` at that moment.
    pub fn owner(&self, path: &[u8], moment: Moment) -> Option<LineId> {
        path::steps(path).find_map(|folder| self.living_at(folder, moment))
    }
}
