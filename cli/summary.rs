//! A report, short enough for a terminal.

use std::path::PathBuf;

use git_ferry_core::convert::{Attention, Class, Conversion, Finding, Report};
use git_ferry_core::{Result, files, printable};

use crate::terminal::counted;

const PLACES_SHOWN: usize = 3;
const NAMES_SHOWN: usize = 12;

/// `3 commits, 2 branches and 1 tag`.
pub fn totals(report: &Report) -> String {
    let counts =
        [(report.commits, "commit"), (report.branches.len() as u64, "branch"), (report.tags.len() as u64, "tag")];
    let [commits, branches, tags] = counts.map(|(count, noun)| counted(count, noun));
    format!("{commits}, {branches} and {tags}")
}

/// Nothing where there are no names.
pub fn listed(heading: &str, names: &[String]) -> Option<String> {
    let more =
        if names.len() > NAMES_SHOWN { format!(" and {} more", names.len() - NAMES_SHOWN) } else { String::new() };
    (!names.is_empty()).then(|| format!("{heading}: {}{more}", names[..names.len().min(NAMES_SHOWN)].join(", ")))
}

/// What needs a decision comes first. On a catch-up, only what is new is shown. The last line is the next command.
pub fn findings(report: &Report) -> Vec<String> {
    let new_findings = report.findings_by_attention().into_iter().filter(|finding| finding.new_places > 0);
    let (decisions, others): (Vec<&Finding>, Vec<&Finding>) =
        new_findings.partition(|finding| finding.topic.attention == Attention::Decision);

    let mut lines = Vec::new();
    let mut is_cut = false;
    for (heading, findings) in [("Needs a decision:", decisions), ("Needs no decision:", others)] {
        if !findings.is_empty() {
            lines.extend([String::new(), heading.to_owned()]);
        }
        for finding in findings {
            let shown = finding.new_places.min(places_to_show(finding));
            is_cut |= shown < finding.new_places;
            lines.push(title(finding));
            lines.extend(finding.places[..shown].iter().map(|place| format!("    {place}")));
        }
    }

    if !lines.is_empty() {
        lines.push(String::new());
    }
    if report.findings.iter().any(|finding| finding.new_places < finding.places.len()) {
        lines.push(
            "What earlier runs have reported is not repeated; --json and ferry/report.json list every place.".into(),
        );
    } else if is_cut {
        lines.push("--json lists every place.".into());
    }
    lines.extend(report.next_command.iter().map(|command| format!("Next: {command}")));
    lines
}

fn title(finding: &Finding) -> String {
    let topic = finding.topic;
    let option = topic.option.map_or(String::new(), |option| format!("; see {option}"));
    format!("{}: {} ({}){option} [{}]", finding.label(), topic.summary, finding.new_places, topic.code)
}

fn places_to_show(finding: &Finding) -> usize {
    match (finding.topic.attention, finding.topic.class) {
        (Attention::Accepted, _) | (Attention::Routine, Class::Loss) => 0,
        _ => PLACES_SHOWN,
    }
}

#[derive(clap::Args)]
pub struct ReportFile {
    /// Also write the whole report to this file: a page with charts if its name ends in .html, and else JSON
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
}

impl ReportFile {
    pub fn is_page(&self) -> bool {
        let ending = self.report.as_ref().and_then(|path| path.extension()).unwrap_or_default();
        ending.eq_ignore_ascii_case("html") || ending.eq_ignore_ascii_case("htm")
    }

    pub fn write(&self, report: &Report, conversion: &Conversion) -> Result<()> {
        let Some(path) = &self.report else { return Ok(()) };
        // The last part alone, since a URL may hold a password.
        let name = std::path::absolute(&conversion.source)
            .ok()
            .and_then(|it| Some(printable(it.file_name()?.as_encoded_bytes())));
        let title = name.as_deref().and_then(|name| name.rsplit('@').next()).unwrap_or("History");
        let text = if self.is_page() { report.to_html(title) } else { report.to_json() };
        files::replace(path, |out| out.write_all(text.as_bytes()))
    }
}
