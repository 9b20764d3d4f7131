//! Files that are named by the hash of their content: patches, inventories and the pristine tree.

use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;

use bstr::ByteSlice;
use flate2::bufread::GzDecoder;
use git_ferry_core::{AtPath, Error, ObjectId, Result, excerpt, printable};

const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];
/// Each is held in memory.
const LARGEST_FILE: u64 = 1 << 30;

/// A folder in `_darcs`, such as `patches`.
pub(super) struct HashedFolder(pub PathBuf);

/// A name is a hash, which may follow the size.
pub(super) fn hash_in(name: &[u8]) -> Result<ObjectId> {
    let hex = name.split_once_str("-").filter(|(size, _)| size.iter().all(u8::is_ascii_digit)).map_or(name, |it| it.1);
    ObjectId::from_hex(hex).ok_or_else(|| Error::invalid(format!("'{}' is no hash", excerpt(name))))
}

impl HashedFolder {
    /// The content of the file `name`, which has passed its hash.
    pub fn read(&self, name: &[u8]) -> Result<Vec<u8>> {
        // An empty file need not be stored.
        let hash = hash_in(name)?;
        if hash == hash.hash_kind().checksum(b"") {
            return Ok(Vec::new());
        }
        self.content(name, &self.stored_bytes(name)?)
    }

    /// The file as it is on disk.
    pub fn stored_bytes(&self, name: &[u8]) -> Result<Vec<u8>> {
        hash_in(name)?;
        let path = self.0.join(printable(name));
        let mut stored = Vec::new();
        match File::open(&path).and_then(|file| file.take(LARGEST_FILE).read_to_end(&mut stored)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                let hint = "if this is a lazy clone, `darcs optimize pristine` and `darcs log -v` fetch what it lacks";
                Err(Error::missing("this file is absent").with_hint(hint)).at_path(&path)
            }
            outcome => outcome.map(|_| stored).at_path(&path),
        }
    }

    /// `stored` may be compressed or not. The hash tells which, since a file in the pristine tree can be a gzip file.
    pub fn content(&self, name: &[u8], stored: &[u8]) -> Result<Vec<u8>> {
        let hash = hash_in(name)?;
        let text = if stored.starts_with(GZIP_MAGIC) { inflated(stored) } else { stored.to_vec() };
        let found = hash.hash_kind().checksum(&text);
        if found == hash {
            return Ok(text);
        }
        if hash.hash_kind().checksum(stored) == hash {
            return Ok(stored.to_vec());
        }
        let error = match text.len() as u64 {
            LARGEST_FILE => Error::refused("it is larger than 1 GiB"),
            _ => Error::invalid(format!("hash mismatch: its content has {found}")),
        };
        Err(error).at_path(&self.0.join(printable(name)))
    }
}

/// As much as can be inflated. Darcs 1.0.4 to 2.2 wrote wrong CRCs, so errors are left for the hash to find.
fn inflated(mut stored: &[u8]) -> Vec<u8> {
    let mut text = Vec::new();
    while stored.starts_with(GZIP_MAGIC) && (text.len() as u64) < LARGEST_FILE {
        let room = LARGEST_FILE - text.len() as u64;
        let _ = GzDecoder::new(&mut stored).take(room).read_to_end(&mut text);
    }
    text
}
