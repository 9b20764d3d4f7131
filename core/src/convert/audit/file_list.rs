//! For `verify`: a source's tree, given as the list of its files.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hash, Hasher};

use bstr::ByteSlice;

use super::{Auditor, Comparison, EachChild, SourceFile, SourceTree};
use crate::error::Result;
use crate::id::ObjectId;

/// What has been compared already, and the list at hand.
pub struct FileLists<P: AsRef<[u8]>>(Comparison<List<P>>);

impl<P: AsRef<[u8]>> FileLists<P> {
    /// With `allows_extra`, the plan adds files that the source does not have.
    pub fn new(allows_extra: bool) -> Self {
        Self(Comparison::new(List { files: Vec::new(), sums: Vec::new() }, allows_extra))
    }

    /// Compares `commit` with these paths and files. `name` says which it is.
    pub fn compare(
        &mut self,
        auditor: &mut Auditor<'_>,
        name: &[u8],
        commit: ObjectId,
        mut files: Vec<(P, SourceFile)>,
    ) -> Result<()> {
        files.sort_by(|one, other| one.0.as_ref().cmp(other.0.as_ref()));
        let hash = |(path, file): &(P, SourceFile)| {
            foldhash::quality::FixedState::default().hash_one((path.as_ref(), file.mode, file.proof))
        };
        let add = |sum: &mut u64, hash: u64| Some(std::mem::replace(sum, sum.wrapping_add(hash)));
        self.0.source = List { sums: files.iter().map(hash).chain([0]).scan(0, add).collect(), files };
        let root = self.0.source.run(0, self.0.source.files.len(), 0);
        auditor.compare_commit(&mut self.0, name, commit, root)
    }
}

/// A file, or the files whose paths share a start. Equal ones may lie at other places in other lists.
#[derive(Clone, Copy, Eq)]
struct Run {
    sum: u64,
    shared: usize,
    start: usize,
    end: usize,
}

impl PartialEq for Run {
    fn eq(&self, other: &Self) -> bool {
        (self.sum, self.shared) == (other.sum, other.shared)
    }
}

impl Hash for Run {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.sum, self.shared).hash(state);
    }
}

struct List<P> {
    files: Vec<(P, SourceFile)>,
    /// Of the hashes of the files before each.
    sums: Vec<u64>,
}

impl<P> List<P> {
    fn run(&self, start: usize, end: usize, shared: usize) -> Run {
        Run { sum: self.sums[end].wrapping_sub(self.sums[start]), shared, start, end }
    }
}

impl<P: AsRef<[u8]>> SourceTree for List<P> {
    type Node = Run;

    fn list(&mut self, Run { mut start, end, shared, .. }: Run, each: EachChild<'_, Run>) -> Result<()> {
        // A folder comes after a file of its name, and takes its place.
        let mut children = BTreeMap::new();
        while start < end {
            let path = &self.files[start].0.as_ref()[shared..];
            let slash = path.find_byte(b'/');
            let inside = |slash: usize| {
                self.files[start..end].partition_point(|(it, _)| it.as_ref()[shared..].starts_with(&path[..=slash]))
            };
            let (name, len) = slash.map_or((path, 1), |slash| (&path[..slash], inside(slash)));
            children.insert(
                name,
                (self.run(start, start + len, shared + name.len() + slash.map_or(0, |_| 1)), slash.is_some()),
            );
            start += len;
        }
        children.into_iter().for_each(|(name, (run, is_folder))| each(name, run, is_folder));
        Ok(())
    }

    fn file(&mut self, file: Run) -> Result<SourceFile> {
        Ok(self.files[file.start].1)
    }
}
