//! Bundles going out: Git's `bundle create`, and shipments to a peer.

mod converter;
mod create;
mod draft;
mod loading;
mod private_refs;
mod send;
mod sign;
mod status;
mod volumes;

use bstr::BString;
use git_ferry_core::ObjectId;
use git_ferry_core::drop_in::DropIn;
use git_ferry_core::refs::Target;
use git_ferry_core::shipment::{RefMap, resolve};

pub(crate) use self::converter::Bundle;
pub use self::send::{Order, PrivateRef, Shipped};
pub use self::status::{LastShipment, PeerStatus, status};

/// The subcommands of `bundle` that stand in for Git's.
pub const COMMANDS: [DropIn; 1] = [create::COMMAND];

/// As a bundle lists them. `HEAD` and its branch come first: of several at one commit, readers take the first.
fn listed(refs: &RefMap) -> Vec<(BString, ObjectId)> {
    let head = refs.get(bstr::BStr::new("HEAD"));
    let mut listed: Vec<_> = refs.keys().filter_map(|name| Some((name.clone(), resolve(refs, name)?))).collect();
    listed.sort_by_key(|(name, _)| name != "HEAD" && !matches!(head, Some(Target::Symbolic(branch)) if branch == name));
    listed
}
