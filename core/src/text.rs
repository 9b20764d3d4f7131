//! Legacy encodings.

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

    /// `None` if the bytes are not valid in this encoding.
    pub fn decode(self, bytes: &[u8]) -> Option<Cow<'_, str>> {
        match self.0 {
            Decoder::Latin1 => Some(encoding_rs::mem::decode_latin1(bytes)),
            Decoder::Ascii => str::from_utf8(bytes).ok().filter(|text| text.is_ascii()).map(Cow::from),
            Decoder::Other(encoding) => encoding.decode_without_bom_handling_and_without_replacement(bytes),
        }
    }
}
