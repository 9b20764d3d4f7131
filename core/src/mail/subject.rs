//! What precedes the title in a subject: `Re:` and tags such as `[PATCH v2 3/7]`.

use bstr::ByteSlice;

use super::single_spaced;

/// Which of the leading `[...]` go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Brackets {
    All,
    WithPatch,
}

enum Prefix<'a> {
    Reply,
    Bracketed(&'a [u8]),
}

/// The next prefix, which is taken off `subject`.
fn next_prefix<'a>(subject: &mut &'a [u8]) -> Option<Prefix<'a>> {
    *subject = subject.trim_start_with(|letter| " \t:".contains(letter));
    let (prefix, rest) = match *subject {
        [b'R' | b'r', b'E' | b'e', b':', rest @ ..] if !rest.is_empty() => (Prefix::Reply, rest),
        [b'[', inside @ ..] => inside.split_once_str("]").map(|(inside, rest)| (Prefix::Bracketed(inside), rest))?,
        _ => return None,
    };
    *subject = rest;
    Some(prefix)
}

pub fn clean_subject(mut subject: &[u8], brackets: Brackets) -> Vec<u8> {
    let mut kept = Vec::new();
    while let Some(prefix) = next_prefix(&mut subject) {
        if let Prefix::Bracketed(inside) = prefix
            && brackets == Brackets::WithPatch
            && !inside.contains_str("PATCH")
        {
            kept.extend([b"[", inside, b"]", &subject[..usize::from(subject.starts_with(b" "))]].concat());
        }
    }
    single_spaced(&[&kept, subject].concat())
}

/// A mail's place in a series.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tag {
    pub is_reply: bool,
    pub is_resend: bool,
    pub is_rfc: bool,
    pub version: Option<u32>,
    /// Its number, and how many there are. A cover letter has 0.
    pub part: Option<(u32, u32)>,
}

impl Tag {
    pub fn of(mut subject: &[u8]) -> Self {
        let number = |digits: &[u8]| digits.to_str().ok()?.parse::<u32>().ok();
        let (mut tag, mut has_patch_tag) = (Self::default(), false);
        while let Some(prefix) = next_prefix(&mut subject) {
            let Prefix::Bracketed(inside) = prefix else {
                tag.is_reply |= !has_patch_tag;
                continue;
            };
            // Later brackets belong to the title.
            if has_patch_tag && tag.part.is_some() {
                break;
            }
            for word in inside.to_ascii_lowercase().split(|byte| b" \t,".contains(byte)) {
                has_patch_tag |= word.contains_str("patch");
                tag.is_resend |= word == b"resend";
                tag.is_rfc |= word.starts_with(b"rfc") || word.ends_with(b"/rfc");
                let word = word.strip_prefix(b"patch").unwrap_or(word).trim_start_with(|letter| "-/".contains(letter));
                tag.version = tag.version.or_else(|| number(word.strip_prefix(b"v")?));
                let part = word.split_once_str("/").and_then(|(part, total)| number(part).zip(number(total)));
                tag.part = tag.part.or(part.filter(|(part, total)| part <= total));
            }
        }
        tag
    }
}
