//! What a repository remembers of each peer.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{CHANNEL_DIGITS, Numbers, RefMap, from_a_later_release};
use crate::error::{AtPath, Error, Result};
use crate::files;
use crate::id::ObjectId;
use crate::repo::Repository;

const VERSION: u32 = 1;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Peer {
    version: u32,
    pub sending: Option<Sending>,
    pub receiving: Option<Receiving>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Sending {
    pub channel: String,
    /// The repository's name when the channel began, for the names of files. Older channels have none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// The highest number that any files have had. A run that fails uses one up.
    pub reserved: u64,
    /// The last shipment, and its time.
    pub last: Option<(u64, i64)>,
    /// The shipments that the next one builds on.
    pub chain: Numbers,
    /// The last that the peer is known to have.
    pub confirmed: u64,
    pub repositories: BTreeMap<String, Sent>,
    /// Commits of submodules that trees name, and that were not here to be sent.
    pub owed_commits: BTreeSet<ObjectId>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Sent {
    #[serde(with = "quoted_refs")]
    pub refs: RefMap,
    /// What the peer has once the chain has arrived, each with the shipment that first listed it.
    pub tips: BTreeMap<ObjectId, u64>,
    /// Of a submodule: the newest of the commits that trees name.
    pub named: BTreeSet<ObjectId>,
    /// LFS objects that were not here when their pointers were sent, each with the shipment that has carried it since.
    pub late_lfs: BTreeMap<ObjectId, Option<u64>>,
    /// The starts of the ids of LFS objects that a receipt asks for. The shipment that follows it settles them.
    #[serde(skip)]
    pub asked_lfs: Vec<String>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Receiving {
    pub channel: String,
    /// The last shipment taken, with its time and the SHA-256 of its manifest.
    pub last: Option<(u64, i64, ObjectId)>,
    /// The latest time of any shipment taken. It is later than that of the last if the sender's clock was set back.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub latest: Option<i64>,
    /// When a sender that was restored from a backup began again. All that it made before is old.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub restarted_at: Option<i64>,
    /// The channels that this peer used before. All their shipments are old.
    pub retired: Vec<String>,
    pub repositories: BTreeMap<String, Received>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Received {
    /// Under the sender's names, with those that it has deleted and that are not pruned yet.
    #[serde(with = "quoted_refs")]
    pub refs: RefMap,
    /// The refs whose last change was the peer's.
    #[serde(with = "quoted_refs")]
    pub inherited: RefMap,
    /// What an interrupted run may have set.
    #[serde(with = "quoted_refs")]
    pub moving: RefMap,
    /// What the peer had when it sent its last shipment.
    pub tips: BTreeSet<ObjectId>,
}

impl Sending {
    pub fn new() -> Result<Self> {
        let random = getrandom::u64().map_err(Error::refused)?;
        Ok(Self { channel: format!("{random:016x}")[..CHANNEL_DIGITS].into(), ..Self::default() })
    }
}

impl Receiving {
    /// 0 before the first.
    pub fn sequence(&self) -> u64 {
        self.last.map_or(0, |(sequence, ..)| sequence)
    }

    /// No shipment that was taken was made later.
    pub fn latest_time(&self) -> i64 {
        let last = self.last.map(|(_, created, _)| created);
        last.max(self.latest).unwrap_or(0)
    }
}

pub struct Ledger {
    folder: PathBuf,
    pub peers: BTreeMap<String, Peer>,
    _lock: Option<File>,
}

impl Ledger {
    pub fn read(repo: &Repository) -> Result<Self> {
        let (folder, mut peers) = (repo.common_dir().join("ferry/peers"), BTreeMap::new());
        for path in files::list(&folder)?.into_iter().filter(|path| path.extension() == Some("json".as_ref())) {
            let text = files::read_if_present(&path)?.unwrap_or_default();
            let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
            let peer = parse_peer(&text, &name).at_path(&path)?;
            peers.insert(name, peer);
        }
        Ok(Self { folder, peers, _lock: None })
    }

    /// No other run can send or receive until this is dropped.
    pub fn locked(repo: &Repository) -> Result<Self> {
        let lock = files::hold(repo.store().folder(), "another shipment is being sent or received here")?;
        Ok(Self { _lock: Some(lock), ..Self::read(repo)? })
    }

    pub fn peer(&mut self, name: &str) -> &mut Peer {
        self.peers.entry(name.into()).or_insert_with(|| Peer { version: VERSION, ..Peer::default() })
    }

    pub fn save(&self, name: &str) -> Result<()> {
        files::replace(&self.folder.join(format!("{name}.json")), |out| {
            Ok(serde_json::to_writer_pretty(out, &self.peers.get(name))?)
        })
    }
}

fn parse_peer(text: &[u8], name: &str) -> Result<Peer> {
    let damaged = |error: serde_json::Error| {
        Error::foreign(error).at("this ledger is damaged").with_hint(format!(
            "delete it and have the sender make a shipment with `git-ferry bundle send --whole`; if this side receives, \
             take that with `--peer {name}`, and if it sends, the peer takes it with `--peer NAME --anew`"
        ))
    };
    let json: serde_json::Value = serde_json::from_slice(text).map_err(damaged)?;
    if json["version"].as_u64().is_some_and(|version| version != u64::from(VERSION)) {
        return Err(from_a_later_release("ledger"));
    }
    serde_json::from_value(json).map_err(damaged)
}

/// Ref names are bytes, so JSON gets them as Git quotes paths.
mod quoted_refs {
    use bstr::BString;
    use serde::{Deserialize, Deserializer, Serializer};

    use super::*;
    use crate::quote::{Quoting, unquote};
    use crate::refs::Target;

    const SYMBOLIC: &str = "ref: ";

    pub fn serialize<S: Serializer>(refs: &RefMap, serializer: S) -> Result<S::Ok, S::Error> {
        let quoted = |name: &BString| String::from_utf8_lossy(&Quoting::Ascii.shown(name)).into_owned();
        serializer.collect_map(refs.iter().map(|(name, target)| match target {
            Target::Object(id) => (quoted(name), id.to_string()),
            Target::Symbolic(other) => (quoted(name), SYMBOLIC.to_owned() + &quoted(other)),
        }))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<RefMap, D::Error> {
        let plain = |name: &str| BString::from(unquote(name.as_bytes()).map_or_else(|_| name.into(), |(_, name)| name));
        let entry = |(name, target): (String, String)| {
            let symbolic = target.strip_prefix(SYMBOLIC).map(|other| Target::Symbolic(plain(other)));
            let target = symbolic.or_else(|| ObjectId::from_hex(target.as_bytes()).map(Target::Object));
            Ok((plain(&name), target.ok_or_else(|| serde::de::Error::custom("not an object id"))?))
        };
        BTreeMap::<String, String>::deserialize(deserializer)?.into_iter().map(entry).collect()
    }
}
