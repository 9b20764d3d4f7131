//! The hash that names a revision: SHA-1 over its parents' hashes, the lesser first, and its text.

use std::fmt;

use git_ferry_core::{Error, HashKind, Result};
use serde::{Deserialize, Serialize};
use sha1::{Digest, Sha1};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) struct Node(pub [u8; 20]);

impl Node {
    pub const NULL: Self = Self([0; 20]);

    pub fn from_hex(hex: &[u8]) -> Option<Self> {
        HashKind::Sha1.parse_hex(hex)?.as_bytes().first_chunk().copied().map(Self)
    }

    pub fn if_any(self) -> Option<Self> {
        (self != Self::NULL).then_some(self)
    }

    /// As `hg log` shows it.
    pub fn short(self) -> String {
        self.to_string()[..12].to_owned()
    }

    /// Fails unless this is the hash of the text that `pieces` make up.
    pub fn check<'a>(self, [first, second]: [Self; 2], pieces: impl IntoIterator<Item = &'a [u8]>) -> Result<()> {
        let mut hasher = Sha1::new().chain_update(first.min(second).0).chain_update(first.max(second).0);
        pieces.into_iter().for_each(|piece| hasher.update(piece));
        match Self(hasher.finalize().into()) {
            actual if actual == self => Ok(()),
            actual => Err(damaged(format!("hash mismatch: the source says {self}, but the content has {actual}"))),
        }
    }
}

impl fmt::Display for Node {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (high, low) = self.0.split_at(16);
        let number = |bytes: &[u8]| bytes.iter().fold(0, |number, &byte| number << 8 | u128::from(byte));
        write!(out, "{:032x}{:08x}", number(high), number(low))
    }
}

pub(super) fn damaged(what: impl fmt::Display) -> Error {
    Error::invalid(what).with_hint("the source is damaged: `hg verify` shows how far, and another clone may be whole")
}
