//! Keeps `.gitmodules` in step with the submodules of each tree.
//!
//! Git reads only the file at the root, and finds a submodule in it by its path. So an entry follows its gitlink: it
//! moves with it, goes with it, and stays at the root wherever the rules put the file itself.

use std::rc::Rc;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;

use super::gitmodules::{self, Section, Submodule};
use super::paths::file_name;
use super::settings::Rules;
use super::{Trees, Workshop};
use crate::convert::{Class, Topic};
use crate::error::{Result, printable};
use crate::id::ObjectId;
use crate::object::{Entry, Kind, Mode, Objects};
use crate::store::Store;

pub(super) const GITMODULES: &[u8] = b".gitmodules";

const REWRITTEN: Topic =
    Topic::new("gitmodules-rewritten", Class::Repair, "submodules whose entries in .gitmodules are moved or removed");
const NO_ENTRY: Topic = Topic::new(
    "submodule-without-entry",
    Class::Warning,
    "submodules that Git cannot check out, because .gitmodules is removed or cannot be read",
);

pub(super) struct Submodules<'a> {
    source: &'a Store,
    rules: &'a Rules,
    /// Each version of the source's file. `None` for one that cannot be read.
    files: HashMap<ObjectId, Option<Rc<[SourceSection]>>>,
}

struct SourceSection {
    section: Section,
    /// Where the rules put its submodule.
    destination: Option<BString>,
}

/// What the rules did with the source's file.
enum Fate {
    Stays,
    MovedTo(BString),
    /// Other paths were chosen.
    NotChosen,
    /// The user wants it gone, so nothing in it may come back.
    Removed,
}

/// The new file at the root.
#[derive(Default)]
struct Draft {
    text: Vec<u8>,
    submodules: Vec<Submodule>,
    is_changed: bool,
}

impl<'a> Submodules<'a> {
    pub fn new(source: &'a Store, rules: &'a Rules) -> Self {
        Self { source, rules, files: HashMap::default() }
    }

    /// `trees.result`, with a `.gitmodules` that fits it.
    pub fn fit(&mut self, trees: Trees, shop: &mut Workshop<'_>) -> Result<ObjectId> {
        let in_source = self.source.entry_at(trees.source, GITMODULES)?.filter(|entry| entry.mode.is_regular());
        let in_result = shop.editor.lookup(trees.result, GITMODULES)?;
        if in_source.is_none() && in_result.is_none() || in_result.is_some_and(|entry| !entry.mode.is_regular()) {
            return Ok(trees.result);
        }
        let fate = self.fate(trees, shop)?;
        let mut draft = Draft::default();
        let mut is_readable = true;
        if let Some(other) = in_result.filter(|_| !matches!(fate, Fate::Stays)) {
            is_readable &= draft.take_moved_file(other.id, trees.result, shop)?;
        }
        if let Some(file) = in_source {
            match self.sections(file.id)? {
                Some(sections) => draft.take_source_file(&sections, &fate, trees.result, shop)?,
                None => is_readable = false,
            }
        }
        if !is_readable {
            shop.note_once(NO_ENTRY, "a version of .gitmodules cannot be read, and is not rewritten".into());
        }
        if !is_readable || !draft.is_changed {
            return Ok(trees.result);
        }

        shop.editor.start(Some(trees.result));
        if draft.submodules.is_empty() {
            shop.editor.remove(GITMODULES)?;
        } else {
            let id = shop.write_blob(draft.text.into(), None)?;
            let mode = in_result.or(in_source).map_or(Mode::FILE, |entry| entry.mode);
            shop.editor.set(GITMODULES, Entry { mode, id })?;
        }
        if let Fate::MovedTo(path) = fate
            && file_name(&path) == GITMODULES
        {
            shop.editor.remove(&path)?;
        }
        shop.editor.write()
    }

    fn fate(&self, trees: Trees, shop: &Workshop<'_>) -> Result<Fate> {
        let is_kept = shop.editor.lookup(trees.sifted, GITMODULES)?.is_some();
        Ok(match self.rules.paths.would_put(GITMODULES)? {
            Some(path) if is_kept && *path == *GITMODULES => Fate::Stays,
            Some(path) if is_kept => Fate::MovedTo((*path).into()),
            None if !self.rules.paths.is_inverted => Fate::NotChosen,
            _ => Fate::Removed,
        })
    }

    fn sections(&mut self, blob: ObjectId) -> Result<Option<Rc<[SourceSection]>>> {
        if let Some(known) = self.files.get(&blob) {
            return Ok(known.clone());
        }
        let stored = self.source.read(blob, Kind::Blob)?;
        let replaced = self.rules.replacements.apply(&stored)?;
        let locate = |section: Section| {
            let path = section.submodule.as_ref().map(|submodule| self.rules.paths.would_put(&submodule.path));
            let destination = path.transpose()?.flatten().map(|path| BString::from(&*path));
            Ok(SourceSection { section, destination })
        };
        let sections = match gitmodules::parse(replaced.as_deref().unwrap_or(&stored)) {
            Some(sections) => Some(sections.into_iter().map(locate).collect::<Result<_>>()?),
            None => None,
        };
        self.files.insert(blob, sections.clone());
        Ok(sections)
    }
}

fn has_gitlink(tree: ObjectId, path: &[u8], shop: &Workshop<'_>) -> Result<bool> {
    Ok(shop.editor.lookup(tree, path)?.is_some_and(|entry| entry.mode.kind() == Kind::Commit))
}

impl Draft {
    /// For a file that the rules have moved to the root. Tells whether it can be read.
    fn take_moved_file(&mut self, blob: ObjectId, tree: ObjectId, shop: &mut Workshop<'_>) -> Result<bool> {
        let Some(sections) = gitmodules::parse(&shop.editor.objects().read(blob, Kind::Blob)?) else {
            return Ok(false);
        };
        for section in sections {
            match &section.submodule {
                Some(submodule) if !has_gitlink(tree, &submodule.path, shop)? => self.leave_out(submodule, shop),
                _ => {
                    self.text.extend(section.text);
                    self.submodules.extend(section.submodule);
                }
            }
        }
        Ok(true)
    }

    fn take_source_file(
        &mut self,
        sections: &[SourceSection],
        fate: &Fate,
        tree: ObjectId,
        shop: &mut Workshop<'_>,
    ) -> Result<()> {
        let stays = matches!(fate, Fate::Stays);
        let from_moved_file = self.submodules.clone();
        for SourceSection { section, destination } in sections {
            let Some(old) = &section.submodule else {
                if stays {
                    self.text.extend_from_slice(&section.text);
                }
                continue;
            };
            let path = match destination {
                // Even if it was stale in the source, no rule has touched it.
                Some(path) if stays && *path == old.path => path,
                Some(path) if has_gitlink(tree, path, shop)? => path,
                _ if stays || destination.is_none() && matches!(fate, Fate::MovedTo(_)) => {
                    self.leave_out(old, shop);
                    continue;
                }
                _ => continue,
            };
            if from_moved_file.iter().any(|other| other.path == *path) {
                continue;
            }
            if matches!(fate, Fate::Removed) {
                shop.note_once(NO_ENTRY, printable(path));
                continue;
            }
            let mut new = Submodule { name: old.name.clone(), path: path.clone() };
            while from_moved_file.iter().any(|other| other.name == new.name) {
                new.name.push(b'_');
            }
            if new != *old || !stays {
                self.is_changed = true;
                shop.note_once(REWRITTEN, format!("'{}' is at {}", printable(&new.name), printable(path)));
            }
            section.write_for(&new, &mut self.text);
            self.submodules.push(new);
        }
        Ok(())
    }

    fn leave_out(&mut self, submodule: &Submodule, shop: &mut Workshop<'_>) {
        self.is_changed = true;
        shop.note_once(REWRITTEN, format!("'{}' is removed", printable(submodule.name.as_bstr())));
    }
}
