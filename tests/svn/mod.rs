//! Subversion, and through it the workflow that every source shares.

mod continuing;
mod damage;
mod first_release;
mod layout;
mod merges;
mod moves;
mod readers;
mod remote;
mod repairs;
mod translations;
mod verify;
mod workflow;

/// The usual first revision.
const START: &str = "mkdir trunk; mkdir branches; mkdir tags; add trunk/a 1; mkdir trunk/sub; add trunk/sub/b 1";
