//! The difference between two trees, file by file, as a patch shows it.

mod file;
mod options;
mod patch_id;
mod stat;

use std::sync::{Arc, Mutex, PoisonError};

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::attributes::{Attribute, Attributes};
use git_ferry_core::diff::{Change, Copies, Headings, Pathspec, TreeDiff, is_binary, matches_glob};
use git_ferry_core::object::{Bytes, Entry, Kind, Mode, expect_kind};
use git_ferry_core::quote::Quoting;
use git_ferry_core::revision::History;
use git_ferry_core::store::Abbreviator;
use git_ferry_core::text::plain_lines;
use git_ferry_core::worktree::folders_above;
use git_ferry_core::{AtPath, ObjectId, Result};

pub use self::file::FileDiff;
pub use self::options::{DiffOptions, FLAGS, IgnoredSubmodules, Overview};
pub use self::stat::FileStat;

pub struct Differ<'a> {
    pub history: &'a History<'a>,
    pub options: DiffOptions,
    pub abbreviator: Abbreviator,
    paths: Option<&'a Pathspec>,
    attributes: Attributes,
    quoting: Quoting,
    order: Vec<BString>,
    /// By the value of the `diff` attribute.
    drivers: Mutex<HashMap<BString, Arc<Driver>>>,
}

#[derive(Default)]
struct Driver {
    headings: Headings,
    is_binary: Option<bool>,
}

/// A whole patch.
#[derive(Default)]
pub struct Patch {
    pub stats: Vec<FileStat>,
    pub text: Vec<u8>,
}

impl<'a> Differ<'a> {
    pub fn new(history: &'a History<'a>, options: DiffOptions, paths: Option<&'a Pathspec>) -> Result<Self> {
        let repo = history.repo();
        let order = options.order_file.as_ref().map(|file| std::fs::read(file).at_path(file)).transpose()?;
        let order = plain_lines(&order.unwrap_or_default());
        Ok(Self {
            history,
            abbreviator: Abbreviator::new(repo, options.abbreviation)?,
            options,
            paths,
            attributes: Attributes::of(repo)?,
            quoting: repo.quoting()?,
            order: order
                .lines()
                .filter(|line| !line.is_empty() && !line.starts_with(b"#"))
                .map(BString::from)
                .collect(),
            drivers: Mutex::default(),
        })
    }

    /// The tree of a commit's first parent, and its own.
    pub fn trees_of(&self, commit: ObjectId) -> Result<(Option<ObjectId>, ObjectId)> {
        let parent = self.history.parents_of(commit)?.first().map(|&parent| self.history.tree_of(parent));
        Ok((parent.transpose()?, self.history.tree_of(commit)?))
    }

    /// Shows each changed file to `visit`, one in memory at a time.
    pub fn each_file(
        &self,
        (old, new): (Option<ObjectId>, ObjectId),
        mut visit: impl FnMut(&FileDiff<'_>) -> Result<()>,
    ) -> Result<()> {
        self.changes(old, new)?.iter().try_for_each(|change| visit(&self.load(change)?))
    }

    pub fn patch(&self, trees: (Option<ObjectId>, ObjectId)) -> Result<Patch> {
        let mut patch = Patch::default();
        self.each_file(trees, |file| file.write(&mut patch.text).map(|stat| patch.stats.push(stat)))?;
        Ok(patch)
    }

    /// Whether the options keep a change to a submodule out of the patch.
    pub fn omits_submodule(&self, old: Option<ObjectId>, new: ObjectId) -> Result<bool> {
        if self.options.ignored_submodules == IgnoredSubmodules::None {
            return Ok(false);
        }
        Ok(TreeDiff::new(self.history.store(), self.paths).changes(old, new)?.iter().any(is_submodule))
    }

    fn changes(&self, old: Option<ObjectId>, new: ObjectId) -> Result<Vec<Change>> {
        let (store, options) = (self.history.store(), &self.options);
        let mut diff = TreeDiff::new(store, self.paths);
        let mut changes = diff.changes(old, new)?;
        changes.retain(|change| change.path.starts_with(&options.relative_to));
        if options.ignored_submodules == IgnoredSubmodules::All {
            changes.retain(|change| !is_submodule(change));
        }
        if let Some(mut renames) = options.renames {
            let unchanged = old.filter(|_| renames.copies == Copies::FromAll).map(|old| diff.changes(None, old));
            let mut unchanged = unchanged.transpose()?.unwrap_or_default();
            unchanged.retain(|file| file.path.starts_with(&options.relative_to));
            renames.limit = options.rename_limit;
            renames.detect(store, &mut changes, &unchanged)?;
        }
        if !self.order.is_empty() {
            changes.sort_by_cached_key(|Change { path, .. }| {
                let matches =
                    |pattern: &BString| folders_above(path).chain([&path[..]]).any(|it| matches_glob(pattern, it));
                self.order.iter().position(matches).unwrap_or(usize::MAX)
            });
        }
        Ok(changes)
    }

    fn load<'c>(&'c self, change: &'c Change) -> Result<FileDiff<'c>> {
        let full_paths = [change.origin.as_ref().map_or(&change.path, |origin| &origin.path), &change.path];
        let old = self.content(change.old)?;
        let is_same = change.old.map(|old| old.id) == change.new.map(|new| new.id);
        let new = if is_same { Arc::clone(&old) } else { self.content(change.new)? };
        let driver = self.driver(full_paths[0], change.old.or(change.new))?;
        let new_driver =
            if change.origin.is_some() { self.driver(full_paths[1], change.new)? } else { Arc::clone(&driver) };
        let looks_binary = |content: &[u8]| content.len() as u64 > self.options.largest_text || is_binary(content);
        let is_binary = [(&driver, &old), (&new_driver, &new)]
            .iter()
            .any(|(driver, content)| driver.is_binary.unwrap_or_else(|| looks_binary(content)));
        let paths = full_paths.map(|path| &path[self.options.relative_to.len()..]);
        Ok(FileDiff { differ: self, change, paths, contents: [old, new], is_binary, driver })
    }

    fn content(&self, entry: Option<Entry>) -> Result<Bytes> {
        match entry {
            None => Ok(Bytes::default()),
            Some(Entry { mode: Mode::SUBMODULE, id }) => Ok(format!("Subproject commit {id}\n").into_bytes().into()),
            Some(Entry { id, .. }) => {
                let content = self.history.store().content(id)?;
                expect_kind(id, content.kind, Kind::Blob).and_then(|()| content.into_bytes())
            }
        }
    }

    fn driver(&self, path: &[u8], entry: Option<Entry>) -> Result<Arc<Driver>> {
        let is_file = entry.is_some_and(|entry| entry.mode.is_regular());
        let [attribute] = if is_file { self.attributes.get(path, ["diff"])? } else { [Attribute::Unspecified] };
        let name = match attribute {
            Attribute::Value(name) => name,
            Attribute::Unspecified => "default".into(),
            given => return Ok(Arc::new(Driver { is_binary: Some(given == Attribute::Unset), ..Driver::default() })),
        };
        let mut drivers = self.drivers.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(driver) = drivers.get(&name) {
            return Ok(Arc::clone(driver));
        }
        let config = self.history.repo().config();
        let is_binary = config.switch_or_text(&format!("diff.{name}.binary")).and_then(Result::ok);
        let driver = Arc::new(Driver { headings: Headings::of_driver(config, &name)?, is_binary });
        Ok(Arc::clone(drivers.entry(name).or_insert(driver)))
    }
}

/// Whether the path is a submodule on every side on which it exists.
fn is_submodule(change: &Change) -> bool {
    [change.old, change.new].iter().flatten().all(|entry| entry.mode == Mode::SUBMODULE)
}
