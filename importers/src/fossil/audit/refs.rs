//! The repository's refs against Fossil's leaves and tags, by the names that the manual gives them.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{Auditor, RefKind};

use super::cards::TagKind;
use super::{CheckIn, CheckIns};
use crate::fossil::MAIN;

const SHORT_HASH_LEN: usize = 10;

/// Orders check-ins by date and name, except that none is newer than a descendant.
type Ranks<'a> = HashMap<&'a BString, usize>;

pub(super) fn compare(check_ins: &CheckIns<'_>, auditor: &mut Auditor<'_>) {
    let ranks = ranks(check_ins);
    let mut tips: BTreeMap<&BString, &CheckIn<'_>> = BTreeMap::new();
    let leaves = leaves_by_branch(check_ins, &ranks);
    let main = main_branch(check_ins, &ranks, &leaves, auditor);

    for (&branch, leaves) in &leaves {
        let kind = if Some(branch) == main.as_ref() { RefKind::Main } else { RefKind::Branch };
        let precedence = |leaf: &CheckIn<'_>| (leaf.tags.value("closed").is_none(), ranks[leaf.name]);
        tips.extend(compare_first_of(leaves, precedence, kind, branch, auditor).map(|tip| (branch, tip)));
    }
    for (&branch, leaves) in &leaves {
        for leaf in leaves.iter().filter(|leaf| leaf.name != tips[branch].name) {
            compare_further_leaf(leaf, check_ins, auditor);
        }
    }

    for (tag, tagged) in tagged_check_ins(check_ins) {
        let newest = compare_first_of(&tagged, |it| (it.seconds, ranks[it.name]), RefKind::Tag, tag, auditor);
        for older in tagged.iter().filter(|it| Some(it.name) != newest.map(|newest| newest.name)) {
            auditor.compare_ref(RefKind::Tag, &with_hash(tag, older), older.name);
        }
    }
}

fn ranks<'a>(check_ins: &CheckIns<'a>) -> Ranks<'a> {
    let mut by_date: Vec<&CheckIn<'_>> = check_ins.values().collect();
    by_date.sort_by_key(|check_in| (check_in.seconds, check_in.name));
    let mut ranks = Ranks::default();
    for (rank, check_in) in by_date.into_iter().enumerate() {
        let mut waiting = vec![check_in.name];
        while let Some(name) = waiting.pop() {
            if !ranks.contains_key(name) {
                ranks.insert(name, rank);
                waiting.extend(&check_ins[name].parents);
            }
        }
    }
    ranks
}

type Leaves<'c, 'a> = BTreeMap<&'c BString, Vec<&'c CheckIn<'a>>>;

/// The check-ins that have no descendant on their own branch.
fn leaves_by_branch<'c, 'a>(check_ins: &'c CheckIns<'a>, ranks: &Ranks<'_>) -> Leaves<'c, 'a> {
    let mut continued: HashSet<&BString> = HashSet::default();
    for check_in in check_ins.values() {
        continued.extend(check_in.parents.iter().filter(|parent| check_ins[**parent].branch == check_in.branch));
    }
    let mut leaves = Leaves::new();
    for check_in in check_ins.values().filter(|check_in| !continued.contains(check_in.name)) {
        leaves.entry(&check_in.branch).or_default().push(check_in);
    }

    // A branch may go on by way of another.
    for ends in leaves.values_mut().filter(|ends| ends.len() > 1) {
        let oldest = ends.iter().map(|end| ranks[end.name]).min().unwrap_or_default();
        let mut ancestors: HashSet<&BString> = HashSet::default();
        let mut waiting: Vec<&BString> = ends.iter().flat_map(|end| end.parents.iter().copied()).collect();
        while let Some(name) = waiting.pop() {
            if ranks[name] >= oldest && ancestors.insert(name) {
                waiting.extend(&check_ins[name].parents);
            }
        }
        ends.retain(|end| !ancestors.contains(end.name));
    }
    leaves.retain(|_, ends| !ends.is_empty());
    leaves
}

/// The one that the plan names, or `trunk`, or that of the first check-in.
fn main_branch(
    check_ins: &CheckIns<'_>,
    ranks: &Ranks<'_>,
    leaves: &Leaves<'_, '_>,
    auditor: &Auditor<'_>,
) -> Option<BString> {
    let named = BString::from(auditor.plan().text(MAIN).unwrap_or("trunk"));
    if leaves.contains_key(&named) {
        return Some(named);
    }
    let is_on_main = |root: &CheckIn<'_>| {
        leaves.get(&root.branch).into_iter().flatten().any(|leaf| is_at(RefKind::Main, b"", leaf, auditor))
    };
    let first_roots = check_ins.values().filter(|it| it.parents.is_empty() && ranks[it.name] == 0);
    first_roots.max_by_key(|root| is_on_main(root)).map(|root| root.branch.clone())
}

/// The ref `name` must be at the one of `rivals` with the highest `precedence`, or at any of them in a tie.
fn compare_first_of<'c, 'a, Key: Ord>(
    rivals: &[&'c CheckIn<'a>],
    precedence: impl Fn(&CheckIn<'_>) -> Key,
    kind: RefKind,
    name: &[u8],
    auditor: &mut Auditor<'_>,
) -> Option<&'c CheckIn<'a>> {
    let first = rivals.iter().copied().max_by_key(|rival| (precedence(rival), is_at(kind, name, rival, auditor)))?;
    auditor.compare_ref(kind, name, first.name);
    Some(first)
}

/// Its name has the hash of a check-in on its line of primary parents.
fn compare_further_leaf(leaf: &CheckIn<'_>, check_ins: &CheckIns<'_>, auditor: &mut Auditor<'_>) {
    let line = std::iter::successors(Some(leaf), |child| Some(&check_ins[child.parents.first()?]));
    let name = line
        .take(check_ins.len())
        .take_while(|check_in| check_in.branch == leaf.branch)
        .map(|start| with_hash(&leaf.branch, start))
        .find(|name| is_at(RefKind::Branch, name, leaf, auditor));
    auditor.compare_ref(RefKind::Branch, &name.unwrap_or_else(|| with_hash(&leaf.branch, leaf)), leaf.name);
}

/// By the name of the tag. The tag that gives a branch its name is none.
fn tagged_check_ins<'c, 'a>(check_ins: &'c CheckIns<'a>) -> BTreeMap<&'c [u8], Vec<&'c CheckIn<'a>>> {
    let mut tagged: BTreeMap<&[u8], Vec<&CheckIn<'_>>> = BTreeMap::new();
    for check_in in check_ins.values() {
        for (name, tag) in &check_in.tags.0 {
            let Some(symbol) = name.strip_prefix(b"sym-") else { continue };
            let names_branch = tag.kind == TagKind::Propagating && symbol == check_in.branch.as_bytes();
            if tag.set_by.is_some() && !names_branch {
                tagged.entry(symbol).or_default().push(check_in);
            }
        }
    }
    tagged
}

fn is_at(kind: RefKind, name: &[u8], check_in: &CheckIn<'_>, auditor: &Auditor<'_>) -> bool {
    auditor.refs_named(kind, name).iter().any(|stored| Some(stored.commit) == auditor.commit_of(check_in.name))
}

fn with_hash(name: &[u8], check_in: &CheckIn<'_>) -> Vec<u8> {
    [name, b"-", check_in.name.get(..SHORT_HASH_LEN).unwrap_or_default()].concat()
}
