//! The list of commits in a cover letter: a shortlog, or one entry for each in a format of `git log`.
//!
//! Only the placeholders that describe the commit itself are known. Any other is refused by name, since to copy it
//! into the mail would be to ignore it.

use bstr::ByteSlice;
use git_ferry_core::date::Date;
use git_ferry_core::mail::message::title_and_body;
use git_ferry_core::mail::trim_end;
use git_ferry_core::mail::words::wrap;
use git_ferry_core::object::Ident;
use git_ferry_core::person::{Mailmap, Person};
use git_ferry_core::revision::History;
use git_ferry_core::{Error, ObjectId, Result, excerpt};

use super::heading::slug;
use crate::commit_text::CommitText;
use crate::shortlog::{self, Layout};

const MODERN: &[u8] = b"%w(72)[%(count)/%(total)] %s";
const WIDEST_WRAPPING: usize = 16 * 1024;

pub enum CommitList {
    Shortlog,
    Log(Vec<Piece>),
}

pub enum Piece {
    Byte(u8),
    /// The commit's place in the series, from 1.
    Count,
    Total,
    /// `%w(WIDTH,FIRST,LATER)`, for all that follows.
    Wrap(Wrapping),
    /// `%H`, `%s` and the like, by their letter.
    Commit(u8),
    /// `%an`, `%ad` and the like, by their second letter.
    Author(u8),
    Committer(u8),
}

#[derive(Clone, Copy, Default)]
pub struct Wrapping {
    /// Zero only indents.
    width: usize,
    first_indent: usize,
    later_indent: usize,
}

impl CommitList {
    pub fn parse(specification: &[u8]) -> Result<Self> {
        let mut format: &[u8] = match specification.strip_prefix(b"log:") {
            Some(format) => format,
            None if specification == b"shortlog" => return Ok(Self::Shortlog),
            None if specification == b"modern" => MODERN,
            None if specification.contains(&b'%') => specification,
            None => {
                return Err(Error::invalid(format!("'{}' is not a valid format string", excerpt(specification)))
                    .with_hint(
                        "--commit-list-format and format.commitListFormat take shortlog, modern or log:FORMAT",
                    ));
            }
        };
        let mut pieces: Vec<Piece> = Vec::new();
        while !format.is_empty() {
            let rest: &[u8] = format;
            pieces.push(Piece::take(&mut format).ok_or_else(|| {
                Error::refused(format!("the placeholder that starts '{}' is not supported", excerpt(rest)))
                    .with_hint("change --commit-list-format or format.commitListFormat")
            })?);
        }
        Ok(Self::Log(pieces))
    }

    pub fn write(&self, history: &History<'_>, commits: &[ObjectId], charset: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let Self::Log(pieces) = self else { return shortlog::write(history, commits, charset, Layout::Mail, out) };
        let mailmap: Mailmap = Mailmap::of(history)?;
        for (count, &id) in (1usize..).zip(commits) {
            let commit: CommitText = CommitText::read(history, id, Some(charset))?;
            let mut entry: Vec<u8> = Vec::new();
            let mut unwrapped: Vec<u8> = Vec::new();
            let mut wrapping = Wrapping::default();
            for piece in pieces {
                match *piece {
                    Piece::Byte(byte) => unwrapped.push(byte),
                    Piece::Count => {
                        let digits: usize = commits.len().to_string().len();
                        unwrapped.extend(format!("{count:0digits$}").bytes());
                    }
                    Piece::Total => unwrapped.extend(commits.len().to_string().bytes()),
                    Piece::Commit(letter) => unwrapped.extend(commit_field(letter, id, &commit, history)?),
                    Piece::Author(letter) => unwrapped.extend(person_field(letter, &commit.author, &mailmap)),
                    Piece::Committer(letter) => unwrapped.extend(person_field(letter, &commit.committer, &mailmap)),
                    Piece::Wrap(next) => {
                        wrapping.write(&std::mem::take(&mut unwrapped), &mut entry);
                        wrapping = next;
                    }
                }
            }
            wrapping.write(&unwrapped, &mut entry);
            out.extend(entry);
            out.push(b'\n');
        }
        out.push(b'\n');
        Ok(())
    }
}

impl Piece {
    /// Takes a byte or a placeholder off the start of `format`. `None` for a placeholder that is not known.
    fn take(format: &mut &[u8]) -> Option<Self> {
        let is_person_field = |letter: &u8| b"nNeElLdDtiIs".contains(letter);
        let (piece, length) = match **format {
            [b'%', b'%', ..] => (Self::Byte(b'%'), 2),
            [b'%', b'n', ..] => (Self::Byte(b'\n'), 2),
            [b'%', b'x', high, low, ..] => {
                let value: u32 = char::from(high).to_digit(16)? * 16 + char::from(low).to_digit(16)?;
                (Self::Byte(value as u8), 4)
            }
            [b'%', b'a', letter, ..] if is_person_field(&letter) => (Self::Author(letter), 3),
            [b'%', b'c', letter, ..] if is_person_field(&letter) => (Self::Committer(letter), 3),
            [b'%', letter, ..] if b"HhTtPpsfbB".contains(&letter) => (Self::Commit(letter), 2),
            [b'%', b'w', b'(', ..] => {
                let end: usize = format.find_byte(b')')?;
                (Self::Wrap(Wrapping::parse(&format[3..end])?), end + 1)
            }
            _ if format.starts_with(b"%(count)") => (Self::Count, "%(count)".len()),
            _ if format.starts_with(b"%(total)") => (Self::Total, "%(total)".len()),
            [b'%', next, ..] if next != b' ' || format.get(2).is_some_and(u8::is_ascii_alphabetic) => return None,
            _ => (Self::Byte(*format.first()?), 1),
        };
        *format = &format[length..];
        Some(piece)
    }
}

impl Wrapping {
    fn parse(arguments: &[u8]) -> Option<Self> {
        let mut numbers = arguments.split_str(",");
        let mut next = || match numbers.next() {
            None | Some(b"") => Some(0),
            Some(digits) => digits.to_str().ok()?.trim().parse().ok().filter(|number| *number <= WIDEST_WRAPPING),
        };
        Some(Self { width: next()?, first_indent: next()?, later_indent: next()? })
    }

    fn write(self, text: &[u8], out: &mut Vec<u8>) {
        let width: usize = if self.width == 0 { usize::MAX } else { self.width };
        let later_indent: String = " ".repeat(self.later_indent);
        let mut text: Vec<u8> = text.to_vec();
        // Wrapping fills paragraphs: a line that starts with a word goes on with the one above.
        for at in 1..text.len().saturating_sub(1) {
            if self.width > 0 && text[at] == b'\n' && text[at - 1] != b'\n' && text[at + 1].is_ascii_alphanumeric() {
                text[at] = b' ';
            }
        }
        for (number, line) in text.split_str("\n").enumerate() {
            if number > 0 {
                out.push(b'\n');
            }
            if !line.is_empty() {
                let indent: usize = if number == 0 { self.first_indent } else { self.later_indent };
                out.extend(std::iter::repeat_n(b' ', indent));
                wrap(line, &later_indent, width, out);
            }
        }
    }
}

/// As in Git's cover letter, no id is abbreviated.
fn commit_field(letter: u8, id: ObjectId, commit: &CommitText, history: &History<'_>) -> Result<Vec<u8>> {
    let is_blank = |line: &&[u8]| trim_end(line).is_empty();
    let mut lines = commit.message.lines_with_terminator().skip_while(is_blank);
    Ok(match letter {
        b'H' | b'h' => id.to_string().into_bytes(),
        b'T' | b't' => history.tree_of(id)?.to_string().into_bytes(),
        b'P' | b'p' => bstr::join(" ", history.parents_of(id)?.iter().map(ObjectId::to_string)),
        b's' => title_and_body(&commit.message).0,
        b'f' => slug(lines.next().unwrap_or_default()).into_bytes(),
        b'b' => bstr::concat(lines.skip_while(|line| !is_blank(line)).skip_while(is_blank)),
        _ => commit.message.clone(),
    })
}

fn person_field(letter: u8, ident: &[u8], mailmap: &Mailmap) -> Vec<u8> {
    let stored: Person = Person::of(ident);
    let person: Person = if letter.is_ascii_uppercase() { mailmap.resolve(&stored) } else { stored };
    match letter {
        b'n' | b'N' => person.name.into(),
        b'e' | b'E' => person.email.into(),
        b'l' | b'L' => person.email.split_str("@").next().unwrap_or_default().to_vec(),
        _ => Date::from_raw(Ident::parse(ident).date)
            .and_then(|date| date_field(letter, date))
            .unwrap_or_default()
            .into(),
    }
}

fn date_field(letter: u8, date: Date) -> Option<String> {
    match letter {
        b't' => Some(date.seconds.to_string()),
        b'D' => date.for_mail(),
        b'i' => date.formatted("%F %T"),
        b's' => Some(date.formatted("%F")?.split_once(' ')?.0.to_owned()),
        b'I' => {
            let text: String = date.formatted("%FT%T")?;
            let (time, zone) = text.split_once(' ')?;
            let (hours, minutes) = zone.split_at_checked(3)?;
            Some(if date.offset_minutes == 0 { format!("{time}Z") } else { format!("{time}{hours}:{minutes}") })
        }
        _ => date.formatted("%a %b %-d %T %Y"),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_format_is_read_or_refused_by_name(format in "(%|%w\\(|%x|%\\(count\\)|[a-s0-9,) ]){0,10}") {
            if let Err(error) = CommitList::parse(format!("log:{format}").as_bytes()) {
                prop_assert!(error.to_string().contains("starts '%"), "{}", error);
            }
        }
    }
}
