//! What a later run may do to the result of an earlier one.
//!
//! It never replaces a converted commit. It deletes or rewinds a ref only if the source has done so, which it cannot
//! tell once it has skipped damage, lost its saved state, or been given fewer settings than before. Nor can it tell
//! from a file that holds only some of a repository's refs.

use bstr::ByteSlice;
use foldhash::HashMap;

use super::damage::has_skipped_damage;
use super::job::Job;
use super::reshape::REF_FORMAT;
use super::state::State;
use super::verify::what_differs;
use super::{CONTROL_SETTINGS, Class, GIT, HistoryWriter, RevisionMap, Setting, Topic, ref_names, strict};
use crate::error::{Error, Result, printable, printable_path};
use crate::id::ObjectId;
use crate::object::{Kind, Objects};
use crate::refs::{Expected, Update};
use crate::revision::History;

pub(super) const MOVED: Topic =
    Topic::new("moved-ref", Class::Warning, "branches and tags that were deleted or force-updated");

/// How much the refs that were read say about the repository that they come from.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum RefListing {
    /// A ref that is absent has been deleted.
    #[default]
    Complete,
    /// Each ref is right, but whoever made the file may have left some out.
    Chosen,
    /// The file may have lost its end, and with it a ref or the last move of one.
    PerhapsCut,
}

impl HistoryWriter<'_> {
    /// Says that the source is a file with the refs that its maker chose, so that an absent one may still exist.
    #[doc(hidden)]
    pub fn note_refs_are_chosen(&mut self) {
        self.ref_listing = RefListing::Chosen;
    }

    /// Says that nothing proves that the source was read to its end.
    #[doc(hidden)]
    pub fn note_source_may_be_cut(&mut self) {
        self.ref_listing = RefListing::PerhapsCut;
    }
}

/// Decides what this run may do to the earlier result, from how it differs from the runs before it.
#[derive(Default)]
pub(super) struct CatchUpGuard {
    /// Why a commit or ref may be missing although the source still has it.
    doubt: Option<Doubt>,
    /// The source is Git and is read as before, so a commit that is gone was dropped by the source itself.
    follows_dropped_commits: bool,
    /// The source has Git's own refs, so notes and the like are its own too, and not made by the conversion.
    keeps_ids: bool,
}

pub(super) struct Doubt {
    cause: String,
    remedy: String,
}

impl HistoryWriter<'_> {
    /// Says that the source has the branch `name`, but at no revision that can be converted.
    ///
    /// The source has then neither deleted nor rewound it, so a run that would do that to its ref is refused.
    #[doc(hidden)]
    pub fn note_unplaced_branch(&mut self, name: &[u8], cause: &str, remedy: &str) {
        let name = self.text_fallback.unless_utf8(name);
        for full_name in ref_names::plan(&[("refs/heads/", &name)], &[]) {
            self.unplaced_branches.insert(full_name.into(), Doubt { cause: cause.into(), remedy: remedy.into() });
        }
    }
}

impl CatchUpGuard {
    /// `job` is `None` when converting into `ferry/unshaped`, which has no plan to compare with.
    pub fn of(history: &HistoryWriter<'_>, state: &State, job: Option<&Job<'_>>) -> Result<Self> {
        let mut guard = Self::default();
        if let Some(job) = job
            && let Some(earlier) = state.plan(&job.known)?
        {
            let settings: Vec<Setting> = job.known.iter().copied().filter(may_change_refs).collect();
            let is_unchanged = settings.iter().all(|&setting| earlier.list(setting) == job.plan.list(setting));
            guard.follows_dropped_commits = job.importer.name() == GIT && is_unchanged;

            let was_dropped = |&setting: &Setting| {
                let lacks_text = earlier.list(setting).iter().any(|text| !job.plan.list(setting).contains(text));
                lacks_text || (earlier.flag(setting) && !job.plan.flag(setting))
            };
            guard.doubt = settings.into_iter().find(was_dropped).map(|setting| Doubt {
                cause: format!("--{} is not as in the last run", setting.key),
                remedy: "give the settings of the last run, which ferry/plan.toml has".into(),
            });
        }
        if has_skipped_damage(&history.report) {
            let cause = "damage in the source was skipped".into();
            guard.doubt = Some(Doubt { cause, remedy: "repair the source".into() });
        }
        if let Some(file) = state.damaged_files().first() {
            let cause = format!("ferry/{file} is damaged");
            guard.doubt = Some(Doubt { cause, remedy: "restore ferry/ from a backup".into() });
        }
        guard.keeps_ids = job.is_some_and(|job| job.importer.keeps_ids());
        Ok(guard)
    }

    /// Every commit of the `earlier` map must come out the same.
    pub fn check_commits(&self, history: &HistoryWriter<'_>, earlier: &RevisionMap) -> Result<()> {
        let now: HashMap<&[u8], ObjectId> = history.map.entries().collect();
        // With no commit in common, it is another repository.
        let is_same_history = earlier.entries().any(|(source_id, _)| now.contains_key(source_id));
        let may_drop = self.follows_dropped_commits && self.doubt.is_none() && is_same_history;

        for (source_id, commit) in earlier.entries() {
            let cause = match now.get(source_id) {
                Some(&new) if new == commit => continue,
                None if may_drop => continue,
                // A commit without files may belong to a layout that had not shown itself yet.
                _ if has_no_files(history, commit) => continue,
                Some(&new) => what_differs(history.objects(), commit, new).unwrap_or_else(|error| error.to_string()),
                None => "it is no longer there".into(),
            };
            let source_id = printable(source_id);
            let error =
                Error::refused(format!("going on would rewrite {source_id}, which is already converted: {cause}"));
            return Err(error.with_hint(match &self.doubt {
                Some(Doubt { cause, remedy }) => format!("{cause}: {remedy}, or convert into a new destination"),
                None => "give the settings and authors of the first run (ferry/ has them); if the source has lost or \
                         changed that revision, or now shows another layout than in ferry/report.json, convert into a \
                         new destination"
                    .into(),
            }));
        }
        Ok(())
    }

    /// Reports the updates that whoever has fetched these refs cannot simply pull. In doubt, refuses them.
    ///
    /// The new objects must be in the repository.
    pub fn check_refs(&self, history: &mut HistoryWriter<'_>, updates: &[Update]) -> Result<()> {
        let graph = History::stored(history.repo)?;
        for Update { name, new, expected } in updates {
            let is_tag = name.starts_with_str("refs/tags/");
            let Expected::Value(Some(old)) = *expected else { continue };
            let is_branch_or_tag = is_tag || name.starts_with_str("refs/heads/");
            let is_deletion_by_source = new.is_none() && self.keeps_ids;
            if !is_branch_or_tag && !is_deletion_by_source {
                continue;
            }
            let doubt = self.doubt.as_ref().or(history.unplaced_branches.get(name));
            let name = printable(name);
            let (verb, place) = match new.as_ref().map(|target| target.object()) {
                None => ("deleted", format!("{name} is deleted; it was at {old}")),
                Some(Some(new)) if is_tag || !graph.is_ancestor(old, new)? => {
                    ("force-updated", format!("{name} was at {old}"))
                }
                Some(_) => continue,
            };
            let of_listing = doubt_of_listing(history, new.is_none());
            if let Some(Doubt { cause, remedy }) = doubt.or(of_listing.as_ref()) {
                let error = Error::refused(format!("{name} would be {verb}, but {cause}"));
                // Under reshaping, this may be the copy in ferry/unshaped.
                let command = format!("git -C {} update-ref -d {name}", printable_path(history.repo.git_dir()));
                let other_way = format!("if that is meant, run `{command}` and then this command");
                return Err(error.with_hint(format!("{remedy}; {other_way}")));
            }
            if is_branch_or_tag {
                history.report.note(MOVED, place);
            }
        }
        Ok(())
    }
}

/// Whether `setting` may differ between runs, and decides which refs there are.
fn may_change_refs(setting: &Setting) -> bool {
    setting.may_grow && !setting.names_files && !CONTROL_SETTINGS.contains(setting) && *setting != REF_FORMAT
}

/// Why a stream or a bundle does not prove that its repository has deleted or moved a ref.
fn doubt_of_listing(history: &HistoryWriter<'_>, is_deletion: bool) -> Option<Doubt> {
    match history.ref_listing {
        RefListing::PerhapsCut => Some(Doubt {
            cause: "the stream does not end with `done`, and may be cut off".into(),
            remedy: "export it again with `--all --use-done-feature`".into(),
        }),
        RefListing::Chosen if is_deletion && !strict::accepts(history.plan, MOVED.code) => Some(Doubt {
            cause: "the source is a file, which may have been made of only some refs".into(),
            remedy: "make it again with `--all`, or give --accept moved-ref to delete all that it lacks".into(),
        }),
        RefListing::Chosen | RefListing::Complete => None,
    }
}

fn has_no_files(history: &HistoryWriter<'_>, commit: ObjectId) -> bool {
    history.objects().peel(commit, Some(Kind::Tree)).is_ok_and(|(tree, _)| tree == commit.hash_kind().empty_tree())
}
