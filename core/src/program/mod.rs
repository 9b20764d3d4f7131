//! Running what the user configured: hooks, editors, signers and commands for the shell.

mod hook;
mod sign;
mod verify;

use std::ffi::OsStr;
use std::io::{self, BufRead, Write};
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use bstr::{BString, ByteSlice};

pub use self::hook::Hook;
pub use self::sign::Signer;
pub use self::verify::Signature;
use crate::error::{Error, Result, printable, printable_path};
use crate::platform::{self, path_from_bytes};
use crate::repo::Config;

/// The standard streams, for commands whose output must follow Git's.
pub struct Console<'a> {
    pub input: &'a mut dyn BufRead,
    pub out: &'a mut dyn Write,
    pub err: &'a mut dyn Write,
}

impl Console<'_> {
    /// Writes a line to standard error. If that is closed, there is no one left to tell.
    pub fn say(&mut self, line: impl std::fmt::Display) {
        let _ = self.out.flush();
        let _ = writeln!(self.err, "{line}");
    }

    pub fn warn(&mut self, warning: impl std::fmt::Display) {
        self.say(format_args!("warning: {warning}"));
    }

    /// Shows an error that does not end the command.
    pub fn report(&mut self, error: &Error) {
        self.say(format_args!("error: {error}"));
        error.hint().into_iter().for_each(|hint| self.say(format_args!("hint: {hint}")));
    }

    /// `None` if the input has ended.
    pub fn ask(&mut self, question: &str) -> Result<Option<String>> {
        write!(self.out, "{question}")?;
        self.out.flush()?;
        let mut answer = Vec::new();
        let has_answer = self.input.read_until(b'\n', &mut answer)? > 0;
        Ok(has_answer.then(|| String::from_utf8_lossy(answer.trim_ascii()).into_owned()))
    }
}

/// A command line as Git's configuration holds them. Arguments added to the result follow it.
pub fn shell(line: &[u8]) -> Command {
    let mut command = script(&[line, b" \"$@\""].concat());
    command.arg(path_from_bytes(line));
    command
}

/// A command line that takes no further arguments.
pub fn script(line: &[u8]) -> Command {
    let mut command = Command::new(platform::SHELL);
    command.arg("-c").arg(path_from_bytes(line));
    command
}

/// `word` as one word for the shell.
pub fn quoted(word: &[u8]) -> Vec<u8> {
    [b"'", &word.replace("'", "'\\''")[..], b"'"].concat()
}

/// Feeds `input` to a command, and collects its standard output. Its status is for the caller to judge.
pub fn converse(command: &mut Command, input: &[u8]) -> Result<Output> {
    let started = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
    let mut child = started.map_err(|error| cannot_run(command.get_program(), &error))?;
    let stdin = child.stdin.take();
    Ok(std::thread::scope(|scope| {
        scope.spawn(move || stdin.map(|mut stdin| stdin.write_all(input)));
        child.wait_with_output()
    })?)
}

fn cannot_run(program: &OsStr, error: &io::Error) -> Error {
    Error::refused(format!("cannot run {}: {error}", printable_path(program.as_ref())))
}

/// Lets the user edit `files`.
pub fn edit(config: &Config, files: &[PathBuf]) -> Result<()> {
    let variable = |name: &str| std::env::var_os(name).map(|value| BString::from(value.into_encoded_bytes()));
    let editor = variable("GIT_EDITOR").or_else(|| config.string("core.editor"));
    let editor = editor.or_else(|| variable("VISUAL")).or_else(|| variable("EDITOR")).unwrap_or_else(|| "vi".into());
    let mut command: Command = shell(&editor);
    config.hand_down(&mut command);
    if command.args(files).status()?.success() {
        return Ok(());
    }
    Err(Error::refused(format!("there was a problem with the editor '{}'", printable(editor))))
}
