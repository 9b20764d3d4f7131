//! The second pass: the file revisions that the manifests name become blobs, many files at a time.

use std::collections::BTreeMap;
use std::sync::Arc;

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::{HistoryWriter, InjectedBug, SKIP_DAMAGED};
use git_ferry_core::object::{Bytes, Kind};
use git_ferry_core::parallel::drain_in_turns;
use git_ferry_core::progress::Unit;
use git_ferry_core::writer::Hashed;
use git_ferry_core::{Error, HashKind, Mapped, ObjectId, Result, printable};

use super::changeset::Changelog;
use super::damage;
use super::journal::{Content, FileId, Journal, Origin, PathId};
use super::large::{Pointer, Shelves, stood_in_for};
use super::node::{Node, damaged};
use super::read::{LogName, Repository, Texts};
use super::selection::Selection;
use super::settings::KEEP_POINTERS;

/// Stands before and after the metadata at the start of a text.
const MARKER: &[u8] = b"\x01\n";
const FILES_PER_JOB: usize = 8;

pub(super) fn read(
    repository: &Repository,
    changelog: &Changelog,
    selection: &Selection,
    journal: &mut Journal,
    writer: &mut HistoryWriter<'_>,
) -> Result<()> {
    let unread = unread(changelog, selection, journal);
    let progress = writer.progress();
    progress.begin("Reading files", Some(unread.iter().map(|file| file.revisions.len() as u64).sum()), Unit::Items);
    let (shelves, keeps_pointers) = (Shelves::new(repository, writer.plan()), writer.plan().flag(KEEP_POINTERS));
    let decoder = &Decoder {
        repository,
        shelves,
        hash: writer.objects().hash(),
        large_from: writer.objects().settings().large_from(),
    };
    let jobs = unread.chunks(FILES_PER_JOB).map(|files| files.iter().flat_map(|file| decoder.revisions(file)));
    let mut missing = Vec::new();
    let mut skipped = Vec::new();
    drain_in_turns(
        jobs,
        |decoded| decoded.as_ref().map_or(0, |it| it.size),
        |decoded| {
            let decoded = match decoded {
                Ok(decoded) => decoded,
                Err(unreadable) if writer.plan().flag(SKIP_DAMAGED) => {
                    skipped.push(unreadable);
                    return Ok(());
                }
                Err(unreadable) => return unreadable.skip(journal, writer),
            };
            progress.advance(1);
            if let Some(hash) = decoded.missing.filter(|_| !keeps_pointers) {
                missing.push(format!("\n  {} {hash}", printable(journal.path_of(decoded.file))));
                return Ok(());
            }
            store(decoded, journal, writer)?;
            if writer.is_checkpoint_due() { writer.checkpoint(&journal.encode()?) } else { Ok(()) }
        },
    )?;
    // The pool finds them in no fixed order.
    skipped.sort_by_key(|unreadable| unreadable.files[0]);
    for unreadable in skipped {
        unreadable.skip(journal, writer)?;
    }
    if missing.is_empty() {
        return Ok(());
    }
    missing.sort();
    missing.dedup();
    Err(Error::missing(format!("the content of these large files is missing:{}", missing.concat())).with_hint(
        "fetch it with `hg lfpull -r 'all()'` or `hg verify`, name its folder with --large-files, \
         or go on without it with --keep-pointers",
    ))
}

/// Revisions of one file, at least one.
struct Unreadable {
    files: Vec<FileId>,
    error: Error,
}

impl Unreadable {
    fn skip(self, journal: &mut Journal, writer: &mut HistoryWriter<'_>) -> Result<()> {
        let which = if self.files.len() == 1 { "that revision" } else { "its revisions" };
        damage::skip(self.error, &format!("{which} of {}", printable(journal.path_of(self.files[0]))), writer)?;
        journal.damaged_files.extend(self.files);
        Ok(())
    }
}

struct Unread {
    path: BString,
    revisions: Vec<(FileId, Node)>,
}

/// In the order in which the paths appeared, so that a copy mostly comes after its original.
fn unread(changelog: &Changelog, selection: &Selection, journal: &Journal) -> Vec<Unread> {
    let changes = selection.of(changelog).flat_map(|(_, changeset)| journal.changes(changeset.node));
    let (mut by_path, mut is_listed) = (BTreeMap::<PathId, Vec<_>>::new(), vec![false; journal.files.len()]);
    for (id, _) in changes.filter_map(|change| change.new) {
        let file = journal.file(id);
        if file.content.is_none() && !std::mem::replace(&mut is_listed[id as usize], true) {
            by_path.entry(file.path).or_default().push((id, file.node));
        }
    }
    by_path.into_iter().map(|(path, revisions)| Unread { path: journal.path(path).into(), revisions }).collect()
}

fn store(decoded: Decoded, journal: &mut Journal, writer: &mut HistoryWriter<'_>) -> Result<()> {
    let path = journal.path_of(decoded.file);
    let relatives =
        decoded.copied_from.iter().map(|(path, node)| (&path[..], *node)).chain(decoded.alike.map(|node| (path, node)));
    let mut alike: Vec<ObjectId> =
        relatives.filter_map(|(path, node)| Some(journal.file(journal.find(path, node)?).content?.blob)).collect();
    alike.dedup();
    let objects = writer.editor().writer();
    let blob = match &decoded.blob {
        Blob::Small(hashed) => objects.write_hashed(hashed.clone(), &alike)?,
        Blob::Large(body) => objects.write_large(decoded.size, &mut body.bytes())?,
    };
    let copied_from = decoded.copied_from.map(|(path, _)| journal.enter_path(&path));
    journal.files[decoded.file as usize].content =
        Some(Content { blob, size: decoded.size, origin: decoded.origin, copied_from });
    Ok(())
}

enum Body {
    /// From this offset on.
    Text(Bytes, usize),
    Outside(Mapped),
}

impl Body {
    fn bytes(&self) -> &[u8] {
        match self {
            Self::Text(text, start) => &text[*start..],
            Self::Outside(content) => content,
        }
    }
}

enum Blob {
    Small(Hashed),
    Large(Body),
}

struct Decoded {
    file: FileId,
    blob: Blob,
    size: u64,
    origin: Origin,
    missing: Option<ObjectId>,
    copied_from: Option<(BString, Node)>,
    /// Other revisions of this file.
    alike: [Node; 2],
}

struct Decoder<'a> {
    repository: &'a Repository,
    shelves: Shelves,
    hash: HashKind,
    large_from: u64,
}

impl Decoder<'_> {
    fn revisions<'a>(&'a self, file: &'a Unread) -> Box<dyn Iterator<Item = Result<Decoded, Unreadable>> + Send + 'a> {
        let log = match self.repository.log(LogName::File(file.path.clone())) {
            Ok(log) => log,
            Err(error) => {
                let files = file.revisions.iter().map(|&(id, _)| id).collect();
                return Box::new(std::iter::once(Err(Unreadable { files, error })));
            }
        };
        let numbers = log.numbers();
        let mut wanted =
            Vec::from_iter(file.revisions.iter().map(|&(id, node)| (numbers.get(&node).copied(), id, node)));
        wanted.sort_unstable();
        let mut texts = Texts::new(log);
        Box::new(wanted.into_iter().map(move |(number, id, node)| {
            let decoded = number.ok_or_else(|| texts.log.lacks(node)).and_then(|number| {
                let text = texts.unchecked(number)?;
                self.decode(&file.path, id, text, &texts, number).map_err(|error| texts.log.blame(number, error))
            });
            decoded.map_err(|error| Unreadable { files: vec![id], error })
        }))
    }

    fn decode(&self, path: &[u8], file: FileId, text: Bytes, texts: &Texts, number: u32) -> Result<Decoded> {
        let revision = texts.log.revision(number);
        let (mut origin, mut missing) = (Origin::Stored, None);
        let (metadata, mut body) = if revision.is_external() {
            let Pointer { hash, metadata, for_git } = Pointer::parse(&text)?;
            let content = self.shelves.find(hash)?;
            if let Some(content) = &content {
                let marker = if metadata.is_empty() && !content.starts_with(MARKER) { b"" } else { MARKER };
                revision.node.check(revision.parents, [marker, &metadata, marker, content])?;
            } else {
                missing = Some(hash);
            }
            (metadata, content.map_or_else(|| Body::Text(Arc::new(for_git), 0), Body::Outside))
        } else {
            let (checked, split) = (revision.node.check(revision.parents, [&text[..]]), split_metadata(&text));
            // Old bundles have no flags, so there only the tombstone tells.
            let has_tombstone = split.is_some_and(|(metadata, _)| value(metadata, "censored").is_some());
            if checked.is_err() && (revision.is_censored() || has_tombstone) {
                origin = Origin::Censored;
                (Vec::new(), Body::Text(Bytes::default(), 0))
            } else {
                let (metadata, start) = checked.and(split.ok_or_else(|| damaged("its metadata has no end")))?;
                (metadata.to_vec(), Body::Text(text, start))
            }
        };
        if let Some(hash) = stood_in_for(path, body.bytes()) {
            match self.shelves.find(hash)? {
                Some(content) => (origin, body) = (Origin::Largefile, Body::Outside(content)),
                None => missing = Some(hash),
            }
        }
        if InjectedBug::WrongByte.is_active() {
            body = Body::Text(Arc::new([body.bytes(), b"\n"].concat()), 0);
        }
        let size = body.bytes().len() as u64;
        let blob = match body {
            _ if size > self.large_from => Blob::Large(body),
            Body::Text(text, 0) => Blob::Small(Hashed::new(self.hash, Kind::Blob, text)),
            _ => Blob::Small(Hashed::new(self.hash, Kind::Blob, body.bytes().to_vec())),
        };
        let copied_from = value(&metadata, "copy").zip(value(&metadata, "copyrev").and_then(Node::from_hex));
        let before = number.checked_sub(1).filter(|_| revision.parents == [Node::NULL; 2]);
        Ok(Decoded {
            file,
            blob,
            size,
            origin: if missing.is_some() { Origin::Pointer } else { origin },
            missing,
            copied_from: copied_from.map(|(path, node)| (path.into(), node)),
            alike: before.map_or(revision.parents, |before| [texts.log.revision(before).node, Node::NULL]),
        })
    }
}

/// The metadata, and where the content starts.
fn split_metadata(text: &[u8]) -> Option<(&[u8], usize)> {
    let Some(rest) = text.strip_prefix(MARKER) else { return Some((b"", 0)) };
    rest.find(MARKER).map(|len| (&rest[..len], len + 2 * MARKER.len()))
}

fn value<'a>(metadata: &'a [u8], key: &str) -> Option<&'a [u8]> {
    metadata.split_str("\n").find_map(|line| line.strip_prefix(key.as_bytes())?.strip_prefix(b": "))
}
