//! The format of `compress`, in which the oldest archives come: LZW with codes that grow from nine bits.

use std::io::{self, BufRead, Read};

pub(super) const MAGIC: &[u8] = &[0x1f, 0x9d];
const CLEAR: usize = 256;

pub(super) struct Decoder<R> {
    input: R,
    widest: u32,
    can_clear: bool,
    width: u32,
    /// Codes come eight at a time, and a change of width drops the rest of the eight.
    group: u128,
    group_bits: u32,
    /// For each code past the bytes, the code of its start and its last byte.
    table: Vec<(u16, u8)>,
    /// The last code, and the first byte of its text.
    previous: Option<(u16, u8)>,
    /// Backwards.
    unread: Vec<u8>,
}

fn malformed() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "the compressed data is malformed")
}

impl<R: BufRead> Decoder<R> {
    pub fn new(mut input: R) -> io::Result<Self> {
        let mut header = [0; 3];
        input.read_exact(&mut header)?;
        let (widest, can_clear) = (u32::from(header[2] & 0x1f), header[2] & 0x80 != 0);
        let (table, unread) = (vec![(0, 0); CLEAR + usize::from(can_clear)], Vec::new());
        let decoder =
            Self { input, widest, can_clear, width: 9, group: 0, group_bits: 0, table, previous: None, unread };
        (9..=16).contains(&widest).then_some(decoder).ok_or_else(malformed)
    }

    fn code(&mut self) -> io::Result<Option<usize>> {
        if self.table.len() >> self.width > 0 && self.width < self.widest {
            (self.width, self.group_bits) = (self.width + 1, 0);
        }
        if self.group_bits < self.width {
            let mut bytes = [0; 16];
            let len = io::copy(&mut self.input.by_ref().take(self.width.into()), &mut &mut bytes[..])?;
            (self.group, self.group_bits) = (u128::from_le_bytes(bytes), 8 * len as u32);
        }
        let Some(left) = self.group_bits.checked_sub(self.width) else { return Ok(None) };
        let code = self.group as usize & ((1 << self.width) - 1);
        (self.group, self.group_bits) = (self.group >> self.width, left);
        Ok(Some(code))
    }

    fn expand(&mut self, code: usize) -> io::Result<()> {
        if code == CLEAR && self.can_clear {
            self.table.truncate(CLEAR + 1);
            (self.width, self.group_bits, self.previous) = (9, 0, None);
            return Ok(());
        }
        let mut rest = code;
        // A code may be used in the very step that defines it.
        if code >= self.table.len() {
            let (previous, first) = self.previous.filter(|_| code == self.table.len()).ok_or_else(malformed)?;
            self.unread.push(first);
            rest = previous.into();
        }
        while rest >= CLEAR {
            let (start, last) = *self.table.get(rest).ok_or_else(malformed)?;
            self.unread.push(last);
            rest = start.into();
        }
        self.unread.push(rest as u8);
        let has_room = self.table.len() >> self.widest == 0;
        self.table.extend(self.previous.filter(|_| has_room).map(|(previous, _)| (previous, rest as u8)));
        self.previous = Some((code as u16, rest as u8));
        Ok(())
    }
}

impl<R: BufRead> Read for Decoder<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        for (filled, place) in out.iter_mut().enumerate() {
            while self.unread.is_empty() {
                let Some(code) = self.code()? else { return Ok(filled) };
                self.expand(code)?;
            }
            *place = self.unread.pop().unwrap_or_default();
        }
        Ok(out.len())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn plain_codes_give_their_bytes_and_any_others_an_end(bytes in prop::collection::vec(any::<u8>(), 0..200)) {
            let decode = |body: Vec<u8>| Decoder::new(&[&[0x1f, 0x9d, 0x90][..], &body].concat()[..]).and_then(|it| io::BufReader::new(it).bytes().collect::<io::Result<Vec<u8>>>());
            let group = |eight: &[u8]| eight.iter().rev().fold(0u128, |all, &byte| all << 9 | u128::from(byte)).to_le_bytes()[..(9 * eight.len()).div_ceil(8)].to_vec();
            prop_assert_eq!(decode(bytes.chunks(8).flat_map(group).collect()).unwrap(), bytes.clone());
            prop_assert!(decode(bytes.clone()).map_or(0, |text| text.len()) <= bytes.len() * bytes.len());
        }
    }
}
