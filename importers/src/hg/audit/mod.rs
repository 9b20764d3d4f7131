//! For `verify`: a second reading of the store or bundle.
//!
//! It shares with the import only the lowest layer, which finds a revision's bytes and applies its deltas. Each text
//! that comes from there is proved here by its node hash, which also covers its parents. All parsing is the audit's own.
//!
//! [`changesets`] compares parents and descriptions, and [`trees`] the files that each commit changes. That leaves
//! claims that a blob is some file revision, which [`content`] proves file by file. [`refs`] comes last.

mod changesets;
mod content;
mod manifests;
mod marks;
mod refs;
mod tags;
mod trees;

use git_ferry_core::Result;
use git_ferry_core::convert::{Aspect, Auditor, Report, SKIP_DAMAGED, Source};
use git_ferry_core::progress::Unit;
use sha1::{Digest, Sha1};

use self::changesets::History;
use self::marks::Marks;
use self::trees::Trees;
use super::node::Node;
use super::read::{self, Revision};
use super::settings::INCLUDE_SECRET;

pub(super) fn audit(source: Source, auditor: &mut Auditor<'_>) -> Result<()> {
    let repository = read::open(source, auditor.scratch_folder(), auditor.progress(), &mut Report::default())?;
    for damage in &repository.damage {
        auditor.not_checked(Aspect::Revisions, &format!("{}, after {}", damage.affects, damage.error));
    }
    let mut history = History::read(&repository.changelog);
    let marks = Marks::read(&repository.marks);
    let mut is_shown = marks.shown(&history, auditor.plan().flag(INCLUDE_SECRET));

    let mut trees = Trees::new(&repository, auditor);
    let mut source_ids = Vec::new();
    auditor.progress().begin("Comparing commits", Some(is_shown.len() as u64), Unit::Items);
    for (number, is_shown) in is_shown.iter_mut().enumerate() {
        auditor.progress().advance(1);
        let source_id = history.entries[number].node.to_string();
        let is_converted = auditor.commit_of(source_id.as_bytes()).is_some();
        // One that is not shown stays if an earlier run converted it.
        if !*is_shown && !is_converted {
            continue;
        }
        history.bypass_skipped_parents(number);
        match trees.compare(&history, number, auditor)? {
            Ok(()) => history.compare(number, auditor)?,
            Err(Damaged) if is_converted => auditor.differ(format!("{source_id}: it is damaged in the source")),
            Err(Damaged) if auditor.plan().flag(SKIP_DAMAGED) => {
                auditor.not_checked(Aspect::Revisions, &format!("{source_id}, which is damaged and was skipped"));
                history.entries[number].is_skipped = true;
                *is_shown = false;
                continue;
            }
            Err(Damaged) => {}
        }
        source_ids.push(source_id);
    }
    auditor.compare_revisions(source_ids);

    let tags = tags::read(&repository, &history, &is_shown, &marks, &mut trees.manifests);
    content::prove(&repository, trees.claims, auditor)?;
    refs::compare(&history, &is_shown, &marks, tags, auditor)
}

/// A text is missing, fails its hash, or cannot be parsed.
#[derive(Clone, Copy)]
struct Damaged;

/// Whether `text` is the one that the revision's node names.
fn has_node_hash(revision: &Revision, text: &[u8]) -> bool {
    let hash = Sha1::new().chain_update(hashed_parents(revision)).chain_update(text).finalize();
    hash[..] == revision.node.0
}

/// What a node's hash covers before the text.
fn hashed_parents(revision: &Revision) -> Vec<u8> {
    let mut parents = revision.parents.map(|Node(parent)| parent);
    parents.sort();
    parents.concat()
}
