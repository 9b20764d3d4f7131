//! Which commit each source revision became.

use std::io::{self, Write};
use std::path::Path;

use bstr::{BString, ByteSlice};

use super::state::{REBUILD_HINT, State};
use crate::error::{AtPath, Error, Result, excerpt};
use crate::id::ObjectId;
use crate::repo::{OpenOptions, Repository};
use crate::text::plain_lines;

const HEADER: &str = "# git-ferry map 1";

/// Source ids with their commits, in the order of the source. Several may share a commit.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RevisionMap(pub(super) Vec<(BString, ObjectId)>);

impl RevisionMap {
    /// The map that `convert` left in this repository.
    pub fn of(repo: &Repository) -> Result<Self> {
        let Some(state) = State::open(repo)? else { return Err(Self::absent()) };
        match state.map()? {
            Some(map) => Ok(map),
            None if state.damaged_files().is_empty() => Err(Self::absent()),
            None => Err(Error::invalid("ferry/map is damaged").with_hint(REBUILD_HINT)),
        }
    }

    pub(super) fn absent() -> Error {
        Error::missing("this repository has no revision map")
            .with_hint("run this in a repository that `git-ferry convert` has completed")
    }

    /// The map of the repository at `path`, or a file with what `git-ferry map` printed.
    pub fn at(path: &Path) -> Result<Self> {
        if path.is_dir() {
            let repo = Repository::open(path, &OpenOptions::default());
            return Self::of(&repo.map_err(|error| error.with_hint("convert it first, and give the result"))?)
                .at_path(path);
        }
        let text = plain_lines(&std::fs::read(path).at_path(path)?);
        let lines = (1..).zip(text.lines().map(<[u8]>::trim_ascii));
        Self::of_lines(lines.filter(|(_, line)| !matches!(line, [] | [b'#', ..]))).at_path(path)
    }

    /// Reads the content of `ferry/map`.
    pub(super) fn parse_stored(text: &[u8]) -> Result<Self> {
        let mut lines = (1..).zip(text.lines());
        match lines.next() {
            Some((_, line)) if line == HEADER.as_bytes() => Self::of_lines(lines),
            Some((_, line)) if line.strip_prefix(b"# git-ferry map ").is_some_and(is_number) => {
                Err(Error::refused("this is no revision map of version 1").with_hint("use a newer git-ferry"))
            }
            _ => Err(Error::invalid("its first line is damaged")),
        }
    }

    fn of_lines<'a>(lines: impl Iterator<Item = (u64, &'a [u8])>) -> Result<Self> {
        let entry = |(number, line): (u64, &[u8])| {
            let halves =
                line.rsplit_once_str("\t").or_else(|| line.rsplit_once_str(" ").map(|it| (it.0.trim_ascii(), it.1)));
            let entry = halves.and_then(|(id, commit)| Some((id.into(), ObjectId::from_hex(commit)?)));
            entry.ok_or_else(|| Error::invalid(format!("line {number} is malformed: {}", excerpt(line))))
        };
        lines.map(entry).collect::<Result<_>>().map(Self)
    }

    pub(super) fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "{HEADER}")?;
        self.0.iter().try_for_each(|(id, commit)| out.write_all(id).and_then(|()| writeln!(out, "\t{commit}")))
    }

    pub fn entries(&self) -> impl Iterator<Item = (&[u8], ObjectId)> {
        self.0.iter().map(|(id, commit)| (id.as_bytes(), *commit))
    }

    /// The entries for a source id, for a Subversion revision as `@20` or `r20`, or for at least four digits of a hash.
    pub fn find<'a>(&'a self, wanted: &'a [u8]) -> impl Iterator<Item = (&'a [u8], ObjectId)> {
        let is_hash = wanted.len() >= 4 && wanted.iter().all(u8::is_ascii_hexdigit);
        let revision = wanted.strip_prefix(b"r").filter(|digits| is_number(digits));
        self.entries().filter(move |(id, commit)| {
            *id == wanted
                || wanted.starts_with(b"@") && id.ends_with(wanted)
                || revision.is_some_and(|digits| id.strip_suffix(digits).is_some_and(|path| path.ends_with(b"@")))
                || is_hash
                    && (id.starts_with(wanted)
                        || commit.to_string().as_bytes().starts_with(&wanted.to_ascii_lowercase()))
        })
    }
}

fn is_number(text: &[u8]) -> bool {
    !text.is_empty() && text.iter().all(u8::is_ascii_digit)
}
