//! The pack writer.
//!
//! History arrives oldest first, but the smallest pack stores the *largest* version of a file whole
//! and reaches the others by deleting, and only the end of the input shows how long each chain is.
//! So writing has two stages, both on the thread pool:
//!
//! 1. While objects arrive, each is reduced to a delta on its predecessor (`batch`) and appended,
//!    not yet deflated, to a scratch file (`spool`). The deltas form a forest.
//! 2. At the end each tree of that forest is re-rooted and cut to the depth limit (`plan`), and the
//!    entries are made and deflated (`assemble`).

mod aside;
mod assemble;
mod batch;
mod pack_file;
mod plan;
mod settings;
mod similar;
mod spool;

use std::collections::VecDeque;
use std::io::Read;
use std::path::PathBuf;
use std::sync::Arc;

use foldhash::HashMap;

use self::aside::Aside;
use self::assemble::assemble;
use self::batch::{Batch, Queued};
pub(crate) use self::pack_file::PackFile;
pub use self::settings::PackSettings;
use self::similar::SimilarityIndex;
use self::spool::{Slot, Spool};
use crate::error::{Error, Result};
use crate::id::{HashKind, Hasher, ObjectId};
use crate::input::Watched;
use crate::object::{Bytes, Entry, Kind, Object, Objects};
use crate::parallel::Task;
use crate::store::{Content, Store, check_id, loose};

const BATCH_BYTES: usize = 4 << 20;
/// Blobs wait for their path up to this much; then the oldest go on without a hint.
const HELD_BYTES: usize = 32 << 20;
/// More than an object ever needs in a pack, or in a queue, besides its content.
const ENTRY_OVERHEAD: usize = 96;

/// An object with its id. Making one is the costly part of a write, and any thread may do it.
#[derive(Clone, Debug)]
pub struct Hashed {
    id: ObjectId,
    object: Object,
}

impl Hashed {
    pub fn new(hash: HashKind, kind: Kind, data: impl Into<Bytes>) -> Self {
        let data = data.into();
        Self { id: hash.id_of(kind, &data), object: Object { kind, data } }
    }

    pub fn id(&self) -> ObjectId {
        self.id
    }

    pub(crate) fn data(&self) -> &[u8] {
        &self.object.data
    }

    pub fn size(&self) -> u64 {
        self.object.data.len() as u64
    }
}

#[derive(Clone, Copy)]
enum Place {
    Spooled(Slot, Kind),
    /// Already deflated into the pack file, at this offset.
    Streamed(u64),
}

/// Writes objects into a store. Nothing shows there until [`Self::flush`].
pub struct PackWriter {
    store: Store,
    settings: PackSettings,
    pack: Option<PackFile>,
    spool: Arc<Spool>,
    places: HashMap<ObjectId, Place>,
    filling: Batch,
    running: Option<(Arc<Batch>, Task<Result<SimilarityIndex>>)>,
    similar: SimilarityIndex,
    held: HashMap<ObjectId, Hashed>,
    held_order: VecDeque<ObjectId>,
    held_bytes: usize,
    written: HashMap<Kind, u64>,
    packs: Vec<PathBuf>,
    streamed: Vec<(ObjectId, u64)>,
    has_failed: bool,
    skips_packed: bool,
    aside: Option<Aside>,
}

impl PackWriter {
    pub fn new(store: &Store, settings: PackSettings) -> Self {
        Self {
            store: store.clone(),
            settings,
            pack: None,
            spool: Arc::new(Spool::new(store.folder())),
            places: HashMap::default(),
            filling: Batch::starting_at(0),
            running: None,
            similar: SimilarityIndex::default(),
            held: HashMap::default(),
            held_order: VecDeque::new(),
            held_bytes: 0,
            written: HashMap::default(),
            packs: Vec::new(),
            streamed: Vec::new(),
            has_failed: false,
            skips_packed: true,
            aside: None,
        }
    }

    /// A writer that also writes what the store already has.
    pub(crate) fn rewriting(store: &Store, settings: PackSettings) -> Self {
        Self { skips_packed: false, ..Self::new(store, settings) }
    }

    pub fn hash(&self) -> HashKind {
        self.store.hash()
    }

    pub fn settings(&self) -> &PackSettings {
        &self.settings
    }

    /// How many new objects of this kind have been written.
    pub fn written(&self, kind: Kind) -> u64 {
        self.written.get(&kind).copied().unwrap_or(0)
    }

    /// The packs finished so far.
    pub fn packs(&self) -> &[PathBuf] {
        &self.packs
    }

    /// The large blobs that were written, with their sizes.
    pub(crate) fn streamed(&self) -> &[(ObjectId, u64)] {
        &self.streamed
    }

    pub(crate) fn has(&self, id: ObjectId) -> bool {
        self.places.contains_key(&id) || self.skips_packed && self.store.is_packed(id)
    }

    /// Writes an object. `previous` is the version that it replaces at its path, if any.
    pub fn write(&mut self, kind: Kind, data: impl Into<Bytes>, previous: Option<ObjectId>) -> Result<ObjectId> {
        self.write_hashed(Hashed::new(self.hash(), kind, data), previous.as_slice())
    }

    /// Each of `alike` is tried as its base.
    pub fn write_hashed(&mut self, Hashed { id, object }: Hashed, alike: &[ObjectId]) -> Result<ObjectId> {
        if self.has(id) {
            return Ok(id);
        }
        self.make_room(object.data.len() as u64)?;
        let slot_of = |id: &ObjectId| match self.places.get(id) {
            Some(&Place::Spooled(slot, kind)) if kind == object.kind => Some(slot),
            _ => None,
        };
        let bases = alike.iter().filter_map(slot_of).collect();
        *self.written.entry(object.kind).or_default() += 1;
        self.places.insert(id, Place::Spooled(self.filling.next_slot()?, object.kind));
        self.filling.push(Queued { id, object, bases });
        if self.filling.bytes() >= BATCH_BYTES {
            self.start_batch()?;
        }
        Ok(id)
    }

    /// As [`Self::write_hashed`], but a large blob gets no delta.
    pub(crate) fn write_any_size(&mut self, blob: Hashed, alike: &[ObjectId]) -> Result<ObjectId> {
        if self.settings.is_large(blob.size()) && !self.has(blob.id()) {
            return self.write_large(blob.size(), &mut blob.data());
        }
        self.write_hashed(blob, alike)
    }

    /// Writes a large blob of a store with the other hash.
    pub(crate) fn rehash_large(&mut self, content: Content) -> Result<ObjectId> {
        let (old, size) = (content.id(), content.size);
        let mut hasher = Hasher::for_object(old.hash_kind(), Kind::Blob, size);
        let new = content
            .with_reader(|reader| self.write_large(size, &mut Watched(reader, |it: &[u8]| hasher.update(it))))?;
        check_id(old, hasher.finish()).map(|()| new)
    }

    /// Writes what another store has read.
    pub(crate) fn copy(&mut self, content: Content, alike: &[ObjectId]) -> Result<()> {
        let (id, kind, size) = (content.id(), content.kind, content.size);
        if kind == Kind::Blob && self.settings.is_large(size) {
            return check_id(id, content.with_reader(|reader| self.write_large(size, reader))?);
        }
        self.write_hashed(Hashed { id, object: Object { kind, data: content.into_bytes()? } }, alike).map(drop)
    }

    /// Takes an object whose path is not known yet, and keeps it back until [`Self::place`] names it.
    pub fn hold(&mut self, object: Hashed) -> Result<ObjectId> {
        let id = object.id;
        if !self.has(id) && !self.held.contains_key(&id) {
            self.held_bytes += object.object.data.len() + ENTRY_OVERHEAD;
            self.held.insert(id, object);
            self.held_order.push_back(id);
        }
        while let Some(&oldest) = self.held_order.front()
            && (self.held_bytes > HELD_BYTES && oldest != id || !self.held.contains_key(&oldest))
        {
            self.held_order.pop_front();
            self.release(oldest, None)?;
        }
        Ok(id)
    }

    /// Says that an object went into a tree, and which version it replaces there.
    pub fn place(&mut self, Entry { id, mode }: Entry, previous: Option<ObjectId>) -> Result<()> {
        if mode.kind() == Kind::Blob {
            self.bring_back(id, previous)?;
        }
        self.release(id, previous)
    }

    fn release(&mut self, id: ObjectId, previous: Option<ObjectId>) -> Result<()> {
        let Some(object) = self.held.remove(&id) else { return Ok(()) };
        self.held_bytes -= object.object.data.len() + ENTRY_OVERHEAD;
        self.write_hashed(object, previous.as_slice()).map(drop)
    }

    /// Writes a blob of `size` bytes that is never whole in memory, and gets no delta.
    pub fn write_large(&mut self, size: u64, content: &mut dyn Read) -> Result<ObjectId> {
        self.make_room(size)?;
        let level = self.settings.level;
        let (id, offset) = self.pack_file()?.append_stream(size, content, level)?;
        if self.has(id) || self.held.contains_key(&id) {
            self.pack_file()?.undo_last()?;
        } else {
            *self.written.entry(Kind::Blob).or_default() += 1;
            self.places.insert(id, Place::Streamed(offset));
            self.streamed.push((id, size));
        }
        Ok(id)
    }

    fn pack_file(&mut self) -> Result<&mut PackFile> {
        let pack = self.pack.take().map_or_else(|| PackFile::create(&self.store, self.settings.sharing), Ok)?;
        Ok(self.pack.insert(pack))
    }

    pub fn kind_of(&self, id: ObjectId) -> Result<Option<Kind>> {
        Ok(match (self.places.get(&id), self.held.get(&id)) {
            (Some(Place::Spooled(_, kind)), _) => Some(*kind),
            (Some(Place::Streamed(_)), _) => Some(Kind::Blob),
            (None, Some(held)) => Some(held.object.kind),
            (None, None) => self.store_with(id).header(id)?.map(|(kind, _)| kind),
        })
    }

    pub(crate) fn size_of(&self, id: ObjectId) -> Result<u64> {
        let stored = if self.places.contains_key(&id) { None } else { self.store_with(id).header(id)? };
        stored.map_or_else(|| self.content(id).map(|content| content.size), |(_, size)| Ok(size))
    }

    /// As [`Store::content`], also for objects still on their way.
    pub fn content(&self, id: ObjectId) -> Result<Content> {
        match (self.places.get(&id), &self.pack) {
            (Some(&Place::Streamed(offset)), Some(pack)) => pack.content(id, offset),
            (None, _) if !self.held.contains_key(&id) => self.store_with(id).content(id),
            _ => self.object(id).map(|Object { kind, data }| Content::in_memory(id, kind, data)),
        }
    }

    /// Ends the current pack first if `size` more bytes could take it past its limit.
    fn make_room(&mut self, size: u64) -> Result<()> {
        let Some(limit) = self.settings.max_pack_size else { return Ok(()) };
        let could_overflow = |writer: &Self| {
            let queued = writer.filling.bytes() + writer.running.as_ref().map_or(0, |(batch, _)| batch.bytes());
            let overhead = (writer.places.len() + 1) * ENTRY_OVERHEAD;
            let streamed = writer.pack.as_ref().map_or(0, PackFile::len);
            size.saturating_add(streamed + writer.spool.len_bytes() + (queued + overhead) as u64) > limit
        };
        if could_overflow(self) {
            self.drain()?;
            if could_overflow(self) {
                self.finish_pack()?;
            }
        }
        Ok(())
    }

    fn start_batch(&mut self) -> Result<()> {
        self.finish_batch()?;
        let next = Batch::starting_at(self.filling.next_slot()?);
        let batch = Arc::new(std::mem::replace(&mut self.filling, next));
        let (work, spool, mut similar) =
            (Arc::clone(&batch), Arc::clone(&self.spool), std::mem::take(&mut self.similar));
        self.running = Some((batch, Task::spawn(move || work.spool(&spool, &mut similar).map(|()| similar))));
        Ok(())
    }

    fn finish_batch(&mut self) -> Result<()> {
        if self.has_failed {
            return Err(Error::refused("objects were lost in an earlier failed write"));
        }
        if let Some((_, task)) = self.running.take() {
            self.similar = task.wait().inspect_err(|_| self.has_failed = true)?;
        }
        Ok(())
    }

    fn drain(&mut self) -> Result<()> {
        self.start_batch()?;
        self.finish_batch()
    }

    /// Makes everything written so far durable and visible in the store.
    pub fn flush(&mut self) -> Result<()> {
        while let Some(id) = self.held_order.pop_front() {
            self.release(id, None)?;
        }
        self.finish_pack()
    }

    fn finish_pack(&mut self) -> Result<()> {
        if self.places.is_empty() && !self.has_failed {
            return Ok(());
        }
        self.drain()?;
        self.has_failed = true;
        if self.has_spare_blobs() {
            self.write_both_packs()?;
        } else if self.pack.is_none() && self.places.len() <= self.settings.unpack_limit {
            for (slot, record) in (0..).zip(self.spool.records().iter()) {
                let object = Object { kind: record.kind, data: self.spool.load(slot)? };
                loose::write(
                    self.store.folder(),
                    record.id,
                    &object,
                    self.settings.loose_level,
                    self.settings.sharing,
                )?;
            }
        } else {
            let mut pack = self.pack.take().map_or_else(|| PackFile::create(&self.store, self.settings.sharing), Ok)?;
            assemble(&self.spool, &self.settings, &|_, _| true, &mut pack)?;
            self.packs.push(pack.install(Some(&self.store))?);
            self.store.rescan()?;
        }
        self.has_failed = false;
        self.spool = Arc::new(Spool::new(self.store.folder()));
        (self.filling, self.similar) = (Batch::starting_at(0), SimilarityIndex::default());
        self.places.clear();
        Ok(())
    }
}

impl Objects for PackWriter {
    fn kind(&self, id: ObjectId) -> Result<Kind> {
        self.kind_of(id)?.map_or_else(|| self.store.kind(id), Ok)
    }

    fn find(&self, id: ObjectId) -> Result<Option<Object>> {
        match self.places.get(&id) {
            Some(&Place::Spooled(slot, kind)) => {
                let queued = self.filling.get(slot).or_else(|| self.running.as_ref()?.0.get(slot));
                let data =
                    queued.map_or_else(|| self.spool.load(slot), |queued| Ok(Arc::clone(&queued.object.data)))?;
                Ok(Some(Object { kind, data }))
            }
            Some(Place::Streamed(_)) => Ok(Some(Object { kind: Kind::Blob, data: self.content(id)?.into_bytes()? })),
            None => {
                self.held.get(&id).map_or_else(|| self.store_with(id).find(id), |held| Ok(Some(held.object.clone())))
            }
        }
    }
}
