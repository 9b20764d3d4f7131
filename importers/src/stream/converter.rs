//! A stream as the source of `convert`.

use std::collections::BTreeMap;
use std::io;

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::{Class, HistoryWriter, Importer, Source, Topic};
use git_ferry_core::progress::Unit;
use git_ferry_core::refs::Target;
use git_ferry_core::stream::Annotation;
use git_ferry_core::{HashKind, Result, printable};

use super::options::DateFormat;
use super::session::Session;
use super::{Channels, Options, Purpose, Reader, Warning};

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
        let (repo, progress, mut warnings) = (history.repo(), history.progress(), Vec::new());
        progress.begin("Reading the stream", source.size(), Unit::Bytes);
        let mut input = source.into_reader()?;
        let (mut reader, mut options) = Reader::new(repo, &mut input, Options::default(), progress)?;
        options.date_format =
            options.date_format.filter(|&format| format == DateFormat::Now).or(Some(DateFormat::Detect));
        let mut channels = Channels {
            out: &mut io::sink(),
            replies: None,
            warn: &mut |warning| warnings.push(warning),
            wants_checkpoint: &Default::default(),
        };
        let mut session = Session::new(repo, history.editor(), options, Purpose::Convert, &mut channels)?;
        let said_done = reader.feed(&mut session)?;
        let mut refs: BTreeMap<BString, Target> =
            session.take_changed_refs().into_iter().filter_map(|(name, target)| Some((name, target?))).collect();
        let (commits, mut seen) = (session.commits, foldhash::HashSet::default());
        // A compressed file's checksum comes after its content.
        drop(reader);
        io::copy(&mut input, &mut io::sink())?;

        for (original_id, commit) in commits {
            // An id that the stream uses twice can stand only for the first commit.
            let source_id =
                [original_id, Some(commit.to_string().into())].into_iter().flatten().find(|id| seen.insert(id.clone()));
            source_id.into_iter().for_each(|source_id| history.map(&source_id, commit));
        }
        for warning in warnings {
            history
                .report()
                .note(if matches!(warning, Warning::OddZone(_)) { ODD_ZONE } else { EDITED }, warning.to_string());
        }
        if !said_done {
            history.report().note(NO_DONE, "the end of the stream; `git fast-export --use-done-feature` marks it");
        }
        refs.keys()
            .filter(|name| !name.starts_with(b"refs/") && *name != "HEAD")
            .for_each(|name| history.report().note(STRAY_NAME, printable(name)));
        if let Some(branch) = usual_head(&refs) {
            refs.entry("HEAD".into()).or_insert(Target::Symbolic(branch));
        }
        refs.into_iter().for_each(|(name, target)| history.set_ref(name, target));
        Ok(())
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
