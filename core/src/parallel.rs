//! Ordered work on rayon. Workers never wait for each other: only the calling thread blocks.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, sync_channel};

use rayon::ScopeFifo;

use crate::error::Result;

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

/// Runs each of `jobs` to its end on the pool, and hands `take` their items: in order within a job, and in an order
/// that depends only on the number of threads between jobs.
///
/// A job gives up its thread whenever its items weigh a few megabytes, so memory is bounded however long it is.
pub fn drain_in_turns<J: Iterator<Item: Send> + Send>(
    jobs: impl IntoIterator<Item = J>,
    weight: impl Fn(&J::Item) -> u64 + Sync,
    mut take: impl FnMut(J::Item) -> Result<()>,
) -> Result<()> {
    const TURN_BYTES: u64 = 2 << 20;
    let turn = &|mut job: J| {
        let (mut items, mut bytes) = (Vec::new(), 0);
        while bytes < TURN_BYTES {
            let Some(item) = job.next() else { return (items, None) };
            bytes += weight(&item) + 256;
            items.push(item);
        }
        (items, Some(job))
    };
    rayon::in_place_scope_fifo(|scope| {
        let start = |job: J| Task::start(move || turn(job), |work| scope.spawn_fifo(|_| work()));
        let mut jobs = jobs.into_iter().fuse();
        let mut running: VecDeque<_> =
            jobs.by_ref().take(rayon::current_num_threads().min(16) + 3).map(start).collect();
        while let Some((items, unfinished)) = running.pop_front().map(Task::wait) {
            running.extend(unfinished.or_else(|| jobs.next()).map(start));
            items.into_iter().try_for_each(&mut take)?;
        }
        Ok(())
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
