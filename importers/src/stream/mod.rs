//! The fast-import stream.

mod audit;
mod checkpoint;
mod command;
mod commit;
mod converter;
mod exact;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod grammar;
mod injected_bugs;
mod input;
mod marks;
mod notes;
mod options;
mod parser;
mod paths;
mod queries;
mod read_ahead;
mod records;
mod salvage;
mod session;
mod signatures;

use std::fmt;
use std::io::Read;
use std::sync::atomic::Ordering;

use git_ferry_core::object::Kind;
use git_ferry_core::progress::Progress;
use git_ferry_core::tree_edit::TreeEditor;
use git_ferry_core::writer::PackWriter;
use git_ferry_core::{Error, ErrorKind, Repository, Result};

use self::command::{Command, Lined};
pub(crate) use self::converter::Stream;
use self::input::Input;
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
    /// What `--signed-commits` or `--signed-tags` did.
    Signature(String),
    /// A ref that would have broken the repository.
    RefDropped(String),
    /// Paths that Git would have taken for one.
    CaseClash(String),
}

impl fmt::Display for Warning {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::RefNotUpdated(text)
        | Self::Edited(text)
        | Self::OddZone(text)
        | Self::Signature(text)
        | Self::RefDropped(text)
        | Self::CaseClash(text)) = self;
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
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    FastImport,
    /// The refs are handed over at the end, not written.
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
    let (mut reader, options) = Reader::new(repo, input, options, &())?;
    let (mut settings, config) = (options.pack_settings(repo)?, repo.config());
    settings.max_pack_size = options.max_pack_size.or(config.count("pack.packSizeLimit")?).filter(|&size| size > 0);
    settings.unpack_limit =
        config.count("fastimport.unpackLimit")?.or(config.count("transfer.unpackLimit")?).unwrap_or(100) as usize;
    let mut editor = TreeEditor::new(PackWriter::new(repo.store(), settings));
    let mut session = Session::new(repo, &mut editor, options, Purpose::FastImport, channels)?;
    // The error that stopped the import says more than one met while clearing up after it.
    reader.feed(&mut session).inspect_err(|_| drop(session.salvage()))?;
    session.checkpoint()?;
    Ok(Outcome {
        objects: Kind::ALL.map(|kind| (kind, session.editor.objects().written(kind))),
        branches: session.branches.len(),
        marks: session.marks.len(),
        wants_stats: session.options.shows_stats.unwrap_or(true),
        has_refused_update: session.has_refused_update,
    })
}

/// A stream whose opening features and options have been read.
struct Reader<'a> {
    commands: ReadAhead<'a>,
    /// Read while looking for the end of those.
    early: std::vec::IntoIter<Lined<Command>>,
}

/// Why the opening of a stream could not be read.
enum Unopened {
    /// The stream cannot be read as its features and options ask.
    BadSetting(Error),
    /// The first command after those is bad.
    BadRecord(Error),
}

impl From<Unopened> for Error {
    fn from(unopened: Unopened) -> Self {
        match unopened {
            Unopened::BadSetting(error) | Unopened::BadRecord(error) => error,
        }
    }
}

impl<'a> Reader<'a> {
    /// Also returns the `given` options, with the stream's own under them.
    fn new(
        repo: &Repository,
        input: &'a mut dyn Read,
        given: Options,
        progress: &'a dyn Progress,
    ) -> Result<(Self, Options), Unopened> {
        let mut commands = ReadAhead::new(Parser::new(Input::new(input, progress), 0), repo.hash());
        let (mut from_stream, mut early) = (Options::default(), Vec::new());
        loop {
            let options = given.clone().over(from_stream.clone());
            commands.parser.large_from = options.pack_settings(repo).map_err(Unopened::BadSetting)?.large_from();
            let command = commands.next().map_err(Unopened::BadRecord)?;
            let bad_setting = |error: Error| Unopened::BadSetting(at_line(command.line)(error));
            match &command.value {
                Command::Feature(feature) => from_stream.set_feature(feature, &given).map_err(bad_setting)?,
                Command::Option(option) if option.is_empty() => {}
                Command::Option(option) => from_stream.set_option(option, &given).map_err(bad_setting)?,
                Command::Annotation(_) => early.push(command),
                _ => {
                    early.push(command);
                    return Ok((Self { commands, early: early.into_iter() }, options));
                }
            }
        }
    }

    /// Carries out every command. Tells whether the stream ended with `done`.
    fn feed(&mut self, session: &mut Session<'_, '_>) -> Result<bool> {
        loop {
            let command = self.early.next().map_or_else(|| self.commands.next(), Ok)?;
            let end = if let Command::End { said_done } = command.value { Some(said_done) } else { None };
            session.apply(injected_bugs::planted_in(command), &mut self.commands.parser.input)?;
            if let Some(said_done) = end {
                return Ok(said_done);
            }
            if session.commit.is_none() && session.channels.wants_checkpoint.swap(false, Ordering::Relaxed) {
                session.checkpoint()?;
            }
        }
    }
}
