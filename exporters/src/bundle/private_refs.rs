//! Which refs go into a shipment. Those that hold one person's unfinished work, or old copies of it, stay at home.

use bstr::{BString, ByteSlice};
use git_ferry_core::diff::matches_glob;
use git_ferry_core::refs::Target;
use git_ferry_core::shipment::{HiddenRefs, PEER_REFS, RefMap, is_in_hierarchy};
use git_ferry_core::{Repository, Result};

const PRIVATE: [&str; 12] = [
    "refs/stash",
    // A work tree's own refs, and those of a bisection or a rebase that is under way in it.
    "refs/worktree",
    "refs/bisect",
    "refs/rewritten",
    // The history from before `git filter-branch`, with whatever that was to remove.
    "refs/original",
    // What `git maintenance` has fetched, and nobody has asked for yet.
    "refs/prefetch",
    // The uncommitted work and undo logs of git-wip and Magit, Jujutsu, git-branchless, GitButler and StGit.
    "refs/wip",
    "refs/jj",
    "refs/branchless",
    "refs/gitbutler",
    "refs/stacks",
    "refs/patches",
];

pub struct ChosenRefs {
    /// With `HEAD`.
    pub sent: RefMap,
    pub private: RefMap,
}

/// Sorts the repository's refs. What came from peers is in neither part.
///
/// `source` is the peer's name if it sends too. `included` names private refs that are to go all the same.
pub fn choose_refs(repo: &Repository, source: Option<&str>, included: &[String]) -> Result<ChosenRefs> {
    let tracking: Option<String> = source.map(|peer| format!("refs/remotes/{peer}/"));
    let is_from_peer = |name: &BString| {
        name.starts_with_str(PEER_REFS) || tracking.as_ref().is_some_and(|prefix| name.starts_with_str(prefix))
    };
    let mut patterns: Vec<BString> = repo.config().strings("ferry.includeRefs");
    patterns.extend(included.iter().map(|pattern| BString::from(&pattern[..])));
    let hidden = HiddenRefs::from_fetches(repo.config());
    let stays_home = |name: &BString| {
        let is_private = PRIVATE.iter().any(|hierarchy| is_in_hierarchy(name, hierarchy.as_bytes()))
            || hidden.setting_against(name).is_some();
        is_private && !patterns.iter().any(|pattern| is_named_by(name, pattern))
    };

    let mut chosen = ChosenRefs { sent: RefMap::new(), private: RefMap::new() };
    for (name, target) in repo.refs().all()?.into_iter().filter(|(name, _)| !is_from_peer(name)) {
        let leads_home = matches!(&target, Target::Symbolic(other) if stays_home(other));
        if stays_home(&name) || leads_home {
            chosen.private.insert(name, target);
        } else {
            chosen.sent.insert(name, target);
        }
    }
    if let Some(head) = repo.refs().read(b"HEAD")? {
        chosen.sent.insert("HEAD".into(), head);
    }
    Ok(chosen)
}

/// A pattern is a ref, a hierarchy or a glob, with or without `refs/`.
fn is_named_by(name: &[u8], pattern: &[u8]) -> bool {
    let short: &[u8] = name.strip_prefix(b"refs/").unwrap_or(name);
    [name, short].into_iter().any(|name| is_in_hierarchy(name, pattern) || matches_glob(pattern, name))
}
