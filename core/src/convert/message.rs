//! What the plan may add to or change in a message.

use std::collections::BTreeMap;
use std::ops::Bound;

use crate::id::ObjectId;

/// Finds the commit that a word such as `r1234` refers to.
pub type References<'a> = &'a dyn Fn(&str) -> Option<ObjectId>;

/// Commits by the hashes that the source has for them, which messages mostly cut short.
pub struct HashIndex {
    fewest_digits: usize,
    commits: BTreeMap<Box<[u8]>, ObjectId>,
}

impl HashIndex {
    /// A shorter word is not taken for a hash.
    pub fn from_digits(fewest_digits: usize) -> Self {
        Self { fewest_digits, commits: BTreeMap::new() }
    }

    pub fn insert(&mut self, hash: &[u8], commit: ObjectId) {
        self.commits.insert(hash.into(), commit);
    }

    /// If just one hash starts with `word`.
    pub fn find(&self, word: &str) -> Option<ObjectId> {
        let word = Some(word.as_bytes()).filter(|word| word.len() >= self.fewest_digits)?;
        let from_here = self.commits.range::<[u8], _>((Bound::Included(word), Bound::Unbounded));
        let mut found = from_here.take_while(|(hash, _)| hash.starts_with(word));
        found.next().filter(|_| found.next().is_none()).map(|(_, commit)| *commit)
    }
}

pub(super) fn with_references_rewritten(message: &str, references: References<'_>) -> String {
    let (mut rewritten, mut before) = (String::with_capacity(message.len()), None);
    let is_part = |letter: char| letter.is_alphanumeric() || letter == '_';
    let mut rest = message;
    for piece in message.split_inclusive(|letter| !is_part(letter)) {
        rest = &rest[piece.len()..];
        let word = piece.trim_end_matches(|letter| !is_part(letter));
        // After one of these it is part of a path, an address or a version.
        let is_inside = matches!(before, Some('/' | '.' | '=' | '@'));
        let starts_range_or_version =
            piece.ends_with(['.', ':', '-']) && rest.starts_with(|it: char| it.is_ascii_digit());
        let commit = references(word).filter(|_| !is_inside && !starts_range_or_version);
        rewritten += &commit.map_or_else(|| word.to_owned(), |commit| commit.to_string());
        rewritten += &piece[word.len()..];
        before = piece.chars().next_back();
    }
    rewritten
}

/// Joins the trailers that the message ends with, or else starts a paragraph.
pub(super) fn with_trailer(message: &str, trailer: &str) -> String {
    let message = message.trim_end();
    let is_trailer = |line: &str| {
        line.split_once(": ")
            .is_some_and(|(key, _)| key.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '-'))
    };
    let has_trailers = message.rsplit_once("\n\n").is_some_and(|(_, last)| last.lines().all(is_trailer));
    format!(
        "{message}{}{trailer}\n",
        if message.is_empty() {
            ""
        } else if has_trailers {
            "\n"
        } else {
            "\n\n"
        }
    )
}
