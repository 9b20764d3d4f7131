//! `X-Ferry-Message`: where a message that could be misread begins and ends. `docs/mail-formats.md` specifies it.
//!
//! A frame counts the words of the mail and lists white space. It cannot add a word that the reader does not see.

use std::fmt::Write as _;

use bstr::ByteSlice;

use super::body::{Layout, Overrides, is_patch_start, is_rule, lines_from};
use super::message::{title_and_body, with_clean_ends};
use super::{Headers, is_space, mbox, single_spaced, trim_end, words_of};
use crate::error::{Error, Result, excerpt};

const NAME: &str = "X-Ferry-Message";
const SPACES: [(u8, char); 4] = [(b' ', 's'), (b'\t', 't'), (b'\n', 'n'), (b'\r', 'r')];

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Frame {
    /// The title is this many words at the end of the subject.
    title_words: usize,
    body_words: usize,
    /// How many lines of the message look like the start of a patch.
    breaks: usize,
    checksum: u32,
    /// The commit changes nothing.
    pub(super) is_empty: bool,
    /// The white space that differs from the mail's, by the number of words before it.
    spaces: Vec<(usize, Vec<u8>)>,
}

/// What a mail shows of a message, in a form that its journey is unlikely to change.
fn shown(title: &[u8], body: &[u8]) -> Vec<u8> {
    let body = &body[body.iter().take_while(|&&byte| is_space(byte)).count()..];
    with_clean_ends(&[&single_spaced(title), &b"\n\n"[..], body].concat())
}

/// Each run of white space with the word after it. The last has no word.
fn gaps(mut text: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let mut is_done = false;
    std::iter::from_fn(move || {
        let gap = text.split_off(..text.iter().take_while(|&&byte| is_space(byte)).count())?;
        let word = text.split_off(..text.iter().take_while(|&&byte| !is_space(byte)).count())?;
        (!std::mem::replace(&mut is_done, word.is_empty())).then_some((gap, word))
    })
}

impl Frame {
    pub fn around(message: &[u8], is_empty: bool) -> Self {
        let (title, body) = title_and_body(message);
        Self::showing(message, &title, &body, is_empty)
    }

    /// For a mail that divides the words of `message` into `title` and `body`.
    pub fn showing(message: &[u8], title: &[u8], body: &[u8], is_empty: bool) -> Self {
        let visible = shown(title, body);
        let differing = gaps(message).zip(gaps(&visible)).enumerate().filter(|(_, (real, seen))| real.0 != seen.0);
        Self {
            title_words: words_of(title).count(),
            body_words: words_of(body).count(),
            breaks: body.lines_with_terminator().filter(|line| is_patch_start(line)).count(),
            checksum: crc32fast::hash(message),
            is_empty,
            spaces: differing.map(|(number, (real, _))| (number, real.0.to_vec())).collect(),
        }
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        let Self { title_words, body_words, breaks, checksum, .. } = self;
        let mut value = format!("v=1; title={title_words}; body={body_words}; breaks={breaks}; crc={checksum:08x}");
        value.extend(self.is_empty.then_some("; empty=1"));
        for (position, (number, gap)) in self.spaces.iter().enumerate() {
            let _ = write!(value, "{}{number}:", if position == 0 { "; spaces=" } else { ", " });
            for run in gap.chunks(60) {
                value.extend((run.as_ptr() != gap.as_ptr()).then_some(' '));
                value.extend(run.iter().filter_map(|byte| Some(SPACES.iter().find(|(space, _)| space == byte)?.1)));
            }
        }
        out.extend(format!("{NAME}: ").bytes());
        super::words::wrap(value.as_bytes(), " ", super::words::LONGEST_LINE, out);
        out.push(b'\n');
    }

    pub(super) fn read(headers: &Headers<'_>) -> Result<Option<Self>> {
        let Some(value) = headers.get(NAME) else { return Ok(None) };
        let fault = || {
            Error::invalid(format!("cannot read the header {NAME}: {}", excerpt(&value)))
                .with_hint("use a newer git-ferry, or delete that header")
        };
        Self::parse(&bstr::concat(words_of(&value)).to_str_lossy()).map(Some).ok_or_else(fault)
    }

    fn parse(value: &str) -> Option<Self> {
        let mut frame = Self::default();
        for (key, value) in value.strip_prefix("v=1;")?.split(';').filter_map(|pair| pair.split_once('=')) {
            match key {
                "title" => frame.title_words = value.parse().ok()?,
                "body" => frame.body_words = value.parse().ok()?,
                "breaks" => frame.breaks = value.parse().ok()?,
                "crc" => frame.checksum = u32::from_str_radix(value, 16).ok()?,
                "empty" => frame.is_empty = value == "1",
                "spaces" => {
                    let space = |letter: char| Some(SPACES.iter().find(|(_, name)| *name == letter)?.0);
                    for (number, gap) in value.split(',').filter_map(|pair| pair.split_once(':')) {
                        frame.spaces.push((number.parse().ok()?, gap.chars().map(space).collect::<Option<_>>()?));
                    }
                }
                _ => {}
            }
        }
        Some(frame)
    }

    /// The message as it was committed, unless the mail has been edited since.
    pub(super) fn restore(&self, subject: &[u8], text: &[u8]) -> Option<(Layout, Vec<u8>)> {
        let words: Vec<&[u8]> = words_of(subject).collect();
        let (prefix, title) = words.split_at(words.len().checked_sub(self.title_words)?);
        // Words that were put between the tags and the title are the sender's edit.
        if !super::clean_subject(&prefix.join(&b' '), super::Brackets::All).is_empty() {
            return None;
        }
        // The first paragraph may be the message's own, or name the author for a sender who is someone else.
        [(Overrides::default(), 0), Overrides::read(text, 0)].into_iter().find_map(|(overrides, start)| {
            let end = self.end_from(text, start)?;
            let body = &text[start..end];
            let plainly_unescaped = [b"\n", body].concat().replace("\n>From ", "\nFrom ");
            let readings = [body, &mbox::unescape(body), &plainly_unescaped];
            let mut messages = readings.into_iter().map(|body| self.respaced(&shown(&title.join(&b' '), body)));
            let message = messages.find(|message| crc32fast::hash(message) == self.checksum)?;
            Some((Layout { overrides, message: start..end }, message))
        })
    }

    /// Where the patch or the signature starts, if that is right after the right number of words.
    fn end_from(&self, text: &[u8], start: usize) -> Option<usize> {
        let mut left = self.body_words;
        for (at, line) in lines_from(text, start).filter(|(_, line)| !trim_end(line).is_empty()) {
            if left == 0 {
                let is_footer = self.is_empty
                    && ["--", "__", "base-commit: ", "Interdiff", "Range-diff"]
                        .iter()
                        .any(|it| line.starts_with_str(it));
                return (is_patch_start(line) || is_footer).then_some(at);
            }
            left = left.checked_sub(words_of(line).count())?;
        }
        (left == 0).then_some(text.len())
    }

    fn respaced(&self, visible: &[u8]) -> Vec<u8> {
        let mut spaces = self.spaces.iter().peekable();
        let pieces = gaps(visible).enumerate().flat_map(|(number, (gap, word))| {
            // A gap between words never vanishes, or words could be joined into others.
            let real = spaces.next_if(|(at, _)| *at == number).map(|(_, real)| &real[..]);
            [real.filter(|real| !real.is_empty() || number == 0 || word.is_empty()).unwrap_or(gap), word]
        });
        bstr::concat(pieces)
    }

    /// For an edited mail: the last `---` that the message's own breaks do not rule out.
    pub(super) fn likely_end(&self, text: &[u8], start: usize) -> Option<usize> {
        let breaks = lines_from(text, start).filter(|(_, line)| is_patch_start(line));
        breaks.take(self.breaks.saturating_add(1)).filter(|(_, line)| is_rule(line)).last().map(|(at, _)| at)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_message_is_restored(message in "(\n|\n\n| |\t|\r|---|diff -u|From: a|>From b|\\[x\\]|Re:|[a-z]{1,4}){0,24}") {
            let ((title, body), mut field) = (title_and_body(message.as_bytes()), Vec::new());
            Frame::around(message.as_bytes(), false).write(&mut field);
            let frame = Frame::read(&Headers::split(&field).0).unwrap().unwrap();
            let text = [&body[..], b"---\n a | 1 +\n"].concat();
            let (layout, restored) = frame.restore(&[b"[PATCH] ", &title[..]].concat(), &text).unwrap();
            prop_assert_eq!((restored.to_str().unwrap(), layout.message.end), (&message[..], body.len()));
        }
    }
}
