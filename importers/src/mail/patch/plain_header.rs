//! Which file a section without Git's header is about, and whether it is created or deleted.

use bstr::{BString, ByteSlice};
use git_ferry_core::date::Date;
use git_ferry_core::{Error, Result};

use super::names::{is_dev_null, split_name, without_folders};
use super::preamble::Preamble;
use super::{Dialect, FilePatch, Hunk, Lines, Naming, Side, svn};

/// What follows `---`, `+++` or `***`.
#[derive(Default)]
struct Label {
    /// `None` for `/dev/null`.
    name: Option<Vec<u8>>,
    /// A time or a revision.
    remark: Vec<u8>,
}

impl Label {
    fn of(text: &[u8]) -> Self {
        if is_dev_null(text) {
            return Self::default();
        }
        let (name, remark) = match split_timestamp(text) {
            Some((name, time)) if !text.starts_with(b"\"") => (name.to_vec(), time),
            _ => split_name(text),
        };
        Self { name: Some(name), remark: remark.trim_ascii().to_vec() }
    }

    /// For that program a run of slashes is one, and a name with no tab after it ends at a space.
    fn read_as_gnu_patch(&mut self) {
        let Some(name) = &mut self.name else { return };
        name.dedup_by(|next, last| *next == b'/' && *last == b'/');
        name.truncate(name.trim_ascii_end().len());
        // Git and people write names with spaces and no tab too, so only a remark that is plainly one is cut off.
        const REMARKS: [&str; 8] = [" Mon ", " Tue ", " Wed ", " Thu ", " Fri ", " Sat ", " Sun ", " ("];
        let remark_start: Option<usize> = REMARKS.iter().filter_map(|start| name.find(start)).min();
        let ends_like_remark: bool = name.last().is_some_and(|last| last.is_ascii_digit() || *last == b')');
        if let Some(start) = remark_start
            && ends_like_remark
            && self.remark.is_empty()
        {
            self.remark = name.split_off(start).trim_ascii().to_vec();
            name.truncate(name.trim_ascii_end().len());
        }
    }

    fn is_absent(&self) -> bool {
        self.name.is_none()
            || is_epoch(&self.remark)
            || svn::says_nonexistent(&self.remark)
            || self.remark.ends_with(b"(revision 0)")
    }

    /// Other languages have other words in the brackets, but the name is always that of the `Index:` line.
    fn is_svn(&self, preamble: &Preamble) -> bool {
        let is_indexed: bool = preamble.unused_name().map(|name| name.as_bytes()) == self.name.as_deref();
        ["(revision ", "(working copy)", "(nonexistent)"].iter().any(|mark| self.remark.contains_str(mark))
            || is_indexed && self.remark.starts_with(b"(") && self.remark.ends_with(b")")
    }
}

/// `diff -N` dates an absent file to the start of 1970.
fn is_epoch(time: &[u8]) -> bool {
    // The traditional form is in the local time of whoever made the diff, and names no zone.
    let is_traditional: bool = time.starts_with(b"Thu Jan  1 ") && time.ends_with(b":00 1970")
        || time.starts_with(b"Wed Dec 31 ") && time.ends_with(b":00 1969");
    is_traditional || Date::parse(time).is_some_and(|date| date.seconds == 0) && !has_fraction(time)
}

fn has_fraction(time: &[u8]) -> bool {
    time.split_once_str(".")
        .is_some_and(|(_, rest)| rest.iter().take_while(|it| it.is_ascii_digit()).any(|&digit| digit != b'0'))
}

/// The time shows where a name ends, even if it has a tab, or the tab after it has become spaces.
fn split_timestamp(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let starts = (1..text.len()).rev().filter(|&at| b" \t".contains(&text[at - 1])).take(3);
    let is_date = |start: &usize| {
        let day = text[*start..].split_str(" ").next().unwrap_or_default();
        matches!(day.len(), 8 | 10)
            && day.iter().all(|byte| byte.is_ascii_digit() || *byte == b'-')
            && day.find_iter("-").count() == 2
    };
    starts.filter(is_date).last().map(|start| (text[..start].trim_ascii_end(), &text[start..]))
}

pub(super) struct PlainHeader {
    old: Label,
    new: Label,
    line_number: usize,
    dialect: Dialect,
}

impl PlainHeader {
    /// Takes the two lines that name the files.
    pub fn read(lines: &mut Lines<'_>, old_mark: &str, new_mark: &str) -> Self {
        let line_number: usize = lines.number();
        let mut old: Label = Label::of(lines.take_after(old_mark).unwrap_or_default());
        let mut new: Label = Label::of(lines.take_after(new_mark).unwrap_or_default());
        if lines.dialect == Dialect::Quilt {
            old.read_as_gnu_patch();
            new.read_as_gnu_patch();
        }
        Self { old, new, line_number, dialect: lines.dialect }
    }

    /// For a diff that has no such lines. `None` if the text above it names no file either.
    pub fn from_preamble(lines: &Lines<'_>, preamble: &Preamble) -> Option<Self> {
        let names: [&BString; 2] = match &preamble.compared[..] {
            [old, new] => [old, new],
            _ => [preamble.unused_name()?; 2],
        };
        let [old, new] = names.map(|name| Label::of(name));
        Some(Self { old, new, line_number: lines.number(), dialect: lines.dialect })
    }

    pub fn with_hunks<'a>(
        self,
        hunks: Vec<Hunk<'a>>,
        naming: &mut Naming,
        preamble: &Preamble,
    ) -> Result<FilePatch<'a>> {
        // A file that is there may really be dated 1970, as in a reproducible build.
        let is_absent = |label: &Label, has_lines: bool| label.is_absent() && !(has_lines && is_epoch(&label.remark));
        let lacks_old: bool = is_absent(&self.old, hunks.iter().any(|hunk| hunk.old.count > 0));
        let lacks_new: bool = is_absent(&self.new, hunks.iter().any(|hunk| hunk.new.count > 0));
        let is_new: bool = lacks_old && !(self.new.name.is_none() && self.old.name.is_some());
        let is_svn: bool = self.old.is_svn(preamble) || self.new.is_svn(preamble);

        // svn and cvs write paths as they are, and old versions of cvs write the folder only after `Index:`.
        let mut paths: Vec<BString> = match preamble.unused_name() {
            Some(name) if is_svn || preamble.is_cvs => self.indexed_paths(name, naming),
            _ if self.dialect == Dialect::Quilt => self.paths_for_quilt(is_new, naming, preamble),
            _ => Vec::from_iter(self.path_for_git(naming)),
        };
        for path in &mut paths {
            if self.dialect == Dialect::Quilt {
                *path = bstr::join("/", path.split_str("/").filter(|component| *component != b".")).into();
            }
            path.splice(..0, naming.here.iter().copied());
        }
        if paths.is_empty() {
            return Err(Error::invalid(format!("unable to find filename in patch at line {}", self.line_number)));
        }

        let present = Side { path: Some(paths.remove(0)), ..Side::default() };
        let old: Side = if is_new { Side::default() } else { present.clone() };
        let new: Side = if lacks_new && !is_new { Side::default() } else { present };
        Ok(FilePatch { old, new, other_paths: paths, hunks, is_svn, ..FilePatch::default() })
    }

    fn names(&self) -> Vec<&[u8]> {
        [&self.old, &self.new].iter().filter_map(|label| label.name.as_deref()).collect()
    }

    fn indexed_paths(&self, name: &[u8], naming: &Naming) -> Vec<BString> {
        let mut paths: Vec<BString> = Vec::from_iter(naming.path(name, naming.strip.unwrap_or(0)));
        if self.dialect == Dialect::Quilt && naming.strip.is_none() {
            // quilt removes one folder, whoever wrote the patch.
            paths.splice(..0, naming.path(name, 1));
        }
        paths
    }

    fn stripped_names(&self, naming: &mut Naming) -> Vec<BString> {
        let names: Vec<&[u8]> = self.names();
        naming.strip = naming.strip.or_else(|| levels_shown(&names, &naming.here));
        names.iter().filter_map(|name| naming.path(name, naming.levels())).collect()
    }

    fn path_for_git(&self, naming: &mut Naming) -> Option<BString> {
        let mut paths: Vec<BString> = self.stripped_names(naming);
        // Of `file` and `file.new`, the first is meant.
        if matches!(&paths[..], [old, new] if new.starts_with(old)) {
            paths.pop();
        }
        paths.pop()
    }

    /// In the order in which GNU patch prefers them: fewest folders, then shortest file name, then shortest path.
    fn paths_for_quilt(&self, is_new: bool, naming: &mut Naming, preamble: &Preamble) -> Vec<BString> {
        if is_new {
            return Vec::from_iter(self.path_for_git(naming));
        }
        let mut paths: Vec<BString> = self.stripped_names(naming);
        paths.sort_by_key(|path| {
            let file_name: &[u8] = path.rsplit_str("/").next().unwrap_or_default();
            (path.find_iter("/").count(), file_name.len(), path.len())
        });
        paths.extend(preamble.unused_name().and_then(|name| naming.path(name, naming.levels())));
        paths.dedup();
        paths
    }
}

/// How many folders must go, if the names leave no doubt: they have none, or they run through the current folder.
fn levels_shown(names: &[&[u8]], here: &[u8]) -> Option<usize> {
    let shown = |name: &&[u8]| {
        let reaches_here =
            |&levels: &usize| !here.is_empty() && without_folders(name, levels).is_some_and(|it| it.starts_with(here));
        let through_here = || [0, 1].into_iter().find(reaches_here).map(|levels| levels + here.find_iter("/").count());
        if name.contains(&b'/') { through_here() } else { Some(0) }
    };
    let last = shown(names.last()?)?;
    (shown(&names[0]).unwrap_or(last) == last).then_some(last)
}
