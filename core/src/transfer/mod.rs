//! Packs that travel between repositories: choosing and writing their objects, and checking those that arrive.

mod contents;
mod filter;
mod incoming;
mod novelty;
mod outgoing;
mod salvage;
mod whole_pack;

pub use self::contents::Contents;
pub use self::filter::Filter;
pub use self::incoming::{Examined, Ground, Quarantine, examine};
pub use self::outgoing::write_pack;
pub use self::salvage::Salvaged;
pub use self::whole_pack::WholePack;
