//! A repository from before packs: a `.knit` and its index for the revisions, the inventories, and each file id.
//!
//! Each such pair is presented as a pack. A commit only appends: to the files first and to the revisions last, and to
//! a knit before its index. They are read in the opposite order, so all that an index names is there.

use std::path::Path;

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use git_ferry_core::{Mapped, Result, files};

use super::index::Row;
use super::location::unescaped;
use super::packs::{Pack, Packs, missing_is_damage};
use super::store::Shelf;
use super::{damaged, number};

/// `folder` is a `.bzr/repository`.
pub(super) fn open(folder: &Path) -> Result<Packs> {
    let mut opened = Packs::default();
    add(&mut opened, &folder.join("revisions.kndx"), Shelf::Revisions, b"")?;
    add(&mut opened, &folder.join("signatures.kndx"), Shelf::Signatures, b"")?;
    add(&mut opened, &folder.join("inventory.kndx"), Shelf::Inventories, b"")?;
    for bucket in files::list(&folder.join("knits"))? {
        for index in files::list(&bucket)? {
            if let Some(file_id) = index.file_name().unwrap_or_default().as_encoded_bytes().strip_suffix(b".kndx") {
                add(&mut opened, &index, Shelf::Texts, &[&unescaped(file_id)[..], b"\0"].concat())?;
            }
        }
    }
    Ok(opened)
}

fn add(opened: &mut Packs, index: &Path, shelf: Shelf, key_prefix: &[u8]) -> Result<()> {
    let file = files::read_if_present(index)?.unwrap_or_default();
    let rows = parse_index(&file, key_prefix).ok_or_else(|| damaged("this index is malformed"));
    let rows = opened.or_damaged(rows, index)?.unwrap_or_default();
    // An index without rows has no knit yet.
    if !rows.is_empty() {
        let knit = index.with_extension("knit");
        let bytes = opened.or_damaged(Mapped::open(&knit).map_err(missing_is_damage), &knit)?;
        let mut indexes: Vec<Vec<Row>> = std::iter::repeat_with(Vec::new).take(shelf as usize).collect();
        indexes.push(rows);
        opened.packs.push(Pack { bytes, indexes });
    }
    Ok(())
}

/// A line is `VERSION OPTIONS OFFSET LENGTH PARENT... :`. A parent is `.VERSION`, or the number of an earlier version.
fn parse_index(file: &[u8], key_prefix: &[u8]) -> Option<Vec<Row>> {
    if file.is_empty() {
        return Some(Vec::new());
    }
    let key = |version: &[u8]| BString::from([key_prefix, version].concat());
    let mut rows = Vec::new();
    let mut versions: Vec<&[u8]> = Vec::new();
    let mut known: HashSet<&[u8]> = HashSet::default();
    // A line without its colon was never finished.
    for line in file.strip_prefix(b"# bzr knit index 8\n")?.lines().filter_map(|line| line.strip_suffix(b" :")) {
        let words: Vec<&[u8]> = line.split_str(" ").filter(|word| !word.is_empty()).collect();
        let ([version, options, offset, len], parents) = words.split_first_chunk()?;
        let parent_key = |parent: &&[u8]| match parent.strip_prefix(b".") {
            Some(version) => Some(key(version)),
            None => Some(key(versions.get(number(parent)?)?)),
        };
        let parents: Vec<BString> = parents.iter().map(parent_key).collect::<Option<_>>()?;
        let has_option = |name: &[u8]| options.split_str(",").any(|option| option == name);
        let base = if has_option(b"line-delta") { Some(parents.first()?.clone()) } else { None };
        let line_end_mark: &[u8] = if has_option(b"no-eol") { b"N" } else { b" " };
        rows.push(Row { key: key(version), parents, base, value: [line_end_mark, offset, b" ", len].concat().into() });
        if known.insert(version) {
            versions.push(version);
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
        fn an_unfinished_line_is_passed_over(first in "[a-z]{1,9}", cut: prop::sample::Index) {
            let line = "B no-eol,line-delta 5 7 0 .ghost :";
            let file = format!("# bzr knit index 8\n\n{first} fulltext 0 5  :\n{}\n{line}", &line[..cut.index(line.len())]);
            let rows = parse_index(file.as_bytes(), b"f\0").unwrap();
            prop_assert_eq!((rows.len(), &rows[1].value, &rows[1].parents[1]), (2, &"N5 7".into(), &"f\0ghost".into()));
            prop_assert_eq!(&rows[1].base, &Some(format!("f\0{first}").into()));
        }
    }
}
