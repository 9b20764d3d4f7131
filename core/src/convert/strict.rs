//! `--strict`: a run fails on any loss or warning that the plan neither accepts nor asks for.

use super::plan::{ACCEPT, STRICT};
use super::{Attention, Class, Finding, Plan, Report};
use crate::error::{Error, Result};

/// Whether the plan lists `code` under `accept`.
pub(super) fn accepts(plan: &Plan, code: &str) -> bool {
    plan.list(ACCEPT).iter().flat_map(|codes| codes.split(',')).any(|accepted| accepted.trim() == code)
}

/// Marks the findings whose codes the plan accepts.
pub(super) fn mark_accepted(report: &mut Report, plan: &Plan) {
    for finding in &mut report.findings {
        if accepts(plan, finding.topic.code) {
            finding.topic.attention = Attention::Accepted;
        }
    }
}

/// The findings on which a strict run fails.
pub(super) fn unaccepted(report: &Report) -> Vec<&Finding> {
    let is_unaccepted = |finding: &&Finding| {
        matches!(finding.topic.class, Class::Loss | Class::Warning)
            && !matches!(finding.topic.attention, Attention::Accepted | Attention::Requested)
    };
    report.findings.iter().filter(is_unaccepted).collect()
}

/// Marks what is accepted. If the plan is strict, anything else is an error.
pub(super) fn check(report: &mut Report, plan: &Plan) -> Result<()> {
    mark_accepted(report, plan);
    let findings = unaccepted(report);
    if !plan.flag(STRICT) || findings.is_empty() {
        return Ok(());
    }

    let described: Vec<String> = findings.iter().map(|finding| describe(finding)).collect();
    let codes: Vec<&str> = findings.iter().map(|finding| finding.topic.code).collect();
    let error = Error::refused(format!("--strict does not accept these findings:\n{}", described.join("\n")));
    Err(error.with_hint(format!("mend their causes, or accept them with --accept {}", codes.join(","))))
}

fn describe(finding: &Finding) -> String {
    const PLACES_SHOWN: usize = 3;
    let option = finding.topic.option.map_or(String::new(), |option| format!("; see {option}"));
    let mut text = format!("  {}: {} ({}){option}", finding.topic.code, finding.topic.summary, finding.places.len());
    for place in finding.places.iter().take(PLACES_SHOWN) {
        text += &format!("\n      {place}");
    }
    text
}
