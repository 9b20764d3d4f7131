//! One commit for each check-in.

use git_ferry_core::convert::{Class, Description, FileChange, HashIndex, HistoryWriter, Stamp, Topic, TreeState};
use git_ferry_core::date::Date;
use git_ferry_core::progress::Unit;
use git_ferry_core::{ObjectId, Result, printable};

use super::BRANCH_TRAILER;
use super::check_ins::{CheckIn, TRUNK};
use super::files::Blobs;
use super::manifest::File;
use super::snapshots::Snapshots;

const ABSENT_FILE: Topic =
    Topic::new("fossil-absent-file", Class::Loss, "files whose artifact is missing, shunned or damaged");
const RENAME: Topic =
    Topic::new("fossil-rename", Class::Loss, "records of renames, which Git infers from content").routine();

pub(super) fn write(
    check_ins: &[CheckIn],
    snapshots: &Snapshots,
    blobs: &Blobs<'_>,
    writer: &mut HistoryWriter<'_>,
) -> Result<Vec<ObjectId>> {
    writer.progress().begin("Writing commits", Some(check_ins.len() as u64), Unit::Items);
    let (mut commits, mut trees, mut by_name) = (Vec::new(), Vec::<TreeState>::new(), HashIndex::from_digits(10));
    for check_in in check_ins {
        let mut changes = Vec::new();
        for (old, new) in check_in.changes(check_ins, snapshots) {
            let Some(File { path, .. }) = old.or(new) else { continue };
            let (place, now) =
                (&|| format!("{}: {}", check_in.short(), printable(path)), new.and_then(|file| blobs.of(file)));
            match (new, now) {
                (Some(_), None) => writer.report().note(ABSENT_FILE, place()),
                (Some(File { was_renamed: true, .. }), _) => writer.report().note(RENAME, place()),
                _ => {}
            }
            writer.check_size(now.map_or(0, |(_, size)| size), place);
            let was = old.and_then(|file| blobs.of(file)).map(|_| &path[..]);
            changes.push(FileChange { file: path, was, now: now.map(|(entry, _)| (&path[..], entry)) });
        }
        let before = check_in.parents.first().map(|&parent| trees[parent].clone()).unwrap_or_default();
        let tree = before.changed(&changes, &|| check_in.short(), writer)?;
        let author =
            Stamp { who: &check_in.user, date: check_in.date.map(|seconds| Date { seconds, offset_minutes: 0 }) };
        let (mut about, trailer) =
            (Description::new(&check_in.name, author, &check_in.comment), [b"Branch: ", &check_in.branch[..]].concat());
        about.trailer = (writer.plan().flag(BRANCH_TRAILER) && check_in.branch != TRUNK).then_some(&trailer);
        about.needs_own_commit = true;
        let (tree_id, parents) =
            (tree.id(writer)?, Vec::from_iter(check_in.parents.iter().map(|&parent| commits[parent])));
        let id = writer.commit(about, tree_id, &parents, &|word| by_name.find(word))?;
        by_name.insert(&check_in.name, id);
        commits.push(id);
        trees.push(tree);
        writer.progress().advance(1);
    }
    Ok(commits)
}
