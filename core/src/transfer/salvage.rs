//! Saving the whole histories from a pack that is damaged or cut short.
//!
//! Every entry that still inflates is rebuilt and stored under its hash. After a damaged entry, the next is searched
//! for byte by byte. Content that is wrong gets an id that nothing names, so it is never reached from a ref. What the
//! whole refs reach goes into a new pack, which the caller must check like any other.

use std::path::{Path, PathBuf};

use foldhash::{HashMap, HashSet};

use crate::error::Result;
use crate::id::{HashKind, ObjectId};
use crate::leftovers::ScratchFolder;
use crate::object::{Bytes, Kind, Objects};
use crate::pack::{EntryHeader, Form, HEADER_LEN};
use crate::repo::Repository;
use crate::store::Store;
use crate::writer::{Hashed, PackSettings, PackWriter};
use crate::{delta, zlib};

/// Larger objects count as damaged.
const LARGEST_IN_MEMORY: u64 = 1 << 30;

pub struct Salvaged {
    whole: HashSet<ObjectId>,
    pack: Option<PathBuf>,
    /// Holds the pack.
    _folder: ScratchFolder,
}

impl Salvaged {
    /// Looks in `damaged` for all that each of `tips` reaches. `repo` gives only its settings, and room on its disk.
    pub fn of(damaged: &[u8], tips: &[ObjectId], repo: &Repository) -> Result<Self> {
        let new_writer = |folder: &ScratchFolder| -> Result<PackWriter> {
            let store = Store::open(folder.path(), Vec::new(), repo.hash())?;
            Ok(PackWriter::new(
                &store,
                PackSettings { max_pack_size: None, unpack_limit: 0, ..PackSettings::of(repo)? },
            ))
        };
        let found_folder = ScratchFolder::new(repo.store().folder())?;
        let mut found = Found { objects: new_writer(&found_folder)?, waiting: HashMap::default() };
        found.scan(damaged)?;

        let folder = ScratchFolder::new(repo.store().folder())?;
        let mut sound = new_writer(&folder)?;
        let mut whole = HashSet::default();
        let mut broken = HashSet::default();
        for &tip in tips {
            mark_history(&found.objects, tip, &mut whole, &mut broken)?;
        }
        let mut waiting: Vec<ObjectId> = tips.iter().copied().filter(|tip| whole.contains(tip)).collect();
        let mut copied = HashSet::default();
        while let Some(id) = waiting.pop() {
            if copied.insert(id)
                && let Some(object) = found.objects.find(id)?
            {
                waiting.extend(object.links(repo.hash())?.into_iter().map(|(link, _)| link));
                write(&mut sound, object.kind, object.data, None)?;
            }
        }
        sound.flush()?;
        Ok(Self { whole, pack: sound.packs().first().cloned(), _folder: folder })
    }

    /// Whether `tip` is there with all that it reaches.
    pub fn is_whole(&self, tip: ObjectId) -> bool {
        self.whole.contains(&tip)
    }

    /// `None` if no tip is whole.
    pub fn pack(&self) -> Option<&Path> {
        self.pack.as_deref()
    }
}

fn write(writer: &mut PackWriter, kind: Kind, data: Bytes, previous: Option<ObjectId>) -> Result<ObjectId> {
    match kind {
        Kind::Blob => writer.write_any_size(Hashed::new(writer.hash(), kind, data), previous.as_slice()),
        _ => writer.write(kind, data, previous),
    }
}

/// Adds `tip` to `whole` or to `broken`, and likewise the objects that have to be looked at for that.
fn mark_history(
    objects: &PackWriter,
    tip: ObjectId,
    whole: &mut HashSet<ObjectId>,
    broken: &mut HashSet<ObjectId>,
) -> Result<()> {
    // The way from `tip` to the object at hand, each with its links that are still to be followed.
    let mut path: Vec<(ObjectId, Vec<ObjectId>)> = Vec::new();
    let mut next = Some(tip);
    loop {
        if let Some(id) = next.filter(|id| !whole.contains(id)) {
            let links = if broken.contains(&id) { None } else { links_of(objects, id)? };
            let Some(links) = links else {
                broken.extend(path.into_iter().map(|(id, _)| id));
                return Ok(());
            };
            path.push((id, links));
        }
        let Some((id, links)) = path.last_mut() else { return Ok(()) };
        next = links.pop();
        if next.is_none() {
            whole.insert(*id);
            path.pop();
        }
    }
}

/// `None` if the object is lost.
fn links_of(objects: &PackWriter, id: ObjectId) -> Result<Option<Vec<ObjectId>>> {
    if id == objects.hash().empty_tree() || objects.kind_of(id)? == Some(Kind::Blob) {
        return Ok(Some(Vec::new()));
    }
    let links = objects.find(id)?.and_then(|object| object.links(objects.hash()).ok());
    Ok(links.map(|links| links.into_iter().map(|(link, _)| link).collect()))
}

/// What a delta is built on.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Base {
    Offset(u64),
    Id(ObjectId),
}

/// An entry whose data has passed zlib's checksum.
struct Entry {
    offset: u64,
    form: Form,
    data: Vec<u8>,
}

struct Found {
    objects: PackWriter,
    /// The deltas whose base has not turned up so far.
    waiting: HashMap<Base, Vec<Entry>>,
}

impl Found {
    fn scan(&mut self, pack: &[u8]) -> Result<()> {
        let mut ids_by_offset: HashMap<u64, ObjectId> = HashMap::default();
        let mut start = HEADER_LEN as usize;
        while start < pack.len() {
            let Some((entry, end)) = entry_at(pack, start, self.objects.hash()) else {
                start += 1;
                continue;
            };
            start = end;
            let mut ready = vec![entry];
            while let Some(entry) = ready.pop() {
                let offset = entry.offset;
                let Some(id) = self.store(entry, &ids_by_offset)? else { continue };
                ids_by_offset.insert(offset, id);
                for base in [Base::Offset(offset), Base::Id(id)] {
                    ready.extend(self.waiting.remove(&base).unwrap_or_default());
                }
            }
        }
        Ok(())
    }

    /// `None` for a delta that must wait for its base, or that does not fit it.
    fn store(&mut self, entry: Entry, ids_by_offset: &HashMap<u64, ObjectId>) -> Result<Option<ObjectId>> {
        let base = match entry.form {
            Form::Whole(kind) => return write(&mut self.objects, kind, entry.data.into(), None).map(Some),
            Form::OffsetDelta(distance) => Base::Offset(entry.offset.saturating_sub(distance)),
            Form::RefDelta(id) => Base::Id(id),
        };
        let base_id = match base {
            Base::Offset(offset) => ids_by_offset.get(&offset).copied(),
            Base::Id(id) => Some(id),
        };
        let Some(base_object) = base_id.map_or(Ok(None), |id| self.objects.find(id))? else {
            self.waiting.entry(base).or_default().push(entry);
            return Ok(None);
        };
        if !delta::result_size(&entry.data).is_ok_and(|size| size <= LARGEST_IN_MEMORY) {
            return Ok(None);
        }
        let Ok(data) = delta::apply(&base_object.data, &entry.data) else { return Ok(None) };
        write(&mut self.objects, base_object.kind, data.into(), base_id).map(Some)
    }
}

/// The entry that starts at `start`, if a sound one does, and where it ends.
fn entry_at(pack: &[u8], start: usize, hash: HashKind) -> Option<(Entry, usize)> {
    let (header, deflated) = EntryHeader::parse(&pack[start..], hash)?;
    let &[method, flags] = deflated.first_chunk()?;
    let has_zlib_header = method & 0x8f == 8 && u16::from_be_bytes([method, flags]) % 31 == 0;
    if !has_zlib_header || header.size > LARGEST_IN_MEMORY {
        return None;
    }
    let mut data = Vec::new();
    let len = zlib::inflate_through(deflated, header.size, |piece| data.extend_from_slice(piece)).ok()?;
    Some((Entry { offset: start as u64, form: header.form, data }, pack.len() - deflated.len() + len))
}
