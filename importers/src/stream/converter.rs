//! A stream as the source of `convert`.

use std::io;

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::{Class, Importer, Report, Source, Topic};
use git_ferry_core::progress::{Progress, Unit};
use git_ferry_core::refs::{Expected, Target, Update};
use git_ferry_core::stream::Annotation;
use git_ferry_core::{HashKind, Repository, Result, printable};

use super::{Channels, Options, Purpose, Warning, import};

const NO_DONE: Topic = Topic {
    code: "stream-without-done",
    class: Class::Warning,
    summary: "the stream does not end with `done`, so a cut between two commands would go unnoticed",
    option: None,
};
const EDITED: Topic = Topic {
    code: "stream-edited",
    class: Class::Loss,
    summary: "signatures and the like that an edit to the stream made stale",
    option: None,
};
const ODD_ZONE: Topic =
    Topic { code: "odd-zone", class: Class::Warning, summary: "impossible time zones, kept as they are", option: None };
const STRAY_NAME: Topic = Topic {
    code: "ref-outside-refs",
    class: Class::Warning,
    summary: "branches whose names do not start with refs/, which Git neither lists, pushes nor keeps",
    option: None,
};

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
        Ok(Annotation::start_in(source.preview().lines().next().unwrap_or_default())?.unwrap_or_default())
    }

    fn import(&self, source: Source, repo: &Repository, report: &mut Report, progress: &dyn Progress) -> Result<()> {
        progress.begin("Reading the stream", source.size(), Unit::Bytes);
        let names_head = source.preview().starts_with(b"#ferry ");
        let mut warn = |warning: Warning| {
            report.note(if matches!(warning, Warning::OddZone(_)) { ODD_ZONE } else { EDITED }, warning.to_string())
        };
        let mut channels = Channels { out: &mut io::sink(), replies: None, warn: &mut warn };
        let mut input = source.into_reader()?;
        let outcome = import(repo, &mut input, Options::default(), Purpose::Convert, &mut channels, progress)?;
        // A compressed file's checksum comes after its content.
        io::copy(&mut input, &mut io::sink())?;
        report.commits = outcome.objects[0].1;
        if !outcome.said_done {
            report.note(NO_DONE, "the end of the stream; `git fast-export --use-done-feature` marks it");
        }
        outcome.stray_names.iter().for_each(|name| report.note(STRAY_NAME, printable(name)));
        if names_head { Ok(()) } else { choose_head(repo) }
    }
}

/// A plain stream does not say which branch is the main one.
fn choose_head(repo: &Repository) -> Result<()> {
    let branches: Vec<BString> =
        repo.refs().all()?.into_iter().map(|(name, _)| name).filter(|name| name.starts_with(b"refs/heads/")).collect();
    let usual = ["refs/heads/master", "refs/heads/trunk"]
        .into_iter()
        .find_map(|usual| branches.iter().find(|name| *name == usual));
    match usual.or(branches.first()) {
        Some(branch) if repo.refs().resolve(b"HEAD")?.is_none() => repo.refs().commit(
            &[Update {
                name: "HEAD".into(),
                new: Some(Target::Symbolic(branch.clone())),
                expected: Expected::Anything,
            }],
            "convert",
        ),
        _ => Ok(()),
    }
}
