//! Subversion's deltas: windows of instructions. Version 1 compresses them with zlib, and 2 with LZ4.

use std::borrow::Cow;
use std::io::{self, BufRead, Read};

use git_ferry_core::{Error, Result, inflate};

use super::body::{Body, Sink};

/// Subversion writes windows of 100 KiB. Other tools write larger ones.
const LARGEST_WINDOW: u64 = 128 << 20;
/// Twice what Subversion reaches on a file of zeros.
const GREATEST_RATIO: u64 = 16_384;

fn malformed() -> Error {
    Error::invalid("malformed svndiff")
}

fn too_large() -> Error {
    Error::refused("an svndiff window is larger than 128 MiB")
}

fn number(input: &mut impl Read) -> Result<u64> {
    let mut value = 0u64;
    loop {
        let mut byte = [0];
        input.read_exact(&mut byte).map_err(cut_short)?;
        value = value.checked_mul(128).ok_or_else(malformed)? | u64::from(byte[0] & 0x7f);
        if byte[0] < 0x80 {
            return Ok(value);
        }
    }
}

fn cut_short(error: io::Error) -> Error {
    if error.kind() == io::ErrorKind::UnexpectedEof { malformed() } else { error.into() }
}

/// A length, and then the data: compressed, unless it is just that long.
pub(super) fn expand(mut section: &[u8], version: u8) -> Result<Cow<'_, [u8]>> {
    let len = if version == 0 { section.len() as u64 } else { number(&mut section)? };
    match version {
        _ if len == section.len() as u64 => Ok(section.into()),
        _ if len > LARGEST_WINDOW => Err(too_large()),
        1 => inflate(section, len).map(Cow::from),
        // LZ4 cannot expand more than this.
        _ if len > section.len() as u64 * 255 => Err(malformed()),
        _ => lz4_flex::block::decompress(section, len as usize)
            .ok()
            .filter(|data| data.len() as u64 == len)
            .map(Cow::from)
            .ok_or_else(malformed),
    }
}

/// Applies the delta that is all of `input`.
pub(in crate::svn) fn apply(base: &Body, mut input: impl BufRead, mut out: Sink<'_>) -> Result<Body> {
    if input.fill_buf()?.is_empty() {
        return out.finish();
    }
    let mut header = [0; 4];
    input.read_exact(&mut header).map_err(cut_short)?;
    let [b'S', b'V', b'N', version @ 0..=2] = header else {
        return Err(Error::invalid("not an svndiff of version 0, 1 or 2"));
    };
    let (mut sections, mut room) = (Vec::new(), base.len() + LARGEST_WINDOW);
    while !input.fill_buf()?.is_empty() {
        let [offset, source_len, target_len, instructions_len, data_len] = [(); 5].map(|()| number(&mut input));
        let (offset, lengths) = (offset?, [source_len?, target_len?, instructions_len?, data_len?]);
        if lengths.iter().any(|&len| len > LARGEST_WINDOW) {
            return Err(too_large());
        }
        let [source_len, target_len, instructions_len, data_len] = lengths;
        sections.clear();
        if (input.by_ref().take(instructions_len + data_len).read_to_end(&mut sections)? as u64)
            < instructions_len + data_len
        {
            return Err(malformed());
        }
        // A window's header has at least five bytes.
        room = room.saturating_add((sections.len() as u64 + 5) * GREATEST_RATIO).checked_sub(target_len).ok_or_else(
            || Error::refused(format!("an svndiff adds more than 128 MiB and {GREATEST_RATIO} times its size")),
        )?;
        let (instructions, data) = sections.split_at(instructions_len as usize);
        let source = if source_len == 0 { Cow::default() } else { base.view(offset, source_len)? };
        window(&source, &expand(instructions, version)?, &expand(data, version)?, target_len as usize, &mut out.tail)
            .ok_or_else(malformed)?;
        out.settle()?;
    }
    out.finish()
}

fn window(source: &[u8], mut instructions: &[u8], mut data: &[u8], target_len: usize, out: &mut Vec<u8>) -> Option<()> {
    let start = out.len();
    out.reserve(target_len.min(1 << 20));
    while let Some(&code) = instructions.split_off_first() {
        let mut next = || usize::try_from(number(&mut instructions).ok()?).ok();
        let len = if code & 0x3f == 0 { next()? } else { usize::from(code & 0x3f) };
        if len > target_len - (out.len() - start) {
            return None;
        }
        match code >> 6 {
            0 => out.extend_from_slice(source.get(next()?..)?.get(..len)?),
            // It may overlap what it writes, and then repeats.
            1 => {
                let (from, end) = (start.checked_add(next()?).filter(|&from| from < out.len())?, out.len() + len);
                while out.len() < end {
                    out.extend_from_within(from..out.len().min(from + (end - out.len())));
                }
            }
            2 => out.extend_from_slice(data.split_off(..len)?),
            _ => return None,
        }
    }
    (out.len() - start == target_len).then_some(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::body::Spill;
    use super::*;

    fn applied(base: &[u8], delta: &[u8], most_in_memory: u64) -> Result<Vec<u8>> {
        let folder = std::env::temp_dir();
        let body =
            apply(&Body::Memory(base.to_vec().into()), delta, Sink::new(Spill { folder: &folder, most_in_memory }, 0))?;
        Ok(body.view(0, body.len())?.into_owned())
    }

    #[test]
    fn each_instruction_does_what_the_specification_says() {
        let window = b"\x00\x0c\x12\x07\x02\x04\x00\x04\x08\x82\x48\x08de";
        for most_in_memory in [5, 500] {
            let result = applied(b"aaaabbbbcccc", &[b"SVN\0", &window[..], window].concat(), most_in_memory);
            assert_eq!(result.unwrap(), b"aaaaccccdedededede".repeat(2));
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_window_gives_its_length_or_an_error(version in 0..3u8, len in 0..30u8, instructions in prop::collection::vec(prop::sample::select(&[0u8, 1, 5, 0x41, 0x45, 0x82, 0xff][..]), 0..6)) {
            let delta = [b"SVN", &[version, 0, 8, len, instructions.len() as u8, 3][..], &instructions, b"\x02ab"].concat();
            prop_assert!(applied(b"12345678", &delta, 99).ok().is_none_or(|text| text.len() == usize::from(len)));
        }
    }
}
