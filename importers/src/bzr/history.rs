//! One commit for each revision.

use std::collections::BTreeMap;

use bstr::ByteSlice;
use git_ferry_core::convert::{Class, Description, FileChange, HistoryWriter, Stamp, Topic, TreeState};
use git_ferry_core::object::{Entry, Kind, Mode};
use git_ferry_core::progress::Unit;
use git_ferry_core::{ObjectId, Result, printable};

use super::changes::Change;
use super::files::Blobs;
use super::inventory::Content;
use super::revision::Revision;

const PROPERTY: Topic = Topic::new("bzr-property", Class::Loss, "properties of revisions");
const RENAME: Topic = Topic::new("bzr-rename", Class::Loss, "records of renames, which Git infers from content");
const IGNORE: Topic = Topic::new("bzr-ignore", Class::Warning, "the file .bzrignore, which Git does not follow");

pub(super) fn write(
    revisions: &[Revision],
    changes: &[Vec<Change>],
    blobs: &Blobs,
    writer: &mut HistoryWriter<'_>,
) -> Result<Vec<ObjectId>> {
    writer.progress().begin("Writing commits", Some(revisions.len() as u64), Unit::Items);
    let (mut commits, mut trees, mut properties) = (Vec::new(), Vec::<TreeState>::new(), BTreeMap::<_, u64>::new());
    for (revision, changes) in revisions.iter().zip(changes) {
        let place = &|| printable(&revision.id);
        let changes = changes.iter().map(|it| file_change(it, blobs, place, writer)).collect::<Result<Vec<_>>>()?;
        let before = revision.parents.first().map(|&parent| trees[parent].clone()).unwrap_or_default();
        let tree = before.changed(&changes, place, writer)?;
        let authors = revision.property("authors").or(revision.property("author")).unwrap_or_default();
        let mut authors = authors.lines().filter(|author| !author.is_empty());
        let committer = Stamp { who: &revision.committer, date: revision.date };
        let author = authors.next().map_or(committer, |who| Stamp { who, ..committer });
        let bugs = revision.property("bugs").unwrap_or_default().lines();
        let bugs =
            bugs.map(|bug| bug.strip_suffix(b" fixed").map_or([b"Bug: ", bug], |url| [b"Fixes: ", url]).concat());
        let trailers = bstr::join("\n", bugs.chain(authors.map(|author| [b"Co-authored-by: ", author].concat())));
        let mut about = Description::new(&revision.id, author, &revision.message);
        (about.committer, about.needs_own_commit) = (Some(committer), true);
        about.trailer = (!trailers.is_empty()).then_some(&trailers);
        let (tree_id, parents) =
            (tree.id(writer)?, Vec::from_iter(revision.parents.iter().map(|&parent| commits[parent])));
        commits.push(writer.commit(about, tree_id, &parents, &|_| None)?);
        trees.push(tree);
        revision.properties.iter().for_each(|(name, _)| *properties.entry(name).or_default() += 1);
        writer.progress().advance(1);
    }
    for (name, count) in
        properties.into_iter().filter(|(name, _)| !matches!(&name[..], b"author" | b"authors" | b"bugs"))
    {
        writer.report().note(PROPERTY, format!("{}: {count}", printable(name)));
    }
    Ok(commits)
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
    match (was, now) {
        (Some(was), Some((path, _))) if was != path => writer.report().note(RENAME, place()),
        (None, Some((path, _))) if path == ".bzrignore" => writer.report().note(IGNORE, "at the top"),
        _ => {}
    }
    Ok(FileChange {
        file: id,
        was: was.as_ref().map(|path| &path[..]),
        now: now.as_ref().map(|(path, _)| &path[..]).zip(entry),
    })
}
