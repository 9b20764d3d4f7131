//! Following the lines through history: which are made, changed and ended by each revision.
//!
//! Only effects count, never how a source happens to spell them, so that a dump and a repository agree.
//! Nothing here looks ahead. What later revisions show about earlier folders comes in as [`Clues`].

mod clues;
mod outside;

use std::collections::{BTreeMap, BTreeSet};

use bstr::{BStr, BString};
use foldhash::{HashMap, HashSet};

pub(super) use self::clues::Clues;
use super::layout::{Layout, container_role, holds_releases, is_vendor_drop};
use super::lines::{Event, Identity, Line, LineId, Lines, Role, Source};
use super::moves::Place;
use crate::svn::forest::{Forest, NodeId};
use crate::svn::journal::{Change, Journal, Moment};
use crate::svn::path;

pub(super) struct Tracker<'a> {
    journal: &'a Journal,
    forest: &'a mut Forest,
    layout: &'a Layout,
    clues: &'a Clues,
    found: Clues,
    lines: Lines,
    /// The branches and tags that exist now.
    living: BTreeMap<BString, LineId>,
    /// When each folder that is no line's was made.
    made: HashMap<BString, Vec<Moment>>,
    has_had_layout: bool,
    /// Folders that hold lines, as they are without those.
    pruned: HashMap<(BString, NodeId), Option<NodeId>>,
    /// The tags that were changed after their making.
    edited_tags: HashSet<LineId>,
    moment: Moment,
}

impl<'a> Tracker<'a> {
    /// Also returns the clues that it came upon.
    pub fn run(journal: &'a Journal, forest: &'a mut Forest, layout: &'a Layout, clues: &'a Clues) -> (Lines, Clues) {
        let (found, lines, living, made, has_had_layout, pruned, edited_tags) = Default::default();
        let mut tracker = Self {
            journal,
            forest,
            layout,
            clues,
            found,
            lines,
            living,
            made,
            has_had_layout,
            pruned,
            edited_tags,
            moment: 0,
        };
        for moment in 0..journal.revisions.len() {
            tracker.moment = moment;
            tracker.follow_revision();
        }
        (tracker.lines, tracker.found)
    }

    fn changes(&self) -> &'a [Change] {
        &self.journal.revisions[self.moment].changes
    }

    /// This revision's changes strictly inside `folder`, each with its path from there.
    fn changes_inside<'f>(&self, folder: &'f [u8]) -> impl Iterator<Item = (&'a [u8], &'a Change)> + use<'a, 'f> {
        let start = self.changes().partition_point(|change| change.path.iter().lt(folder.iter().chain(b"/")));
        self.changes()[start..].iter().map_while(move |change| Some((path::below(&change.path, folder)?, change)))
    }

    fn holder(&self, path: &[u8]) -> Option<LineId> {
        path::steps(path).find_map(|folder| self.living.get(BStr::new(folder)).copied())
    }

    fn follow_revision(&mut self) {
        let (mut touched, mut touches_outside) = (BTreeSet::new(), false);
        for change in self.changes().iter().filter(|change| change.removes) {
            touches_outside |= self.holder(&change.path).is_none();
            let at_path = self.living.get(&change.path).into_iter();
            let ending: Vec<LineId> =
                at_path.chain(path::inside(&self.living, &change.path).map(|(_, line)| line)).copied().collect();
            ending.into_iter().for_each(|line| self.end(line));
        }
        for line in
            self.clues.ending_at(self.moment).filter_map(|path| self.living.get(path).copied()).collect::<Vec<_>>()
        {
            self.end(line);
            self.pruned.clear();
            self.discover_inside(&self.lines.all[line].path.clone());
            touches_outside = true;
        }
        for change in self.changes() {
            let node = self.forest.at(self.moment, &change.path);
            if change.adds.is_some()
                && self.holder(&change.path).is_none()
                && self.made_at(&change.path, self.moment) != Some(self.moment)
            {
                self.discover(change.path.clone());
            }
            match self.holder(&change.path) {
                Some(line) => drop(touched.insert(line)),
                None if self.has_had_layout && change.adds.is_some() => {
                    touches_outside |= node.is_some_and(|node| self.forest.file_count(node) > 0)
                }
                None => touches_outside |= node.is_some(),
            }
        }
        for line in touched {
            if self.lines.all[line].born != self.moment {
                self.follow_change(line);
            }
        }
        let is_bare = |line: LineId| !self.lines.all[line].has_held_files;
        if touches_outside || !self.has_had_layout || self.lines.living_at(b"", self.moment).is_some_and(is_bare) {
            self.follow_outside();
        }
    }

    fn end(&mut self, line: LineId) {
        self.lines.all[line].ended = Some(self.moment);
        self.living.remove(&self.lines.all[line].path);
    }

    fn made_at(&self, folder: &[u8], moment: Moment) -> Option<Moment> {
        self.made.get(BStr::new(folder))?.iter().rev().copied().find(|&made| made <= moment)
    }

    /// Where this revision copied `path` from, by itself or with a folder above it.
    fn copied_from(&self, path: &[u8]) -> Option<(Moment, BString)> {
        let change_at = |folder: &[u8]| {
            self.changes().binary_search_by(|change| change.path[..].cmp(folder)).ok().map(|at| &self.changes()[at])
        };
        let change = path::steps(path).rev().filter_map(change_at).find(|change| change.adds.is_some())?;
        change.copy().and_then(|(moment, from)| Some((moment, path::join(from, path::below(path, &change.path)?))))
    }

    fn discover_inside(&mut self, folder: &[u8]) {
        for (name, _) in
            self.forest.at(self.moment, folder).map(|node| self.forest.sorted_children(node)).unwrap_or_default()
        {
            self.discover(path::join(folder, &name));
        }
    }

    /// Finds the lines at or in a folder that has just appeared outside all lines.
    fn discover(&mut self, path: BString) {
        let Some(node) = self.forest.at(self.moment, &path).filter(|&node| self.forest.is_folder(node)) else { return };
        let copy = self.copied_from(&path);
        if copy.as_ref().is_some_and(|(moment, from)| self.is_copied_nest(&path, *moment, from)) {
            self.found_nest(&path);
        }
        match self.identify(&path, copy.as_ref()) {
            Some(identity) => {
                self.note_misnamed_tag(&path, &identity);
                let source = match &copy {
                    Some((moment, from)) => self.whole_source(&path, *moment, from, identity.role),
                    None => self.piecemeal_source(&path, node),
                };
                self.start(path, identity, node, source, copy.is_some());
            }
            None if git_ferry_core::object::check_tree_depth(path::names(&path).count()).is_ok() => {
                copy.iter().for_each(|(moment, from)| self.consider_plain_copy(&path, *moment, from));
                self.made.entry(path.clone()).or_default().push(self.moment);
                self.discover_inside(&path);
            }
            None => {}
        }
    }

    /// Whether the rules that came after the first release apply to this revision.
    fn has_mended_rules(&self) -> bool {
        !self.journal.is_from_first_release(self.moment)
    }

    fn place_in_turned_layout(&self, path: &[u8]) -> Option<Place> {
        let root = self.forest.root(self.moment);
        self.layout.inside_out.iter().find_map(|layout| layout.place_of(path, self.moment, self.forest, root))
    }

    /// Whether the copy at `path` only groups branches or tags, as `from` did.
    fn is_copied_nest(&self, path: &[u8], moment: Moment, from: &[u8]) -> bool {
        let was_nest = self.clues.is_nest(from) && self.held_lines(from, moment);
        if !self.has_mended_rules() {
            return was_nest;
        }
        // `tags/NAME` becomes `NAME/tags`, or the other way round.
        let (folder, name) = path::split(path);
        let role = container_role(path::split(from).1);
        let is_filed_by_project = role.is_some()
            && role == container_role(path::split(folder).1)
            && self.layout.is_detected()
            && self.lines.owner(from, moment).is_none();
        is_filed_by_project || was_nest && container_role(name).is_none()
    }

    /// The first release named the tags of a subfolder after that folder.
    fn note_misnamed_tag(&mut self, path: &[u8], identity: &Identity) {
        let right = self.layout.branch_around(path);
        if !self.has_mended_rules() && right.is_some_and(|it| it.role == Role::Tag && it.name != identity.name) {
            let place = path::place(path, self.journal.number(self.moment));
            self.lines.misread_by_first_release.push(format!("{place}: its ref is not named after its tag"));
        }
    }

    fn identify(&self, path: &BString, copy: Option<&(Moment, BString)>) -> Option<Identity> {
        let holds_lines = copy.is_some_and(|(moment, from)| {
            !from.is_empty() && self.lines.owner(from, *moment).is_none() && self.held_lines(from, *moment)
        });
        // At another time, the folder of a branch `x` may have held `x/y`.
        let is_whole_line =
            copy.is_some_and(|(moment, from)| !from.is_empty() && self.lines.living_at(from, *moment).is_some());
        if self.layout.is_detected() && (self.clues.is_nest(path) && !is_whole_line || holds_lines) {
            return None;
        }
        match self.place_in_turned_layout(path) {
            Some(Place::Line(identity)) => return Some(identity),
            Some(Place::Group) => return None,
            None => {}
        }
        let is_nest = |folder: &[u8]| self.clues.is_nest(folder);
        let by_place = self.layout.identify(self.forest, self.moment, path, copy.is_some(), is_nest);
        let original = copy
            .filter(|(_, from)| self.layout.follows_copies && !from.is_empty())
            .and_then(|(moment, from)| self.lines.living_at(from, *moment));
        let by_copy = || {
            let original = original.map(|line| &self.lines.all[line]);
            // `branches/NAME` looks like a branch while it is empty. Its move to `NAME/branches` shows that it was none.
            let is_container = container_role(path::split(path).1).is_some();
            if is_container && self.has_mended_rules() && original.is_some_and(|line| !line.has_held_files) {
                return None;
            }
            let is_line = original.is_some() || self.clues.is_line(path, self.moment);
            is_line.then(|| self.identify_anywhere(path, original))
        };
        by_place.or_else(by_copy)
    }

    /// For a line that is not in a usual place.
    fn identify_anywhere(&self, path: &BString, original: Option<&Line>) -> Identity {
        if self.has_mended_rules()
            && let Some(mut identity) = self.layout.branch_around(path)
        {
            if self.clues.is_worked_on(path) {
                identity.role = Role::Branch;
            }
            return identity;
        }
        let (folder, name) = path::split(path);
        let is_release = holds_releases(folder) || path::split(path::split(folder).0).1 == b"tags";
        let is_snapshot = |original: &Line| {
            is_release
                || original.identity.role == Role::Tag && original.ended == Some(self.moment)
                || is_vendor_drop(&original.path) && path::split(&original.path).0 == folder
        };
        let is_tag = original.is_some_and(is_snapshot) && !self.clues.is_worked_on(path);
        Identity {
            role: if is_tag { Role::Tag } else { Role::Branch },
            project: BString::default(),
            name: if is_release { name.into() } else { path.clone() },
        }
    }

    /// Whether a folder outside all lines had lines in it at that moment.
    fn held_lines(&self, folder: &[u8], moment: Moment) -> bool {
        self.lines.all.iter().any(|line| {
            path::below(&line.path, folder).is_some()
                && line.born <= moment
                && line.ended.is_none_or(|ended| moment < ended)
        })
    }

    fn line_of(&self, path: &[u8], moment: Moment) -> Option<LineId> {
        self.lines.owner(path, moment).or_else(|| self.lines.living_at(b"", moment))
    }

    fn whole_source(&mut self, path: &[u8], moment: Moment, from: &[u8], role: Role) -> Option<Source> {
        self.consider_origin(path, moment, from, role);
        let line = self.line_of(from, moment)?;
        let parts = self
            .changes_inside(path)
            .filter_map(|(inner, change)| change.copy().filter(|(_, part)| **part == path::join(from, inner)));
        let moments: BTreeSet<Moment> = parts
            .map(|(moment, _)| moment)
            .filter(|&moment| self.line_of(from, moment) == Some(line))
            .chain([moment])
            .collect();
        Some(Source { line, moments: moments.into_iter().rev().collect(), node: self.forest.at(moment, from) })
    }

    /// For a folder that was filled by copying its parts: the line that most of its files came from.
    fn piecemeal_source(&mut self, path: &[u8], node: NodeId) -> Option<Source> {
        let mut shares: BTreeMap<Option<LineId>, (u64, BTreeSet<Moment>, Option<BString>)> = BTreeMap::new();
        for (inner, change) in self.changes_inside(path) {
            let Some((moment, from)) = change.copy() else { continue };
            let (files, moments, folder) = shares.entry(self.line_of(from, moment)).or_default();
            *files = files.saturating_add(self.files_at(moment, from));
            moments.insert(moment);
            *folder =
                folder.take().or(from.strip_suffix(inner).and_then(|rest| rest.strip_suffix(b"/")).map(BString::from));
        }
        let (line, (files, moments, folder)) = shares.into_iter().max_by_key(|(_, (files, ..))| *files)?;
        if files == 0 || files < self.forest.file_count(node).div_ceil(2) {
            return None;
        }
        folder
            .zip(moments.last())
            .iter()
            .for_each(|(folder, moment)| self.consider_origin(path, **moment, folder, Role::Trunk));
        Some(Source { line: line?, moments: moments.into_iter().rev().collect(), node: None })
    }

    fn start(&mut self, path: BString, identity: Identity, node: NodeId, source: Option<Source>, is_copy: bool) {
        let is_outside = identity.role == Role::Outside;
        let has_held_files =
            is_copy && !is_outside && source.as_ref().is_some_and(|source| self.lines.all[source.line].has_held_files)
                || self.forest.file_count(node) > 0;
        let is_moved = |&line: &LineId| is_copy && self.lines.all[line].ended == Some(self.moment);
        let moved_from = source.as_ref().map(|source| source.line).filter(is_moved);
        let line = self.lines.add(Line {
            path: path.clone(),
            identity,
            born: self.moment,
            ended: None,
            is_copy,
            moved_from,
            has_held_files,
            node,
            is_chosen: true,
        });
        self.lines.events.push(Event { moment: self.moment, line, node, source });
        if !is_outside {
            self.living.insert(path, line);
            self.has_had_layout = true;
            self.consider_nest(line, node);
        }
    }

    fn follow_change(&mut self, line: LineId) {
        let Line { path, node: old, has_held_files, is_copy, .. } = &self.lines.all[line];
        let (path, old, is_unused) = (path.clone(), *old, !has_held_files && !is_copy);
        let Some(node) = self.forest.at(self.moment, &path) else { return };
        self.consider_nest(line, node);
        // A folder that was made empty and is now filled from another line really starts from there.
        if let Some(source) = is_unused.then(|| self.piecemeal_source(&path, node)).flatten() {
            self.end(line);
            return self.start(path, self.lines.all[line].identity.clone(), node, Some(source), false);
        }
        if !self.forest.is_same(old, node, self.journal)
            || self.changes_inside(&path).any(|(_, change)| change.copy().is_some())
        {
            self.consider_work(line);
            self.record(line, node);
        }
    }

    fn record(&mut self, id: LineId, node: NodeId) {
        let line = &mut self.lines.all[id];
        (line.node, line.has_held_files) = (node, line.has_held_files || self.forest.file_count(node) > 0);
        self.lines.events.push(Event { moment: self.moment, line: id, node, source: None });
    }
}
