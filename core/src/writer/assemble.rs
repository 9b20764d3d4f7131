//! The second stage: from the spool to deflated pack entries.

use std::ops::Range;

use super::PackSettings;
use super::pack_file::PackFile;
use super::plan::Plan;
use super::spool::{Record, Slot, Spool};
use crate::error::Result;
use crate::id::ObjectId;
use crate::object::Kind;
use crate::pack::{EntryHeader, Form};
use crate::parallel::{map_ahead, runs_by_weight};
use crate::{delta, zlib};

const RUN_BYTES: u64 = 8 << 20;
/// Setting up to deflate takes about as long as handling this many bytes.
const ENTRY_WEIGHT: u64 = 8 << 10;

struct Encoded {
    base: Option<Slot>,
    size: usize,
    deflated: Range<usize>,
}

/// Entries, and the bytes that their ranges are of.
type Run = (Vec<(Slot, Encoded)>, Vec<u8>);

/// Appends the spooled objects that it `takes` to `pack`.
pub(super) fn assemble(
    spool: &Spool,
    settings: &PackSettings,
    takes: &dyn Fn(ObjectId, Kind) -> bool,
    pack: &mut PackFile,
) -> Result<()> {
    let records = &spool.records()[..];
    let plan = Plan::new(records, |record| takes(record.id, record.kind), settings.chain_limit());
    let encoder = &Encoder { spool, records, plan: &plan, level: settings.level };
    let runs = runs_by_weight(&plan.order, RUN_BYTES, |&slot| u64::from(records[slot as usize].size) + ENTRY_WEIGHT);
    let mut offsets = vec![0; records.len()];
    rayon::in_place_scope_fifo(|scope| {
        for run in map_ahead(scope, runs, |slots| encoder.encode_run(slots)) {
            let (entries, bytes) = run?;
            for (slot, Encoded { base, size, deflated }) in entries {
                let Record { id, kind, .. } = records[slot as usize];
                offsets[slot as usize] = pack.len();
                let form =
                    base.map_or(Form::Whole(kind), |base| Form::OffsetDelta(pack.len() - offsets[base as usize]));
                pack.append(id, EntryHeader { form, size: size as u64 }, &bytes[deflated])?;
            }
        }
        Ok(())
    })
}

struct Encoder<'a> {
    spool: &'a Spool,
    records: &'a [Record],
    plan: &'a Plan,
    level: u32,
}

impl Encoder<'_> {
    fn encode_run(&self, slots: &[Slot]) -> Result<Run> {
        // In order of arrival, each object is one spooled delta away from the one before.
        let mut by_arrival: Vec<(Slot, usize)> = slots.iter().copied().zip(0..).collect();
        by_arrival.sort_unstable();
        let (mut entries, mut bytes) = (Vec::with_capacity(slots.len()), Vec::new());
        for (slot, position) in by_arrival {
            entries.push((position, slot, self.encode(slot, &mut bytes)?));
        }
        entries.sort_unstable_by_key(|(position, ..)| *position);
        Ok((entries.into_iter().map(|(_, slot, encoded)| (slot, encoded)).collect(), bytes))
    }

    fn encode(&self, slot: Slot, bytes: &mut Vec<u8>) -> Result<Encoded> {
        let (record, base) = (&self.records[slot as usize], self.plan.bases[slot as usize]);
        let delta = match base {
            Some(_) if base == record.base => Some(self.spool.delta(record)?),
            Some(base) => {
                let target = self.spool.load(slot)?;
                delta::encode(&self.spool.load(base)?, &target, target.len())
            }
            None => None,
        };
        let Some(delta) = delta else { return self.deflate(None, &self.spool.load(slot)?, bytes) };
        let as_delta = self.deflate(base, &delta, bytes)?;
        if delta.len() <= record.size as usize / 2 {
            return Ok(as_delta);
        }
        let whole = self.deflate(None, &self.spool.load(slot)?, bytes)?;
        Ok(if whole.deflated.len() <= as_delta.deflated.len() + 2 { whole } else { as_delta })
    }

    fn deflate(&self, base: Option<Slot>, data: &[u8], bytes: &mut Vec<u8>) -> Result<Encoded> {
        let start = bytes.len();
        zlib::deflate(data, self.level, bytes)?;
        Ok(Encoded { base, size: data.len(), deflated: start..bytes.len() })
    }
}
