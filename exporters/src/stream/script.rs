//! The stream as it is being composed: text, with gaps where the content of blobs goes.

use std::collections::VecDeque;
use std::fmt;
use std::io::Write;

use bstr::BString;
use foldhash::HashMap;
use git_ferry_core::ObjectId;
use git_ferry_core::quote::Quoting;
use git_ferry_core::stream::{Annotation, Mark};

use super::anonymize::Anonymizer;
use super::options::Options;

/// Text, and then perhaps a blob's `data` command.
pub(super) type Piece = (Vec<u8>, Option<ObjectId>);

pub(super) struct Script<'a> {
    pub options: &'a Options,
    pub quoting: Quoting,
    pub anonymizer: Option<Anonymizer>,
    pub warn: &'a mut dyn FnMut(String),
    /// Of blobs and tags.
    pub marks: HashMap<ObjectId, Mark>,
    pub commit_marks: HashMap<ObjectId, Mark>,
    pub last_mark: Mark,
    pub text: Vec<u8>,
    pieces: VecDeque<Piece>,
    objects: u64,
}

impl<'a> Script<'a> {
    pub fn new(options: &'a Options, quoting: Quoting, warn: &'a mut dyn FnMut(String)) -> Self {
        let anonymizer = options.anonymize.as_deref().map(Anonymizer::new);
        let (marks, commit_marks, last_mark, text, pieces, objects) = Default::default();
        Self { options, quoting, anonymizer, warn, marks, commit_marks, last_mark, text, pieces, objects }
    }

    pub fn next_piece(&mut self) -> Option<Piece> {
        self.pieces.pop_front().or_else(|| (!self.text.is_empty()).then(|| (std::mem::take(&mut self.text), None)))
    }

    /// Lets `write!` be used, which here cannot fail.
    pub fn write_fmt(&mut self, text: fmt::Arguments<'_>) {
        let _ = self.text.write_fmt(text);
    }

    pub fn line(&mut self, keyword: &str, rest: &[u8]) {
        self.text.extend(keyword.bytes().chain(*b" "));
        self.text.extend_from_slice(rest);
        self.text.push(b'\n');
    }

    pub fn data(&mut self, data: &[u8]) {
        writeln!(self, "data {}", data.len());
        self.text.extend_from_slice(data);
    }

    pub fn annotate(&mut self, annotation: Annotation) {
        annotation.write(&mut self.text);
    }

    pub fn new_mark(&mut self) -> Mark {
        self.last_mark += 1;
        let mark = self.last_mark;
        writeln!(self, "mark :{mark}");
        mark
    }

    pub fn original_id(&mut self, id: ObjectId) {
        if self.options.show_original_ids {
            writeln!(self, "original-oid {id}");
        }
    }

    /// Its mark if it has one, or else its id.
    pub fn reference(&self, id: ObjectId) -> String {
        self.mark_of(id).map_or_else(|| id.to_string(), |mark| format!(":{mark}"))
    }

    pub fn mark_of(&self, id: ObjectId) -> Option<Mark> {
        self.commit_marks.get(&id).or_else(|| self.marks.get(&id)).copied()
    }

    pub fn ref_name(&mut self, name: &BString) -> BString {
        self.anonymizer.as_mut().map_or_else(|| name.clone(), |anonymizer| anonymizer.ref_name(name))
    }

    pub fn reset(&mut self, name: &[u8], from: impl fmt::Display) {
        self.line("reset", name);
        writeln!(self, "from {from}\n");
    }

    pub fn count_object(&mut self) {
        self.objects += 1;
        let count = self.objects;
        if count.is_multiple_of(self.options.progress_every) {
            writeln!(self, "progress {count} objects");
        }
    }

    /// Does nothing for a blob that the stream already has.
    pub fn blob(&mut self, id: ObjectId) {
        if self.options.no_data || self.marks.contains_key(&id) {
            return;
        }
        writeln!(self, "blob");
        let mark = self.new_mark();
        self.marks.insert(id, mark);
        self.original_id(id);
        match self.anonymizer.as_mut().map(Anonymizer::next_blob) {
            Some(content) => self.data(content.as_bytes()),
            None => self.pieces.push_back((std::mem::take(&mut self.text), Some(id))),
        }
        self.text.push(b'\n');
        self.count_object();
    }
}
