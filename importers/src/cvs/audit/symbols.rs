//! The main line, and every tag and branch: each has a ref with the files that a checkout of it has.
//!
//! Trees are compared by sums of hashes, so a symbol costs one addition for each file that it is on.

use std::collections::BTreeMap;

use bstr::ByteSlice;
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{Aspect, Auditor, RefKind};
use git_ferry_core::{Result, printable};

use super::files::Files;
use super::graph::{Commit, Graph, fingerprint};
use super::rcs::{Number, RcsFile, shown};

/// CVS writes the branch 1.2.4 as 1.2.0.4.
fn is_magic(number: &[u32]) -> bool {
    matches!(number, [_, _, .., 0, _]) && number.len().is_multiple_of(2)
}

/// `None` if `number` is no branch's.
pub(super) fn branch_named_by(number: &[u32]) -> Option<Number> {
    let mut branch = number.to_vec();
    if is_magic(number) {
        branch.remove(number.len() - 2);
    }
    (branch.len() > 1 && branch.len() % 2 == 1).then_some(branch)
}

/// Given a revision's number, CVS takes the branch that it is on.
pub(super) fn default_branch(file: &RcsFile) -> Option<Number> {
    let mut branch = file.default_branch.clone()?;
    if branch.len().is_multiple_of(2) {
        branch.pop();
    }
    Some(branch)
}

struct Meaning {
    kind: RefKind,
    /// What a checkout has.
    revision: Option<usize>,
}

/// `None` if it names nothing in the file.
fn meaning(file: &RcsFile, number: &[u32]) -> Option<Meaning> {
    if let Some(revision) = file.find(number) {
        return Some(Meaning { kind: RefKind::Tag, revision: Some(revision) });
    }
    let Some(branch) = branch_named_by(number) else {
        return file.newest_on(number).map(|newest| Meaning { kind: RefKind::Tag, revision: Some(newest) });
    };
    let start = file.find(&branch[..branch.len() - 1])?;
    let newest = file.newest_on(&branch);
    Some(Meaning { kind: RefKind::Branch, revision: if is_magic(number) { newest.or(Some(start)) } else { newest } })
}

fn head(file: &RcsFile) -> Option<usize> {
    match default_branch(file) {
        Some(branch) => file.newest_on(&branch),
        None => file.revisions.iter().rposition(|revision| revision.is_on_trunk()),
    }
}

/// A file and its revision, as places in their lists.
#[derive(Clone, Copy)]
struct Member {
    file: u32,
    revision: u32,
}

#[derive(Default)]
struct Checkout {
    is_branch: bool,
    /// In the order of the files.
    members: Vec<Member>,
}

impl Checkout {
    fn add(&mut self, file: usize, revision: Option<usize>) {
        self.members.extend(revision.map(|revision| Member { file: file as u32, revision: revision as u32 }));
    }
}

pub(super) fn check(files: &Files, graph: &Graph<'_>, auditor: &mut Auditor<'_>) -> Result<()> {
    let mut main = Checkout::default();
    let mut symbols: HashMap<&[u8], Checkout> = HashMap::default();
    let mut unnamed: BTreeMap<&[u32], Checkout> = BTreeMap::new();
    for (place, file) in files.all.iter().enumerate() {
        main.add(place, head(&file.rcs));
        let mut names = HashSet::default();
        let mut named_branches = HashSet::default();
        // Of several meanings of one name, CVS takes the first.
        for (name, number) in file.rcs.symbols.iter().filter(|(name, _)| names.insert(name)) {
            let Some(Meaning { kind, revision }) = meaning(&file.rcs, number) else { continue };
            let checkout = symbols.entry(name.as_bytes()).or_default();
            checkout.is_branch |= kind == RefKind::Branch;
            checkout.add(place, revision);
            named_branches.extend(branch_named_by(number));
        }
        for (revision, own) in file.rcs.revisions.iter().enumerate() {
            let is_tip = !own.is_on_trunk() && file.rcs.newest_on(own.branch()) == Some(revision);
            if is_tip && own.blob.is_some() && !named_branches.contains(own.branch()) {
                unnamed.entry(own.branch()).or_default().add(place, Some(revision));
            }
        }
    }

    let folders_too = (0..files.all.len()).filter(|&file| files.is_folder_too(&files.all[file].git_path)).collect();
    let checker = Checker { files, graph, folders_too };
    let has_main = files.all.iter().any(|file| head(&file.rcs).and_then(|head| file.entry(head)).is_some());
    if has_main || !auditor.refs_named(RefKind::Main, b"").is_empty() {
        checker.check_symbol(b"HEAD", &[RefKind::Main], &main, auditor)?;
    }
    for (name, checkout) in BTreeMap::from_iter(&symbols) {
        let kinds: &[RefKind] = match checkout.is_branch {
            true => &[RefKind::Branch],
            false if files.left_out.is_empty() => &[RefKind::Tag],
            // A file that is not checked may have it as a branch.
            false => &[RefKind::Tag, RefKind::Branch],
        };
        checker.check_symbol(name, kinds, checkout, auditor)?;
    }
    for (number, checkout) in unnamed {
        let mut name = format!("unnamed-{}", shown(number));
        while symbols.contains_key(name.as_bytes()) {
            name.push('_');
        }
        checker.check_unnamed_branch(&name, &checkout, auditor)?;
    }
    Ok(())
}

struct Checker<'a> {
    files: &'a Files,
    graph: &'a Graph<'a>,
    /// The files that fingerprints leave out.
    folders_too: Vec<usize>,
}

impl Checker<'_> {
    fn check_symbol(
        &self,
        name: &[u8],
        kinds: &[RefKind],
        checkout: &Checkout,
        auditor: &mut Auditor<'_>,
    ) -> Result<()> {
        auditor.count_checked(Aspect::Refs, 1);
        let mut sum: u64 = 0;
        for member in &checkout.members {
            let file = member.file as usize;
            if self.folders_too.binary_search(&file).is_err() {
                sum = sum.wrapping_add(fingerprint(file, self.files.all[file].entry(member.revision as usize)));
            }
        }

        let candidates = Vec::from_iter(kinds.iter().flat_map(|&kind| auditor.refs_named(kind, name)));
        for commit in candidates.iter().filter_map(|candidate| self.graph.get(candidate.commit)) {
            let folders_too = self.folders_too.iter().copied();
            if commit.fingerprint == sum && self.first_difference(commit, checkout, folders_too)?.is_none() {
                return Ok(());
            }
        }
        let Some(commit) = candidates.first().and_then(|candidate| self.graph.get(candidate.commit)) else {
            auditor.differ(format!("the symbol {} has no ref", printable(name)));
            return Ok(());
        };
        let path = self.first_difference(commit, checkout, 0..self.files.all.len())?.unwrap_or_default();
        let full_name = printable(&candidates[0].full_name);
        auditor.differ(format!("{full_name}: {path} is not as in a checkout of {}", printable(name)));
        Ok(())
    }

    /// Which other files such a branch had is not recorded.
    fn check_unnamed_branch(&self, name: &str, checkout: &Checkout, auditor: &mut Auditor<'_>) -> Result<()> {
        auditor.count_checked(Aspect::Refs, 1);
        let candidates = auditor.refs_named(RefKind::Branch, name.as_bytes());
        for commit in candidates.iter().filter_map(|candidate| self.graph.get(candidate.commit)) {
            let own_files = checkout.members.iter().map(|member| member.file as usize);
            if self.first_difference(commit, checkout, own_files)?.is_none() {
                return Ok(());
            }
        }
        auditor.differ(format!("no ref has the last revisions of the branch {name}"));
        Ok(())
    }

    /// The path of the first of `files` that `commit` has otherwise than `checkout`.
    fn first_difference(
        &self,
        commit: &Commit,
        checkout: &Checkout,
        files: impl Iterator<Item = usize>,
    ) -> Result<Option<String>> {
        for place in files {
            let file = &self.files.all[place];
            let member = checkout.members.binary_search_by_key(&place, |member| member.file as usize).ok();
            let expected = member.and_then(|at| file.entry(checkout.members[at].revision as usize));
            let stored = self.graph.entry(commit, place, self.files)?;
            if stored != expected && !stored.is_some_and(|stored| stored.mode.is_tree()) {
                return Ok(Some(printable(&file.git_path)));
            }
        }
        Ok(None)
    }
}
