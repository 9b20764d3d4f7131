//! `--lfs`: pointers in the trees, their content in the LFS store, and the lines of `.gitattributes` that join them.

use std::collections::BTreeSet;
use std::io;

use bstr::BString;
use foldhash::HashMap;
use gix_glob::Pattern;
use gix_glob::pattern::Case;

use super::Workshop;
use super::attribute_files::{self, GITATTRIBUTES, TRACKED, UNTRACKED, line, line_for_just};
use super::moves::Fate;
use super::paths::file_name;
use super::removal::Usage;
use super::tally::Tally;
use crate::checksum::Hashing;
use crate::convert::{Class, Topic};
use crate::error::{Error, Result, printable};
use crate::id::{HashKind, ObjectId};
use crate::lfs;
use crate::object::{Kind, Objects};

/// Git and Git LFS read these without any filter.
const NEVER: [&[u8]; 4] = [GITATTRIBUTES, b".gitignore", b".gitmodules", b".lfsconfig"];

const MOVED: Topic = Topic::new(
    "moved-to-lfs",
    Class::Warning,
    "versions of files that are in Git LFS, for `git lfs push --all` to send",
)
.requested();
const OTHER_CASE: Topic = Topic::new(
    "lfs-other-case",
    Class::Warning,
    "files that stay out of Git LFS, because they match a pattern only in another letter case",
)
.changed_by("--lfs");

/// What a file needs in the `.gitattributes` at the root.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Declaration {
    Tracked(BString),
    /// For one of [`NEVER`] that a pattern matches.
    Exempt(BString),
    /// On Windows and macOS these lines would cover the file, and `git status` would show it as changed.
    OtherCase {
        path: BString,
        lines: Vec<BString>,
    },
}

#[derive(PartialEq, Eq)]
pub(super) enum Content {
    /// Git LFS leaves an empty file as it is, so it is right with any attributes.
    Empty,
    Pointer,
    Plain,
}

impl Content {
    pub fn of(blob: ObjectId, shop: &Workshop<'_>) -> Result<Self> {
        let objects = shop.editor.objects();
        Ok(match objects.size_of(blob)? {
            0 => Self::Empty,
            size if lfs::may_be_pointer(size) && lfs::is_pointer(&objects.read(blob, Kind::Blob)?) => Self::Pointer,
            _ => Self::Plain,
        })
    }
}

struct LfsPattern {
    pattern: Pattern,
    line: BString,
    usage: Usage,
}

pub(super) struct Choice {
    patterns: Vec<LfsPattern>,
    above: Option<u64>,
}

impl Choice {
    pub fn new(patterns: &[String], above: Option<u64>) -> Result<Self> {
        let parse = |text: &String| match Pattern::from_bytes(text.as_bytes()) {
            Some(pattern) if !pattern.is_negative() && !text.ends_with('/') => Ok(LfsPattern {
                pattern,
                line: line(text.as_bytes(), TRACKED),
                usage: Usage::of(format!("lfs '{}'", printable(text))),
            }),
            _ => Err(Error::usage(format!(
                "lfs: '{}' is no pattern for files, such as *.psd or media/**",
                printable(text)
            ))),
        };
        Ok(Self { patterns: patterns.iter().map(parse).collect::<Result<_>>()?, above })
    }

    pub fn is_empty(&self) -> bool {
        self.patterns.is_empty() && self.above.is_none()
    }

    pub fn usage(&self) -> impl Iterator<Item = &Usage> {
        self.patterns.iter().map(|it| &it.usage)
    }

    fn matching(&self, path: &[u8], case: Case) -> impl Iterator<Item = &LfsPattern> {
        self.patterns.iter().filter(move |it| attribute_files::matches(&it.pattern, path, case))
    }

    /// The line for a regular file that goes into Git LFS. It depends on nothing but the arguments.
    pub fn line_for(&self, path: &[u8], blob: ObjectId, shop: &Workshop<'_>) -> Result<Option<BString>> {
        if NEVER.contains(&file_name(path)) {
            return Ok(None);
        }
        if let Some(first) = self.matching(path, Case::Sensitive).next() {
            return Ok(Some(first.line.clone()));
        }
        match self.above {
            Some(above) if shop.editor.objects().size_of(blob)? > above => Ok(Some(line_for_just(path, TRACKED))),
            _ => Ok(None),
        }
    }

    /// For a file that stays out of Git LFS.
    fn exception_for(&self, path: &[u8], blob: ObjectId, shop: &mut Workshop<'_>) -> Result<Option<Declaration>> {
        if self.matching(path, Case::Sensitive).next().is_some() {
            return Ok(Some(Declaration::Exempt(line_for_just(path, UNTRACKED))));
        }
        let lines: Vec<BString> = self.matching(path, Case::Fold).map(|it| it.line.clone()).collect();
        if lines.is_empty() || Content::of(blob, shop)? != Content::Plain {
            return Ok(None);
        }
        shop.note_once(OTHER_CASE, printable(path));
        Ok(Some(Declaration::OtherCase { path: path.into(), lines }))
    }
}

pub(super) struct LargeFiles<'a> {
    choice: &'a Choice,
    pointers: HashMap<ObjectId, ObjectId>,
}

impl<'a> LargeFiles<'a> {
    pub fn new(choice: &'a Choice) -> Self {
        Self { choice, pointers: HashMap::default() }
    }

    pub fn consider(&mut self, fate: &mut Fate<'_>, shop: &mut Workshop<'_>) -> Result<()> {
        if self.choice.is_empty() || !fate.entry.mode.is_regular() {
            return Ok(());
        }
        let blob = fate.entry.id;
        let Some(line) = self.choice.line_for(&fate.path, blob, shop)? else {
            fate.declaration = self.choice.exception_for(&fate.path, blob, shop)?;
            return Ok(());
        };
        self.choice.matching(&fate.path, Case::Sensitive).for_each(|it| it.usage.record());
        fate.declaration = Some(Declaration::Tracked(line));
        fate.entry.id = match self.pointers.get(&blob) {
            Some(&pointer) => pointer,
            None => store_content(blob, &fate.path, shop)?,
        };
        self.pointers.insert(blob, fate.entry.id);
        Ok(())
    }

    /// `tree`, with the lines that its files need at the end of `.gitattributes`.
    pub fn declare(&self, tree: ObjectId, needs: &Tally<Declaration>, shop: &mut Workshop<'_>) -> Result<ObjectId> {
        let mut tracked: BTreeSet<BString> = BTreeSet::new();
        let mut exceptions: BTreeSet<BString> = BTreeSet::new();
        // Those of the first kind come first.
        for need in needs.needs() {
            match need {
                Declaration::Tracked(line) => drop(tracked.insert(line.clone())),
                Declaration::Exempt(line) => drop(exceptions.insert(line.clone())),
                Declaration::OtherCase { path, lines } if lines.iter().any(|line| tracked.contains(line)) => {
                    exceptions.insert(line_for_just(path, "!filter"));
                }
                Declaration::OtherCase { .. } => {}
            }
        }
        if tracked.is_empty() {
            return Ok(tree);
        }
        if self.choice.matching(GITATTRIBUTES, Case::Sensitive).next().is_some() {
            exceptions.insert(line_for_just(GITATTRIBUTES, UNTRACKED));
        }
        let lines: Vec<BString> = tracked.into_iter().chain(exceptions).collect();
        attribute_files::append(tree, GITATTRIBUTES, &lines, shop)
    }
}

/// Gives the blob that takes the place of `blob`.
fn store_content(blob: ObjectId, path: &[u8], shop: &mut Workshop<'_>) -> Result<ObjectId> {
    if Content::of(blob, shop)? != Content::Plain {
        return Ok(blob);
    }
    let content = shop.editor.objects().content(blob)?;
    let size = content.size;
    let mut hashing = Hashing::new(io::sink(), HashKind::Sha256);
    content.write_to(&mut hashing)?;
    let sha256 = hashing.finish().0;
    shop.lfs.keep(sha256, |out| shop.editor.objects().content(blob)?.write_to(out))?;
    shop.report.note(MOVED, format!("{} ({size} bytes, LFS object {sha256})", printable(path)));
    shop.write_blob(lfs::pointer(sha256, size).into(), None)
}
