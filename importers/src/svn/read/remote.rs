//! A repository on a server, through `svnrdump`.

use std::io::{Read, Seek};
use std::process::{Command, Stdio};
use std::time::Duration;

use bstr::ByteSlice;
use git_ferry_core::{Error, ErrorKind, Result, printable};

use super::dump::Dump;
use super::intake::Intake;

/// The pauses before trying again, while no try gets any further.
const PAUSES: [Duration; 4] = [Duration::ZERO, Duration::from_secs(1), Duration::from_secs(3), Duration::from_secs(10)];
/// Errors that no second try mends: a bad URL, no repository or path there, and no permission.
const FINAL_ERRORS: [&str; 7] = ["E125002", "E170000", "E170001", "E180001", "E210005", "E215004", "E160013"];

pub(super) fn read(url: &str, intake: &mut Intake<'_, '_>) -> Result<()> {
    let mut pauses = PAUSES.iter();
    loop {
        let before = intake.newest();
        let Some(complaint) = fetch(url, intake)? else { return Ok(()) };
        if intake.newest() != before {
            pauses = PAUSES.iter();
        }
        let user = url.split('/').nth(2).and_then(|host| host.rsplit_once('@'));
        let complaint = user.map_or(complaint.clone(), |(user, _)| complaint.replace(&format!("{user}@"), ""));
        let is_final = intake.newest().is_none() && complaint.contains("E170013")
            || FINAL_ERRORS.iter().any(|code| complaint.contains(code));
        match pauses.next().filter(|_| !is_final) {
            Some(pause) => std::thread::sleep(*pause),
            None => {
                return Err(Error::refused(format!("svnrdump failed: {complaint}"))
                    .with_hint("check the URL with `svn info`, then run the command again"));
            }
        }
    }
}

/// Returns what `svnrdump` said, if it failed.
fn fetch(url: &str, intake: &mut Intake<'_, '_>) -> Result<Option<String>> {
    let mut complaints = tempfile::tempfile_in(intake.writer.scratch_folder())?;
    let mut command = Command::new("svnrdump");
    // The newest revision comes again, to show that this is still the same history.
    command.args([
        "dump",
        "--quiet",
        "--incremental",
        "--revision",
        &format!("{}:HEAD", intake.newest().unwrap_or(0)),
        "--",
        url,
    ]);
    let child = command.stdout(Stdio::piped()).stderr(complaints.try_clone()?).spawn();
    let mut child = child.map_err(|error| {
        Error::missing(format!("cannot run svnrdump: {error}"))
            .with_hint("install Subversion, or give a dump or the repository's folder")
    })?;
    let mut output = child.stdout.take().expect("it was piped");
    let mut dump = Dump::new(&mut output, intake.writer.progress());
    dump.adds_missing_folders = true;
    intake.rewind();
    let outcome = dump.read(intake);
    let has_ended = outcome.is_ok() || output.read(&mut [0]).is_ok_and(|len| len == 0);
    if !has_ended {
        let _ = child.kill();
    }
    let status = child.wait()?;
    if status.success() || !has_ended || outcome.as_ref().is_err_and(|error| error.kind() != ErrorKind::Invalid) {
        return if outcome? { intake.end().map(|()| None) } else { Ok(None) };
    }
    let mut said = Vec::new();
    complaints.rewind().and_then(|()| complaints.take(4096).read_to_end(&mut said))?;
    Ok(Some(if said.is_empty() { status.to_string() } else { printable(said.trim_ascii().replace("\n", "; ")) }))
}
