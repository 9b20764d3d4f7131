//! The result's store for Git LFS, which holds what its pointers name.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use foldhash::HashSet;

use super::{Class, HistoryWriter, Report, Topic};
use crate::checksum::Hashing;
use crate::error::{AtPath, Result};
use crate::id::{HashKind, ObjectId};
use crate::object::{Kind, Objects};
use crate::repack::inventory::{self, Item};
use crate::repo::Repository;
use crate::revision::History;
use crate::store::Store;
use crate::{files, lfs};

pub(super) const ABSENT: Topic = Topic::new(
    "lfs-object-absent",
    Class::Loss,
    "content in Git LFS that the source lacks or has damaged; `git lfs fetch --all` there gets it",
);
const ONLY_POINTERS: Topic =
    Topic::new("lfs-not-exported", Class::Loss, "content in Git LFS, of which only the pointers are exported");

const LOCAL_ATTRIBUTES: Topic = Topic::new(
    "lfs-local-attributes",
    Class::Warning,
    "attributes for Git LFS that are in no commit; without them, files are checked out as their pointers",
);

enum Access {
    None,
    Fill(PathBuf),
    Check(PathBuf),
}

pub(super) struct LfsStore {
    access: Access,
    kept: HashSet<ObjectId>,
    /// For `verify`.
    pub differences: Vec<String>,
}

fn is_sound(file: &Path, sha256: ObjectId) -> bool {
    let mut hashing = Hashing::new(io::sink(), HashKind::Sha256);
    File::open(file).and_then(|mut file| io::copy(&mut file, &mut hashing)).is_ok() && hashing.finish().0 == sha256
}

fn has_local_attributes(repo: &Repository) -> Result<bool> {
    let text = files::read_if_present(&repo.common_dir().join("info/attributes"))?;
    Ok(text.is_some_and(|text| lfs::mentions_lfs(&text)))
}

/// Whether anything hints at Git LFS. To look at every blob would slow all the histories that have no pointer.
fn may_use_lfs(origin: &Repository, store: &Store, items: &[Item]) -> Result<bool> {
    if lfs::storage(origin).join("objects").is_dir() || has_local_attributes(origin)? {
        return Ok(true);
    }
    for item in items.iter().filter(|item| item.is_attributes_file) {
        if lfs::mentions_lfs(&store.read(item.id, Kind::Blob)?) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The LFS objects that the pointers among `items` name. Those are in `store`, and come from `origin`.
fn objects_named_by(origin: &Repository, store: &Store, items: &[Item]) -> Result<BTreeSet<ObjectId>> {
    if !may_use_lfs(origin, store, items)? {
        return Ok(BTreeSet::new());
    }
    let blobs: Vec<ObjectId> = items.iter().filter(|item| item.kind == Kind::Blob).map(|item| item.id).collect();
    lfs::pointed_to_by(store, &blobs)
}

impl LfsStore {
    pub fn of(history: &HistoryWriter<'_>) -> Self {
        let access = match (history.state, &history.verified_state) {
            (Some(state), _) => Access::Fill(state.path("../lfs")),
            (_, Some(state)) => Access::Check(state.path("../lfs")),
            _ => Access::None,
        };
        Self { access, kept: HashSet::default(), differences: Vec::new() }
    }

    pub fn keep(&mut self, sha256: ObjectId, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        self.kept.insert(sha256);
        let name = lfs::relative_path(sha256);
        match &self.access {
            Access::Fill(folder) if !is_sound(&folder.join(&name), sha256) => {
                files::replace(&folder.join(&name), |out| write(out).map_err(io::Error::other))?;
            }
            Access::Check(folder) if !is_sound(&folder.join(&name), sha256) => {
                self.differences.push(format!("the LFS object {sha256} is absent or damaged"));
            }
            _ => {}
        }
        Ok(())
    }

    /// An earlier run may have stored what the source no longer has.
    fn has(&self, sha256: ObjectId) -> bool {
        match &self.access {
            Access::Fill(folder) | Access::Check(folder) => is_sound(&folder.join(lfs::relative_path(sha256)), sha256),
            Access::None => false,
        }
    }

    /// Takes from `origin` what the pointers among `items` name. Gives the ids of those objects.
    pub fn carry(
        &mut self,
        origin: &Repository,
        store: &Store,
        items: &[Item],
        report: &mut Report,
    ) -> Result<BTreeSet<ObjectId>> {
        let mut wanted = objects_named_by(origin, store, items)?;
        wanted.retain(|sha256| !self.kept.contains(sha256));
        if !wanted.is_empty() && has_local_attributes(origin)? {
            report.note(LOCAL_ATTRIBUTES, "commit the lines of the source's info/attributes to .gitattributes");
        }
        for &sha256 in &wanted {
            let file = lfs::path_in(origin, sha256);
            if is_sound(&file, sha256) {
                self.keep(sha256, |out| {
                    File::open(&file).and_then(|mut it| io::copy(&mut it, out)).map(drop).at_path(&file)
                })?;
            } else if !self.has(sha256) {
                report.note(ABSENT, sha256.to_string());
            }
        }
        Ok(wanted)
    }
}

/// A stream or a bundle has only the pointers. To keep this cheap, only the root of each branch is looked at.
pub(super) fn report_content_left_behind(history: &mut HistoryWriter<'_>) -> Result<()> {
    let mut uses_lfs = false;
    let branches = history.refs.iter().filter(|(name, _)| name.starts_with(b"refs/heads/"));
    for tip in branches.filter_map(|(_, target)| target.object()) {
        let objects = history.objects();
        let Ok((tree, _)) = objects.peel(tip, Some(Kind::Tree)) else { continue };
        let attributes = objects.entry_at(tree, b".gitattributes")?.filter(|entry| entry.mode.kind() == Kind::Blob);
        if let Some(attributes) = attributes {
            uses_lfs |= lfs::mentions_lfs(&objects.read(attributes.id, Kind::Blob)?);
        }
    }
    if uses_lfs {
        let advice = "all of it, since this format has only pointers; copy lfs/objects from the original repository";
        history.report.note(ABSENT, advice);
    }
    Ok(())
}

/// No file format holds the store.
pub(super) fn report_pointers(repo: &Repository, report: &mut Report) -> Result<()> {
    let mut tips: Vec<ObjectId> = repo.refs().all_resolved()?.into_iter().map(|(_, id)| id).collect();
    tips.extend(repo.refs().resolve(b"HEAD")?);
    let items = inventory::reachable(&History::stored(repo)?, &tips)?;
    for sha256 in objects_named_by(repo, repo.store(), &items)? {
        report.note(ONLY_POINTERS, format!("LFS object {sha256}"));
    }
    Ok(())
}
