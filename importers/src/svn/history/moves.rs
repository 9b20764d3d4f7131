//! Where a project has moved to, as a whole or by turning its layout inside out.
//!
//! Both are read from the copies alone, before any folder is taken for a branch.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};

use super::layout::{container_role, is_trunk_name};
use super::lines::{Identity, Role};
use crate::svn::forest::{Forest, NodeId};
use crate::svn::journal::{Change, Journal, Moment};
use crate::svn::path;

/// A folder in which the project is from some moment on.
pub(super) struct Home {
    pub path: BString,
    pub since: Moment,
    /// When it was copied here. That is before `since` if its old folder was deleted only later.
    pub arrived: Moment,
}

/// A copy of a folder or a file.
struct Copy<'a> {
    moment: Moment,
    to: &'a [u8],
    from_moment: Moment,
    from: &'a [u8],
}

fn copies(journal: &Journal) -> impl Iterator<Item = Copy<'_>> {
    journal.revisions.iter().enumerate().flat_map(|(moment, revision)| {
        revision.changes.iter().filter_map(move |change| {
            let (from_moment, from) = change.copy()?;
            Some(Copy { moment, to: &change.path, from_moment, from })
        })
    })
}

/// `project`, and then each folder that it was moved to. A move is not followed if another project took its place.
pub(super) fn homes(project: &[u8], journal: &Journal, forest: &Forest) -> Vec<Home> {
    let is_in_a_branch = |folder: &[u8]| path::names(path::split(folder).0).any(is_layout_name);
    follow(project, &|_, to| !is_in_a_branch(to), journal, forest)
}

/// As [`homes`], for a project's trunk or its folder of branches or tags, which may move without the rest.
///
/// It must keep its name, or change places with its project's folder, as `app/tags` does to become `tags/app`.
pub(super) fn homes_of_part(part: &[u8], journal: &Journal, forest: &Forest) -> Vec<Home> {
    let is_same_part = |from: &[u8], to: &[u8]| {
        let (old_folder, old_name) = path::split(from);
        let (new_folder, new_name) = path::split(to);
        let (above, folder_name) = path::split(new_folder);
        let is_turned = folder_name == old_name
            && new_name == path::split(old_folder).1
            && (is_layout_name(old_name) || is_layout_name(new_name));
        if is_turned {
            return !path::names(above).any(is_layout_name);
        }
        old_name == new_name && !path::names(new_folder).any(is_layout_name)
    };
    follow(part, &is_same_part, journal, forest)
}

fn is_layout_name(name: &[u8]) -> bool {
    is_trunk_name(name) || container_role(name).is_some()
}

/// Whether a folder is still the same thing after a move from the first path to the second.
type MoveRule<'a> = &'a dyn Fn(&[u8], &[u8]) -> bool;

fn follow(project: &[u8], is_followed: MoveRule<'_>, journal: &Journal, forest: &Forest) -> Vec<Home> {
    let mut homes = vec![Home { path: project.into(), since: 0, arrived: 0 }];
    if project.is_empty() {
        return homes;
    }
    while let Some(next) = homes.last().and_then(|home| next_home(home, is_followed, journal, forest)) {
        homes.push(next);
    }
    let is_occupied = forest.find(forest.root_before(journal.revisions.len()), project).is_some();
    if is_occupied && homes.last().is_some_and(|home| home.path != project) {
        homes.truncate(1);
    }
    homes
}

fn next_home(home: &Home, is_followed: MoveRule<'_>, journal: &Journal, forest: &Forest) -> Option<Home> {
    let is_deleted_at =
        |&moment: &Moment| forest.at(moment, &home.path).is_none() && forest.at(moment - 1, &home.path).is_some();
    (home.since + 1..journal.revisions.len()).filter(is_deleted_at).find_map(|deleted| {
        let last_state = forest.at(deleted - 1, &home.path);
        let successor = |copy: &Copy<'_>| {
            let path = path::join(copy.to, path::below(&home.path, copy.from)?);
            let since = copy.moment.max(deleted);
            // A copy in another revision than the deletion is a move only if it misses no change.
            let is_move = copy.moment == deleted || forest.at(copy.from_moment, &home.path) == last_state;
            let has_left = forest.at(deleted, copy.from).is_none() && forest.at(since, &path).is_some();
            (is_move && has_left && is_followed(&home.path, &path)).then_some(Home {
                path,
                since,
                arrived: copy.moment,
            })
        };
        let at_once = copies(journal).filter(|copy| copy.moment == deleted).find_map(|copy| successor(&copy));
        at_once.or_else(|| copies(journal).find_map(|copy| successor(&copy)))
    })
}

/// The newest copy of `trunk`, or of a folder above it, that still exists and is in no branch or tag.
pub(super) fn surviving_copy(trunk: &[u8], journal: &Journal, forest: &Forest) -> Option<BString> {
    let root = forest.root_before(journal.revisions.len());
    let is_filed = |folder: &BString| path::names(folder).any(|name| container_role(name).is_some());
    copies(journal)
        .filter_map(|copy| Some(path::join(copy.to, path::below(trunk, copy.from)?)))
        .filter(|folder| !is_filed(folder) && forest.find(root, folder).is_some())
        .last()
}

/// A `trunk` that holds the trunks of projects, since `NAME/{trunk,tags}` was moved to `{trunk,tags}/NAME`.
pub(super) struct InsideOut {
    pub trunk: BString,
    /// While that folder existed.
    lifetime: std::ops::Range<Moment>,
    /// When the first project was moved in.
    pub turned: Moment,
    /// For each name in it, the folder that the project had before.
    projects: BTreeMap<BString, BString>,
}

/// What a folder is in a layout that is inside out.
pub(super) enum Place {
    /// It only holds trunks, branches or tags.
    Group,
    Line(Identity),
}

pub(super) fn layouts_turned_inside_out(journal: &Journal, forest: &Forest) -> Vec<InsideOut> {
    let mut found: Vec<InsideOut> = Vec::new();
    for copy in copies(journal) {
        let (trunk, name) = path::split(copy.to);
        let (project, from_name) = path::split(copy.from);
        if !is_trunk_name(path::split(trunk).1) || !is_trunk_name(from_name) || project.is_empty() || copy.from == trunk
        {
            continue;
        }
        if let Some(known) = found.iter_mut().find(|it| it.trunk == trunk && it.lifetime.contains(&copy.moment)) {
            known.projects.insert(name.into(), project.into());
        } else if forest.find(forest.root_before(copy.moment), trunk).is_none_or(|it| forest.file_count(it) == 0) {
            let is_absent = |&moment: &Moment| forest.at(moment, trunk).is_none();
            let made = (0..copy.moment).rfind(is_absent).map_or(0, |before| before + 1);
            let deleted = (copy.moment..journal.revisions.len()).find(is_absent).unwrap_or(Moment::MAX);
            let projects = BTreeMap::from([(name.into(), project.into())]);
            found.push(InsideOut { trunk: trunk.into(), lifetime: made..deleted, turned: copy.moment, projects });
        }
    }
    found.retain(|layout| layout.keeps_projects_apart(journal, forest));
    found
}

impl InsideOut {
    /// Projects are also moved into one `trunk` to become one. Then that is branched and tagged as a whole.
    fn keeps_projects_apart(&self, journal: &Journal, forest: &Forest) -> bool {
        let mut later_copies = copies(journal).filter(|copy| self.lifetime.contains(&copy.moment));
        if later_copies.any(|copy| self.trunk == copy.from) {
            return false;
        }
        let files_by_project = |copy: Copy<'_>| {
            let Some((_, name, inner)) = self.in_container(copy.to) else { return false };
            let is_container = container_role(path::split(copy.from).1).is_some();
            self.lifetime.contains(&copy.moment)
                && self.projects.contains_key(name.as_bstr())
                && (is_container || !inner.is_empty())
        };
        copies(journal).any(files_by_project) || self.is_being_turned(journal, forest)
    }

    /// Whether the source ends after trunks were moved, and before their tags and branches are.
    fn is_being_turned(&self, journal: &Journal, forest: &Forest) -> bool {
        let root = forest.root_before(journal.revisions.len());
        let has_container = |folder: &[u8]| {
            let mut children = forest.find(root, folder).into_iter().flat_map(|folder| forest.children(folder));
            children.any(|(name, _)| container_role(name).is_some())
        };
        let is_work = |change: &Change| path::below(&change.path, &self.trunk).is_some() && change.text.is_some();
        has_container(path::split(&self.trunk).0)
            && self.projects.values().any(|project| has_container(project))
            && !journal.revisions[self.turned..].iter().flat_map(|revision| &revision.changes).any(is_work)
    }

    /// Splits `tags/NAME/rest` beside the trunk into the role, the name and the rest.
    fn in_container<'p>(&self, path: &'p [u8]) -> Option<(Role, &'p [u8], &'p [u8])> {
        let mut parts = path::below(path, path::split(&self.trunk).0)?.splitn_str(3, "/");
        Some((container_role(parts.next()?)?, parts.next()?, parts.next().unwrap_or_default()))
    }

    /// What the project in `trunk/NAME` is called: as before the move, so that its refs keep their names.
    fn project_named(&self, name: &[u8]) -> BString {
        let former = self.projects.get(name.as_bstr()).cloned();
        former.unwrap_or_else(|| path::join(path::split(&self.trunk).0, name))
    }

    /// The project whose trunk is the folder `path`.
    pub fn project_at(&self, path: &[u8]) -> Option<BString> {
        let (folder, name) = path::split(path);
        (self.trunk == folder).then(|| self.project_named(name))
    }

    /// `None` if this layout says nothing of the folder at `path` in the tree `root`.
    pub fn place_of(&self, path: &[u8], moment: Moment, forest: &Forest, root: NodeId) -> Option<Place> {
        if !self.lifetime.contains(&moment) {
            return None;
        }
        if self.trunk == path {
            return Some(Place::Group);
        }
        if let Some(project) = self.project_at(path) {
            return Some(Place::Line(Identity { role: Role::Trunk, project, name: path::split(&self.trunk).1.into() }));
        }
        let (role, name, inner) = self.in_container(path)?;
        if !self.projects.contains_key(name.as_bstr()) && forest.find(root, &path::join(&self.trunk, name)).is_none() {
            return None;
        }
        if inner.is_empty() {
            return Some(Place::Group);
        }
        Some(Place::Line(Identity { role, project: self.project_named(name), name: inner.into() }))
    }
}
