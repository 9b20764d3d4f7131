//! The audit's reading of a URL: it runs `svnrdump` itself, and again after a dropped connection.

use std::process::{Command, Stdio};
use std::time::Duration;

use git_ferry_core::{Error, Result};

use super::dump::{DumpOrigin, DumpReader};
use super::model::History;
use super::texts::Setup;

/// In a row, without another complete revision.
const MOST_FAILURES: u64 = 4;

pub(super) fn read(url: &str, setup: Setup<'_>, history: &mut History) -> Result<()> {
    history.may_be_from_server = !url.starts_with("file:");
    let mut reader = DumpReader::new(setup, history);
    let next =
        |reader: &DumpReader<'_>| reader.history.revisions.last().map_or(0, |last| last.number.saturating_add(1));
    let mut failures = 0;
    while failures < MOST_FAILURES {
        std::thread::sleep(Duration::from_secs(failures * failures));
        let first = next(&reader);
        let mut command = Command::new("svnrdump");
        command.args(["dump", "--quiet", "--incremental", "--revision", &format!("{first}:HEAD"), "--", url]);
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
        // The pipe is closed when the reading ends, which also ends `svnrdump`.
        let outcome = reader.read(child.stdout.take().expect("it was piped"), DumpOrigin::Svnrdump);
        if child.wait()?.success() {
            return outcome.map(|()| reader.end_revision());
        }
        failures = if next(&reader) == first { failures + 1 } else { 0 };
    }
    let error = std::io::Error::other(format!("the second reading with svnrdump keeps failing at r{}", next(&reader)));
    Err(Error::from(error).with_hint("check the URL with `svn info`, then run the command again"))
}
