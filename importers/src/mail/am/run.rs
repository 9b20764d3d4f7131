//! Applying the mails one after another, until the end or a stop.

use bstr::ByteSlice;
use git_ferry_core::program::{Console, Hook, edit};
use git_ferry_core::{Error, ErrorKind, ObjectId, Result, printable, printable_path};

use super::branch::{Branch, Conflicts};
use super::commit::Draft;
use super::letter::Letter;
use super::options::{Empty, Options};
use super::state::State;
use super::three_way::Merge;
use crate::mail::apply::attempt::{Attempt, attempt, parse, readings};
use crate::mail::apply::base::Base;
use crate::mail::apply::merge::warn_if_rerere_is_enabled;
use crate::mail::apply::options::{self as apply, Verbosity};
use crate::mail::apply::plan::{Plan, Planner};
use crate::mail::patch::Dialect;
use crate::mail::repair::Repairer;

pub const STOPPED: u8 = 128;
/// Pine keeps its own data in a first mail from this sender.
const PINE: &str = "Mail System Internal Data";

pub struct Run<'a, 'r, 'c> {
    pub branch: Branch<'r>,
    pub state: State,
    pub options: Options,
    pub console: &'a mut Console<'c>,
    pub repairer: Repairer,
}

/// What came of a mail.
pub enum Outcome {
    Done,
    /// It has no patch.
    Empty,
    /// A hook or the user said no.
    Refused,
    /// With what is to be left checked out, if that is not the last commit.
    Failed(Option<Box<Leftovers>>),
}

pub struct Leftovers {
    tree: ObjectId,
    conflicts: Conflicts,
    plan: Plan,
}

impl Run<'_, '_, '_> {
    pub fn tell(&mut self, line: impl std::fmt::Display) -> Result<()> {
        if !self.options.is_quiet {
            writeln!(self.console.out, "{line}")?;
        }
        Ok(())
    }

    pub fn land(&mut self, tree: ObjectId, conflicts: &Conflicts) -> Result<()> {
        let (Self { branch, state, options, console, .. }, mut has_begun) = (self, false);
        let head = branch.head();
        let mut record = |landing: Option<_>| {
            has_begun |= landing.is_some();
            state.record.landing = landing;
            // A run that has come to its end needs no folder once it has landed.
            if landing.is_none() && state.next > state.last { Ok(()) } else { state.save(options, head) }
        };
        let landed = branch.land(tree, conflicts, &mut record, console);
        landed.map_err(|error| {
            if has_begun { error.with_hint("when that is mended, run `git-ferry am --continue`") } else { error }
        })
    }

    /// Hooks and the user look at the repository, so with them each commit lands by itself.
    fn hook(&self, name: &str) -> Option<Hook> {
        Hook::find(self.branch.repo, name).filter(|_| !self.options.skips_hooks || name == "post-applypatch")
    }

    /// `resumed` is the current mail with any changes of the user's, and the options for it alone.
    pub fn go_on(&mut self, mut resumed: Option<(Draft, Options)>) -> Result<u8> {
        while self.state.next <= self.state.last {
            let Some(letter) = self.state.letter()? else {
                self.state.advance()?;
                continue;
            };
            let (draft, usual) = match resumed.take() {
                Some((draft, options)) => (Ok(draft), Some(std::mem::replace(&mut self.options, options))),
                None => (Draft::new(&letter, &self.options, self.branch.repo.config()), None),
            };
            let number = self.state.next;
            let mut draft = match draft {
                Ok(draft) => draft,
                Err(error) => {
                    return self.land(self.branch.tree, &Conflicts::new()).and(Err(error.at(format!("mail {number}"))));
                }
            };
            match self.take(&mut draft, &letter) {
                Ok(Outcome::Done) => self.options = usual.unwrap_or_else(|| std::mem::take(&mut self.options)),
                Ok(stop) => return self.stop(&draft, stop),
                Err(error) if self.state.record.landing.is_some() || matches!(error.kind(), ErrorKind::Io) => {
                    return Err(error);
                }
                Err(error) => {
                    self.console.report(&error);
                    return self.stop(&draft, Outcome::Failed(None));
                }
            }
            if self.state.next == number {
                self.state.advance()?;
            }
        }
        self.land(self.branch.tree, &Conflicts::new())?;
        self.state.close().map(|()| 0)
    }

    fn take(&mut self, draft: &mut Draft, letter: &Letter) -> Result<Outcome> {
        if draft.info.author.as_ref().is_some_and(|author| author.name == PINE) {
            return Ok(Outcome::Done);
        }
        let number = self.state.next;
        draft.info.warnings.iter().for_each(|warning| self.console.warn(format_args!("{warning} (mail {number})")));
        if draft.info.has_uncut_scissors && !self.options.is_quiet {
            self.console.say("hint: this message has a scissors line; --scissors drops what is above it");
        }
        if self.options.is_interactive && !self.ask(draft)? {
            return Ok(Outcome::Done);
        }
        let is_empty = draft.info.patch.is_empty()
            || draft.info.is_empty_commit && parse(&draft.info.patch, &self.options.apply)?.is_blank;
        match self.options.empty.unwrap_or(if draft.info.is_empty_commit { Empty::Keep } else { Empty::Stop }) {
            Empty::Stop if is_empty => return Ok(Outcome::Empty),
            Empty::Drop if is_empty => {
                return self.tell(format_args!("Skipping: {}", draft.shown_title())).map(|()| Outcome::Done);
            }
            _ => {}
        }
        if let Some(hook) = self.hook("applypatch-msg") {
            self.land(self.branch.tree, &Conflicts::new()).and_then(|()| draft.save(&self.state))?;
            if !hook.run(&[&self.state.folder.join("final-commit")], &[])? {
                return Ok(Outcome::Refused);
            }
            draft.reload(&self.state)?;
        }
        self.tell(format_args!(
            "{}: {}",
            if is_empty { "Creating an empty commit" } else { "Applying" },
            draft.shown_title()
        ))?;
        let exact =
            self.options.is_exact.then(|| draft.original(self.branch.head(), self.branch.repo.hash())).transpose()?;
        draft.check_author()?;
        let tree = match if is_empty { Ok(self.branch.tree) } else { self.patched_tree(draft, letter)? } {
            Ok(tree) => tree,
            Err(outcome) => return Ok(outcome),
        };
        match exact {
            Some((_, sent)) if sent != tree => {
                Err(Error::refused(format!("the patch gives the tree {tree}, but the commit has {sent}")))
            }
            exact => self.commit(draft, tree, exact.map(|(data, _)| data)),
        }
    }

    /// Without `data`, makes a new commit.
    pub fn commit(&mut self, draft: &Draft, mut tree: ObjectId, data: Option<Vec<u8>>) -> Result<Outcome> {
        if let Some(hook) = self.hook("pre-applypatch") {
            self.land(tree, &Conflicts::new()).and_then(|()| draft.save(&self.state))?;
            if !hook.run(&[], &[])? {
                return Ok(Outcome::Refused);
            }
            if self.branch.disk.is_some() && data.is_none() {
                tree = self.branch.tree_of_index()?;
            }
        }
        if self.branch.head().is_none() && !self.options.is_quiet {
            self.console.say("applying to an empty history");
        }
        let data =
            data.map_or_else(|| draft.commit(tree, self.branch.head(), &self.options, self.branch.repo.config()), Ok)?;
        let action = std::env::var("GIT_REFLOG_ACTION").unwrap_or_else(|_| "am".into());
        self.branch.add(data, tree, format!("{action}: {}", draft.title().to_str_lossy()))?;
        self.state.advance()?;
        if let Some(hook) = self.hook("post-applypatch") {
            self.land(tree, &Conflicts::new())?;
            hook.run(&[], &[])?;
            self.branch = Branch::open(self.branch.repo, self.options.onto.as_ref())?;
        }
        Ok(Outcome::Done)
    }

    /// Those of the run, with what a series file says about this patch.
    fn options_for(&self, letter: &Letter) -> Result<apply::Options> {
        let mut options: apply::Options = self.options.apply.clone();
        options.naming.strip = letter.extras.strip.or(options.naming.strip);
        options.is_reversed = letter.extras.is_reversed;
        if let Some(quilt) = &letter.extras.quilt {
            options.dialect = Dialect::Quilt;
            // A merge knows more than fuzz can guess.
            options.fuzz = if self.options.merges { 0 } else { quilt.fuzz };
            options.ignores_whitespace |= quilt.ignores_whitespace;
            options.removes_empty_files = quilt.removes_empty_files;
            if let Some(directory) = &quilt.directory {
                options.naming.root.extend_from_slice(&apply::normalized_folder(directory.as_bytes())?);
            }
        }
        Ok(options)
    }

    /// The tree that the patch gives, or else what came of the mail.
    fn patched_tree(&mut self, draft: &Draft, letter: &Letter) -> Result<Result<ObjectId, Outcome>> {
        let options: apply::Options = self.options_for(letter)?;
        let (mut start, patch_file) = (Plan::default(), self.state.folder.join("patch"));
        start.tally.source = printable_path(
            self.branch.repo.work_tree().and_then(|top| patch_file.strip_prefix(top).ok()).unwrap_or(&patch_file),
        );
        let mut texts = readings(&draft.info.patch, &draft.info.other_patches);
        if let Some(quilt) = &letter.extras.quilt
            && draft.info.patch.contains_str("\r\n")
        {
            texts.insert(0, quilt.reading_of(&draft.info.patch).into());
        }
        let Attempt { text, plan, doubt, is_damaged } =
            attempt(texts, &self.branch, &options, &mut self.repairer, &start);
        let plan = plan?;
        if plan.has_failed && self.options.merges && !is_damaged && !options.rejects {
            plan.notes.iter().chain(&doubt).for_each(|note| self.console.warn(note));
            return self.merge(&text, options, draft);
        }
        plan.log.iter().chain(&plan.tally.conclude(options.whitespace, true)).for_each(|line| self.console.say(line));
        plan.notes.iter().chain(&doubt).for_each(|note| self.console.warn(note));
        if plan.tally.errors > 0 && options.whitespace.refuses() || plan.has_failed && !options.rejects {
            return Ok(Err(Outcome::Failed(None)));
        }
        if plan.has_failed || !plan.rejects.is_empty() {
            return Ok(Err(Outcome::Failed(Some(Box::new(Leftovers {
                tree: self.branch.tree,
                conflicts: Conflicts::new(),
                plan,
            })))));
        }
        self.branch.tree_with(&plan.changes).map(Ok)
    }

    fn merge(&mut self, text: &[u8], mut options: apply::Options, draft: &Draft) -> Result<Result<ObjectId, Outcome>> {
        let patch = parse(text, &options)?;
        // A blob that an earlier mail of this run made is found only once it is written.
        if Base::of(&patch.files, &self.branch, &self.repairer).is_err() {
            self.branch.editor.writer().flush()?;
        }
        let base = Base::of(&patch.files, &self.branch, &self.repairer).map_err(|error| {
            self.console.report(&error);
            Error::missing("could not build fake ancestor")
        })?;
        options.verbosity = Verbosity::Normal;
        let theirs = Planner::run(&base, &options, &patch.files, Plan::default())?;
        let base = base.files;
        self.tell("Using index info to reconstruct a base tree...")?;
        for (path, file) in &base {
            let ours = self.branch.entry(path)?;
            if ours != Some(file.entry()) {
                self.tell(format_args!("{}\t{}", if ours.is_some() { 'M' } else { 'A' }, printable(path)))?;
            }
        }
        if theirs.has_failed || theirs.tally.errors > 0 && options.whitespace.refuses() {
            theirs.log.iter().for_each(|line| self.console.say(line));
            return Err(Error::refused(
                "Did you hand edit your patch?\nIt does not apply to blobs recorded in its index.",
            ));
        }
        self.tell("Falling back to patching base and 3-way merge...")?;
        let merged = Merge::run(&mut self.branch, &base, &theirs.changes, draft.title())?;
        merged.log.values().rev().flatten().try_for_each(|line| self.tell(line))?;
        let tree = self.branch.tree_with(&merged.changes)?;
        if !merged.conflicts.is_empty() {
            self.console.say("error: Failed to merge in the changes.");
            warn_if_rerere_is_enabled(self.branch.repo, self.console)?;
            return Ok(Err(Outcome::Failed(Some(Box::new(Leftovers {
                tree,
                conflicts: merged.conflicts,
                plan: Plan::default(),
            })))));
        }
        if tree == self.branch.tree {
            return self.tell("No changes -- Patch already applied.").map(|()| Err(Outcome::Done));
        }
        Ok(Ok(tree))
    }

    /// Tells whether the patch is wanted.
    pub fn ask(&mut self, draft: &mut Draft) -> Result<bool> {
        const RULE: &str = "--------------------------";
        self.land(self.branch.disk.as_ref().map_or(self.branch.tree, |disk| disk.tree), &Conflicts::new())?;
        draft.save(&self.state)?;
        let shown =
            |text: &[u8]| -> String { text.lines().map(|line| printable(line).replace("\\t", "\t") + "\n").collect() };
        loop {
            write!(self.console.out, "Commit Body is:\n{RULE}\n{}{RULE}\n", shown(&draft.message))?;
            let answer = self.console.ask("Apply? [y]es/[n]o/[e]dit/[v]iew patch/[a]ccept all: ")?;
            match answer
                .ok_or_else(|| Error::refused("unable to read from stdin; aborting"))?
                .to_lowercase()
                .chars()
                .next()
            {
                Some(answer @ ('y' | 'n' | 'a')) => {
                    self.options.is_interactive = answer != 'a';
                    return Ok(answer != 'n');
                }
                Some('e') => edit(self.branch.repo.config(), &[self.state.folder.join("final-commit")])
                    .and_then(|()| draft.reload(&self.state))?,
                Some('v') => write!(self.console.out, "{}", shown(&draft.info.patch))?,
                _ => {}
            }
        }
    }

    /// Lands what has been applied, and leaves the rest to the user.
    pub fn stop(&mut self, draft: &Draft, outcome: Outcome) -> Result<u8> {
        let advises = self.branch.repo.config().boolean("advice.amWorkDir")?.unwrap_or(true);
        let leftovers = match outcome {
            Outcome::Done => return Ok(0),
            Outcome::Refused => return Ok(1),
            Outcome::Empty => None,
            Outcome::Failed(ref leftovers) => leftovers.as_deref(),
        };
        let staged =
            self.branch.disk.as_ref().map(|disk| disk.tree).filter(|_| self.branch.head() == self.branch.landed);
        let tree = leftovers.map(|it| it.tree).or(staged).unwrap_or(self.branch.tree);
        self.land(tree, leftovers.map_or(&Conflicts::new(), |it| &it.conflicts))?;
        draft.save(&self.state)?;
        // As in Git, the hunks that fit go into the files, and not into the index.
        if let Some((Leftovers { plan, .. }, disk)) =
            leftovers.filter(|it| it.conflicts.is_empty()).zip(self.branch.disk.as_ref())
        {
            disk.work.replace(&plan.changed_files().chain(plan.reject_files()).collect::<Vec<_>>())?;
        }
        if let Outcome::Empty = outcome {
            writeln!(self.console.out, "Patch is empty.")?;
        } else {
            writeln!(self.console.out, "Patch failed at {:04} {}", self.state.next, draft.shown_title())?;
            if advises {
                self.console.say("hint: Use 'git-ferry am --show-current-patch=diff' to see the failed patch");
            }
        }
        self.advise(draft).map(|()| STOPPED)
    }

    pub fn advise(&mut self, draft: &Draft) -> Result<()> {
        if let Some(advice) = &self.options.failure_advice {
            self.console.say(format_args!("hint: {}", printable(advice)));
        } else if self.branch.repo.config().boolean("advice.mergeConflict")?.unwrap_or(true) {
            let choices = [
                (self.branch.disk.is_some(), "When you have resolved this problem", "continue", ""),
                (true, "If you prefer to skip this patch", "skip", " instead"),
                (
                    draft.info.patch.is_empty() || draft.info.is_empty_commit,
                    "To record the empty patch as an empty commit",
                    "allow-empty",
                    "",
                ),
                (true, "To restore the original branch and stop patching", "abort", ""),
            ];
            for (_, aim, flag, end) in choices.into_iter().filter(|(applies, ..)| *applies) {
                self.console.say(format_args!("hint: {aim}, run \"git-ferry am --{flag}\"{end}."));
            }
        }
        Ok(())
    }
}
