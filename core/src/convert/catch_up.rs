//! What a later run may do to the result of an earlier one.
//!
//! It never replaces a converted commit. It deletes or rewinds a ref only if the source has done so, which it cannot
//! tell once it has skipped damage, lost its saved state, or been given fewer settings than before.

use bstr::ByteSlice;
use foldhash::HashMap;

use super::damage::has_skipped_damage;
use super::job::Job;
use super::state::State;
use super::verify::what_differs;
use super::{CONTROL_SETTINGS, Class, GIT, HistoryWriter, RevisionMap, Setting, Topic, ref_names};
use crate::error::{Error, Result, printable, printable_path};
use crate::id::ObjectId;
use crate::object::{Kind, Objects};
use crate::refs::{Expected, Update};
use crate::revision::History;

pub(super) const MOVED: Topic =
    Topic::new("moved-ref", Class::Warning, "branches and tags that were deleted or force-updated");

/// How this run differs from the earlier ones, apart from what the source has gained.
#[derive(Default)]
pub(super) struct Circumstances {
    /// Why a commit or ref may be missing although the source still has it.
    doubt: Option<Doubt>,
    /// The source is Git and is read as before, so a commit that is gone was dropped by the source itself.
    follows_dropped_commits: bool,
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

impl Circumstances {
    /// Without `job`, the run fills the copy that is reshaped, which has no plan of its own.
    pub fn of(history: &HistoryWriter<'_>, state: &State, job: Option<&Job<'_>>) -> Result<Self> {
        let mut circumstances = Self::default();
        if let Some(job) = job
            && let Some(earlier) = state.plan(&job.known)?
        {
            let shapes_refs = |it: &&Setting| it.may_grow && !it.names_files && !CONTROL_SETTINGS.contains(it);
            let mut settings = job.known.iter().filter(shapes_refs);
            let is_unchanged = settings.clone().all(|&setting| {
                setting == super::reshape::REF_FORMAT || earlier.list(setting) == job.plan.list(setting)
            });
            circumstances.follows_dropped_commits = job.importer.name() == GIT && is_unchanged;

            let was_dropped = |setting: &&Setting| {
                let kept = job.plan.list(**setting);
                let lacks_text = earlier.list(**setting).iter().any(|text| !kept.contains(text));
                **setting != super::reshape::REF_FORMAT
                    && (lacks_text || (earlier.flag(**setting) && !job.plan.flag(**setting)))
            };
            circumstances.doubt = settings.find(was_dropped).map(|setting| Doubt {
                cause: format!("--{} is not as in the last run", setting.key),
                remedy: "give the settings of the last run, which ferry/plan.toml has".into(),
            });
        }
        if has_skipped_damage(&history.report) {
            let cause = "damage in the source was skipped".into();
            circumstances.doubt = Some(Doubt { cause, remedy: "repair the source".into() });
        }
        if let Some(file) = state.damaged_files().first() {
            let cause = format!("ferry/{file} is damaged");
            circumstances.doubt = Some(Doubt { cause, remedy: "restore ferry/ from a backup".into() });
        }
        Ok(circumstances)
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
            if !is_tag && !name.starts_with_str("refs/heads/") {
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
            if let Some(Doubt { cause, remedy }) = doubt {
                let error = Error::refused(format!("{name} would be {verb}, but {cause}"));
                // Under reshaping, this may be the copy in ferry/unshaped.
                let command = format!("git -C {} update-ref -d {name}", printable_path(history.repo.git_dir()));
                let other_way = format!("if that is meant, run `{command}` and then this command");
                return Err(error.with_hint(format!("{remedy}; {other_way}")));
            }
            history.report.note(MOVED, place);
        }
        Ok(())
    }
}

fn has_no_files(history: &HistoryWriter<'_>, commit: ObjectId) -> bool {
    history.objects().peel(commit, Some(Kind::Tree)).is_ok_and(|(tree, _)| tree == commit.hash_kind().empty_tree())
}
