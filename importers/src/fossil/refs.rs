//! A ref for every branch, leaf and tag.

use std::collections::BTreeMap;

use git_ferry_core::convert::{Class, Heads, HistoryWriter, RefKind, Topic};
use git_ferry_core::{Error, ObjectId, Result, printable};

use super::check_ins::{CheckIn, TRUNK};
use super::{BRANCH_TRAILER, MAIN};

const FURTHER_LEAF: Topic = Topic::new(
    "fossil-further-leaf",
    Class::Renaming,
    "further leaves of a branch, named after where their line starts",
);
const REPEATED_TAG: Topic =
    Topic::new("fossil-repeated-tag", Class::Renaming, "tags that a newer check-in has too, named after their own");
const CLOSED: Topic =
    Topic::new("fossil-closed-leaf", Class::Warning, "closed leaves, which are ordinary branches now").routine();
const BRANCH_NAME: Topic =
    Topic::new("fossil-branch-name", Class::Loss, "the name of the branch that each check-in was made on")
        .changed_by("--branch-trailer")
        .routine();

pub(super) fn write(check_ins: &[CheckIn], commits: &[ObjectId], writer: &mut HistoryWriter<'_>) -> Result<()> {
    let heads = Heads::new(check_ins, (0..check_ins.len()).collect());
    let branches = heads.branches();
    let main = match writer.plan().text(MAIN) {
        Some(name) if branches.contains_key(name.as_bytes()) => name.as_bytes(),
        Some(name) => return Err(Error::usage(format!("main is '{}', which is no branch", printable(name)))),
        None => check_ins.first().filter(|_| !branches.contains_key(TRUNK)).map_or(TRUNK, |first| &first.branch),
    };
    for (&branch, leaves) in &branches {
        for (is_tip, &leaf) in (0..).map(|at| at == 0).zip(leaves.iter().rev()) {
            if is_tip {
                writer.add_ref(if branch == main { RefKind::Main } else { RefKind::Branch }, branch, commits[leaf]);
            } else {
                let name = [branch, b"-", heads.start_of_line(leaf).short().as_bytes()].concat();
                writer.report().note(FURTHER_LEAF, format!("{} becomes {}", check_ins[leaf].short(), printable(&name)));
                writer.add_ref(RefKind::Branch, &name, commits[leaf]);
            }
            if check_ins[leaf].is_closed {
                writer.report().note(CLOSED, format!("{} of {}", check_ins[leaf].short(), printable(branch)));
            }
        }
        if branch != TRUNK && !writer.plan().flag(BRANCH_TRAILER) {
            writer.report().note(BRANCH_NAME, printable(branch));
        }
    }
    let mut tags = BTreeMap::<&[u8], Vec<usize>>::new();
    for (at, check_in) in check_ins.iter().enumerate() {
        check_in.tags.iter().for_each(|tag| tags.entry(tag).or_default().push(at));
    }
    for (tag, mut all) in tags {
        all.sort_by_key(|&at| check_ins[at].date);
        all.pop().into_iter().for_each(|newest| writer.add_ref(RefKind::Tag, tag, commits[newest]));
        for at in all {
            let name = [tag, b"-", check_ins[at].short().as_bytes()].concat();
            writer.report().note(REPEATED_TAG, printable(&name));
            writer.add_ref(RefKind::Tag, &name, commits[at]);
        }
    }
    Ok(())
}
