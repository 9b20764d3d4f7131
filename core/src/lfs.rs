//! Git LFS: pointers, and where the objects that they name are kept.

use std::path::PathBuf;

use bstr::ByteSlice;

use crate::id::{HashKind, ObjectId};
use crate::repo::Repository;

/// The sizes that a pointer can have.
pub const POINTER_SIZES: std::ops::Range<u64> = 100..1024;
const VERSIONS: [&str; 3] =
    ["https://git-lfs.github.com/spec/v1", "https://hawser.github.com/spec/v1", "http://git-media.io/v/2"];

/// The SHA-256 of the content that a blob stands for, if it is a pointer.
pub fn pointed_to(blob: &[u8]) -> Option<ObjectId> {
    let mut lines = blob.trim_ascii_start().lines();
    let version = lines.next()?.strip_prefix(b"version ")?;
    let id = lines.find_map(|line| HashKind::Sha256.parse_hex(line.strip_prefix(b"oid sha256:")?))?;
    let has_content = lines.any(|line| line.starts_with(b"size ") && line != b"size 0");
    (has_content && VERSIONS.iter().any(|known| known.as_bytes() == version)).then_some(id)
}

/// From the folder that holds `objects`.
pub fn relative_path(id: ObjectId) -> PathBuf {
    let hex = id.to_string();
    ["objects", &hex[..2], &hex[2..4], &hex].iter().collect()
}

pub fn path_in(repo: &Repository, id: ObjectId) -> PathBuf {
    repo.common_dir().join(repo.config().path("lfs.storage").unwrap_or_else(|| "lfs".into())).join(relative_path(id))
}
