//! A Git repository as a source: every ref, with every id kept.

use super::{Class, GIT, HistoryWriter, Importer, Source, Topic};
use crate::error::Result;
use crate::files;
use crate::id::{HashKind, ObjectId};
use crate::object::Kind;
use crate::repack::{self, inventory};
use crate::repo::Repository;
use crate::revision::History;

const SHALLOW: Topic = Topic::new("shallow", Class::Warning, "the source is a shallow clone, and so is the result");

pub(super) struct Git;

impl Importer for Git {
    fn name(&self) -> &'static str {
        GIT
    }

    fn recognises(&self, source: &Source) -> bool {
        // One that is broken is still ours to complain about.
        source.folder().is_some_and(|folder| Repository::exists_at(folder).unwrap_or(true))
    }

    fn keeps_ids(&self) -> bool {
        true
    }

    fn hash(&self, source: &Source) -> Result<HashKind> {
        Ok(source.repository()?.hash())
    }

    fn import(&self, source: Source, history: &mut HistoryWriter<'_>) -> Result<()> {
        let source = source.repository()?;
        let mut refs = source.refs().all()?;
        refs.extend(source.refs().read(b"HEAD")?.map(|head| ("HEAD".into(), head)));
        let tips: Vec<ObjectId> = refs.iter().filter_map(|(_, target)| target.object()).collect();
        let mut items = inventory::reachable(&History::stored(&source)?, &tips)?;
        items
            .iter()
            .filter(|item| item.kind == Kind::Commit)
            .for_each(|commit| history.map(commit.id.to_string().as_bytes(), commit.id));
        items.retain(|item| !history.objects().has(item.id));
        let progress = history.progress();
        repack::feed(source.store(), items, 0, history.editor().writer(), progress)?;
        if let Some(edge) = files::read_if_present(&source.common_dir().join("shallow"))? {
            files::replace(&history.repo().git_dir().join("shallow"), |out| out.write_all(&edge))?;
            history.report().note(SHALLOW, "`git fetch --unshallow` in the source gets the rest of its history");
        }
        refs.into_iter().for_each(|(name, target)| history.set_ref(name, target));
        Ok(())
    }
}
