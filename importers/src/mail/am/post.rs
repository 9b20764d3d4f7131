//! What tells a mail's place in a thread.

use bstr::ByteSlice;
use git_ferry_core::date::Date;
use git_ferry_core::mail::words::decode_lossy;
use git_ferry_core::mail::{Brackets, Headers, Tag, clean_subject, has_diff, parse_person, text_of};
use git_ferry_core::{HashKind, ObjectId, Result};

use super::letter::Letter;

/// What mail clients put before a forwarded subject, in several languages.
const FORWARDS: [&str; 7] = ["fw", "fwd", "wg", "tr", "rv", "enc", "转发"];

pub(super) struct Post {
    pub id: Option<Vec<u8>>,
    /// What it replies to, nearest first.
    pub ancestors: Vec<Vec<u8>>,
    pub sender: Vec<u8>,
    pub tag: Tag,
    pub subject: Vec<u8>,
    pub title: Vec<u8>,
    pub time: i64,
    pub has_patch: bool,
    /// The files that its patch names.
    pub paths: Vec<Vec<u8>>,
    /// Of its text, to know it when it comes twice.
    pub digest: ObjectId,
}

impl Post {
    pub fn of(letter: &Letter) -> Result<Self> {
        let (own, _) = Headers::split(&letter.text);
        let outer = letter.envelope.as_ref().map_or(own.clone(), |envelope| Headers::split(envelope).0);
        let subject_in = |headers: &Headers<'_>| decode_lossy(&headers.get("Subject").unwrap_or_default());
        let (subject, text) = (subject_in(&own), text_of(&letter.text)?);
        let ancestors: Vec<Vec<u8>> =
            outer.ids("In-Reply-To").into_iter().chain(outer.ids("References").into_iter().rev()).collect();
        let mut tag = Tag::of(&subject);
        tag.version = tag.version.or(Tag::of(&subject_in(&outer)).version);
        tag.is_reply |= !ancestors.is_empty() && has_foreign_reply_prefix(&subject);
        let is_empty_commit = own.get("X-Ferry-Message").is_some_and(|frame| frame.contains_str("empty=1"));
        let title = clean_subject(&subject, Brackets::All);
        let openings = text.lines().filter(|line| line.starts_with(b"diff -") || line.starts_with(b"Index: "));
        Ok(Self {
            id: outer.ids("Message-ID").into_iter().next(),
            sender: parse_person(&outer.get("From").unwrap_or_default()).email.to_ascii_lowercase(),
            time: outer.get("Date").and_then(|date| Date::parse(&date)).map_or(0, |date| date.seconds),
            has_patch: (has_diff(&text) || is_empty_commit) && !matches!(tag.part, Some((0, _))),
            paths: openings.filter_map(|line| Some(line.rsplit_once_str(" ")?.1.to_vec())).collect(),
            digest: HashKind::Sha1.checksum(&[&title[..], &text].concat()),
            ancestors,
            tag,
            subject,
            title,
        })
    }

    pub fn is_cover(&self) -> bool {
        matches!(self.tag.part, Some((0, _))) && !self.tag.is_reply
    }

    pub fn is_member(&self) -> bool {
        self.is_cover() || self.has_patch && !self.tag.is_reply
    }

    pub fn number(&self) -> u32 {
        self.tag.part.map_or(1, |(number, _)| number)
    }

    /// The version, and the number of parts.
    pub fn shape(&self) -> (u32, u32) {
        (self.tag.version.unwrap_or(1), self.tag.part.map_or(1, |(_, total)| total))
    }

    pub fn shares_path(&self, other: &Self) -> bool {
        self.paths.iter().any(|path| other.paths.contains(path))
    }
}

/// `AW: [PATCH] ...`, in any language: one word and a colon before the tag.
fn has_foreign_reply_prefix(subject: &[u8]) -> bool {
    let subject = subject.to_str_lossy().to_lowercase();
    subject.split_once([':', '：']).is_some_and(|(word, rest)| {
        let tag = rest.split_once('[').and_then(|(_, rest)| rest.split_once(']'));
        let word = word.trim();
        word.chars().all(char::is_alphabetic)
            && !FORWARDS.contains(&word)
            && tag.is_some_and(|(inside, _)| inside.contains("patch"))
    })
}
