//! `refs/replace/`: each ref follows the object that it replaces, unless Git could then not read the history.
//!
//! git-filter-repo leaves such a ref from each old commit to its new one. If a later reshaping undoes its work, the new
//! commit gets the old id back, and would replace itself.

use std::collections::BTreeMap;

use bstr::BString;

use super::refs::Refs;
use super::rewrite::Rewrite;
use crate::convert::{Class, Topic};
use crate::error::printable;
use crate::id::ObjectId;
use crate::refs::Target;

/// Git gives up on a longer chain of replacements.
const LONGEST_CHAIN: usize = 4;

const DROPPED: Topic =
    Topic::new("replace-ref-dropped", Class::Repair, "replace refs that would break the history, and are left out");

pub(super) struct ReplaceRef {
    name: BString,
    /// In the source.
    replaced: ObjectId,
    old_target: ObjectId,
    new_target: ObjectId,
}

impl ReplaceRef {
    /// `None` for any other ref.
    pub fn new(name: &BString, old: &Target, new: &Target) -> Option<Self> {
        let replaced = ObjectId::from_hex(name.strip_prefix(b"refs/replace/")?)?;
        Some(Self { name: name.clone(), replaced, old_target: old.object()?, new_target: new.object()? })
    }
}

impl Rewrite<'_> {
    /// Every object must have been reshaped.
    pub(super) fn add_replace_refs(&mut self, all: &[ReplaceRef], refs: &mut Refs) {
        let mut kept: BTreeMap<ObjectId, &ReplaceRef> = BTreeMap::new();
        for it in all {
            let new_id = self.new_id(it.replaced).flatten();
            let replaced = new_id.unwrap_or(it.replaced);
            let fault = if replaced == it.new_target {
                "it would point at itself"
            } else if new_id.is_none() && self.trees.contains_key(&replaced) {
                "another commit now has the id that it replaces"
            } else if self.after.reaches(it.new_target, replaced) && !self.before.reaches(it.old_target, it.replaced) {
                "a commit would be its own ancestor"
            } else if kept.entry(replaced).or_insert(it).new_target != it.new_target {
                "another ref replaces the same object"
            } else {
                continue;
            };
            self.shop.report.note(DROPPED, format!("{}: {fault}", printable(&it.name)));
        }
        for (replaced, it) in &kept {
            let mut chain = std::iter::successors(Some(it), |link| kept.get(&link.new_target));
            if chain.nth(LONGEST_CHAIN).is_some() {
                let fault = "its replacements would form a cycle, or too long a chain";
                self.shop.report.note(DROPPED, format!("{}: {fault}", printable(&it.name)));
            } else {
                refs.insert(format!("refs/replace/{replaced}").into(), Target::Object(it.new_target));
            }
        }
    }
}
