//! Rebuilding every revision of one file in a single pass: down the trunk from its head, and up each branch.

use std::borrow::Cow;
use std::fs::File;
use std::io::ErrorKind;
use std::sync::Arc;

use bstr::ByteSlice;
use foldhash::HashMap;
use git_ferry_core::convert::InjectedBug;
use git_ferry_core::object::{Bytes, Kind};
use git_ferry_core::writer::Hashed;
use git_ferry_core::{Error, HashKind, Mapped, ObjectId, Result, printable};

use super::grammar::{self, Delta, DeltaText, Header, Span, unescaped};
use super::keywords::{self, Facts};
use super::locks;
use super::scan::Master;
use super::script::Text;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Keywords {
    Stored,
    Collapsed,
    Expanded,
}

#[derive(Clone, Copy)]
pub(super) struct Options {
    pub keywords: Keywords,
    pub hash: HashKind,
}

/// A revision that could be rebuilt.
pub(super) struct Rebuilt {
    pub delta: Delta,
    pub log: Span,
    /// `None` if it is dead.
    pub blob: Option<ObjectId>,
    pub size: u64,
    /// The one that it is an edit of, which comes before it.
    pub from: Option<usize>,
    /// That edit changes nothing.
    pub is_copy: bool,
    /// See [`Text::is_irregular`].
    pub is_irregular: bool,
}

#[derive(Default)]
pub(super) struct RcsFile {
    pub data: Option<Mapped>,
    pub is_executable: bool,
    pub header: Header,
    pub revisions: Vec<Rebuilt>,
    /// A checkout would expand some.
    pub has_keywords: bool,
    pub damage: Vec<String>,
    /// A commit that is under way has written to the file. What it has added is left out.
    pub is_unfinished: bool,
}

impl RcsFile {
    pub fn at(&self, span: &Span) -> &[u8] {
        &self.data.as_deref().unwrap_or_default()[span.clone()]
    }

    pub fn string(&self, span: &Span) -> Cow<'_, [u8]> {
        unescaped(self.at(span))
    }
}

pub(super) enum Found {
    /// With a blob that it is like.
    Blob(Hashed, Option<ObjectId>),
    /// This comes after its blobs. With its place among the masters.
    File(usize, Box<RcsFile>),
}

struct Step {
    number: Span,
    from: Option<usize>,
    /// `None` for the head, which is stored whole.
    base: Option<Text>,
    alike: Option<ObjectId>,
}

pub(super) struct Rebuilder<'a> {
    place: usize,
    master: &'a Master,
    options: Options,
    file: Option<Box<RcsFile>>,
    unread: HashMap<Box<[u8]>, (Delta, Option<DeltaText>)>,
    steps: Vec<Step>,
    /// Revisions from this date on belong to a commit that is under way.
    unfinished_from: Option<i64>,
}

impl<'a> Rebuilder<'a> {
    pub fn new(place: usize, master: &'a Master, options: Options) -> Self {
        let unread = HashMap::default();
        let mut rebuilder =
            Self { place, master, options, file: None, unread, steps: Vec::new(), unfinished_from: None };
        let file = match rebuilder.open() {
            Ok(file) => file,
            // A new file is written in place, so its start may be all there is yet.
            Err(_) if rebuilder.unfinished_from.is_some() => RcsFile { is_unfinished: true, ..RcsFile::default() },
            Err(error) => RcsFile { damage: vec![error.to_string()], ..RcsFile::default() },
        };
        Self { file: Some(Box::new(file)), ..rebuilder }
    }

    fn open(&mut self) -> Result<RcsFile> {
        let open = |path: &std::path::Path| {
            if path.metadata()?.is_file() {
                File::open(path)
            } else {
                Err(std::io::Error::other("it is no regular file"))
            }
        };
        let opened = match open(&self.master.file) {
            Err(error) if error.kind() == ErrorKind::NotFound => open(&locks::moved(&self.master.file).ok_or(error)?)?,
            opened => opened?,
        };
        let data = Mapped::of(&opened)?;
        let metadata = opened.metadata()?;
        let is_executable = git_ferry_core::is_executable(&metadata) != InjectedBug::WrongMode.is_active();
        self.unfinished_from = metadata.modified().ok().and_then(|written| self.master.cutoff.unfinished_from(written));
        let syntax = grammar::parse(&data)?;
        if let Some(from) = self.unfinished_from
            && syntax.deltas.iter().all(|delta| grammar::date(&data[delta.date.clone()]) >= Some(from))
        {
            return Ok(RcsFile { is_unfinished: true, ..RcsFile::default() });
        }
        let mut damage = Vec::from_iter(syntax.fault.map(|error| error.to_string()));
        let mut complain =
            |number: &Span, what: &str| damage.push(format!("revision {} {what}", printable(&data[number.clone()])));
        for delta in syntax.deltas {
            match self.unread.entry(data[delta.number.clone()].into()) {
                std::collections::hash_map::Entry::Vacant(place) => drop(place.insert((delta, None))),
                _ => complain(&delta.number, "is listed twice"),
            }
        }
        for text in syntax.texts {
            match self.unread.get_mut(&data[text.number.clone()]) {
                Some((_, place @ None)) => *place = Some(text),
                Some(_) => complain(&text.number, "has two texts"),
                None => complain(&text.number, "has a text, but is not listed"),
            }
        }
        let head = Step { number: syntax.header.head.clone(), from: None, base: None, alike: None };
        self.steps.extend((!head.number.is_empty()).then_some(head));
        Ok(RcsFile { data: Some(data), is_executable, header: syntax.header, damage, ..RcsFile::default() })
    }

    /// Returns its content, if it is alive.
    fn rebuild(&mut self, step: &Step, file: &mut RcsFile) -> Result<Option<Found>> {
        let unread = self.unread.remove(file.at(&step.number));
        let (delta, stored) = unread.ok_or_else(|| Error::invalid("it is not listed, or comes round again"))?;
        let DeltaText { log, text: edit, .. } = stored.ok_or_else(|| Error::invalid("its text is missing"))?;
        if !matches!(file.at(&delta.kind), b"" | b"text") {
            return Err(Error::refused(format!(
                "CVSNT's deltatype {} is not supported",
                printable(file.at(&delta.kind))
            )));
        }
        let text = match &step.base {
            None => Text::new(file.string(&edit).into_owned()),
            Some(base) if edit.is_empty() => base.clone(),
            Some(base) => base.edited(&file.string(&edit))?,
        };
        if self.unfinished_from.is_some_and(|from| grammar::date(file.at(&delta.date)) >= Some(from)) {
            file.is_unfinished = true;
            self.queue_edits(&delta, &text, step.from, step.alike);
            return Ok(None);
        }

        let is_alive = file.at(&delta.state) != b"dead";
        let mut content = is_alive.then(|| self.content(&text.bytes, &delta, &log, file)).transpose()?;
        if InjectedBug::WrongByte.is_active() && !delta.next.is_empty() {
            content.iter_mut().for_each(|content| Arc::make_mut(content).push(b'!'));
        }
        let hashed = content.map(|content| Hashed::new(self.options.hash, Kind::Blob, content));
        let (blob, size) = (hashed.as_ref().map(Hashed::id), hashed.as_ref().map_or(0, Hashed::size));
        self.queue_edits(&delta, &text, Some(file.revisions.len()), blob.or(step.alike));
        let is_irregular = text.is_irregular();
        file.revisions.push(Rebuilt {
            delta,
            log,
            blob,
            size,
            from: step.from,
            is_copy: edit.is_empty(),
            is_irregular,
        });
        Ok(hashed.map(|blob| Found::Blob(blob, step.alike)))
    }

    /// Queues the revisions that are stored as edits of `text`.
    fn queue_edits(&mut self, delta: &Delta, text: &Text, from: Option<usize>, alike: Option<ObjectId>) {
        // The branches come off first, so that only their own texts are held meanwhile.
        for number in [&delta.next].into_iter().chain(&delta.branches).filter(|number| !number.is_empty()) {
            self.steps.push(Step { number: number.clone(), from, base: Some(text.clone()), alike });
        }
    }

    fn content(&self, text: &Bytes, delta: &Delta, log: &Span, file: &mut RcsFile) -> Result<Bytes> {
        let mode = file.at(if delta.expand.is_empty() { &file.header.expand } else { &delta.expand });
        let is_known = self.options.keywords == Keywords::Stored && file.has_keywords;
        if is_known || mode.find_byteset("bBo").is_some() || !keywords::has_any(text) || text.contains(&0) {
            return Ok(Arc::clone(text));
        }
        let content = match self.options.keywords {
            Keywords::Stored => Arc::clone(text),
            Keywords::Collapsed => Arc::new(keywords::collapsed(text)?),
            Keywords::Expanded => {
                let (number, date, state) =
                    (file.at(&delta.number), grammar::date(file.at(&delta.date)), file.at(&delta.state));
                let (author, log) = (&file.string(&delta.author), &file.string(log));
                Arc::new(keywords::expanded(
                    text,
                    mode,
                    &Facts { path: &self.master.own_path, number, date, author, state, log },
                )?)
            }
        };
        file.has_keywords = true;
        Ok(content)
    }
}

impl Iterator for Rebuilder<'_> {
    type Item = Found;

    fn next(&mut self) -> Option<Found> {
        let mut file = self.file.take()?;
        while let Some(step) = self.steps.pop() {
            match self.rebuild(&step, &mut file) {
                Ok(None) => {}
                Ok(blob) => {
                    self.file = Some(file);
                    return blob;
                }
                Err(error) => file.damage.push(format!("revision {}: {error}", printable(file.at(&step.number)))),
            }
        }
        let mut lost = Vec::from_iter(self.unread.values().map(|(delta, _)| delta.number.clone()));
        lost.sort_by_key(|number| number.start);
        if !lost.is_empty() {
            let numbers = bstr::join(", ", lost.iter().map(|number| file.at(number)));
            file.damage.push(format!("no sound revision leads to {}", printable(numbers)));
        }
        Some(Found::File(self.place, file))
    }
}
