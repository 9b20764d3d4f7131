//! The changelog, parsed.

use std::borrow::Cow;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::Result;
use git_ferry_core::convert::{HistoryWriter, InjectedBug, OnBranch};
use git_ferry_core::date::Date;
use git_ferry_core::progress::Unit;

use super::damage;
use super::node::{Node, damaged};
use super::read::{Repository, Texts};

pub(super) const DEFAULT_BRANCH: &[u8] = b"default";

#[derive(Debug, Default)]
pub(super) struct Changeset {
    pub node: Node,
    /// Numbers in the changelog: none, one, or two that differ. There may be more in place of a damaged one.
    pub parents: Vec<usize>,
    pub manifest: Node,
    pub user: BString,
    pub time: Time,
    pub extras: Vec<(BString, BString)>,
    pub message: BString,
    /// It or its manifest cannot be read, so it gets no commit.
    pub is_damaged: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Time {
    pub date: Option<Date>,
    /// It had a fraction of a second, or a zone that is no number of whole minutes.
    pub was_rounded: bool,
}

impl Time {
    /// The zone counts seconds west of Greenwich.
    pub fn parse(seconds: &[u8], zone: &[u8]) -> Self {
        let number = |text: &[u8]| text.to_str().ok()?.parse().ok().filter(|number: &f64| number.is_finite());
        let (seconds, minutes) = (number(seconds), number(zone).map(|zone| -zone / 60.0));
        let offset_minutes = minutes.unwrap_or(0.0).clamp(-1e6, 1e6) as i32;
        Self {
            date: seconds.map(|seconds| Date { seconds: seconds as i64, offset_minutes }),
            was_rounded: seconds.is_some_and(|it| it.fract() != 0.0 || minutes.is_none_or(|it| it.fract() != 0.0)),
        }
    }
}

impl Changeset {
    pub fn parse(text: &[u8], node: Node, parents: Vec<usize>) -> Option<Self> {
        let mut lines = text.splitn_str(3, "\n");
        let (manifest, user, rest) = (Node::from_hex(lines.next()?)?, lines.next()?, lines.next()?);
        // The list of files between these is only advice, and wrong in many merges.
        let (when, message) = (rest.split_str("\n").next()?, rest.split_once_str("\n\n")?.1);
        let mut words = when.splitn_str(3, " ");
        let time = Time::parse(words.next()?, words.next().unwrap_or_default());
        let extra = |escaped: &[u8]| {
            let extra = unescaped(escaped);
            let (key, value) = extra.split_once_str(":").unwrap_or((&extra, b""));
            (key.into(), value.into())
        };
        let extras = words.next().unwrap_or_default().split_str("\0").filter(|it| !it.is_empty()).map(extra).collect();
        Some(Self {
            node,
            parents,
            manifest,
            user: user.into(),
            time,
            extras,
            message: message.into(),
            is_damaged: false,
        })
    }

    pub fn extra(&self, key: &str) -> Option<&[u8]> {
        self.extras.iter().rfind(|(name, _)| name == key).map(|(_, value)| &value[..])
    }
}

impl OnBranch for Changeset {
    fn parents(&self) -> &[usize] {
        &self.parents
    }

    fn branch(&self) -> &[u8] {
        self.extra("branch").filter(|name| !name.is_empty()).unwrap_or(DEFAULT_BRANCH)
    }

    fn is_closed(&self) -> bool {
        self.extra("close").is_some()
    }
}

/// Early releases wrote Python's escapes, and later ones only the first four of these.
fn unescaped(text: &[u8]) -> Cow<'_, [u8]> {
    let (mut rest, mut plain) = (text, Vec::new());
    while let Some((before, after)) = rest.split_once_str("\\") {
        let hex = || u8::from_str_radix(after.get(1..3)?.to_str().ok()?, 16).ok();
        let (byte, len) = match after.first() {
            Some(b'\\') => (b'\\', 1),
            Some(b'n') => (b'\n', 1),
            Some(b'r') => (b'\r', 1),
            Some(b'0') => (0, 1),
            Some(b't') => (b'\t', 1),
            Some(b'\'') => (b'\'', 1),
            Some(b'x') => hex().map_or((b'\\', 0), |byte| (byte, 3)),
            _ => (b'\\', 0),
        };
        plain.extend(before.iter().chain([&byte]));
        rest = &after[len..];
    }
    if plain.is_empty() { text.into() } else { [&plain, rest].concat().into() }
}

/// Parents come before their children.
pub(super) struct Changelog {
    pub changesets: Vec<Changeset>,
    numbers: HashMap<Node, usize>,
}

impl Changelog {
    pub fn read(repository: &Repository, writer: &mut HistoryWriter<'_>) -> Result<Self> {
        let log = &repository.changelog;
        writer.progress().begin("Reading changesets", Some(log.revisions.len() as u64), Unit::Items);
        let mut texts = Texts::new(log.clone());
        let mut changelog = Self { changesets: Vec::new(), numbers: HashMap::default() };
        for (number, revision) in (0..).zip(&log.revisions) {
            let changeset = match changelog.parse_next(&mut texts, number) {
                Ok(changeset) => changeset,
                Err(error) => {
                    damage::skip(error, "that changeset", writer)?;
                    let parents = revision.parents.iter().filter_map(|&parent| changelog.number(parent)).collect();
                    Changeset { node: revision.node, parents, is_damaged: true, ..Changeset::default() }
                }
            };
            changelog.numbers.entry(revision.node).or_insert(number as usize);
            changelog.changesets.push(changeset);
            writer.progress().advance(1);
        }
        Ok(changelog)
    }

    fn parse_next(&self, texts: &mut Texts, number: u32) -> Result<Changeset> {
        let text = texts.checked(number)?;
        let revision = texts.log.revision(number);
        let malformed = |what: &str| texts.log.blame(number, damaged(what));
        if self.numbers.contains_key(&revision.node) {
            return Err(malformed("it is there twice"));
        }
        let parents = revision.parents.iter().filter_map(|parent| parent.if_any());
        let parents: Option<Vec<usize>> = parents.map(|parent| self.number(parent)).collect();
        let mut parents = parents.ok_or_else(|| malformed("its parent is missing"))?;
        parents.dedup();
        if InjectedBug::SwappedParent.is_active() {
            parents.reverse();
        }
        Changeset::parse(&text, revision.node, parents).ok_or_else(|| malformed("it is no changeset"))
    }

    pub fn has_damage(&self) -> bool {
        self.changesets.iter().any(|changeset| changeset.is_damaged)
    }

    /// Puts the parents of a damaged parent in its place. That must have been done for earlier changesets.
    pub fn bypass_damaged_parents(&mut self, number: usize) {
        let mut parents = Vec::new();
        for parent in &self.changesets[number].parents {
            let own = &self.changesets[*parent];
            for &sound in if own.is_damaged { &own.parents[..] } else { std::slice::from_ref(parent) } {
                if !parents.contains(&sound) {
                    parents.push(sound);
                }
            }
        }
        self.changesets[number].parents = parents;
    }

    pub fn number(&self, node: Node) -> Option<usize> {
        self.numbers.get(&node).copied()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_changeset_reads_back(user in "[a-z <>]{0,6}", branch in "[a0n:x\\\\\n\r\0]{1,8}", files in "(f\n){0,2}", message in "[m\n]{0,6}", zone in -48i32..48) {
            let escaped = branch.replace('\\', "\\\\").replace('\n', "\\n").replace('\r', "\\r").replace('\0', "\\0");
            let text = format!("{}\n{user}\n12 {} branch:{escaped}\0close:1\n{files}\n{message}", Node([1; 20]), zone * 900);
            let read = Changeset::parse(text.as_bytes(), Node::NULL, Vec::new()).unwrap();
            prop_assert_eq!((read.branch(), &read.user[..], &read.message[..]), (branch.as_bytes(), user.as_bytes(), message.as_bytes()));
            prop_assert_eq!(read.time, Time { date: Some(Date { seconds: 12, offset_minutes: -15 * zone }), was_rounded: false });
            prop_assert!(read.is_closed());
        }
    }
}
