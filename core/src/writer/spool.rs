//! The scratch file that holds objects, as deltas, until their pack is assembled.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, PoisonError, RwLock, RwLockReadGuard};

use crate::cache::Cache;
use crate::error::{AtPath, Error, Result};
use crate::id::ObjectId;
use crate::object::{Bytes, Kind, Object};
use crate::{delta, platform};

const CACHE_BYTES: usize = 64 << 20;
/// A whole copy is kept this often along a chain, so that any object is quick to rebuild.
const COPY_EVERY: u8 = 32;

/// An object's number, in order of arrival.
pub(super) type Slot = u32;

pub(super) struct Delta {
    /// Always an earlier slot.
    pub base: Slot,
    pub data: Vec<u8>,
}

/// In the file stands the delta, if there is one, and then the whole copy, if there is one.
#[derive(Clone, Copy)]
pub(super) struct Record {
    pub id: ObjectId,
    pub kind: Kind,
    pub size: u32,
    pub base: Option<Slot>,
    pub delta_len: u32,
    offset: u64,
    deltas_since_copy: u8,
}

pub(super) struct Spool {
    folder: PathBuf,
    file: OnceLock<File>,
    len: AtomicU64,
    records: RwLock<Vec<Record>>,
    cache: Cache<Slot, Bytes>,
}

impl Spool {
    /// The file has no name, so that it vanishes however the process ends.
    pub fn new(folder: &Path) -> Self {
        let (file, len, records) = Default::default();
        Self { folder: folder.to_owned(), file, len, records, cache: Cache::new(CACHE_BYTES) }
    }

    pub(super) fn len_bytes(&self) -> u64 {
        self.len.load(Ordering::Relaxed)
    }

    pub(super) fn records(&self) -> RwLockReadGuard<'_, Vec<Record>> {
        self.records.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Gives the objects the next slots. One thread appends at a time; any may read meanwhile.
    pub fn append<'a>(&self, objects: impl Iterator<Item = (ObjectId, &'a Object, Option<Delta>)>) -> Result<()> {
        let file = match self.file.get() {
            Some(file) => file,
            None => {
                tempfile::tempfile_in(&self.folder).map(|file| self.file.get_or_init(|| file)).at_path(&self.folder)?
            }
        };
        let mut out = BufWriter::with_capacity(256 << 10, file);
        let (mut offset, mut added) = (self.len_bytes(), Vec::<Record>::new());
        let earlier = self.records();
        for (id, Object { kind, data }, delta) in objects {
            let size =
                u32::try_from(data.len()).map_err(|_| Error::refused(format!("{kind} {id} is larger than 4 GiB")))?;
            let record_of =
                |slot: Slot| earlier.get(slot as usize).unwrap_or_else(|| &added[slot as usize - earlier.len()]);
            let deltas_since_copy =
                delta.as_ref().map_or(0, |delta| (record_of(delta.base).deltas_since_copy + 1) % COPY_EVERY);
            let (base, delta) = delta.map_or((None, Vec::new()), |delta| (Some(delta.base), delta.data));
            let copy: &[u8] = if deltas_since_copy == 0 { data } else { b"" };
            out.write_all(&delta).and_then(|()| out.write_all(copy)).at_path(&self.folder)?;
            self.cache.insert((earlier.len() + added.len()) as Slot, Arc::clone(data), data.capacity());
            base.into_iter().for_each(|base| self.cache.supersede(base));
            added.push(Record {
                id,
                kind: *kind,
                size,
                base,
                delta_len: delta.len() as u32,
                offset,
                deltas_since_copy,
            });
            offset += (delta.len() + copy.len()) as u64;
        }
        drop(earlier);
        out.flush().at_path(&self.folder)?;
        self.len.store(offset, Ordering::Relaxed);
        self.records.write().unwrap_or_else(PoisonError::into_inner).extend(added);
        Ok(())
    }

    fn read(&self, offset: u64, len: u32) -> Result<Vec<u8>> {
        let mut data = vec![0; len as usize];
        self.file
            .get()
            .map_or(Ok(()), |file| platform::read_exact_at(file, &mut data, offset))
            .at_path(&self.folder)?;
        Ok(data)
    }

    pub(super) fn delta(&self, record: &Record) -> Result<Vec<u8>> {
        self.read(record.offset, record.delta_len)
    }

    pub(super) fn load(&self, wanted: Slot) -> Result<Bytes> {
        let (mut slot, mut chain) = (wanted, Vec::new());
        let mut data = loop {
            if let Some(data) = self.cache.get(&slot) {
                break data;
            }
            let record = self.records().get(slot as usize).copied();
            let record = record.ok_or_else(|| Error::missing("an object was lost in an earlier failed write"))?;
            match record.base.filter(|_| record.deltas_since_copy > 0) {
                Some(base) => slot = base,
                None => break Arc::new(self.read(record.offset + u64::from(record.delta_len), record.size)?),
            }
            chain.push(record);
        };
        for record in chain.iter().rev() {
            data = Arc::new(delta::apply(&data, &self.delta(record)?)?);
        }
        self.cache.insert(wanted, Arc::clone(&data), data.capacity());
        Ok(data)
    }
}
