//! The hunks of a unified diff.

use git_ferry_core::Result;
use nom::bytes::complete::tag;
use nom::character::complete::{char, u32 as number};
use nom::combinator::opt;
use nom::sequence::preceded;
use nom::{IResult, Parser};

use super::Lines;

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
    /// The `@@` line.
    header: &'a [u8],
    is_reversed: bool,
}

impl<'a> Hunk<'a> {
    pub(super) fn parse(lines: &mut Lines<'a>, recounts: bool) -> Result<Self> {
        let header = lines.peek(0);
        let [mut old, mut new] = Span::of_header(header).ok_or_else(|| lines.corrupt())?;
        lines.at += 1;
        if recounts {
            [old.count, new.count] = recount(lines);
        }
        let (mut left, mut body) = ([old.count, new.count], Vec::new());
        while left != [0, 0] {
            let (sign, text) = match lines.peek(0) {
                // Some versions of diff, and many mail clients, leave out the space of an empty line.
                blank @ (b"\n" | b"\r\n") => (b' ', blank),
                [sign @ (b' ' | b'-' | b'+'), text @ ..] if text.ends_with(b"\n") => (*sign, text),
                _ => return Err(lines.corrupt()),
            };
            for (left, absent) in left.iter_mut().zip([b'+', b'-']) {
                *left = left.checked_sub(usize::from(sign != absent)).ok_or_else(|| lines.corrupt())?;
            }
            let number = lines.number();
            lines.at += 1;
            let lacks_end = lines.take_after("\\ ").is_some();
            body.push(Line { sign, text: &text[..text.len() - usize::from(lacks_end)], number });
        }
        if !recounts && body.iter().all(|line| line.sign == b' ') {
            return Err(lines.corrupt());
        }
        Ok(Self { old, new, lines: body, header, is_reversed: false })
    }

    pub(super) fn reverse(&mut self) {
        (self.old, self.new, self.is_reversed) = (self.new, self.old, !self.is_reversed);
        self.lines.iter_mut().for_each(|line| line.sign = opposite(line.sign));
    }

    /// As the patch had it.
    pub fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.header);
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
