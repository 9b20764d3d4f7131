//! Merging two texts that come from one, with conflicts marked as Git marks them.

use std::ops::Range;

use super::lines::{Algorithm, Edit, edits_between, split_lines};
use crate::error::Result;
use crate::repo::Config;

/// Conflicts this close together read better as one.
const MOST_LINES_BETWEEN: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Favour {
    Ours,
    Theirs,
    Both,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Style {
    /// Only the lines in which the sides differ.
    Merge,
    /// Both sides whole, and the base.
    Diff3,
    /// As `Diff3`, but lines that start or end both sides stay outside.
    TrimmedDiff3,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TextMerge {
    /// Settles every conflict.
    pub favour: Option<Favour>,
    pub marker_size: usize,
    style: Style,
    algorithm: Algorithm,
}

/// A run of lines in the result.
#[derive(Debug)]
enum Piece {
    /// Both sides have these lines of ours, whatever the base had.
    Shared(Range<usize>),
    Ours(Range<usize>),
    Theirs(Range<usize>),
    /// The lines of the base, of ours and of theirs.
    Conflict([Range<usize>; 3]),
}

type Sides<'a> = [Vec<&'a [u8]>; 3];

impl TextMerge {
    pub fn configured(config: &Config) -> Result<Self> {
        let style = match config.string("merge.conflictStyle").as_ref().map(|style| &style[..]) {
            None | Some(b"merge") => Style::Merge,
            Some(b"diff3") => Style::Diff3,
            Some(b"zdiff3") => Style::TrimmedDiff3,
            Some(_) => return Err(config.bad_value("merge.conflictStyle", "merge, diff3 or zdiff3")),
        };
        let algorithm = config.string("diff.algorithm").and_then(|name| Algorithm::named(&name)).unwrap_or_default();
        Ok(Self { favour: None, marker_size: 7, style, algorithm })
    }

    /// Both arrays hold the base, ours and theirs. Tells too whether a conflict is left.
    pub fn run(&self, texts: [&[u8]; 3], labels: [&[u8]; 3]) -> (Vec<u8>, bool) {
        let sides = texts.map(split_lines);
        let mut pieces = Vec::new();
        for piece in self.pieces(&sides) {
            match (piece, self.style) {
                (Piece::Conflict(ranges), Style::Merge) => self.narrow(&sides, ranges, &mut pieces),
                (Piece::Conflict(ranges), Style::TrimmedDiff3) => trim(&sides, ranges, &mut pieces),
                (piece, _) => pieces.push(piece),
            }
        }
        if self.style == Style::Merge {
            pieces = join_neighbours(pieces);
        }
        let mut out = Vec::with_capacity(texts[1].len());
        pieces.iter().for_each(|piece| self.write(piece, &sides, labels, &mut out));
        (out, self.favour.is_none() && pieces.iter().any(|piece| matches!(piece, Piece::Conflict(_))))
    }

    /// Edits of the two sides that overlap or touch in the base make one region.
    fn pieces(&self, [base, ours, theirs]: &Sides<'_>) -> Vec<Piece> {
        let edits = [ours, theirs].map(|side| edits_between(base, side, self.algorithm, false));
        let mut rest = [&edits[0][..], &edits[1][..]];
        // Where the last region ended: in the base, in ours and in theirs.
        let (mut pieces, mut done) = (Vec::new(), [0; 3]);
        while let Some(start) = rest.iter().filter_map(|edits| edits.first()).map(|edit| edit.old.start).min() {
            let (mut end, mut last): (usize, [Option<&Edit>; 2]) = (start, [None; 2]);
            while let Some(side) = (0..2).find(|&side| rest[side].first().is_some_and(|edit| edit.old.start <= end)) {
                last[side] = rest[side].split_off_first();
                end = last[side].map_or(end, |edit| end.max(edit.old.end));
            }
            let [in_ours, in_theirs] = [0, 1].map(|side| {
                let from = done[side + 1] + (start - done[0]);
                from..last[side].map_or(from + (end - start), |edit| edit.new.end + (end - edit.old.end))
            });
            pieces.push(Piece::Shared(done[1]..in_ours.start));
            done = [end, in_ours.end, in_theirs.end];
            pieces.push(match last {
                [_, None] => Piece::Ours(in_ours),
                [None, _] => Piece::Theirs(in_theirs),
                _ if ours[in_ours.clone()] == theirs[in_theirs.clone()] => Piece::Shared(in_ours),
                _ => Piece::Conflict([start..end, in_ours, in_theirs]),
            });
        }
        pieces.push(Piece::Shared(done[1]..ours.len()));
        pieces
    }

    fn narrow(&self, sides: &Sides<'_>, [base, ours, theirs]: [Range<usize>; 3], pieces: &mut Vec<Piece>) {
        let shifted = |range: Range<usize>, by: usize| range.start + by..range.end + by;
        let mut done = ours.start;
        for edit in edits_between(&sides[1][ours.clone()], &sides[2][theirs.clone()], self.algorithm, false) {
            let differing = shifted(edit.old, ours.start);
            pieces.push(Piece::Shared(std::mem::replace(&mut done, differing.end)..differing.start));
            pieces.push(Piece::Conflict([base.clone(), differing, shifted(edit.new, theirs.start)]));
        }
        pieces.push(Piece::Shared(done..ours.end));
    }

    fn write(&self, piece: &Piece, sides: &Sides<'_>, labels: [&[u8]; 3], out: &mut Vec<u8>) {
        let copy = |side: usize, range: &Range<usize>, out: &mut Vec<u8>| {
            sides[side][range.clone()].iter().for_each(|line| out.extend_from_slice(line));
        };
        let [base, ours, theirs] = match (piece, self.favour) {
            (Piece::Shared(lines) | Piece::Ours(lines), _) | (Piece::Conflict([_, lines, _]), Some(Favour::Ours)) => {
                return copy(1, lines, out);
            }
            (Piece::Theirs(lines), _) | (Piece::Conflict([.., lines]), Some(Favour::Theirs)) => {
                return copy(2, lines, out);
            }
            (Piece::Conflict(ranges), _) => ranges,
        };
        let line_end = line_end_near(sides, ours.start, theirs.start);
        let mark = |marker: u8, label: Option<&[u8]>, out: &mut Vec<u8>| {
            if out.last().is_some_and(|&last| last != b'\n') {
                out.extend_from_slice(line_end);
            }
            if self.favour.is_none() {
                out.extend(std::iter::repeat_n(marker, self.marker_size));
                out.extend(label.into_iter().flat_map(|label| b" ".iter().chain(label)).chain(line_end));
            }
        };
        mark(b'<', Some(labels[1]), out);
        copy(1, ours, out);
        if self.style != Style::Merge && self.favour.is_none() {
            mark(b'|', Some(labels[0]), out);
            copy(0, base, out);
        }
        mark(b'=', None, out);
        copy(2, theirs, out);
        if self.favour.is_none() {
            mark(b'>', Some(labels[2]), out);
        }
    }
}

fn trim(sides: &Sides<'_>, [base, ours, theirs]: [Range<usize>; 3], pieces: &mut Vec<Piece>) {
    let (left, right) = (&sides[1][ours.clone()], &sides[2][theirs.clone()]);
    let head = left.iter().zip(right).take_while(|(left, right)| left == right).count();
    let tail = left[head..].iter().rev().zip(right[head..].iter().rev()).take_while(|(a, b)| a == b).count();
    pieces.push(Piece::Shared(ours.start..ours.start + head));
    pieces.push(Piece::Conflict([base, ours.start + head..ours.end - tail, theirs.start + head..theirs.end - tail]));
    pieces.push(Piece::Shared(ours.end - tail..ours.end));
}

fn join_neighbours(pieces: Vec<Piece>) -> Vec<Piece> {
    let mut joined = Vec::new();
    for piece in pieces {
        if let Piece::Conflict([_, ours, theirs]) = &piece
            && let Some(at) = joined.iter().rposition(|earlier| !matches!(earlier, Piece::Shared(_)))
            && let Piece::Conflict([_, earlier_ours, earlier_theirs]) = &mut joined[at]
            && ours.start - earlier_ours.end <= MOST_LINES_BETWEEN
        {
            (earlier_ours.end, earlier_theirs.end) = (ours.end, theirs.end);
            joined.truncate(at + 1);
        } else {
            joined.push(piece);
        }
    }
    joined
}

/// Markers end in CRLF only where all three texts do.
fn line_end_near([base, ours, theirs]: &Sides<'_>, in_ours: usize, in_theirs: usize) -> &'static [u8] {
    let has_crlf = |lines: &[&[u8]], at: usize| {
        let ended = lines.iter().take(at.max(1)).rfind(|line| line.ends_with(b"\n"));
        ended.map(|line| line.ends_with(b"\r\n"))
    };
    let allowed = has_crlf(ours, in_ours) != Some(false) && has_crlf(theirs, in_theirs) != Some(false);
    if allowed && has_crlf(base, 0) == Some(true) { b"\r\n" } else { b"\n" }
}
