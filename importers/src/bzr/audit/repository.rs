//! The texts of a repository and of those that it is stacked on, by key.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::cache::Cache;
use git_ferry_core::object::Bytes;
use git_ferry_core::{AtPath, HashKind, Mapped, Result, files};

use super::branches::percent_decoded;
use super::containers::{self, IndexEntry, decimal};

const CACHE_BYTES: usize = 64 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Index {
    Revisions,
    Inventories,
    Texts,
    /// The pages of 2a's inventories.
    Pages,
}

impl Index {
    fn ending(self) -> &'static str {
        ["rix", "iix", "tix", "cix"][self as usize]
    }
}

struct Record {
    /// `None` if that is missing.
    pack: Option<usize>,
    /// Where it is in the pack, and for 2a where in the group.
    value: BString,
    /// Only of a revision.
    parents: Vec<BString>,
    /// What it is a delta on, in a knit.
    base: Option<BString>,
}

pub(super) struct Repository {
    pub is_2a: bool,
    /// Each knit is a file of its own, which stands in for a pack.
    has_knit_files: bool,
    /// A pack or an index could not be read.
    pub is_damaged: bool,
    packs: Vec<Mapped>,
    indexes: [HashMap<BString, Record>; 4],
    /// Groups, or the lines of knits, by pack and offset.
    cache: Cache<(usize, usize), Bytes>,
}

impl Repository {
    /// Where several of `folders` have a key, the last counts.
    pub fn open(folders: &[PathBuf]) -> Result<Self> {
        let lists = || Vec::from_iter(folders.iter().map(|folder| fs::read(folder.join("pack-names")).ok()));
        loop {
            let before = lists();
            let mut repository = Self {
                is_2a: false,
                has_knit_files: false,
                is_damaged: false,
                packs: Vec::new(),
                indexes: Default::default(),
                cache: Cache::new(CACHE_BYTES),
            };
            for (folder, list) in folders.iter().zip(&before) {
                repository.add_packs(folder, list.as_deref().unwrap_or_default())?;
            }
            // Otherwise it was packed meanwhile.
            if !repository.is_damaged || lists() == before {
                return Ok(repository);
            }
        }
    }

    fn add_packs(&mut self, folder: &Path, list: &[u8]) -> Result<()> {
        let format = fs::read(folder.join("format")).at_path(folder)?;
        self.is_2a = format.contains_str("format 2a") || format.contains_str("development format 8");
        self.has_knit_files = format.contains_str("Knit Repository Format");
        if self.has_knit_files {
            return self.add_knit_files(folder);
        }
        let is_name = |entry: &IndexEntry| entry.key.iter().all(u8::is_ascii_alphanumeric);
        let names: Vec<String> = match containers::index(list).filter(|entries| entries.iter().all(is_name)) {
            Some(entries) => entries.iter().map(|entry| entry.key.to_string()).collect(),
            None => {
                self.is_damaged = true;
                let paths = files::list(&folder.join("packs"))?;
                paths.iter().filter_map(|path| Some(path.file_stem()?.to_str()?.to_owned())).collect()
            }
        };

        let all = [Index::Revisions, Index::Inventories, Index::Texts, Index::Pages];
        for name in names {
            let pack = self.open_pack(&folder.join(format!("packs/{name}.pack")));
            for &index in &all[..if self.is_2a { 4 } else { 3 }] {
                let file = fs::read(folder.join(format!("indices/{name}.{}", index.ending())));
                let entries = containers::index(&file.unwrap_or_default());
                self.is_damaged |= pack.is_none() || entries.is_none();
                self.add_entries(index, pack, entries.unwrap_or_default());
            }
        }
        Ok(())
    }

    /// The revisions come first, since a commit writes them last.
    fn add_knit_files(&mut self, folder: &Path) -> Result<()> {
        self.add_knit_file(Index::Revisions, &folder.join("revisions.kndx"), b"");
        self.add_knit_file(Index::Inventories, &folder.join("inventory.kndx"), b"");
        for bucket in files::list(&folder.join("knits"))? {
            for path in files::list(&bucket)?.iter().filter(|path| path.extension().is_some_and(|it| it == "kndx")) {
                let mut prefix = percent_decoded(path.file_stem().unwrap_or_default().as_encoded_bytes());
                prefix.push(0);
                self.add_knit_file(Index::Texts, path, &prefix);
            }
        }
        Ok(())
    }

    fn add_knit_file(&mut self, index: Index, path: &Path, key_prefix: &[u8]) {
        let entries = containers::knit_index(&fs::read(path).unwrap_or_default(), key_prefix);
        let pack = self.open_pack(&path.with_extension("knit"));
        self.is_damaged |= entries.as_ref().is_none_or(|entries| pack.is_none() && !entries.is_empty());
        self.add_entries(index, pack, entries.unwrap_or_default());
    }

    fn open_pack(&mut self, path: &Path) -> Option<usize> {
        self.packs.push(Mapped::open(path).ok()?);
        Some(self.packs.len() - 1)
    }

    fn add_entries(&mut self, index: Index, pack: Option<usize>, entries: Vec<IndexEntry>) {
        let records = &mut self.indexes[index as usize];
        for IndexEntry { key, references, value } in entries {
            let mut lists = references.into_iter();
            let parents = lists.next().unwrap_or_default();
            let parents = if index == Index::Revisions { parents } else { Vec::new() };
            let base = lists.next().and_then(|bases| bases.into_iter().next());
            if pack.is_some() || !records.contains_key(&key) {
                records.insert(key, Record { pack, value, parents, base });
            }
        }
    }

    fn record(&self, index: Index, key: &[u8]) -> Option<&Record> {
        self.indexes[index as usize].get(key.as_bstr())
    }

    pub fn has_revision(&self, id: &[u8]) -> bool {
        self.record(Index::Revisions, id).is_some()
    }

    pub fn parents_in_index(&self, id: &[u8]) -> &[BString] {
        self.record(Index::Revisions, id).map_or(&[], |record| &record.parents)
    }

    /// `None` if it is missing or damaged.
    pub fn text(&self, index: Index, key: &[u8]) -> Option<Vec<u8>> {
        let record = self.record(index, key)?;
        if !self.is_2a {
            return Some(record.without_added_line_end(&self.knit_lines(index, record)?).to_vec());
        }
        let [_, _, start, end] = record.numbers()?[..] else { return None };
        let group = match self.cache.get(&record.cache_key()?) {
            Some(group) => group,
            None => self.remember(record, containers::group(self.stored(record)?)?)?,
        };
        containers::text_in_group(&group, start, end)
    }

    fn knit_lines(&self, index: Index, wanted: &Record) -> Option<Bytes> {
        let mut unbuilt: Vec<&Record> = Vec::new();
        let mut record = wanted;
        let mut lines = self.cache.get(&record.cache_key()?);
        while lines.is_none() {
            unbuilt.push(record);
            let Some(base) = &record.base else { break };
            if unbuilt.len() > self.indexes[index as usize].len() {
                return None;
            }
            record = self.record(index, base)?;
            lines = self.cache.get(&record.cache_key()?);
        }
        let annotations = usize::from(self.has_knit_files && index == Index::Texts);
        while let Some(record) = unbuilt.pop() {
            let text = containers::knit_text(self.stored(record)?, lines.as_ref().map(|base| &base[..]), annotations)?;
            if HashKind::Sha1.checksum(record.without_added_line_end(&text.lines)) != text.sha1 {
                return None;
            }
            lines = Some(self.remember(record, text.lines)?);
        }
        lines
    }

    /// What follows the record's length and names in the pack.
    fn stored(&self, record: &Record) -> Option<&[u8]> {
        let [offset, len, ..] = record.numbers()?[..] else { return None };
        let bytes = self.packs[record.pack?].get(offset..)?.get(..len)?;
        if self.has_knit_files { Some(bytes) } else { Some(bytes.split_once_str("\n\n")?.1) }
    }

    fn remember(&self, record: &Record, bytes: Vec<u8>) -> Option<Bytes> {
        let bytes = Arc::new(bytes);
        self.cache.insert(record.cache_key()?, Arc::clone(&bytes), bytes.len());
        Some(bytes)
    }
}

impl Record {
    fn numbers(&self) -> Option<Vec<usize>> {
        self.value.strip_prefix(b"N").unwrap_or(&self.value).trim_ascii().split_str(" ").map(decimal).collect()
    }

    fn cache_key(&self) -> Option<(usize, usize)> {
        Some((self.pack?, *self.numbers()?.first()?))
    }

    fn without_added_line_end<'t>(&self, lines: &'t [u8]) -> &'t [u8] {
        if self.value.starts_with(b"N") { lines.strip_suffix(b"\n").unwrap_or(lines) } else { lines }
    }
}
