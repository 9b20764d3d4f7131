//! From lines to commands.

use std::collections::VecDeque;
use std::io::{Seek, Write};

use bstr::{BString, ByteSlice};
use git_ferry_core::object::{Kind, write_header};
use git_ferry_core::stream::{Annotation, Mark};
use git_ferry_core::{Error, HashKind, Result, excerpt};

use super::command::{Command, CommitHead, Content, Data, FileCommand, Lined, Query, Revision, TagCommand};
use super::grammar::{self, DataLength, Fault, Parsed};
use super::input::{Input, cut_short};

const LONGEST_LINE: usize = 64 << 20;
const LONGEST_MESSAGE: u64 = 1 << 30;

pub(super) struct Parser<'a> {
    pub input: Input<'a>,
    /// Data longer than this is not read into memory.
    pub large_from: u64,
    /// The current line, without its line feed.
    text: Vec<u8>,
    line: u64,
    /// The current line was looked at, and is still to be taken.
    is_unread: bool,
    is_at_end: bool,
    is_in_commit: bool,
    may_skip_blank_line: bool,
    /// A file command whose inline data has not come yet.
    awaiting_data: Option<Lined<FileCommand>>,
    is_exact: bool,
    annotations: VecDeque<Lined<Command>>,
}

impl<'a> Parser<'a> {
    pub fn new(input: Input<'a>, large_from: u64) -> Self {
        let (text, line, is_unread, is_at_end, is_in_commit, may_skip_blank_line, awaiting_data, is_exact, annotations) =
            Default::default();
        Self {
            input,
            large_from,
            text,
            line,
            is_unread,
            is_at_end,
            is_in_commit,
            may_skip_blank_line,
            awaiting_data,
            is_exact,
            annotations,
        }
    }

    /// The line that was read last.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// Moves to the next line that is no comment. False at the end of the input.
    fn advance(&mut self) -> Result<bool> {
        while !std::mem::take(&mut self.is_unread) && !self.is_at_end {
            self.input.skip_optional_line_feed()?;
            self.text.clear();
            self.line = self.input.line;
            self.input.read_line(&mut self.text, LONGEST_LINE)?;
            self.is_at_end = self.text.is_empty();
            if self.text.pop_if(|last| *last == b'\n').is_none() {
                self.check_last_line()?;
            }
            let may_be_blank = std::mem::take(&mut self.may_skip_blank_line);
            if self.text.starts_with(b"#") {
                self.comment()?;
            } else if !(may_be_blank && self.text.is_empty()) {
                break;
            }
        }
        Ok(!self.is_at_end)
    }

    /// Half a line can be a valid command with another meaning, so only harmless ones may lack their end.
    fn check_last_line(&self) -> Result<()> {
        match &self.text[..] {
            text if text.len() == LONGEST_LINE => {
                Err(Error::invalid(format!("the line is longer than 64 MiB: {}", excerpt(text))))
            }
            b"" | b"done" | b"checkpoint" | [b'#', ..] => Ok(()),
            text if text.starts_with(b"progress ") => Ok(()),
            text => Err(cut_short(format!("the stream ends in the middle of a line: {}", excerpt(text)))),
        }
    }

    fn comment(&mut self) -> Result<()> {
        let annotation = if self.is_exact {
            Annotation::parse(&self.text)?
        } else {
            Annotation::start_in(&self.text)?.map(Annotation::Start)
        };
        self.is_exact |= annotation.is_some();
        self.annotations
            .extend(annotation.map(|annotation| Lined { line: self.line, value: Command::Annotation(annotation) }));
        Ok(())
    }

    fn check<T>(&self, parsed: Parsed<T>) -> Result<T> {
        parsed.map_err(|Fault(fault)| {
            let error = Error::invalid(format!("{fault}: {}", excerpt(&self.text)));
            let is_recoded =
                self.text.ends_with(b"\r") || self.text.starts_with("\u{feff}".as_bytes()) || self.text.contains(&0);
            if is_recoded { error.with_hint(RECODED_HINT) } else { error }
        })
    }

    /// Takes the next line if it starts with `keyword`, and parses the rest.
    fn optional<T>(&mut self, keyword: &str, parse: impl FnOnce(&[u8]) -> Parsed<T>) -> Result<Option<Lined<T>>> {
        self.advance()?;
        match self.text.strip_prefix(keyword.as_bytes()) {
            Some(rest) => Ok(Some(Lined { line: self.line, value: self.check(parse(rest))? })),
            None => {
                self.is_unread = true;
                Ok(None)
            }
        }
    }

    fn required<T>(&mut self, keyword: &str, parse: impl FnOnce(&[u8]) -> Parsed<T>) -> Result<Lined<T>> {
        match self.optional(keyword, parse)? {
            Some(found) => Ok(found),
            None if self.is_at_end => {
                Err(cut_short(format!("the stream ends where '{}' should come", keyword.trim_end())))
            }
            None => self.check(Err(Fault(format!("Expected '{}' command, found", keyword.trim_end())))),
        }
    }

    fn optional_text(&mut self, keyword: &str) -> Result<Option<Lined<BString>>> {
        self.optional(keyword, |text| Ok(text.into()))
    }

    /// Mark 0 is no mark.
    fn optional_mark(&mut self) -> Result<Option<Mark>> {
        Ok(self
            .optional("mark ", |mark| grammar::whole_mark(grammar::without_end_spaces(mark)))?
            .map(|mark| mark.value)
            .filter(|&mark| mark > 0))
    }

    pub fn next(&mut self) -> Result<Lined<Command>> {
        let is_there = self.advance()?;
        let line = self.line;
        if self.awaiting_data.is_some() && !self.text.starts_with(b"cat-blob ") {
            self.is_unread = true;
            return self.finish_inline();
        }
        if self.is_in_commit {
            return self.inside_commit()?.map_or_else(|| self.next(), |value| Ok(Lined { line, value }));
        }
        if let Some(annotation) = self.annotations.pop_front() {
            self.is_unread = true;
            return Ok(annotation);
        }
        Ok(Lined { line, value: if is_there { self.outside_commit()? } else { Command::End { said_done: false } } })
    }

    fn outside_commit(&mut self) -> Result<Command> {
        let (word, rest) =
            self.text.split_once_str(" ").map_or((&self.text[..], None), |(word, rest)| (word, Some(rest)));
        Ok(match (word, rest) {
            (b"blob", None) => {
                let mark = self.optional_mark()?;
                self.optional_text("original-oid ")?;
                Command::Blob { mark, data: self.data()? }
            }
            (b"commit", Some(name)) => self.commit(name.into())?,
            (b"tag", Some(name)) => self.tag(name.into())?,
            (b"reset", Some(name)) => {
                let (name, from) = (name.into(), self.optional("from ", grammar::revision)?);
                self.skip_blank_line();
                Command::Reset { name, from }
            }
            (b"alias", None) => {
                self.may_skip_blank_line = true;
                let (mark, to) =
                    (self.required("mark ", grammar::whole_mark)?.value, self.required("to ", grammar::revision)?);
                self.skip_blank_line();
                Command::Alias { mark, to }
            }
            (b"checkpoint", None) | (b"progress", Some(_)) => {
                self.may_skip_blank_line = true;
                if rest.is_some() { Command::Progress(self.text.clone().into()) } else { Command::Checkpoint }
            }
            (b"get-mark", Some(mark)) => Command::Query(Query::GetMark(self.check(grammar::whole_mark(mark))?)),
            (b"cat-blob", Some(rest)) => Command::Query(self.check(grammar::cat_blob(rest))?),
            (b"ls", Some(rest)) => Command::Query(self.check(grammar::list(rest))?),
            (b"feature", Some(feature)) => Command::Feature(feature.into()),
            // Options for other importers mean nothing here.
            (b"option", Some(option)) => Command::Option(option.strip_prefix(b"git ").unwrap_or_default().into()),
            (b"done", None) => Command::End { said_done: true },
            (b"", None) => {
                return Err(Error::invalid("Unsupported command: an empty line")
                    .with_hint("remove it, or correct the length of the data before it"));
            }
            _ => return self.check(Err(Fault("Unsupported command".into()))),
        })
    }

    /// Lets one blank line follow, whether or not that line has been looked at yet.
    fn skip_blank_line(&mut self) {
        self.may_skip_blank_line = !self.is_unread;
        self.is_unread &= !self.text.is_empty();
    }

    fn commit(&mut self, name: BString) -> Result<Command> {
        let mark = self.optional_mark()?;
        let original_id = self.optional_text("original-oid ")?.map(|id| id.value);
        let (author, committer) =
            (self.optional_text("author ")?, self.required("committer ", |text| Ok(text.into()))?);
        let signatures = self.signatures()?;
        let encoding = self.optional_text("encoding ")?.map(|encoding| encoding.value);
        let (message, from) = (self.message()?, self.optional("from ", grammar::revision)?);
        let merges: Vec<Lined<Revision>> =
            std::iter::from_fn(|| self.optional("merge ", grammar::revision).transpose()).collect::<Result<_>>()?;
        self.is_in_commit = true;
        Ok(Command::BeginCommit(Box::new(CommitHead {
            name,
            mark,
            original_id,
            author,
            committer,
            signatures,
            encoding,
            message,
            from,
            merges,
        })))
    }

    fn signatures(&mut self) -> Result<Vec<u8>> {
        let (mut sha1, mut sha256) = (Vec::new(), Vec::new());
        while let Some(hash) = self.optional("gpgsig ", grammar::signature)? {
            let (header, name) =
                if hash.value == HashKind::Sha1 { (&mut sha1, "gpgsig") } else { (&mut sha256, "gpgsig-sha256") };
            if !header.is_empty() {
                return Err(Error::invalid(format!("a commit can hold only one {} signature", hash.value.name())));
            }
            write_header(header, name, &self.message()?);
        }
        Ok([sha1, sha256].concat())
    }

    fn tag(&mut self, name: BString) -> Result<Command> {
        let (mark, from) = (self.optional_mark()?, self.required("from ", grammar::revision)?);
        self.optional_text("original-oid ")?;
        let (tagger, message) = (self.optional_text("tagger ")?, self.message()?);
        Ok(Command::Tag(Box::new(TagCommand { name, mark, from, tagger, message })))
    }

    /// `None` for a command that goes on with inline data.
    fn inside_commit(&mut self) -> Result<Option<Command>> {
        let content = |reference: Option<_>| reference.map_or(Content::Inline(Data::Read(Vec::new())), Content::Known);
        let command = match self.text.split_once_str(" ") {
            Some((b"M", rest)) => {
                let (mode, reference, path) = self.check(grammar::modify(rest))?;
                if reference.is_none() && mode.kind() != Kind::Blob {
                    return self.check(Err(Fault("Git links and directories cannot be specified 'inline'".into())));
                }
                FileCommand::Modify { mode, content: content(reference), path }
            }
            Some((b"N", rest)) => self
                .check(grammar::note(rest))
                .map(|(note, commit)| FileCommand::Note { content: content(note), commit })?,
            Some((b"D", rest)) => FileCommand::Delete(self.check(grammar::delete(rest))?),
            Some((b"C", rest)) => {
                self.check(grammar::two_paths(rest)).map(|(from, to)| FileCommand::Copy { from, to })?
            }
            Some((b"R", rest)) => {
                self.check(grammar::two_paths(rest)).map(|(from, to)| FileCommand::Rename { from, to })?
            }
            Some((b"ls" | b"cat-blob", _)) => return self.outside_commit().map(Some),
            None if self.text == b"deleteall" => FileCommand::DeleteAll,
            _ => {
                (self.is_in_commit, self.is_unread) = (false, !self.text.is_empty());
                return Ok(Some(Command::EndCommit));
            }
        };
        if let FileCommand::Modify { content: Content::Inline(_), .. }
        | FileCommand::Note { content: Content::Inline(_), .. } = command
        {
            self.awaiting_data = Some(Lined { line: self.line, value: command });
            return Ok(None);
        }
        Ok(Some(Command::File(command)))
    }

    fn finish_inline(&mut self) -> Result<Lined<Command>> {
        let Lined { line, value } = self.awaiting_data.take().expect("only called while data is awaited");
        let mut value = Command::File(value);
        if let Some(data) = value.data() {
            *data = self.data()?;
        }
        Ok(Lined { line, value })
    }

    fn data(&mut self) -> Result<Data> {
        self.data_up_to(self.large_from)
    }

    fn message(&mut self) -> Result<Vec<u8>> {
        match self.data_up_to(LONGEST_MESSAGE)? {
            Data::Read(message) => Ok(message),
            _ => Err(Error::refused("the message is longer than 1 GiB")),
        }
    }

    fn data_up_to(&mut self, most: u64) -> Result<Data> {
        if !self.advance()? {
            return Err(cut_short("the stream ends where 'data' should come"));
        }
        let data = match self.check(grammar::data(&self.text))? {
            DataLength::Counted(len) if len > most => Data::Unread(len),
            DataLength::Counted(len) => Data::Read(self.input.read_data(len as usize)?),
            DataLength::Until(delimiter) => self.delimited(&delimiter, most)?,
        };
        self.input.may_skip_line_feed = true;
        Ok(data)
    }

    fn delimited(&mut self, delimiter: &[u8], most: u64) -> Result<Data> {
        let (mut data, mut spill, mut is_line_start) = (Vec::new(), None, true);
        loop {
            let start = data.len();
            self.input.read_line(&mut data, delimiter.len() + (64 << 10))?;
            let piece = &data[start..];
            if piece.is_empty() {
                return Err(cut_short(format!("the stream ends before the delimiter '{}'", excerpt(delimiter))));
            }
            let is_end = is_line_start && piece.strip_suffix(b"\n").unwrap_or(piece) == delimiter;
            is_line_start = piece.ends_with(b"\n");
            data.truncate(if is_end { start } else { data.len() });
            if data.len() as u64 > most || is_end && spill.is_some() {
                let file = spill.take().map_or_else(tempfile::tempfile, Ok)?;
                spill.insert(file).write_all(&std::mem::take(&mut data))?;
            }
            if is_end {
                let Some(mut file) = spill else { return Ok(Data::Read(data)) };
                let len = file.stream_position()?;
                return Ok(file.rewind().map(|()| Data::Spilled(file, len))?);
            }
        }
    }
}

const RECODED_HINT: &str = "the stream seems to have been saved as text, with CRLF, a byte-order mark or UTF-16; export it again in binary mode";
