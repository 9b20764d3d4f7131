//! The files of every check-in, held at once.
//!
//! A manifest's lines are cut into runs at places that depend only on their paths. Most runs recur from one
//! check-in to the next, so each is kept once, and a comparison passes over those that two share.

use std::collections::BTreeSet;
use std::hash::BuildHasher;
use std::ops::Range;

use bstr::ByteSlice;
use foldhash::{HashMap, HashSet};
use git_ferry_core::{HashKind, ObjectId, Result};

use super::artifacts::damaged;
use super::manifest::File;

const LINES_PER_RUN: u64 = 16;

/// Places in [`Snapshots`], in the order of their paths.
#[derive(Clone, Default)]
pub(super) struct Snapshot {
    pub runs: Vec<u32>,
    /// A delta manifest's own, which override its baseline's.
    pub overrides: Vec<u32>,
}

#[derive(Default)]
pub(super) struct Snapshots {
    runs: Vec<Vec<File>>,
    places: HashMap<ObjectId, u32>,
}

/// Each run of `lines`, with its hash.
pub(super) fn cut(lines: &[u8]) -> Vec<(Range<usize>, ObjectId)> {
    let (mut runs, mut start, mut end) = (Vec::new(), 0, 0);
    for line in lines.lines_with_terminator() {
        end += line.len();
        let path = &line[..line[2..].find_byte(b' ').map_or(line.len(), |len| 2 + len)];
        if end == lines.len() || foldhash::quality::FixedState::default().hash_one(path).is_multiple_of(LINES_PER_RUN) {
            runs.push((start..end, HashKind::Sha256.checksum(&lines[start..end])));
            start = end;
        }
    }
    runs
}

impl Snapshots {
    pub fn enter(&mut self, lines: &[u8], runs: &[(Range<usize>, ObjectId)]) -> Result<Vec<u32>> {
        let (mut places, mut is_sorted) = (Vec::with_capacity(runs.len()), true);
        for (within, hash) in runs {
            places.push(*self.places.entry(*hash).or_insert_with(|| {
                let files: Vec<File> = lines[within.clone()].lines().map(File::parse).collect();
                is_sorted &= files.is_sorted_by(|one, next| one.path < next.path);
                self.runs.push(files);
                self.runs.len() as u32 - 1
            }));
        }
        let follows =
            |one: &u32, next: &u32| self.run(*one).last().is_some_and(|last| last.path < self.run(*next)[0].path);
        if is_sorted && places.is_sorted_by(follows) {
            Ok(places)
        } else {
            Err(damaged("a manifest's files are out of order"))
        }
    }

    fn run(&self, place: u32) -> &[File] {
        &self.runs[place as usize]
    }

    fn get(&self, snapshot: &Snapshot, path: &[u8]) -> Option<&File> {
        let find = |runs: &[u32]| {
            let run = self.run(runs[runs.partition_point(|&run| self.run(run)[0].path[..] <= *path).checked_sub(1)?]);
            run.binary_search_by(|file| file.path[..].cmp(path)).ok().map(|at| &run[at])
        };
        find(&snapshot.overrides).or_else(|| find(&snapshot.runs)).filter(|file| file.content.is_some())
    }

    /// For each path that differs, what it was and what it is.
    pub fn changes(&self, old: &Snapshot, new: &Snapshot) -> Vec<(Option<&File>, Option<&File>)> {
        let mut paths = BTreeSet::new();
        for (one, other) in
            [(&old.runs, &new.runs), (&old.overrides, &new.overrides)].into_iter().filter(|it| it.0 != it.1)
        {
            let [one, other] = [one, other].map(|runs| HashSet::from_iter(runs.iter().copied()));
            paths.extend(one.symmetric_difference(&other).flat_map(|&run| self.run(run)).map(|file| &file.path));
        }
        let pairs = paths.into_iter().map(|path| (self.get(old, path), self.get(new, path)));
        pairs.filter(|(old, new)| old.map(|file| &file.content) != new.map(|file| &file.content)).collect()
    }
}
