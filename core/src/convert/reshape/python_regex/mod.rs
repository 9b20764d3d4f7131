//! Regular expressions and globs as git-filter-repo reads them: Python's `re` and `fnmatch`, on bytes.
//!
//! Rust's syntax looks the same but is not: `\<`, `$`, `[a&&b]` and `{` all mean something else. A rule that is
//! misread leaves a secret in the history, so no text of the user's reaches a Rust engine. It is parsed as Python
//! would parse it, and written out again in a form that has one meaning.
//!
//! Most patterns then run in linear time. The others run on a backtracking engine, and it is an error if that gives up.
//! No error quotes the pattern, which may itself be a secret.

mod class;
mod cursor;
mod glob;
mod parse;
mod syntax;
mod template;
#[cfg(test)]
mod tests;
mod translate;

use std::ops::Range;

use fancy_regex::{BytesMode, CompileError, RegexInput};

use self::syntax::{Groups, Syntax};
pub use self::template::Template;
use self::translate::Engine;
use crate::error::{Error, Result};

/// What one search may cost on a text of any size.
const BACKTRACKS: usize = 1_000_000;
/// A search backtracks at each byte where it fails, so a long text gets more.
const BACKTRACKS_PER_BYTE: usize = 1000;
const COMPILED_BYTES: usize = 100 << 20;

pub struct Pattern {
    groups: Groups,
    /// The pattern itself, unless `backtracker` is there. Then it matches more, and only rules out texts.
    linear: regex::bytes::Regex,
    backtracker: Option<Backtracker>,
    has_posix_class: bool,
}

/// Where a match (number 0) and each of its groups are in the text.
type Spans = Vec<Option<Range<usize>>>;

impl Pattern {
    /// As `re.compile`.
    pub fn new(pattern: &[u8]) -> Result<Self> {
        parse::parse(pattern)
            .and_then(Self::compile)
            .map_err(|error| error.at("this regular expression cannot be used"))
    }

    /// A glob that is searched for in a text. Its `*` and `?` stay within a line.
    pub fn glob_in_text(glob: &[u8]) -> Result<Self> {
        Self::compile(glob::in_text(glob))
    }

    /// A glob that must match a whole path, as in `fnmatch`. Its `*` and `?` match slashes too.
    pub fn glob_for_path(glob: &[u8]) -> Result<Self> {
        Self::compile(glob::for_path(glob))
    }

    fn compile(syntax: Syntax) -> Result<Self> {
        let linear = regex::bytes::RegexBuilder::new(&translate::translate(&syntax, Engine::Linear))
            .unicode(false)
            .size_limit(COMPILED_BYTES)
            .build()
            .map_err(|_| too_complex())?;
        let mut backtracker = None;
        if translate::needs_backtracking(&syntax) {
            backtracker = Some(Backtracker::new(translate::translate(&syntax, Engine::Backtracking), BACKTRACKS)?);
        }
        Ok(Self { groups: syntax.groups, linear, backtracker, has_posix_class: syntax.has_posix_class })
    }

    /// Whether it has something like `[[:alpha:]]`. Python takes that for plain characters, which is seldom meant.
    pub fn has_posix_class(&self) -> bool {
        self.has_posix_class
    }

    /// Reads the second argument of `re.sub`.
    pub fn template(&self, replacement: &[u8]) -> Result<Template> {
        Template::parse(replacement, &self.groups).map_err(|error| error.at("this replacement cannot be used"))
    }

    /// As `re.search`.
    pub fn is_match(&self, text: &[u8]) -> Result<bool> {
        if !self.linear.is_match(text) {
            return Ok(false);
        }
        match &self.backtracker {
            Some(backtracker) => backtracker.within_bounds(text, |backtracker| backtracker.any.is_match(text)),
            None => Ok(true),
        }
    }

    /// As `re.sub`. `None` if nothing matches.
    pub fn replace_all(&self, text: &[u8], template: &Template) -> Result<Option<Vec<u8>>> {
        if !self.linear.is_match(text) {
            return Ok(None);
        }
        if let Some(backtracker) = &self.backtracker {
            return backtracker.within_bounds(text, |backtracker| backtracker.replace_all(text, template));
        }
        let mut output = Output::new(text, template);
        if template.has_groups() {
            for captures in self.linear.captures_iter(text) {
                output.replace(&captures.iter().map(|group| Some(group?.range())).collect());
            }
        } else {
            // Finding the groups takes a slower engine.
            for found in self.linear.find_iter(text) {
                output.replace(&vec![Some(found.range())]);
            }
        }
        Ok(output.finish())
    }
}

fn too_complex() -> Error {
    Error::invalid("it is too large or too deeply nested").with_hint("split it into several rules")
}

struct Backtracker {
    translated: String,
    any: fancy_regex::Regex,
    /// Skips matches of no length. `None` if there are no others.
    non_empty: Option<fancy_regex::Regex>,
}

impl Backtracker {
    fn new(translated: String, backtracks: usize) -> Result<Self> {
        let mut builder = fancy_regex::RegexBuilder::new(&translated);
        builder.bytes_mode(BytesMode::Ascii).backtrack_limit(backtracks).delegate_size_limit(COMPILED_BYTES);
        let any = builder.build().map_err(|_| too_complex())?;
        let non_empty = match builder.find_not_empty(true).build() {
            Ok(regex) => Some(regex),
            Err(fancy_regex::Error::CompileError(cause)) if matches!(*cause, CompileError::PatternCanNeverMatch) => {
                None
            }
            Err(_) => return Err(too_complex()),
        };
        Ok(Self { translated, any, non_empty })
    }

    /// The bound is fixed when a pattern is compiled, so a text that needs more gets a pattern of its own.
    fn within_bounds<T>(&self, text: &[u8], search: impl Fn(&Self) -> fancy_regex::Result<T>) -> Result<T> {
        if let Ok(found) = search(self) {
            return Ok(found);
        }
        let backtracks = text.len().saturating_mul(BACKTRACKS_PER_BYTE).saturating_add(BACKTRACKS);
        search(&Self::new(self.translated.clone(), backtracks)?).map_err(|_| {
            Error::refused("the regular expression needs too much backtracking, so a match could be missed")
                .with_hint("simplify it: avoid a repeat inside a repeat, and bound long ones, as in .{0,200}")
        })
    }

    /// Unlike Rust, Python allows an empty match right after another match, and a longer one at the place of an empty one.
    fn replace_all(&self, text: &[u8], template: &Template) -> fancy_regex::Result<Option<Vec<u8>>> {
        let mut output = Output::new(text, template);
        let mut position = 0;
        while position <= text.len() {
            let Some(spans) = search(&self.any, RegexInput::new(text).from_pos(position))? else { break };
            let matched = output.replace(&spans);
            position = matched.end;
            if matched.is_empty() {
                let here = RegexInput::new(text).from_pos(position).anchored(true);
                let longer = self.non_empty.as_ref().map_or(Ok(None), |regex| search(regex, here))?;
                position = longer.map_or(position + 1, |spans| output.replace(&spans).end);
            }
        }
        Ok(output.finish())
    }
}

fn search(regex: &fancy_regex::Regex, input: RegexInput<'_, [u8]>) -> fancy_regex::Result<Option<Spans>> {
    let captures = regex.captures_input(input)?;
    Ok(captures.map(|captures| captures.iter().map(|group| Some(group?.range())).collect()))
}

/// A text whose matches are being replaced, from left to right.
struct Output<'a> {
    text: &'a [u8],
    template: &'a Template,
    /// `None` before the first match.
    written: Option<Vec<u8>>,
    /// How much of `text` is dealt with.
    position: usize,
}

impl<'a> Output<'a> {
    fn new(text: &'a [u8], template: &'a Template) -> Self {
        Self { text, template, written: None, position: 0 }
    }

    /// Returns where the match is.
    fn replace(&mut self, spans: &Spans) -> Range<usize> {
        let matched = spans[0].clone().unwrap_or(self.position..self.position);
        let written = self.written.get_or_insert_default();
        written.extend_from_slice(&self.text[self.position..matched.start]);
        self.template.expand(self.text, spans, written);
        self.position = matched.end;
        matched
    }

    fn finish(self) -> Option<Vec<u8>> {
        let mut written = self.written?;
        written.extend_from_slice(&self.text[self.position..]);
        Some(written)
    }
}
