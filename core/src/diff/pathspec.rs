//! The paths that a command is limited to.

use std::path::Path;

use bstr::{BString, ByteSlice};
use gix_glob::wildmatch;
use gix_pathspec::{Defaults, MagicSignature, Pattern, SearchMode};

use crate::error::{Error, Result, excerpt};
use crate::repo::Repository;

#[derive(Clone)]
pub struct Pathspec {
    included: Vec<Pattern>,
    excluded: Vec<Pattern>,
}

impl Pathspec {
    /// Patterns are relative to the current folder. `None` if there are none.
    pub fn parse(repo: &Repository, specs: &[BString]) -> Result<Option<Self>> {
        if specs.is_empty() {
            return Ok(None);
        }
        let defaults = Defaults::from_environment(&mut |name| std::env::var_os(name)).map_err(Error::foreign)?;
        let mut patterns = Vec::new();
        for spec in specs {
            let place = format!("path '{}'", excerpt(spec));
            let mut pattern = gix_pathspec::parse(spec, defaults).map_err(|error| Error::foreign(error).at(&place))?;
            if !pattern.attributes.is_empty() {
                return Err(Error::refused("the magic word 'attr' is not supported").at(place));
            }
            let top = repo.work_tree().unwrap_or(Path::new(""));
            pattern.normalize(&repo.prefix(), top).map_err(|error| Error::foreign(error).at(&place))?;
            patterns.push(pattern);
        }
        let (excluded, included) = patterns.into_iter().partition(Pattern::is_excluded);
        Ok(Some(Self { included, excluded }))
    }

    pub fn has_file(&self, path: &[u8], is_submodule: bool) -> bool {
        let has = |patterns: &[Pattern]| patterns.iter().any(|pattern| matches(pattern, path, is_submodule));
        (self.included.is_empty() || has(&self.included)) && !has(&self.excluded)
    }

    /// Whether a file in the submodule at `path` could match.
    pub fn reaches_into(&self, path: &[u8]) -> bool {
        let may_reach = |pattern: &Pattern| {
            let text: &[u8] = text_of(pattern);
            let is_literal = text.find_byteset(WILDCARDS).is_none();
            let start: &[u8] = &text[..text.find_byteset(WILDCARDS).unwrap_or(text.len())];
            let start: Vec<u8> = if is_literal && !start.is_empty() { [start, b"/"].concat() } else { start.to_vec() };
            let folder: Vec<u8> = [path, b"/"].concat();
            let common: usize = start.len().min(folder.len());
            is_same(pattern, &start[..common], &folder[..common])
        };
        (self.included.is_empty() || self.included.iter().any(may_reach))
            && !self.excluded.iter().any(|pattern| matches(pattern, path, true))
    }

    pub(super) fn may_have_inside(&self, folder: &[u8]) -> bool {
        let may_reach = |pattern: &Pattern| {
            let text = text_of(pattern);
            let common = text.find_byteset(WILDCARDS).unwrap_or(text.len()).min(folder.len());
            is_same(pattern, &text[..common], &folder[..common])
        };
        self.included.is_empty() || self.included.iter().any(may_reach)
    }
}

/// A `*` matches slashes too.
pub fn matches_glob(pattern: &[u8], path: &[u8]) -> bool {
    wildmatch(pattern.as_bstr(), path.as_bstr(), wildmatch::Mode::empty())
}

const WILDCARDS: &str = "*?[\\";

/// Empty for a pattern that takes everything.
fn text_of(pattern: &Pattern) -> &[u8] {
    if pattern.is_nil() || pattern.path() == "." { b"" } else { pattern.path() }
}

fn is_same(pattern: &Pattern, left: &[u8], right: &[u8]) -> bool {
    left == right || pattern.signature.contains(MagicSignature::ICASE) && left.eq_ignore_ascii_case(right)
}

fn matches(pattern: &Pattern, path: &[u8], is_submodule: bool) -> bool {
    let text = text_of(pattern);
    let may_be_whole = is_submodule || !pattern.signature.contains(MagicSignature::MUST_BE_DIR);
    let is_below = path.split_at_checked(text.len()).is_some_and(|(start, rest)| {
        is_same(pattern, start, text) && (text.is_empty() || rest.starts_with(b"/") || rest.is_empty() && may_be_whole)
    });
    let mut mode = wildmatch::Mode::empty();
    mode.set(wildmatch::Mode::IGNORE_CASE, pattern.signature.contains(MagicSignature::ICASE));
    mode.set(wildmatch::Mode::NO_MATCH_SLASH_LITERAL, pattern.search_mode == SearchMode::PathAwareGlob);
    is_below
        || may_be_whole && pattern.search_mode != SearchMode::Literal && wildmatch(text.as_bstr(), path.as_bstr(), mode)
}
