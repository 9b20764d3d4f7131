//! Streaming bundles, which hold a store's own files.

use std::ops::Range;
use std::sync::Arc;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::{Error, Mapped, Result, excerpt};

use super::Marks;
use super::fields::Fields;
use super::requirements::Requirements;
use super::store::Store;

type Files = HashMap<BString, Range<usize>>;

/// What follows `HGS1UN`.
pub(super) fn first_version(data: Arc<Mapped>) -> Result<Store> {
    let (mut fields, mut files) = (Fields(&data), Files::default());
    let (count, _bytes) = (fields.number(8)?, fields.number(8)?);
    Requirements::default().add(fields.counted(2)?.split(|byte| b",\0".contains(byte)))?;
    for _ in 0..count {
        let (name, size) = (fields.until(0)?, fields.until(b'\n')?);
        let len = size.to_str().ok().and_then(|size| size.parse().ok());
        let len = len.ok_or_else(|| Error::invalid(format!("'{}' is no size", excerpt(size))))?;
        files.insert(name.into(), pass_over(&mut fields, len, data.len())?);
    }
    Ok(Store::Packed(data, files))
}

/// The payload of a `stream2` part.
pub(super) fn second_version(data: Arc<Mapped>, within: Range<usize>, marks: &mut Marks) -> Result<Store> {
    let (mut fields, mut files) = (Fields(&data[within.clone()]), Files::default());
    while !fields.is_empty() {
        let (place, name_len, len) = (fields.bytes(1)?, varint(&mut fields)?, varint(&mut fields)?);
        let (name, file) = (fields.bytes(name_len)?, pass_over(&mut fields, len, within.end)?);
        match (place, name) {
            (b"s", b"phaseroots") => marks.add_phase_roots(&data[file])?,
            (b"s", b"obsstore") => marks.add_markers(&data[file])?,
            (b"s", b"bookmarks") => marks.add_bookmark_lines(&data[file])?,
            (b"s", _) => drop(files.insert(name.into(), file)),
            _ => {}
        }
    }
    Ok(Store::Packed(data, files))
}

fn pass_over(fields: &mut Fields<'_>, len: usize, end: usize) -> Result<Range<usize>> {
    let start = end - fields.0.len();
    fields.bytes(len).map(|_| start..start + len)
}

fn varint(fields: &mut Fields<'_>) -> Result<usize> {
    let mut number = 0;
    for shift in (0..63).step_by(7) {
        let byte = fields.number(1)?;
        number |= (byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok(number);
        }
    }
    Err(Error::invalid("a length is too large"))
}
