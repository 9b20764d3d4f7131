//! Which patches a tag stands for.
//!
//! Mostly it is all before it. But a tag that was pulled may come after patches that it does not know.

use bstr::BString;
use foldhash::{HashMap, HashSet};
use git_ferry_core::{ObjectId, Result};

use super::change::{Change, are_nested, undoing};
use super::commute::move_before;
use super::store::Store;

#[derive(Default)]
pub(super) struct Coverage {
    needs: HashMap<usize, Vec<ObjectId>>,
    /// The tags that stand for all before them.
    whole: HashSet<usize>,
}

impl Coverage {
    pub fn enter(&mut self, at: usize, needs: Vec<ObjectId>) {
        self.needs.extend((!needs.is_empty()).then_some((at, needs)));
    }

    /// For a tag whose patch is damaged, so that what it needs is unknown.
    pub fn assume_whole(&mut self, tag: usize) {
        self.whole.insert(tag);
    }

    /// The places of the patches before `tag` that it does not stand for, rising.
    pub fn strangers(&mut self, store: &Store, tag: usize) -> Vec<usize> {
        let (mut needed, mut strangers) = (HashSet::from_iter([store.patches[tag].info.hash]), Vec::new());
        for at in (0..=tag).rev() {
            if !needed.contains(&store.patches[at].info.hash) {
                strangers.push(at);
            } else if self.whole.contains(&at) {
                break;
            } else {
                needed.extend(self.needs.get(&at).into_iter().flatten());
            }
        }
        self.whole.extend(strangers.is_empty().then_some(tag));
        strangers.reverse();
        strangers
    }
}

/// What takes `strangers` out of the tree at `tag`. `None` if the tag's own patches are entangled with them.
///
/// No patch from the first stranger on may be damaged.
pub(super) fn without(store: &Store, strangers: &[usize], tag: usize) -> Result<Option<Vec<Change>>> {
    let (mut foreign, mut foreign_paths, mut rivals) = (Vec::new(), HashSet::<BString>::default(), Vec::new());
    for at in strangers.first().map_or(0..0, |&first| first..tag + 1) {
        let patch = store.patch(&store.patches[at])?;
        let is_stranger = strangers.binary_search(&at).is_ok();
        for change in patch.changes {
            let is_foreign = |path: &BString| foreign_paths.iter().any(|it| are_nested(it, path));
            if is_stranger || matches!(change, Change::Move(..)) && change.paths().any(is_foreign) {
                foreign_paths.extend(change.paths().cloned());
            }
            if is_stranger {
                foreign.push(change);
            } else if move_before(&mut foreign, change).is_none() {
                return Ok(None);
            }
        }
        if is_stranger {
            foreign_paths.extend(patch.conflicts)
        } else {
            rivals.extend(patch.conflicts)
        }
        // Without the strangers, such a change might be in force.
        if rivals.drain(..).any(|rival| foreign_paths.iter().any(|it| are_nested(it, &rival))) {
            return Ok(None);
        }
    }
    Ok(Some(undoing(foreign)))
}
