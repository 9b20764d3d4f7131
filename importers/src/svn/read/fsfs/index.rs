//! The two indexes that end a revision file or a pack with logical addressing (formats 7 and 8).
//!
//! The log-to-phys index gives the offset of each item. The phys-to-log index lists the items in the order of the
//! file, each with a checksum. A footer has the offset and the MD5 of both.

use bstr::ByteSlice;
use git_ferry_core::checksum::Checksum;

use super::{Item, number};

const FNV_BASIS: u32 = 0x811c_9dc5;
const FNV_PRIME: u32 = 0x0100_0193;
const LONGEST_NUMBER: usize = 10;

/// For each revision of a file, the offset of each item plus one. 0 stands for a number that is not used.
pub(super) type Offsets = Vec<Vec<u64>>;

/// The parts of a file.
pub(super) struct Sections<'a> {
    pub items: &'a [u8],
    /// `None` if it does not have its MD5.
    log_to_phys: Option<&'a [u8]>,
    phys_to_log: &'a [u8],
    phys_to_log_md5: Option<Checksum>,
}

/// An entry of the phys-to-log index.
pub(super) struct Extent {
    /// `None` for padding, which is all zeros.
    pub item: Option<Item>,
    offset: u64,
    size: u64,
    checksum: u64,
}

impl<'a> Sections<'a> {
    /// The file's last byte is the length of the footer.
    pub fn of(file: &'a [u8]) -> Option<Self> {
        let (&footer_len, rest) = file.split_last()?;
        let (rest, footer) = rest.split_at(rest.len().checked_sub(footer_len.into())?);
        let fields: Vec<&[u8]> = footer.split_str(" ").collect();
        let [first_offset, first_md5, second_offset, second_md5] = fields[..] else { return None };
        let (rest, phys_to_log) = rest.split_at_checked(usize::try_from(number(second_offset)?).ok()?)?;
        let (items, log_to_phys) = rest.split_at_checked(usize::try_from(number(first_offset)?).ok()?)?;
        Some(Self {
            items,
            log_to_phys: has_md5(log_to_phys, Checksum::from_hex(first_md5)).then_some(log_to_phys),
            phys_to_log,
            phys_to_log_md5: Checksum::from_hex(second_md5),
        })
    }

    /// Reads the log-to-phys index of a file that starts with revision `first`. `None` if it is damaged.
    pub fn offsets(&self, first: u64) -> Option<Offsets> {
        let input = &mut self.log_to_phys?.strip_prefix(b"L2P-INDEX\n")?;
        if unsigned(input)? != first {
            return None;
        }
        let _page_size = unsigned(input)?;
        let revision_count = unsigned(input)?;
        let page_count = unsigned(input)?;
        let pages_per_revision: Vec<u64> = (0..revision_count).map(|_| unsigned(input)).collect::<Option<_>>()?;
        let mut entries_per_page: Vec<u64> = Vec::new();
        for _ in 0..page_count {
            let _bytes = unsigned(input)?;
            entries_per_page.push(unsigned(input)?);
        }

        let mut entries_per_page = entries_per_page.into_iter();
        let mut revisions = Offsets::new();
        for pages in pages_per_revision {
            let mut offsets: Vec<u64> = Vec::new();
            for _ in 0..pages {
                let mut offset = 0;
                for _ in 0..entries_per_page.next()? {
                    offset = add_signed(offset, input)?;
                    offsets.push(offset);
                }
            }
            revisions.push(offsets);
        }
        Some(revisions)
    }

    /// Reads the phys-to-log index. `None` if it is damaged, or does not cover every byte of the items.
    pub fn extents(&self, first: u64) -> Option<Vec<Extent>> {
        let input = &mut self.phys_to_log.strip_prefix(b"P2L-INDEX\n")?;
        if !has_md5(self.phys_to_log, self.phys_to_log_md5) || unsigned(input)? != first {
            return None;
        }
        let file_size = unsigned(input)?;
        let _page_size = unsigned(input)?;
        let page_count = unsigned(input)?;
        let page_lengths: Vec<u64> = (0..page_count).map(|_| unsigned(input)).collect::<Option<_>>()?;

        let mut extents: Vec<Extent> = Vec::new();
        let mut offset = 0u64;
        for length in page_lengths {
            let page = &mut input.split_off(..usize::try_from(length).ok()?)?;
            if !page.is_empty() && unsigned(page)? != offset {
                return None;
            }
            let mut number_and_type = 0;
            let mut revision = first;
            while !page.is_empty() {
                let size = unsigned(page)?;
                number_and_type = add_signed(number_and_type, page)?;
                revision = add_signed(revision, page)?;
                let item = (number_and_type % 8 != 0).then_some(Item(revision, number_and_type / 8));
                extents.push(Extent { item, offset, size, checksum: unsigned(page)? });
                offset = offset.checked_add(size)?;
            }
        }
        (file_size == self.items.len() as u64 && offset >= file_size).then_some(extents)
    }
}

impl Extent {
    pub fn offset(&self) -> u64 {
        self.offset
    }

    pub fn is_sound(&self, items: &[u8]) -> bool {
        // The last padding reaches beyond the file, to the end of its page.
        let clamp = |offset: u64| offset.min(items.len() as u64) as usize;
        let bytes = &items[clamp(self.offset)..clamp(self.offset + self.size)];
        if self.item.is_none() || self.size == 0 {
            return bytes.iter().all(|&byte| byte == 0);
        }
        u64::from(interleaved_fnv(bytes)) == self.checksum
    }
}

/// What the log-to-phys index would say, from the other one.
pub(super) fn offsets_from(extents: &[Extent], first: u64) -> Option<Offsets> {
    let mut revisions = Offsets::new();
    for extent in extents {
        let Some(Item(revision, number)) = extent.item else { continue };
        let position = usize::try_from(revision.checked_sub(first)?).ok()?;
        let number = usize::try_from(number).ok()?;
        // Items are numbered nearly without gaps, which bounds what is allocated here.
        if position > extents.len() || number > 2 * extents.len() + 8 {
            return None;
        }
        revisions.resize(revisions.len().max(position + 1), Vec::new());
        let offsets = &mut revisions[position];
        offsets.resize(offsets.len().max(number + 1), 0);
        offsets[number] = extent.offset.checked_add(1)?;
    }
    Some(revisions)
}

fn has_md5(bytes: &[u8], md5: Option<Checksum>) -> bool {
    md5.is_some_and(|md5| md5.check(|out| Ok(out.write_all(bytes)?)).is_ok())
}

/// Seven bits to a byte, the lowest first.
fn unsigned(input: &mut &[u8]) -> Option<u64> {
    let len = input.iter().take(LONGEST_NUMBER).position(|&byte| byte < 0x80)? + 1;
    Some(input.split_off(..len)?.iter().rev().fold(0, |value, byte| value << 7 | u64::from(byte & 0x7f)))
}

/// Reads a difference from `previous`, whose sign is in the lowest bit.
fn add_signed(previous: u64, input: &mut &[u8]) -> Option<u64> {
    let step = unsigned(input)?;
    Some(previous.wrapping_add(if step & 1 == 0 { step >> 1 } else { !(step >> 1) }))
}

/// FNV-1a of every fourth byte, four times over, and then of those four hashes and the bytes that are left.
fn interleaved_fnv(bytes: &[u8]) -> u32 {
    let step = |hash: u32, byte: u8| (hash ^ u32::from(byte)).wrapping_mul(FNV_PRIME);
    let (groups, rest) = bytes.as_chunks::<4>();
    let mut lanes = [FNV_BASIS; 4];
    for group in groups {
        for (lane, &byte) in lanes.iter_mut().zip(group) {
            *lane = step(*lane, byte);
        }
    }
    lanes.into_iter().flat_map(u32::to_be_bytes).chain(rest.iter().copied()).fold(FNV_BASIS, step)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_log_to_phys_index_gives_no_more_offsets_than_it_has_bytes(body in prop::collection::vec(prop::sample::select(&[0u8, 1, 2, 3, 0x81, 0xff][..]), 0..24)) {
            let index = [b"L2P-INDEX\n\0", &body[..]].concat();
            let sections = Sections { items: b"", log_to_phys: Some(&index), phys_to_log: b"", phys_to_log_md5: None };
            prop_assert!(sections.offsets(0).unwrap_or_default().concat().len() <= body.len());
        }

        #[test]
        fn a_flipped_bit_makes_an_item_unsound(mut bytes in prop::collection::vec(any::<u8>(), 1..40), at: prop::sample::Index, bit in 0..8u8) {
            let extent = Extent { item: Some(Item(1, 2)), offset: 0, size: bytes.len() as u64, checksum: interleaved_fnv(&bytes).into() };
            prop_assert!(extent.is_sound(&bytes));
            *at.get_mut(&mut bytes) ^= 1 << bit;
            prop_assert!(!extent.is_sound(&bytes));
        }
    }
}
