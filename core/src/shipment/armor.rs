//! A volume as text for mail, a clipboard or paper. Each line has its number and a checksum, so it stands alone.

use std::io::{Read, Write};
use std::sync::LazyLock;

use bstr::ByteSlice;
use data_encoding::{Encoding, Specification};

use crate::error::Result;

pub const LINE_BYTES: u64 = 35;
const GROUP: usize = 8;
const CHECK_LETTERS: usize = 4;
const MARK: &str = "GIT-FERRY VOLUME";

/// Crockford's base 32, which forgives the wrong case and the letters that look like digits.
static LETTERS: LazyLock<Encoding> = LazyLock::new(|| {
    let mut letters = Specification::new();
    letters.symbols.push_str("0123456789ABCDEFGHJKMNPQRSTVWXYZ");
    letters.translate.from.push_str("abcdefghjkmnpqrstvwxyzOoIiLl");
    letters.translate.to.push_str("ABCDEFGHJKMNPQRSTVWXYZ001111");
    letters.encoding().expect("the letters are distinct")
});

#[derive(Debug, PartialEq, Eq)]
pub enum Line {
    /// It opens or closes a volume, whose name and number of lines it may still tell.
    Mark {
        opens: bool,
        about: Option<(String, u64)>,
    },
    /// Its number, from 1, and its bytes.
    Data(u64, Vec<u8>),
    Other,
}

fn check_of(number: u64, bytes: &[u8]) -> [u8; CHECK_LETTERS] {
    let mut crc = crc32fast::Hasher::new();
    [&number.to_be_bytes(), bytes].iter().for_each(|piece| crc.update(piece));
    let mut letters = [0; 7];
    LETTERS.encode_mut(&crc.finalize().to_be_bytes(), &mut letters);
    [letters[0], letters[1], letters[2], letters[3]]
}

/// How many bytes a text of this size can hold.
pub fn capacity(size: u64) -> u64 {
    const MARKS: u64 = 2 * 140;
    let line = |digits: u64| digits + 1 + LINE_BYTES / 5 * (GROUP as u64 + 1) + CHECK_LETTERS as u64 + 1;
    let digits = (size / line(4)).to_string().len().max(4) as u64;
    size.saturating_sub(MARKS) / line(digits) * LINE_BYTES
}

pub fn write(name: &str, size: u64, volume: &mut dyn Read, out: &mut dyn Write) -> Result<()> {
    let lines = size.div_ceil(LINE_BYTES);
    let (width, mut bytes, mut letters) = (lines.to_string().len().max(4), Vec::new(), String::new());
    writeln!(out, "-----BEGIN {MARK} {name} {lines} LINES-----")?;
    for number in 1..=lines {
        bytes.clear();
        letters.clear();
        volume.take(LINE_BYTES).read_to_end(&mut bytes)?;
        LETTERS.encode_append(&bytes, &mut letters);
        write!(out, "{number:0width$} ")?;
        letters
            .as_bytes()
            .chunks(GROUP)
            .try_for_each(|group| out.write_all(group).and_then(|()| out.write_all(b" ")))?;
        out.write_all(&check_of(number, &bytes)).and_then(|()| out.write_all(b"\n"))?;
    }
    Ok(writeln!(out, "-----END {MARK} {name} {lines} LINES-----")?)
}

impl Line {
    /// Indentation, quoting and the spaces between groups do not matter.
    pub fn parse(line: &[u8]) -> Self {
        // Some mail programs put initials before their marks.
        let line = line.rsplit_once_str(">").map_or(line, |(_, quoted)| quoted);
        let line = &line[line.iter().take_while(|byte| !byte.is_ascii_alphanumeric()).count()..];
        let mut words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        let Some(first) = words.next() else { return Self::Other };
        let opens = first.eq_ignore_ascii_case(b"BEGIN");
        let is_mark = || words.clone().take(2).map(<[u8]>::to_ascii_uppercase).eq(MARK.split(' ').map(str::as_bytes));
        if (opens || first.eq_ignore_ascii_case(b"END")) && is_mark() {
            let mut about =
                || Some((words.nth(2)?.to_str().ok()?.to_owned(), words.next()?.to_str().ok()?.parse().ok()?));
            return Self::Mark { opens, about: about() };
        }
        let data = || {
            let digit = |byte: &u8| LETTERS.decode(&[b'0', b'0', b'0', b'0', b'0', b'0', b'0', *byte]).ok()?.pop();
            let add = |sum: u64, byte: &u8| {
                let digit = if byte.is_ascii_digit() { byte - b'0' } else { digit(byte).filter(|&it| it < 2)? };
                sum.checked_mul(10)?.checked_add(digit.into())
            };
            let number = first.iter().try_fold(0, add).filter(|&number| number > 0)?;
            let letters = bstr::concat(words);
            let (letters, check) = letters.split_last_chunk::<CHECK_LETTERS>()?;
            let bytes = LETTERS.decode(letters).ok().filter(|it| (1..=LINE_BYTES as usize).contains(&it.len()))?;
            let [given, right] = [*check, check_of(number, &bytes)].map(|it| LETTERS.decode(&[it, it].concat()).ok());
            (given == right).then_some(Self::Data(number, bytes))
        };
        data().unwrap_or(Self::Other)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn lines_survive_a_typist_and_show_a_typo(size in 400..3000u64, fill: u8, indent in "(AB>|[> \t|]){0,4}", at in 5..60usize) {
            let bytes: Vec<u8> = (0..capacity(size)).map(|at| (at as u8).wrapping_mul(fill)).collect();
            let (name, mut text) = ("n".repeat(75), Vec::new());
            write(&name, bytes.len() as u64, &mut &bytes[..], &mut text).unwrap();
            prop_assert!(text.len() as u64 <= size);
            let lines: Vec<&[u8]> = text.lines().collect();
            prop_assert_eq!(Line::parse(lines[0]), Line::Mark { opens: true, about: Some((name, lines.len() as u64 - 2)) });
            for ((number, line), chunk) in (1..).zip(&lines[1..]).zip(bytes.chunks(35)) {
                let typed = [indent.as_bytes(), &line.to_ascii_lowercase().replace("0", "O").replace("1", "l")].concat();
                prop_assert_eq!(Line::parse(&typed), Line::Data(number, chunk.to_vec()));
                let mut mistyped = line.to_vec();
                mistyped[at] = if mistyped[at] == b'X' { b'Y' } else { b'X' };
                prop_assert_eq!(Line::parse(&mistyped), Line::Other);
            }
        }
    }
}
