//! When a member of a zip file was last changed.
//!
//! A header's own time is local, with no zone. Four extra fields give the time in UTC, and each may stand in the
//! central directory, in the local header, or in both.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};

use super::zip_fields::WithoutStuntedFields;

type Entry<'a> = zip::read::ZipFile<'a, BufReader<WithoutStuntedFields>>;

const EXTENDED_TIMESTAMP: u16 = 0x5455;
const INFO_ZIP_UNIX: u16 = 0x5855;
const PKWARE_UNIX: u16 = 0x000d;
const NTFS: u16 = 0x000a;
/// Of several fields, the first of these counts.
const FIELDS_WITH_TIMES: [u16; 4] = [EXTENDED_TIMESTAMP, INFO_ZIP_UNIX, PKWARE_UNIX, NTFS];

/// The attribute of the NTFS field that holds the times. They count from 1601.
const NTFS_TIMES: u16 = 1;
const NTFS_TICKS_PER_SECOND: i64 = 10_000_000;
const SECONDS_FROM_1601_TO_1970: i64 = 11_644_473_600;

/// Where a kind of header has the lengths of its name and extra fields, and where the name starts.
struct HeaderLayout {
    lengths_at: usize,
    name_at: usize,
}

const CENTRAL_HEADER: HeaderLayout = HeaderLayout { lengths_at: 28, name_at: 46 };
const LOCAL_HEADER: HeaderLayout = HeaderLayout { lengths_at: 26, name_at: 30 };

/// `archive` is the file that holds `entry`.
pub(super) fn modified(entry: &Entry<'_>, archive: &mut File) -> io::Result<Option<i64>> {
    let local_time = local_time(entry);
    let central = extra_fields(archive, entry.central_header_start(), CENTRAL_HEADER)?;
    if let Some(exact) = exact_time(&central, local_time) {
        return Ok(Some(exact));
    }
    let local = extra_fields(archive, entry.header_start(), LOCAL_HEADER)?;
    Ok(exact_time(&local, local_time).or(local_time))
}

/// It knew only the extended timestamp in the central directory, and took that for unsigned.
pub(super) fn as_first_release_read_it(entry: &Entry<'_>) -> Option<i64> {
    let exact = entry.extra_data_fields().find_map(|field| match field {
        zip::ExtraField::ExtendedTimestamp(times) => times.mod_time().map(i64::from),
        _ => None,
    });
    exact.or_else(|| local_time(entry))
}

/// Taking it for UTC keeps ids the same on every machine.
fn local_time(entry: &Entry<'_>) -> Option<i64> {
    let time = entry.last_modified()?;
    let [month, day, hour, minute, second] =
        [time.month(), time.day(), time.hour(), time.minute(), time.second()].map(i16::from);
    git_ferry_core::date::seconds_at_utc([time.year().cast_signed(), month, day, hour, minute, second])
}

fn extra_fields(archive: &mut File, header_start: u64, layout: HeaderLayout) -> io::Result<Vec<u8>> {
    let mut header = vec![0; layout.name_at];
    archive.seek(SeekFrom::Start(header_start))?;
    archive.read_exact(&mut header)?;
    let length = |at: usize| usize::from(u16::from_le_bytes([header[at], header[at + 1]]));
    let name_len = length(layout.lengths_at);

    let mut name_and_fields = vec![0; name_len + length(layout.lengths_at + 2)];
    archive.read_exact(&mut name_and_fields)?;
    Ok(name_and_fields.split_off(name_len))
}

/// The data of the field `id`. Each field is an id, a length and data.
fn field(mut fields: &[u8], id: u16) -> Option<&[u8]> {
    loop {
        let (&[id_low, id_high, len_low, len_high], rest) = fields.split_first_chunk()?;
        let (data, rest) = rest.split_at_checked(u16::from_le_bytes([len_low, len_high]).into())?;
        if u16::from_le_bytes([id_low, id_high]) == id {
            return Some(data);
        }
        fields = rest;
    }
}

fn exact_time(fields: &[u8], local_time: Option<i64>) -> Option<i64> {
    FIELDS_WITH_TIMES.into_iter().find_map(|id| {
        let data = field(fields, id)?;
        match id {
            EXTENDED_TIMESTAMP if data.first()? & 1 == 0 => None,
            EXTENDED_TIMESTAMP => unix_time(&data[1..], local_time),
            NTFS => {
                let ticks = i64::from_le_bytes(*field(data.get(4..)?, NTFS_TIMES)?.first_chunk()?);
                (ticks > 0).then_some(ticks / NTFS_TICKS_PER_SECOND - SECONDS_FROM_1601_TO_1970)
            }
            // The time of access comes first.
            _ => unix_time(data.get(4..)?, local_time),
        }
    })
}

/// With its top bit set it is before 1970, unless the header's own time is near 2038 or later.
fn unix_time(data: &[u8], local_time: Option<i64>) -> Option<i64> {
    const DAY: i64 = 24 * 60 * 60;
    let bytes = *data.first_chunk()?;
    let is_late = local_time.is_some_and(|seconds| seconds > i64::from(i32::MAX) - DAY);
    Some(if is_late { u32::from_le_bytes(bytes).into() } else { i32::from_le_bytes(bytes).into() })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_time_is_found_among_other_fields_and_never_in_a_cut_one(other: Vec<u8>, seconds: i32, cut in 1..12usize) {
            let other_field = [&[0xfe, 0xca, other.len() as u8, 0], &other[..]].concat();
            let fields = [&other_field[..], b"\x55\x58\x08\0atim", &seconds.to_le_bytes()].concat();
            prop_assert_eq!(exact_time(&fields, None), Some(seconds.into()));
            prop_assert_eq!(exact_time(&fields[..fields.len() - cut], None), None);
        }
    }
}
