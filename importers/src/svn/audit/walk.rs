//! Going through the revisions, and holding the commits of each against the model.

use std::collections::{BTreeMap, BTreeSet};

use bstr::ByteSlice;
use foldhash::HashSet;
use git_ferry_core::convert::{Aspect, Auditor, Comparison, Description};
use git_ferry_core::progress::Unit;
use git_ferry_core::{ObjectId, Result, printable};

use super::homes::{self, Home};
use super::lines::{LineId, Lines};
use super::merges::{Graph, Merge};
use super::model::{History, Location, NodeId, NodeKind, Revision, inside, relative, source_id};
use super::refs;
use super::texts::number;
use super::view::{Seen, View, plan_adds_files};
use crate::svn::settings::PROJECT;

/// How much of the source the model has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Extent {
    Whole,
    UpToDamage,
}

pub(super) struct Walk<'w, 'a> {
    pub history: &'w History,
    pub auditor: &'w mut Auditor<'a>,
    pub comparison: Comparison<View<'w>>,
    pub homes: Vec<Home>,
    /// The source is a URL, which may name only a folder of the repository.
    pub is_of_url: bool,
    pub graph: Graph,
    /// The revisions whose messages are in commits or tags.
    pub told: HashSet<u64>,
}

/// The commits that a line's commit may start from.
#[derive(Default)]
struct Sources {
    /// Where the line's folder was copied from, if it was copied whole.
    origin: Option<Location>,
    commits: Vec<ObjectId>,
}

pub(super) fn compare(history: &History, url: Option<&str>, extent: Extent, auditor: &mut Auditor<'_>) -> Result<()> {
    let mut mapped: BTreeMap<u64, BTreeSet<&[u8]>> = BTreeMap::new();
    for id in auditor.source_ids() {
        let parts = id.strip_prefix(b"/").and_then(|id| id.rsplit_once_str("@"));
        match parts.and_then(|(folder, digits)| Some((folder, number(digits).ok()?))) {
            Some((folder, revision)) => drop(mapped.entry(revision).or_default().insert(folder)),
            None => auditor.differ(format!("{}: the source has no such revision", printable(id))),
        }
    }
    let plan = auditor.plan();
    let progress = auditor.progress();
    let mut walk = Walk {
        history,
        auditor,
        comparison: Comparison::new(View::new(history, plan), plan_adds_files(plan)),
        homes: homes::homes(history, plan.text(PROJECT).unwrap_or_default(), url),
        is_of_url: url.is_some(),
        graph: Graph::default(),
        told: HashSet::default(),
    };

    progress.begin("Comparing revisions", Some(history.revisions.len() as u64), Unit::Items);
    for revision in &history.revisions {
        walk.follow(revision, &mapped.remove(&revision.number).unwrap_or_default())?;
        progress.advance(1);
    }
    if extent == Extent::UpToDamage {
        return Ok(());
    }
    for (number, folders) in mapped {
        for folder in folders {
            walk.differ(folder, number, "the source has no such revision");
        }
    }
    refs::compare(&mut walk)
}

impl Walk<'_, '_> {
    pub fn lines(&self) -> &Lines {
        &self.comparison.source.lines
    }

    pub fn has_project(&self) -> bool {
        !self.homes[0].path.is_empty()
    }

    /// A line of another project is in the map only as far as the project was copied from it.
    pub fn is_in_project(&self, path: &[u8], revision: u64) -> bool {
        path.is_empty() || self.homes.iter().any(|home| home.since <= revision && relative(path, &home.path).is_some())
    }

    pub fn differ(&mut self, folder: &[u8], revision: u64, what: &str) {
        self.auditor.differ(format!("{}: {what}", printable(source_id(folder, revision))));
    }

    /// `folders` are those that the map has commits for.
    fn follow(&mut self, revision: &Revision, folders: &BTreeSet<&[u8]>) -> Result<()> {
        let number = revision.number;
        self.auditor.count_checked(Aspect::Revisions, 1);
        let view = &mut self.comparison.source;
        let mut touches_outside = false;
        if let Some(home) = self.homes.iter().rfind(|home| home.since <= number).filter(|it| it.path != view.home) {
            view.home = home.path.clone();
            touches_outside = true;
        }

        let lines = &mut view.lines;
        for (path, _) in revision.changes.iter().filter(|(_, change)| change.removes) {
            touches_outside |= lines.holder(path).is_none();
            lines.end_all_in(path, number);
        }
        let mut committed: Vec<LineId> = Vec::new();
        for &folder in folders {
            let line = lines.living_at(folder, number).unwrap_or_else(|| {
                // A branch that gains a layout of its own is none any more.
                let outer = lines.holder(folder);
                if let Some(outer) = outer {
                    lines.end(outer, number);
                }
                touches_outside |= outer.is_some() || lines.living.is_empty();
                lines.start(folder, number)
            });
            committed.push(line);
        }
        let mut touched: BTreeSet<LineId> = BTreeSet::new();
        for (path, change) in &revision.changes {
            match lines.holder(path) {
                Some(line) => drop(touched.insert(line)),
                None => touches_outside |= change.adds || !change.removes,
            }
        }

        for line in committed {
            touched.remove(&line);
            self.compare_commit(line, revision)?;
        }
        for line in touched {
            if self.is_in_project(&self.lines().all[line].path, number) {
                self.compare_tip(line, revision)?;
            }
        }
        if touches_outside && !folders.contains(&b""[..]) {
            self.compare_outside(revision)?;
        }
        Ok(())
    }

    fn folder_of(&mut self, line: LineId, revision: &Revision) -> Option<(NodeId, Seen)> {
        let view = &mut self.comparison.source;
        let path = &view.lines.all[line].path;
        let node =
            self.history.find(revision.root, path).filter(|&node| self.history.kind(node) == NodeKind::Folder)?;
        Some((node, if path.is_empty() { view.outside_root() } else { Seen::Whole }))
    }

    /// The map has no commit of `line` for `revision`, so the one before must still have the line's files.
    pub fn compare_tip(&mut self, line: LineId, revision: &Revision) -> Result<()> {
        let Some((folder, tip)) = self.folder_of(line, revision).zip(self.lines().all[line].tip()) else {
            return Ok(());
        };
        let mut place = source_id(&self.lines().all[line].path, revision.number);
        place.extend_from_slice(b", which is in no commit");
        self.auditor.compare_commit(&mut self.comparison, &place, tip, folder)
    }

    fn compare_outside(&mut self, revision: &Revision) -> Result<()> {
        let has_layout = self.has_project() || self.lines().all.iter().any(|line| !line.path.is_empty());
        let file = self.comparison.source.first_file_outside(revision.root);
        match (self.lines().living_at(b"", revision.number), file) {
            (Some(line), None) if has_layout => self.comparison.source.lines.end(line, revision.number),
            (Some(line), _) => self.compare_tip(line, revision)?,
            (None, Some(path)) => self.differ(&path, revision.number, "it is in no commit"),
            (None, None) => {}
        }
        Ok(())
    }

    fn compare_commit(&mut self, line: LineId, revision: &Revision) -> Result<()> {
        let number = revision.number;
        let path = self.lines().all[line].path.clone();
        let id = source_id(&path, number);
        let Some((folder, commit)) = self.folder_of(line, revision).zip(self.auditor.commit_of(&id)) else {
            self.differ(&path, number, "the source has no such folder");
            return Ok(());
        };
        self.auditor.compare(&mut self.comparison, &id, folder)?;

        let previous = self.lines().all[line].tip();
        // A folder that was made empty and is now filled by copies may start afresh from those.
        let may_start_here = !path.is_empty() && (previous.is_none() || !self.lines().all[line].has_held_files);
        let sources = if may_start_here { self.sources(&path, revision) } else { Sources::default() };
        let is_on_its_source = sources.commits.contains(&commit);
        let moved = sources.origin.as_ref().and_then(|origin| self.lines().owner(origin));
        let earlier_makings = moved.map(|it| &self.lines().all[it]).filter(|it| it.ended == Some(number));
        let earlier_makings: Vec<u64> = earlier_makings.map(|line| line.creating_revisions.clone()).unwrap_or_default();

        let state = &mut self.comparison.source.lines.all[line];
        state.commits.push((number, commit));
        state.is_on_its_source = is_on_its_source;
        state.has_held_files = state.has_held_files || self.history.has_files(folder.0);
        state.creating_revisions.extend(earlier_makings);
        if previous.is_some() && !sources.commits.is_empty() {
            state.creating_revisions.push(number);
        }
        if is_on_its_source {
            return Ok(());
        }

        self.told.insert(number);
        self.auditor.compare_description(Description::new(&id, revision.stamp(), revision.message()))?;
        let Some(parents) = self.graph.add(commit, line, number, self.auditor)? else { return Ok(()) };
        self.auditor.count_checked(Aspect::Parents, 1);
        let is_right = match (parents.first(), previous) {
            (Some(first), _) => previous == Some(*first) || sources.commits.contains(first),
            (None, Some(_)) => false,
            (None, None) => sources.origin.is_none() || sources.commits.is_empty(),
        };
        if !is_right {
            let expected =
                if previous.is_some() { "the commit before it on its branch" } else { "what it was copied from" };
            self.differ(&path, number, &format!("the first parent is not {expected}"));
            return Ok(());
        }

        let continues = previous.is_some() && parents.first() == previous.as_ref();
        let before = if continues {
            Some(Location { path: path.clone(), revision: number.saturating_sub(1) })
        } else {
            sources.origin
        };
        let merge = Merge {
            revision: number,
            parents: &parents,
            old: before.and_then(|before| self.history.at(before.revision, &before.path)),
            new: folder.0,
            // The properties of the root may change without a commit of the files outside.
            must_be_complete: !path.is_empty(),
            has_project: self.has_project(),
        };
        for fault in self.graph.faults_of(&merge, self.history, self.lines())? {
            self.differ(&path, number, &fault);
        }
        Ok(())
    }

    fn sources(&self, path: &[u8], revision: &Revision) -> Sources {
        let lines = self.lines();
        let origin = revision.origin_of(path);
        let origin_line = origin.as_ref().map(|origin| lines.owner(origin));
        let parts = inside(&revision.changes, path).filter_map(|(_, change)| change.copied_from.as_ref());
        // A copy of a working copy has parts from other revisions of the same branch.
        let parts = parts.filter(|part| origin_line.is_none_or(|line| line == lines.owner(part)));
        let commit_of = |from: &Location| lines.all[lines.owner(from)?].commit_at(from.revision);
        let commits = origin.iter().chain(parts).filter_map(commit_of).collect();
        Sources { origin, commits }
    }
}
