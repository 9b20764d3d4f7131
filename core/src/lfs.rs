//! Git LFS: pointers, and where the objects that they name are kept.

use std::collections::BTreeSet;
use std::path::PathBuf;

use bstr::ByteSlice;
use rayon::prelude::*;

use crate::error::Result;
use crate::id::{HashKind, ObjectId};
use crate::object::{Kind, Objects};
use crate::repack::inventory;
use crate::repo::Repository;
use crate::revision::History;
use crate::store::Store;

/// The sizes that a pointer can have.
const POINTER_SIZES: std::ops::Range<u64> = 100..1024;
const VERSIONS: [&str; 3] =
    ["https://git-lfs.github.com/spec/v1", "https://hawser.github.com/spec/v1", "http://git-media.io/v/2"];

/// The SHA-256 of the content that a blob stands for, if it is a pointer.
fn pointed_to(blob: &[u8]) -> Option<ObjectId> {
    let mut lines = blob.trim_ascii_start().lines();
    let version = lines.next()?.strip_prefix(b"version ")?;
    let id = lines.find_map(|line| HashKind::Sha256.parse_hex(line.strip_prefix(b"oid sha256:")?))?;
    let has_content = lines.any(|line| line.starts_with(b"size ") && line != b"size 0");
    (has_content && VERSIONS.iter().any(|known| known.as_bytes() == version)).then_some(id)
}

/// Windows and macOS find such a file in any letter case.
pub(crate) fn is_attributes_file(path: &[u8]) -> bool {
    path.rsplit_str("/").next().is_some_and(|name| name.eq_ignore_ascii_case(b".gitattributes"))
}

/// Whether a list of attributes may give files to Git LFS.
pub(crate) fn mentions_lfs(attributes: &[u8]) -> bool {
    attributes.to_ascii_lowercase().contains_str("filter=lfs")
}

pub(crate) fn may_be_pointer(size: u64) -> bool {
    POINTER_SIZES.contains(&size)
}

pub(crate) fn is_pointer(blob: &[u8]) -> bool {
    target_of(blob).is_some()
}

/// The SHA-256 of the content that a blob of any size stands for, if it is a pointer.
pub fn target_of(blob: &[u8]) -> Option<ObjectId> {
    POINTER_SIZES.contains(&(blob.len() as u64)).then(|| pointed_to(blob))?
}

pub(crate) fn pointer(sha256: ObjectId, size: u64) -> Vec<u8> {
    format!("version {}\noid sha256:{sha256}\nsize {size}\n", VERSIONS[0]).into_bytes()
}

/// The objects that the pointers among `blobs` name.
pub fn pointed_to_by(store: &Store, blobs: &[ObjectId]) -> Result<BTreeSet<ObjectId>> {
    let pointer = |&id: &ObjectId| {
        let may_be = store.header(id)?.is_some_and(|(_, size)| POINTER_SIZES.contains(&size));
        Ok(if may_be { pointed_to(&store.read(id, Kind::Blob)?) } else { None })
    };
    blobs.par_iter().filter_map(|id| pointer(id).transpose()).collect()
}

/// The objects that the history of `tips` names.
pub fn reached_by(history: &History<'_>, tips: &[ObjectId]) -> Result<BTreeSet<ObjectId>> {
    let blobs = inventory::reachable(history, tips)?.into_iter().filter(|item| item.kind == Kind::Blob);
    pointed_to_by(history.store(), &Vec::from_iter(blobs.map(|item| item.id)))
}

/// Whether `blob` is a pointer to an object that is not in `repo`.
pub(crate) fn is_dangling(repo: &Repository, blob: &[u8]) -> bool {
    target_of(blob).is_some_and(|id| !path_in(repo, id).is_file())
}

/// From the folder that holds `objects`.
pub fn relative_path(id: ObjectId) -> PathBuf {
    let hex = id.to_string();
    ["objects", &hex[..2], &hex[2..4], &hex].iter().collect()
}

/// The folder that holds `objects`.
pub(crate) fn storage(repo: &Repository) -> PathBuf {
    repo.common_dir().join(repo.config().path("lfs.storage").unwrap_or_else(|| "lfs".into()))
}

pub fn path_in(repo: &Repository, id: ObjectId) -> PathBuf {
    storage(repo).join(relative_path(id))
}
