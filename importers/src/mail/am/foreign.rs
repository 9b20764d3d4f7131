//! The patch files of Mercurial, StGit and quilt, rewritten as mail.

use std::path::Path;

use bstr::ByteSlice;
use git_ferry_core::date::Date;
use git_ferry_core::mail::message::title_and_body;
use git_ferry_core::mail::words::write_subject;
use git_ferry_core::mail::{Field, Frame, parse_person, patch_start, trim_end};
use git_ferry_core::text::Encoding;
use git_ferry_core::{Error, Result, excerpt};

use super::quilt;

pub const HG_START: &[u8] = b"# HG changeset patch";

/// Its frame keeps a `---` line or a bracket in the message from being misread.
fn mail(author: Option<&[u8]>, date: Option<&[u8]>, message: &[u8], patch: &[u8]) -> Vec<u8> {
    let message = git_ferry_core::mail::message::tidy(Encoding::WINDOWS_1252.unless_utf8(message).as_bytes());
    let ((title, body), mut mail) = (title_and_body(&message), Vec::new());
    for (name, value) in [(b"From: ", author), (b"Date: ", date)] {
        mail.extend(value.iter().flat_map(|value| [name, *value, b"\n"].concat()));
    }
    mail.extend_from_slice(b"Subject: ");
    write_subject(&title, Some(b"UTF-8"), &mut mail);
    mail.push(b'\n');
    Frame::around(&message, false).write(&mut mail);
    [&mail[..], b"\n", &body, patch].concat()
}

/// The text before the first line for which `starts_patch` holds, and the rest.
fn split_at_patch(text: &[u8], starts_patch: impl Fn(&[u8]) -> bool) -> (&[u8], &[u8]) {
    text.split_at(text.lines_with_terminator().take_while(|line| !starts_patch(line)).map(<[u8]>::len).sum())
}

/// One mail for each changeset of `hg export`.
pub fn from_hg(text: &[u8]) -> Result<Vec<Vec<u8>>> {
    let lines: Vec<&[u8]> = text.lines_with_terminator().collect();
    lines.chunk_by(|_, next| trim_end(next) != HG_START).map(|lines| from_changeset(&lines.concat())).collect()
}

fn from_changeset(text: &[u8]) -> Result<Vec<u8>> {
    let names = [
        "# HG ",
        "# User ",
        "# Date ",
        "#      ",
        "# Branch ",
        "# Node ID ",
        "# Parent ",
        "# EXP-",
        "# Available At",
        "#  ",
    ];
    let (header, rest) = split_at_patch(text, |line| !names.iter().any(|name| line.starts_with_str(name)));
    let field = |name: &[u8]| header.lines().find_map(|line| line.strip_prefix(name)).map(<[u8]>::trim_ascii);
    let read_date = |text: &[u8]| {
        let (seconds, west) = text.to_str().ok()?.split_once(' ')?;
        Date { seconds: seconds.split('.').next()?.parse().ok()?, offset_minutes: west.parse::<i32>().ok()? / -60 }
            .for_mail()
    };
    let date = field(b"# Date ")
        .map(|text| read_date(text).ok_or_else(|| Error::invalid(format!("invalid Date line: {}", excerpt(text)))));
    let starts_diff = |line: &[u8]| line.starts_with(b"diff --git ") || line.starts_with(b"diff -r ");
    let (message, patch) = split_at_patch(rest, starts_diff);
    let author = field(b"# User ")
        .map(|user| if parse_person(user).email.is_empty() { [user, b" <>"].concat() } else { user.to_vec() });
    Ok(mail(author.as_deref(), date.transpose()?.as_ref().map(String::as_bytes), message, patch))
}

pub fn is_stgit_field(line: &[u8]) -> bool {
    ["From:", "Author:", "Date:"].iter().any(|name| line.starts_with_str(name))
}

/// A patch under a description: StGit's, Debian's, or none. Tells too whether `user` had to be taken as the author.
pub fn from_description(text: &[u8], path: &Path, user: Option<&[u8]>) -> (Vec<u8>, bool) {
    let (description, patch) = text.split_at(patch_start(text));
    let uncommented: Option<Vec<u8>> = quilt::uncommented(description);
    let mut rest: &[u8] = uncommented.as_deref().unwrap_or(description);
    let (mut author, mut date, mut message) = (None, None, Vec::new());
    // Fields count in the first paragraph, and in a second one that follows a title.
    let mut paragraphs = 0;
    while let Some(line) = rest.lines_with_terminator().next() {
        paragraphs += usize::from(trim_end(line).is_empty());
        let field = Field::first_in(rest).filter(|_| paragraphs < 2);
        rest = &rest[field.map_or(line.len(), |field| field.raw.len())..];
        match field {
            Some(field) if (field.is("From") || field.is("Author")) && author.is_none() => {
                let value: Vec<u8> = field.value();
                if let Some(first) = quilt::first_of_several_authors(&value) {
                    // A commit has one author, so the whole list stays in the message.
                    message.extend_from_slice(field.raw);
                    author = Some(first.to_vec());
                } else if !value.is_empty() {
                    author = Some(value);
                }
            }
            Some(field) if field.is("Date") && date.is_none() => date = Some(field.value()),
            Some(field) if field.is("Subject") || field.is("Description") => {
                let mut lines =
                    field.raw[field.name.len() + 1..].lines().map(|line| line.strip_prefix(b" ").unwrap_or(line));
                let title = [lines.next().unwrap_or_default(), b"\n\n"].concat();
                let more = bstr::concat(lines.flat_map(|line| [if line == b"." { b"" } else { line }, b"\n"]));
                message.splice(..0, [&title[..], &more, b"\n"].concat());
            }
            _ => message.extend_from_slice(field.map_or(line, |field| field.raw)),
        }
    }
    if trim_end(&message).is_empty() {
        message = path.file_stem().unwrap_or_default().as_encoded_bytes().to_vec();
    }
    (mail(author.as_deref().or(user), date.as_deref(), &message, patch), author.is_none() && user.is_some())
}
