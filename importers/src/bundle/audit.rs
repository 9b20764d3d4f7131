//! The audit of a bundle, with its own reading of the header.
//!
//! Each ref must be in the repository with the id that the header gives. Those ids prove all the rest, since `verify`
//! reads and hashes every object that the refs reach.

use std::io::{BufRead, Read};

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use git_ferry_core::convert::{Aspect, Auditor, SKIP_DAMAGED};
use git_ferry_core::object::{Kind, Objects};
use git_ferry_core::{Error, ObjectId, Result, excerpt, printable};

const LONGEST_LINE: u64 = 16 << 20;
const PROVEN_BY_A_COMMITS_ID: [Aspect; 6] =
    [Aspect::Trees, Aspect::Content, Aspect::Parents, Aspect::Authors, Aspect::Dates, Aspect::Messages];

pub(super) fn audit(bundle: &mut dyn BufRead, auditor: &mut Auditor<'_>) -> Result<()> {
    let repo = auditor.repo();
    let mut waiting = Vec::new();
    for (name, id) in listed_refs(bundle)? {
        let is_stored = repo.store().header(id)?.is_some();
        if !is_stored && auditor.plan().flag(SKIP_DAMAGED) {
            auditor.not_checked(Aspect::Refs, &format!("{}, which was skipped as damaged", printable(&name)));
            continue;
        }
        if let Ok((commit, Kind::Commit)) = repo.store().peel(id, None) {
            waiting.push(commit);
        }
        // Which branch is checked out is the user's choice.
        if name == "HEAD" && is_stored {
            continue;
        }

        let prefix = if name.starts_with(b"refs/") || name == "HEAD" { "" } else { "refs/bundle/" };
        let stored_name = [prefix.as_bytes(), &name].concat();
        auditor.count_checked(Aspect::Refs, 1);
        if repo.refs().resolve(&stored_name)? != Some(id) {
            auditor.differ(format!("{} is not at {id}, where the bundle has it", printable(stored_name)));
        }
    }

    let mut commits = HashSet::default();
    while let Some(commit) = waiting.pop() {
        if commits.insert(commit) {
            waiting.extend(auditor.parents_of(commit)?.unwrap_or_default());
        }
    }
    let mut commits: Vec<ObjectId> = commits.into_iter().collect();
    commits.sort();
    auditor.compare_revisions(commits.iter().map(ObjectId::to_string));
    for commit in &commits {
        if auditor.commit_of(commit.to_string().as_bytes()).is_some_and(|mapped| mapped != *commit) {
            auditor.differ(format!("{commit}: the map gives another commit for it"));
        }
    }
    for aspect in PROVEN_BY_A_COMMITS_ID {
        auditor.count_checked(aspect, commits.len() as u64);
    }
    Ok(())
}

/// The header ends at an empty line. Its signature starts with `#`, and a capability with `@`.
fn listed_refs(bundle: &mut dyn BufRead) -> Result<Vec<(BString, ObjectId)>> {
    let mut refs = Vec::new();
    loop {
        let mut line = Vec::new();
        bundle.take(LONGEST_LINE).read_until(b'\n', &mut line)?;
        match &line[..] {
            b"\n" => return Ok(refs),
            [b'#' | b'@', ..] => {}
            _ => {
                let words = line.strip_suffix(b"\n").and_then(|line| line.split_once_str(" "));
                let listed = words.and_then(|(id, name)| Some((name.into(), ObjectId::from_hex(id)?)));
                refs.push(listed.ok_or_else(|| Error::invalid(format!("this is no ref: {}", excerpt(&line))))?);
            }
        }
    }
}
