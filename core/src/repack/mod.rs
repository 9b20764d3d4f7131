//! Rewriting a repository's objects as one small pack.
//!
//! No object is dropped, reachable or not, and nothing is deleted before the new pack has been read
//! back and every id in it proven.

pub(crate) mod inventory;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::HashSet;
use rayon::prelude::*;
use serde::Serialize;

use self::inventory::{Item, Window};
use crate::error::{AtPath, Error, Result};
use crate::files;
use crate::fsck::integrity;
use crate::id::ObjectId;
use crate::object::{Kind, missing_object};
use crate::pack::Pack;
use crate::progress::{Progress, Unit};
use crate::repo::Repository;
use crate::revision::History;
use crate::store::{Location, Store, loose};
use crate::writer::{PackSettings, PackWriter};

/// A pack with one of these beside it has a meaning that merging it would lose.
const KEEPS_PACK: [&str; 3] = ["keep", "promisor", "mtimes"];

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Repacked {
    pub objects: u64,
    pub bytes_before: u64,
    pub bytes_after: u64,
}

/// `window` is how many earlier objects are tried as the base of each.
pub fn repack(repo: &Repository, settings: PackSettings, window: usize, progress: &dyn Progress) -> Result<Repacked> {
    let (store, hash) = (repo.store(), repo.hash());
    if repo.config().boolean("extensions.preciousObjects")? == Some(true) {
        return Err(Error::refused("extensions.preciousObjects forbids deleting this repository's packs"));
    }
    let is_replaceable = |pack: &Arc<Pack>| {
        pack.path.parent() == Some(&store.folder().join("pack"))
            && !KEEPS_PACK.iter().any(|mark| pack.path.with_extension(mark).exists())
    };
    let all_packs = store.packs();
    let packs: Vec<Arc<Pack>> = all_packs.iter().filter(|pack| is_replaceable(pack)).cloned().collect();
    let loose_ids = loose::all_ids(store.folder(), hash)?;
    let loose_paths: Vec<PathBuf> = loose_ids.iter().map(|&id| loose::path(store.folder(), id)).collect();
    let packed_ids = packs.iter().flat_map(|pack| (0..pack.index.len()).map(|position| pack.index.id(position)));
    let ids: HashSet<ObjectId> = packed_ids.chain(loose_ids).collect();
    let bytes_before = packs.iter().map(|pack| &pack.path).chain(&loose_paths).map(|path| size_of(path)).sum();
    let mut outcome = Repacked { objects: ids.len() as u64, bytes_before, bytes_after: bytes_before };

    let mut writer = PackWriter::rewriting(store, settings);
    feed(store, in_order_of_history(repo, ids.clone())?, window, &mut writer, progress)?;
    writer.flush()?;
    let Some(path) = writer.packs().first() else { return Ok(outcome) };
    let new = Arc::new(Pack::open(path, hash)?.ok_or_else(|| Error::missing("the new pack has gone")).at_path(path)?);
    let is_fresh = all_packs.iter().all(|old| old.path != new.path);
    if packs.len() == 1 && loose_paths.is_empty() && size_of(path) >= bytes_before {
        return if is_fresh { remove_pack(path) } else { Ok(()) }.map(|()| outcome);
    }
    prove(store, &new, &ids, progress)
        .or_else(|error| if is_fresh { remove_pack(path) } else { Ok(()) }.and(Err(error)))?;

    forget_pack_lists(store, &packs)?;
    packs.iter().filter(|old| old.path != new.path).try_for_each(|old| remove_pack(&old.path))?;
    for path in &loose_paths {
        files::remove_if_present(path)?;
        let _ = fs::remove_dir(files::folder_of(path));
    }
    store.rescan()?;
    list_packs_for_web_servers(store)?;
    outcome.bytes_after = size_of(path);
    Ok(outcome)
}

fn size_of(path: &Path) -> u64 {
    fs::metadata(path).map_or(0, |metadata| metadata.len())
}

fn in_order_of_history(repo: &Repository, mut ids: HashSet<ObjectId>) -> Result<Vec<Item>> {
    // History only suggests bases. Where it has holes, as a partial clone's does, sizes must do.
    let named = || {
        let tips: Vec<ObjectId> =
            repo.refs().all_resolved()?.into_iter().map(|(_, id)| id).chain(repo.refs().resolve(b"HEAD")?).collect();
        inventory::reachable(&History::stored(repo)?, &tips)
    };
    let mut items = named().unwrap_or_default();
    items.retain(|item| ids.remove(&item.id));
    let header = |id: ObjectId| Ok((repo.store().header(id)?.ok_or_else(|| missing_object(id))?, id));
    let mut rest: Vec<((Kind, u64), ObjectId)> = ids.into_par_iter().map(header).collect::<Result<_>>()?;
    rest.sort_unstable();
    items.extend(rest.into_iter().map(|((kind, _), id)| Item::new(id, kind, b"\0")));
    Ok(items)
}

/// Writes `items` of `store`, each tried against what it replaced and a `window` of others.
pub(crate) fn feed(
    store: &Store,
    items: Vec<Item>,
    window: usize,
    writer: &mut PackWriter,
    progress: &dyn Progress,
) -> Result<()> {
    progress.begin("Packing objects", Some(items.len() as u64), Unit::Items);
    let mut window = Window::new(window);
    rayon::in_place_scope_fifo(|scope| {
        for (item, content) in store.prefetch(
            scope,
            items.into_iter().map(|item| {
                let id = item.id;
                (item, Some(id))
            }),
        ) {
            let content = content.ok_or_else(|| missing_object(item.id))??;
            writer.copy(content, &window.advance(item))?;
            progress.advance(1);
        }
        Ok(())
    })
}

fn prove(store: &Store, pack: &Arc<Pack>, ids: &HashSet<ObjectId>, progress: &dyn Progress) -> Result<()> {
    progress.begin("Checking the new pack", Some(ids.len() as u64), Unit::Items);
    integrity::check_pack_files(pack, store.hash())?;
    if let Some(&lost) = ids.iter().find(|&&id| pack.index.search(id).is_err()) {
        return Err(missing_object(lost)).at_path(&pack.path);
    }
    pack.entries()?.par_chunks(512).try_for_each(|run| {
        progress.advance(run.len() as u64);
        run.iter().try_for_each(|entry| {
            integrity::read_proven(store, entry.id, Location::Packed(Arc::clone(pack), entry.offset)).map(drop)
        })
    })
}

/// The index goes first, so that no reader finds an index without its pack.
pub(crate) fn remove_pack(path: &Path) -> Result<()> {
    ["idx", "pack", "rev", "bitmap"]
        .iter()
        .try_for_each(|extension| files::remove_if_present(&path.with_extension(extension)))
}

/// A multi-pack index would go on naming the packs that are about to go.
fn forget_pack_lists(store: &Store, going: &[Arc<Pack>]) -> Result<()> {
    let lists = files::list(&store.folder().join("pack"))?
        .into_iter()
        .filter(|path| files::name_of(path).starts_with(b"multi-pack-index"));
    lists.filter(|_| !going.is_empty()).try_for_each(|path| {
        if path.is_dir() { fs::remove_dir_all(&path) } else { fs::remove_file(&path) }.at_path(&path)
    })
}

fn list_packs_for_web_servers(store: &Store) -> Result<()> {
    let path = store.folder().join("info/packs");
    if !path.exists() {
        return Ok(());
    }
    let own = store.packs().into_iter().filter(|pack| pack.path.starts_with(store.folder()));
    let lines: Vec<u8> =
        own.flat_map(|pack| [b"P ", files::name_of(&pack.path), b"\n"].concat()).chain(*b"\n").collect();
    files::replace(&path, |out| out.write_all(&lines))
}
