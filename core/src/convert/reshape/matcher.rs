//! The regular expression or glob of one rule, with its replacement.
//!
//! The first release gave these to Rust's `regex` nearly as they were. That reading remains for the destinations that
//! it began: to recognise what it got wrong there, and to go on with a rule that only it could read.

use std::borrow::Cow;

use bstr::ByteSlice;
use regex::bytes::{Regex, RegexBuilder};

use super::python_regex::{Pattern, Template};
use crate::error::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reading {
    /// As git-filter-repo reads rules.
    Python,
    FirstRelease,
    /// For its destinations: where Python's reading finds nothing, its own applies, so that nothing removed comes back.
    Both,
}

#[derive(Clone, Copy)]
pub(super) enum Notation {
    Regex,
    GlobInText,
    GlobForPath,
}

pub(super) enum Matcher {
    Python { pattern: Box<Pattern>, template: Template },
    FirstRelease { regex: Regex, template: Vec<u8>, python_error: Option<Error> },
    Both { python: Box<Matcher>, first_release: Box<Matcher> },
}

impl Matcher {
    /// A rule that `reading` cannot read is read in the other way. [`Self::check_python`] then refuses it.
    pub fn new(notation: Notation, text: &[u8], replacement: &[u8], reading: Reading) -> Result<Self> {
        match Self::in_python(notation, text, replacement) {
            Ok(matcher) if reading == Reading::Python => Ok(matcher),
            Ok(python) if reading == Reading::Both => {
                let first_release = Self::new(notation, text, replacement, Reading::FirstRelease)?;
                Ok(Self::Both { python: Box::new(python), first_release: Box::new(first_release) })
            }
            in_python => match first_release_regex(notation, text) {
                Some(regex) => {
                    let template = first_release_template(replacement);
                    Ok(Self::FirstRelease { regex, template, python_error: in_python.err() })
                }
                None => in_python,
            },
        }
    }

    fn in_python(notation: Notation, text: &[u8], replacement: &[u8]) -> Result<Self> {
        let pattern = match notation {
            Notation::Regex => Pattern::new(text)?,
            Notation::GlobInText => Pattern::glob_in_text(text)?,
            Notation::GlobForPath => Pattern::glob_for_path(text)?,
        };
        Ok(Self::Python { template: pattern.template(replacement)?, pattern: Box::new(pattern) })
    }

    pub fn check_python(&self) -> Result<()> {
        let Self::FirstRelease { python_error: Some(error), .. } = self else { return Ok(()) };
        Err(Error::invalid(error).with_hint(error.hint().unwrap_or("write it as Python's re module takes it")))
    }

    pub fn has_posix_class(&self) -> bool {
        matches!(self, Self::Python { pattern, .. } if pattern.has_posix_class())
    }

    pub fn is_match(&self, text: &[u8]) -> Result<bool> {
        match self {
            Self::Python { pattern, .. } => pattern.is_match(text),
            Self::FirstRelease { regex, .. } => Ok(regex.is_match(text)),
            Self::Both { python, first_release } => Ok(python.is_match(text)? || first_release.is_match(text)?),
        }
    }

    /// `None` if nothing matches.
    pub fn replace_all(&self, text: &[u8]) -> Result<Option<Vec<u8>>> {
        match self {
            Self::Python { pattern, template } => pattern.replace_all(text, template),
            Self::FirstRelease { regex, template, .. } => match regex.replace_all(text, &template[..]) {
                Cow::Owned(replaced) => Ok(Some(replaced)),
                Cow::Borrowed(_) => Ok(None),
            },
            Self::Both { python, first_release } => match python.replace_all(text)? {
                None => first_release.replace_all(text),
                replaced => Ok(replaced),
            },
        }
    }
}

fn first_release_regex(notation: Notation, text: &[u8]) -> Option<Regex> {
    let escaped = |&byte: &u8| if byte.is_ascii() { char::from(byte).into() } else { hex_escape(byte) };
    let pattern: String = match notation {
        Notation::Regex => text.iter().map(escaped).collect(),
        Notation::GlobInText => first_release_glob(text),
        Notation::GlobForPath => format!("(?s)^{}$", first_release_glob(text)),
    };
    RegexBuilder::new(&pattern).unicode(false).build().ok()
}

fn hex_escape(byte: u8) -> String {
    format!("\\x{byte:02x}")
}

fn first_release_glob(mut glob: &[u8]) -> String {
    let mut pattern = String::new();
    while let Some(&byte) = glob.split_off_first() {
        let negation = usize::from(glob.starts_with(b"!"));
        let class_end = glob.iter().skip(negation + 1).position(|&it| it == b']').map(|at| at + negation + 1);
        match (byte, class_end) {
            (b'*', _) => pattern.push_str(".*"),
            (b'?', _) => pattern.push('.'),
            (b'[', Some(end)) => {
                pattern.push_str(if negation == 1 { "[^" } else { "[" });
                pattern
                    .extend(glob[negation..end].iter().map(|&it| if it == b'-' { "-".into() } else { hex_escape(it) }));
                pattern.push(']');
                glob = &glob[end + 1..];
            }
            _ => pattern.push_str(&hex_escape(byte)),
        }
    }
    pattern
}

fn first_release_template(mut text: &[u8]) -> Vec<u8> {
    let mut template: Vec<u8> = Vec::new();
    loop {
        let (piece, len): (Cow<'_, [u8]>, usize) = match text {
            [] => return template,
            [b'$', ..] => (b"$$".into(), 1),
            [b'\\', b'n', ..] => (b"\n".into(), 2),
            [b'\\', b't', ..] => (b"\t".into(), 2),
            [b'\\', b'\\', ..] => (b"\\".into(), 2),
            [b'\\', digit @ b'1'..=b'9', ..] => (vec![b'$', b'{', *digit, b'}'].into(), 2),
            [b'\\', b'g', b'<', rest @ ..] if let Some(end) = rest.find_byte(b'>') => {
                ([b"${", &rest[..end], b"}"].concat().into(), end + 4)
            }
            _ => (text[..1].into(), 1),
        };
        template.extend_from_slice(&piece);
        text = &text[len..];
    }
}
