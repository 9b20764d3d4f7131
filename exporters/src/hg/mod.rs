//! A Mercurial bundle: a changeset for each commit, a bookmark for each branch, and the tags.
//!
//! A node is the hash of all that came before it. So a continued export works every node out again, checks it against
//! what it remembers, and writes only the new ones.

mod changesets;
mod container;
mod filelogs;
mod manifest;
mod tags;

use std::collections::{BTreeMap, BTreeSet};

use git_ferry_core::convert::{Export, Exporter};
use git_ferry_core::progress::Unit;
use git_ferry_core::revision::History;
use git_ferry_core::{Error, HashKind, ObjectId, Result};
use serde::{Deserialize, Serialize};

use self::changesets::Builder;
use crate::outline::{Outline, REF_LEFT_OUT};

/// A SHA-1, as Git's ids are.
type Node = ObjectId;

fn null() -> Node {
    HashKind::Sha1.null()
}

fn node_of(mut parents: [Node; 2], text: &[&[u8]]) -> Node {
    parents.sort_by(|one, other| one.as_bytes().cmp(other.as_bytes()));
    let mut hasher = git_ferry_core::Hasher::new(HashKind::Sha1);
    parents.iter().map(Node::as_bytes).chain(text.iter().copied()).for_each(|part| hasher.update(part));
    hasher.finish()
}

/// Mercurial gives these names a meaning of its own.
fn is_label(name: &str) -> bool {
    !["tip", "null"].contains(&name)
}

#[derive(Default, Serialize, Deserialize)]
struct Memory {
    main: Option<String>,
    changesets: BTreeMap<ObjectId, Node>,
    bookmarks: BTreeSet<String>,
    tags: Vec<tags::Addition>,
}

pub(crate) struct Bundle;

impl Exporter for Bundle {
    fn name(&self) -> &'static str {
        "hg"
    }

    fn extension(&self) -> Option<&'static str> {
        Some("hg")
    }

    fn load_command(&self) -> Option<&'static str> {
        Some("hg -R REPOSITORY unbundle FILE")
    }

    fn can_continue(&self) -> bool {
        true
    }

    fn export(&self, export: &mut Export<'_>) -> Result<()> {
        let (history, mut memory) = (History::stored(export.repo)?, export.remembered::<Memory>()?);
        let outline = Outline::of(&history, memory.main.as_deref(), export.report)?;
        let (old, new): (Vec<_>, Vec<_>) =
            outline.steps(&history)?.into_iter().partition(|it| memory.changesets.contains_key(&it.id));
        (export.report.commits, export.report.new_commits) = ((old.len() + new.len()) as u64, new.len() as u64);
        export.progress.begin("Making changesets", Some(export.report.commits), Unit::Items);
        let mut builder = Builder::new(&history, old.iter().chain(&new));
        builder.add_commits(&old, &mut Default::default(), export.progress)?;
        if let Some(step) = old.iter().find(|step| builder.nodes[&step.id] != memory.changesets[&step.id]) {
            return Err(Error::refused(format!(
                "commit {} no longer gives the changeset that it was exported as",
                step.id
            ))
            .with_hint("a shallow source must not be deepened; export anew, into a new Mercurial repository"));
        }
        builder.is_sending = true;
        builder.add_commits(&new, export.report, export.progress)?;
        tags::add(&outline, &mut memory.tags, &mut builder, export.report)?;

        let named = outline.branches.iter().map(|(name, tip)| (&name[..], tip)).chain([("@", &outline.branches[0].1)]);
        let mut bookmarks: BTreeMap<String, Option<Node>> =
            memory.bookmarks.iter().map(|name| (name.clone(), None)).collect();
        for (name, tip) in named {
            match is_label(name) && name.len() <= usize::from(u16::MAX) {
                true => drop(bookmarks.insert(name.into(), Some(builder.nodes[tip]))),
                false => export.report.note(REF_LEFT_OUT, format!("refs/heads/{name}")),
            }
        }
        container::write(&builder, &bookmarks, export.out, export.progress)?;
        memory.main = Some(outline.branches[0].0.clone());
        memory.bookmarks = bookmarks.into_iter().filter_map(|(name, node)| node.map(|_| name)).collect();
        memory.changesets.extend(builder.nodes);
        export.remember(&memory)
    }
}
