//! The mail for one commit.

use bstr::ByteSlice;
use git_ferry_core::date::Date;
use git_ferry_core::diff::{Event, TreeDiff};
use git_ferry_core::mail::message::{Unless, sign_off_by, title_and_body, with_clean_ends};
use git_ferry_core::mail::{Frame, Original, Reading, is_scissors, mbox, single_spaced, trim_end, write_author};
use git_ferry_core::object::Ident;
use git_ferry_core::person::Person;
use git_ferry_core::{ObjectId, Result};

use super::heading::Heading;
use super::{BUNDLE_HINT, Mail, STAT_WIDTH, Series};
use crate::commit_text::CommitText;
use crate::diff::{Overview, Patch};

/// Git's reader puts the address in place of a longer name.
const LONGEST_NAME_FOR_GIT: usize = 60;

/// A commit as a mail shows it.
struct Letter {
    commit: CommitText,
    heading: Vec<u8>,
    /// The in-body `From`, if the sender is someone else.
    author_line: Vec<u8>,
    title: Vec<u8>,
    body: Vec<u8>,
}

impl Series<'_> {
    pub(super) fn letter(&self, position: usize) -> Result<Mail> {
        let id = self.range.commits[position];
        self.write_letter(id, position).map_err(|error| error.at(format!("commit {id}")))
    }

    fn write_letter(&self, id: ObjectId, position: usize) -> Result<Mail> {
        let trees = self.differ.trees_of(id)?;
        let (mut letter, patch) = (self.compose(id, position)?, self.differ.patch(trees)?);
        let mut misread = self.disambiguate(id, &mut letter, patch.stats.is_empty());
        if patch.text.contains_str("\r\n") {
            misread.push("drop the carriage returns in its patch without --keep-cr");
        }
        let mut warnings =
            Vec::from_iter((!misread.is_empty()).then(|| {
                format!("{id:.12}: `git am` would {}; `git-ferry am` reads it as it is", misread.join(", and "))
            }));
        if self.has_odd_folder(trees)? {
            warnings.push(format!("{id:.12}: a patch cannot hold its empty or oddly stored folder; {BUNDLE_HINT}"));
        }
        if self.differ.omits_submodule(trees.0, trees.1)? {
            warnings.push(format!(
                "{id:.12}: its change to a submodule is left out, as diff.ignoreSubmodules or --ignore-submodules asks"
            ));
        }
        let first_line = letter.commit.message.lines().find(|line| !trim_end(line).is_empty());
        let file_name = self.file_name(Some(position), first_line.unwrap_or_default());

        let mut above = [&letter.author_line[..], &letter.body].concat();
        self.write_commentary(id, &patch, &mut above)?;
        let mut below = patch.text;
        if !self.has_cover && position == 0 {
            self.write_comparisons(true, &mut below)?;
            below.extend(self.base_lines.bytes());
        }
        let mut text = letter.heading;
        match &self.options.attachment {
            None => {
                text.extend([b"\n", &above[..], &below].concat());
                self.write_signature(&mut text);
            }
            Some((boundary, disposition)) => {
                let has_own_part = self.options.diff.overview != Some(Overview::default());
                let parts =
                    Parts { above, below, name: has_own_part.then_some(&file_name), has_body: !letter.body.is_empty() };
                parts.write(boundary, disposition, &letter.commit.charset, &mut text);
            }
        }
        Ok(Mail { file_name, text, is_cover: false, warnings })
    }

    fn compose(&self, id: ObjectId, position: usize) -> Result<Letter> {
        let options = self.options;
        let mut commit = CommitText::read(self.history, id, (!options.is_exact).then_some(&options.charset[..]))?;
        let mut title = commit.title();
        if let Some(signer) = &self.signer {
            self.trailers.append(&mut commit.message, &sign_off_by(signer), Unless::Present);
        }
        let body = if title.is_empty() {
            commit.message =
                self.signer.as_ref().map_or(commit.message, |signer| with_clean_ends(&sign_off_by(signer)));
            with_clean_ends(&commit.message)
        } else {
            title_and_body(&commit.message).1
        };
        if options.keeps_subject {
            let lines = commit.message.lines().map(trim_end).skip_while(|line| line.is_empty());
            title = bstr::join("\n", lines.take_while(|line| !line.is_empty() && !title.is_empty()));
        }
        let author = Person::of(&commit.author);
        let sender = options.sender.as_ref().filter(|sender| options.always_names_author || **sender != author);
        let author_line = sender.map_or(Vec::new(), |_| [b"From: ", &author.line()[..], b"\n\n"].concat());
        let heading = self.heading(&Heading {
            commit: id,
            position: Some(position),
            from: sender.unwrap_or(&author),
            date: Date::from_raw(Ident::parse(&commit.author).date),
            title: &title,
            charset: &commit.charset,
            is_8bit: options.attachment.is_none()
                && commit.message.iter().chain(&author_line).any(|&byte| !byte.is_ascii() || byte == 0x1b),
        });
        Ok(Letter { commit, heading, author_line, title, body })
    }

    /// Adds the headers without which the commit would not come back. Returns what Git's reader would do to it.
    fn disambiguate(&self, id: ObjectId, letter: &mut Letter, is_empty: bool) -> Vec<&'static str> {
        let (options, Letter { commit, heading, author_line, title, body }) = (self.options, letter);
        let mut reading = Reading::default();
        reading.encoding = Some(commit.charset.clone());
        reading.brackets.take_if(|_| options.keeps_subject);
        let charset = [b"Content-Type: text/plain; charset=", commit.charset.as_bytes(), b"\n\n"].concat();
        let read = reading.read(&[heading, &charset[..], author_line, body, b"---\n"].concat()).unwrap_or_default();

        let splits = !options.is_mboxrd && body.lines().any(mbox::is_separator);
        let mut misread = Vec::new();
        if splits || single_spaced(&read.message) != single_spaced(&commit.message) {
            misread.push("change its message");
        } else if trim_end(&read.message) != trim_end(&commit.message).replace("\r\n", "\n") {
            // CRLF and the message's last line end are let go: web editors leave them odd in one commit of eight.
            misread.push("change the white space in its message");
        }
        misread.extend(is_empty.then_some("stop at it without --empty=keep, since it changes nothing"));
        let is_escaped = options.is_mboxrd && mbox::escape(body) != *body;
        if options.is_exact || !misread.is_empty() || is_escaped || body.lines().any(is_scissors) {
            Frame::showing(&commit.message, title, body, is_empty).write(heading);
        }
        let name = Person::of(&commit.author).name;
        let loses_author = read.author_line(Date::now()).ok().as_ref() != Some(&commit.author);
        if loses_author {
            write_author(&commit.author, heading);
        }
        if loses_author || name.len() > LONGEST_NAME_FOR_GIT || name.contains(&b'@') {
            misread.push("change its author or date");
        }
        if options.is_exact {
            Original { id, head: std::mem::take(&mut commit.head) }.write(heading);
        }
        if splits || options.is_mboxrd {
            *body = mbox::escape(body);
        }
        misread
    }

    /// Adds the notes and the diffstat to the message.
    fn write_commentary(&self, id: ObjectId, patch: &Patch, out: &mut Vec<u8>) -> Result<()> {
        let (notes, overview) =
            (self.notes.of(self.history, id)?, self.options.diff.overview.unwrap_or(Overview::USUAL));
        out.extend(b"---\n".iter().filter(|_| !notes.is_empty()));
        for (heading, note) in &notes {
            out.extend([b"\n", *heading, b":\n"].concat());
            note.lines_with_terminator()
                .for_each(|line| out.extend([b"    ", line.strip_suffix(b"\n").unwrap_or(line), b"\n"].concat()));
        }
        if !patch.stats.is_empty() {
            out.extend(if notes.is_empty() && overview.stat { &b"---\n"[..] } else { b"\n" });
            let before = out.len();
            patch.write_overview(overview, self.options.diff.stat_size, STAT_WIDTH, out);
            out.extend((out.len() > before).then_some(b'\n'));
        }
        Ok(())
    }

    /// Whether a changed folder is empty, unsorted or has a legacy mode in it, so that no patch rebuilds it.
    fn has_odd_folder(&self, (old, new): (Option<ObjectId>, ObjectId)) -> Result<bool> {
        let mut is_odd = false;
        TreeDiff::new(self.history.store(), self.range.selection.paths.as_ref()).visit(old, new, |event| {
            if let Event::Enter { path, old, new: Some((_, listing)) } = event {
                let mut legacy = listing.iter().filter(|entry| entry.mode != entry.mode.canonical());
                let gains_legacy =
                    legacy.any(|entry| old.and_then(|(_, old)| old.get(entry.name)) != Some(entry.entry()));
                is_odd |= gains_legacy || !listing.was_tidy() || listing.is_empty() && !path.is_empty();
            }
            Ok(())
        })?;
        Ok(is_odd)
    }
}

/// A mail whose patch is a MIME part.
struct Parts<'a> {
    above: Vec<u8>,
    below: Vec<u8>,
    /// Without a diffstat the patch stays in the first part, as in Git.
    name: Option<&'a Vec<u8>>,
    has_body: bool,
}

impl Parts<'_> {
    fn write(&self, boundary: &[u8], disposition: &str, charset: &[u8], out: &mut Vec<u8>) {
        let mut boundary = [b"------------", boundary].concat();
        while [&self.above, &self.below].iter().any(|part| part.contains_str(&boundary)) {
            boundary.push(b'x');
        }
        let mut write = |pieces: &[&[u8]]| pieces.iter().for_each(|piece| out.extend_from_slice(piece));
        write(&[b"MIME-Version: 1.0\nContent-Type: multipart/mixed; boundary=\"", &boundary, b"\"\n\n"]);
        write(&[b"This is a multi-part message in MIME format.\n--", &boundary, b"\n"]);
        write(&[
            b"Content-Type: text/plain; charset=",
            charset,
            b"; format=fixed\nContent-Transfer-Encoding: 8bit\n\n",
        ]);
        write(&[&b"\n"[..usize::from(self.has_body || self.above.starts_with(b"From: "))], &self.above]);
        if let Some(name) = self.name.filter(|_| self.below.starts_with(b"diff")) {
            write(&[b"\n--", &boundary, b"\nContent-Type: text/x-patch; name=\"", name, b"\"\n"]);
            write(&[b"Content-Transfer-Encoding: 8bit\nContent-Disposition: ", disposition.as_bytes()]);
            write(&[b"; filename=\"", name, b"\"\n\n"]);
        }
        write(&[&self.below, b"\n--", &boundary, b"--\n\n\n"]);
    }
}
