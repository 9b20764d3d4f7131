//! The encodings inside a repository: indexes, the compressed groups of 2a, and the knit records before it.
//!
//! Each function gives `None` for what is malformed.

use std::io::Read;

use bstr::{BString, ByteSlice};
use flate2::bufread::{GzDecoder, ZlibDecoder};
use foldhash::HashMap;
use git_ferry_core::{HashKind, ObjectId};

const PAGE_LEN: usize = 4096;
const LARGEST_TEXT: usize = i32::MAX as usize;

pub(super) fn decimal(digits: &[u8]) -> Option<usize> {
    digits.to_str().ok()?.parse().ok()
}

fn decompressed(decoder: impl Read) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    decoder.take(LARGEST_TEXT as u64).read_to_end(&mut bytes).ok()?;
    Some(bytes)
}

pub(super) struct IndexEntry {
    /// Its parts are joined by NUL.
    pub key: BString,
    /// Lists of keys: the parents, and in a knit then the base of its delta.
    pub references: Vec<Vec<BString>>,
    pub value: BString,
}

pub(super) fn index(file: &[u8]) -> Option<Vec<IndexEntry>> {
    let mut header = file.lines_with_terminator();
    let signature = header.next()?;
    let mut option = |name: &str| decimal(header.next()?.strip_prefix(name.as_bytes())?.strip_suffix(b"\n")?);
    option("node_ref_lists=")?;
    let key_parts = option("key_elements=")?;
    let count = option("len=")?;
    let entries = match signature {
        b"Bazaar Graph Index 1\n" => graph_index(file, file.len() - header.as_bytes().len(), key_parts)?,
        b"B+Tree Graph Index 2\n" => {
            let _row_lengths = header.next()?;
            btree_index(file, file.len() - header.as_bytes().len(), key_parts)?
        }
        _ => return None,
    };
    if entries.len() == count { Some(entries) } else { None }
}

/// Splits off the first `parts` fields.
fn key_and_rest(line: &[u8], parts: usize) -> Option<(&[u8], &[u8])> {
    let rest = line.splitn(parts.checked_add(1)?, |&byte| byte == 0).nth(parts)?;
    Some((line.get(..(line.len() - rest.len()).checked_sub(1)?)?, rest))
}

/// `rest` is what follows the key. `resolve` turns a reference into a key.
fn index_entry(key: &[u8], rest: &[u8], resolve: impl Fn(&[u8]) -> Option<BString>) -> Option<IndexEntry> {
    let (lists, value) = rest.rsplit_once_str("\0")?;
    let keys = |list: &[u8]| list.split_str("\r").filter(|it| !it.is_empty()).map(&resolve).collect::<Option<_>>();
    let references = lists.split_str("\t").map(keys).collect::<Option<_>>()?;
    Some(IndexEntry { key: key.into(), references, value: value.into() })
}

/// Plain lines, in which a reference is the offset of a line.
fn graph_index(file: &[u8], mut offset: usize, key_parts: usize) -> Option<Vec<IndexEntry>> {
    let mut keys: HashMap<usize, &[u8]> = HashMap::default();
    let mut present = Vec::new();
    for line in file[offset..].split_str("\n").take_while(|line| !line.is_empty()) {
        let (key, rest) = key_and_rest(line, key_parts)?;
        keys.insert(offset, key);
        // An absent key has an `a` before that NUL.
        present.extend(rest.strip_prefix(b"\0").map(|rest| (key, rest)));
        offset += line.len() + 1;
    }
    let resolve = |offset: &[u8]| keys.get(&decimal(offset)?).map(|&key| key.into());
    present.into_iter().map(|(key, rest)| index_entry(key, rest, resolve)).collect()
}

/// Compressed pages, of which the leaves hold the entries.
fn btree_index(file: &[u8], header_len: usize, key_parts: usize) -> Option<Vec<IndexEntry>> {
    let (first_page, other_pages) = file.split_at(file.len().min(PAGE_LEN));
    let pages = std::iter::once(first_page.get(header_len..)?).chain(other_pages.chunks(PAGE_LEN));
    let mut entries = Vec::new();
    for page in pages.filter(|page| !page.is_empty()) {
        let text = decompressed(ZlibDecoder::new(page))?;
        let Some(lines) = text.strip_prefix(b"type=leaf\n") else { continue };
        for line in lines.split_str("\n").filter(|line| !line.is_empty()) {
            let (key, rest) = key_and_rest(line, key_parts)?;
            entries.push(index_entry(key, rest, |key| Some(key.into()))?);
        }
    }
    Some(entries)
}

/// The `.kndx` of a repository from before packs, in the terms of the other indexes. Keys start with `prefix`.
pub(super) fn knit_index(file: &[u8], prefix: &[u8]) -> Option<Vec<IndexEntry>> {
    let mut lines = file.lines();
    if lines.next().is_some_and(|header| header != b"# bzr knit index 8") {
        return None;
    }
    // A version that is listed again keeps its number.
    let mut entries: Vec<IndexEntry> = Vec::new();
    let mut numbers: HashMap<BString, usize> = HashMap::default();
    for line in lines.filter(|line| line.ends_with(b" :")) {
        let mut words = line[..line.len() - 1].split(|&byte| byte == b' ').filter(|word| !word.is_empty());
        let key = BString::from([prefix, words.next()?].concat());
        let options = words.next()?;
        let mark = if options.contains_str("no-eol") { "N" } else { "" };
        let value = format!("{mark}{} {}", words.next()?.as_bstr(), words.next()?.as_bstr()).into();
        let mut parents: Vec<BString> = Vec::new();
        for word in words {
            parents.push(match word {
                [b'.', version @ ..] => [prefix, version].concat().into(),
                digits => entries.get(decimal(digits)?)?.key.clone(),
            });
        }
        let bases = if options.contains_str("line-delta") { parents.get(..1)?.to_vec() } else { Vec::new() };
        let number = *numbers.entry(key.clone()).or_insert(entries.len());
        let entry = IndexEntry { key, references: vec![parents, bases], value };
        match entries.get_mut(number) {
            Some(earlier) => *earlier = entry,
            None => entries.push(entry),
        }
    }
    Some(entries)
}

pub(super) fn group(record: &[u8]) -> Option<Vec<u8>> {
    let (_compressed_len, rest) = record.strip_prefix(b"gcb1z\n")?.split_once_str("\n")?;
    let (len, compressed) = rest.split_once_str("\n")?;
    decompressed(ZlibDecoder::new(compressed)).filter(|group| Some(group.len()) == decimal(len))
}

/// The text whose record is at `start..end` in `group`: `f` for a full text, or `d` for a delta on the group.
pub(super) fn text_in_group(group: &[u8], start: usize, end: usize) -> Option<Vec<u8>> {
    let mut rest = group.get(start..end)?;
    let Some(&kind) = rest.split_off_first() else { return Some(Vec::new()) };
    if base128(&mut rest)? != rest.len() || !b"fd".contains(&kind) {
        return None;
    }
    if kind == b'f' {
        return Some(rest.to_vec());
    }

    let text_len = base128(&mut rest)?.min(LARGEST_TEXT);
    let mut text = Vec::new();
    while let Some(&command) = rest.split_off_first()
        && text.len() <= text_len
    {
        if command < 0x80 {
            text.extend_from_slice(rest.split_off(..usize::from(command))?);
            continue;
        }
        let offset = sparse_number(command & 0x0f, &mut rest)?;
        let len = match sparse_number(command >> 4 & 0x07, &mut rest)? {
            0 => 0x10000,
            len => len,
        };
        text.extend_from_slice(group.get(offset..offset.checked_add(len)?)?);
    }
    if text.len() == text_len { Some(text) } else { None }
}

fn base128(rest: &mut &[u8]) -> Option<usize> {
    let mut number: u64 = 0;
    for shift in (0..35).step_by(7) {
        let byte = *rest.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return number.try_into().ok();
        }
    }
    None
}

/// A little-endian number of which only the bytes that `present` has a bit for are stored.
fn sparse_number(present: u8, rest: &mut &[u8]) -> Option<usize> {
    let mut number: usize = 0;
    for place in (0..4).filter(|place| present & (1 << place) != 0) {
        number |= usize::from(*rest.split_off_first()?) << (8 * place);
    }
    Some(number)
}

pub(super) struct KnitText {
    /// The last line has an end, even where the file's does not.
    pub lines: Vec<u8>,
    pub sha1: ObjectId,
}

/// With a `base`, the record has hunks `START,END,COUNT` that replace lines of that. Each line of text starts with
/// `annotations` words that are no part of it.
pub(super) fn knit_text(record: &[u8], base: Option<&[u8]>, annotations: usize) -> Option<KnitText> {
    let plain = decompressed(GzDecoder::new(record))?;
    let all: Vec<&[u8]> = plain.split_inclusive(|&byte| byte == b'\n').collect();
    let (header, rest) = all.split_first()?;
    let mut words = header.trim_ascii_end().rsplit_str(" ");
    let sha1 = HashKind::Sha1.parse_hex(words.next()?)?;
    let mut body = rest.get(..decimal(words.next()?)?)?;
    let plain_lines = |lines: &[&[u8]]| -> Option<Vec<u8>> {
        let texts = lines.iter().map(|line| line.splitn(annotations + 1, |&byte| byte == b' ').nth(annotations));
        Some(texts.collect::<Option<Vec<&[u8]>>>()?.concat())
    };
    let Some(base) = base else { return Some(KnitText { lines: plain_lines(body)?, sha1 }) };

    let old: Vec<&[u8]> = base.split_inclusive(|&byte| byte == b'\n').collect();
    let mut new: Vec<u8> = Vec::new();
    let mut kept_from = 0;
    while let Some(hunk) = body.split_off_first() {
        let numbers: Vec<usize> = hunk.trim_ascii().split_str(",").map(decimal).collect::<Option<_>>()?;
        let [start, end, count] = numbers[..] else { return None };
        new.extend(old.get(kept_from..start)?.concat());
        new.extend(plain_lines(body.split_off(..count)?)?);
        kept_from = end.max(start);
    }
    new.extend(old.get(kept_from..)?.concat());
    Some(KnitText { lines: new, sha1 })
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::bzr;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn both_readers_agree_on_any_delta(len in 0u8..12, steps in vec(prop::sample::select(vec![0u8, 1, 2, 3, 0x90, 0x91, 0xb3]), 0..8)) {
            let group = [&b"f\x0a0123456789d"[..], &[steps.len() as u8 + 1, len], &steps].concat();
            prop_assert_eq!(text_in_group(&group, 12, group.len()), bzr::group::text(&group, 12..group.len()));
        }

        #[test]
        fn both_readers_agree_on_any_plain_index(lines in "([ab]\0a?\0(59|64)?\0[12]\n){0,3}", count in 0usize..3) {
            let file = format!("Bazaar Graph Index 1\nnode_ref_lists=1\nkey_elements=1\nlen={count}\n{lines}\n");
            if let Some(entries) = index(file.as_bytes()) {
                let rows = bzr::index::parse(file.as_bytes()).unwrap();
                prop_assert!(entries.iter().map(|it| (&it.key, &it.references[0])).eq(rows.iter().map(|it| (&it.key, &it.parents))));
            }
        }
    }
}
