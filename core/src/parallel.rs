//! Ordered work on rayon. Workers never wait for each other: only the calling thread blocks.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, sync_channel};

use rayon::ScopeFifo;

/// The result of work that runs in the background.
pub struct Task<T>(Receiver<T>);

impl<T: Send> Task<T> {
    pub fn spawn(work: impl FnOnce() -> T + Send + 'static) -> Self
    where
        T: 'static,
    {
        Self::start(work, rayon::spawn_fifo)
    }

    /// Runs `work` here and now, for when handing it over would cost more than doing it.
    pub fn inline(work: impl FnOnce() -> T + Send) -> Self {
        Self::start(work, |job| job())
    }

    fn start<'a>(work: impl FnOnce() -> T + Send + 'a, spawn: impl FnOnce(Box<dyn FnOnce() + Send + 'a>)) -> Self
    where
        T: 'a,
    {
        let (sender, receiver) = sync_channel(1);
        let job = move || drop(sender.send(work()));
        // A pool thread that waited for the pool could be waiting for itself.
        if rayon::current_thread_index().is_some() {
            job();
        } else {
            spawn(Box::new(job));
        }
        Self(receiver)
    }

    pub fn wait(self) -> T {
        self.0.recv().expect("a worker thread panicked")
    }
}

/// Maps `items` on the pool, a few ahead of the consumer, and yields the results in order.
///
/// The number in flight is bounded, so memory is bounded if each item's is.
pub fn map_ahead<'scope, I, T>(
    scope: &ScopeFifo<'scope>,
    items: I,
    work: impl Fn(I::Item) -> T + Send + Copy + 'scope,
) -> impl Iterator<Item = T>
where
    I: IntoIterator<Item: Send + 'scope>,
    T: Send + 'scope,
{
    let ahead = rayon::current_num_threads().min(16) + 3;
    let mut items = items.into_iter().fuse();
    let mut running = VecDeque::with_capacity(ahead);
    std::iter::from_fn(move || {
        for item in items.by_ref().take(ahead - running.len()) {
            running.push_back(Task::start(move || work(item), |job| scope.spawn_fifo(|_| job())));
        }
        running.pop_front().map(Task::wait)
    })
}

/// Cuts `items` into runs that weigh about `budget` each. An item heavier than that stands alone.
pub fn runs_by_weight<T>(mut items: &[T], budget: u64, weight: impl Fn(&T) -> u64) -> impl Iterator<Item = &[T]> {
    std::iter::from_fn(move || {
        let mut total = 0u64;
        let fitting = items.iter().take_while(|item| {
            total = total.saturating_add(weight(item));
            total <= budget
        });
        let (run, rest) = items.split_at_checked(fitting.count().max(1))?;
        items = rest;
        Some(run)
    })
}
