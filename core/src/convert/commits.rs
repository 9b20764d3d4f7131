//! A source's revisions and names, as commits and refs.

use std::borrow::Cow;

use bstr::BString;

use super::finish::WantedRef;
use super::message::{References, with_trailer};
use super::plan::{REWRITE_REFERENCES, SOURCE_ID};
use super::{Class, HistoryWriter, InjectedBug, Topic, references};
use crate::date::Date;
use crate::error::{Result, printable};
use crate::id::ObjectId;
use crate::object::{Kind, NewCommit};
use crate::refs::Target;
use crate::writer::Hashed;

const LEGACY_TEXT: Topic = Topic::new(
    "text-encoding",
    Class::Repair,
    "messages, authors and names that are not UTF-8, read in the fallback encoding",
)
.changed_by("--encoding");
const MESSAGE_BYTES: Topic = Topic::new(
    "repaired-message",
    Class::Repair,
    "messages whose CR line ends became LF, or whose NUL bytes were removed",
);
const TWIN: Topic = Topic::new(
    "twin-revision",
    Class::Repair,
    "revisions that differ from an earlier one only in what Git does not hold, told apart by a Source-Id trailer",
);

/// Who did something and when, as the source says it.
#[derive(Clone, Copy, Debug)]
pub struct Stamp<'a> {
    /// A login, or a name with an address. Empty if the source has none.
    pub who: &'a [u8],
    pub date: Option<Date>,
}

/// What a source says of a revision or a tag, besides its files.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Description<'a> {
    pub source_id: &'a [u8],
    pub author: Stamp<'a>,
    pub message: &'a [u8],
    /// By default the author.
    pub committer: Option<Stamp<'a>>,
    /// Lines to end the message with.
    pub trailer: Option<&'a [u8]>,
    /// It must not share a commit with another revision that says so, however alike they are.
    pub needs_own_commit: bool,
}

impl<'a> Description<'a> {
    pub fn new(source_id: &'a [u8], author: Stamp<'a>, message: &'a [u8]) -> Self {
        Self { source_id, author, message, committer: None, trailer: None, needs_own_commit: false }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RefKind {
    /// The source's main line, whatever it is called.
    Main,
    Branch,
    Tag,
    /// A line of history that the source deleted.
    Deleted,
    /// Holds a message that no commit does.
    Message,
}

pub(super) const RANGE_IN_MESSAGE: &str = "a range or a path in a message, under --rewrite-references";

/// A [`Description`] as Git will hold it.
pub(super) struct Described {
    login: String,
    pub ident: Vec<u8>,
    pub message: String,
    /// Where the first release made another.
    pub message_of_first_release: Option<String>,
}

impl HistoryWriter<'_> {
    fn text<'t>(&mut self, bytes: &'t [u8], what: &str, source_id: &[u8]) -> Cow<'t, str> {
        let text = self.text_fallback.unless_utf8(bytes);
        if matches!(text, Cow::Owned(_)) {
            self.report.note(LEGACY_TEXT, format!("{}: the {what}", printable(source_id)));
        }
        text
    }

    /// The login and the identity line.
    fn identify(&mut self, stamp: Stamp<'_>, source_id: &[u8]) -> (String, Vec<u8>) {
        let login = self.text(stamp.who, "author", source_id).into_owned();
        let ident = self.people.ident(&login, stamp.date, &|| printable(source_id), &mut self.report);
        (login, ident)
    }

    fn with_source_ids(&self, message: &str, source_ids: &[impl AsRef<[u8]>]) -> String {
        let lines = source_ids.iter().map(|id| format!("Source-Id: {}", self.text_fallback.unless_utf8(id.as_ref())));
        with_trailer(message, &Vec::from_iter(lines).join("\n"))
    }

    fn describe(
        &mut self,
        Description { source_id, author, message, trailer, .. }: Description<'_>,
        source_ids: &[impl AsRef<[u8]>],
        references: References<'_>,
    ) -> Described {
        let (login, ident) = self.identify(author, source_id);
        let mut message = self.text(message, "message", source_id).into_owned();
        if message.contains(['\r', '\0']) {
            message = message.replace("\r\n", "\n").replace('\r', "\n").replace('\0', "");
            self.report.note(MESSAGE_BYTES, printable(source_id));
        }
        let mut message_of_first_release = None;
        if self.plan.flag(REWRITE_REFERENCES) {
            let rewritten = references::rewrite(&message, references);
            message = rewritten.message;
            message_of_first_release = rewritten.by_first_release;
        }
        let trailer = trailer.map(|trailer| self.text(trailer, "name", source_id).replace(['\r', '\0'], " "));
        let complete = |message: String| self.with_trailers(message, trailer.as_deref(), source_ids);
        Described {
            login,
            ident,
            message: complete(message),
            message_of_first_release: message_of_first_release.map(complete),
        }
    }

    fn with_trailers(&self, mut message: String, trailer: Option<&str>, source_ids: &[impl AsRef<[u8]>]) -> String {
        if let Some(trailer) = trailer {
            message = with_trailer(&message, trailer);
        }
        if self.plan.text(SOURCE_ID) == Some("trailer") && !source_ids.is_empty() {
            message = self.with_source_ids(&message, source_ids);
        }
        if !message.is_empty() && !message.ends_with('\n') {
            message.push('\n');
        }
        message
    }

    /// Writes a commit, and enters it in the map.
    pub fn commit(
        &mut self,
        about: Description<'_>,
        tree: ObjectId,
        parents: &[ObjectId],
        references: References<'_>,
    ) -> Result<ObjectId> {
        self.unmapped_commit(about, tree, parents, references).inspect(|&id| self.map(about.source_id, id))
    }

    /// As [`Self::commit`], for a revision that may get another commit in the map.
    pub fn unmapped_commit(
        &mut self,
        about: Description<'_>,
        tree: ObjectId,
        parents: &[ObjectId],
        references: References<'_>,
    ) -> Result<ObjectId> {
        self.write_commit(about, &[about.source_id], tree, parents, references)
    }

    /// Writes a commit that stands for any number of revisions, which the caller enters in the map.
    ///
    /// The id in `about` is only its place in the report.
    pub fn commit_of_many(
        &mut self,
        about: Description<'_>,
        source_ids: &[impl AsRef<[u8]>],
        tree: ObjectId,
        parents: &[ObjectId],
    ) -> Result<ObjectId> {
        self.write_commit(about, source_ids, tree, parents, &|_| None)
    }

    fn write_commit(
        &mut self,
        about: Description<'_>,
        source_ids: &[impl AsRef<[u8]>],
        tree: ObjectId,
        parents: &[ObjectId],
        references: References<'_>,
    ) -> Result<ObjectId> {
        let about = with_injected_bug(about);
        let Described { login, ident, message, message_of_first_release } =
            self.describe(about, source_ids, references);
        if message_of_first_release.is_some() {
            self.note_input_misread_by_first_release(RANGE_IN_MESSAGE)?;
        }
        self.people.count_commit(&login);
        let committer = about.committer.map(|stamp| self.identify(stamp, about.source_id).1);
        let hashed = |message: &str| {
            let (author, committer, message) = (&ident[..], committer.as_ref().unwrap_or(&ident), message.as_bytes());
            let commit = NewCommit { tree, parents, author, committer, encoding: None, extra_headers: b"", message };
            Hashed::new(tree.hash_kind(), Kind::Commit, commit.encode())
        };
        let mut commit = hashed(&message);
        if about.needs_own_commit && !self.own_commits.insert(commit.id()) {
            commit = hashed(&self.with_source_ids(&message, source_ids));
            self.report.note(TWIN, printable(about.source_id));
        }
        let id = self.editor.writer().write_hashed(commit, &[])?;
        self.last_ident = ident;
        let Some(source_id) = source_ids.first() else { return Ok(id) };
        Ok(self.commit_of_first_release(source_id.as_ref(), id)?.unwrap_or(id))
    }

    /// Enters a source id for a commit that exists already.
    pub fn map(&mut self, source_id: &[u8], commit: ObjectId) {
        self.map.0.push((source_id.into(), commit));
    }

    /// Asks for a ref. Where names clash, the earlier keeps its own.
    pub fn add_ref(&mut self, kind: RefKind, name: &[u8], commit: ObjectId) {
        let name = self.text(name, "name", name).into_owned();
        self.wanted.push(WantedRef { kind, name, commit, annotation: None });
    }

    /// As [`Self::add_ref`], through an annotated tag.
    pub fn add_annotated_ref(
        &mut self,
        kind: RefKind,
        name: &[u8],
        commit: ObjectId,
        about: Description<'_>,
        references: References<'_>,
    ) {
        let annotation = Some(self.describe(about, &[about.source_id], references));
        let name = self.text(name, "name", name).into_owned();
        self.wanted.push(WantedRef { kind, name, commit, annotation });
    }

    /// Sets a ref, `HEAD` included, under just this name. For sources that have Git's own refs.
    pub fn set_ref(&mut self, name: BString, target: Target) {
        self.refs.insert(name, target);
    }
}

fn with_injected_bug(mut about: Description<'_>) -> Description<'_> {
    if InjectedBug::WrongAuthor.is_active() {
        about.author.who = b"somebody";
    }
    if InjectedBug::WrongDate.is_active() {
        about.author.date = about.author.date.map(|date| Date { seconds: date.seconds + 3600, ..date });
    }
    if InjectedBug::WrongMessage.is_active() {
        about.message = about.message.get(1..).unwrap_or_default();
    }
    about
}
