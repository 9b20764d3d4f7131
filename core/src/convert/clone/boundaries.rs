//! What a Git repository keeps beside its refs and objects, and still shows as history: the `shallow` file, grafts
//! and the entries of the stash.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};

use crate::convert::{Class, HistoryWriter, Report, Topic};
use crate::error::{Error, Result};
use crate::files;
use crate::id::ObjectId;
use crate::object::{Commit, Kind, Objects, write_header};
use crate::refs::Target;
use crate::repo::Repository;
use crate::revision::read_grafts;

const SHALLOW: Topic = Topic::new("shallow", Class::Warning, "the source is a shallow clone, and so is the result");
const SHALLOW_EXPORT: Topic =
    Topic::new(SHALLOW.code, Class::Warning, "the source is a shallow clone, so the export lacks its older history");
const GRAFT_AS_REPLACEMENT: Topic = Topic::new(
    "graft-as-replacement",
    Class::Warning,
    "grafts of info/grafts, which became refs under refs/replace/; only a clone that fetches those shows them",
);
const GRAFT_NOT_EXPORTED: Topic = Topic::new(
    "graft-not-exported",
    Class::Loss,
    "grafts of info/grafts; the exported commits have their stored parents",
);
const STASH_LEFT_BEHIND: Topic = Topic::new(
    "stash-left-behind",
    Class::Loss,
    "older entries of the stash; `git stash branch` in the source turns one into a branch",
);

/// The commits whose parents a shallow clone lacks, sorted.
pub(in crate::convert) fn shallow_commits(repo: &Repository) -> Result<Vec<ObjectId>> {
    let mut commits: Vec<ObjectId> = read_grafts(repo, "shallow")?.into_keys().collect();
    commits.sort();
    Ok(commits)
}

/// Makes `commits` the content of the `shallow` file.
pub(in crate::convert) fn write_shallow(repo: &Repository, commits: &[ObjectId]) -> Result<()> {
    let path = repo.common_dir().join("shallow");
    if commits.is_empty() {
        return files::remove_if_present(&path);
    }
    files::replace(&path, |out| commits.iter().try_for_each(|commit| writeln!(out, "{commit}")))
}

/// Gives the result the boundary of a shallow source. It never hides history that an earlier run has copied.
pub(super) fn copy_shallow(source: &Repository, history: &mut HistoryWriter<'_>) -> Result<()> {
    let boundary = shallow_commits(source)?;
    let mut both = shallow_commits(history.repo)?;
    for &commit in &boundary {
        if both.contains(&commit) {
            continue;
        }
        if history.state.is_some() && history.objects().has(commit) && !parents_of(source, commit)?.is_empty() {
            let error = Error::refused(format!("the source is now shallow at {commit}, whose history is converted"));
            return Err(error.with_hint("run `git fetch --unshallow` in the source"));
        }
        both.push(commit);
    }
    if !boundary.is_empty() {
        // The old boundary stays until the history behind it is on disk.
        write_shallow(history.repo, &both)?;
        history.report().note(SHALLOW, "`git fetch --unshallow` in the source gets the rest of its history");
    }
    history.shallow = Some(boundary);
    Ok(())
}

fn parents_of(source: &Repository, commit: ObjectId) -> Result<Vec<ObjectId>> {
    Ok(Commit::parse(&source.store().read(commit, Kind::Commit)?, commit.hash_kind())?.parents)
}

/// Each grafted commit that the source has, with the parents that the graft gives it.
pub(super) fn grafts(source: &Repository) -> Result<BTreeMap<ObjectId, Vec<ObjectId>>> {
    let mut grafts = BTreeMap::new();
    for (commit, parents) in read_grafts(source, "info/grafts")? {
        if source.store().header(commit)?.is_some() {
            grafts.insert(commit, parents);
        }
    }
    Ok(grafts)
}

/// Writes a replacement for a grafted commit, as `git replace --graft` does. Unlike a graft, it can be pushed.
pub(super) fn replace_graft(
    source: &Repository,
    commit: ObjectId,
    parents: &[ObjectId],
    history: &mut HistoryWriter<'_>,
) -> Result<()> {
    let name = BString::from(format!("refs/replace/{commit}"));
    let shown = history.refs.get(&name).and_then(Target::object).unwrap_or(commit);
    let data = source.store().read(shown, Kind::Commit)?;
    let original = Commit::parse(&data, commit.hash_kind())?;
    if original.parents == parents {
        return Ok(());
    }

    let mut replacement = Vec::new();
    write_header(&mut replacement, "tree", original.tree.to_string().as_bytes());
    for parent in parents {
        write_header(&mut replacement, "parent", parent.to_string().as_bytes());
    }
    for header in original.headers().filter(|header| !header.is_signature()) {
        replacement.extend_from_slice(header.raw);
    }
    replacement.push(b'\n');
    replacement.extend_from_slice(original.message);

    let id = history.editor.writer().write(Kind::Commit, replacement, None)?;
    history.refs.insert(name, Target::Object(id));
    history.report.note(GRAFT_AS_REPLACEMENT, commit.to_string());
    Ok(())
}

/// `refs/stash` is a ref like any other, but the entries below the newest are only in its reflog.
pub(in crate::convert) fn report_older_stashes(source: &Repository, report: &mut Report) -> Result<()> {
    let entries = source.refs().backend.log(b"refs/stash")?;
    for (number, entry) in entries.iter().rev().enumerate().skip(1) {
        let title = crate::excerpt(entry.message.as_bytes());
        report.note(STASH_LEFT_BEHIND, format!("stash@{{{number}}}: {title}"));
    }
    Ok(())
}

/// For a repository that is exported as it stands.
pub(in crate::convert) fn report_what_no_export_holds(source: &Repository, report: &mut Report) -> Result<()> {
    for commit in grafts(source)?.keys() {
        report.note(GRAFT_NOT_EXPORTED, commit.to_string());
    }
    if !shallow_commits(source)?.is_empty() {
        report.note(SHALLOW_EXPORT, "`git fetch --unshallow` in the source gets the rest of its history");
    }
    report_older_stashes(source, report)
}
