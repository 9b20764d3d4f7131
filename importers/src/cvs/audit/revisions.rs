//! Every file revision: it has a commit, that commit has its content, and it follows the revision before it.

use bstr::ByteSlice;
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{Aspect, Auditor};
use git_ferry_core::object::Entry;
use git_ferry_core::progress::Unit;
use git_ferry_core::{ObjectId, Result, printable};

use super::Runs;
use super::files::{File, Files};
use super::graph::{Commit, Graph, Wording};
use super::rcs::shown;
use super::symbols::{branch_named_by, default_branch};

pub(super) fn check(files: &Files, graph: &Graph<'_>, runs: Runs, auditor: &mut Auditor<'_>) -> Result<()> {
    compare_map(files, auditor);
    let mut by_wording: HashMap<Wording, Vec<&Commit>> = HashMap::default();
    for commit in &graph.commits {
        by_wording.entry(commit.wording).or_default().push(commit);
    }
    let checker = Checker { files, graph, runs, by_wording };

    auditor.progress().begin("Comparing revisions", Some(files.all.len() as u64), Unit::Items);
    for (place, file) in files.all.iter().enumerate() {
        for (revision, commit) in file.commits.iter().enumerate() {
            let Some(commit) = commit.and_then(|id| graph.get(id)) else { continue };
            let mapped = Mapped { file, place, revision, commit };
            checker.check_content(&mapped, auditor)?;
            checker.check_ancestry(&mapped, auditor);
            if runs == Runs::One {
                checker.check_what_it_replaces(&mapped, auditor)?;
            }
        }
        auditor.progress().advance(1);
    }
    if runs == Runs::Several {
        auditor.not_checked(Aspect::Parents, "where branches start, since they may have moved between two runs");
    }
    Ok(())
}

/// How differences name a revision.
pub(super) fn place_of(file: &File, revision: usize, runs: Runs) -> String {
    let source_id = printable(file.source_id(revision));
    if runs == Runs::Several { format!("{source_id} is not as it was converted") } else { source_id }
}

fn compare_map(files: &Files, auditor: &mut Auditor<'_>) {
    let vendor_names: HashSet<&[u8]> = (files.all.iter().flat_map(|file| &file.rcs.symbols))
        .filter(|(_, number)| branch_named_by(number).is_some_and(|branch| is_odd(&branch)))
        .map(|(name, _)| name.as_bytes())
        .collect();
    let mut expected = Vec::new();
    for file in &files.all {
        for (revision, commit) in file.commits.iter().enumerate() {
            if commit.is_some() || !may_remove_nothing(file, revision, &vendor_names) {
                expected.push(file.source_id(revision));
            }
        }
    }
    for source_id in auditor.source_ids() {
        if source_id.rsplit_once_str(":").is_some_and(|(path, _)| files.left_out.contains(path.as_bstr())) {
            expected.push(source_id.to_vec());
        }
    }
    auditor.compare_revisions(expected);
}

/// Only `cvs import` and RCS give a branch an odd number.
fn is_odd(branch: &[u32]) -> bool {
    branch.last().is_some_and(|last| last % 2 == 1)
}

/// Whether it is a dead revision of a file that may be absent already, so that it needs no commit.
fn may_remove_nothing(file: &File, revision: usize, vendor_names: &HashSet<&[u8]>) -> bool {
    let revisions = &file.rcs.revisions;
    let own = &revisions[revision];
    if own.blob.is_some() {
        return false;
    }
    if let Some(previous) = file.rcs.previous(revision) {
        return revisions[previous].blob.is_none() || file.is_copy_of_import(previous);
    }
    let is_vendors = |(name, number): &(bstr::BString, Vec<u32>)| {
        vendor_names.contains(name.as_bytes()) && branch_named_by(number).as_deref() == Some(own.branch())
    };
    file.rcs.find(&own.number[..own.number.len() - 2]).is_none_or(|start| revisions[start].blob.is_none())
        || own.log.contains_str(" was added on branch ")
        || is_odd(own.branch())
        || file.rcs.symbols.iter().any(is_vendors)
}

/// A revision with its commit.
struct Mapped<'a> {
    file: &'a File,
    /// That of the file, in [`Files::all`].
    place: usize,
    revision: usize,
    commit: &'a Commit,
}

struct Checker<'a> {
    files: &'a Files,
    graph: &'a Graph<'a>,
    runs: Runs,
    by_wording: HashMap<Wording, Vec<&'a Commit>>,
}

impl Checker<'_> {
    fn check_content(&self, mapped: &Mapped<'_>, auditor: &mut Auditor<'_>) -> Result<()> {
        let expected = mapped.file.entry(mapped.revision);
        let stored = self.graph.entry(mapped.commit, mapped.place, self.files)?;
        auditor.count_checked(Aspect::Content, u64::from(expected.is_some()));
        let fault = match (stored, expected) {
            _ if stored == expected => return Ok(()),
            (Some(stored), _) if stored.mode.is_tree() => return Ok(()),
            (None, _) => "its commit lacks the file",
            (Some(_), None) => "it is dead, but its commit has the file",
            (Some(stored), Some(expected)) if stored.id != expected.id => "its commit has other content",
            (Some(_), Some(_)) if self.runs == Runs::One => "its commit has another mode",
            (Some(_), Some(_)) => {
                auditor
                    .not_checked(Aspect::Trees, "the earlier modes of files whose mode has changed between two runs");
                return Ok(());
            }
        };
        auditor.differ(format!("{}: {fault}", place_of(mapped.file, mapped.revision, self.runs)));
        Ok(())
    }

    fn check_ancestry(&self, &Mapped { file, revision, commit, .. }: &Mapped<'_>, auditor: &mut Auditor<'_>) {
        let mut earlier = std::iter::successors(file.rcs.previous(revision), |&it| file.rcs.previous(it));
        let Some(previous) = earlier.find(|&it| file.commits[it].is_some()) else { return };
        let Some(before) = file.commits[previous].and_then(|id| self.graph.get(id)) else { return };
        // `cvs import -X` keeps the import off the trunk, with a dead revision that gets no commit.
        if file.is_copy_of_import(previous) && previous + 1 != revision {
            return;
        }
        auditor.count_checked(Aspect::Parents, 1);
        let commits_of_previous = [before].into_iter().chain(self.by_wording[&before.wording].iter().copied());
        if { commits_of_previous }.any(|other| commit.descends_from(other)) {
            return;
        }
        if self.runs == Runs::Several && before.descends_from(commit) {
            auditor
                .not_checked(Aspect::Parents, "the order of revisions that turned up after later ones were converted");
            return;
        }
        let previous = shown(&file.rcs.revisions[previous].number);
        let place = place_of(file, revision, self.runs);
        auditor.differ(format!("{place}: its commit does not descend from that of {previous}"));
    }

    /// The parent of its commit must have the revision that it was made from.
    fn check_what_it_replaces(&self, mapped: &Mapped<'_>, auditor: &mut Auditor<'_>) -> Result<()> {
        let &Mapped { file, place, revision, commit } = mapped;
        let Some(allowed) = replaceable_blobs(file, revision) else { return Ok(()) };
        let replaced: Option<Entry> = match commit.change_of(place) {
            Some(change) => change.old,
            None => self.graph.entry(commit, place, self.files)?,
        };
        auditor.count_checked(Aspect::Parents, 1);
        if !allowed.contains(&replaced.map(|entry| entry.id)) && !self.files.is_folder_too(&file.git_path) {
            let place = place_of(file, revision, self.runs);
            auditor.differ(format!("{place}: the parent of its commit does not have the revision before it"));
        }
        Ok(())
    }
}

/// What the file may have been before `revision`, where a blob of `None` is its absence. `None` if CVS does not say.
fn replaceable_blobs(file: &File, revision: usize) -> Option<Vec<Option<ObjectId>>> {
    let revisions = &file.rcs.revisions;
    let own = &revisions[revision];
    // When the main line switched to the default branch is not recorded.
    if !own.is_on_trunk() && default_branch(&file.rcs).as_deref() == Some(own.branch()) {
        return None;
    }
    match file.rcs.previous(revision) {
        // Until this commit, the main line followed the vendor.
        Some(previous) if file.is_copy_of_import(previous) => {
            let imports =
                revisions.iter().filter(|it| it.number.len() == 4 && it.number.starts_with(&revisions[0].number));
            Some(imports.map(|it| it.blob).chain([None]).collect())
        }
        Some(previous) => Some(vec![revisions[previous].blob]),
        None if file.is_copy_of_import(revision) => None,
        None if own.is_on_trunk() => Some(vec![None]),
        None => {
            // A branch that has lost its name starts from the nearest commit.
            let symbols = &file.rcs.symbols;
            let (name, number) = symbols.iter().find(|(_, it)| branch_named_by(it).as_deref() == Some(own.branch()))?;
            symbols.iter().find(|(other, _)| other == name).filter(|(_, first)| first == number)?;
            let start = file.rcs.find(&own.number[..own.number.len() - 2])?;
            Some(vec![revisions[start].blob, None])
        }
    }
}
