//! Git's delta format: two sizes, then instructions that copy from a base or insert new bytes.

mod decode;
mod encode;
mod index;

pub(crate) use decode::{Instruction, Instructions, apply, result_size};
pub(crate) use encode::encode;

/// How many bytes are equal at the start.
#[inline]
pub fn common_prefix(left: &[u8], right: &[u8]) -> usize {
    let blocks = left.as_chunks::<32>().0.iter().zip(right.as_chunks::<32>().0);
    let mut at = 32 * blocks.take_while(|(left, right)| left == right).count();
    while let (Some(left), Some(right)) = (left[at..].first_chunk(), right[at..].first_chunk()) {
        let difference = u64::from_le_bytes(*left) ^ u64::from_le_bytes(*right);
        if difference != 0 {
            return at + difference.trailing_zeros() as usize / 8;
        }
        at += 8;
    }
    at + left[at..].iter().zip(&right[at..]).take_while(|(left, right)| left == right).count()
}

/// How many bytes are equal at the end.
#[inline]
pub fn common_suffix(left: &[u8], right: &[u8]) -> usize {
    let blocks = left.as_rchunks::<32>().1.iter().rev().zip(right.as_rchunks::<32>().1.iter().rev());
    let whole = 32 * blocks.take_while(|(left, right)| left == right).count();
    let rest = left[..left.len() - whole].iter().rev().zip(right[..right.len() - whole].iter().rev());
    whole + rest.take_while(|(left, right)| left == right).count()
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_delta_rebuilds_its_target(
            base in vec(0u8..4, 0..3000),
            edits in vec((any::<prop::sample::Index>(), 0usize..200, vec(0u8..6, 0..200)), 0..8),
        ) {
            let mut target = base.clone();
            for (at, removed, inserted) in edits {
                let at = at.index(target.len() + 1);
                target.splice(at..(at + removed).min(target.len()), inserted);
            }
            let delta = encode(&base, &target, usize::MAX).unwrap();
            prop_assert_eq!(apply(&base, &delta).unwrap(), target);
        }

        #[test]
        fn any_delta_gives_its_claimed_size_or_an_error(size in 0u8..20, tail in vec(any::<u8>(), 0..12)) {
            let delta = [&[100, size][..], &tail].concat();
            if let Ok(result) = apply(&[7; 100], &delta) {
                prop_assert_eq!(result.len(), usize::from(size));
            }
        }
    }

    #[test]
    fn copies_longer_than_one_instruction_are_split() {
        let base: Vec<u8> = (0..10_000_000u32).flat_map(|n| n.wrapping_mul(2_654_435_761).to_le_bytes()).collect();
        let mut target = base.clone();
        target.splice(20_000_000..20_000_010, *b"an edit past 16 MiB");
        let delta = encode(&base, &target, 200).unwrap();
        assert!(apply(&base, &delta).unwrap() == target);
    }

    #[test]
    fn a_claimed_size_is_not_allocated() {
        let delta = [1, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f, 1, b'x'];
        assert!(apply(b"a", &delta).unwrap_err().to_string().contains("malformed delta"));
    }
}
