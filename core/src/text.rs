//! Legacy encodings, and text files as people save them.

use std::borrow::Cow;

/// A character encoding, by any of its usual names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(Decoder);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Decoder {
    /// The web's rules, which `encoding_rs` follows, would read it as windows-1252.
    Latin1,
    Ascii,
    Other(&'static encoding_rs::Encoding),
}

impl Encoding {
    pub fn named(name: &[u8]) -> Option<Self> {
        let plain: Vec<u8> =
            name.iter().filter(|byte| byte.is_ascii_alphanumeric()).map(u8::to_ascii_lowercase).collect();
        let label = match &plain[..] {
            b"latin1" | b"l1" | b"iso88591" => return Some(Self(Decoder::Latin1)),
            b"ascii" | b"usascii" => return Some(Self(Decoder::Ascii)),
            b"eucjp" => b"euc-jp",
            b"euckr" | b"cp949" => b"euc-kr",
            b"cp932" => &b"shift_jis"[..],
            b"cp936" => b"gbk",
            b"cp950" => b"big5",
            _ => name,
        };
        let find = encoding_rs::Encoding::for_label_no_replacement;
        find(label).or_else(|| find(&plain)).map(|encoding| Self(Decoder::Other(encoding)))
    }

    pub const WINDOWS_1252: Self = Self(Decoder::Other(&encoding_rs::WINDOWS_1252_INIT));

    /// Valid UTF-8 stays. Anything else is read in this encoding, or failing that as Latin-1, which loses no byte.
    pub fn unless_utf8(self, bytes: &[u8]) -> Cow<'_, str> {
        str::from_utf8(bytes).map_or_else(
            |_| self.decode(bytes).unwrap_or_else(|| encoding_rs::mem::decode_latin1(bytes)).into_owned().into(),
            Cow::from,
        )
    }

    /// `None` if it lacks one of the letters.
    pub fn encode(self, text: &str) -> Option<Vec<u8>> {
        match self.0 {
            Decoder::Latin1 => text.chars().map(|letter| u8::try_from(letter).ok()).collect(),
            Decoder::Ascii => text.is_ascii().then(|| text.into()),
            Decoder::Other(encoding) => {
                let (bytes, used, has_gaps) = encoding.encode(text);
                (used == encoding && !has_gaps).then(|| bytes.into_owned())
            }
        }
    }

    /// `None` if the bytes are not valid in this encoding.
    pub fn decode(self, bytes: &[u8]) -> Option<Cow<'_, str>> {
        match self.0 {
            Decoder::Latin1 => Some(encoding_rs::mem::decode_latin1(bytes)),
            Decoder::Ascii => str::from_utf8(bytes).ok().filter(|text| text.is_ascii()).map(Cow::from),
            Decoder::Other(encoding) => encoding.decode_without_bom_handling_and_without_replacement(bytes),
        }
    }
}

/// A text file without its byte-order mark, out of UTF-16 if it was in that, and with LF line ends.
///
/// Lines in a legacy encoding stay as they are.
pub fn plain_lines(saved: &[u8]) -> Vec<u8> {
    use bstr::ByteSlice;
    let text = crate::input::unsaved(saved.to_vec());
    // Files that were joined have marks in the middle, and DOS ends one with Ctrl-Z.
    text.strip_suffix(b"\x1a").unwrap_or(&text).replace("\u{feff}", "").replace("\r\n", "\n").replace("\r", "\n")
}

/// Takes `count` lines off the start of `text`, if it has them. The last may lack its end.
pub fn take_lines<'a>(text: &mut &'a [u8], count: usize) -> Option<&'a [u8]> {
    const BLOCK: usize = 128;
    let (mut skipped, mut left) = (0, count);
    // Counting in blocks runs in vector lanes.
    for block in text.as_chunks::<BLOCK>().0 {
        let ends = usize::from(block.iter().map(|&byte| u8::from(byte == b'\n')).sum::<u8>());
        if ends >= left {
            break;
        }
        (skipped, left) = (skipped + BLOCK, left - ends);
    }
    let is_open = text.last().is_some_and(|&last| last != b'\n');
    let mut ends =
        memchr::memchr_iter(b'\n', &text[skipped..]).map(|at| skipped + at + 1).chain(is_open.then_some(text.len()));
    let len = left.checked_sub(1).map_or(Some(0), |last| ends.nth(last))?;
    text.split_off(..len)
}
