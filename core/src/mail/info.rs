//! From a mail to its author, message and patch.

use std::ops::Range;

use bstr::{BString, ByteSlice};

use super::body::{Layout, Overrides};
use super::message::{tidy, title_and_body};
use super::mime::{self, Part};
use super::{
    Brackets, Frame, Headers, Original, carried, clean_subject, is_scissors, parse_person, sender, single_spaced,
};
use super::{transfer, trim_end, words};
use crate::date::Date;
use crate::error::{Error, Result, excerpt};
use crate::object::Ident;
use crate::person::Person;
use crate::repo::Config;
use crate::text::Encoding;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scissors {
    #[default]
    Ignored,
    /// Except in a framed message.
    Configured,
    Asked,
}

/// What becomes of CRLF that a transfer encoding has preserved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum QuotedCr {
    #[default]
    Keep,
    Warn,
    Strip,
}

impl QuotedCr {
    pub const NAMES: [(&str, Self); 3] = [("nowarn", Self::Keep), ("warn", Self::Warn), ("strip", Self::Strip)];

    pub fn named(name: &[u8]) -> Option<Self> {
        Self::NAMES.into_iter().find(|(known, _)| known.as_bytes() == name).map(|(_, action)| action)
    }
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reading {
    /// `None` keeps the subject whole.
    pub brackets: Option<Brackets>,
    /// What names and messages are converted to. `None` leaves them as they are.
    pub encoding: Option<BString>,
    pub adds_message_id: bool,
    pub reads_overrides: bool,
    pub scissors: Scissors,
    pub quoted_cr: Option<QuotedCr>,
}

impl Default for Reading {
    fn default() -> Self {
        Self {
            brackets: Some(Brackets::All),
            encoding: Some("UTF-8".into()),
            adds_message_id: false,
            reads_overrides: true,
            scissors: Scissors::Ignored,
            quoted_cr: None,
        }
    }
}

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Info {
    pub author: Option<Person>,
    pub subject: Option<Vec<u8>>,
    pub date: Option<Vec<u8>>,
    /// The message without its title.
    pub body: Vec<u8>,
    pub message: Vec<u8>,
    pub patch: Vec<u8>,
    /// What the patch is if the mail's charset applies to it, or if its `format=flowed` does not.
    pub other_patches: Vec<Vec<u8>>,
    /// The mail says that its commit changes nothing.
    pub is_empty_commit: bool,
    /// The commit that `--exact` sent, with its message as it was stored if the mail still has that.
    pub original: Option<(Original, Option<Vec<u8>>)>,
    /// A header has proven where the message begins and ends.
    pub is_framed: bool,
    pub names_author_in_body: bool,
    pub has_uncut_scissors: bool,
    pub warnings: Vec<String>,
    carried_author: Option<Vec<u8>>,
    /// A `From` that has no address. `git mailinfo` shows no author for it.
    bare_name: Option<BString>,
}

impl Info {
    /// What `git mailinfo` prints.
    pub fn summary(&self) -> Vec<u8> {
        let author = self.author.iter().flat_map(|author| [("Author: ", &author.name[..]), ("Email: ", &author.email)]);
        let subject = self.subject.iter().flat_map(|subject| subject.split_str("\n")).map(|line| ("Subject: ", line));
        let fields = author.chain(subject).chain(self.date.iter().map(|date| ("Date: ", &date[..])));
        bstr::concat(fields.flat_map(|(name, value)| [name.as_bytes(), value, b"\n"]).chain([&b"\n"[..]]))
    }

    /// Takes a `From` that is only a name for the author, with an empty address.
    pub fn accept_author_without_address(&mut self) {
        if let Some(name) = self.bare_name.take() {
            self.warnings.push(format!("the author '{}' has no address, so it is left empty", excerpt(&name)));
            self.author = Some(Person { name, email: BString::default() });
        }
    }

    /// As a commit has it. Without a date in the mail, `now` is taken.
    pub fn author_line(&self, now: Date) -> Result<Vec<u8>> {
        if let Some(line) = &self.carried_author {
            return Ok(line.clone());
        }
        let author = self.author.as_ref().map(Person::tidied).filter(|author| !author.name.is_empty());
        let author =
            author.ok_or_else(|| Error::invalid("the mail names no author").with_hint("give it a `From:` line"))?;
        let date = self.date.as_ref().filter(|date| !date.is_empty()).map(|text| {
            let date = Date::parse(text).filter(|date| date.seconds >= 0);
            date.ok_or_else(|| Error::invalid(format!("invalid date format: {}", excerpt(text))))
        });
        Ok([author.line(), format!(" {}", date.unwrap_or(Ok(now))?).into_bytes()].concat())
    }
}

/// The parts of a mail as one text.
struct Text<'a> {
    parts: Vec<Part<'a>>,
    whole: Vec<u8>,
}

impl Text<'_> {
    /// The pieces of `range`, each with its part.
    fn pieces(&self, range: Range<usize>) -> impl Iterator<Item = (&[u8], &Part<'_>)> {
        let mut end = 0;
        self.parts.iter().filter_map(move |part| {
            let start = end;
            end += part.text.len();
            Some((self.whole.get(range.start.max(start)..range.end.min(end))?, part))
        })
    }

    fn to_utf8(&self, range: Range<usize>, warnings: &mut Vec<String>) -> Result<Vec<u8>> {
        let pieces = self.pieces(range).map(|(piece, part)| transfer::to_utf8(piece, &part.charset, warnings));
        Ok(pieces.collect::<Result<Vec<_>>>()?.concat())
    }

    fn charset(&self) -> &[u8] {
        self.parts.first().map_or(b"", |part| &part.charset)
    }

    fn other_patches(&self, start: usize) -> Vec<Vec<u8>> {
        let patch = &self.whole[start..];
        let is_legacy = !patch.is_utf8() || self.parts.iter().any(|part| transfer::legacy(&part.charset).is_some());
        let converted = is_legacy.then(|| self.to_utf8(start..self.whole.len(), &mut Vec::new()).ok()).flatten();
        let unjoined = self.parts.iter().any(|part| part.flowed.is_some()).then(|| {
            let text = bstr::concat(self.parts.iter().map(|part| part.flowed.as_ref().unwrap_or(&part.text)));
            let unpadded =
                bstr::concat(text.lines_with_terminator().map(|line| line.strip_prefix(b" ").unwrap_or(line)));
            [text, unpadded].map(|mut text| text.split_off(Layout::of(&text, false, false).message.end))
        });
        converted.into_iter().chain(unjoined.into_iter().flatten()).filter(|other| other != patch).collect()
    }
}

impl Reading {
    pub fn configured(config: &Config) -> Result<Self> {
        const KEY: &str = "mailinfo.quotedCr";
        let action =
            |name: BString| QuotedCr::named(&name).ok_or_else(|| config.bad_value(KEY, "nowarn, warn or strip"));
        let cuts = config.boolean("mailinfo.scissors")? == Some(true);
        Ok(Self {
            encoding: config.string("i18n.commitEncoding").or(Self::default().encoding),
            scissors: if cuts { Scissors::Configured } else { Scissors::Ignored },
            quoted_cr: config.string(KEY).map(action).transpose()?,
            ..Self::default()
        })
    }

    pub fn read(&self, mail: &[u8]) -> Result<Info> {
        let mail = mail.trim_ascii_start();
        let (headers, body) = Headers::split(mail);
        for name in ["Subject", "From"] {
            if headers.0.iter().any(|field| field.is(name) && field.raw.contains(&0)) {
                return Err(Error::invalid(format!("a NUL byte in '{name}' is not allowed")));
            }
        }
        let mut info = Info::default();
        let text = self.text(mime::parts(&headers, body)?, &mut info.warnings);
        let frame = Frame::read(&headers)?;
        let subject = words::decode_raw(&headers.get("Subject").unwrap_or_default());
        if frame.is_none() && subject.contains(&0) {
            return Err(Error::invalid("a NUL byte in 'Subject' is not allowed"));
        }
        let restored = frame.as_ref().and_then(|frame| frame.restore(&subject, &text.whole));
        let is_cut = |message: &[u8]| self.scissors == Scissors::Asked && message.lines().any(is_scissors);
        info.is_empty_commit = frame.as_ref().is_some_and(|frame| frame.is_empty);
        info.original = Original::read(&headers)?.map(|it| (it, restored.as_ref().map(|(_, message)| message.clone())));

        let Layout { overrides, message } = match restored {
            Some((layout, message)) if !is_cut(&message) => {
                self.take_framed(&message, text.charset(), &mut info)?;
                layout
            }
            _ => self.take_unframed(&headers, &text, frame.as_ref(), restored.is_none(), &mut info)?,
        };
        if self.adds_message_id
            && let Some(id) = headers.get("Message-ID")
        {
            let line = [b"Message-ID: ", &id[..], b"\n"].concat();
            let gap: &[u8] = if trim_end(&info.body).is_empty() { b"\n\n" } else { b"\n" };
            let has_blank_end = info.body.ends_with(b"\n\n");
            info.message = [trim_end(&info.message), if has_blank_end { b"\n\n" } else { gap }, &line].concat();
            info.body.extend(line);
        }
        self.take_author(&headers, overrides, &text, &mut info)?;
        (info.patch, info.other_patches) = (text.whole[message.end..].to_vec(), text.other_patches(message.end));
        Ok(info)
    }

    fn text<'a>(&self, mut parts: Vec<Part<'a>>, warnings: &mut Vec<String>) -> Text<'a> {
        for part in parts.iter_mut().filter(|part| part.was_encoded && part.text.contains_str("\r\n")) {
            match self.quoted_cr.unwrap_or_default() {
                QuotedCr::Keep => {}
                QuotedCr::Warn => warnings.push("quoted CRLF detected".into()),
                QuotedCr::Strip => part.text = part.text.replace("\r\n", "\n").into(),
            }
        }
        if parts.iter().any(|part| part.flowed.is_some()) {
            warnings.push("Patch sent with format=flowed; space at the end of lines might be lost.".into());
        }
        let inner = parts.len().saturating_sub(1);
        for part in parts[..inner].iter_mut().filter(|part| !part.text.ends_with(b"\n")) {
            part.text.to_mut().push(b'\n');
        }
        Text { whole: bstr::concat(parts.iter().map(|part| &part.text)), parts }
    }

    fn take_framed(&self, message: &[u8], charset: &[u8], info: &mut Info) -> Result<()> {
        info.message = self.recode_carried(message, charset)?;
        info.is_framed = true;
        let (title, body) = title_and_body(&info.message);
        (info.subject, info.body) = (Some(title), body);
        Ok(())
    }

    fn take_unframed(
        &self,
        headers: &Headers<'_>,
        text: &Text<'_>,
        frame: Option<&Frame>,
        is_edited: bool,
        info: &mut Info,
    ) -> Result<Layout> {
        let mut layout = Layout::of(&text.whole, self.reads_overrides, self.scissors != Scissors::Ignored);
        if let Some(frame) = frame {
            layout.message.end = frame.likely_end(&text.whole, layout.message.start).unwrap_or(layout.message.end);
            let edited = "the message was edited after X-Ferry-Message was written; check where it begins and ends";
            info.warnings.extend(is_edited.then(|| edited.into()));
        } else if layout.take_in_quoted_diff(&text.whole) {
            info.warnings.push("the diff above the `---` line was kept in the message, and is not applied".into());
        }
        // As in Git, a mail without a patch has no in-body headers.
        if layout.message.end == text.whole.len() && frame.is_none() {
            layout.overrides = Overrides::default();
        }
        let range = layout.message.clone();
        info.has_uncut_scissors = text.whole[range.clone()].lines().any(is_scissors);
        info.body = match self.encoding {
            Some(_) => self.in_target(text.to_utf8(range, &mut info.warnings)?)?,
            None => text.whole[range].to_vec(),
        };
        if let Some(subject) = layout.overrides.subject.take().or_else(|| headers.get("Subject")) {
            let subject = self.decode(&subject, text.charset(), &mut info.warnings)?;
            let brackets = self.brackets.map(|usual| if frame.is_some() { Brackets::WithPatch } else { usual });
            info.subject = Some(brackets.map(|brackets| clean_subject(&subject, brackets)).unwrap_or(subject));
        }
        info.message = tidy(&[info.subject.as_deref().unwrap_or_default(), b"\n\n", &info.body].concat());
        Ok(layout)
    }

    fn take_author(&self, headers: &Headers<'_>, overrides: Overrides, text: &Text<'_>, info: &mut Info) -> Result<()> {
        info.names_author_in_body = overrides.from.is_some();
        if let Some(from) = overrides.from.or_else(|| sender::original_from(headers, &info.body)) {
            let Person { name, email } = parse_person(&from);
            let mut warnings = Vec::new();
            let mut name = single_spaced(&self.decode(&name, text.charset(), &mut warnings)?);
            if email.is_empty() && !from.contains(&b'<') && !name.is_empty() {
                info.bare_name = Some(std::mem::take(&mut name).into());
            }
            let author = Person { name: if name.is_empty() { email.clone() } else { name.into() }, email };
            let carried = carried::read_author(headers, &author).map(|line| self.recode_carried(&line, text.charset()));
            (info.author, info.carried_author) = (Some(author), carried.transpose()?);
            warnings.retain(|warning| info.carried_author.is_none() && !info.warnings.contains(warning));
            info.warnings.extend(warnings);
        }
        let carried_date = info.carried_author.as_ref().and_then(|line| Date::from_raw(Ident::parse(line).date));
        info.carried_author.take_if(|_| overrides.date.is_some());
        // Git shows an in-body date with a space for its line end.
        let end = &b" "[..usize::from(overrides.date.is_some())];
        let date =
            overrides.date.or(carried_date.and_then(Date::for_mail).map(Vec::from)).or_else(|| headers.get("Date"));
        info.date = date.map(|date| [&single_spaced(&date), end].concat());
        Ok(())
    }

    fn decode(&self, value: &[u8], charset: &[u8], warnings: &mut Vec<String>) -> Result<Vec<u8>> {
        match self.encoding {
            Some(_) => self.in_target(words::decode(value, charset, warnings)?),
            None => Ok(words::decode_raw(value)),
        }
    }

    /// What a commit had is converted only from a charset that it declared.
    fn recode_carried(&self, bytes: &[u8], charset: &[u8]) -> Result<Vec<u8>> {
        let declared = transfer::legacy(charset).filter(|_| !bytes.is_utf8() || bytes.contains(&0x1b));
        let converted = declared.and_then(|charset| transfer::to_utf8(bytes, charset, &mut Vec::new()).ok());
        match self.encoding {
            Some(_) => self.in_target(converted.unwrap_or_else(|| bytes.to_vec())),
            None => Ok(bytes.to_vec()),
        }
    }

    fn in_target(&self, text: Vec<u8>) -> Result<Vec<u8>> {
        let Some(target) = self.encoding.as_ref().and_then(|name| transfer::legacy(name)) else { return Ok(text) };
        let encoded = Encoding::named(target).and_then(|encoding| encoding.encode(text.to_str().ok()?));
        encoded.ok_or_else(|| Error::invalid(format!("cannot convert from UTF-8 to {}", excerpt(target))))
    }
}
