use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use git_ferry_core::convert::Report;
use git_ferry_core::{AtPath, Error, OpenOptions, Result};
use indicatif::HumanBytes;

use crate::source::{REGISTRY, Source};
use crate::summary::{self, listed};
use crate::terminal::{Output, say};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    source: Source,
    /// Write a plan to edit, with every setting explained
    #[arg(long, value_name = "FILE")]
    write_plan: Option<PathBuf>,
    /// Write an authors file to edit, with a line for each author
    #[arg(long, value_name = "FILE")]
    write_authors: Option<PathBuf>,
    #[command(flatten)]
    report_file: summary::ReportFile,
    #[command(flatten)]
    output: Output,
}

impl Arguments {
    pub fn run(self, open: OpenOptions, matches: &clap::ArgMatches) -> Result<ExitCode> {
        // They may hold the user's edits.
        if let Some(path) = self.write_plan.iter().chain(&self.write_authors).find(|path| path.exists()) {
            return Err(
                Error::refused("it exists, and is never overwritten").with_hint("choose another name, or remove it")
            )
            .at_path(path);
        }
        let mut conversion = self.source.conversion(open, matches);
        conversion.surveys_history = self.report_file.is_page();
        let found = conversion.inspect(
            self.write_plan.as_deref(),
            self.write_authors.as_deref(),
            REGISTRY,
            &self.output.progress(),
        );
        let found = self.output.or_tell(found, &mut std::io::stdout())?;
        for (path, text) in [(&self.write_plan, &found.plan_file), (&self.write_authors, &found.authors_file)] {
            path.iter().try_for_each(|path| {
                std::fs::File::create_new(path).and_then(|mut file| file.write_all(text.as_bytes())).at_path(path)
            })?;
        }
        self.report_file.write(&found.report, &conversion)?;
        self.output.show(&found.report, || lines(&found.report), &mut std::io::stdout())?;
        if found.fails_strict {
            say("error: --strict would stop this conversion; accept the losses and warnings with --accept CODE");
            return Ok(ExitCode::FAILURE);
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn lines(report: &Report) -> Vec<String> {
    let size = report.source_bytes.map_or(String::new(), |bytes| format!(", {}", HumanBytes(bytes)));
    let mut lines = vec![format!("format: {}{size}", report.from)];
    lines.extend(report.source.iter().cloned());
    lines.push(format!("history: {}", summary::totals(report)));
    let mut authors: Vec<_> = report.authors.iter().collect();
    authors.sort_by_key(|author| std::cmp::Reverse(author.commits));
    let authors: Vec<String> = authors
        .iter()
        .map(|author| format!("{} ({})", git_ferry_core::printable(&author.login), author.commits))
        .collect();
    let lists = [
        ("branches", &report.branches),
        ("tags", &report.tags),
        ("other refs", &report.other_refs),
        ("authors", &authors),
    ];
    lines.extend(lists.into_iter().filter_map(|(heading, names)| listed(heading, names)));
    lines.extend(summary::findings(report));
    lines
}
