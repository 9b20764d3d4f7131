//! The second pass: from the files' histories to commits and refs.

mod changesets;
mod commits;
mod course;
mod forest;
mod ledger;
mod lines;

use foldhash::HashSet;
use git_ferry_core::convert::{Class, HistoryWriter, RefKind, Topic};
use git_ferry_core::{Error, ObjectId, Result, printable};

use self::forest::Forest;
use self::ledger::Ledger;
use self::lines::{Grower, Tips};
use super::module::Module;
use super::settings::COMMIT_WINDOW;

const USUAL_WINDOW: u32 = 300;

const GONE: Topic =
    Topic::new("cvs-deleted-symbol", Class::Warning, "tags and branches that are gone since the last run");

/// Whether a later run has added to the commits of the first.
pub(super) fn was_continued(saved: &[u8]) -> Result<bool> {
    Ok(Ledger::decode(saved)?.was_continued)
}

pub(super) fn write(module: &mut Module, saved: &[u8], writer: &mut HistoryWriter<'_>) -> Result<()> {
    let window = writer.plan().text(COMMIT_WINDOW).map_or(Ok(USUAL_WINDOW), |text| {
        text.parse().map_err(|_| Error::usage(format!("commit-window is '{}', but must be seconds", printable(text))))
    })?;
    let ledger = Ledger::decode(saved)?;
    // Where it can, `verify` infers everything afresh.
    let may_be_misread = writer.began_with_first_release() && !module.irregular.is_empty();
    let needs_ledger = !writer.is_verifying() || ledger.was_continued || may_be_misread;
    let ledger = if needs_ledger { ledger } else { Ledger::default() };
    let mut forest = ledger.restore(module, writer)?;
    let (known, report) = (forest.commits.len(), writer.report());
    let tips = Grower { module, forest: &mut forest, window: window.into(), earlier: &ledger.tips, report }.grow();
    for name in ledger.tips.keys().filter(|name| !tips.contains_key(*name)).flatten() {
        writer.report().note(GONE, printable(name));
    }
    let ids = commits::write(module, &forest, writer)?;
    for (name, &tip) in &tips {
        let is_branch = module.line(name.as_ref()).is_some_and(|line| line.is_branch);
        match name {
            None => writer.add_ref(RefKind::Main, b"", ids[tip]),
            Some(name) => writer.add_ref(if is_branch { RefKind::Branch } else { RefKind::Tag }, name, ids[tip]),
        }
    }
    keep_reachable(&forest, &tips, &ids, writer);
    if writer.can_resume() {
        let has_changed = forest.commits.len() != known || tips != ledger.tips;
        writer.save_at_end(Ledger::encode(module, &forest, &tips, ledger.was_continued || known > 0 && has_changed)?);
    }
    Ok(())
}

/// Gives refs to the commits that symbols have left behind.
fn keep_reachable(forest: &Forest, tips: &Tips, ids: &[ObjectId], writer: &mut HistoryWriter<'_>) {
    let mut reached = HashSet::default();
    let mut reach = |tip: usize| {
        let line = std::iter::successors(Some(tip), |&commit| forest.commits[commit].parent);
        line.take_while(|&commit| reached.insert(ids[commit])).count() > 0
    };
    tips.values().for_each(|&tip| _ = reach(tip));
    for commit in (0..ids.len()).rev().filter(|&commit| reach(commit)) {
        writer.add_ref(RefKind::Deleted, ids[commit].to_string().as_bytes(), ids[commit]);
    }
}
