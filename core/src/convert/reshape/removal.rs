//! Makes sure that what the user wants gone is gone, or that the report says otherwise.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};

use bstr::ByteSlice;

use super::first_release::FirstReleaseResult;
use super::refs::Refs;
use super::settings::Rules;
use super::sieve::Sieve;
use crate::convert::{Class, HistoryWriter, Report, Topic};
use crate::error::{Error, Result, printable};
use crate::id::ObjectId;
use crate::object::{Kind, Objects};
use crate::refs::Target;

const IDLE: Topic = Topic::new("idle-rule", Class::Warning, "rules that matched nothing");
const DOUBTFUL: Topic =
    Topic::new("doubtful-rule", Class::Warning, "rules that may not mean what they seem to, and so miss something");
const NOT_SEARCHED: Topic =
    Topic::new("lfs-not-searched", Class::Warning, "content in Git LFS, in which no text is replaced");

/// Whether a rule has matched anything.
pub(super) struct Usage {
    /// Names the rule for the user. It never quotes text that is to be replaced.
    pub rule: String,
    has_matched: AtomicBool,
}

impl Usage {
    pub fn of(rule: String) -> Self {
        Self { rule, has_matched: AtomicBool::new(false) }
    }

    pub fn record(&self) {
        self.has_matched.store(true, Ordering::Relaxed);
    }

    pub fn has_matched(&self) -> bool {
        self.has_matched.load(Ordering::Relaxed)
    }
}

/// A mistyped rule would leave a secret in, unnoticed.
pub(super) fn idle_rules(rules: &Rules, sieve: &Sieve<'_>) -> Vec<String> {
    let all = rules.paths.usage().chain(rules.refs.usage()).chain(rules.replacements.usage());
    let all = all.chain(rules.large_files.usage());
    let mut idle: Vec<String> = all.filter(|usage| !usage.has_matched()).map(|usage| usage.rule.clone()).collect();

    let mut blobs: Vec<&ObjectId> = rules.stripped_ids.iter().filter(|&&id| !sieve.has_met(id)).collect();
    blobs.sort();
    idle.extend(blobs.into_iter().map(|id| format!("strip-blobs-with-ids entry {id}")));
    idle
}

/// The list of secrets may have grown. A commit that changes by it is refused anyway, but a tag would just be replaced.
pub(super) fn check_earlier_run(
    rules: &Rules,
    first_release: Option<&FirstReleaseResult>,
    refs: &mut Refs,
    history: &mut HistoryWriter<'_>,
) -> Result<()> {
    let destination = first_release.map_or(history.repo, |first_release| &first_release.repo);
    for (name, id) in destination.refs().all_resolved()? {
        if refs.get(&name) == Some(&Target::Object(id)) || destination.store().kind(id)? == Kind::Commit {
            continue;
        }
        let data = destination.store().object(id)?.data;
        let text = data.split_once_str("\n\n").map_or(&data[..], |(_, message)| message);
        if !rules.replacements.would_change(text)? && !rules.stripped_ids.contains(&id) {
            continue;
        }
        if let Some(first_release) = first_release
            && first_release.misreads_text(rules, text)?
        {
            first_release.keep_tag(&name, id, refs, history);
        } else {
            let error = Error::refused(format!("{} is converted already, with what is to be removed", printable(name)));
            return Err(error.with_hint("convert into a new destination"));
        }
    }
    Ok(())
}

/// Findings quote the source, and the report is kept in the result.
pub(super) fn complete_report(
    rules: &Rules,
    idle: Vec<String>,
    large_files: &BTreeSet<ObjectId>,
    report: &mut Report,
) -> Result<()> {
    for text in report.source.iter_mut().chain(report.findings.iter_mut().flat_map(|finding| &mut finding.places)) {
        if let Some(clean) = rules.replacements.apply(text.as_bytes())? {
            *text = printable(clean);
        }
    }
    for rule in idle {
        report.note(IDLE, format!("{rule} matched nothing"));
    }
    for (usage, _) in rules.matchers().filter(|(_, matcher)| matcher.has_posix_class()) {
        let advice = "Python reads a name such as [:alpha:] as plain characters; write A-Za-z";
        report.note(DOUBTFUL, format!("{}: {advice}", usage.rule));
    }
    for rule in &rules.replacements.rules_with_blanks {
        let advice = "the blanks around its text are searched for too; remove them, or start the line with literal:";
        report.note(DOUBTFUL, format!("{rule}: {advice}"));
    }
    if !rules.replacements.is_empty() {
        large_files.iter().for_each(|sha256| report.note(NOT_SEARCHED, format!("LFS object {sha256}")));
    }
    Ok(())
}
