//! What a copy shows about folders that were made before it.
//!
//! Taking a folder for a branch when it is none would split a project's files, while missing a branch
//! only leaves it as a folder. So each rule asks for strong signs.

use std::collections::{BTreeMap, BTreeSet};

use bstr::{BStr, BString};

use super::Tracker;
use crate::svn::forest::NodeId;
use crate::svn::history::layout::{container_role, holds_releases};
use crate::svn::history::lines::{LineId, Role};
use crate::svn::journal::{Change, Moment};
use crate::svn::path;

/// A folder that groups branches may have a README or the like.
const MOST_FILES_OF_NEST: u64 = 3;

#[derive(Default)]
pub(in crate::svn::history) struct Clues {
    /// Folders that were lines, with the moment of their making. One ends when it gains a layout of its own.
    lines: BTreeMap<(BString, Moment), Option<Moment>>,
    /// Folders among the branches or tags that only group others.
    nests: BTreeSet<BString>,
    /// Copies that looked like tags, but were changed again and again.
    worked_on: BTreeSet<BString>,
}

impl Clues {
    /// Tells whether any of `more` were new.
    pub fn absorb(&mut self, more: Self) -> bool {
        let count = |clues: &Self| {
            clues.lines.len() + clues.nests.len() + clues.worked_on.len() + clues.lines.values().flatten().count()
        };
        let before = count(self);
        more.lines.into_iter().for_each(|(folder, until)| self.add_line(folder, until));
        self.nests.extend(more.nests);
        self.worked_on.extend(more.worked_on);
        count(self) > before
    }

    fn add_line(&mut self, folder: (BString, Moment), until: Option<Moment>) {
        let known = self.lines.entry(folder).or_default();
        *known = known.or(until);
    }

    pub(super) fn is_line(&self, folder: &BString, made: Moment) -> bool {
        !self.lines.is_empty() && self.lines.contains_key(&(folder.clone(), made))
    }

    pub(super) fn is_nest(&self, folder: &[u8]) -> bool {
        self.nests.contains(BStr::new(folder))
    }

    pub(super) fn is_worked_on(&self, folder: &BString) -> bool {
        self.worked_on.contains(folder)
    }

    pub(super) fn ending_at(&self, moment: Moment) -> impl Iterator<Item = &BString> {
        self.lines.iter().filter(move |(_, until)| **until == Some(moment)).map(|((folder, _), _)| folder)
    }
}

impl Tracker<'_> {
    pub(super) fn files_at(&self, moment: Moment, path: &[u8]) -> u64 {
        self.forest.at(moment, path).map_or(0, |node| self.forest.file_count(node))
    }

    /// When the folder `from` was made, if it is outside all lines and holds files.
    fn plain_folder(&self, from: &[u8], moment: Moment) -> Option<Moment> {
        self.made_at(from, moment)
            .filter(|_| self.lines.owner(from, moment).is_none() && self.files_at(moment, from) > 0)
    }

    /// The files of `from`, and all those outside any line in the project that it shares with `other`.
    /// That is the nearest folder above both, or a higher one if that has files of its own.
    fn share_of(&self, from: &[u8], other: &[u8], moment: Moment) -> (u64, u64) {
        let shared = path::steps(from).rfind(|folder| path::below(other, folder).is_some()).unwrap_or_default();
        let has_files = |folder: &&[u8]| self.forest.at(moment, folder).is_some_and(|it| self.forest.has_own_files(it));
        let shared = [&b""[..]].into_iter().chain(path::steps(shared)).find(has_files).unwrap_or(shared);
        let outside = self
            .lines
            .living_at(b"", moment)
            .and_then(|line| self.lines.events.iter().rfind(|event| event.line == line && event.moment <= moment));
        let all = outside.and_then(|event| self.forest.find(event.node, shared));
        (self.files_at(moment, from), all.map_or(0, |node| self.forest.file_count(node)))
    }

    /// A line at `path` was made from the folder `from`, which was then one too if it held a whole project.
    pub(super) fn consider_origin(&mut self, path: &[u8], moment: Moment, from: &[u8], role: Role) {
        let Some(made) = self.plain_folder(from, moment) else { return };
        let gains_layout = path::below(path, from).is_some();
        let holds_others = self
            .lines
            .all
            .iter()
            .any(|line| line.has_held_files && line.born <= moment && path::below(&line.path, from).is_some());
        let (own, all) = self.share_of(from, path, moment);
        let is_moved = self.forest.at(self.moment, from).is_none();
        if !holds_others && (role == Role::Trunk || is_moved || own >= all.div_ceil(2)) {
            self.found.add_line((from.into(), made), gains_layout.then_some(self.moment));
        }
    }

    /// Neither side of this copy is known as a line. It may still be the making of a branch.
    pub(super) fn consider_plain_copy(&mut self, path: &[u8], moment: Moment, from: &[u8]) {
        let is_own_copy = || self.changes().iter().any(|change| change.path == path && change.copy().is_some());
        let Some(made) = self.plain_folder(from, moment).filter(|_| self.layout.is_detected() && is_own_copy()) else {
            return;
        };
        let ((folder, name), (from_folder, from_name)) = (path::split(path), path::split(from));
        let does_nothing_else = self.changes().iter().all(|change| path::overlap(&change.path, path));
        let is_apart = !path::overlap(path, from) && name != from_name;
        let is_among_files =
            self.forest.at(self.moment, folder).is_some_and(|folder| self.forest.has_own_files(folder));
        if does_nothing_else
            && is_apart
            && !is_among_files
            && self.forest.at(self.moment, from).is_some()
            && !self.held_lines(from, moment)
        {
            let (own, all) = self.share_of(from, path, moment);
            if own >= if folder != from_folder && holds_releases(folder) { all / 2 + 1 } else { all } {
                self.found.add_line((from.into(), made), None);
            }
        }
    }

    /// One change to a tag is a slip or a version number. A second shows a branch, unless it is filed under tags.
    pub(super) fn consider_work(&mut self, id: LineId) {
        let line = &self.lines.all[id];
        let is_filed = || path::names(&line.path).any(|name| container_role(name) == Some(Role::Tag));
        if line.identity.role == Role::Tag && !self.edited_tags.insert(id) && self.layout.follows_copies && !is_filed()
        {
            self.found.worked_on.insert(line.path.clone());
        }
    }

    pub(super) fn found_nest(&mut self, folder: &BString) {
        self.found.nests.insert(folder.clone());
    }

    /// A branch or tag with next to no files of its own, into which whole lines are copied, only groups those.
    /// So does an empty one into which parts of lines are copied under new names.
    pub(super) fn consider_nest(&mut self, id: LineId, node: NodeId) {
        let line = &self.lines.all[id];
        if !self.layout.is_detected()
            || line.is_copy
            || line.identity.role == Role::Trunk
            || self.clues.is_line(&line.path, line.born)
        {
            return;
        }
        let own_files = if line.born == self.moment { 0 } else { self.forest.file_count(line.node) };
        let is_whole_line = |(moment, from): (Moment, &BString)| {
            !from.is_empty()
                && self.lines.living_at(from, moment).is_some()
                && (!self.forest.has_own_files(node)
                    || (1..=self.files_at(moment, from).min(MOST_FILES_OF_NEST)).contains(&own_files))
        };
        let is_renamed_part = |change: &Change| {
            change.copy().is_some_and(|(moment, from)| {
                self.lines.owner(from, moment).is_some() && path::split(from).1 != path::split(&change.path).1
            })
        };
        let copies = || self.changes_inside(&line.path).map(|(_, change)| change).filter(|it| it.copy().is_some());
        let takes_parts = own_files == 0 && !self.forest.has_own_files(node) && copies().all(is_renamed_part);
        let is_folder =
            |change: &&Change| self.forest.at(self.moment, &change.path).is_some_and(|it| self.forest.is_folder(it));
        let nested: Vec<&Change> = copies()
            .filter(is_folder)
            .filter(|change| takes_parts || change.copy().is_some_and(is_whole_line))
            .collect();
        for change in nested {
            self.found.nests.extend(
                path::steps(path::split(&change.path).0)
                    .filter(|folder| folder.len() >= line.path.len())
                    .map(BString::from),
            );
        }
    }
}
