//! For `verify`: each ref is held against the revisions that its symbol names, whatever commits were inferred.

use std::hash::{BuildHasher, Hash, Hasher};

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::{Comparison, EachChild, HistoryWriter, Proof, SourceFile, SourceTree};
use git_ferry_core::progress::Unit;
use git_ferry_core::{Error, ObjectId, Result};

use super::module::{Module, RevisionId};
use super::settings::GITIGNORE;

pub(super) fn audit(
    module: &Module,
    tips: &[(Option<BString>, ObjectId)],
    writer: &mut HistoryWriter<'_>,
) -> Result<()> {
    let (progress, adds_files) = (writer.progress(), writer.plan().flag(GITIGNORE));
    let Some(auditor) = writer.auditor() else { return Ok(()) };
    progress.begin("Comparing trees", Some(tips.len() as u64), Unit::Items);
    let mut comparison = Comparison::new(Checkout { module, files: Vec::new(), sums: Vec::new() }, adds_files);
    for (name, commit) in tips {
        let root = comparison.source.take(module.line(name.as_ref()).map_or(&[], |line| &line.checkout));
        auditor.compare_commit(&mut comparison, name.as_ref().map_or(b"HEAD", |name| name), *commit, root)?;
        progress.advance(1);
    }
    Ok(())
}

/// A file, or the files whose paths share a start. Equal ones may lie at other places in other checkouts.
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

struct Checkout<'a> {
    module: &'a Module,
    /// By path.
    files: Vec<RevisionId>,
    /// Of the hashes of the files before each.
    sums: Vec<u64>,
}

impl Checkout<'_> {
    fn take(&mut self, files: &[RevisionId]) -> Run {
        self.files = files.to_vec();
        self.files.sort_by_cached_key(|&file| self.module.revision(file).path);
        let hash = |file: &RevisionId| foldhash::quality::FixedState::default().hash_one(file);
        let add = |sum: &mut u64, file: &RevisionId| Some(std::mem::replace(sum, sum.wrapping_add(hash(file))));
        self.sums = self.files.iter().chain([&0]).scan(0, add).collect();
        self.run(0, files.len(), 0)
    }

    fn run(&self, start: usize, end: usize, shared: usize) -> Run {
        Run { sum: self.sums[end].wrapping_sub(self.sums[start]), shared, start, end }
    }
}

impl SourceTree for Checkout<'_> {
    type Node = Run;

    fn list(&mut self, Run { mut start, end, shared, .. }: Run, each: EachChild<'_, Run>) -> Result<()> {
        let rest = |file: RevisionId| &self.module.path(self.module.revision(file).path)[shared..];
        // A folder comes after a file of its name, and takes its place.
        let mut children = std::collections::BTreeMap::new();
        while start < end {
            let path = rest(self.files[start]);
            let (name, len) = match path.find_byte(b'/') {
                None => (path, 1),
                Some(slash) => (
                    &path[..slash],
                    self.files[start..end].partition_point(|&it| rest(it).starts_with(&path[..=slash])),
                ),
            };
            let is_folder = name.len() < path.len();
            children
                .insert(name, (self.run(start, start + len, shared + name.len() + usize::from(is_folder)), is_folder));
            start += len;
        }
        children.into_iter().for_each(|(name, (run, is_folder))| each(name, run, is_folder));
        Ok(())
    }

    fn file(&mut self, file: Run) -> Result<SourceFile> {
        let entry = self.module.revision(self.files[file.start]).entry;
        let entry = entry.ok_or_else(|| Error::invalid("a dead revision was taken for a file"))?;
        Ok(SourceFile { mode: entry.mode, proof: Proof::Id(entry.id) })
    }
}
