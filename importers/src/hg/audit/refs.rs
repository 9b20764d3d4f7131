//! The main line, and a ref for every bookmark, branch, head and tag.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{Aspect, Auditor, RefKind};
use git_ferry_core::{ObjectId, Result, printable};

use super::Damaged;
use super::changesets::{Changeset, History};
use super::marks::Marks;
use super::tags::Tags;
use crate::hg::node::Node;
use crate::hg::settings::{ClosedHeads, MAIN};

const BRANCHES: &str = "refs/heads/";
const DELETED: &str = "refs/deleted/";

/// For each branch, its changesets that have no descendant on it, oldest first.
fn branch_heads<'a>(history: &'a History, is_shown: &[bool]) -> BTreeMap<&'a [u8], Vec<usize>> {
    let mut members: BTreeMap<&[u8], Vec<usize>> = BTreeMap::new();
    for (number, entry) in history.entries.iter().enumerate().filter(|&(number, _)| is_shown[number]) {
        if let Some(changeset) = &entry.changeset {
            members.entry(changeset.branch()).or_default().push(number);
        }
    }
    for numbers in members.values_mut() {
        let first = numbers[0];
        let span = &history.entries[first..=numbers[numbers.len() - 1]];
        let mut is_ancestor = vec![false; span.len()];
        for (offset, entry) in span.iter().enumerate().rev() {
            if is_ancestor[offset] || numbers.binary_search(&(first + offset)).is_ok() {
                entry.parents.iter().filter(|&&it| it >= first).for_each(|&parent| is_ancestor[parent - first] = true);
            }
        }
        numbers.retain(|&number| !is_ancestor[number - first]);
    }
    members
}

/// For refs whose names the import makes up: the full names of those at each commit.
struct RefsByCommit(HashMap<ObjectId, Vec<BString>>);

impl RefsByCommit {
    fn read(auditor: &Auditor<'_>) -> Result<Self> {
        let mut refs: HashMap<ObjectId, Vec<BString>> = HashMap::default();
        for (name, target) in auditor.repo().refs().all_resolved()? {
            refs.entry(target).or_default().push(name);
        }
        Ok(Self(refs))
    }

    fn expect(&self, prefix: &str, source_id: &[u8], what: &str, auditor: &mut Auditor<'_>) {
        auditor.count_checked(Aspect::Refs, 1);
        let names = auditor.commit_of(source_id).and_then(|commit| self.0.get(&commit));
        if !names.into_iter().flatten().any(|name| name.starts_with_str(prefix)) {
            auditor.differ(format!("{}: it is {what}, but has no ref in {prefix}", printable(source_id)));
        }
    }
}

pub(super) fn compare(
    history: &History,
    is_shown: &[bool],
    marks: &Marks,
    tags: Result<Tags, Damaged>,
    auditor: &mut Auditor<'_>,
) -> Result<()> {
    let shown = |node: Node| history.number(node).filter(|&number| is_shown[number]);
    let bookmarks = marks.bookmarks.iter().filter_map(|(name, &node)| Some((name.as_bytes(), shown(node)?))).collect();
    let refs = RefsByCommit::read(auditor)?;
    Branches { history, bookmarks, heads: branch_heads(history, is_shown) }.compare(&refs, auditor)?;

    match tags {
        Ok(tags) => {
            for (name, number) in tags.current().filter_map(|(name, node)| Some((name, shown(node)?))) {
                auditor.compare_ref(RefKind::Tag, name, &history.source_id(number));
            }
        }
        Err(Damaged) => auditor.not_checked(Aspect::Refs, "tags, since a head's .hgtags cannot be read"),
    }

    let is_converted =
        Vec::from_iter((0..is_shown.len()).map(|it| auditor.commit_of(&history.source_id(it)).is_some()));
    for head in history.heads_of(&is_converted).into_iter().filter(|&head| !is_shown[head]) {
        refs.expect(DELETED, &history.source_id(head), "hidden or secret", auditor);
    }
    Ok(())
}

struct Branches<'a> {
    history: &'a History,
    bookmarks: BTreeMap<&'a [u8], usize>,
    heads: BTreeMap<&'a [u8], Vec<usize>>,
}

impl Branches<'_> {
    fn is_closed(&self, number: usize) -> bool {
        self.history.entries[number].changeset.as_ref().is_some_and(Changeset::is_closed)
    }

    /// What `hg update NAME` gives: a bookmark, or else the newest head of the branch, open if any is.
    fn look_up(&self, name: &[u8]) -> Option<usize> {
        let tip = || self.heads.get(name)?.iter().copied().max_by_key(|&head| (!self.is_closed(head), head));
        self.bookmarks.get(name).copied().or_else(tip)
    }

    fn main_name(&self, auditor: &Auditor<'_>) -> Option<BString> {
        if let Some(chosen) = auditor.plan().text(MAIN) {
            return Some(chosen.into());
        }
        let converted =
            self.history.entries.iter().filter(|it| auditor.commit_of(it.node.to_string().as_bytes()).is_some());
        let by_age = converted.filter_map(|entry| entry.changeset.as_ref().map(Changeset::branch));
        [&b"@"[..], b"default"].into_iter().chain(by_age).find(|name| self.look_up(name).is_some()).map(BString::from)
    }

    fn compare(&self, refs: &RefsByCommit, auditor: &mut Auditor<'_>) -> Result<()> {
        let Some(main_name) = self.main_name(auditor) else { return Ok(()) };
        let closed_prefix = match ClosedHeads::of(auditor.plan())? {
            ClosedHeads::Branch => BRANCHES,
            ClosedHeads::Tag => "refs/tags/closed",
            ClosedHeads::Hidden => DELETED,
        };

        let mut named = HashSet::default();
        for &name in self.bookmarks.keys().chain(self.heads.keys()) {
            let Some(number) = self.look_up(name) else { continue };
            let is_branch = self.bookmarks.contains_key(name) || !self.is_closed(number) || closed_prefix == BRANCHES;
            if main_name == name || is_branch {
                let kind = if main_name == name { RefKind::Main } else { RefKind::Branch };
                auditor.compare_ref(kind, name, &self.history.source_id(number));
                named.insert(number);
            }
        }
        let is_made_up = self.look_up(&main_name).is_none();
        if is_made_up {
            auditor.not_checked(Aspect::Refs, "which head main is, since --main names no branch or bookmark");
            let main = auditor.refs_named(RefKind::Main, b"").first().map(|main| main.commit);
            named.extend(
                self.heads.values().flatten().filter(|&&it| auditor.commit_of(&self.history.source_id(it)) == main),
            );
        }

        for (branch, heads) in &self.heads {
            for &head in heads.iter().filter(|head| !named.contains(*head)) {
                let prefix = if self.is_closed(head) { closed_prefix } else { BRANCHES };
                refs.expect(
                    prefix,
                    &self.history.source_id(head),
                    &format!("a head of {}", printable(branch)),
                    auditor,
                );
            }
        }
        Ok(())
    }
}
