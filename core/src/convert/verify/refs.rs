//! Comparing a repository's refs with those that the conversion gives.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};

use crate::error::{Result, printable};
use crate::id::ObjectId;
use crate::refs::Target;
use crate::repo::Repository;
use crate::revision::read_grafts;

/// Any ref here that the source does not account for is a difference. Others, such as remotes, are the user's.
const OUR_SPACES: [&str; 5] = ["refs/heads/", "refs/tags/", "refs/deleted/", "refs/ferry/", "refs/replace/"];
/// What a plain push or clone carries.
const CLONED_SPACES: [&str; 2] = ["refs/heads/", "refs/tags/"];
const REMOTE_BRANCHES: &str = "refs/remotes/origin/";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::convert) enum Role {
    /// The repository that `convert` made.
    Destination,
    /// A copy of it, which may have its branches as remote ones, and may lack all refs but branches and tags.
    Clone,
}

#[derive(Default)]
pub(super) struct RefComparison {
    pub differences: Vec<String>,
    /// The refs that a clone lacks, and need not have.
    pub not_cloned: Vec<BString>,
}

pub(super) fn compare(expected: &BTreeMap<BString, Target>, repo: &Repository, role: Role) -> Result<RefComparison> {
    let mut actual: BTreeMap<BString, Target> = repo.refs().all()?.into_iter().collect();
    let mut comparison = RefComparison::default();
    // Which branch is checked out is the user's choice.
    if let Some(Target::Symbolic(branch)) = repo.refs().read(b"HEAD")?
        && !actual.contains_key(&branch)
        && expected.get(b"HEAD".as_bstr()) != Some(&Target::Symbolic(branch.clone()))
    {
        comparison.differences.push(format!("HEAD names {}, which does not exist", printable(branch)));
    }

    let is_mirror = expected.keys().any(|name| name.starts_with_str(REMOTE_BRANCHES) && actual.contains_key(name))
        && repo.work_tree().is_none();
    let has_remote_branches = role == Role::Clone && !is_mirror;
    for (name, target) in expected.iter().filter(|(name, _)| name.starts_with(b"refs/")) {
        let is_cloned = CLONED_SPACES.iter().any(|space| name.starts_with_str(space));
        let mut names = vec![name.clone()];
        if has_remote_branches && let Some(branch) = name.strip_prefix(b"refs/heads/") {
            names.push([REMOTE_BRANCHES.as_bytes(), branch].concat().into());
        } else if has_remote_branches && name.starts_with_str(REMOTE_BRANCHES) {
            // The clone's own remote branches have these names.
            names.clear();
        }

        let mut is_present = false;
        for name in names {
            let Some(found) = actual.remove(&name) else { continue };
            is_present = true;
            // A clone holds a symbolic ref as a plain one.
            let is_resolved =
                role == Role::Clone && found.object().is_some() && found.object() == resolve(expected, target);
            if found != *target && !is_resolved {
                comparison.differences.push(format!("{} is at {found}, but should be at {target}", printable(name)));
            }
        }
        if !is_present && role == Role::Clone && !is_cloned {
            comparison.not_cloned.push(name.clone());
        } else if !is_present {
            comparison.differences.push(format!("{} is missing", printable(name)));
        }
    }

    for (name, target) in &actual {
        let is_remote_branch =
            has_remote_branches && name.starts_with_str(REMOTE_BRANCHES) && target.object().is_some();
        if is_remote_branch || OUR_SPACES.iter().any(|space| name.starts_with_str(space)) {
            comparison.differences.push(format!("{} is not in the source", printable(name)));
        }
    }
    Ok(comparison)
}

fn resolve(refs: &BTreeMap<BString, Target>, target: &Target) -> Option<ObjectId> {
    match target {
        Target::Object(id) => Some(*id),
        Target::Symbolic(name) => refs.get(name)?.object(),
    }
}

/// A `shallow` file or a graft changes the history that Git shows, though every object is right.
///
/// `expected_shallow` is the boundary of a shallow source.
pub(super) fn compare_boundaries(repo: &Repository, expected_shallow: &[ObjectId]) -> Result<Vec<String>> {
    let mut differences = Vec::new();
    let shallow = crate::convert::clone::shallow_commits(repo)?;
    for commit in shallow.iter().filter(|commit| !expected_shallow.contains(commit)) {
        differences.push(format!("the file `shallow` cuts off the history before {commit}"));
    }
    for commit in expected_shallow.iter().filter(|commit| !shallow.contains(commit)) {
        differences.push(format!("the source is shallow at {commit}, but the file `shallow` does not say so"));
    }
    let mut grafted: Vec<ObjectId> = read_grafts(repo, "info/grafts")?.into_keys().collect();
    grafted.sort();
    differences.extend(grafted.iter().map(|commit| format!("the file `info/grafts` changes the parents of {commit}")));
    Ok(differences)
}
