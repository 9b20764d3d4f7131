//! The refs of an export: which name each commit goes under, and what must be set afterwards.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use git_ferry_core::diff::{Event, TreeDiff};
use git_ferry_core::object::{Kind, Objects, Tag};
use git_ferry_core::refs::{Refspec, Target};
use git_ferry_core::revision::{History, Tip, Walk};
use git_ferry_core::store::Store;
use git_ferry_core::stream::Annotation;
use git_ferry_core::{ObjectId, Result, printable};

use super::script::Script;

#[derive(Default)]
pub(super) struct Refs {
    /// For each tip, its full name if it is a ref.
    pub names: Vec<Option<BString>>,
    /// The refs to commits that no `commit` command has set.
    pub unset: BTreeMap<BString, ObjectId>,
    /// Each tag after any tag that points to it.
    tags: Vec<(BString, ObjectId)>,
    /// In an exact stream, the refs that only a comment can set.
    pub commented: BTreeMap<BString, Target>,
}

/// The tags from `id` on, and the object at their end.
fn follow_tags(store: &Store, mut id: ObjectId) -> Result<(Vec<ObjectId>, ObjectId, Kind)> {
    let ((end, kind), mut tags) = (store.peel(id, None)?, Vec::new());
    while id != end {
        tags.push(id);
        id = Tag::parse(&store.read(id, Kind::Tag)?, id.hash_kind())?.target;
    }
    Ok((tags, end, kind))
}

impl Refs {
    /// Tagged blobs go into the stream right away.
    pub fn collect(history: &History<'_>, tips: &[Tip], script: &mut Script<'_>) -> Result<Self> {
        let mut refs = Self::default();
        let mut seen = foldhash::HashSet::default();
        for tip in tips {
            let name = if tip.is_excluded { None } else { history.ref_named(&tip.name)? };
            let name = name.map(|name| Refspec::map(&script.options.refspecs, &name).unwrap_or(name));
            if let Some(target @ Target::Symbolic(_)) = history.repo().refs().read(&tip.name).ok().flatten()
                && script.options.exact
                && script.options.refspecs.is_empty()
                && !tip.is_excluded
            {
                refs.commented.insert(tip.name.clone(), target);
            }
            // Git writes a tag that is named twice twice, and then cannot import it.
            if let Some(name) = name.as_ref().filter(|&name| seen.insert(name.clone())) {
                refs.add(history.store(), name, tip, script).map_err(|error| error.at(printable(name)))?;
            }
            refs.names.push(name);
        }
        Ok(refs)
    }

    fn add(&mut self, store: &Store, name: &BString, tip: &Tip, script: &mut Script<'_>) -> Result<()> {
        let (tags, end, kind) = follow_tags(store, tip.id)?;
        let has_command = if tags.is_empty() {
            kind == Kind::Commit
        } else {
            kind != Kind::Tree && name.starts_with_str("refs/tags/")
        };
        let is_commented = script.options.exact && !has_command;
        if kind == Kind::Commit && (tags.is_empty() || is_commented) {
            self.unset.insert(name.clone(), end);
        }
        if kind == Kind::Blob && (!tags.is_empty() || is_commented) {
            script.blob(end);
        }
        if is_commented {
            self.commented.insert(name.clone(), Target::Object(tip.id));
        } else if kind == Kind::Tree && !tags.is_empty() || kind != Kind::Commit && tags.is_empty() {
            (script.warn)(format!(
                "omitting {}, because a stream cannot point a ref to a {kind} this way; --exact carries it",
                printable(name)
            ));
        } else {
            self.tags.extend(tags.into_iter().map(|tag| (name.clone(), tag)));
        }
        Ok(())
    }

    /// What follows the commits.
    pub fn write(self, store: &Store, walk: &Walk<'_>, script: &mut Script<'_>) -> Result<()> {
        let null = store.hash().null();
        for (name, commit) in self.unset.iter().rev() {
            let name = script.ref_name(name);
            match walk
                .stand_in(*commit)
                .filter(|id| script.options.reference_excluded_parents || script.mark_of(*id).is_some())
            {
                Some(commit) => {
                    script.reset(&name, script.reference(commit));
                    script.mark_of(commit).into_iter().for_each(|_| script.count_object());
                }
                None => script.reset(&name, null),
            }
        }
        for (place, (name, tag)) in self.tags.iter().enumerate().rev() {
            let is_inner = place > 0 && self.tags[place - 1].0 == *name;
            script.tag(name, *tag, is_inner, store, walk)?;
        }
        for name in script.options.refspecs.iter().filter_map(Refspec::deletion) {
            script.reset(name, null);
        }
        for (name, target) in self.commented {
            target.object().map_or(Ok(()), |id| write_as_comments(store, id, script))?;
            script.annotate(Annotation::Ref(name, target));
        }
        Ok(())
    }
}

/// Writes the tags and trees that `id` leads to, each after what it needs.
fn write_as_comments(store: &Store, id: ObjectId, script: &mut Script<'_>) -> Result<()> {
    let (tags, end, kind) = follow_tags(store, id)?;
    let comment = |script: &mut Script<'_>, kind: Kind, id: ObjectId| {
        store.read(id, kind).map(|data| script.annotate(Annotation::Object(kind, data[..].into())))
    };
    if kind == Kind::Tree {
        let mut open = Vec::new();
        TreeDiff::new(store, None).visit(None, end, |event| {
            match event {
                Event::Enter { new, .. } => open.extend(new.map(|(id, _)| id)),
                Event::File { new: Some(new), .. } if new.mode.kind() == Kind::Blob => script.blob(new.id),
                Event::File { .. } => {}
                Event::Leave => open.pop().map_or(Ok(()), |tree| comment(script, Kind::Tree, tree))?,
            }
            Ok(())
        })?;
    }
    tags.into_iter().rev().try_for_each(|tag| comment(script, Kind::Tag, tag))
}
