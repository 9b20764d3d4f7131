//! A private copy of the repository's file, in its last committed state.
//!
//! A conversion takes long, and while it held a read lock nobody could commit. So the lock is held only for as long
//! as copying takes. Nothing is written to the repository or beside it.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use git_ferry_core::files::remove_if_present;
use git_ferry_core::progress::{Progress, Unit};
use git_ferry_core::{AtPath, Error, Result};
use rusqlite::backup::{Backup, StepResult};
use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::database::failure;

/// Rebuilding a large repository locks it for minutes.
const LONGEST_WAIT: Duration = Duration::from_secs(600);
const PAUSE: Duration = Duration::from_millis(50);
const WRITE_AHEAD_LOG: &str = "-wal";
const ROLLBACK_JOURNAL: &str = "-journal";

enum Attempt {
    Copied,
    Busy,
}

/// Copies the database at `original` to `copy`, and waits while a writer has it locked.
pub(super) fn make(original: &Path, copy: &Path, progress: &dyn Progress) -> Result<()> {
    // SQLite keeps its logs beside the file itself, not beside a link to it.
    let original = original.canonicalize().at_path(original)?;
    let start = Instant::now();
    let mut is_waiting = false;
    while let Attempt::Busy = attempt(&original, copy)? {
        if start.elapsed() > LONGEST_WAIT {
            return Err(Error::refused("another program has kept the repository locked for ten minutes")
                .with_hint("wait for it to end, then run the command again"));
        }
        if !is_waiting {
            progress.begin("Waiting for the repository's lock", None, Unit::Items);
            is_waiting = true;
        }
        std::thread::sleep(PAUSE);
    }
    Ok(())
}

fn attempt(original: &Path, copy: &Path) -> Result<Attempt> {
    for ending in ["", WRITE_AHEAD_LOG, ROLLBACK_JOURNAL] {
        remove_if_present(&with_ending(copy, ending))?;
    }
    // Nobody has it open then, and even a reader would create the log.
    if uses_write_ahead_log(original)? && !with_ending(original, WRITE_AHEAD_LOG).exists() {
        return copy_files(original, copy);
    }
    match copy_pages(original, copy) {
        Ok(StepResult::Done) => Ok(Attempt::Copied),
        Ok(_) => Ok(Attempt::Busy),
        Err(error) => match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => Ok(Attempt::Busy),
            // A writer has died, and recovering needs write access. That is done in the copy.
            Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen) => copy_files(original, copy),
            _ => Err(failure(error)),
        },
    }
}

fn uses_write_ahead_log(database: &Path) -> Result<bool> {
    const WRITE_VERSION_OFFSET: usize = 18;
    let mut header = [0; WRITE_VERSION_OFFSET + 1];
    let mut file = fs::File::open(database).at_path(database)?;
    Ok(std::io::Read::read_exact(&mut file, &mut header).is_ok() && header[WRITE_VERSION_OFFSET] == 2)
}

/// Through SQLite, in one read transaction.
fn copy_pages(original: &Path, copy: &Path) -> rusqlite::Result<StepResult> {
    let from = Connection::open_with_flags(original, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    from.busy_timeout(PAUSE)?;
    from.execute_batch("begin")?;
    // The first read takes the lock.
    from.query_row("select count(*) from sqlite_master", [], |_| Ok(()))?;

    let mut to = Connection::open(copy)?;
    to.execute_batch("pragma journal_mode = off; pragma synchronous = off")?;
    const ALL_PAGES: i32 = -1;
    Backup::new(&from, &mut to)?.step(ALL_PAGES)
}

/// Without a lock, so the copy only counts if no file has changed meanwhile.
fn copy_files(original: &Path, copy: &Path) -> Result<Attempt> {
    let endings = ["", WRITE_AHEAD_LOG, ROLLBACK_JOURNAL];
    let versions = || endings.map(|ending| FileVersion::of(&with_ending(original, ending)));
    let before = versions();
    let mut outcome: Result<()> = Ok(());
    for (ending, version) in endings.iter().zip(&before) {
        if version.is_some() {
            outcome = outcome.and_then(|()| copy_content(&with_ending(original, ending), &with_ending(copy, ending)));
        }
    }
    if versions() == before { outcome.map(|()| Attempt::Copied) } else { Ok(Attempt::Busy) }
}

/// Unlike `fs::copy`, this makes a writable copy of a read-only file.
fn copy_content(from: &Path, to: &Path) -> Result<()> {
    let mut input = fs::File::open(from).at_path(from)?;
    std::io::copy(&mut input, &mut fs::File::create(to).at_path(to)?).map(drop).at_path(to)
}

#[derive(PartialEq)]
struct FileVersion {
    len: u64,
    modified: Option<SystemTime>,
}

impl FileVersion {
    fn of(path: &Path) -> Option<Self> {
        let metadata = path.metadata().ok()?;
        Some(Self { len: metadata.len(), modified: metadata.modified().ok() })
    }
}

fn with_ending(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(ending);
    name.into()
}
