//! Which folders are branches and tags: by their names, or as the plan says.

use std::ops::Range;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{InjectedBug, Plan, Setting};
use git_ferry_core::{Error, Result, printable};

use super::lines::{Identity, Line, LineId, Lines, Role};
use super::moves::{self, Home, InsideOut};
use super::tracker::{Clues, Tracker};
use crate::svn::forest::Forest;
use crate::svn::journal::{Journal, Moment};
use crate::svn::path;
use crate::svn::settings::{BRANCH, BRANCHES, NO_LAYOUT, PROJECT, TAGS, TRUNK};

const MOST_LISTED: usize = 40;
const ALWAYS: Range<Moment> = 0..Moment::MAX;

pub(super) struct Layout {
    /// Without any, folders are known by their names.
    patterns: Option<Vec<Pattern>>,
    /// A copy of a branch is a branch, wherever it is put.
    pub follows_copies: bool,
    pub project: BString,
    /// The project, and then each folder that it has moved to.
    homes: Vec<Home>,
    pub inside_out: Vec<InsideOut>,
}

#[derive(Clone)]
struct Pattern {
    setting: Setting,
    given: String,
    role: Role,
    path: BString,
    /// It is a given pattern, in a later home of the project.
    is_relocated: bool,
    /// When a folder must be made to match. Before and after, a later home may belong to another project.
    lifetime: Range<Moment>,
}

/// The lines of history, with the events of those that the plan wants.
pub(super) fn find_lines(journal: &Journal, forest: &mut Forest, plan: &Plan) -> Result<Lines> {
    let mut layout = Layout::of(plan, &journal.scope)?;
    let misread = layout.follow_moves(journal, forest);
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
            is_relocated: false,
            lifetime: ALWAYS,
        }]);
        layout.inside_out.clear();
        if !layout.follows_copies {
            layout.relocate_patterns(&moves::homes(&layout.project, journal, forest));
        }
        lines = track(journal, forest, &layout);
    }
    layout.check_matches(journal, forest, &lines)?;
    choose(&mut lines, &layout);
    lines.misread_by_first_release.extend(misread);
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
    let is_own_trunk = layout.is_project_a_trunk();
    for line in &mut lines.all {
        line.is_chosen = match line.identity.role {
            Role::Outside => line.has_held_files || !has_layout,
            _ => {
                layout.is_in_project(line)
                    || line.is_copy && is_own_trunk
                    || layout.patterns.is_some() && layout.by_pattern(&line.path, line.born).is_some()
            }
        };
    }
    if layout.is_detected() {
        choose_lines_that_moved_out(lines, &layout.project);
    }
    choose_former_homes(lines);
    for (position, home) in layout.homes.iter().enumerate().skip(1) {
        let until = layout.homes.get(position + 1).map_or(Moment::MAX, |next| next.since);
        lines.former_homes.push((home.path.clone(), until));
    }
    if InjectedBug::LostBranch.is_active()
        && let Some(branch) = lines.all.iter_mut().rfind(|line| line.identity.role == Role::Branch)
    {
        branch.is_chosen = false;
    }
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
    lines.is_project_a_trunk = is_own_trunk;
}

/// A project may move piece by piece: its trunk in one revision, and its tags in another.
fn choose_lines_that_moved_out(lines: &mut Lines, wanted: &[u8]) {
    let is_trunk = |line: &Line| line.identity.role == Role::Trunk;
    let has_stayed = lines.all.iter().any(|line| is_trunk(line) && line.is_chosen && line.ended.is_none());
    let with_trunk: HashSet<BString> =
        lines.all.iter().filter(|line| is_trunk(line)).map(|line| line.identity.project.clone()).collect();
    let is_only_trunk_wanted = is_trunk_name(path::split(wanted).1);
    let moved_in_two_steps = trunks_moved_in_two_steps(lines);
    for id in 0..lines.all.len() {
        let line = &lines.all[id];
        let before = line.moved_from.or_else(|| moved_in_two_steps.get(&id).copied());
        let Some(before) = before.map(|before| &lines.all[before]) else { continue };
        let is_same = before.identity.role == line.identity.role && before.identity.name == line.identity.name;
        if line.is_chosen || !before.is_chosen || !is_same {
            continue;
        }
        let project = line.identity.project.clone();
        let moved = line.born;
        if is_trunk(line) && !has_stayed && is_only_trunk_wanted {
            lines.all[id].is_chosen = true;
        } else if is_trunk(line) && !has_stayed {
            for other in lines.all.iter_mut().filter(|other| other.identity.project == project) {
                let folder = path::below(&other.path, &project).and_then(|inner| path::names(inner).next());
                let is_in_layout = is_trunk(other) || folder.and_then(container_role).is_some();
                other.is_chosen |= is_in_layout && other.ended.is_none_or(|ended| ended > moved);
            }
        } else if !project.is_empty() && !with_trunk.contains(&project) {
            lines.all[id].is_chosen = true;
        }
    }
}

/// Each trunk that is the one copy of a deleted trunk's last state, with that trunk.
fn trunks_moved_in_two_steps(lines: &Lines) -> HashMap<LineId, LineId> {
    let is_trunk = |id: LineId| lines.all[id].identity.role == Role::Trunk;
    let last_changes: HashMap<LineId, Moment> = lines.events.iter().map(|event| (event.line, event.moment)).collect();
    let moved_at_once: HashSet<LineId> = lines.all.iter().filter_map(|line| line.moved_from).collect();
    let mut copies: HashMap<LineId, Vec<LineId>> = HashMap::default();
    for event in lines.events.iter().filter(|event| is_trunk(event.line) && lines.all[event.line].is_copy) {
        if let Some(source) = &event.source
            && is_trunk(source.line)
            && lines.all[source.line].ended.is_some()
            && !moved_at_once.contains(&source.line)
            && source.moments.first() >= last_changes.get(&source.line)
        {
            copies.entry(source.line).or_default().push(event.line);
        }
    }
    copies.into_iter().filter(|(_, copies)| copies.len() == 1).map(|(trunk, copies)| (copies[0], trunk)).collect()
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

pub(super) fn is_trunk_name(name: &[u8]) -> bool {
    name.eq_ignore_ascii_case(b"trunk")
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
                patterns.push(Pattern {
                    setting,
                    given: given.clone(),
                    role,
                    path: path::canonical(&full),
                    is_relocated: false,
                    lifetime: ALWAYS,
                });
            }
        }
        if let Some(pattern) = patterns.iter().find(|pattern| plan.flag(NO_LAYOUT) || pattern.path.is_empty()) {
            return Err(Error::usage(format!("'{}' cannot be the root, nor go with no-layout", pattern.setting.key))
                .with_hint("--no-layout alone takes the whole tree as one line"));
        }
        let is_given = plan.flag(NO_LAYOUT) || !patterns.is_empty();
        Ok(Self {
            patterns: is_given.then_some(patterns),
            follows_copies: !is_given,
            project,
            homes: Vec::new(),
            inside_out: Vec::new(),
        })
    }

    /// Finds where the project has moved. Returns the moves that stay unfollowed, as the first release left them.
    fn follow_moves(&mut self, journal: &Journal, forest: &Forest) -> Vec<String> {
        let mut misread: Vec<String> = Vec::new();
        self.homes = moves::homes(&self.project, journal, forest);
        if self.is_detected() {
            for layout in moves::layouts_turned_inside_out(journal, forest) {
                if journal.is_from_first_release(layout.turned) {
                    let place = path::place(&layout.trunk, journal.number(layout.turned));
                    misread.push(format!("{place}: the layout is turned inside out here, and was not followed"));
                } else if layout.trunk != self.project {
                    self.inside_out.push(layout);
                }
            }
        } else if !self.project.is_empty() {
            self.relocate_patterns(&moves::homes(&self.project, journal, forest));
        } else if let Some(trunk) = self.patterns.iter().flatten().find(|pattern| pattern.role == Role::Trunk) {
            let homes = moves::homes(path::split(&trunk.path).0, journal, forest);
            match homes.get(1).filter(|home| journal.is_from_first_release(home.since)) {
                Some(home) => {
                    let place = path::place(&home.path, journal.number(home.since));
                    return vec![format!("{place}: the project has moved here, and was not followed")];
                }
                None => self.relocate_patterns(&homes),
            }
        }
        misread.extend(self.follow_parts(journal, forest));
        misread
    }

    /// A given layout may also move piece by piece.
    ///
    /// If the first release left one piece unfollowed, all stay so, and that one is returned.
    fn follow_parts(&mut self, journal: &Journal, forest: &Forest) -> Option<String> {
        let unmoved = self.patterns.clone();
        for pattern in unmoved.iter().flatten().filter(|pattern| pattern.setting != BRANCH) {
            let part = path::steps(&pattern.path).rfind(|folder| !folder.contains(&b'*')).unwrap_or_default();
            let homes = moves::homes_of_part(part, journal, forest);
            // The first release has put what was moved there among the files outside all branches.
            let is_misread = |home: &&Home| {
                journal.is_from_first_release(home.arrived) && path::below(&home.path, &self.project).is_some()
            };
            if let Some(home) = homes.iter().skip(1).find(is_misread) {
                let place = path::place(&home.path, journal.number(home.arrived));
                self.patterns.clone_from(&unmoved);
                return Some(format!("{place}: a part of the layout has moved here, and was not followed"));
            }
            self.relocate_patterns(&homes);
            // Branches and tags may follow their trunk one by one.
            let keeps_name = |home: &Home| path::split(&home.path).1 == path::split(part).1;
            if pattern.role == Role::Trunk && homes.iter().all(keeps_name) {
                let folder_above = |home: Home| Home { path: path::split(&home.path).0.into(), ..home };
                self.relocate_patterns(&Vec::from_iter(homes.into_iter().map(folder_above)));
            }
        }
        None
    }

    /// Repeats the patterns that lie in the first of `homes` for each of the others.
    fn relocate_patterns(&mut self, homes: &[Home]) {
        let Some((patterns, (first, later))) = self.patterns.as_mut().zip(homes.split_first()) else { return };
        let arrival = later.first().map_or(0, |home| home.arrived);
        for pattern in patterns.clone() {
            let Some(inner) = path::below(&pattern.path, &first.path) else { continue };
            // What came there with this move, or after it, was not moved.
            if pattern.lifetime.start >= arrival {
                continue;
            }
            for (position, home) in later.iter().enumerate() {
                let path = path::join(&home.path, inner);
                let lifetime = home.arrived..later.get(position + 1).map_or(Moment::MAX, |next| next.since);
                if !patterns.iter().any(|known| known.path == path && known.lifetime == lifetime) {
                    patterns.push(Pattern { path, lifetime, is_relocated: true, ..pattern.clone() });
                }
            }
        }
    }

    /// The project's folder at that moment.
    pub fn home_at(&self, moment: Moment) -> &[u8] {
        self.homes.iter().rfind(|home| home.since <= moment).map_or(&self.project, |home| &home.path)
    }

    fn is_in_project(&self, line: &Line) -> bool {
        let is_in_later_home = |(position, home): (usize, &Home)| {
            path::below(&line.path, &home.path).is_some()
                && line.ended.is_none_or(|ended| ended > home.since)
                && self.homes.get(position + 1).is_none_or(|next| line.born < next.since)
        };
        let is_turned = |layout: &InsideOut| {
            path::below(&line.identity.project, &self.project).is_some()
                || layout.project_at(&self.project).is_some_and(|project| project == line.identity.project)
        };
        path::below(&line.path, &self.project).is_some()
            || self.homes.iter().enumerate().skip(1).any(is_in_later_home)
            || self.inside_out.iter().any(is_turned)
    }

    pub fn is_project_a_trunk(&self) -> bool {
        self.patterns.iter().flatten().any(|pattern| pattern.setting == PROJECT)
    }

    /// Where the project is a subfolder of a trunk: the branch or tag that has a copy of it at `path`.
    pub fn branch_around(&self, path: &[u8]) -> Option<Identity> {
        let pairs = path::names(path).rev().zip(path::names(&self.project).rev());
        let shared = pairs.take_while(|(own, projects)| own == projects).count();
        if shared == 0 || !self.is_project_a_trunk() {
            return None;
        }
        let branch = path::steps(path).nth_back(shared)?;
        let role_of =
            |folder: &[u8]| container_role(path::split(folder).1).or(holds_releases(folder).then_some(Role::Tag));
        let container = path::steps(path::split(branch).0).find(|folder| role_of(folder).is_some())?;
        Some(Identity {
            role: role_of(container)?,
            project: BString::default(),
            name: path::below(branch, container)?.into(),
        })
    }

    pub fn is_detected(&self) -> bool {
        self.patterns.is_none()
    }

    /// What the folder that is made at `path` at that moment is, by its place alone.
    ///
    /// `is_nest` tells of a folder among the branches or tags that it only groups others.
    pub fn identify(
        &self,
        forest: &Forest,
        moment: Moment,
        path: &[u8],
        is_copy: bool,
        is_nest: impl Fn(&[u8]) -> bool,
    ) -> Option<Identity> {
        if self.patterns.is_some() {
            return self.by_pattern(path, moment);
        }
        let root = forest.root(moment);
        let has_sibling = |folder: &[u8], is_sign: &dyn Fn(&[u8]) -> bool| {
            let (project, own) = path::split(folder);
            let mut siblings = forest.find(root, project).into_iter().flat_map(|project| forest.children(project));
            siblings.any(|(name, node)| *name != own && forest.is_folder(node) && is_sign(name))
        };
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
                || has_sibling(container, &is_trunk_name)
                || (is_copy || has_sibling(container, &is_container)) && !is_among_files(project)
        }) {
            return Some(Identity { role, project: project.into(), name: path::below(path, container)?.into() });
        }
        if is_vendor_drop(path) && !is_among_files(path::split(path).0) {
            return Some(Identity { role: Role::Branch, project: BString::default(), name: path.into() });
        }
        let (project, name) = path::split(path);
        let is_in_place = || !project.contains(&b'/') || has_sibling(path, &is_container) || !is_among_files(project);
        (is_trunk_name(name) && is_in_place()).then(|| Identity {
            role: Role::Trunk,
            project: project.into(),
            name: name.into(),
        })
    }

    fn by_pattern(&self, path: &[u8], made: Moment) -> Option<Identity> {
        let pattern = self.patterns.iter().flatten().find(|it| it.lifetime.contains(&made) && it.matches(path))?;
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
        let Some(wrong) =
            patterns.iter().find(|pattern| !pattern.is_relocated && !is_matched(pattern) && !is_waiting(pattern))
        else {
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
