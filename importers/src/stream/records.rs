//! Cutting a stream into its top-level commands, so that `--skip-damaged` can leave out one and go on with the next.
//!
//! Only the first word of each line and the length of data are looked at. A record is held in memory.

use std::io::Read;

use bstr::{BString, ByteSlice};
use git_ferry_core::progress::Progress;
use git_ferry_core::stream::Mark;
use git_ferry_core::{Error, ErrorKind, Result, excerpt};

use super::grammar::{self, DataLength};
use super::input::{Input, cut_short};

const LONGEST_LINE: usize = 64 << 20;
const FIRST_WORDS: [&str; 10] =
    ["blob", "commit", "tag", "reset", "alias", "checkpoint", "progress", "feature", "option", "done"];
const LATER_WORDS: [&str; 17] = [
    "mark",
    "original-oid",
    "author",
    "committer",
    "tagger",
    "gpgsig",
    "encoding",
    "data",
    "from",
    "merge",
    "to",
    "M",
    "D",
    "C",
    "R",
    "N",
    "deleteall",
];
/// Nobody reads the answers to these.
const QUERIES: [&str; 3] = ["ls", "cat-blob", "get-mark"];

#[derive(Default)]
pub(super) struct Record {
    /// With the comments before it.
    pub text: Vec<u8>,
    /// The line of the stream that `text` starts on.
    pub first_line: u64,
    /// Its first line, and the number of that.
    pub heading: BString,
    pub heading_line: u64,
    pub mark: Option<Mark>,
    pub has_from: bool,
    /// What follows each `from`, `merge` and `to`, and the commit of each note.
    pub revisions: Vec<BString>,
    /// It is a commit, and no blank line or other command shows that it has ended.
    pub is_open: bool,
    /// Why neither it nor any later record can be trusted.
    pub fatal: Option<Error>,
    committers: usize,
}

impl Record {
    pub fn command(&self) -> &[u8] {
        first_word(&self.heading)
    }

    /// Whether no line can be missing from it.
    fn is_complete(&self) -> bool {
        match self.command() {
            b"blob" | b"tag" => self.text.contains_str("\ndata "),
            b"reset" | b"alias" => !self.revisions.is_empty(),
            _ => !self.is_open,
        }
    }

    /// The branch that it moves.
    pub fn branch(&self) -> Option<BString> {
        self.heading.strip_prefix(b"commit ").or(self.heading.strip_prefix(b"reset ")).map(BString::from)
    }
}

fn first_word(line: &[u8]) -> &[u8] {
    &line[..line.find_byteset(" \n").unwrap_or(line.len())]
}

fn is_among(words: &[&str], line: &[u8]) -> bool {
    words.iter().any(|word| word.as_bytes() == first_word(line))
}

pub(super) struct Records<'a> {
    input: Input<'a>,
    /// The record whose heading has been read while looking for the end of the one before.
    begun: Option<Record>,
    /// A record that is finished, and has been put back.
    unread: Option<Record>,
    /// The comment that opens an exact stream, once it has come.
    pub exact_comment: Option<Vec<u8>>,
    /// The comments after the last command.
    last_comments: Vec<u8>,
}

impl<'a> Records<'a> {
    pub fn new(input: &'a mut dyn Read, progress: &'a dyn Progress) -> Self {
        Self {
            input: Input::new(input, progress),
            begun: None,
            unread: None,
            exact_comment: None,
            last_comments: Vec::new(),
        }
    }

    /// The text of the features and options at the top.
    pub fn take_opening(&mut self) -> Result<Vec<u8>> {
        let mut opening = Vec::new();
        while let Some(record) = self.next()? {
            if record.fatal.is_some() || !matches!(record.command(), b"feature" | b"option") {
                self.unread = Some(record);
                break;
            }
            opening.extend(record.text);
        }
        Ok(opening)
    }

    pub fn next(&mut self) -> Result<Option<Record>> {
        if let Some(record) = self.unread.take() {
            return Ok(Some(record));
        }
        let mut record = self.begun.take().unwrap_or(Record { first_line: self.input.line, ..Record::default() });
        match self.finish(&mut record) {
            Ok(()) if record.heading_line == 0 => return Ok(None),
            Ok(()) => {}
            Err(error) if error.kind() == ErrorKind::Invalid => {
                record.fatal = Some(error.at(format!("line {}", self.input.line)));
            }
            Err(error) => return Err(error),
        }
        Ok(Some(record))
    }

    pub fn take_last_comments(&mut self) -> Record {
        let text = std::mem::take(&mut self.last_comments);
        Record { first_line: self.input.line - text.find_iter("\n").count() as u64, text, ..Record::default() }
    }

    /// Reads on to the end, where a compressed file has its checksum. A cut there has been reported already.
    pub fn check_rest(&mut self) -> Result<()> {
        match std::io::copy(&mut self.input, &mut std::io::sink()).map_err(Error::from) {
            Err(error) if error.kind() != ErrorKind::Invalid => Err(error),
            _ => Ok(()),
        }
    }

    /// Adds lines to `record`, up to the heading of the next.
    fn finish(&mut self, record: &mut Record) -> Result<()> {
        let mut comments = Vec::new();
        let mut follows_data = false;
        loop {
            if record.command() == b"done" || record.fatal.is_some() {
                return Ok(());
            }
            let number = self.input.line;
            let mut line = Vec::new();
            let outcome = self.read_line(&mut line);
            if outcome.is_ok() && line.is_empty() {
                self.last_comments.append(&mut comments);
                return Ok(());
            }
            if outcome.is_ok() && (line.starts_with(b"#") || is_among(&QUERIES, &line)) {
                if line.starts_with(b"#ferry exact ") {
                    self.exact_comment = Some(line.clone());
                }
                comments.extend_from_slice(if line.starts_with(b"#") { &line } else { b"#\n" });
                continue;
            }
            if std::mem::take(&mut follows_data) {
                if line == b"\n" && comments.is_empty() {
                    record.text.push(b'\n');
                    continue;
                }
                if outcome.is_ok() && line != b"\n" && !is_among(&FIRST_WORDS, &line) && !is_among(&LATER_WORDS, &line)
                {
                    return Err(Error::invalid(format!("the length of the data before {} is wrong", excerpt(&line))));
                }
            }

            let has_ended = record.command() == b"commit" && !record.is_open;
            let is_cut_heading = outcome.is_err() && record.is_complete();
            if record.heading_line == 0 {
                begin(record, &line, number, std::mem::take(&mut comments));
            } else if is_among(&FIRST_WORDS, &line) || has_ended || is_cut_heading {
                let first_line = number - comments.find_iter("\n").count() as u64;
                let mut next = Record { first_line, ..Record::default() };
                begin(&mut next, &line, number, comments);
                next.fatal = match outcome {
                    Err(error) if error.kind() != ErrorKind::Invalid => return Err(error),
                    outcome => outcome.err().map(|error| error.at(format!("line {number}"))),
                };
                self.begun = Some(next);
                record.is_open = false;
                return Ok(());
            } else if outcome.is_ok() {
                record.text.append(&mut comments);
                follows_data = self.add_line(record, &line)?;
            }
            outcome?;
        }
    }

    fn read_line(&mut self, line: &mut Vec<u8>) -> Result<()> {
        self.input.read_line(line, LONGEST_LINE)?;
        let is_harmless =
            matches!(&line[..], b"" | b"done" | b"checkpoint" | [b'#', ..]) || line.starts_with(b"progress ");
        if line.ends_with(b"\n") || (is_harmless && line.len() < LONGEST_LINE) {
            return Ok(());
        }
        Err(cut_short(format!("the stream ends in the middle of a line: {}", excerpt(line))))
    }

    /// Also adds the data that `line` announces, and tells whether there was any.
    fn add_line(&mut self, record: &mut Record, line: &[u8]) -> Result<bool> {
        record.text.extend_from_slice(line);
        let line = line.strip_suffix(b"\n").unwrap_or(line);
        let (word, rest) = line.split_once_str(" ").unwrap_or((line, b""));
        match word {
            b"" => record.is_open = false,
            b"mark" => record.mark = grammar::whole_mark(grammar::without_end_spaces(rest)).ok(),
            b"from" | b"merge" | b"to" => {
                record.has_from |= word == b"from";
                record.revisions.push(rest.into());
            }
            b"N" => record.revisions.extend(rest.rsplit_str(" ").next().map(BString::from)),
            b"committer" => {
                record.committers += 1;
                if record.committers > usize::from(record.command() == b"commit") {
                    return Err(Error::invalid("the first line of this commit is damaged, so its branch is unknown"));
                }
            }
            b"data" => {
                match grammar::data(line).map_err(|_| Error::invalid(format!("{} is malformed", excerpt(line))))? {
                    DataLength::Counted(len) => record.text.append(&mut self.input.read_data(len as usize)?),
                    DataLength::Until(delimiter) => self.add_delimited(record, &delimiter)?,
                }
                return Ok(true);
            }
            _ => {}
        }
        Ok(false)
    }

    fn add_delimited(&mut self, record: &mut Record, delimiter: &[u8]) -> Result<()> {
        loop {
            let start = record.text.len();
            self.input.read_line(&mut record.text, usize::MAX)?;
            match &record.text[start..] {
                [] => return Err(cut_short(format!("the stream ends before the delimiter '{}'", excerpt(delimiter)))),
                line if line.strip_suffix(b"\n").unwrap_or(line) == delimiter => return Ok(()),
                _ => {}
            }
        }
    }
}

fn begin(record: &mut Record, line: &[u8], number: u64, comments: Vec<u8>) {
    record.text = [&comments, line].concat();
    record.heading = line.strip_suffix(b"\n").unwrap_or(line).into();
    record.heading_line = number;
    record.is_open = record.command() == b"commit";
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn data_never_starts_a_record(content in "(blob\n|commit x\n|#|\n|a){0,6}", cut: prop::sample::Index) {
            let blob = format!("blob\nmark :1\ndata {}\n{content}\n", content.len());
            let stream = blob.repeat(2);
            let mut input = stream.as_bytes();
            let mut records = Records::new(&mut input, &());
            for _ in 0..2 {
                prop_assert_eq!(records.next().unwrap().unwrap().text, blob.as_bytes());
            }
            prop_assert!(records.next().unwrap().is_none());

            let mut input = &stream.as_bytes()[..blob.len() + cut.index(blob.len())];
            let first = Records::new(&mut input, &()).next().unwrap().unwrap();
            prop_assert!(first.fatal.is_none() && first.text == blob.as_bytes());
        }
    }
}
