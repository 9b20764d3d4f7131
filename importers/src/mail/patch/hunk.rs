//! The hunks of a unified diff. Those of the other formats are converted to them.

use bstr::ByteSlice;
use git_ferry_core::Result;
use nom::bytes::complete::tag;
use nom::character::complete::{char, u32 as number};
use nom::combinator::opt;
use nom::sequence::preceded;
use nom::{IResult, Parser};

use super::{Dialect, Lines};

/// GNU patch takes up to this many lines that are missing at the end of a patch for blank context.
const MOST_CHOPPED_LINES: usize = 3;

/// `12,3` on an `@@` line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    pub start: usize,
    pub count: usize,
}

impl Span {
    /// The old span and the new one.
    pub fn of_header(line: &[u8]) -> Option<[Self; 2]> {
        fn span(input: &[u8]) -> IResult<&[u8], Span> {
            let both = (number, opt(preceded(char(','), number)));
            both.map(|(start, count)| Span { start: start as usize, count: count.unwrap_or(1) as usize }).parse(input)
        }
        let (_, (_, old, _, new, _)) = (tag("@@ -"), span, tag(" +"), span, tag(" @@")).parse(line).ok()?;
        Some([old, new])
    }

    /// How many lines precede it. An empty span names the line before.
    pub fn offset(self) -> usize {
        if self.count == 0 { self.start } else { self.start.saturating_sub(1) }
    }
}

/// `12,14` or `12` in a context or normal diff. One number is one line, or no line after that one.
#[derive(Clone, Copy)]
pub(super) struct LineRange {
    pub first: usize,
    last: usize,
}

impl LineRange {
    pub fn parse(text: &[u8]) -> Option<Self> {
        let number = |digits: &[u8]| Some(digits.to_str().ok()?.parse::<u32>().ok()? as usize);
        let (first, last) = text.split_once_str(",").unwrap_or((text, text));
        let range = Self { first: number(first)?, last: number(last)? };
        (range.first <= range.last).then_some(range)
    }

    pub fn most_lines(self) -> usize {
        (self.last - self.first).saturating_add(1)
    }

    /// `None` if it cannot stand for so many lines.
    pub fn span(self, count: usize) -> Option<Span> {
        let fits: bool = count == self.most_lines() || count == 0 && self.first == self.last;
        fits.then_some(Span { start: self.first, count })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Line<'a> {
    pub sign: u8,
    /// With its line end, if the file has one there.
    pub text: &'a [u8],
    /// In the patch.
    pub number: usize,
}

#[derive(Clone, Debug)]
pub struct Hunk<'a> {
    pub old: Span,
    pub new: Span,
    pub lines: Vec<Line<'a>>,
    /// The `@@` line. A hunk that was converted from another format has none.
    header: Option<&'a [u8]>,
    is_reversed: bool,
}

impl<'a> Hunk<'a> {
    pub(super) fn converted(old: Span, new: Span, lines: Vec<Line<'a>>) -> Self {
        Self { old, new, lines, header: None, is_reversed: false }
    }

    pub fn is_converted(&self) -> bool {
        self.header.is_none()
    }

    pub(super) fn parse(lines: &mut Lines<'a>) -> Result<Self> {
        let header = lines.peek(0);
        let [mut old, mut new] = Span::of_header(header).ok_or_else(|| lines.corrupt())?;
        lines.at += 1;
        let recounts: bool = lines.dialect == Dialect::Recount;
        let is_quilt: bool = lines.dialect == Dialect::Quilt;
        if recounts {
            [old.count, new.count] = recount(lines);
        }
        let (mut left, mut body) = ([old.count, new.count], Vec::new());
        while left != [0, 0] {
            let (sign, text) = match lines.peek(0) {
                // Some versions of diff, and many mail clients, leave out the space of an empty line.
                blank @ (b"\n" | b"\r\n") => (b' ', blank),
                [sign @ (b' ' | b'-' | b'+'), text @ ..] if text.ends_with(b"\n") => (*sign, text),
                // An editor may drop the space before a tab, and the blank lines at the end of the patch.
                text @ [b'\t', .., b'\n'] if is_quilt => (b' ', text),
                [] if is_quilt && left[0] == left[1] && left[0] <= MOST_CHOPPED_LINES => (b' ', &b"\n"[..]),
                _ => return Err(lines.corrupt()),
            };
            for (left, absent) in left.iter_mut().zip([b'+', b'-']) {
                *left = left.checked_sub(usize::from(sign != absent)).ok_or_else(|| lines.corrupt())?;
            }
            body.push(lines.take_line(sign, text));
        }
        if !recounts && body.iter().all(|line| line.sign == b' ') {
            return Err(lines.corrupt());
        }
        Ok(Self { old, new, lines: body, header: Some(header), is_reversed: false })
    }

    pub(super) fn reverse(&mut self) {
        (self.old, self.new, self.is_reversed) = (self.new, self.old, !self.is_reversed);
        self.lines.iter_mut().for_each(|line| line.sign = opposite(line.sign));
    }

    /// As the patch had it.
    pub fn write(&self, out: &mut Vec<u8>) {
        let [old, new] = if self.is_reversed { [self.new, self.old] } else { [self.old, self.new] };
        match self.header {
            Some(header) => out.extend_from_slice(header),
            None => out.extend(format!("@@ -{},{} +{},{} @@\n", old.start, old.count, new.start, new.count).bytes()),
        }
        for Line { sign, text, .. } in &self.lines {
            out.push(if self.is_reversed { opposite(*sign) } else { *sign });
            out.extend(
                text.iter().chain(b"\n\\ No newline at end of file\n".iter().filter(|_| !text.ends_with(b"\n"))),
            );
        }
    }
}

fn opposite(sign: u8) -> u8 {
    match sign {
        b'+' => b'-',
        b'-' => b'+',
        same => same,
    }
}

/// The counts up to the next header, or to the signature of a mail.
fn recount(lines: &Lines<'_>) -> [usize; 2] {
    let is_content = |ahead: usize| matches!(lines.peek(ahead), [b' ' | b'-' | b'+' | b'\\' | b'\n', ..]);
    let ends = |&ahead: &usize| {
        let starts_file = lines.peek(ahead).starts_with(b"--- ") && lines.peek(ahead + 2).starts_with(b"@@ -");
        let is_signature = lines.peek(ahead) == b"-- \n"
            && lines.peek(ahead + 1).first().is_some_and(|it| !b" -+\\\n@".contains(it))
            && !lines.peek(ahead + 1).starts_with(b"diff ");
        !is_content(ahead) || is_signature || starts_file && lines.peek(ahead + 1).starts_with(b"+++ ")
    };
    let signs = (0..).take_while(|ahead| !ends(ahead)).map(|ahead| lines.peek(ahead)[0]).filter(|&sign| sign != b'\\');
    signs.fold([0, 0], |[old, new], sign| [old + usize::from(sign != b'+'), new + usize::from(sign != b'-')])
}
