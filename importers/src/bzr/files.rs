//! The second pass: the texts that the changes name become blobs, many files at a time.

use std::collections::BTreeMap;

use bstr::BString;
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{HistoryWriter, InjectedBug};
use git_ferry_core::object::Kind;
use git_ferry_core::parallel::drain_in_turns;
use git_ferry_core::progress::Unit;
use git_ferry_core::writer::Hashed;
use git_ferry_core::{Error, HashKind, ObjectId, Result, printable};

use super::changes::Change;
use super::damaged;
use super::inventory::Content;
use super::store::{Shelf, Store};

const FILES_PER_JOB: usize = 8;

/// By the SHA-1 of their content. A damaged text that was skipped has none.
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

fn texts(changes: &[Vec<Change>]) -> impl Iterator<Item = Text<'_>> {
    let mut latest: HashMap<&BString, ObjectId> = HashMap::default();
    changes.iter().flatten().filter_map(move |Change { id, now, .. }| match now {
        Some((path, Content::File { sha1, revision, .. })) => {
            Some(Text { id, path, revision, sha1: *sha1, alike: latest.insert(id, *sha1) })
        }
        _ => None,
    })
}

pub(super) fn read(store: &Store, changes: &[Vec<Change>], writer: &mut HistoryWriter<'_>) -> Result<Blobs> {
    let mut by_file: BTreeMap<&BString, Vec<Text<'_>>> = BTreeMap::new();
    let mut seen: HashSet<ObjectId> = HashSet::default();
    for text in texts(changes).filter(|text| seen.insert(text.sha1)) {
        by_file.entry(text.id).or_default().push(text);
    }
    let files = Vec::from_iter(by_file.into_values());

    writer.progress().begin("Reading files", Some(seen.len() as u64), Unit::Items);
    let hash = writer.objects().hash();
    let mut blobs = Blobs::default();
    let mut damage: Vec<Error> = Vec::new();
    let jobs = files
        .chunks(FILES_PER_JOB)
        .map(|files| files.iter().flatten().map(move |&text| (text, blob(store, text, hash))));
    let weight = |(_, blob): &(Text<'_>, Result<Hashed>)| blob.as_ref().map_or(0, Hashed::size);
    drain_in_turns(jobs, weight, |(text, blob)| {
        match blob {
            Ok(blob) => write(text, blob, &mut blobs, writer)?,
            Err(error) => damage.push(error),
        }
        writer.progress().advance(1);
        if writer.is_checkpoint_due() { writer.checkpoint(&writer.saved_source()?.unwrap_or_default()) } else { Ok(()) }
    })?;
    if damage.is_empty() {
        return Ok(blobs);
    }

    damage.sort_by_cached_key(Error::to_string);
    for error in damage {
        writer.skip_damaged(error)?;
    }
    // Another file or revision may have a sound copy of the same content.
    for text in texts(changes) {
        if !blobs.contains_key(&text.sha1)
            && let Ok(blob) = blob(store, text, hash)
        {
            write(text, blob, &mut blobs, writer)?;
        }
    }
    Ok(blobs)
}

fn write(text: Text<'_>, blob: Hashed, blobs: &mut Blobs, writer: &mut HistoryWriter<'_>) -> Result<()> {
    writer.check_size(blob.size(), &|| format!("{}: {}", printable(text.revision), printable(text.path)));
    let alike = text.alike.and_then(|sha1| blobs.get(&sha1)).copied();
    blobs.insert(text.sha1, writer.write_blob(blob, alike.as_slice())?);
    Ok(())
}

fn blob(store: &Store, text: Text<'_>, hash: HashKind) -> Result<Hashed> {
    let content = store.text(Shelf::Texts, &[text.id, &b"\0"[..], text.revision].concat());
    let mut content = content.map_err(|error| error.at(printable(text.path)))?;
    if HashKind::Sha1.checksum(&content) != text.sha1 {
        let [path, revision] = [text.path, text.revision].map(printable);
        return Err(damaged(format!("hash mismatch: {path} of {revision} does not have its SHA-1")));
    }
    if InjectedBug::WrongByte.is_active() {
        content = [&content[..], b"!"].concat().into();
    }
    Ok(Hashed::new(hash, Kind::Blob, content))
}
