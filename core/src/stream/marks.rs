//! Marks files: a line `:7 <id>` for each mark.

use std::path::Path;

use bstr::ByteSlice;
use nom::bytes::complete::tag;
use nom::character::complete::{hex_digit1, u64 as number};
use nom::combinator::all_consuming;
use nom::{IResult, Parser};

use crate::error::{AtPath, Error, Result, excerpt};
use crate::files;
use crate::id::ObjectId;

pub type Mark = u64;

/// The marks in the order of the file, or `None` if there is no file. Ids may be of either hash.
pub fn read_marks(path: &Path) -> Result<Option<Vec<(Mark, ObjectId)>>> {
    files::read_if_present(path)?.map(|text| parse(&text).at_path(path)).transpose()
}

fn parse(text: &[u8]) -> Result<Vec<(Mark, ObjectId)>> {
    let lines = (1..)
        .zip(text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text).lines())
        .filter(|(_, line)| !line.trim_ascii().is_empty());
    let parse_line = |(line_number, line): (u64, &[u8])| {
        let parsed: IResult<&[u8], _> =
            all_consuming((tag(":"), number, tag(" "), hex_digit1)).parse(line.trim_ascii());
        let mark = parsed
            .ok()
            .and_then(|(_, (_, mark, _, hex))| Some((mark, ObjectId::from_hex(hex)?)))
            .filter(|(mark, _)| *mark > 0);
        mark.ok_or_else(|| {
            Error::invalid(format!("line {line_number}: corrupt mark line: {}", excerpt(line)))
                .with_hint("each line is `:NUMBER ID`, in ASCII")
        })
    };
    lines.map(parse_line).collect()
}

/// Replaces the file in one step, with the marks sorted.
pub fn write_marks(path: &Path, marks: impl Iterator<Item = (Mark, ObjectId)>) -> Result<()> {
    let mut marks: Vec<_> = marks.collect();
    marks.sort_unstable();
    files::replace(path, |out| marks.iter().try_for_each(|(mark, id)| writeln!(out, ":{mark} {id}")))
}
