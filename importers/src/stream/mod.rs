//! The fast-import stream.

mod checkpoint;
mod command;
mod commit;
mod converter;
mod exact;
mod grammar;
mod input;
mod marks;
mod notes;
mod options;
mod parser;
mod queries;
mod read_ahead;
mod session;

use std::fmt;
use std::io::Read;

use git_ferry_core::object::Kind;
use git_ferry_core::progress::Progress;
use git_ferry_core::writer::PackSettings;
use git_ferry_core::{Error, ErrorKind, Repository, Result};

use self::command::Command;
pub(crate) use self::converter::Stream;
use self::input::Input;
use self::options::DateFormat;
pub use self::options::Options;
use self::parser::Parser;
use self::read_ahead::ReadAhead;
pub use self::session::Channels;
use self::session::Session;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Warning {
    RefNotUpdated(String),
    /// An exact stream was edited, and something that no longer holds was dropped.
    Edited(String),
    OddZone(String),
}

impl fmt::Display for Warning {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::RefNotUpdated(text) | Self::Edited(text) | Self::OddZone(text)) = self;
        out.write_str(text)
    }
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The new objects of each kind.
    pub objects: [(Kind, u64); 4],
    pub branches: usize,
    pub marks: usize,
    /// Neither the command line nor the stream asked for quiet.
    pub wants_stats: bool,
    /// Some ref was left as it was, with a warning.
    pub has_refused_update: bool,
    said_done: bool,
    /// The names of branches that are not under `refs/`.
    stray_names: Vec<bstr::BString>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    FastImport,
    /// Into a new repository.
    Convert,
}

fn at_line(line: u64) -> impl FnOnce(Error) -> Error {
    move |error| {
        let error = error.at(format!("line {line}"));
        if error.kind() == ErrorKind::Io {
            error
        } else {
            error.with_hint("correct the stream there, and import it again")
        }
    }
}

/// Does what `git fast-import` does. After an error, no ref has moved since the last checkpoint.
pub fn fast_import(
    repo: &Repository,
    input: &mut dyn Read,
    options: Options,
    channels: &mut Channels<'_>,
) -> Result<Outcome> {
    import(repo, input, options, Purpose::FastImport, channels, &())
}

fn import(
    repo: &Repository,
    input: &mut dyn Read,
    given: Options,
    purpose: Purpose,
    channels: &mut Channels<'_>,
    progress: &dyn Progress,
) -> Result<Outcome> {
    let mut settings = PackSettings::of(repo)?;
    let mut commands = ReadAhead::new(Parser::new(Input::new(input, progress), 0), repo.hash());
    let (mut from_stream, mut early) = (Options::default(), Vec::new());
    // Features and options come first, and shape everything else.
    loop {
        settings.big_file_threshold =
            given.big_file_threshold.or(from_stream.big_file_threshold).unwrap_or(settings.big_file_threshold);
        commands.parser.large_from = settings.large_from();
        let command = commands.next()?;
        match &command.value {
            Command::Feature(feature) => from_stream.set_feature(feature, &given).map_err(at_line(command.line))?,
            Command::Option(option) if option.is_empty() => {}
            Command::Option(option) => from_stream.set_option(option, &given).map_err(at_line(command.line))?,
            Command::Annotation(_) => early.push(command),
            _ => break early.push(command),
        }
    }
    let mut options = given.over(from_stream);
    if purpose == Purpose::Convert && options.date_format != Some(DateFormat::Now) {
        options.date_format = Some(DateFormat::Detect);
    }
    let mut session = Session::new(repo, options, purpose, channels)?;
    let mut early = early.into_iter();
    let mut run = || loop {
        let command = early.next().map_or_else(|| commands.next(), Ok)?;
        let end = if let Command::End { said_done } = command.value { Some(said_done) } else { None };
        session.apply(command, &mut commands.parser.input)?;
        if let Some(said_done) = end {
            return Ok::<_, Error>(said_done);
        }
    };
    // The error that stopped the import says more than one met while clearing up after it.
    let said_done = run().inspect_err(|_| drop(session.salvage()))?;
    session.checkpoint()?;
    let is_stray = |name: &&bstr::BString| !name.starts_with(b"refs/") && *name != "HEAD";
    Ok(Outcome {
        objects: Kind::ALL.map(|kind| (kind, session.editor.objects().written(kind))),
        branches: session.branches.len(),
        marks: session.marks.len(),
        wants_stats: session.options.shows_stats.unwrap_or(true),
        has_refused_update: session.has_refused_update,
        said_done,
        stray_names: session
            .branches
            .iter()
            .filter(|(_, branch)| branch.tip.is_some())
            .map(|(name, _)| name)
            .filter(is_stray)
            .cloned()
            .collect(),
    })
}
