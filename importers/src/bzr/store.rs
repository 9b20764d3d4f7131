//! A repository's packs, as texts by key. Any thread may read.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::cache::Cache;
use git_ferry_core::convert::Report;
use git_ferry_core::object::Bytes;
use git_ferry_core::{AtPath, Error, HashKind, Mapped, Result, printable};

use super::{damaged, group, index, knit, number};

const CACHE_BYTES: usize = 64 << 20;
const KNIT_PACKS: [&str; 3] =
    ["Bazaar pack repository format 1", "Bazaar RepositoryFormatKnitPack5", "Bazaar RepositoryFormatKnitPack6"];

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
    pub is_2a: bool,
    /// It is the folder that was given, so all its branches are known.
    pub is_whole: bool,
    packs: Vec<Mapped>,
    shelves: [HashMap<BString, Place>; 5],
    /// Blocks, or a knit's texts, by pack and offset.
    cache: Cache<(usize, usize), Bytes>,
}

pub(super) fn old_format(name: &[u8]) -> Error {
    Error::refused(format!("the format '{}' is not supported", printable(name.lines().next().unwrap_or_default())))
        .with_hint("upgrade a copy with `brz upgrade --format=2a`, and convert that")
}

fn rows(path: &Path) -> Result<Vec<index::Row>> {
    index::parse(&std::fs::read(path).at_path(path)?).ok_or_else(|| damaged("this index is malformed")).at_path(path)
}

impl Store {
    pub fn open(top: &Path, report: &mut Report) -> Result<Self> {
        let whole = top.canonicalize().at_path(top)?;
        let folder: Option<PathBuf> = whole.ancestors().map(|it| it.join(".bzr/repository")).find(|it| it.is_dir());
        let folder =
            folder.ok_or_else(|| Error::missing("its revisions are in a shared repository, but none is above it"))?;
        let format = std::fs::read(folder.join("format")).at_path(&folder)?;
        let is_2a = format.starts_with(b"Bazaar repository format 2a");
        if !is_2a && !KNIT_PACKS.iter().any(|name| format.starts_with_str(name)) {
            return Err(old_format(&format));
        }
        report.source.push(printable(format.trim_ascii()));
        let (packs, shelves, cache) = (Vec::new(), Default::default(), Cache::new(CACHE_BYTES));
        let mut store = Self { is_2a, is_whole: folder.starts_with(&whole), packs, shelves, cache };
        for index::Row { key: name, .. } in rows(&folder.join("pack-names"))? {
            name.iter()
                .all(u8::is_ascii_alphanumeric)
                .then_some(())
                .ok_or_else(|| damaged("a pack's name is malformed"))?;
            for (shelf, ending) in INDEX_ENDINGS.into_iter().enumerate().take(4 + usize::from(is_2a)) {
                let path = folder.join(format!("indices/{name}.{ending}"));
                for index::Row { key, base, value } in rows(&path)? {
                    let place =
                        Place::parse(store.packs.len(), &value, base).ok_or_else(|| damaged("a row is malformed"));
                    store.shelves[shelf].insert(key, place.at_path(&path)?);
                }
            }
            let path = folder.join(format!("packs/{name}.pack"));
            store.packs.push(Mapped::open(&path).at_path(&path)?);
        }
        Ok(store)
    }

    pub fn has(&self, shelf: Shelf, key: &[u8]) -> bool {
        self.shelves[shelf as usize].contains_key(key.as_bstr())
    }

    pub fn count(&self, shelf: Shelf) -> usize {
        self.shelves[shelf as usize].len()
    }

    pub fn text(&self, shelf: Shelf, key: &[u8]) -> Result<Bytes> {
        let read = self
            .place(shelf, key)
            .and_then(|place| if self.is_2a { self.grouped(place) } else { self.knitted(shelf, place) });
        read.map_err(|error| error.at(printable(key.replace("\0", " of "))))
    }

    fn place(&self, shelf: Shelf, key: &[u8]) -> Result<&Place> {
        self.shelves[shelf as usize].get(key.as_bstr()).ok_or_else(|| damaged("it is not in the repository"))
    }

    /// Without its length and its names.
    fn record(&self, place: &Place) -> Result<&[u8]> {
        let framed = self.packs[place.pack].get(place.record.clone()).and_then(|bytes| bytes.split_once_str("\n\n"));
        framed.map(|(_, record)| record).ok_or_else(|| damaged("its pack is cut short"))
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
        let (mut chain, mut next, mut text) = (Vec::new(), Some(wanted), None);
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
            let built = knit::text(self.record(place)?, text.as_ref().map(|base| &base[..]));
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
