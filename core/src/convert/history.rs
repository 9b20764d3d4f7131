//! What an importer writes a history through.
//!
//! It takes revisions as the source has them, and does what is the same for every source: authors,
//! encodings, ref names, the revision map, the report and checkpoints.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant};

use bstr::{BString, ByteSlice};

use super::audit::Auditor;
use super::authors::Authors;
use super::message::{References, with_references_rewritten, with_trailer};
use super::people::People;
use super::plan::{EMAIL_DOMAIN, ENCODING, PATH_ENCODING, REWRITE_REFERENCES, SOURCE_ID};
use super::state::State;
use super::{Class, Plan, Report, RevisionMap, Topic, hazards, ref_names};
use crate::date::Date;
use crate::error::{Error, Result, printable};
use crate::id::ObjectId;
use crate::object::{Entry, Kind, Mode, NewCommit, NewTag, Objects};
use crate::progress::Progress;
use crate::refs::Target;
use crate::repo::Repository;
use crate::text::Encoding;
use crate::tree_edit::TreeEditor;
use crate::writer::{PackSettings, PackWriter};

const MAIN: &str = "refs/heads/main";
/// What a checkpoint saves is packed a second time at the end, so short runs do without.
const CHECKPOINT_SECONDS: u64 = 120;

const LEGACY_TEXT: Topic = Topic::new(
    "text-encoding",
    Class::Repair,
    "messages, authors and names that are not UTF-8, read in the fallback encoding",
)
.changed_by("--encoding");
const LEGACY_PATH_KEPT: Topic = Topic::new("path-not-utf8", Class::Warning, "paths that are not UTF-8, kept as bytes")
    .changed_by("--path-encoding");
const LEGACY_PATH: Topic =
    Topic::new("path-encoding", Class::Renaming, "paths that are not UTF-8, read in the fallback encoding")
        .changed_by("--path-encoding");
const MESSAGE_BYTES: Topic = Topic::new(
    "repaired-message",
    Class::Repair,
    "messages whose CR line ends became LF, or whose NUL bytes were removed",
);
const FORBIDDEN_PATH: Topic = Topic::new("forbidden-path", Class::Loss, "paths that Git must not hold, left out");
const NO_HEAD: Topic =
    Topic::new("no-head", Class::Warning, "HEAD names no branch that exists, so nothing is checked out");
const RENAMED_REF: Topic =
    Topic::new("renamed-ref", Class::Renaming, "branches and tags whose names Git cannot hold, or that clash");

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
}

impl<'a> Description<'a> {
    pub fn new(source_id: &'a [u8], author: Stamp<'a>, message: &'a [u8]) -> Self {
        Self { source_id, author, message }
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

struct WantedRef {
    kind: RefKind,
    name: String,
    commit: ObjectId,
    /// The tagger and the message.
    annotation: Option<(Vec<u8>, String)>,
}

pub struct HistoryWriter<'a> {
    pub(super) repo: &'a Repository,
    pub(super) editor: TreeEditor,
    pub(super) report: Report,
    pub(super) people: People,
    pub(super) map: RevisionMap,
    pub(super) refs: BTreeMap<BString, Target>,
    pub(super) auditor: Option<Auditor<'a>>,
    /// What the converter wants to find again on the next run.
    pub(super) saved_source: Option<Vec<u8>>,
    plan: &'a Plan,
    progress: &'a dyn Progress,
    state: Option<&'a State>,
    text_fallback: Encoding,
    path_fallback: Option<Encoding>,
    wanted: Vec<WantedRef>,
    last_ident: Vec<u8>,
    checkpoint_every: Duration,
    last_checkpoint: Instant,
}

impl<'a> HistoryWriter<'a> {
    /// Without `state`, nothing is kept for a later run.
    pub(super) fn new(repo: &'a Repository, job: &'a super::job::Job<'a>, state: Option<&'a State>) -> Result<Self> {
        let plan = &job.plan;
        if let Some(place) = plan.text(SOURCE_ID).filter(|place| !["trailer", "note"].contains(place)) {
            return Err(Error::usage(format!("source-id is '{}', but must be trailer or note", printable(place))));
        }
        Ok(Self {
            repo,
            editor: TreeEditor::new(PackWriter::new(repo.store(), PackSettings::of(repo)?)),
            report: job.report.clone(),
            people: People::new(Authors::clone(&job.authors), plan.text(EMAIL_DOMAIN).unwrap_or("localhost")),
            map: RevisionMap::default(),
            refs: BTreeMap::new(),
            auditor: None,
            saved_source: None,
            plan,
            progress: job.progress,
            state,
            text_fallback: plan.encoding(ENCODING)?.unwrap_or(Encoding::WINDOWS_1252),
            path_fallback: plan.encoding(PATH_ENCODING)?,
            wanted: Vec::new(),
            last_ident: Vec::new(),
            checkpoint_every: Duration::from_secs(
                repo.config().count("ferry.checkpointSeconds")?.unwrap_or(CHECKPOINT_SECONDS),
            ),
            last_checkpoint: Instant::now(),
        })
    }

    pub fn repo(&self) -> &'a Repository {
        self.repo
    }

    pub fn plan(&self) -> &'a Plan {
        self.plan
    }

    pub fn progress(&self) -> &'a dyn Progress {
        self.progress
    }

    pub fn editor(&mut self) -> &mut TreeEditor {
        &mut self.editor
    }

    pub fn objects(&self) -> &PackWriter {
        self.editor.objects()
    }

    pub fn report(&mut self) -> &mut Report {
        &mut self.report
    }

    /// For temporary files. It is on the disk that the result goes to.
    pub fn scratch_folder(&self) -> &'a Path {
        self.repo.store().folder()
    }

    /// Present while verifying. The converter then shows it the source's own listings.
    pub fn auditor(&mut self) -> Option<&mut Auditor<'a>> {
        self.auditor.as_mut()
    }

    /// What an earlier run saved. From here on, blobs that go into no tree are kept out of the repository.
    pub fn resume(&mut self) -> Result<Option<Vec<u8>>> {
        let Some(state) = self.state else { return Ok(None) };
        self.editor.writer().set_aside_in(state.spare_objects(self.repo)?);
        state.source()
    }

    /// Whether anything is kept for a later run.
    pub fn can_resume(&self) -> bool {
        self.state.is_some()
    }

    pub fn is_checkpoint_due(&self) -> bool {
        self.can_resume() && self.last_checkpoint.elapsed() >= self.checkpoint_every
    }

    /// Makes the objects so far durable, and then `source`, which [`Self::resume`] will return.
    pub fn checkpoint(&mut self, source: &[u8]) -> Result<()> {
        self.state.map_or(Ok(()), |state| self.editor.writer().flush().and_then(|()| state.save_source(source)))?;
        self.last_checkpoint = Instant::now();
        Ok(())
    }

    /// As a checkpoint, but only once the conversion has succeeded.
    pub fn save_at_end(&mut self, source: Vec<u8>) {
        self.saved_source = Some(source);
    }

    /// The name that a file or folder gets in a tree. `None` if it must be left out.
    pub fn entry_name<'n>(&mut self, name: &'n [u8], mode: Mode, place: &dyn Fn() -> String) -> Option<Cow<'n, [u8]>> {
        let renamed = entry_name(name, mode, self.path_fallback);
        match &renamed {
            Err(reason) => self.report.note(FORBIDDEN_PATH, format!("{}: {reason}", place())),
            Ok(Cow::Owned(_)) => self.report.note(LEGACY_PATH, place()),
            Ok(_) if !name.is_utf8() => self.report.note(LEGACY_PATH_KEPT, place()),
            Ok(_) => hazards::check_name(name, place, &mut self.report),
        }
        renamed.ok()
    }

    /// What [`Self::entry_name`] gives, without a word in the report.
    pub fn quiet_entry_name<'n>(&self, name: &'n [u8], mode: Mode) -> Option<Cow<'n, [u8]>> {
        entry_name(name, mode, self.path_fallback).ok()
    }

    /// Warns if a file is too large to be pushed.
    pub fn check_size(&mut self, size: u64, place: &dyn Fn() -> String) {
        hazards::check_size(size, place, &mut self.report);
    }

    fn text<'t>(&mut self, bytes: &'t [u8], what: &str, source_id: &[u8]) -> Cow<'t, str> {
        let text = self.text_fallback.unless_utf8(bytes);
        if matches!(text, Cow::Owned(_)) {
            self.report.note(LEGACY_TEXT, format!("{}: the {what}", printable(source_id)));
        }
        text
    }

    /// The login, the identity line and the message.
    fn describe(
        &mut self,
        Description { source_id, author, message }: Description<'_>,
        references: References<'_>,
    ) -> (String, Vec<u8>, String) {
        let login = self.text(author.who, "author", source_id).into_owned();
        let ident = self.people.ident(&login, author.date, &|| printable(source_id), &mut self.report);
        let mut message = self.text(message, "message", source_id).into_owned();
        if message.contains(['\r', '\0']) {
            message = message.replace("\r\n", "\n").replace('\r', "\n").replace('\0', "");
            self.report.note(MESSAGE_BYTES, printable(source_id));
        }
        if self.plan.flag(REWRITE_REFERENCES) {
            message = with_references_rewritten(&message, references);
        }
        if self.plan.text(SOURCE_ID) == Some("trailer") {
            message = with_trailer(&message, &format!("Source-Id: {}", self.text_fallback.unless_utf8(source_id)));
        }
        if !message.is_empty() && !message.ends_with('\n') {
            message.push('\n');
        }
        (login, ident, message)
    }

    /// Writes a commit, and enters it in the map.
    pub fn commit(
        &mut self,
        about: Description<'_>,
        tree: ObjectId,
        parents: &[ObjectId],
        references: References<'_>,
    ) -> Result<ObjectId> {
        let (login, ident, message) = self.describe(about, references);
        self.people.count_commit(&login);
        let commit = NewCommit {
            tree,
            parents,
            author: &ident,
            committer: &ident,
            encoding: None,
            extra_headers: b"",
            message: message.as_bytes(),
        };
        let id = self.editor.writer().write(Kind::Commit, commit.encode(), None)?;
        self.last_ident = ident;
        self.map(about.source_id, id);
        Ok(id)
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
        let ((_, tagger, message), name) =
            (self.describe(about, references), self.text(name, "name", name).into_owned());
        self.wanted.push(WantedRef { kind, name, commit, annotation: Some((tagger, message)) });
    }

    /// Sets a ref, `HEAD` included, under just this name. For sources that have Git's own refs.
    pub fn set_ref(&mut self, name: BString, target: Target) {
        self.refs.insert(name, target);
    }

    /// Names the refs, and completes the report.
    pub(super) fn finish(&mut self, is_foreign: bool) -> Result<()> {
        self.name_refs()?;
        if self.plan.text(SOURCE_ID) == Some("note") && !self.map.0.is_empty() {
            self.write_notes()?;
        }
        self.refs.entry("HEAD".into()).or_insert(Target::Symbolic(MAIN.into()));
        let head = self.refs.get(b"HEAD".as_bstr()).and_then(|head| match head {
            Target::Symbolic(branch) => self.refs.get(branch)?.object(),
            Target::Object(id) => Some(*id),
        });
        if head.is_none() && !self.map.0.is_empty() {
            self.report.note(NO_HEAD, "`git for-each-ref` shows what there is");
        }
        if let Some((tree, _)) = head.map(|head| self.objects().peel(head, Some(Kind::Tree))).transpose()? {
            hazards::check_tree(self.editor.objects(), tree, !is_foreign, &mut self.report)?;
        }
        if !is_foreign {
            for (id, size) in self.editor.objects().streamed() {
                hazards::check_size(*size, &|| format!("blob {id}"), &mut self.report);
            }
        }
        self.refs.keys().for_each(|name| self.report.list_ref(name));
        self.report.commits =
            self.map.entries().map(|(_, commit)| commit).collect::<foldhash::HashSet<_>>().len() as u64;
        self.report.new_commits = self.report.commits;
        self.report.authors = self.people.uses();
        self.report.findings.sort_by_key(|finding| finding.topic.class);
        Ok(())
    }

    fn name_refs(&mut self) -> Result<()> {
        let (main, others): (Vec<WantedRef>, Vec<WantedRef>) =
            std::mem::take(&mut self.wanted).into_iter().partition(|it| it.kind == RefKind::Main);
        let space = |kind: RefKind| match kind {
            RefKind::Main | RefKind::Branch => "refs/heads/",
            RefKind::Tag => "refs/tags/",
            RefKind::Deleted => "refs/deleted/",
            RefKind::Message => "refs/ferry/messages/",
        };
        let asked: Vec<(&str, &str)> = others.iter().map(|it| (space(it.kind), &it.name[..])).collect();
        let names = ref_names::plan(&asked, if main.is_empty() { &[] } else { &[MAIN] });
        self.refs.extend(main.first().map(|main| (MAIN.into(), Target::Object(main.commit))));
        for (WantedRef { kind, name, commit, annotation }, full) in others.into_iter().zip(names) {
            let short = &full[space(kind).len()..];
            if short != name {
                self.report.note(RENAMED_REF, format!("'{}' becomes {}", printable(name), printable(&full)));
            }
            let tag = annotation.map(|(tagger, message)| {
                let tag = NewTag {
                    target: commit,
                    target_kind: Kind::Commit,
                    name: short.as_bytes(),
                    tagger: Some(&tagger),
                    message: message.as_bytes(),
                };
                self.editor.writer().write(Kind::Tag, tag.encode(), None)
            });
            self.refs.insert(full.into(), Target::Object(tag.unwrap_or(Ok(commit))?));
        }
        Ok(())
    }

    /// One commit holds them all, so that it is the same however many runs there were.
    fn write_notes(&mut self) -> Result<()> {
        let mut notes: BTreeMap<String, Vec<u8>> = BTreeMap::new();
        for (source_id, commit) in self.map.entries() {
            notes.entry(commit.to_string()).or_default().extend([b"Source-Id: ", source_id, b"\n"].concat());
        }
        self.editor.start(None);
        for (hex, note) in notes {
            let id = self.editor.writer().write(Kind::Blob, note, None)?;
            self.editor.set(format!("{}/{}", &hex[..2], &hex[2..]).as_bytes(), Entry { mode: Mode::FILE, id })?;
        }
        let (tree, ident) = (self.editor.write()?, &self.last_ident);
        let commit = NewCommit {
            tree,
            parents: &[],
            author: ident,
            committer: ident,
            encoding: None,
            extra_headers: b"",
            message: b"Record the source ids\n",
        };
        let id = self.editor.writer().write(Kind::Commit, commit.encode(), None)?;
        self.refs.insert("refs/notes/commits".into(), Target::Object(id));
        Ok(())
    }
}

pub(super) fn entry_name(name: &[u8], mode: Mode, fallback: Option<Encoding>) -> Result<Cow<'_, [u8]>, &'static str> {
    let name = match fallback.map(|fallback| fallback.unless_utf8(name)) {
        Some(Cow::Owned(decoded)) => Cow::Owned(decoded.into_bytes()),
        _ => Cow::Borrowed(name),
    };
    if name.contains(&0) { Err("it holds a NUL byte") } else { crate::worktree::vet(&name, mode).map(|()| name) }
}
