//! How much of one file another has: both are cut into lines, and the shared bytes are counted.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

/// The score of identical content.
pub(super) const FULL_SCORE: u64 = 60_000;
const LONGEST_PIECE: usize = 64;

/// For each distinct piece, its hash and how many bytes it covers, sorted.
pub(super) struct Fingerprint(Vec<(u32, u32)>);

impl Fingerprint {
    pub fn of(content: &[u8]) -> Self {
        let is_text = !super::is_binary(content);
        let (mut pieces, mut without_return) = (Vec::new(), Vec::new());
        for mut line in content.split_inclusive(|&byte| byte == b'\n') {
            if let Some(text) = line.strip_suffix(b"\r\n").filter(|_| is_text) {
                without_return.clear();
                without_return.extend(text.iter().chain(b"\n"));
                line = &without_return;
            }
            pieces.extend(
                line.chunks(LONGEST_PIECE)
                    .map(|piece| (FixedState::default().hash_one(piece) as u32, piece.len() as u32)),
            );
        }
        pieces.sort_unstable();
        pieces.dedup_by(|next, kept| {
            let is_same = next.0 == kept.0;
            kept.1 = kept.1.saturating_add(if is_same { next.1 } else { 0 });
            is_same
        });
        pieces.shrink_to_fit();
        Self(pieces)
    }

    pub fn shared_bytes(&self, other: &Self) -> u64 {
        let (mut left, mut right, mut shared) = (0, 0, 0);
        while let (Some(a), Some(b)) = (self.0.get(left), other.0.get(right)) {
            shared += if a.0 == b.0 { u64::from(a.1.min(b.1)) } else { 0 };
            left += usize::from(a.0 <= b.0);
            right += usize::from(b.0 <= a.0);
        }
        shared
    }
}
