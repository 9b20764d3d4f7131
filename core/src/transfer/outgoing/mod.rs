//! Writing a thin pack. Bytes that are well packed already are copied; only the rest is compared and compressed.

mod reuse;
mod search;

use std::borrow::Cow;
use std::io::Write;

use flate2::Compression;
use flate2::write::ZlibEncoder;

use self::reuse::{Packs, Stored};
use super::contents::explain_gap;
use super::{Contents, WholePack};
use crate::checksum::Hashing;
use crate::error::{Error, Result};
use crate::id::ObjectId;
use crate::object::{Bytes, Objects};
use crate::pack::{self, EntryHeader, Form};
use crate::parallel::{map_ahead, runs_by_weight};
use crate::progress::{Progress, Unit};
use crate::revision::History;
use crate::store::{Store, check_id};
use crate::writer::PackSettings;
use crate::{delta, zlib};

const RUN_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Base {
    /// A position in the contents.
    Inside(u32),
    /// The receiver has it.
    Edge(ObjectId),
}

/// How an object goes into the pack.
enum Way<'p> {
    Copied(Stored<'p>, Option<Base>),
    /// With the delta's size and compressed bytes, unless memory was short.
    Delta(Base, Option<(u64, Vec<u8>)>),
    /// With the object's size.
    Whole(u64),
}

impl Way<'_> {
    fn base(&self) -> Option<Base> {
        match *self {
            Self::Copied(_, base) => base,
            Self::Delta(base, _) => Some(base),
            Self::Whole(_) => None,
        }
    }

    fn inner_base(&self) -> Option<usize> {
        if let Some(Base::Inside(base)) = self.base() { Some(base as usize) } else { None }
    }
}

struct Job<'a> {
    store: &'a Store,
    contents: &'a Contents,
    settings: PackSettings,
}

pub fn write_pack(
    history: &History<'_>,
    contents: &Contents,
    out: &mut dyn Write,
    progress: &dyn Progress,
) -> Result<()> {
    let job = Job { store: history.store(), contents, settings: PackSettings::of(history.repo())? };
    let packs = Packs::holding(job.store, contents)?;
    let mut ways = packs.ways(&job).map_err(|error| explain_gap(history, error))?;
    let window = history.repo().config().count("pack.window")?.unwrap_or(10);
    search::improve(&job, &mut ways, window as usize, progress)?;
    job.write(&ways, out, progress)
}

/// Every position, each after its base. Otherwise copied entries stay in their order, and the others come first.
fn bases_first(ways: &[Way<'_>]) -> Result<Vec<usize>> {
    let mut wanted: Vec<usize> = (0..ways.len()).collect();
    wanted.sort_by_cached_key(|&at| if let Way::Copied(stored, _) = &ways[at] { Some(stored.place) } else { None });
    let (mut order, mut is_placed) = (Vec::with_capacity(ways.len()), vec![false; ways.len()]);
    for start in wanted {
        let (first, mut next) = (order.len(), Some(start));
        while let Some(at) = next.filter(|&at| !is_placed[at]) {
            order.push(at);
            (is_placed[at], next) = (true, ways[at].inner_base());
        }
        if next.is_some_and(|next| order[first..].contains(&next)) {
            return Err(Error::invalid("the deltas of a pack form a cycle").with_hint("run `git-ferry fsck`"));
        }
        order[first..].reverse();
    }
    Ok(order)
}

impl Job<'_> {
    fn read(&self, id: ObjectId) -> Result<Bytes> {
        let object = self.store.object(id)?;
        check_id(id, id.hash_kind().id_of(object.kind, &object.data)).map(|()| object.data)
    }

    fn id_of(&self, base: Base) -> ObjectId {
        match base {
            Base::Inside(at) => self.contents.items[at as usize].id,
            Base::Edge(id) => id,
        }
    }

    fn deflated(&self, data: &[u8]) -> Result<(u64, Vec<u8>)> {
        let mut out = Vec::new();
        zlib::deflate(data, self.settings.level, &mut out)?;
        out.shrink_to_fit();
        Ok((data.len() as u64, out))
    }

    /// An entry's size and compressed data. A large object has none yet.
    fn body<'w>(&self, at: usize, way: &'w Way<'_>) -> Result<(u64, Option<Cow<'w, [u8]>>)> {
        let id = self.contents.items[at].id;
        let (size, data) = match way {
            Way::Copied(stored, _) => return Ok((stored.header.size, Some(stored.checked()?.into()))),
            Way::Delta(_, Some((size, data))) => return Ok((*size, Some(data.into()))),
            Way::Whole(size) if self.settings.is_large(*size) => return Ok((*size, None)),
            Way::Whole(_) => self.deflated(&self.read(id)?)?,
            Way::Delta(base, None) => {
                let delta = delta::encode(&self.read(self.id_of(*base))?, &self.read(id)?, usize::MAX);
                self.deflated(&delta.ok_or_else(|| Error::refused(format!("object {id} is too large for a delta")))?)?
            }
        };
        Ok((size, Some(data.into())))
    }

    fn write(&self, ways: &[Way<'_>], out: &mut dyn Write, progress: &dyn Progress) -> Result<()> {
        progress.begin("Writing objects", Some(ways.len() as u64), Unit::Items);
        let (order, mut out) = (bases_first(ways)?, Hashing::new(out, self.store.hash()));
        let whole_pack = self.contents.whole_pack.as_ref();
        out.write_all(&pack::header((ways.len() + whole_pack.map_or(0, WholePack::objects)) as u32))?;
        whole_pack.map_or(Ok(()), |pack| pack.copy_entries(&mut out))?;
        let weight = |&at: &usize| match &ways[at] {
            Way::Copied(stored, _) => stored.len() / 4 + 256,
            Way::Delta(_, Some(_)) => 64,
            Way::Delta(_, None) => RUN_BYTES / 16,
            Way::Whole(size) => *size,
        };
        let prepare =
            |run: &[usize]| -> Result<Vec<_>> { run.iter().map(|&at| Ok((at, self.body(at, &ways[at])?))).collect() };
        let (mut offsets, mut header) = (vec![0; ways.len()], Vec::new());
        rayon::in_place_scope_fifo(|scope| {
            for run in map_ahead(scope, runs_by_weight(&order, RUN_BYTES, weight), prepare) {
                let run = run?;
                progress.advance(run.len() as u64);
                for (at, (size, data)) in run {
                    let item = &self.contents.items[at];
                    offsets[at] = out.len;
                    let form = ways[at].base().map_or(Form::Whole(item.kind), |base| match base {
                        Base::Inside(base) => Form::OffsetDelta(out.len - offsets[base as usize]),
                        Base::Edge(id) => Form::RefDelta(id),
                    });
                    header.clear();
                    EntryHeader { form, size }.write(&mut header);
                    out.write_all(&header)?;
                    match data {
                        Some(data) => out.write_all(&data)?,
                        None => self.stream(item.id, &mut out)?,
                    }
                }
            }
            Ok::<_, Error>(())
        })?;
        let (checksum, out) = out.finish();
        Ok(out.write_all(checksum.as_bytes())?)
    }

    fn stream(&self, id: ObjectId, out: &mut dyn Write) -> Result<()> {
        let mut encoder = ZlibEncoder::new(out, Compression::new(self.settings.level));
        self.store.content(id)?.write_to(&mut encoder)?;
        Ok(encoder.try_finish()?)
    }
}
