//! `verify` for a Git source.
//!
//! An id covers everything that its object reaches, and `verify` hashes every object of the result. So it is enough
//! to read the source's ref files afresh, and to find the same ids in the result.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use foldhash::HashSet;

use super::boundaries::{grafts, shallow_commits};
use super::damage::Soundness;
use crate::convert::{Aspect, Auditor, SKIP_DAMAGED};
use crate::error::{Result, printable};
use crate::files;
use crate::id::ObjectId;
use crate::object::{Commit, Kind, Objects};
use crate::repo::Repository;

/// A linked work tree has its own refs under these names.
const PER_WORK_TREE: [&str; 3] = ["refs/bisect/", "refs/worktree/", "refs/rewritten/"];

pub(super) fn audit(source: &Repository, auditor: &mut Auditor<'_>) -> Result<()> {
    let grafts = grafts(source)?;
    let mut tips: Vec<ObjectId> = grafts.values().flatten().copied().collect();
    for (name, id) in refs_on_disk(source, auditor)? {
        tips.push(id);
        auditor.count_checked(Aspect::Refs, 1);
        let is_grafted = grafts.keys().any(|commit| name == format!("refs/replace/{commit}"));
        match auditor.repo().refs().resolve(&name)? {
            None => auditor.differ(format!("{} is missing", printable(&name))),
            Some(stored) if stored != id && !is_grafted => {
                auditor.differ(format!("{} is at {stored}, but should be at {id}", printable(&name)));
            }
            Some(_) => {}
        }
    }

    let commits = commits_reached(source, tips)?;
    for commit in &commits {
        let source_id = commit.to_string();
        if auditor.commit_of(source_id.as_bytes()) != Some(*commit) {
            auditor.differ(format!("{source_id}: it has not been converted"));
        }
    }
    for aspect in Aspect::ALL.into_iter().filter(|&aspect| aspect != Aspect::Refs) {
        auditor.count_checked(aspect, commits.len() as u64);
    }
    Ok(())
}

/// The refs that name an object, read without the code that the import uses.
///
/// Under `skip-damaged`, those that reach damage are left out.
pub(in crate::convert) fn refs_on_disk(
    source: &Repository,
    auditor: &mut Auditor<'_>,
) -> Result<BTreeMap<BString, ObjectId>> {
    let mut refs = if source.common_dir().join("reftable").is_dir() {
        auditor.not_checked(Aspect::Refs, "the source's reftables, for which there is only one reader");
        source.refs().all()?.into_iter().filter_map(|(name, target)| Some((name, target.object()?))).collect()
    } else {
        read_ref_files(source)?
    };
    if source.git_dir() != source.common_dir() {
        refs.retain(|name, _| !PER_WORK_TREE.iter().any(|space| name.starts_with_str(space)));
    }
    if auditor.plan().flag(SKIP_DAMAGED) {
        let mut soundness = Soundness::new(source)?;
        let count = refs.len();
        refs.retain(|_, id| soundness.first_damaged(*id).is_none());
        if refs.len() < count {
            auditor.not_checked(Aspect::Refs, "refs that reach damaged objects of the source");
        }
    }
    Ok(refs)
}

/// Loose refs come first, since whoever packs a ref removes its file only afterwards.
fn read_ref_files(source: &Repository) -> Result<BTreeMap<BString, ObjectId>> {
    // `None` for a symbolic one, which overrides a packed ref too.
    let mut loose: BTreeMap<BString, Option<ObjectId>> = BTreeMap::new();
    let mut folders = vec![(BString::from("refs"), source.common_dir().join("refs"))];
    while let Some((folder_name, folder)) = folders.pop() {
        for path in files::list(&folder)? {
            let file_name = files::name_of(&path);
            let name = BString::from([&folder_name[..], b"/", file_name].concat());
            if path.is_dir() {
                folders.push((name, path));
            } else if !file_name.starts_with(b".")
                && !file_name.ends_with(b".lock")
                && !path.is_symlink()
                && let Some(text) = files::read_if_present(&path)?
            {
                loose.insert(name, ObjectId::from_hex(text.trim_ascii()));
            }
        }
    }

    let mut refs = BTreeMap::new();
    let packed = files::read_if_present(&source.common_dir().join("packed-refs"))?.unwrap_or_default();
    for (hex, name) in packed.lines().filter_map(|line| line.split_once_str(" ")) {
        refs.extend(ObjectId::from_hex(hex).map(|id| (BString::from(name), id)));
    }
    refs.retain(|name, _| !loose.contains_key(name));
    refs.extend(loose.into_iter().filter_map(|(name, id)| Some((name, id?))));
    refs.retain(|name, _| crate::refs::check_name(name).is_ok());
    Ok(refs)
}

fn commits_reached(source: &Repository, tips: Vec<ObjectId>) -> Result<Vec<ObjectId>> {
    let shallow = shallow_commits(source)?;
    let mut waiting = Vec::new();
    for tip in tips {
        if let (commit, Kind::Commit) = source.store().peel(tip, None)? {
            waiting.push(commit);
        }
    }
    let mut seen = HashSet::default();
    let mut commits = Vec::new();
    while let Some(commit) = waiting.pop() {
        if !seen.insert(commit) {
            continue;
        }
        commits.push(commit);
        if shallow.binary_search(&commit).is_err() {
            waiting.extend(Commit::parse(&source.store().read(commit, Kind::Commit)?, source.hash())?.parents);
        }
    }
    Ok(commits)
}
