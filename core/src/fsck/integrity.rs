//! Whether stored bytes are what their checksums and ids say.

use crate::error::{AtPath, Error, Result};
use crate::id::{HashKind, ObjectId};
use crate::object::Object;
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
    let actual = match id.hash_kind() {
        HashKind::Sha1 => {
            let mut hasher = sha1dc::Hasher::new();
            hasher.update(content.kind.header(content.size).as_bytes());
            hasher.update(&data);
            let digest = hasher
                .finalize()
                .map_err(|_| Error::invalid(format!("object {id} is part of a SHA-1 collision attack")))?;
            HashKind::Sha1.id_at(digest.as_ref())
        }
        hash => hash.id_of(content.kind, &data),
    };
    check_id(id, actual).map(|()| Some(Object { kind: content.kind, data }))
}
