//! Takes revisions from any of the readers into the journal.
//!
//! A revision that the journal has already is applied all the same, and must come out the same.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use bstr::BString;
use foldhash::HashMap;
use git_ferry_core::convert::{HistoryWriter, InjectedBug, SKIP_DAMAGED};
use git_ferry_core::object::{Kind, check_tree_depth};
use git_ferry_core::{Error, ErrorKind, Result, printable};

use super::body::{Body, Spill};
use super::hash_dump::Pair;
use super::texts::{NewText, Texts};
use crate::svn::appendix::{Appendix, Flaw, FlawKind};
use crate::svn::forest::{Content, Forest, NodeId};
use crate::svn::journal::{
    Addition, Change, Checksums, Journal, Moment, Props, PropsId, Revision, Text, TextId, Value,
};
use crate::svn::path;

const LONGEST_SHORT_VALUE: usize = 256;
/// After a failure, less work than this is not worth leaving a half-made repository for.
const WORTH_SAVING: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Add,
    Change,
    Delete,
    Replace,
}

pub(super) struct NodeRecord {
    pub path: BString,
    pub action: Action,
    pub is_folder: Option<bool>,
    pub copy: Option<(u64, BString)>,
}

/// What a revision without `svn:log` shows. Subversion's clients always set it, if only to nothing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    /// No access rules apply.
    Repository,
    /// A dump that `svnrdump` may have got from a server.
    PerhapsServer,
    Server,
}

pub(super) struct Intake<'a, 'h> {
    pub writer: &'a mut HistoryWriter<'h>,
    pub journal: Journal,
    pub origin: Origin,
    /// The reader has got far enough to go on after damage.
    pub is_damage_skippable: bool,
    forest: Forest,
    texts: Texts,
    props_ids: HashMap<Props, PropsId>,
    /// How many revisions the journal had to begin with.
    known: usize,
    first_number: Option<u64>,
    last_number: Option<u64>,
    started: Instant,
    /// The revision being read.
    revision: Revision,
    has_log: bool,
    flaws: Vec<Flaw>,
    moment: Moment,
    root: NodeId,
    changes: BTreeMap<BString, Change>,
    /// The node being read.
    path: BString,
}

fn changed_source(what: String) -> Error {
    Error::refused(format!("the source has changed since it was converted: {what}"))
        .with_hint("give the same source again, or convert into a new destination")
}

impl<'a, 'h> Intake<'a, 'h> {
    pub fn new(writer: &'a mut HistoryWriter<'h>) -> Result<Self> {
        let journal = match writer.resume()? {
            Some(saved) => Journal::decode(&saved)?,
            None => {
                // `verify` reads everything again, but follows the choices that earlier runs made.
                let earlier: Option<Appendix> = if let Some(saved) = writer.saved_source()? {
                    Some(Journal::decode(&saved)?.appendix)
                } else if let Some(saved) = writer.saved_choices()? {
                    crate::saved::decode(&saved)?
                } else {
                    None
                };
                Journal { appendix: earlier.unwrap_or_default().into_choices(), ..Journal::new(writer.repo().hash()) }
            }
        };
        Ok(Self {
            writer,
            origin: Origin::Repository,
            is_damage_skippable: false,
            forest: Forest::of(&journal)?,
            texts: Texts::default(),
            props_ids: journal.props.iter().cloned().zip(0..).collect(),
            known: journal.revisions.len(),
            journal,
            first_number: None,
            last_number: None,
            started: Instant::now(),
            revision: Revision::default(),
            has_log: false,
            flaws: Vec::new(),
            moment: 0,
            root: 0,
            changes: BTreeMap::new(),
            path: BString::default(),
        })
    }

    pub fn spill(&self) -> Spill<'h> {
        Spill { folder: self.writer.scratch_folder(), most_in_memory: self.writer.objects().settings().large_from() }
    }

    /// The newest revision that is complete.
    pub fn newest(&self) -> Option<u64> {
        self.journal.revisions.last().map(|revision| revision.number)
    }

    /// Lets the next revision be one that was read before.
    pub fn rewind(&mut self) {
        self.last_number = None;
    }

    pub fn set_uuid(&mut self, uuid: &[u8]) -> Result<()> {
        match self.journal.uuid.get_or_insert_with(|| uuid.into()) {
            known if self.known > 0 && known != uuid => {
                Err(changed_source(format!("its UUID is {}, but was {}", printable(uuid), printable(known))))
            }
            _ => Ok(()),
        }
    }

    pub fn begin(&mut self, number: u64, props: &[Pair<'_>]) -> Result<()> {
        if let Some(last) = self.last_number.filter(|&last| number <= last) {
            return Err(Error::invalid(format!("it comes after r{last}")));
        }
        if let Some(newest) = self
            .newest()
            .filter(|&newest| self.first_number.is_none() && number > newest.saturating_add(1) && number > 1)
        {
            let error = Error::refused(format!(
                "the conversion has got to r{newest}, so revisions are missing before this one"
            ));
            return Err(
                error.with_hint(format!("give a dump made with `svnadmin dump --incremental -r {}:HEAD`", newest + 1))
            );
        }
        self.first_number.get_or_insert(number);
        self.last_number = Some(number);
        self.revision = Revision { number, ..Revision::default() };
        for &(name, value) in props {
            match (name, value.unwrap_or_default().into()) {
                (b"svn:author", value) => self.revision.author = value,
                (b"svn:date", value) => self.revision.date = value,
                (b"svn:log", value) => self.revision.log = value,
                _ => self.revision.others.push(name.into()),
            }
        }
        self.moment = self.journal.revisions.partition_point(|known| known.number < number);
        self.forest.freeze();
        self.root = self.forest.root_before(self.moment);
        self.changes.clear();
        self.flaws.clear();
        self.has_log = props.iter().any(|(name, _)| *name == b"svn:log");
        Ok(())
    }

    /// What is at `path` now: whether it is a folder.
    pub fn kind_at(&self, path: &[u8]) -> Option<bool> {
        self.forest.find(self.root, path).map(|node| self.forest.is_folder(node))
    }

    /// What is at `path` now, with the forest that it is in.
    pub fn node_at(&self, path: &[u8]) -> (&Forest, Option<NodeId>) {
        (&self.forest, self.forest.find(self.root, path))
    }

    /// What the revision being read has done to `path` so far.
    pub fn change_at(&self, path: &BString) -> Option<&Change> {
        self.changes.get(path)
    }

    /// Of the node being read.
    pub fn place(&self) -> String {
        path::place(&self.path, self.revision.number)
    }

    /// Whether an earlier run has read this revision, and no damage is or was skipped.
    pub fn is_known_as_sound(&self) -> bool {
        self.moment < self.known && !self.skips_damage() && !self.has_flaw(FlawKind::Damaged)
    }

    /// Begins a node. A record that does not fit the tree is damage; if that is skipped, the record is made to fit.
    pub fn node(&mut self, NodeRecord { path, action, is_folder, copy }: NodeRecord) -> Result<()> {
        check_tree_depth(path::names(&path).count())?;
        let exists = self.kind_at(&path).is_some();
        self.path = path;
        if self.path.is_empty() {
            if matches!(action, Action::Delete | Action::Replace) {
                return Err(self.out_of_step("the root cannot be deleted"));
            }
            return self.record(Change::default());
        }
        // Old versions let a copy land on a path that exists.
        if action == Action::Add && exists && copy.is_none() {
            self.inconsistent("it is added, but exists already", "it is replaced")?;
        } else if action == Action::Delete && !exists {
            return self.inconsistent("it does not exist", "there is nothing to delete");
        } else if action != Action::Add && !exists {
            self.inconsistent("it does not exist", "it is added, without what it held before")?;
        }

        let mut is_content_known = exists || action != Action::Change;
        let mut adds = None;
        if matches!(action, Action::Add | Action::Replace) || !exists {
            self.make_missing_folders()?;
            if let Some((number, from)) = copy
                && action != Action::Change
            {
                adds = self.copy_of(number, from)?;
                is_content_known = adds.is_some();
            }
            if adds.is_none() && is_folder.is_none() && is_content_known {
                return Err(Error::invalid("it is added without a Node-kind"));
            }
            adds.get_or_insert(if is_folder == Some(true) { Addition::Folder } else { Addition::File });
        }
        let has_lost_text = !is_content_known && adds == Some(Addition::File);
        self.apply(action, adds)?;
        if has_lost_text { self.mark_text_lost() } else { Ok(()) }
    }

    fn apply(&mut self, action: Action, adds: Option<Addition>) -> Result<()> {
        let removes = (adds.is_some() || action == Action::Delete) && self.kind_at(&self.path).is_some();
        if removes {
            let stale: Vec<BString> = path::inside(&self.changes, &self.path).map(|(path, _)| path.clone()).collect();
            stale.iter().chain([&self.path]).for_each(|path| drop(self.changes.remove(path)));
        }
        self.record(Change { removes, adds, ..Change::default() })
    }

    fn make_missing_folders(&mut self) -> Result<()> {
        if self.kind_at(path::split(&self.path).0) == Some(true) {
            return Ok(());
        }
        self.inconsistent("its folder does not exist", "the folder is added, without what it held before")?;
        let path = std::mem::take(&mut self.path);
        for folder in path::steps(path::split(&path).0) {
            if self.kind_at(folder) != Some(true) {
                self.path = folder.into();
                self.apply(Action::Add, Some(Addition::Folder))?;
            }
        }
        self.path = path;
        Ok(())
    }

    pub fn skips_damage(&self) -> bool {
        self.writer.plan().flag(SKIP_DAMAGED)
    }

    fn has_flaw(&self, kind: FlawKind) -> bool {
        self.journal.appendix.flaws.iter().any(|flaw| flaw.kind == kind)
    }

    /// Notes a flaw of the revision being read. `description` starts with its place.
    pub fn note(&mut self, kind: FlawKind, description: String) {
        self.flaws.push(Flaw { revision: self.revision.number, kind, description });
    }

    /// Gives `error` back, unless the plan skips damage. `outcome` says what is then done in its place.
    pub fn damaged(&mut self, place: &str, error: Error, outcome: &str) -> Result<()> {
        if !self.skips_damage() || error.kind() == ErrorKind::Io {
            return Err(error);
        }
        self.note(FlawKind::Damaged, format!("{place}: {error}; {outcome}"));
        Ok(())
    }

    /// A server may show the copy of a folder whose original it hides in part. Changes in that part then fit nothing.
    fn inconsistent(&mut self, fault: &str, outcome: &str) -> Result<()> {
        if self.origin == Origin::Server && self.has_flaw(FlawKind::Withheld) {
            self.note(FlawKind::Withheld, format!("{}: its earlier history; {outcome}", self.place()));
            return Ok(());
        }
        self.damaged(&self.place(), self.out_of_step(fault), outcome)
    }

    fn has_lost_text(&self) -> bool {
        self.current().and_then(|node| self.text_of(node)).is_ok_and(|text| self.journal.text(text).is_lost())
    }

    /// The current file's new text cannot be had, because of `error`.
    pub fn lose_text(&mut self, error: Error) -> Result<()> {
        if self.has_lost_text() && self.origin == Origin::Server && !self.skips_damage() {
            self.note(FlawKind::Withheld, format!("{}: the text that it changes; the file is left out", self.place()));
        } else {
            self.damaged(&self.place(), error, "the file is left out until it has a sound text")?;
        }
        self.mark_text_lost()
    }

    fn mark_text_lost(&mut self) -> Result<()> {
        self.text_of(self.current()?)?;
        let text = TextId::try_from(self.journal.texts.len()).map_err(|_| Error::refused("too many file revisions"))?;
        self.journal.texts.push(Text::lost(self.writer.repo().hash()));
        self.record(Change { text: Some(text), ..Change::default() })
    }

    /// Leaves out the file at `path`, if there is one, since a record of it is unreadable.
    pub fn lose_file(&mut self, path: BString) -> Result<()> {
        self.path = path;
        if self.kind_at(&self.path) == Some(false) { self.mark_text_lost() } else { Ok(()) }
    }

    fn out_of_step(&self, fault: &str) -> Error {
        Error::invalid(fault).with_hint(match (self.known, self.first_number) {
            (0, Some(2..)) if !self.writer.keeps_files() => "this dump is incremental: join all of them with `cat`",
            (0, Some(2..)) => "this dump is incremental: convert the earlier ones into the same destination first, or join them all with `cat`",
            (1.., Some(2..)) => "a dump that continues a conversion must be made with `svnadmin dump --incremental`",
            _ => "the dump is inconsistent, as filtering can leave one: dump the whole repository, and choose with --project",
        })
    }

    /// `None` if there is no such source, and that is skipped.
    fn copy_of(&mut self, number: u64, from: BString) -> Result<Option<Addition>> {
        let moment = self.journal.moment_of(number);
        if let Some(moment) = moment.filter(|&moment| moment < self.moment && self.forest.at(moment, &from).is_some()) {
            return Ok(Some(Addition::Copy(moment, from)));
        }
        let fault = format!("it is copied from {}, which does not exist", path::place(&from, number));
        self.inconsistent(&fault, "what it copies is left out").map(|()| None)
    }

    /// Applies a change to the current node, and folds it into the revision's record of that path.
    fn record(&mut self, mut change: Change) -> Result<()> {
        change.path = self.path.clone();
        self.root = self.forest.apply(self.root, &change)?;
        let Change { path, removes, adds, props, text } = change;
        let folded = self.changes.entry(path).or_default();
        (folded.removes, folded.adds) = (folded.removes || removes, adds.or(folded.adds.take()));
        (folded.props, folded.text) = (props.or(folded.props), text.or(folded.text));
        Ok(())
    }

    fn current(&self) -> Result<NodeId> {
        self.forest.find(self.root, &self.path).ok_or_else(|| Error::invalid("it is deleted, yet has content"))
    }

    /// Replaces the current node's properties, or with `is_delta` changes them.
    pub fn set_props(&mut self, pairs: &[Pair<'_>], is_delta: bool) -> Result<()> {
        let old_id = self.forest.node(self.current()?).props;
        let old = self.journal.props(old_id);
        let mut props: BTreeMap<BString, Value> = old.0.iter().filter(|_| is_delta).cloned().collect();
        for &(name, value) in pairs {
            let previous = old.0.iter().find_map(|(own, value)| {
                if let Value::Long(blob) = value { (own == name).then_some(*blob) } else { None }
            });
            match value {
                None => props.remove(bstr::BStr::new(name)),
                Some(value) if value.len() <= LONGEST_SHORT_VALUE => {
                    props.insert(name.into(), Value::Short(value.into()))
                }
                Some(value) => props.insert(
                    name.into(),
                    Value::Long(self.writer.editor().writer().write(Kind::Blob, value.to_vec(), previous)?),
                ),
            };
        }
        let id = *self.props_ids.entry(Props(props.into_iter().collect())).or_insert_with_key(|props| {
            self.journal.props.push(props.clone());
            self.journal.props.len() as PropsId - 1
        });
        if id == old_id { Ok(()) } else { self.record(Change { props: Some(id), ..Change::default() }) }
    }

    fn text_of(&self, node: NodeId) -> Result<TextId> {
        match self.forest.node(node).content {
            Content::File(text) => Ok(text),
            Content::Folder(_) => Err(Error::invalid("it is a folder, yet has a text")),
        }
    }

    /// Tells whether the checksums show that the current file's new text need not be read.
    pub fn reuse_text(&mut self, checksums: &Checksums) -> Result<bool> {
        let earlier_run =
            (self.moment < self.journal.revisions.len()).then(|| self.forest.at(self.moment, &self.path)).flatten();
        let mut candidates =
            [self.text_of(self.current()?)?].into_iter().chain(earlier_run.and_then(|node| self.text_of(node).ok()));
        let known = candidates.find(|&text| self.journal.text(text).checksums.agree_with(checksums));
        known.map_or(Ok(false), |text| self.record(Change { text: Some(text), ..Change::default() }).map(|()| true))
    }

    pub fn current_text(&self) -> Result<Body> {
        let id = self.text_of(self.current()?)?;
        self.texts.load(id, self.journal.text(id), self.writer.objects(), self.spill())
    }

    pub fn set_text(&mut self, body: Body, checksums: Checksums) -> Result<()> {
        // Texts are checked later, on the pool. One that may be left out is checked before anything builds on it.
        if self.skips_damage() || self.has_lost_text() {
            let mut text = Text::new(self.writer.repo().hash().null(), body.len(), checksums);
            if let Err(error) = text.check(|out| body.write_to(out)) {
                return self.lose_text(error);
            }
        }
        if InjectedBug::WrongMode.is_active() {
            self.set_props(&[(b"svn:executable", Some(b"*"))], true)?;
        }
        let node = self.current()?;
        let is_special = self.journal.props(self.forest.node(node).props).has("svn:special");
        let new = NewText {
            body,
            checksums,
            is_special,
            previous: self.text_of(node)?,
            place: path::place(&self.path, self.revision.number),
        };
        let text = self.texts.add(new, &mut self.journal.texts, self.writer.editor().writer())?;
        self.record(Change { text: Some(text), ..Change::default() })
    }

    /// Until this is called, the revision can be abandoned by beginning another.
    pub fn end(&mut self) -> Result<()> {
        let mut revision = std::mem::take(&mut self.revision);
        revision.changes =
            std::mem::take(&mut self.changes).into_iter().map(|(path, change)| Change { path, ..change }).collect();
        if self.flaws.iter().all(|flaw| flaw.kind == FlawKind::Withheld) {
            if revision.is_blank() {
                self.flaws.push(Flaw::hidden_revision(revision.number));
            } else if !self.has_log && revision.number > 0 && self.origin != Origin::Repository {
                self.flaws.push(Flaw::partly_hidden_revision(revision.number));
            }
        }
        if self.moment < self.journal.revisions.len() {
            self.compare_with_journal(&revision)?;
            self.keep_flaws(revision.number);
            return Ok(());
        }
        self.keep_flaws(revision.number);
        revision.changes.shrink_to_fit();
        self.journal.revisions.push(revision);
        self.forest.push_root(self.root);
        if self.writer.is_checkpoint_due() { self.checkpoint() } else { Ok(()) }
    }

    /// Replaces what was known to be wrong with a revision by what this reading of it found.
    pub fn keep_flaws(&mut self, number: u64) {
        let kept = &mut self.journal.appendix.flaws;
        let start = kept.partition_point(|flaw| flaw.revision < number);
        let end = kept.partition_point(|flaw| flaw.revision <= number);
        kept.splice(start..end, self.flaws.drain(..).map(|flaw| Flaw { revision: number, ..flaw }));
    }

    fn compare_with_journal(&mut self, read: &Revision) -> Result<()> {
        self.settle()?;
        let known = &self.journal.revisions[self.moment];
        // svnrdump mends the line ends of messages.
        let words = |revision: &Revision| {
            (
                revision.author.clone(),
                revision.log.iter().filter(|byte| !b"\r\n".contains(byte)).copied().collect::<Vec<u8>>(),
            )
        };
        let copies = |revision: &Revision| {
            revision
                .changes
                .iter()
                .filter(|it| it.copy().is_some())
                .map(|it| (it.path.clone(), it.adds.clone()))
                .collect::<Vec<_>>()
        };
        let difference = match () {
            () if read.number == 0 => return Ok(()),
            () if known.number != read.number => "was not there",
            () if words(known) != words(read) || known.date() != read.date() => "has another author, date or message",
            () if copies(known) != copies(read)
                || !self.forest.is_same(self.forest.root(self.moment), self.root, &self.journal) =>
            {
                "has other changes"
            }
            () => return Ok(()),
        };
        Err(changed_source(format!("r{} {difference}", read.number)))
    }

    fn settle(&mut self) -> Result<()> {
        self.texts.settle(&mut self.journal.texts, self.writer.editor().writer())
    }

    fn checkpoint(&mut self) -> Result<()> {
        self.settle()?;
        self.writer.checkpoint(&self.journal.encode()?)
    }

    /// After a failure, saves the complete revisions. If even that fails, the first error is the one to tell.
    pub fn salvage(&mut self) {
        if self.journal.revisions.len() > self.known && self.started.elapsed() > WORTH_SAVING {
            let _ = self.checkpoint();
        }
    }

    /// Adds the hint that names `--skip-damaged`, if that would get past `error`.
    pub fn with_remedy(&mut self, error: Error) -> Error {
        if !self.is_damage_skippable || self.skips_damage() || error.kind() != ErrorKind::Invalid {
            return error;
        }
        self.writer.skip_damaged(error).expect_err("the plan does not skip damage")
    }

    pub fn finish(mut self) -> Result<(Journal, Forest)> {
        self.settle().map_err(|error| self.with_remedy(error))?;
        self.forest.freeze();
        // An incremental dump may well be an old one. A whole source that is shorter has lost revisions.
        match (self.last_number, self.newest()) {
            (Some(last), Some(newest)) if last < newest && self.first_number <= Some(1) => {
                Err(changed_source(format!("it ends at r{last}, but went up to r{newest}")))
            }
            _ => Ok((self.journal, self.forest)),
        }
    }
}
