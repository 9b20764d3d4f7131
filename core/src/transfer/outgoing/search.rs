//! Finding bases for the objects that have none.
//!
//! They are sorted by name and then by falling size, and each is tried against a window of those before it. The list
//! is cut into runs by its content alone, so the result does not depend on the number of threads.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashMap;
use rayon::prelude::*;

use super::{Base, Job, Way, bases_first};
use crate::delta;
use crate::error::Result;
use crate::object::{Bytes, Kind};
use crate::progress::{Progress, Unit};
use crate::transfer::novelty::Item;

const SMALLEST_TARGET: u64 = 50;
const RUN_ITEMS: usize = 256;
const WINDOW_BYTES: u64 = 64 << 20;
/// Deltas past this total are made again when they are written.
const HELD_BYTES: u64 = 256 << 20;
/// In a good pack, fewer of a file's versions are whole than one in this many.
const VERSIONS_PER_WHOLE: u32 = 8;

struct Candidate {
    item: Item,
    base: Base,
    size: u64,
    /// The longest chain of deltas that is built on it.
    height: u32,
    /// The pack whose maker has already compared it with its neighbours there.
    settled_in: Option<u32>,
    /// What it takes as it is stored.
    stored_len: u64,
}

struct Member<'c> {
    candidate: &'c Candidate,
    depth: u32,
    data: Option<Bytes>,
}

pub(super) fn improve(job: &Job<'_>, ways: &mut [Way<'_>], window: usize, progress: &dyn Progress) -> Result<()> {
    let mut all = candidates(job, ways)?;
    all.retain(|it| it.size >= SMALLEST_TARGET && !job.settings.is_large(it.size) && window > 0);
    all.par_sort_by_key(|it| (it.item.kind, it.item.family, matches!(it.base, Base::Inside(_)), Reverse(it.size)));
    progress.begin("Compressing objects", Some(all.len() as u64), Unit::Items);
    let mut count = 0;
    let runs = all.chunk_by(|one, next| {
        count += 1;
        let is_cut = count >= RUN_ITEMS && one.item.family.0 != next.item.family.0 || count >= 8 * RUN_ITEMS;
        count *= usize::from(!is_cut);
        !is_cut
    });
    let search = Search { job, window, held: AtomicU64::new(0) };
    let run = |run: &[Candidate]| search.run(run).inspect(|_| progress.advance(run.len() as u64));
    let found: Vec<_> = Vec::from_iter(runs).into_par_iter().with_max_len(1).map(run).collect::<Result<_>>()?;
    found.into_iter().flatten().for_each(|(at, way)| ways[at] = way);
    Ok(())
}

fn candidates(job: &Job<'_>, ways: &[Way<'_>]) -> Result<Vec<Candidate>> {
    let items = &job.contents.items;
    let mut heights = vec![0; ways.len()];
    for at in bases_first(ways)?.into_iter().rev() {
        ways[at].inner_base().into_iter().for_each(|base| heights[base] = heights[base].max(heights[at] + 1));
    }
    // For each path: its versions, and those that are stored whole.
    let mut counts = HashMap::<(Kind, (u64, u32)), [u32; 2]>::default();
    for (item, way) in items.iter().zip(ways) {
        let [versions, whole] = counts.entry((item.kind, item.family)).or_default();
        (*versions, *whole) = (*versions + 1, *whole + u32::from(matches!(way, Way::Copied(_, None))));
    }
    let mut all = Vec::new();
    for (at, (&item, way)) in items.iter().zip(ways).enumerate() {
        let (size, settled_in, stored_len) = match way {
            Way::Whole(size) => (*size, None, u64::MAX),
            Way::Copied(stored, None) => {
                let [versions, whole] = counts[&(item.kind, item.family)];
                let is_file = matches!(item.kind, Kind::Blob | Kind::Tree);
                let is_badly_packed = is_file && whole > 2 && whole * VERSIONS_PER_WHOLE > versions;
                (stored.header.size, (!is_badly_packed).then_some(stored.place.0), stored.len())
            }
            _ => continue,
        };
        all.push(Candidate { item, base: Base::Inside(at as u32), size, height: heights[at], settled_in, stored_len });
    }
    let mut edge: Vec<&Item> =
        job.contents.edge.values().filter(|item| counts.contains_key(&(item.kind, item.family))).collect();
    edge.sort_unstable_by_key(|item| item.id);
    for &item in edge {
        // A partial clone may lack it.
        let Some((_, size)) = job.store.header(item.id)? else { continue };
        all.push(Candidate { item, base: Base::Edge(item.id), size, height: 0, settled_in: None, stored_len: 0 });
    }
    Ok(all)
}

struct Search<'a> {
    job: &'a Job<'a>,
    window: usize,
    held: AtomicU64,
}

impl Search<'_> {
    fn run(&self, run: &[Candidate]) -> Result<Vec<(usize, Way<'static>)>> {
        let (mut window, mut found) = (VecDeque::<Member<'_>>::new(), Vec::new());
        for candidate in run {
            let mut target = Member { candidate, depth: 0, data: None };
            if let Base::Inside(at) = candidate.base
                && let Some((position, delta)) = self.best_base(&mut target, &mut window)?
                && let deflated = self.job.deflated(&delta)?
                && (deflated.1.len() as u64 + 24) < candidate.stored_len
                && let Some(base) = window.remove(position)
            {
                let fits = self.held.fetch_add(deflated.1.len() as u64, Ordering::Relaxed) < HELD_BYTES;
                found.push((at as usize, Way::Delta(base.candidate.base, fits.then_some(deflated))));
                target.depth = base.depth + 1;
                // A base that served once may well serve again.
                window.push_back(base);
            }
            window.extend((target.depth < self.job.settings.depth).then_some(target));
            while window.len() > self.window || window.iter().map(|it| it.candidate.size).sum::<u64>() > WINDOW_BYTES {
                window.pop_front();
            }
        }
        Ok(found)
    }

    /// A delta counts for more the deeper it lies, so that chains branch before they reach the limit.
    fn best_base(
        &self,
        target: &mut Member<'_>,
        window: &mut VecDeque<Member<'_>>,
    ) -> Result<Option<(usize, Vec<u8>)>> {
        let (own, deepest) = (target.candidate, u64::from(self.job.settings.depth));
        let (mut best, mut cost_to_beat) = (None, own.size * 2 / 3);
        for (position, member) in window.iter_mut().enumerate().rev() {
            let base = member.candidate;
            let room = deepest.saturating_sub(member.depth.into());
            let is_too_deep = room <= own.height.into() && matches!(base.base, Base::Inside(_));
            let is_settled = own.settled_in.is_some() && own.settled_in == base.settled_in;
            let limit = cost_to_beat * room / deepest.max(1);
            if base.item.kind != own.item.kind
                || is_too_deep
                || is_settled
                || limit <= own.size.saturating_sub(base.size)
            {
                continue;
            }
            // Searching a far larger file for a few lines costs more than it can gain.
            if base.size / 32 <= own.size
                && let Some(delta) = delta::encode(&self.data(member)?, &self.data(target)?, limit as usize - 1)
            {
                cost_to_beat = delta.len() as u64 * deepest / room;
                best = Some((position, delta));
            }
        }
        Ok(best)
    }

    fn data(&self, member: &mut Member<'_>) -> Result<Bytes> {
        let data = member.data.take().map_or_else(|| self.job.read(member.candidate.item.id), Ok)?;
        Ok(Bytes::clone(member.data.insert(data)))
    }
}
