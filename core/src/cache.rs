//! A cache bounded in bytes. An entry that was used since its last turn gets a second chance.

use std::collections::VecDeque;
use std::collections::hash_map::Entry as Slot;
use std::hash::Hash;
use std::sync::{Mutex, MutexGuard, PoisonError};

use foldhash::HashMap;

/// Roughly what an entry costs besides its content.
const OVERHEAD: usize = 128;

pub struct Cache<K, V>(Mutex<State<K, V>>);

struct State<K, V> {
    entries: HashMap<K, Entry<V>>,
    turns: VecDeque<K>,
    bytes: usize,
    budget: usize,
    superseded: VecDeque<(K, usize)>,
    superseded_bytes: usize,
}

struct Entry<V> {
    value: V,
    bytes: usize,
    used: bool,
}

impl<K: Hash + Eq + Copy, V: Clone> Cache<K, V> {
    pub fn new(budget: usize) -> Self {
        let (entries, turns, superseded) = Default::default();
        Self(Mutex::new(State { entries, turns, bytes: 0, budget, superseded, superseded_bytes: 0 }))
    }

    fn state(&self) -> MutexGuard<'_, State<K, V>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn get(&self, key: &K) -> Option<V> {
        let mut state = self.state();
        let entry = state.entries.get_mut(key)?;
        entry.used = true;
        Some(entry.value.clone())
    }

    /// The newest entry always stays, even if it alone is over the budget.
    pub fn insert(&self, key: K, value: V, bytes: usize) {
        let bytes = bytes + OVERHEAD;
        let state = &mut *self.state();
        if state.entries.contains_key(&key) {
            return;
        }
        while state.bytes + bytes > state.budget
            && let Some(oldest) = state.turns.pop_front()
        {
            if state.evict_unless_used(oldest) {
                state.turns.push_back(oldest);
            }
        }
        state.bytes += bytes;
        state.turns.push_back(key);
        state.entries.insert(key, Entry { value, bytes, used: false });
    }

    /// Says that an entry has a newer version. Such entries get a quarter of the budget, lest a long history of
    /// a few files push out the current versions of all the others.
    pub(crate) fn supersede(&self, key: K) {
        let state = &mut *self.state();
        let Some(entry) = state.entries.get_mut(&key) else { return };
        entry.used = false;
        state.superseded_bytes += entry.bytes;
        state.superseded.push_back((key, entry.bytes));
        while state.superseded_bytes > state.budget / 4
            && let Some((oldest, bytes)) = state.superseded.pop_front()
        {
            state.superseded_bytes -= bytes;
            state.evict_unless_used(oldest);
        }
        // Entries that left early still have a turn.
        if state.turns.len() > 4 * state.entries.len() + 1024 {
            state.turns = state.entries.keys().copied().collect();
        }
    }
}

impl<K: Hash + Eq, V> State<K, V> {
    /// Tells whether the entry stays.
    fn evict_unless_used(&mut self, key: K) -> bool {
        let Slot::Occupied(mut entry) = self.entries.entry(key) else { return false };
        let stays = std::mem::take(&mut entry.get_mut().used);
        if !stays {
            self.bytes -= entry.remove().bytes;
        }
        stays
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn evicts_the_unused_entry_first() {
        let cache = Cache::new(2 * (OVERHEAD + 10));
        cache.insert(1, 'a', 10);
        cache.insert(2, 'b', 10);
        cache.get(&1);
        cache.insert(3, 'c', 10);
        assert_eq!([1, 2, 3].map(|key| cache.get(&key)), [Some('a'), None, Some('c')]);
    }

    #[test]
    fn old_versions_do_not_push_out_a_current_one() {
        let cache = Cache::new(8 * OVERHEAD);
        cache.insert(0, 'a', 0);
        for version in 1..5000 {
            cache.insert(version, 'b', 0);
            cache.supersede(version);
        }
        assert_eq!([0, 4997, 4999].map(|key| cache.get(&key)), [Some('a'), None, Some('b')]);
    }
}
