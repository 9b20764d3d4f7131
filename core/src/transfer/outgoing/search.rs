//! Finding bases for the objects that have none.
//!
//! They are sorted by name and then by falling size, and each is tried against a window of those before it. The list
//! is cut into runs by its content alone, so the result does not depend on the number of threads.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use super::{Base, Job, Way, bases_first};
use crate::delta;
use crate::error::Result;
use crate::object::{Bytes, Kind};
use crate::progress::{Progress, Unit};
use crate::transfer::novelty::Item;

const SMALLEST_TARGET: u64 = 50;
/// An object weighs its size and this much more, and a run about that many times this.
const ITEM_WEIGHT: u64 = 8 << 10;
const RUN_ITEMS: u64 = 256;
const CHEAP_SEARCH: u64 = 2 << 10;
const STRANGERS_TRIED: u32 = 2;
const EDGE_WINDOW: usize = 4;
const WINDOW_BYTES: u64 = 64 << 20;
/// Deltas past this total are made again when they are written.
const HELD_BYTES: u64 = 256 << 20;
/// In a good pack, fewer of the later versions are whole than one in this many, if small ones are not counted.
const VERSIONS_PER_WHOLE: u32 = 12;
const SMALL_OBJECT: u64 = 256;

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

impl<'c> Member<'c> {
    fn new(candidate: &'c Candidate) -> Self {
        Self { candidate, depth: 0, data: None }
    }
}

pub(super) fn improve(job: &Job<'_>, ways: &mut [Way<'_>], window: usize, progress: &dyn Progress) -> Result<()> {
    let mut all = candidates(job, ways)?;
    all.retain(|it| it.size >= SMALLEST_TARGET && !job.settings.is_large(it.size) && window > 0);
    all.par_sort_by_key(|it| (it.item.kind, it.item.family, matches!(it.base, Base::Inside(_)), Reverse(it.size)));
    progress.begin("Compressing objects", Some(all.len() as u64), Unit::Items);
    let mut weight = 0;
    let runs = all.chunk_by(|one, next| {
        weight += ITEM_WEIGHT + one.size.min(8 * ITEM_WEIGHT);
        // A cut among the versions of one name costs a whole copy.
        let runs_due = weight / (RUN_ITEMS * ITEM_WEIGHT);
        let is_cut = runs_due >= if one.item.family.0 == next.item.family.0 { 16 } else { 1 };
        weight *= u64::from(!is_cut);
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
    let families: HashSet<(Kind, (u64, u32))> = items.iter().map(|item| (item.kind, item.family)).collect();
    let bad_packs = badly_packed(items, ways);
    let mut all = Vec::new();
    for (at, (&item, way)) in items.iter().zip(ways).enumerate() {
        let (size, settled_in, stored_len) = match way {
            Way::Whole(size) => (*size, None, u64::MAX),
            Way::Copied(stored, None) => {
                let pack = Some(stored.place.0).filter(|pack| !bad_packs.contains(pack) || item.kind == Kind::Commit);
                (stored.header.size, pack, stored.len())
            }
            // It was made for a history in which other versions lay between.
            Way::Copied(stored, Some(Base::Edge(_))) if stored.header.size > SMALL_OBJECT => {
                (stored.object_size()?, None, stored.len())
            }
            _ => continue,
        };
        all.push(Candidate { item, base: Base::Inside(at as u32), size, height: heights[at], settled_in, stored_len });
    }
    let mut edge: Vec<&Item> =
        job.contents.edge.values().filter(|item| families.contains(&(item.kind, item.family))).collect();
    edge.sort_unstable_by_key(|item| item.id);
    for &item in edge {
        // A partial clone may lack it.
        let Some((_, size)) = job.store.header(item.id)? else { continue };
        all.push(Candidate { item, base: Base::Edge(item.id), size, height: 0, settled_in: None, stored_len: 0 });
    }
    Ok(all)
}

/// The packs that store too many later versions of files and folders whole.
fn badly_packed(items: &[Item], ways: &[Way<'_>]) -> HashSet<u32> {
    let (mut counts, mut seen) = (HashMap::<u32, [u32; 2]>::default(), HashSet::default());
    for (item, way) in items.iter().zip(ways).filter(|(item, _)| item.kind == Kind::Blob || item.kind == Kind::Tree) {
        let Way::Copied(stored, base) = way else { continue };
        let [versions, whole] = counts.entry(stored.place.0).or_default();
        *versions += 1;
        *whole += u32::from(base.is_none() && stored.header.size > SMALL_OBJECT && !seen.insert(item.family));
    }
    counts.into_iter().filter(|(_, [versions, whole])| whole * VERSIONS_PER_WHOLE > *versions).map(|it| it.0).collect()
}

struct Search<'a> {
    job: &'a Job<'a>,
    window: usize,
    held: AtomicU64,
}

impl Search<'_> {
    fn run(&self, run: &[Candidate]) -> Result<Vec<(usize, Way<'static>)>> {
        let (mut window, mut found) = (VecDeque::<Member<'_>>::new(), Vec::new());
        let mut edge: Vec<&Candidate> = Vec::new();
        for candidate in run {
            edge.retain(|other| other.item.family == candidate.item.family);
            let Base::Inside(at) = candidate.base else {
                edge.push(candidate);
                continue;
            };
            // Each prerequisite may have its own version of the file, and those nearest in size are tried first.
            // The receiver stores such a base a second time, which a small object does not repay.
            edge.sort_by_key(|other| other.size.abs_diff(candidate.size));
            let (mut target, own) = (Member::new(candidate), window.len());
            window.extend(
                edge.iter()
                    .take(if candidate.size > SMALL_OBJECT { EDGE_WINDOW } else { 0 })
                    .rev()
                    .map(|it| Member::new(it)),
            );
            let mut used = None;
            if let Some((position, delta)) = self.best_base(&mut target, &mut window)?
                && let deflated = self.job.deflated(&delta)?
                && (deflated.1.len() as u64 + 24) < candidate.stored_len
            {
                let fits = self.held.fetch_add(deflated.1.len() as u64, Ordering::Relaxed) < HELD_BYTES;
                found.push((at as usize, Way::Delta(window[position].candidate.base, fits.then_some(deflated))));
                (target.depth, used) = (window[position].depth + 1, Some(position));
            }
            window.truncate(own);
            // A base that served once may well serve again.
            let used = used.and_then(|position| window.remove(position));
            window.extend(used);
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
        let mut strangers = 0..STRANGERS_TRIED;
        for (position, member) in window.iter_mut().enumerate().rev() {
            let base = member.candidate;
            let room = deepest.saturating_sub(member.depth.into());
            let is_too_deep = room <= own.height.into() && matches!(base.base, Base::Inside(_));
            let is_settled =
                own.settled_in.is_some() && (own.settled_in == base.settled_in || own.item.family != base.item.family);
            let limit = cost_to_beat * room / deepest.max(1);
            if base.item.kind != own.item.kind
                || is_too_deep
                || is_settled
                || limit <= own.size.saturating_sub(base.size)
            {
                continue;
            }
            // A failed search is the dearest, and under another name most fail.
            let is_stranger = base.item.family.0 != own.item.family.0 && own.size > CHEAP_SEARCH;
            if is_stranger && (best.is_some() || strangers.next().is_none()) {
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
