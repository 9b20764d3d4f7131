//! Which refs a shipment moves. A ref follows its sender only while that loses nothing that was done here.

use std::collections::BTreeSet;

use bstr::{BString, ByteSlice};
use git_ferry_core::object::{Kind, Objects, expect_kind};
use git_ferry_core::refs::{Expected, Target, Update};
use git_ferry_core::revision::History;
use git_ferry_core::shipment::{PEER_REFS, Received, RefMap, Section};
use git_ferry_core::{Error, Result, printable};
use serde::Serialize;

/// What to do with a ref that both sides have changed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnConflict {
    #[default]
    Refuse,
    /// The sender's goes under `refs/peers/`.
    Keep,
    Overwrite,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Change {
    Created,
    Advanced,
    /// The sender has replaced its history.
    Rewritten,
    /// What was done here is dropped, on request.
    Overwritten,
    Deleted,
    /// The sender has deleted it, and it stays.
    Stale,
    /// It stays, because it was changed here.
    Kept,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RefChange {
    /// `.`, or a submodule's path from the Git directory.
    pub repository: String,
    pub name: String,
    pub change: Change,
    /// What it was here, and what the sender has.
    pub old: Option<String>,
    pub new: Option<String>,
}

#[derive(Default)]
pub struct RefPlan {
    pub updates: Vec<Update>,
    pub changes: Vec<RefChange>,
    /// The refs that both sides have changed, if that is to be refused.
    pub conflicts: Vec<String>,
    /// What to remember as the sender's.
    pub recorded: RefMap,
    pub inherited: RefMap,
}

pub struct Planner<'a> {
    pub history: &'a History<'a>,
    pub section: &'a Section,
    pub peer: &'a str,
    pub received: &'a Received,
    /// Shipments that stock Git may have taken, before this repository had a ledger.
    pub taken_by_hand: Vec<&'a Section>,
    /// What we last sent to this peer, which may only be coming back.
    pub sent: Option<&'a RefMap>,
    pub is_mirror: bool,
    pub is_fresh: bool,
    pub prunes: bool,
    pub on_conflict: OnConflict,
}

impl Planner<'_> {
    fn aside(&self, name: &[u8]) -> BString {
        [PEER_REFS.as_bytes(), self.peer.as_bytes(), name.strip_prefix(b"refs").unwrap_or(b"/HEAD")].concat().into()
    }

    fn local_name(&self, name: &[u8]) -> BString {
        match name.strip_prefix(b"refs/heads/").or((name == b"HEAD").then_some(name)) {
            _ if self.is_mirror || name.starts_with(b"refs/tags/") => name.into(),
            Some(branch) if name != b"refs/heads/HEAD" => {
                [format!("refs/remotes/{}/", self.peer).as_bytes(), branch].concat().into()
            }
            _ => self.aside(name),
        }
    }

    fn local(&self, target: &Target) -> Target {
        if let Target::Symbolic(name) = target { Target::Symbolic(self.local_name(name)) } else { target.clone() }
    }

    pub fn plan(&self) -> Result<RefPlan> {
        let refs = self.history.repo().refs();
        let mut current: RefMap = refs.all()?.into_iter().collect();
        current.extend(refs.read(b"HEAD")?.map(|head| ("HEAD".into(), head)));
        let (recorded, inherited) = (self.section.refs.clone(), self.received.inherited.clone());
        let mut plan = RefPlan { recorded, inherited, ..RefPlan::default() };
        // Git warns of a remote's HEAD that leads nowhere.
        let is_wanted =
            |name: &[u8]| self.is_mirror || git_ferry_core::shipment::resolve(&self.section.refs, name).is_some();
        for (name, target) in self.section.refs.iter().filter(|(name, _)| is_wanted(name)) {
            self.plan_one(name, target, &current, &mut plan).map_err(|error| error.at(printable(name)))?;
            self.note_origin(name, target, &current, &mut plan);
        }
        let known = self.earlier().flat_map(RefMap::keys).chain(self.taken_by_hand.iter().flat_map(|it| &it.deleted));
        for name in BTreeSet::from_iter(known.filter(|name| *name != "HEAD" && !self.section.refs.contains_key(*name)))
        {
            self.plan_deletion(name, &current, &mut plan)?;
        }
        self.check_room(&plan, &current).map(|()| plan)
    }

    fn plan_deletion(&self, name: &BString, current: &RefMap, plan: &mut RefPlan) -> Result<()> {
        let (local, aside) = (self.local_name(name), self.aside(name));
        plan.updates.extend(current.get(&aside).filter(|_| aside != local).map(|old| update(&aside, Some(old), None)));
        let inherited = plan.inherited.remove_entry(name);
        let Some(old) = current.get(&local).filter(|_| !self.is_echo(name)) else { return Ok(()) };
        let mut is_theirs = self.is_theirs(name, old);
        // Where only the name is known, a ref may go if no commit goes with it.
        if self.earlier().all(|refs| !refs.contains_key(name)) {
            for target in self.section.refs.values() {
                is_theirs = is_theirs || target == old || self.reaches(Some(target), old)?;
            }
        }
        let change = match (is_theirs, self.prunes) {
            (false, _) => Change::Kept,
            (true, true) => Change::Deleted,
            (true, false) => Change::Stale,
        };
        plan.updates.extend((change == Change::Deleted).then(|| update(&local, Some(old), None)));
        self.note(plan, &local, change, Some(old), None);
        if change == Change::Stale {
            let theirs = self.earlier().filter_map(|refs| refs.get(name)).find(|it| self.local(it) == *old);
            plan.recorded.insert(name.clone(), theirs.unwrap_or(old).clone());
            plan.inherited.extend(inherited);
        }
        Ok(())
    }

    /// The lists that earlier shipments may have set refs by.
    fn earlier(&self) -> impl Iterator<Item = &RefMap> {
        [&self.received.refs, &self.received.moving].into_iter().chain(self.taken_by_hand.iter().map(|it| &it.refs))
    }

    /// Whether a local ref is as a shipment left it.
    fn is_theirs(&self, name: &BString, old: &Target) -> bool {
        self.earlier().filter_map(|refs| refs.get(name)).any(|it| self.local(it) == *old)
    }

    /// Whether the peer only repeats what it had from here, which must not undo what has happened here since.
    fn is_echo(&self, name: &BString) -> bool {
        self.sent.is_some() && self.section.echoes.contains(name) && self.local_name(name) == *name
    }

    /// Remembers a value that is the peer's doing, so that it goes back as an echo.
    fn note_origin(&self, name: &BString, target: &Target, current: &RefMap, plan: &mut RefPlan) {
        let own = current.get(name);
        let is_moved = plan.updates.last().is_some_and(|update| update.name == *name);
        let is_news = self.received.refs.get(name) != Some(target) && !self.section.echoes.contains(name);
        // Beside a work tree, a branch that is still as it was checked out has nothing of its own either.
        let is_untouched = own.is_some() && own == plan.inherited.get(name);
        if is_moved || is_news && (own == Some(target) || self.local_name(name) != *name && !is_untouched) {
            plan.inherited.insert(name.clone(), target.clone());
        }
    }

    fn reaches(&self, commit: Option<&Target>, ancestor: &Target) -> Result<bool> {
        let Some((commit, ancestor)) = commit.and_then(Target::object).zip(ancestor.object()) else { return Ok(false) };
        let is_commit = |id| self.history.store().kind(id).is_ok_and(|kind| kind == Kind::Commit);
        Ok(is_commit(commit) && is_commit(ancestor) && self.history.is_ancestor(ancestor, commit)?)
    }

    fn plan_one(&self, name: &BString, target: &Target, current: &RefMap, plan: &mut RefPlan) -> Result<()> {
        if let Some(id) = target.object().filter(|_| name == "HEAD" || name.starts_with(b"refs/heads/")) {
            expect_kind(id, self.history.store().kind(id)?, Kind::Commit)?;
        }
        let (local, new, aside) = (self.local_name(name), self.local(target), self.aside(name));
        let (old, before) = (current.get(&local), self.received.refs.get(name));
        let is_forced = self.on_conflict == OnConflict::Overwrite;
        // Where both sides send, a repeated value is no reason to undo what was done here.
        let is_repeated = |sent: &RefMap| sent.get(name) == Some(target) || before == Some(target) && !is_forced;
        let is_echo = self.is_echo(name) || local == *name && self.sent.is_some_and(is_repeated);
        let is_tag = name.starts_with(b"refs/tags/");
        let change = match old {
            _ if old == Some(&new) => None,
            None => (!is_echo).then_some(Change::Created),
            Some(_) if self.is_echo(name) => Some(Change::Kept),
            Some(old) if !is_tag && !is_echo && self.reaches(Some(&new), old)? => Some(Change::Advanced),
            Some(old) if local == aside || self.is_theirs(name, old) => Some(Change::Rewritten),
            Some(_) if local == "HEAD" && (self.is_fresh || self.history.repo().refs().resolve(b"HEAD")?.is_none()) => {
                Some(Change::Created)
            }
            Some(old) if !is_tag && !is_echo && self.reaches(before, old)? => Some(Change::Rewritten),
            Some(_) if is_forced && !is_echo => Some(Change::Overwritten),
            Some(_) => Some(Change::Kept),
        };
        let is_contained =
            change != Some(Change::Kept) || new.object().is_none() || !is_tag && self.reaches(old, &new)?;
        let is_news = !is_echo && before != Some(target) && name != "HEAD";
        if !is_contained && is_news && self.on_conflict == OnConflict::Refuse {
            plan.conflicts.push(printable(&local));
        }
        // What stays out must stay reachable: the next shipment builds on it.
        let parked = (!is_contained || change.is_none() && old.is_none()).then_some(&new);
        if local != aside && current.get(&aside) != parked {
            plan.updates.push(update(&aside, current.get(&aside), parked.cloned()));
        }
        if let Some(change) = change {
            plan.updates.extend((change != Change::Kept).then(|| update(&local, old, Some(new.clone()))));
            self.note(plan, &local, change, old, Some(&new));
        }
        Ok(())
    }

    fn note(&self, plan: &mut RefPlan, name: &[u8], change: Change, old: Option<&Target>, new: Option<&Target>) {
        let [old, new] = [old, new].map(|target| target.map(ToString::to_string));
        plan.changes.push(RefChange { repository: self.section.path.clone(), name: printable(name), change, old, new });
    }

    /// Both `a` and `a/b` cannot be refs.
    fn check_room(&self, plan: &RefPlan, current: &RefMap) -> Result<()> {
        let mut names: foldhash::HashSet<&[u8]> = current.keys().map(|name| name.as_bytes()).collect();
        for Update { name, new, .. } in &plan.updates {
            if new.is_some() {
                names.insert(name)
            } else {
                names.remove(name.as_bytes())
            };
        }
        let clashes = names.iter().filter_map(|name| {
            Some((git_ferry_core::worktree::folders_above(name).find(|above| names.contains(above))?, name))
        });
        let Some((above, name)) = clashes.min() else { return Ok(()) };
        Err(Error::refused(format!("{} and {} cannot both be refs", printable(above), printable(name)))
            .with_hint("nothing was changed; --prune deletes the one that the sender has deleted, or rename your own"))
    }
}

fn update(name: &BString, old: Option<&Target>, new: Option<Target>) -> Update {
    let expected = if let Some(Target::Symbolic(_)) = old {
        Expected::Anything
    } else {
        Expected::Value(old.and_then(Target::object))
    };
    Update { name: name.clone(), new, expected }
}
