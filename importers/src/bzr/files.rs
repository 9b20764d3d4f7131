//! The second pass: the texts that the changes name become blobs, many files at a time.

use std::collections::BTreeMap;

use bstr::BString;
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::HistoryWriter;
use git_ferry_core::object::Kind;
use git_ferry_core::parallel::drain_in_turns;
use git_ferry_core::progress::Unit;
use git_ferry_core::writer::Hashed;
use git_ferry_core::{HashKind, ObjectId, Result, printable};

use super::changes::Change;
use super::damaged;
use super::inventory::Content;
use super::store::{Shelf, Store};

const FILES_PER_JOB: usize = 8;

/// By the SHA-1 of their content.
pub(super) type Blobs = HashMap<ObjectId, ObjectId>;

#[derive(Clone, Copy)]
struct Text<'a> {
    id: &'a BString,
    path: &'a BString,
    revision: &'a BString,
    sha1: ObjectId,
    /// Of the file's text before it.
    alike: Option<ObjectId>,
}

pub(super) fn read(store: &Store, changes: &[Vec<Change>], writer: &mut HistoryWriter<'_>) -> Result<Blobs> {
    let (mut by_file, mut seen, mut latest) =
        (BTreeMap::<_, Vec<Text<'_>>>::new(), HashSet::default(), HashMap::default());
    for Change { id, now, .. } in changes.iter().flatten() {
        if let Some((path, Content::File { sha1, revision, .. })) = now {
            let text = Text { id, path, revision, sha1: *sha1, alike: latest.insert(id, *sha1) };
            by_file.entry(id).or_default().extend(seen.insert(sha1).then_some(text));
        }
    }
    writer.progress().begin("Reading files", Some(seen.len() as u64), Unit::Items);
    let (files, hash, mut blobs) = (Vec::from_iter(by_file.into_values()), writer.objects().hash(), Blobs::default());
    let jobs = files
        .chunks(FILES_PER_JOB)
        .map(|files| files.iter().flatten().map(move |&text| Ok((text, blob(store, text, hash)?))));
    let weight = |read: &Result<(Text<'_>, Hashed)>| read.as_ref().map_or(0, |(_, blob)| blob.size());
    drain_in_turns(jobs, weight, |read| {
        let (text, blob) = read?;
        writer.check_size(blob.size(), &|| format!("{}: {}", printable(text.revision), printable(text.path)));
        let alike = text.alike.and_then(|sha1| blobs.get(&sha1)).copied();
        blobs.insert(text.sha1, writer.write_blob(blob, alike.as_slice())?);
        writer.progress().advance(1);
        if writer.is_checkpoint_due() { writer.checkpoint(&writer.saved_source()?.unwrap_or_default()) } else { Ok(()) }
    })?;
    Ok(blobs)
}

fn blob(store: &Store, text: Text<'_>, hash: HashKind) -> Result<Hashed> {
    let content = store.text(Shelf::Texts, &[text.id, &b"\0"[..], text.revision].concat());
    let content = content.map_err(|error| error.at(printable(text.path)))?;
    if HashKind::Sha1.checksum(&content) != text.sha1 {
        let [path, revision] = [text.path, text.revision].map(printable);
        return Err(damaged(format!("hash mismatch: {path} of {revision} does not have its SHA-1")));
    }
    Ok(Hashed::new(hash, Kind::Blob, content))
}
