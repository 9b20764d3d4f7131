//! Which folders are branches and tags: by their names, or as the plan says.

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::{Plan, Setting};
use git_ferry_core::{Error, Result, printable};

use super::lines::{Identity, Line, Lines, Role};
use super::tracker::{Clues, Tracker};
use crate::svn::forest::{Forest, NodeId};
use crate::svn::journal::Journal;
use crate::svn::path;
use crate::svn::settings::{BRANCH, BRANCHES, NO_LAYOUT, PROJECT, TAGS, TRUNK};

const MOST_LISTED: usize = 40;

pub(super) struct Layout {
    /// Without any, folders are known by their names.
    patterns: Option<Vec<Pattern>>,
    /// A copy of a branch is a branch, wherever it is put.
    pub follows_copies: bool,
    pub project: BString,
}

struct Pattern {
    setting: Setting,
    given: String,
    role: Role,
    path: BString,
}

/// The lines of history, with the events of those that the plan wants.
pub(super) fn find_lines(journal: &Journal, forest: &mut Forest, plan: &Plan) -> Result<Lines> {
    let mut layout = Layout::of(plan, &journal.scope)?;
    let mut lines = track(journal, forest, &layout);
    let has_lines = lines
        .all
        .iter()
        .any(|line| line.identity.role != Role::Outside && path::below(&line.path, &layout.project).is_some());
    if !layout.project.is_empty() && !has_lines && layout.patterns.as_ref().is_none_or(Vec::is_empty) {
        // A project without a layout is its own trunk.
        layout.patterns = Some(vec![Pattern {
            setting: PROJECT,
            given: layout.project.to_string(),
            role: Role::Trunk,
            path: layout.project.clone(),
        }]);
        lines = track(journal, forest, &layout);
    }
    layout.check_matches(journal, forest, &lines)?;
    choose(&mut lines, &layout);
    Ok(lines)
}

/// A copy may show that an earlier folder was a branch all along. Then history is gone through again.
fn track(journal: &Journal, forest: &mut Forest, layout: &Layout) -> Lines {
    let mut clues = Clues::default();
    loop {
        let (lines, more) = Tracker::run(journal, forest, layout, &clues);
        if !clues.absorb(more) {
            return lines;
        }
    }
}

/// Keeps the events of the project's lines, and of others as far as those were copied from them.
fn choose(lines: &mut Lines, layout: &Layout) {
    let has_layout = lines.all.iter().any(|line| line.identity.role != Role::Outside);
    let is_own_trunk = layout.patterns.iter().flatten().any(|pattern| pattern.setting == PROJECT);
    for line in &mut lines.all {
        line.is_chosen = match line.identity.role {
            Role::Outside => line.has_held_files || !has_layout,
            _ => {
                path::below(&line.path, &layout.project).is_some()
                    || line.is_copy && is_own_trunk
                    || layout.patterns.is_some() && layout.by_pattern(&line.path).is_some()
            }
        };
    }
    choose_former_homes(lines);
    let mut needed_until: Vec<Option<usize>> =
        lines.all.iter().map(|line| line.is_chosen.then_some(usize::MAX)).collect();
    for event in lines.events.iter().rev() {
        if let Some(source) = event.source.as_ref().filter(|_| Some(event.moment) <= needed_until[event.line])
            && lines.all[source.line].identity.role != Role::Outside
        {
            needed_until[source.line] = needed_until[source.line].max(source.moments.first().copied());
        }
    }
    lines.events.retain(|event| Some(event.moment) <= needed_until[event.line]);
    lines.project = layout.project.clone();
}

/// A project that moved keeps the branches and tags that it had in its old place.
fn choose_former_homes(lines: &mut Lines) {
    let is_trunk = |line: &Line| line.identity.role == Role::Trunk;
    for id in (0..lines.all.len()).rev() {
        let line = &lines.all[id];
        let before =
            line.moved_from.map(|before| &lines.all[before]).filter(|before| is_trunk(before) && !before.is_chosen);
        let Some(before) = before.filter(|_| line.is_chosen && is_trunk(line)) else { continue };
        let (home, until) = (before.identity.project.clone(), line.born);
        let was_there = |line: &&mut Line| {
            line.identity.role != Role::Outside && line.identity.project == home && line.born < until
        };
        lines.all.iter_mut().filter(was_there).for_each(|line| line.is_chosen = true);
        lines.former_homes.push((home, until));
    }
}

/// Whether the folder is named as if it held snapshots.
pub(super) fn holds_releases(folder: &[u8]) -> bool {
    matches!(&path::split(folder).1.to_ascii_lowercase()[..], b"tags" | b"releases" | b"release" | b"snapshots")
}

/// Where Subversion's manual has people import other projects.
pub(super) fn is_vendor_drop(path: &[u8]) -> bool {
    path.starts_with(b"vendor/") && path.ends_with(b"/current")
}

pub(super) fn container_role(name: &[u8]) -> Option<Role> {
    match &name.to_ascii_lowercase()[..] {
        b"branches" | b"branch" => Some(Role::Branch),
        b"tags" | b"tag" => Some(Role::Tag),
        _ => None,
    }
}

impl Layout {
    fn of(plan: &Plan, scope: &[u8]) -> Result<Self> {
        let given = path::canonical(plan.text(PROJECT).unwrap_or_default().as_bytes());
        let project = if path::below(&given, scope).is_some() { given } else { path::join(scope, &given) };
        let mut patterns = Vec::new();
        for (setting, role) in
            [(TRUNK, Role::Trunk), (BRANCH, Role::Branch), (BRANCHES, Role::Branch), (TAGS, Role::Tag)]
        {
            for given in plan.list(setting) {
                let is_container = [BRANCHES, TAGS].contains(&setting) && !given.contains('*');
                let full = [
                    if given.starts_with('/') { &b""[..] } else { &project },
                    b"/",
                    given.as_bytes(),
                    if is_container { b"/*" } else { b"" },
                ]
                .concat();
                patterns.push(Pattern { setting, given: given.clone(), role, path: path::canonical(&full) });
            }
        }
        if let Some(pattern) = patterns.iter().find(|pattern| plan.flag(NO_LAYOUT) || pattern.path.is_empty()) {
            return Err(Error::usage(format!("'{}' cannot be the root, nor go with no-layout", pattern.setting.key))
                .with_hint("--no-layout alone takes the whole tree as one line"));
        }
        let is_given = plan.flag(NO_LAYOUT) || !patterns.is_empty();
        Ok(Self { patterns: is_given.then_some(patterns), follows_copies: !is_given, project })
    }

    pub fn is_detected(&self) -> bool {
        self.patterns.is_none()
    }

    /// What the new folder at `path` in the tree `root` is, by its place alone.
    ///
    /// `is_nest` tells of a folder among the branches or tags that it only groups others.
    pub fn identify(
        &self,
        forest: &Forest,
        root: NodeId,
        path: &[u8],
        is_copy: bool,
        is_nest: impl Fn(&[u8]) -> bool,
    ) -> Option<Identity> {
        if self.patterns.is_some() {
            return self.by_pattern(path);
        }
        let has_sibling = |folder: &[u8], is_sign: &dyn Fn(&[u8]) -> bool| {
            let (project, own) = path::split(folder);
            let mut siblings = forest.find(root, project).into_iter().flat_map(|project| forest.children(project));
            siblings.any(|(name, node)| *name != own && forest.is_folder(node) && is_sign(name))
        };
        let is_trunk = |name: &[u8]| name.eq_ignore_ascii_case(b"trunk");
        let is_container = |name: &[u8]| container_role(name).is_some();
        // Deep among a project's files, a folder may have such a name by chance.
        let is_among_files = |project: &[u8]| {
            let mut above = path::steps(project).chain(project.contains(&b'/').then_some(&b""[..]));
            above.any(|folder| forest.find(root, folder).is_some_and(|folder| forest.has_own_files(folder)))
        };
        let container = path::steps(path::split(path).0).rev().find(|folder| !is_nest(folder)).unwrap_or_default();
        let (project, container_name) = path::split(container);
        if let Some(role) = container_role(container_name).filter(|&role| {
            role == Role::Branch && project.is_empty()
                || has_sibling(container, &is_trunk)
                || (is_copy || has_sibling(container, &is_container)) && !is_among_files(project)
        }) {
            return Some(Identity { role, project: project.into(), name: path::below(path, container)?.into() });
        }
        if is_vendor_drop(path) && !is_among_files(path::split(path).0) {
            return Some(Identity { role: Role::Branch, project: BString::default(), name: path.into() });
        }
        let (project, name) = path::split(path);
        let is_in_place = || !project.contains(&b'/') || has_sibling(path, &is_container) || !is_among_files(project);
        (is_trunk(name) && is_in_place()).then(|| Identity {
            role: Role::Trunk,
            project: project.into(),
            name: name.into(),
        })
    }

    fn by_pattern(&self, path: &[u8]) -> Option<Identity> {
        let pattern = self.patterns.iter().flatten().find(|pattern| pattern.matches(path))?;
        let wild: Vec<&[u8]> = path::names(&pattern.path)
            .zip(path::names(path))
            .filter(|(part, _)| part.contains(&b'*'))
            .map(|(_, name)| name)
            .collect();
        let (folder, name) = path::split(path);
        Some(match pattern.role {
            Role::Trunk => Identity { role: Role::Trunk, project: folder.into(), name: name.into() },
            role => Identity {
                role,
                project: BString::default(),
                name: if wild.is_empty() { name.into() } else { wild.join(&b'/').into() },
            },
        })
    }

    /// A pattern that matches nothing is a mistake, unless it names a folder that is still empty.
    fn check_matches(&self, journal: &Journal, forest: &Forest, lines: &Lines) -> Result<()> {
        let patterns = self.patterns.as_deref().unwrap_or_default();
        let is_matched = |pattern: &Pattern| lines.all.iter().any(|line| pattern.matches(&line.path));
        let has_existed =
            |folder: &[u8]| (0..journal.revisions.len()).rev().any(|moment| forest.at(moment, folder).is_some());
        let is_waiting = |pattern: &Pattern| {
            pattern.path.ends_with(b"/*")
                && has_existed(path::split(&pattern.path).0)
                && patterns.iter().any(is_matched)
        };
        let Some(wrong) = patterns.iter().find(|pattern| !is_matched(pattern) && !is_waiting(pattern)) else {
            return Ok(());
        };
        let (mut folders, mut next) = (vec![(BString::default(), forest.root_before(journal.revisions.len()))], 0);
        while let Some((folder, node)) = folders.get(next).cloned().filter(|_| folders.len() <= MOST_LISTED) {
            let children = forest
                .sorted_children(node)
                .into_iter()
                .filter(|(_, child)| forest.is_folder(*child) && path::names(&folder).count() < 3);
            folders.extend(children.map(|(name, child)| (path::join(&folder, &name), child)));
            next += 1;
        }
        let listed: Vec<String> =
            folders.iter().skip(1).take(MOST_LISTED).map(|(folder, _)| printable(folder)).collect();
        let listed = if listed.is_empty() {
            "none".into()
        } else {
            listed.join(", ") + if folders.len() > MOST_LISTED + 1 { ", ..." } else { "" }
        };
        let error = Error::missing(format!(
            "{} '{}' matches no folder in any revision; the folders now are: {listed}",
            wrong.setting.key,
            printable(&wrong.given)
        ));
        Err(error.with_hint("correct it, or leave the layout out to have it detected"))
    }
}

impl Pattern {
    fn matches(&self, path: &[u8]) -> bool {
        path::names(&self.path).count() == path::names(path).count()
            && path::names(&self.path).zip(path::names(path)).all(|(part, name)| name_matches(part, name))
    }
}

/// `*` stands for anything.
fn name_matches(pattern: &[u8], name: &[u8]) -> bool {
    let Some((first, rest)) = pattern.split_once_str("*") else { return pattern == name };
    let (middle, last) = rest.rsplit_once_str("*").unwrap_or((b"", rest));
    let between = name.strip_prefix(first).and_then(|name| name.strip_suffix(last));
    between
        .and_then(|between| middle.split_str("*").try_fold(between, |left, part| Some(left.split_once_str(part)?.1)))
        .is_some()
}
