//! What `verify` has compared with the source, and what it could not.

use std::collections::BTreeMap;

use serde::Serialize;

/// A part of a history that `verify` reports on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Aspect {
    /// Every revision of the source is in the map, and the map has no other.
    Revisions,
    /// The names and modes of the files in a commit.
    Trees,
    /// The bytes of a version of a file.
    Content,
    Parents,
    Authors,
    Dates,
    Messages,
    /// Branches and tags.
    Refs,
}

impl Aspect {
    pub(in crate::convert) const ALL: [Self; 8] = [
        Self::Revisions,
        Self::Trees,
        Self::Content,
        Self::Parents,
        Self::Authors,
        Self::Dates,
        Self::Messages,
        Self::Refs,
    ];

    /// As the JSON has it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Revisions => "revisions",
            Self::Trees => "trees",
            Self::Content => "content",
            Self::Parents => "parents",
            Self::Authors => "authors",
            Self::Dates => "dates",
            Self::Messages => "messages",
            Self::Refs => "refs",
        }
    }
}

/// An aspect that was compared with the source by code that is independent of the importer.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Checked {
    pub aspect: Aspect,
    /// How many comparisons were made.
    pub count: u64,
}

/// An aspect, or a part of one, that was compared only with a second conversion.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct NotChecked {
    pub aspect: Aspect,
    /// Which part, and why.
    pub what: String,
}

#[derive(Clone, Debug, Default)]
pub(in crate::convert) struct Coverage {
    counts: BTreeMap<Aspect, u64>,
    exclusions: BTreeMap<Aspect, Vec<String>>,
}

impl Coverage {
    pub fn count(&mut self, aspect: Aspect, count: u64) {
        *self.counts.entry(aspect).or_default() += count;
    }

    pub fn exclude(&mut self, aspect: Aspect, what: &str) {
        let known = self.exclusions.entry(aspect).or_default();
        if !known.iter().any(|it| it == what) {
            known.push(what.to_owned());
        }
    }

    pub fn checked(&self) -> Vec<Checked> {
        self.counts.iter().map(|(&aspect, &count)| Checked { aspect, count }).collect()
    }

    /// An aspect that the converter never mentioned is listed too.
    pub fn not_checked(&self) -> Vec<NotChecked> {
        let mut list = Vec::new();
        for aspect in Aspect::ALL {
            match self.exclusions.get(&aspect) {
                Some(parts) => list.extend(parts.iter().map(|what| NotChecked { aspect, what: what.clone() })),
                None if self.counts.contains_key(&aspect) => {}
                None => list.push(NotChecked { aspect, what: "all, since the audit found none to compare".into() }),
            }
        }
        list
    }
}
