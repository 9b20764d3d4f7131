//! The steps that make a new tree from one of the source's.

use super::Workshop;
use super::large_files::LargeFiles;
use super::lfs_coverage::{Coverage, LfsCoverage};
use super::moves::{Fate, Judge, Moved};
use super::settings::Rules;
use super::sieve::Sieve;
use super::submodules::{GITMODULES, Submodules};
use crate::error::Result;
use crate::id::ObjectId;
use crate::lfs::is_attributes_file;
use crate::store::Store;

/// One tree at each step.
#[derive(Clone, Copy)]
pub(super) struct Trees {
    pub source: ObjectId,
    /// With the files that stay, at their old paths.
    pub sifted: ObjectId,
    pub result: ObjectId,
}

/// A new tree, with what lets a child's be made as an edit of it.
#[derive(Clone, Default)]
pub(super) struct TreeMemory {
    pub moved: Moved,
    coverage: Coverage,
}

pub(super) struct TreeReshaper<'a> {
    source: &'a Store,
    rules: &'a Rules,
    pub sieve: Sieve<'a>,
    large_files: LargeFiles<'a>,
    submodules: Submodules<'a>,
    lfs_coverage: LfsCoverage<'a>,
}

impl<'a> TreeReshaper<'a> {
    pub fn new(source: &'a Store, rules: &'a Rules) -> Self {
        Self {
            source,
            rules,
            sieve: Sieve::new(source, rules),
            large_files: LargeFiles::new(&rules.large_files),
            submodules: Submodules::new(source, rules),
            lfs_coverage: LfsCoverage::new(source, rules),
        }
    }

    /// `memory` is that of the parent, and becomes that of this tree.
    pub fn reshape(&mut self, source: ObjectId, memory: &mut TreeMemory, shop: &mut Workshop<'_>) -> Result<ObjectId> {
        let sifted = self.sieve.root(source, shop)?;
        let attributes_files = std::mem::take(&mut self.sieve.attributes_files);
        if !self.rules.changes_paths() && !self.rules.uses_lfs() {
            return Ok(sifted);
        }
        for blob in attributes_files {
            self.lfs_coverage.notice(blob, self.source)?;
        }

        let mut trees = Trees { source, sifted, result: sifted };
        let moves = self.rules.paths.moves();
        if moves || self.rules.uses_lfs() {
            memory.moved = self.move_files(sifted, &memory.moved, shop)?;
            trees.result = memory.moved.after.unwrap_or(sifted);
        }
        if self.rules.changes_paths() && (moves || self.sieve.may_have_met_at_root(GITMODULES)) {
            trees.result = self.submodules.fit(trees, shop)?;
        }
        memory.coverage = self.lfs_coverage.next(&memory.coverage, trees, shop)?;
        let covered = self.lfs_coverage.fit(&memory.coverage, trees.result, shop)?;
        self.large_files.declare(covered, &memory.moved.declarations, shop)
    }

    fn move_files(&mut self, sifted: ObjectId, earlier: &Moved, shop: &mut Workshop<'_>) -> Result<Moved> {
        let judge: Judge<'_> = &mut |old_path, entry, shop| {
            let Some(path) = self.rules.paths.destination(old_path)? else { return Ok(None) };
            if entry.mode.is_regular() && (is_attributes_file(old_path) || is_attributes_file(&path)) {
                self.lfs_coverage.notice(entry.id, shop.editor.objects())?;
            }
            let mut fate = Fate { path, entry, declaration: None };
            self.large_files.consider(&mut fate, shop)?;
            Ok(Some(fate))
        };
        earlier.next(sifted, judge, shop)
    }
}
