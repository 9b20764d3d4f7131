//! The first stage: a few megabytes of objects at a time get their deltas and go to the spool.

use std::sync::Arc;

use rayon::prelude::*;

use super::ENTRY_OVERHEAD;
use super::similar::{Features, SimilarityIndex};
use super::spool::{Delta, Slot, Spool};
use crate::delta;
use crate::error::{Error, Result};
use crate::id::ObjectId;
use crate::object::{Bytes, Kind, Object};

pub(super) struct Queued {
    pub id: ObjectId,
    pub object: Object,
    /// What it probably resembles, likeliest first.
    pub bases: Vec<Slot>,
}

pub(super) struct Batch {
    first: Slot,
    objects: Vec<Queued>,
    bytes: usize,
}

impl Batch {
    pub fn starting_at(first: Slot) -> Self {
        Self { first, objects: Vec::new(), bytes: 0 }
    }

    pub fn next_slot(&self) -> Result<Slot> {
        self.first
            .checked_add(self.objects.len() as Slot)
            .ok_or_else(|| Error::refused("too many objects for one pack"))
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn push(&mut self, queued: Queued) {
        self.bytes += queued.object.data.len() + ENTRY_OVERHEAD;
        self.objects.push(queued);
    }

    pub fn get(&self, slot: Slot) -> Option<&Queued> {
        self.objects.get(slot.checked_sub(self.first)? as usize)
    }

    pub fn spool(&self, spool: &Spool, similar: &mut SimilarityIndex) -> Result<()> {
        let hinted: Vec<(Option<Delta>, Features)> =
            self.objects.par_iter().map(|queued| self.follow_hint(spool, queued)).collect::<Result<_>>()?;
        let mut attempts = Vec::with_capacity(hinted.len());
        for (queued, (delta, features)) in self.objects.iter().zip(hinted) {
            let is_close = delta.as_ref().is_some_and(|delta| delta.data.len() <= queued.object.data.len() / 2);
            let candidates =
                similar.add(queued.object.kind, &features, delta.as_ref().map(|delta| delta.base), !is_close);
            attempts.push((queued, delta, candidates));
        }
        attempts.par_iter_mut().filter(|(.., candidates)| !candidates.is_empty()).try_for_each(
            |(queued, best, candidates)| {
                candidates.iter().try_for_each(|&base| self.improve(spool, &queued.object, base, best))
            },
        )?;
        spool.append(attempts.into_iter().map(|(queued, delta, _)| (queued.id, &queued.object, delta)))
    }

    fn follow_hint(&self, spool: &Spool, Queued { object, bases, .. }: &Queued) -> Result<(Option<Delta>, Features)> {
        let mut delta = None;
        for &base in bases {
            self.improve(spool, object, base, &mut delta)?;
        }
        let features = match (&delta, object.kind) {
            (_, Kind::Commit | Kind::Tag) => Features::default(),
            (Some(delta), _) => Features::of_inserted(&delta.data)?,
            (None, _) => Features::of(&object.data),
        };
        Ok((delta, features))
    }

    /// Replaces `best` if a delta on `base` is smaller.
    fn improve(
        &self,
        spool: &Spool,
        Object { kind, data: target }: &Object,
        base: Slot,
        best: &mut Option<Delta>,
    ) -> Result<()> {
        let content: Bytes =
            self.get(base).map_or_else(|| spool.load(base), |queued| Ok(Arc::clone(&queued.object.data)))?;
        let worthwhile = match kind {
            // Every walk reads every commit, so a delta must save much to be worth its time.
            Kind::Commit | Kind::Tag => target.len() / 2,
            // A file that grew tenfold has a poor delta, but an excellent one once it is turned round.
            Kind::Blob | Kind::Tree => target.len() - content.len().min(target.len()) / 5,
        };
        let limit = best.as_ref().map_or(worthwhile, |best| best.data.len() - 1);
        if let Some(data) = delta::encode(&content, target, limit) {
            *best = Some(Delta { base, data });
        }
        Ok(())
    }
}
