//! A repository on a server, through `svnrdump`.

use std::io::{Read, Seek};
use std::process::{Command, Stdio};
use std::time::Duration;

use bstr::{BString, ByteSlice};
use git_ferry_core::{Error, ErrorKind, Result, printable};

use super::dump::Dump;
use super::intake::{Intake, Origin};
use crate::svn::journal::Journal;
use crate::svn::path;

/// The pauses before trying again, while no try gets any further.
const PAUSES: [Duration; 4] = [Duration::ZERO, Duration::from_secs(1), Duration::from_secs(3), Duration::from_secs(10)];
/// Errors that no second try mends: a bad URL, no repository or path there, and no permission.
const FINAL_ERRORS: [&str; 7] = ["E125002", "E170000", "E170001", "E180001", "E210005", "E215004", "E160013"];

pub(super) fn read(url: &str, intake: &mut Intake<'_, '_>) -> Result<()> {
    let user = url.split('/').nth(2).and_then(|host| host.rsplit_once('@')).map(|(user, _)| format!("{user}@"));
    let without_user = |text: &str| user.as_ref().map_or(text.into(), |user| text.replace(user, ""));
    let public = without_user(url.trim_end_matches('/'));
    // Another URL may name another folder, which only all of its history shows.
    let is_other = intake.journal.url.as_ref().is_some_and(|earlier| *earlier != public);
    if !url.starts_with("file:") {
        intake.origin = Origin::Server;
    }
    let known = intake.newest();
    let mut pauses = PAUSES.iter();
    loop {
        let before = intake.newest();
        // The newest revision comes again, to show that this is still the same history.
        let first = before.filter(|_| !is_other || before != known).unwrap_or(0);
        let Some(complaint) = fetch(url, first, intake)? else { break };
        if intake.newest() != before {
            pauses = PAUSES.iter();
        }
        let complaint = without_user(&complaint);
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
    let journal = &mut intake.journal;
    if journal.revisions.len() > 1 && journal.revisions.iter().all(|revision| revision.changes.is_empty()) {
        return Err(
            Error::missing("the repository has never had anything at this URL").with_hint("check it with `svn ls`")
        );
    }
    (journal.scope, journal.url) = (scope(&public, journal), Some(public));
    Ok(())
}

/// `svnrdump` does not say where the repository ends and the folder begins. Its changes show it: all lie in the folder.
fn scope(url: &str, journal: &Journal) -> BString {
    let url = path::url_decoded(url.as_bytes());
    let changes = || journal.revisions.iter().flat_map(|revision| &revision.changes);
    let holds_all =
        |folder: &&[u8]| changes().next().is_some() && changes().all(|change| path::overlap(&change.path, folder));
    url.find_iter("/").skip(2).map(|slash| &url[slash + 1..]).find(holds_all).unwrap_or_default().into()
}

/// Returns what `svnrdump` said, if it failed.
fn fetch(url: &str, first: u64, intake: &mut Intake<'_, '_>) -> Result<Option<String>> {
    let mut complaints = tempfile::tempfile_in(intake.writer.scratch_folder())?;
    let mut command = Command::new("svnrdump");
    command.args(["dump", "--quiet", "--incremental", "--revision", &format!("{first}:HEAD"), "--", url]);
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
