//! Holding a revision, as its list of changes made it, against the listings of its folders.
//!
//! With physical addressing that list has no checksum, but the listings do. A difference is damage. Under
//! `--skip-damaged` the listings decide, which also brings the tree up to date after a revision that was unreadable.

use bstr::BString;
use git_ferry_core::Result;

use super::super::intake::{Action, NodeRecord};
use super::changes::Reader;
use super::damaged;
use super::nodes::Child;
use crate::svn::path;

impl Reader<'_, '_, '_> {
    pub(super) fn compare_with_listings(&mut self, root: Child) -> Result<()> {
        let mut waiting: Vec<(BString, Child)> = vec![(BString::default(), root)];
        while let Some((path, child)) = waiting.pop() {
            let revision = self.revision;
            let in_path = |error: git_ferry_core::Error| error.at(path::place(&path, revision));
            self.compare_node(&path, child).map_err(in_path)?;
            if child.is_folder {
                waiting.extend(self.compare_names(&path, child).map_err(in_path)?);
            }
        }
        Ok(())
    }

    fn compare_node(&mut self, path: &BString, child: Child) -> Result<()> {
        let existing = self.intake.kind_at(path);
        let is_present = existing == Some(child.is_folder);
        let is_new = child.item.0 == self.revision;
        // If the node is unreadable, `take` says so.
        let node = self.repository.node(child).ok();
        let own = node.as_ref().filter(|node| is_new || !is_present && node.created_path == *path);
        let copy = own.and_then(|node| node.copy.clone());
        let is_made_here =
            is_new && !path.is_empty() && own.is_some_and(|it| it.predecessor.is_none() || copy.is_some());

        if let Some(node) = own
            && !self.has_met_damage
            && (node.created_path != *path || node.predecessor.as_ref().is_some_and(|id| !self.repository.has_node(id)))
        {
            let error = damaged("its node names a wrong path or predecessor");
            self.damaged(&path::place(path, self.revision), error, "those are not needed")?;
        }

        let recorded = self.intake.change_at(path);
        let is_recorded_as_made = recorded.is_some_and(|change| change.adds.is_some());
        let recorded_copy = recorded.and_then(|change| change.copy());
        let recorded_copy = recorded_copy.map(|(moment, from)| (self.intake.journal.number(moment), from.clone()));
        let has_new_props = own.and_then(|node| node.props).is_some_and(|props| props.item.0 == self.revision);

        let action = if existing.is_none() {
            Action::Add
        } else if !is_present || is_made_here && (!is_recorded_as_made || recorded_copy != copy) {
            Action::Replace
        } else if own.is_some() && is_recorded_as_made && !is_made_here {
            return self.disagree(path);
        } else if recorded.is_none() && (!child.is_folder || has_new_props || self.has_met_damage) {
            Action::Change
        } else {
            return Ok(());
        };
        self.disagree(path)?;
        self.take(NodeRecord { path: path.clone(), action, is_folder: Some(child.is_folder), copy }, child)
    }

    /// Deletes what the listing lacks. Returns the children that may differ.
    fn compare_names(&mut self, folder: &BString, child: Child) -> Result<Vec<(BString, Child)>> {
        let listing = match self.listing(child) {
            Ok(listing) => listing,
            Err(error) => {
                self.incomplete.insert(self.revision);
                let place = path::place(folder, self.revision);
                return self
                    .damaged(&place, error, "the folder gets only the changes that could be read")
                    .map(|()| Vec::new());
            }
        };

        let mut doubtful: Vec<(BString, Child)> = Vec::new();
        let mut kept = 0;
        let (forest, node) = self.intake.node_at(folder);
        for (name, child) in listing.children()? {
            let known = node.and_then(|node| forest.child(node, name));
            kept += usize::from(known.is_some());
            let is_present = known.is_some_and(|known| forest.is_folder(known) == child.is_folder);
            let is_unseen = self.incomplete.contains(&child.item.0)
                && self.revisited.insert((path::join(folder, name), child.item));
            if !is_present || is_unseen || child.item.0 == self.revision {
                doubtful.push((path::join(folder, name), child));
            }
        }

        let surplus = node.filter(|&node| forest.children(node).count() > kept);
        for (name, _) in surplus.map(|node| forest.sorted_children(node)).unwrap_or_default() {
            if listing.get(&name)?.is_none() {
                let path = path::join(folder, &name);
                self.disagree(&path)?;
                self.intake.node(NodeRecord { path, action: Action::Delete, is_folder: None, copy: None })?;
            }
        }
        Ok(doubtful)
    }

    /// After other damage, differences are to be expected.
    fn disagree(&mut self, path: &[u8]) -> Result<()> {
        if self.has_met_damage {
            return Ok(());
        }
        let error = damaged("the revision's list of changes disagrees with its folders");
        self.damaged(&path::place(path, self.revision), error, "its changes are taken from its folders")
    }
}
