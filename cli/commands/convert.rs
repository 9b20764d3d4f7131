use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use git_ferry_core::convert::{Conversion, Finding, Registry, Report, is_pipe};
use git_ferry_core::{OpenOptions, Result, printable_path};

use crate::terminal::{Output, counted};

const REGISTRY: Registry<'static> =
    Registry { importers: git_ferry_importers::ALL, exporters: git_ferry_exporters::ALL };
const PLACES_SHOWN: usize = 3;

#[derive(clap::Args)]
pub struct Arguments {
    /// A repository or a stream, which may be compressed; - is standard input
    #[arg(value_name = "SRC")]
    source: PathBuf,
    /// NAME.git for a bare repository, NAME.fi for a stream, any other name for a repository with its files
    #[arg(value_name = "DST")]
    destination: PathBuf,
    /// The source's format, if its content does not tell: git or stream
    #[arg(long, value_name = "FORMAT")]
    from: Option<String>,
    /// The destination's format, if its name does not tell: git, bare or stream
    #[arg(long, value_name = "FORMAT")]
    to: Option<String>,
    #[command(flatten)]
    output: Output,
}

impl Arguments {
    pub fn run(self, open: OpenOptions) -> Result<ExitCode> {
        let mut conversion = Conversion::new(&self.source, &self.destination);
        (conversion.from, conversion.to, conversion.open) = (self.from, self.to, open);
        let report = conversion.run(REGISTRY, &self.output.progress())?;
        let out: &mut dyn io::Write = if is_pipe(&self.destination) { &mut io::stderr() } else { &mut io::stdout() };
        self.output.show(&report, || summary(&report, &printable_path(&self.destination)), out)?;
        Ok(ExitCode::SUCCESS)
    }
}

fn summary(report: &Report, destination: &str) -> Vec<String> {
    let [commits, branches, tags] = [(report.commits, "commit"), (report.branches, "branch"), (report.tags, "tag")]
        .map(|(count, noun)| counted(count, noun));
    let mut lines = vec![format!("Converted {commits}, {branches} and {tags} to {destination}.")];
    for Finding { topic, places, .. } in &report.findings {
        let option = topic.option.map_or(String::new(), |option| format!(" (see {option})"));
        lines.push(format!("{}: {}{option}", format!("{:?}", topic.class).to_lowercase(), topic.summary));
        lines.extend(places.iter().take(PLACES_SHOWN).map(|place| format!("    {place}")));
        lines.extend(
            (places.len() > PLACES_SHOWN)
                .then(|| format!("    and {} more, which --json lists", places.len() - PLACES_SHOWN)),
        );
    }
    lines
}
