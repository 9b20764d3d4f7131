//! Git to Git: every ref, with every id kept.

use super::{Class, Report, Topic};
use crate::error::{AtPath, Result};
use crate::files;
use crate::id::ObjectId;
use crate::object::Kind;
use crate::progress::Progress;
use crate::refs::{Expected, Target, Update};
use crate::repack;
use crate::repo::Repository;
use crate::revision::History;
use crate::writer::{PackSettings, PackWriter};

const SHALLOW: Topic = Topic {
    code: "shallow",
    class: Class::Warning,
    summary: "the source is a shallow clone, and so is the result",
    option: None,
};

pub(super) fn clone(
    source: &Repository,
    target: &Repository,
    report: &mut Report,
    progress: &dyn Progress,
) -> Result<()> {
    let mut refs = source.refs().all()?;
    refs.extend(source.refs().read(b"HEAD")?.map(|head| ("HEAD".into(), head)));
    let tips: Vec<ObjectId> = refs.iter().filter_map(|(_, target)| target.object()).collect();
    let mut writer = PackWriter::new(target.store(), PackSettings::of(target)?);
    repack::copy(&History::stored(source)?, &tips, &mut writer, progress)?;
    report.commits = writer.written(Kind::Commit);
    if let Some(edge) = files::read_if_present(&source.common_dir().join("shallow"))? {
        let path = target.git_dir().join("shallow");
        std::fs::write(&path, edge).at_path(&path)?;
        report.note(SHALLOW, "`git fetch --unshallow` in the source gets the rest of its history");
    }
    let update = |(name, target): (_, Target)| Update { name, new: Some(target), expected: Expected::Anything };
    target.refs().commit(&refs.into_iter().map(update).collect::<Vec<_>>(), "convert")
}
