//! One commit for each line that a revision makes or changes.

use std::collections::BTreeMap;

use git_ferry_core::convert::{Class, Description, HistoryWriter, InjectedBug, Stamp, Topic};
use git_ferry_core::progress::Unit;
use git_ferry_core::{ObjectId, Result, printable};

use super::externals::{Externals, Followed};
use super::lines::{Event, LineId, Lines, Role};
use super::merges::{CommitId, Graph, PropsChange};
use super::trees::Trees;
use crate::svn::forest::{Forest, NodeId};
use crate::svn::journal::{Journal, Moment, Revision};
use crate::svn::path;

const CHANGED_TAG: Topic = Topic::new(
    "changed-tag",
    Class::Warning,
    "tags that were made with changes or edited later, and so have commits of their own",
)
.routine();
const REVISION_PROPERTY: Topic =
    Topic::new("revision-property", Class::Loss, "revision properties that Git cannot hold");

pub(super) fn describe<'a>(source_id: &'a [u8], revision: &'a Revision) -> Description<'a> {
    Description::new(source_id, Stamp { who: &revision.author, date: revision.date() }, &revision.log)
}

/// The commit that a word such as `r1234` means in a message of `now`. Of several, the first.
pub(super) fn referred_to(word: &str, now: Moment, journal: &Journal, graph: &Graph) -> Option<ObjectId> {
    let number = word.strip_prefix('r').filter(|digits| !digits.starts_with('0'))?.parse().ok()?;
    let moment = journal.moment_of(number).filter(|&moment| moment < now && journal.number(moment) == number)?;
    graph
        .commits
        .get(graph.commits.partition_point(|commit| commit.moment < moment))
        .filter(|commit| commit.moment == moment)
        .map(|commit| commit.id)
}

struct Committer<'a, 'h> {
    journal: &'a Journal,
    forest: &'a mut Forest,
    lines: &'a Lines,
    writer: &'a mut HistoryWriter<'h>,
    trees: Trees,
    externals: Externals,
    graph: Graph,
    /// Each line's tree at its last commit.
    nodes: Vec<Option<NodeId>>,
    /// The inlined externals that follow their source, for the branches that have any.
    followed: BTreeMap<LineId, Followed>,
}

pub(super) fn write(
    journal: &Journal,
    forest: &mut Forest,
    lines: &Lines,
    writer: &mut HistoryWriter<'_>,
) -> Result<Graph> {
    let (trees, externals, progress) = (Trees::new(writer.plan()), Externals::new(writer.plan()), writer.progress());
    let nodes = vec![None; lines.all.len()];
    let mut committer = Committer {
        journal,
        forest,
        lines,
        writer,
        trees,
        externals,
        graph: Graph::default(),
        nodes,
        followed: BTreeMap::new(),
    };
    progress.begin("Making commits", Some(lines.events.len() as u64), Unit::Items);
    let mut events = lines.events.iter().peekable();
    for (moment, revision) in journal.revisions.iter().enumerate() {
        while let Some(event) = events.next_if(|event| event.moment == moment) {
            committer.commit(event)?;
            progress.advance(1);
        }
        committer.follow_externals(moment)?;
        let is_of_project = || {
            lines.project.is_empty()
                || committer.graph.commits.last().is_some_and(|commit| commit.moment == moment)
                || revision.changes.iter().any(|change| lines.concerns_project(&change.path, moment))
        };
        if revision.others.is_empty() || !is_of_project() {
            continue;
        }
        for name in
            revision.others.iter().filter(|name| !name.starts_with(b"svn:sync-") && !name.starts_with(b"svn:txn-"))
        {
            committer.writer.report().note(REVISION_PROPERTY, format!("r{}: {}", revision.number, printable(name)));
        }
    }
    Ok(committer.graph)
}

impl Committer<'_, '_> {
    fn commit(&mut self, event: &Event) -> Result<()> {
        let (line, revision) = (&self.lines.all[event.line], &self.journal.revisions[event.moment]);
        let source_id = path::source_id(&line.path, revision.number);
        let (node, followed) =
            self.externals.inline(event.node, &line.path, event.moment, self.journal, self.forest, self.writer)?;
        self.followed.remove(&event.line);
        if !followed.is_empty() && line.identity.role != Role::Tag && line.is_chosen {
            self.followed.insert(event.line, followed);
        }
        let tree = self
            .trees
            .root(node, &line.path, revision.number, self.journal, self.forest, self.writer)
            .map_err(|error| error.at(printable(&source_id)))?;
        let old_node =
            self.nodes[event.line].replace(event.node).or(event.source.as_ref().and_then(|source| source.node));

        let sources = event
            .source
            .iter()
            .flat_map(|source| source.moments.iter().filter_map(|&moment| self.graph.commit_at(source.line, moment)));
        let candidates: Vec<CommitId> = self.graph.tip(event.line).into_iter().chain(sources).collect();
        let same = candidates.iter().copied().find(|&commit| self.graph.commits[commit].tree == tree);
        if line.identity.role == Role::Tag {
            if let Some(commit) = same.filter(|_| line.born == event.moment) {
                self.graph.stop(event.line, event.moment, commit);
                self.writer.map(&source_id, self.graph.commits[commit].id);
                return Ok(());
            }
            self.writer.report().note(CHANGED_TAG, printable(&source_id));
        }
        let mut parents: Vec<CommitId> = same.or(candidates.first().copied()).into_iter().collect();
        if let Some((&onto, old_node)) = parents.first().zip(old_node) {
            let [old, new] = [old_node, event.node].map(|node| self.journal.props(self.forest.node(node).props));
            parents.extend(self.graph.merges(
                onto,
                &PropsChange { old, new, place: &source_id, moment: event.moment },
                self.journal,
                self.lines,
                self.writer,
            )?);
        }
        if InjectedBug::SwappedParent.is_active() {
            parents.reverse();
            if let [only] = &mut parents[..] {
                *only = self.graph.commits[*only].first_parent.unwrap_or(*only);
            }
        }
        // Two lines that a revision changed alike share a commit.
        let mut seen = foldhash::HashSet::default();
        let parent_ids: Vec<ObjectId> =
            parents.iter().map(|&parent| self.graph.commits[parent].id).filter(|id| seen.insert(*id)).collect();
        let references = |word: &str| referred_to(word, event.moment, self.journal, &self.graph);
        let id = self.writer.commit(describe(&source_id, revision), tree, &parent_ids, &references)?;
        self.graph.add(id, tree, event.line, event.moment, &parents);
        Ok(())
    }

    /// A branch changes with the externals that it has inlined, as its checkouts would.
    fn follow_externals(&mut self, moment: Moment) -> Result<()> {
        self.followed.retain(|&line, _| self.lines.all[line].ended.is_none_or(|ended| moment < ended));
        let is_stale =
            |(path, old): &(_, Option<NodeId>)| match (*old, self.forest.at(moment, bstr::BString::as_ref(path))) {
                (Some(old), Some(new)) => old != new && !self.forest.is_same(old, new, self.journal),
                (old, new) => old != new,
            };
        let stale = self.followed.iter().filter(|(_, followed)| followed.iter().any(is_stale));
        let events: Vec<Event> = stale
            .filter_map(|(&line, _)| Some(Event { moment, line, node: self.nodes[line]?, source: None }))
            .collect();
        events.iter().try_for_each(|event| self.commit(event))
    }
}
