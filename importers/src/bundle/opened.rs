//! A shipment whose files are all there, as its manifest and its signer say they should be.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use bstr::ByteSlice;
use git_ferry_core::checksum::Hashing;
use git_ferry_core::progress::Progress;
use git_ferry_core::shipment::{Label, Manifest, Part};
use git_ferry_core::text::plain_lines;
use git_ferry_core::{AtPath, Error, ErrorKind, HashKind, ObjectId, Result, printable_path};

use super::inbox::{Inbox, read_manifest};
use super::signers::Signers;
use super::volumes::{Joined, join};

const LARGEST_SIGNATURE: u64 = 16 << 10;

pub struct Opened {
    pub manifest: Manifest,
    /// Of the manifest.
    pub checksum: ObjectId,
    pub signer: Option<String>,
    /// Where each part is, by its name.
    pub places: BTreeMap<String, PathBuf>,
    pub rebuilt: Vec<u64>,
}

pub struct Opener<'a> {
    pub inbox: &'a Inbox,
    pub signers: Option<&'a Signers>,
    pub scratch: &'a Path,
    pub progress: &'a dyn Progress,
}

impl Opener<'_> {
    /// From the plain files, or from any set of volumes.
    pub fn open(&self, label: &Label) -> Result<Opened> {
        let found = &self.inbox.shipments[label];
        let plain = found.manifest.iter().map(|(manifest, text)| self.plain(manifest, text));
        let cut = found
            .volumes
            .iter()
            .map(|(set, copies)| self.unpack(join(set, copies, self.scratch, self.progress)?, label));
        let mut failure = None;
        for outcome in plain.chain(cut) {
            match outcome {
                Err(error) if error.kind() != ErrorKind::Refused => failure = Some(error),
                outcome => return outcome.map_err(|error| error.at(format!("shipment {}", label.sequence))),
            }
        }
        let unseen = || {
            found.faults.is_empty().then(|| "its manifest or its volumes are missing, or damaged at their start".into())
        };
        let faults: Vec<String> =
            failure.map(|error| error.to_string()).or_else(unseen).into_iter().chain(found.faults.clone()).collect();
        Err(Error::missing(format!("shipment {} ({label}): {}", label.sequence, faults.join("\n  "))))
    }

    fn vouched(&self, manifest: Manifest, text: &[u8], signatures: impl FnOnce() -> Vec<Vec<u8>>) -> Result<Opened> {
        let signer = self.signers.map(|signers| signers.vouch(text, &signatures())).transpose()?;
        Ok(Opened {
            manifest,
            checksum: HashKind::Sha256.checksum(text),
            signer,
            places: BTreeMap::new(),
            rebuilt: Vec::new(),
        })
    }

    fn plain(&self, manifest: &Manifest, text: &[u8]) -> Result<Opened> {
        let signatures = || {
            let small = self.inbox.files.iter().take_while(|(size, _)| *size <= LARGEST_SIGNATURE);
            let texts = small.filter_map(|(_, path)| fs::read(path).ok());
            texts.filter(|text| plain_lines(text).contains_str("BEGIN SSH SIGNATURE")).collect()
        };
        let (mut opened, mut faults) = (self.vouched(manifest.clone(), text, signatures)?, Vec::new());
        for part in manifest.parts() {
            let is_named = |path: &Path| path.file_name().is_some_and(|name| name.eq_ignore_ascii_case(&part.name));
            let mut fitting: Vec<&PathBuf> =
                self.inbox.files.iter().filter(|it| it.0 == part.size).map(|it| &it.1).collect();
            fitting.sort_by_key(|path| !is_named(path));
            let is_it =
                |path: &&PathBuf| File::open(path).is_ok_and(|file| copy_checked(part, file, io::sink()).is_ok());
            match (fitting.into_iter().find(is_it), self.inbox.files.iter().find(|(_, path)| is_named(path))) {
                (Some(path), _) => drop(opened.places.insert(part.name.clone(), path.clone())),
                (_, None) => faults.push(format!("{} is missing", part.name)),
                (_, Some((size, path))) if *size < part.size => {
                    faults.push(format!("{} is cut short: it has {size} of {} bytes", printable_path(path), part.size));
                }
                (_, Some((_, path))) => faults.push(format!("{} is damaged", printable_path(path))),
            }
        }
        if faults.is_empty() { Ok(opened) } else { Err(Error::missing(faults.join("; "))) }
    }

    /// Nothing is written out but what the manifest lists, and only once its signature has been checked.
    fn unpack(&self, Joined { archive, rebuilt }: Joined, label: &Label) -> Result<Opened> {
        let mut archive = tar::Archive::new(zstd::Decoder::new(archive)?);
        let mut entries = archive.entries()?.raw(true);
        let mut next = || entries.next().transpose();
        let (manifest, text) = read_manifest(next()?.ok_or_else(|| Error::invalid("its archive is empty"))?)?;
        if manifest.label != *label {
            return Err(Error::refused(format!("its volumes hold another shipment, {}", manifest.label)));
        }
        let (mut entry, mut signature) = (next()?, Vec::new());
        if let Some(file) = entry.take_if(|entry| entry.path_bytes().ends_with(b".sig")) {
            file.take(LARGEST_SIGNATURE).read_to_end(&mut signature)?;
            entry = next()?;
        }
        let mut opened = Opened { rebuilt, ..self.vouched(manifest.clone(), &text, || vec![signature])? };
        for part in manifest.parts() {
            let file = entry.take().ok_or_else(|| Error::invalid(format!("its archive lacks {}", part.name)))?;
            let (out, path) =
                tempfile::NamedTempFile::new_in(self.scratch).and_then(|it| Ok(it.keep()?)).at_path(self.scratch)?;
            copy_checked(part, file, out)?;
            opened.places.insert(part.name.clone(), path);
            entry = next()?;
        }
        Ok(opened)
    }
}

fn copy_checked(part: &Part, input: impl Read, out: impl io::Write) -> Result<()> {
    let mut out = Hashing::new(out, HashKind::Sha256);
    io::copy(&mut io::BufReader::with_capacity(256 << 10, input.take(part.size)), &mut out)?;
    if out.finish().0 == part.sha256 { Ok(()) } else { Err(Error::invalid(format!("{} is damaged", part.name))) }
}
