//! Which changesets are converted: those that `hg log` shows, less the secret ones.

use git_ferry_core::Result;
use git_ferry_core::convert::{Class, HistoryWriter, Topic};

use super::changeset::{Changelog, Changeset};
use super::history::tags_in;
use super::read::{Marks, Phase};
use super::settings::INCLUDE_SECRET;

const HIDDEN: Topic =
    Topic::new("hg-hidden", Class::Loss, "hidden changesets, which were rewritten, pruned or shelved").routine();
const SECRET: Topic = Topic::new("hg-secret", Class::Loss, "secret changesets").changed_by("--include-secret");
const OBSOLETE: Topic =
    Topic::new("hg-obsolete", Class::Warning, "obsolete changesets that Mercurial still shows, and so are converted");
const WITHDRAWN: Topic = Topic::new(
    "hg-withdrawn",
    Class::Warning,
    "changesets that became hidden or secret after they were converted, kept under refs/deleted/",
);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    Skipped,
    Shown,
    /// It would be skipped, but an earlier run converted it.
    Withdrawn,
}

pub(super) struct Selection(pub Vec<Fate>);

impl Selection {
    pub fn new(changelog: &Changelog, marks: &Marks, writer: &mut HistoryWriter<'_>) -> Result<Self> {
        let (changesets, phases) = (&changelog.changesets, phases(changelog, marks));
        let is_obsolete = |number: usize| {
            phases[number] == Phase::Internal
                || phases[number] > Phase::Public && marks.superseded.contains(&changesets[number].node)
        };
        let mut is_visible: Vec<bool> = (0..changesets.len()).map(|number| !is_obsolete(number)).collect();
        let local_tags = tags_in(&marks.local_tags, &mut |_| {}).into_values().map(|tag| tag.node);
        let pinned = marks.bookmarks.values().chain(&marks.working_parents).copied().chain(local_tags);
        pinned.filter_map(|node| changelog.number(node)).for_each(|number| is_visible[number] = true);
        for (number, changeset) in changesets.iter().enumerate().rev() {
            changeset.parents.iter().for_each(|&parent| is_visible[parent] |= is_visible[number]);
        }

        let (takes_secret, converted) = (writer.plan().flag(INCLUDE_SECRET), writer.converted_before()?);
        let decide = |(number, changeset): (usize, &Changeset)| {
            let is_shown = is_visible[number] && (takes_secret || phases[number] < Phase::Secret);
            let (fate, topic) = match is_shown {
                true => (Fate::Shown, is_obsolete(number).then_some(OBSOLETE)),
                false if converted.contains(changeset.node.to_string().as_bytes()) => {
                    (Fate::Withdrawn, Some(WITHDRAWN))
                }
                false => (Fate::Skipped, Some(if is_visible[number] { SECRET } else { HIDDEN })),
            };
            topic.into_iter().for_each(|topic| writer.report().note(topic, changeset.node.short()));
            fate
        };
        let mut fates: Vec<Fate> = changesets.iter().enumerate().map(decide).collect();
        // A map that was edited must not leave a changeset without its parent.
        for (number, changeset) in changesets.iter().enumerate() {
            if changeset.parents.iter().any(|&parent| fates[parent] == Fate::Skipped) {
                fates[number] = Fate::Skipped;
            }
        }
        Ok(Self(fates))
    }

    /// The changesets that get a commit, with their numbers.
    pub fn of<'a>(&'a self, changelog: &'a Changelog) -> impl Iterator<Item = (usize, &'a Changeset)> + Clone {
        changelog.changesets.iter().enumerate().filter(|&(number, _)| self.0[number] != Fate::Skipped)
    }

    pub fn len(&self) -> u64 {
        self.0.iter().filter(|&&fate| fate != Fate::Skipped).count() as u64
    }
}

fn phases(changelog: &Changelog, marks: &Marks) -> Vec<Phase> {
    let mut at_most: Vec<Option<Phase>> = vec![None; changelog.changesets.len()];
    let lower = |known: &mut Option<Phase>, phase: Option<Phase>| *known = (*known).into_iter().chain(phase).min();
    for &(phase, head) in &marks.phase_heads {
        changelog.number(head).into_iter().for_each(|head| lower(&mut at_most[head], Some(phase)));
    }
    for (number, changeset) in changelog.changesets.iter().enumerate().rev() {
        let phase = at_most[number];
        changeset.parents.iter().for_each(|&parent| lower(&mut at_most[parent], phase));
    }
    let mut phases: Vec<Phase> = at_most.into_iter().map(|phase| phase.unwrap_or(marks.usual_phase)).collect();
    for &(phase, root) in &marks.phase_roots {
        match changelog.number(root) {
            Some(root) => phases[root] = phases[root].max(phase),
            // Damage may have changed the root's node, so any damaged changeset may be it.
            None => {
                for (own, changeset) in phases.iter_mut().zip(&changelog.changesets) {
                    if changeset.is_damaged {
                        *own = phase.max(*own);
                    }
                }
            }
        }
    }
    for (number, changeset) in changelog.changesets.iter().enumerate() {
        changeset.parents.iter().for_each(|&parent| phases[number] = phases[number].max(phases[parent]));
    }
    phases
}
