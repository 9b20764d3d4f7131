//! The first pass: every revision of every file becomes a blob, many files at a time.

#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod grammar;
mod intake;
mod keywords;
mod locks;
mod scan;
mod script;
mod shape;
mod texts;

use git_ferry_core::convert::{Class, HistoryWriter, InjectedBug, SKIP_DAMAGED, Source, Topic};
use git_ferry_core::parallel::drain_in_turns;
use git_ferry_core::progress::Unit;
use git_ferry_core::{Error, Result};

use self::intake::Intake;
pub(super) use self::scan::recognises;
use self::texts::{Found, Keywords, Options, Rebuilder};
use super::module::Module;
use super::settings::{COLLAPSE_KEYWORDS, EXPAND_KEYWORDS};

const FILES_PER_JOB: usize = 8;

const DAMAGED: Topic =
    Topic::new("cvs-damaged", Class::Loss, "damage, and what depends on it").changed_by("--skip-damaged");

/// A checkpoint keeps the blobs so far, beside what was `saved` before.
pub(super) fn read(source: &Source, saved: &[u8], writer: &mut HistoryWriter<'_>) -> Result<Module> {
    let top =
        source.folder().ok_or_else(|| Error::usage("this is no folder").with_hint("give the one with the ,v files"))?;
    let keywords = match [COLLAPSE_KEYWORDS, EXPAND_KEYWORDS].map(|setting| writer.plan().flag(setting)) {
        [true, true] => return Err(Error::usage("keywords cannot be both collapsed and expanded")),
        [true, _] => Keywords::Collapsed,
        [_, true] => Keywords::Expanded,
        _ => Keywords::Stored,
    };
    let mut damage = Vec::new();
    let mut masters = scan::masters(top, &mut damage, writer.report())?;
    if InjectedBug::DroppedFile.is_active() {
        masters.pop();
    }
    let (mut intake, progress) = (Intake::new(&masters, keywords, damage), writer.progress());
    progress.begin("Reading files", Some(masters.len() as u64), Unit::Items);
    let options = Options { keywords, hash: writer.objects().hash() };
    let job = |start: usize| {
        (start..)
            .zip(&masters[start..])
            .take(FILES_PER_JOB)
            .flat_map(move |(place, master)| Rebuilder::new(place, master, options))
    };
    let weight = |found: &Found| match found {
        Found::Blob(blob, _) => blob.size(),
        Found::File(_, file) => file.data.as_ref().map_or(0, |data| data.len() as u64),
    };
    drain_in_turns((0..masters.len()).step_by(FILES_PER_JOB).map(job), weight, |found| {
        match found {
            Found::Blob(blob, alike) => _ = writer.write_blob(blob, alike.as_slice())?,
            Found::File(place, file) => {
                intake.take(place, &file, writer);
                progress.advance(1);
            }
        }
        if writer.is_checkpoint_due() { writer.checkpoint(saved) } else { Ok(()) }
    })?;
    intake.damage.sort();
    if !intake.damage.is_empty() && !writer.plan().flag(SKIP_DAMAGED) {
        return Err(Error::invalid(format!("these files are damaged:\n  {}", intake.damage.join("\n  ")))
            .with_hint("mend them in a copy, or go on without what is damaged with --skip-damaged"));
    }
    intake.damage.drain(..).for_each(|damage| writer.report().note(DAMAGED, damage));
    Ok(intake.finish(writer))
}
