//! Finding the sections of a patch among the text around them, and telling which format each is in.

use bstr::ByteSlice;
use git_ferry_core::diff::split_lines;
use git_ferry_core::patch::BinaryHunk;
use git_ferry_core::{Error, Result, excerpt, printable};

use super::plain_header::PlainHeader;
use super::preamble::Preamble;
use super::{Dialect, FilePatch, Hunk, Lines, Naming, Patch, Span, context, git_header, normal, omissions, svn};

pub(super) struct Parser<'a> {
    lines: Lines<'a>,
    naming: Naming,
    preamble: Preamble,
    patch: Patch<'a>,
    /// Git wrote the text, so a diff in a format that Git cannot write is quoted by a message.
    is_from_git: bool,
    /// Any text has come since the last section.
    follows_text: bool,
    /// How many files the last diffstat lists.
    announced: usize,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a [u8], naming: &Naming, dialect: Dialect) -> Self {
        let starts_with_message: bool = ["From ", "commit ", "---\n"].iter().any(|start| text.starts_with_str(start));
        Self {
            lines: Lines { all: split_lines(text), at: 0, dialect },
            naming: naming.clone(),
            preamble: Preamble::default(),
            patch: Patch::default(),
            is_from_git: dialect != Dialect::Quilt && starts_with_message && text.contains_str("\ndiff --git "),
            follows_text: false,
            announced: 0,
        }
    }

    pub fn run(mut self) -> Result<Patch<'a>> {
        while self.lines.at < self.lines.all.len() {
            let start: usize = self.lines.number();
            let Some(mut file) = self.section()? else { continue };
            check(&file, start)?;
            // Each section of `svn diff --git` has lines of text above it, and yet all start from the same files.
            file.follows_text = if file.is_svn && file.is_git { self.preamble.has_prose } else { self.follows_text };
            self.follows_text = false;
            self.preamble.saw_section();
            self.patch.files.push(file);
        }
        self.preamble.finish(&mut self.patch.warnings);
        svn::drop_deletions_of_renamed_files(&mut self.patch.files);

        let found: usize = self.patch.files.len();
        if (1..self.announced).contains(&found) {
            let warning =
                format!("the diffstat lists {} files, but the patch has {found}; was it cut?", self.announced);
            self.patch.warnings.push(warning);
        }
        Ok(self.patch)
    }

    /// Takes at least one line. `None` if that was no section.
    fn section(&mut self) -> Result<Option<FilePatch<'a>>> {
        let lines: &Lines<'a> = &self.lines;
        let line: &[u8] = lines.peek(0);
        if line.starts_with(b"diff --git ") {
            return self.git_section();
        }
        if line.starts_with(b"--- ") && lines.peek(1).starts_with(b"+++ ") && lines.peek(2).starts_with(b"@@ -") {
            let header = PlainHeader::read(&mut self.lines, "--- ", "+++ ");
            let hunks: Vec<Hunk<'a>> = self.unified_hunks()?;
            return header.with_hunks(hunks, &mut self.naming, &self.preamble).map(Some);
        }
        if Span::of_header(line).is_some() || context::is_hunk(lines) && !self.is_from_git {
            let shown: String = excerpt(line.trim_ascii_end());
            return Err(Error::invalid(format!("patch fragment without header at line {}: {shown}", lines.number()))
                .with_hint("a line above it may be wrapped, or a hunk longer than its counts say"));
        }
        if let Some(file) = self.section_unknown_to_git()? {
            return Ok(Some(file));
        }
        self.follows_text = true;
        self.announced = files_announced(line).unwrap_or(self.announced);
        self.preamble.take(&mut self.lines, &self.naming, &mut self.patch);
        Ok(None)
    }

    /// Takes nothing, unless it finds a section.
    fn section_unknown_to_git(&mut self) -> Result<Option<FilePatch<'a>>> {
        let is_context: bool = context::is_header(&self.lines);
        if !is_context && !normal::is_hunk(&self.lines) {
            let is_named: bool = self.preamble.unused_name().is_some() || !self.preamble.compared.is_empty();
            if is_named && normal::is_ed_command(self.lines.peek(0)) {
                self.leave_out("a script for ed cannot be applied")?;
            }
            return Ok(None);
        }
        if self.is_from_git {
            self.leave_out("this diff is taken for a quotation")?;
            return Ok(None);
        }
        if is_context {
            let header = PlainHeader::read(&mut self.lines, "*** ", "--- ");
            let hunks: Vec<Hunk<'a>> = context::parse_hunks(&mut self.lines)?;
            return header.with_hunks(hunks, &mut self.naming, &self.preamble).map(Some);
        }
        let Some(header) = PlainHeader::from_preamble(&self.lines, &self.preamble) else {
            self.leave_out("this diff names no file")?;
            return Ok(None);
        };
        let hunks: Vec<Hunk<'a>> = normal::parse_hunks(&mut self.lines)?;
        header.with_hunks(hunks, &mut self.naming, &self.preamble).map(Some)
    }

    /// Git goes on past what it cannot read, and quilt does not.
    fn leave_out(&mut self, reason: &str) -> Result<()> {
        let number: usize = self.lines.number();
        if self.lines.dialect == Dialect::Quilt {
            return Err(Error::invalid(format!("line {number}: {reason}")).with_hint("make it again with `diff -u`"));
        }
        self.patch.warnings.push(format!("line {number}: {reason}, and is left out"));
        Ok(())
    }

    fn git_section(&mut self) -> Result<Option<FilePatch<'a>>> {
        if svn::is_git_section(&self.lines) && svn::has_only_properties(&self.lines) {
            self.lines.at += 3;
            return Ok(None);
        }
        let Some(mut file) = git_header::parse(&mut self.lines, &self.naming)? else {
            let header: String = excerpt(self.lines.all[self.lines.at - 1].trim_ascii_end());
            self.patch.warnings.push(format!("line {}: no change follows this header: {header}", self.lines.at));
            return Ok(None);
        };
        file.hunks = self.unified_hunks()?;
        if file.hunks.is_empty() {
            read_binary_body(&mut self.lines, &mut file)?;
        }
        Ok(Some(file))
    }

    fn unified_hunks(&mut self) -> Result<Vec<Hunk<'a>>> {
        let mut hunks: Vec<Hunk<'a>> = Vec::new();
        while self.lines.peek(0).starts_with(b"@@ -") {
            hunks.push(Hunk::parse(&mut self.lines)?);
        }
        if hunks.is_empty() {
            return Ok(hunks);
        }
        // Git drops such lines without a word.
        if matches!(self.lines.peek(0), [b'+', next, ..] if !b"+-=".contains(next)) {
            return Err(self.lines.corrupt());
        }
        self.patch.warnings.extend(omissions::after_hunk(&self.lines));
        Ok(hunks)
    }
}

/// From the last line of a diffstat.
fn files_announced(line: &[u8]) -> Option<usize> {
    let (count, _) = line.strip_prefix(b" ")?.split_once_str(" files changed, ")?;
    count.to_str().ok()?.parse().ok()
}

fn read_binary_body(lines: &mut Lines<'_>, file: &mut FilePatch<'_>) -> Result<()> {
    if lines.peek(0).starts_with(b"Binary file") || lines.peek(0).starts_with(b"Files ") {
        file.is_binary = true;
        lines.at += 1;
    } else if lines.take_after("GIT binary patch").is_some() {
        let unknown = Error::invalid(format!("unrecognized binary patch at line {}", lines.number()));
        file.is_binary = true;
        file.new.binary = Some(read_binary_hunk(lines)?.ok_or(unknown)?);
        file.old.binary = read_binary_hunk(lines)?;
    }
    Ok(())
}

fn read_binary_hunk(lines: &mut Lines<'_>) -> Result<Option<BinaryHunk>> {
    let Some(mut hunk) = BinaryHunk::opened_by(lines.peek(0)) else { return Ok(None) };
    lines.at += 1;
    loop {
        hunk.add_line(lines.peek(0))
            .ok_or_else(|| Error::invalid(format!("corrupt binary patch at line {}", lines.number())))?;
        lines.at += 1;
        // svn writes no blank line before the next file.
        if lines.peek(0).starts_with(b"Index: ") {
            return Ok(Some(hunk));
        }
        if lines.peek(0).trim_ascii().is_empty() {
            lines.at += 1;
            return Ok(Some(hunk));
        }
    }
}

fn check(file: &FilePatch<'_>, line: usize) -> Result<()> {
    let FilePatch { old, new, hunks, .. } = file;
    let path: String = printable(file.path());
    let changes_mode: bool = old.mode.zip(new.mode).is_some_and(|(old, new)| old != new);
    let fault: String = if old.path.is_none() && hunks.iter().any(|hunk| hunk.old.count > 0) {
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
