//! From files and folders of any kind to a list of mails.

use std::path::Path;

use bstr::{BString, ByteSlice};
use git_ferry_core::mail::{Headers, enclosed_mails, mbox};
use git_ferry_core::program::Console;
use git_ferry_core::{AtPath, Error, Result, files, path_from_bytes};
use serde::{Deserialize, Serialize};

use super::foreign;
use super::options::Options;
use crate::mail::mailbox;

const DEEPEST_ENCLOSURE: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Mbox,
    Mboxrd,
    Hg,
    StGit,
    /// A list of files, as StGit and quilt keep it.
    Series,
}

impl Format {
    pub fn named(name: &[u8]) -> Option<Self> {
        Some(match name {
            b"mbox" => Self::Mbox,
            b"mboxrd" => Self::Mboxrd,
            b"hg" => Self::Hg,
            b"stgit" => Self::StGit,
            b"stgit-series" | b"quilt" => Self::Series,
            _ => return None,
        })
    }

    fn of(text: &[u8], name: &Path) -> Option<Self> {
        let mut lines = text.lines().map(<[u8]>::trim_ascii_end).chain([&b""[..]; 3]);
        let [first, second, third] = std::array::from_fn(|_| lines.next().unwrap_or_default());
        let (headers, _) = Headers::split(text);
        let is_mail = headers.get("From").is_some() || headers.0.len() > 1 && headers.get("Subject").is_some();
        Some(match first {
            _ if first.starts_with(b"From mboxrd@z ") => Self::Mboxrd,
            _ if first.starts_with(b"From ") || first.starts_with(b"From:") => Self::Mbox,
            _ if first.starts_with(b"# This series applies on") || name.file_name() == Some("series".as_ref()) => {
                Self::Series
            }
            foreign::HG_START => Self::Hg,
            [_, ..] if second.is_empty() && foreign::is_stgit_field(third) && !is_mail => Self::StGit,
            _ => return is_mail.then_some(Self::Mbox),
        })
    }
}

/// What is known of a mail besides its text.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Extras {
    /// From a quilt series.
    pub strip: Option<usize>,
    pub is_reversed: bool,
    /// From the replies.
    pub trailers: Vec<String>,
}

#[derive(Clone, Default)]
pub struct Letter {
    pub text: Vec<u8>,
    pub extras: Extras,
    /// The header of the mail that it came in.
    pub envelope: Option<Vec<u8>>,
    /// It was named by itself, and not found in a mailbox.
    pub was_named: bool,
}

pub struct Loader<'a, 'c> {
    pub options: &'a Options,
    pub console: &'a mut Console<'c>,
    /// For patches that name no author.
    pub user: Option<Vec<u8>>,
}

impl Loader<'_, '_> {
    /// `None` if the format of some input cannot be told.
    pub fn load(&mut self, names: &[BString]) -> Result<Option<Vec<Letter>>> {
        let (mut letters, standard_input) = (Vec::new(), [BString::from("-")]);
        for name in if names.is_empty() { &standard_input[..] } else { names } {
            let (path, before) = (path_from_bytes(name), letters.len());
            let paths = match path.is_dir() {
                true if path.join("series").is_file() => vec![path.join("series")],
                true => mailbox::files_in(path)?,
                false => vec![path.to_owned()],
            };
            for file in paths {
                let text = if name == "-" { mailbox::read(self.console.input)? } else { mailbox::read_file(&file)? };
                let text = text.trim_ascii_start();
                let is_mail_anyway = name == "-" && !text.starts_with(b"diff ") || mailbox::is_maildir(path);
                let format = self.options.format.or(Format::of(text, &file)).or(is_mail_anyway.then_some(Format::Mbox));
                let Some(format) = format else {
                    self.console.say("Patch format detection failed.");
                    if !text.is_empty() {
                        self.console.say(format_args!(
                            "hint: {} is no mail; `git-ferry apply` takes a bare diff",
                            git_ferry_core::printable_path(&file)
                        ));
                    }
                    return Ok(None);
                };
                letters.extend(self.letters(text, format, &file, 0).at_path(&file)?);
            }
            if let [only] = &mut letters[before..] {
                only.was_named = true;
            }
        }
        Ok(Some(letters))
    }

    fn without_cr(&self, text: &[u8]) -> Vec<u8> {
        let keeps = self.options.keeps_cr.unwrap_or_else(|| !mbox::has_crlf_headers(text));
        if keeps { text.to_vec() } else { text.replace("\r\n", "\n") }
    }

    fn letters(&mut self, text: &[u8], format: Format, path: &Path, depth: usize) -> Result<Vec<Letter>> {
        let plain = |text: Vec<u8>| Letter { text, ..Letter::default() };
        match format {
            Format::Series => self.series(text, path),
            Format::Hg => Ok(foreign::from_hg(&self.without_cr(text))?.into_iter().map(plain).collect()),
            Format::StGit => Ok(vec![plain(self.described(text, path)?)]),
            Format::Mbox | Format::Mboxrd => {
                let mut letters = Vec::new();
                for mail in mbox::split(text) {
                    let mail = self.without_cr(mail);
                    let mail = if format == Format::Mboxrd { mbox::unescape(&mail).into_owned() } else { mail };
                    letters.extend(self.unwrapped(mail, path, depth)?);
                }
                Ok(letters)
            }
        }
    }

    /// A mail, or the patch mails that it carries.
    fn unwrapped(&mut self, mail: Vec<u8>, path: &Path, depth: usize) -> Result<Vec<Letter>> {
        let mut letters = Vec::new();
        for inner in if depth < DEEPEST_ENCLOSURE { enclosed_mails(&mail)? } else { Vec::new() } {
            let format = if inner.starts_with(foreign::HG_START) { Format::Hg } else { Format::Mbox };
            letters.extend(self.letters(&inner, format, path, depth + 1)?);
        }
        if letters.is_empty() {
            return Ok(vec![Letter { text: mail, ..Letter::default() }]);
        }
        let envelope = &mail[..mail.len() - Headers::split(&mail).1.len()];
        letters.iter_mut().for_each(|letter| letter.envelope = Some(envelope.to_vec()));
        Ok(letters)
    }

    fn described(&mut self, text: &[u8], path: &Path) -> Result<Vec<u8>> {
        let (mail, is_anonymous) = foreign::from_description(&self.without_cr(text), path, self.user.as_deref());
        if is_anonymous {
            self.console.warn(format_args!(
                "{} names no author, so you are taken for it",
                git_ferry_core::printable_path(path)
            ));
        }
        Ok(mail)
    }

    fn series(&mut self, list: &[u8], path: &Path) -> Result<Vec<Letter>> {
        let mut letters = Vec::new();
        for (number, line) in (1..).zip(list.lines()) {
            let mut words =
                line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).take_while(|word| word[0] != b'#');
            let Some(name) = words.next() else { continue };
            let mut extras = Extras::default();
            for word in words {
                let strip = word.strip_prefix(b"-p").and_then(|levels| levels.to_str_lossy().parse().ok());
                (extras.strip, extras.is_reversed) = (strip.or(extras.strip), extras.is_reversed || word == b"-R");
                if strip.is_none() && word != b"-R" {
                    return Err(Error::invalid(format!(
                        "line {number}: '{}' is not supported",
                        git_ferry_core::excerpt(word)
                    )));
                }
            }
            let file = files::folder_of(path).join(path_from_bytes(name));
            let text = mailbox::read_file(&file).map_err(|error| error.at(format!("line {number}")))?;
            let text = text.trim_ascii_start();
            let found = match Format::of(text, Path::new("")) {
                Some(Format::Hg) => Format::Hg,
                Some(Format::Mbox)
                    if Headers::split(text).0.get("From").and(Headers::split(text).0.get("Subject")).is_some() =>
                {
                    Format::Mbox
                }
                _ => Format::StGit,
            };
            letters.extend(
                self.letters(text, found, &file, 0)?
                    .into_iter()
                    .map(|letter| Letter { extras: extras.clone(), ..letter }),
            );
        }
        Ok(letters)
    }
}
