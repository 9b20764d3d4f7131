//! The grammar of patch mail. The writer needs the reader too: it reads its own mail to learn whether it is ambiguous.

mod address;
mod body;
mod carried;
mod frame;
mod headers;
mod info;
pub mod mbox;
pub mod message;
mod mime;
mod multipart;
mod nesting;
mod sender;
mod subject;
pub mod transfer;
pub mod words;

pub use self::address::{parse_person, split_addresses, write_person};
pub use self::body::{is_scissors, patch_start};
pub use self::carried::{Original, write_author};
pub use self::frame::Frame;
pub use self::headers::{Field, Headers};
pub use self::info::{Info, QuotedCr, Reading, Scissors};
pub use self::mime::{enclosed_mails, has_diff, text_of};
pub use self::multipart::Multipart;
pub use self::subject::{Brackets, Tag, clean_subject};

/// White space as Git counts it.
pub fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n' | b'\r')
}

pub fn trim_end(text: &[u8]) -> &[u8] {
    &text[..text.iter().rposition(|&byte| !is_space(byte)).map_or(0, |last| last + 1)]
}

pub fn words_of(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|&byte| is_space(byte)).filter(|word| !word.is_empty())
}

/// With single spaces between the words, and none around them.
pub fn single_spaced(text: &[u8]) -> Vec<u8> {
    words_of(text).collect::<Vec<_>>().join(&b' ')
}
