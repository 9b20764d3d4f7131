//! The names of branches and tags.
//!
//! A name has its project's folder in front, unless that is the main project. So a project that moves would change
//! all of its names. A ref that an earlier run has made keeps its name instead.

use bstr::{BStr, BString, ByteSlice};
use foldhash::{HashMap, HashSet};

use super::lines::{Identity, Line, Lines, Role};
use crate::svn::journal::Journal;
use crate::svn::path;

pub(super) struct Names<'a> {
    journal: &'a Journal,
    lines: &'a Lines,
    main: Option<&'a Line>,
    /// By a line's folder and the revision that made it.
    earlier: HashMap<(&'a BStr, u64), &'a BString>,
    projects_with_trunk: HashSet<&'a BString>,
    /// For a project whose trunk has kept its name, what that has in front.
    prefixes: HashMap<&'a BString, BString>,
}

/// The name with its project in front.
fn full_name(identity: &Identity) -> BString {
    path::join(&identity.project, &identity.name)
}

impl<'a> Names<'a> {
    pub fn new(journal: &'a Journal, lines: &'a Lines, main: Option<&'a Line>) -> Self {
        let trunks = || lines.all.iter().filter(|line| line.identity.role == Role::Trunk && line.ended.is_none());
        let mut names = Self {
            journal,
            lines,
            main,
            earlier: journal.appendix.ref_names.iter().map(|it| ((it.folder.as_bstr(), it.made), &it.name)).collect(),
            projects_with_trunk: trunks().map(|line| &line.identity.project).collect(),
            prefixes: HashMap::default(),
        };
        for trunk in trunks().filter(|trunk| main.is_none_or(|main| main.identity.project != trunk.identity.project)) {
            if let Some(name) = names.kept_name(trunk) {
                names.prefixes.insert(&trunk.identity.project, path::split(&name).0.into());
            }
        }
        names
    }

    pub fn of(&self, line: &'a Line) -> BString {
        self.kept_name(line).unwrap_or_else(|| match self.prefixes.get(&line.identity.project) {
            Some(prefix) => path::join(prefix, &line.identity.name),
            None => name_beside(line, self.main),
        })
    }

    /// The line whose making gives a tag its author and message. A tag that only moved with its folder keeps its own.
    pub fn first_of_tag(&self, tag: &'a Line) -> &'a Line {
        let is_same_tag = |line: &&Line| {
            let is_turned = full_name(&line.identity) == full_name(&tag.identity);
            line.identity.role == Role::Tag
                && (line.identity.name == tag.identity.name
                    || is_turned && !self.journal.is_from_first_release(tag.born))
        };
        self.lines.through_moves(tag).take_while(is_same_tag).last().unwrap_or(tag)
    }

    fn kept_name(&self, line: &'a Line) -> Option<BString> {
        let mut later = line;
        for before in self.lines.through_moves(line) {
            if !self.is_same_ref(&before.identity, &later.identity) {
                return None;
            }
            if let Some(name) = self.earlier_name(before) {
                // Other layout settings, or a layout that shows only now, may rename a line that stays in its place.
                let stays = line.moved_from.is_some() || !line.identity.project.is_empty();
                return stays.then_some(name);
            }
            later = before;
        }
        None
    }

    fn earlier_name(&self, line: &'a Line) -> Option<BString> {
        if !self.earlier.is_empty() || !self.journal.is_from_first_release(line.born) {
            return self.earlier.get(&(line.path.as_bstr(), self.journal.number(line.born))).map(|&name| name.clone());
        }
        // The first release did not save its names. They follow from where the main line was then.
        let main = self.lines.through_moves(self.main?).find(|main| self.journal.is_from_first_release(main.born))?;
        let was_living = line.ended.is_none_or(|ended| !self.journal.is_from_first_release(ended));
        was_living.then(|| name_beside(line, Some(main)))
    }

    /// Whether a line that was moved is still the same branch or tag, rather than renamed or given to another project.
    fn is_same_ref(&self, old: &Identity, new: &Identity) -> bool {
        let has_trunk = |identity: &Identity| self.projects_with_trunk.contains(&identity.project);
        let went_with_project = old.name == new.name && !(has_trunk(old) && has_trunk(new));
        // These are named by their whole path.
        let is_copy_of_folder = self.lines.is_project_a_trunk && path::split(&old.name).1 == path::split(&new.name).1;
        old.role == new.role && (full_name(old) == full_name(new) || went_with_project || is_copy_of_folder)
    }
}

fn name_beside(line: &Line, main: Option<&Line>) -> BString {
    let is_of_main_project = main.is_some_and(|main| main.identity.project == line.identity.project);
    if is_of_main_project { line.identity.name.clone() } else { full_name(&line.identity) }
}
