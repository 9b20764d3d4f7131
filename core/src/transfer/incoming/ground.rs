//! What a repository can be trusted to have: whatever its refs reach. Any other object must prove itself complete.

use foldhash::HashSet;

use crate::error::{ErrorKind, Result};
use crate::id::ObjectId;
use crate::object::{Kind, Objects, Tag, expect_kind};
use crate::repo::Repository;
use crate::revision::{History, Selection, Walk};
use crate::store::Store;
use crate::transfer::contents::comparisons_of;
use crate::transfer::filter::Sieve;
use crate::transfer::novelty::{self, Comparison};

pub struct Ground<'r> {
    history: History<'r>,
    /// All that these reach is there.
    trusted: HashSet<ObjectId>,
}

impl<'r> Ground<'r> {
    pub fn of(repo: &'r Repository) -> Result<Self> {
        Self::in_store(repo, repo.store().clone())
    }

    pub(super) fn in_store(repo: &'r Repository, store: Store) -> Result<Self> {
        let refs = repo.refs().all_resolved()?.into_iter().map(|(_, id)| id);
        let trusted = refs.chain(repo.refs().resolve(b"HEAD")?).collect();
        Ok(Self { history: History::stored(repo)?.reading_from(store), trusted })
    }

    pub fn history(&self) -> &History<'r> {
        &self.history
    }

    pub(super) fn trust(&mut self, ids: impl Iterator<Item = ObjectId>) {
        self.trusted.extend(ids);
    }

    /// Those of `ids` that are not here at all.
    pub fn lacking(&self, ids: &[ObjectId]) -> Result<Vec<ObjectId>> {
        let lacks = |&id: &ObjectId| self.history.store().header(id).map(|it| it.is_none().then_some(id)).transpose();
        ids.iter().filter_map(lacks).collect()
    }

    /// Whether `ids` are here, with all that they reach.
    pub fn has_all_of(&self, ids: &[ObjectId]) -> Result<bool> {
        match self.prove(&ids.iter().map(|&id| (id, None)).collect::<Vec<_>>(), &[]) {
            Err(error) if error.kind() == ErrorKind::Missing => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }

    /// Fails unless each object is here, of its kind, with all that it reaches.
    pub(super) fn prove(&self, wanted: &[(ObjectId, Option<Kind>)], prerequisites: &[ObjectId]) -> Result<()> {
        let (store, promised) = (self.history.store(), self.promised(prerequisites)?);
        let (mut waiting, mut commits, mut comparisons) = (wanted.to_vec(), Vec::new(), Vec::<Comparison>::new());
        let mut seen = HashSet::default();
        while let Some((id, wanted)) = waiting.pop() {
            if wanted.is_some_and(|kind| promised.contains(&(id, kind))) {
                continue;
            }
            let kind = store.kind(id)?;
            expect_kind(id, kind, wanted.unwrap_or(kind))?;
            match kind {
                _ if self.trusted.contains(&id) || !seen.insert(id) => {}
                Kind::Commit => commits.push(id),
                Kind::Tree => comparisons.push((id, Vec::new())),
                Kind::Tag => {
                    let data = store.read(id, Kind::Tag)?;
                    waiting.push(Tag::parse(&data, id.hash_kind()).map(|tag| (tag.target, Some(tag.target_kind)))?);
                }
                Kind::Blob => {}
            }
        }
        if !commits.is_empty() {
            let selection = Selection::between(self.trusted.iter().copied(), commits).in_log_order();
            comparisons.extend(comparisons_of(&Walk::new(&self.history, &selection, |_| true)?.steps(|_| false)?));
        }
        let found = novelty::find(store, &comparisons, &Sieve::default(), &())?;
        let mut blobs =
            found.iter().filter(|item| item.kind == Kind::Blob && !promised.contains(&(item.id, item.kind)));
        blobs.try_for_each(|blob| expect_kind(blob.id, store.kind(blob.id)?, Kind::Blob))
    }

    /// A partial clone can fetch what the trees of its own commits hold.
    fn promised(&self, commits: &[ObjectId]) -> Result<HashSet<(ObjectId, Kind)>> {
        let commits = if self.history.repo().is_partial() { commits } else { &[] };
        let trees: Vec<ObjectId> = commits.iter().map(|&id| self.history.tree_of(id)).collect::<Result<_>>()?;
        let found = novelty::find(self.history.store(), &novelty::chained(&trees), &Sieve::default(), &())?;
        Ok(found.into_iter().filter(|item| item.kind != Kind::Commit).map(|item| (item.id, item.kind)).collect())
    }
}
