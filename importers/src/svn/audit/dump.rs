//! The audit's reader of dumps.
//!
//! Most texts are proved by their checksums, and need not be read. The others are put together from a spool: those
//! without a checksum, those that may be symlinks, and all of them if damage is skipped.
//!
//! The import refuses a record that does not fit the tree, unless it may skip it. So this reader makes it fit.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read};
use std::sync::Arc;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::cache::Cache;
use git_ferry_core::convert::SourceFile;
use git_ferry_core::object::Bytes;
use git_ferry_core::{Error, ErrorKind, Result, printable};

use super::model::{File, History, Location, MergeValues, NodeKind, Property, joined, source_id};
use super::spool::Span;
use super::texts::{Digests, LINK, Setup, number, read_properties};
use crate::svn::read::{Body, Sink, apply_svndiff};

const VERSION_HEADER: &str = "SVN-fs-dump-format-version";
const LONGEST_LINE: u64 = 1 << 20;
const EMPTY_TEXT: usize = 0;
const LOST_TEXT: usize = 1;

struct Headers(BTreeMap<BString, Vec<u8>>);

#[derive(Clone, Copy)]
struct Text {
    digests: Digests,
    form: Form,
}

#[derive(Clone, Copy)]
enum Form {
    /// Also for a text that is lost, since a delta on it may need nothing of it.
    Empty,
    /// It has a checksum, and no delta can be based on it.
    NotKept {
        is_link: bool,
    },
    Whole(Span),
    Delta {
        delta: Span,
        base: usize,
    },
}

pub(super) struct DumpReader<'a> {
    setup: Setup<'a>,
    pub history: &'a mut History,
    version: u64,
    /// The number of the revision that has begun.
    open: Option<u64>,
    /// The revisions whose own numbers were out of order, with those that they got.
    renumbered: HashMap<u64, u64>,
    texts: Vec<Text>,
    recent_texts: Cache<usize, Bytes>,
}

pub(super) fn read_whole(input: impl Read, setup: Setup<'_>, history: &mut History) -> Result<()> {
    let mut reader = DumpReader::new(setup, history);
    reader.read(input, DumpOrigin::File)?;
    reader.end_revision();
    Ok(())
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum DumpOrigin {
    File,
    /// It may lack the folders above the URL.
    Svnrdump,
}

fn cut_short() -> Error {
    Error::invalid("the dump ends in the middle of a record")
}

fn skip(input: &mut impl BufRead, len: u64) -> Result<()> {
    if io::copy(&mut input.take(len), &mut io::sink())? == len { Ok(()) } else { Err(cut_short()) }
}

impl Headers {
    fn read(input: &mut impl BufRead) -> Result<Option<Self>> {
        let mut headers = Self(BTreeMap::new());
        loop {
            let mut line = Vec::new();
            input.take(LONGEST_LINE).read_until(b'\n', &mut line)?;
            match &line[..] {
                b"" if headers.0.is_empty() => return Ok(None),
                b"" if headers.get("Node-action").is_none() => return Err(cut_short()),
                [first, ..] if headers.0.is_empty() && first.is_ascii_whitespace() => continue,
                b"" | b"\n" => return Ok(Some(headers)),
                _ => {}
            }
            let line = line.strip_suffix(b"\n").ok_or_else(cut_short)?;
            let (name, value) = line.split_once_str(":").ok_or_else(|| Error::invalid("a header is malformed"))?;
            headers.0.insert(name.into(), value.strip_prefix(b" ").unwrap_or(value).to_vec());
            if name == VERSION_HEADER.as_bytes() {
                return Ok(Some(headers));
            }
        }
    }

    fn get(&self, name: &str) -> Option<&[u8]> {
        self.0.get(name.as_bytes().as_bstr()).map(Vec::as_slice)
    }

    fn word(&self, name: &str) -> Option<&[u8]> {
        self.get(name).map(<[u8]>::trim_ascii)
    }

    fn number(&self, name: &str) -> Result<Option<u64>> {
        self.get(name).map(number).transpose()
    }

    fn is_true(&self, name: &str) -> bool {
        self.get(name) == Some(b"true")
    }

    fn kind(&self) -> Option<NodeKind> {
        match self.word("Node-kind")? {
            b"dir" => Some(NodeKind::Folder),
            b"file" => Some(NodeKind::File),
            _ => None,
        }
    }

    fn has_body(&self) -> bool {
        let has_parts = self.get("Prop-content-length").is_some() || self.get("Text-content-length").is_some();
        has_parts || self.word("Content-length").is_some_and(|len| len != b"0")
    }
}

impl<'a> DumpReader<'a> {
    pub fn new(setup: Setup<'a>, history: &'a mut History) -> Self {
        Self {
            setup,
            history,
            version: 0,
            open: None,
            renumbered: HashMap::default(),
            texts: vec![Text { digests: Digests::default(), form: Form::Empty }; 2],
            recent_texts: Cache::new(64 << 20),
        }
    }

    /// Leaves the last revision open. One that an earlier call left open is dropped.
    pub fn read(&mut self, input: impl Read, origin: DumpOrigin) -> Result<()> {
        let input = &mut BufReader::with_capacity(256 << 10, input);
        self.open = None;
        while let Some(headers) = Headers::read(input)? {
            if let Some(uuid) = headers.word("UUID") {
                self.history.uuid.get_or_insert_with(|| uuid.to_vec());
            }
            if let Some(version) = headers.number(VERSION_HEADER)? {
                self.version = version.max(1);
                // `svnrdump` writes only this version.
                self.history.may_be_from_server |= version == 3 && origin == DumpOrigin::File;
            } else if let Some(number) = headers.number("Revision-number")? {
                self.begin_revision(number, &headers, input)?;
            } else if let Some((path, revision)) = headers.get("Node-path").zip(self.open) {
                let path = joined(b"", path);
                let read = self.read_node(&path, &headers, origin, input);
                read.map_err(|error| error.at(printable(source_id(&path, revision))))?;
            } else if headers.get("UUID").is_none() {
                return Err(Error::invalid("a record is of an unknown kind"));
            }
        }
        Ok(())
    }

    pub fn end_revision(&mut self) {
        if self.open.take().is_some() {
            self.history.end();
        }
    }

    fn begin_revision(&mut self, own_number: u64, headers: &Headers, input: &mut impl BufRead) -> Result<()> {
        self.end_revision();
        let whole_len = headers.number("Content-length")?.unwrap_or(0);
        let props_len = headers.number("Prop-content-length")?.unwrap_or(whole_len);
        let properties = read_properties(input, props_len)?;
        if !input.fill_buf()?.starts_with(b"\n") {
            skip(input, whole_len.saturating_sub(props_len))?;
        }

        let mut number = own_number;
        if let Some(last) = self.history.revisions.last().filter(|last| own_number <= last.number) {
            if own_number == 0 {
                return Ok(());
            }
            number = last.number.saturating_add(1);
            self.renumbered.insert(own_number, number);
        }
        self.history.begin(number, properties);
        self.open = Some(number);
        Ok(())
    }

    fn read_node(
        &mut self,
        path: &[u8],
        headers: &Headers,
        origin: DumpOrigin,
        input: &mut impl BufRead,
    ) -> Result<()> {
        self.apply_action(path, headers, origin)?;
        let mut props_len = headers.number("Prop-content-length")?;
        let mut text_len = headers.number("Text-content-length")?;
        let whole_len = headers.number("Content-length")?;

        let mut properties: Option<Vec<Property>> = None;
        if let (1, None, None, Some(whole_len @ 1..)) = (self.version, props_len, text_len, whole_len) {
            // The oldest dumps give one length for both parts.
            let mut body = input.take(whole_len);
            properties = Some(read_properties(&mut body, u64::MAX)?);
            text_len = Some(body.limit());
            props_len = Some(whole_len - body.limit());
        } else if let Some(len) = props_len {
            properties = Some(read_properties(input, len)?);
        }
        let mut unread = whole_len.map_or(text_len.unwrap_or(0), |len| len.saturating_sub(props_len.unwrap_or(0)));

        let Some(node) = self.history.current(path) else { return skip(input, unread) };
        let replaces_properties = properties.is_some() && !headers.is_true("Prop-delta");
        let Some(mut file) = self.history.file(node) else {
            if let Some(properties) = properties {
                let values = if replaces_properties { MergeValues::default() } else { self.history.merge_values(node) };
                self.history.set_merge_values(path, values, &properties)?;
            }
            return skip(input, unread);
        };

        if replaces_properties {
            file = File { text: file.text, ..File::default() };
        }
        file.apply(&properties.unwrap_or_default());
        let needs_check = self.setup.skips_damage || file.text == LOST_TEXT;
        if let Some(len) = text_len {
            unread = unread.checked_sub(len).ok_or_else(|| Error::invalid("its Content-length is too small"))?;
            file.text = self.read_text(file.text, headers, len, input)?;
        }
        skip(input, unread)?;

        file.expected = match self.expected(file, needs_check) {
            Err(error) if needs_check && error.kind() != ErrorKind::Io => {
                self.history.note_skipped(path);
                file.text = LOST_TEXT;
                None
            }
            expected => expected?,
        };
        self.history.set_file(path, file);
        Ok(())
    }

    fn apply_action(&mut self, path: &[u8], headers: &Headers, origin: DumpOrigin) -> Result<()> {
        let exists = self.history.current(path).is_some();
        let action = headers.word("Node-action").unwrap_or_default();
        match action {
            b"add" | b"change" if path.is_empty() => Ok(()),
            b"change" if exists || !headers.has_body() => Ok(()),
            b"change" => self.add_without_content(path, headers),
            b"delete" | b"replace" if path.is_empty() => Err(Error::invalid("the root is deleted")),
            b"delete" if exists => self.history.remove(path),
            b"delete" => {
                self.history.note_skipped(path);
                Ok(())
            }
            b"add" | b"replace" => {
                let folder = path.rsplit_once_str("/").map_or(&b""[..], |(folder, _)| folder);
                let lacks_folder = origin == DumpOrigin::File && self.history.current(folder).is_none();
                let is_copy = headers.get("Node-copyfrom-rev").and(headers.get("Node-copyfrom-path")).is_some();
                if lacks_folder || !is_copy && exists != (action == b"replace") {
                    self.history.note_skipped(path);
                }
                match headers.kind() {
                    _ if is_copy => self.copy(path, headers),
                    Some(kind) => self.history.add(path, kind),
                    None if headers.has_body() => Err(Error::invalid("it has no Node-kind")),
                    None if exists && action == b"replace" => self.history.remove(path),
                    None => Ok(()),
                }
            }
            _ => Err(Error::invalid("its Node-action is malformed")),
        }
    }

    fn copy(&mut self, path: &[u8], headers: &Headers) -> Result<()> {
        let own_number = headers.number("Node-copyfrom-rev")?.unwrap_or(0);
        let number = self.renumbered.get(&own_number).copied().unwrap_or(own_number);
        let revision = self.history.revision(number).map_or(0, |revision| revision.number);
        let from = Location { path: joined(b"", headers.get("Node-copyfrom-path").unwrap_or_default()), revision };
        match self.history.at(number, &from.path) {
            Some(node) => self.history.copy(path, node, from),
            None => self.add_without_content(path, headers),
        }
    }

    fn add_without_content(&mut self, path: &[u8], headers: &Headers) -> Result<()> {
        let kind = headers.kind().unwrap_or(NodeKind::File);
        self.history.note_skipped(path);
        self.history.add(path, kind)?;
        if kind == NodeKind::File {
            self.history.set_file(path, File { text: LOST_TEXT, ..File::default() });
        }
        Ok(())
    }

    /// Returns the number of the text that follows `base`.
    fn read_text(&mut self, base: usize, headers: &Headers, len: u64, input: &mut impl BufRead) -> Result<usize> {
        let digests = Digests::parse(headers.word("Text-content-md5"), headers.word("Text-content-sha1"));
        if digests.show_same_text_as(self.texts[base].digests) {
            return skip(input, len).map(|()| base);
        }
        let is_delta = headers.is_true("Text-delta");
        let has_checksum = digests.preferred().is_some();
        self.history.has_unproved_deltas |= is_delta && !has_checksum;

        let form = if self.version < 3 && has_checksum && !is_delta && !self.setup.skips_damage {
            let mut start = Vec::new();
            input.take(len.min(LINK.len() as u64)).read_to_end(&mut start)?;
            skip(input, len - start.len() as u64)?;
            Form::NotKept { is_link: start == LINK }
        } else {
            let span = self.history.spool.append(input.take(len))?;
            if span.len < len {
                return Err(cut_short());
            }
            if is_delta { Form::Delta { delta: span, base } } else { Form::Whole(span) }
        };
        self.texts.push(Text { digests, form });
        Ok(self.texts.len() - 1)
    }

    fn expected(&self, file: File, needs_check: bool) -> Result<Option<SourceFile>> {
        if file.text == LOST_TEXT {
            return Ok(None);
        }
        let Text { digests, form } = self.texts[file.text];
        Ok(Some(match (digests.preferred(), form) {
            (Some(checksum), Form::NotKept { is_link }) => {
                file.expected_by_checksum(checksum, if is_link { LINK } else { b"" })
            }
            (Some(checksum), _) if !file.is_special && !needs_check => file.expected_by_checksum(checksum, b""),
            _ => file.expected_by_text(&self.body(file.text)?, digests, self.setup.hash)?,
        }))
    }

    fn body(&self, wanted: usize) -> Result<Body> {
        let mut deltas: Vec<Span> = Vec::new();
        let mut text = wanted;
        let mut body = loop {
            if let Some(bytes) = self.recent_texts.get(&text) {
                break Body::Memory(bytes);
            }
            match self.texts[text].form {
                Form::Empty => break Body::Memory(Bytes::default()),
                Form::NotKept { .. } => return Err(Error::invalid("a dump before version 3 has a delta")),
                Form::Whole(span) => {
                    let mut sink = Sink::new(self.setup.spill, span.len);
                    io::copy(&mut self.history.spool.reader(span)?, &mut sink)?;
                    break sink.finish()?;
                }
                Form::Delta { delta, base } => {
                    deltas.push(delta);
                    text = base;
                }
            }
        };
        for delta in deltas.into_iter().rev() {
            let delta = BufReader::new(self.history.spool.reader(delta)?);
            body = apply_svndiff(&body, delta, Sink::new(self.setup.spill, 0))?;
        }
        if let Body::Memory(bytes) = &body
            && wanted != EMPTY_TEXT
        {
            self.recent_texts.insert(wanted, Arc::clone(bytes), bytes.capacity());
        }
        Ok(body)
    }
}
