//! The repository's refs against the branches' tips and tags.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use git_ferry_core::Result;
use git_ferry_core::convert::{Aspect, Auditor, RefKind, SKIP_DAMAGED};

use super::Graph;
use super::branches::Branch;
use crate::bzr::MAIN;

struct Tip<'a> {
    branch: &'a Branch,
    revision: &'a BString,
}

pub(super) fn compare(branches: &[Branch], graph: &Graph, auditor: &mut Auditor<'_>) -> Result<()> {
    let mut tips: Vec<Tip<'_>> = Vec::new();
    for branch in branches {
        let Some(tip) = &branch.tip else { continue };
        // Where the tip was skipped, the branch ends before it.
        let revision =
            if graph.is_converted(tip) { Some(tip) } else { graph.parents.get(tip).and_then(|it| it.first()) };
        match revision {
            Some(revision) => tips.push(Tip { branch, revision }),
            None if auditor.plan().flag(SKIP_DAMAGED) => {
                auditor.not_checked(Aspect::Refs, "branches whose tip is damaged in the source");
            }
            None => drop(auditor.compare_ref(RefKind::Branch, &branch.name, tip)),
        }
    }

    let main = main_line(&tips, graph, auditor)?;
    let mut named: HashSet<&BString> = HashSet::default();
    for (at, tip) in tips.iter().enumerate() {
        named.insert(tip.revision);
        if Some(at) == main {
            auditor.compare_ref(RefKind::Main, b"", tip.revision);
        } else {
            let name = if tip.branch.name.is_empty() { b"top" } else { tip.branch.name.as_bytes() };
            let namesakes = tips.iter().filter(|other| other.branch.name == name || other.branch.name.is_empty());
            compare_numbered(RefKind::Branch, name, tip.revision, namesakes.count(), auditor);
        }
    }

    let mut tags: BTreeSet<(&BString, &BString)> = branches.iter().flat_map(|branch| &branch.tags).collect();
    tags.retain(|(_, revision)| graph.is_converted(revision));
    let tags = Vec::from_iter(tags);
    for namesakes in tags.chunk_by(|one, other| one.0 == other.0) {
        for &(name, revision) in namesakes {
            named.insert(revision);
            let is_of_main = main.is_some_and(|main| tips[main].branch.tags.get(name) == Some(revision));
            compare_numbered(RefKind::Tag, name, revision, if is_of_main { 1 } else { namesakes.len() }, auditor);
        }
    }

    let parents: HashSet<&BString> = graph.converted.iter().flat_map(|id| &graph.parents[id]).collect();
    for dropped in graph.converted.iter().filter(|id| !named.contains(id) && !parents.contains(id)) {
        auditor.compare_ref(RefKind::Deleted, dropped, dropped);
    }
    Ok(())
}

/// Its place in `tips`. A later run keeps the choice of the first, which only the saved name can tell.
fn main_line(tips: &[Tip<'_>], graph: &Graph, auditor: &Auditor<'_>) -> Result<Option<usize>> {
    let saved = auditor.saved_source()?.unwrap_or_default();
    let asked = auditor.plan().text(MAIN).map(|name| name.trim_end_matches('/').as_bytes());
    let earlier = saved.split_first().map(|(_version, name)| name);
    let usual = ["", "trunk", "main", "master"].map(str::as_bytes);
    let mut names = asked.into_iter().chain(earlier).chain(usual);
    let by_name = names.find_map(|name| tips.iter().position(|tip| tip.branch.name == name));

    let length = |tip: &Tip<'_>| std::iter::successors(Some(tip.revision), |id| graph.parents[*id].first()).count();
    Ok(by_name.or_else(|| (0..tips.len()).min_by_key(|&at| Reverse(length(&tips[at])))))
}

/// Of several refs with one name, all but one have a number after it.
fn compare_numbered(kind: RefKind, name: &[u8], revision: &[u8], namesakes: usize, auditor: &mut Auditor<'_>) {
    // The source may have some of the numbered names too.
    const SPARE_NUMBERS: usize = 64;
    let commit = auditor.commit_of(revision);
    let last_number = if namesakes > 1 { namesakes + SPARE_NUMBERS } else { 1 };
    let numbered = (2..=last_number).map(|number| [name, format!("-{number}").as_bytes()].concat());
    let found = std::iter::once(name.to_vec())
        .chain(numbered)
        .find(|name| auditor.refs_named(kind, name).iter().any(|stored| Some(stored.commit) == commit));
    auditor.compare_ref(kind, found.as_deref().unwrap_or(name), revision);
}
