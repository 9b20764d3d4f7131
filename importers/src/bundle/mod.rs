//! Bundles coming in: Git's `bundle verify`, `list-heads` and `unbundle`, and shipments from a peer.

mod armored;
mod audit;
mod converter;
mod destination;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod inbox;
mod opened;
mod plumbing;
mod policy;
mod receipt;
mod receive;
mod refs;
mod sender;
mod signers;
mod timeline;
mod unloading;
mod volumes;

use git_ferry_core::drop_in::DropIn;
pub use git_ferry_core::shipment::Receipt;

pub(crate) use self::converter::Bundle;
pub use self::receipt::receipt;
pub use self::receive::{Arrival, Delivery};
pub use self::refs::{Change, OnConflict, RefChange};

/// The subcommands of `bundle` that stand in for Git's.
pub const COMMANDS: [DropIn; 3] = [plumbing::VERIFY, plumbing::LIST_HEADS, plumbing::UNBUNDLE];
