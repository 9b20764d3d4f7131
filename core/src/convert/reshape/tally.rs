//! How many files of a tree need each of some things. Every commit has one, so a copy must be cheap.

use std::collections::BTreeMap;
use std::rc::Rc;

#[derive(Clone)]
pub(super) struct Tally<T>(Rc<BTreeMap<T, usize>>);

impl<T> Default for Tally<T> {
    fn default() -> Self {
        Self(Rc::default())
    }
}

impl<T: Clone + Ord> Tally<T> {
    pub fn add(&mut self, need: T) {
        *Rc::make_mut(&mut self.0).entry(need).or_default() += 1;
    }

    pub fn remove(&mut self, need: &T) {
        let counts = Rc::make_mut(&mut self.0);
        match counts.get_mut(need) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(counts.remove(need)),
        }
    }

    /// Those that some file needs, in order.
    pub fn needs(&self) -> impl Iterator<Item = &T> {
        self.0.keys()
    }
}
