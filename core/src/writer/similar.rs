//! Finding a base for an object that has no useful predecessor: a renamed or split file, or a blob
//! from a stream that sends all content before any path.
//!
//! Only new text is indexed, so the cost follows the size of the edits. A sample of it leads to the
//! family of versions that introduced it, and that family's newest member is the candidate.

use super::spool::Slot;
use crate::delta::{Instruction, Instructions};
use crate::error::Result;
use crate::object::Kind;

const MOST_SCANNED: usize = 128 << 10;
const TABLE_BITS: u32 = 19;
const MOST_CANDIDATES: usize = 3;

/// Hashes of about one in 32 of the 32-byte runs of a text, chosen by their content.
#[derive(Default)]
pub(super) struct Features(Vec<u64>);

impl Features {
    pub fn of(text: &[u8]) -> Self {
        Self::of_pieces([text].into_iter())
    }

    pub fn of_inserted(delta: &[u8]) -> Result<Self> {
        Ok(Self::of_pieces(Instructions::new(delta)?.filter_map(|instruction| match instruction {
            Instruction::Insert(bytes) => Some(bytes),
            Instruction::Copy(_) => None,
        })))
    }

    fn of_pieces<'a>(pieces: impl Iterator<Item = &'a [u8]>) -> Self {
        let (mut features, mut rolling, mut left) = (Vec::new(), 0u64, MOST_SCANNED);
        for piece in pieces {
            let piece = &piece[..piece.len().min(left)];
            left -= piece.len();
            for &byte in piece {
                rolling = (rolling << 2).wrapping_add(scramble(u64::from(byte) + 1));
                if rolling >> 59 == 0 && features.last() != Some(&rolling) {
                    features.push(rolling);
                }
            }
        }
        Self(features)
    }
}

fn scramble(value: u64) -> u64 {
    value.wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

#[derive(Default)]
pub(super) struct SimilarityIndex {
    /// A check value and the slot that last brought the feature. Its size is fixed: old entries yield.
    table: Vec<(u32, Slot)>,
    /// For each slot, the first slot of its family.
    family: Vec<Slot>,
    /// For the first slot of each family, its newest.
    newest: Vec<Slot>,
}

impl SimilarityIndex {
    /// Enters the next slot. With `search`, returns earlier slots that are worth trying as its base.
    pub fn add(&mut self, kind: Kind, features: &Features, base: Option<Slot>, search: bool) -> Vec<Slot> {
        if self.table.is_empty() && !features.0.is_empty() {
            self.table = vec![(0, 0); 1 << TABLE_BITS];
        }
        let slot = self.family.len() as Slot;
        let mut votes = Vec::new();
        for &feature in &features.0 {
            let hash = scramble(feature ^ feature >> 29);
            // The kind is part of the check, because a delta's base must be of its own kind.
            let check = (hash as u32) << 3 | kind as u32;
            let (known, owner) =
                std::mem::replace(&mut self.table[(hash >> (64 - TABLE_BITS)) as usize], (check, slot));
            if search && known == check && owner != slot {
                votes.push(self.family[owner as usize]);
            }
        }
        votes.sort_unstable();
        let mut ranking: Vec<&[Slot]> =
            votes.chunk_by(|a, b| a == b).filter(|same| same.len() * 12 >= features.0.len()).collect();
        ranking.sort_by_key(|same| std::cmp::Reverse(same.len()));
        let candidates = ranking.iter().take(MOST_CANDIDATES).map(|same| self.newest[same[0] as usize]).collect();
        let adopted = ranking.first().filter(|same| same.len() * 2 >= features.0.len()).map(|same| same[0]);
        let family = base.map(|base| self.family[base as usize]).or(adopted).unwrap_or(slot);
        self.family.push(family);
        self.newest.push(slot);
        self.newest[family as usize] = slot;
        candidates
    }
}
