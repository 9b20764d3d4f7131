//! Reading patches: Git's, and the unified, context and normal diffs of diff, svn, hg and cvs.
//!
//! Text around the diffs is passed over, with a warning wherever it stands for a change.

mod context;
mod git_header;
mod hunk;
mod names;
mod normal;
mod omissions;
mod parser;
mod plain_header;
mod preamble;
mod svn;

use bstr::{BString, ByteSlice};
use git_ferry_core::object::Mode;
use git_ferry_core::patch::BinaryHunk;
use git_ferry_core::{Error, Result, excerpt};

pub use self::hunk::{Hunk, Line, Span};
pub use self::names::Naming;
pub use self::omissions::in_description as omissions_in_description;
use self::parser::Parser;

/// By whose rules a patch is read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    #[default]
    Git,
    /// Git's `--recount`: the lines of a hunk are trusted rather than its counts.
    Recount,
    /// Those of GNU patch, which quilt runs.
    Quilt,
}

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
    /// Without `--git`, Subversion writes a symlink as `link TARGET`. With it, a binary patch has no ids.
    pub is_svn: bool,
    /// Where else the header says that the file may be.
    pub other_paths: Vec<BString>,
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
    dialect: Dialect,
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

    /// Takes a line of a context or normal diff: one of `signs`, a space or a tab, and the text.
    fn take_marked(&mut self, signs: &[u8]) -> Option<Line<'a>> {
        let (sign, text) = match self.peek(0) {
            // An empty line may lack the white space before it.
            blank @ (b"\n" | b"\r\n") => (b' ', blank),
            [sign, text @ ..] if text == b"\n" => (*sign, text),
            [sign, b' ' | b'\t', text @ ..] if text.ends_with(b"\n") => (*sign, text),
            _ => return None,
        };
        signs.contains(&sign).then(|| self.take_line(sign, text))
    }

    /// Takes the next line, which ends in `text`, and any remark that the file has no line end there.
    fn take_line(&mut self, sign: u8, text: &'a [u8]) -> Line<'a> {
        let number: usize = self.number();
        self.at += 1;
        if self.take_after("\\ ").is_some() {
            return Line { sign, text: &text[..text.len() - 1], number };
        }
        Line { sign, text, number }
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
    pub fn parse(text: &'a [u8], naming: &Naming, dialect: Dialect) -> Result<Self> {
        Parser::new(text, naming, dialect).run()
    }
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
            let patch = Patch::parse(&text, &Naming::default(), Dialect::Git).unwrap();
            let read = patch.files[0].hunks.iter().flat_map(|hunk| &hunk.lines).map(|line| (line.sign, line.text));
            prop_assert!(read.eq(hunks.iter().flat_map(|hunk| hunk.lines())));
        }

        #[test]
        fn any_context_or_normal_diff_is_read_with_true_counts_or_refused(
            hunks in "([*]{15}\n[*]{3} [012](,[123])? [*]{4}\n([-! ] a\n){0,3}--- [012](,[123])? ----\n([+! ] a\n){0,3}){1,2}|([012](,2)?[acd][012](,2)?\n(< a\n){0,2}(---\n)?(> b\n){0,2}){1,2}",
        ) {
            let header: &str = if hunks.starts_with('*') { "*** a/f\n--- b/f\n" } else { "Index: a/f\n" };
            let text: String = format!("{header}{hunks}");
            match Patch::parse(text.as_bytes(), &Naming::default(), Dialect::Quilt) {
                Err(error) => prop_assert!(error.to_string().contains("line"), "{}", error),
                Ok(patch) => for hunk in patch.files.iter().flat_map(|file| &file.hunks) {
                    prop_assert_eq!(hunk.lines.iter().filter(|line| line.sign != b'+').count(), hunk.old.count);
                    prop_assert_eq!(hunk.lines.iter().filter(|line| line.sign != b'-').count(), hunk.new.count);
                },
            }
        }

        #[test]
        fn any_text_is_read_or_refused_with_a_place(
            text in "((diff --git a/f b/f|--- a/f|\\+\\+\\+ \"b/f|@@ -[01],[019] \\+1 @@|[-+ \\\\]x|index a..b|new file mode 7|GIT binary patch|literal 1|Index: f|Property changes on: f|)\n){0,12}",
        ) {
            if let Err(error) = Patch::parse(text.as_bytes(), &Naming::default(), Dialect::Git) {
                prop_assert!(error.to_string().contains("line") || error.to_string().contains("file f"), "{}", error);
            }
        }
    }
}
