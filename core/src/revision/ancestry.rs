//! Questions about ancestors. Dates only order the search: the answers hold for skewed clocks too.

use std::collections::BinaryHeap;

use foldhash::HashSet;

use super::History;
use crate::error::Result;
use crate::id::ObjectId;

impl History<'_> {
    /// Visits `starts` and their ancestors, newest first, until `visit` returns something.
    pub(super) fn search<T>(
        &self,
        starts: &[ObjectId],
        mut enters: impl FnMut(ObjectId) -> bool,
        mut visit: impl FnMut(ObjectId) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let (mut queue, mut seen, mut next) = (BinaryHeap::new(), HashSet::default(), starts.to_vec());
        loop {
            for id in next {
                if seen.insert(id) && enters(id) {
                    let summary = self
                        .searched
                        .get(&id)
                        .map_or_else(|| self.summary(id).inspect(|it| self.searched.insert(id, it.clone(), 128)), Ok)?;
                    queue.push((summary.time, std::cmp::Reverse(seen.len()), id, summary.parents));
                }
            }
            let Some((_, _, id, parents)) = queue.pop() else { return Ok(None) };
            if let Some(found) = visit(id)? {
                return Ok(Some(found));
            }
            next = parents;
        }
    }

    /// Whether `ancestor` is `commit` or can be reached from it.
    pub fn is_ancestor(&self, ancestor: ObjectId, commit: ObjectId) -> Result<bool> {
        Ok(self.search(&[commit], |_| true, |id| Ok((id == ancestor).then_some(())))?.is_some())
    }

    fn ancestors(&self, starts: &[ObjectId]) -> Result<HashSet<ObjectId>> {
        let mut all = HashSet::default();
        self.search(starts, |id| all.insert(id), |_| Ok(None::<()>))?;
        Ok(all)
    }

    /// The common ancestors that are not ancestors of another common ancestor.
    pub fn merge_bases(&self, left: ObjectId, right: ObjectId) -> Result<Vec<ObjectId>> {
        let (of_left, mut common) = (self.ancestors(&[left])?, Vec::new());
        let stop_at_common = |id: ObjectId| {
            common.extend(of_left.get(&id));
            !of_left.contains(&id)
        };
        self.search(&[right], stop_at_common, |_| Ok(None::<()>))?;
        if common.len() > 1 {
            let parents: Vec<Vec<ObjectId>> =
                common.iter().map(|&id| Ok(self.summary(id)?.parents)).collect::<Result<_>>()?;
            let older = self.ancestors(&parents.concat())?;
            common.retain(|id| !older.contains(id));
        }
        Ok(common)
    }
}
