//! What a plan asks to be changed.

use std::path::Path;

use bstr::ByteSlice;
use foldhash::{HashMap, HashSet};

use super::large_files::Choice;
use super::matcher::{Matcher, Reading};
use super::paths::PathRules;
use super::refs::RefRules;
use super::removal::Usage;
use super::text::Replacements;
use crate::convert::Shape::{Flag, List, Text};
use crate::convert::{Plan, RevisionMap, Setting};
use crate::error::{AtPath, Error, Result, excerpt};
use crate::id::{HashKind, ObjectId};
use crate::person::Mailmap;
use crate::text::plain_lines;

const fn file(key: &'static str, example: &'static str, help: &'static str) -> Setting {
    Setting::new(key, Text("FILE", example), help).naming_files().growing()
}

pub(super) const PATH: Setting = Setting::new("path", List("PATH", "src/"), "Keep only this file or folder");
pub(super) const PATH_GLOB: Setting =
    Setting::new("path-glob", List("GLOB", "*.c"), "Keep only the paths that match; * matches slashes too");
pub(super) const PATH_REGEX: Setting =
    Setting::new("path-regex", List("REGEX", "^docs/.*md$"), "Keep only the paths in which this is found");
pub(super) const INVERT_PATHS: Setting =
    Setting::new("invert-paths", Flag, "Remove the chosen paths, and keep the rest");
pub(super) const USE_BASE_NAME: Setting = Setting::new("use-base-name", Flag, "Choose by a file's name alone");
pub(super) const SUBDIRECTORY: Setting =
    Setting::new("subdirectory-filter", Text("FOLDER", "library"), "Keep only this folder, and make it the root");
pub(super) const PATH_RENAME: Setting =
    Setting::new("path-rename", List("OLD:NEW", "old/:new/"), "Move a file or folder");
pub(super) const TO_SUBDIRECTORY: Setting =
    Setting::new("to-subdirectory-filter", Text("FOLDER", "library"), "Move everything into this folder");
pub(super) const PATH_RULE: Setting = Setting::new(
    "path-rule",
    List("RULE", "glob:*.c"),
    "After those, choose (PATH, glob:GLOB, regex:REGEX) or move (OLD==>NEW, regex:OLD==>NEW), in this order",
);
pub(super) const PATHS_FROM_FILE: Setting = file("paths-from-file", "paths.txt", "A file of such rules, one a line");
pub(super) const REF: Setting =
    Setting::new("ref", List("GLOB", "release/*"), "Keep only the refs that match, by full or short name").growing();
pub(super) const EXCLUDE_REF: Setting =
    Setting::new("exclude-ref", List("GLOB", "refs/remotes/*"), "Leave out the refs that match").growing();
pub(super) const REF_RENAME: Setting =
    Setting::new("ref-rename", List("OLD:NEW", "master:main"), "Rename a ref, or with * in both names many").growing();
pub(super) const TAG_RENAME: Setting =
    Setting::new("tag-rename", Text("OLD:NEW", "v:library-v"), "Change the start of the names of tags");
const MAILMAP: Setting = file("mailmap", "mailmap.txt", "Change authors, committers and taggers by this .mailmap");
const REPLACE_TEXT: Setting =
    file("replace-text", "secrets.txt", "Replace the texts that this file lists, in all files and messages");
const STRIP_BIGGER: Setting =
    Setting::new("strip-blobs-bigger-than", Text("SIZE", "10M"), "Remove the files above this size");
const STRIP_IDS: Setting = file("strip-blobs-with-ids", "blobs.txt", "Remove the blobs whose ids this file lists");
const LFS: Setting =
    Setting::new("lfs", List("PATTERN", "*.psd"), "Keep the files that match, as in .gitattributes, in Git LFS");
const LFS_ABOVE: Setting = Setting::new("lfs-above", Text("SIZE", "10M"), "Keep the files above this size in Git LFS");
const PRESERVE_HASHES: Setting =
    Setting::new("preserve-commit-hashes", Flag, "Leave the commit ids that messages quote as they are");
const OBJECT_FORMAT: Setting =
    Setting::new("object-format", Text("sha1|sha256", "sha256"), "The result's hash; by default the source's, or sha1");
const SUBMODULE_IDS: Setting = Setting::new(
    "submodule-ids",
    List("REPOSITORY", "../library.git"),
    "A submodule that is converted to that hash already, or the output of its `map`",
)
.naming_files()
.growing();
pub(in crate::convert) const REF_FORMAT: Setting =
    Setting::new("ref-format", Text("files|reftable", "reftable"), "How a new repository stores its refs").growing();

/// For every source.
pub const RESHAPING_SETTINGS: &[Setting] = &[
    PATH,
    PATH_GLOB,
    PATH_REGEX,
    INVERT_PATHS,
    USE_BASE_NAME,
    SUBDIRECTORY,
    PATH_RENAME,
    TO_SUBDIRECTORY,
    PATH_RULE,
    PATHS_FROM_FILE,
    REF,
    EXCLUDE_REF,
    REF_RENAME,
    TAG_RENAME,
    MAILMAP,
    REPLACE_TEXT,
    STRIP_BIGGER,
    STRIP_IDS,
    LFS,
    LFS_ABOVE,
    PRESERVE_HASHES,
    OBJECT_FORMAT,
    SUBMODULE_IDS,
    REF_FORMAT,
];

pub(in crate::convert) struct Rules {
    pub(super) paths: PathRules,
    pub(super) refs: RefRules,
    pub(super) mailmap: Option<Mailmap>,
    pub(super) replacements: Replacements,
    pub(super) largest_blob: Option<u64>,
    pub(super) stripped_ids: HashSet<ObjectId>,
    pub(super) large_files: Choice,
    pub(super) submodule_ids: HashMap<ObjectId, ObjectId>,
    pub(super) follows_quotes: bool,
    pub hash: Option<HashKind>,
}

impl Rules {
    pub fn of(plan: &Plan) -> Result<Self> {
        Self::in_reading(plan, Reading::Python)
    }

    pub(super) fn in_reading(plan: &Plan, reading: Reading) -> Result<Self> {
        let hash = |name: &str| {
            let unknown =
                || Error::usage(format!("object-format is '{}', but must be sha1 or sha256", excerpt(name.as_bytes())));
            HashKind::from_name(name.as_bytes()).ok_or_else(unknown)
        };
        let mut submodule_ids = HashMap::default();
        for path in plan.list(SUBMODULE_IDS) {
            let map = RevisionMap::at(Path::new(path))?;
            submodule_ids.extend(map.entries().filter_map(|(old, new)| Some((ObjectId::from_hex(old)?, new))));
        }
        Ok(Self {
            paths: PathRules::of(plan, reading)?,
            refs: RefRules::of(plan)?,
            mailmap: read(plan, MAILMAP, Mailmap::checked)?,
            replacements: read(plan, REPLACE_TEXT, |text| Replacements::parse(text, reading))?.unwrap_or_default(),
            largest_blob: size(plan, STRIP_BIGGER)?,
            stripped_ids: read(plan, STRIP_IDS, ids)?.unwrap_or_default(),
            large_files: Choice::new(plan.list(LFS), size(plan, LFS_ABOVE)?)?,
            submodule_ids,
            follows_quotes: !plan.flag(PRESERVE_HASHES),
            hash: plan.text(OBJECT_FORMAT).map(hash).transpose()?,
        })
    }

    pub(super) fn matchers(&self) -> impl Iterator<Item = (&Usage, &Matcher)> {
        self.paths.matchers().chain(self.replacements.matchers())
    }

    /// Refuses a rule that only the first release could read.
    pub fn check_python(&self) -> Result<()> {
        self.matchers().try_for_each(|(usage, matcher)| matcher.check_python().map_err(|error| error.at(&usage.rule)))
    }

    fn strips_blobs(&self) -> bool {
        self.largest_blob.is_some() || !self.stripped_ids.is_empty()
    }

    pub(super) fn changes_blobs(&self) -> bool {
        !self.replacements.is_empty() || self.strips_blobs()
    }

    /// Whether a file may be moved or removed.
    pub(super) fn changes_paths(&self) -> bool {
        !self.paths.is_empty() || self.strips_blobs()
    }

    /// Otherwise a commit changes only with the hash, which can be undone.
    pub(super) fn changes_commits(&self) -> bool {
        self.changes_blobs() || !self.paths.is_empty() || self.uses_lfs() || self.mailmap.is_some()
    }

    pub fn uses_lfs(&self) -> bool {
        !self.large_files.is_empty()
    }

    /// Whether they name something that must not stay anywhere.
    pub fn purges(&self) -> bool {
        self.changes_blobs() || self.paths.is_inverted
    }

    pub fn leave_alone(&self, source_hash: HashKind) -> bool {
        !self.changes_commits() && self.refs.is_empty() && self.hash.is_none_or(|hash| hash == source_hash)
    }
}

/// The file that `setting` names, however it was saved.
pub(super) fn read<T>(plan: &Plan, setting: Setting, parse: impl FnOnce(&[u8]) -> Result<T>) -> Result<Option<T>> {
    let Some(path) = plan.text(setting).map(Path::new) else { return Ok(None) };
    let text = plain_lines(&std::fs::read(path).at_path(path)?);
    // More likely than not, what was to write it has failed.
    if text.trim_ascii().is_empty() && setting.key != MAILMAP.key {
        return Err(Error::invalid(format!("this file for {} is empty", setting.key))).at_path(path);
    }
    parse(&text).map(Some).at_path(path)
}

/// With their numbers.
pub(super) fn lines_that_count(text: &[u8]) -> impl Iterator<Item = (u64, &[u8])> {
    (1..).zip(text.lines()).filter(|(_, line)| !matches!(line.trim_ascii(), [] | [b'#', ..]))
}

fn ids(text: &[u8]) -> Result<HashSet<ObjectId>> {
    let id = |(number, line): (u64, &[u8])| {
        ObjectId::from_hex(line.trim_ascii().split(u8::is_ascii_whitespace).next().unwrap_or_default())
            .ok_or_else(|| Error::invalid(format!("line {number} is no whole object id: {}", excerpt(line))))
    };
    lines_that_count(text).map(id).collect()
}

fn size(plan: &Plan, setting: Setting) -> Result<Option<u64>> {
    let Some(text) = plan.text(setting) else { return Ok(None) };
    let (digits, unit) = text.split_at(text.find(|it: char| !it.is_ascii_digit()).unwrap_or(text.len()));
    let unit = unit.trim().to_ascii_lowercase();
    let power = ["", "k", "m", "g"].iter().position(|it| *it == unit.trim_end_matches('b').trim_end_matches('i'));
    let bytes = power.zip(digits.parse::<u64>().ok()).and_then(|(power, count)| count.checked_mul(1 << (10 * power)));
    let unknown =
        || Error::usage(format!("{}: '{}' is no size such as 500K, 10M or 1G", setting.key, excerpt(text.as_bytes())));
    bytes.map(Some).ok_or_else(unknown)
}
