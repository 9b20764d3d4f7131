//! Reading patches: Git's, and the unified diffs of diff, svn, hg and cvs. Other text around them is passed over.

mod git_header;
mod hunk;
mod names;
mod plain_header;

use bstr::{BString, ByteSlice};
use git_ferry_core::diff::split_lines;
use git_ferry_core::object::Mode;
use git_ferry_core::patch::BinaryHunk;
use git_ferry_core::{Error, Result, excerpt, printable};

pub use self::hunk::{Hunk, Line, Span};
pub use self::names::Naming;
use self::plain_header::Preamble;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Relation {
    #[default]
    Same,
    Rename,
    Copy,
}

/// One side of a change.
#[derive(Clone, Debug, Default)]
pub struct Side {
    /// `None` if there is no such file.
    pub path: Option<BString>,
    pub mode: Option<Mode>,
    /// The start of its blob's id, in hex.
    pub id: Option<BString>,
    /// What makes its content from the other side's.
    pub binary: Option<BinaryHunk>,
}

#[derive(Clone, Debug, Default)]
pub struct FilePatch<'a> {
    pub old: Side,
    pub new: Side,
    pub relation: Relation,
    /// Of a rename or a copy; otherwise how much was rewritten.
    pub score: Option<u32>,
    pub hunks: Vec<Hunk<'a>>,
    pub is_binary: bool,
    pub is_git: bool,
    /// Subversion writes a symlink as `link TARGET`.
    pub is_svn: bool,
    /// Other text precedes it, so it may belong to a later commit than the one before.
    pub follows_text: bool,
}

impl FilePatch<'_> {
    /// The path that it leaves, or else the one that it deletes.
    pub fn path(&self) -> &[u8] {
        self.new.path.as_ref().or(self.old.path.as_ref()).map_or(b"", |path| path)
    }

    /// The path that it starts from, or else the one that it creates.
    pub fn source(&self) -> &[u8] {
        self.old.path.as_ref().map_or(self.path(), |path| path)
    }

    pub fn count(&self, sign: u8) -> usize {
        self.hunks.iter().flat_map(|hunk| &hunk.lines).filter(|line| line.sign == sign).count()
    }

    /// A plain diff does not say whether the file that it fills was empty or absent.
    pub fn may_create(&self) -> bool {
        !self.is_git && matches!(&self.hunks[..], [only] if only.old.count == 0 && only.old.start == 0)
    }

    pub fn reverse(&mut self) {
        // The mode on an index line is that of both sides.
        self.new.mode = self.new.mode.or(self.old.mode).filter(|_| self.new.path.is_some());
        let keeps_mode = self.old.mode == self.new.mode;
        std::mem::swap(&mut self.old, &mut self.new);
        self.new.mode.take_if(|_| keeps_mode);
        self.hunks.iter_mut().for_each(Hunk::reverse);
    }
}

#[derive(Default)]
pub struct Patch<'a> {
    pub files: Vec<FilePatch<'a>>,
    /// It had no files even before some were left out.
    pub is_blank: bool,
    /// Changes that the text mentions, but does not carry.
    pub warnings: Vec<String>,
}

/// The lines of a patch, and how far they are read.
struct Lines<'a> {
    all: Vec<&'a [u8]>,
    at: usize,
}

impl<'a> Lines<'a> {
    /// Empty past the end.
    fn peek(&self, ahead: usize) -> &'a [u8] {
        self.all.get(self.at + ahead).copied().unwrap_or_default()
    }

    fn number(&self) -> usize {
        self.at + 1
    }

    /// The next line without its line end, if it starts with `start`.
    fn take_after(&mut self, start: &str) -> Option<&'a [u8]> {
        let rest = self.peek(0).strip_prefix(start.as_bytes())?;
        self.at += 1;
        Some(rest.trim_end_with(|letter| letter == '\n' || letter == '\r'))
    }

    fn corrupt(&self) -> Error {
        let (line, number) = (self.peek(0), self.number());
        let cause = match line {
            [] => "the patch ends too soon".into(),
            _ if !line.ends_with(b"\n") => "its last line has no line end; add one, unless the patch was cut".into(),
            [b' ' | b'+' | b'-' | b'@', ..] => {
                format!("the counts of its @@ line do not fit: '{}'", excerpt(line.trim_ascii_end()))
            }
            [0xc2, 0xa0, ..] | [0xa0, ..] => {
                "it starts with a no-break space, which a mail client may have put there".into()
            }
            _ => format!(
                "a mail client may have wrapped the line before, or removed a space: '{}'",
                excerpt(line.trim_ascii_end())
            ),
        };
        Error::invalid(format!("corrupt patch at line {number}")).with_hint(cause)
    }
}

impl<'a> Patch<'a> {
    /// `recounts` trusts the lines of a hunk rather than its counts.
    pub fn parse(text: &'a [u8], naming: &Naming, recounts: bool) -> Result<Self> {
        let (mut lines, mut naming) = (Lines { all: split_lines(text), at: 0 }, naming.clone());
        let (mut patch, mut preamble, mut follows_text) = (Self::default(), Preamble::default(), false);
        let mut announced = 0usize;
        while lines.at < lines.all.len() {
            let (line, start) = (lines.peek(0), lines.number());
            let header = if line.starts_with(b"diff --git ") {
                git_header::parse(&mut lines, &naming)?
            } else if line.starts_with(b"--- ")
                && lines.peek(1).starts_with(b"+++ ")
                && lines.peek(2).starts_with(b"@@ -")
            {
                Some(plain_header::parse(&mut lines, &mut naming, &mut preamble)?)
            } else if Span::of_header(line).is_some() {
                let fault =
                    format!("patch fragment without header at line {start}: {}", excerpt(line.trim_ascii_end()));
                return Err(Error::invalid(fault)
                    .with_hint("a line above it may be wrapped, or a hunk longer than its counts say"));
            } else {
                follows_text = true;
                announced = files_announced(line).unwrap_or(announced);
                preamble.take(&mut lines, &naming, &mut patch)?;
                None
            };
            if let Some(mut file) = header {
                file.follows_text = std::mem::take(&mut follows_text);
                read_body(&mut lines, &mut file, recounts)?;
                check(&file, start)?;
                preamble.saw_section();
                patch.files.push(file);
            }
        }
        preamble.finish(&mut patch.warnings);
        if (1..announced).contains(&patch.files.len()) {
            let found = patch.files.len();
            patch
                .warnings
                .push(format!("the diffstat lists {announced} files, but the patch has {found}; was it cut?"));
        }
        Ok(patch)
    }
}

/// From the last line of a diffstat.
fn files_announced(line: &[u8]) -> Option<usize> {
    let (count, _) = line.strip_prefix(b" ")?.split_once_str(" files changed, ")?;
    count.to_str().ok()?.parse().ok()
}

fn read_body<'a>(lines: &mut Lines<'a>, file: &mut FilePatch<'a>, recounts: bool) -> Result<()> {
    while lines.peek(0).starts_with(b"@@ -") {
        file.hunks.push(Hunk::parse(lines, recounts)?);
    }
    // Git drops such lines without a word.
    if !file.hunks.is_empty() && matches!(lines.peek(0), [b'+', next, ..] if !b"+-=".contains(next)) {
        return Err(lines.corrupt());
    }
    let line = lines.peek(0).trim_ascii_end();
    if file.hunks.is_empty() && (line.starts_with(b"Binary file") || line.starts_with(b"Files ")) {
        (file.is_binary, lines.at) = (true, lines.at + 1);
    } else if file.hunks.is_empty() && lines.take_after("GIT binary patch").is_some() {
        let unknown = Error::invalid(format!("unrecognized binary patch at line {}", lines.number()));
        (file.is_binary, file.new.binary) = (true, Some(read_binary(lines)?.ok_or(unknown)?));
        file.old.binary = read_binary(lines)?;
    }
    Ok(())
}

fn read_binary(lines: &mut Lines<'_>) -> Result<Option<BinaryHunk>> {
    let Some(mut hunk) = BinaryHunk::opened_by(lines.peek(0)) else { return Ok(None) };
    lines.at += 1;
    let first = lines.at;
    while lines.at == first || !lines.peek(0).trim_ascii().is_empty() {
        hunk.add_line(lines.peek(0))
            .ok_or_else(|| Error::invalid(format!("corrupt binary patch at line {}", lines.number())))?;
        lines.at += 1;
    }
    lines.at += 1;
    Ok(Some(hunk))
}

fn check(file: &FilePatch<'_>, line: usize) -> Result<()> {
    let (path, FilePatch { old, new, hunks, .. }) = (printable(file.path()), file);
    let changes_mode = old.mode.zip(new.mode).is_some_and(|(old, new)| old != new);
    let fault = if old.path.is_none() && hunks.iter().any(|hunk| hunk.old.count > 0) {
        format!("new file {path} depends on old contents")
    } else if new.path.is_none() && hunks.iter().any(|hunk| hunk.new.count > 0) {
        format!("deleted file {path} still has contents")
    } else if hunks.is_empty() && !file.is_binary && old.path == new.path && !changes_mode {
        format!("patch with only garbage at line {line}")
    } else {
        return Ok(());
    };
    Err(Error::invalid(fault))
}

#[cfg(test)]
mod tests {
    use git_ferry_core::diff::{Algorithm, Headings, HunkStyle, LineDiff};
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn hunks_come_back_as_they_were_written(old in "([-+\\\\ @a\r]{0,3}\n){0,14}a?", new in "([-+\\\\ @a\r]{0,3}\n){0,14}b") {
            let diff = LineDiff::new(old.as_bytes(), new.as_bytes(), Algorithm::Patience, true);
            let (hunks, mut text) = (diff.hunks(HunkStyle::default(), &Headings::default()), b"--- a/f\n+++ b/f\n".to_vec());
            hunks.iter().for_each(|hunk| hunk.write(&mut text));
            let patch = Patch::parse(&text, &Naming::default(), false).unwrap();
            let read = patch.files[0].hunks.iter().flat_map(|hunk| &hunk.lines).map(|line| (line.sign, line.text));
            prop_assert!(read.eq(hunks.iter().flat_map(|hunk| hunk.lines())));
        }

        #[test]
        fn any_text_is_read_or_refused_with_a_place(
            text in "((diff --git a/f b/f|--- a/f|\\+\\+\\+ \"b/f|@@ -[01],[019] \\+1 @@|[-+ \\\\]x|index a..b|new file mode 7|GIT binary patch|literal 1|Index: f|Property changes on: f|)\n){0,12}",
        ) {
            if let Err(error) = Patch::parse(text.as_bytes(), &Naming::default(), false) {
                prop_assert!(error.to_string().contains("line") || error.to_string().contains("file f"), "{}", error);
            }
        }
    }
}
