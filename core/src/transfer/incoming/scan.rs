//! The first pass over a pack: where each entry lies. Only inflating an entry shows where the next one starts.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::id::HashKind;
use crate::object::Bytes;
use crate::pack::{self, EntryHeader, HEADER_LEN};
use crate::progress::{Progress, Unit};
use crate::zlib;

/// What is inflated in this pass is kept for the next, up to this much in all and this much of one entry.
const KEPT_BYTES: u64 = 256 << 20;
const KEPT_ENTRY: u64 = 1 << 20;

pub(super) struct Entry {
    pub span: Range<usize>,
    pub header: EntryHeader,
    pub data_start: usize,
    pub inflated: Option<Bytes>,
}

pub(super) fn place(error: Error, offset: usize) -> Error {
    error.at(format!("byte {offset} of the pack"))
}

pub(super) fn entries(pack: &[u8], hash: HashKind, progress: &dyn Progress) -> Result<Vec<Entry>> {
    let (body, trailer) = pack.split_at(pack.len().saturating_sub(hash.raw_len()));
    progress.begin("Reading the pack", Some(pack.len() as u64), Unit::Bytes);
    let (entries, checksum) = rayon::join(|| scan(pack, hash, progress), || hash.checksum(body));
    let damaged = |error: Error| error.with_hint("the bundle is damaged or cut short; copy it again");
    let (entries, end) = entries.map_err(damaged)?;
    match pack.len() - end {
        rest if rest < hash.raw_len() => Err(damaged(Error::invalid("the pack ends before its checksum does"))),
        rest if rest > hash.raw_len() => {
            Err(Error::invalid(format!("{} stray bytes follow the pack", rest - hash.raw_len())))
        }
        _ if checksum.as_bytes() != trailer => Err(damaged(Error::invalid("the pack does not match its checksum"))),
        _ => Ok(entries),
    }
}

/// The entries, and where they end.
fn scan(pack: &[u8], hash: HashKind, progress: &dyn Progress) -> Result<(Vec<Entry>, usize)> {
    let count = pack::count_in(pack).ok_or_else(|| Error::invalid("no pack of version 2 follows the header"))?;
    let (mut entries, mut start, mut room) = (Vec::new(), HEADER_LEN as usize, KEPT_BYTES);
    let mut shown = 0;
    for number in 1..=count {
        let fault = |error: Error| place(error.at(format!("object {number} of {count}")), start);
        let malformed =
            || fault(Error::invalid(if pack.len() - start < 48 { zlib::CUT_SHORT } else { "malformed entry" }));
        let (header, data) = EntryHeader::parse(&pack[start..], hash).ok_or_else(malformed)?;
        let mut kept = (header.size <= KEPT_ENTRY.min(room)).then(|| Vec::with_capacity(header.size as usize));
        room -= kept.as_ref().map_or(0, |_| header.size);
        let keep = |piece: &[u8]| kept.iter_mut().for_each(|kept| kept.extend_from_slice(piece));
        let data_start = pack.len() - data.len();
        let end = data_start + zlib::inflate_through(data, header.size, keep).map_err(fault)?;
        entries.push(Entry { span: start..end, header, data_start, inflated: kept.map(Bytes::new) });
        start = end;
        if end - shown > 1 << 20 || number == count {
            progress.advance((end - std::mem::replace(&mut shown, end)) as u64);
        }
    }
    Ok((entries, start))
}
