//! Which faults in an object stop a pack.

use std::collections::BTreeMap;

use crate::error::{Error, Result};
use crate::fsck::syntax::{Fault, Weight};
use crate::id::ObjectId;
use crate::object::Kind;
use crate::repo::Config;

/// Well-known histories have these, and they endanger nobody.
const BLEMISHES: &str = "badDate badDateOverflow badEmail badName badTimezone missingNameBeforeEmail \
    missingSpaceBeforeDate missingSpaceBeforeEmail nulInCommit nullSha1 zeroPaddedDate zeroPaddedFilemode";

/// By fault: how many objects have it, and the least of them.
pub(super) type Tolerated = BTreeMap<&'static str, (u64, (ObjectId, Kind))>;

pub(super) struct Rules {
    is_strict: bool,
    /// From `fetch.fsck.NAME`, by the name.
    chosen: BTreeMap<String, String>,
}

impl Rules {
    pub fn of(config: &Config) -> Result<Self> {
        let is_strict = config.boolean("fetch.fsckObjects")?.or(config.boolean("transfer.fsckObjects")?) == Some(true);
        let mut chosen = BTreeMap::new();
        for name in crate::fsck::syntax::NAMES.split_whitespace() {
            let key = format!("fetch.fsck.{name}");
            match config.string(&key).map(|value| value.to_string().to_lowercase()) {
                Some(value) if !["error", "warn", "ignore"].contains(&&value[..]) => {
                    return Err(config.bad_value(&key, "error, warn or ignore"));
                }
                value => chosen.extend(value.map(|value| (name.to_owned(), value))),
            }
        }
        Ok(Self { is_strict, chosen })
    }

    pub fn judge(&self, (weight, fault): Fault, id: ObjectId, kind: Kind, tolerated: &mut Tolerated) -> Result<()> {
        let name = fault.split(':').next().unwrap_or_default();
        let usual = match weight {
            Weight::Notice => "ignore",
            _ if !self.is_strict && BLEMISHES.split(' ').any(|blemish| blemish == name) => "warn",
            _ => "error",
        };
        match self.chosen.get(name).map_or(usual, |value| value) {
            "error" => {
                return Err(Error::invalid(format!("{kind} {id}: {fault}"))
                    .with_hint(format!("if you trust the sender, `-c fetch.fsck.{name}=warn` lets it in")));
            }
            "warn" => add(tolerated, fault, (1, (id, kind))),
            _ => {}
        }
        Ok(())
    }
}

pub(super) fn add(tolerated: &mut Tolerated, fault: &'static str, (count, example): (u64, (ObjectId, Kind))) {
    let known = tolerated.entry(fault).or_insert((0, example));
    *known = (known.0 + count, known.1.min(example));
}

pub(super) fn warnings(tolerated: Tolerated) -> Vec<String> {
    let line = |(fault, (count, (id, kind))): (&str, (u64, (ObjectId, Kind)))| match count {
        1 => format!("{kind} {id}: {fault}"),
        _ => format!("{kind} {id} and {} more: {fault}", count - 1),
    };
    tolerated.into_iter().map(line).collect()
}
