use std::process::ExitCode;

use git_ferry_core::writer::PackSettings;
use git_ferry_core::{OpenOptions, Repository, Result, repack};
use indicatif::HumanBytes;

use crate::terminal::{Output, counted};

#[derive(clap::Args)]
pub struct Arguments {
    /// How many earlier objects are tried as the base of each [default: pack.window, or 10]
    #[arg(long, value_name = "N")]
    window: Option<u16>,
    /// The longest chain of deltas [default: pack.depth, or 50]
    #[arg(long, value_name = "N")]
    depth: Option<u32>,
    #[command(flatten)]
    output: Output,
}

impl Arguments {
    pub fn run(self, open: &OpenOptions) -> Result<ExitCode> {
        let repo = Repository::discover(open)?;
        let mut settings = PackSettings::of(&repo)?;
        settings.depth = self.depth.unwrap_or(settings.depth);
        let window = self.window.map(u64::from).or(repo.config().count("pack.window")?).unwrap_or(10);
        let done = repack::repack(&repo, settings, window.min(u16::MAX.into()) as usize, &self.output.progress())?;
        let line = format!(
            "Packed {}: {}, from {}.",
            counted(done.objects, "object"),
            HumanBytes(done.bytes_after),
            HumanBytes(done.bytes_before)
        );
        self.output.show(&done, || vec![line], &mut std::io::stdout())?;
        Ok(ExitCode::SUCCESS)
    }
}
