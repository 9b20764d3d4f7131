//! Keeping blobs out of the repository until a tree needs them.
//!
//! A source may have to be read whole before it is known which of its files are wanted. The others
//! must not end up in the repository, yet a later run may need them, as may one that was
//! interrupted. They go to a second store.

use foldhash::HashSet;

use super::assemble::assemble;
use super::pack_file::PackFile;
use super::{PackWriter, Place};
use crate::error::Result;
use crate::id::ObjectId;
use crate::object::Kind;
use crate::repack::remove_pack;
use crate::store::Store;

pub(super) struct Aside {
    store: Store,
    placed: HashSet<ObjectId>,
}

impl Aside {
    fn takes(&self, id: ObjectId, kind: Kind) -> bool {
        kind == Kind::Blob && !self.placed.contains(&id)
    }
}

impl PackWriter {
    /// From now on, a flush puts the blobs that are in no tree yet into `store`.
    pub(crate) fn set_aside_in(&mut self, store: Store) {
        self.aside = Some(Aside { store, placed: HashSet::default() });
    }

    pub(super) fn store_with(&self, id: ObjectId) -> &Store {
        self.aside.as_ref().map(|aside| &aside.store).filter(|store| store.is_packed(id)).unwrap_or(&self.store)
    }

    pub(super) fn bring_back(&mut self, id: ObjectId, previous: Option<ObjectId>) -> Result<()> {
        let Some(aside) = &mut self.aside else { return Ok(()) };
        if aside.placed.insert(id) && !self.has(id) {
            // If the pack aside is lost, this fails, where going on would give a tree without its file.
            self.copy(self.store_with(id).content(id)?, previous.as_slice())?;
        }
        Ok(())
    }

    pub(super) fn has_spare_blobs(&self) -> bool {
        let kind = |place: &Place| if let Place::Spooled(_, kind) = place { *kind } else { Kind::Blob };
        self.aside.as_ref().is_some_and(|aside| self.places.iter().any(|(id, place)| aside.takes(*id, kind(place))))
    }

    pub(super) fn write_both_packs(&mut self) -> Result<()> {
        let (Some(aside), streamed) = (&self.aside, self.pack.take()) else { return Ok(()) };
        let is_spare = |id: ObjectId, kind: Kind| aside.takes(id, kind) && !aside.store.is_packed(id);
        let is_wanted = |id: ObjectId, kind: Kind| !aside.takes(id, kind);
        for (store, takes) in [(&aside.store, &is_spare as &dyn Fn(ObjectId, Kind) -> bool), (&self.store, &is_wanted)]
        {
            let mut pack = PackFile::create(store, self.settings.sharing)?;
            streamed.iter().try_for_each(|streamed| pack.copy_from(streamed, |id| takes(id, Kind::Blob)))?;
            assemble(&self.spool, &self.settings, takes, &mut pack)?;
            if !pack.is_empty() {
                pack.install(Some(store))?;
                store.rescan()?;
            }
        }
        Ok(())
    }

    /// Deletes the packs aside whose objects have all been brought back.
    pub(crate) fn tidy_aside(&self) -> Result<()> {
        let mut spent = self.aside.iter().flat_map(|aside| aside.store.packs());
        spent.try_for_each(|pack| {
            let is_spent = (0..pack.index.len()).all(|position| self.store.is_packed(pack.index.id(position)));
            if is_spent { remove_pack(&pack.path) } else { Ok(()) }
        })
    }
}
