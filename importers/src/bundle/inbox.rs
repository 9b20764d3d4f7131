//! Sorting the files that the user hands over into shipments. Their content counts, so they may have been renamed.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use git_ferry_core::bundle::Header;
use git_ferry_core::convert::is_pipe;
use git_ferry_core::shipment::volume::{LONGEST_HEADER, Set};
use git_ferry_core::shipment::{Label, Manifest};
use git_ferry_core::text::plain_lines;
use git_ferry_core::{AtPath, Error, ErrorKind, Result, files, printable_path};

use super::armored;

/// What has come of one shipment.
#[derive(Default)]
pub struct Found {
    /// With its text.
    pub manifest: Option<(Manifest, Vec<u8>)>,
    /// For each volume of a set, its copies.
    pub volumes: BTreeMap<Set, BTreeMap<u64, Vec<PathBuf>>>,
    /// What is wrong with single files. It matters only if the others do not make up for them.
    pub faults: Vec<String>,
}

#[derive(Default)]
pub struct Inbox {
    pub shipments: BTreeMap<Label, Found>,
    /// Where the files that manifests list may be, with their sizes.
    pub files: BTreeSet<(u64, PathBuf)>,
    /// What is wrong with files that look like parts of a shipment, but do not tell of which.
    pub strays: Vec<String>,
    /// Bundles that no manifest may account for.
    bundles: Vec<PathBuf>,
}

impl Inbox {
    pub fn gather(inputs: &[PathBuf], scratch: &Path) -> Result<Self> {
        let mut inbox = Self::default();
        for input in inputs {
            if input.is_dir() {
                let is_hidden =
                    |path: &Path| path.file_name().is_some_and(|it| it.as_encoded_bytes().starts_with(b"."));
                let paths = files::list(input)?.into_iter().filter(|path| path.is_file() && !is_hidden(path));
                paths.into_iter().try_for_each(|path| inbox.take(&path, &printable_path(&path), scratch).map(drop))?;
            } else if input.is_file() {
                inbox.take_named(input, scratch)?;
            } else {
                let (mut copy, path) = tempfile::NamedTempFile::new_in(scratch)?.keep().map_err(|it| it.error)?;
                let mut pipe: Box<dyn Read> =
                    if is_pipe(input) { Box::new(io::stdin()) } else { Box::new(File::open(input).at_path(input)?) };
                io::copy(&mut pipe, &mut copy).at_path(input)?;
                inbox.take(&path, &printable_path(input), scratch)?;
            }
        }
        if inbox.shipments.is_empty() {
            let error = inbox.explain(Error::missing("there is no shipment in what was given"));
            return Err(match inbox.bundles.first() {
                Some(bundle) => {
                    error.with_hint(format!("{} is a bare bundle: `git fetch` takes it", printable_path(bundle)))
                }
                None => error.with_hint(
                    "give the folder that holds the files, not one above it; of a mail, save the text or the attachments",
                ),
            });
        }
        Ok(inbox)
    }

    /// One file of a plain shipment stands for those beside it.
    fn take_named(&mut self, path: &Path, scratch: &Path) -> Result<()> {
        let label = self.take(path, &printable_path(path), scratch)?;
        let Some(label) = label.filter(|label| self.shipments[label].volumes.is_empty()) else { return Ok(()) };
        for beside in files::list(files::folder_of(path))?.into_iter().filter(|it| it.is_file()) {
            let is_manifest =
                label_of(&beside).as_ref() == Some(&label) && beside.extension() == Some("manifest".as_ref());
            if is_manifest && self.shipments[&label].manifest.is_none() {
                self.take(&beside, &printable_path(&beside), scratch)?;
            }
            self.files.insert((beside.metadata().at_path(&beside)?.len(), beside));
        }
        Ok(())
    }

    /// Returns the shipment that the file is from, if that can be told.
    fn take(&mut self, path: &Path, shown: &str, scratch: &Path) -> Result<Option<Label>> {
        let error = match self.sort(path, shown, scratch) {
            Ok(label) => {
                let label = label.or_else(|| label_of(path));
                return Ok(label.inspect(|label| _ = self.found(label)));
            }
            Err(error) => error.at(shown),
        };
        // A medium that cannot be read is one more kind of damage.
        match label_of(path).filter(|_| error.kind() != ErrorKind::Refused) {
            Some(label) => {
                self.found(&label).faults.push(error.to_string());
                Ok(Some(label))
            }
            None if error.kind() == ErrorKind::Refused => Err(error),
            None => {
                self.strays.push(error.to_string());
                Ok(None)
            }
        }
    }

    /// What is missing may be among the strays.
    pub fn explain(&self, error: Error) -> Error {
        if self.strays.is_empty() || error.kind() == ErrorKind::Refused {
            return error;
        }
        let explained = Error::missing(format!("{error}\n{}", self.strays.join("\n")));
        error.hint().into_iter().fold(explained, Error::with_hint)
    }

    /// A pattern for the shell that names the files on the channel of `label`, unless they were renamed.
    pub fn pattern_for(&self, label: &Label) -> Option<String> {
        let mut paths = self.files.iter().map(|(_, path)| path);
        let file = paths.find(|path| label_of(path).as_ref() == Some(label))?;
        let start = file.with_file_name(format!("{}-{}-", label.peer, label.channel));
        Some(format!("{}*", shell_words::quote(&printable_path(&start))))
    }

    fn found(&mut self, label: &Label) -> &mut Found {
        self.shipments.entry(label.clone()).or_default()
    }

    fn sort(&mut self, path: &Path, shown: &str, scratch: &Path) -> Result<Option<Label>> {
        let (start, size) = (start_of(path)?, path.metadata()?.len());
        self.files.insert((size, path.to_owned()));
        if Set::starts(&start) {
            return self.add_volume(path, &start).map(Some);
        }
        if Manifest::starts(&plain_lines(&start)) {
            return self.add_manifest(path).map(Some);
        }
        if Header::starts(&start) || start.starts_with(b"lfs/objects/") {
            self.bundles.extend(Header::starts(&start).then(|| path.to_owned()));
            return Ok(None);
        }
        let mut last = None;
        for text in armored::extract(File::open(path)?, size, scratch)? {
            let label = self.add_volume(&text.path, &start_of(&text.path)?);
            let label = label.ok().or(text.label.clone()).or_else(|| label_of(path));
            let fault = text.complaint().map(|complaint| format!("{shown}: {complaint}"));
            match &label {
                Some(label) => self.found(label).faults.extend(fault),
                None => self.strays.push(fault.unwrap_or_else(|| format!("{shown}: its first line is damaged"))),
            }
            last = label.or(last);
        }
        Ok(last)
    }

    fn add_volume(&mut self, path: &Path, start: &[u8]) -> Result<Label> {
        let (set, volume) = Set::parse(start)?;
        let label = set.label.clone();
        self.found(&label).volumes.entry(set).or_default().entry(volume).or_default().push(path.to_owned());
        Ok(label)
    }

    fn add_manifest(&mut self, path: &Path) -> Result<Label> {
        let (manifest, text) = read_manifest(File::open(path)?)?;
        let label = manifest.label.clone();
        if self.found(&label).manifest.replace((manifest, text.clone())).is_some_and(|(_, other)| other != text) {
            return Err(Error::refused(format!("another, different manifest is also for {label}")));
        }
        Ok(label)
    }
}

/// With the text as it was written, whatever an editor or a transfer has made of it.
pub fn read_manifest(file: impl Read) -> Result<(Manifest, Vec<u8>)> {
    let mut saved = Vec::new();
    file.take(Manifest::LARGEST).read_to_end(&mut saved)?;
    let manifest = Manifest::parse(&saved).or_else(|_| Manifest::parse(&plain_lines(&saved)))?;
    let text = manifest.encode();
    Ok((manifest, text))
}

fn start_of(path: &Path) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    Ok(File::open(path)?.take(LONGEST_HEADER).read_to_end(&mut start).map(|_| start)?)
}

fn label_of(path: &Path) -> Option<Label> {
    Label::parse(path.file_name()?.to_str()?)
}
