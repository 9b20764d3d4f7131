//! A repository's packs, as texts by key. Any thread may read.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::cache::Cache;
use git_ferry_core::convert::HistoryWriter;
use git_ferry_core::object::Bytes;
use git_ferry_core::{AtPath, Error, HashKind, Mapped, Result, printable};

use super::index::Row;
use super::layout::Layout;
use super::packs::{self, Pack};
use super::{damaged, group, knit, knit_files, number};

const CACHE_BYTES: usize = 64 << 20;
const GROUP_FORMATS: [&str; 2] = ["Bazaar repository format 2a", "Bazaar development format 8"];
const KNIT_PACK_FORMATS: [&str; 4] = [
    "Bazaar pack repository format 1",
    "Bazaar RepositoryFormatKnitPack5",
    "Bazaar RepositoryFormatKnitPack6",
    "Bazaar development format 2 with subtree support",
];
const KNIT_FORMATS: [&str; 2] = ["Bazaar-NG Knit Repository Format 1", "Bazaar Knit Repository Format"];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Storage {
    Groups,
    KnitPacks,
    KnitFiles,
}

#[derive(Clone, Copy)]
pub(super) enum Shelf {
    Revisions,
    Inventories,
    Texts,
    Signatures,
    /// Of inventories, in 2a.
    Pages,
}

const INDEX_ENDINGS: [&str; 5] = ["rix", "iix", "tix", "six", "cix"];

struct Place {
    pack: usize,
    record: Range<usize>,
    /// In the block, for 2a.
    within: Range<usize>,
    base: Option<BString>,
    lacks_line_end: bool,
}

pub(super) struct Store {
    storage: Storage,
    /// It is the folder that was given, so all its branches are known.
    pub is_whole: bool,
    /// A pack or an index was skipped.
    pub is_damaged: bool,
    /// The parents of each revision, as the index has them.
    indexed_parents: HashMap<BString, Vec<BString>>,
    /// Those from here on are the repository's own. The others belong to what it is stacked on.
    first_own_pack: usize,
    /// `None` where the file is missing.
    packs: Vec<Option<Mapped>>,
    /// `None` where the row of the index is malformed.
    shelves: [HashMap<BString, Option<Place>>; 5],
    /// Blocks, or a knit's texts, by pack and offset.
    cache: Cache<(usize, usize), Bytes>,
}

pub(super) fn old_format(name: &[u8]) -> Error {
    Error::refused(format!("the format '{}' is not supported", printable(name.lines().next().unwrap_or_default())))
        .with_hint("upgrade a copy with `brz upgrade --format=2a`, and convert that")
}

struct Format {
    name: String,
    storage: Storage,
}

impl Format {
    fn of(repository: &Path) -> Result<Self> {
        let name = std::fs::read(repository.join("format")).at_path(repository)?;
        let is_among = |names: &[&str]| names.iter().any(|known| name.starts_with_str(known));
        let storage = if is_among(&GROUP_FORMATS) {
            Storage::Groups
        } else if is_among(&KNIT_PACK_FORMATS) {
            Storage::KnitPacks
        } else if is_among(&KNIT_FORMATS) {
            Storage::KnitFiles
        } else {
            return Err(old_format(&name));
        };
        Ok(Self { name: printable(name.trim_ascii()), storage })
    }
}

impl Store {
    /// `fallbacks` are the repositories that the branches are stacked on.
    pub fn open(layout: &Layout, fallbacks: &[PathBuf], writer: &mut HistoryWriter<'_>) -> Result<Self> {
        let format = Format::of(&layout.repository)?;
        writer.report().source.push(format.name);
        let mut store = Self {
            storage: format.storage,
            is_whole: layout.is_whole,
            is_damaged: false,
            indexed_parents: HashMap::default(),
            first_own_pack: 0,
            packs: Vec::new(),
            shelves: Default::default(),
            cache: Cache::new(CACHE_BYTES),
        };
        for fallback in fallbacks {
            if Format::of(fallback)?.storage != store.storage {
                let error = Error::refused("a branch is stacked on this repository, which has another format");
                return Err(error.with_hint("upgrade copies of both with `brz upgrade`")).at_path(fallback);
            }
            writer.report().source.push(format!("stacked on {}", git_ferry_core::printable_path(fallback)));
            store.add_repository(fallback, writer)?;
        }
        store.first_own_pack = store.packs.len();
        store.add_repository(&layout.repository, writer)?;
        Ok(store)
    }

    fn add_repository(&mut self, folder: &Path, writer: &mut HistoryWriter<'_>) -> Result<()> {
        let opened = match self.storage {
            Storage::Groups => packs::open(folder, &INDEX_ENDINGS)?,
            Storage::KnitPacks => packs::open(folder, &INDEX_ENDINGS[..Shelf::Pages as usize])?,
            Storage::KnitFiles => knit_files::open(folder)?,
        };
        for damage in opened.damage {
            writer.skip_damaged(damage)?;
            self.is_damaged = true;
        }
        for Pack { bytes, indexes } in opened.packs {
            for (shelf, rows) in indexes.into_iter().enumerate() {
                for Row { key, parents, base, value } in rows {
                    // A missing pack still says which revisions it had, but another pack may have them too.
                    if bytes.is_none() && self.shelves[shelf].contains_key(&key) {
                        continue;
                    }
                    if shelf == Shelf::Revisions as usize {
                        self.indexed_parents.insert(key.clone(), parents);
                    }
                    self.shelves[shelf].insert(key, Place::parse(self.packs.len(), &value, base));
                }
            }
            self.packs.push(bytes);
        }
        Ok(())
    }

    pub fn is_2a(&self) -> bool {
        self.storage == Storage::Groups
    }

    /// For a revision whose own record is damaged.
    pub fn indexed_parents(&self, revision: &[u8]) -> Vec<BString> {
        self.indexed_parents.get(revision.as_bstr()).cloned().unwrap_or_default()
    }

    /// Without those of the repositories that it is stacked on. In no order.
    pub fn own_revisions(&self) -> impl Iterator<Item = &BString> {
        let is_own = |place: &Option<Place>| place.as_ref().is_none_or(|place| place.pack >= self.first_own_pack);
        self.shelves[Shelf::Revisions as usize].iter().filter(move |(_, place)| is_own(place)).map(|(id, _)| id)
    }

    pub fn has(&self, shelf: Shelf, key: &[u8]) -> bool {
        self.shelves[shelf as usize].contains_key(key.as_bstr())
    }

    fn count(&self, shelf: Shelf) -> usize {
        self.shelves[shelf as usize].len()
    }

    pub fn text(&self, shelf: Shelf, key: &[u8]) -> Result<Bytes> {
        let read = self
            .place(shelf, key)
            .and_then(|place| if self.is_2a() { self.grouped(place) } else { self.knitted(shelf, place) });
        read.map_err(|error| error.at(printable(key.replace("\0", " of "))))
    }

    fn place(&self, shelf: Shelf, key: &[u8]) -> Result<&Place> {
        let row =
            self.shelves[shelf as usize].get(key.as_bstr()).ok_or_else(|| damaged("it is not in the repository"))?;
        row.as_ref().ok_or_else(|| damaged("its row in the index is malformed"))
    }

    /// Without its length and its names.
    fn record(&self, place: &Place) -> Result<&[u8]> {
        let pack = self.packs[place.pack].as_ref().ok_or_else(|| damaged("its pack is missing"))?;
        let record = pack.get(place.record.clone()).and_then(|bytes| match self.storage {
            Storage::KnitFiles => Some(bytes),
            _ => bytes.split_once_str("\n\n").map(|(_, record)| record),
        });
        record.ok_or_else(|| damaged("its pack is cut short"))
    }

    fn remember(&self, place: &Place, bytes: Vec<u8>) -> Bytes {
        let bytes = Arc::new(bytes);
        self.cache.insert((place.pack, place.record.start), Arc::clone(&bytes), bytes.len());
        bytes
    }

    fn grouped(&self, place: &Place) -> Result<Bytes> {
        let block = match self.cache.get(&(place.pack, place.record.start)) {
            Some(block) => block,
            None => self.remember(place, group::block(self.record(place)?)?),
        };
        group::text(&block, place.within.clone()).map(Arc::new).ok_or_else(|| damaged("its block is malformed"))
    }

    fn knitted(&self, shelf: Shelf, wanted: &Place) -> Result<Bytes> {
        let style = match (self.storage, shelf) {
            (Storage::KnitFiles, Shelf::Texts) => knit::Lines::Annotated,
            _ => knit::Lines::Plain,
        };
        let mut chain = Vec::new();
        let mut next = Some(wanted);
        let mut text = None;
        while let Some(place) = next {
            text = self.cache.get(&(place.pack, place.record.start));
            if text.is_some() {
                break;
            }
            chain.push(place);
            (chain.len() <= self.count(shelf)).then_some(()).ok_or_else(|| damaged("its deltas form a cycle"))?;
            next = place.base.as_ref().map(|base| self.place(shelf, base)).transpose()?;
        }
        for place in chain.into_iter().rev() {
            let built = knit::text(self.record(place)?, text.as_ref().map(|base| &base[..]), style);
            let (lines, sha1) = built.ok_or_else(|| damaged("its record is malformed"))?;
            if HashKind::Sha1.checksum(place.trimmed(&lines)) != sha1 {
                return Err(damaged("hash mismatch: it does not have its SHA-1"));
            }
            text = Some(self.remember(place, lines));
        }
        let text = text.unwrap_or_default();
        Ok(if wanted.lacks_line_end { Arc::new(wanted.trimmed(&text).to_vec()) } else { text })
    }
}

impl Place {
    /// A knit's starts with `N` or a space.
    fn parse(pack: usize, value: &[u8], base: Option<BString>) -> Option<Self> {
        let numbers = value.strip_prefix(b"N").unwrap_or(value).trim_ascii().split_str(" ").map(number);
        let (offset, len, within) = match numbers.collect::<Option<Vec<usize>>>()?[..] {
            [offset, len] => (offset, len, 0..0),
            [offset, len, start, end] => (offset, len, start..end),
            _ => return None,
        };
        Some(Self {
            pack,
            record: offset..offset.checked_add(len)?,
            within,
            base,
            lacks_line_end: value.starts_with(b"N"),
        })
    }

    fn trimmed<'t>(&self, lines: &'t [u8]) -> &'t [u8] {
        lines.strip_suffix(b"\n").filter(|_| self.lacks_line_end).unwrap_or(lines)
    }
}
