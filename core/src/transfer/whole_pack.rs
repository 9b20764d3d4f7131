//! A pack that is wanted to its last object, which its bitmaps show without a walk. It is copied as it is.

use std::io::Write;
use std::sync::Arc;

use foldhash::HashSet;
use rayon::prelude::*;

use crate::error::{AtPath, Error, Result};
use crate::id::ObjectId;
use crate::object::{Kind, Objects};
use crate::pack::{Bitmaps, HEADER_LEN, Pack};
use crate::platform::Mapped;
use crate::revision::{Selection, Tip};
use crate::store::Store;

pub struct WholePack {
    pack: Arc<Pack>,
}

impl WholePack {
    /// Narrows `selection` to the commits outside the pack. Where something is amiss, the ordinary walk explains it.
    pub fn take_from(selection: &mut Selection, store: &Store) -> Option<Self> {
        let tips: Vec<ObjectId> = selection.tips.iter().map(|tip| tip.id).collect();
        store.packs().into_iter().find_map(|pack| {
            let file = Mapped::open(&pack.path.with_extension("bitmap")).ok().filter(|_| selection.is_unlimited())?;
            let frontier = frontier_if_whole(store, &pack, &Bitmaps::parse(&file, &pack)?, &tips)?;
            // Leaving out the tips that are inside, rather than excluding them, spares the walk their history.
            selection.tips.retain(|tip| !store.peel(tip.id, None).is_ok_and(|(id, _)| pack.index.search(id).is_ok()));
            selection.tips.extend(frontier.into_iter().map(|id| Tip { name: "".into(), id, is_excluded: true }));
            Some(Self { pack })
        })
    }

    pub(super) fn has(&self, id: ObjectId) -> bool {
        self.pack.index.search(id).is_ok()
    }

    pub(super) fn objects(&self) -> usize {
        self.pack.index.len()
    }

    /// Its entries keep their offsets, so they must follow the header directly.
    pub(super) fn copy_entries(&self, out: &mut dyn Write) -> Result<()> {
        let (all, hash) = (self.pack.bytes(), self.pack.hash());
        let (body, checksum) = all.split_at(all.len() - hash.raw_len());
        let mut is_sound = false;
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| is_sound = hash.checksum(body).as_bytes() == checksum);
            body[HEADER_LEN as usize..].chunks(1 << 20).try_for_each(|piece| out.write_all(piece))
        })?;
        let damaged = || Error::invalid("the pack does not have its checksum").with_hint("run `git-ferry fsck`");
        is_sound.then_some(()).ok_or_else(damaged).at_path(&self.pack.path)
    }
}

/// Whether three in four of its trees and blobs are deltas, tiny ones aside. Otherwise a search may find much to gain.
fn is_well_packed(pack: &Pack, offsets: impl Iterator<Item = u64>) -> bool {
    let weight = |offset: u64| match pack.whole_header(offset) {
        Ok(None) => 1,
        Ok(Some((Kind::Commit | Kind::Tag, _) | (_, ..=256))) => 0,
        _ => -3,
    };
    offsets.map(weight).sum::<i64>() >= 0
}

/// The commits in the pack that are parents of commits outside it.
fn frontier_if_whole(store: &Store, pack: &Pack, bitmaps: &Bitmaps<'_>, tips: &[ObjectId]) -> Option<Vec<ObjectId>> {
    let count = pack.index.len();
    let mut by_offset = (0..count).map(|at| Some((pack.index.offset(at).ok()?, at))).collect::<Option<Vec<_>>>()?;
    by_offset.par_sort_unstable();
    is_well_packed(pack, by_offset.iter().map(|&(offset, _)| offset)).then_some(())?;
    let mut ranks = vec![0; count];
    by_offset.into_iter().enumerate().for_each(|(rank, (_, position))| ranks[position] = rank);

    let (mut reached, mut outside, mut frontier) = (vec![0u64; count.div_ceil(64)], HashSet::default(), Vec::new());
    // Commits go first, so that their bitmaps spare the reading of most trees.
    let mut waiting: [Vec<(ObjectId, Kind, bool)>; 2] = Default::default();
    waiting[0] = tips.iter().map(|&id| Some((id, store.kind(id).ok()?, false))).collect::<Option<_>>()?;
    while let Some((id, kind, is_outer_parent)) = waiting.iter_mut().find_map(Vec::pop) {
        let position = pack.index.search(id).ok();
        frontier.extend((position.is_some() && is_outer_parent && kind == Kind::Commit).then_some(id));
        match position.map(|position| (position, ranks[position] / 64, 1 << (ranks[position] % 64))) {
            Some((_, word, bit)) if reached[word] & bit != 0 => continue,
            Some((position, ..)) if let Some(bits) = bitmaps.of(position, reached.len()) => {
                reached.iter_mut().zip(bits).for_each(|(reached, bits)| *reached |= bits);
                continue;
            }
            Some((_, word, bit)) => reached[word] |= bit,
            None if !outside.insert(id) => continue,
            None => {}
        }
        if kind != Kind::Blob {
            for (link, link_kind) in store.object(id).ok()?.links(store.hash()).ok()? {
                let is_file = matches!(link_kind, Kind::Tree | Kind::Blob);
                waiting[usize::from(is_file)].push((link, link_kind, position.is_none() && kind == Kind::Commit));
            }
        }
    }
    (0..count).all(|rank| reached[rank / 64] >> (rank % 64) & 1 == 1).then_some(frontier)
}
