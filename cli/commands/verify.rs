use std::path::PathBuf;
use std::process::ExitCode;

use git_ferry_core::convert::Verdict;
use git_ferry_core::{OpenOptions, Result};

use crate::source::{REGISTRY, Source};
use crate::terminal::{Output, counted, say};

#[derive(clap::Args)]
#[command(after_help = "Without --plan or any setting, it follows the plan that is stored in DST. \
                        --strict and --accept are taken so that one plan serves every command; any difference fails.")]
pub struct Arguments {
    #[command(flatten)]
    source: Source,
    /// The repository that `convert` made, or with --map a clone of it
    #[arg(value_name = "DST")]
    destination: PathBuf,
    /// To check a clone: the converted repository, or a file with the output of `map` (then give --plan too)
    #[arg(long, value_name = "PATH")]
    map: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
}

impl Arguments {
    pub fn run(self, open: OpenOptions, matches: &clap::ArgMatches) -> Result<ExitCode> {
        let mut conversion = self.source.conversion(open, matches);
        conversion.map = self.map;
        let verdict = conversion.verify(&self.destination, REGISTRY, &self.output.progress());
        let verdict = self.output.or_tell(verdict, &mut std::io::stdout())?;
        if !self.output.json {
            verdict.differences.iter().for_each(|difference| say(format_args!("difference: {difference}")));
            verdict.advice.iter().for_each(|advice| say(format_args!("hint: {advice}")));
        }
        self.output.show(&verdict, || lines(&verdict), &mut std::io::stdout())?;
        Ok(if verdict.difference_count == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}

fn lines(verdict: &Verdict) -> Vec<String> {
    let revisions = counted(verdict.revisions, "revision");
    let refs = counted(verdict.refs, "ref");
    let objects = counted(verdict.objects, "object");
    let differences = counted(verdict.difference_count, "difference");
    let mut lines = vec![format!("Compared {revisions}, {refs} and {objects}: {differences}.")];

    let checked: Vec<String> =
        verdict.checked.iter().map(|it| format!("{} ({})", it.aspect.name(), it.count)).collect();
    let checked = if checked.is_empty() { "nothing".to_owned() } else { checked.join(", ") };
    lines.push(format!("Checked against the source by independent code: {checked}."));
    if verdict.not_checked.is_empty() {
        lines.push("Not checked: nothing.".into());
    } else {
        lines.push("Not checked, except against a second conversion:".into());
        lines.extend(verdict.not_checked.iter().map(|it| format!("    {}: {}", it.aspect.name(), it.what)));
    }
    lines.extend(verdict.next_command.iter().map(|command| format!("Next: {command}")));
    lines
}
