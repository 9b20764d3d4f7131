//! Hooks: the commands that the configuration lists for an event, and then the script in the hooks folder.
//!
//! They run one after another. `hook.jobs` only allows Git to do otherwise, and changes no result.

use std::env;
use std::ffi::OsStr;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use bstr::{BString, ByteSlice};

use super::{cannot_run, shell};
use crate::error::{Error, Result, printable};
use crate::platform;
use crate::repo::{Config, Repository};

/// The events of githooks(5). No configured hook may have one as its name.
const EVENTS: &str = "applypatch-msg commit-msg fsmonitor-watchman p4-changelist p4-post-changelist p4-pre-submit \
    p4-prepare-changelist post-applypatch post-checkout post-commit post-index-change post-merge post-receive \
    post-rewrite post-update pre-applypatch pre-auto-gc pre-commit pre-merge-commit pre-push pre-rebase pre-receive \
    prepare-commit-msg proc-receive push-to-checkout reference-transaction sendemail-validate update";

/// All that is to run on one event.
pub struct Hook {
    event: String,
    config: Config,
    script: Option<PathBuf>,
    folder: PathBuf,
    variables: Vec<(&'static str, PathBuf)>,
}

impl Hook {
    /// `None` if there is nothing to run. A fault in the `hook.*` settings shows when the result is run.
    pub fn find(repo: &Repository, event: &str) -> Option<Self> {
        Self::find_in(repo.work_tree().unwrap_or(repo.git_dir()), repo, event)
    }

    /// As [`Self::find`], for the hooks of a push. They run in the Git directory, even beside a work tree.
    pub fn find_for_push(repo: &Repository, event: &str) -> Option<Self> {
        Self::find_in(repo.git_dir(), repo, event)
    }

    fn find_in(folder: &Path, repo: &Repository, event: &str) -> Option<Self> {
        let config: &Config = repo.config();
        if config.switch_or_text(&format!("hook.{event}.enabled")) == Some(Ok(false)) {
            return None;
        }
        let script: Option<PathBuf> = script_for(repo, folder, event);
        if script.is_none() && configured_commands(config, event).is_ok_and(|commands| commands.is_empty()) {
            return None;
        }

        let mut variables: Vec<(&str, PathBuf)> = Vec::new();
        if repo.git_dir() != folder.join(".git") || env::var_os("GIT_DIR").is_some() {
            variables.push(("GIT_DIR", repo.git_dir().to_owned()));
        }
        if let (Some(top), Some(_)) = (repo.work_tree(), env::var_os("GIT_WORK_TREE")) {
            variables.push(("GIT_WORK_TREE", top.to_owned()));
        }
        Some(Self { event: event.to_owned(), config: config.clone(), script, folder: folder.to_owned(), variables })
    }

    /// Tells whether every command agreed. What they print goes to standard error.
    pub fn run(&self, arguments: &[&Path], variables: &[(&str, String)]) -> Result<bool> {
        self.run_with_input(arguments, variables, b"")
    }

    /// As [`Self::run`]. Each command gets all of `input`. As in Git, a refusal does not stop the later ones.
    pub fn run_with_input(&self, arguments: &[&Path], variables: &[(&str, String)], input: &[u8]) -> Result<bool> {
        let lines: Vec<BString> = configured_commands(&self.config, &self.event)?;
        let mut commands: Vec<Command> = lines.iter().map(|line| shell(line)).collect();
        if let Some(script) = &self.script {
            // Through the shell, so that a script without a `#!` line runs too.
            let mut command: Command = shell(b"exec");
            command.arg(script);
            commands.push(command);
        }

        let mut all_agree = true;
        for mut command in commands {
            command.args(arguments).current_dir(&self.folder);
            command.envs(self.variables.iter().cloned()).envs(variables.iter().cloned());
            self.config.hand_down(&mut command);
            let name: String = format!("the {} hook", self.event);
            all_agree &= succeeds(&mut command, input).map_err(|error| cannot_run(OsStr::new(&name), &error))?;
        }
        Ok(all_agree)
    }
}

fn succeeds(command: &mut Command, input: &[u8]) -> io::Result<bool> {
    let stdin: Stdio = if input.is_empty() { Stdio::null() } else { Stdio::piped() };
    let mut child = command.stdin(stdin).stdout(io::stderr()).spawn()?;
    if let Some(mut pipe) = child.stdin.take() {
        // A hook need not read its input.
        let _ = pipe.write_all(input);
    }
    Ok(child.wait()?.success())
}

fn script_for(repo: &Repository, folder: &Path, event: &str) -> Option<PathBuf> {
    let hooks: PathBuf = match repo.config().path("core.hooksPath") {
        Some(path) if path.as_os_str().is_empty() => return None,
        Some(path) => folder.join(path),
        None => repo.common_dir().join("hooks"),
    };
    let script: PathBuf = hooks.join(event);
    let is_executable = script.metadata().is_ok_and(|it| it.is_file() && platform::mode_of(&it) & 0o111 != 0);
    is_executable.then_some(script)
}

/// One `hook.NAME.event = EVENT`.
#[derive(PartialEq)]
struct Subscription<'a> {
    name: &'a [u8],
    event: &'a [u8],
}

/// The command lines for `event`, in order. As in Git, a fault in the hooks of any event is an error.
fn configured_commands(config: &Config, event: &str) -> Result<Vec<BString>> {
    let mut commands: Vec<BString> = Vec::new();
    for subscription in subscriptions(config)? {
        if !is_enabled(config, subscription.name) {
            continue;
        }
        let command = config.strings_in("hook", subscription.name, "command").pop().filter(|line| !line.is_empty());
        let Some(command) = command else {
            let name: String = printable(subscription.name);
            return Err(Error::invalid(format!("the hook '{name}' has an event but no command"))
                .with_hint(format!("set hook.{name}.command, or remove hook.{name}.event")));
        };
        if subscription.event == event.as_bytes() {
            commands.push(command);
        }
    }
    Ok(commands)
}

/// An event that is given again moves its hook to the end, and an empty one cancels the hook's earlier events.
fn subscriptions(config: &Config) -> Result<Vec<Subscription<'_>>> {
    let mut subscriptions: Vec<Subscription<'_>> = Vec::new();
    for entry in config.entries_in("hook").filter(|entry| entry.name == "event") {
        let Some(name) = &entry.subsection else { continue };
        let event: &[u8] = entry.value.as_ref().map_or(b"", |value| value.as_bytes());
        if event.is_empty() {
            subscriptions.retain(|earlier| earlier.name != name.as_bytes());
            continue;
        }
        if EVENTS.split(' ').any(|known| name == known) {
            return Err(Error::invalid(format!("the hook '{name}' has the name of an event"))
                .with_hint(format!("give the section [hook \"{name}\"] another name")));
        }
        let subscription = Subscription { name, event };
        subscriptions.retain(|earlier| *earlier != subscription);
        subscriptions.push(subscription);
    }
    Ok(subscriptions)
}

fn is_enabled(config: &Config, name: &[u8]) -> bool {
    let own = config.entries_in("hook").filter(|entry| entry.subsection.as_ref().is_some_and(|it| it == name));
    own.filter(|entry| entry.name == "enabled").filter_map(|entry| entry.boolean()).last().unwrap_or(true)
}
