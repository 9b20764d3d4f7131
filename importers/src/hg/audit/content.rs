//! Proving that each stored blob is its file revision, by that revision's node hash.

use std::collections::BTreeMap;
use std::sync::Arc;

use bstr::{BString, ByteSlice};
use git_ferry_core::checksum::Checksum;
use git_ferry_core::convert::{Aspect, Auditor, SKIP_DAMAGED};
use git_ferry_core::object::{Kind, Objects};
use git_ferry_core::progress::Unit;
use git_ferry_core::store::Store;
use git_ferry_core::{ObjectId, Result, printable};
use rayon::prelude::*;

use super::{has_node_hash, hashed_parents};
use crate::hg::node::Node;
use crate::hg::read::{LogName, Repository, Revision, Texts};
use crate::hg::settings::KEEP_POINTERS;

/// The folder of the largefiles extension.
pub(super) const STANDINS: &[u8] = b".hglf/";
const MARKER: &[u8] = b"\x01\n";
/// No pointer is longer.
const LONGEST_POINTER: u64 = 4096;

/// That a commit has this blob for a file revision.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Claim {
    pub node: Node,
    /// `None` if the commit lacks the file.
    pub blob: Option<ObjectId>,
    /// The revision is a stand-in, and the blob is the file that it stands for.
    pub is_largefile: bool,
}

/// By path, each with the first changeset that makes it.
pub(super) type Claims = BTreeMap<BString, BTreeMap<Claim, Node>>;

enum Verdict {
    Proven(ObjectId),
    Censored,
    /// The blob says which content is missing.
    Pointer,
    /// The commit lacks the file, and the source cannot give it.
    Skipped,
    Missing,
    OtherContent,
    DamagedInSource,
}

pub(super) fn prove(repository: &Repository, claims: Claims, auditor: &mut Auditor<'_>) -> Result<()> {
    let progress = auditor.progress();
    let store = auditor.repo().store();
    progress.begin("Comparing files", Some(claims.len() as u64), Unit::Items);
    let judge_file = |(path, claims): (&BString, &BTreeMap<Claim, Node>)| {
        progress.advance(1);
        judge_all(repository, path, claims, store)
    };
    let verdicts: Vec<Vec<(Node, Verdict)>> = claims.par_iter().map(judge_file).collect();

    for (path, verdicts) in claims.keys().zip(verdicts) {
        for (changeset, verdict) in verdicts {
            let place = || format!("{changeset}: {}", printable(path));
            match verdict {
                Verdict::Proven(blob) => {
                    auditor.count_checked(Aspect::Content, 1);
                    auditor.count_proven_blob(blob);
                }
                Verdict::Censored => auditor.not_checked(Aspect::Content, "censored revisions, which are empty"),
                Verdict::Pointer if auditor.plan().flag(KEEP_POINTERS) => {
                    auditor.not_checked(Aspect::Content, "large files that are kept as their pointers");
                }
                Verdict::Skipped if auditor.plan().flag(SKIP_DAMAGED) => {
                    auditor.not_checked(Aspect::Content, &format!("the damaged revisions of {}", printable(path)));
                }
                Verdict::Missing | Verdict::Skipped => auditor.differ(format!("{} is missing", place())),
                Verdict::OtherContent | Verdict::Pointer => {
                    auditor.differ(format!("{} has other content than in the source", place()));
                }
                Verdict::DamagedInSource => auditor.differ(format!("{} is damaged in the source", place())),
            }
        }
    }
    Ok(())
}

/// Each verdict comes with its changeset.
fn judge_all(
    repository: &Repository,
    path: &BString,
    claims: &BTreeMap<Claim, Node>,
    store: &Store,
) -> Vec<(Node, Verdict)> {
    let log = repository.log(LogName::File(path.clone())).ok();
    let numbers = log.as_ref().map(|log| log.numbers()).unwrap_or_default();
    let mut texts = log.as_ref().map(|log| Texts::new(Arc::clone(log)));
    let mut claims = Vec::from_iter(claims);
    claims.sort_by_key(|(claim, _)| numbers.get(&claim.node));

    let mut judge_one = |claim: &Claim| {
        let number = *numbers.get(&claim.node)?;
        let text = texts.as_mut()?.unchecked(number).ok()?;
        judge(path, claim, log.as_ref()?.revision(number), &text, store)
    };
    let unreadable = |claim: &Claim| if claim.blob.is_some() { Verdict::DamagedInSource } else { Verdict::Skipped };
    claims
        .into_iter()
        .map(|(claim, &changeset)| (changeset, judge_one(claim).unwrap_or_else(|| unreadable(claim))))
        .collect()
}

/// What follows any metadata.
pub(super) fn without_metadata(text: &[u8]) -> Option<&[u8]> {
    match text.strip_prefix(MARKER) {
        Some(rest) => Some(rest.split_once_str(MARKER)?.1),
        None => Some(text),
    }
}

/// `None` if the source cannot give the content.
fn judge(path: &[u8], claim: &Claim, revision: &Revision, text: &[u8], store: &Store) -> Option<Verdict> {
    if revision.is_external() {
        return Some(judge_lfs(claim.blob?, revision, text, store));
    }
    let is_blob_of = |content: &[u8]| claim.blob == Some(store.hash().id_of(Kind::Blob, content));
    if !has_node_hash(revision, text) {
        let is_censored = revision.is_censored() || text.starts_with(b"\x01\ncensored: ");
        return is_censored.then(|| if is_blob_of(b"") { Verdict::Censored } else { Verdict::OtherContent });
    }

    let content = without_metadata(text)?;
    let stands_for = match content.trim_ascii() {
        hash if hash.len() == 40 && path.starts_with(STANDINS) => Checksum::from_hex(hash),
        _ => None,
    };
    let Some(blob) = claim.blob else { return stands_for.is_none().then_some(Verdict::Missing) };
    Some(match stands_for {
        Some(hash) if claim.is_largefile && hash.check(|out| store.content(blob)?.write_to(out)).is_ok() => {
            Verdict::Proven(blob)
        }
        _ if claim.is_largefile || !is_blob_of(content) => Verdict::OtherContent,
        Some(_) => Verdict::Pointer,
        None => Verdict::Proven(blob),
    })
}

/// The revlog holds a pointer, but the node is that of the real content, after the metadata that the pointer repeats.
fn judge_lfs(blob: ObjectId, revision: &Revision, pointer: &[u8], store: &Store) -> Verdict {
    let mut metadata = MARKER.to_vec();
    for (key, value) in pointer.lines().filter_map(|line| line.strip_prefix(b"x-hg-")?.split_once_str(" ")) {
        metadata.extend([key, b": ", value, b"\n"].concat());
    }
    metadata.extend(MARKER);
    let has_hash_after = |start: &[u8]| {
        let checked = Checksum::Sha1(revision.node.0).check(|out| {
            out.write_all(&[&hashed_parents(revision), start].concat())?;
            store.content(blob)?.write_to(out)
        });
        checked.is_ok()
    };
    if has_hash_after(b"") || has_hash_after(&metadata) {
        return Verdict::Proven(blob);
    }

    let is_small = store.header(blob).is_ok_and(|header| header.is_some_and(|(_, size)| size <= LONGEST_POINTER));
    let plain_lines = pointer.lines().filter(|line| !line.starts_with(b"x-"));
    if is_small && store.read(blob, Kind::Blob).is_ok_and(|stored| stored.lines().eq(plain_lines)) {
        Verdict::Pointer
    } else {
        Verdict::OtherContent
    }
}
