//! Errors on the terminal, and exit codes.

use std::ffi::OsString;
use std::process::ExitCode;

use git_ferry_core::{Error, ErrorKind};

use crate::drop_in;
use crate::terminal::say;

/// What a shell reports for a program that a closed pipe ended.
const CLOSED_PIPE: u8 = 141;

/// Our own commands exit with 1 and 2. Those that stand in for Git's exit as Git does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Manners {
    Ours,
    Gits,
}

impl Manners {
    /// `words` start with the command's name.
    pub fn of(words: &[OsString]) -> Self {
        let is_stream = words.first().is_some_and(|name| name == "fast-import" || name == "fast-export");
        if is_stream || drop_in::named(words).is_some() { Self::Gits } else { Self::Ours }
    }

    fn exit_code(self, is_usage: bool) -> ExitCode {
        ExitCode::from(if self == Self::Ours { 1 } else { 128 } + u8::from(is_usage))
    }

    pub fn report(self, error: &Error) -> ExitCode {
        if error.kind() == ErrorKind::ClosedPipe {
            return CLOSED_PIPE.into();
        }
        say(format_args!(
            "{}: {error}",
            if self == Self::Ours || error.kind() == ErrorKind::Usage { "error" } else { "fatal" }
        ));
        error.hint().into_iter().for_each(|hint| say(format_args!("hint: {hint}")));
        self.exit_code(error.kind() == ErrorKind::Usage)
    }

    pub fn report_usage(self, error: &clap::Error) -> ExitCode {
        let _ = error.print();
        if error.use_stderr() { self.exit_code(true) } else { ExitCode::SUCCESS }
    }
}
