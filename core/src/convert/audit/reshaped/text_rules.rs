//! The audit's own reading of `replace-text`.

use std::path::Path;

use bstr::ByteSlice;

use crate::convert::Plan;
use crate::convert::reshape::python_regex::{Pattern, Template};
use crate::error::{AtPath, Result};
use crate::text::plain_lines;

/// Shorter texts are not searched for in UTF-16.
const SHORTEST_IN_UTF_16: usize = 4;

#[derive(Default)]
pub(super) struct TextRules {
    literals: Vec<Literal>,
    patterns: Vec<(Pattern, Template)>,
}

struct Literal {
    old: Vec<u8>,
    new: Vec<u8>,
}

impl TextRules {
    pub fn new(plan: &Plan) -> Result<Self> {
        let mut rules = Self::default();
        let Some(file) = plan.texts_of("replace-text").last().map(Path::new) else { return Ok(rules) };
        let text = plain_lines(&std::fs::read(file).at_path(file)?);
        for line in text.lines().filter(|line| !line.trim_ascii().is_empty()) {
            let (old, new) = line.rsplit_once_str("==>").unwrap_or((line, b"***REMOVED***"));
            let pattern = if let Some(regex) = old.strip_prefix(b"regex:") {
                Pattern::new(regex)?
            } else if let Some(glob) = old.strip_prefix(b"glob:") {
                Pattern::glob_in_text(glob)?
            } else {
                let old = old.strip_prefix(b"literal:").unwrap_or(old);
                rules.literals.push(Literal { old: old.into(), new: new.into() });
                continue;
            };
            let template = pattern.template(new)?;
            rules.patterns.push((pattern, template));
        }
        Ok(rules)
    }

    pub fn is_empty(&self) -> bool {
        self.literals.is_empty() && self.patterns.is_empty()
    }

    /// Plain texts are replaced first, and then the patterns, each in the order of the file.
    pub fn apply(&self, original: &[u8]) -> Result<Vec<u8>> {
        let may_be_utf_16 = original.contains(&0);
        let mut text = original.to_vec();
        for Literal { old, new } in &self.literals {
            text = text.replace(old, new);
            if may_be_utf_16 && old.len() >= SHORTEST_IN_UTF_16 && old.is_utf8() && new.is_utf8() {
                for byte_order in [u16::to_le_bytes, u16::to_be_bytes] {
                    text = text.replace(utf_16(old, byte_order), utf_16(new, byte_order));
                }
            }
        }
        for (pattern, template) in &self.patterns {
            text = pattern.replace_all(&text, template)?.unwrap_or(text);
        }
        Ok(text)
    }
}

fn utf_16(text: &[u8], byte_order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.to_str_lossy().encode_utf16().flat_map(byte_order).collect()
}
