//! `bundle send`: a shipment with what a peer lacks.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use git_ferry_core::date::Date;
use git_ferry_core::leftovers::ScratchFolder;
use git_ferry_core::progress::Progress;
use git_ferry_core::shipment::{
    LONGEST_PEER_NAME, Label, Ledger, Manifest, Peer, Receipt, Sending, check_peer_name, submodules,
};
use git_ferry_core::{AtPath, Error, OpenOptions, Repository, Result, files, printable_path};
use serde::Serialize;

use super::loading::Loading;
use super::sign::SigningKey;
use super::volumes::{self, Cut};

/// How a shipment is to be made.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Order {
    pub peer: String,
    pub folder: PathBuf,
    /// A file with the peer's receipt.
    pub receipt: Option<PathBuf>,
    /// Assume that the peer has nothing.
    pub is_whole: bool,
    pub volume_size: Option<u64>,
    /// Volumes of parity for every hundred of data.
    pub parity_percent: u8,
    pub is_armored: bool,
    pub signing_key: Option<PathBuf>,
    /// Private refs, such as the stash, that are to go too: their names, hierarchies or globs.
    pub included_refs: Vec<String>,
}

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Shipped {
    pub peer: String,
    pub sequence: u64,
    /// It needs no earlier shipment, and no commits at the other end.
    pub is_whole: bool,
    pub refs: u64,
    /// Since the shipment before, deletions included.
    pub changed_refs: u64,
    pub commits: u64,
    pub objects: u64,
    pub lfs_objects: u64,
    pub submodules: u64,
    pub bytes: u64,
    /// None if it went to a stream.
    pub files: Vec<String>,
    pub private_refs: Vec<PrivateRef>,
    pub warnings: Vec<String>,
}

/// A ref that stayed at home.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PrivateRef {
    /// `.`, or a submodule's path from the Git directory.
    pub repository: String,
    pub name: String,
}

/// Where a shipment goes.
enum Medium<'a> {
    /// That of the order.
    Folder,
    Stream(&'a mut dyn Write),
}

impl Order {
    /// Writes the shipment, and then records it.
    pub fn send(&self, open: &OpenOptions, progress: &dyn Progress) -> Result<Shipped> {
        let was_there = self.folder.exists();
        let outcome = self.write(Medium::Folder, open, progress);
        if outcome.is_err() && !was_there {
            let _ = fs::remove_dir(&self.folder);
        }
        outcome
    }

    /// As [`Self::send`], but to `out` and not to the folder: one volume, or armored ones one after another.
    pub fn send_to(&self, out: &mut dyn Write, open: &OpenOptions, progress: &dyn Progress) -> Result<Shipped> {
        if !self.is_armored && (self.volume_size.is_some() || self.parity_percent > 0) {
            return Err(Error::usage("--volume-size and --parity make several files, which one stream cannot hold")
                .with_hint("add --armor, or give -o a folder"));
        }
        self.write(Medium::Stream(out), open, progress)
    }

    fn write(&self, medium: Medium<'_>, open: &OpenOptions, progress: &dyn Progress) -> Result<Shipped> {
        check_peer_name(&self.peer)?;
        let repo = Repository::discover(open)?;
        let key = self.signing_key.as_ref().map(|path| SigningKey::open(path, repo.config())).transpose()?;
        let mut ledger = Ledger::locked(&repo)?;
        git_ferry_core::leftovers::sweep_repository(&repo);
        let mut peer = ledger.peer(&self.peer).clone();
        let mut sending = match peer.sending.take() {
            Some(sending) => sending,
            None => Sending { name: repository_name(&repo), ..Sending::new()? },
        };
        if let Some(receipt) = self.receipt(&sending)? {
            correct(&mut sending, &mut peer, &receipt);
        }
        let stage = match medium {
            Medium::Folder => {
                fs::create_dir_all(&self.folder).at_path(&self.folder)?;
                self.skip_numbers_in_folder(&mut sending)?;
                ScratchFolder::new(&self.folder)?
            }
            Medium::Stream(_) => ScratchFolder::new(repo.common_dir())?,
        };
        sending.reserved += 1;
        let label = self.label(&sending);

        let cut = Cut { largest: self.volume_size, percent: self.parity_percent.into(), is_armored: self.is_armored };
        let has_volumes = !cut.is_plain() || matches!(medium, Medium::Stream(_));
        // What is yet to be cut would take room on the medium.
        let aside = if has_volumes { Some(ScratchFolder::new(repo.common_dir())?) } else { None };
        let folder = aside.as_ref().unwrap_or(&stage).path();

        let shipped = Shipped { is_whole: sending.chain.is_empty(), ..Shipped::default() };
        let (needs, receiving) = (sending.chain.clone(), peer.receiving.as_mut());
        let mut loading =
            Loading { order: self, label: &label, folder, sending: &mut sending, receiving, shipped, progress };
        let sections = loading.all(&repo, &submodules::of(&repo, open)?)?;
        let shipped = loading.shipped;
        let taken = ledger.peers.values().filter_map(|peer| peer.receiving.as_ref());
        let confirms = taken.map(|it| (it.channel.clone(), it.sequence())).collect();
        let manifest = Manifest { label, created: Date::now().seconds, needs, confirms, sections };
        let mut names = write_manifest(&manifest, key.as_ref(), folder)?;
        if aside.is_some() {
            names = volumes::write(&manifest.label, &names, folder, cut, stage.path(), progress)?;
        }

        // Files must never share a number with others, even if this run is killed.
        let earlier = ledger.peer(&self.peer).sending.get_or_insert_with(Sending::default);
        earlier.channel = sending.channel.clone();
        earlier.name = sending.name.clone();
        earlier.reserved = sending.reserved;
        ledger.save(&self.peer)?;
        let shipped = match medium {
            Medium::Folder => self.hand_over(stage, &names, shipped)?,
            Medium::Stream(out) => Shipped { bytes: copy_to_stream(stage.path(), &names, out)?, ..shipped },
        };
        sending.last = Some((manifest.label.sequence, manifest.created));
        sending.chain.push(manifest.label.sequence);
        peer.sending = Some(sending);
        *ledger.peer(&self.peer) = peer;
        ledger.save(&self.peer)?;
        Ok(Shipped { peer: self.peer.clone(), sequence: manifest.label.sequence, ..shipped })
    }

    fn label(&self, sending: &Sending) -> Label {
        let mut peer = self.peer.clone();
        if let Some(name) = &sending.name {
            let both: String = format!("{peer}-{name}").chars().take(LONGEST_PEER_NAME).collect();
            if check_peer_name(&both).is_ok() {
                peer = both;
            }
        }
        Label { channel: sending.channel.clone(), sequence: sending.reserved, peer }
    }

    /// Shipments of ours that the ledger does not know show that it was restored from a backup.
    fn skip_numbers_in_folder(&self, sending: &mut Sending) -> Result<()> {
        let paths = files::list(&self.folder)?;
        let labels = paths.iter().filter_map(|path| Label::parse(path.file_name()?.to_str()?));
        let Some(highest) = labels.filter(|label| label.channel == sending.channel).max() else { return Ok(()) };
        // No channel comes near this limit, and a receipt could not name a higher number.
        if highest.sequence <= sending.reserved || highest.sequence >= u32::MAX.into() {
            return Ok(());
        }
        if self.is_whole || self.receipt.is_some() {
            sending.reserved = highest.sequence;
            return Ok(());
        }
        let folder = printable_path(&self.folder);
        Err(Error::refused(format!("{folder} holds {highest}, but this repository's ledger ends before it"))
            .with_hint("if it was restored from a backup, bring it up to date, then send with --whole or --receipt"))
    }

    /// A whole shipment answers the receipt of a peer that has nothing.
    fn receipt(&self, sending: &Sending) -> Result<Option<Receipt>> {
        let Some(path) = &self.receipt else { return Ok(self.is_whole.then(Receipt::default)) };
        let receipt = Receipt::parse(&files::read_or_take_input(path)?).at_path(path)?;
        if receipt.last.as_ref().is_some_and(|(channel, _)| *channel != sending.channel) {
            let error = Error::refused(format!("this receipt is not for shipments from here to '{}'", self.peer));
            return Err(
                error.with_hint("`git-ferry bundle status` shows each peer's channel; --whole needs no receipt")
            )
            .at_path(path);
        }
        Ok(Some(receipt))
    }

    /// The manifest is the first of `names` and comes last, so that it never lists a file that is not there.
    fn hand_over(&self, stage: ScratchFolder, names: &[String], mut shipped: Shipped) -> Result<Shipped> {
        for name in names.iter().rev() {
            let (from, to) = (stage.path().join(name), self.folder.join(name));
            if to.symlink_metadata().is_ok() {
                return Err(Error::refused("a file of this name is there already")).at_path(&to);
            }
            shipped.bytes += from.metadata().at_path(&from)?.len();
            files::move_durably(&from, &to)?;
            shipped.files.push(to.to_string_lossy().into_owned());
        }
        shipped.files.reverse();
        Ok(shipped)
    }
}

/// Returns the number of bytes.
fn copy_to_stream(folder: &Path, names: &[String], out: &mut dyn Write) -> Result<u64> {
    let mut bytes: u64 = 0;
    for name in names {
        let path = folder.join(name);
        bytes += io::copy(&mut File::open(&path).at_path(&path)?, out)?;
    }
    out.flush()?;
    Ok(bytes)
}

/// The name of the repository's folder, in the letters that a label allows. It tells the shipments on one medium apart.
fn repository_name(repo: &Repository) -> Option<String> {
    let git_dir = repo.common_dir().canonicalize().ok()?;
    let folder = if git_dir.ends_with(".git") { git_dir.parent()? } else { &git_dir };
    let name = folder.file_name()?.to_string_lossy();
    let name = name.strip_suffix(".git").unwrap_or(&name);
    let words: Vec<&str> =
        name.split(|letter: char| !letter.is_ascii_alphanumeric()).filter(|it| !it.is_empty()).collect();
    if words.is_empty() { None } else { Some(words.join("-")) }
}

/// Forgets all that the receipt does not bear out.
fn correct(sending: &mut Sending, peer: &mut Peer, receipt: &Receipt) {
    let sequence = receipt.last.as_ref().map_or(0, |(_, sequence)| *sequence);
    sending.chain = (sequence > 0).then_some(sequence).into_iter().collect();
    (sending.reserved, sending.confirmed) = (sending.reserved.max(sequence), sequence);
    for sent in sending.repositories.values_mut() {
        sent.tips.retain(|_, since| *since <= sequence && sequence > 0 && !receipt.has_losses);
        sent.late_lfs.retain(|_, carrier| carrier.is_none_or(|carrier| carrier > sequence));
        sent.late_lfs.values_mut().for_each(|carrier| *carrier = None);
    }
    for (path, commits) in &receipt.commits {
        sending.repositories.entry(path.clone()).or_default().tips.extend(commits.iter().map(|&id| (id, sequence)));
    }
    for (path, starts) in &receipt.lacking_lfs {
        sending.repositories.entry(path.clone()).or_default().asked_lfs = starts.clone();
    }
    peer.receiving.iter_mut().flat_map(|it| it.repositories.values_mut()).for_each(|it| it.tips.clear());
}

/// Returns the names of all the shipment's files.
fn write_manifest(manifest: &Manifest, key: Option<&SigningKey>, folder: &Path) -> Result<Vec<String>> {
    let (name, text) = (format!("{}.manifest", manifest.label), manifest.encode());
    let signature = key.map(|key| key.sign(&text)).transpose()?.map(|signature| (format!("{name}.sig"), signature));
    let mut names = Vec::new();
    for (name, text) in [(name, text)].into_iter().chain(signature) {
        fs::write(folder.join(&name), text).at_path(&folder.join(&name))?;
        names.push(name);
    }
    names.extend(manifest.parts().map(|part| part.name.clone()));
    Ok(names)
}
