//! Listing the projects of a repository that has several, each with the `--project` that picks it.

use std::collections::{BTreeMap, BTreeSet};

use bstr::BString;
use git_ferry_core::printable;

use super::layout::is_trunk_name;
use super::lines::{Lines, Role};
use crate::svn::forest::Forest;
use crate::svn::journal::Journal;
use crate::svn::path;

#[derive(Default)]
struct Project {
    /// What `--project` takes.
    folder: BString,
    branches: usize,
    tags: usize,
    is_living: bool,
}

/// A line of the report for each project. None if there is just one, or if one has been picked.
pub(super) fn describe(journal: &Journal, forest: &Forest, lines: &Lines) -> Vec<String> {
    if !lines.project.is_empty() {
        return Vec::new();
    }
    let root = forest.root_before(journal.revisions.len());
    let moved: BTreeSet<usize> = lines.all.iter().filter_map(|line| line.moved_from).collect();
    let mut projects: BTreeMap<BString, Project> = BTreeMap::new();
    for (id, line) in lines.all.iter().enumerate() {
        let role = line.identity.role;
        let is_living = line.ended.is_none();
        if role == Role::Outside || !is_living && (role != Role::Trunk || moved.contains(&id) || !line.has_held_files) {
            continue;
        }
        let mut name = line.identity.project.clone();
        let mut folder = name.clone();
        if role == Role::Trunk && !is_trunk_name(path::split(&line.path).1) {
            folder = line.path.clone();
        }
        // `tags/NAME/1.0` beside `trunk/NAME` is of a layout that has always been inside out.
        let group = path::steps(path::split(&line.identity.name).0).next();
        if let Some(trunk) = group.map(|group| path::join(&path::join(&name, b"trunk"), group))
            && forest.find(root, &trunk).is_some()
        {
            name = trunk.clone();
            folder = trunk;
        }
        let project = projects.entry(name).or_default();
        if project.folder.is_empty() || role == Role::Trunk {
            project.folder = folder;
        }
        project.is_living |= is_living;
        project.branches += usize::from(role == Role::Branch);
        project.tags += usize::from(role == Role::Tag);
    }
    if projects.len() < 2 {
        return Vec::new();
    }
    projects.values().filter(|project| !project.folder.is_empty()).map(Project::describe).collect()
}

impl Project {
    fn describe(&self) -> String {
        let folder = printable(&self.folder);
        let counted = |count: usize, one: &str, many: &str| format!("{count} {}", if count == 1 { one } else { many });
        let state = if self.is_living {
            format!("{}, {}", counted(self.branches, "branch", "branches"), counted(self.tags, "tag", "tags"))
        } else {
            "deleted".to_owned()
        };
        format!("project /{folder} ({state}): --project {}", shell_words::quote(&folder))
    }
}
