//! What can be tuned about a pack.

use crate::error::{Error, Result};
use crate::files::Sharing;
use crate::repo::Repository;
use crate::store::LARGE_OBJECT;

/// The spool and the delta format count bytes in 32 bits.
const HIGHEST_THRESHOLD: u64 = 1 << 30;
const DEEPEST_CHAIN: u32 = 4095;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PackSettings {
    /// The longest chain of deltas.
    pub depth: u32,
    /// Blobs past this size are streamed, and get no delta.
    pub big_file_threshold: u64,
    pub max_pack_size: Option<u64>,
    /// Up to this many objects are stored loose rather than as a pack.
    pub unpack_limit: usize,
    pub(crate) level: u32,
    pub(crate) loose_level: u32,
    pub(crate) sharing: Sharing,
}

impl PackSettings {
    /// The settings that the repository's configuration asks for.
    pub fn of(repo: &Repository) -> Result<Self> {
        let config = repo.config();
        let level = |key: &str| match config.integer(key)? {
            None => Ok(None),
            Some(-1) => Ok(Some(6)),
            Some(level @ 0..=9) => Ok(Some(level as u32)),
            Some(level) => Err(Error::invalid(format!("{key} is {level}, but compression levels go from -1 to 9"))),
        };
        let general = level("core.compression")?;
        Ok(Self {
            depth: config.count("pack.depth")?.map_or(50, |depth| depth.min(DEEPEST_CHAIN.into()) as u32),
            big_file_threshold: config.count("core.bigFileThreshold")?.unwrap_or(LARGE_OBJECT),
            max_pack_size: None,
            unpack_limit: 0,
            level: level("pack.compression")?.or(general).unwrap_or(6),
            loose_level: level("core.looseCompression")?.or(general).unwrap_or(2),
            sharing: repo.sharing(),
        })
    }

    pub fn is_large(&self, size: u64) -> bool {
        size > self.large_from()
    }

    /// The threshold in force.
    pub fn large_from(&self) -> u64 {
        self.big_file_threshold.min(HIGHEST_THRESHOLD)
    }

    pub(super) fn chain_limit(&self) -> u32 {
        self.depth.min(DEEPEST_CHAIN)
    }
}
