//! Cutting a shipment into volumes, with parity and armor.

use std::fs::{self, File};
use std::io::{BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;

use git_ferry_core::checksum::Hashing;
use git_ferry_core::progress::{Progress, Unit};
use git_ferry_core::shipment::volume::Set;
use git_ferry_core::shipment::{Label, armor};
use git_ferry_core::{AtPath, Error, HashKind, ObjectId, Result};
use reed_solomon_simd::ReedSolomonEncoder;

#[derive(Clone, Copy)]
pub struct Cut {
    pub largest: Option<u64>,
    pub percent: u64,
    pub is_armored: bool,
}

impl Cut {
    pub fn is_plain(self) -> bool {
        self.largest.is_none() && self.percent == 0 && !self.is_armored
    }
}

/// A tar header that says nothing about this machine.
pub fn file_header(name: &Path, size: u64) -> Result<tar::Header> {
    let mut header = tar::Header::new_gnu();
    header.set_path(name)?;
    header.set_size(size);
    header.set_mode(0o644);
    header.set_uid(0);
    header.set_gid(0);
    header.set_cksum();
    Ok(header)
}

/// Turns the files `names` in `scratch` into volumes in `target`, and returns the names of those.
pub fn write(
    label: &Label,
    names: &[String],
    scratch: &Path,
    cut: Cut,
    target: &Path,
    progress: &dyn Progress,
) -> Result<Vec<String>> {
    let mut archive = tempfile::tempfile_in(scratch).at_path(scratch)?;
    let (length, sha256) = pack(names, scratch, &mut archive).at_path(scratch)?;
    let largest = if cut.is_armored { cut.largest.map(armor::capacity) } else { cut.largest };
    let set = Set::plan(label.clone(), length, sha256, largest, cut.percent)?;
    let folder = if cut.is_armored { scratch } else { target };
    progress.begin("Writing volumes", Some(length), Unit::Bytes);
    write_stripes(&set, &mut archive, folder, progress)?;
    let volumes = (0..set.data + set.parity).map(|volume| set.file_name(volume));
    if !cut.is_armored {
        return Ok(volumes.collect());
    }
    let to_text = |name: String| {
        let (from, to) = (scratch.join(&name), target.join(format!("{name}.txt")));
        let (mut volume, mut out) =
            (BufReader::new(File::open(&from)?), BufWriter::new(File::create(&to).at_path(&to)?));
        armor::write(&name, from.metadata()?.len(), &mut volume, &mut out)
            .and_then(|()| Ok(out.flush()?))
            .at_path(&to)?;
        Ok(format!("{name}.txt"))
    };
    volumes.map(to_text).collect()
}

/// Moves the files into a `.tar.zst`. Returns its length and checksum.
fn pack(names: &[String], folder: &Path, archive: &mut File) -> Result<(u64, ObjectId)> {
    let mut out = Hashing::new(BufWriter::new(archive), HashKind::Sha256);
    let mut tar = tar::Builder::new(zstd::Encoder::new(&mut out, 3)?);
    for name in names {
        let file = File::open(folder.join(name))?;
        tar.append(&file_header(name.as_ref(), file.metadata()?.len())?, file)?;
        fs::remove_file(folder.join(name))?;
    }
    tar.into_inner()?.finish()?.flush()?;
    Ok((out.len, out.finish().0))
}

/// A file is open only while a block is added, since there may be more than a process can hold open.
fn write_stripes(set: &Set, archive: &mut File, folder: &Path, progress: &dyn Progress) -> Result<()> {
    let append = |volume: u64, stripe: u64, block: &[u8]| {
        let path = folder.join(set.file_name(volume));
        let header = if stripe == 0 { set.header(volume) } else { String::new() };
        let bytes = [header.as_bytes(), block, &set.check_of(volume, stripe, block)].concat();
        File::options().append(true).create(true).open(&path).and_then(|mut file| file.write_all(&bytes)).at_path(&path)
    };
    let (data, parity, mut shard) = (set.data as usize, set.parity as usize, Vec::new());
    let encoder = (parity > 0).then(|| ReedSolomonEncoder::new(data, parity, set.shard_len(0)));
    let mut encoder = encoder.transpose().map_err(Error::refused)?;
    for stripe in 0..set.stripes() {
        encoder.iter_mut().try_for_each(|it| it.reset(data, parity, set.shard_len(stripe))).map_err(Error::refused)?;
        for volume in 0..set.data {
            shard.resize(set.stored_len(volume, stripe), 0);
            archive.seek(SeekFrom::Start(set.span(volume, stripe).start))?;
            archive.read_exact(&mut shard)?;
            if !shard.is_empty() {
                append(volume, stripe, &shard)?;
            }
            progress.advance(shard.len() as u64);
            shard.resize(set.shard_len(stripe), 0);
            encoder.iter_mut().try_for_each(|it| it.add_original_shard(&shard)).map_err(Error::refused)?;
        }
        if let Some(encoder) = &mut encoder {
            let shards = encoder.encode().map_err(Error::refused)?;
            (set.data..).zip(shards.recovery_iter()).try_for_each(|(volume, shard)| append(volume, stripe, shard))?;
        }
    }
    Ok(())
}
