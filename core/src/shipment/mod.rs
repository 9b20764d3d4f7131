//! What both ends of an air gap must agree on. `docs/shipments.md` specifies it.

pub mod armor;
mod hidden_refs;
mod ledger;
mod manifest;
mod receipt;
pub mod submodules;
pub mod volume;

use std::collections::BTreeMap;
use std::fmt;

use bstr::BString;

pub use self::hidden_refs::{HiddenRefs, is_in_hierarchy};
pub use self::ledger::{Ledger, Peer, Received, Receiving, Sending, Sent};
pub use self::manifest::{Manifest, Part, Section};
pub use self::receipt::Receipt;
use crate::error::{Error, Result, excerpt};
use crate::id::ObjectId;
use crate::refs::{Target, check_name};

/// What `ssh-keygen -Y` takes after `-n`.
pub const SIGNATURE_NAMESPACE: &str = "git-ferry";
/// The path of the repository that is no submodule.
pub const TOP: &str = ".";
/// Holds what peers sent that has no other place. It is never sent on.
pub const PEER_REFS: &str = "refs/peers/";
const CHANNEL_DIGITS: usize = 12;
pub const LONGEST_PEER_NAME: usize = 40;

/// By name, with `HEAD`.
pub type RefMap = BTreeMap<BString, Target>;

/// The object that a ref leads to among `refs`.
pub fn resolve(refs: &RefMap, name: &[u8]) -> Option<ObjectId> {
    let next = |target: &&Target| if let Target::Symbolic(name) = target { refs.get(name) } else { None };
    std::iter::successors(refs.get(bstr::BStr::new(name)), next).take(6).last()?.object()
}

/// Names a shipment, and starts the names of its files.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Label {
    /// Random, and the same for all shipments from one repository to one peer.
    pub channel: String,
    pub sequence: u64,
    /// For people: what the sender calls the receiver, and then the name of the repository. It decides nothing.
    pub peer: String,
}

impl Label {
    /// From a label, or from the name of one of its files.
    pub fn parse(name: &str) -> Option<Self> {
        let mut pieces = name.rsplitn(3, '-');
        let sequence = pieces.next()?.split('.').next()?.parse().ok().filter(|&sequence| sequence > 0)?;
        let (channel, peer) = (pieces.next()?.to_ascii_lowercase(), pieces.next()?.to_owned());
        (is_channel(&channel) && check_peer_name(&peer).is_ok()).then_some(Self { channel, sequence, peer })
    }
}

impl fmt::Display for Label {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}-{}-{:04}", self.peer, self.channel, self.sequence)
    }
}

fn is_channel(text: &str) -> bool {
    text.len() == CHANNEL_DIGITS && text.bytes().all(|digit| digit.is_ascii_hexdigit())
}

/// It becomes a part of file names and of ref names.
pub fn check_peer_name(name: &str) -> Result<()> {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
    let has_start = name.starts_with(|letter: char| letter.is_ascii_alphanumeric());
    if is_plain && has_start && name.len() <= LONGEST_PEER_NAME && check_name(format!("refs/{name}").as_bytes()).is_ok()
    {
        return Ok(());
    }
    Err(Error::usage(format!("'{}' cannot be the name of a peer", excerpt(name.as_bytes())))
        .with_hint(format!("take up to {LONGEST_PEER_NAME} ASCII letters, digits, dots, dashes and underscores")))
}

/// Rising numbers, as runs with both ends included.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Numbers(Vec<(u64, u64)>);

impl Numbers {
    /// From 1.
    pub fn up_to(last: u64) -> Self {
        Self(Vec::from_iter((last > 0).then_some((1, last))))
    }

    pub fn push(&mut self, number: u64) {
        self.push_run(number, number);
    }

    fn push_run(&mut self, first: u64, last: u64) {
        match self.0.last_mut() {
            Some((_, end)) if end.checked_add(1) == Some(first) => *end = last,
            _ => self.0.push((first, last)),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, number: u64) -> bool {
        self.0.iter().any(|&(first, last)| (first..=last).contains(&number))
    }

    /// Those above `floor` that are not among the rising numbers that are `present`.
    #[must_use]
    pub fn lacking(&self, floor: u64, present: &[u64]) -> Self {
        let mut lacking = Self::default();
        for &(first, last) in self.0.iter().filter(|&&(_, last)| last > floor) {
            let mut next = Some(first.max(floor + 1));
            for &number in present.iter().filter(|&&number| (first.max(floor + 1)..=last).contains(&number)) {
                next.filter(|&next| next < number).into_iter().for_each(|next| lacking.push_run(next, number - 1));
                next = number.checked_add(1);
            }
            next.filter(|&next| next <= last).into_iter().for_each(|next| lacking.push_run(next, last));
        }
        lacking
    }

    /// `line 3`, or `lines 3, 5-7`.
    pub fn named(&self, noun: &str) -> String {
        format!("{noun}{} {self}", if matches!(self.0[..], [(first, last)] if first == last) { "" } else { "s" })
    }

    fn parse(text: &str) -> Option<Self> {
        let mut numbers = Self::default();
        for run in text.split(',').map(str::trim) {
            let (first, last) = run.split_once('-').unwrap_or((run, run));
            let (first, last) = (first.parse().ok()?, last.parse().ok()?);
            (numbers.0.last().map_or(0, |&(_, end)| end) < first && first <= last)
                .then(|| numbers.push_run(first, last))?;
        }
        Some(numbers)
    }
}

impl FromIterator<u64> for Numbers {
    fn from_iter<I: IntoIterator<Item = u64>>(rising: I) -> Self {
        let mut numbers = Self::default();
        rising.into_iter().for_each(|number| numbers.push(number));
        numbers
    }
}

impl fmt::Display for Numbers {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let run =
            |&(first, last): &(u64, u64)| if first == last { first.to_string() } else { format!("{first}-{last}") };
        out.write_str(&self.0.iter().map(run).collect::<Vec<_>>().join(", "))
    }
}

fn from_a_later_release(what: &str) -> Error {
    Error::refused(format!("this {what} is not of version 1")).with_hint("use a newer git-ferry")
}

#[cfg(test)]
mod tests {
    use proptest::collection::btree_set;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn numbers_behave_as_a_set(all in btree_set(1..30u64, 1..25), present in btree_set(1..30u64, 0..9), floor in 0..9u64) {
            let numbers: Numbers = all.iter().copied().collect();
            prop_assert_eq!(Numbers::parse(&numbers.to_string()), Some(numbers.clone()));
            let expected = all.difference(&present).copied().filter(|&number| number > floor).collect();
            prop_assert_eq!(numbers.lacking(floor, &Vec::from_iter(present.clone())), expected);
        }

        #[test]
        fn a_file_name_gives_its_label(peer in "[a-z]([-._]?[a-z0-9]){0,9}", channel in "[0-9a-f]{12}", sequence in 1..99_999u64) {
            let label = Label { channel, sequence, peer };
            prop_assert_eq!(Label::parse(&format!("{label}.sub1.lfs.tar")), Some(label));
        }
    }
}
