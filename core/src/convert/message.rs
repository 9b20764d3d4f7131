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
