//! A ref for every branch, bookmark, head and tag.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use git_ferry_core::convert::{Class, Heads, HistoryWriter, InjectedBug, OnBranch, RefKind, Topic};
use git_ferry_core::object::{Kind, Objects};
use git_ferry_core::{Error, Result, excerpt, printable};

use super::commits::Commit;
use super::tags::{Tags, tags_in, take_newer};
use crate::hg::changeset::{Changelog, Changeset, DEFAULT_BRANCH};
use crate::hg::journal::Journal;
use crate::hg::node::Node;
use crate::hg::read::Marks;
use crate::hg::selection::{Fate, Selection};
use crate::hg::settings::{CLOSED_HEADS, ClosedHeads, MAIN};

/// The bookmark that a clone checks out.
const MAIN_BOOKMARK: &[u8] = b"@";

const FURTHER_HEAD: Topic = Topic::new(
    "hg-further-head",
    Class::Renaming,
    "heads of a branch that has several, named after where their line starts",
);
const CLOSED: Topic = Topic::new("hg-closed-head", Class::Warning, "closed heads, which are ordinary branches now")
    .changed_by("--closed-heads");
const CLOSED_MOVED: Topic =
    Topic::new("hg-closed-head-ref", Class::Renaming, "closed heads, which are kept outside refs/heads/")
        .changed_by("--closed-heads")
        .requested();
const DANGLING: Topic =
    Topic::new("hg-dangling-name", Class::Loss, "tags and bookmarks on changesets that are absent or not converted");
const LOCAL_TAG: Topic = Topic::new("hg-local-tag", Class::Warning, "local tags, which are ordinary tags now");
const MALFORMED_TAG: Topic = Topic::new("hg-malformed-tag", Class::Loss, "lines of .hgtags that are no tags");

/// A bookmark, or the head of a branch.
struct Name {
    name: BString,
    /// That of its changeset.
    number: usize,
    is_closed_head: bool,
}

pub(super) struct Refs<'a> {
    changelog: &'a Changelog,
    selection: &'a Selection,
    commits: &'a BTreeMap<usize, Commit>,
    shown: Heads<'a, Changeset>,
}

impl<'a> Refs<'a> {
    pub fn new(changelog: &'a Changelog, selection: &'a Selection, commits: &'a BTreeMap<usize, Commit>) -> Self {
        let shown = commits.keys().copied().filter(|&number| selection.0[number] == Fate::Shown);
        Self { changelog, selection, commits, shown: Heads::new(&changelog.changesets, shown.collect()) }
    }

    pub fn write(&self, marks: &Marks, journal: &Journal, writer: &mut HistoryWriter<'_>) -> Result<()> {
        self.note_unplaced_bookmarks(marks, writer);
        let closed = self.branches(marks, writer)?;
        let tags = self.tags(marks, journal, writer)?;
        for (name, number) in self.placed(tags.iter().map(|(name, tag)| (name, tag.node)), writer) {
            writer.add_ref(RefKind::Tag, name, self.commits[&number].id);
        }
        // These come after the tags, which so keep their names.
        for Name { name, number, .. } in closed {
            let commit = self.commits[&number].id;
            let full_name = if ClosedHeads::of(writer.plan())? == ClosedHeads::Tag {
                writer.add_ref(RefKind::Tag, &[b"closed/", &name[..]].concat(), commit);
                format!("refs/tags/closed/{}", printable(name))
            } else {
                writer.add_ref(RefKind::Deleted, &name, commit);
                format!("refs/deleted/{}", printable(name))
            };
            let node = self.changelog.changesets[number].node;
            writer.report().note(CLOSED_MOVED, format!("{} becomes {full_name}", node.short()));
        }
        let all = Heads::new(&self.changelog.changesets, self.commits.keys().copied().collect());
        for head in all.childless().filter(|&head| self.selection.0[head] == Fate::Withdrawn) {
            let name = self.changelog.changesets[head].node.to_string();
            writer.add_ref(RefKind::Deleted, name.as_bytes(), self.commits[&head].id);
        }
        Ok(())
    }

    /// A bookmark that has moved on to a changeset without a commit must not cost the ref that an earlier run made.
    fn note_unplaced_bookmarks(&self, marks: &Marks, writer: &mut HistoryWriter<'_>) {
        for (name, &node) in marks.bookmarks.iter().filter(|(_, node)| **node != Node::NULL) {
            let (fault, remedy) = match self.changelog.number(node).map(|number| self.selection.0[number]) {
                None => ("is not in the changelog", "if the source is a copy, copy it again while nobody commits"),
                Some(Fate::Skipped) => ("is secret", "run this again once it is a draft, or give --include-secret"),
                Some(Fate::Shown | Fate::Withdrawn) => continue,
            };
            let cause = format!("the bookmark {} is on {}, which {fault}", printable(name), node.short());
            writer.note_unplaced_branch(name, &cause, remedy);
            if name == MAIN_BOOKMARK && writer.plan().text(MAIN).is_none() {
                // Without that bookmark, `default` would give up its own ref and become the main line.
                writer.note_unplaced_branch(b"main", &cause, remedy);
                writer.note_unplaced_branch(DEFAULT_BRANCH, &cause, remedy);
            }
        }
    }

    fn shown_number(&self, node: Node) -> Option<usize> {
        self.changelog.number(node).filter(|&number| self.selection.0[number] == Fate::Shown)
    }

    fn placed<'n>(
        &self,
        names: impl Iterator<Item = (&'n BString, Node)>,
        writer: &mut HistoryWriter<'_>,
    ) -> Vec<(&'n [u8], usize)> {
        let place = |(name, node): (&'n BString, Node)| {
            let number = self.shown_number(node.if_any()?);
            if number.is_none() {
                writer.report().note(DANGLING, format!("{} on {}", printable(name), node.short()));
            }
            Some((&name[..], number?))
        };
        names.filter_map(place).collect()
    }

    /// Returns the closed heads that the plan keeps from being branches.
    fn branches(&self, marks: &Marks, writer: &mut HistoryWriter<'_>) -> Result<Vec<Name>> {
        let closed_are_branches = ClosedHeads::of(writer.plan())? == ClosedHeads::Branch;
        let mut names = self.names(marks, writer)?;
        let Some(main) = self.main_among(&names, writer)? else { return Ok(Vec::new()) };
        let main = names.remove(main);
        writer.report().source.push(format!("the main line is {}", printable(&main.name)));
        writer.add_ref(RefKind::Main, b"", self.commits[&main.number].id);
        if InjectedBug::LostBranch.is_active() {
            names.pop();
        }

        let mut made = HashSet::from_iter([(main.name, main.number), ("main".into(), main.number)]);
        let mut closed = Vec::new();
        for name in names.into_iter().filter(|it| made.insert((it.name.clone(), it.number))) {
            if name.is_closed_head && !closed_are_branches {
                closed.push(name);
            } else {
                writer.add_ref(RefKind::Branch, &name.name, self.commits[&name.number].id);
            }
        }
        Ok(closed)
    }

    /// As in Mercurial, a bookmark comes before a branch of its name.
    fn names(&self, marks: &Marks, writer: &mut HistoryWriter<'_>) -> Result<Vec<Name>> {
        let is_closed = |head: usize| self.changelog.changesets[head].is_closed();
        let of_head =
            |name: &[u8], head: usize| Name { name: name.into(), number: head, is_closed_head: is_closed(head) };
        let mut names = Vec::new();
        let mut named = HashSet::default();
        for (name, number) in self.placed(marks.bookmarks.iter().map(|(name, node)| (name, *node)), writer) {
            names.push(Name { name: name.into(), number, is_closed_head: false });
            named.insert(number);
        }
        let branches = self.shown.branches();
        for (branch, heads) in &branches {
            names.extend(heads.last().map(|&tip| of_head(branch, tip)));
            // Which of several open heads a branch's name means changes with each commit, so each has a name besides.
            if heads.iter().filter(|&&head| !is_closed(head)).count() < 2 {
                named.extend(heads.last());
            }
        }

        let closed_are_branches = ClosedHeads::of(writer.plan())? == ClosedHeads::Branch;
        let closed_topic = if writer.plan().flag(CLOSED_HEADS) { CLOSED.requested() } else { CLOSED };
        for (branch, heads) in &branches {
            for &head in heads {
                let place = self.changelog.changesets[head].node.short();
                if !named.contains(&head) {
                    let name = [branch, &b"-"[..], self.shown.start_of_line(head).node.short().as_bytes()].concat();
                    writer.report().note(FURTHER_HEAD, format!("{place} becomes {}", printable(&name)));
                    names.push(of_head(&name, head));
                }
                if is_closed(head) && closed_are_branches {
                    writer.report().note(closed_topic, format!("{place} of {}", printable(branch)));
                }
            }
        }
        Ok(names)
    }

    /// Its place among `names`, if there is any history.
    fn main_among(&self, names: &[Name], writer: &HistoryWriter<'_>) -> Result<Option<usize>> {
        let find = |wanted: &[u8]| names.iter().position(|it| it.name == wanted);
        if let Some(wanted) = writer.plan().text(MAIN) {
            let all = bstr::join(", ", names.iter().take(20).map(|it| &it.name));
            let unknown = || Error::usage(format!("main is '{}', which is no branch or bookmark", printable(wanted)));
            return find(wanted.as_bytes())
                .map(Some)
                .ok_or_else(|| unknown().with_hint(format!("there are: {}", printable(all))));
        }
        let branches = self.commits.keys().map(|&number| self.changelog.changesets[number].branch());
        Ok([MAIN_BOOKMARK, DEFAULT_BRANCH].into_iter().chain(branches).find_map(find))
    }

    fn tags(&self, marks: &Marks, journal: &Journal, writer: &mut HistoryWriter<'_>) -> Result<Tags> {
        let (mut tags, mut read, mut malformed) = (Tags::new(), HashSet::default(), BTreeMap::new());
        for head in self.shown.childless() {
            if let Some(file) = self.commits[&head].tags.filter(|&file| read.insert(file)) {
                let mut note = |line: &[u8]| _ = malformed.entry(excerpt(line)).or_insert(head);
                take_newer(
                    &mut tags,
                    tags_in(&writer.objects().read(journal.content(file)?.blob, Kind::Blob)?, &mut note),
                );
            }
        }
        for (line, head) in malformed {
            writer.report().note(MALFORMED_TAG, format!("{}: {line}", self.changelog.changesets[head].node.short()));
        }
        let mut local = tags_in(&marks.local_tags, &mut |_| {});
        local.retain(|_, tag| tag.node == Node::NULL || self.changelog.number(tag.node).is_some());
        let standing = local.iter().filter(|(_, tag)| tag.node != Node::NULL);
        standing.for_each(|(name, _)| writer.report().note(LOCAL_TAG, printable(name)));
        take_newer(&mut tags, local);
        // This name always means the newest changeset.
        tags.remove(b"tip".as_bstr());
        Ok(tags)
    }
}
