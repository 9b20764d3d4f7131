//! Whether a repository is what its source says.
//!
//! Three checks back each other up. The source is converted afresh, and must give the same commits and refs. The
//! converter's audit reads the source by other code, and compares it with the repository. And every stored object is
//! read, and must have its id and the source's checksum.

mod refs;

use bstr::ByteSlice;
use foldhash::{HashMap, HashSet};
use serde::Serialize;

pub(super) use self::refs::Role;
use super::audit::{Aspect, Auditor, Checked, NotChecked};
use super::destination::Scratch;
use super::first_release::WRONG_RESULT;
use super::job::Job;
use super::publish::record_of;
use super::state::State;
use super::{GIT, HistoryWriter, RevisionMap, Source, lfs_store};
use crate::diff::TreeDiff;
use crate::error::{Result, printable};
use crate::id::ObjectId;
use crate::object::{Commit, Kind, Objects};
use crate::refs::Target;
use crate::repack::inventory;
use crate::repo::Repository;
use crate::revision::History;

const MOST_LISTED: usize = 20;

/// What `verify` has found.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Verdict {
    pub revisions: u64,
    pub refs: u64,
    pub objects: u64,
    /// The stored files that were compared with the source's own checksums.
    pub checksums: u64,
    pub difference_count: u64,
    /// The first of them.
    pub differences: Vec<String>,
    /// What was compared with the source by code that shares no logic with the importer.
    pub checked: Vec<Checked>,
    /// What was compared only with a second conversion, or not at all.
    pub not_checked: Vec<NotChecked>,
    /// What to do about the differences, if there are any.
    pub advice: Option<String>,
    /// What to run next, if there are none.
    pub next_command: Option<String>,
}

/// The repository that is checked, with what its conversion recorded.
pub(super) struct Subject<'a> {
    pub repo: &'a Repository,
    pub role: Role,
    pub map: RevisionMap,
    pub state: Option<State>,
}

pub(super) fn verify(job: &Job<'_>, source: Source, subject: &Subject<'_>) -> Result<Verdict> {
    // What the repository has already need not be written again.
    let scratch = Scratch::borrowing(&job.temporary_folder, subject.repo, job.open)?;
    let mut history = HistoryWriter::new(scratch.repo(), job, None)?;
    // A clone may lack some refs and their commits. The audit sees it completed by the fresh conversion.
    let audited = if subject.role == Role::Clone { scratch.repo() } else { subject.repo };
    history.auditor = Some(Auditor::new(audited, &subject.map, job, subject.state.clone())?);
    history.verified_state.clone_from(&subject.state);

    let second_reading = source.again()?;
    let is_reshaped = job.reshapes(&source)?;
    job.import(source, &mut history)?;
    if subject.role == Role::Clone {
        history.write_objects_and_refs()?;
    }
    let Some(mut auditor) = history.auditor.take() else { return Ok(Verdict::default()) };
    auditor.reload_refs()?;
    if is_reshaped {
        // The reshaping has had its own audit, and that of the source, while the unshaped history was at hand.
        auditor.check_expected_refs()?;
    } else {
        job.audit(second_reading, &mut auditor)?;
    }
    if !job.importer.keeps_ids() {
        auditor.check_map_is_reachable();
    }
    if super::damage::has_skipped_damage(&history.report) {
        auditor.not_checked(Aspect::Revisions, "what is damaged in the source, and was skipped");
    }
    name_unchecked_lfs_content(job, &history, subject, &mut auditor);
    if job.importer.name() == GIT
        && let Some(Target::Object(head)) = history.refs.get(b"HEAD".as_bstr())
    {
        auditor.not_checked(Aspect::Refs, &format!("the detached HEAD at {head}, and commits that only it reaches"));
    }

    let mut differences = wrong_results_of_first_release(&history);
    differences.extend(compare_commits(&history, &subject.map));
    let ref_comparison = refs::compare(&history.refs, subject.repo, subject.role)?;
    differences.extend(ref_comparison.differences);
    differences.extend(refs::compare_boundaries(subject.repo, history.shallow.as_deref().unwrap_or_default())?);
    if let Some(first) = ref_comparison.not_cloned.first() {
        let count = ref_comparison.not_cloned.len();
        let what = format!("refs that the clone does not have ({count}), such as {}", printable(first));
        auditor.not_checked(Aspect::Refs, &what);
    }
    if let Some(branch) = ref_comparison.absent_default_branch {
        let what = format!("HEAD, which names the absent {}; set the server's default branch", printable(branch));
        auditor.not_checked(Aspect::Refs, &what);
    }

    let objects = read_everything(job, subject, &mut auditor).unwrap_or_else(|error| {
        auditor.differ(error.to_string());
        0
    });
    differences.append(&mut auditor.differences);
    for file in subject.state.iter().flat_map(State::damaged_files) {
        differences.push(format!("ferry/{file} is damaged; `git-ferry convert` builds it again"));
    }
    let mut seen = HashSet::default();
    differences.retain(|difference| seen.insert(difference.clone()));

    let difference_count = differences.len() as u64;
    differences.truncate(MOST_LISTED);
    Ok(Verdict {
        revisions: history.map.0.len() as u64,
        refs: history.refs.len() as u64 - 1,
        objects,
        checksums: auditor.checksums,
        difference_count,
        differences,
        checked: auditor.coverage.checked(),
        not_checked: auditor.coverage.not_checked(),
        advice: (difference_count > 0).then(|| advice(&history, subject)),
        next_command: None,
    })
}

fn name_unchecked_lfs_content(
    job: &Job<'_>,
    history: &HistoryWriter<'_>,
    subject: &Subject<'_>,
    auditor: &mut Auditor<'_>,
) {
    if subject.role == Role::Clone && (job.rules.uses_lfs() || history.has_lfs_pointers) {
        auditor.not_checked(Aspect::Content, "the clone's own content in Git LFS; `git lfs fsck` checks that");
    }
    if history.report.findings.iter().any(|finding| finding.topic.code == lfs_store::ABSENT.code) {
        auditor.not_checked(Aspect::Content, "content in Git LFS that the source lacks");
    }
}

fn wrong_results_of_first_release(history: &HistoryWriter<'_>) -> Vec<String> {
    let findings = history.report.findings.iter().filter(|finding| finding.topic.code == WRONG_RESULT.code);
    findings
        .flat_map(|finding| &finding.places)
        .map(|place| format!("the first release got this wrong: {place}"))
        .collect()
}

fn advice(history: &HistoryWriter<'_>, subject: &Subject<'_>) -> String {
    if let Some(state) = subject.state.as_ref().filter(|state| state.has_altered_plan()) {
        return format!("the stored plan is lost, damaged or edited: {}", state.how_to_rebuild_plan());
    }
    let converted: HashMap<&[u8], ObjectId> = subject.map.entries().collect();
    let has_new_revisions = history.map.entries().any(|(source_id, _)| !converted.contains_key(source_id));
    let has_common_revision = history.map.entries().any(|(source_id, _)| converted.contains_key(source_id));
    if has_new_revisions && !has_common_revision && !converted.is_empty() && subject.role == Role::Destination {
        return "the source and the repository have no revision in common: check that it was converted from this source"
            .into();
    }
    let has_other_commits =
        history.map.entries().any(|(source_id, commit)| converted.get(source_id).is_some_and(|it| *it != commit));
    let has_moved_refs = !has_other_commits && subject.state.as_ref().is_some_and(|it| refs_have_moved(history, it));
    let is_behind = has_new_revisions || has_moved_refs;

    let mut steps = Vec::new();
    if subject.state.is_none() && (has_new_revisions || has_other_commits) {
        steps.push("give the whole output of `git-ferry map` as it is, and the conversion's plan with --plan");
    }
    if has_new_revisions {
        steps.push("the source has revisions that are not converted: run `git-ferry convert` again");
    } else if has_moved_refs {
        steps.push("the source's refs have changed since the last run: run `git-ferry convert` again");
    }
    if history.began_with_first_release() && (!is_behind || !wrong_results_of_first_release(history).is_empty()) {
        steps.push(
            "the first release began this conversion, and its commits stay as they are: \
             for a right result, convert into a new destination",
        );
    } else if !is_behind && subject.role == Role::Clone {
        steps.push("verify the converted repository itself; if that passes, push it again and make a fresh clone");
    } else if !is_behind {
        steps.push("undo what was changed in the repository since `convert`, or convert into a new destination");
    }
    steps.join("; ")
}

/// Whether the conversion now gives other refs than the last run did.
fn refs_have_moved(history: &HistoryWriter<'_>, state: &State) -> bool {
    let is_ref = |(name, _): &(&String, &String)| *name != "HEAD";
    !record_of(&history.refs).iter().filter(is_ref).eq(state.record.refs.iter().filter(is_ref))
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

/// Gives the number of objects that the refs reach, and for a destination also the map.
fn read_everything(job: &Job<'_>, subject: &Subject<'_>, auditor: &mut Auditor<'_>) -> Result<u64> {
    let repo = subject.repo;
    let mut tips: Vec<ObjectId> = repo.refs().all_resolved()?.into_iter().map(|(_, id)| id).collect();
    if subject.role == Role::Destination {
        tips.extend(subject.map.entries().map(|(_, commit)| commit));
    }
    let ids: Vec<ObjectId> =
        inventory::reachable(&History::stored(repo)?, &tips)?.into_iter().map(|item| item.id).collect();
    let count = ids.len() as u64;
    if subject.role == Role::Clone {
        auditor.check_files_with_checksums();
        let mut of_clone = Auditor::new(repo, &subject.map, job, None)?;
        of_clone.check_objects(ids);
        auditor.differences.append(&mut of_clone.differences);
    } else {
        auditor.check_objects(ids);
    }

    for pack in repo.store().packs() {
        if let Err(error) = crate::fsck::integrity::check_pack_files(&pack, repo.hash()) {
            auditor.differ(error.to_string());
        }
    }
    Ok(count)
}
