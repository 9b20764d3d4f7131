//! The model's trees as the commits must have them: a branch whole, and the root without the branches.

use bstr::BString;
use foldhash::HashMap;
use git_ferry_core::convert::{EachChild, Plan, Proof, SourceFile, SourceTree};
use git_ferry_core::{Error, Result};

use super::lines::Lines;
use super::model::{History, NodeId, NodeKind, inside, joined, relative};
use crate::svn::settings::{EXPAND_KEYWORDS, GITATTRIBUTES, GITIGNORE, INLINE_EXTERNALS, KEEP_EMPTY_FOLDERS};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Seen {
    Whole,
    /// A file that an option of the plan appends to.
    Appended,
    /// A folder of which branches or other projects are left out. The number is that of its path.
    InPart(usize),
}

pub(super) struct View<'a> {
    history: &'a History,
    pub lines: Lines,
    /// The project's folder in the revision being compared.
    pub home: BString,
    appended_names: Vec<&'static [u8]>,
    expands_keywords: bool,
    paths: Vec<BString>,
    path_numbers: HashMap<BString, usize>,
}

pub(super) fn plan_adds_files(plan: &Plan) -> bool {
    [GITIGNORE, GITATTRIBUTES, KEEP_EMPTY_FOLDERS, INLINE_EXTERNALS].into_iter().any(|setting| plan.flag(setting))
}

impl<'a> View<'a> {
    pub fn new(history: &'a History, plan: &Plan) -> Self {
        let appended = [(GITIGNORE, &b".gitignore"[..]), (GITATTRIBUTES, b".gitattributes")];
        Self {
            history,
            lines: Lines::default(),
            home: BString::default(),
            appended_names: appended
                .into_iter()
                .filter(|(setting, _)| plan.flag(*setting))
                .map(|(_, name)| name)
                .collect(),
            expands_keywords: plan.flag(EXPAND_KEYWORDS),
            paths: Vec::new(),
            path_numbers: HashMap::default(),
        }
    }

    /// How the line of the files outside all branches sees the root.
    pub fn outside_root(&mut self) -> Seen {
        if self.home.is_empty() && self.lines.living.is_empty() {
            Seen::Whole
        } else {
            self.in_part(BString::default())
        }
    }

    /// The path of something that has a file, and is in the project but in no branch.
    pub fn first_file_outside(&mut self, root: NodeId) -> Option<BString> {
        let mut waiting = vec![(BString::default(), root)];
        while let Some((folder, node)) = waiting.pop() {
            for (name, child) in self.history.children(node) {
                let path = joined(&folder, name);
                match self.seen_from_outside(path.clone(), child) {
                    Some(Seen::InPart(_)) => waiting.push((path, child)),
                    Some(_) if self.history.has_files(child) => return Some(path),
                    _ => {}
                }
            }
        }
        None
    }

    fn seen_from_outside(&mut self, path: BString, node: NodeId) -> Option<Seen> {
        if self.lines.living.contains_key(&path) {
            return None;
        }
        let is_in_project = relative(&path, &self.home).is_some();
        if is_in_project && inside(&self.lines.living, &path).next().is_none() {
            return Some(Seen::Whole);
        }
        let leads_to_project = relative(&self.home, &path).is_some() && self.history.kind(node) == NodeKind::Folder;
        (is_in_project || leads_to_project).then(|| self.in_part(path))
    }

    fn in_part(&mut self, path: BString) -> Seen {
        Seen::InPart(*self.path_numbers.entry(path).or_insert_with_key(|path| {
            self.paths.push(path.clone());
            self.paths.len() - 1
        }))
    }
}

impl SourceTree for View<'_> {
    type Node = (NodeId, Seen);

    fn list(&mut self, (folder, seen): Self::Node, each: EachChild<'_, Self::Node>) -> Result<()> {
        for (name, child) in self.history.children(folder) {
            let seen = match seen {
                Seen::InPart(number) => self.seen_from_outside(joined(&self.paths[number], name), child),
                _ => Some(Seen::Whole),
            };
            let Some(seen) = seen else { continue };
            match self.history.file(child) {
                None => each(name, (child, seen), true),
                Some(file) if file.expected.is_none() => {}
                Some(_) if self.appended_names.contains(&&name[..]) => each(name, (child, Seen::Appended), false),
                Some(_) => each(name, (child, Seen::Whole), false),
            }
        }
        Ok(())
    }

    fn file(&mut self, (node, seen): Self::Node) -> Result<SourceFile> {
        let file = self.history.file(node).unwrap_or_default();
        let expected = file.expected.ok_or_else(|| Error::invalid("a file has no text"))?;
        let is_translated = seen == Seen::Appended || file.has_keywords && self.expands_keywords;
        Ok(if is_translated { SourceFile { proof: Proof::None, ..expected } } else { expected })
    }
}
