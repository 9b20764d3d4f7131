//! Whether a repository is what its source says.
//!
//! Three checks back each other up: the source is converted afresh and must give the same commits and
//! refs; the stored trees must agree with the source's own listings; and every stored object is read,
//! and must have its id and the source's checksum.

use std::collections::BTreeMap;

use bstr::BString;
use foldhash::HashMap;
use serde::Serialize;

use super::audit::{Auditor, Checked, NotChecked};
use super::destination::Scratch;
use super::first_release::WRONG_RESULT;
use super::job::Job;
use super::state::State;
use super::{HistoryWriter, RevisionMap, Source};
use crate::diff::TreeDiff;
use crate::error::{Result, printable};
use crate::id::ObjectId;
use crate::object::{Commit, Kind, Objects};
use crate::refs::Target;
use crate::repack::inventory;
use crate::repo::Repository;
use crate::revision::History;

const MOST_LISTED: usize = 20;
/// Any ref here that the source does not account for is a difference. Others, such as remotes, are the user's.
const OUR_SPACES: [&str; 5] = ["refs/heads/", "refs/tags/", "refs/deleted/", "refs/ferry/", "refs/replace/"];

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Verdict {
    pub revisions: u64,
    pub refs: u64,
    pub objects: u64,
    /// The stored files that were held against the source's own checksums.
    pub checksums: u64,
    pub difference_count: u64,
    /// The first of them.
    pub differences: Vec<String>,
    /// What was compared with the source by code that shares no logic with the importer.
    pub checked: Vec<Checked>,
    /// What was compared only with a second conversion.
    pub not_checked: Vec<NotChecked>,
}

pub(super) fn verify(job: &Job<'_>, source: Source, repo: &Repository, state: Option<State>) -> Result<Verdict> {
    let stored_map = RevisionMap::of(repo)?;
    // What the repository has already need not be written again.
    let scratch = Scratch::borrowing(&std::env::temp_dir(), repo, job.open)?;
    let mut history = HistoryWriter::new(scratch.repo(), job, None)?;
    history.auditor = Some(Auditor::new(repo, &stored_map, job, state.clone())?);
    history.verified_state = state;
    let (second_reading, is_reshaped) = (source.again()?, job.reshapes(&source)?);
    job.import(source, &mut history)?;
    if let Some(auditor) = history.auditor.as_mut().filter(|_| !is_reshaped) {
        job.audit(second_reading, auditor)?;
    }

    let wrong_results = history.report.findings.iter().filter(|finding| finding.topic.code == WRONG_RESULT.code);
    let mut differences: Vec<String> = wrong_results
        .flat_map(|finding| &finding.places)
        .map(|place| format!("the first release got this wrong, so convert into a new destination: {place}"))
        .collect();
    differences.extend(compare_commits(&history, &stored_map));
    differences.extend(compare_refs(&history.refs, repo)?);
    let mut verdict =
        Verdict { revisions: history.map.0.len() as u64, refs: history.refs.len() as u64 - 1, ..Verdict::default() };
    if let Some(mut auditor) = history.auditor.take() {
        match read_everything(repo, &stored_map, &mut auditor) {
            Ok(count) => verdict.objects = count,
            Err(error) => auditor.differ(error.to_string()),
        }
        verdict.checksums = auditor.checksums;
        verdict.checked = auditor.coverage.checked();
        verdict.not_checked = auditor.coverage.not_checked();
        differences.extend(auditor.differences);
    }
    let mut seen = foldhash::HashSet::default();
    differences.retain(|difference| seen.insert(difference.clone()));
    verdict.difference_count = differences.len() as u64;
    differences.truncate(MOST_LISTED);
    Ok(Verdict { differences, ..verdict })
}

fn compare_commits(history: &HistoryWriter<'_>, stored_map: &RevisionMap) -> Vec<String> {
    let mut stored: HashMap<&[u8], ObjectId> = stored_map.entries().collect();
    let mut differences = Vec::new();
    for (source_id, expected) in history.map.entries() {
        let difference = match stored.remove(source_id) {
            None => "it has not been converted".into(),
            Some(actual) if actual != expected => {
                what_differs(history.objects(), actual, expected).unwrap_or_else(|error| error.to_string())
            }
            Some(_) => continue,
        };
        differences.push(format!("{}: {difference}", printable(source_id)));
    }
    let surplus = stored_map.entries().filter(|(source_id, _)| stored.contains_key(source_id));
    differences
        .extend(surplus.map(|(source_id, _)| format!("{}: the source has no such revision", printable(source_id))));
    differences
}

/// In words, how the commit that is `stored` differs from the `expected` one.
pub(super) fn what_differs(objects: &impl Objects, stored: ObjectId, expected: ObjectId) -> Result<String> {
    let (stored_data, expected_data) = (objects.read(stored, Kind::Commit)?, objects.read(expected, Kind::Commit)?);
    let (stored, expected) =
        (Commit::parse(&stored_data, stored.hash_kind())?, Commit::parse(&expected_data, stored.hash_kind())?);
    let shown = |ident: Option<&[u8]>| printable(ident.unwrap_or_default());
    Ok(match TreeDiff::new(objects, None).changes(Some(stored.tree), expected.tree)?.first() {
        Some(change) => format!("the file {} differs", printable(&change.path)),
        None if stored.author() != expected.author() => {
            format!("the author is {}, but would be {}", shown(stored.author()), shown(expected.author()))
        }
        None if stored.message != expected.message => "the message differs".into(),
        None if stored.parents != expected.parents => "the parents differ".into(),
        None => "the committer or another header differs".into(),
    })
}

fn compare_refs(expected: &BTreeMap<BString, Target>, repo: &Repository) -> Result<Vec<String>> {
    let mut actual: BTreeMap<BString, Target> = repo.refs().all()?.into_iter().collect();
    let mut differences = Vec::new();
    // Which branch is checked out is the user's choice.
    if let Some(Target::Symbolic(branch)) = repo.refs().read(b"HEAD")?
        && !actual.contains_key(&branch)
        && expected.get(bstr::BStr::new("HEAD")) != Some(&Target::Symbolic(branch.clone()))
    {
        differences.push(format!("HEAD names {}, which does not exist", printable(branch)));
    }
    for (name, target) in expected.iter().filter(|(name, _)| name.starts_with(b"refs/")) {
        match actual.remove(name) {
            None => differences.push(format!("{} is missing", printable(name))),
            Some(found) if found != *target => {
                differences.push(format!("{} is at {found}, but should be at {target}", printable(name)))
            }
            Some(_) => {}
        }
    }
    let surplus = actual.keys().filter(|name| OUR_SPACES.iter().any(|space| name.starts_with(space.as_bytes())));
    differences.extend(surplus.map(|name| format!("{} is not in the source", printable(name))));
    Ok(differences)
}

/// Gives the number of objects that the map and the refs reach.
fn read_everything(repo: &Repository, map: &RevisionMap, auditor: &mut Auditor<'_>) -> Result<u64> {
    let mut tips: Vec<ObjectId> = map.entries().map(|(_, commit)| commit).collect();
    tips.extend(repo.refs().all_resolved()?.into_iter().map(|(_, id)| id));
    let ids: Vec<ObjectId> =
        inventory::reachable(&History::stored(repo)?, &tips)?.into_iter().map(|item| item.id).collect();
    let count = ids.len() as u64;
    auditor.check_objects(ids);

    for pack in repo.store().packs().iter() {
        if let Err(error) = crate::fsck::integrity::check_pack_files(pack, repo.hash()) {
            auditor.differ(error.to_string());
        }
    }
    Ok(count)
}
