//! The files that the converted check-ins name become blobs.

use bstr::BString;
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{HistoryWriter, InjectedBug};
use git_ferry_core::object::{Entry, Kind};
use git_ferry_core::progress::Unit;
use git_ferry_core::writer::Hashed;
use git_ferry_core::{ObjectId, Result, printable};

use super::artifacts::{Artifacts, Built, Damage, Rid};
use super::check_ins::CheckIn;
use super::manifest::File;
use super::snapshots::Snapshots;

pub(super) struct Blobs<'a> {
    artifacts: &'a Artifacts<'a>,
    /// With their sizes.
    ids: HashMap<Rid, (ObjectId, u64)>,
}

impl Blobs<'_> {
    /// With its size. `None` if its artifact is missing or damaged.
    pub fn of(&self, file: &File) -> Option<(Entry, u64)> {
        let (name, mode) = file.content.as_ref()?;
        self.ids.get(&self.artifacts.rid(name)?).map(|&(id, size)| (Entry { mode: *mode, id }, size))
    }
}

pub(super) fn read<'a>(
    artifacts: &'a Artifacts<'a>,
    check_ins: &[CheckIn],
    snapshots: &Snapshots,
    writer: &mut HistoryWriter<'_>,
) -> Result<Blobs<'a>> {
    // With a path that it has, for messages.
    let mut paths: HashMap<Rid, &BString> = HashMap::default();
    for check_in in check_ins {
        for file in check_in.changes(check_ins, snapshots).into_iter().filter_map(|(_, new)| new) {
            paths.extend(file.content.as_ref().and_then(|(name, _)| artifacts.rid(name)).map(|rid| (rid, &file.path)));
        }
    }
    let wanted: HashSet<Rid> = paths.keys().copied().collect();

    writer.progress().begin("Reading files", Some(wanted.len() as u64), Unit::Items);
    let hash = writer.objects().hash();
    let mut ids: HashMap<Rid, (ObjectId, u64)> = HashMap::default();
    let prepare = |Built { rid, mut content, alike }: Built| {
        if InjectedBug::WrongByte.is_active() {
            content = [&content[..], b"!"].concat().into();
        }
        Ok((rid, Hashed::new(hash, Kind::Blob, content), alike))
    };
    let damage = artifacts.read(&wanted, prepare, |(rid, blob, alike)| {
        let size = blob.size();
        let alike = alike.and_then(|alike| ids.get(&alike)).map(|(id, _)| *id);
        ids.insert(rid, (writer.write_blob(blob, alike.as_slice())?, size));
        writer.progress().advance(1);
        if writer.is_checkpoint_due() { writer.checkpoint(b"") } else { Ok(()) }
    })?;
    for Damage { rid, error } in damage {
        writer.skip_damaged(error.at(format!(
            "a version of {}, {}",
            printable(paths[&rid]),
            artifacts.describe(rid)
        )))?;
    }
    Ok(Blobs { artifacts, ids })
}
