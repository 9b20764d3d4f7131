//! Every commit: it changes nothing that no revision says, and has the author, log and date of its revisions.

use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{Aspect, Auditor, Description, Stamp};
use git_ferry_core::date::Date;
use git_ferry_core::progress::Unit;
use git_ferry_core::{ObjectId, Result, printable};

use super::Runs;
use super::files::{File, Files};
use super::graph::{Commit, Graph, Wording};
use super::revisions::place_of;

/// A revision that the map puts in a commit.
struct Member<'a> {
    file: &'a File,
    revision: usize,
}

/// What a revision makes of its file.
#[derive(PartialEq, Eq, Hash)]
struct Version {
    file: usize,
    blob: Option<ObjectId>,
}

#[derive(Default)]
struct Revisions<'a> {
    members: HashMap<ObjectId, Vec<Member<'a>>>,
    versions: HashSet<Version>,
    /// The earliest date at which a revision with this wording makes this version.
    made: HashMap<(Version, Wording), i64>,
    dates: HashSet<(Wording, i64)>,
}

/// Git has no dates before 1970.
fn seconds_in_git(date: Option<i64>) -> i64 {
    date.unwrap_or(0).max(0)
}

impl<'a> Revisions<'a> {
    fn of(files: &'a Files, graph: &Graph<'_>) -> Self {
        let mut all = Self::default();
        for (place, file) in files.all.iter().enumerate() {
            for (revision, own) in file.rcs.revisions.iter().enumerate() {
                let version = || Version { file: place, blob: own.blob };
                all.versions.insert(version());
                let Some(commit) = file.commits[revision].and_then(|id| graph.get(id)) else { continue };
                if file.is_copy_of_import(revision) {
                    continue;
                }
                let seconds = seconds_in_git(own.date);
                all.members.entry(commit.id).or_default().push(Member { file, revision });
                all.dates.insert((commit.wording, seconds));
                let earliest = all.made.entry((version(), commit.wording)).or_insert(seconds);
                *earliest = seconds.min(*earliest);
            }
        }
        all
    }

    /// A commit is dated by its last revision. The map may have that in a commit on another line.
    fn fits_date(&self, commit: &Commit, files: &Files) -> bool {
        self.dates.contains(&(commit.wording, commit.seconds)) || !files.left_out.is_empty()
    }
}

pub(super) fn check(files: &Files, graph: &Graph<'_>, runs: Runs, auditor: &mut Auditor<'_>) -> Result<()> {
    let revisions = Revisions::of(files, graph);
    if !files.left_out.is_empty() {
        auditor.not_checked(
            Aspect::Dates,
            "whether a commit is later than its revisions, since some files are not checked",
        );
    }
    auditor.progress().begin("Comparing commits", Some(graph.commits.len() as u64), Unit::Items);
    for commit in &graph.commits {
        let members = revisions.members.get(&commit.id).map_or(&[][..], Vec::as_slice);
        let is_fix_up = commit.is_fix_up && members.is_empty();
        for change in &commit.changes {
            let file = &files.all[change.file];
            let version = Version { file: change.file, blob: change.new.map(|entry| entry.id) };
            // A file also comes and goes as a folder gives up or takes its name.
            let is_explained = if is_fix_up || files.is_folder_too(&file.git_path) {
                change.new.is_none() || revisions.versions.contains(&version)
            } else {
                revisions.made.get(&(version, commit.wording)).is_some_and(|&seconds| seconds <= commit.seconds)
            };
            let has_its_mode = change.new.is_none_or(|entry| entry.mode == file.mode) || runs == Runs::Several;
            if !is_explained || !has_its_mode {
                let path = printable(&file.git_path);
                auditor.differ(format!("commit {} changes {path}, but no revision says so", commit.id));
            }
        }
        auditor.count_checked(Aspect::Trees, 1);

        compare_description(commit, members, runs, auditor)?;
        if !is_fix_up && !revisions.fits_date(commit, files) {
            auditor.differ(format!("commit {}: no revision has its author, message and date", commit.id));
        }
        auditor.progress().advance(1);
    }
    Ok(())
}

fn compare_description(commit: &Commit, members: &[Member<'_>], runs: Runs, auditor: &mut Auditor<'_>) -> Result<()> {
    let dates = members.iter().map(|member| seconds_in_git(member.file.rcs.revisions[member.revision].date));
    let seconds = dates.fold(commit.seconds, i64::max);
    let date = Some(Date { seconds, offset_minutes: 0 });

    let mut compared = HashSet::default();
    for &Member { file, revision } in members {
        let own = &file.rcs.revisions[revision];
        if compared.insert((&own.author, &own.log)) {
            let place = place_of(file, revision, runs);
            let description = Description::new(place.as_bytes(), Stamp { who: &own.author, date }, &own.log);
            auditor.compare_description_of(commit.id, description)?;
        }
    }
    Ok(())
}
