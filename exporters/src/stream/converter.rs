//! A stream as the destination of `convert`: every ref, exactly.

use git_ferry_core::Result;
use git_ferry_core::convert::{self, Class, Exporter, Topic};
use git_ferry_core::refs::Target;
use git_ferry_core::revision::{History, Selection, Tip, Walk};

use super::{Export, Options};

const LEFT_OUT: Topic = Topic::new("stream-omits", Class::Loss, "what the stream leaves out");

pub(crate) struct Stream;

impl Exporter for Stream {
    fn name(&self) -> &'static str {
        "stream"
    }

    fn extension(&self) -> Option<&'static str> {
        Some("fi")
    }

    fn load_command(&self) -> Option<&'static str> {
        Some("git-ferry convert FILE project.git")
    }

    fn export(&self, export: &mut convert::Export<'_>) -> Result<()> {
        let (repo, progress, out, report) = (export.repo, export.progress, &mut *export.out, &mut *export.report);
        let history = History::stored(repo)?;
        let tips = repo.refs().all_resolved()?.into_iter().map(|(name, id)| Tip { name, id, is_excluded: false });
        let mut selection = Selection::of(tips.collect());
        let head = repo.refs().read(b"HEAD")?;
        // Git would move its current branch for commits on HEAD, so they go there only if no ref has them.
        if let Some(Target::Object(id)) = head
            && Walk::new(&history, &selection, |_| true)?.steps(|other| other != id)?.is_empty()
        {
            selection.tips.push(Tip { name: "HEAD".into(), id, is_excluded: false });
        }
        let mut extra_refs = repo.refs().all()?;
        extra_refs.retain(|(_, target)| target.object().is_none());
        extra_refs.extend(head.map(|head| ("HEAD".into(), head)));
        let options = &Options { exact: true, use_done_feature: true, ..Options::default() }.settled();
        let export = Export { history: &history, selection: &selection, options, extra_refs, progress };
        report.commits = export.write(out, &mut |warning| report.note(LEFT_OUT, warning))?;
        report.new_commits = report.commits;
        Ok(())
    }
}
