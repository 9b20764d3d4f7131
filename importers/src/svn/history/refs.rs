//! A ref for each line, and for each message that no commit holds.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use bstr::BString;
use foldhash::HashSet;
use git_ferry_core::convert::{Class, HistoryWriter, RefKind, Topic};
use git_ferry_core::{excerpt, printable};

use super::commits::{describe, referred_to};
use super::layout::is_vendor_drop;
use super::lines::{Line, LineId, Lines, Role};
use super::merges::Graph;
use super::names::Names;
use crate::svn::appendix::RefName;
use crate::svn::journal::{Journal, Moment};
use crate::svn::path;

const MANY_PROJECTS: Topic =
    Topic::new("many-projects", Class::Warning, "further projects, whose branches and tags have their folder in front")
        .changed_by("--project");
const NO_TRUNK: Topic =
    Topic::new("no-trunk", Class::Renaming, "there is no trunk, so this becomes main").changed_by("--trunk");
const OUTSIDE: Topic =
    Topic::new("outside-files", Class::Warning, "files outside every branch, which are on a branch of their own")
        .changed_by("--branch");
const LOOSE_MESSAGE: Topic = Topic::new(
    "message-without-commit",
    Class::Repair,
    "messages of revisions that make no commit, kept as tags under refs/ferry/messages/",
);
const LOST_MESSAGE: Topic =
    Topic::new("lost-message", Class::Loss, "messages in a history without any commit to hold them");

pub(super) fn write(journal: &Journal, lines: &Lines, graph: &Graph, writer: &mut HistoryWriter<'_>) -> Vec<RefName> {
    let chosen = || lines.all.iter().enumerate().filter(|(id, line)| line.is_chosen && graph.tip(*id).is_some());
    let living = || chosen().filter(|(_, line)| line.ended.is_none());
    let main = main_line(journal, lines, graph, chosen());
    let names = Names::new(journal, lines, main.map(|(_, line)| line));
    let mut given_names: Vec<RefName> = Vec::new();
    // A line that was moved goes on under its new name.
    let continued: HashSet<(usize, Moment)> =
        graph.commits.iter().filter_map(|commit| Some((commit.first_parent?, commit.moment))).collect();
    let mut told: HashSet<Moment> = graph.commits.iter().map(|commit| commit.moment).collect();

    for (id, line, tip) in chosen().filter_map(|(id, line)| Some((id, line, graph.tip(id)?))) {
        let (commit, identity) = (graph.commits[tip].id, &line.identity);
        let name = names.of(line);
        let is_main = main.is_some_and(|(main, _)| main == id);
        if line.ended.is_none() && !is_main {
            given_names.push(RefName {
                folder: line.path.clone(),
                made: journal.number(line.born),
                name: name.clone(),
            });
        }
        if is_main {
            writer.add_ref(RefKind::Main, &name, commit);
            if line.ended.is_some() || identity.role == Role::Branch {
                let state =
                    line.ended.map_or(String::new(), |ended| format!(", as deleted in r{}", journal.number(ended)));
                writer.report().note(NO_TRUNK, format!("/{}{state}", printable(&line.path)));
            }
        }
        match (line.ended, identity.role) {
            (Some(ended), _) if continued.contains(&(tip, ended)) => {}
            (Some(ended), role) => {
                let folder = if role == Role::Outside { &name } else { &line.path };
                writer.add_ref(RefKind::Deleted, &path::source_id(folder, journal.number(ended))[1..], commit);
            }
            (None, Role::Tag) => {
                let line = names.first_of_tag(line);
                let source_id = path::source_id(&line.path, journal.number(line.born));
                let references = |word: &str| referred_to(word, line.born, journal, graph);
                writer.add_annotated_ref(
                    RefKind::Tag,
                    &name,
                    commit,
                    describe(&source_id, &journal.revisions[line.born]),
                    &references,
                );
                told.insert(line.born);
            }
            (None, _) if is_main => {}
            (None, role) => {
                writer.add_ref(RefKind::Branch, &name, commit);
                match role {
                    Role::Outside => writer.report().note(OUTSIDE, format!("the branch '{name}'")),
                    Role::Trunk => writer.report().note(MANY_PROJECTS, format!("/{}", printable(&identity.project))),
                    _ => {}
                }
            }
        }
    }
    keep_messages(journal, lines, graph, &told, writer);
    writer.report().source.extend(describe_layout(main, living()));
    given_names
}

fn main_line<'a>(
    journal: &Journal,
    lines: &'a Lines,
    graph: &Graph,
    chosen: impl Iterator<Item = (LineId, &'a Line)>,
) -> Option<(LineId, &'a Line)> {
    let last_commit = graph.commits.iter().rfind(|commit| lines.all[commit.line].identity.role == Role::Branch);
    // The least has the best claim.
    let claim = |line: &'a Line| {
        let first = lines.through_moves(line).take_while(|it| it.identity.role != Role::Tag).last().unwrap_or(line);
        let rank = match (line.identity.role, line.ended) {
            (Role::Tag, _) => return None,
            (Role::Trunk, None) => 0,
            (_, None) if first.identity.role == Role::Trunk => 1,
            // A deleted trunk still counts, unless work went on elsewhere.
            (Role::Trunk, Some(ended)) if line.has_held_files && last_commit.is_none_or(|it| it.moment < ended) => 2,
            (_, Some(_)) => return None,
            (Role::Outside, None) => 4,
            _ if line.is_copy && line.path.len() != line.identity.name.len() || is_vendor_drop(&line.path) => 5,
            _ => 3,
        };
        // An empty trunk may be the start of a new layout. It must not take the place of one that has history.
        let is_unused = rank == 0 && !line.has_held_files && !journal.is_from_first_release(line.born);
        Some((
            rank,
            Reverse(line.ended),
            is_unused,
            !line.identity.project.is_empty(),
            line.is_copy && rank > 0,
            first.born,
        ))
    };
    chosen.filter_map(|(id, line)| Some((claim(line)?, id))).min().map(|(_, id)| (id, &lines.all[id]))
}

fn keep_messages(
    journal: &Journal,
    lines: &Lines,
    graph: &Graph,
    told: &HashSet<Moment>,
    writer: &mut HistoryWriter<'_>,
) {
    for (moment, revision) in journal
        .revisions
        .iter()
        .enumerate()
        .filter(|(moment, revision)| revision.has_message() && !told.contains(moment))
    {
        if !lines.project.is_empty()
            && !revision.changes.iter().any(|change| lines.concerns_project(&change.path, moment))
        {
            continue;
        }
        let (name, before) =
            (format!("r{}", revision.number), graph.commits.partition_point(|commit| commit.moment <= moment));
        match graph.commits.get(before.saturating_sub(1)) {
            Some(commit) => {
                let references = |word: &str| referred_to(word, moment, journal, graph);
                writer.add_annotated_ref(
                    RefKind::Message,
                    name.as_bytes(),
                    commit.id,
                    describe(name.as_bytes(), revision),
                    &references,
                );
                writer.report().note(LOOSE_MESSAGE, format!("{name}: {}", excerpt(revision.log.trim_ascii())));
            }
            None => writer.report().note(LOST_MESSAGE, format!("{name}: {}", printable(&revision.log))),
        }
    }
}

fn describe_layout<'a>(main: Option<(LineId, &Line)>, living: impl Iterator<Item = (LineId, &'a Line)>) -> Vec<String> {
    let (mut branches, mut tags) = (BTreeSet::<BString>::new(), BTreeSet::new());
    for (_, line) in
        living.filter(|(id, line)| main.is_none_or(|(main, _)| main != *id) && line.identity.role != Role::Outside)
    {
        let container = line
            .path
            .strip_suffix(&line.identity.name[..])
            .filter(|container| !container.is_empty() && line.identity.role != Role::Trunk);
        let pattern = container.map_or(line.path.clone(), |container| {
            [container, &bstr::join("/", path::names(&line.identity.name).map(|_| "*"))].concat().into()
        });
        if line.identity.role == Role::Tag { &mut tags } else { &mut branches }.insert(pattern);
    }
    let listed = |what: &str, folders: BTreeSet<BString>| {
        (!folders.is_empty()).then(|| {
            format!(
                "{what}: {}",
                folders.iter().map(|folder| format!("/{}", printable(folder))).collect::<Vec<_>>().join(", ")
            )
        })
    };
    let main = main.map(|(_, line)| {
        if line.path.is_empty() {
            "main line: the whole tree".into()
        } else {
            format!("main line: /{}", printable(&line.path))
        }
    });
    [main, listed("branch folders", branches), listed("tag folders", tags)].into_iter().flatten().collect()
}
