//! The parts of a mail that may hold a message or a patch.

use std::borrow::Cow;

use bstr::ByteSlice;

use super::{Headers, Multipart, transfer};
use crate::error::{Error, Result};
use crate::input::{LARGEST_TEXT, read_text, unsaved};
use crate::text::Encoding;

/// Real mail has a handful, on three or four levels.
const MOST_PARTS: usize = 1000;
const DEEPEST_PART: usize = 50;

/// A leaf of the MIME tree, out of its transfer encoding.
pub(super) struct Part<'a> {
    pub text: Cow<'a, [u8]>,
    pub charset: Vec<u8>,
    /// If it claims `format=flowed`, its text before lines were joined.
    pub flowed: Option<Cow<'a, [u8]>>,
    pub was_encoded: bool,
    is_html: bool,
    is_attachment: bool,
}

impl<'a> Part<'a> {
    fn new(headers: &Headers<'_>, body: Cow<'a, [u8]>) -> Option<Self> {
        let kind = headers.keyword("Content-Type");
        if kind.ends_with(b"-signature") || ["image/", "audio/", "video/"].iter().any(|it| kind.starts_with_str(it)) {
            return None;
        }
        let (encoding, mut charset) =
            (headers.keyword("Content-Transfer-Encoding"), headers.parameter("charset").unwrap_or_default());
        let mut text = match transfer::decode(&encoding, &body) {
            Cow::Owned(decoded) => decoded.into(),
            Cow::Borrowed(_) => body,
        };
        if charset.to_ascii_lowercase().starts_with(b"utf-16") {
            let unmarked = || Encoding::named(&charset)?.decode(&text).map(|it| it.into_owned().into_bytes());
            let has_mark = encoding_rs::Encoding::for_bom(&text).is_some();
            text = unmarked().filter(|_| !has_mark).unwrap_or_else(|| unsaved(text.to_vec())).into();
            charset.clear();
        }
        let is_attachment = headers.keyword("Content-Disposition") == b"attachment";
        if is_attachment {
            text = read_text(&mut &text[..]).map_or(text, |plain| unsaved(plain).into());
        }
        let is_html = kind == b"text/html";
        if is_html {
            let html = Encoding::named(&charset).unwrap_or(Encoding::WINDOWS_1252).unless_utf8(&text).into_owned();
            (text, charset) =
                (mail_parser::decoders::html::html_to_text(&with_breaks(&html)).into_bytes().into(), Vec::new());
        }
        let says = |name: &str, value: &str| {
            headers.parameter(name).is_some_and(|it| it.eq_ignore_ascii_case(value.as_bytes()))
        };
        let unflowed = says("format", "flowed").then(|| transfer::unflow(&text, says("delsp", "yes")));
        Some(Self {
            flowed: unflowed.map(|unflowed| std::mem::replace(&mut text, unflowed.into())),
            text,
            charset,
            was_encoded: matches!(&encoding[..], b"base64" | b"quoted-printable"),
            is_html,
            is_attachment,
        })
    }
}

/// The line ends inside `<pre>` as `<br>`.
fn with_breaks(html: &str) -> String {
    let mend = |piece: &str| match piece.split_once("<pre") {
        Some((before, inside)) => format!("{before}<pre{}", inside.replace('\n', "<br>")),
        None => piece.to_owned(),
    };
    html.split_inclusive("</pre>").map(mend).collect()
}

pub fn has_diff(text: &[u8]) -> bool {
    let is_context_range =
        |line: &[u8]| matches!(line, [b'*', b'*', b'*', b' ', b'0'..=b'9', .., b' ', b'*', b'*', b'*', b'*']);
    text.starts_with(b"diff -")
        || ["\ndiff -", "\n@@ -"].iter().any(|start| text.contains_str(start))
        || text.contains_str("\n***************") && text.lines().any(is_context_range)
}

/// In the order of the mail. An enclosed mail is a leaf.
fn leaves(top: Multipart<'_>) -> Result<Vec<Part<'static>>> {
    let (mut levels, mut leaves, mut count, mut bytes) = (vec![top.parts.into_iter()], Vec::new(), 0, 0);
    while let Some(level) = levels.last_mut() {
        let Some((headers, body)) = level.next().map(Headers::split) else {
            levels.pop();
            continue;
        };
        count += 1;
        if count > MOST_PARTS {
            return Err(Error::refused(format!("the mail has more than {MOST_PARTS} parts")));
        } else if levels.len() > DEEPEST_PART {
            return Err(Error::refused(format!("the mail's parts nest more than {DEEPEST_PART} deep")));
        } else if let Some(inner) = Multipart::of(&headers, body) {
            levels.push(inner.parts.into_iter());
            continue;
        }
        // Git counts the line end before a boundary as content, which completes a last line.
        let leaf = Part::new(&headers, [body, b"\n"].concat().into());
        bytes += leaf.as_ref().map_or(0, |leaf| leaf.text.len() as u64);
        if bytes > LARGEST_TEXT {
            return Err(Error::refused("the mail's parts expand to more than 1 GiB"));
        }
        leaves.extend(leaf);
    }
    Ok(leaves)
}

/// HTML counts only where there is no plain text or it alone has a patch, and an attachment only if it is one.
pub(super) fn parts<'a>(headers: &Headers<'_>, body: &'a [u8]) -> Result<Vec<Part<'a>>> {
    let Some(top) = Multipart::of(headers, body) else { return Ok(Vec::from_iter(Part::new(headers, body.into()))) };
    let mut parts = leaves(top)?;
    parts.retain(|part| !part.is_attachment || has_diff(&part.text) || part.text.starts_with(b"From "));
    let has_patch = |is_html: bool| parts.iter().any(|part| part.is_html == is_html && has_diff(&part.text));
    let takes_html = has_patch(true) && !has_patch(false) || parts.iter().all(|it| it.is_html || it.is_attachment);
    parts.retain(|part| part.is_html == takes_html || part.is_attachment && !part.is_html);
    // Git reads the closing boundary as a blank line.
    parts.last_mut().into_iter().for_each(|last| last.text.to_mut().push(b'\n'));
    Ok(parts)
}

/// What a mail says, whatever its encodings and parts.
pub fn text_of(mail: &[u8]) -> Result<Vec<u8>> {
    let (headers, body) = Headers::split(mail);
    let decoded = |part: &Part<'_>| {
        transfer::to_utf8(&part.text, &part.charset, &mut Vec::new()).unwrap_or_else(|_| part.text.to_vec())
    };
    Ok(parts(&headers, body)?.iter().flat_map(decoded).collect())
}

/// The parts that are patch mails themselves: forwarded, wrapped by a list, or attached as files.
pub fn enclosed_mails(mail: &[u8]) -> Result<Vec<Vec<u8>>> {
    let (headers, body) = Headers::split(mail);
    let kind = headers.keyword("Content-Type");
    if !kind.starts_with(b"multipart/") && !kind.starts_with(b"message/") {
        return Ok(Vec::new());
    }
    let is_mail = |text: &Vec<u8>| {
        let (own, _) = Headers::split(text);
        let is_complete = ["From", "Subject", "Date"].iter().all(|name| own.get(name).is_some());
        is_complete || text.starts_with(b"# HG changeset patch")
    };
    let parts = parts(&headers, body)?;
    let has_own_diff = |text: &Vec<u8>| text.contains_str("\n@@ -") || text.contains_str("\ndiff --git ");
    let texts = parts.into_iter().map(|part| unsaved(part.text.into_owned()));
    let (enclosed, others): (Vec<_>, Vec<_>) = texts.partition(is_mail);
    // The first part of a mail with a patch of its own may start with in-body headers.
    Ok(if others.iter().any(has_own_diff) { Vec::new() } else { enclosed })
}
