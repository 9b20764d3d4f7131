//! Working out, in memory, what a patch makes of each file. Nothing is written here.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use bstr::{BString, ByteSlice};
use git_ferry_core::object::{Bytes, Mode, check_tree_depth};
use git_ferry_core::worktree::{folders_above, vet_path};
use git_ferry_core::{Error, ErrorKind, Result, printable};

use super::files::{File, Files, Obstacle};
use super::in_place;
use super::merge::merge_file;
use super::options::{Options, Verbosity};
use super::text::Text;
use super::whitespace::{Action, Tally};
use crate::mail::patch::{Dialect, FilePatch, Hunk, Relation};

const SVN_LINK: &[u8] = b"link ";

#[derive(Clone, Default)]
pub struct Plan {
    /// `None` for a path that goes.
    pub changes: BTreeMap<BString, Option<File>>,
    /// The base, ours and theirs.
    pub conflicts: BTreeMap<BString, [Option<File>; 3]>,
    /// The hunks that did not fit, by the name of their `.rej` file.
    pub rejects: BTreeMap<BString, Vec<u8>>,
    /// For standard error.
    pub log: Vec<String>,
    /// Warnings that hold however the patch is then applied.
    pub notes: Vec<String>,
    pub tally: Tally,
    pub has_failed: bool,
    /// Some result is not the blob that its index line names.
    pub is_in_doubt: bool,
}

/// By whose rules hunks find their place in a file.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Placement {
    Git,
    GnuPatch,
}

impl Placement {
    fn of(patch: &FilePatch<'_>, options: &Options) -> Self {
        // Git would move such a hunk to the end of the file, and `svn patch` does not.
        let lacks_context = |hunk: &Hunk<'_>| hunk.old.start > 0 && hunk.lines.iter().all(|line| line.sign != b' ');
        let is_foreign: bool = options.dialect == Dialect::Quilt
            || patch.hunks.iter().any(Hunk::is_converted)
            || patch.is_svn && patch.hunks.iter().all(lacks_context);
        if is_foreign && options.least_context.is_none() { Self::GnuPatch } else { Self::Git }
    }
}

pub struct Planner<'a> {
    files: &'a dyn Files,
    options: &'a Options,
    plan: Plan,
    /// What the paths in `plan.changes` were when the current commit's patch began. Renames and copies start there.
    earlier: BTreeMap<BString, Option<Option<File>>>,
    /// The paths that this patch deletes or renames, and has not written anew.
    leaving: BTreeSet<BString>,
    created: BTreeSet<BString>,
}

impl<'a> Planner<'a> {
    /// Goes on from `plan`.
    pub fn run(files: &'a dyn Files, options: &'a Options, patches: &[FilePatch<'_>], plan: Plan) -> Result<Plan> {
        let (earlier, leaving, created) = Default::default();
        let mut planner = Self { files, options, plan, earlier, leaving, created };
        let starts_commit = |before: &FilePatch<'_>, after: &FilePatch<'_>| if options.is_reversed { before } else { after }.follows_text;
        for commit in patches.chunk_by(|before, after| !starts_commit(before, after)) {
            let leaving = commit.iter().filter(|it| it.new.path.is_none() || it.relation == Relation::Rename);
            (planner.leaving, planner.earlier) = (leaving.map(|it| it.source().into()).collect(), BTreeMap::new());
            for patch in commit {
                planner.vet(patch)?;
                let patch: &FilePatch<'_> = &planner.locate(patch);
                let patch: &FilePatch<'_> = &planner.onto_empty_file(patch);
                planner.check_whitespace(patch)?;
                planner.say(Verbosity::Verbose, format!("Checking patch {}...", describe(patch)));
                let outcome = planner.apply(patch);
                planner.record(outcome)?;
            }
        }
        for path in std::mem::take(&mut planner.created) {
            let outcome = planner.check_room(&path);
            planner.record(outcome)?;
        }
        Ok(planner.plan)
    }

    fn say(&mut self, level: Verbosity, line: String) {
        self.plan.log.extend((self.options.verbosity >= level).then_some(line));
    }

    /// A patch that does not apply is noted, so that the others are tried too.
    fn record(&mut self, outcome: Result<()>) -> Result<()> {
        let Err(error) = outcome else { return Ok(()) };
        if error.kind() == ErrorKind::Io {
            return Err(error);
        }
        self.plan.has_failed = true;
        self.say(Verbosity::Normal, format!("error: {error}"));
        error.hint().into_iter().for_each(|hint| self.say(Verbosity::Normal, format!("hint: {hint}")));
        Ok(())
    }

    fn vet(&self, patch: &FilePatch<'_>) -> Result<()> {
        for (path, mode) in [&patch.old, &patch.new].iter().filter_map(|side| Some((side.path.as_ref()?, side.mode))) {
            check_tree_depth(path.find_iter("/").count())?;
            let fault =
                if path.contains(&0) { Err("it holds a NUL") } else { vet_path(path, mode.unwrap_or(Mode::FILE)) };
            if let Some(reason) = fault.err().filter(|_| !self.options.allows_any_path) {
                return Err(Error::refused(format!("invalid path '{}'", printable(path))).with_hint(reason));
            }
        }
        Ok(())
    }

    /// The patch with the first of its paths at which there is a file.
    fn locate<'p, 't>(&self, patch: &'p FilePatch<'t>) -> Cow<'p, FilePatch<'t>> {
        let exists = |path: &&BString| match self.plan.changes.get(*path) {
            Some(planned) => planned.is_some(),
            None => vet_path(path, Mode::FILE).is_ok() && !matches!(self.files.read(path, None, false), Ok(None)),
        };
        if patch.other_paths.is_empty() || patch.old.path.as_ref().is_none_or(|path| exists(&path)) {
            return Cow::Borrowed(patch);
        }
        let Some(found) = patch.other_paths.iter().find(exists) else { return Cow::Borrowed(patch) };
        let mut located: FilePatch<'t> = patch.clone();
        for path in [&mut located.old.path, &mut located.new.path].into_iter().flatten() {
            path.clone_from(found);
        }
        Cow::Owned(located)
    }

    /// GNU patch creates a file where an empty one is, so such a patch becomes a change to that.
    fn onto_empty_file<'p, 't>(&self, patch: &'p FilePatch<'t>) -> Cow<'p, FilePatch<'t>> {
        if self.options.dialect != Dialect::Quilt || patch.old.path.is_some() {
            return Cow::Borrowed(patch);
        }
        let present: Option<File> = match self.plan.changes.get(patch.path().as_bstr()) {
            Some(planned) => planned.clone(),
            None => self.files.read(patch.path(), None, false).unwrap_or(None),
        };
        let is_leaving: bool = self.leaving.contains(patch.path().as_bstr());
        if is_leaving || !present.is_some_and(|file| file.mode.is_regular() && file.content.is_empty()) {
            return Cow::Borrowed(patch);
        }
        let mut change: FilePatch<'t> = patch.clone();
        change.old.path.clone_from(&patch.new.path);
        Cow::Owned(change)
    }

    fn rules(&self, patch: &FilePatch<'_>) -> Result<super::whitespace::Rules> {
        let path = if vet_path(patch.path(), Mode::FILE).is_ok() { patch.path() } else { b"outside" };
        let [attribute] = self.files.attributes().get(path, ["whitespace"])?;
        let mut rules = self.options.rules.with(&attribute)?;
        rules.cr_at_eol |= has_crlf(patch);
        // A symlink's target has no line end.
        rules.incomplete_line &= patch.new.mode.or(patch.old.mode) != Some(Mode::SYMLINK);
        Ok(rules)
    }

    fn check_whitespace(&mut self, patch: &FilePatch<'_>) -> Result<()> {
        let (rules, action, Plan { tally, log, .. }) = (self.rules(patch)?, self.options.whitespace, &mut self.plan);
        let is_checked = |sign: u8| sign == b'+' && action != Action::Ignore || sign == b' ' && action == Action::Fix;
        for line in patch.hunks.iter().flat_map(|hunk| &hunk.lines).filter(|line| is_checked(line.sign)) {
            tally.check(&rules, action, line, log);
        }
        Ok(())
    }

    fn source(&self, patch: &FilePatch<'_>) -> Result<Option<File>> {
        let Some(path) = &patch.old.path else { return Ok(None) };
        let at_start = self.earlier.get(path).filter(|_| patch.relation != Relation::Same);
        let found = match at_start.map_or(self.plan.changes.get(path), Option::as_ref) {
            Some(None) if !patch.may_create() => {
                return Err(Error::refused(format!("path {} has been renamed/deleted", printable(path))));
            }
            Some(file) => file.clone(),
            None => self.files.read(path, patch.old.mode, has_crlf(patch))?,
        };
        if found.is_none() && !patch.may_create() {
            return Err(Error::missing(format!("{}: {}", printable(path), self.files.absence())));
        }
        Ok(found)
    }

    fn apply(&mut self, patch: &FilePatch<'_>) -> Result<()> {
        let mut old = self.source(patch)?;
        let mode = self.new_mode(patch, old.as_ref())?;
        if let Some(path) = patch.new.path.as_ref().filter(|_| old.is_none() || patch.relation != Relation::Same) {
            let is_merged = self.options.merges && old.is_none() && !self.plan.changes.contains_key(path);
            old = if is_merged { self.files.read(path, None, false).unwrap_or(None) } else { old };
            if !(is_merged && old.is_some()) {
                self.check_vacant(path)?;
            }
        }
        let unfit = || Error::refused(format!("{}: patch does not apply", printable(patch.source())));
        let merged = if self.options.merges { self.merge(patch, old.as_ref(), mode)? } else { None };
        let content = match merged {
            Some(content) => content,
            None if patch.old.path.is_none() && old.is_some() => return Err(Obstacle::InIndex.error(patch.path())),
            None => self.patched(patch, old.as_ref(), mode)?.ok_or_else(unfit)?,
        };
        let Some(path) = &patch.new.path else {
            if !content.is_empty() && old.is_some_and(|old| !old.id.is_null()) {
                self.plan.rejects.remove([patch.path(), b".rej"].concat().as_bstr());
                self.say(Verbosity::Normal, "error: removal patch leaves file contents".into());
                return Err(unfit());
            }
            self.set(patch.source(), None);
            return Ok(());
        };
        if self.options.removes_empty_files && content.is_empty() && patch.relation == Relation::Same {
            self.set(path, None);
            return Ok(());
        }
        let is_kept = |old: &&File| Bytes::ptr_eq(&old.content, &content);
        let new = old.as_ref().filter(is_kept).map(|old| File { mode, ..old.clone() });
        let new = new.unwrap_or_else(|| File::new(self.files.hash(), mode, content));
        self.plan.is_in_doubt |= patch.new.id.as_ref().is_some_and(|id| !new.is(id));
        if patch.relation == Relation::Rename && self.leaving.contains(patch.source().as_bstr()) {
            self.set(patch.source(), None);
        }
        if old.is_none() || patch.relation != Relation::Same {
            self.leaving.remove(path);
            self.created.insert(path.clone());
        }
        self.set(path, Some(new));
        Ok(())
    }

    fn set(&mut self, path: &[u8], file: Option<File>) {
        let before = self.plan.changes.insert(path.into(), file);
        self.earlier.entry(path.into()).or_insert(before);
    }

    fn new_mode(&mut self, patch: &FilePatch<'_>, old: Option<&File>) -> Result<Mode> {
        let (path, actual) = (printable(patch.source()), old.map(|old| old.mode));
        let is_same_kind = |one: Mode, other: Mode| one == other || one.is_regular() && other.is_regular();
        match (actual.zip(patch.old.mode), actual.zip(patch.new.mode)) {
            (Some((actual, expected)), _) if !is_same_kind(actual, expected) => {
                return Err(Error::refused(format!("{path}: wrong type")));
            }
            (_, Some((old, new))) if !is_same_kind(old, new) => {
                return Err(Error::refused(format!(
                    "new mode ({:o}) of {path} does not match old mode ({:o})",
                    new.0, old.0
                )));
            }
            (Some((actual, expected)), _) if actual != expected => {
                self.say(
                    Verbosity::Normal,
                    format!("warning: {path} has type {:o}, expected {:o}", actual.0, expected.0),
                );
            }
            _ => {}
        }
        let mode = patch.new.mode.or(actual).unwrap_or(Mode::FILE);
        let fault = vet_path(patch.path(), mode).err().filter(|_| !self.options.allows_any_path);
        fault.map_or(Ok(mode), |reason| {
            Err(Error::refused(format!("invalid path '{}'", printable(patch.path()))).with_hint(reason))
        })
    }

    /// Only the path itself: what is above or below it may still go.
    fn check_vacant(&self, path: &BString) -> Result<()> {
        let obstacle = match self.plan.changes.get(path) {
            _ if self.leaving.contains(path) => None,
            Some(planned) => planned.as_ref().map(|_| Obstacle::InIndex),
            None => self.files.obstacle(path, &|other| other != path)?,
        };
        obstacle.map_or(Ok(()), |obstacle| Err(obstacle.error(path)))
    }

    /// Whether a new file has room once the whole patch is applied.
    fn check_room(&self, path: &BString) -> Result<()> {
        let changes = &self.plan.changes;
        let planned =
            |folder: &[u8]| Some(Obstacle::Above(folder.into(), changes.get(folder.as_bstr())?.as_ref()?.mode));
        let folder = BString::from([path.as_bytes(), b"/"].concat());
        let mut inside = changes.range(folder.clone()..).take_while(|(other, _)| other.starts_with(&folder));
        let obstacle = match folders_above(path).find_map(planned) {
            _ if changes[path].is_none() => None,
            Some(above) => Some(above),
            None if inside.any(|(_, file)| file.is_some()) => Some(Obstacle::InIndex),
            None => self.files.obstacle(path, &|other| changes.contains_key(other.as_bstr()))?,
        };
        // A checked-out submodule may be there before its entry is.
        let is_submodule = changes[path].as_ref().is_some_and(|file| file.mode == Mode::SUBMODULE);
        obstacle.filter(|it| !(is_submodule && matches!(it, Obstacle::OnDisk))).map_or(Ok(()), |it| Err(it.error(path)))
    }

    /// `None` if it does not fit.
    fn patched(&mut self, patch: &FilePatch<'_>, old: Option<&File>, mode: Mode) -> Result<Option<Bytes>> {
        let content = old.map(|old| Bytes::clone(&old.content)).unwrap_or_default();
        if patch.is_binary {
            let outcome = self.patched_binary(patch, old, &content);
            return outcome.map(Some).or_else(|error| self.record(Err(error)).map(|()| None));
        }
        if patch.hunks.is_empty() || old.is_some_and(|old| old.id.is_null()) {
            return Ok(Some(content));
        }
        let is_svn_link = patch.is_svn && !patch.is_git && mode == Mode::SYMLINK;
        let placement: Placement = Placement::of(patch, self.options);
        if placement == Placement::Git
            && !is_svn_link
            && let Some(bytes) = in_place::apply(&content, &patch.hunks, self.options)
        {
            self.reject(patch, &[]);
            return Ok(Some(bytes.into()));
        }
        let content = if is_svn_link && old.is_some() { [SVN_LINK, &content].concat().into() } else { content };
        let (mut text, mut failed) = (Text::new(&content, self.options, self.rules(patch)?), Vec::new());
        for (number, hunk) in (1..).zip(&patch.hunks) {
            let fits: bool = match placement {
                Placement::Git => text.apply(hunk, number, &mut self.plan.tally, &mut self.plan.log),
                Placement::GnuPatch => {
                    let fuzz: Option<usize> = text.apply_with_fuzz(hunk, &mut self.plan.tally, &mut self.plan.log);
                    if let Some(fuzz @ 1..) = fuzz {
                        let path: String = printable(patch.path());
                        self.plan
                            .notes
                            .push(format!("hunk #{number} of '{path}' fits only with fuzz {fuzz}; check it"));
                    }
                    fuzz.is_some()
                }
            };
            if !fits {
                self.say(
                    Verbosity::Normal,
                    format!("error: patch failed: {}:{}", printable(patch.source()), hunk.old.start),
                );
                text.explain(hunk).into_iter().for_each(|cause| self.say(Verbosity::Normal, format!("hint: {cause}")));
                if !self.options.rejects {
                    return Ok(None);
                }
                failed.push(number);
            }
        }
        self.reject(patch, &failed);
        let bytes = text.into_bytes();
        Ok(Some(bytes.strip_prefix(SVN_LINK).filter(|_| is_svn_link).map(Vec::from).unwrap_or(bytes).into()))
    }

    fn reject(&mut self, patch: &FilePatch<'_>, failed: &[usize]) {
        if failed.is_empty() {
            return self.say(Verbosity::Verbose, format!("Applied patch {} cleanly.", describe(patch)));
        }
        let (path, plural) = (patch.path(), if failed.len() == 1 { "" } else { "s" });
        self.say(
            Verbosity::Normal,
            format!("Applying patch {} with {} reject{plural}...", describe(patch), failed.len()),
        );
        let mut text = [b"diff a/", path, b" b/", path, b"\t(rejected hunks)\n"].concat();
        for (number, hunk) in (1..).zip(&patch.hunks) {
            let line = if failed.contains(&number) {
                hunk.write(&mut text);
                format!("Rejected hunk #{number}.")
            } else {
                format!("Hunk #{number} applied cleanly.")
            };
            self.say(Verbosity::Normal, line);
        }
        self.plan.rejects.insert([path, b".rej"].concat().into(), text);
    }

    fn patched_binary(&self, patch: &FilePatch<'_>, old: Option<&File>, content: &[u8]) -> Result<Bytes> {
        let (path, hash) = (printable(patch.source()), self.files.hash());
        if patch.is_svn && patch.old.id.is_none() {
            return patched_without_ids(patch, content).map_err(|error| error.at(&path));
        }
        let [old_id, new_id] = [&patch.old.id, &patch.new.id].map(|id| id.as_ref().and_then(|id| hash.parse_hex(id)));
        let partial = || Error::refused(format!("cannot apply binary patch to '{path}' without full index line"));
        let (old_id, new_id) = old_id.zip(new_id).ok_or_else(partial)?;
        if let Some(old) = old.filter(|old| old.id != old_id) {
            let id = old.id;
            return Err(Error::refused(format!(
                "the patch applies to '{path}' ({id}), which does not match the current contents."
            )));
        }
        let stored =
            if new_id.is_null() { Some(Bytes::default()) } else { self.files.blob(new_id.to_string().as_bytes())? };
        if let Some(stored) = stored {
            return Ok(stored);
        }
        let hunk = patch
            .new
            .binary
            .as_ref()
            .ok_or_else(|| Error::refused(format!("missing binary patch data for '{path}'")))?;
        let made = File::new(hash, Mode::FILE, hunk.apply(content).map_err(|error| error.at(&path))?);
        if made.id != new_id {
            return Err(Error::invalid(format!(
                "binary patch to '{path}' creates incorrect result (expecting {new_id}, got {})",
                made.id
            )));
        }
        Ok(made.content)
    }

    /// `--3way`. `None` leaves it to a direct application.
    fn merge(&mut self, patch: &FilePatch<'_>, ours: Option<&File>, mode: Mode) -> Result<Option<Bytes>> {
        let has_content = patch.is_binary || !patch.hunks.is_empty();
        let (Some(ours), Some(path), Some(repo)) = (ours, &patch.new.path, self.files.repo()) else { return Ok(None) };
        if !has_content || mode == Mode::SUBMODULE {
            return Ok(None);
        }
        let base = match (&patch.old.path, &patch.old.id) {
            (None, _) => Some(Bytes::default()),
            (_, Some(id)) if ours.is(id) => Some(Bytes::clone(&ours.content)),
            (_, id) => self.files.blob(id.as_ref().map_or(b"", |id| id))?,
        };
        let base = base.map(|content| File::new(repo.hash(), ours.mode, content));
        let stage = base.as_ref().filter(|_| patch.old.path.is_some());
        let theirs = match base {
            Some(_) => self.patched(patch, stage, mode)?,
            None => self.record_lack(),
        };
        let (Some(base), Some(theirs)) = (&base, theirs) else {
            self.say(Verbosity::Normal, "Falling back to direct application...".into());
            return Ok(None);
        };
        let texts = [&base.content, &ours.content, &theirs];
        let (merged, has_conflict) = merge_file(
            repo,
            self.files.attributes(),
            path,
            texts,
            ["base", "ours", "theirs"].map(str::as_bytes),
            self.options.favour,
        )?;
        if has_conflict {
            self.plan
                .conflicts
                .insert(path.clone(), [stage.cloned(), Some(ours.clone()), Some(File::new(repo.hash(), mode, theirs))]);
        }
        let how = if has_conflict { "with conflicts" } else { "cleanly" };
        self.say(Verbosity::Normal, format!("Applied patch to '{}' {how}.", printable(path)));
        Ok(Some(merged))
    }

    fn record_lack(&mut self) -> Option<Bytes> {
        self.say(Verbosity::Normal, "error: repository lacks the necessary blob to perform 3-way merge.".into());
        None
    }
}

/// svn's binary patches have no ids. What proves that one fits is that its reverse hunk gives `old` back.
fn patched_without_ids(patch: &FilePatch<'_>, old: &[u8]) -> Result<Bytes> {
    let (Some(forward), Some(reverse)) = (&patch.new.binary, &patch.old.binary) else {
        return Err(Error::refused("the binary patch has neither an index line nor both of its hunks"));
    };
    let new: Vec<u8> = forward.apply(old)?;
    if reverse.apply(&new)? != old {
        return Err(Error::refused("the binary patch was made from other content"));
    }
    Ok(new.into())
}

/// Whether the file that it was made from has CRLF.
pub fn has_crlf(patch: &FilePatch<'_>) -> bool {
    patch.hunks.iter().flat_map(|hunk| &hunk.lines).any(|line| line.sign != b'+' && line.text.ends_with(b"\r\n"))
}

fn describe(patch: &FilePatch<'_>) -> String {
    let (source, path) = (printable(patch.source()), printable(patch.path()));
    if source == path { path } else { format!("{source} => {path}") }
}
