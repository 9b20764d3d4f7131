//! `include.path` and `includeIf.CONDITION.path`: the entries of another file take the place of the directive.

use std::env;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use gix_glob::wildmatch::Mode;

use super::paths::{OPTIONAL, expand_home};
use super::syntax::{self, Entry};
use crate::error::{AtPath, Error, Result, printable, printable_path};
use crate::files;
use crate::platform::path_from_bytes;

/// As in Git. It is what ends a circle of includes.
const DEEPEST_INCLUDE: usize = 10;
const REMOTE_CONDITION: &[u8] = b"hasconfig:remote.*.url:";

/// What the conditions can ask about. Outside a repository it is all empty.
#[derive(Clone, Debug, Default)]
pub(in crate::repo) struct Location {
    /// The Git directory's real path, and its path through the symlinks by which the user reached it.
    pub git_dirs: Vec<PathBuf>,
    /// The real path.
    pub work_tree: Option<PathBuf>,
    /// The full name of the ref that `HEAD` names.
    pub branch: Option<BString>,
}

/// The entries of one file, or of the command line.
pub(super) struct Source {
    pub file: Option<PathBuf>,
    pub entries: Vec<Entry>,
}

impl Source {
    /// An absent file has no entries.
    pub fn read(file: &Path) -> Result<Self> {
        let text: Vec<u8> = files::read_if_present(file)?.unwrap_or_default();
        Ok(Self { file: Some(file.to_owned()), entries: syntax::parse(&text).at_path(file)? })
    }
}

/// All the entries of `sources`, with includes followed.
pub(super) fn expand(sources: &[Source], location: &Location) -> Result<Vec<Entry>> {
    // A condition on remotes looks ahead, to files that are read later. So a first pass takes each such condition as
    // met, and finds the URLs. The files that those conditions include may not add any.
    let mut first = Expansion { location, remote_urls: None, has_remote_condition: false, entries: Vec::new() };
    first.add_all(sources)?;
    if !first.has_remote_condition {
        return Ok(first.entries);
    }

    let urls: Vec<BString> = first.entries.iter().filter_map(remote_url).cloned().collect();
    let mut second = Expansion { remote_urls: Some(urls), entries: Vec::new(), ..first };
    second.add_all(sources)?;
    Ok(second.entries)
}

fn remote_url(entry: &Entry) -> Option<&BString> {
    let is_url = entry.section == "remote" && entry.subsection.is_some() && entry.name == "url";
    if is_url { entry.value.as_ref() } else { None }
}

struct Expansion<'a> {
    location: &'a Location,
    /// `None` in the first pass.
    remote_urls: Option<Vec<BString>>,
    has_remote_condition: bool,
    entries: Vec<Entry>,
}

impl Expansion<'_> {
    fn add_all(&mut self, sources: &[Source]) -> Result<()> {
        sources.iter().try_for_each(|source| self.add(source, 0))
    }

    fn add(&mut self, source: &Source, depth: usize) -> Result<()> {
        for entry in &source.entries {
            self.entries.push(entry.clone());
            let is_included = match (entry.section.as_str(), &entry.subsection, entry.name.as_str()) {
                ("include", None, "path") => true,
                ("includeif", Some(condition), "path") => self.is_met(condition, source)?,
                _ => false,
            };
            if is_included {
                self.include(entry, source, depth)?;
            }
        }
        Ok(())
    }

    fn include(&mut self, directive: &Entry, source: &Source, depth: usize) -> Result<()> {
        let file: PathBuf = included_file(directive, source)?;
        if depth == DEEPEST_INCLUDE && file.exists() {
            let message = format!("exceeded maximum include depth ({DEEPEST_INCLUDE})");
            return Err(Error::invalid(message).with_hint("look for files that include each other")).at_path(&file);
        }
        let start: usize = self.entries.len();
        self.add(&Source::read(&file)?, depth + 1)?;

        let depends_on_remotes = directive.subsection.as_ref().is_some_and(|it| it.starts_with(REMOTE_CONDITION));
        if depends_on_remotes && self.entries[start..].iter().any(|entry| remote_url(entry).is_some()) {
            let error =
                Error::invalid("a file that includeIf.hasconfig:remote.*.url includes may not set a remote URL");
            return Err(error.with_hint("move the remote to another file")).at_path(&file);
        }
        Ok(())
    }

    /// As in Git, a condition of an unknown kind is not met.
    fn is_met(&mut self, condition: &[u8], source: &Source) -> Result<bool> {
        if let Some(pattern) = condition.strip_prefix(REMOTE_CONDITION) {
            self.has_remote_condition = true;
            let Some(urls) = &self.remote_urls else { return Ok(true) };
            return Ok(urls.iter().any(|url| matches(pattern, url, Mode::empty())));
        }

        let Location { git_dirs, work_tree, branch } = self.location;
        let (keyword, pattern) = condition.split_once_str(":").unwrap_or_default();
        let folders: &[PathBuf] = match keyword {
            b"gitdir" | b"gitdir/i" => git_dirs,
            b"worktree" | b"worktree/i" => work_tree.as_slice(),
            b"onbranch" => {
                let name: Option<&[u8]> = branch.as_ref().and_then(|full| full.strip_prefix(b"refs/heads/"));
                return Ok(name.is_some_and(|name| matches(&with_all_below(pattern.to_vec()), name, Mode::empty())));
            }
            _ => &[],
        };
        if folders.is_empty() {
            return Ok(false);
        }
        let pattern: Vec<u8> = folder_pattern(pattern, source)?;
        let case = if keyword.ends_with(b"/i") { Mode::IGNORE_CASE } else { Mode::empty() };
        Ok(folders.iter().any(|folder| matches(&pattern, &with_slashes(folder), case)))
    }
}

fn included_file(directive: &Entry, source: &Source) -> Result<PathBuf> {
    let Some(value) = &directive.value else {
        let place: String = source.file.as_deref().map_or("the command line".into(), printable_path);
        return Err(Error::invalid("an include names no file").at(place).with_hint("write path = FILE"));
    };
    // Git takes `:(optional)` for a part of the name here.
    let path: PathBuf =
        if value.starts_with(OPTIONAL) { path_from_bytes(value).to_owned() } else { expand_home(value) };
    if path.is_absolute() {
        return Ok(path);
    }
    Ok(files::folder_of(file_of(source, value)?).join(path))
}

/// The file that the path `relative` starts from.
fn file_of<'a>(source: &'a Source, relative: &[u8]) -> Result<&'a Path> {
    source.file.as_deref().ok_or_else(|| {
        Error::invalid(format!("relative config includes must come from files: '{}'", printable(relative)))
            .with_hint("give an absolute path")
    })
}

/// The glob that a `gitdir` or `worktree` condition stands for.
fn folder_pattern(pattern: &[u8], source: &Source) -> Result<Vec<u8>> {
    let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let below = |folder: &Path, rest: &[u8]| [&escaped(&with_slashes(folder)), &b"/"[..], rest].concat();
    let whole: Vec<u8> = if let Some(rest) = pattern.strip_prefix(b"./") {
        below(files::folder_of(&real(file_of(source, pattern)?)), rest)
    } else if let Some((rest, home)) = pattern.strip_prefix(b"~/").zip(env::home_dir()) {
        below(&real(&home), rest)
    } else {
        let expanded: PathBuf = expand_home(pattern);
        let start: &[u8] = if expanded.has_root() { b"" } else { b"**/" };
        [start, &with_slashes(&expanded)].concat()
    };
    Ok(with_all_below(whole))
}

fn with_slashes(path: &Path) -> Vec<u8> {
    path.as_os_str().as_encoded_bytes().replace(std::path::MAIN_SEPARATOR_STR, "/")
}

/// A glob that matches just this folder, without any last slash.
fn escaped(folder: &[u8]) -> Vec<u8> {
    let mut glob: Vec<u8> = Vec::new();
    for &byte in folder.strip_suffix(b"/").unwrap_or(folder) {
        if b"*?[\\".contains(&byte) {
            glob.push(b'\\');
        }
        glob.push(byte);
    }
    glob
}

fn with_all_below(mut pattern: Vec<u8>) -> Vec<u8> {
    if pattern.ends_with(b"/") {
        pattern.extend(b"**");
    }
    pattern
}

fn matches(pattern: &[u8], text: &[u8], case: Mode) -> bool {
    gix_glob::wildmatch(pattern.as_bstr(), text.as_bstr(), Mode::NO_MATCH_SLASH_LITERAL | case)
}
