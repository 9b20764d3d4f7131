//! Telling whose shipments are meant, and which of them are needed.

use std::collections::{BTreeMap, BTreeSet};

use git_ferry_core::shipment::{Label, Ledger, Manifest, Numbers, Peer, Receiving};
use git_ferry_core::{Error, ErrorKind, Repository, Result};

use super::inbox::Inbox;
use super::opened::{Opened, Opener};
use super::receive::Delivery;
use super::timeline::{Restart, Timeline};

const FIRST_NAME: &str = "origin";

pub type Peers = BTreeMap<String, Peer>;

/// The name of the peer that uses `channel`, and whether it has given that channel up.
pub fn owner<'p>(peers: &'p Peers, channel: &str) -> Option<(&'p String, bool)> {
    peers.iter().find_map(|(name, peer)| {
        let receiving = peer.receiving.as_ref()?;
        let is_retired = receiving.retired.iter().any(|old| old == channel);
        (is_retired || receiving.channel == channel).then_some((name, is_retired))
    })
}

/// The newest shipment of each channel that is meant, and a note on each other one.
pub fn newest(inbox: &Inbox, peers: &Peers, delivery: &Delivery) -> Result<(Vec<Label>, Vec<String>)> {
    let named = delivery.peer.as_deref();
    let is_own =
        |label: &Label| peers.values().any(|peer| peer.sending.as_ref().is_some_and(|it| it.channel == label.channel));
    let all: BTreeMap<&str, &Label> =
        inbox.shipments.keys().filter(|label| !is_own(label)).map(|label| (&label.channel[..], label)).collect();
    let (known, new): (Vec<&Label>, Vec<&Label>) =
        all.values().partition(|label| owner(peers, &label.channel).is_some());
    let is_named =
        |label: &&&Label| named.is_none_or(|name| owner(peers, &label.channel).is_some_and(|it| it.0 == name));
    let (retired, current): (Vec<&Label>, Vec<&Label>) =
        known.iter().filter(is_named).partition(|label| owner(peers, &label.channel).is_some_and(|it| it.1));
    let known = if current.is_empty() { retired } else { current };
    let names = || new.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    match &new[..] {
        [] if known.is_empty() => Err(Error::missing("none of these shipments is for this repository")
            .with_hint("they were sent from here, or by another peer than --peer names")),
        [only] if known.is_empty() || delivery.is_anew => Ok((vec![(*only).clone()], Vec::new())),
        [_, ..] if known.is_empty() || delivery.is_anew => {
            let patterns: Vec<String> = new.iter().filter_map(|label| inbox.pattern_for(label)).collect();
            let hint = match &patterns[..] {
                [] => "a channel is one repository; give only the files of the one that belongs here".into(),
                _ => format!("a channel is one repository; in place of the folder, give {}", patterns.join(" or ")),
            };
            Err(Error::refused(format!("these are shipments on several channels: {}", names())).with_hint(hint))
        }
        _ => {
            let note = (!new.is_empty()).then(|| format!("passing over shipments on other channels: {}", names()));
            Ok((known.into_iter().cloned().collect(), note.into_iter().collect()))
        }
    }
}

/// Gives `receiving` the channel of `manifest`, if it is a newer one of the same sender.
pub fn adopt(receiving: &mut Receiving, manifest: &Manifest, name: &str, is_anew: bool) -> Result<()> {
    let label = &manifest.label;
    if receiving.channel == label.channel {
        return Ok(());
    }
    if !is_anew {
        return Err(stranger(label, name));
    }
    if receiving.last.is_some_and(|(_, created, _)| manifest.created < created) {
        return Err(Error::refused(format!("{label} was made before the last shipment that came from {name}"))
            .with_hint("nothing was changed; it would move refs back, so have the sender make a new one"));
    }
    receiving.retired.retain(|channel| *channel != label.channel);
    receiving.retired.push(std::mem::replace(&mut receiving.channel, label.channel.clone()));
    receiving.last = None;
    receiving.latest = None;
    receiving.restarted_at = None;
    Ok(())
}

/// Sequence numbers order one channel only, so an old shipment to another peer could otherwise move refs back.
fn stranger(label: &Label, known: &str) -> Error {
    Error::refused(format!("{label} is not from a sender that this repository knows")).with_hint(format!(
        "give --peer {known} --anew if that sender has lost its ledger, or --peer with a new name for another one"
    ))
}

/// What to call the sender of a channel that is new here.
pub fn name_for(manifest: &Manifest, ledger: &Ledger, repo: &Repository) -> Result<String> {
    let is_answered = |peer: &Peer| {
        let channel = peer.sending.as_ref().map(|it| &it.channel);
        peer.receiving.is_none() && manifest.confirms.iter().any(|(confirmed, _)| Some(confirmed) == channel)
    };
    if let Some((name, _)) = ledger.peers.iter().find(|(_, peer)| is_answered(peer)) {
        return Ok(name.clone());
    }
    if let Some((known, _)) = ledger.peers.iter().find(|(_, peer)| peer.receiving.is_some()) {
        return Err(stranger(&manifest.label, known));
    }
    let tracking = format!("refs/remotes/{FIRST_NAME}/");
    let is_taken = ledger.peers.contains_key(FIRST_NAME)
        || repo.config().names_in("remote").iter().any(|name| name == FIRST_NAME)
        || repo.refs().all()?.iter().any(|(name, _)| name.starts_with(tracking.as_bytes()));
    Ok(if is_taken && repo.work_tree().is_some() {
        format!("peer-{:.6}", manifest.label.channel)
    } else {
        FIRST_NAME.into()
    })
}

/// The shipments that lead from what is here to the newest, which comes last.
pub struct Run {
    pub shipments: Vec<Opened>,
    /// Those that are needed and were not given.
    pub absent: Numbers,
    /// If one of them starts the channel again.
    pub restart: Option<Restart>,
}

impl Run {
    /// With `may_lack`, the repository may have got its history otherwise.
    pub fn to(newest: Opened, timeline: &Timeline, may_lack: bool, opener: &Opener<'_>) -> Result<Self> {
        let taken = timeline.taken;
        let Manifest { label, needs, .. } = &newest.manifest;
        let is_needed = |it: &&Label| it.channel == label.channel && it.sequence > taken && needs.contains(it.sequence);
        let is_usable = |it: &&Label| it.sequence < label.sequence && !timeline.abandoned.contains(it);
        let given: Vec<&Label> = opener.inbox.shipments.keys().filter(is_needed).filter(is_usable).collect();
        let numbers: BTreeSet<u64> = given.iter().map(|label| label.sequence).collect();
        let absent = needs.lacking(taken, &Vec::from_iter(numbers));
        let mut run = Self { shipments: Vec::new(), absent, restart: timeline.restart };
        let mut faults: Vec<String> = Vec::new();
        let mut opened = BTreeMap::new();
        for label in given {
            match opener.open(label) {
                Err(error) if error.kind() == ErrorKind::Refused => return Err(error),
                outcome => opened.entry(label.sequence).or_insert_with(Vec::new).push(outcome),
            }
        }
        for mut outcomes in opened.into_values() {
            outcomes.sort_by_key(Result::is_err);
            outcomes.swap_remove(0).map_or_else(|error| faults.push(error.to_string()), |it| run.shipments.push(it));
        }
        run.shipments.push(newest);
        if faults.is_empty() && (may_lack || run.absent.is_empty()) {
            return Ok(run);
        }
        Err(run.lack(faults))
    }

    pub fn newest(&self) -> &Opened {
        &self.shipments[self.shipments.len() - 1]
    }

    pub fn lack(&self, mut faults: Vec<String>) -> Error {
        let Label { peer, channel, sequence } = &self.newest().manifest.label;
        if !self.absent.is_empty() {
            let absent = self.absent.named("shipment");
            faults.insert(0, format!("missing: {absent} of {peer}-{channel}, which shipment {sequence} builds on"));
        }
        advise(Error::missing(faults.join("\n")))
    }
}

pub fn advise(error: Error) -> Error {
    error.with_hint(
        "nothing was changed; bring what is missing, or take the text of `git-ferry bundle receipt DEST` to the \
         sender's `git-ferry bundle send --receipt` (if nothing has arrived yet, or nothing can go back, `send --whole`)",
    )
}
