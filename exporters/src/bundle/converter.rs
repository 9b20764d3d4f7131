//! A bundle as the destination of `convert`: every ref.

use foldhash::HashSet;
use git_ferry_core::convert::{self, Class, Exporter, Topic};
use git_ferry_core::revision::History;
use git_ferry_core::{Error, Result, printable};

use super::draft::Draft;

const SYMBOLIC: Topic =
    Topic::new("bundle-symbolic-ref", Class::Loss, "symbolic refs, which a bundle holds as plain ones");

pub(crate) struct Bundle;

impl Exporter for Bundle {
    fn name(&self) -> &'static str {
        "bundle"
    }

    fn extension(&self) -> Option<&'static str> {
        Some("bundle")
    }

    fn load_command(&self) -> Option<&'static str> {
        Some("git clone FILE")
    }

    fn export(&self, export: &mut convert::Export<'_>) -> Result<()> {
        let (repo, progress, out, report) = (export.repo, export.progress, &mut *export.out, &mut *export.report);
        for (name, _) in repo.refs().all()?.iter().filter(|(_, target)| target.object().is_none()) {
            report.note(SYMBOLIC, printable(name));
        }
        let head = repo.refs().read(b"HEAD")?.map(|head| ("HEAD".into(), head));
        let (history, refs) =
            (History::stored(repo)?, super::listed(&repo.refs().all()?.into_iter().chain(head).collect()));
        if refs.is_empty() {
            return Err(Error::refused("the source has no refs, and a bundle cannot be empty"));
        }
        let (draft, commits) = Draft::beyond(&history, refs, &HashSet::default(), progress)?;
        (report.commits, report.new_commits) = (commits, commits);
        draft.write(out, progress)
    }
}
