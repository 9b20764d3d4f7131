//! The files that the converted check-ins name become blobs.

use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::HistoryWriter;
use git_ferry_core::object::{Entry, Kind};
use git_ferry_core::progress::Unit;
use git_ferry_core::writer::Hashed;
use git_ferry_core::{ObjectId, Result};

use super::artifacts::{Artifacts, Built, Rid};
use super::check_ins::CheckIn;
use super::manifest::File;
use super::snapshots::Snapshots;

pub(super) struct Blobs<'a> {
    artifacts: &'a Artifacts<'a>,
    /// With their sizes.
    ids: HashMap<Rid, (ObjectId, u64)>,
}

impl Blobs<'_> {
    /// With its size. `None` if its artifact is missing.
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
    let new = check_ins.iter().flat_map(|check_in| check_in.changes(check_ins, snapshots)).filter_map(|(_, new)| new);
    let wanted: HashSet<Rid> = new.filter_map(|file| artifacts.rid(&file.content.as_ref()?.0)).collect();
    writer.progress().begin("Reading files", Some(wanted.len() as u64), Unit::Items);
    let (hash, mut ids) = (writer.objects().hash(), HashMap::<Rid, (ObjectId, u64)>::default());
    let prepare = |Built { rid, content, alike }: Built| Ok((rid, Hashed::new(hash, Kind::Blob, content), alike));
    artifacts.read(&wanted, prepare, |(rid, blob, alike)| {
        let (size, alike) = (blob.size(), alike.and_then(|alike| ids.get(&alike)).map(|(id, _)| *id));
        ids.insert(rid, (writer.write_blob(blob, alike.as_slice())?, size));
        writer.progress().advance(1);
        if writer.is_checkpoint_due() { writer.checkpoint(b"") } else { Ok(()) }
    })?;
    Ok(Blobs { artifacts, ids })
}
