//! From files and folders of any kind to a list of mails.

use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use git_ferry_core::mail::{Headers, enclosed_mails, mbox, patch_start};
use git_ferry_core::program::Console;
use git_ferry_core::{AtPath, Result, path_from_bytes, printable_path};
use serde::{Deserialize, Serialize};

use super::foreign;
use super::options::Options;
use super::quilt::{self, DiffEncoding, Entry, PatchOptions};
use crate::mail::mailbox;
use crate::mail::patch::omissions_in_description;

const DEEPEST_ENCLOSURE: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Mbox,
    Mboxrd,
    Hg,
    StGit,
    /// A list of files, whose patches are applied by Git's rules.
    StGitSeries,
    /// A list of files, whose patches are applied by those of GNU patch.
    QuiltSeries,
}

impl Format {
    pub fn named(name: &[u8]) -> Option<Self> {
        Some(match name {
            b"mbox" => Self::Mbox,
            b"mboxrd" => Self::Mboxrd,
            b"hg" => Self::Hg,
            b"stgit" => Self::StGit,
            b"stgit-series" => Self::StGitSeries,
            b"quilt" => Self::QuiltSeries,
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
            _ if first.starts_with(b"# This series applies on") => Self::StGitSeries,
            _ if name.file_name() == Some("series".as_ref()) => Self::QuiltSeries,
            foreign::HG_START => Self::Hg,
            [_, ..] if second.is_empty() && foreign::is_stgit_field(third) && !is_mail => Self::StGit,
            _ if is_mail => Self::Mbox,
            _ if first.starts_with(b"Description:") || first.starts_with(b"Author:") => Self::StGit,
            // A vendor's series, such as `ubuntu.series`.
            _ if name.extension() == Some("series".as_ref()) => Self::QuiltSeries,
            _ => return None,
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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quilt: Option<PatchOptions>,
    /// From the replies, or from DEP-3 headers.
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
    /// A series file lists it, which settles that it is applied, and when.
    pub is_listed: bool,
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
                            printable_path(&file)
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
            Format::StGitSeries | Format::QuiltSeries => self.series(text, format, path),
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
            self.console.warn(format_args!("{} names no author, so you are taken for it", printable_path(path)));
        }
        Ok(mail)
    }

    fn series(&mut self, list: &[u8], format: Format, path: &Path) -> Result<Vec<Letter>> {
        let mut letters: Vec<Letter> = Vec::new();
        for (number, line) in (1..).zip(list.lines()) {
            let listed = self.listed(line, format, path).map_err(|error| error.at(format!("line {number}")));
            letters.extend(listed?);
        }
        if letters.is_empty() {
            self.console.warn(format_args!("{} lists no patch", printable_path(path)));
        }
        Ok(letters)
    }

    /// The mails in the file that a line of a series names.
    fn listed(&mut self, line: &[u8], series_format: Format, series: &Path) -> Result<Vec<Letter>> {
        let Some(mut entry) = Entry::parse(line)? else { return Ok(Vec::new()) };
        let file: PathBuf = entry.find_file(series);
        let mut text: Vec<u8> = mailbox::read_file(&file)?;
        if series_format == Format::StGitSeries {
            entry.extras.quilt = None;
        } else if text.trim_ascii().is_empty() && self.options.empty.is_none() {
            self.console.warn(format_args!("{} is empty, so it makes no commit", printable_path(&file)));
            return Ok(Vec::new());
        } else if let Some(unindented) = quilt::without_indent(&text) {
            text = unindented;
        }

        if series_format == Format::QuiltSeries {
            quilt::complete_last_context_line(&mut text);
            quilt::strip_description_of_cr(&mut text);
            for warning in omissions_in_description(&text[..patch_start(&text)]) {
                self.console.warn(format_args!("{}: {warning}", printable_path(&file)));
            }
        }

        let text: &[u8] = text.trim_ascii_start();
        let (headers, _) = Headers::split(text);
        let format: Format = match Format::of(text, Path::new("")) {
            Some(Format::Hg) => Format::Hg,
            Some(Format::Mbox) if headers.get("From").is_some() && headers.get("Subject").is_some() => Format::Mbox,
            _ => Format::StGit,
        };
        let mut letters: Vec<Letter> = self.letters(text, format, &file, 0)?;
        for letter in &mut letters {
            letter.is_listed = true;
            letter.extras = entry.extras.clone();
            if series_format == Format::QuiltSeries {
                letter.extras.trailers = quilt::dep3_trailers(&letter.text);
                match quilt::diff_encoding(&letter.text) {
                    DiffEncoding::None => {}
                    DiffEncoding::OnlyDeclared => letter.text = quilt::with_literal_diff(&letter.text),
                    DiffEncoding::Real => self.console.warn(format_args!(
                        "{} is decoded as its Content-Transfer-Encoding says, which quilt would not do",
                        printable_path(&file)
                    )),
                }
            }
        }
        Ok(letters)
    }
}
