//! Ids cut short, as far as they stay unambiguous.

use std::sync::{Arc, OnceLock};

use super::{Store, loose};
use crate::error::Result;
use crate::id::ObjectId;
use crate::pack::Pack;
use crate::repo::Repository;

const SHORTEST_USUAL: usize = 7;
const SHORTEST_ALLOWED: usize = 4;

pub struct Abbreviator {
    store: Store,
    packs: Vec<Arc<Pack>>,
    /// By first byte.
    loose: Vec<OnceLock<Vec<ObjectId>>>,
    least: usize,
}

impl Abbreviator {
    /// Without `least`, `core.abbrev` or else the size of the repository decides how many digits are kept.
    pub fn new(repo: &Repository, least: Option<usize>) -> Result<Self> {
        let (config, packs) = (repo.config(), repo.store().packs());
        let objects: usize = packs.iter().map(|pack| pack.index.len()).sum();
        let least = match (least, config.string("core.abbrev").as_deref().map(|value| value.to_ascii_lowercase())) {
            (Some(least), _) => least,
            (None, Some(value)) if matches!(&value[..], b"no" | b"off" | b"false") => usize::MAX,
            (None, Some(value)) if value != b"auto" => config.count("core.abbrev")?.unwrap_or(0) as usize,
            // A collision is likely among 2^n ids of 2n bits.
            _ => (objects.checked_ilog2().unwrap_or(0) as usize + 1).div_ceil(2).max(SHORTEST_USUAL),
        };
        let loose = (0..256).map(|_| OnceLock::new()).collect();
        Ok(Self { store: repo.store().clone(), packs, loose, least: least.max(SHORTEST_ALLOWED) })
    }

    pub fn short(&self, id: ObjectId) -> String {
        let first = id.as_bytes()[0];
        // An unreadable folder only makes an id shorter than it might have been.
        let list = |folder| loose::ids(folder, first, id.hash_kind()).unwrap_or_default();
        let loose = self.loose[usize::from(first)]
            .get_or_init(|| self.store.folders().iter().flat_map(|it| list(it)).collect());
        let neighbours = self.packs.iter().flat_map(|pack| {
            let at = pack.index.search(id).unwrap_or_else(|next| next);
            (at.saturating_sub(1)..pack.index.len().min(at + 2)).map(|position| pack.index.id(position))
        });
        let shared_digits = |other: ObjectId| {
            let bytes = crate::common_prefix(id.as_bytes(), other.as_bytes());
            2 * bytes + usize::from(id.as_bytes()[bytes] >> 4 == other.as_bytes()[bytes] >> 4)
        };
        let shared = neighbours.chain(loose.iter().copied()).filter(|&other| other != id).map(shared_digits).max();
        let mut hex = id.to_string();
        hex.truncate(self.least.max(shared.unwrap_or(0) + 1));
        hex
    }
}
