//! For `verify`: each commit is held against the whole of its inventory, and each file against its SHA-1.

use git_ferry_core::checksum::Checksum;
use git_ferry_core::convert::{FileLists, HistoryWriter, Proof, SourceFile};
use git_ferry_core::object::{Kind, Mode};
use git_ferry_core::progress::Unit;
use git_ferry_core::{ObjectId, Result};

use super::inventory::{Content, Entries, Inventory};
use super::revision::Revision;
use super::store::Store;

pub(super) fn audit(
    store: &Store,
    revisions: &[Revision],
    commits: &[ObjectId],
    writer: &mut HistoryWriter<'_>,
) -> Result<()> {
    let (progress, hash, mut lists) = (writer.progress(), writer.objects().hash(), FileLists::new(false));
    let Some(auditor) = writer.auditor() else { return Ok(()) };
    progress.begin("Comparing trees", Some(commits.len() as u64), Unit::Items);
    for (revision, &commit) in revisions.iter().zip(commits) {
        let (mut entries, mut files) = (Entries::default(), Vec::new());
        entries.apply(Inventory::default().differences(&Inventory::read(store, &revision.id)?, store)?);
        for entry in entries.by_id.values() {
            let (mode, proof) = match &entry.content {
                Content::File { sha1, is_executable, .. } => {
                    let proof = sha1
                        .as_bytes()
                        .first_chunk()
                        .map_or(Proof::None, |it| Proof::Checksum(b"", Checksum::Sha1(*it)));
                    (if *is_executable { Mode::EXECUTABLE } else { Mode::FILE }, proof)
                }
                Content::Symlink(target) => (Mode::SYMLINK, Proof::Id(hash.id_of(Kind::Blob, target))),
                Content::Folder | Content::Reference => continue,
            };
            files.push((entries.path(entry)?, SourceFile { mode, proof }));
        }
        lists.compare(auditor, &revision.id, commit, files)?;
        progress.advance(1);
    }
    Ok(())
}
