//! The files into which a shipment is cut.
//!
//! Each has a line that describes the whole set, and then blocks that each end in a checksum. The blocks at one position
//! of all volumes form a stripe, which Reed-Solomon parity protects by itself. So memory holds one stripe, and damage in
//! different places of many volumes is still repaired.

use std::ops::Range;

use bstr::ByteSlice;

use super::{Label, from_a_later_release};
use crate::error::{Error, Result};
use crate::id::{HashKind, ObjectId};

const OPENING: &str = "git-ferry volume ";
pub const LONGEST_HEADER: u64 = 288;
pub const CHECK_LEN: u64 = 4;
/// Shards of this multiple give the same parity in every version of the code.
const GRAIN: u64 = 64;
const LARGEST_BLOCK: u64 = 64 << 10;
const LARGEST_STRIPE: u64 = 32 << 20;
/// Of data, and of parity.
const MOST_VOLUMES: u64 = 32_768;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Set {
    pub label: Label,
    pub data: u64,
    pub parity: u64,
    /// Of the archive that is cut.
    pub length: u64,
    pub sha256: ObjectId,
    /// How much of it each volume holds. The last may hold less.
    pub share: u64,
    pub block: u64,
}

impl Set {
    /// `largest` bounds each file, and `percent` is the parity for every hundred volumes of data.
    pub fn plan(label: Label, length: u64, sha256: ObjectId, largest: Option<u64>, percent: u64) -> Result<Self> {
        let parity_for = |data: u64| (data * percent).div_ceil(100);
        let count_with = |block: u64| match largest {
            None => Some(100u64.div_ceil(if percent == 0 { 100 } else { percent })),
            Some(largest) => {
                let room = largest.checked_sub(LONGEST_HEADER)?;
                let share = room.checked_sub(room.div_ceil(block + CHECK_LEN) * CHECK_LEN)? / GRAIN * GRAIN;
                (share > 0).then(|| length.div_ceil(share)).filter(|&count| count <= MOST_VOLUMES)
            }
        };
        let fit = |block: u64| count_with(block).filter(|&data| (data + parity_for(data)) * block <= LARGEST_STRIPE);
        let blocks =
            std::iter::successors(Some(LARGEST_BLOCK), |block| Some(block / 2).filter(|&block| block >= GRAIN));
        let (block, count) = blocks.into_iter().find_map(|block| Some((block, fit(block)?))).ok_or_else(|| {
            Error::usage(format!("the volumes are too small for a shipment of {length} bytes"))
                .with_hint(format!("there can be at most {MOST_VOLUMES}, and each needs room for its header"))
        })?;
        let share = length.div_ceil(count).next_multiple_of(GRAIN);
        let data = length.div_ceil(share);
        Ok(Self { label, data, parity: parity_for(data), length, sha256, share, block })
    }

    pub fn starts(bytes: &[u8]) -> bool {
        bytes.starts_with_str(OPENING)
    }

    /// Volumes count from 0 here, and from 1 wherever people see them.
    pub fn file_name(&self, volume: u64) -> String {
        let width = (self.data + self.parity).to_string().len().max(3);
        format!("{}.{:0width$}.{}", self.label, volume + 1, if volume < self.data { "vol" } else { "par" })
    }

    pub fn stripes(&self) -> u64 {
        self.share.div_ceil(self.block)
    }

    /// The length of a stripe's blocks, once the short ones are filled up with zeros.
    pub fn shard_len(&self, stripe: u64) -> usize {
        self.block.min(self.share - stripe * self.block) as usize
    }

    /// Where a block of data lies in the archive. At the end it may be short or empty.
    pub fn span(&self, volume: u64, stripe: u64) -> Range<u64> {
        let start = volume * self.share + stripe * self.block;
        start.min(self.length)..(start + self.shard_len(stripe) as u64).min(self.length)
    }

    /// Without its checksum. An empty block is not written.
    pub fn stored_len(&self, volume: u64, stripe: u64) -> usize {
        if volume < self.data { self.span(volume, stripe).count() } else { self.shard_len(stripe) }
    }

    pub fn check_of(&self, volume: u64, stripe: u64, block: &[u8]) -> [u8; CHECK_LEN as usize] {
        let mut crc = crc32fast::Hasher::new();
        [self.sha256.as_bytes(), &volume.to_be_bytes(), &stripe.to_be_bytes(), block]
            .iter()
            .for_each(|it| crc.update(it));
        crc.finalize().to_be_bytes()
    }

    pub fn header(&self, volume: u64) -> String {
        let Self { label, data, parity, length, sha256, share, block } = self;
        let number = volume + 1;
        let line = format!(
            "{OPENING}1 {label} number {number} data {data} parity {parity} length {length} share {share} block {block} sha256 {sha256}"
        );
        format!("{line} check {:08x}\n", crc32fast::hash(line.as_bytes()))
    }

    /// The set and the volume that `start` describes.
    pub fn parse(start: &[u8]) -> Result<(Self, u64)> {
        let damaged = || Error::invalid("the volume's first line is damaged");
        let line = start.split_once_str("\n").and_then(|(line, _)| line.to_str().ok()).ok_or_else(damaged)?;
        if line.ends_with('\r') {
            return Err(Error::invalid("the volume's line ends were changed; copy it again, in binary mode"));
        }
        let (text, check) = line.rsplit_once(" check ").ok_or_else(damaged)?;
        let words: Vec<&str> = text.strip_prefix(OPENING).ok_or_else(damaged)?.split(' ').collect();
        if check != format!("{:08x}", crc32fast::hash(text.as_bytes())) {
            return Err(damaged());
        }
        if words[0] != "1" {
            return Err(from_a_later_release("volume"));
        }
        let is_as_written = |(set, volume): &(Self, u64)| set.header(*volume).trim_end() == line;
        Self::from_words(&words)
            .filter(is_as_written)
            .ok_or_else(|| Error::invalid("the volume describes no possible set"))
    }

    fn from_words(words: &[&str]) -> Option<(Self, u64)> {
        let [_, label, _, number, _, data, _, parity, _, length, _, share, _, block, _, sha256] = words[..] else {
            return None;
        };
        let [number, data, parity, length, share, block] = [number, data, parity, length, share, block]
            .map(|word| word.parse::<u64>().ok().filter(|&it| it < 1 << 48));
        let (label, sha256) = (Label::parse(label)?, HashKind::Sha256.parse_hex(sha256.as_bytes())?);
        let set = Self { label, data: data?, parity: parity?, length: length?, sha256, share: share?, block: block? };
        let is_possible = [set.share, set.block].iter().all(|size| *size > 0 && size % GRAIN == 0)
            && set.data.max(set.parity) <= MOST_VOLUMES
            && set.block <= LARGEST_BLOCK
            && (set.data + set.parity) * set.block <= LARGEST_STRIPE
            && set.data > 0
            && set.data == set.length.div_ceil(set.share);
        let volume = number?.checked_sub(1).filter(|&volume| is_possible && volume < set.data + set.parity)?;
        Some((set, volume))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn volumes_fit_cover_the_archive_and_describe_themselves(
            length in 1..1u64 << 22, largest in prop::option::of(1000..300_000u64), percent in 0..=100u64,
        ) {
            let label = Label::parse(&format!("{}-0123456789ab-123456", "p".repeat(40))).unwrap();
            let set = Set::plan(label, length, HashKind::Sha256.empty_tree(), largest, percent).unwrap();
            let stored = |volume: u64| (0..set.stripes()).map(|stripe| set.stored_len(volume, stripe) as u64).sum::<u64>();
            prop_assert_eq!((0..set.data).map(stored).sum::<u64>(), length);
            prop_assert!(set.parity * 100 >= set.data * percent);
            let last = set.data + set.parity - 1;
            let size = set.header(last).len() as u64 + set.share + set.stripes() * CHECK_LEN;
            prop_assert!(size <= largest.unwrap_or(u64::MAX));
            prop_assert_eq!(Set::parse(set.header(last).as_bytes()).unwrap(), (set.clone(), last));
        }
    }
}
