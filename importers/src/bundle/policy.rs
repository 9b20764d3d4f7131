//! The receiving repository's own rules: its `receive.*` settings and its hooks, applied as to `git push --atomic`.
//!
//! A shipment is taken whole or not at all, since the next one builds on it. So one refused ref refuses the run, and
//! every check is made while the objects are still in quarantine.

use std::io::Write;
use std::path::Path;

use bstr::{BString, ByteSlice};
use git_ferry_core::object::{Kind, Objects};
use git_ferry_core::program::Hook;
use git_ferry_core::quote::Quoting;
use git_ferry_core::refs::{Target, Update};
use git_ferry_core::shipment::{HiddenRefs, PEER_REFS, RefMap, Section, is_in_hierarchy, resolve};
use git_ferry_core::transfer::Quarantine;
use git_ferry_core::{Config, Error, ObjectId, OpenOptions, Repository, Result, files, path_from_bytes, printable};

const MOST_REFUSALS_SHOWN: usize = 10;

/// One ref that moves. The null id stands for its absence, as in the hooks' input.
struct Command {
    name: BString,
    old: ObjectId,
    new: ObjectId,
}

/// What a setting says of a push that would disturb a checked-out branch.
#[derive(PartialEq, Eq)]
enum Denial {
    Ignore,
    Warn,
    Refuse,
}

/// A shipment's changes to one repository, as a push would state them.
pub struct Push<'r> {
    repo: &'r Repository,
    commands: Vec<Command>,
    /// What `HEAD` is before and after, here and at the sender. No push can change it, so no rule is about that.
    old_head: Option<Target>,
    new_head: Option<Target>,
    senders_head: Option<Target>,
}

impl<'r> Push<'r> {
    pub fn new(repo: &'r Repository, section: &Section, updates: &[Update]) -> Result<Self> {
        let mut before = RefMap::new();
        if !updates.is_empty() {
            before.extend(repo.refs().all()?);
            before.extend(repo.refs().read(b"HEAD")?.map(|head| ("HEAD".into(), head)));
        }
        let mut after = before.clone();
        for update in updates {
            match &update.new {
                Some(target) => after.insert(update.name.clone(), target.clone()),
                None => after.remove(&update.name),
            };
        }

        let mut commands: Vec<Command> = Vec::new();
        for Update { name, new, .. } in updates.iter().filter(|update| update.name != "HEAD") {
            // A symbolic ref only repeats another, unless it takes a real ref's place.
            if before.get(name).and_then(Target::object).is_none() && new.as_ref().and_then(Target::object).is_none() {
                continue;
            }
            let old = resolve(&before, name).unwrap_or(repo.hash().null());
            let new = resolve(&after, name).unwrap_or(repo.hash().null());
            if old != new {
                commands.push(Command { name: name.clone(), old, new });
            }
        }
        let head = |refs: &RefMap| refs.get(b"HEAD".as_bstr()).cloned();
        Ok(Self { repo, commands, old_head: head(&before), new_head: head(&after), senders_head: head(&section.refs) })
    }

    /// Fails unless the settings and the hooks allow every change. Returns warnings.
    pub fn check(&self, quarantine: &Quarantine<'_>) -> Result<Vec<String>> {
        let hidden = HiddenRefs::from_pushes(self.repo.config());
        let checked_out = self.branches_in_work_trees()?;
        let mut warnings: Vec<String> = Vec::new();
        let mut refusals: Vec<String> = Vec::new();
        for command in &self.commands {
            let name = printable(&command.name);
            if let Some(reason) = self.objection_to(command, &hidden, quarantine)? {
                refusals.push(format!("{name}: {reason}"));
            } else if let Some(key) = self.guard_of_current_branch(command, &checked_out) {
                let change = if command.new.is_null() { "deleted" } else { "moved" };
                match denial(self.repo.config(), key)? {
                    Denial::Refuse => refusals.push(format!("{name}: the current branch may not be {change} ({key})")),
                    Denial::Warn => warnings.push(format!("{name}: the current branch is {change}")),
                    Denial::Ignore => {}
                }
            }
        }
        if !refusals.is_empty() {
            return Err(refused_by_settings(refusals));
        }
        self.ask_hooks(quarantine)?;
        Ok(warnings)
    }

    fn objection_to(
        &self,
        command: &Command,
        hidden: &HiddenRefs,
        quarantine: &Quarantine<'_>,
    ) -> Result<Option<String>> {
        // `refs/peers/` is our own place for what has no other, and it is reasonable to hide it from everyone else.
        if !command.name.starts_with_str(PEER_REFS)
            && let Some(key) = hidden.setting_against(&command.name)
        {
            return Ok(Some(format!("a hidden ref may not be changed ({key})")));
        }
        let config = self.repo.config();
        if is_for_proc_receive(config, command) {
            return Ok(Some("the proc-receive hook is not supported (receive.procReceiveRefs)".into()));
        }

        // As in Git, these two protect only branches.
        if !command.name.starts_with(b"refs/heads/") || command.old.is_null() {
            return Ok(None);
        }
        if command.new.is_null() {
            if config.boolean("receive.denyDeletes")? == Some(true) {
                return Ok(Some("a branch may not be deleted (receive.denyDeletes); leave out --prune".into()));
            }
        } else if config.boolean("receive.denyNonFastForwards")? == Some(true) {
            let history = quarantine.ground().history();
            let is_commit = |id: ObjectId| history.store().kind(id).is_ok_and(|kind| kind == Kind::Commit);
            if !is_commit(command.old) || !is_commit(command.new) || !history.is_ancestor(command.old, command.new)? {
                return Ok(Some("this is not a fast-forward (receive.denyNonFastForwards)".into()));
            }
        }
        Ok(None)
    }

    /// The key of the setting that decides, if the command is about a current branch.
    fn guard_of_current_branch(&self, command: &Command, checked_out: &[BString]) -> Option<&'static str> {
        const DELETION: &str = "receive.denyDeleteCurrent";
        let is_checked_out = checked_out.contains(&command.name);
        if !command.new.is_null() {
            return if is_checked_out { Some("receive.denyCurrentBranch") } else { None };
        }

        // Unless the setting is given, `HEAD` may follow the sender's: away from the branch, or into the void with it.
        let names_it = |head: &Option<Target>| matches!(head, Some(Target::Symbolic(name)) if *name == command.name);
        let is_left_behind = names_it(&self.new_head) && !names_it(&self.senders_head);
        let is_guarded = names_it(&self.old_head) && self.repo.config().switch_or_text(DELETION).is_some();
        if is_checked_out || is_left_behind || is_guarded { Some(DELETION) } else { None }
    }

    /// Even a bare repository can have linked work trees. The branches of a main work tree are never moved.
    fn branches_in_work_trees(&self) -> Result<Vec<BString>> {
        let mut branches: Vec<BString> = Vec::new();
        for git_dir in files::list(&self.repo.common_dir().join("worktrees"))?.iter().filter(|path| path.is_dir()) {
            branches.extend(self.repo.branch_of(git_dir)?);
        }
        Ok(branches)
    }

    fn ask_hooks(&self, quarantine: &Quarantine<'_>) -> Result<()> {
        if self.commands.is_empty() {
            return Ok(());
        }
        let declined = |message: String| {
            Error::refused(message).with_hint("nothing was changed; the same command works once the hook agrees")
        };
        let waiting = std::path::absolute(quarantine.folder())?;

        if let Some(hook) = Hook::find_for_push(self.repo, "pre-receive") {
            // See "Quarantine environment" in git-receive-pack(1).
            let variables = [
                ("GIT_QUARANTINE_PATH", waiting.to_string_lossy().into_owned()),
                ("GIT_OBJECT_DIRECTORY", waiting.to_string_lossy().into_owned()),
                alternate(&std::path::absolute(self.repo.common_dir().join("objects"))?),
                ("GIT_PUSH_OPTION_COUNT", "0".into()),
            ];
            if !hook.run_with_input(&[], &variables, &self.hook_input())? {
                return Err(declined("the pre-receive hook declined the shipment".into()));
            }
        }

        // This hook may write objects and refs, so it only borrows from the quarantine.
        let Some(hook) = Hook::find_for_push(self.repo, "update") else { return Ok(()) };
        let variables = [alternate(&waiting)];
        for command in &self.commands {
            let old = command.old.to_string();
            let new = command.new.to_string();
            if !hook.run(&[path_from_bytes(&command.name), Path::new(&old), Path::new(&new)], &variables)? {
                return Err(declined(format!("{}: the update hook declined it", printable(&command.name))));
            }
        }
        Ok(())
    }

    /// Does what follows a push, once the refs have moved. Nothing can be refused any more, so faults are warnings.
    pub fn announce(&self) -> Vec<String> {
        if self.commands.is_empty() {
            return Vec::new();
        }
        let mut warnings: Vec<String> = Vec::new();
        let mut note = |event: &str, outcome: Result<bool>| match outcome {
            Ok(true) => {}
            Ok(false) => warnings.push(format!("the {event} hook failed; the shipment is taken all the same")),
            Err(error) => warnings.push(error.to_string()),
        };
        if let Some(hook) = Hook::find_for_push(self.repo, "post-receive") {
            let variables = [("GIT_PUSH_OPTION_COUNT", "0".into())];
            note("post-receive", hook.run_with_input(&[], &variables, &self.hook_input()));
        }
        if let Some(hook) = Hook::find_for_push(self.repo, "post-update") {
            let names: Vec<&Path> = self.commands.iter().map(|command| path_from_bytes(&command.name)).collect();
            note("post-update", hook.run(&names, &[]));
        }
        if let Err(error) = update_server_info(self.repo) {
            warnings.push(format!("receive.updateServerInfo: {error}"));
        }
        warnings
    }

    fn hook_input(&self) -> Vec<u8> {
        let line = |Command { name, old, new }: &Command| [format!("{old} {new} ").as_bytes(), name, b"\n"].concat();
        self.commands.iter().flat_map(line).collect()
    }
}

/// Fails on a bundle that is larger than the repository takes in one push.
pub fn check_size(config: &Config, section: &Section) -> Result<()> {
    let limit = config.count("receive.maxInputSize")?.unwrap_or(0);
    match &section.bundle {
        Some(bundle) if limit > 0 && bundle.size > limit => {
            Err(refused_by_settings(vec![format!("{} has over {limit} bytes (receive.maxInputSize)", bundle.name)]))
        }
        _ => Ok(()),
    }
}

/// Objects from a bundle are checked by `fetch.fsck*`. With these options, `receive.fsck*` takes its place where set.
pub fn with_receive_fsck(open: &OpenOptions, config: &Config) -> Result<OpenOptions> {
    let mut settings: Vec<BString> = Vec::new();
    if let Some(is_strict) = config.boolean("receive.fsckObjects")? {
        settings.push(format!("fetch.fsckObjects={is_strict}").into());
    }
    for entry in config.entries_in("receive").filter(|entry| entry.subsection.as_ref().is_some_and(|it| it == "fsck")) {
        settings.push(format!("fetch.fsck.{}={}", entry.name, entry.value.clone().unwrap_or_default()).into());
    }
    // The user's own `-c` comes last, and wins.
    let mut open = open.clone();
    open.config.splice(..0, settings);
    Ok(open)
}

fn refused_by_settings(mut refusals: Vec<String>) -> Error {
    if refusals.len() > MOST_REFUSALS_SHOWN {
        let more = refusals.split_off(MOST_REFUSALS_SHOWN).len();
        refusals.push(format!("and {more} more"));
    }
    Error::refused(format!("the repository's settings refuse the shipment:\n  {}", refusals.join("\n  "))).with_hint(
        "nothing was changed; take it together with a later shipment that undoes this, \
         or make an exception with `git-ferry -c KEY=VALUE bundle receive`",
    )
}

/// `updateInstead` refuses too, since no work tree is ever updated.
fn denial(config: &Config, key: &str) -> Result<Denial> {
    match config.switch_or_text(key) {
        None | Some(Ok(true)) => Ok(Denial::Refuse),
        Some(Ok(false)) => Ok(Denial::Ignore),
        Some(Err(word)) => match &word.to_ascii_lowercase()[..] {
            b"refuse" | b"updateinstead" => Ok(Denial::Refuse),
            b"warn" => Ok(Denial::Warn),
            b"ignore" => Ok(Denial::Ignore),
            _ => Err(config.bad_value(key, "refuse, warn or ignore")),
        },
    }
}

/// Each value is a hierarchy, after optional letters for add, modify and delete, and `!` for all other refs.
fn is_for_proc_receive(config: &Config, command: &Command) -> bool {
    let action = match command {
        Command { old, .. } if old.is_null() => b'a',
        Command { new, .. } if new.is_null() => b'd',
        _ => b'm',
    };
    config.strings("receive.procReceiveRefs").iter().any(|value| {
        let (modifiers, hierarchy) = value.split_once_str(":").unwrap_or((b"", value));
        let has_action = modifiers.contains(&action) || modifiers.find_byteset("amd").is_none();
        has_action && is_in_hierarchy(&command.name, hierarchy) != modifiers.contains(&b'!')
    })
}

/// The variable that lets Git read the objects in `folder` too. Its value is a list, so some names need quotes.
fn alternate(folder: &Path) -> (&'static str, String) {
    let mut value = Quoting::Ascii.shown(folder.as_os_str().as_encoded_bytes()).to_str_lossy().into_owned();
    if !value.starts_with('"') && value.contains([':', ';']) {
        value = format!("\"{value}\"");
    }
    ("GIT_ALTERNATE_OBJECT_DIRECTORIES", value)
}

/// Writes the two lists that a client of a plain web server reads, as `git update-server-info` does.
fn update_server_info(repo: &Repository) -> Result<()> {
    if repo.config().boolean("receive.updateServerInfo")? != Some(true) {
        return Ok(());
    }
    let mut packs: Vec<u8> = Vec::new();
    for path in files::list(&repo.common_dir().join("objects/pack"))? {
        if path.extension() == Some("pack".as_ref()) && path.with_extension("idx").exists() {
            writeln!(packs, "P {}", path.file_name().unwrap_or_default().display())?;
        }
    }
    packs.push(b'\n');
    files::replace(&repo.common_dir().join("objects/info/packs"), |out| out.write_all(&packs))?;

    let mut refs: Vec<u8> = Vec::new();
    for (name, id) in repo.refs().all_resolved()? {
        refs.extend([format!("{id}\t").as_bytes(), &name, b"\n"].concat());
        let (peeled, _) = repo.store().peel(id, None)?;
        if peeled != id {
            refs.extend([format!("{peeled}\t").as_bytes(), &name, b"^{}\n"].concat());
        }
    }
    files::replace(&repo.common_dir().join("info/refs"), |out| out.write_all(&refs))
}
