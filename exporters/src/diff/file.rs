//! One file's section of a patch.

use std::io::Write;
use std::sync::Arc;

use bstr::ByteSlice;
use git_ferry_core::diff::{Change, Hunk, LineDiff};
use git_ferry_core::object::{Bytes, Entry};
use git_ferry_core::patch::BinaryHunk;
use git_ferry_core::{Result, printable};

use super::stat::Amount;
use super::{Differ, Driver, FileStat};

/// Each pair has the old side, then the new one.
pub struct FileDiff<'a> {
    pub(super) differ: &'a Differ<'a>,
    pub change: &'a Change,
    pub paths: [&'a [u8]; 2],
    pub(super) contents: [Bytes; 2],
    pub is_binary: bool,
    pub(super) driver: Arc<Driver>,
}

impl FileDiff<'_> {
    pub fn lines(&self) -> LineDiff<'_> {
        let ([old, new], options) = (&self.contents, &self.differ.options);
        LineDiff::new(old, new, options.algorithm, options.minds_indentation)
    }

    pub fn hunks<'d>(&self, lines: &'d LineDiff<'d>) -> Vec<Hunk<'d>> {
        lines.hunks(self.differ.options.style, &self.driver.headings)
    }

    /// Shows itself to `visit`. A file that becomes another kind of thing is shown as a deletion and a creation.
    pub fn each_section(&self, mut visit: impl FnMut(&FileDiff<'_>) -> Result<()>) -> Result<()> {
        if !self.changes_kind() {
            return visit(self);
        }
        let halves = [Change { new: None, ..self.change.clone() }, Change { old: None, ..self.change.clone() }];
        halves.iter().try_for_each(|half| visit(&self.differ.load(half)?))
    }

    fn changes_kind(&self) -> bool {
        self.change.old.zip(self.change.new).is_some_and(|(old, new)| (old.mode.0 ^ new.mode.0) & 0o170000 != 0)
    }

    pub fn write(&self, out: &mut Vec<u8>) -> Result<FileStat> {
        let (Change { old, new, .. }, [before, after]) = (self.change, &self.contents);
        let is_same = old.map(|old| old.id) == new.map(|new| new.id);
        let lines = (!is_same && (!self.is_binary || self.differ.options.is_all_text)).then(|| self.lines());
        if self.changes_kind() {
            self.each_section(|half| half.write(out).map(drop))?;
        } else {
            self.write_section(lines.as_ref(), out)?;
        }
        let amount = match lines {
            _ if self.is_binary && is_same => Amount::Bytes([0, 0]),
            _ if self.is_binary => Amount::Bytes([before.len(), after.len()]),
            lines => Amount::Lines(lines.map_or([0, 0], |lines| [lines.removed(), lines.added()])),
        };
        Ok(FileStat::new(self, amount))
    }

    fn write_section(&self, lines: Option<&LineDiff<'_>>, out: &mut Vec<u8>) -> Result<()> {
        let (entries, [before, after]) = ([self.change.old, self.change.new], &self.contents);
        let Differ { options, quoting, .. } = self.differ;
        let names = [0, 1].map(|side| quoting.shown(&[&options.prefixes[side], self.paths[side]].concat()));
        out.extend([b"diff --git ", &names[0][..], b" ", &names[1], b"\n"].concat());
        self.write_extended_header(entries, out)?;
        let is_same = entries[0].map(|old| old.id) == entries[1].map(|new| new.id);
        if is_same || entries[1].is_none() && options.omits_deleted {
            return Ok(());
        }
        let labels = [0, 1].map(|side| entries[side].map_or(&b"/dev/null"[..], |_| &names[side]));
        match lines {
            Some(lines) if lines.edits.is_empty() => {}
            Some(lines) => {
                for (marks, label) in [b"--- ", b"+++ "].into_iter().zip(labels) {
                    // The tab tells GNU patch where a name with spaces ends.
                    out.extend(marks.iter().chain(label).chain(label.contains(&b' ').then_some(&b'\t')).chain(b"\n"));
                }
                let start: usize = out.len();
                self.hunks(lines).iter().for_each(|hunk| hunk.write(out));
                if options.suppresses_blank_empty {
                    for line in out.split_off(start).lines_with_terminator() {
                        out.extend_from_slice(if line == b" \n" { b"\n" } else { line });
                    }
                }
            }
            None if options.has_binary => {
                out.extend_from_slice(b"GIT binary patch\n");
                for (from, to) in [(before, after), (after, before)] {
                    BinaryHunk::between(from, to).map_err(|error| error.at(printable(self.paths[1])))?.write(out);
                }
            }
            None => out.extend([b"Binary files ", labels[0], b" and ", labels[1], b" differ\n"].concat()),
        }
        Ok(())
    }

    fn write_extended_header(&self, entries: [Option<Entry>; 2], out: &mut Vec<u8>) -> Result<()> {
        let Differ { options, quoting, abbreviator, history, .. } = self.differ;
        let modes = entries.map(|entry| entry.map(|entry| entry.mode.0));
        match modes {
            [None, Some(new)] => writeln!(out, "new file mode {new:06o}")?,
            [Some(old), None] => writeln!(out, "deleted file mode {old:06o}")?,
            [Some(old), Some(new)] if old != new => writeln!(out, "old mode {old:06o}\nnew mode {new:06o}")?,
            _ => {}
        }
        if let Some(origin) = &self.change.origin {
            writeln!(out, "similarity index {}%", origin.similarity)?;
            for (end, path) in ["from", "to"].into_iter().zip(self.paths) {
                write!(out, "{} {end} ", if origin.is_copy { "copy" } else { "rename" })?;
                quoting.write(path, out);
                out.push(b'\n');
            }
        }
        let ids = entries.map(|entry| entry.map_or(history.store().hash().null(), |entry| entry.id));
        if ids[0] != ids[1] {
            let is_full = options.has_full_index || self.is_binary && options.has_binary;
            let [old, new] = ids.map(|id| if is_full { id.to_string() } else { abbreviator.short(id) });
            write!(out, "index {old}..{new}")?;
            modes[0].filter(|_| modes[0] == modes[1]).map_or(Ok(()), |mode| write!(out, " {mode:06o}"))?;
            out.push(b'\n');
        }
        Ok(())
    }
}
