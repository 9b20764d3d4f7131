//! From the text of a patch to a plan, by way of other readings and of repair where the text is not what was sent.

use std::borrow::Cow;

use bstr::ByteSlice;
use git_ferry_core::{Error, Result};

use super::files::Files;
use super::options::Options;
use super::plan::{Plan, Planner};
use crate::mail::patch::{Dialect, Patch};
use crate::mail::repair::{Repairer, Verdict};

pub struct Attempt<'t> {
    /// The text that the plan was made from.
    pub text: Cow<'t, [u8]>,
    /// An error means that the text cannot be read.
    pub plan: Result<Plan>,
    /// Set if a result is not the blob that was sent, for no reason that shows.
    pub doubt: Option<String>,
    pub is_damaged: bool,
}

/// The files that the options select, turned round if they say so.
pub fn parse<'t>(text: &'t [u8], options: &Options) -> Result<Patch<'t>> {
    let mut patch = Patch::parse(text, &options.naming, options.dialect)?;
    patch.is_blank = patch.files.is_empty();
    if options.is_reversed {
        patch.files.reverse();
        patch.files.iter_mut().for_each(|file| file.reverse());
    }
    patch.files.retain(|file| options.selects(file.path()));
    Ok(patch)
}

/// The texts that `sent` may stand for, likeliest first.
pub fn readings<'t>(sent: &'t [u8], others: &'t [Vec<u8>]) -> Vec<Cow<'t, [u8]>> {
    let mut readings = Vec::new();
    for text in [sent].into_iter().chain(others.iter().map(Vec::as_slice)) {
        readings.push(Cow::from(text));
        if text.contains_str("\r\n") {
            // No diff ends its own lines so: the transport did.
            let is_own_line = |line: &&[u8]| ["@@ -", "diff -", "****"].iter().any(|start| line.starts_with_str(start));
            let is_transport = text.lines_with_terminator().find(is_own_line);
            let first = usize::from(is_transport.is_some_and(|line| line.ends_with(b"\r\n")));
            readings.insert(readings.len() - first, text.replace("\r\n", "\n").into());
        }
    }
    readings
}

/// Where no id can tell, this is still a sign of a mail client.
fn odd_indent(text: &[u8]) -> Option<String> {
    let is_odd =
        |line: &[u8]| line.strip_prefix(b"+").is_some_and(|it| it.trim_ascii_start().starts_with_str("\u{a0}"));
    let number = 1 + text.lines().position(is_odd)?;
    Some(format!("line {number} is indented with no-break spaces, which a mail client may have put there"))
}

/// Goes on from the plan `so_far`.
pub fn attempt<'t>(
    mut readings: Vec<Cow<'t, [u8]>>,
    files: &dyn Files,
    options: &Options,
    repairer: &mut Repairer,
    so_far: &Plan,
) -> Attempt<'t> {
    let make = |text: Cow<'t, [u8]>| {
        let plan = parse(&text, options).and_then(|patch| {
            if patch.is_blank && !options.allows_empty {
                let error = Error::invalid("No valid patches in input (allow with \"--allow-empty\")");
                return Err(patch.warnings.into_iter().take(1).fold(error, Error::with_hint));
            }
            let mut plan = Plan { is_in_doubt: false, ..so_far.clone() };
            plan.notes.extend(patch.warnings);
            Planner::run(files, options, &patch.files, plan)
        });
        Attempt { text, plan, doubt: None, is_damaged: false }
    };
    let applies = |attempt: &Attempt<'_>| {
        attempt.plan.as_ref().is_ok_and(|plan| !plan.has_failed && plan.rejects.len() == so_far.rejects.len())
    };
    let is_proven =
        |attempt: &Attempt<'_>| applies(attempt) && attempt.plan.as_ref().is_ok_and(|plan| !plan.is_in_doubt);

    let mut first = make(readings.remove(0));
    // quilt never reads the blob ids, and they go stale when a patch is edited.
    let is_final: bool = if options.dialect == Dialect::Quilt { applies(&first) } else { is_proven(&first) };
    if is_final || !options.repairs || options.dialect == Dialect::Recount {
        return first;
    }
    let mut others: Vec<Attempt<'t>> = readings.into_iter().map(make).collect();
    if let Some(proven) = others.iter().position(is_proven) {
        return others.swap_remove(proven);
    }
    let mut examine = |text: &[u8]| repairer.examine(text, files, options, so_far);
    let verdict = examine(&first.text);
    let better = |verdict: &Verdict| matches!(verdict, Verdict::Intact | Verdict::Repaired { .. });
    let other =
        || others.iter().enumerate().map(|(at, other)| (Some(at), examine(&other.text))).find(|(_, it)| better(it));
    match (!better(&verdict)).then(other).flatten().unwrap_or((None, verdict)) {
        (at, Verdict::Intact) => at.map_or(first, |at| others.swap_remove(at)),
        (_, Verdict::Repaired { text, notes }) => {
            let mut repaired = make(text.into());
            repaired.plan.iter_mut().for_each(|plan| plan.notes.extend(notes.clone()));
            repaired
        }
        (_, Verdict::Unverifiable) if !applies(&first) => others.into_iter().find(applies).unwrap_or(first),
        (_, Verdict::Unverifiable) => Attempt { doubt: odd_indent(&first.text), ..first },
        (_, Verdict::Altered { fault, is_evident }) => {
            first.is_damaged = is_evident && !(options.is_lenient() && applies(&first));
            match &mut first.plan {
                Err(error) => first.plan = Err(Error::invalid(error).with_hint(fault)),
                Ok(plan) if first.is_damaged => {
                    plan.has_failed |= !options.rejects;
                    plan.log.push(format!("error: {fault}"));
                    plan.log.push("hint: ask for the patch again, as an attachment or by send-email; --no-repair takes it as it is".into());
                }
                Ok(_) => first.doubt = Some(fault),
            }
            first
        }
    }
}
