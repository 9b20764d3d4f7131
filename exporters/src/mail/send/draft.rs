//! A file made into a mail that lacks only its place in the thread.

use std::path::{Path, PathBuf};

use bstr::ByteSlice;
use git_ferry_core::date::Date;
use git_ferry_core::mail::words::{decode_lossy, write_subject};
use git_ferry_core::mail::{Headers, Reading, parse_person, write_author};
use git_ferry_core::person::Person;
use git_ferry_core::program::Console;
use git_ferry_core::text::Encoding;
use git_ferry_core::{AtPath, Error, HashKind, ObjectId, Result, printable, printable_path};

use super::address::header_form;
use super::content::{Content, LONGEST_LINE, Packing};
use super::recipients::{Collected, Collector, Recipients, output_of};
use super::settings::Settings;
use super::sources;
use super::thread::Links;
use crate::commit_text::UTF_8;
use crate::mail::PRODUCT;
use crate::mail::format::UNTITLED;

/// The fields of a file that are written anew.
const REPLACED: [&str; 13] = [
    "From",
    "To",
    "Cc",
    "Bcc",
    "Subject",
    "Date",
    "Message-ID",
    "In-Reply-To",
    "References",
    "Reply-To",
    "MIME-Version",
    "Content-Type",
    "Content-Transfer-Encoding",
];

pub struct Draft {
    pub path: PathBuf,
    /// The user wrote it with `--compose`.
    pub is_introduction: bool,
    /// Of the whole file as it was read.
    file_checksum: ObjectId,
    /// The charset that was given for it, in case it declares none.
    given_charset: Option<Vec<u8>>,
    /// Of its text. Its date and ids may differ in a later run.
    pub digest: ObjectId,
    pub subject: Vec<u8>,
    pub found: Collected,
    /// Those that the file has.
    pub links: Links,
    reply_to: Option<Vec<u8>>,
    other_fields: Vec<u8>,
    content: Content,
}

/// What every mail of a run has.
pub struct Stationery {
    pub sender: Person,
    pub recipients: Recipients,
    /// Those of the first mail who get the others too.
    pub cover_recipients: Recipients,
    pub reply_to: Option<Vec<u8>>,
    pub names_mailer: bool,
    pub packing: Packing,
}

impl Stationery {
    /// Carries out `--to-cover` and `--cc-cover`.
    pub fn take_cover_recipients(&mut self, cover: &Draft, settings: &Settings<'_>) -> Result<()> {
        if settings.is_on("to-cover", false)? {
            self.cover_recipients.to = cover.found.recipients.to.clone();
        }
        if settings.is_on("cc-cover", false)? {
            self.cover_recipients.cc = cover.found.recipients.cc.clone();
        }
        Ok(())
    }

    pub fn recipients_of(&self, draft: &Draft) -> Recipients {
        let mut common = self.recipients.clone();
        common.to.extend_from_slice(&self.cover_recipients.to);
        common.cc.extend_from_slice(&self.cover_recipients.cc);
        common.joined(&draft.found.recipients)
    }
}

/// A mail as it leaves. Its lines end in LF.
pub struct Rendered {
    pub header: Vec<u8>,
    body: Vec<u8>,
}

impl Rendered {
    pub fn whole(&self) -> Vec<u8> {
        [&self.header[..], b"\n", &self.body].concat()
    }
}

impl Draft {
    pub fn read(
        path: &Path,
        settings: &Settings<'_>,
        collector: &Collector<'_>,
        charset: &mut Charset,
    ) -> Result<Self> {
        let mail = sources::read(path)?;
        let (headers, body) = Headers::split(mail.trim_ascii_start());
        let subject = headers.get("Subject");
        let subject =
            subject.ok_or_else(|| Error::invalid("No subject line").with_hint("is this a file from format-patch?"))?;
        if subject.contains_str(UNTITLED) && settings.flag("force").is_none() {
            return Err(Error::refused(format!(
                "Refusing to send because the patch has the template subject '{UNTITLED}'"
            ))
            .with_hint("write the cover letter, or give --force"));
        }
        let kept = headers.0.iter().filter(|field| !REPLACED.iter().any(|name| field.is(name)));
        let mut draft = Self {
            path: path.to_owned(),
            is_introduction: false,
            file_checksum: HashKind::Sha256.checksum(&mail),
            given_charset: charset.given.clone(),
            digest: HashKind::Sha256.checksum(&[&subject, body].concat()),
            subject,
            found: collector.collect(path, mail.trim_ascii_start())?,
            links: Links::of(&headers),
            reply_to: headers.get("Reply-To").filter(|value| !value.is_empty()),
            other_fields: bstr::concat(kept.map(|field| field.raw)),
            content: Content::new(&headers, body),
        };
        if let Some(command) = settings.text("header-cmd").filter(|command| !command.is_empty()) {
            let fields = [&output_of(settings.config, "header-cmd", &command, path)?[..], b"\n"].concat();
            draft.other_fields.extend(Headers::split(&fields).0.0.iter().flat_map(|field| field.raw));
        }
        draft.name_author(&mail, &headers, &collector.sender)?;
        draft.declare_charset(charset);
        Ok(draft)
    }

    /// After an editor or a hook has had the file.
    pub fn read_again_if_changed(&mut self, settings: &Settings<'_>, collector: &Collector<'_>) -> Result<()> {
        if HashKind::Sha256.checksum(&sources::read(&self.path)?) == self.file_checksum {
            return Ok(());
        }
        let mut charset = Charset { given: self.given_charset.clone(), ..Charset::default() };
        let changed = Self::read(&self.path, settings, collector, &mut charset).at_path(&self.path)?;
        *self = Self { is_introduction: self.is_introduction, ..changed };
        Ok(())
    }

    /// `From` and `Date` will be the sender's, so the author's go elsewhere.
    fn name_author(&mut self, mail: &[u8], headers: &Headers<'_>, sender: &Person) -> Result<()> {
        let Some(from) = headers.get("From").map(|from| parse_person(&from)) else { return Ok(()) };
        let from = Person { name: decode_lossy(&from.name).into(), ..from };
        let mut reading = Reading::default();
        reading.encoding = None;
        let info = Reading::default().read(mail).or_else(|_| reading.read(mail))?;
        if from != *sender && !info.names_author_in_body {
            let line = if from.name.is_empty() { from.email.to_vec() } else { from.line() };
            self.content.prepend(&[b"From: ", &line[..], b"\n\n"].concat());
        }
        let has_commit = !info.patch.is_empty() || info.is_empty_commit;
        if let Ok(line) = info.author_line(Date::now())
            && has_commit
            && info.date.is_some()
            && headers.get("X-Ferry-Author").is_none()
        {
            write_author(&line, &mut self.other_fields);
        }
        Ok(())
    }

    fn declare_charset(&mut self, charset: &mut Charset) {
        if let Some(text) = self.content.undeclared() {
            self.content.kind = Some([b"text/plain; charset=", charset.of(text, &self.path)].concat());
        }
        let subject = std::mem::take(&mut self.subject);
        let mut field = b"Subject: ".to_vec();
        let encoded_in = (!subject.is_ascii()).then(|| charset.of(&subject, &self.path));
        write_subject(&subject, encoded_in, &mut field);
        self.subject = field.split_off(b"Subject:".len());
    }

    pub fn title(&self) -> Vec<u8> {
        self.subject.replace("\n", "").trim_ascii().to_vec()
    }

    pub fn render(&self, stationery: &Stationery, links: &Links, date: Date) -> Result<Rendered> {
        let Recipients { to, cc, .. } = stationery.recipients_of(self);
        let (encoding, body) = self.content.pack(stationery.packing)?;
        let mut header = Vec::new();
        let mut field = |name: &str, value: &[u8]| {
            header.extend([name.as_bytes(), b": ", value, b"\n"].concat().iter().filter(|_| !value.is_empty()));
        };
        let list = |people: &[Person]| bstr::join(",\n\t", people.iter().map(header_form));
        field("From", &header_form(&stationery.sender));
        field("To", &list(&to));
        field("Cc", &list(&cc));
        field("Subject", self.subject.strip_prefix(b" ").unwrap_or(&self.subject));
        field("Date", date.formatted("%a, %e %b %Y %H:%M:%S").unwrap_or_default().as_bytes());
        let bracketed = |ids: &[Vec<u8>]| bstr::join("\n ", ids.iter().map(|id| [b"<", &id[..], b">"].concat()));
        field("Message-ID", &bracketed(links.own.as_slice()));
        field("X-Mailer", if stationery.names_mailer { PRODUCT.as_bytes() } else { b"" });
        field("In-Reply-To", &bracketed(links.parent.as_slice()));
        field("References", &bracketed(&links.ancestors));
        field("Reply-To", stationery.reply_to.as_ref().or(self.reply_to.as_ref()).map_or(b"", |value| value));
        field("MIME-Version", b"1.0");
        field("Content-Type", self.content.kind.as_deref().unwrap_or_default());
        field("Content-Transfer-Encoding", encoding.as_bytes());
        header.extend(&self.other_fields);
        if stationery.packing.validates && header.lines().any(|line| line.len() > LONGEST_LINE) {
            return Err(Error::refused(format!("a header is longer than {LONGEST_LINE} characters")));
        }
        Ok(Rendered { header, body })
    }
}

/// The charset of files that declare none.
#[derive(Default)]
pub struct Charset {
    pub given: Option<Vec<u8>>,
    /// The files that were taken for UTF-8, but are not.
    doubtful: Vec<PathBuf>,
}

impl Charset {
    fn of(&mut self, text: &[u8], path: &Path) -> &[u8] {
        self.doubtful.extend((self.given.is_none() && !text.is_utf8()).then(|| path.to_owned()));
        self.given.as_deref().unwrap_or(UTF_8)
    }

    /// Asks if a file was in doubt. Tells whether the answer calls for reading the files again.
    pub fn settle(&mut self, console: &mut Console<'_>) -> Result<bool> {
        let Some(path) = self.doubtful.drain(..).next() else { return Ok(false) };
        let file = printable_path(path.as_path());
        writeln!(console.out, "{file} is not in UTF-8.")?;
        self.given = ask_for_charset(console)?.map(String::into_bytes);
        Ok(self.given.is_some())
    }
}

/// `None` for the default. People answer this question with "y", so a name that is not known must be confirmed.
fn ask_for_charset(console: &mut Console<'_>) -> Result<Option<String>> {
    loop {
        let name = console.ask("Which 8bit encoding should I declare [UTF-8]? ")?.unwrap_or_default();
        if name.is_empty() {
            return Ok(None);
        }
        if Encoding::named(name.as_bytes()).is_some() {
            return Ok(Some(name));
        }
        let question = format!("'{}' is not a known charset. Use it anyway [y/N]? ", printable(&name));
        match console.ask(&question)? {
            Some(answer) if answer.starts_with(['y', 'Y']) => return Ok(Some(name)),
            Some(_) => {}
            None => {
                return Err(Error::refused(format!("'{}' is not a known charset", printable(&name)))
                    .with_hint("name one with --8bit-encoding"));
            }
        }
    }
}
