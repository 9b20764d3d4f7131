//! Holding the last commit against the names and hashes in the listings of the pristine tree.

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::convert::{Auditor, Comparison, EachChild, Proof, SourceFile, SourceTree};
use git_ferry_core::object::{Kind, Mode, Objects};
use git_ferry_core::store::Store;
use git_ferry_core::{Error, HashKind, ObjectId, Result};

use super::inventory::{Repository, hash_of_name};
use super::patch::unescape;

struct Listings<'a> {
    repository: &'a Repository,
    /// The names in `pristine.hashed` that have been met. A node is a place in this list.
    names: Vec<BString>,
    /// The blobs of the commit, by both kinds of hash that Darcs has used.
    blobs: HashMap<ObjectId, ObjectId>,
}

/// An error means that a listing cannot be read.
pub(super) fn compare(repository: &Repository, commit: ObjectId, auditor: &mut Auditor<'_>) -> Result<()> {
    let Some(root) = repository.pristine_root.clone() else { return Ok(()) };
    let blobs = match blobs_by_hash(auditor.repo().store(), commit) {
        Ok(blobs) => blobs,
        Err(error) => {
            auditor.differ(error.to_string());
            return Ok(());
        }
    };
    let mut comparison = Comparison::new(Listings { repository, names: vec![root], blobs }, false);
    auditor.compare_commit(&mut comparison, b"the pristine tree", commit, 0)
}

fn blobs_by_hash(store: &Store, commit: ObjectId) -> Result<HashMap<ObjectId, ObjectId>> {
    let mut blobs = HashMap::default();
    let mut trees = vec![store.peel(commit, Some(Kind::Tree))?.0];
    while let Some(tree) = trees.pop() {
        for entry in store.listing(tree)?.iter() {
            if entry.mode.is_tree() {
                trees.push(entry.id());
            } else {
                let content = store.read(entry.id(), Kind::Blob)?;
                blobs.extend([HashKind::Sha1, HashKind::Sha256].map(|kind| (kind.checksum(&content), entry.id())));
            }
        }
    }
    Ok(blobs)
}

impl SourceTree for Listings<'_> {
    type Node = usize;

    fn list(&mut self, folder: usize, each: EachChild<'_, usize>) -> Result<()> {
        let listing = self.repository.proven("pristine.hashed", &self.names[folder])?;
        let mut lines = listing.split_str("\n").filter(|line| !line.is_empty());
        while let Some(kind) = lines.next() {
            let (name, hash) =
                lines.next().zip(lines.next()).ok_or_else(|| Error::invalid("a listing is cut short"))?;
            self.names.push(hash.into());
            each(&unescape(name), self.names.len() - 1, kind == b"directory:");
        }
        Ok(())
    }

    fn file(&mut self, file: usize) -> Result<SourceFile> {
        let name = &self.names[file];
        let proof = match hash_of_name(name).and_then(|hash| self.blobs.get(&hash)) {
            Some(&blob) => Proof::Checked(blob),
            // No stored file has this content.
            None => Proof::Id(HashKind::Sha1.null()),
        };
        Ok(SourceFile { mode: Mode::FILE, proof })
    }
}
