//! `apply`: patches onto files or the index. Everything is worked out first, so a patch applies whole or not at all.

pub(super) mod attempt;
pub(super) mod base;
pub(super) mod checkout;
pub(super) mod files;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod in_place;
pub(super) mod merge;
pub(super) mod options;
pub(super) mod plan;
mod report;
pub(super) mod text;
pub(super) mod whitespace;

use std::path::PathBuf;

use bstr::BString;
use git_ferry_core::diff::Favour;
use git_ferry_core::drop_in::{DropIn, Flag, Given, Parsed, Syntax};
use git_ferry_core::program::Console;
use git_ferry_core::quote::Quoting;
use git_ferry_core::worktree::{Index, Staged, WorkTree};
use git_ferry_core::{Error, ErrorKind, OpenOptions, Result, Site, path_from_bytes, printable};

use self::attempt::{attempt, parse, readings};
use self::base::Base;
use self::checkout::{Scope, Target};
use self::options::{Options, SHARED_FLAGS, Verbosity, as_folder};
use self::plan::Plan;
use self::whitespace::Action;
use super::mailbox;
use super::patch::Dialect;
use super::repair::Repairer;

const FLAGS: &[Flag] = &[
    Flag("--[no-]check", "Only see whether it applies"),
    Flag("--[no-]stat", "Only show a diffstat"),
    Flag("--[no-]numstat", "Only show the numbers of added and removed lines"),
    Flag("--[no-]summary", "Only list creations, deletions, renames and mode changes"),
    Flag("--[no-]apply", "Apply it too"),
    Flag("-z", "End the lines of --numstat with a NUL, and quote no path"),
    Flag("--[no-]index", "Apply it to the index and the files, which must agree"),
    Flag("--[no-]cached", "Apply it to the index alone"),
    Flag("-N, --[no-]intent-to-add", "Mark new files to be added later"),
    Flag("-3, --[no-]3way", "Merge, starting from the blobs that the patch names"),
    Flag("--ours", "Settle conflicts for the file"),
    Flag("--theirs", "Settle conflicts for the patch"),
    Flag("--union", "Settle conflicts by keeping both"),
    Flag("--build-fake-ancestor=FILE", "Write an index of the blobs that the patch starts from"),
    Flag("-R, --[no-]reverse", "Undo the patch"),
    Flag("--[no-]recount", "Trust the lines of a hunk rather than its counts"),
    Flag("--[no-]unidiff-zero", "Take hunks that have no context"),
    Flag("--[no-]allow-overlap", "Let hunks overlap"),
    Flag("--[no-]inaccurate-eof", "Allow for a diff that missed the lack of a last line end"),
    Flag("--[no-]add", "With --no-add, leave out the added lines"),
    Flag("--[no-]unsafe-paths", "Allow paths outside the work tree"),
    Flag("--[no-]allow-empty", "Succeed on input that has no patch"),
    Flag("--binary", "Has no effect: binary patches always apply"),
    Flag("--allow-binary-replacement", "The same"),
    Flag("-v, --[no-]verbose", "Report on each file"),
    Flag("-q, --[no-]quiet", "Report nothing"),
];

pub const COMMAND: DropIn = DropIn {
    name: "apply",
    about: "Apply patches to files or the index, as `git apply` does",
    operands: "[PATCH]...",
    syntax: Syntax { flags: &[FLAGS, SHARED_FLAGS], passes_on: false },
    run,
};

/// What is to be done with the patches.
struct Job {
    options: Options,
    scope: Scope,
    checks: bool,
    applies: bool,
    shows: [bool; 3],
    ends_with_nul: bool,
    base_index: Option<PathBuf>,
}

impl Job {
    fn new(site: &Site, flags: &[Given]) -> Result<Self> {
        let last = |name: &str| flags.iter().rfind(|flag| flag.name == name);
        let is_on = |name: &str| last(name).is_some_and(|flag| flag.is_on);
        let mut options = Options::configured(site.config())?;
        for flag in flags {
            match flag.name {
                "ours" => options.favour = Some(Favour::Ours),
                "theirs" => options.favour = Some(Favour::Theirs),
                "union" => options.favour = Some(Favour::Both),
                "verbose" | "quiet" if !flag.is_on => options.verbosity = Verbosity::Normal,
                "verbose" => options.verbosity = Verbosity::Verbose,
                "quiet" => options.verbosity = Verbosity::Quiet,
                _ => drop(options.set(flag)?),
            }
        }
        let scope = match site.repo() {
            _ if is_on("cached") => Scope::Index,
            _ if is_on("index") || is_on("3way") => Scope::Both,
            Some(_) if is_on("intent-to-add") => Scope::FilesWithIntent,
            _ => Scope::Files,
        };
        let needs_repository = ["3way", "index", "cached", "build-fake-ancestor"].into_iter().find(|name| is_on(name));
        if let Some(name) = needs_repository.filter(|_| site.repo().is_none()) {
            return Err(Error::invalid(format!("'--{name}' outside a repository")));
        } else if options.rejects && is_on("3way") {
            return Err(Error::invalid("options '--reject' and '--3way' cannot be used together"));
        } else if options.favour.is_some() && !is_on("3way") {
            return Err(Error::invalid("--ours, --theirs, and --union require --3way"));
        }
        let shows = ["stat", "numstat", "summary"].map(is_on);
        let base_index = last("build-fake-ancestor").and_then(Given::path);
        let applies = is_on("apply") || !(shows.contains(&true) || is_on("check") || base_index.is_some());
        if !applies && last("whitespace").is_none() && site.config().string("apply.whitespace").is_none() {
            options.whitespace = Action::Ignore;
        }
        if options.rejects && options.verbosity == Verbosity::Normal {
            options.verbosity = Verbosity::Verbose;
        }
        options.naming.here =
            as_folder(site.repo().map(|repo| repo.prefix()).unwrap_or_default().as_os_str().as_encoded_bytes());
        options.is_reversed = is_on("reverse");
        options.dialect = if is_on("recount") { Dialect::Recount } else { Dialect::Git };
        options.merges = is_on("3way");
        (options.allows_no_context, options.allows_overlap) = (is_on("unidiff-zero"), is_on("allow-overlap"));
        (options.doubts_last_line_end, options.allows_empty) = (is_on("inaccurate-eof"), is_on("allow-empty"));
        options.drops_additions = last("add").is_some_and(|flag| !flag.is_on);
        options.allows_any_path = is_on("unsafe-paths") && scope == Scope::Files;
        Ok(Self {
            options,
            scope,
            checks: applies || is_on("check"),
            applies,
            shows,
            ends_with_nul: is_on("z"),
            base_index,
        })
    }
}

fn run(open: &OpenOptions, parsed: Parsed, console: &mut Console<'_>) -> Result<u8> {
    let site = Site::discover(open)?;
    let outcome = Job::new(&site, &parsed.flags).and_then(|job| apply(&site, &job, &parsed.operands, console));
    outcome.or_else(|error| match error.kind() {
        ErrorKind::Usage | ErrorKind::ClosedPipe => Err(error),
        _ => {
            console.report(&error);
            Ok(128)
        }
    })
}

fn apply(site: &Site, job: &Job, names: &[BString], console: &mut Console<'_>) -> Result<u8> {
    let Job { options, scope, .. } = job;
    let index = site
        .repo()
        .map(|repo| if job.applies && *scope != Scope::Files { Index::locked(repo) } else { Index::open(repo) });
    let target = Target { repo: site.repo(), work: WorkTree::around(site)?, index: index.transpose()?, scope: *scope };
    let (mut plan, mut repairer, mut report) = (Plan::default(), Repairer::default(), Vec::new());
    let standard_input = [BString::from("-")];
    for name in if names.is_empty() { &standard_input[..] } else { names } {
        let sent = if name == "-" { mailbox::read(console.input)? } else { mailbox::read_file(path_from_bytes(name))? };
        plan.tally.source = if name == "-" { "<stdin>".into() } else { printable(name) };
        let mut texts = readings(&sent, &[]);
        if job.checks {
            let attempt = attempt(texts, &target, options, &mut repairer, &plan);
            let name_source = |error: Error| if names.len() > 1 { error.at(&plan.tally.source) } else { error };
            plan = attempt.plan.map_err(name_source)?;
            texts = vec![attempt.text];
            plan.log.drain(..).filter(|_| options.verbosity > Verbosity::Quiet).for_each(|line| console.say(line));
            plan.notes.drain(..).chain(attempt.doubt).for_each(|note| console.warn(note));
        } else {
            parse(&texts[0], options)?.warnings.iter().for_each(|warning| console.warn(warning));
        }
        if plan.has_failed && !options.rejects {
            return Ok(1);
        }
        show(site, job, &texts[0], &mut report)?;
    }
    let is_refused = plan.tally.errors > 0 && options.whitespace.refuses();
    let (is_whole, conclusion) =
        (!plan.has_failed && plan.rejects.is_empty(), plan.tally.conclude(options.whitespace, job.applies));
    if job.applies && !is_refused {
        target.write(&plan)?;
        if let Some(repo) = site.repo()
            && !plan.conflicts.is_empty()
        {
            merge::warn_if_rerere_is_enabled(repo, console)?;
        }
    }
    console.out.write_all(&report)?;
    let unmerged = plan.conflicts.keys().filter(|_| job.applies).map(|path| format!("U {}", printable(path)));
    unmerged.chain(conclusion).filter(|_| options.verbosity > Verbosity::Quiet).for_each(|line| console.say(line));
    Ok(if is_refused { 128 } else { u8::from(!is_whole || job.applies && !plan.conflicts.is_empty()) })
}

fn show(site: &Site, job: &Job, text: &[u8], report: &mut Vec<u8>) -> Result<()> {
    if job.shows == [false; 3] && job.base_index.is_none() {
        return Ok(());
    }
    let (patch, quoting) = (parse(text, &job.options)?, Quoting::configured(site.config())?);
    let [stat, numbers, summary] = job.shows;
    if stat {
        report::stat(&patch.files, quoting, report);
    }
    if numbers {
        report::numbers(&patch.files, Some(quoting).filter(|_| !job.ends_with_nul), report);
    }
    if summary {
        report::summary(&patch.files, report);
    }
    let Some((path, repo)) = job.base_index.clone().zip(site.repo()) else { return Ok(()) };
    let staged = Target {
        repo: Some(repo),
        work: WorkTree::around(site)?,
        index: Some(Index::open(repo)?),
        scope: Scope::Index,
    };
    let mut index = Index::new_at(repo, path)?;
    Base::of(&patch.files, &staged, &Repairer::default())?
        .files
        .iter()
        .for_each(|(path, file)| index.put(path, Staged::Cached(file.entry())));
    index.write(None)
}
