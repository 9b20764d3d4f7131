//! The line of the files that are in no branch or tag. Until there is a layout, that is everything.

use bstr::BString;

use super::Tracker;
use crate::svn::forest::NodeId;
use crate::svn::history::lines::{Identity, Role};
use crate::svn::path;

impl Tracker<'_> {
    pub(super) fn follow_outside(&mut self) {
        let root = self.forest.root(self.moment);
        let is_everything = !self.has_had_layout && self.layout.project.is_empty();
        let node = if is_everything { Some(root) } else { self.without_lines(BString::default(), root) };
        self.forest.freeze();
        let revision = &self.journal.revisions[self.moment];
        let speaks = is_everything && revision.number > 0 && revision.has_message();
        let line = self.lines.living_at(b"", self.moment);
        let old = line.map_or(self.forest.root_before(0), |line| self.lines.all[line].node);
        match (line, node.filter(|&node| speaks || !self.forest.is_same(old, node, self.journal))) {
            (Some(line), _) if node.is_none() => self.end(line),
            (Some(line), Some(node)) => self.record(line, node),
            (None, Some(node)) => self.start(
                BString::default(),
                Identity { role: Role::Outside, project: BString::default(), name: "outside".into() },
                node,
                None,
                false,
            ),
            (_, None) => {}
        }
    }

    /// The tree at `path` without the lines in it or anything outside the project. `None` if no file is left.
    fn without_lines(&mut self, path: BString, node: NodeId) -> Option<NodeId> {
        let home = self.layout.home_at(self.moment);
        let is_in_project = path::below(&path, home).is_some();
        if self.living.contains_key(&path) || !is_in_project && path::below(home, &path).is_none() {
            return None;
        }
        if is_in_project && path::inside(&self.living, &path).next().is_none() {
            return (self.forest.file_count(node) > 0).then_some(node);
        }
        let key = (path, node);
        if let Some(&known) = self.pruned.get(&key) {
            return known;
        }
        let mut folder = None;
        for (name, child) in self.forest.sorted_children(node) {
            if let Some(kept) = self.without_lines(path::join(&key.0, &name), child) {
                let so_far = folder.unwrap_or_else(|| self.forest.new_folder(self.forest.node(node).props));
                folder = Some(self.forest.with_child(so_far, &name, Some(kept)));
            }
        }
        self.pruned.insert(key, folder);
        folder
    }
}
