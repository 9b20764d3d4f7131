//! One commit for each changeset.

use std::collections::BTreeMap;

use bstr::ByteSlice;
use git_ferry_core::convert::{Class, Description, HashIndex, HistoryWriter, OnBranch, Stamp, Topic};
use git_ferry_core::progress::Unit;
use git_ferry_core::{ObjectId, Result, printable};

use super::trees::{Tree, Trees};
use crate::hg::changeset::{Changelog, Changeset, DEFAULT_BRANCH, Time};
use crate::hg::journal::{FileId, Journal};
use crate::hg::node::Node;
use crate::hg::selection::Selection;
use crate::hg::settings::BRANCH_TRAILER;

const BRANCH_NAME: Topic =
    Topic::new("hg-branch-name", Class::Loss, "the name of the branch that each changeset was made on")
        .changed_by("--branch-trailer")
        .routine();
const EXTRA: Topic = Topic::new("hg-extra", Class::Loss, "extra fields of changesets").routine();
const ROUNDED: Topic =
    Topic::new("hg-rounded-date", Class::Repair, "dates and zones cut to whole seconds and minutes, and broken zones");

pub(super) struct Commit {
    pub id: ObjectId,
    /// The revision of `.hgtags`, even if the tree lacks it.
    pub tags: Option<FileId>,
}

/// By the numbers of their changesets.
pub(super) fn write(
    changelog: &Changelog,
    selection: &Selection,
    journal: &Journal,
    writer: &mut HistoryWriter<'_>,
) -> Result<BTreeMap<usize, Commit>> {
    writer.progress().begin("Writing commits", Some(selection.len()), Unit::Items);
    let (mut trees, records_branch) = (Trees::new(journal, writer)?, writer.plan().flag(BRANCH_TRAILER));
    let (mut commits, mut states) =
        (BTreeMap::<usize, Commit>::new(), vec![Tree::default(); changelog.changesets.len()]);
    let (mut by_node, mut dropped) = (HashIndex::from_digits(12), Dropped::default());
    for (number, changeset) in selection.of(changelog) {
        let before = changeset.parents.first().map(|&parent| states[parent].clone()).unwrap_or_default();
        states[number] = trees.after(changeset, before, writer)?;
        let (source_id, branch) = (changeset.node.to_string(), changeset.branch());
        let trailer = [b"Branch: ", branch].concat();
        let author = Stamp { who: &changeset.user, date: changeset.time.date };
        let mut about = Description::new(source_id.as_bytes(), author, &changeset.message);
        about.committer = changeset.extra("committer").map(|extra| committer(extra, author));
        about.committer = about.committer.or_else(|| noted_committer(changeset).map(|who| Stamp { who, ..author }));
        about.trailer = (records_branch && branch != DEFAULT_BRANCH).then_some(&trailer);
        about.needs_own_commit = true;
        let parents: Vec<ObjectId> = changeset.parents.iter().map(|parent| commits[parent].id).collect();
        let tree = states[number].id(writer)?;
        let id = writer.commit(about, tree, &parents, &|word| by_node.find(word))?;
        commits.insert(number, Commit { id, tags: states[number].tags });
        by_node.insert(source_id.as_bytes(), id);
        dropped.count(changeset, records_branch);
        if changeset.time.was_rounded {
            writer.report().note(ROUNDED, changeset.node.short());
        }
        writer.progress().advance(1);
    }
    trees.finish()?;
    dropped.report(writer);
    Ok(commits)
}

/// hg-git writes `Name <mail> SECONDS ZONE`. Others leave the date out.
fn committer<'a>(extra: &'a [u8], author: Stamp<'a>) -> Stamp<'a> {
    let dated = match Vec::from_iter(extra.rsplitn_str(3, " "))[..] {
        [zone, seconds, who] if zone.last().is_some_and(u8::is_ascii_digit) => {
            Time::parse(seconds, zone).date.map(|date| Stamp { who, date: Some(date) })
        }
        _ => None,
    };
    dated.unwrap_or(Stamp { who: extra, ..author })
}

/// `hg convert` ends the message with it. The line stays.
fn noted_committer(changeset: &Changeset) -> Option<&[u8]> {
    let last = changeset.message.rsplit_once_str("\n").filter(|_| changeset.extra("convert_revision").is_some())?.1;
    last.strip_prefix(b"committer: ")
}

/// For each branch and each kind of extra, the first changeset that has it, and how many do.
#[derive(Default)]
struct Dropped<'a>(BTreeMap<(bool, &'a [u8]), (Node, u64)>);

impl<'a> Dropped<'a> {
    fn count(&mut self, changeset: &'a Changeset, records_branch: bool) {
        let branch = Some(changeset.branch()).filter(|&branch| branch != DEFAULT_BRANCH && !records_branch);
        let extras = changeset.extras.iter().map(|(key, _)| &key[..]);
        let extras = extras.filter(|&key| key != b"branch" && key != b"committer").map(|key| (false, key));
        for key in extras.chain(branch.map(|branch| (true, branch))) {
            self.0.entry(key).or_insert((changeset.node, 0)).1 += 1;
        }
    }

    fn report(self, writer: &mut HistoryWriter<'_>) {
        for ((is_branch, name), (first, count)) in self.0 {
            let more = if count > 1 { format!(" and {} more", count - 1) } else { String::new() };
            let place = format!("{}: {}{more}", printable(name), first.short());
            writer.report().note(if is_branch { BRANCH_NAME } else { EXTRA }, place);
        }
    }
}
