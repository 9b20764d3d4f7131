//! Persistent maps between small numbers.
//!
//! Every version of every map stays readable, and a change costs a few cells however large the map is.
//! A key's bits, lowest first, lead from the root to its cell. Cells never move, so two versions of a
//! map differ only where they were changed, and are compared in that time too.

/// A version of a map. The default is empty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Trie(u32);

#[derive(Clone, Copy, Default)]
struct Cell {
    key: u32,
    /// 0 means that the key is absent.
    value: u32,
    children: [Trie; 2],
}

pub(super) struct Tries {
    cells: Vec<Cell>,
    /// Cells from here on belong to versions that are still being made, and change in place.
    frozen: usize,
}

impl Default for Tries {
    fn default() -> Self {
        Self { cells: vec![Cell::default()], frozen: 1 }
    }
}

impl Tries {
    /// Keeps every version so far as it is.
    pub fn freeze(&mut self) {
        self.frozen = self.cells.len();
    }

    pub fn get(&self, mut trie: Trie, key: u32) -> u32 {
        let mut bits = key;
        while trie.0 != 0 && self.cell(trie).key != key {
            (trie, bits) = (self.cell(trie).children[bits as usize & 1], bits >> 1);
        }
        self.cell(trie).value
    }

    fn cell(&self, trie: Trie) -> &Cell {
        &self.cells[trie.0 as usize]
    }

    pub fn set(&mut self, trie: Trie, key: u32, value: u32) -> Trie {
        self.set_below(trie, key, key, value)
    }

    fn set_below(&mut self, trie: Trie, key: u32, bits: u32, value: u32) -> Trie {
        let mut cell = *self.cell(trie);
        if trie.0 == 0 || cell.key == key {
            (cell.key, cell.value) = (key, value);
        } else {
            let side = bits as usize & 1;
            cell.children[side] = self.set_below(cell.children[side], key, bits >> 1, value);
        }
        if trie.0 as usize >= self.frozen {
            self.cells[trie.0 as usize] = cell;
            return trie;
        }
        self.cells.push(cell);
        Trie(u32::try_from(self.cells.len() - 1).expect("memory runs out before the numbers do"))
    }

    /// The keys and values, in no particular order.
    pub fn entries(&self, trie: Trie) -> impl Iterator<Item = (u32, u32)> {
        let mut stack = vec![trie];
        let cells = std::iter::from_fn(move || {
            let cell = self.cell(stack.pop()?);
            stack.extend(cell.children.into_iter().filter(|child| child.0 != 0));
            Some((cell.key, cell.value))
        });
        cells.filter(|&(_, value)| value != 0)
    }

    /// Each key whose value differs, with the old value and the new, sorted.
    pub fn differences(&self, old: Trie, new: Trie) -> Vec<(u32, u32, u32)> {
        let (mut keys, mut stack) = (Vec::new(), vec![(old, new)]);
        while let Some((old, new)) = stack.pop() {
            if old != new {
                let (old, new) = (self.cell(old), self.cell(new));
                if (old.key, old.value) != (new.key, new.value) {
                    keys.extend([old.key, new.key]);
                }
                stack.extend(old.children.into_iter().zip(new.children));
            }
        }
        keys.sort_unstable();
        keys.dedup();
        keys.into_iter()
            .map(|key| (key, self.get(old, key), self.get(new, key)))
            .filter(|(_, old, new)| old != new)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn every_version_stays_as_it_was(edits in prop::collection::vec((any::<prop::sample::Index>(), prop::collection::vec((0..24u32, 0..4u32), 0..6)), 1..20)) {
            let (mut tries, mut versions) = (Tries::default(), vec![(Trie::default(), BTreeMap::new())]);
            for (from, changes) in edits {
                let (mut trie, mut model) = from.get(&versions).clone();
                for (key, value) in changes {
                    trie = tries.set(trie, key, value);
                    model.insert(key, value);
                }
                model.retain(|_, value| *value != 0);
                tries.freeze();
                versions.push((trie, model));
            }
            for ((old, old_model), (new, model)) in versions.iter().zip(versions.iter().rev()) {
                prop_assert_eq!(&tries.entries(*new).collect::<BTreeMap<_, _>>(), model);
                let both = (0..24).map(|key| (key, *old_model.get(&key).unwrap_or(&0), *model.get(&key).unwrap_or(&0)));
                prop_assert_eq!(tries.differences(*old, *new), both.filter(|(_, old, new)| old != new).collect::<Vec<_>>());
            }
        }
    }
}
