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
    /// What the `HEAD` of a clone names in vain. That is a setting of the server, which no push changes.
    pub absent_default_branch: Option<BString>,
}

pub(super) fn compare(expected: &BTreeMap<BString, Target>, repo: &Repository, role: Role) -> Result<RefComparison> {
    let mut actual: BTreeMap<BString, Target> = repo.refs().all()?.into_iter().collect();
    let mut comparison = RefComparison::default();
    // Which branch is checked out is the user's choice.
    if let Some(Target::Symbolic(branch)) = repo.refs().read(b"HEAD")?
        && !actual.contains_key(&branch)
        && expected.get(b"HEAD".as_bstr()) != Some(&Target::Symbolic(branch.clone()))
    {
        match role {
            Role::Clone => comparison.absent_default_branch = Some(branch),
            Role::Destination => {
                comparison.differences.push(format!("HEAD names {}, which does not exist", printable(branch)));
            }
        }
    }

    let remote_folder = if role == Role::Clone { folder_of_remote_branches(repo, &actual) } else { None };
    let is_remote = |name: &BString| remote_folder.as_ref().is_some_and(|folder| name.starts_with(folder));
    for (name, target) in expected.iter().filter(|(name, _)| name.starts_with(b"refs/")) {
        let is_cloned = CLONED_SPACES.iter().any(|space| name.starts_with_str(space));
        let mut names = vec![name.clone()];
        if let Some((folder, branch)) = remote_folder.as_ref().zip(name.strip_prefix(b"refs/heads/")) {
            let remote_name = BString::from([&folder[..], branch].concat());
            // A local branch does not show that the server has it.
            if actual.contains_key(name) && !actual.contains_key(&remote_name) {
                comparison.differences.push(format!("{} is missing", printable(&remote_name)));
            }
            names.push(remote_name);
        } else if is_remote(name) {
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
        let is_remote_branch = is_remote(name) && target.object().is_some();
        if is_remote_branch || OUR_SPACES.iter().any(|space| name.starts_with_str(space)) {
            comparison.differences.push(format!("{} is not in the source", printable(name)));
        }
    }
    Ok(comparison)
}

/// Where an ordinary clone has the server's branches, such as `refs/remotes/origin/`. `None` for a bare one or a mirror.
fn folder_of_remote_branches(repo: &Repository, refs: &BTreeMap<BString, Target>) -> Option<BString> {
    let mut remotes: Vec<BString> = repo.config().names_in("remote").into_iter().collect();
    remotes.sort_by_key(|remote| remote != "origin");
    remotes.into_iter().find_map(|remote| {
        let folder = BString::from([b"refs/remotes/", &remote[..], b"/"].concat());
        let fetches_there =
            repo.config().strings_in("remote", &remote, "fetch").iter().any(|it| it.contains_str(&folder));
        (fetches_there && refs.keys().any(|name| name.starts_with(&folder))).then_some(folder)
    })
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
