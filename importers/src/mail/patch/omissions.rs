//! Text between a patch's sections that stands for a change which will not be made.
//!
//! Git passes over whatever it does not know. Here each such line gets a warning, so that a patch is never applied in
//! part without a word.

use bstr::ByteSlice;
use git_ferry_core::diff::split_lines;
use git_ferry_core::excerpt;

use super::{Dialect, Lines, Span, normal};

/// How the tools mention a change without showing it: the start of the line, and a later part of it.
const MENTIONS: [(&str, &str); 13] = [
    ("Binary files ", " differ"),
    ("Binary file ", " has changed"),
    ("Files ", " differ"),
    ("Symbolic links ", " differ"),
    ("File ", " while file "),
    ("Only in ", ": "),
    ("Cannot display: ", "binary"),
    // Bazaar.
    ("=== renamed ", " => "),
    ("=== modified ", "(properties changed: "),
    ("=== added ", "(properties changed: "),
    ("=== added symlink ", "'"),
    ("=== removed symlink ", "'"),
    ("=== modified symlink ", "'"),
];

/// A warning, if the next line is such text.
pub(super) fn in_next_line(lines: &Lines<'_>) -> Option<String> {
    let line: &[u8] = lines.peek(0).trim_ascii_end();
    let is_mention = |(start, later): &(&str, &str)| line.starts_with_str(start) && line.contains_str(later);
    let what: &str = if MENTIONS.iter().any(is_mention) {
        "the patch does not carry this change"
    } else if line.starts_with(b"diff --cc ") || line.starts_with(b"diff --combined ") {
        "the combined diff of a merge cannot be applied, and is left out"
    } else if line == b"GIT binary patch" || line.starts_with(b"@@") && !line.starts_with(b"@@@") {
        "this part has no valid header, and is left out"
    } else if lines.dialect == Dialect::Quilt && is_indented_diff(lines) {
        "an indented diff is taken for a quotation, and is left out"
    } else {
        return None;
    };
    Some(format!("line {}: {what}: {}", lines.number(), excerpt(line)))
}

/// The warnings for the description above a quilt patch, which goes into the commit message.
pub fn in_description(description: &[u8]) -> Vec<String> {
    let mut lines = Lines { all: split_lines(description), at: 0, dialect: Dialect::Quilt };
    let mut warnings: Vec<String> = Vec::new();
    while lines.at < lines.all.len() {
        warnings.extend(in_next_line(&lines));
        if normal::is_hunk(&lines) {
            warnings.push(format!("line {}: this diff names no file, and is left out", lines.number()));
        }
        lines.at += 1;
    }
    warnings
}

fn is_indented_diff(lines: &Lines<'_>) -> bool {
    lines.peek(0).trim_ascii_start().starts_with(b"+++ ") && Span::of_header(lines.peek(1).trim_ascii_start()).is_some()
}

/// A warning, if the hunk that has just ended goes on past its counts with lines that add or remove.
pub(super) fn after_hunk(lines: &Lines<'_>) -> Option<String> {
    let mut ahead: usize = 0;
    while lines.peek(ahead).starts_with(b" ") {
        ahead += 1;
    }
    let line: &[u8] = lines.peek(ahead).trim_ascii_end();
    // Doubled signs are a signature, a boundary, a rule or the next header.
    let is_change: bool = matches!(line, [b'+' | b'-', ..]) && !matches!(line, [_, b'+' | b'-' | b'=', ..]);
    if !is_change {
        return None;
    }
    let number: usize = lines.number() + ahead;
    Some(format!("line {number} is beyond the counts of its hunk, and is left out: {}", excerpt(line)))
}
