//! The command line: arguments in, library calls, terminal out.

mod commands;
mod drop_in;
mod failure;
mod grammar;
mod interrupt;
mod source;
mod summary;
mod terminal;

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{FromArgMatches, Parser};
use git_ferry_core::{AtPath, Error, OpenOptions, Result};

use crate::commands::Command;
use crate::failure::Manners;

/// Objects are made on one thread and dropped on another, which the system's allocator is slow at.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Carries history into Git, out of Git and between Git repositories, exactly.
#[derive(Parser)]
#[command(name = "git-ferry", version)]
struct Arguments {
    /// Run as if started in DIR
    #[arg(short = 'C', value_name = "DIR")]
    folders: Vec<OsString>,
    /// Override a setting of Git's configuration
    #[arg(short = 'c', value_name = "KEY=VALUE")]
    settings: Vec<OsString>,
    /// The repository to use, in place of the one around the current folder
    #[arg(long, value_name = "DIR")]
    git_dir: Option<PathBuf>,
    /// Read .gitattributes from this commit or tree, in place of the work tree
    #[arg(long, value_name = "TREE")]
    attr_source: Option<OsString>,
    /// How many threads hash, compare and compress [default: one for each core]
    #[arg(long, value_name = "N", global = true)]
    threads: Option<NonZeroUsize>,
}

/// Walks through trees recurse, and the deepest folders that we take need more than a thread has by default.
fn stack_size() -> usize {
    std::env::var("RUST_MIN_STACK").ok().and_then(|bytes| bytes.parse().ok()).unwrap_or(32 << 20)
}

fn main() -> ExitCode {
    match std::thread::Builder::new().name("main".into()).stack_size(stack_size()).spawn(run_command) {
        Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        Err(_) => run_command(),
    }
}

fn run_command() -> ExitCode {
    let mut words: Vec<OsString> = std::env::args_os().collect();
    if let Some(code) = interrupt::clean_up(&words) {
        return code;
    }
    let command_at = find_command(&words);
    interrupt::watch(words.get(command_at).cloned().unwrap_or_default());
    let manners = Manners::of(words.get(command_at..).unwrap_or_default());
    if words.get(command_at).is_some_and(|word| word == "fast-export") {
        let own = words.split_off(command_at + 1);
        words.extend(commands::fast_export::set_revisions_apart(own));
    }
    let stand_in = words.get(command_at..).and_then(drop_in::named);
    let stand_in = stand_in.map(|(command, length)| (command, drop_in::take_own(&mut words, command_at + length)));
    let run = |matches: clap::ArgMatches| {
        let open = Arguments::from_arg_matches(&matches).map_err(Error::usage)?.take_effect()?;
        match stand_in {
            Some((command, words)) => drop_in::run(&command, &words, &open),
            None => {
                let command = Command::from_arg_matches(&matches).map_err(Error::usage)?;
                command.run(open, matches.subcommand().map_or(&matches, |(_, own)| own))
            }
        }
    };
    match grammar::whole().try_get_matches_from(words) {
        Ok(matches) => run(matches).unwrap_or_else(|error| manners.report(&error)),
        Err(error) => manners.report_usage(&error),
    }
}

/// The position of the command's name, which decides how the rest is read.
fn find_command(words: &[OsString]) -> usize {
    let mut at = 1;
    while let Some(word) = words.get(at).filter(|word| word.as_encoded_bytes().starts_with(b"-")) {
        at +=
            if ["-C", "-c", "--git-dir", "--attr-source", "--threads"].iter().any(|flag| word == flag) { 2 } else { 1 };
    }
    at
}

impl Arguments {
    fn take_effect(self) -> Result<OpenOptions> {
        for folder in self.folders.iter().filter(|folder| !folder.is_empty()) {
            std::env::set_current_dir(folder).at_path(folder.as_ref())?;
        }
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.map_or(0, NonZeroUsize::get));
        pool.stack_size(stack_size()).build_global().map_err(Error::refused)?;
        let mut open = OpenOptions::default();
        open.git_dir = self.git_dir;
        open.attr_source = self.attr_source.map(|name| name.into_encoded_bytes().into());
        open.config = self.settings.into_iter().map(|setting| setting.into_encoded_bytes().into()).collect();
        Ok(open)
    }
}
