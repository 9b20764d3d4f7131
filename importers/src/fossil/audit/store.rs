//! Every artifact of the repository, each hashed against its name.

use std::collections::BTreeMap;
use std::rc::Rc;

use bstr::BString;
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::Auditor;
use git_ferry_core::object::Kind;
use git_ferry_core::progress::Unit;
use git_ferry_core::{HashKind, ObjectId, Result, inflate};
use rayon::prelude::*;
use sha3::{Digest, Sha3_256};

use super::cards::{ArtifactKind, Body, Cards};
use crate::fossil::database::{Database, bytes};
use crate::fossil::delta;

type RowId = i64;

pub(super) struct Store<'a> {
    rows: Rows<'a>,
    /// For each sound artifact, the id that it has as a blob.
    pub blobs: HashMap<BString, ObjectId>,
    /// The manifests and control artifacts.
    pub structural: BTreeMap<BString, Cards>,
    /// Those that should be there, but cannot be read or have another hash.
    pub damaged: HashSet<BString>,
    /// Those that Fossil's tables have as check-ins.
    pub listed_check_ins: HashSet<BString>,
}

struct SoundArtifact {
    name: BString,
    blob: ObjectId,
    cards: Option<Cards>,
}

impl<'a> Store<'a> {
    pub fn read(database: &'a Database, auditor: &Auditor<'_>) -> Result<Self> {
        let rows = Rows::list(database)?;
        let shunned = names_from(database, "shun", "select uuid from shun")?;
        let listed_check_ins = names_from(
            database,
            "event",
            "select uuid from blob where rid in (select objid from event where type = 'ci' union select cid from plink)",
        )?;
        // A file may hold the text of another repository's manifest. Fossil acts on that only once it rebuilds.
        let mere_files = names_from(
            database,
            "mlink",
            "select uuid from blob where rid in (select fid from mlink) \
             and rid not in (select objid from event) and rid not in (select srcid from tagxref where srcid > 0)",
        )?;

        let progress = auditor.progress();
        let hash = auditor.repo().hash();
        progress.begin("Hashing artifacts", Some(rows.names.len() as u64), Unit::Items);
        let examine = |name: &BString, content: &[u8]| {
            progress.advance(1);
            if shunned.contains(name) || !has_name(content, name) {
                return None;
            }
            let is_listed = listed_check_ins.contains(name);
            let body = Body::of(content).filter(|body| is_listed || body.has_its_checksum());
            let mut cards = if mere_files.contains(name) { None } else { body.and_then(|body| body.cards()) };
            if is_listed && let Some(cards) = &mut cards {
                cards.kind = ArtifactKind::Manifest;
            }
            Some(SoundArtifact { name: name.clone(), blob: hash.id_of(Kind::Blob, content), cards })
        };
        let examine_family = |&root: &RowId| {
            let mut sound = Vec::new();
            rows.walk(root, &|_| true, &mut |name, content| {
                sound.extend(examine(name, content));
                Ok(())
            })?;
            Ok(sound)
        };
        let families: Vec<Vec<SoundArtifact>> = rows.roots.par_iter().map(examine_family).collect::<Result<_>>()?;

        let mut blobs = HashMap::default();
        let mut structural = BTreeMap::new();
        for SoundArtifact { name, blob, cards } in families.into_iter().flatten() {
            structural.extend(cards.map(|cards| (name.clone(), cards)));
            blobs.insert(name, blob);
        }
        let is_damaged = |name: &&BString| !blobs.contains_key(*name) && !shunned.contains(*name);
        let damaged = rows.names.values().filter(is_damaged).cloned().collect();
        Ok(Self { rows, blobs, structural, damaged, listed_check_ins })
    }

    /// Shows `visit` the name and content of each of `wanted`, which are sound.
    pub fn read_again(
        &self,
        wanted: &HashSet<&BString>,
        mut visit: impl FnMut(&BString, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut needed: HashSet<RowId> = HashSet::default();
        for (&row, _) in self.rows.names.iter().filter(|(_, name)| wanted.contains(name)) {
            let mut next = Some(row);
            while let Some(row) = next
                && needed.insert(row)
            {
                next = self.rows.sources.get(&row).copied();
            }
        }
        for &root in self.rows.roots.iter().filter(|root| needed.contains(root)) {
            self.rows.walk(root, &|row| needed.contains(&row), &mut |name, content| {
                if wanted.contains(name) { visit(name, content) } else { Ok(()) }
            })?;
        }
        Ok(())
    }
}

fn names_from(database: &Database, table: &str, query: &str) -> Result<HashSet<BString>> {
    if !database.has_table(table)? {
        return Ok(HashSet::default());
    }
    Ok(database.rows(query, [], |row| Ok(bytes(row, 0)))?.into_iter().collect())
}

fn has_name(content: &[u8], name: &[u8]) -> bool {
    let Some(expected) = ObjectId::from_hex(name) else { return false };
    match expected.hash_kind() {
        HashKind::Sha1 => HashKind::Sha1.checksum(content) == expected,
        _ => Sha3_256::digest(content)[..] == *expected.as_bytes(),
    }
}

/// The table of artifacts, as trees of deltas.
struct Rows<'a> {
    database: &'a Database,
    /// Without those that have not arrived, or are deltas on such.
    names: HashMap<RowId, BString>,
    /// Those that are stored whole.
    roots: Vec<RowId>,
    sources: HashMap<RowId, RowId>,
    deltas_on: HashMap<RowId, Vec<RowId>>,
}

impl<'a> Rows<'a> {
    fn list(database: &'a Database) -> Result<Self> {
        let query = "select rid, uuid, srcid from blob left join delta using (rid) where size >= 0 order by rid";
        let mut rows = Self {
            database,
            names: HashMap::default(),
            roots: Vec::new(),
            sources: HashMap::default(),
            deltas_on: HashMap::default(),
        };
        database.rows(query, [], |columns| {
            let row: RowId = columns.get(0)?;
            rows.names.insert(row, bytes(columns, 1));
            match columns.get(2)? {
                Some(source) => {
                    rows.sources.insert(row, source);
                    rows.deltas_on.entry(source).or_default().push(row);
                }
                None => rows.roots.push(row),
            }
            Ok(())
        })?;

        let mut absent: Vec<RowId> = rows.deltas_on.keys().copied().collect();
        absent.retain(|source| !rows.names.contains_key(source));
        while let Some(row) = absent.pop() {
            rows.names.remove(&row);
            absent.extend(rows.deltas_on.remove(&row).unwrap_or_default());
        }
        Ok(rows)
    }

    /// Builds `root` and the deltas on it that `follows` accepts. What cannot be built is passed over.
    fn walk(
        &self,
        root: RowId,
        follows: &dyn Fn(RowId) -> bool,
        visit: &mut dyn FnMut(&BString, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut waiting: Vec<(RowId, Option<Rc<Vec<u8>>>)> = vec![(root, None)];
        while let Some((row, source)) = waiting.pop() {
            let content = match source {
                Some(source) => self.stored(row).and_then(|stored| delta::apply(&source, &stored)),
                None => self.stored(row),
            };
            let Some(content) = content.map(Rc::new) else { continue };
            if let Some(name) = self.names.get(&row) {
                visit(name, &content)?;
            }
            for &next in self.deltas_on.get(&row).into_iter().flatten().filter(|next| follows(**next)) {
                waiting.push((next, Some(Rc::clone(&content))));
            }
        }
        Ok(())
    }

    fn stored(&self, row: RowId) -> Option<Vec<u8>> {
        let found = self.database.rows("select content from blob where rid = ?", [row], |it| Ok(bytes(it, 0))).ok()?;
        let Some((size, compressed)) = found.first()?.split_first_chunk::<4>() else { return Some(Vec::new()) };
        inflate(compressed, u64::try_from(i32::from_be_bytes(*size)).ok()?).ok()
    }
}
