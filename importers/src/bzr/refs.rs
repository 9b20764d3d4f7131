//! A ref for every branch and tag, and for the revisions that they have left behind.

use bstr::BString;
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{Class, HistoryWriter, RefKind, Topic};
use git_ferry_core::{Error, ObjectId, Result, printable};

use super::MAIN;
use super::branches::{Branch, Tag};
use super::revision::Revision;

const USUAL_MAINS: [&str; 4] = ["", "trunk", "main", "master"];

const ABSENT_TAG: Topic =
    Topic::new("bzr-absent-tag", Class::Loss, "tags on revisions that the repository does not have");
const EMPTY_BRANCH: Topic = Topic::new("bzr-empty-branch", Class::Loss, "branches without any revision");

struct Tip<'a> {
    branch: &'a Branch,
    /// Among all revisions.
    place: usize,
    commit: ObjectId,
}

pub(super) fn write(
    branches: &[Branch],
    revisions: &[Revision],
    commits: &[Option<ObjectId>],
    writer: &mut HistoryWriter<'_>,
) -> Result<()> {
    let places: HashMap<&BString, usize> = revisions.iter().map(|revision| &revision.id).zip(0..).collect();
    let place_of_tip = |branch: &Branch| {
        let place = *places.get(branch.tip.as_ref()?)?;
        if revisions[place].is_skipped { revisions[place].parents.first().copied() } else { Some(place) }
    };
    let mut tips: Vec<Tip<'_>> = Vec::new();
    for branch in branches {
        match place_of_tip(branch).and_then(|place| Some(Tip { branch, place, commit: commits[place]? })) {
            Some(tip) => tips.push(tip),
            None => writer.report().note(EMPTY_BRANCH, format!("./{}", printable(&branch.name))),
        }
    }

    // The main line goes first, so that where branches disagree on a tag, its own keeps the name.
    if let Some(main) = main_among(&tips, revisions, writer)? {
        tips[..=main].rotate_right(1);
        writer.save_at_end(crate::saved::with_version(&tips[0].branch.name));
    }
    if tips.len() > 1 {
        writer.report().source.push(format!("the main line is ./{}", printable(&tips[0].branch.name)));
    }

    let mut is_reached = vec![false; revisions.len()];
    for (at, tip) in tips.iter().enumerate() {
        let name = if tip.branch.name.is_empty() { &b"top"[..] } else { &tip.branch.name };
        writer.add_ref(if at == 0 { RefKind::Main } else { RefKind::Branch }, name, tip.commit);
        is_reached[tip.place] = true;
    }
    let mut tags: HashSet<&Tag> = HashSet::default();
    let in_order = tips.iter().map(|tip| tip.branch).chain(branches);
    for Tag { name, revision } in in_order.flat_map(|branch| &branch.tags).filter(|tag| tags.insert(*tag)) {
        if let Some(&place) = places.get(revision)
            && let Some(commit) = commits[place]
        {
            writer.add_ref(RefKind::Tag, name, commit);
            is_reached[place] = true;
        } else {
            writer.report().note(ABSENT_TAG, format!("{} on {}", printable(name), printable(revision)));
        }
    }

    for (at, revision) in revisions.iter().enumerate().rev() {
        let Some(commit) = commits[at] else { continue };
        if !is_reached[at] {
            writer.add_ref(RefKind::Deleted, &revision.id, commit);
        }
        for &parent in &revision.parents {
            is_reached[parent] = true;
        }
    }
    Ok(())
}

/// The one that is named, or that the last run chose, or has a usual name, or else the longest.
fn main_among(tips: &[Tip<'_>], revisions: &[Revision], writer: &HistoryWriter<'_>) -> Result<Option<usize>> {
    let find = |name: &[u8]| tips.iter().position(|tip| tip.branch.name == name);
    if let Some(name) = writer.plan().text(MAIN) {
        let no_branch = || Error::usage(format!("main is '{}', which is no branch", printable(name)));
        return find(name.trim_end_matches('/').as_bytes()).map(Some).ok_or_else(no_branch);
    }
    let length =
        |at: &usize| std::iter::successors(Some(tips[*at].place), |&it| revisions[it].parents.first().copied()).count();
    let saved = writer.saved_source()?.unwrap_or_default();
    let earlier = if saved.is_empty() { None } else { find(crate::saved::body(&saved)?) };
    Ok(earlier
        .or_else(|| USUAL_MAINS.into_iter().find_map(|name| find(name.as_bytes())))
        .or_else(|| (0..tips.len()).rev().max_by_key(length)))
}
