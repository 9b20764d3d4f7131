//! From a source's authors and dates to identities that `git fsck --strict` accepts.

use std::collections::BTreeMap;

use super::authors::{Author, Authors};
use super::report::AuthorUse;
use super::{Class, Report, Topic};
use crate::date::Date;
use crate::error::printable;

/// git-svn's name for an absent author.
const NOBODY: &str = "(no author)";
/// The end of the year 9999.
const LATEST: i64 = 253_402_300_799;

const UNMAPPED: Topic =
    Topic::new("unmapped-author", Class::Warning, "authors with a made-up address").changed_by("--authors");
const REPAIRED: Topic =
    Topic::new("repaired-author", Class::Repair, "authors that are absent or that Git cannot hold as they are")
        .changed_by("--authors");
const BAD_DATE: Topic = Topic::new(
    "repaired-date",
    Class::Repair,
    "dates that are absent or before 1970, set to 1970, and impossible zones, set to UTC",
);

pub(super) struct People {
    authors: Authors,
    domain: String,
    met: BTreeMap<String, (Author, u64)>,
}

impl People {
    pub fn new(authors: Authors, domain: &str) -> Self {
        Self { authors, domain: cleaned(domain), met: BTreeMap::new() }
    }

    pub fn ident(
        &mut self,
        login: &str,
        date: Option<Date>,
        place: &dyn Fn() -> String,
        report: &mut Report,
    ) -> Vec<u8> {
        let login = if login.trim().is_empty() { NOBODY } else { login };
        if !self.met.contains_key(login) {
            let author = self.meet(login, place, report);
            self.met.insert(login.into(), (author, 0));
        }
        let given = date.unwrap_or(Date { seconds: -1, offset_minutes: 0 });
        let offset_minutes = if given.offset_minutes.abs() <= 14 * 60 { given.offset_minutes } else { 0 };
        let mut date = Date { seconds: given.seconds.clamp(0, LATEST), offset_minutes };
        if date != given {
            report.note(BAD_DATE, place());
        }
        let (Author { name, email, zone }, _) = &self.met[login];
        if let Some(((_, zone), time)) = zone.as_ref().zip(jiff::Timestamp::from_second(date.seconds).ok()) {
            date.offset_minutes = zone.to_offset(time).seconds() / 60;
        }
        format!("{name} <{email}> {date}").into_bytes()
    }

    pub fn count_commit(&mut self, login: &str) {
        self.met
            .get_mut(if login.trim().is_empty() { NOBODY } else { login })
            .into_iter()
            .for_each(|(_, commits)| *commits += 1);
    }

    fn meet(&self, login: &str, place: &dyn Fn() -> String, report: &mut Report) -> Author {
        if let Some(author) = self.authors.0.get(login).or_else(|| self.authors.0.get(login.trim())) {
            let name = if author.name.is_empty() { cleaned(login) } else { author.name.clone() };
            // `inspect --write-authors` writes the made-up address, and a line may have been left as it was.
            let is_unedited = author.name == login && author.email == self.made_up_address(login);
            if is_unedited || author.email.ends_with("@localhost") && !login.contains(&author.email) {
                let shown = printable(format!("{name} <{}>", author.email));
                report.note(UNMAPPED, format!("{} = {shown}", printable(login)));
            }
            return Author { name, ..author.clone() };
        }
        let (name, email) = match login.split_once('<') {
            _ if login == NOBODY => (String::new(), String::new()),
            Some((name, email)) => (cleaned(name), cleaned(email.split('>').next().unwrap_or_default())),
            None if login.contains('@') && !login.trim().contains(' ') => (String::new(), cleaned(login)),
            None => match login.trim().rsplit_once(' ').filter(|(_, last)| last.contains('@')) {
                Some((name, email)) => (cleaned(name), cleaned(email.trim_matches(['(', ')']))),
                None => (cleaned(login), String::new()),
            },
        };
        let name = [&name[..], email.split('@').next().unwrap_or_default(), "unknown"]
            .into_iter()
            .find(|name| !name.is_empty())
            .unwrap_or_default()
            .to_owned();
        let is_made_up = email.is_empty();
        let email = if is_made_up { self.made_up_address(&name) } else { email };
        let shown = format!("{name} <{email}>");
        if ![&name, &email, &shown].into_iter().any(|whole| whole == login) {
            report.note(REPAIRED, format!("{}: '{}' becomes {}", place(), printable(login), printable(&shown)));
        }
        if is_made_up {
            report.note(UNMAPPED, format!("{} = {}", printable(login), printable(&shown)));
        }
        Author { name, email, zone: None }
    }

    fn made_up_address(&self, name: &str) -> String {
        format!("{}@{}", name.replace([' ', '\\', '@'], "."), self.domain)
    }

    /// Everyone who was met, with the identity that they got.
    pub fn met(&self) -> Authors {
        Authors(self.met.iter().map(|(login, (author, _))| (login.clone(), author.clone())).collect())
    }

    pub fn uses(&self) -> Vec<AuthorUse> {
        let describe = |(login, (Author { name, email, .. }, commits)): (&String, &(Author, u64))| AuthorUse {
            login: login.clone(),
            identity: format!("{name} <{email}>"),
            commits: *commits,
            mapped: self.authors.0.contains_key(login) || self.authors.0.contains_key(login.trim()),
        };
        self.met.iter().map(describe).collect()
    }
}

/// Without what would break an identity line.
fn cleaned(text: &str) -> String {
    let words =
        text.split(|letter: char| letter.is_whitespace() || letter.is_control() || letter == '<' || letter == '>');
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
}
