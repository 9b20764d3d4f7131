//! `---` and `+++` without Git's lines, and what diff, svn and cvs write around them.

use bstr::{BString, ByteSlice};
use git_ferry_core::date::Date;
use git_ferry_core::object::Mode;
use git_ferry_core::{Error, Result, excerpt, printable};

use super::names::{is_dev_null, split_name, without_folders};
use super::{FilePatch, Lines, Naming, Patch, Side};

/// What the text between sections says.
#[derive(Default)]
pub(super) struct Preamble {
    /// From `Index:`.
    name: Option<BString>,
    has_section: bool,
    is_cvs: bool,
    /// The `---` and `+++` lines of a section without hunks say that the file is new.
    is_new: bool,
}

impl Preamble {
    pub fn saw_section(&mut self) {
        self.has_section = true;
    }

    /// Takes a line that is no part of a section.
    pub fn take<'a>(&mut self, lines: &mut Lines<'a>, naming: &Naming, patch: &mut Patch<'a>) -> Result<()> {
        let (line, number) = (lines.peek(0).trim_ascii_end(), lines.number());
        if let Some(name) = lines.take_after("Index: ") {
            self.finish(&mut patch.warnings);
            self.name = Some(name.into());
            return Ok(());
        }
        if let Some(name) = lines.take_after("Property changes on: ") {
            return self.properties(name, lines, naming, patch);
        }
        lines.at += 1;
        self.is_cvs |= line.starts_with(b"RCS file: ");
        self.is_new |= line.starts_with(b"--- ") && line.ends_with(b"(nonexistent)");
        let is_binary = line.starts_with(b"Binary files ") && line.ends_with(b" differ")
            || line.starts_with(b"Binary file ") && line.ends_with(b" has changed")
            || line == b"Cannot display: file marked as a binary type.";
        if is_binary || line.starts_with(b"Only in ") && line.contains_str(": ") {
            patch.warnings.push(format!("line {number}: the patch does not carry this change: {}", excerpt(line)));
            self.has_section = true;
        }
        Ok(())
    }

    pub fn finish(&mut self, warnings: &mut Vec<String>) {
        if let Self { name: Some(name), has_section: false, .. } = std::mem::take(self) {
            let (name, hint) = (printable(name), "`svn diff --patch-compatible` includes moved and copied files");
            warnings.push(format!("the patch names '{name}', but shows no change to it; {hint}"));
        }
    }

    /// Of Subversion's properties, only those that are modes can be applied.
    fn properties<'a>(
        &mut self,
        name: &[u8],
        lines: &mut Lines<'a>,
        naming: &Naming,
        patch: &mut Patch<'a>,
    ) -> Result<()> {
        let path = naming
            .path(name, naming.strip.unwrap_or(0))
            .map(|path| BString::from([naming.here.as_bytes(), &path].concat()));
        let is_same_file = |file: &&mut FilePatch<'_>| path.as_ref().is_some_and(|path| path == file.path());
        while matches!(lines.peek(0), [b'_' | b'#' | b'+' | b'-' | b' ' | b'\\' | b'A' | b'D' | b'M', ..])
            && !lines.peek(0).starts_with(b"--- ")
        {
            let line = lines.peek(0).trim_ascii_end();
            lines.at += 1;
            let Some((action @ (b"Added" | b"Deleted" | b"Modified"), property)) = line.split_once_str(": ") else {
                continue;
            };
            let mode = match property {
                b"svn:executable" if action != b"Modified" => Mode::EXECUTABLE,
                b"svn:special" if action != b"Modified" => Mode::SYMLINK,
                _ => {
                    patch.warnings.push(format!(
                        "the property {} of '{}' is not applied",
                        excerpt(property),
                        printable(name)
                    ));
                    continue;
                }
            };
            if patch.files.last_mut().filter(is_same_file).is_none() && path.is_some() {
                let side = Side { path: path.clone(), ..Side::default() };
                let old = if self.is_new { Side::default() } else { side.clone() };
                patch.files.push(FilePatch { old, new: side, ..FilePatch::default() });
            }
            if let Some(file) = patch.files.last_mut().filter(is_same_file) {
                let [old, new] = if action == b"Added" { [Mode::FILE, mode] } else { [mode, Mode::FILE] };
                (file.old.mode, file.new.mode) =
                    (file.old.path.as_ref().map(|_| old), file.new.path.as_ref().map(|_| new));
            }
        }
        self.has_section = true;
        Ok(())
    }
}

/// A name, unless the line says that there is no such file.
struct Label {
    name: Option<Vec<u8>>,
    is_absent: bool,
    is_svn: bool,
}

impl Label {
    fn of(text: &[u8]) -> Self {
        let timed = split_timestamp(text).filter(|_| !text.starts_with(b"\""));
        let (name, remark) = timed.map_or_else(|| split_name(text), |(name, time)| (name.to_vec(), time));
        let remark = remark.trim_ascii();
        let is_epoch = Date::parse(remark).is_some_and(|date| date.seconds == 0) && !has_fraction(remark);
        Self {
            name: (!is_dev_null(text)).then_some(name),
            is_absent: is_dev_null(text)
                || is_epoch
                || remark.ends_with(b"(nonexistent)")
                || remark.ends_with(b"(revision 0)"),
            is_svn: ["(revision ", "(working copy)", "(nonexistent)"].iter().any(|mark| remark.contains_str(mark)),
        }
    }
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

pub(super) fn parse<'a>(lines: &mut Lines<'a>, naming: &mut Naming, preamble: &mut Preamble) -> Result<FilePatch<'a>> {
    let number = lines.number();
    let [old, new] = ["--- ", "+++ "].map(|start| Label::of(lines.take_after(start).unwrap_or_default()));
    let names: Vec<&[u8]> = [&old, &new].iter().filter_map(|label| label.name.as_deref()).collect();
    let is_svn = old.is_svn || new.is_svn;
    // svn and cvs write paths as they are, and old versions of cvs write the folder only after `Index:`.
    let indexed = preamble.name.as_ref().filter(|_| !preamble.has_section && (is_svn || preamble.is_cvs));
    let path = match indexed {
        Some(name) => naming.path(name, naming.strip.unwrap_or(0)),
        None => {
            naming.strip = naming.strip.or_else(|| levels_shown(&names, &naming.here));
            let paths: Vec<BString> = names.iter().filter_map(|name| naming.path(name, naming.levels())).collect();
            match &paths[..] {
                // Of `file` and `file.new`, the first is meant.
                [old, new] if new.starts_with(old) => Some(old.clone()),
                _ => paths.last().cloned(),
            }
        }
    };
    let path = path.ok_or_else(|| Error::invalid(format!("unable to find filename in patch at line {number}")))?;
    let side = |is_absent: bool| Side {
        path: (!is_absent).then(|| [naming.here.as_bytes(), &path].concat().into()),
        ..Side::default()
    };
    let is_new = old.is_absent && !(new.name.is_none() && old.name.is_some());
    Ok(FilePatch { old: side(is_new), new: side(new.is_absent && !is_new), is_svn, ..FilePatch::default() })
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
