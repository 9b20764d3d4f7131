//! Pack indexes, version 2: from an id to its offset in the pack.

use std::cmp::Ordering;
use std::ops::Deref;

use super::word_at;
use rayon::slice::ParallelSliceMut;

use crate::error::{Error, Result};
use crate::id::{HashKind, ObjectId};

const SIGNATURE: &[u8; 8] = b"\xfftOc\0\0\0\x02";
const IDS_START: usize = SIGNATURE.len() + 256 * 4;
/// Marks an offset as a position in the table of 64-bit offsets.
const LARGE: u32 = 1 << 31;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct IndexEntry {
    pub id: ObjectId,
    pub offset: u64,
    pub crc: u32,
}

pub(crate) struct PackIndex<Data> {
    data: Data,
    count: usize,
    hash: HashKind,
}

impl<Data: Deref<Target = [u8]>> PackIndex<Data> {
    pub fn parse(data: Data, hash: HashKind) -> Result<Self> {
        if data.len() < IDS_START || !data.starts_with(SIGNATURE) {
            return Err(Error::invalid("not a pack index of version 2")
                .with_hint("`git index-pack` on its pack writes a new one"));
        }
        let fanout = || (0..256).map(|byte| word_at(&data, SIGNATURE.len() + 4 * byte));
        let count = word_at(&data, IDS_START - 4) as usize;
        let needed =
            count.checked_mul(hash.raw_len() + 8).and_then(|rows| rows.checked_add(IDS_START + 2 * hash.raw_len()));
        if !fanout().is_sorted() || needed.is_none_or(|needed| data.len() < needed) {
            return Err(Error::invalid("the pack index is cut short or damaged"));
        }
        Ok(Self { data, count, hash })
    }

    pub fn len(&self) -> usize {
        self.count
    }

    pub fn bytes(&self) -> &[u8] {
        &self.data
    }

    fn id_bytes(&self, position: usize) -> &[u8] {
        &self.data[IDS_START + position * self.hash.raw_len()..][..self.hash.raw_len()]
    }

    pub fn id(&self, position: usize) -> ObjectId {
        self.hash.id_at(self.id_bytes(position))
    }

    /// The position of `id`, or else of the next greater one.
    pub fn search(&self, id: ObjectId) -> Result<usize, usize> {
        let up_to = |byte: u8| word_at(&self.data, SIGNATURE.len() + 4 * usize::from(byte)) as usize;
        let wanted = id.as_bytes();
        let (mut low, mut high) = (wanted[0].checked_sub(1).map_or(0, up_to), up_to(wanted[0]));
        // Ids are spread evenly, so a guess lands within a few cache lines. Halving bounds the worst case.
        let key = u64::from(word_at(wanted, 0));
        let (mut low_key, mut high_key, mut guesses) = (key & 0xff00_0000, key | 0x00ff_ffff, 0..8);
        while low < high {
            let middle = match guesses.next() {
                Some(_) => low + ((high - low) as u64 * (key - low_key) / (high_key - low_key + 1)) as usize,
                None => low.midpoint(high),
            };
            let found = self.id_bytes(middle);
            let found_key = u64::from(word_at(found, 0));
            match found_key.cmp(&key).then_with(|| found.cmp(wanted)) {
                Ordering::Less => (low, low_key) = (middle + 1, found_key),
                Ordering::Greater => (high, high_key) = (middle, found_key),
                Ordering::Equal => return Ok(middle),
            }
        }
        Err(low)
    }

    pub fn offset(&self, position: usize) -> Result<u64> {
        let offsets = IDS_START + self.count * (self.hash.raw_len() + 4);
        let small = word_at(&self.data, offsets + 4 * position);
        if small & LARGE == 0 {
            return Ok(small.into());
        }
        let table = &self.data[offsets + 4 * self.count..self.data.len() - 2 * self.hash.raw_len()];
        let large = table.as_chunks().0.get((small & !LARGE) as usize);
        large.map(|bytes| u64::from_be_bytes(*bytes)).ok_or_else(|| Error::invalid("the pack index has a bad offset"))
    }

    pub fn entry(&self, position: usize) -> Result<IndexEntry> {
        let crc = word_at(&self.data, IDS_START + self.count * self.hash.raw_len() + 4 * position);
        Ok(IndexEntry { id: self.id(position), offset: self.offset(position)?, crc })
    }

    pub fn pack_checksum(&self) -> &[u8] {
        &self.data[self.data.len() - 2 * self.hash.raw_len()..][..self.hash.raw_len()]
    }
}

pub(crate) fn encode_index(entries: &mut [IndexEntry], pack_checksum: ObjectId) -> Vec<u8> {
    let hash = pack_checksum.hash_kind();
    let lead = |entry: &IndexEntry| word_at(entry.id.as_bytes(), 0);
    entries.par_sort_unstable_by(|a, b| lead(a).cmp(&lead(b)).then_with(|| a.id.cmp(&b.id)));
    let mut out = Vec::with_capacity(IDS_START + (entries.len() + 2) * (hash.raw_len() + 8));
    out.extend_from_slice(SIGNATURE);
    for byte in 0..=u8::MAX {
        out.extend((entries.partition_point(|entry| entry.id.as_bytes()[0] <= byte) as u32).to_be_bytes());
    }
    entries.iter().for_each(|entry| out.extend_from_slice(entry.id.as_bytes()));
    out.extend(entries.iter().flat_map(|entry| entry.crc.to_be_bytes()));
    let mut large = Vec::new();
    for entry in entries {
        if entry.offset < LARGE.into() {
            out.extend((entry.offset as u32).to_be_bytes());
        } else {
            out.extend((LARGE | (large.len() / 8) as u32).to_be_bytes());
            large.extend(entry.offset.to_be_bytes());
        }
    }
    out.extend(large);
    out.extend_from_slice(pack_checksum.as_bytes());
    let checksum = hash.checksum(&out);
    out.extend_from_slice(checksum.as_bytes());
    out
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn every_entry_is_found_again(offsets in prop::collection::btree_set(0..1u64 << 33, 0..40), cut: prop::sample::Index) {
            let hash = HashKind::Sha1;
            let entry = |&offset: &u64| IndexEntry { id: hash.checksum(&offset.to_le_bytes()), offset, crc: offset as u32 };
            let mut entries: Vec<_> = offsets.iter().map(entry).collect();
            let bytes = encode_index(&mut entries, hash.null());
            let index = PackIndex::parse(&bytes[..], hash).unwrap();
            for entry in &entries {
                prop_assert_eq!(index.entry(index.search(entry.id).unwrap()).unwrap(), *entry);
            }
            prop_assert!(index.search(hash.empty_tree()).is_err());
            if let Ok(short) = PackIndex::parse(&bytes[..cut.index(bytes.len())], hash) {
                prop_assert!((0..short.len()).any(|position| short.entry(position).is_err()));
            }
        }
    }
}
