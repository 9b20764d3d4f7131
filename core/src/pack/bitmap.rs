//! A pack's reachability bitmaps, as `git repack` writes them. Bit N stands for the Nth entry of the pack.

use foldhash::HashMap;

use super::Pack;

const HAS_CLOSURE: u16 = 1;

pub(crate) struct Bitmaps<'a> {
    /// Each is compressed, and is the difference from the earlier one that it names.
    entries: Vec<(&'a [[u8; 8]], Option<usize>)>,
    /// By the position of their commits in the pack's index.
    numbers: HashMap<usize, usize>,
}

impl<'a> Bitmaps<'a> {
    /// `None` if the file is damaged, unknown or for another pack. It only saves time, so that is no error.
    pub fn parse(file: &'a [u8], pack: &Pack) -> Option<Self> {
        let (body, checksum) = file.split_at_checked(file.len().checked_sub(pack.hash().raw_len())?)?;
        let mut rest =
            body.strip_prefix(b"BITM\0\x01").filter(|_| pack.hash().checksum(body).as_bytes() == checksum)?;
        let (flags, count) = (u16::from_be_bytes(take(&mut rest)?), u32::from_be_bytes(take(&mut rest)?));
        rest = rest.strip_prefix(pack.index.pack_checksum()).filter(|_| flags & HAS_CLOSURE != 0)?;
        for _kind_of_object in 0..4 {
            words(&mut rest)?;
        }
        let mut bitmaps = Self { entries: Vec::new(), numbers: HashMap::default() };
        for number in 0..count as usize {
            let (position, [distance, _flags]) = (u32::from_be_bytes(take(&mut rest)?), take(&mut rest)?);
            let earlier = Some(number.checked_sub(distance.into())?).filter(|_| distance > 0);
            bitmaps.entries.push((words(&mut rest)?, earlier));
            bitmaps.numbers.insert(position as usize, number);
        }
        Some(bitmaps)
    }

    /// What the commit at `position` reaches, in `len` words, if it has a bitmap.
    pub fn of(&self, position: usize, len: usize) -> Option<Vec<u64>> {
        let first = *self.numbers.get(&position)?;
        let mut bits = vec![0; len];
        let mut chain = std::iter::successors(Some(first), |&number| self.entries[number].1);
        chain.try_for_each(|number| flip(self.entries[number].0, &mut bits)).map(|()| bits)
    }
}

fn take<const LEN: usize>(rest: &mut &[u8]) -> Option<[u8; LEN]> {
    rest.split_off(..LEN)?.try_into().ok()
}

fn words<'a>(rest: &mut &'a [u8]) -> Option<&'a [[u8; 8]]> {
    let (_bits, count) = (take::<4>(rest)?, u32::from_be_bytes(take(rest)?));
    let words = rest.split_off(..8 * count as usize)?.as_chunks().0;
    take::<4>(rest).map(|_last_run| words)
}

/// A word says how many words of equal bits follow, and how many literal ones after those.
fn flip(mut compressed: &[[u8; 8]], mut bits: &mut [u64]) -> Option<()> {
    while let Some(word) = compressed.split_off_first().map(|word| u64::from_be_bytes(*word)) {
        let (run, literals) = (bits.split_off_mut(..(word >> 1) as u32 as usize)?, (word >> 33) as usize);
        if word & 1 == 1 {
            run.iter_mut().for_each(|bits| *bits = !*bits);
        }
        let pairs = bits.split_off_mut(..literals)?.iter_mut().zip(compressed.split_off(..literals)?);
        pairs.for_each(|(bits, literal)| *bits ^= u64::from_be_bytes(*literal));
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn runs_and_literals_expand_unless_they_overflow(chunks in vec((any::<bool>(), 0u64..4, vec(any::<u64>(), 0..3)), 0..5)) {
            let (mut compressed, mut plain) = (Vec::new(), Vec::new());
            for (bit, run, literals) in chunks {
                compressed.push((u64::from(bit) | run << 1 | (literals.len() as u64) << 33).to_be_bytes());
                compressed.extend(literals.iter().map(|word| word.to_be_bytes()));
                plain.extend((0..run).map(|_| if bit { u64::MAX } else { 0 }).chain(literals));
            }
            let mut bits = vec![0; plain.len()];
            prop_assert_eq!((flip(&compressed, &mut bits), &bits), (Some(()), &plain));
            prop_assert!(bits.pop().is_none() || flip(&compressed, &mut bits).is_none());
        }
    }
}
