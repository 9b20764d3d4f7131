//! Parsing a little ahead of the import, so that blobs are hashed on the pool meanwhile.
//!
//! Reading stops at every barrier until all before it has been carried out. So a frontend that waits
//! for a reply is never itself waited for.

use std::collections::VecDeque;

use git_ferry_core::object::Kind;
use git_ferry_core::parallel::Task;
use git_ferry_core::writer::Hashed;
use git_ferry_core::{HashKind, Result};

use super::at_line;
use super::command::{Command, Data, Lined};
use super::parser::Parser;

const BATCH_BYTES: usize = 1 << 20;
const BATCH_COMMANDS: usize = 2048;
const BATCHES_AHEAD: usize = 6;
const MOST_BYTES_AHEAD: usize = 32 << 20;
/// Less than this is hashed sooner than it is handed over.
const WORTH_A_THREAD: usize = 64 << 10;

type Batch = Vec<Result<Lined<Command>>>;

pub(super) struct ReadAhead<'a> {
    pub parser: Parser<'a>,
    hash: HashKind,
    ready: std::vec::IntoIter<Result<Lined<Command>>>,
    hashing: VecDeque<(usize, Task<Batch>)>,
    is_at_barrier: bool,
}

impl<'a> ReadAhead<'a> {
    pub fn new(parser: Parser<'a>, hash: HashKind) -> Self {
        Self { parser, hash, ready: Vec::new().into_iter(), hashing: VecDeque::new(), is_at_barrier: false }
    }

    pub fn next(&mut self) -> Result<Lined<Command>> {
        loop {
            if let Some(command) = self.ready.next() {
                return command;
            }
            self.is_at_barrier &= !self.hashing.is_empty();
            while !self.is_at_barrier
                && self.hashing.len() < BATCHES_AHEAD
                && self.hashing.iter().map(|(bytes, _)| bytes).sum::<usize>() < MOST_BYTES_AHEAD
            {
                self.read_batch();
            }
            self.ready = self.hashing.pop_front().map(|(_, task)| task.wait()).unwrap_or_default().into_iter();
        }
    }

    fn read_batch(&mut self) {
        let (mut batch, mut bytes) = (Batch::new(), 0);
        while !self.is_at_barrier && bytes < BATCH_BYTES && batch.len() < BATCH_COMMANDS {
            let mut command = self.parser.next().map_err(at_line(self.parser.line()));
            self.is_at_barrier = command.as_mut().map_or(true, |command| command.value.is_barrier());
            bytes += command.as_mut().map_or(0, |command| command.value.weight());
            batch.push(command);
        }
        let hash = self.hash;
        let work = move || {
            for data in batch.iter_mut().flatten().filter_map(|command| command.value.data()) {
                if let Data::Read(bytes) = data {
                    *data = Data::Hashed(Hashed::new(hash, Kind::Blob, std::mem::take(bytes)));
                }
            }
            batch
        };
        self.hashing.push_back((bytes, if bytes < WORTH_A_THREAD { Task::inline(work) } else { Task::spawn(work) }));
    }
}
