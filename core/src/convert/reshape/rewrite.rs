//! Every commit and ref, parents and quoted commits first.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};

use super::first_release::{FirstReleaseResult, Outcomes};
use super::graph::{Graph, Parent, needed_parents};
use super::moves::{Fate, Judge};
use super::names::CommitNames;
use super::quotes::{Mentions, Quotable};
use super::refs::{ChosenRef, Refs, detach_head_from_other_refs, drop_dangling};
use super::replace_refs::ReplaceRef;
use super::settings::Rules;
use super::sieve::NAME_MATCHES;
use super::stash::{STASH, Stash, StashEntry};
use super::trees::{TreeMemory, TreeReshaper};
use super::{Workshop, grafts};
use crate::convert::first_release::WRONG_RESULT;
use crate::convert::{Class, Topic};
use crate::diff::TreeDiff;
use crate::error::{Error, Result, printable};
use crate::id::ObjectId;
use crate::object::{Commit, Kind, Objects, Tag};
use crate::order::parents_first;
use crate::progress::{Progress, Unit};
use crate::refs::Target;
use crate::repo::Repository;
use crate::revision::{History, Selection, Step, Walk};
use crate::store::Store;

const NOTES: &[u8] = b"refs/notes/";

const PRUNED: Topic =
    Topic::new("pruned-commit", Class::Loss, "commits that have become empty, with their messages and notes")
        .requested();
const EMPTIED_REF: Topic = Topic::new("emptied-ref", Class::Loss, "refs of which nothing is left").requested();

#[derive(Clone)]
pub(super) struct Done {
    /// If it was pruned, its nearest ancestor that was not.
    pub commit: Option<ObjectId>,
    pub was_pruned: bool,
    memory: TreeMemory,
}

/// Notes and the stash name the commits of the history, so they come after it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pass {
    History,
    Notes,
    Stash,
}

pub(super) struct Reshaped {
    pub refs: Refs,
    pub stash: Vec<StashEntry>,
}

pub(super) struct Rewrite<'a> {
    pub source: &'a Store,
    pub rules: &'a Rules,
    pub names: CommitNames<'a>,
    pub shop: Workshop<'a>,
    /// Only the hash changes, so signatures are worth keeping.
    pub is_reversible: bool,
    pub first_release: Option<FirstReleaseResult>,
    pub quotable: Quotable,
    pub done: HashMap<ObjectId, Done>,
    /// The commits that the source's refs reach, as they were done.
    pub order: Vec<ObjectId>,
    pub tree_reshaper: TreeReshaper<'a>,
    pub before: Graph,
    pub after: Graph,
    /// Of the new commits.
    pub trees: HashMap<ObjectId, ObjectId>,
    tags: HashMap<ObjectId, ObjectId>,
    grafted: HashSet<ObjectId>,
    stash_commits: HashSet<ObjectId>,
}

impl<'a> Rewrite<'a> {
    pub fn new(source: &'a Store, rules: &'a Rules, names: CommitNames<'a>, shop: Workshop<'a>) -> Self {
        Self {
            source,
            rules,
            names,
            shop,
            is_reversible: false,
            first_release: None,
            quotable: Quotable::new(Vec::new()),
            done: HashMap::default(),
            order: Vec::new(),
            tree_reshaper: TreeReshaper::new(source, rules),
            before: Graph::default(),
            after: Graph::default(),
            trees: HashMap::default(),
            tags: HashMap::default(),
            grafted: HashSet::default(),
            stash_commits: HashSet::default(),
        }
    }

    pub fn run(&mut self, source: &Repository, refs: Refs, stash: Stash, progress: &dyn Progress) -> Result<Reshaped> {
        let had_head =
            refs.get(b"HEAD".as_bstr()).is_some_and(|it| !matches!(it, Target::Symbolic(to) if !refs.contains_key(to)));
        let chosen = self.rules.refs.apply(refs, self.shop.report)?;
        let stash = self.stash_to_keep(stash, &chosen);
        let history = self.history_of(source)?;

        let noted = Mutex::new(HashMap::default());
        let mentions = || noted.lock().unwrap_or_else(PoisonError::into_inner);
        let note = |id: ObjectId, commit: &Commit<'_>| {
            let found = Mentions::of(commit);
            mentions().insert(id, found);
        };
        let history = if self.follows_quotes() { history.watched_by(&note) } else { history };
        let history = &history.with_packed_commits_read();

        let mut result = Reshaped { refs: Refs::new(), stash: Vec::new() };
        let mut replace_refs: Vec<ReplaceRef> = Vec::new();
        for pass in [Pass::History, Pass::Notes] {
            let refs = || chosen.iter().filter(|(name, _)| name.starts_with(NOTES) == (pass == Pass::Notes));
            let steps = self.steps(history, refs().filter_map(|(_, chosen)| chosen.target.object()))?;
            let mentions = std::mem::take(&mut *mentions());
            self.commits(&steps, mentions, pass, progress)?;
            for (name, chosen) in refs() {
                let Some(new) = self.new_target(name, chosen)? else { continue };
                match ReplaceRef::new(name, &chosen.target, &new) {
                    Some(replace_ref) => replace_refs.push(replace_ref),
                    None => drop(result.refs.insert(name.clone(), new)),
                }
            }
        }
        self.add_replace_refs(&replace_refs, &mut result.refs);
        if let Some(stash) = stash {
            let steps = self.steps(history, stash.commits())?;
            self.commits(&steps, HashMap::default(), Pass::Stash, progress)?;
            result.stash = self.reshaped_stash(&stash, &mut result.refs)?;
        }

        detach_head_from_other_refs(&mut result.refs, |id| self.trees.contains_key(&id), self.shop.report);
        if had_head {
            drop_dangling(&mut result.refs);
        }
        if had_head && result.refs.is_empty() {
            return Err(
                Error::refused("the plan leaves nothing").with_hint("paths start at the root of the converted tree")
            );
        }
        Ok(result)
    }

    /// With the grafts, unless the first release has converted it without them.
    fn history_of<'r>(&mut self, source: &'r Repository) -> Result<History<'r>> {
        let history = History::grafted(source)?;
        self.grafted = grafts::grafted_commits(&history)?;
        if self.first_release.is_none() {
            self.is_reversible &= self.grafted.is_empty();
            return Ok(history);
        }
        History::stored(source)
    }

    fn stash_to_keep(&mut self, stash: Stash, chosen: &BTreeMap<BString, ChosenRef>) -> Option<Stash> {
        if !self.rules.refs.keeps(STASH.as_bytes()) || stash.commits().next().is_none() {
            return None;
        }
        if chosen.get(STASH.as_bytes().as_bstr()).is_none_or(|chosen| chosen.is_renamed) {
            stash.report_older_entries("refs/stash is renamed", self.shop.report);
            return None;
        }
        if self.first_release.is_some() {
            stash.report_older_entries("the first release began this destination", self.shop.report);
            return None;
        }
        self.stash_commits = stash.fixed_commits();
        Some(stash)
    }

    fn follows_quotes(&self) -> bool {
        self.rules.follows_quotes && !self.is_reversible
    }

    /// The commits that `tips` reach and that are still to do, parents first.
    fn steps(&self, history: &History<'_>, tips: impl Iterator<Item = ObjectId>) -> Result<Vec<Step>> {
        let selection = Selection::between([], tips);
        Walk::new(history, &selection, |_| true)?.steps(|id| self.done.contains_key(&id))
    }

    /// `None` if nothing is left of the ref.
    fn new_target(&mut self, name: &BString, chosen: &ChosenRef) -> Result<Option<Target>> {
        let place = printable(name);
        let new = match chosen.target {
            Target::Object(id) if name.starts_with(b"refs/heads/") && self.source.kind(id)? != Kind::Commit => {
                return Err(Error::refused(format!("{place} would be a branch that names no commit"))
                    .with_hint("an annotated tag can be renamed only among the tags"));
            }
            Target::Object(id) => {
                let tag_name = if chosen.is_renamed { name.strip_prefix(b"refs/tags/") } else { None };
                self.object(id, tag_name).map_err(|error| error.at(&place))?.map(Target::Object)
            }
            Target::Symbolic(_) => Some(chosen.target.clone()),
        };
        if new.is_none() {
            self.shop.report.note(EMPTIED_REF, place);
        } else if self.rules.replacements.would_change(name)? {
            self.shop.report.note(NAME_MATCHES, place);
        }
        Ok(new)
    }

    /// `None` for an object that has not been met, and `Some(None)` for a pruned commit.
    pub fn new_id(&self, id: ObjectId) -> Option<Option<ObjectId>> {
        match self.done.get(&id) {
            Some(done) if done.was_pruned => Some(None),
            Some(done) => Some(done.commit),
            None => self.tags.get(&id).copied().or_else(|| self.tree_reshaper.sieve.result_of(id)).map(Some),
        }
    }

    fn commits(
        &mut self,
        steps: &[Step],
        mentions: HashMap<ObjectId, Mentions>,
        pass: Pass,
        progress: &dyn Progress,
    ) -> Result<()> {
        progress.begin("Reshaping commits", Some(steps.len() as u64), Unit::Items);
        steps.iter().for_each(|step| self.before.add(step.id, step.parents.iter().map(|(id, _)| *id).collect()));
        if let Some(first_release) = &mut self.first_release {
            first_release.add_unmapped_ancestors(steps, &self.names);
        }
        let follows_quotes = pass == Pass::History && self.follows_quotes();
        let quotes = if follows_quotes { self.quotes(steps, mentions) } else { HashMap::default() };
        let by_id: HashMap<ObjectId, &Step> = steps.iter().map(|step| (step.id, step)).collect();
        let order = parents_first(steps.iter().map(|step| step.id), |id| {
            let needs = by_id[id].parents.iter().map(|(id, _)| id).chain(quotes.get(id).into_iter().flatten());
            Ok::<_, Error>((by_id[id], needs.copied().filter(|id| by_id.contains_key(id)).collect()))
        })?;

        let source = self.source;
        let reads_roots = self.tree_reshaper.sieve.reads_roots();
        // The empty tree need not be stored.
        let empty = source.hash().empty_tree();
        rayon::in_place_scope_fifo(|scope| {
            let roots =
                order.into_iter().map(|(_, step)| (step, (reads_roots && step.tree != empty).then_some(step.tree)));
            for (step, root) in source.prefetch(scope, roots) {
                let done = root.transpose().and_then(|root| {
                    self.tree_reshaper.sieve.read_ahead = root;
                    self.commit(step, pass)
                });
                let done = done.map_err(|error| error.at(format!("commit {}", self.names.of(step.id))))?;
                self.done.insert(step.id, done);
                // Entries of the stash come and go, so they are kept out of the map.
                if pass != Pass::Stash {
                    self.order.push(step.id);
                }
                progress.advance(1);
            }
            Ok(())
        })
    }

    /// For each commit, those that it quotes.
    fn quotes(&mut self, steps: &[Step], mentions: HashMap<ObjectId, Mentions>) -> HashMap<ObjectId, Vec<ObjectId>> {
        let commits = || steps.iter().filter_map(|step| Some((step.id, mentions.get(&step.id)?)));
        self.quotable = Quotable::new(commits().map(|(id, it)| (id, it.time)).collect());
        let mut all = HashMap::<ObjectId, Vec<ObjectId>>::default();
        for (id, Mentions { time, words }) in commits() {
            let quotes = self.quotable.quoted_in(words, *time).into_iter().map(|(_, quoted)| quoted);
            let earlier = quotes.filter(|&quoted| !self.before.reaches(quoted, id));
            earlier.for_each(|quoted| all.entry(id).or_default().push(quoted));
        }
        all
    }

    fn commit(&mut self, step: &Step, pass: Pass) -> Result<Done> {
        let parent = |&(old, _): &(ObjectId, ObjectId)| {
            let done = self.done.get(&old).ok_or_else(|| Error::refused("commits quote each other in a circle"))?;
            Ok(Parent { old, new: done.commit, was_pruned: done.was_pruned })
        };
        let parents: Vec<Parent> = step.parents.iter().map(parent).collect::<Result<_>>()?;
        if !self.names.are_git_ids() {
            self.shop.revision = Some(self.names.of(step.id));
        }
        self.report_graft(step.id);

        let mut memory = parents.first().map(|parent| self.done[&parent.old].memory.clone()).unwrap_or_default();
        let tree = match pass {
            Pass::Notes => self.notes(step.tree, &mut memory)?,
            Pass::History | Pass::Stash => self.tree_reshaper.reshape(step.tree, &mut memory, &mut self.shop)?,
        };
        let is_of_stash = self.stash_commits.contains(&step.id);
        let needed: Vec<ObjectId> = match is_of_stash {
            true => parents.iter().filter_map(|parent| parent.new).collect(),
            false => needed_parents(&parents, &self.before, &self.after),
        };
        let was_pruned = !is_of_stash && self.is_empty(tree, &needed) && !is_meant_to_be_empty(step, &parents);
        let commit =
            if was_pruned { needed.first().copied() } else { Some(self.write_commit(step.id, tree, &needed)?) };

        let mut done = Done { commit, was_pruned, memory };
        if let Some(earlier) = self.kept_from_first_release(step, commit, tree)? {
            done.commit = earlier;
            done.was_pruned = earlier.is_none() || parents.iter().any(|parent| parent.new == earlier);
            if let Some(earlier) = earlier {
                let data = self.shop.editor.objects().read(earlier, Kind::Commit)?;
                let stored = Commit::parse(&data, earlier.hash_kind())?;
                self.trees.insert(earlier, stored.tree);
                self.after.add(earlier, stored.parents);
            }
        } else if let (Some(commit), false) = (commit, was_pruned) {
            self.trees.insert(commit, tree);
            self.after.add(commit, needed);
        }
        if done.was_pruned {
            self.shop.report.note(PRUNED, self.names.of(step.id));
        }
        Ok(done)
    }

    fn is_empty(&self, tree: ObjectId, parents: &[ObjectId]) -> bool {
        match parents {
            [] => tree == tree.hash_kind().empty_tree(),
            [only] => self.trees.get(only) == Some(&tree),
            _ => false,
        }
    }

    fn report_graft(&mut self, commit: ObjectId) {
        if !self.grafted.contains(&commit) {
            return;
        }
        match self.first_release {
            Some(_) => {
                self.shop.report.note(WRONG_RESULT, format!("{commit} lacks the parents that info/grafts gives it"))
            }
            None => self.shop.report.note(grafts::APPLIED, commit.to_string()),
        }
    }

    /// What the first release made of `step`, if that stays in place of the `right` commit.
    fn kept_from_first_release(
        &mut self,
        step: &Step,
        right: Option<ObjectId>,
        right_tree: ObjectId,
    ) -> Result<Option<Option<ObjectId>>> {
        let Some(first_release) = &mut self.first_release else { return Ok(None) };
        let Some(earlier) = first_release.result_for(step.id).filter(|earlier| *earlier != right) else {
            return Ok(None);
        };
        let outcomes = Outcomes { step, name: self.names.of(step.id), earlier, right_tree };
        Ok(first_release.keeps(&outcomes, self.source, self.rules, &mut self.shop)?.then_some(earlier))
    }

    /// No rule for paths applies to notes. Each is filed under its object's new id, as deep as it was.
    fn notes(&mut self, tree: ObjectId, memory: &mut TreeMemory) -> Result<ObjectId> {
        let sifted = self.tree_reshaper.sieve.whole(tree, &mut self.shop)?;
        let mut new_ids: HashMap<ObjectId, Option<ObjectId>> = HashMap::default();
        let changes = TreeDiff::new(self.shop.editor.objects(), None).changes(memory.moved.before, sifted)?;
        for id in changes.iter().filter_map(|change| ObjectId::from_hex(&change.path.replace("/", ""))) {
            new_ids.extend(self.new_id(id).map(|new| (id, new)));
        }
        let refile = |path: &[u8]| match ObjectId::from_hex(&path.replace("/", "")).and_then(|id| new_ids.get(&id)) {
            Some(new) => new.map(|new| {
                let mut new = new.to_string().into_bytes();
                path.find_iter("/").for_each(|slash| new.insert(slash.min(new.len()), b'/'));
                new
            }),
            None => Some(path.to_vec()),
        };
        let judge: Judge<'_> = &mut |path, entry, _| {
            Ok(refile(path).map(|path| Fate { path: Cow::Owned(path), entry, declaration: None }))
        };
        memory.moved = memory.moved.next(sifted, judge, &mut self.shop)?;
        Ok(memory.moved.after.unwrap_or(sifted))
    }

    /// What a ref names. `None` if nothing is left of it.
    fn object(&mut self, id: ObjectId, tag_name: Option<&[u8]>) -> Result<Option<ObjectId>> {
        let (end, kind) = self.source.peel(id, None)?;
        let mut tags: Vec<ObjectId> = Vec::new();
        let mut next = id;
        while next != end {
            tags.push(next);
            next = Tag::parse(&self.source.read(next, Kind::Tag)?, id.hash_kind())?.target;
        }
        self.shop.revision = None;
        let target = match kind {
            Kind::Commit => self.done.get(&end).and_then(|done| done.commit),
            Kind::Tree => Some(self.tree_reshaper.reshape(end, &mut TreeMemory::default(), &mut self.shop)?),
            _ => self.tree_reshaper.sieve.blob(end, b"a tag", None, &mut self.shop)?,
        };
        let Some(mut target) = target else { return Ok(None) };
        for tag in tags.into_iter().rev() {
            target = self.write_tag(tag, target, if tag == id { tag_name } else { None })?;
            self.tags.insert(tag, target);
        }
        Ok(Some(target))
    }
}

/// Such a commit is pruned only with its parent.
fn is_meant_to_be_empty(step: &Step, parents: &[Parent]) -> bool {
    match (&step.parents[..], parents) {
        ([], _) => step.tree == step.tree.hash_kind().empty_tree(),
        ([(_, parent_tree)], [parent]) => *parent_tree == step.tree && !parent.was_pruned,
        _ => false,
    }
}
