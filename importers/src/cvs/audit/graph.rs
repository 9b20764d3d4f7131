//! The repository's commits, each with what it changes.

use std::hash::BuildHasher;
use std::ops::Range;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::convert::{Aspect, Auditor};
use git_ferry_core::diff::TreeDiff;
use git_ferry_core::object::{self, Entry, Ident, Kind, Objects};
use git_ferry_core::progress::Unit;
use git_ferry_core::store::Store;
use git_ferry_core::{ObjectId, Result, printable};

use super::files::Files;

const OUR_NAMESPACES: [&str; 3] = ["refs/heads/", "refs/tags/", "refs/deleted/"];

/// Equal for commits with the same author and message. A revision that is on two lines has a commit on each.
pub(super) type Wording = usize;

pub(super) struct Change {
    /// Its place in [`Files::all`].
    pub file: usize,
    pub old: Option<Entry>,
    pub new: Option<Entry>,
}

pub(super) struct Commit {
    pub id: ObjectId,
    pub tree: ObjectId,
    pub parent: Option<usize>,
    pub seconds: i64,
    pub wording: Wording,
    pub is_fix_up: bool,
    /// Sorted by file.
    pub changes: Vec<Change>,
    /// The sum of [`fingerprint`] over its files, but for those that are unchecked or are folders too.
    pub fingerprint: u64,
    /// In depth-first order, its own number and those of its descendants.
    descendants: Range<usize>,
}

pub(super) fn fingerprint(file: usize, entry: Option<Entry>) -> u64 {
    entry.map_or(0, |entry| foldhash::quality::FixedState::default().hash_one((file, entry)))
}

pub(super) struct Graph<'a> {
    store: &'a Store,
    /// Parents come before their children.
    pub commits: Vec<Commit>,
    places: HashMap<ObjectId, usize>,
    wordings: HashMap<BString, Wording>,
}

impl<'a> Graph<'a> {
    /// Reads the commits that the map names, and those that refs reach.
    pub fn read(files: &Files, auditor: &mut Auditor<'a>) -> Result<Self> {
        let store = auditor.repo().store();
        let mut graph = Self { store, commits: Vec::new(), places: HashMap::default(), wordings: HashMap::default() };
        let mut diff = TreeDiff::new(store, None);
        auditor.progress().begin("Reading commits", None, Unit::Items);
        for (name, target) in auditor.repo().refs().all_resolved()? {
            if OUR_NAMESPACES.iter().any(|namespace| name.starts_with_str(namespace))
                && let Ok((commit, Kind::Commit)) = store.peel(target, None)
            {
                graph.add_with_ancestors(commit, files, &mut diff, auditor)?;
            }
        }
        for source_id in auditor.source_ids() {
            if let Some(commit) = auditor.commit_of(source_id) {
                graph.add_with_ancestors(commit, files, &mut diff, auditor)?;
            }
        }
        graph.number_depth_first();
        Ok(graph)
    }

    fn add_with_ancestors(
        &mut self,
        tip: ObjectId,
        files: &Files,
        diff: &mut TreeDiff<'_, Store>,
        auditor: &mut Auditor<'_>,
    ) -> Result<()> {
        let mut unread = Vec::new();
        let mut next = Some(tip);
        while let Some(id) = next
            && !self.places.contains_key(&id)
            && let Some(parents) = auditor.parents_of(id)?
        {
            auditor.count_checked(Aspect::Parents, 1);
            if parents.len() > 1 {
                auditor.differ(format!("commit {id} is a merge, but CVS has none"));
            }
            unread.push(id);
            next = parents.first().copied();
        }
        for id in unread.into_iter().rev() {
            self.add(id, files, diff, auditor)?;
            auditor.progress().advance(1);
        }
        Ok(())
    }

    fn add(
        &mut self,
        id: ObjectId,
        files: &Files,
        diff: &mut TreeDiff<'_, Store>,
        auditor: &mut Auditor<'_>,
    ) -> Result<()> {
        let data = self.store.read(id, Kind::Commit)?;
        let stored = object::Commit::parse(&data, id.hash_kind())?;
        let parent = stored.parents.first().and_then(|parent| self.places.get(parent)).copied();

        let mut changes = Vec::new();
        let mut sum = parent.map_or(0, |parent| self.commits[parent].fingerprint);
        for change in diff.changes(parent.map(|parent| self.commits[parent].tree), stored.tree)? {
            let Some(file) = files.place_of(&change.path) else {
                if change.new.is_some() && !files.is_unchecked(&change.path) {
                    auditor.differ(format!("commit {id} has {}, which the source does not", printable(&change.path)));
                }
                continue;
            };
            if !files.is_folder_too(&change.path) {
                sum = sum.wrapping_sub(fingerprint(file, change.old)).wrapping_add(fingerprint(file, change.new));
            }
            changes.push(Change { file, old: change.old, new: change.new });
        }
        changes.sort_by_key(|change| change.file);

        let author = Ident::parse(stored.author().unwrap_or_default());
        let lines = stored.message.lines().filter(|line| !line.starts_with(b"Source-Id: "));
        let words = bstr::join("\n", [author.name, author.email].into_iter().chain(lines));
        let unused = self.wordings.len();
        self.places.insert(id, self.commits.len());
        self.commits.push(Commit {
            id,
            tree: stored.tree,
            parent,
            seconds: author.seconds().try_into().unwrap_or(i64::MAX),
            wording: *self.wordings.entry(words.trim_end().into()).or_insert(unused),
            is_fix_up: stored.message.starts_with(b"Match the files of a CVS tag or branch\n"),
            changes,
            fingerprint: sum,
            descendants: 0..0,
        });
        Ok(())
    }

    fn number_depth_first(&mut self) {
        let mut sizes = vec![1; self.commits.len()];
        for (place, commit) in self.commits.iter().enumerate().rev() {
            if let Some(parent) = commit.parent {
                sizes[parent] += sizes[place];
            }
        }
        // Each commit's range grows as its children are numbered.
        let mut roots_end = 0;
        for (place, size) in sizes.into_iter().enumerate() {
            let end = match self.commits[place].parent {
                Some(parent) => &mut self.commits[parent].descendants.end,
                None => &mut roots_end,
            };
            let start = *end;
            *end += size;
            self.commits[place].descendants = start..start + 1;
        }
    }

    pub fn get(&self, id: ObjectId) -> Option<&Commit> {
        self.places.get(&id).map(|&place| &self.commits[place])
    }

    /// What `commit` has at the path of a file. That may be a folder.
    pub fn entry(&self, commit: &Commit, file: usize, files: &Files) -> Result<Option<Entry>> {
        match commit.change_of(file).and_then(|change| change.new) {
            Some(entry) => Ok(Some(entry)),
            None => self.store.entry_at(commit.tree, &files.all[file].git_path),
        }
    }
}

impl Commit {
    pub fn change_of(&self, file: usize) -> Option<&Change> {
        self.changes.binary_search_by_key(&file, |change| change.file).ok().map(|at| &self.changes[at])
    }

    pub fn descends_from(&self, other: &Self) -> bool {
        self.id != other.id && other.descendants.contains(&self.descendants.start)
    }
}
