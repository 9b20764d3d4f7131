//! The index of a revlog, in version 1 or in the original version 0.

use std::ops::Range;

use git_ferry_core::{Error, Result};

use super::Revision;
use super::fields::Fields;
use crate::hg::node::{Node, damaged};

const INLINE: usize = 1 << 16;
const GENERAL_DELTA: usize = 1 << 17;
const NONE: usize = u32::MAX as usize;

pub(super) struct Index {
    pub revisions: Vec<Revision>,
    /// The data lies in the index file, and not in a file of its own.
    pub is_inline: bool,
    /// Why the revisions end before the index does.
    pub fault: Option<String>,
}

pub(super) fn parse(bytes: &[u8]) -> Result<Index> {
    let header = if bytes.len() < 4 { 0 } else { Fields(bytes).number(4)? };
    if header != 0 && header & !(INLINE | GENERAL_DELTA) != 1 {
        return Err(Error::refused(format!("unknown revlog version {header:#010x}")));
    }
    let (mut fields, mut revisions) = (Fields(bytes), Vec::new());
    let mut fault = None;
    while !fields.is_empty() && fault.is_none() {
        let number = revisions.len();
        let revision = match header {
            0 => original_entry(&mut fields, number),
            _ => entry(&mut fields, header, &revisions, bytes.len()),
        };
        match revision {
            Ok(revision) => revisions.push(revision),
            Err(error) => fault = Some(format!("index entry {number}: {error}")),
        }
    }
    Ok(Index { revisions, is_inline: header & INLINE != 0, fault })
}

fn entry(fields: &mut Fields<'_>, header: usize, earlier: &[Revision], file_len: usize) -> Result<Revision> {
    let (offset, flags, len) = (fields.number(6)?, fields.number(2)? as u16, fields.number(4)?);
    let (_size, base, link) = (fields.number(4)?, fields.number(4)?, fields.number(4)?);
    let mut parent = || match fields.number(4)? {
        NONE => Ok(Node::NULL),
        number => earlier.get(number).map(|parent| parent.node).ok_or_else(|| damaged("its parent comes after it")),
    };
    let (parents, node, _padding) = ([parent()?, parent()?], fields.node()?, fields.bytes(12)?);
    let start = if header & INLINE != 0 {
        fields.bytes(len).map(|_| file_len - fields.0.len() - len)?
    } else if earlier.is_empty() {
        // The header stands in place of the first offset.
        0
    } else {
        offset
    };
    let base = delta_base(base, earlier.len(), header & GENERAL_DELTA != 0)?;
    Ok(Revision { node, parents, base, link: Some(link as u32), flags, data: span(start, len) })
}

fn original_entry(fields: &mut Fields<'_>, number: usize) -> Result<Revision> {
    let (offset, len, base, link) = (fields.number(4)?, fields.number(4)?, fields.number(4)?, fields.number(4)?);
    let (parents, node) = ([fields.node()?, fields.node()?], fields.node()?);
    Ok(Revision {
        node,
        parents,
        base: delta_base(base, number, false)?,
        link: Some(link as u32),
        flags: 0,
        data: span(offset, len),
    })
}

/// Without general deltas, the field names the start of the chain, and each delta is on the revision before.
fn delta_base(field: usize, number: usize, is_general: bool) -> Result<Option<u32>> {
    match field {
        _ if field == number || field == NONE => Ok(None),
        _ if field > number => Err(damaged("its base comes after it")),
        _ => Ok(Some(if is_general { field } else { number - 1 } as u32)),
    }
}

fn span(start: usize, len: usize) -> Range<usize> {
    start..start + len
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_index_points_only_backwards(flags in 0u8..4, rows in vec((0u32..3, -1i32..3, -1i32..2), 1..5), cut in 0usize..2) {
            let row = |&(len, base, parent): &(u32, i32, i32)| {
                let data = vec![b'u'; if flags & 1 == 1 { len as usize } else { 0 }];
                [&[0; 8][..], &len.to_be_bytes(), &[0; 4], &base.to_be_bytes(), &[0; 4], &parent.to_be_bytes(), &[255; 4], &[7; 32], &data].concat()
            };
            let mut bytes: Vec<u8> = rows.iter().flat_map(row).collect();
            bytes[..4].copy_from_slice(&[0, flags, 0, 1]);
            let is_sound = cut == 0 && (0..).zip(&rows).all(|(number, row)| row.1 <= number && row.2 < number);
            let index = parse(&bytes[..bytes.len() - cut]);
            prop_assert_eq!(index.as_ref().is_ok_and(|index| index.fault.is_none()), is_sound);
            for (number, revision) in (0..).zip(index.iter().flat_map(|index| &index.revisions)) {
                prop_assert!(revision.base.is_none_or(|base| base < number));
                prop_assert_eq!(revision.data.len() as u32, rows[number as usize].0);
            }
        }
    }
}
