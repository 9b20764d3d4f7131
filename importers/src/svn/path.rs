//! Paths in a repository. They have no slash at either end, and the root's is empty.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use git_ferry_core::printable;

pub(super) fn canonical(path: &[u8]) -> BString {
    bstr::join("/", names(path).filter(|name| *name != b".")).into()
}

pub(super) fn names(path: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/').filter(|name| !name.is_empty())
}

/// The folder and the name.
pub(super) fn split(path: &[u8]) -> (&[u8], &[u8]) {
    path.rsplit_once_str("/").unwrap_or((b"", path))
}

pub(super) fn join(folder: &[u8], rest: &[u8]) -> BString {
    [folder, if folder.is_empty() || rest.is_empty() { b"" } else { b"/" }, rest].concat().into()
}

/// What is left of `path` below `folder`, if it is there or is that folder.
pub(super) fn below<'a>(path: &'a [u8], folder: &[u8]) -> Option<&'a [u8]> {
    let rest = path.strip_prefix(folder)?;
    if folder.is_empty() || rest.is_empty() { Some(rest) } else { rest.strip_prefix(b"/") }
}

/// Whether one is, or lies in, the other.
pub(super) fn overlap(one: &[u8], other: &[u8]) -> bool {
    below(one, other).or(below(other, one)).is_some()
}

/// Every folder on the way to `path` but the root, and then `path`.
pub(super) fn steps(path: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    memchr::memchr_iter(b'/', path).chain((!path.is_empty()).then_some(path.len())).map(|end| &path[..end])
}

/// The entries of `map` that lie strictly inside `folder`.
pub(super) fn inside<'a, T>(
    map: &'a BTreeMap<BString, T>,
    folder: &[u8],
) -> impl Iterator<Item = (&'a BString, &'a T)> + use<'a, T> {
    let prefix = BString::from(if folder.is_empty() { Vec::new() } else { [folder, b"/"].concat() });
    map.range(prefix.clone()..)
        .filter(|(path, _)| !path.is_empty())
        .take_while(move |(path, _)| path.starts_with(&prefix))
}

/// As Subversion writes it: `/trunk@12`.
pub(super) fn source_id(path: &[u8], revision: u64) -> Vec<u8> {
    [b"/", path, format!("@{revision}").as_bytes()].concat()
}

pub(super) fn place(path: &[u8], revision: u64) -> String {
    printable(source_id(path, revision))
}

/// Undoes `%20` and the like.
pub(super) fn url_decoded(mut text: &[u8]) -> Vec<u8> {
    let mut decoded = Vec::new();
    while let Some(&byte) = text.split_off_first() {
        let escaped =
            text.get(..2).filter(|_| byte == b'%').and_then(|hex| u8::from_str_radix(hex.to_str().ok()?, 16).ok());
        text = &text[if escaped.is_some() { 2 } else { 0 }..];
        decoded.push(escaped.unwrap_or(byte));
    }
    decoded
}
