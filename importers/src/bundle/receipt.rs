//! `bundle receipt`: what this repository really has.

use std::collections::BTreeSet;

use git_ferry_core::refs::Target;
use git_ferry_core::revision::{History, Selection, Step, Walk};
use git_ferry_core::shipment::{Ledger, Receipt, Received, TOP, submodules};
use git_ferry_core::transfer::Ground;
use git_ferry_core::{Error, ObjectId, OpenOptions, Repository, Result, lfs, printable};

/// For the shipments of `peer`, which may be left out if there is at most one.
pub fn receipt(repo: &Repository, peer: Option<&str>, open: &OpenOptions) -> Result<Receipt> {
    let ledger = Ledger::read(repo)?;
    let senders: Vec<_> =
        ledger.peers.iter().filter_map(|(name, peer)| Some((&name[..], peer.receiving.as_ref()?))).collect();
    let names = || senders.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ");
    let receiving = match (peer, &senders[..]) {
        (None, [_, _, ..]) => {
            return Err(Error::usage("several peers send here").with_hint(format!("choose with --peer: {}", names())));
        }
        (Some(peer), [_, ..]) if !ledger.peers.contains_key(peer) => {
            return Err(Error::usage(format!("there is no peer '{}'", printable(peer)))
                .with_hint(format!("these send here: {}", names())));
        }
        _ => senders.iter().find(|(name, _)| peer.is_none_or(|peer| peer == *name)).map(|(_, receiving)| *receiving),
    };
    let mut receipt = Receipt::default();
    receipt.last = receiving.map(|it| (it.channel.clone(), it.sequence()));
    let submodules = submodules::of(repo, open)?;
    let is_gone = |path: &String| path != TOP && !submodules.contains_key(path);
    receipt.has_losses = receiving.is_some_and(|it| it.repositories.keys().any(is_gone));
    for (path, repo) in [(TOP, repo)].into_iter().chain(submodules.iter().map(|(path, repo)| (&path[..], repo))) {
        let (commits, has_losses) = commits_in(repo, receiving.and_then(|it| it.repositories.get(path)))?;
        receipt.has_losses |= has_losses;
        let mut lacking = lfs::reached_by(&History::stored(repo)?, &commits)?;
        lacking.retain(|&id| !lfs::path_in(repo, id).is_file());
        receipt.lacking_lfs.extend((!lacking.is_empty()).then(|| (path.into(), starts_of(&lacking))));
        receipt.commits.extend((!commits.is_empty()).then(|| (path.into(), commits)));
    }
    Ok(receipt)
}

/// Few enough to type. The more there are, the shorter they get, and the more comes twice.
fn starts_of(ids: &BTreeSet<ObjectId>) -> Vec<String> {
    let starts = |len: usize| BTreeSet::from_iter(ids.iter().map(|id| id.to_string()[..len].to_owned()));
    (1..=8).rev().map(starts).find(|starts| starts.len() <= 16).into_iter().flatten().collect()
}

/// The fewest commits that reach all that the sender could know, and whether anything that it sent is gone.
fn commits_in(repo: &Repository, received: Option<&Received>) -> Result<(Vec<ObjectId>, bool)> {
    let (ground, mut has_losses) = (Ground::of(repo)?, false);
    let mut tips: Vec<ObjectId> = match received {
        Some(received) => received.refs.values().filter_map(Target::object).collect(),
        None => repo.refs().all_resolved()?.into_iter().map(|(_, id)| id).collect(),
    };
    if !ground.has_all_of(&tips)? {
        has_losses = true;
        tips.retain(|&tip| ground.has_all_of(&[tip]).unwrap_or(false));
    }
    let steps =
        Walk::new(ground.history(), &Selection::between([], tips).in_log_order(), |_| true)?.steps(|_| false)?;
    Ok((Step::heads_among(&steps), has_losses))
}
