//! A cache bounded in bytes. An entry that was used since its last turn gets a second chance.

use std::collections::VecDeque;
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
}

struct Entry<V> {
    value: V,
    bytes: usize,
    used: bool,
}

impl<K: Hash + Eq + Copy, V: Clone> Cache<K, V> {
    pub fn new(budget: usize) -> Self {
        Self(Mutex::new(State { entries: HashMap::default(), turns: VecDeque::new(), bytes: 0, budget }))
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
            if state.entries.get_mut(&oldest).is_some_and(|entry| std::mem::take(&mut entry.used)) {
                state.turns.push_back(oldest);
            } else if let Some(entry) = state.entries.remove(&oldest) {
                state.bytes -= entry.bytes;
            }
        }
        state.bytes += bytes;
        state.turns.push_back(key);
        state.entries.insert(key, Entry { value, bytes, used: false });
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
}
