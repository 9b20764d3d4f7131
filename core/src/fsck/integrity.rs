//! Whether stored bytes are what their checksums and ids say.

use crate::error::{AtPath, Error, Result};
use crate::id::{HashKind, Hasher, ObjectId};
use crate::object::{Kind, Object};
use crate::pack::{IndexEntry, Pack};
use crate::store::{Location, Store, check_id};

/// Checks the checksums of a pack and its index, and that the index can be searched.
pub(crate) fn check_pack_files(pack: &Pack, hash: HashKind) -> Result<()> {
    let is_sealed = |bytes: &[u8]| bytes.ends_with(hash.checksum(&bytes[..bytes.len() - hash.raw_len()]).as_bytes());
    let index = &pack.index;
    if !is_sealed(index.bytes()) || !(0..index.len()).all(|position| index.search(index.id(position)).is_ok()) {
        return Err(Error::invalid("the index is damaged")).at_path(&pack.path.with_extension("idx"));
    }
    if is_sealed(pack.bytes()) {
        Ok(())
    } else {
        Err(Error::invalid("the pack does not match its checksum")).at_path(&pack.path)
    }
}

/// Checks the CRC of each of `entries`, which are all of the pack's, in its order.
pub(super) fn check_crcs(pack: &Pack, entries: &[IndexEntry], hash: HashKind) -> Result<()> {
    let ends = entries.iter().skip(1).map(|next| next.offset as usize).chain([pack.bytes().len() - hash.raw_len()]);
    let is_damaged = |(entry, end): &(&IndexEntry, usize)| {
        pack.bytes().get(entry.offset as usize..*end).map(crc32fast::hash) != Some(entry.crc)
    };
    match entries.iter().zip(ends).find(is_damaged) {
        Some((entry, _)) => Err(Error::invalid(format!("object {} at byte {} fails its CRC", entry.id, entry.offset)))
            .at_path(&pack.path),
        None => Ok(()),
    }
}

/// Reads one copy of an object and proves its id. A large blob is streamed, and not returned.
pub(crate) fn read_proven(store: &Store, id: ObjectId, location: Location) -> Result<Option<Object>> {
    let content = store.content_at(id, location).map_err(|error| error.at(format!("object {id}")))?;
    let Some(data) = content.bytes().cloned() else { return content.write_to(&mut std::io::sink()).map(|()| None) };
    let mut hasher = WaryHasher::new(id.hash_kind(), content.kind, content.size);
    hasher.update(&data);
    check_id(id, hasher.finish()?).map(|()| Some(Object { kind: content.kind, data }))
}

/// Names an object, and notices if it was made to collide with another.
pub(crate) enum WaryHasher {
    Sha1(Box<sha1dc::Hasher>),
    Other(Hasher),
}

impl WaryHasher {
    pub fn new(hash: HashKind, kind: Kind, size: u64) -> Self {
        let mut hasher = if hash == HashKind::Sha1 {
            Self::Sha1(Box::new(sha1dc::Hasher::new()))
        } else {
            Self::Other(Hasher::new(hash))
        };
        hasher.update(kind.header(size).as_bytes());
        hasher
    }

    pub fn update(&mut self, data: &[u8]) {
        match self {
            Self::Sha1(state) => state.update(data),
            Self::Other(state) => state.update(data),
        }
    }

    pub fn finish(self) -> Result<ObjectId> {
        match self {
            Self::Other(state) => Ok(state.finish()),
            Self::Sha1(state) => {
                state.finalize().map(|digest| HashKind::Sha1.id_at(digest.as_ref())).map_err(|attack| {
                    Error::invalid(format!("object {} is part of a SHA-1 collision attack", attack.digest()))
                })
            }
        }
    }
}
