//! Who the user is, and who others are according to `.mailmap`.

use std::env;

use bstr::{BString, ByteSlice};

use crate::error::{Error, Result};
use crate::files;
use crate::object::{Ident, Kind, Objects};
use crate::repo::{Config, Site};
use crate::revision::History;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Person {
    pub name: BString,
    pub email: BString,
}

impl Person {
    pub fn committer(config: &Config) -> Result<Self> {
        Self::configured(config, "committer")
    }

    pub fn author(config: &Config) -> Result<Self> {
        Self::configured(config, "author")
    }

    fn configured(config: &Config, role: &str) -> Result<Self> {
        let mut email: Option<BString> = part_of(config, role, "email");
        if email.is_none() && config.boolean("user.useConfigOnly")? != Some(true) {
            email = variable("EMAIL");
        }
        let person = part_of(config, role, "name").zip(email).map(|(name, email)| Self { name, email }.tidied());
        person.filter(|person| !person.name.is_empty()).ok_or_else(|| {
            Error::missing(format!("the {role}'s identity is unknown"))
                .with_hint("set user.name and user.email with `git config`")
        })
    }

    /// A reflog needs some identity even where none is configured.
    pub(crate) fn for_reflogs(config: &Config) -> Self {
        let part = |part: &str, fallback: &str| {
            part_of(config, "committer", part).or_else(|| variable(fallback)).unwrap_or_else(|| "unknown".into())
        };
        Self { name: part("name", "USER").replace("\t", "").into(), email: part("email", "EMAIL") }.tidied()
    }

    /// From `Name <email>`, whatever follows.
    pub fn of(line: &[u8]) -> Self {
        let Ident { name, email, .. } = Ident::parse(line);
        Self { name: name.into(), email: email.into() }
    }

    /// As Git records a person: no punctuation at the ends, and nothing that would break the line.
    #[must_use]
    pub fn tidied(&self) -> Self {
        let tidy = |text: &[u8]| {
            let text = text.trim_with(|letter| letter <= ' ' || ",:;<>\"\\'".contains(letter));
            text.iter().copied().filter(|byte| !b"<>\n\0".contains(byte)).collect()
        };
        Self { name: tidy(&self.name), email: tidy(&self.email) }
    }

    /// `Name <email>`
    pub fn line(&self) -> Vec<u8> {
        [self.name.as_bytes(), b" <", &self.email, b">"].concat()
    }
}

fn variable(name: &str) -> Option<BString> {
    env::var_os(name).map(|value| value.into_encoded_bytes().into())
}

fn part_of(config: &Config, role: &str, part: &str) -> Option<BString> {
    variable(&format!("GIT_{role}_{part}").to_uppercase())
        .or_else(|| config.string(&format!("{role}.{part}")).filter(|value| !value.is_empty()))
        .or_else(|| config.string(&format!("user.{part}")))
}

#[derive(Default)]
pub struct Mailmap(gix_mailmap::Snapshot);

impl Mailmap {
    /// `.mailmap`, and what `mailmap.blob` and `mailmap.file` name.
    pub fn of(history: &History<'_>) -> Result<Self> {
        let (mut map, repo) = (Self::default(), history.repo());
        match repo.work_tree().map(|top| top.join(".mailmap")) {
            Some(file) if file.is_symlink() => {}
            Some(file) => map.add(&files::read_if_present(&file)?.unwrap_or_default()),
            None => map.add_blob(history, b"HEAD:.mailmap")?,
        }
        map.add_configured(repo.config(), Some(history), ["mailmap.blob", "mailmap.file"]).map(|()| map)
    }

    /// Where Git passes over a line that it cannot read, this refuses it.
    pub(crate) fn checked(text: &[u8]) -> Result<Self> {
        let mut map = Self::default();
        for (number, line) in (1..).zip(text.lines()) {
            let is_note = matches!(line.trim_ascii(), [] | [b'#', ..]);
            // A comment may follow the last address.
            let end = line.find_iter(">").find(|&at| line[at + 1..].trim_ascii().starts_with(b"#"));
            let mut entries = gix_mailmap::parse(&line[..end.map_or(line.len(), |at| at + 1)]);
            match entries.next().filter(|_| !is_note) {
                Some(Ok(entry)) => _ = map.0.merge([entry]),
                None if is_note => {}
                _ => {
                    return Err(Error::invalid(format!("line {number} is malformed: {}", crate::excerpt(line)))
                        .with_hint("write it as: New Name <new@example.invalid> <old@example.invalid>"));
                }
            }
        }
        Ok(map)
    }

    /// As [`Self::of`], and then the blob and the file that these two settings name.
    pub fn extended(site: &Site, keys: [&str; 2]) -> Result<Self> {
        let history = site.repo().map(History::shown).transpose()?;
        let mut map = history.as_ref().map(Self::of).transpose()?.unwrap_or_default();
        map.add_configured(site.config(), history.as_ref(), keys).map(|()| map)
    }

    fn add_configured(
        &mut self,
        config: &Config,
        history: Option<&History<'_>>,
        [blob, file]: [&str; 2],
    ) -> Result<()> {
        if let Some((history, name)) = history.zip(config.string(blob)) {
            self.add_blob(history, &name)?;
        }
        if let Some(file) = config.file(file) {
            self.add(&files::read_if_present(&file)?.unwrap_or_default());
        }
        Ok(())
    }

    fn add_blob(&mut self, history: &History<'_>, name: &[u8]) -> Result<()> {
        if let Some(id) = history.resolve(name)? {
            self.add(&history.store().read(id, Kind::Blob)?);
        }
        Ok(())
    }

    fn add(&mut self, text: &[u8]) {
        self.0.merge(gix_mailmap::parse_ignore_errors(&crate::text::plain_lines(text)));
    }

    pub fn resolve(&self, person: &Person) -> Person {
        let given = gix_actor::SignatureRef { name: person.name.as_ref(), email: person.email.as_ref(), time: "" };
        let found = self.0.resolve_cow(given);
        Person { name: found.name.into_owned(), email: found.email.into_owned() }
    }
}
