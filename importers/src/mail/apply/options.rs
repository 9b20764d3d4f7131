//! The flags that `apply` and `am` share.

use bstr::{BString, ByteSlice};
use git_ferry_core::diff::{Favour, matches_glob};
use git_ferry_core::drop_in::{Flag, Given};
use git_ferry_core::{Config, Error, Result, excerpt};

use super::whitespace::{Action, Rules};
use crate::mail::patch::{Dialect, Naming};

pub const SHARED_FLAGS: &[Flag] = &[
    Flag("-p=N", "Remove N leading folders from each path [default: 1]"),
    Flag("--directory=FOLDER", "Put this before each path"),
    Flag("--exclude=PATTERN", "Leave out the files that match"),
    Flag("--include=PATTERN", "Take only the files that match; the first matching pattern decides"),
    Flag("-C=N", "Give up context, down to N lines, to make a hunk fit"),
    Flag("--[no-]ignore-whitespace", "Let the white space of context lines differ"),
    Flag("--[no-]ignore-space-change", "The same"),
    Flag("--whitespace=ACTION", "What to do about new white space errors: nowarn, warn, fix, error or error-all"),
    Flag("--[no-]reject", "Apply the hunks that fit, and leave the others in .rej files"),
    Flag("--[no-]repair", "Undo damage by a mail client where the blob id proves the result, which is the default"),
];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verbosity {
    Quiet,
    #[default]
    Normal,
    Verbose,
}

#[derive(Clone, Default)]
pub struct Options {
    pub naming: Naming,
    /// Each pattern, and whether it includes.
    selection: Vec<(BString, bool)>,
    pub least_context: Option<usize>,
    pub ignores_whitespace: bool,
    pub whitespace: Action,
    pub rules: Rules,
    pub rejects: bool,
    pub repairs: bool,
    pub is_reversed: bool,
    pub dialect: Dialect,
    /// How many lines of context may differ at each end of a hunk, in quilt's dialect.
    pub fuzz: usize,
    pub removes_empty_files: bool,
    pub allows_no_context: bool,
    pub allows_overlap: bool,
    pub doubts_last_line_end: bool,
    pub drops_additions: bool,
    pub allows_empty: bool,
    pub allows_any_path: bool,
    pub merges: bool,
    pub favour: Option<Favour>,
    pub verbosity: Verbosity,
}

impl Options {
    pub fn configured(config: &Config) -> Result<Self> {
        let ignores_whitespace = match config.string("apply.ignoreWhitespace").as_ref().map(|value| value.as_bytes()) {
            None | Some(b"no" | b"false" | b"never" | b"none") => false,
            Some(b"change") => true,
            Some(_) => return Err(config.bad_value("apply.ignoreWhitespace", "change or no")),
        };
        let unknown = || config.bad_value("apply.whitespace", "nowarn, warn, fix, error or error-all");
        let whitespace = config.string("apply.whitespace").map(|name| Action::named(&name).ok_or_else(unknown));
        Ok(Self {
            ignores_whitespace,
            whitespace: whitespace.transpose()?.unwrap_or_default(),
            rules: Rules::listed(&config.string("core.whitespace").unwrap_or_default())?,
            repairs: true,
            ..Self::default()
        })
    }

    /// Tells whether the flag was one of these.
    pub fn set(&mut self, flag: &Given) -> Result<bool> {
        match flag.name {
            "p" => self.naming.strip = Some(flag.number()?),
            "directory" => self.naming.root = normalized_folder(flag.text())?,
            "exclude" | "include" => self.selection.push((flag.text().into(), flag.name == "include")),
            "C" => self.least_context = Some(flag.number()?),
            "ignore-whitespace" | "ignore-space-change" => self.ignores_whitespace = flag.is_on,
            "whitespace" => self.whitespace = Action::named(flag.text()).ok_or_else(|| flag.bad_value())?,
            "reject" => self.rejects = flag.is_on,
            "repair" => self.repairs = flag.is_on,
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub fn selects(&self, path: &[u8]) -> bool {
        let decided = self.selection.iter().find(|(pattern, _)| matches_glob(pattern, path));
        let by_default = || self.selection.iter().all(|(_, includes)| !includes);
        path.starts_with(&self.naming.here) && decided.map_or_else(by_default, |(_, includes)| *includes)
    }

    /// Whether the user has asked for a patch to be taken that does not quite fit.
    pub fn is_lenient(&self) -> bool {
        self.least_context.is_some() || self.ignores_whitespace || self.rejects || self.whitespace == Action::Fix
    }
}

/// Without `.` and `..` components, and ending in a slash unless it is empty.
pub fn normalized_folder(path: &[u8]) -> Result<BString> {
    let mut components: Vec<&[u8]> = Vec::new();
    for component in path.split_str("/") {
        match component {
            b"" | b"." => {}
            // Only --unsafe-paths lets a path start so.
            b".." if components.last().is_none_or(|last| last == b"..") && !path.starts_with(b"/") => {
                components.push(component);
            }
            b".." => {
                let too_high = || Error::invalid(format!("unable to normalize directory: '{}'", excerpt(path)));
                components.pop().ok_or_else(too_high)?;
            }
            _ => components.push(component),
        }
    }
    let root: &[u8] = if path.starts_with(b"/") { b"/" } else { b"" };
    Ok(as_folder(&[root, &components.join(&b'/')].concat()))
}

pub fn as_folder(path: &[u8]) -> BString {
    [path, &b"/"[..usize::from(!path.is_empty() && !path.ends_with(b"/"))]].concat().into()
}
