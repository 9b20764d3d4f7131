//! Reading a module while someone commits to it.
//!
//! A commit locks all its folders, and then rewrites their files one by one, unlocking each folder when it is done.
//! We only ever read, so we cannot take CVS's read locks. Instead there is a [`Cutoff`]: when the oldest write lock
//! was taken, or else when the folders were listed. What was added to a file after that belongs to a commit of which
//! we may see only a part, and is left for the next run.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

/// An older lock was left behind by a CVS that died. What that wrote is part of the history.
const LONGEST_COMMIT: Duration = Duration::from_secs(3600);
/// Most commits are over within this.
const LONGEST_WAIT: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(20);

/// A write lock, or the promotable lock that CVS 1.12 holds on the folders that a commit has yet to write.
pub(super) fn is_write_lock(name: &[u8]) -> bool {
    name.starts_with(b"#cvs.wfl") || name.starts_with(b"#cvs.pfl")
}

/// Any lock, or the `,file,` that is renamed to `file,v` once it is complete.
pub(super) fn is_temporary(name: &[u8]) -> bool {
    name.starts_with(b"#cvs.") || matches!(name, [b',', _, .., b','])
}

pub(super) fn modified(path: &Path) -> Option<SystemTime> {
    path.metadata().and_then(|metadata| metadata.modified()).ok()
}

/// Waits a short while for those of `locks` that are not stale to be released.
pub(super) fn wait_for(locks: &[PathBuf]) {
    let began = Instant::now();
    while began.elapsed() < LONGEST_WAIT && locks.iter().any(|lock| Cutoff::of_lock(lock).is_some()) {
        std::thread::sleep(PAUSE);
    }
}

/// Where a file is after it was moved into the `Attic`, or out of it.
pub(super) fn moved(file: &Path) -> Option<PathBuf> {
    let folder = file.parent()?;
    let new_folder = if folder.ends_with("Attic") { folder.parent()?.to_owned() } else { folder.join("Attic") };
    Some(new_folder.join(file.file_name()?))
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Cutoff(SystemTime);

impl Cutoff {
    pub fn now() -> Self {
        Self(SystemTime::now())
    }

    /// `None` if the lock is stale, or gone.
    pub fn of_lock(lock: &Path) -> Option<Self> {
        let taken = modified(lock)?;
        (taken.elapsed().ok()? < LONGEST_COMMIT).then_some(Self(taken))
    }

    /// For a file that was `written` after the cutoff, the date from which its revisions are unfinished.
    pub fn unfinished_from(self, written: SystemTime) -> Option<i64> {
        // A time in the future comes from a wrong clock.
        if written < self.0 || written > SystemTime::now() {
            return None;
        }
        self.0.duration_since(UNIX_EPOCH).ok()?.as_secs().try_into().ok()
    }
}
