//! What follows the last member of a compressed file: stray bytes, or a member whose start is damaged.
//!
//! Signatures, a web server's footer and the like are ignored, as gzip and bzip2 do. But those programs also ignore a
//! member with a flipped bit in its magic, and with it the rest of the content. So bytes that show any sign of a
//! member are an error: nearly the magic at their start, the magic further on, or the end of a member at their end.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bstr::ByteSlice;

use super::Compression;

const LONGEST_TRAILER: u64 = 16 << 20;
/// Follows `BZh` and the block size.
const BZIP2_BLOCK: &[u8] = b"1AY&SY";
/// These 48 bits and a checksum of 32 end a member, at any bit of a byte.
const BZIP2_END: u128 = 0x1772_4538_5090;

/// Counts the bytes that a decompressor has ignored after the compressed data. Clones share the count.
#[derive(Clone, Debug, Default)]
pub struct IgnoredBytes(Arc<AtomicU64>);

impl IgnoredBytes {
    pub fn count(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

/// Reads `rest`, which comes after a member and so many `zeros`, and starts no member.
pub(super) fn skip(
    compression: Compression,
    zeros: u64,
    rest: &mut dyn Read,
    ignored: &IgnoredBytes,
) -> io::Result<()> {
    let mut trailer = Vec::new();
    let len = rest.take(LONGEST_TRAILER).read_to_end(&mut trailer)? as u64;

    // The damage may have made a zero of the first byte.
    let with_zero = [&[0], &trailer[..trailer.len().min(16)]].concat();
    let is_member = len == LONGEST_TRAILER
        || starts_like_member(compression, &trailer)
        || (zeros > 0 && starts_like_member(compression, &with_zero))
        || holds_later_member(compression, &trailer)
        || ends_like_member(compression, &trailer);
    if is_member {
        let message = "the compressed data goes on after a member, but the start of the next one is damaged";
        return Err(io::Error::new(io::ErrorKind::InvalidData, message));
    }
    ignored.0.store(zeros + len, Ordering::Relaxed);
    Ok(())
}

fn magic(compression: Compression) -> &'static [u8] {
    match compression {
        Compression::Gzip => b"\x1f\x8b\x08",
        Compression::Bzip2 => b"BZh",
        Compression::Xz => b"\xfd7zXZ\0",
        Compression::Lzma => b"\x5d\0\0",
        Compression::Lzip => b"LZIP\x01",
        Compression::Zstd => b"\x28\xb5\x2f\xfd",
    }
}

/// Whether it is a part of the magic, or has the magic but for one byte.
fn starts_like_member(compression: Compression, trailer: &[u8]) -> bool {
    let magic = magic(compression);
    let equal_bytes = magic.iter().zip(trailer).filter(|(expected, found)| expected == found).count();
    magic.starts_with(trailer) || equal_bytes + 1 >= magic.len()
}

fn holds_later_member(compression: Compression, trailer: &[u8]) -> bool {
    match compression {
        Compression::Bzip2 => trailer.contains_str(BZIP2_BLOCK),
        // Three bytes turn up by chance. The flags that follow them have three bits that are never set.
        Compression::Gzip => trailer.windows(4).any(|bytes| matches!(bytes, [0x1f, 0x8b, 8, 0..0x20])),
        Compression::Lzma => false,
        Compression::Xz | Compression::Lzip | Compression::Zstd => trailer.contains_str(magic(compression)),
    }
}

fn ends_like_member(compression: Compression, trailer: &[u8]) -> bool {
    let Some(&end) = trailer.last_chunk::<16>() else { return false };
    let len = trailer.len() as u64;
    match compression {
        // The size of the content, which is in a usual proportion to that of the member.
        Compression::Gzip => {
            let size = (u128::from_le_bytes(end) >> 96) as u64;
            (len.saturating_sub(64) / 2).max(1) <= size && size <= len * 64
        }
        Compression::Bzip2 => (32..40).any(|shift| (u128::from_be_bytes(end) >> shift) & 0xffff_ffff_ffff == BZIP2_END),
        Compression::Xz => matches!(end, [.., 0, 0..16, b'Y', b'Z']),
        // The size of the member, of which only zeros at its start may have been skipped.
        Compression::Lzip => (len..len + (1 << 16)).contains(&((u128::from_le_bytes(end) >> 64) as u64)),
        Compression::Lzma | Compression::Zstd => false,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::input::decompressed;

    /// In gzip, bzip2, xz and zstd.
    fn members_of(text: &[u8]) -> [Vec<u8>; 4] {
        let encoders: [Box<dyn Read>; 4] = [
            Box::new(flate2::read::GzEncoder::new(text, flate2::Compression::fast())),
            Box::new(bzip2::read::BzEncoder::new(text, bzip2::Compression::fast())),
            Box::new(liblzma::read::XzEncoder::new(text, 0)),
            Box::new(zstd::stream::read::Encoder::new(text, 1).unwrap()),
        ];
        encoders.map(|mut encoder| {
            let mut member = Vec::new();
            encoder.read_to_end(&mut member).unwrap();
            member
        })
    }

    fn read(file: Vec<u8>, ignored: &IgnoredBytes) -> io::Result<String> {
        io::read_to_string(decompressed(io::Cursor::new(file), ignored)?)
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn stray_bytes_are_counted_and_a_damaged_member_is_an_error(
            text in "[a-z ]{1,99}",
            zeros in 0..9usize,
            stray in "[a-z\n]{0,40}",
            damaged_at in 0..3usize,
            damage in 1..=255u8,
        ) {
            for member in members_of(text.as_bytes()) {
                let padded = [&member[..], &vec![0; zeros]].concat();
                let ignored = IgnoredBytes::default();
                let content = read([&padded, &padded, stray.as_bytes()].concat(), &ignored).unwrap();
                prop_assert_eq!(content, text.repeat(2));
                prop_assert_eq!(ignored.count() as usize, if stray.is_empty() { 0 } else { zeros + stray.len() });

                prop_assert!(read([&padded, &member[..=damaged_at]].concat(), &ignored).is_err());
                for wrong_byte in [member[damaged_at] ^ damage, 0] {
                    let mut second = member.clone();
                    second[damaged_at] = wrong_byte;
                    prop_assert!(read([&padded[..], &second].concat(), &ignored).is_err());
                }
            }
        }
    }
}
