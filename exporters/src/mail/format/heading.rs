//! What tops a mail of the series: its headers, and the name of its file.

use bstr::{BString, ByteSlice};
use git_ferry_core::date::Date;
use git_ferry_core::mail::mbox::PATCH_DATE;
use git_ferry_core::mail::words::write_subject;
use git_ferry_core::mail::write_person;
use git_ferry_core::person::Person;
use git_ferry_core::{Config, Error, ObjectId, Result, excerpt};

use super::Series;
use super::options::{Options, Threading};

/// The message ids of a series, with the cover letter's first.
pub(super) struct Thread {
    ids: Vec<BString>,
    in_reply_to: Option<BString>,
}

impl Thread {
    pub fn new(config: &Config, options: &Options, has_cover: bool, commits: &[ObjectId]) -> Result<Self> {
        let mut ids = Vec::new();
        if options.threading.is_some() {
            let end = [format!(".{}.git.", Date::now().seconds).as_bytes(), &Person::committer(config)?.email].concat();
            let starts = has_cover.then(|| "cover".into()).into_iter().chain(commits.iter().map(ObjectId::to_string));
            ids.extend(starts.map(|start| BString::from([start.as_bytes(), &end].concat())));
        }
        let bare = |given: &BString| {
            let id = given.trim_with(|letter| letter.is_ascii_whitespace() || "<>".contains(letter));
            let is_sane = !id.is_empty() && !id.iter().any(u8::is_ascii_control);
            is_sane.then(|| id.into()).ok_or_else(|| Error::invalid(format!("insane in-reply-to: {}", excerpt(given))))
        };
        Ok(Self { ids, in_reply_to: options.in_reply_to.as_ref().map(bare).transpose()? })
    }

    fn write(&self, series: &Series<'_>, position: usize, out: &mut Vec<u8>) {
        out.extend(self.ids.get(position).iter().flat_map(|id| [b"Message-ID: <", id.as_bytes(), b">\n"].concat()));
        let own = match series.options.threading {
            Some(Threading::Deep) => position,
            Some(Threading::Shallow) if series.has_cover || self.in_reply_to.is_none() => position.min(1),
            _ => 0,
        };
        let references: Vec<&BString> = self.in_reply_to.iter().chain(&self.ids[..own]).collect();
        if let Some(parent) = references.last() {
            let all = bstr::join(">\n\t<", &references);
            out.extend([b"In-Reply-To: <", parent.as_bytes(), b">\nReferences: <", &all, b">\n"].concat());
        }
    }
}

pub(super) struct Heading<'a> {
    pub commit: ObjectId,
    /// Among the patches. The cover letter has none.
    pub position: Option<usize>,
    pub from: &'a Person,
    pub date: Option<Date>,
    pub title: &'a [u8],
    pub charset: &'a [u8],
    pub is_8bit: bool,
}

impl Series<'_> {
    fn number(&self, position: Option<usize>) -> usize {
        position.map_or(0, |position| self.options.first_number + position)
    }

    pub(super) fn heading(&self, heading: &Heading<'_>) -> Vec<u8> {
        let (options, &Heading { commit, position, charset, .. }) = (self.options, heading);
        let id = if options.hides_ids { commit.hash_kind().null() } else { commit };
        let mut out = format!("From {id} {PATCH_DATE}\n").into_bytes();
        self.thread.write(self, position.map_or(0, |position| position + usize::from(self.has_cover)), &mut out);
        let encoded_in = options.encodes_headers.then_some(charset);
        out.extend_from_slice(b"From: ");
        let email = heading.from.email.iter().copied().filter(|byte| !byte.is_ascii_control()).collect();
        write_person(&Person { name: heading.from.name.clone(), email }, encoded_in, &mut out);
        let date = heading.date.and_then(Date::for_mail).unwrap_or_else(|| "Thu, 1 Jan 1970 00:00:00 +0000".into());
        out.extend(format!("\nDate: {date}\nSubject: ").bytes().chain(self.tag(position)));
        write_subject(heading.title, encoded_in, &mut out);
        out.push(b'\n');
        if heading.is_8bit {
            let kind = [b"Content-Type: text/plain; charset=", charset].concat();
            out.extend([b"MIME-Version: 1.0\n", &kind[..], b"\nContent-Transfer-Encoding: 8bit\n"].concat());
        }
        let [whole, to, cc] = &options.headers;
        out.extend(whole.iter().flat_map(|header| header.iter().chain(b"\n")));
        for (name, recipients) in [(b"To: ", to), (b"Cc: ", cc)].into_iter().filter(|(_, list)| !list.is_empty()) {
            out.extend([name, &bstr::join(",\n    ", recipients)[..], b"\n"].concat());
        }
        out
    }

    /// `[PATCH 2/7] `
    fn tag(&self, position: Option<usize>) -> Vec<u8> {
        let (options, count) = (self.options, self.range.commits.len());
        let mut words = Vec::from_iter((!options.prefix.is_empty()).then(|| options.prefix.to_vec()));
        if options.is_numbered.unwrap_or(count > 1 || self.has_cover) {
            let last = self.number(Some(count - 1));
            words.push(format!("{:01$}/{last}", self.number(position), last.to_string().len()).into_bytes());
        }
        if words.is_empty() || options.keeps_subject {
            Vec::new()
        } else {
            [b"[", &words.join(&b' ')[..], b"] "].concat()
        }
    }

    pub(super) fn file_name(&self, position: Option<usize>, title: &[u8]) -> Vec<u8> {
        let (options, number) = (self.options, self.number(position));
        if options.has_numbered_files {
            return number.to_string().into_bytes();
        }
        let version = options.version.as_ref().map_or(String::new(), |it| slug(&[b"v", it.as_bytes()].concat()) + "-");
        let start = format!("{version}{number:04}-");
        let mut name = (start.clone() + &slug(title)).into_bytes();
        // The number always stays, or one file would overwrite another.
        name.truncate(options.longest_name.saturating_sub(options.suffix.len() + 1).max(start.len() - 1));
        [&name, options.suffix.as_bytes()].concat()
    }
}

/// Words of letters, digits, single dots and `_`, joined by dashes.
pub(super) fn slug(text: &[u8]) -> String {
    let words =
        text.split(|byte| !byte.is_ascii_alphanumeric() && !b"._".contains(byte)).filter(|word| !word.is_empty());
    let mut joined = bstr::join("-", words);
    joined.dedup_by(|next, last| *next == b'.' && *last == b'.');
    joined.to_str_lossy().trim_end_matches(['.', '-']).to_owned()
}
