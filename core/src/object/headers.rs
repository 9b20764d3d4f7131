//! The header lines that commits and tags share.

use bstr::ByteSlice;
use memchr::{memchr_iter, memmem};

/// One header, with its continuation lines.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header<'a> {
    pub name: &'a [u8],
    /// As stored: each line after the first still starts with a space.
    pub value: &'a [u8],
    /// The whole header, with its last line end.
    pub raw: &'a [u8],
}

impl Header<'_> {
    /// The value with its continuation undone.
    pub fn text(&self) -> Vec<u8> {
        self.value.replace("\n ", "\n")
    }

    pub fn is_signature(&self) -> bool {
        matches!(self.name, b"gpgsig" | b"gpgsig-sha256")
    }
}

#[derive(Clone, Debug)]
pub struct Headers<'a>(&'a [u8]);

impl<'a> Headers<'a> {
    /// Splits an object into its headers and its message.
    pub(super) fn split(object: &'a [u8]) -> (Self, &'a [u8]) {
        match memmem::find(object, b"\n\n") {
            Some(end) => (Self(&object[..=end]), &object[end + 2..]),
            None => (Self(object), b""),
        }
    }

    /// The first line of the first header called `name`.
    pub(super) fn line(&self, name: &str) -> Option<&'a [u8]> {
        let value = self.clone().find(|header| header.name == name.as_bytes())?.value;
        value.split(|&byte| byte == b'\n').next()
    }
}

impl<'a> Iterator for Headers<'a> {
    type Item = Header<'a>;

    fn next(&mut self) -> Option<Header<'a>> {
        if self.0.is_empty() {
            return None;
        }
        let end = memchr_iter(b'\n', self.0).find(|&at| self.0.get(at + 1) != Some(&b' '));
        let (raw, rest) = self.0.split_at(end.map_or(self.0.len(), |at| at + 1));
        self.0 = rest;
        let line = raw.strip_suffix(b"\n").unwrap_or(raw);
        let (name, value) = line.split_once_str(" ").unwrap_or((line, b""));
        Some(Header { name, value, raw })
    }
}

/// Appends a header whose `text` may have several lines.
pub fn write_header(out: &mut Vec<u8>, name: &str, text: &[u8]) {
    out.extend_from_slice(name.as_bytes());
    for line in text.split(|&byte| byte == b'\n') {
        out.push(b' ');
        out.extend_from_slice(line);
        out.push(b'\n');
    }
}

/// The kind of signature that `text` starts with, by the names that Git gives them.
pub fn signature_format(text: &[u8]) -> Option<&'static str> {
    let armor = text.strip_prefix(b"-----BEGIN ")?;
    let formats = [
        ("PGP SIGNATURE-----", "openpgp"),
        ("PGP MESSAGE-----", "openpgp"),
        ("SIGNED MESSAGE-----", "x509"),
        ("SSH SIGNATURE-----", "ssh"),
    ];
    formats.into_iter().find(|(start, _)| armor.starts_with(start.as_bytes())).map(|(_, name)| name)
}
