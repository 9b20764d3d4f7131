//! Checking a pack from elsewhere. Nothing in it is believed: not a length, not an id, not that it is complete.

mod ground;
mod quarantine;
mod resolve;
mod rules;
mod scan;

use foldhash::HashMap;

pub use self::ground::Ground;
pub use self::quarantine::Quarantine;
use self::resolve::Resolved;
use self::rules::Rules;
use crate::bundle::Header;
use crate::error::{Error, Result, printable};
use crate::id::ObjectId;
use crate::object::{Kind, expect_kind};
use crate::pack::IndexEntry;
use crate::progress::Progress;
use crate::repo::Config;

/// What a sound pack holds, and what could not be checked without a repository.
#[derive(Default)]
pub struct Examined {
    pub objects: u64,
    /// Deltas on objects that are not in the pack.
    pub unresolved: u64,
    /// The objects outside the pack that it names.
    pub unproven: u64,
    pub warnings: Vec<String>,
    entries: Vec<IndexEntry>,
    /// The repository's objects that deltas are built on.
    borrowed: Vec<ObjectId>,
}

/// Checks the checksum, every object, and that the refs need nothing but the pack and the `ground`.
pub fn examine(
    header: &Header,
    pack: &[u8],
    ground: Option<&Ground<'_>>,
    config: &Config,
    progress: &dyn Progress,
) -> Result<Examined> {
    let (entries, rules) = (scan::entries(pack, header.hash, progress)?, Rules::of(config)?);
    let store = ground.map(|ground| ground.history().store());
    let Resolved { named, links, borrowed, lacking, warnings } =
        resolve::run(pack, &entries, header.hash, store, &rules, progress)?;
    let unresolved = named.iter().filter(|it| it.is_none()).count() as u64;
    let is_complete = header.prerequisites.is_empty();
    if let Some(base) = lacking.filter(|_| ground.is_some() || is_complete) {
        return Err(Error::invalid(format!("{unresolved} deltas cannot be read, because object {base} is missing")));
    }
    let mut kinds = HashMap::<ObjectId, Kind>::default();
    kinds.reserve(named.len());
    if let Some((twin, _)) = named.iter().flatten().find(|(entry, kind)| kinds.insert(entry.id, *kind).is_some()) {
        return Err(Error::invalid(format!("object {} is in the pack twice", twin.id)));
    }

    let mut outside = Vec::new();
    for (id, wanted) in links {
        match kinds.get(&id) {
            Some(&kind) => expect_kind(id, kind, wanted)?,
            None if header.filter.as_ref().is_some_and(|filter| filter.may_omit(wanted)) => {}
            None => {
                outside.extend((id != header.hash.empty_tree() || wanted != Kind::Tree).then_some((id, Some(wanted))))
            }
        }
    }
    for (name, id) in &header.refs {
        let wanted = (name == "HEAD" || name.starts_with(b"refs/heads/")).then_some(Kind::Commit);
        match kinds.get(id) {
            Some(&kind) => expect_kind(*id, kind, wanted.unwrap_or(kind)).map_err(|error| error.at(printable(name)))?,
            None => outside.push((*id, wanted)),
        }
    }
    outside.sort_unstable();
    let incomplete = |error: Error| error.at("the bundle is incomplete");
    match (ground, outside.first()) {
        (Some(ground), _) => ground.prove(&outside, &header.prerequisite_ids()).map_err(incomplete)?,
        (None, Some((id, _))) if is_complete => return Err(incomplete(crate::object::missing_object(*id))),
        (None, _) => {}
    }
    Ok(Examined {
        objects: named.len() as u64,
        unresolved,
        unproven: if ground.is_some() { 0 } else { outside.len() as u64 },
        warnings,
        entries: named.into_iter().flatten().map(|(entry, _)| entry).collect(),
        borrowed: borrowed.into_iter().filter(|id| !kinds.contains_key(id)).collect(),
    })
}
