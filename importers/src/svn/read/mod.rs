//! The first pass: from a source to a journal.

mod body;
mod dump;
mod flaws;
mod fsfs;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod hash_dump;
mod intake;
mod remote;
mod svndiff;
mod texts;

use bstr::ByteSlice;
use git_ferry_core::Result;
use git_ferry_core::convert::{HistoryWriter, Source};
use git_ferry_core::progress::Unit;

pub(super) use self::body::{Body, Sink, Spill};
use self::dump::{Dump, SIGNATURE};
pub(super) use self::fsfs::{Item, Repository};
use self::intake::Intake;
pub(super) use self::svndiff::apply as apply_svndiff;
use super::forest::Forest;
use super::journal::Journal;

pub(super) fn recognises(source: &Source) -> bool {
    match (source.url(), source.folder()) {
        (Some(url), _) => ["svn", "http", "file"].iter().any(|scheme| url.starts_with(scheme)),
        (_, Some(folder)) => fsfs::is_subversions(folder),
        // A dump that was saved as text is recognised too, to be told so.
        _ => source
            .preview()
            .iter()
            .take(128)
            .filter(|byte| matches!(byte, 1..0x80))
            .copied()
            .collect::<Vec<u8>>()
            .trim_ascii()
            .starts_with_str(SIGNATURE),
    }
}

pub(super) fn read(source: Source, writer: &mut HistoryWriter<'_>) -> Result<(Journal, Forest)> {
    let mut intake = Intake::new(writer)?;
    let format = read_into(source, &mut intake).map_err(|error| {
        intake.salvage();
        intake.with_remedy(error)
    })?;
    let (journal, forest) = intake.finish()?;
    flaws::report(&journal.appendix.flaws, writer)?;
    let numbers = journal.revisions.first().zip(journal.revisions.last());
    let range = numbers.map_or("no revisions".into(), |(first, last)| format!("r{} to r{}", first.number, last.number));
    writer.report().source.push(format!("{format}, {range}"));
    Ok((journal, forest))
}

/// Returns what the source turned out to be.
fn read_into(source: Source, intake: &mut Intake<'_, '_>) -> Result<String> {
    let progress = intake.writer.progress();
    if let Some(folder) = source.folder() {
        let repository = Repository::open(folder, intake.spill())?;
        repository.read_into(intake)?;
        return Ok(repository.description());
    }
    progress.begin("Reading the dump", source.size(), Unit::Bytes);
    if let Some(url) = source.url() {
        return remote::read(url, intake).map(|()| "Subversion server".into());
    }
    let mut dump = Dump::new(source.into_reader()?, progress);
    if dump.read(intake)? {
        intake.end()?;
    }
    if dump.version == 0 {
        return Err(git_ferry_core::Error::invalid("the dump is empty"));
    }
    Ok(format!("Subversion dump of version {}", dump.version))
}
