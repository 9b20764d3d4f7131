//! Dumps of versions 1 to 3: records of headers, each with a body of properties and text.

use std::io::{self, BufRead, BufReader, Read};
use std::ops::Range;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::checksum::Checksum;
use git_ferry_core::progress::Progress;
use git_ferry_core::{Error, ErrorKind, Result, excerpt};

use super::body::Sink;
use super::intake::{Action, Intake, NodeRecord, Origin};
use super::{hash_dump, svndiff};
use crate::svn::appendix::FlawKind;
use crate::svn::journal::Checksums;
use crate::svn::path;

pub(super) const SIGNATURE: &str = "SVN-fs-dump-format-version";
const REVISION_HEADER: &[u8] = b"Revision-number: ";
const LONGEST_HEADERS: u64 = 1 << 20;
const LONGEST_FIELD_LINE: u64 = 32;
const LONGEST_PROPS: u64 = 1 << 30;

struct Counted<'a, R> {
    inner: R,
    count: u64,
    progress: &'a dyn Progress,
}

impl<R: Read> Read for Counted<'_, R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.inner.read(out)?;
        self.count += len as u64;
        self.progress.advance(len as u64);
        Ok(len)
    }
}

/// A record's header lines, each with its line end.
struct Headers {
    text: Vec<u8>,
    /// Where each line's name and value are.
    fields: Vec<(Range<usize>, Range<usize>)>,
}

impl Headers {
    fn new(text: Vec<u8>) -> Self {
        let (mut fields, mut start) = (Vec::with_capacity(12), 0);
        for end in memchr::memchr_iter(b'\n', &text) {
            let colon = memchr::memchr(b':', &text[start..end]).map(|colon| start + colon);
            fields.extend(colon.map(|colon| (start..colon, colon + 1..end)));
            start = end + 1;
        }
        Self { text, fields }
    }

    /// Of two headers with one name the last counts, as in Subversion.
    fn get(&self, name: &str) -> Option<&[u8]> {
        let (_, value) = self.fields.iter().rfind(|(own, _)| self.text[own.clone()] == *name.as_bytes())?;
        let value = &self.text[value.clone()];
        Some(value.strip_prefix(b" ").unwrap_or(value))
    }

    fn parsed<T>(&self, name: &str, parse: impl FnOnce(&[u8]) -> Option<T>) -> Result<Option<T>> {
        self.get(name)
            .map(|value| {
                parse(value.trim_ascii()).ok_or_else(|| Error::invalid(format!("bad {name}: {}", excerpt(value))))
            })
            .transpose()
    }

    fn number(&self, name: &str) -> Result<Option<u64>> {
        self.parsed(name, |digits| digits.to_str().ok()?.parse().ok())
    }

    fn is_true(&self, name: &str) -> bool {
        self.get(name) == Some(b"true")
    }

    /// Subversion takes an MD5 of zeros for none, and does not look at the SHA-1.
    fn checksums(&self) -> Result<Checksums> {
        let md5 = self.parsed("Text-content-md5", Checksum::from_hex)?;
        let sha1 = self.get("Text-content-sha1").and_then(|hex| Checksum::from_hex(hex.trim_ascii()));
        Ok(Checksums {
            md5: md5.filter(|md5| *md5 != Checksum::Md5([0; 16])),
            sha1: sha1.filter(|sha1| *sha1 != Checksum::Sha1([0; 20])),
        })
    }

    fn has_body(&self) -> Result<bool> {
        let has_parts = self.get("Prop-content-length").or(self.get("Text-content-length")).is_some();
        Ok(has_parts || self.number("Content-length")? > Some(0))
    }

    fn node(&self, path: BString) -> Result<NodeRecord> {
        let actions = [
            ("add", Action::Add),
            ("change", Action::Change),
            ("delete", Action::Delete),
            ("replace", Action::Replace),
        ];
        let action = self.parsed("Node-action", |word| {
            actions.iter().find(|(name, _)| name.as_bytes() == word).map(|(_, action)| *action)
        })?;
        let is_folder = match self.get("Node-kind").map(<[u8]>::trim_ascii) {
            Some(b"dir") => Some(true),
            Some(b"file") => Some(false),
            _ => None,
        };
        let copy = self.number("Node-copyfrom-rev")?.zip(self.get("Node-copyfrom-path").map(path::canonical));
        Ok(NodeRecord { path, action: action.ok_or_else(|| Error::invalid("it has no Node-action"))?, is_folder, copy })
    }
}

pub(super) struct Dump<'a, R> {
    input: BufReader<Counted<'a, R>>,
    pub version: u64,
    /// The revision that has begun.
    revision: Option<u64>,
    last_number: Option<u64>,
    /// The numbers that revisions got, where they are not the dump's own.
    renumbered: HashMap<u64, u64>,
    /// The first line of the record being read.
    first_line: Vec<u8>,
    /// A line that was found after damage, and starts the next record.
    line_read_ahead: Vec<u8>,
    /// The dump is of a part of a repository, and may lack the folders above that.
    pub adds_missing_folders: bool,
}

/// Where reading goes on after damage.
#[derive(PartialEq, Eq)]
enum Resumption {
    NextRecord,
    End,
}

fn cut_short() -> Error {
    Error::invalid("the dump ends in the middle of a record")
        .with_hint("it was cut short: get all of it, and run the command again")
}

impl<'a, R: Read> Dump<'a, R> {
    pub fn new(inner: R, progress: &'a dyn Progress) -> Self {
        let input = BufReader::with_capacity(256 << 10, Counted { inner, count: 0, progress });
        Self {
            input,
            version: 0,
            revision: None,
            last_number: None,
            renumbered: HashMap::default(),
            first_line: Vec::new(),
            line_read_ahead: Vec::new(),
            adds_missing_folders: false,
        }
    }

    fn offset(&self) -> u64 {
        self.input.get_ref().count - self.input.buffer().len() as u64
    }

    /// Reads to the end. Tells whether a last revision is open, which the caller ends if it trusts that end.
    pub fn read(&mut self, intake: &mut Intake<'_, '_>) -> Result<bool> {
        loop {
            let mut offset = self.offset();
            let outcome = self.skip_to_record().and_then(|()| {
                offset = self.offset();
                let Some(headers) = self.headers(intake)? else { return Ok(None) };
                self.record(&headers, intake).map(Some)
            });
            match outcome.map_err(|error| error.at(format!("byte {offset}"))) {
                Ok(Some(())) => {}
                Ok(None) => return Ok(self.revision.is_some()),
                Err(error) if !self.can_skip(&error, intake) => return Err(error),
                Err(error) => {
                    if self.skip_damage(error, intake)? == Resumption::End {
                        return Ok(false);
                    }
                }
            }
        }
    }

    /// Subversion skips indented lines between records, and some dumps have comments there.
    fn skip_to_record(&mut self) -> Result<()> {
        self.first_line.clear();
        while self.line_read_ahead.is_empty() && self.input.fill_buf()?.first().is_some_and(u8::is_ascii_whitespace) {
            self.input.skip_until(b'\n')?;
        }
        Ok(())
    }

    /// What `svnrdump` writes breaks off when the connection does, and is then fetched again.
    fn can_skip(&self, error: &Error, intake: &Intake<'_, '_>) -> bool {
        error.kind() == ErrorKind::Invalid && intake.is_damage_skippable && !self.adds_missing_folders
    }

    /// Under `--skip-damaged`, moves on to the next record that can be placed.
    fn skip_damage(&mut self, error: Error, intake: &mut Intake<'_, '_>) -> Result<Resumption> {
        if !intake.skips_damage() {
            return Err(error);
        }
        let first_line = std::mem::take(&mut self.first_line);
        let damaged_node = first_line.strip_prefix(b"Node-path: ").map(|path| path::canonical(path.trim_ascii_end()));
        // After any other record, it is not known which revision the next node belongs to.
        let takes_nodes =
            self.revision.is_some() && (damaged_node.is_some() || first_line.starts_with(REVISION_HEADER));
        let number = self.last_number.unwrap_or(0);
        let place = format!("r{number}");

        if self.find_record(takes_nodes).is_err() || self.line_read_ahead.is_empty() {
            intake.damaged(&place, error, "the rest of the dump is left out, from the start of that revision")?;
            intake.keep_flaws(number);
            return Ok(Resumption::End);
        }
        let next = if takes_nodes { "record" } else { "revision" };
        intake.damaged(&place, error, &format!("the dump is read on from the next {next}"))?;
        if let Some(path) = damaged_node
            && self.revision.is_some()
        {
            intake.lose_file(path)?;
        }
        Ok(Resumption::NextRecord)
    }

    /// Reads ahead to the first line of a later revision or, if it `takes_nodes`, of a node.
    fn find_record(&mut self, takes_nodes: bool) -> Result<()> {
        let mut line: Vec<u8> = Vec::new();
        let mut follows_empty_line = true;
        while self.input.by_ref().take(LONGEST_HEADERS / 2).read_until(b'\n', &mut line)? > 0 {
            let digits = line.strip_prefix(REVISION_HEADER).and_then(|digits| digits.trim_ascii().to_str().ok());
            let is_later_revision = digits.and_then(|digits| digits.parse::<u64>().ok()) > self.last_number;
            if follows_empty_line && (is_later_revision || takes_nodes && line.starts_with(b"Node-path: ")) {
                self.line_read_ahead = line;
                break;
            }
            follows_empty_line = line == b"\n";
            line.clear();
        }
        Ok(())
    }

    fn headers(&mut self, intake: &mut Intake<'_, '_>) -> Result<Option<Headers>> {
        let mut text = std::mem::take(&mut self.line_read_ahead);
        self.first_line.extend_from_slice(&text);
        text.reserve(512);
        loop {
            let start = text.len();
            self.input.by_ref().take(LONGEST_HEADERS - start as u64).read_until(b'\n', &mut text)?;
            if start == 0 {
                self.first_line.extend_from_slice(&text);
            }
            match &text[start..] {
                b"" if start == 0 => return Ok(None),
                b"" if text.contains_str("\nNode-action: ") && !text.contains_str("\nText-") => {
                    let place = format!("r{}", self.revision.unwrap_or(0));
                    let what = "the dump ends without an empty line, so it may have been cut short";
                    intake.note(FlawKind::Irregular, format!("{place}: {what}"));
                    return Ok(Some(Headers::new(text)));
                }
                b"\n" => return Ok(Some(Headers::new(text))),
                line if self.version == 0 && (line.ends_with(b"\r\n") || line.contains(&0)) => {
                    return Err(Error::invalid("the dump has been saved as text, with CRLF or as UTF-16")
                        .with_hint("make it again with `svnadmin dump -F FILE`"));
                }
                _ if text.len() as u64 == LONGEST_HEADERS => {
                    return Err(Error::refused("the headers of a record are longer than 1 MiB"));
                }
                line if !line.ends_with(b"\n") => return Err(cut_short()),
                line if line.starts_with(SIGNATURE.as_bytes()) => return Ok(Some(Headers::new(text))),
                line if !line.contains(&b':') => {
                    return Err(Error::invalid(format!("a header should come here, not: {}", excerpt(line))));
                }
                _ => {}
            }
        }
    }

    fn record(&mut self, headers: &Headers, intake: &mut Intake<'_, '_>) -> Result<()> {
        if let Some(version) = headers.number(SIGNATURE)? {
            // `svnadmin load` takes version 0 too.
            self.version = version.max(1);
        }
        if !(1..=3).contains(&self.version) {
            return Err(Error::invalid("this is no Subversion dump of version 1, 2 or 3"));
        }
        headers.get("UUID").map_or(Ok(()), |uuid| intake.set_uuid(uuid.trim_ascii()))?;
        if let Some(number) = headers.number("Revision-number")? {
            self.begin_revision(number, headers, intake)
        } else if let Some(path) = headers.get("Node-path").map(path::canonical) {
            let number = self.revision.ok_or_else(|| Error::invalid("a node comes before any revision"))?;
            self.node(headers, path.clone(), intake).map_err(|error| error.at(path::place(&path, number)))
        } else if headers.get(SIGNATURE).or(headers.get("UUID")).is_some() {
            Ok(())
        } else {
            Err(Error::invalid(format!("a record of an unknown kind: {}", excerpt(&headers.text))))
        }
    }

    fn begin_revision(&mut self, own_number: u64, headers: &Headers, intake: &mut Intake<'_, '_>) -> Result<()> {
        if self.revision.take().is_some() {
            intake.end()?;
        }
        // `svnrdump` writes only this version.
        if self.version == 3 && intake.origin == Origin::Repository && !self.adds_missing_folders {
            intake.origin = Origin::PerhapsServer;
        }
        intake.is_damage_skippable = true;

        let whole_len = headers.number("Content-length")?;
        let props_len = headers.number("Prop-content-length")?.or(whole_len).unwrap_or(0);
        let list = self.props(props_len);
        if list.is_ok() && self.input.fill_buf()?.first().is_some_and(|&byte| byte != b'\n') {
            self.skip(whole_len.unwrap_or(0).saturating_sub(props_len))?;
        }

        // `svnadmin load` numbers revisions as they come, so that the dumps of several repositories can be joined.
        let number = match self.last_number {
            Some(_) if own_number == 0 => return list.map(drop),
            Some(last) if own_number <= last => last.saturating_add(1),
            _ => own_number,
        };
        let in_revision = |error: Error| error.at(format!("r{number}"));
        let props = list.as_ref().ok().and_then(|list| hash_dump::parse(list).ok());
        intake.begin(number, props.as_ref().map_or(&[][..], |(props, _)| props)).map_err(in_revision)?;
        self.revision = Some(number);
        self.last_number = Some(number);
        if number != own_number {
            self.renumbered.insert(own_number, number);
            intake.note(
                FlawKind::Irregular,
                format!("r{number}: the dump calls it r{own_number}, which is out of order"),
            );
        }
        match props {
            Some(_) => Ok(()),
            None => list.and_then(|list| hash_dump::parse(&list).map(drop)).map_err(in_revision),
        }
    }

    fn append(&mut self, len: u64, out: &mut Vec<u8>) -> Result<()> {
        if len.saturating_add(out.len() as u64) > LONGEST_PROPS {
            return Err(Error::refused("its properties are larger than 1 GiB"));
        }
        if self.input.by_ref().take(len).read_to_end(out)? as u64 == len { Ok(()) } else { Err(cut_short()) }
    }

    /// Reads up to the list's own end mark, as Subversion does: dumps edited by hand often claim another length.
    fn props(&mut self, claimed_len: u64) -> Result<Vec<u8>> {
        let mut list = Vec::new();
        while list.len() as u64 != claimed_len {
            let start = list.len();
            if self.input.by_ref().take(LONGEST_FIELD_LINE).read_until(b'\n', &mut list)? < LONGEST_FIELD_LINE as usize
                && !list[start..].ends_with(b"\n")
            {
                return Err(cut_short());
            }
            let Some(len) = hash_dump::announced_len(&list[start..]) else { break };
            self.append(len.saturating_add(1), &mut list)?;
            // Where the length is right, Subversion does without the end mark.
            if list.len() as u64 == claimed_len && !self.input.fill_buf()?.starts_with(b"PROPS-END") {
                list.extend_from_slice(b"PROPS-END\n");
                break;
            }
        }
        Ok(list)
    }

    fn node(&mut self, headers: &Headers, path: BString, intake: &mut Intake<'_, '_>) -> Result<()> {
        let missing = path::steps(path::split(&path).0)
            .filter(|folder| self.adds_missing_folders && intake.kind_at(folder).is_none());
        for folder in missing.collect::<Vec<_>>() {
            intake.node(NodeRecord { path: folder.into(), action: Action::Add, is_folder: Some(true), copy: None })?;
        }
        let Some(record) = self.node_record(headers, &path, intake)? else { return Ok(()) };
        let has_content = record.action != Action::Delete;
        intake.node(record)?;
        let is_file = intake.kind_at(&path) == Some(false);
        let checksums = headers.checksums()?;
        let (props_len, text_len, len) = (
            headers.number("Prop-content-length")?,
            headers.number("Text-content-length")?,
            headers.number("Content-length")?,
        );
        if let (1, None, None, Some(len @ 1..)) = (self.version, props_len, text_len, len) {
            // The oldest dumps give one length for both parts.
            let mut body = Vec::new();
            self.append(len, &mut body)?;
            let (props, text) = hash_dump::parse(&body)?;
            intake.set_props(&props, false)?;
            return if is_file { read_text(text, text.len() as u64, false, checksums, intake) } else { Ok(()) };
        }
        if let Some(props) = props_len.map(|len| self.props(len)).transpose()?.filter(|_| has_content) {
            intake.set_props(&hash_dump::parse(&props)?.0, headers.is_true("Prop-delta"))?;
        }
        let parts_len = props_len.unwrap_or(0).saturating_add(text_len.unwrap_or(0));
        if len.is_some_and(|len| len < parts_len) {
            return Err(Error::invalid("its Content-length is less than its parts"));
        }
        let start = self.offset();
        let text = text_len.filter(|&len| is_file || len > 0 && has_content);
        let outcome = text.map_or(Ok(()), |len| {
            read_text(self.input.by_ref().take(len), len, headers.is_true("Text-delta"), checksums, intake)
        });
        let rest = len.unwrap_or(parts_len) - props_len.unwrap_or(0) - (self.offset() - start);
        // An early end explains any fault in the text.
        self.skip(rest)?;
        match outcome {
            Err(error) if is_file => intake.lose_text(error),
            outcome => outcome,
        }
    }

    fn skip(&mut self, len: u64) -> Result<()> {
        if io::copy(&mut self.input.by_ref().take(len), &mut io::sink())? < len { Err(cut_short()) } else { Ok(()) }
    }

    /// What `svnadmin load` does for these headers. `None` if it does nothing.
    fn node_record(
        &self,
        headers: &Headers,
        path: &BString,
        intake: &mut Intake<'_, '_>,
    ) -> Result<Option<NodeRecord>> {
        let mut record = headers.node(path.clone())?;
        if let Some((number, _)) = &mut record.copy {
            *number = self.renumbered.get(number).copied().unwrap_or(*number);
        }
        if path.is_empty() || headers.has_body()? {
            return Ok(Some(record));
        }
        let lacks_kind = record.is_folder.is_none() && record.copy.is_none();
        let (what, record) = match record.action {
            Action::Change if intake.kind_at(path).is_none() => ("an empty change to an absent path is ignored", None),
            Action::Add if lacks_kind => ("an addition without a Node-kind is ignored", None),
            Action::Replace if lacks_kind => (
                "a replacement without a Node-kind only deletes",
                Some(NodeRecord { action: Action::Delete, ..record }),
            ),
            _ => return Ok(Some(record)),
        };
        intake.note(FlawKind::Irregular, format!("{}: {what}", path::place(path, self.revision.unwrap_or(0))));
        Ok(record)
    }
}

fn read_text(
    mut input: impl BufRead,
    len: u64,
    is_delta: bool,
    checksums: Checksums,
    intake: &mut Intake<'_, '_>,
) -> Result<()> {
    if intake.reuse_text(&checksums)? {
        return Ok(());
    }
    let body = if is_delta {
        let mut input = input.take(len);
        let body = svndiff::apply(&intake.current_text()?, &mut input, Sink::new(intake.spill(), 0))?;
        Some(body).filter(|_| input.limit() == 0)
    } else {
        let mut sink = Sink::new(intake.spill(), len);
        while let chunk @ [_, ..] = input.fill_buf()? {
            let taken = io::Write::write(&mut sink, chunk)?;
            input.consume(taken);
        }
        Some(sink.finish()?).filter(|body| body.len() == len)
    };
    intake.set_text(body.ok_or_else(cut_short)?, checksums)
}
