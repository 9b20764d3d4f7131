//! `--skip-damaged` for a Git source.
//!
//! Ids are kept, so no commit can lose just one file. A branch goes back to its newest commit whose whole history is
//! sound, and any other ref that reaches damage is left out.

use std::collections::BTreeMap;
use std::io;

use bstr::BString;
use foldhash::HashMap;

use super::boundaries::shallow_commits;
use crate::convert::HistoryWriter;
use crate::error::{Error, Result, printable};
use crate::id::ObjectId;
use crate::object::{Commit, Kind, Object, Objects};
use crate::refs::Target;
use crate::repo::Repository;

/// The source's refs and `HEAD`, as far as what they reach is sound. The rest is reported.
pub(super) fn sound_refs(source: &Repository, history: &mut HistoryWriter<'_>) -> Result<BTreeMap<BString, Target>> {
    let mut listed = source.refs().backend.list()?;
    listed.extend(source.refs().read(b"HEAD").transpose().map(|head| ("HEAD".into(), head)));

    let mut soundness = Soundness::new(source)?;
    let mut refs = BTreeMap::new();
    for (name, target) in listed {
        let tip = match target {
            Ok(Target::Object(tip)) => tip,
            Ok(symbolic) => {
                refs.insert(name, symbolic);
                continue;
            }
            Err(error) => {
                history.skip_damaged(error.at(format!("{} is left out", printable(&name))))?;
                continue;
            }
        };
        let Some(damaged) = soundness.first_damaged(tip) else {
            refs.insert(name, Target::Object(tip));
            continue;
        };
        let ancestor = if name.starts_with(b"refs/heads/") { soundness.newest_sound_ancestor(tip) } else { None };
        let outcome = match ancestor {
            Some(ancestor) => format!("{} ends at {ancestor}", printable(&name)),
            None => format!("{} is left out", printable(&name)),
        };
        history.skip_damaged(Error::invalid(format!("{outcome}: the object {damaged} is missing or damaged")))?;
        refs.extend(ancestor.map(|ancestor| (name, Target::Object(ancestor))));
    }
    Ok(refs)
}

/// Whether any ref cannot be read, or reaches an object that cannot.
pub(super) fn is_damaged(source: &Repository) -> bool {
    let Ok(refs) = source.refs().all() else { return true };
    let Ok(mut soundness) = Soundness::new(source) else { return false };
    refs.iter().filter_map(|(_, target)| target.object()).any(|tip| soundness.first_damaged(tip).is_some())
}

/// Knows for each object that it has met whether all that the object reaches can be read.
pub(in crate::convert) struct Soundness<'a> {
    source: &'a Repository,
    shallow: Vec<ObjectId>,
    /// A damaged object that the key reaches, if there is one.
    known: HashMap<ObjectId, Option<ObjectId>>,
}

enum Task {
    Read(ObjectId),
    /// Its links have all been looked at.
    Conclude(ObjectId, Vec<ObjectId>),
}

impl<'a> Soundness<'a> {
    pub fn new(source: &'a Repository) -> Result<Self> {
        Ok(Self { source, shallow: shallow_commits(source)?, known: HashMap::default() })
    }

    /// A missing or damaged object that `start` reaches.
    pub fn first_damaged(&mut self, start: ObjectId) -> Option<ObjectId> {
        let mut tasks = vec![Task::Read(start)];
        while let Some(task) = tasks.pop() {
            match task {
                Task::Read(id) if self.known.contains_key(&id) => {}
                Task::Read(id) => match self.links_of(id) {
                    Ok(links) => {
                        tasks.push(Task::Conclude(id, links.clone()));
                        tasks.extend(links.into_iter().map(Task::Read));
                    }
                    Err(_) => drop(self.known.insert(id, Some(id))),
                },
                Task::Conclude(id, links) => {
                    let damaged = links.iter().find_map(|link| self.known.get(link).copied().flatten());
                    self.known.insert(id, damaged);
                }
            }
        }
        self.known.get(&start).copied().flatten()
    }

    /// Reading checks the object's id, so links cannot form a cycle.
    fn links_of(&self, id: ObjectId) -> Result<Vec<ObjectId>> {
        if id == id.hash_kind().empty_tree() {
            return Ok(Vec::new());
        }
        let content = self.source.store().content(id)?;
        if content.kind == Kind::Blob {
            content.write_to(&mut io::sink())?;
            return Ok(Vec::new());
        }
        let object = Object { kind: content.kind, data: content.into_bytes()? };
        let mut links = object.links(id.hash_kind())?;
        if self.shallow.contains(&id) {
            links.retain(|&(_, kind)| kind != Kind::Commit);
        }
        Ok(links.into_iter().map(|(link, _)| link).collect())
    }

    /// Along first parents.
    fn newest_sound_ancestor(&mut self, mut commit: ObjectId) -> Option<ObjectId> {
        while let Some(damaged) = self.first_damaged(commit) {
            if damaged == commit {
                return None;
            }
            let data = self.source.store().read(commit, Kind::Commit).ok()?;
            commit = *Commit::parse(&data, commit.hash_kind()).ok()?.parents.first()?;
        }
        Some(commit)
    }
}
