//! Comparing the author, date and message of a commit or tag with the source's.
//!
//! The checks follow what the manual promises, not the steps of the import. Where the import has to repair an
//! identity, they ask only that no word is made up.

use std::borrow::Cow;

use bstr::ByteSlice;

use super::{Aspect, Auditor};
use crate::convert::plan::{EMAIL_DOMAIN, REWRITE_REFERENCES};
use crate::convert::{Description, Stamp};
use crate::date::Date;
use crate::error::{Result, printable};
use crate::id::ObjectId;
use crate::object::{Commit, Ident, Kind, Objects, Tag};

/// The end of the year 9999.
const LAST_SECOND: i64 = 253_402_300_799;
const WIDEST_ZONE_MINUTES: i32 = 14 * 60;

impl Auditor<'_> {
    /// Compares the commit of `description.source_id` with the source's author, committer, dates and message.
    pub fn compare_description(&mut self, description: Description<'_>) -> Result<()> {
        match self.commit_of(description.source_id) {
            Some(commit) => self.compare_description_of(commit, description),
            None => Ok(()),
        }
    }

    /// The same for a commit or an annotated tag that is not in the map. The source id is only its place.
    pub fn compare_description_of(&mut self, id: ObjectId, description: Description<'_>) -> Result<()> {
        let Some(object) = self.repo.store().find(id)? else { return Ok(()) };
        let mut faults = Vec::new();
        let message = if object.kind == Kind::Tag {
            let tag = Tag::parse(&object.data, id.hash_kind())?;
            faults.extend(self.stamp_faults("tagger", tag.tagger(), description.author));
            tag.message
        } else {
            let commit = Commit::parse(&object.data, id.hash_kind())?;
            let committer = description.committer.unwrap_or(description.author);
            faults.extend(self.stamp_faults("author", commit.author(), description.author));
            if description.committer.is_some() || commit.committer() != commit.author() {
                faults.extend(self.stamp_faults("committer", commit.committer(), committer));
            }
            commit.message
        };
        if !self.is_same_message(&message.to_str_lossy(), description) {
            faults.push("the message differs".into());
        }

        if self.plan().flag(REWRITE_REFERENCES) {
            self.not_checked(Aspect::Messages, "which commit a rewritten reference names");
        }
        for aspect in [Aspect::Authors, Aspect::Dates, Aspect::Messages] {
            self.coverage.count(aspect, 1);
        }
        for fault in faults {
            self.differ(format!("{}: {fault}", printable(description.source_id)));
        }
        Ok(())
    }

    /// Text of the source, read in the plan's encoding unless it is UTF-8.
    pub(super) fn decoded<'t>(&self, text: &'t [u8]) -> Cow<'t, str> {
        self.job.text_fallback.unless_utf8(text)
    }

    fn stamp_faults(&self, role: &str, line: Option<&[u8]>, stamp: Stamp<'_>) -> Vec<String> {
        let stored = Ident::parse(line.unwrap_or_default());
        let name = stored.name.to_str_lossy();
        let email = stored.email.to_str_lossy();
        let who = self.decoded(stamp.who);
        let login = if who.trim().is_empty() { "(no author)" } else { &who };
        let mapped = self.job.authors.0.get(login).or_else(|| self.job.authors.0.get(login.trim()));

        let mut faults = Vec::new();
        let is_same_person = match mapped {
            Some(author) => email == author.email && (name == author.name || author.name.is_empty()),
            None => is_unmapped_identity_of(&who, &name, &email, self.plan().text(EMAIL_DOMAIN).unwrap_or("localhost")),
        };
        if !is_same_person {
            let shown = printable(format!("{name} <{email}>"));
            faults.push(format!("the {role} is {shown}, but the source has '{}'", printable(&*who)));
        }

        let mut expected = stamp.date.unwrap_or(Date { seconds: 0, offset_minutes: 0 });
        expected.seconds = expected.seconds.clamp(0, LAST_SECOND);
        if let Some((_, zone)) = mapped.and_then(|author| author.zone.as_ref())
            && let Ok(time) = jiff::Timestamp::from_second(expected.seconds)
        {
            expected.offset_minutes = zone.to_offset(time).seconds() / 60;
        } else if expected.offset_minutes.abs() > WIDEST_ZONE_MINUTES {
            expected.offset_minutes = 0;
        }
        if Date::from_raw(stored.date) != Some(expected) {
            faults.push(format!("the {role}'s date is {}, but the source has {expected}", printable(stored.date)));
        }
        faults
    }

    /// The stored message must be the source's, followed by nothing but its trailer and `Source-Id` lines.
    fn is_same_message(&self, stored: &str, description: Description<'_>) -> bool {
        let text = self.decoded(description.message).replace("\r\n", "\n").replace('\r', "\n").replace('\0', "");
        let rest = if self.plan().flag(REWRITE_REFERENCES) {
            self.after_rewritten(stored, text.trim_end())
        } else {
            stored.strip_prefix(text.trim_end())
        };
        let Some(mut rest) = rest else { return false };
        if let Some(trailer) = description.trailer {
            let trailer = self.decoded(trailer).replace(['\r', '\0'], " ");
            let Some(after) = rest.trim_start().strip_prefix(trailer.trim()) else { return false };
            rest = after;
        }
        rest.trim().lines().all(|line| line.is_empty() || line.starts_with("Source-Id: "))
    }

    /// What follows `original` at the start of `stored`, where the id of a commit may stand for any word.
    fn after_rewritten<'s>(&self, mut stored: &'s str, mut original: &str) -> Option<&'s str> {
        while !original.is_empty() {
            let (token, after) = first_token(original);
            let (stored_token, stored_after) = first_token(stored);
            let is_commit = |id: ObjectId| self.repo.store().kind(id).is_ok_and(|kind| kind == Kind::Commit);
            if token != stored_token && !ObjectId::from_hex(stored_token.as_bytes()).is_some_and(is_commit) {
                return None;
            }
            original = after;
            stored = stored_after;
        }
        Some(stored)
    }
}

/// Splits off a word, or else one character.
fn first_token(text: &str) -> (&str, &str) {
    let word_end = text.find(|letter: char| !letter.is_alphanumeric() && letter != '_').unwrap_or(text.len());
    let first_end = text.chars().next().map_or(0, char::len_utf8);
    text.split_at(word_end.max(first_end))
}

/// Whether `name` and `email` are right for an author `who` that the authors file does not have.
fn is_unmapped_identity_of(who: &str, name: &str, email: &str, domain: &str) -> bool {
    if who == format!("{name} <{email}>") {
        return true;
    }
    let is_login = !who.is_empty() && who.chars().all(|letter| letter.is_alphanumeric() || "._-".contains(letter));
    if is_login {
        return name == who && email == format!("{who}@{}", domain.trim());
    }

    let words = |text: &str| -> Vec<String> {
        text.split(|letter: char| !letter.is_alphanumeric()).filter(|it| !it.is_empty()).map(String::from).collect()
    };
    let source_words = words(who);
    let allowed_words = [source_words.clone(), words(domain), words("unknown")].concat();
    let stored_words = [words(name), words(email)].concat();
    let keeps_first_word = who == "(no author)" || source_words.first().is_none_or(|it| stored_words.contains(it));
    keeps_first_word && stored_words.iter().all(|word| allowed_words.contains(word))
}
