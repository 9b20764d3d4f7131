//! For `verify`: each ref is held against the revisions that its symbol names, whatever commits were inferred.

use bstr::BString;
use git_ferry_core::convert::{FileLists, HistoryWriter, Proof, SourceFile};
use git_ferry_core::progress::Unit;
use git_ferry_core::{ObjectId, Result};

use super::module::{Module, Revision};
use super::settings::GITIGNORE;

pub(super) fn audit(
    module: &Module,
    tips: &[(Option<BString>, ObjectId)],
    writer: &mut HistoryWriter<'_>,
) -> Result<()> {
    let (progress, mut lists) = (writer.progress(), FileLists::new(writer.plan().flag(GITIGNORE)));
    let Some(auditor) = writer.auditor() else { return Ok(()) };
    progress.begin("Comparing trees", Some(tips.len() as u64), Unit::Items);
    let listed = |&Revision { path, entry, .. }: &Revision| {
        entry.map(|entry| (module.path(path), SourceFile { mode: entry.mode, proof: Proof::Id(entry.id) }))
    };
    for (name, commit) in tips.iter().filter(|(name, _)| module.line(name.as_ref()).is_some_and(|it| !it.is_unnamed)) {
        let revisions = module.line(name.as_ref()).into_iter().flat_map(|line| &line.checkout);
        let files = revisions.filter_map(|&revision| listed(module.revision(revision))).collect();
        lists.compare(auditor, name.as_ref().map_or(b"HEAD", |name| name), *commit, files)?;
        progress.advance(1);
    }
    Ok(())
}
