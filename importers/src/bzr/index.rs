//! The two kinds of index: plain lines, and a tree of compressed pages. Both are read whole.

use std::io::Read;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;

use super::number;

const PAGE: usize = 4096;
/// No page of deflate holds more.
const LARGEST_PAGE: u64 = 1100 * PAGE as u64;

/// The parts of a key are joined by NUL.
pub(super) struct Row {
    pub key: BString,
    /// Only in an index that has no other references and keys of one part, as that of revisions does.
    pub parents: Vec<BString>,
    /// The key that it is a delta on, in a knit.
    pub base: Option<BString>,
    pub value: BString,
}

/// `None` if it is malformed.
pub(super) fn parse(file: &[u8]) -> Option<Vec<Row>> {
    let mut lines = file.splitn_str(5, "\n");
    let signature = lines.next()?;
    let mut field = |name: &str| number(lines.next()?.strip_prefix(name.as_bytes())?.strip_prefix(b"=")?);
    let (_lists, parts, count) =
        (field("node_ref_lists")?, field("key_elements").filter(|&parts| parts > 0)?, field("len")?);
    let body = file.len() - lines.next()?.len();
    let rows = match signature {
        b"Bazaar Graph Index 1" => plain(file, body, parts)?,
        b"B+Tree Graph Index 2" => paged(file, body + file[body..].find_byte(b'\n')? + 1, parts)?,
        _ => return None,
    };
    (rows.len() == count).then_some(rows)
}

/// The key, what stands between, and the value.
fn fields(line: &[u8], parts: usize) -> Option<(&[u8], &[u8], &[u8])> {
    let key_end = line.find_iter("\0").nth(parts - 1)?;
    let (between, value) = line[key_end + 1..].rsplit_once_str("\0")?;
    Some((&line[..key_end], between, value))
}

/// The lists of references are parted by tabs. The second is that of the base.
fn base_in(references: &[u8]) -> Option<&[u8]> {
    references.split_str("\t").nth(1).filter(|base| !base.is_empty())
}

/// See [`Row::parents`].
fn parents_in(references: &[u8], parts: usize) -> impl Iterator<Item = &[u8]> {
    let list = if parts == 1 && !references.contains(&b'\t') { references } else { b"" };
    list.split_str("\r").filter(|parent| !parent.is_empty())
}

/// A reference is the offset of a line, which may be there only for that.
fn plain(file: &[u8], mut offset: usize, parts: usize) -> Option<Vec<Row>> {
    let mut lines = Vec::new();
    for line in file[offset..].split_str("\n").take_while(|line| !line.is_empty()) {
        lines.push((offset, fields(line, parts)?));
        offset += line.len() + 1;
    }
    let keys: HashMap<usize, &[u8]> = lines.iter().map(|&(offset, (key, ..))| (offset, key)).collect();
    let row = |(key, references, value): (&[u8], &[u8], &[u8])| {
        let key_at = |offset: &[u8]| keys.get(&number(offset)?).map(|&key| BString::from(key));
        let base = match base_in(references) {
            Some(offset) => Some(key_at(offset)?),
            None => None,
        };
        let parents = parents_in(references, parts).map(key_at).collect::<Option<_>>()?;
        Some(Row { key: key.into(), parents, base, value: value.into() })
    };
    lines
        .iter()
        .filter_map(|&(_, (key, between, value))| Some((key, between.strip_prefix(b"\0")?, value)))
        .map(row)
        .collect()
}

fn paged(file: &[u8], header_len: usize, parts: usize) -> Option<Vec<Row>> {
    let (mut rows, mut text) = (Vec::new(), Vec::new());
    for (at, page) in file.chunks(PAGE).enumerate() {
        let page = page.get(if at == 0 { header_len } else { 0 }..)?;
        text.clear();
        if !page.is_empty() {
            flate2::bufread::ZlibDecoder::new(page).take(LARGEST_PAGE).read_to_end(&mut text).ok()?;
        }
        for line in
            text.strip_prefix(b"type=leaf\n").unwrap_or_default().split_str("\n").filter(|line| !line.is_empty())
        {
            let (key, references, value) = fields(line, parts)?;
            let parents = parents_in(references, parts).map(BString::from).collect();
            let base = base_in(references).map(BString::from);
            rows.push(Row { key: key.into(), parents, base, value: value.into() });
        }
    }
    Some(rows)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_base_is_found_by_its_offset_even_if_it_is_absent(first in "[a-z]{1,9}", second in "[A-Z]{1,9}", cut: prop::sample::Index) {
            let file = format!("Bazaar Graph Index 1\nnode_ref_lists=2\nkey_elements=2\nlen=1\nf\0{first}\0a\0\0\nf\0{second}\0\x0059\t059\0N1 2\n\n");
            let rows = parse(file.as_bytes()).unwrap();
            prop_assert_eq!((&rows[0].key, &rows[0].base, &rows[0].value), (&format!("f\0{second}").into(), &Some(format!("f\0{first}").into()), &"N1 2".into()));
            prop_assert!(parse(&file.as_bytes()[..cut.index(file.len() - 7)]).is_none());
        }
    }
}
