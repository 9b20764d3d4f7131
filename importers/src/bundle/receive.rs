//! `bundle receive`. Everything is checked in quarantine first, so a refusal leaves the receiver as it was.

use std::path::{Path, PathBuf};

use git_ferry_core::convert::is_pipe;
use git_ferry_core::leftovers::ScratchFolder;
use git_ferry_core::progress::Progress;
use git_ferry_core::refs::Target;
use git_ferry_core::shipment::{Label, Ledger, Peer, Received, Receiving, Section, check_peer_name};
use git_ferry_core::{Config, Error, ErrorKind, OpenOptions, Repository, Result, expand_home, printable};
use serde::Serialize;

use super::destination::{self, Created};
use super::inbox::Inbox;
use super::opened::{Opened, Opener};
use super::policy::{self, Push};
use super::refs::{Change, OnConflict, Planner, RefChange, RefPlan};
use super::sender::{self, Peers, Run, advise};
use super::signers::Signers;
use super::timeline::Timeline;
use super::unloading::Unloading;

/// Shipments, and how they are to be taken.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Delivery {
    /// Folders and files. `-` is standard input.
    pub inputs: Vec<PathBuf>,
    pub destination: PathBuf,
    /// Whether a new repository is bare. One whose name ends in `.git` always is.
    pub is_bare: bool,
    /// What to call the sender.
    pub peer: Option<String>,
    /// That sender has lost its ledger and has a new channel, or was restored from a backup and may move refs back.
    pub is_anew: bool,
    pub prunes: bool,
    pub on_conflict: OnConflict,
    /// In place of `ferry.allowedSigners`.
    pub allowed_signers: Option<PathBuf>,
}

/// What came from one sender.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Arrival {
    pub peer: String,
    /// The last shipment that the repository now has.
    pub sequence: u64,
    /// Those that this run took. None if it had them all.
    pub taken: Vec<u64>,
    pub signers: Vec<String>,
    pub objects: u64,
    pub lfs_objects: u64,
    pub rebuilt_volumes: u64,
    pub refs: Vec<RefChange>,
    pub warnings: Vec<String>,
}

impl Delivery {
    pub fn receive(&self, open: &OpenOptions, progress: &dyn Progress) -> Result<Vec<Arrival>> {
        self.peer.as_deref().map(check_peer_name).transpose()?;
        if is_pipe(&self.destination) {
            return Err(Error::usage("a repository cannot be on standard output")
                .with_hint("the last argument is the repository that receives; put - before it"));
        }
        let mut existing = destination::existing(&self.destination, open)?;
        let config: Config = match &existing {
            Some(repo) => repo.config().clone(),
            None => Config::of_user(open)?,
        };
        let given_settings = open.config.len();
        let open = &policy::with_receive_fsck(open, &config)?;
        if open.config.len() > given_settings {
            existing = destination::existing(&self.destination, open)?;
        }
        let mut ledger = existing.as_ref().map(Ledger::locked).transpose()?;
        let signers = self.signers(&config, existing.as_ref())?;
        let nearest = || self.destination.ancestors().find(|path| path.is_dir()).unwrap_or(Path::new("."));
        let scratch = ScratchFolder::new(existing.as_ref().map_or_else(nearest, Repository::git_dir))?;
        let inbox = Inbox::gather(&self.inputs, scratch.path())?;
        let opener = Opener { inbox: &inbox, signers: signers.as_ref(), scratch: scratch.path(), progress };

        let no_peers = Peers::new();
        let (labels, mut notes) = sender::newest(&inbox, ledger.as_ref().map_or(&no_peers, |it| &it.peers), self)?;
        notes.extend(inbox.strays.iter().map(|stray| format!("passing over {stray}")));
        notes.extend(signers.iter().flat_map(|signers| signers.unreadable.clone()));
        let mut arrivals = Vec::new();
        for label in labels {
            let peers = ledger.as_ref().map_or(&no_peers, |it| &it.peers);
            let run = match self.examine(&label, peers, existing.is_some(), &opener).map_err(|it| inbox.explain(it))? {
                Verdict::Take { run, warnings } => {
                    notes.extend(warnings);
                    run
                }
                Verdict::NothingNew(arrival) => {
                    arrivals.push(arrival);
                    continue;
                }
            };
            let mut created = Created::default();
            let is_bare = self.is_bare
                || self.destination.file_name().is_some_and(|name| name.as_encoded_bytes().ends_with(b".git"));
            let create =
                || created.repository(&self.destination, is_bare, run.newest().manifest.sections[0].hash, open);
            let repo = existing.take().map_or_else(create, Ok)?.with_push_transaction_hook();
            let ledger = ledger.take().map_or_else(|| Ledger::locked(&repo), Ok).map(|it| ledger.insert(it))?;
            arrivals.push(Taking { delivery: self, repo: &repo, run: &run, progress }.take(ledger, created, open)?);
            existing = Some(repo);
        }
        arrivals.iter_mut().take(1).for_each(|first| first.warnings.extend(notes.clone()));
        Ok(arrivals)
    }

    /// `None` if shipments need no signature.
    fn signers(&self, config: &Config, repo: Option<&Repository>) -> Result<Option<Signers>> {
        if let Some(path) = &self.allowed_signers {
            return Signers::read(path).map(Some);
        }
        // Even `:(optional)` must not turn the check off because the file is not found.
        let Some(value) = config.string("ferry.allowedSigners") else { return Ok(None) };
        let path = expand_home(value.strip_prefix(b":(optional)").unwrap_or(&value));
        let folder = repo.map_or(Path::new(""), |repo| repo.work_tree().unwrap_or(repo.git_dir()));
        Signers::read(&folder.join(path)).map(Some)
    }

    /// Decides what to do about the channel whose highest given number is that of `highest`.
    fn examine(&self, highest: &Label, peers: &Peers, exists: bool, opener: &Opener<'_>) -> Result<Verdict> {
        let owner = sender::owner(peers, &highest.channel);
        let owner = owner.filter(|&(_, is_retired)| !(is_retired && self.is_anew));
        let receiving = owner.and_then(|(name, _)| peers[name].receiving.as_ref());
        let nothing_new = |warnings: Vec<String>| {
            Ok(Verdict::NothingNew(Arrival {
                peer: owner.map(|(name, _)| name.clone()).unwrap_or_default(),
                sequence: receiving.map_or(0, Receiving::sequence),
                warnings,
                ..Arrival::default()
            }))
        };
        let too_old = || nothing_new(vec![format!("{highest} is older than what is here, and is passed over")]);
        if owner.is_some_and(|(_, is_retired)| is_retired) {
            return too_old();
        }

        let timeline = match receiving {
            Some(receiving) => Timeline::of(highest, receiving, opener)?,
            None => Timeline::default(),
        };
        let taken = timeline.taken;
        let Some(label) = timeline.newest(highest, opener) else { return too_old() };
        if let Some(reissued) = &timeline.reissued
            && label.sequence <= taken
        {
            return Err(gone_back(format!("{reissued} was made after the shipment {taken} that has arrived already")));
        }
        if label.sequence < taken {
            return too_old();
        }

        let newest = match opener.open(label) {
            Err(error) if error.kind() == ErrorKind::Refused => return Err(error),
            Err(_) if label.sequence == taken => return nothing_new(Vec::new()),
            opened => opened.map_err(advise)?,
        };
        let last_checksum = receiving.and_then(|it| it.last).map(|(_, _, checksum)| checksum);
        if label.sequence == taken && last_checksum != Some(newest.checksum) {
            return Err(gone_back(format!("{label} is not the shipment {taken} that has arrived already")));
        }
        let run = Run::to(newest, &timeline, exists && taken == 0, opener)?;
        let passed_over = timeline.abandoned.iter().filter(|abandoned| abandoned.sequence > label.sequence);
        let warnings = passed_over.map(|it| format!("{it} is from before the sender was restored, and is passed over"));
        Ok(Verdict::Take { run, warnings: warnings.collect() })
    }
}

enum Verdict {
    Take { run: Run, warnings: Vec<String> },
    NothingNew(Arrival),
}

fn gone_back(message: String) -> Error {
    Error::refused(message).with_hint(
        "the sender's ledger has gone back in time; `git-ferry bundle send --whole` there puts it right, \
         and so does a receipt",
    )
}

/// A backup may lack the newest work, of which this repository then has the only copy.
fn check_restart_loses_nothing(plan: &RefPlan, label: &Label, peer: &str) -> Result<()> {
    let loses = |change: &&RefChange| matches!(change.change, Change::Rewritten | Change::Deleted);
    let names: Vec<&str> = plan.changes.iter().filter(loses).map(|change| &change.name[..]).collect();
    if names.is_empty() {
        return Ok(());
    }
    let message =
        format!("{label} is from a sender that was restored, and would rewrite or delete {}", names.join(", "));
    Err(Error::refused(message).with_hint(format!("nothing was changed; if that is right, add --peer {peer} --anew")))
}

/// One run of shipments going into the repository and its submodules.
struct Taking<'a> {
    delivery: &'a Delivery,
    repo: &'a Repository,
    run: &'a Run,
    progress: &'a dyn Progress,
}

impl Taking<'_> {
    fn take(&self, ledger: &mut Ledger, mut created: Created, open: &OpenOptions) -> Result<Arrival> {
        let Opened { manifest, checksum, .. } = self.run.newest();
        let (label, sections) = (&manifest.label, &manifest.sections);
        let known =
            sender::owner(&ledger.peers, &label.channel).map(|(name, _)| name.clone()).or(self.delivery.peer.clone());
        let name = known.map_or_else(|| sender::name_for(manifest, ledger, self.repo), Ok)?;
        let peer = ledger.peer(&name);
        let receiving =
            peer.receiving.get_or_insert_with(|| Receiving { channel: label.channel.clone(), ..Receiving::default() });
        sender::adopt(receiving, manifest, &name, self.delivery.is_anew)?;
        let taken = self.run.restart.map_or(receiving.sequence(), |restart| restart.sequence - 1);
        let new: Vec<&Opened> = self.run.shipments.iter().filter(|it| it.manifest.label.sequence > taken).collect();
        let mut arrival = self.arrival(&name, &new);

        let mut submodules: Vec<Repository> = Vec::new();
        for section in &sections[1..] {
            submodules.push(created.submodule(self.repo, section, open)?.with_push_transaction_hook());
        }
        let mut shares = Vec::new();
        for (section, repo) in sections.iter().zip([self.repo].into_iter().chain(&submodules)) {
            let at_submodule =
                |error: Error| if shares.is_empty() { error } else { error.at(printable(&section.path)) };
            let unloading = self.unload(repo, section, &new).map_err(at_submodule)?;
            let plan = self.plan(&unloading, section, &name, peer).map_err(at_submodule)?;
            if self.run.restart.is_some() && !self.delivery.is_anew {
                check_restart_loses_nothing(&plan, label, &name).map_err(at_submodule)?;
            }
            shares.push((section, unloading, plan));
        }
        // Hooks act on what they hear, so they hear only of a shipment that has passed all other checks.
        let mut pushes: Vec<Push<'_>> = Vec::new();
        for (section, unloading, plan) in &shares {
            let push = Push::new(unloading.repo, section, &plan.updates)?;
            match push.check(&unloading.quarantine) {
                Ok(warnings) => arrival.warnings.extend(warnings),
                Err(error) if pushes.is_empty() => return Err(error),
                Err(error) => return Err(error.at(printable(&section.path))),
            }
            pushes.push(push);
        }

        created.keep();
        let mut moves = Vec::new();
        for (section, mut unloading, plan) in shares {
            arrival.objects += unloading.objects;
            arrival.lfs_objects += unloading.lfs_objects.len() as u64;
            arrival.warnings.append(&mut unloading.warnings);
            received(peer, section).moving.extend(section.refs.clone());
            moves.push((section, unloading.repo, plan));
            unloading.release()?;
        }
        ledger.save(&name)?;
        // Submodules first, so that no tree is seen before the commits that it names.
        for (section, repo, plan) in moves.iter().rev() {
            repo.refs().commit(&plan.updates, &format!("bundle receive: {label}"))?;
            let tips = section.refs.values().filter_map(Target::object).collect();
            *received(ledger.peer(&name), section) = Received {
                refs: plan.recorded.clone(),
                inherited: plan.inherited.clone(),
                tips,
                ..Received::default()
            };
        }
        let peer = ledger.peer(&name);
        if let Some(receiving) = &mut peer.receiving {
            let times = new.iter().map(|shipment| shipment.manifest.created);
            receiving.latest = Some(times.fold(receiving.latest_time(), i64::max));
            receiving.last = Some((label.sequence, manifest.created, *checksum));
            if let Some(restart) = self.run.restart {
                receiving.restarted_at = Some(restart.created);
                arrival
                    .warnings
                    .push(format!("{name} was restored, and begins again at shipment {}", restart.sequence));
            }
        }
        if let Some(sending) = &mut peer.sending {
            let confirmed = manifest.confirms.iter().filter(|(channel, _)| *channel == sending.channel).map(|it| it.1);
            sending.confirmed = confirmed.fold(sending.confirmed, u64::max);
        }
        ledger.save(&name)?;
        for (section, repo, plan) in moves {
            arrival.warnings.extend(destination::set_up(repo, self.repo.work_tree().is_none(), &name, &section.refs)?);
            arrival.refs.extend(plan.changes);
        }
        arrival.warnings.extend(pushes.iter().rev().flat_map(Push::announce));
        Ok(arrival)
    }

    fn arrival(&self, peer: &str, new: &[&Opened]) -> Arrival {
        let mut signers: Vec<String> = self.run.shipments.iter().filter_map(|it| it.signer.clone()).collect();
        signers.dedup();
        let absent = &self.run.absent;
        let warning =
            format!("the history of {} is here already; any LFS objects in there are not", absent.named("shipment"));
        Arrival {
            peer: peer.into(),
            sequence: self.run.newest().manifest.label.sequence,
            taken: new.iter().map(|it| it.manifest.label.sequence).collect(),
            signers,
            rebuilt_volumes: new.iter().map(|it| it.rebuilt.len() as u64).sum(),
            warnings: Vec::from_iter((!absent.is_empty()).then_some(warning)),
            ..Arrival::default()
        }
    }

    fn unload<'r>(&self, repo: &'r Repository, newest: &Section, shipments: &[&Opened]) -> Result<Unloading<'r>> {
        let (mut unloading, mut has_all) = (Unloading::new(repo)?, true);
        if newest.hash != repo.hash() {
            return Err(Error::refused(format!(
                "the shipment uses {}, and the repository {}",
                newest.hash.name(),
                repo.hash().name()
            )));
        }
        for shipment in shipments {
            for section in shipment.manifest.sections.iter().filter(|section| section.path == newest.path) {
                policy::check_size(repo.config(), section)?;
                has_all = has_all
                    && match unloading.take(shipment, section, self.progress) {
                        Err(error) if error.kind() == ErrorKind::Missing => false,
                        outcome => outcome?,
                    };
            }
        }
        if has_all && unloading.has_refs_of(newest)? {
            return Ok(unloading);
        }
        let lost = "the repository no longer has, or never had, all the history that the sender believes it has";
        Err(self.run.lack(Vec::from_iter(self.run.absent.is_empty().then(|| lost.into()))))
    }

    fn plan(&self, unloading: &Unloading<'_>, section: &Section, name: &str, peer: &mut Peer) -> Result<RefPlan> {
        let received = received(peer, section).clone();
        let is_first = peer.receiving.as_ref().is_none_or(|it| it.last.is_none());
        let sections = self.run.shipments.iter().flat_map(|it| &it.manifest.sections);
        let planner = Planner {
            taken_by_hand: sections.filter(|it| is_first && it.path == section.path).collect(),
            history: unloading.quarantine.ground().history(),
            section,
            peer: name,
            received: &received,
            sent: peer.sending.as_ref().and_then(|it| it.repositories.get(&section.path)).map(|sent| &sent.refs),
            is_mirror: self.repo.work_tree().is_none(),
            is_fresh: destination::is_fresh(unloading.repo),
            prunes: self.delivery.prunes,
            on_conflict: self.delivery.on_conflict,
        };
        let plan = planner.plan()?;
        if plan.conflicts.is_empty() {
            return Ok(plan);
        }
        Err(Error::refused(format!("changed both here and by the sender: {}", plan.conflicts.join(", "))).with_hint(format!(
            "nothing was changed; --keep leaves yours and puts the sender's under refs/peers/{name}/, --force drops yours"
        )))
    }
}

fn received<'p>(peer: &'p mut Peer, section: &Section) -> &'p mut Received {
    peer.receiving.get_or_insert_default().repositories.entry(section.path.clone()).or_default()
}
