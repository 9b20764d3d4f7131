//! `--replace-text`: the list of what must go, in git-filter-repo's syntax.

use std::borrow::Cow;

use bstr::ByteSlice;
use memchr::memmem::Finder;

use super::matcher::{Matcher, Notation, Reading};
use super::removal::Usage;
use crate::convert::InjectedBug;
use crate::error::{Error, Result};

const REMOVED: &[u8] = b"***REMOVED***";
/// Fewer letters would be found by chance in binary files.
const SHORTEST_IN_UTF_16: usize = 4;

/// As in git-filter-repo, all plain texts are replaced before any pattern.
#[derive(Default)]
pub(super) struct Replacements {
    literals: Vec<(Usage, Literal)>,
    patterns: Vec<(Usage, Matcher)>,
    /// The rules whose plain text starts or ends with a blank, perhaps by mistake.
    pub rules_with_blanks: Vec<String>,
}

struct Literal {
    as_given: Spelling,
    /// Little and big endian.
    in_utf_16: Vec<Spelling>,
}

struct Spelling {
    old: Finder<'static>,
    new: Vec<u8>,
}

impl Spelling {
    fn new(old: &[u8], new: &[u8]) -> Self {
        Self { old: Finder::new(old).into_owned(), new: new.to_vec() }
    }
}

impl Literal {
    fn new(old: &[u8], new: &[u8]) -> Self {
        let mut in_utf_16: Vec<Spelling> = Vec::new();
        if let (Ok(old), Ok(new)) = (old.to_str(), new.to_str())
            && old.len() >= SHORTEST_IN_UTF_16
        {
            for byte_order in [u16::to_le_bytes, u16::to_be_bytes] {
                let encoded = |text: &str| Vec::from_iter(text.encode_utf16().flat_map(byte_order));
                in_utf_16.push(Spelling::new(&encoded(old), &encoded(new)));
            }
        }
        Self { as_given: Spelling::new(old, new), in_utf_16 }
    }
}

impl Replacements {
    /// No line is a comment: a secret may start with `#`.
    pub fn parse(text: &[u8], reading: Reading) -> Result<Self> {
        let mut all = Self::default();
        for (number, line) in (1..).zip(text.lines()).filter(|(_, line)| !line.trim_ascii().is_empty()) {
            let usage = Usage::of(format!("replace-text rule on line {number}"));
            all.add(line, usage, reading).map_err(|error| error.at(format!("line {number}")))?;
        }
        Ok(all)
    }

    fn add(&mut self, line: &[u8], usage: Usage, reading: Reading) -> Result<()> {
        let (old, new) = line.rsplit_once_str("==>").unwrap_or((line, REMOVED));
        let has_prefix = ["regex:", "glob:", "literal:"].iter().any(|prefix| old.starts_with_str(prefix));
        if !has_prefix && old.trim() != old {
            self.rules_with_blanks.push(usage.rule.clone());
        }
        let (notation, old) = match old.split_once_str(":") {
            Some((b"regex", pattern)) => (Some(Notation::Regex), pattern),
            Some((b"glob", glob)) => (Some(Notation::GlobInText), glob),
            Some((b"literal", text)) => (None, text),
            _ => (None, old),
        };
        if old.is_empty() {
            return Err(Error::invalid("there is nothing to search for"));
        }
        match notation {
            Some(notation) => self.patterns.push((usage, Matcher::new(notation, old, new, reading)?)),
            None => self.literals.push((usage, Literal::new(old, new))),
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.literals.is_empty() && self.patterns.is_empty()
    }

    pub fn usage(&self) -> impl Iterator<Item = &Usage> {
        self.literals.iter().map(|(usage, _)| usage).chain(self.patterns.iter().map(|(usage, _)| usage))
    }

    pub fn matchers(&self) -> impl Iterator<Item = (&Usage, &Matcher)> {
        self.patterns.iter().map(|(usage, matcher)| (usage, matcher))
    }

    pub fn would_change(&self, text: &[u8]) -> Result<bool> {
        Ok(self.apply(text)?.is_some())
    }

    /// `None` if nothing changes.
    pub fn apply(&self, original: &[u8]) -> Result<Option<Vec<u8>>> {
        if InjectedBug::ReshapingKeepsText.is_active() {
            return Ok(None);
        }
        let mut text = Cow::Borrowed(original);
        let may_be_utf_16 = !self.literals.is_empty() && original.contains(&0);
        for (usage, literal) in &self.literals {
            let in_utf_16 = if may_be_utf_16 { &literal.in_utf_16[..] } else { &[] };
            for Spelling { old, new } in [&literal.as_given].into_iter().chain(in_utf_16) {
                if old.find(&text).is_some() {
                    usage.record();
                    text = text.replace(old.needle(), new).into();
                }
            }
        }
        for (usage, matcher) in &self.patterns {
            if let Some(replaced) = matcher.replace_all(&text).map_err(|error| error.at(&usage.rule))? {
                usage.record();
                text = replaced.into();
            }
        }
        Ok(match text {
            Cow::Owned(text) if text != original => Some(text),
            _ => None,
        })
    }
}
