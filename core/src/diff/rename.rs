//! Pairing new files with the files that they were renamed or copied from.
//!
//! Identical content is paired first, then files that kept their base name, then the most similar
//! of the rest.

use std::cmp::Reverse;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;

use super::similarity::{FULL_SCORE, Fingerprint};
use super::{Change, Origin};
use crate::error::Result;
use crate::id::ObjectId;
use crate::object::{Entry, Kind, Objects};
use crate::store::{LARGE_OBJECT, Store};

/// How many sources stay in the running for each new file.
const RUNNERS_UP: usize = 4;

/// Which files that still exist may be sources.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Copies {
    None,
    FromModified,
    FromAll,
}

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Renames {
    pub copies: Copies,
    /// Similar files are not searched for where sources times new files pass its square. 0 means no limit.
    pub limit: u64,
    min_score: u64,
}

impl Renames {
    /// `threshold` is what follows `-M`: `5` and `50%` both mean half, which is the default.
    pub fn new(copies: Copies, threshold: &str) -> Option<Self> {
        let fraction: f64 = match threshold.strip_suffix('%') {
            _ if !threshold.trim_end_matches('%').bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') => {
                return None;
            }
            Some(percent) => percent.parse::<f64>().ok()? / 100.0,
            None if threshold.contains('.') => threshold.parse().ok()?,
            None => format!("0.{threshold}").parse().ok()?,
        };
        let min_score = (fraction.min(1.0) * FULL_SCORE as f64 + 1e-6) as u64;
        Some(Self { copies, limit: 1000, min_score: if min_score == 0 { FULL_SCORE / 2 } else { min_score } })
    }

    /// Gives added files their origins, and drops the deletions that became renames.
    ///
    /// `old_files` lists the old tree as additions. It is needed only for [`Copies::FromAll`].
    pub fn detect(&self, store: &Store, changes: &mut Vec<Change>, old_files: &[Change]) -> Result<()> {
        let mut search = Search::new(self, store, changes, old_files);
        if search.sources.is_empty() || search.targets.is_empty() {
            return Ok(());
        }
        search.pair_identical();
        if self.min_score < FULL_SCORE {
            if self.copies == Copies::None {
                search.pair_by_base_name()?;
            }
            search.pair_similar()?;
        }
        let Search { mut sources, targets, .. } = search;
        let renamed: foldhash::HashSet<BString> =
            sources.iter().filter(|it| it.uses > 0).map(|it| it.path.clone()).collect();
        for target in targets {
            let Some(source) = target.source.map(|source| &mut sources[source]) else { continue };
            source.uses -= 1;
            let similarity = (target.score * 100 / FULL_SCORE) as u8;
            let change = &mut changes[target.position];
            change.old = Some(source.entry);
            change.origin =
                Some(Origin { path: source.path.clone(), is_copy: source.stays || source.uses > 0, similarity });
        }
        changes.retain(|change| change.new.is_some() || !renamed.contains(&change.path));
        Ok(())
    }
}

struct Source {
    path: BString,
    entry: Entry,
    stays: bool,
    is_unchanged: bool,
    uses: u32,
}

impl Source {
    fn is_free(&self) -> bool {
        !self.stays && self.uses == 0
    }
}

struct Target {
    position: usize,
    path: BString,
    entry: Entry,
    source: Option<usize>,
    score: u64,
}

struct Search<'a> {
    options: &'a Renames,
    store: &'a Store,
    sources: Vec<Source>,
    targets: Vec<Target>,
    sizes: HashMap<ObjectId, u64>,
    fingerprints: HashMap<ObjectId, Fingerprint>,
}

fn base_name(path: &[u8]) -> &[u8] {
    path.rsplit_once_str("/").map_or(path, |(_, name)| name)
}

impl<'a> Search<'a> {
    fn new(options: &'a Renames, store: &'a Store, changes: &[Change], old_files: &[Change]) -> Self {
        let (mut sources, mut targets) = (Vec::new(), Vec::new());
        for (position, Change { path, old, new, .. }) in changes.iter().enumerate() {
            match (*old, *new) {
                (None, Some(entry)) => {
                    targets.push(Target { position, path: path.clone(), entry, source: None, score: 0 })
                }
                (Some(entry), _) if new.is_none() || options.copies != Copies::None => {
                    sources.push(Source {
                        path: path.clone(),
                        entry,
                        stays: new.is_some(),
                        is_unchanged: false,
                        uses: 0,
                    });
                }
                _ => {}
            }
        }
        let unchanged = old_files.iter().filter_map(|file| Some((file.path.clone(), file.new?)));
        sources.extend(unchanged.map(|(path, entry)| Source { path, entry, stays: true, is_unchanged: true, uses: 0 }));
        sources.sort_by(|a, b| a.path.cmp(&b.path));
        sources.dedup_by(|next, kept| next.path == kept.path);
        Self { options, store, sources, targets, sizes: HashMap::default(), fingerprints: HashMap::default() }
    }

    fn pair(&mut self, target: usize, source: usize, score: u64) {
        (self.targets[target].source, self.targets[target].score) = (Some(source), score);
        self.sources[source].uses += 1;
    }

    fn is_available(&self, source: usize) -> bool {
        self.options.copies != Copies::None || self.sources[source].is_free()
    }

    fn keeps_name(&self, target: usize, source: usize) -> bool {
        base_name(&self.targets[target].path) == base_name(&self.sources[source].path)
    }

    /// The targets without a source, and the sources that they may still take.
    fn remaining(&self) -> (Vec<usize>, Vec<usize>) {
        let targets = (0..self.targets.len()).filter(|&target| self.targets[target].source.is_none());
        (targets.collect(), (0..self.sources.len()).filter(|&source| self.is_available(source)).collect())
    }

    fn pair_identical(&mut self) {
        let mut by_content: HashMap<ObjectId, Vec<usize>> = HashMap::default();
        self.sources
            .iter()
            .enumerate()
            .for_each(|(source, it)| by_content.entry(it.entry.id).or_default().push(source));
        for target in 0..self.targets.len() {
            let Entry { mode, id } = self.targets[target].entry;
            let fits = |&source: &usize| {
                let source_mode = self.sources[source].entry.mode;
                self.is_available(source) && (source_mode == mode || source_mode.is_regular() && mode.is_regular())
            };
            let merit = |&source: &usize| {
                Reverse(u8::from(self.sources[source].is_free()) + u8::from(self.keeps_name(target, source)))
            };
            // The bound keeps thousands of empty files from costing their square.
            if let Some(source) =
                by_content.get(&id).into_iter().flatten().copied().filter(fits).take(100).min_by_key(merit)
            {
                self.pair(target, source, FULL_SCORE);
            }
        }
    }

    fn pair_by_base_name(&mut self) -> Result<()> {
        let (targets, sources) = self.remaining();
        let mut by_name: HashMap<&[u8], (Vec<usize>, Vec<usize>)> = HashMap::default();
        targets.into_iter().for_each(|it| by_name.entry(base_name(&self.targets[it].path)).or_default().0.push(it));
        sources.into_iter().for_each(|it| by_name.entry(base_name(&self.sources[it].path)).or_default().1.push(it));
        let unique = by_name.into_values().filter(|(targets, sources)| targets.len() == 1 && sources.len() == 1);
        // No other source gets a hearing, so the bar is higher.
        let bar = self.options.min_score.midpoint(FULL_SCORE);
        for (target, source) in unique.map(|(targets, sources)| (targets[0], sources[0])).collect::<Vec<_>>() {
            let score = self.score(target, source, bar)?;
            if score >= bar {
                self.pair(target, source, score);
            }
        }
        Ok(())
    }

    fn pair_similar(&mut self) -> Result<()> {
        let (targets, mut sources) = self.remaining();
        let limit = self.options.limit;
        let is_too_much =
            |sources: &[usize]| limit > 0 && (sources.len() * targets.len()) as u64 > limit.saturating_mul(limit);
        if is_too_much(&sources) {
            sources.retain(|&source| !self.sources[source].is_unchanged);
        }
        if is_too_much(&sources) {
            return Ok(());
        }
        let mut ranking = Vec::new();
        for &target in &targets {
            // Among equal scores Git takes the one that sits first in its short list, so the seats matter.
            let mut seats = [None; RUNNERS_UP];
            for &source in &sources {
                let merit = (self.score(target, source, self.options.min_score)?, self.keeps_name(target, source));
                let weakest = seats.iter_mut().min_by_key(|seat| seat.map(|(merit, _, _)| merit));
                if let Some(seat) = weakest.filter(|seat| seat.is_none_or(|(seated, _, _)| seated < merit)) {
                    *seat = Some((merit, target, source));
                }
            }
            ranking.extend(seats.into_iter().flatten().filter(|((score, _), ..)| *score >= self.options.min_score));
        }
        ranking.sort_by_key(|&(merit, ..)| Reverse(merit));
        for takes_copies in [false, self.options.copies != Copies::None] {
            for &((score, _), target, source) in &ranking {
                if self.targets[target].source.is_none() && (takes_copies || self.sources[source].is_free()) {
                    self.pair(target, source, score);
                }
            }
        }
        Ok(())
    }

    /// 0 where the sizes alone show that `bar` is out of reach.
    fn score(&mut self, target: usize, source: usize, bar: u64) -> Result<u64> {
        let pair = [self.targets[target].entry, self.sources[source].entry];
        if !pair.iter().all(|entry| entry.mode.is_regular()) {
            return Ok(0);
        }
        let [a, b] = pair.map(|entry| entry.id);
        let sizes = [self.size(a)?, self.size(b)?];
        let larger = sizes[0].max(sizes[1]);
        if larger == 0
            || larger > 16 * LARGE_OBJECT
            || larger * (FULL_SCORE - bar) < sizes[0].abs_diff(sizes[1]) * FULL_SCORE
        {
            return Ok(0);
        }
        for id in [a, b] {
            if !self.fingerprints.contains_key(&id) {
                self.fingerprints.insert(id, Fingerprint::of(&self.store.read(id, Kind::Blob)?));
            }
        }
        Ok(self.fingerprints[&a].shared_bytes(&self.fingerprints[&b]) * FULL_SCORE / larger)
    }

    fn size(&mut self, id: ObjectId) -> Result<u64> {
        if let Some(&size) = self.sizes.get(&id) {
            return Ok(size);
        }
        let size = self.store.header(id)?.map_or(0, |(_, size)| size);
        self.sizes.insert(id, size);
        Ok(size)
    }
}
