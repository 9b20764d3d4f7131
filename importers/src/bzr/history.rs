//! One commit for each revision.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::{Class, Description, FileChange, HistoryWriter, Stamp, Topic, TreeState};
use git_ferry_core::object::{Entry, Kind, Mode};
use git_ferry_core::progress::Unit;
use git_ferry_core::{ObjectId, Result, printable};

use super::GITIGNORE;
use super::changes::Change;
use super::files::Blobs;
use super::ignore::Translator;
use super::inventory::Content;
use super::revision::Revision;

const PROPERTY: Topic = Topic::new("bzr-property", Class::Loss, "properties of revisions");
const RENAME: Topic =
    Topic::new("bzr-rename", Class::Loss, "records of renames, which Git infers from content").routine();
const IGNORE: Topic = Topic::new("bzr-ignore", Class::Warning, "the file .bzrignore, which Git does not follow")
    .changed_by("--gitignore");

/// A revision that is skipped has no commit.
pub(super) fn write(
    revisions: &[Revision],
    changes: &[Vec<Change>],
    blobs: &Blobs,
    writer: &mut HistoryWriter<'_>,
) -> Result<Vec<Option<ObjectId>>> {
    writer.progress().begin("Writing commits", Some(revisions.len() as u64), Unit::Items);
    let mut commits: Vec<Option<ObjectId>> = vec![None; revisions.len()];
    let mut trees = vec![TreeState::default(); revisions.len()];
    let mut translator = Translator::default();
    for (at, (revision, changes)) in revisions.iter().zip(changes).enumerate() {
        writer.progress().advance(1);
        if revision.is_skipped {
            continue;
        }
        let place = &|| printable(&revision.id);
        let changes = changes.iter().map(|it| file_change(it, blobs, place, writer)).collect::<Result<Vec<_>>>()?;
        let before = revision.parents.first().map(|&parent| trees[parent].clone()).unwrap_or_default();
        trees[at] = before.changed(&changes, place, writer)?;
        let mut tree = trees[at].id(writer)?;
        if writer.plan().flag(GITIGNORE) {
            tree = translator.add_gitignore(tree, place, writer)?;
        }
        let parents: Vec<ObjectId> = revision.parents.iter().filter_map(|&parent| commits[parent]).collect();
        commits[at] = Some(commit(revision, tree, &parents, writer)?);
    }
    report_properties(revisions, writer);
    Ok(commits)
}

fn commit(
    revision: &Revision,
    tree: ObjectId,
    parents: &[ObjectId],
    writer: &mut HistoryWriter<'_>,
) -> Result<ObjectId> {
    let authors = revision.property("authors").or(revision.property("author")).unwrap_or_default();
    let mut authors = authors.lines().filter(|author| !author.is_empty());
    let committer = Stamp { who: &revision.committer, date: revision.date };
    let author = authors.next().map_or(committer, |who| Stamp { who, ..committer });

    let mut trailers: Vec<Vec<u8>> = Vec::new();
    for bug in revision.property("bugs").unwrap_or_default().lines() {
        trailers.push(match bug.strip_suffix(b" fixed") {
            Some(url) => [b"Fixes: ", url].concat(),
            None => [b"Bug: ", bug].concat(),
        });
    }
    trailers.extend(authors.map(|author| [b"Co-authored-by: ", author].concat()));
    let trailers = bstr::join("\n", trailers);

    let mut about = Description::new(&revision.id, author, &revision.message);
    about.committer = Some(committer);
    about.needs_own_commit = true;
    if !trailers.is_empty() {
        about.trailer = Some(&trailers);
    }
    writer.commit(about, tree, parents, &|_| None)
}

fn report_properties(revisions: &[Revision], writer: &mut HistoryWriter<'_>) {
    let mut counts: BTreeMap<&BString, u64> = BTreeMap::new();
    for (name, _) in revisions.iter().flat_map(|revision| &revision.properties) {
        if !matches!(name.as_bytes(), b"author" | b"authors" | b"bugs") {
            *counts.entry(name).or_default() += 1;
        }
    }
    // Breezy gives every revision a `branch-nick`.
    let topic = if counts.keys().all(|name| *name == "branch-nick") { PROPERTY.routine() } else { PROPERTY };
    for (name, count) in counts {
        writer.report().note(topic, format!("{}: {count}", printable(name)));
    }
}

fn file_change<'a>(
    Change { id, was, now }: &'a Change,
    blobs: &Blobs,
    place: &dyn Fn() -> String,
    writer: &mut HistoryWriter<'_>,
) -> Result<FileChange<'a>> {
    let entry = match now.as_ref().map(|(_, content)| content) {
        Some(Content::File { sha1, is_executable, .. }) => {
            blobs.get(sha1).map(|&id| Entry { mode: if *is_executable { Mode::EXECUTABLE } else { Mode::FILE }, id })
        }
        Some(Content::Symlink(target)) => {
            Some(Entry { mode: Mode::SYMLINK, id: writer.editor().writer().write(Kind::Blob, target.to_vec(), None)? })
        }
        _ => None,
    };
    if let Some((path, _)) = now
        && was.as_ref() != Some(path)
    {
        if was.is_some() {
            writer.report().note(RENAME, place());
        }
        if path == ".bzrignore" && !writer.plan().flag(GITIGNORE) {
            writer.report().note(IGNORE, "at the top");
        }
    }
    Ok(FileChange {
        file: id,
        was: was.as_ref().map(|path| &path[..]),
        now: now.as_ref().map(|(path, _)| &path[..]).zip(entry),
    })
}
