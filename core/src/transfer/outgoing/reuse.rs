//! What can be copied out of the repository's packs as it is.

use std::sync::Arc;

use rayon::prelude::*;

use super::{Base, Job, Way};
use crate::delta;
use crate::error::{AtPath, Error, Result};
use crate::id::ObjectId;
use crate::object::missing_object;
use crate::pack::{EntryHeader, Form, Pack};
use crate::store::Store;
use crate::transfer::Contents;

/// A delta under this size is never worth a second look.
const SMALL_DELTA: u64 = 256;

/// An entry of a pack.
#[derive(Clone, Copy)]
pub(super) struct Stored<'p> {
    layout: &'p Layout,
    /// The number of the pack, and of the entry in it.
    pub place: (u32, u32),
    pub header: EntryHeader,
    bytes: &'p [u8],
    header_len: u8,
}

impl<'p> Stored<'p> {
    pub fn len(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn offset_and_position(&self) -> (u64, usize) {
        let (offset, position) = self.layout.entries[self.place.1 as usize];
        (offset, position as usize)
    }

    fn id(&self) -> ObjectId {
        self.layout.pack.index.id(self.offset_and_position().1)
    }

    /// The compressed data, if it is what the pack's index says.
    pub fn checked(&self) -> Result<&'p [u8]> {
        let entry = self.layout.pack.index.entry(self.offset_and_position().1)?;
        if crc32fast::hash(self.bytes) != entry.crc {
            let error = Error::invalid(format!("object {} at byte {} fails its CRC", entry.id, entry.offset));
            return Err(error.with_hint("run `git-ferry fsck`")).at_path(&self.layout.pack.path);
        }
        Ok(&self.bytes[self.header_len.into()..])
    }

    fn base(&self) -> Result<Option<Self>> {
        let offset = match self.header.form {
            Form::Whole(_) => return Ok(None),
            Form::OffsetDelta(distance) => self.offset_and_position().0.checked_sub(distance),
            Form::RefDelta(id) => self.layout.pack.offset_of(id)?,
        };
        self.layout.at(offset.unwrap_or(0)).map(Some)
    }

    pub fn object_size(&self) -> Result<u64> {
        Ok(self.layout.pack.header(self.offset_and_position().0)?.1)
    }
}

struct Layout {
    pack: Arc<Pack>,
    number: u32,
    /// Each offset with its position in the index, sorted. Empty if the pack has nothing that is wanted.
    entries: Vec<(u64, u32)>,
}

impl Layout {
    fn at(&self, offset: u64) -> Result<Stored<'_>> {
        let (all, hash) = (self.pack.bytes(), self.pack.hash());
        let read = || {
            let rank = self.entries.binary_search_by_key(&offset, |&(offset, _)| offset).ok()?;
            let end = self.entries.get(rank + 1).map_or(all.len() - hash.raw_len(), |&(next, _)| next as usize);
            let bytes = all.get(offset as usize..end)?;
            let (header, data) = EntryHeader::parse(bytes, hash)?;
            let header_len = (bytes.len() - data.len()) as u8;
            Some(Stored { layout: self, place: (self.number, rank as u32), header, bytes, header_len })
        };
        read().ok_or_else(|| Error::invalid(format!("no sound entry starts at byte {offset}"))).at_path(&self.pack.path)
    }
}

pub(super) struct Packs {
    layouts: Vec<Layout>,
    /// For each object, the first pack that has it. So no delta leads to a later pack, and none round in a circle.
    places: Vec<Option<(usize, u64)>>,
}

impl Packs {
    pub fn holding(store: &Store, contents: &Contents) -> Result<Self> {
        let packs = store.packs();
        let place = |id: ObjectId| {
            packs.iter().enumerate().find_map(|(number, pack)| Some((number, pack.offset_of(id).ok()??)))
        };
        let places: Vec<_> = contents.items.par_iter().map(|item| place(item.id)).collect();
        let mut is_used = vec![false; packs.len()];
        places.iter().flatten().for_each(|&(number, _)| is_used[number] = true);
        let mut layouts = Vec::new();
        for ((number, pack), is_used) in (0..).zip(packs).zip(is_used) {
            let positions = 0..if is_used { pack.index.len() } else { 0 };
            let entries = positions.map(|position| Ok((pack.index.offset(position)?, position as u32)));
            let mut entries = entries.collect::<Result<Vec<_>>>().at_path(&pack.path)?;
            entries.par_sort_unstable();
            layouts.push(Layout { pack, number, entries });
        }
        Ok(Self { layouts, places })
    }

    pub fn ways(&self, job: &Job<'_>) -> Result<Vec<Way<'_>>> {
        let way = |(at, place): (usize, &Option<(usize, u64)>)| match *place {
            Some((number, offset)) => job.way_for(at, self.layouts[number].at(offset)?),
            None => {
                let id = job.contents.items[at].id;
                Ok(Way::Whole(job.store.header(id)?.ok_or_else(|| missing_object(id))?.1))
            }
        };
        // In place, since a list that can fail is collected in pieces and then copied.
        let mut ways: Vec<Way<'_>> = self.places.iter().map(|_| Way::Whole(0)).collect();
        let slots = ways.par_iter_mut().zip(self.places.par_iter().enumerate());
        slots.try_for_each(|(slot, place)| way(place).map(|way| *slot = way))?;
        Ok(ways)
    }
}

impl Job<'_> {
    fn as_base(&self, id: ObjectId) -> Option<Base> {
        let inside = self.contents.positions.get(&id).map(|&at| Base::Inside(at));
        inside.or_else(|| self.contents.edge.contains_key(&id).then_some(Base::Edge(id)))
    }

    fn way_for<'p>(&self, at: usize, stored: Stored<'p>) -> Result<Way<'p>> {
        let Some(stored_base) = stored.base()? else { return Ok(Way::Copied(stored, None)) };
        let (items, delta_size) = (&self.contents.items, stored.header.size);
        let Some(base) = self.as_base(stored_base.id()) else { return self.rebased(at, stored) };
        // `git fast-import` makes each blob a delta on the one before, however little that gains.
        let is_doubtful = matches!(base, Base::Inside(base) if items[base as usize].family != items[at].family);
        if is_doubtful && delta_size > SMALL_DELTA {
            let size = stored.object_size()?;
            if delta_size > size / 3 * 2 {
                return Ok(Way::Whole(size));
            }
        }
        Ok(Way::Copied(stored, Some(base)))
    }

    /// For a delta whose base stays behind, the next base in its chain that does not is usually as good.
    fn rebased<'p>(&self, at: usize, stored: Stored<'p>) -> Result<Way<'p>> {
        let size = stored.object_size()?;
        let (mut link, mut worth) = (stored, 0u64);
        while let Some(next) = link.base()?.filter(|_| !self.settings.is_large(size) && worth <= size) {
            worth = worth.saturating_add(link.header.size.max(1));
            if let Some(base) = self.as_base(next.id()) {
                let [old, new] = [next.id(), self.contents.items[at].id].map(|id| self.read(id));
                let limit = (size / 16).min(2 * stored.header.size + 64) as usize;
                let delta = delta::encode(&old?, &new?, limit).map(|delta| self.deflated(&delta)).transpose()?;
                return Ok(delta.map_or(Way::Whole(size), |delta| Way::Delta(base, Some(delta))));
            }
            link = next;
        }
        Ok(Way::Whole(size))
    }
}
