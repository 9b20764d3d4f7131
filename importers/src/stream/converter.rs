//! A stream as the source of `convert`.

use std::collections::BTreeMap;
use std::io::{self, Read};

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::{Auditor, Class, HistoryWriter, Importer, SKIP_DAMAGED, Source, Topic};
use git_ferry_core::progress::Unit;
use git_ferry_core::refs::Target;
use git_ferry_core::stream::Annotation;
use git_ferry_core::{Error, ErrorKind, HashKind, ObjectId, Result, printable};

use super::options::DateFormat;
use super::records::Records;
use super::salvage::Salvage;
use super::session::Session;
use super::{Channels, Options, Purpose, Reader, Unopened, Warning, audit};

const NO_DONE: Topic = Topic::new(
    "stream-without-done",
    Class::Warning,
    "the stream does not end with `done`, so a cut between two commands would go unnoticed",
);
const EDITED: Topic =
    Topic::new("stream-edited", Class::Loss, "signatures and the like that an edit to the stream made stale");
const ODD_ZONE: Topic = Topic::new("odd-zone", Class::Warning, "impossible time zones, kept as they are");
const STRAY_NAME: Topic = Topic::new(
    "ref-outside-refs",
    Class::Warning,
    "branches whose names do not start with refs/, which Git neither lists, pushes nor keeps",
);
const SELF_REPLACEMENT: Topic = Topic::new(
    "stream-self-replacement",
    Class::Repair,
    "replace refs that name their own object, left out since Git could not read that object",
);

pub(crate) struct Stream;

impl Importer for Stream {
    fn name(&self) -> &'static str {
        "stream"
    }

    fn recognises(&self, source: &Source) -> bool {
        let starts = ["commit ", "tag ", "reset ", "feature ", "option ", "progress "];
        let first = source.preview().lines().find(|line| !line.starts_with(b"#"));
        first.is_some_and(|line| {
            matches!(line, b"blob" | b"done" | b"checkpoint") || starts.iter().any(|start| line.starts_with_str(start))
        })
    }

    fn hash(&self, source: &Source) -> Result<HashKind> {
        let first = source.preview().lines().find(|line| !line.starts_with(b"feature "));
        Ok(Annotation::start_in(first.unwrap_or_default())?.unwrap_or_default())
    }

    fn keeps_ids(&self) -> bool {
        true
    }

    fn import(&self, source: Source, history: &mut HistoryWriter<'_>) -> Result<()> {
        history.progress().begin("Reading the stream", source.size(), Unit::Bytes);
        let mut input = source.into_reader()?;
        let imported = if history.plan().flag(SKIP_DAMAGED) {
            read_whole_records(&mut input, history)?
        } else {
            read_all(&mut input, history)?
        };
        imported.enter_in(history)
    }

    fn audit(&self, source: Source, auditor: &mut Auditor<'_>) -> Result<()> {
        audit::audit(&mut source.into_reader()?, auditor)
    }
}

/// What the commands of a stream have made.
#[derive(Default)]
struct Imported {
    refs: BTreeMap<BString, Target>,
    /// Each with its `original-oid`, if it has one.
    commits: Vec<(Option<BString>, ObjectId)>,
    warnings: Vec<Warning>,
    said_done: bool,
    damage: Vec<Error>,
}

/// Ends at the first bad record.
fn read_all(input: &mut dyn Read, history: &mut HistoryWriter<'_>) -> Result<Imported> {
    let (mut reader, options) = match Reader::new(history.repo(), input, Options::default(), history.progress()) {
        Ok(opened) => opened,
        Err(Unopened::BadRecord(error)) if error.kind() == ErrorKind::Invalid => {
            return Ok(Imported { damage: vec![error], ..Imported::default() });
        }
        Err(unopened) => return Err(unopened.into()),
    };
    let imported = in_session(options, history, |session, imported| {
        match reader.feed(session) {
            Ok(said_done) => imported.said_done = said_done,
            Err(error) if matches!(error.kind(), ErrorKind::Invalid | ErrorKind::Missing) => {
                imported.damage.push(error)
            }
            Err(error) => return Err(error),
        }
        Ok(())
    })?;
    drop(reader);
    if imported.damage.is_empty() {
        // A compressed file's checksum comes after its content.
        io::copy(input, &mut io::sink())?;
    }
    Ok(imported)
}

/// Leaves out the bad records, and those that build on them.
fn read_whole_records(input: &mut dyn Read, history: &mut HistoryWriter<'_>) -> Result<Imported> {
    let mut records = Records::new(input, history.progress());
    let opening = records.take_opening()?;
    let (_, options) = Reader::new(history.repo(), &mut &opening[..], Options::default(), &())?;
    let mut imported = in_session(options, history, |session, imported| {
        let salvage = Salvage::of(&mut records, session)?;
        imported.said_done = salvage.said_done;
        imported.damage = salvage.damage;
        Ok(())
    })?;
    if imported.refs.is_empty() && !imported.damage.is_empty() {
        return Err(imported.damage.remove(0).at("no branch or tag is whole"));
    }
    Ok(imported)
}

fn in_session(
    mut options: Options,
    history: &mut HistoryWriter<'_>,
    feed: impl FnOnce(&mut Session<'_, '_>, &mut Imported) -> Result<()>,
) -> Result<Imported> {
    if options.date_format != Some(DateFormat::Now) {
        options.date_format = Some(DateFormat::Detect);
    }
    let mut warnings = Vec::new();
    let mut channels = Channels {
        out: &mut io::sink(),
        replies: None,
        warn: &mut |warning| warnings.push(warning),
        wants_checkpoint: &Default::default(),
    };
    let mut session = Session::new(history.repo(), history.editor(), options, Purpose::Convert, &mut channels)?;
    let mut imported = Imported::default();
    feed(&mut session, &mut imported)?;
    imported.refs = session.take_changed_refs().into_iter().filter_map(|(name, it)| Some((name, it?))).collect();
    imported.commits = session.commits;
    imported.warnings = warnings;
    Ok(imported)
}

impl Imported {
    fn enter_in(mut self, history: &mut HistoryWriter<'_>) -> Result<()> {
        let is_damaged = !self.damage.is_empty();
        for damage in std::mem::take(&mut self.damage) {
            history.skip_damaged(damage)?;
        }
        if is_damaged {
            self.check_no_ref_is_lost(history)?;
        }

        let mut seen = foldhash::HashSet::default();
        for (original_id, commit) in self.commits {
            // An id that the stream uses twice can stand only for the first commit.
            let mut candidates = [original_id, Some(commit.to_string().into())].into_iter().flatten();
            if let Some(source_id) = candidates.find(|id| seen.insert(id.clone())) {
                history.map(&source_id, commit);
            }
        }
        for warning in self.warnings {
            let topic = if matches!(warning, Warning::OddZone(_)) { ODD_ZONE } else { EDITED };
            history.report().note(topic, warning.to_string());
        }
        if self.said_done {
            history.note_refs_are_chosen();
        } else {
            history.note_source_may_be_cut();
        }
        if !self.said_done && !is_damaged {
            history.report().note(NO_DONE, "the end of the stream; `git fast-export --use-done-feature` marks it");
        }

        if let Some(branch) = usual_head(&self.refs) {
            self.refs.entry("HEAD".into()).or_insert(Target::Symbolic(branch));
        }
        for (name, target) in self.refs {
            if !name.starts_with(b"refs/") && name != "HEAD" {
                history.report().note(STRAY_NAME, printable(&name));
            }
            if target.object().is_some_and(|id| name == format!("refs/replace/{id}")) {
                history.report().note(SELF_REPLACEMENT, printable(&name));
            } else {
                history.set_ref(name, target);
            }
        }
        Ok(())
    }

    /// A ref that a damaged stream lacks may well exist in its source.
    fn check_no_ref_is_lost(&self, history: &HistoryWriter<'_>) -> Result<()> {
        let is_lost = |name: &BString| {
            ["refs/heads/", "refs/tags/"].iter().any(|it| name.starts_with_str(it)) && !self.refs.contains_key(name)
        };
        let Some((name, _)) = history.repo().refs().all()?.into_iter().find(|(name, _)| is_lost(name)) else {
            return Ok(());
        };
        Err(Error::refused(format!("the stream is damaged, and what is whole of it lacks {}", printable(name)))
            .with_hint("export it again, or convert into a new destination"))
    }
}

/// For a stream that does not say which branch is the main one.
fn usual_head(refs: &BTreeMap<BString, Target>) -> Option<BString> {
    let usual = ["main", "master", "trunk"]
        .into_iter()
        .map(|name| BString::from(format!("refs/heads/{name}")))
        .find(|name| refs.contains_key(name));
    usual.or_else(|| refs.keys().find(|name| name.starts_with(b"refs/heads/")).cloned())
}
