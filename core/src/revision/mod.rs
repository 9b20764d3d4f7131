//! Naming commits and walking history, with Git's syntax and in Git's order.

mod ancestry;
mod name;
mod reflog;
mod selection;
mod simplify;
mod walk;

use std::env;

use bstr::ByteSlice;
use foldhash::HashMap;
use rayon::prelude::*;

pub use self::selection::{Selection, Tip};
pub use self::walk::{Step, Walk};
use crate::cache::Cache;
use crate::error::{AtPath, Error, Result, excerpt};
use crate::files;
use crate::id::ObjectId;
use crate::object::{Commit, Ident, Kind, Objects};
use crate::repo::Repository;
use crate::store::Store;

const SEARCHED_BYTES: usize = 64 << 20;

/// A repository's commit graph.
pub struct History<'r> {
    repo: &'r Repository,
    store: Store,
    /// Commits whose parents are overridden, by a graft or by the edge of a shallow clone.
    grafts: HashMap<ObjectId, Vec<ObjectId>>,
    /// For searches, since one is often made for each of many refs.
    searched: Cache<ObjectId, Summary>,
    watcher: Option<Watcher<'r>>,
    read_ahead: HashMap<ObjectId, Summary>,
}

type Watcher<'a> = &'a (dyn Fn(ObjectId, &Commit<'_>) + Sync);

/// What a walk needs of a commit.
#[derive(Clone)]
struct Summary {
    tree: ObjectId,
    parents: Vec<ObjectId>,
    time: u64,
}

impl<'r> History<'r> {
    /// History as it is stored. Only the edge of a shallow clone is respected.
    pub fn stored(repo: &'r Repository) -> Result<Self> {
        Ok(Self {
            repo,
            store: repo.store().clone(),
            grafts: read_grafts(repo, "shallow")?,
            searched: Cache::new(SEARCHED_BYTES),
            watcher: None,
            read_ahead: HashMap::default(),
        })
    }

    /// History as it is stored, but with the parents that `info/grafts` gives.
    pub(crate) fn grafted(repo: &'r Repository) -> Result<Self> {
        let mut history = Self::stored(repo)?;
        for (commit, parents) in read_grafts(repo, "info/grafts")? {
            history.grafts.entry(commit).or_insert(parents);
        }
        Ok(history)
    }

    /// The commits whose parents are overridden, in no order.
    pub(crate) fn grafts(&self) -> impl Iterator<Item = ObjectId> {
        self.grafts.keys().copied()
    }

    /// History as Git shows it: with grafts, and with `refs/replace/` unless that is turned off.
    pub fn shown(repo: &'r Repository) -> Result<Self> {
        let mut grafts = read_grafts(repo, "info/grafts")?;
        grafts.extend(read_grafts(repo, "shallow")?);
        let mut replacements = HashMap::default();
        if env::var_os("GIT_NO_REPLACE_OBJECTS").is_none()
            && repo.config().boolean("core.useReplaceRefs")?.unwrap_or(true)
        {
            let base = env::var("GIT_REPLACE_REF_BASE").unwrap_or_else(|_| "refs/replace/".into());
            for (name, _) in repo.refs().backend.list()? {
                if let Some(replaced) = name.strip_prefix(base.as_bytes()).and_then(|hex| repo.hash().parse_hex(hex)) {
                    replacements.extend(repo.refs().resolve(&name)?.map(|id| (replaced, id)));
                }
            }
        }
        Ok(Self {
            repo,
            store: repo.store().with_replacements(replacements),
            grafts,
            searched: Cache::new(SEARCHED_BYTES),
            watcher: None,
            read_ahead: HashMap::default(),
        })
    }

    /// The same history, in a store that has more.
    pub(crate) fn reading_from(self, store: Store) -> Self {
        Self { store, ..self }
    }

    /// `watcher` sees each commit that is read.
    pub(crate) fn watched_by(self, watcher: Watcher<'r>) -> Self {
        Self { watcher: Some(watcher), ..self }
    }

    /// For a walk over everything, which could read only one commit at a time. It leaves faults for that to find.
    pub(crate) fn with_packed_commits_read(mut self) -> Self {
        for pack in self.store.packs() {
            let is_commit = |offset: u64| matches!(pack.whole_header(offset), Ok(Some((Kind::Commit, _))));
            let commits = pack.entries().unwrap_or_default().into_par_iter().filter(|entry| is_commit(entry.offset));
            let read: Vec<_> = commits.filter_map(|entry| Some((entry.id, self.summary(entry.id).ok()?))).collect();
            self.read_ahead.extend(read);
        }
        self
    }

    pub fn repo(&self) -> &'r Repository {
        self.repo
    }

    /// The objects as this history sees them.
    pub fn store(&self) -> &Store {
        &self.store
    }

    #[doc(hidden)]
    pub fn is_grafted(&self, commit: ObjectId) -> bool {
        self.grafts.contains_key(&commit)
    }

    fn with_commit<T>(&self, id: ObjectId, look: impl FnOnce(Commit<'_>) -> T) -> Result<T> {
        let data = self.store.read(id, Kind::Commit)?;
        let commit = Commit::parse(&data, id.hash_kind()).map_err(|error| error.at(format!("commit {id}")))?;
        self.watcher.iter().for_each(|watcher| watcher(id, &commit));
        Ok(look(commit))
    }

    fn summary(&self, id: ObjectId) -> Result<Summary> {
        if let Some(summary) = self.read_ahead.get(&id) {
            return Ok(summary.clone());
        }
        self.with_commit(id, |commit| Summary {
            tree: commit.tree,
            time: commit.commit_time(),
            parents: self.grafts.get(&id).cloned().unwrap_or(commit.parents),
        })
    }

    fn author_time(&self, id: ObjectId) -> Result<u64> {
        self.with_commit(id, |commit| commit.author().map_or(0, |line| Ident::parse(line).seconds()))
    }

    pub fn tree_of(&self, commit: ObjectId) -> Result<ObjectId> {
        self.with_commit(commit, |commit| commit.tree)
    }

    pub fn parents_of(&self, commit: ObjectId) -> Result<Vec<ObjectId>> {
        Ok(self.summary(commit)?.parents)
    }

    /// The commit that `name` must stand for.
    pub fn commit_named(&self, name: &[u8]) -> Result<ObjectId> {
        let id = self.resolve(name)?.ok_or_else(|| Error::missing(format!("unknown commit {}", excerpt(name))))?;
        self.peel_to_commit(id)
    }

    pub fn peel_to_commit(&self, id: ObjectId) -> Result<ObjectId> {
        Ok(self.store.peel(id, Some(Kind::Commit))?.0)
    }
}

/// Each line is a commit, then the parents that it is to have.
pub(crate) fn read_grafts(repo: &Repository, file: &str) -> Result<HashMap<ObjectId, Vec<ObjectId>>> {
    let path = repo.common_file(file);
    let text = files::read_if_present(&path)?.unwrap_or_default();
    let lines = (1..).zip(text.lines()).filter(|(_, line)| !line.trim_ascii().is_empty() && !line.starts_with(b"#"));
    lines
        .map(|(number, line)| {
            let ids: Option<Vec<ObjectId>> =
                line.trim_ascii().split_str(" ").map(|hex| repo.hash().parse_hex(hex)).collect();
            let mut ids = ids
                .ok_or_else(|| Error::invalid(format!("line {number} is not a list of commit ids")))
                .at_path(&path)?;
            Ok((ids.remove(0), ids))
        })
        .collect()
}
