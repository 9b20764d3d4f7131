use std::process::ExitCode;

use git_ferry_core::{OpenOptions, Repository, Result, fsck};

use crate::terminal::{Output, counted, say};

#[derive(clap::Args)]
pub struct Arguments {
    /// Count as errors the faults that Git only warns about, such as a folder called .git
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    output: Output,
}

impl Arguments {
    pub fn run(self, open: &OpenOptions) -> Result<ExitCode> {
        let findings = fsck::check(&Repository::discover(open)?, self.strict, &self.output.progress())?;
        if !self.output.json {
            findings
                .warnings
                .iter()
                .filter(|_| !self.output.quiet)
                .for_each(|warning| say(format_args!("warning: {warning}")));
            findings.errors.iter().for_each(|error| say(format_args!("error: {error}")));
        }
        let counts = [
            (findings.objects, "object"),
            (findings.refs, "ref"),
            (findings.errors.len() as u64, "error"),
            (findings.warnings.len() as u64, "warning"),
        ];
        let [objects, refs, errors, warnings] = counts.map(|(count, noun)| counted(count, noun));
        self.output.show(
            &findings,
            || vec![format!("Checked {objects} and {refs}: {errors}, {warnings}.")],
            &mut std::io::stdout(),
        )?;
        Ok(if findings.errors.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}
