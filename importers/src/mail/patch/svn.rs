//! What is peculiar to `svn diff`: its properties, and the ways in which `svn diff --git` differs from Git.

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use git_ferry_core::object::Mode;
use git_ferry_core::{excerpt, printable};

use super::preamble::Preamble;
use super::{FilePatch, Lines, Naming, Patch, Relation, Side};

/// The remark after the name of an absent file, in each language that svn translates it to.
const NONEXISTENT: [&str; 4] = ["(nonexistent)", "(nicht existent)", "(finns ej)", "(不存在的)"];

pub(super) fn says_nonexistent(label: &[u8]) -> bool {
    NONEXISTENT.iter().any(|remark| label.ends_with_str(remark))
}

/// Whether the `diff --git` line that comes next is under svn's `Index:` line and its rule.
pub(super) fn is_git_section(lines: &Lines<'_>) -> bool {
    matches!(&lines.all[..lines.at], [.., index, rule] if index.starts_with(b"Index: ") && rule.starts_with(b"====="))
}

/// Whether that section is three lines of names, and then properties. It may be a folder's.
pub(super) fn has_only_properties(lines: &Lines<'_>) -> bool {
    lines.peek(1).starts_with(b"--- ")
        && lines.peek(2).starts_with(b"+++ ")
        && lines.peek(4).starts_with(b"Property changes on: ")
}

/// The path in `copy from PATH@REVISION`.
pub(super) fn without_revision(name: &[u8]) -> &[u8] {
    match name.rsplit_once_str("@") {
        Some((path, revision)) if !revision.is_empty() && revision.iter().all(u8::is_ascii_digit) => path,
        _ => name,
    }
}

/// svn shows a moved file twice: as a rename, and as the deletion of its source. The rename is enough.
pub(super) fn drop_deletions_of_renamed_files(files: &mut Vec<FilePatch<'_>>) {
    let is_svn_rename = |file: &FilePatch<'_>| file.is_svn && file.relation == Relation::Rename;
    if !files.iter().any(is_svn_rename) {
        return;
    }
    let mut kept: Vec<FilePatch<'_>> = Vec::new();
    for commit in files.chunk_by(|_, next| !next.follows_text) {
        let sources: HashSet<&[u8]> = commit.iter().filter(|file| is_svn_rename(file)).map(FilePatch::source).collect();
        let is_repetition = |file: &FilePatch<'_>| file.new.path.is_none() && sources.contains(file.source());
        let first: usize = kept.len();
        kept.extend(commit.iter().filter(|file| !is_repetition(file)).cloned());
        kept[first].follows_text = commit[0].follows_text;
    }
    *files = kept;
}

/// Reads what follows `Property changes on: NAME`. Only the properties that are modes can be applied.
pub(super) fn read_properties<'a>(
    name: &[u8],
    preamble: &Preamble,
    lines: &mut Lines<'a>,
    naming: &Naming,
    patch: &mut Patch<'a>,
) {
    while is_in_properties(lines) {
        let line: &[u8] = lines.peek(0).trim_ascii_end();
        lines.at += 1;
        let Some((action @ (b"Added" | b"Deleted" | b"Modified"), property)) = line.split_once_str(": ") else {
            continue;
        };
        let mode: Option<Mode> = match property {
            b"svn:executable" => Some(Mode::EXECUTABLE),
            b"svn:special" => Some(Mode::SYMLINK),
            _ => None,
        };
        let file = if mode.is_some() { file_named(name, preamble, naming, &mut patch.files) } else { None };
        let (Some(mode), Some(file)) = (mode, file) else {
            let owner: String = if name.is_empty() { ".".into() } else { printable(name) };
            patch.warnings.push(format!("the property {} of '{owner}' is not applied", excerpt(property)));
            continue;
        };
        if file.old.path.is_some() {
            file.old.mode = Some(if action == b"Added" { Mode::FILE } else { mode });
        }
        if file.new.path.is_some() {
            file.new.mode = Some(if action == b"Deleted" { Mode::FILE } else { mode });
        }
    }
}

fn is_in_properties(lines: &Lines<'_>) -> bool {
    let starts_section: bool = lines.peek(0).starts_with(b"--- ") && lines.peek(1).starts_with(b"+++ ");
    let first_byte: Option<&u8> = lines.peek(0).first();
    !starts_section && first_byte.is_some_and(|byte| b"_#+- \\ADM".contains(byte))
}

/// The section that has just been read, if it is about this file, or else a new one. `None` if `-p` leaves no name.
fn file_named<'f, 'a>(
    name: &[u8],
    preamble: &Preamble,
    naming: &Naming,
    files: &'f mut Vec<FilePatch<'a>>,
) -> Option<&'f mut FilePatch<'a>> {
    // The paths of `--git` have more folders than `name`.
    if preamble.has_section && files.last().is_some_and(|file| file.is_git && file.is_svn) {
        return files.last_mut();
    }
    let path: BString = [naming.here.as_bytes(), &naming.path(name, naming.strip.unwrap_or(0))?].concat().into();
    if files.last().is_none_or(|file| file.path() != path) {
        let new = Side { path: Some(path), ..Side::default() };
        let old: Side = if preamble.is_new { Side::default() } else { new.clone() };
        files.push(FilePatch { old, new, ..FilePatch::default() });
    }
    files.last_mut()
}
