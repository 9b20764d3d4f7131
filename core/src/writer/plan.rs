//! Which object is stored whole, which is a delta on which, and in what order.
//!
//! Each family of versions is re-rooted at its largest member. Where a chain is then too long, every
//! so many objects along it become *hubs*, based on the hub before them instead of on their
//! neighbour. If the chain of hubs is too long in turn, the same is done to it.

use super::spool::{Record, Slot};

/// More levels of hubs than this cost more than storing an object whole.
const MOST_LEVELS: u32 = 4;

pub(super) struct Plan {
    /// Every base comes before its deltas.
    pub order: Vec<Slot>,
    pub bases: Vec<Option<Slot>>,
}

impl Plan {
    /// Plans only the records that it `takes`. One whose base is left out gets the next base along.
    pub fn new(records: &[Record], takes: impl Fn(&Record) -> bool, depth: u32) -> Self {
        let taken: Vec<bool> = records.iter().map(takes).collect();
        let mut bases = Vec::<Option<Slot>>::with_capacity(records.len());
        for record in records {
            bases.push(
                record.base.and_then(|base| if taken[base as usize] { Some(base) } else { bases[base as usize] }),
            );
        }
        bases.iter_mut().zip(&taken).filter(|(_, taken)| !**taken).for_each(|(base, _)| *base = None);
        let mut roots = reroot(&mut bases, |slot| records[slot as usize].size);
        roots.retain(|&root| taken[root as usize]);
        // Git reads commits first, and the newest first.
        roots.sort_unstable_by_key(|&root| (records[root as usize].kind, std::cmp::Reverse(root)));
        Self::from_forest(bases, &roots, depth)
    }

    fn from_forest(bases: Vec<Option<Slot>>, roots: &[Slot], depth: u32) -> Self {
        let (mut first_child, mut next_sibling) = (vec![None; bases.len()], vec![None; bases.len()]);
        for (slot, base) in (0..).zip(&bases) {
            if let Some(base) = base {
                next_sibling[slot as usize] = first_child[*base as usize].replace(slot);
            }
        }
        let mut reach = vec![0; bases.len()];
        let mut plan = Self { order: Vec::with_capacity(bases.len()), bases };
        let mut stack = Vec::new();
        for &root in roots {
            let start = plan.order.len();
            stack.push(root);
            while let Some(slot) = stack.pop() {
                plan.order.push(slot);
                stack.extend([next_sibling[slot as usize], first_child[slot as usize]].into_iter().flatten());
            }
            if plan.order.len() - start > depth as usize + 1 {
                shorten(plan.order[start..].to_vec(), &mut plan.bases, &mut reach, depth);
            }
        }
        plan
    }
}

/// Turns round the deltas between each family's first and its largest member. Returns the new roots.
fn reroot(bases: &mut [Option<Slot>], size: impl Fn(Slot) -> u32) -> Vec<Slot> {
    let (mut family, mut largest) = (Vec::<u32>::with_capacity(bases.len()), Vec::<Slot>::new());
    for (slot, base) in (0..).zip(bases.iter()) {
        let number = base.map_or(largest.len() as u32, |base| family[base as usize]);
        family.push(number);
        match largest.get_mut(number as usize) {
            Some(largest) if size(slot) >= size(*largest) => *largest = slot,
            Some(_) => {}
            None => largest.push(slot),
        }
    }
    for &root in &largest {
        let (mut new_base, mut next) = (None, Some(root));
        while let Some(slot) = next {
            next = std::mem::replace(&mut bases[slot as usize], new_base);
            new_base = Some(slot);
        }
    }
    largest
}

/// Brings one family, given with every base before its deltas, within `budget` links of a whole object.
fn shorten(mut members: Vec<Slot>, bases: &mut [Option<Slot>], reach: &mut [u32], mut budget: u32) {
    // Sets how far each member's deltas reach below it, stopping at those that reach `run`: the hubs.
    let mut measure = |members: &[Slot], bases: &[Option<Slot>], run: u32| {
        members.iter().for_each(|&slot| reach[slot as usize] = 0);
        let mut hubs = Vec::new();
        for &slot in members.iter().rev() {
            match bases[slot as usize] {
                Some(base) if reach[slot as usize] < run => {
                    reach[base as usize] = reach[base as usize].max(reach[slot as usize] + 1)
                }
                _ => hubs.push(slot),
            }
        }
        hubs.reverse();
        (hubs, reach[members[0] as usize])
    };
    while budget > 0 {
        let (_, height) = measure(&members, bases, u32::MAX);
        if height <= budget {
            return;
        }
        let run = run_length(height, budget);
        (members, _) = measure(&members, bases, run);
        let hubs: foldhash::HashSet<Slot> = members.iter().copied().collect();
        for &hub in &members {
            bases[hub as usize] = std::iter::successors(bases[hub as usize], |&slot| bases[slot as usize])
                .find(|slot| hubs.contains(slot));
        }
        budget -= run;
    }
    members.iter().for_each(|&slot| bases[slot as usize] = None);
}

/// The longest run between hubs that leaves enough of `budget` for the fewest levels above it.
fn run_length(height: u32, budget: u32) -> u32 {
    let fits = |run: u32, levels: u32| {
        let left = budget - run;
        let capacity: u64 = (0..levels).map(|level| u64::from((left + level) / levels)).product();
        capacity >= height.div_ceil(run + 1).into()
    };
    let fitting = (1..MOST_LEVELS).find_map(|levels| (1..budget).rev().find(|&run| fits(run, levels)));
    fitting.unwrap_or(budget.div_ceil(2))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn bases_come_first_and_chains_fit(steps in prop::collection::vec((0..200u32, any::<u32>()), 1..900), depth in 0..60u32) {
            let base = |slot: Slot, roll: u32| if roll == 0 { None } else { slot.checked_sub(if roll < 20 { roll } else { 1 }) };
            let mut bases: Vec<_> = (0..).zip(&steps).map(|(slot, &(roll, _))| base(slot, roll)).collect();
            let roots = reroot(&mut bases, |slot| steps[slot as usize].1);
            let plan = Plan::from_forest(bases, &roots, depth);
            let mut depths = vec![None; steps.len()];
            for &slot in &plan.order {
                let own = plan.bases[slot as usize].map_or(0, |base| depths[base as usize].unwrap() + 1);
                prop_assert!(own <= depth);
                prop_assert_eq!(depths[slot as usize].replace(own), None);
            }
            prop_assert_eq!(plan.order.len(), steps.len());
        }
    }

    #[test]
    fn a_long_chain_needs_only_one_whole_object() {
        let plan = Plan::from_forest((0..20_000u32).map(|slot| slot.checked_sub(1)).collect(), &[0], 50);
        assert_eq!(plan.bases.iter().filter(|base| base.is_none()).count(), 1);
    }
}
