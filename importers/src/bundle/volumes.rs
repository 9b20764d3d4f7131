//! Joining volumes, and rebuilding from parity what is lost or damaged.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use git_ferry_core::checksum::Hashing;
use git_ferry_core::progress::{Progress, Unit};
use git_ferry_core::shipment::Numbers;
use git_ferry_core::shipment::volume::{CHECK_LEN, Set};
use git_ferry_core::{AtPath, Error, HashKind, Result};
use reed_solomon_simd::ReedSolomonDecoder;

pub struct Joined {
    /// At its start.
    pub archive: File,
    /// The volumes of data that parity made up for, from 1.
    pub rebuilt: Vec<u64>,
}

struct Joiner<'a> {
    set: &'a Set,
    copies: &'a BTreeMap<u64, Vec<PathBuf>>,
    archive: File,
    /// The volumes of which a block could not be read.
    faulty: BTreeSet<u64>,
}

pub fn join(
    set: &Set,
    copies: &BTreeMap<u64, Vec<PathBuf>>,
    scratch: &Path,
    progress: &dyn Progress,
) -> Result<Joined> {
    let archive = tempfile::tempfile_in(scratch).at_path(scratch)?;
    let (mut joiner, mut shortfall) = (Joiner { set, copies, archive, faulty: BTreeSet::new() }, 0);
    progress.begin("Joining volumes", Some(set.stripes()), Unit::Items);
    // No claimed size makes this go on past the end of every file.
    let longest = copies.values().flatten().filter_map(|path| Some(path.metadata().ok()?.len())).max().unwrap_or(0);
    for stripe in 0..set.stripes().min(longest / set.block + 2) {
        shortfall = shortfall.max(joiner.stripe(stripe).at_path(scratch)?);
        progress.advance(1);
    }
    if shortfall > 0 {
        return Err(joiner.complaint(shortfall));
    }
    let (mut archive, mut sum) = (joiner.archive, Hashing::new(io::sink(), HashKind::Sha256));
    archive.rewind().and_then(|()| io::copy(&mut archive, &mut sum)).and_then(|_| archive.rewind()).at_path(scratch)?;
    if sum.finish().0 != set.sha256 {
        return Err(Error::invalid("its volumes do not join to what they say they hold"));
    }
    Ok(Joined { archive, rebuilt: joiner.faulty.range(..set.data).map(|volume| volume + 1).collect() })
}

impl Joiner<'_> {
    /// From any copy in which it is sound, filled up with zeros.
    fn block(&mut self, volume: u64, stripe: u64) -> Option<Vec<u8>> {
        let (set, len) = (self.set, self.set.stored_len(volume, stripe));
        let read = |path: &PathBuf| {
            let (mut file, mut block) = (File::open(path).ok()?, vec![0; len + CHECK_LEN as usize]);
            file.seek(SeekFrom::Start(set.header(volume).len() as u64 + stripe * (set.block + CHECK_LEN))).ok()?;
            file.read_exact(&mut block).ok()?;
            (block.split_off(len) == set.check_of(volume, stripe, &block)).then_some(block)
        };
        let mut block =
            if len == 0 { Some(Vec::new()) } else { self.copies.get(&volume).into_iter().flatten().find_map(read) };
        block.iter_mut().for_each(|block| block.resize(set.shard_len(stripe), 0));
        self.faulty.extend(block.is_none().then_some(volume));
        block
    }

    /// Returns how many more blocks it would take.
    fn stripe(&mut self, stripe: u64) -> Result<usize> {
        let set = self.set;
        let mut blocks: Vec<Option<Vec<u8>>> = (0..set.data).map(|volume| self.block(volume, stripe)).collect();
        let lost = blocks.iter().filter(|block| block.is_none()).count();
        if lost > 0 {
            let parity: Vec<_> = (set.data..set.data + set.parity).map(|volume| self.block(volume, stripe)).collect();
            if let shortfall @ 1.. = lost.saturating_sub(parity.iter().flatten().count()) {
                return Ok(shortfall);
            }
            rebuild(&mut blocks, &parity, set.shard_len(stripe)).map_err(Error::invalid)?;
        }
        for (volume, block) in (0..).zip(blocks.iter().flatten()) {
            self.archive.seek(SeekFrom::Start(set.span(volume, stripe).start))?;
            self.archive.write_all(&block[..set.stored_len(volume, stripe)])?;
        }
        Ok(0)
    }

    fn complaint(&self, shortfall: usize) -> Error {
        let total = self.set.data + self.set.parity;
        let list = |is_here: bool, state: &str| {
            let volumes = self.faulty.iter().filter(|volume| self.copies.contains_key(volume) == is_here);
            let numbers: Numbers = volumes.map(|volume| volume + 1).collect();
            (!numbers.is_empty()).then(|| format!("{state}: {} of {total}", numbers.named("volume")))
        };
        let mut parts: Vec<String> = list(false, "missing").into_iter().chain(list(true, "damaged")).collect();
        parts.extend(
            (self.set.parity > 0).then(|| format!("with {shortfall} more of them, parity could rebuild the rest")),
        );
        Error::missing(parts.join("; "))
    }
}

fn rebuild(
    data: &mut [Option<Vec<u8>>],
    parity: &[Option<Vec<u8>>],
    len: usize,
) -> Result<(), reed_solomon_simd::Error> {
    let mut decoder = ReedSolomonDecoder::new(data.len(), parity.len(), len)?;
    for (index, block) in data.iter().enumerate() {
        block.iter().try_for_each(|block| decoder.add_original_shard(index, block))?;
    }
    for (index, block) in parity.iter().enumerate() {
        block.iter().try_for_each(|block| decoder.add_recovery_shard(index, block))?;
    }
    decoder.decode()?.restored_original_iter().for_each(|(index, block)| data[index] = Some(block.to_vec()));
    Ok(())
}
