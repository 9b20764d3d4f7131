//! The second step for a tree: files go to other paths, or into Git LFS.
//!
//! The result is an edit of the parent's, so it costs what the commit changes.

use std::borrow::Cow;
use std::sync::Arc;

use bstr::BString;

use super::Workshop;
use super::large_files::Declaration;
use super::tally::Tally;
use crate::diff::{Change, TreeDiff};
use crate::error::{Error, Result, printable};
use crate::id::ObjectId;
use crate::object::{Entry, Mode};

/// What becomes of a file.
pub(super) struct Fate<'p> {
    pub path: Cow<'p, [u8]>,
    pub entry: Entry,
    /// What `.gitattributes` must say while the file is there.
    pub declaration: Option<Declaration>,
}

/// `None` leaves the file out.
pub(super) type Judge<'j> = &'j mut dyn for<'p> FnMut(&'p [u8], Entry, &mut Workshop<'_>) -> Result<Option<Fate<'p>>>;

/// A tree before and after. Cheap to copy.
#[derive(Clone, Default)]
pub(super) struct Moved {
    pub before: Option<ObjectId>,
    pub after: Option<ObjectId>,
    /// How many of its files do not stay as they are.
    altered: usize,
    /// Once for each further file that has come to a path with the same content.
    doubles: Arc<Vec<BString>>,
    pub declarations: Tally<Declaration>,
}

impl Moved {
    pub fn next(&self, tree: ObjectId, judge: Judge<'_>, shop: &mut Workshop<'_>) -> Result<Self> {
        let changes = TreeDiff::new(shop.editor.objects(), None).changes(self.before, tree)?;
        let mut next = Self { before: Some(tree), ..self.clone() };
        let is_altered = |fate: &Option<Fate<'_>>, path: &[u8], entry: Entry| {
            usize::from(fate.as_ref().is_none_or(|fate| *fate.path != *path || fate.entry != entry))
        };
        shop.editor.start(self.after);
        for (path, entry) in changes.iter().filter_map(|Change { path, old, .. }| Some((path, (*old)?))) {
            let fate = judge(path, entry, shop)?;
            next.altered = next.altered.saturating_sub(is_altered(&fate, path, entry));
            fate.into_iter().try_for_each(|fate| next.remove(fate, shop))?;
        }
        for (path, entry) in changes.iter().filter_map(|Change { path, new, .. }| Some((path, (*new)?))) {
            let fate = judge(path, entry, shop)?;
            next.altered += is_altered(&fate, path, entry);
            fate.into_iter().try_for_each(|fate| next.add(fate, path, shop))?;
        }
        next.after = Some(if next.altered == 0 { tree } else { shop.editor.write()? });
        Ok(next)
    }

    fn remove(&mut self, Fate { path, declaration, .. }: Fate<'_>, shop: &mut Workshop<'_>) -> Result<()> {
        if let Some(declaration) = declaration {
            self.declarations.remove(&declaration);
        }
        if let Some(at) = self.doubles.iter().position(|double| **double == *path) {
            Arc::make_mut(&mut self.doubles).swap_remove(at);
            return Ok(());
        }
        shop.editor.remove(&path).map(drop)
    }

    fn add(&mut self, Fate { path, entry, declaration }: Fate<'_>, from: &[u8], shop: &mut Workshop<'_>) -> Result<()> {
        let refusal =
            |why: &str| Error::refused(format!("{} cannot become '{}': {why}", printable(from), printable(&path)));
        if *path != *from {
            crate::worktree::vet_path(&path, Mode::FILE).map_err(refusal)?;
        }
        if shop.editor.obstacle(&path)?.is_some() {
            if shop.editor.get(&path)?.is_none_or(|there| (there.id, there.mode.canonical()) != (entry.id, entry.mode))
            {
                return Err(refusal("another file is there").with_hint("leave one of them out, or rename it too"));
            }
            Arc::make_mut(&mut self.doubles).push((*path).into());
        }
        if let Some(declaration) = declaration {
            self.declarations.add(declaration);
        }
        shop.editor.set(&path, entry)
    }
}
