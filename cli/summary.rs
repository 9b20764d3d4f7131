//! A report, short enough for a terminal.

use std::path::PathBuf;

use git_ferry_core::convert::{Finding, Report};
use git_ferry_core::{AtPath, Result};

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

pub fn findings(report: &Report) -> Vec<String> {
    let mut lines = Vec::new();
    for Finding { topic, places, .. } in &report.findings {
        let option = topic.option.map_or(String::new(), |option| format!("; see {option}"));
        lines.push(format!(
            "{}: {} ({}){option}",
            format!("{:?}", topic.class).to_lowercase(),
            topic.summary,
            places.len()
        ));
        lines.extend(places.iter().take(PLACES_SHOWN).map(|place| format!("    {place}")));
    }
    let is_cut = report.findings.iter().any(|finding| finding.places.len() > PLACES_SHOWN);
    lines.extend(is_cut.then(|| "--json lists every place.".into()));
    lines
}

#[derive(clap::Args)]
pub struct ReportFile {
    /// Also write the whole report to this file, as JSON
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
}

impl ReportFile {
    pub fn write(&self, report: &Report) -> Result<()> {
        self.report.iter().try_for_each(|path| std::fs::write(path, report.to_json()).at_path(path))
    }
}
