//! Reading many objects in a known order, on the pool.

use rayon::ScopeFifo;

use super::{Content, Store};
use crate::error::Result;
use crate::id::ObjectId;
use crate::parallel::map_ahead;

const RUN_ITEMS: usize = 128;
/// A worker leaves the rest of its run to the consumer once it holds this much.
const RUN_BYTES: u64 = 16 << 20;

impl Store {
    /// Pairs each item with the checked content of the object that it names, if it names one.
    pub fn prefetch<'scope, T: Send + 'scope>(
        &'scope self,
        scope: &ScopeFifo<'scope>,
        items: impl Iterator<Item = (T, Option<ObjectId>)>,
    ) -> impl Iterator<Item = (T, Option<Result<Content>>)> {
        let mut items = items.fuse();
        let runs = std::iter::from_fn(move || {
            Some(items.by_ref().take(RUN_ITEMS).collect::<Vec<_>>()).filter(|run| !run.is_empty())
        });
        let read_run = move |run: Vec<(T, Option<ObjectId>)>| {
            let mut held = 0;
            let read = |(item, id): (T, Option<ObjectId>)| {
                let content = id.filter(|_| held < RUN_BYTES).map(|id| self.content(id));
                held += content.iter().flatten().map(|content| content.size).sum::<u64>();
                (item, id, content)
            };
            run.into_iter().map(read).collect::<Vec<_>>()
        };
        map_ahead(scope, runs, read_run)
            .flatten()
            .map(|(item, id, content)| (item, content.or_else(|| id.map(|id| self.content(id)))))
    }
}
