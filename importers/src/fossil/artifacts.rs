//! Reading artifacts along their deltas, so that each is built once, and checking their hashes.

use std::sync::Arc;

use bstr::BString;
use foldhash::{HashMap, HashSet};
use git_ferry_core::object::Bytes;
use git_ferry_core::parallel::drain_in_turns;
use git_ferry_core::{Error, ErrorKind, HashKind, Result, inflate, printable};
use sha3::{Digest, Sha3_256};

use super::database::{Database, bytes};
use super::delta;

/// A row of the table of artifacts.
pub(super) type Rid = i64;

const ROOTS_PER_JOB: usize = 4;

pub(super) struct Artifacts<'a> {
    database: &'a Database,
    /// Only of those whose content is there.
    names: HashMap<Rid, BString>,
    rids: HashMap<BString, Rid>,
    sources: HashMap<Rid, Rid>,
}

/// An artifact that was asked for, and the last such on the way to it.
pub(super) struct Built {
    pub rid: Rid,
    pub content: Bytes,
    pub alike: Option<Rid>,
}

/// An artifact that was asked for, but cannot be read or does not have its hash.
pub(super) struct Damage {
    pub rid: Rid,
    pub error: Error,
}

/// An artifact that is next to be built.
struct Step {
    rid: Rid,
    base: Base,
    alike: Option<Rid>,
}

#[derive(Clone)]
enum Base {
    /// The artifact is stored whole.
    None,
    Content(Bytes),
    /// This artifact, further up the chain of deltas, cannot be read.
    Unreadable(Rid),
}

/// What became of an artifact that was asked for.
struct Outcome<T> {
    rid: Rid,
    size: u64,
    prepared: Result<T>,
}

impl<'a> Artifacts<'a> {
    pub fn list(database: &'a Database) -> Result<Self> {
        let names =
            database.rows("select rid, uuid from blob where size >= 0", [], |row| Ok((row.get(0)?, bytes(row, 1))))?;
        let sources = database.rows("select rid, srcid from delta", [], |row| Ok((row.get(0)?, row.get(1)?)))?;
        let (mut names, sources) = (HashMap::from_iter(names), HashMap::<Rid, Rid>::from_iter(sources));
        // A delta on an artifact that has not arrived is as absent as that.
        let dependents = dependents(&sources, |_| true);
        let mut absent: Vec<Rid> = dependents.keys().copied().filter(|rid| !names.contains_key(rid)).collect();
        while let Some(rid) = absent.pop() {
            absent.extend(dependents.get(&rid).into_iter().flatten().filter(|rid| names.remove(*rid).is_some()));
        }
        // Fossil keeps what is shunned until it next rebuilds.
        if database.has_table("shun")? {
            let shunned = HashSet::from_iter(database.rows("select uuid from shun", [], |row| Ok(bytes(row, 0)))?);
            names.retain(|_, name| !shunned.contains(name));
        }
        let rids = names.iter().map(|(&rid, name)| (name.clone(), rid)).collect();
        Ok(Self { database, names, rids, sources })
    }

    pub fn rid(&self, name: &[u8]) -> Option<Rid> {
        self.rids.get(bstr::BStr::new(name)).copied()
    }

    pub fn name(&self, rid: Rid) -> Option<&BString> {
        self.names.get(&rid)
    }

    /// Runs `prepare` on the pool for each of `wanted`, and then `take`, which sees a source before its deltas.
    ///
    /// Gives those that are damaged, in order.
    pub fn read<T: Send>(
        &self,
        wanted: &HashSet<Rid>,
        prepare: impl Fn(Built) -> Result<T> + Sync,
        mut take: impl FnMut(T) -> Result<()>,
    ) -> Result<Vec<Damage>> {
        let mut needed = HashSet::default();
        for &rid in wanted {
            let chain = std::iter::successors(Some(rid), |rid| self.sources.get(rid).copied());
            chain.take_while(|&rid| needed.insert(rid)).for_each(drop);
        }
        let mut roots: Vec<Rid> = needed.iter().copied().filter(|rid| !self.sources.contains_key(rid)).collect();
        roots.sort_unstable();
        let dependents = &dependents(&self.sources, |rid| needed.contains(&rid));
        let prepare = &prepare;
        let job = |roots: &[Rid]| {
            let mut waiting: Vec<Step> = roots.iter().map(|&rid| Step { rid, base: Base::None, alike: None }).collect();
            std::iter::from_fn(move || self.next_outcome(&mut waiting, wanted, dependents, prepare))
        };

        let mut unreached = wanted.clone();
        let mut damage = Vec::new();
        let take_outcome = |Outcome { rid, prepared, .. }: Outcome<T>| {
            unreached.remove(&rid);
            match prepared {
                Ok(prepared) => take(prepared)?,
                Err(error) if error.kind() == ErrorKind::Invalid => damage.push(Damage { rid, error }),
                Err(error) => return Err(error),
            }
            Ok(())
        };
        drain_in_turns(roots.chunks(ROOTS_PER_JOB).map(job), |outcome| outcome.size, take_outcome)?;
        damage.extend(unreached.into_iter().map(|rid| Damage { rid, error: damaged("its deltas form a cycle") }));
        damage.sort_by_key(|damage| damage.rid);
        Ok(damage)
    }

    /// Builds artifacts until one is `wanted`.
    fn next_outcome<T>(
        &self,
        waiting: &mut Vec<Step>,
        wanted: &HashSet<Rid>,
        dependents: &HashMap<Rid, Vec<Rid>>,
        prepare: impl Fn(Built) -> Result<T>,
    ) -> Option<Outcome<T>> {
        loop {
            let Step { rid, base, alike } = waiting.pop()?;
            let built = self.build(rid, &base);
            // Content with a wrong hash still serves as a base: a delta may copy only its sound parts.
            let next_base = match (&built, base) {
                (Ok(content), _) => Base::Content(Arc::clone(content)),
                (Err(_), Base::Unreadable(first)) => Base::Unreadable(first),
                (Err(_), _) => Base::Unreadable(rid),
            };
            let next_alike = if wanted.contains(&rid) { Some(rid) } else { alike };
            for &next in dependents.get(&rid).into_iter().flatten() {
                waiting.push(Step { rid: next, base: next_base.clone(), alike: next_alike });
            }

            let is_our_failure = built.as_ref().is_err_and(|error| error.kind() != ErrorKind::Invalid);
            if wanted.contains(&rid) || is_our_failure {
                let size = built.as_ref().map_or(0, |content| content.len() as u64);
                let prepared = built.and_then(|content| {
                    self.check_hash(rid, &content)?;
                    prepare(Built { rid, content, alike })
                });
                return Some(Outcome { rid, size, prepared });
            }
        }
    }

    fn build(&self, rid: Rid, base: &Base) -> Result<Bytes> {
        let stored = self.database.rows("select content from blob where rid = ?", [rid], |row| Ok(bytes(row, 0)))?;
        let content = match stored.first().and_then(|stored| stored.split_first_chunk::<4>()) {
            Some((&[0x80..=0xff, ..], _)) => return Err(damaged("it is larger than 2 GiB")),
            Some((size, compressed)) => inflate(compressed, u32::from_be_bytes(*size).into()).map_err(damaged)?,
            None => Vec::new(),
        };
        match base {
            Base::None => Ok(Arc::new(content)),
            Base::Content(base) => {
                delta::apply(base, &content).map(Arc::new).ok_or_else(|| damaged("its delta is malformed"))
            }
            Base::Unreadable(source) => {
                Err(damaged(format!("it is a delta on {}, which cannot be read", self.describe(*source))))
            }
        }
    }

    fn check_hash(&self, rid: Rid, content: &[u8]) -> Result<()> {
        let Some(name) = self.name(rid) else { return Ok(()) };
        let is_named = match HashKind::Sha1.parse_hex(name) {
            Some(sha1) => HashKind::Sha1.checksum(content) == sha1,
            None => HashKind::Sha256.parse_hex(name).is_some_and(|it| it.as_bytes() == &Sha3_256::digest(content)[..]),
        };
        if is_named { Ok(()) } else { Err(damaged("hash mismatch: its content does not have its name")) }
    }

    /// For a message.
    pub fn describe(&self, rid: Rid) -> String {
        match self.name(rid) {
            Some(name) => format!("artifact {}", printable(name)),
            None => format!("the artifact in row {rid}"),
        }
    }
}

fn dependents(sources: &HashMap<Rid, Rid>, is_needed: impl Fn(Rid) -> bool) -> HashMap<Rid, Vec<Rid>> {
    let mut dependents = HashMap::<Rid, Vec<Rid>>::default();
    sources
        .iter()
        .filter(|(rid, _)| is_needed(**rid))
        .for_each(|(&rid, &source)| dependents.entry(source).or_default().push(rid));
    dependents.values_mut().for_each(|rids| rids.sort_unstable());
    dependents
}

pub(super) fn damaged(what: impl std::fmt::Display) -> Error {
    Error::invalid(what).with_hint("the repository is damaged: `fossil test-integrity` shows how far")
}
