//! The `.gitattributes` files of one tree: whether they give a path to Git LFS, and how a line is added to one.

use std::cell::RefCell;
use std::path::Path;

use bstr::{BString, ByteSlice};
use gix_attributes::search::{MetadataCollection, Outcome};
use gix_attributes::{Search, StateRef};
use gix_glob::Pattern;
use gix_glob::pattern::Case;

use super::Workshop;
use super::gitmodules::end_line;
use super::paths::{file_name, folder_of};
use crate::error::{Error, Result, printable};
use crate::id::ObjectId;
use crate::object::{Entry, Kind, Mode, Objects};
use crate::platform::path_from_bytes;
use crate::quote::Quoting;

pub(super) const GITATTRIBUTES: &[u8] = b".gitattributes";
pub(super) const TRACKED: &str = "filter=lfs diff=lfs merge=lfs -text";
pub(super) const UNTRACKED: &str = "!filter !diff !merge !text";

pub(super) struct AttributeFile {
    pub path: BString,
    pub text: Vec<u8>,
}

/// The line that decides a path's filter.
pub(super) struct FilterLine {
    pub is_lfs: bool,
    pub pattern: Pattern,
    /// That of its file, with a slash.
    pub folder: BString,
}

/// The filters as one kind of file system sees them.
pub(super) struct Filters {
    search: Search,
    case: Case,
    outcome: RefCell<Outcome>,
}

impl Filters {
    pub fn new(files: &[AttributeFile], case: Case) -> Result<Self> {
        let is_read = |file: &&AttributeFile| case == Case::Fold || file_name(&file.path) == GITATTRIBUTES;
        let mut files: Vec<&AttributeFile> = files.iter().filter(is_read).collect();
        // Later files win, and a deeper one must.
        files.sort_by_key(|file| file.path.len());

        let mut search = Search::default();
        let mut collection = MetadataCollection::default();
        for AttributeFile { path, text } in files {
            let may_define_macros = !path.contains(&b'/');
            let path = path_from_bytes(path).to_owned();
            search.add_patterns_buffer(text, path, Some(Path::new("")), &mut collection, may_define_macros)?;
        }
        let mut outcome = Outcome::default();
        outcome.initialize_with_selection(&collection, ["filter"]);
        Ok(Self { search, case, outcome: RefCell::new(outcome) })
    }

    pub fn line_for(&self, path: &[u8]) -> Option<FilterLine> {
        let mut outcome = self.outcome.borrow_mut();
        outcome.reset();
        self.search.pattern_matching_relative_path(path.as_bstr(), self.case, Some(false), &mut outcome);
        let found = outcome.iter_selected().next()?;
        Some(FilterLine {
            is_lfs: matches!(found.assignment.state, StateRef::Value(value) if value.as_bstr() == "lfs"),
            folder: folder_of(found.location.source?.as_os_str().as_encoded_bytes()).into(),
            pattern: found.pattern.clone(),
        })
    }

    pub fn is_lfs(&self, path: &[u8]) -> bool {
        self.line_for(path).is_some_and(|line| line.is_lfs)
    }
}

/// For a pattern in the file at the root.
pub(super) fn matches(pattern: &Pattern, path: &[u8], case: Case) -> bool {
    let name_start = path.rfind_byte(b'/').map(|slash| slash + 1);
    let mode = gix_glob::wildmatch::Mode::NO_MATCH_SLASH_LITERAL;
    pattern.matches_repo_relative_path(path.as_bstr(), name_start, Some(false), case, mode)
}

pub(super) fn line(pattern: &[u8], attributes: &str) -> BString {
    let pattern = Quoting::KeepHighBytes.shown(&pattern.replace(" ", "[[:space:]]"));
    [&pattern[..], b" ", attributes.as_bytes(), b"\n"].concat().into()
}

/// A line whose pattern matches nothing but `path`, which starts at the folder of the line's file.
pub(super) fn line_for_just(path: &[u8], attributes: &str) -> BString {
    let mut pattern = vec![b'/'];
    for &byte in path {
        if b"*?[\\".contains(&byte) {
            pattern.push(b'\\');
        }
        pattern.push(byte);
    }
    line(&pattern, attributes)
}

/// `tree`, with `lines` at the end of the file at `path`.
pub(super) fn append(tree: ObjectId, path: &[u8], lines: &[BString], shop: &mut Workshop<'_>) -> Result<ObjectId> {
    let (mode, mut text) = match shop.editor.lookup(tree, path)? {
        None => (Mode::FILE, Vec::new()),
        Some(Entry { mode, id }) if mode.is_regular() => (mode, shop.editor.objects().read(id, Kind::Blob)?.to_vec()),
        Some(_) => {
            return Err(Error::refused(format!("{} is no plain file, so Git LFS cannot be used", printable(path))));
        }
    };
    end_line(&mut text);
    for line in lines {
        let last_line = text.lines_with_terminator().next_back().unwrap_or_default();
        if last_line.trim_ascii_start() != line.as_bytes() {
            text.extend_from_slice(line);
        }
    }
    let id = shop.write_blob(text.into(), None)?;
    shop.editor.start(Some(tree));
    shop.editor.set(path, Entry { mode, id })?;
    shop.editor.write()
}
