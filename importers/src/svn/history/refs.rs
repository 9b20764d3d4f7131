//! A ref for each line, and for each message that no commit holds.

use std::collections::BTreeSet;

use bstr::BString;
use foldhash::HashSet;
use git_ferry_core::convert::{Class, HistoryWriter, RefKind, Topic};
use git_ferry_core::{excerpt, printable};

use super::commits::{describe, referred_to};
use super::lines::{Line, LineId, Lines, Role};
use super::merges::Graph;
use crate::svn::journal::{Journal, Moment};
use crate::svn::path;

const MANY_PROJECTS: Topic =
    Topic::new("many-projects", Class::Warning, "further projects, whose branches and tags have their folder in front")
        .changed_by("--project");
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

pub(super) fn write(journal: &Journal, lines: &Lines, graph: &Graph, writer: &mut HistoryWriter<'_>) {
    let chosen = || lines.all.iter().enumerate().filter(|(id, line)| line.is_chosen && graph.tip(*id).is_some());
    let living = || chosen().filter(|(_, line)| line.ended.is_none());
    let main =
        living().filter(|(_, line)| line.identity.role != Role::Tag).min_by_key(|(_, line)| claim_to_be_main(line));
    let main_project = main.map(|(_, line)| line.identity.project.clone()).unwrap_or_default();
    // A line that was moved goes on under its new name.
    let continued: HashSet<(usize, Moment)> =
        graph.commits.iter().filter_map(|commit| Some((commit.first_parent?, commit.moment))).collect();
    let mut told: HashSet<Moment> = graph.commits.iter().map(|commit| commit.moment).collect();

    for (id, line, tip) in chosen().filter_map(|(id, line)| Some((id, line, graph.tip(id)?))) {
        let (commit, identity) = (graph.commits[tip].id, &line.identity);
        let name = if identity.project == main_project {
            identity.name.clone()
        } else {
            path::join(&identity.project, &identity.name)
        };
        match (line.ended, identity.role) {
            (Some(ended), _) if continued.contains(&(tip, ended)) => {}
            (Some(ended), role) => {
                let folder = if role == Role::Outside { &name } else { &line.path };
                writer.add_ref(RefKind::Deleted, &path::source_id(folder, journal.number(ended))[1..], commit);
            }
            (None, Role::Tag) => {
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
            (None, _) if main.is_some_and(|(main, _)| main == id) => writer.add_ref(RefKind::Main, &name, commit),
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
}

/// The least has the best.
fn claim_to_be_main(line: &Line) -> impl Ord {
    let rank = match line.identity.role {
        Role::Trunk => 0,
        Role::Outside => 2,
        _ if line.is_copy && line.path.len() != line.identity.name.len() => 3,
        _ => 1,
    };
    (rank, !line.identity.project.is_empty(), line.is_copy && rank > 0, line.born)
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
            && !revision.changes.iter().any(|change| path::below(&change.path, &lines.project).is_some())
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
