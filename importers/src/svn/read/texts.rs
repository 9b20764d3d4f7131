//! Texts on their way to becoming blobs. They are checked and hashed on the pool, in batches.

use std::collections::VecDeque;
use std::io::{self, Seek, Write};
use std::sync::Arc;

use foldhash::HashMap;
use git_ferry_core::object::{Bytes, Kind};
use git_ferry_core::parallel::Task;
use git_ferry_core::writer::{Hashed, PackWriter};
use git_ferry_core::{Error, HashKind, Result};

use super::body::{Body, Sink, Spill};
use crate::svn::journal::{Checksums, LINK, Text, TextId};

const BATCH_BYTES: usize = 1 << 20;
const MOST_BATCHES: usize = 6;
const MOST_BYTES: usize = 32 << 20;

pub(super) struct NewText {
    pub body: Body,
    pub checksums: Checksums,
    pub is_special: bool,
    pub previous: TextId,
    pub place: String,
}

struct Job {
    id: TextId,
    bytes: Bytes,
    text: Text,
    previous: TextId,
    place: String,
}

type Done = Vec<(Job, Hashed)>;

#[derive(Default)]
pub(super) struct Texts {
    filling: Vec<Job>,
    filling_bytes: usize,
    hashing: VecDeque<(usize, Task<Result<Done>>)>,
    /// The texts that have no blob yet.
    waiting: HashMap<TextId, Bytes>,
    has_failed: bool,
}

fn damaged(place: &str) -> impl FnOnce(Error) -> Error {
    move |error| error.at(place).with_hint("the source is damaged: get a sound copy of it, and run the command again")
}

impl Job {
    fn hash(mut self, hash: HashKind) -> Result<(Self, Hashed)> {
        self.text.check(|out| Ok(out.write_all(&self.bytes)?)).map_err(damaged(&self.place))?;
        let content =
            if self.text.is_link { Arc::new(self.bytes[LINK.len()..].to_vec()) } else { Arc::clone(&self.bytes) };
        Ok((self, Hashed::new(hash, Kind::Blob, content)))
    }
}

impl Texts {
    /// The new entry of `table` has its blob only after [`Self::settle`].
    pub fn add(&mut self, new: NewText, table: &mut Vec<Text>, writer: &mut PackWriter) -> Result<TextId> {
        let NewText { body, checksums, is_special, previous, place } = new;
        let id = TextId::try_from(table.len()).map_err(|_| Error::refused("too many file revisions"))?;
        let mut text = Text::new(writer.hash().null(), body.len(), checksums);
        match body {
            Body::Spilled(mut file, size) => {
                text.check(|out| Ok(file.rewind().and_then(|()| io::copy(&mut file, out)).map(drop)?))
                    .map_err(damaged(&place))?;
                file.rewind()?;
                text.blob = writer.write_large(size, &mut file)?;
                table.push(text);
            }
            Body::Memory(bytes) => {
                text.is_link = is_special && bytes.starts_with(LINK);
                table.push(text);
                self.filling_bytes += bytes.len() + 512;
                self.waiting.insert(id, Arc::clone(&bytes));
                self.filling.push(Job { id, bytes, text, previous, place });
                if self.filling_bytes >= BATCH_BYTES {
                    self.start_batch(writer.hash());
                }
                while self.hashing.len() > MOST_BATCHES
                    || self.hashing.iter().map(|(bytes, _)| bytes).sum::<usize>() > MOST_BYTES
                {
                    self.finish_batch(table, writer)?;
                }
            }
        }
        Ok(id)
    }

    fn start_batch(&mut self, hash: HashKind) {
        let jobs = std::mem::take(&mut self.filling);
        if !jobs.is_empty() {
            self.hashing.push_back((
                std::mem::take(&mut self.filling_bytes),
                Task::spawn(move || jobs.into_iter().map(|job| job.hash(hash)).collect()),
            ));
        }
    }

    fn finish_batch(&mut self, table: &mut [Text], writer: &mut PackWriter) -> Result<()> {
        let Some((_, task)) = self.hashing.pop_front() else { return Ok(()) };
        self.has_failed = true;
        for (Job { id, text, previous, .. }, blob) in task.wait()? {
            table[id as usize] = Text { blob: writer.write_hashed(blob, &[table[previous as usize].blob])?, ..text };
            self.waiting.remove(&id);
        }
        self.has_failed = false;
        Ok(())
    }

    /// Waits until every text is checked and has its blob.
    pub fn settle(&mut self, table: &mut [Text], writer: &mut PackWriter) -> Result<()> {
        if self.has_failed {
            return Err(Error::refused("an earlier text could not be stored"));
        }
        self.start_batch(writer.hash());
        while !self.hashing.is_empty() {
            self.finish_batch(table, writer)?;
        }
        Ok(())
    }

    /// The text as Subversion has it.
    pub fn load(&self, id: TextId, text: &Text, writer: &PackWriter, spill: Spill<'_>) -> Result<Body> {
        // A delta that takes nothing from its base still applies if that is lost.
        if text.size == 0 || text.is_lost() {
            return Ok(Body::Memory(Bytes::default()));
        }
        if let Some(bytes) = self.waiting.get(&id) {
            return Ok(Body::Memory(Arc::clone(bytes)));
        }
        let content = writer.content(text.blob)?;
        if let Some(bytes) = content.bytes().filter(|_| !text.is_link) {
            return Ok(Body::Memory(Arc::clone(bytes)));
        }
        let mut sink = Sink::new(spill, text.size);
        sink.write_all(if text.is_link { LINK } else { b"" })?;
        content.write_to(&mut sink)?;
        sink.finish()
    }
}
