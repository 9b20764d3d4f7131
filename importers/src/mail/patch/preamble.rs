//! What diff, svn, cvs and quilt write before a file's section of a patch.

use bstr::BString;
use git_ferry_core::mail::words_of;
use git_ferry_core::printable;

use super::{Lines, Naming, Patch, omissions, svn};

/// What the text since the last `Index:` line says.
#[derive(Default)]
pub(super) struct Preamble {
    /// From `Index:`.
    pub name: Option<BString>,
    /// The last two words of a line that repeats the `diff` command.
    pub compared: Vec<BString>,
    /// A change to the file has been read, or reported as missing.
    pub has_section: bool,
    pub is_cvs: bool,
    /// The `---` and `+++` lines of a section without hunks say that the file is new.
    pub is_new: bool,
    /// Since the last section there has been text that no diff program writes, such as a commit message.
    pub has_prose: bool,
}

impl Preamble {
    /// The name after `Index:`, unless an earlier section has used it.
    pub fn unused_name(&self) -> Option<&BString> {
        if self.has_section { None } else { self.name.as_ref() }
    }

    pub fn saw_section(&mut self) {
        self.has_section = true;
        self.has_prose = false;
        self.compared.clear();
    }

    /// Takes a line that is no part of a section.
    pub fn take<'a>(&mut self, lines: &mut Lines<'a>, naming: &Naming, patch: &mut Patch<'a>) {
        if let Some(name) = lines.take_after("Index: ") {
            self.finish(&mut patch.warnings);
            self.name = Some(name.into());
            return;
        }
        if let Some(name) = lines.take_after("Property changes on: ") {
            svn::read_properties(name, self, lines, naming, patch);
            self.has_section = true;
            return;
        }
        if let Some(warning) = omissions::in_next_line(lines) {
            patch.warnings.push(warning);
            self.has_section = true;
        }

        let line: &[u8] = lines.peek(0).trim_ascii_end();
        lines.at += 1;
        self.is_cvs |= line.starts_with(b"RCS file: ");
        self.is_new |= line.starts_with(b"--- ") && svn::says_nonexistent(line);
        self.has_prose |= !line.iter().all(|&byte| byte == b'=');
        self.compared.clear();
        if line.starts_with(b"diff ") {
            let names: Vec<&[u8]> = words_of(line).skip(1).filter(|word| !word.starts_with(b"-")).collect();
            self.compared.extend(names[names.len().saturating_sub(2)..].iter().copied().map(BString::from));
        }
    }

    /// Ends what an `Index:` line began.
    pub fn finish(&mut self, warnings: &mut Vec<String>) {
        if let Some(name) = self.unused_name() {
            let hint: &str = "`svn diff --git` includes moved, copied and empty files";
            warnings.push(format!("the patch names '{}', but shows no change to it; {hint}", printable(name)));
        }
        *self = Self { has_prose: self.has_prose, ..Self::default() };
    }
}
