//! White space errors, as `core.whitespace` and the `whitespace` attribute define them.

use std::borrow::Cow;

use bstr::ByteSlice;
use git_ferry_core::attributes::Attribute;
use git_ferry_core::mail::trim_end;
use git_ferry_core::{Error, Result, excerpt, printable};

use crate::mail::patch::Line;

/// Past this many, errors are only counted.
const MOST_SHOWN: usize = 5;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Action {
    Ignore,
    #[default]
    Warn,
    Fix,
    Refuse,
    RefuseShowingAll,
}

impl Action {
    pub fn named(name: &[u8]) -> Option<Self> {
        Some(match name {
            b"nowarn" => Self::Ignore,
            b"warn" => Self::Warn,
            b"fix" | b"strip" => Self::Fix,
            b"error" => Self::Refuse,
            b"error-all" => Self::RefuseShowingAll,
            _ => return None,
        })
    }

    pub fn refuses(self) -> bool {
        matches!(self, Self::Refuse | Self::RefuseShowingAll)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Rules {
    blank_at_eol: bool,
    pub blank_at_eof: bool,
    space_before_tab: bool,
    indent_with_non_tab: bool,
    tab_in_indent: bool,
    pub cr_at_eol: bool,
    pub incomplete_line: bool,
    tab_width: usize,
}

impl Default for Rules {
    fn default() -> Self {
        Self { blank_at_eol: true, blank_at_eof: true, space_before_tab: true, ..Self::NONE }
    }
}

impl Rules {
    const NONE: Self = Self {
        blank_at_eol: false,
        blank_at_eof: false,
        space_before_tab: false,
        indent_with_non_tab: false,
        tab_in_indent: false,
        cr_at_eol: false,
        incomplete_line: false,
        tab_width: 8,
    };

    /// A name may be cut short, and `-` before it turns it off.
    pub fn listed(list: &[u8]) -> Result<Self> {
        let mut rules = Self::default();
        for word in list.split(|byte| b", \t\n".contains(byte)).filter(|word| !word.is_empty()) {
            let (name, is_on) = word.strip_prefix(b"-").map_or((word, true), |name| (name, false));
            let means = |full: &str| full.as_bytes().starts_with(name);
            match name.strip_prefix(b"tabwidth=").and_then(|width| width.to_str_lossy().parse().ok()) {
                Some(width @ 1..64) => rules.tab_width = width,
                _ if means("trailing-space") => (rules.blank_at_eol, rules.blank_at_eof) = (is_on, is_on),
                _ if means("space-before-tab") => rules.space_before_tab = is_on,
                _ if means("indent-with-non-tab") => rules.indent_with_non_tab = is_on,
                _ if means("cr-at-eol") => rules.cr_at_eol = is_on,
                _ if means("blank-at-eol") => rules.blank_at_eol = is_on,
                _ if means("blank-at-eof") => rules.blank_at_eof = is_on,
                _ if means("tab-in-indent") => rules.tab_in_indent = is_on,
                _ if means("incomplete-line") => rules.incomplete_line = is_on,
                _ => {}
            }
        }
        if rules.tab_in_indent && rules.indent_with_non_tab {
            return Err(Error::invalid(format!(
                "cannot enforce both tab-in-indent and indent-with-non-tab: {}",
                excerpt(list)
            )));
        }
        Ok(rules)
    }

    pub fn with(self, attribute: &Attribute) -> Result<Self> {
        Ok(match attribute {
            Attribute::Unspecified => self,
            Attribute::Unset => Self { tab_width: self.tab_width, ..Self::NONE },
            Attribute::Set => {
                Self { indent_with_non_tab: true, incomplete_line: true, tab_width: self.tab_width, ..Self::default() }
            }
            Attribute::Value(list) => Self::listed(list)?,
        })
    }

    /// The indent, the text, any trailing white space that is an error, and the line end.
    fn parts<'a>(&self, line: &'a [u8]) -> [&'a [u8]; 4] {
        let mut content = line.strip_suffix(b"\n").unwrap_or(line);
        content = content.strip_suffix(b"\r").filter(|_| self.cr_at_eol).unwrap_or(content);
        let kept = if self.blank_at_eol { trim_end(content) } else { content };
        let (indent, text) = kept.split_at(kept.iter().take_while(|byte| b" \t".contains(byte)).count());
        [indent, text, &content[kept.len()..], &line[content.len()..]]
    }

    fn errors(&self, line: &[u8]) -> [Option<&'static str>; 4] {
        let [indent, _, trailing, _] = self.parts(line);
        let last_spaces = indent.iter().rev().take_while(|&&byte| byte == b' ').count();
        let has_space_before_tab = self.space_before_tab && indent.windows(2).any(|pair| pair == b" \t");
        [
            (!trailing.is_empty()).then_some("trailing whitespace"),
            has_space_before_tab.then_some("space before tab in indent"),
            (self.indent_with_non_tab && last_spaces >= self.tab_width).then_some("indent with spaces"),
            (self.tab_in_indent && !has_space_before_tab && indent.contains(&b'\t')).then_some("tab in indent"),
        ]
    }

    fn is_incomplete(&self, line: &Line<'_>) -> bool {
        self.incomplete_line && line.sign == b'+' && !line.text.ends_with(b"\n")
    }

    /// Like [`Self::fixed`], and with the line end that only an added line must have.
    pub fn fixed_addition<'a>(&self, line: &Line<'a>) -> Cow<'a, [u8]> {
        let mut fixed: Cow<'a, [u8]> = self.fixed(line.text);
        if self.is_incomplete(line) {
            fixed.to_mut().push(b'\n');
        }
        fixed
    }

    pub fn fixed<'a>(&self, line: &'a [u8]) -> Cow<'a, [u8]> {
        let (errors, [indent, text, _, end]) = (self.errors(line), self.parts(line));
        let full_stop = " ".repeat(self.tab_width);
        let has_long_run = self.indent_with_non_tab && indent.contains_str(&full_stop);
        let indent = match [errors[0], errors[1], has_long_run.then_some(""), errors[3]] {
            [None, None, None, None] => return line.into(),
            [_, None, None, None] => indent.to_vec(),
            [_, None, None, Some(_)] => {
                let width = indent
                    .iter()
                    .fold(0, |at, &byte| at + if byte == b'\t' { self.tab_width - at % self.tab_width } else { 1 });
                vec![b' '; width]
            }
            _ => {
                let (mixed, spaces) = indent.split_at(indent.rfind_byte(b'\t').map_or(0, |tab| tab + 1));
                let spaces = if self.indent_with_non_tab { spaces.replace(&full_stop, "\t") } else { spaces.to_vec() };
                [mixed.replace(&full_stop, "\t").replace(" ", ""), spaces].concat()
            }
        };
        [&indent, text, end].concat().into()
    }
}

/// The errors in a run's patches.
#[derive(Clone, Default)]
pub struct Tally {
    /// What the patch is called in messages.
    pub source: String,
    pub errors: usize,
    pub fixed: usize,
}

impl Tally {
    pub fn check(&mut self, rules: &Rules, action: Action, line: &Line<'_>, log: &mut Vec<String>) {
        let mut errors: Vec<&str> = rules.errors(line.text).into_iter().flatten().collect();
        if rules.is_incomplete(line) {
            errors.push("no newline at the end of file");
        }
        if !errors.is_empty() {
            self.note(&errors.join(", "), action, line.text, line.number, log);
        }
    }

    pub fn note(&mut self, errors: &str, action: Action, line: &[u8], number: usize, log: &mut Vec<String>) {
        self.errors += 1;
        if self.errors <= MOST_SHOWN || action == Action::RefuseShowingAll {
            let shown = printable(line.strip_suffix(b"\n").unwrap_or(line)).replace("\\t", "\t");
            log.push(format!("{}:{number}: {errors}.\n{shown}", self.source));
        }
    }

    /// The lines that close the report.
    pub fn conclude(&self, action: Action, was_applied: bool) -> Vec<String> {
        let plural = |count: usize| if count == 1 { "" } else { "s" };
        let hidden = self.errors.saturating_sub(MOST_SHOWN) * usize::from(action != Action::RefuseShowingAll);
        let mut lines = Vec::from_iter(
            (hidden > 0).then(|| format!("warning: squelched {hidden} whitespace error{}", plural(hidden))),
        );
        lines.extend(match (self.errors, self.fixed) {
            (0, _) => None,
            (_, fixed @ 1..) if was_applied => {
                Some(format!("warning: {fixed} line{} applied after fixing whitespace errors.", plural(fixed)))
            }
            (errors, _) => {
                let (level, verb) =
                    (if action.refuses() { "error" } else { "warning" }, if errors == 1 { "adds" } else { "add" });
                Some(format!("{level}: {errors} line{} {verb} whitespace errors.", plural(errors)))
            }
        });
        lines
    }
}
