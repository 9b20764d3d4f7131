//! Rebuilding the texts of a log, which is cheapest in rising order.

use std::collections::BTreeMap;
use std::sync::Arc;

use git_ferry_core::Result;
use git_ferry_core::object::Bytes;

use super::delta::{self, Hunk};
use super::{Log, Stored};

/// For bases that are needed again. Past this, the one needed last is dropped, and rebuilt in its time.
const KEPT_BYTES: usize = 16 << 20;

pub(in crate::hg) struct Texts {
    pub log: Arc<Log>,
    /// For each revision, the last that is a delta on it.
    last_use: Vec<u32>,
    /// By last use and number.
    kept: BTreeMap<(u32, u32), Bytes>,
    kept_bytes: usize,
}

impl Texts {
    pub fn new(log: Arc<Log>) -> Self {
        let mut last_use = vec![0; log.revisions.len()];
        for (number, revision) in (0..).zip(&log.revisions) {
            revision.base.into_iter().for_each(|base| last_use[base as usize] = number);
        }
        Self { log, last_use, kept: BTreeMap::new(), kept_bytes: 0 }
    }

    /// Its hash is not checked.
    pub fn unchecked(&mut self, wanted: u32) -> Result<Bytes> {
        let (start, chain) = self.log.chain(wanted, |number| self.kept.get(&self.key(number)).cloned());
        let mut text = start.unwrap_or_default();
        for number in chain {
            let next = self.log.stored(number).and_then(|stored| match stored {
                Stored::Whole(whole) => Ok(whole.into_owned()),
                Stored::Delta(delta) => Ok(match delta::hunks(&delta, text.len())?[..] {
                    // Some releases write the next revision as a delta on nothing.
                    [Hunk { start: 0, end: 0, new }] if text.starts_with(b"\x01\ncensored:") => new.to_vec(),
                    ref hunks => delta::patched(&text, hunks),
                }),
            });
            text = Arc::new(next.map_err(|error| self.log.blame(number, error))?);
            if self.last_use[number as usize] > wanted {
                self.kept_bytes += text.len();
                self.kept.insert(self.key(number), Arc::clone(&text));
            }
            self.trim(wanted);
        }
        Ok(text)
    }

    pub fn checked(&mut self, number: u32) -> Result<Bytes> {
        let (text, revision) = (self.unchecked(number)?, self.log.revision(number));
        revision.node.check(revision.parents, [&text[..]]).map_err(|error| self.log.blame(number, error))?;
        Ok(text)
    }

    fn key(&self, number: u32) -> (u32, u32) {
        (self.last_use[number as usize], number)
    }

    fn trim(&mut self, reached: u32) {
        while let Some(spent) = self.kept.first_entry().filter(|first| first.key().0 <= reached) {
            self.kept_bytes -= spent.remove().len();
        }
        while self.kept_bytes > KEPT_BYTES && self.kept.len() > 2 {
            self.kept_bytes -= self.kept.pop_last().map_or(0, |(_, text)| text.len());
        }
    }
}
