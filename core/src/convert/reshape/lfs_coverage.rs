//! Keeps Git LFS working when files, or the `.gitattributes` that cover them, are moved or removed.
//!
//! A file *misfits* if the rules have changed whether it is covered, so that a pointer is now bare or a plain file is
//! now covered. Lines are then added in two steps. First the source's patterns for the bare pointers go to the root, so
//! that new files are tracked too. Then each file that still misfits gets a line of its own. A tree without a misfit
//! stays as it is.
//!
//! The result depends only on the tree, but is worked out from the parent's, at the cost of what the commit changes.

use std::collections::BTreeMap;
use std::rc::Rc;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use gix_glob::Pattern;
use gix_glob::pattern::{Case, Mode as PatternMode};

use super::attribute_files::{self, AttributeFile, FilterLine, Filters, GITATTRIBUTES, TRACKED, UNTRACKED};
use super::large_files::Content;
use super::paths::folder_of;
use super::settings::Rules;
use super::submodules::GITMODULES;
use super::tally::Tally;
use super::{Trees, Workshop};
use crate::convert::{Class, Topic};
use crate::diff::{Change, TreeDiff};
use crate::error::{Result, printable};
use crate::id::ObjectId;
use crate::lfs::{is_attributes_file, mentions_lfs};
use crate::object::{Entry, Kind, Objects};
use crate::store::Store;

const MOST_CACHED: usize = 64;

const REWRITTEN: Topic = Topic::new(
    "lfs-attributes-rewritten",
    Class::Repair,
    "lines added to .gitattributes, so that Git LFS covers the same files as in the source",
);
const OVERRIDDEN: Topic = Topic::new(
    "lfs-overridden",
    Class::Warning,
    "attributes in folders that set another filter, or none, and get a line for each file that goes into Git LFS",
)
.requested();

/// The attributes files of a tree, by path.
type Blobs = Rc<BTreeMap<BString, ObjectId>>;

/// What is known of one tree. Cheap to copy.
#[derive(Clone, Default)]
pub(super) struct Coverage {
    trees: Option<Trees>,
    in_source: Blobs,
    in_result: Blobs,
    /// The lines of the first step.
    patterns: Tally<BString>,
    /// The files of the second step, at their new paths.
    exceptions: Tally<(BString, Misfit)>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Misfit {
    BarePointer,
    CoveredPlainFile,
    /// `--lfs` takes the file, but its line at the root would lose to one in a folder.
    Overridden,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Side {
    Source,
    /// With these lines added at the root.
    Result(Vec<BString>),
}

/// Whether letter case counts depends on the system that a tree is checked out on, so both must be right.
struct BothCases([Filters; 2]);

struct Comparison {
    source: Rc<BothCases>,
    result: Rc<BothCases>,
    /// The result's files alone, if `result` has more lines.
    without_lines: Option<Rc<BothCases>>,
    /// A file that stays where it is cannot misfit.
    are_same: bool,
}

pub(super) struct LfsCoverage<'a> {
    source: &'a Store,
    rules: &'a Rules,
    /// Until some attributes file has named a filter that matters, no tree needs a look.
    is_needed: bool,
    compiled: HashMap<(Side, Blobs), Rc<BothCases>>,
}

impl<'a> LfsCoverage<'a> {
    pub fn new(source: &'a Store, rules: &'a Rules) -> Self {
        Self { source, rules, is_needed: false, compiled: HashMap::default() }
    }

    /// Must be told of every attributes file in a tree before [`Self::next`] gets that tree.
    pub fn notice(&mut self, blob: ObjectId, objects: &impl Objects) -> Result<()> {
        if !self.is_needed
            && let Some(file) = objects.find(blob)?
        {
            self.is_needed = mentions_lfs(&file.data) || self.rules.uses_lfs() && file.data.contains_str("filter");
        }
        Ok(())
    }

    pub fn next(&mut self, earlier: &Coverage, trees: Trees, shop: &Workshop<'_>) -> Result<Coverage> {
        if !self.is_needed {
            return Ok(Coverage::default());
        }
        let mut diff = TreeDiff::new(shop.editor.objects(), None);
        let mut changes = diff.changes(earlier.trees.map(|trees| trees.sifted), trees.sifted)?;
        let mut next = Coverage { trees: Some(trees), ..earlier.clone() };
        self.follow_attributes_files(&mut next, earlier.trees, trees, &changes)?;

        let mut has_all_files = earlier.trees.is_none();
        if next.in_source != earlier.in_source || next.in_result != earlier.in_result {
            next.patterns = Tally::default();
            changes = diff.changes(None, trees.sifted)?;
            has_all_files = true;
        }
        let as_it_is = self.comparison(&next, Vec::new(), shop)?;
        update(&mut next.patterns, &changes, |path, entry| match self.misfit(&as_it_is, path, entry, shop)? {
            Some((new_path, Misfit::BarePointer)) => self.pattern_line(&as_it_is.source, path, &new_path),
            _ => Ok(None),
        })?;

        if !has_all_files && !next.patterns.needs().eq(earlier.patterns.needs()) {
            changes = diff.changes(None, trees.sifted)?;
            has_all_files = true;
        }
        if has_all_files {
            next.exceptions = Tally::default();
        }
        let with_patterns = self.comparison(&next, next.patterns.needs().cloned().collect(), shop)?;
        update(&mut next.exceptions, &changes, |path, entry| self.misfit(&with_patterns, path, entry, shop))?;
        Ok(next)
    }

    fn follow_attributes_files(
        &self,
        next: &mut Coverage,
        old: Option<Trees>,
        new: Trees,
        kept: &[Change],
    ) -> Result<()> {
        for change in TreeDiff::new(self.source, None).changes(old.map(|trees| trees.source), new.source)? {
            if is_attributes_file(&change.path) {
                set_file(&mut next.in_source, &change.path, change.new);
            }
        }
        // One file may take the place of another, so those that go come first.
        let (gone, present): (Vec<&Change>, Vec<&Change>) = kept.iter().partition(|change| change.new.is_none());
        for change in gone.into_iter().chain(present) {
            if let Some(path) = self.rules.paths.would_put(&change.path)?.filter(|path| is_attributes_file(path)) {
                set_file(&mut next.in_result, &path, change.new);
            }
        }
        Ok(())
    }

    fn comparison(&mut self, coverage: &Coverage, lines: Vec<BString>, shop: &Workshop<'_>) -> Result<Comparison> {
        let mut without_lines = None;
        if !lines.is_empty() {
            without_lines = Some(self.filters(Side::Result(Vec::new()), &coverage.in_result, shop)?);
        }
        Ok(Comparison {
            without_lines,
            are_same: lines.is_empty() && coverage.in_source == coverage.in_result,
            source: self.filters(Side::Source, &coverage.in_source, shop)?,
            result: self.filters(Side::Result(lines), &coverage.in_result, shop)?,
        })
    }

    fn filters(&mut self, side: Side, blobs: &Blobs, shop: &Workshop<'_>) -> Result<Rc<BothCases>> {
        let key = (side, Rc::clone(blobs));
        if let Some(known) = self.compiled.get(&key) {
            return Ok(Rc::clone(known));
        }
        let mut files: Vec<AttributeFile> = Vec::new();
        for (path, &blob) in blobs.iter() {
            let text = if key.0 == Side::Source {
                // Its patterns may be copied to the result.
                let stored = self.source.read(blob, Kind::Blob)?;
                self.rules.replacements.apply(&stored)?.unwrap_or_else(|| stored.to_vec())
            } else {
                shop.editor.objects().read(blob, Kind::Blob)?.to_vec()
            };
            files.push(AttributeFile { path: path.clone(), text });
        }
        if let Side::Result(lines) = &key.0 {
            files.push(AttributeFile { path: GITATTRIBUTES.into(), text: bstr::concat(lines) });
        }
        let filters = Rc::new(BothCases([Filters::new(&files, Case::Sensitive)?, Filters::new(&files, Case::Fold)?]));
        if self.compiled.len() >= MOST_CACHED {
            self.compiled.clear();
        }
        self.compiled.insert(key, Rc::clone(&filters));
        Ok(filters)
    }

    /// With the file's new path.
    fn misfit(
        &self,
        it: &Comparison,
        path: &[u8],
        file: Entry,
        shop: &Workshop<'_>,
    ) -> Result<Option<(BString, Misfit)>> {
        let Some(new_path) = self.rules.paths.would_put(path)?.filter(|_| file.mode.is_regular()) else {
            return Ok(None);
        };
        let found = |misfit: Misfit| Ok(Some((BString::from(&*new_path), misfit)));
        if self.rules.large_files.line_for(&new_path, file.id, shop)?.is_some() {
            let overrides = |line: FilterLine| !line.is_lfs && !line.folder.is_empty();
            let is_overridden = it.result.0.iter().any(|filters| filters.line_for(&new_path).is_some_and(overrides));
            if is_overridden && Content::of(file.id, shop)? != Content::Empty {
                return found(Misfit::Overridden);
            }
            return Ok(None);
        }
        if it.are_same && *new_path == *path {
            return Ok(None);
        }
        for (case, result) in it.result.0.iter().enumerate() {
            let is_covered = result.is_lfs(&new_path);
            let is_by_new_lines =
                it.without_lines.as_ref().is_some_and(|old| old.0[case].is_lfs(&new_path) != is_covered);
            if is_by_new_lines || is_covered != it.source.0[case].is_lfs(path) {
                match Content::of(file.id, shop)? {
                    Content::Pointer if !is_covered => return found(Misfit::BarePointer),
                    Content::Plain if is_covered => return found(Misfit::CoveredPlainFile),
                    _ => {}
                }
            }
        }
        Ok(None)
    }

    /// The line that covered `path` in the source, made to cover `new_path` from the root, if that can be done.
    fn pattern_line(&self, source: &BothCases, path: &[u8], new_path: &[u8]) -> Result<Option<BString>> {
        let line = source.0.iter().find_map(|filters| filters.line_for(path).filter(|line| line.is_lfs));
        let Some(FilterLine { pattern, folder, .. }) = line else { return Ok(None) };
        let is_for_names =
            pattern.mode.contains(PatternMode::NO_SUB_DIR) && !pattern.mode.contains(PatternMode::ABSOLUTE);

        // The rules move a pattern such as art/*.psd as they would move a file of that name.
        let from_root = [&folder[..], &pattern.text].concat();
        let mut candidates: Vec<Vec<u8>> = Vec::new();
        match self.rules.paths.would_put(&from_root)? {
            Some(moved) if !is_for_names => candidates.push([b"/", &*moved].concat()),
            Some(moved) if moved.contains(&b'/') => {
                candidates.push([b"/", folder_of(&moved), b"**/", &pattern.text].concat())
            }
            _ => {}
        }
        if is_for_names && !folder.is_empty() {
            candidates.push([b"/", &folder[..], b"**/", &pattern.text].concat());
        } else if !is_for_names {
            candidates.push([b"/", &from_root[..]].concat());
        }
        candidates.push(pattern.text.to_vec());

        let fits = |text: &&Vec<u8>| {
            Pattern::from_bytes(text).is_some_and(|pattern| attribute_files::matches(&pattern, new_path, Case::Fold))
        };
        Ok(candidates.iter().find(fits).map(|text| attribute_files::line(text, TRACKED)))
    }

    /// `tree`, with the lines that `coverage` has found it to need.
    pub fn fit(&mut self, coverage: &Coverage, mut tree: ObjectId, shop: &mut Workshop<'_>) -> Result<ObjectId> {
        let mut lines: BTreeMap<BString, Vec<BString>> = BTreeMap::new();
        let patterns: Vec<BString> = coverage.patterns.needs().cloned().collect();
        if !patterns.is_empty() {
            let filters = self.filters(Side::Result(patterns.clone()), &coverage.in_result, shop)?;
            let at_root = lines.entry(GITATTRIBUTES.into()).or_insert(patterns);
            // These two may be our own making, and so were not looked at.
            for own in [GITATTRIBUTES, GITMODULES] {
                if filters.0[0].is_lfs(own) && (own == GITATTRIBUTES || shop.editor.lookup(tree, own)?.is_some()) {
                    at_root.push(attribute_files::line_for_just(own, UNTRACKED));
                }
            }
            at_root.iter().for_each(|line| shop.note_once(REWRITTEN, printable(line.trim_ascii_end())));
        }
        for (path, misfit) in coverage.exceptions.needs() {
            let file = deepest_file_above(path, &coverage.in_result);
            let attributes = if *misfit == Misfit::CoveredPlainFile { UNTRACKED } else { TRACKED };
            match misfit {
                Misfit::Overridden => shop.note_once(OVERRIDDEN, printable(&file)),
                _ => shop.note_once(REWRITTEN, format!("{} {attributes}", printable(path))),
            }
            let line = attribute_files::line_for_just(&path[folder_of(&file).len()..], attributes);
            lines.entry(file).or_default().push(line);
        }
        for (file, lines) in lines {
            tree = attribute_files::append(tree, &file, &lines, shop)?;
        }
        Ok(tree)
    }
}

fn set_file(files: &mut Blobs, path: &[u8], entry: Option<Entry>) {
    match entry.filter(|entry| entry.mode.is_regular()) {
        Some(entry) => Rc::make_mut(files).insert(path.into(), entry.id),
        None => Rc::make_mut(files).remove(path.as_bstr()),
    };
}

/// The file whose last line has the last word on `path`. That at the root is made if there is none.
fn deepest_file_above(path: &[u8], files: &Blobs) -> BString {
    let mut candidates = path.rfind_iter("/").map(|slash| BString::from([&path[..=slash], GITATTRIBUTES].concat()));
    candidates.find(|file| files.contains_key(file)).unwrap_or_else(|| GITATTRIBUTES.into())
}

fn update<T: Clone + Ord>(
    tally: &mut Tally<T>,
    changes: &[Change],
    need_of: impl Fn(&[u8], Entry) -> Result<Option<T>>,
) -> Result<()> {
    for Change { path, old, new, .. } in changes {
        let old_need = old.map_or(Ok(None), |entry| need_of(path, entry))?;
        let new_need = new.map_or(Ok(None), |entry| need_of(path, entry))?;
        if old_need != new_need {
            old_need.iter().for_each(|need| tally.remove(need));
            new_need.into_iter().for_each(|need| tally.add(need));
        }
    }
    Ok(())
}
