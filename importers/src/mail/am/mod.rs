//! `am`: mail into commits.

mod branch;
mod commit;
mod foreign;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod letter;
mod options;
mod post;
mod quilt;
mod reviews;
mod run;
mod series;
mod state;
mod thread;
mod three_way;

use std::io::IsTerminal;

use bstr::BString;
use git_ferry_core::drop_in::{DropIn, Given, Parsed, Syntax};
use git_ferry_core::person::Person;
use git_ferry_core::program::Console;
use git_ferry_core::refs::{Expected, Target, Update};
use git_ferry_core::{Error, OpenOptions, Repository, Result, printable, printable_path};

use self::branch::Branch;
use self::commit::Draft;
use self::letter::Loader;
use self::options::{Action, Options};
use self::run::{Outcome, Run, STOPPED};
use self::state::State;
use super::apply::options::SHARED_FLAGS;
use super::repair::Repairer;

pub const COMMAND: DropIn = DropIn {
    name: "am",
    about: "Make commits from patches in mail, as `git am` does",
    operands: "[MBOX | MAILDIR | FILE | SERIES]...",
    syntax: Syntax { flags: &[options::FLAGS, SHARED_FLAGS], passes_on: false },
    run,
};

/// Marks a run that stopped because the index had changes, which `--abort` must not undo.
const DIRTY_INDEX: &str = "dirtyindex";

fn run(open: &OpenOptions, Parsed { mut flags, operands, .. }: Parsed, console: &mut Console<'_>) -> Result<u8> {
    let repo = Repository::discover(open)?;
    git_ferry_core::leftovers::sweep_repository(&repo);
    let (action, options, folder) =
        (Action::take(&mut flags)?, Options::new(repo.config(), &flags)?, state::folder_of(&repo));
    if folder.join("rebasing").exists() {
        return Err(Error::refused("a rebase is in progress").with_hint("finish it, or run `git rebase --abort`"));
    }
    match (state::is_running(&folder), action) {
        (_, Some(Action::Quit)) | (false, Some(Action::Abort)) if folder.exists() => {
            state::discard(&folder).map(|()| 0)
        }
        (false, _) if folder.exists() => {
            Err(Error::refused(format!("Stray {} directory found.", printable_path(&folder)))
                .with_hint("`git-ferry am --abort` removes it"))
        }
        (false, Some(_)) => Err(Error::refused("Resolve operation not in progress, we are not resuming.")),
        (false, None) => start(&repo, options, &flags, &operands, console),
        (true, _) if !operands.is_empty() || action.is_none() && !std::io::stdin().is_terminal() => {
            Err(Error::refused(format!(
                "previous rebase directory {} still exists but mbox given.",
                printable_path(&folder)
            ))
            .with_hint("finish that run with --continue or --skip, or give it up with --abort"))
        }
        (true, action) => resume(&repo, action.unwrap_or(Action::Retry), &flags, console),
    }
}

fn start(
    repo: &Repository,
    options: Options,
    flags: &[Given],
    names: &[BString],
    console: &mut Console<'_>,
) -> Result<u8> {
    if options.is_interactive && names.is_empty() {
        return Err(Error::invalid("interactive mode requires patches on the command line"));
    }
    if !options.is_exact {
        Person::committer(repo.config())?;
    }
    let branch = Branch::open(repo, options.onto.as_ref())?;
    let user = Person::author(repo.config()).or_else(|_| Person::committer(repo.config())).ok().map(|user| user.line());
    let Some(letters) = (Loader { options: &options, console, user }).load(names)? else { return Ok(STOPPED) };
    let letters = thread::select(letters, &options, console)?;
    if branch.disk.is_some() {
        let original =
            Update { name: "ORIG_HEAD".into(), new: branch.landed.map(Target::Object), expected: Expected::Anything };
        repo.refs().commit(&[original], "am")?;
    }
    let state = State::new(&branch, letters, flags);
    proceed(Run { branch, state, options, console, repairer: Repairer::default() }, None)
}

/// Goes on if the index has no changes of its own.
fn proceed(mut run: Run<'_, '_, '_>, resumed: Option<(Draft, Options)>) -> Result<u8> {
    let is_staged_by_run = run.branch.head() != run.branch.landed;
    let staged = run.branch.disk.as_ref().filter(|_| !is_staged_by_run).map(|disk| disk.index.changes_from(disk.tree));
    let paths: Vec<String> = staged.transpose()?.iter().flatten().map(|change| printable(&change.path)).collect();
    if !paths.is_empty() {
        run.state.save(&run.options, run.branch.landed)?;
        run.state.write(DIRTY_INDEX, "t\n")?;
        return Err(Error::refused(format!("Dirty index: cannot apply patches (dirty: {})", paths.join(" ")))
            .with_hint("commit or stash those changes and run `git-ferry am --retry`, or run `git-ferry am --abort`"));
    }
    run.state.remove(DIRTY_INDEX)?;
    run.go_on(resumed)
}

fn resume(repo: &Repository, action: Action, flags: &[Given], console: &mut Console<'_>) -> Result<u8> {
    let mut state = State::load(repo)?;
    if let Action::ShowMail | Action::ShowPatch = action {
        let name = if action == Action::ShowMail { format!("{:04}", state.next) } else { "patch".into() };
        console.out.write_all(&state.read(&name)?.ok_or_else(|| Error::missing("no patch is current"))?)?;
        return Ok(0);
    }
    // As in Git, a flag given now is for the current patch alone. But one ordinary commit ends all exactness.
    flags.iter().filter(|flag| flag.name == "exact").for_each(|flag| state.keep_flag(flag));
    let options = Options::new(repo.config(), &state.flags()?)?;
    let for_now = Options::new(repo.config(), &[&state.flags()?[..], flags].concat())?;
    let branch = Branch::open(repo, options.onto.as_ref())?;
    let mut run = Run { branch, state, options, console, repairer: Repairer::default() };
    let interrupted = run.state.record.landing.take();
    if let Some(landing) = interrupted {
        run.branch.recover(landing, run.console)?;
        run.state.save(&run.options, landing.to)?;
    }
    match (action, run.state.letter()?) {
        (Action::Abort, _) => abort(run),
        (Action::Skip, _) if interrupted.is_none() => {
            run.branch
                .reset(run.branch.landed, "am --skip", run.console)
                .map_err(|error| error.at("failed to clean index"))?;
            run.state.advance()?;
            proceed(run, None)
        }
        (_, Some(letter)) if interrupted.is_none() => {
            let mut draft = Draft::new(&letter, &for_now, repo.config())?;
            draft.reload(&run.state)?;
            if flags.iter().any(|flag| flag.name == "signoff") && for_now.signs_off {
                draft.sign_off(repo.config())?;
            }
            if action == Action::Retry {
                proceed(run, Some((draft, for_now)))
            } else {
                resolve(run, draft, for_now, action)
            }
        }
        _ => proceed(run, None),
    }
}

/// Commits what the user has staged for the current mail.
fn resolve(mut run: Run<'_, '_, '_>, mut draft: Draft, for_now: Options, action: Action) -> Result<u8> {
    let usual = std::mem::replace(&mut run.options, for_now);
    run.tell(format_args!("Applying: {}", draft.shown_title()))?;
    let is_unmerged = run.branch.disk.as_ref().is_some_and(|disk| !disk.index.unmerged().is_empty());
    let tree = if run.branch.disk.is_some() && !is_unmerged { run.branch.tree_of_index()? } else { run.branch.tree };
    let may_be_empty = action == Action::AllowEmpty && (draft.info.patch.is_empty() || draft.info.is_empty_commit);
    let complaint = match (is_unmerged, tree == run.branch.tree) {
        (true, _) => {
            "You still have unmerged paths in your index.\nMark each file that you have resolved with 'git add' or 'git rm'."
        }
        (_, true) if may_be_empty => "No changes - recorded it as an empty commit.",
        (_, true) => {
            "No changes - did you forget to use 'git add'?\nIf nothing is left to stage, you might want to skip this patch."
        }
        _ => "",
    };
    if !complaint.is_empty() {
        writeln!(run.console.out, "{complaint}")?;
    }
    if is_unmerged || tree == run.branch.tree && !may_be_empty {
        return run.advise(&draft).map(|()| STOPPED);
    }
    if run.options.is_interactive && !run.ask(&mut draft)? {
        run.state.advance()?;
    } else if let Outcome::Refused = run.commit(&draft, tree, None)? {
        return Ok(1);
    }
    run.options = Options { is_interactive: run.options.is_interactive, ..usual };
    proceed(run, None)
}

fn abort(mut run: Run<'_, '_, '_>) -> Result<u8> {
    let last_seen =
        run.state.read("abort-safety")?.and_then(|text| git_ferry_core::ObjectId::from_hex(text.trim_ascii()));
    if last_seen != run.branch.landed {
        run.console.warn("You seem to have moved HEAD since the last 'am' failure.\nNot rewinding to ORIG_HEAD");
    } else if run.state.read(DIRTY_INDEX)?.is_none() {
        run.branch
            .reset(run.state.record.start, "am --abort", run.console)
            .map_err(|error| error.at("failed to clean index"))?;
    }
    run.state.close().map(|()| 0)
}
