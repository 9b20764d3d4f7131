//! Mercurial's delta: hunks, each of which replaces a range of the base.

use git_ferry_core::Result;

use super::fields::Fields;
use crate::hg::node::damaged;

/// A revlog counts bytes in 31 bits.
pub(super) const LARGEST_TEXT: usize = i32::MAX as usize;

#[derive(Clone, Copy, Debug)]
pub(in crate::hg) struct Hunk<'a> {
    pub start: usize,
    pub end: usize,
    pub new: &'a [u8],
}

/// The hunks are in order, and lie within a base of this length.
pub(in crate::hg) fn hunks(delta: &[u8], base_len: usize) -> Result<Vec<Hunk<'_>>> {
    let (mut fields, mut hunks, mut reached, mut len) = (Fields(delta), Vec::new(), 0, base_len);
    while !fields.is_empty() {
        let hunk = Hunk { start: fields.number(4)?, end: fields.number(4)?, new: fields.counted(4)? };
        if !(reached <= hunk.start && hunk.start <= hunk.end && hunk.end <= base_len) {
            return Err(damaged("a delta does not fit its base"));
        }
        (reached, len) = (hunk.end, len - (hunk.end - hunk.start) + hunk.new.len());
        hunks.push(hunk);
    }
    if len > LARGEST_TEXT { Err(damaged("a revision is larger than 2 GiB")) } else { Ok(hunks) }
}

pub(in crate::hg) fn patched(base: &[u8], hunks: &[Hunk<'_>]) -> Vec<u8> {
    let len = hunks.iter().fold(base.len(), |len, hunk| len - (hunk.end - hunk.start) + hunk.new.len());
    let (mut text, mut reached) = (Vec::with_capacity(len), 0);
    for hunk in hunks {
        text.extend_from_slice(&base[reached..hunk.start]);
        text.extend_from_slice(hunk.new);
        reached = hunk.end;
    }
    text.extend_from_slice(&base[reached..]);
    text
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_delta_splices_or_is_refused(edits in vec((0u32..40, 0u32..40, vec(any::<u8>(), 0..5)), 0..3), cut in 0usize..3) {
            let base: Vec<u8> = (0..32).collect();
            let mut delta: Vec<u8> = edits.iter().flat_map(|(start, end, new)| {
                [&start.to_be_bytes()[..], &end.to_be_bytes(), &(new.len() as u32).to_be_bytes(), new].concat()
            }).collect();
            delta.truncate(delta.len().saturating_sub(cut));
            let fits = edits.iter().flat_map(|edit| [edit.0, edit.1]).chain([32]).is_sorted() && (cut == 0 || edits.is_empty());
            let result = hunks(&delta, base.len()).map(|hunks| patched(&base, &hunks));
            prop_assert_eq!(result.is_ok(), fits);
            if let Ok(text) = result {
                let mut expected = base;
                edits.into_iter().rev().for_each(|(start, end, new)| drop(expected.splice(start as usize..end as usize, new)));
                prop_assert_eq!(text, expected);
            }
        }
    }
}
