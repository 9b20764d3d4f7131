//! Holding merge parents against what the source records as merged.
//!
//! A merge parent claims all of its history. So each commit with changes that it brings must be recorded in the
//! folder's merge properties. In turn, what `svn:mergeinfo` newly records in full must be an ancestor.

use std::collections::BinaryHeap;
use std::ops::RangeInclusive;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::Auditor;
use git_ferry_core::object::{Commit, Kind, Objects};
use git_ferry_core::{ObjectId, Result, printable};

use super::homes::url_decoded;
use super::lines::{LineId, Lines};
use super::model::{History, NodeId, joined};
use super::texts::number;

/// The commits that have been compared so far, as the repository has them.
#[derive(Default)]
pub(super) struct Graph {
    commits: HashMap<ObjectId, Stored>,
    /// For each commit, the revisions of its children.
    children: HashMap<ObjectId, Vec<u64>>,
}

struct Stored {
    parents: Vec<ObjectId>,
    tree: ObjectId,
    revision: u64,
    /// Several, if one revision did the same to several branches.
    lines: Vec<LineId>,
}

/// A commit whose first parent is right.
pub(super) struct Merge<'a> {
    pub revision: u64,
    pub parents: &'a [ObjectId],
    /// The line's folder before the revision, and after it.
    pub old: Option<NodeId>,
    pub new: NodeId,
    /// A merge parent that is missing is a fault too.
    pub must_be_complete: bool,
    pub has_project: bool,
}

/// For each folder, the revisions that are merged from it.
#[derive(Default)]
struct Recorded(HashMap<BString, Vec<RangeInclusive<u64>>>);

/// What a commit would bring as a parent.
#[derive(PartialEq, Eq)]
enum Brings {
    NoChange,
    RecordedChanges,
    /// The same, but it rests on a commit of several branches, which the source counts apart.
    PerhapsRecordedChanges,
    UnrecordedChange,
}

/// Finds the ancestors of some commits, newest first, and only as far back as it is asked.
struct Ancestors<'g> {
    graph: &'g Graph,
    found: HashSet<ObjectId>,
    unvisited: BinaryHeap<(u64, ObjectId)>,
}

impl<'g> Ancestors<'g> {
    fn of(commits: &[ObjectId], graph: &'g Graph) -> Self {
        let mut ancestors = Self { graph, found: HashSet::default(), unvisited: BinaryHeap::new() };
        commits.iter().for_each(|&commit| ancestors.add(commit));
        ancestors
    }

    fn add(&mut self, commit: ObjectId) {
        if let Some(stored) = self.graph.commits.get(&commit)
            && self.found.insert(commit)
        {
            self.unvisited.push((stored.revision, commit));
        }
    }

    fn include(&mut self, commit: ObjectId, revision: u64) -> bool {
        while let Some(&(_, next)) = self.unvisited.peek().filter(|(newest, _)| *newest >= revision) {
            self.unvisited.pop();
            self.graph.commits[&next].parents.iter().for_each(|&parent| self.add(parent));
        }
        self.found.contains(&commit)
    }
}

/// Reads `1-4,7,9*`. A range with a star is not merged into what the folder holds. Stops at what is malformed.
fn ranges(text: &[u8]) -> Vec<RangeInclusive<u64>> {
    let range = |text: &[u8]| {
        let (first, last) = text.split_once_str("-").unwrap_or((text, text));
        Some(number(first).ok()?..=number(last).ok()?)
    };
    let inherited = text.split_str(",").filter(|text| !text.ends_with(b"*"));
    let mut ranges: Vec<RangeInclusive<u64>> = inherited.map_while(range).filter(|range| !range.is_empty()).collect();
    ranges.sort_by_key(|range| *range.end());
    ranges
}

impl Recorded {
    fn add_mergeinfo(&mut self, value: &[u8]) {
        for (folder, revisions) in value.lines().filter_map(|line| line.trim_ascii().rsplit_once_str(":")) {
            self.0.entry(joined(b"", folder)).or_default().extend(ranges(revisions));
        }
    }

    fn add_svnmerge(&mut self, value: &[u8]) {
        for (folder, revisions) in value.fields().filter_map(|entry| entry.rsplit_once_str(":")) {
            self.0.entry(joined(b"", &url_decoded(folder))).or_default().extend(ranges(revisions));
        }
    }

    /// `UUID:/folder:7` says that all up to r7 is merged.
    fn add_svk(&mut self, value: &[u8], uuid: Option<&[u8]>) {
        for (source, revisions) in value.lines().filter_map(|line| line.trim_ascii().rsplit_once_str(":")) {
            if let Some((repository, folder)) = source.split_once_str(":")
                && uuid.is_none_or(|uuid| uuid == repository)
            {
                self.0.entry(joined(b"", folder)).or_default().extend(ranges(revisions).last().map(|it| 0..=*it.end()));
            }
        }
    }

    fn has(&self, folder: &BString, revision: u64) -> bool {
        self.0.get(folder).is_some_and(|ranges| ranges.iter().rev().any(|range| range.contains(&revision)))
    }
}

impl Graph {
    /// Returns the commit's parents. `None` if it is absent, which other checks report.
    pub fn add(
        &mut self,
        id: ObjectId,
        line: LineId,
        revision: u64,
        auditor: &Auditor<'_>,
    ) -> Result<Option<Vec<ObjectId>>> {
        let store = auditor.repo().store();
        if store.header(id)?.is_none() {
            return Ok(None);
        }
        let data = store.read(id, Kind::Commit)?;
        let Commit { parents, tree, .. } = Commit::parse(&data, id.hash_kind())?;
        for &parent in &parents {
            self.children.entry(parent).or_default().push(revision);
        }
        let stored = self.commits.entry(id).or_insert(Stored { parents, tree, revision, lines: Vec::new() });
        stored.lines.push(line);
        Ok(Some(stored.parents.clone()))
    }

    pub fn has_child(&self, commit: ObjectId) -> bool {
        self.children.contains_key(&commit)
    }

    pub fn has_child_in(&self, commit: ObjectId, revision: u64) -> bool {
        self.children.get(&commit).is_some_and(|revisions| revisions.binary_search(&revision).is_ok())
    }

    pub fn faults_of(&self, merge: &Merge<'_>, history: &History, lines: &Lines) -> Result<Vec<String>> {
        let mut faults: Vec<String> = Vec::new();
        let [mergeinfo, svnmerge, svk] = history.merge_values(merge.new);
        let old_mergeinfo = merge.old.map(|old| history.merge_values(old)[0]);
        let has_new_mergeinfo = merge.must_be_complete && old_mergeinfo.is_some_and(|old| old != mergeinfo);
        if merge.parents.is_empty() || merge.parents.len() == 1 && !has_new_mergeinfo {
            return Ok(faults);
        }
        let read = |span| Option::map_or(span, Ok(Vec::new()), |span| history.spool.bytes(span));
        let new_value = read(mergeinfo)?;
        let old_value = read(old_mergeinfo.flatten())?;
        if merge.parents.len() == 1 && old_value == new_value {
            return Ok(faults);
        }
        let mut recorded = Recorded::default();
        recorded.add_mergeinfo(&new_value);

        if has_new_mergeinfo {
            let old_lines: HashSet<&[u8]> = old_value.lines().map(<[u8]>::trim_ascii).collect();
            let mut ancestors = Ancestors::of(merge.parents, self);
            for line in new_value.lines().map(<[u8]>::trim_ascii).filter(|line| !old_lines.contains(line)) {
                if let Some(newest) = newest_merged(line, merge, lines)
                    && self.brings(newest, &mut ancestors, &recorded, lines) == Brings::RecordedChanges
                {
                    faults.push(format!("the source records a full merge that no parent has: {}", printable(line)));
                }
            }
        }

        recorded.add_svnmerge(&read(svnmerge)?);
        recorded.add_svk(&read(svk)?, history.uuid.as_deref());
        let mut ancestors = Ancestors::of(&merge.parents[..1], self);
        for &parent in &merge.parents[1..] {
            let is_older = self.commits.get(&parent).is_some_and(|stored| stored.revision < merge.revision);
            let is_justified = match self.brings(parent, &mut ancestors, &recorded, lines) {
                Brings::RecordedChanges | Brings::PerhapsRecordedChanges => true,
                Brings::NoChange | Brings::UnrecordedChange => false,
            };
            if !is_older || !is_justified {
                faults.push(format!("the source records no full merge of its parent {parent}"));
            }
        }
        Ok(faults)
    }

    /// Follows first parents from `tip` to a commit that is among the `ancestors` already.
    fn brings(&self, tip: ObjectId, ancestors: &mut Ancestors<'_>, recorded: &Recorded, lines: &Lines) -> Brings {
        let mut has_changes = false;
        let mut is_certain = true;
        let mut next = Some(tip);
        while let Some(id) = next {
            let Some(commit) = self.commits.get(&id) else { return Brings::UnrecordedChange };
            is_certain &= commit.lines.len() == 1;
            if ancestors.include(id, commit.revision) {
                break;
            }
            next = commit.parents.first().copied();
            let tree_before = next.and_then(|parent| self.commits.get(&parent)).map(|parent| parent.tree);
            if commit.tree != tree_before.unwrap_or(id.hash_kind().empty_tree()) {
                if !commit.lines.iter().any(|&line| recorded.has(&lines.all[line].path, commit.revision)) {
                    return Brings::UnrecordedChange;
                }
                has_changes = true;
            }
        }
        match (is_certain, has_changes) {
            (false, _) => Brings::PerhapsRecordedChanges,
            (true, true) => Brings::RecordedChanges,
            (true, false) => Brings::NoChange,
        }
    }
}

/// The commit at the end of what a line of `svn:mergeinfo` records.
fn newest_merged(entry: &[u8], merge: &Merge<'_>, lines: &Lines) -> Option<ObjectId> {
    let (folder, revisions) = entry.rsplit_once_str(":")?;
    let folder = joined(b"", folder);
    let last = *ranges(revisions).last()?.end();
    let last = last.min(merge.revision.checked_sub(1)?);
    // The map lacks the lines of other projects, and those of the root that never held a file.
    let is_map_complete = !merge.has_project && !folder.is_empty();
    let line = if is_map_complete { lines.last_at(&folder, last) } else { lines.living_at(&folder, last) }?;
    lines.all[line].commit_at(last)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_are_sorted_and_partial_ones_left_out() {
        assert_eq!(ranges(b"9,1-4,7*,12-11,x,20"), [1..=4, 9..=9]);
    }
}
