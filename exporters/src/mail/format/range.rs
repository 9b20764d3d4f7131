//! Which commits make the series, and what it is based on.

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use git_ferry_core::revision::{History, Selection, Tip, Walk};
use git_ferry_core::{Error, ObjectId, Result};
use rayon::prelude::*;

use super::options::{Base, Options};
use crate::diff::{DiffOptions, Differ};

pub struct Range {
    pub selection: Selection,
    /// Oldest first, unless `--reverse` is given.
    pub commits: Vec<ObjectId>,
    /// The merges that were passed over.
    pub merges: Vec<ObjectId>,
    /// The one commit outside the series that it builds on, if there is just one.
    pub origin: Option<ObjectId>,
    /// The branch that it ends at.
    pub branch: Option<BString>,
}

impl Range {
    pub fn select(history: &History<'_>, arguments: &[BString], options: &Options) -> Result<Self> {
        let mut before_paths = arguments.iter().take_while(|word| *word != "--");
        if let Some(flag) =
            before_paths.find(|word| matches!(word.as_bytes(), b"--name-only" | b"--name-status" | b"--check"))
        {
            return Err(Error::invalid(format!("{flag} does not make sense")));
        }
        let mut selection = Selection::parse(history, arguments)?.in_log_order().without_merges();
        let head = || history.commit_named(b"HEAD").map(|id| Tip { name: "HEAD".into(), id, is_excluded: false });
        if selection.tips.is_empty() {
            selection.tips.push(head()?);
        }
        if selection.tips.len() == 1 && !selection.is_counted() && !options.includes_root {
            selection.tips[0].is_excluded = true;
            selection.tips.push(head()?);
        }
        let upstream = if options.skips_upstream { twins_upstream(history, &selection)? } else { HashSet::default() };
        let mut walk = Walk::new(history, &selection, |_| true)?;
        let steps = walk.steps(|_| false)?;
        let merges = walk.merges(steps.first().filter(|_| selection.is_counted()).map(|oldest| oldest.id));
        let inside: HashSet<ObjectId> = steps.iter().map(|step| step.id).chain(merges.iter().copied()).collect();
        let mut outside: HashSet<ObjectId> = steps.iter().flat_map(|step| &step.parents).map(|(id, _)| *id).collect();
        for &merge in &merges {
            outside.extend(history.parents_of(merge)?);
        }
        outside.retain(|id| !inside.contains(id));
        let ends: Vec<&Tip> = selection.tips.iter().filter(|tip| !tip.is_excluded).collect();
        let end = if let [only] = ends[..] { history.ref_named(&only.name)? } else { None };
        let mut commits: Vec<ObjectId> = steps.iter().map(|step| step.id).filter(|id| !upstream.contains(id)).collect();
        // Each --reverse undoes the one before.
        for _ in arguments.iter().take_while(|word| *word != "--").filter(|word| *word == "--reverse") {
            commits.reverse();
        }
        Ok(Self {
            commits,
            merges,
            origin: outside.iter().next().copied().filter(|_| outside.len() == 1),
            branch: end.and_then(|name| name.strip_prefix(b"refs/heads/").map(BString::from)),
            selection,
        })
    }

    /// The `base-commit` line and those of the prerequisites, after a blank line. Empty if no base is wanted.
    pub fn base_lines(&self, history: &History<'_>, base: Option<&Base>) -> Result<String> {
        let base = match base {
            None => return Ok(String::new()),
            Some(Base::Named(name)) => history.commit_named(name).and_then(|base| self.checked(history, base))?,
            Some(automatic) => match self.fork_from_upstream(history).and_then(|base| self.checked(history, base)) {
                Err(_) if *automatic == Base::UpstreamIfAny => return Ok(String::new()),
                found => found?,
            },
        };
        let own: HashSet<ObjectId> = self.commits.iter().copied().collect();
        let tips = self.commits.iter().map(|&id| tip(id, false)).chain([tip(base, true)]);
        let mut options = DiffOptions::plain();
        options.renames = DiffOptions::configured(history.repo())?.renames;
        let differ = Differ::new(history, options, None)?;
        let mut lines = format!("\nbase-commit: {base}\n");
        for id in commits_of(history, Selection::of(tips.collect()))?.into_iter().filter(|id| !own.contains(id)) {
            lines += &format!("prerequisite-patch-id: {}\n", differ.patch_id(id)?);
        }
        Ok(lines)
    }

    fn fork_from_upstream(&self, history: &History<'_>) -> Result<ObjectId> {
        let hint = "name the base with --base=COMMIT, or set an upstream with `git branch --set-upstream-to`";
        let upstream = history.commit_named(b"@{upstream}").map_err(|error| error.with_hint(hint))?;
        match history.merge_bases(upstream, self.commits[self.commits.len() - 1])?[..] {
            [only] => Ok(only),
            _ => Err(Error::refused("failed to find exact merge base").with_hint(hint)),
        }
    }

    fn checked(&self, history: &History<'_>, base: ObjectId) -> Result<ObjectId> {
        let own: HashSet<ObjectId> = self.commits.iter().copied().collect();
        for &id in &self.commits {
            let builds_on_series = history.parents_of(id)?.iter().any(|parent| own.contains(parent));
            if !builds_on_series && !history.is_ancestor(base, id)? {
                return Err(Error::refused("base commit should be the ancestor of revision list"));
            }
        }
        if own.contains(&base) { Err(Error::refused("base commit shouldn't be in revision list")) } else { Ok(base) }
    }
}

pub fn tip(id: ObjectId, is_excluded: bool) -> Tip {
    Tip { name: BString::default(), id, is_excluded }
}

/// Those that are no merges, oldest first.
pub fn commits_of(history: &History<'_>, selection: Selection) -> Result<Vec<ObjectId>> {
    let selection = selection.without_merges();
    Ok(Walk::new(history, &selection, |_| true)?.steps(|_| false)?.iter().map(|step| step.id).collect())
}

/// The commits of a range whose change is also in the reverse range.
fn twins_upstream(history: &History<'_>, selection: &Selection) -> Result<HashSet<ObjectId>> {
    if !matches!(&selection.tips[..], [one, other] if one.is_excluded != other.is_excluded) {
        return Err(Error::invalid("--ignore-if-in-upstream needs exactly one range"));
    }
    let differ = Differ::new(history, DiffOptions::plain(), selection.paths.as_ref())?;
    let patch_ids = |is_reversed: bool| -> Result<Vec<(String, ObjectId)>> {
        let tips = selection.tips.iter().map(|it| tip(it.id, it.is_excluded != is_reversed)).collect();
        commits_of(history, Selection::of(tips))?.into_par_iter().map(|id| Ok((differ.patch_id(id)?, id))).collect()
    };
    let upstream: HashSet<String> = patch_ids(true)?.into_iter().map(|(patch, _)| patch).collect();
    Ok(patch_ids(false)?.into_iter().filter(|(patch, _)| upstream.contains(patch)).map(|(_, id)| id).collect())
}
