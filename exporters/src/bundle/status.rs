//! `bundle status`: where each peer stands.

use git_ferry_core::refs::Target;
use git_ferry_core::revision::History;
use git_ferry_core::shipment::{Ledger, Sending, TOP};
use git_ferry_core::{Repository, Result};
use serde::Serialize;

use super::draft::commits_between;
use super::loading::{changes_between, present};
use super::private_refs::choose_refs;

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PeerStatus {
    pub peer: String,
    pub sent: Option<LastShipment>,
    /// The last shipment that a receipt, or a shipment of the peer's own, shows it to have.
    pub confirmed: u64,
    pub received: Option<LastShipment>,
    /// What the next shipment would carry, apart from submodules.
    pub unsent_commits: u64,
    pub unsent_refs: u64,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LastShipment {
    pub channel: String,
    pub sequence: u64,
    /// When it was made, in seconds since 1970.
    pub created: i64,
}

pub fn status(repo: &Repository) -> Result<Vec<PeerStatus>> {
    let (history, mut all) = (History::stored(repo)?, Vec::new());
    for (name, peer) in Ledger::read(repo)?.peers {
        let Sending { channel, last, confirmed, mut repositories, .. } = peer.sending.unwrap_or_default();
        let (sent, receiving) = (repositories.remove(TOP).unwrap_or_default(), peer.receiving.as_ref());
        let refs = choose_refs(repo, receiving.map(|_| &name[..]), &[])?.sent;
        let theirs = receiving.and_then(|it| it.repositories.get(TOP)).into_iter().flat_map(|it| &it.tips);
        let had = present(repo.store(), sent.tips.keys().chain(theirs))?;
        all.push(PeerStatus {
            sent: last.map(|(sequence, created)| LastShipment { channel, sequence, created }),
            confirmed,
            received: receiving.and_then(|it| {
                it.last.map(|(sequence, created, _)| LastShipment { channel: it.channel.clone(), sequence, created })
            }),
            unsent_commits: commits_between(&history, had, refs.values().filter_map(Target::object))?.len() as u64,
            unsent_refs: changes_between(&sent.refs, &refs),
            peer: name,
        });
    }
    Ok(all)
}
