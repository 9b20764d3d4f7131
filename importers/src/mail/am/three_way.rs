//! `am -3`: the patch is applied to the files that it was made from, and that change is merged with the branch.

use std::collections::BTreeMap;

use bstr::BString;
use git_ferry_core::diff::{Change, Copies, Renames, TreeDiff};
use git_ferry_core::object::{Bytes, Entry, Mode};
use git_ferry_core::{Error, Result, printable};

use super::branch::{Branch, Conflicts};
use crate::mail::apply::files::{File, Files};
use crate::mail::apply::merge::merge_file;

const OURS: &str = "HEAD";
const BASE: &str = "constructed merge base";

type Tree = BTreeMap<BString, File>;

#[derive(Default)]
pub struct Merged {
    /// With markers where there are conflicts.
    pub changes: BTreeMap<BString, Option<File>>,
    pub conflicts: Conflicts,
    /// By path. Git reports from the last to the first.
    pub log: BTreeMap<BString, Vec<String>>,
}

/// A file and where it is.
type Version = (BString, File);

pub struct Merge<'a, 'r> {
    branch: &'a mut Branch<'r>,
    /// The patch's title.
    label: &'a [u8],
    merged: Merged,
}

impl<'a, 'r> Merge<'a, 'r> {
    /// `base` has only the files that `theirs` changes or copies.
    pub fn run(
        branch: &'a mut Branch<'r>,
        base: &Tree,
        theirs: &BTreeMap<BString, Option<File>>,
        label: &'a [u8],
    ) -> Result<Merged> {
        let mut merge = Self { branch, label, merged: Merged::default() };
        let their_names = merge.renames_in_patch(base, theirs)?;
        let our_names = merge.renames_on_branch(base)?;
        for (path, file) in theirs.iter().filter(|(path, _)| base.contains_key(*path)) {
            let their_path = their_names.get(path).unwrap_or(path);
            let their_file = if their_path == path { file } else { &theirs[their_path] };
            let our_path = our_names.get(path).unwrap_or(path);
            let ours = merge.branch.read(our_path, None, false)?.map(|file| (our_path.clone(), file));
            merge.versions(
                (path.clone(), base[path].clone()),
                ours,
                their_file.clone().map(|file| (their_path.clone(), file)),
            )?;
        }
        let is_added = |path: &BString| !base.contains_key(path) && their_names.values().all(|name| name != path);
        for (path, file) in theirs.iter().filter(|(path, _)| is_added(path)) {
            file.iter().try_for_each(|file| merge.add(path, file.clone()))?;
        }
        merge.check_room().map(|()| merge.merged)
    }

    fn follows_renames(&self) -> bool {
        let config = self.branch.repo.config();
        let setting = config.switch_or_text("merge.renames").or_else(|| config.switch_or_text("diff.renames"));
        !matches!(setting, Some(Ok(false)))
    }

    /// From each old path to its new one, among these deletions and additions.
    fn renames(&mut self, gone: &[(&BString, &File)], mut changes: Vec<Change>) -> Result<BTreeMap<BString, BString>> {
        if gone.is_empty() || changes.is_empty() || !self.follows_renames() {
            return Ok(BTreeMap::new());
        }
        for (path, file) in gone {
            changes.push(Change {
                path: (*path).clone(),
                old: Some(self.branch.store(file, None)?),
                new: None,
                origin: None,
            });
        }
        // Nothing tells one empty file from another.
        let empty = File::new(self.branch.hash(), Mode::FILE, Vec::new()).id;
        changes.retain(|change| change.old.or(change.new).is_some_and(|entry| entry.id != empty));
        self.branch.editor.writer().flush()?;
        if let Some(mut renames) = Renames::new(Copies::None, "") {
            let config = self.branch.repo.config();
            renames.limit = config.count("merge.renameLimit")?.or(config.count("diff.renameLimit")?).unwrap_or(7000);
            renames.detect(self.branch.repo.store(), &mut changes, &[])?;
        }
        Ok(changes.into_iter().filter_map(|change| Some((change.origin?.path, change.path))).collect())
    }

    fn renames_in_patch(
        &mut self,
        base: &Tree,
        theirs: &BTreeMap<BString, Option<File>>,
    ) -> Result<BTreeMap<BString, BString>> {
        let gone: Vec<_> = base.iter().filter(|(path, _)| theirs.get(*path).is_some_and(Option::is_none)).collect();
        let mut added = Vec::new();
        for (path, file) in theirs.iter().filter(|(path, _)| !base.contains_key(*path)) {
            let new = file.as_ref().map(|file| self.branch.store(file, None)).transpose()?;
            added.push(Change { path: path.clone(), old: None, new, origin: None });
        }
        self.renames(&gone, added)
    }

    fn renames_on_branch(&mut self, base: &Tree) -> Result<BTreeMap<BString, BString>> {
        let mut gone = Vec::new();
        for (path, file) in base {
            gone.extend(self.branch.entry(path)?.is_none_or(|entry| entry.mode.is_tree()).then_some((path, file)));
        }
        if gone.is_empty() {
            return Ok(BTreeMap::new());
        }
        let mut others = TreeDiff::new(self.branch.editor.objects(), None).changes(None, self.branch.tree)?;
        others.retain(|file| !base.contains_key(&file.path));
        self.renames(&gone, others)
    }

    fn conflict(&mut self, path: &BString, stages: [Option<&File>; 3], what: String) -> Result<()> {
        let mut entries: [Option<Entry>; 3] = [None; 3];
        for (entry, file) in entries.iter_mut().zip(stages) {
            *entry = file.map(|file| self.branch.store(file, None)).transpose()?;
        }
        self.merged.conflicts.insert(path.clone(), entries);
        self.merged.log.entry(path.clone()).or_default().extend((!what.is_empty()).then(|| format!("CONFLICT {what}")));
        Ok(())
    }

    /// What became of a file of the base.
    fn versions(&mut self, base: Version, ours: Option<Version>, theirs: Option<Version>) -> Result<()> {
        let (ours, theirs) = match (ours, theirs) {
            (Some(ours), Some(theirs)) => (ours, theirs),
            (None, None) => return Ok(()),
            (Some(kept), None) => return self.deleted_on_one_side(&base, kept, 1),
            (None, Some(kept)) => return self.deleted_on_one_side(&base, kept, 2),
        };
        let (file, is_clean) = self.contents(Some(&base), &ours, &theirs)?;
        let [old, our_path, their_path] = [&base.0, &ours.0, &theirs.0];
        if our_path != old && their_path != old && our_path != their_path {
            let [from, one, other, label] = [&old[..], our_path, their_path, self.label].map(printable);
            let what = format!(
                "(rename/rename): Rename \"{from}\"->\"{one}\" in branch \"{OURS}\" rename \"{from}\"->\"{other}\" in \"{label}\""
            );
            self.conflict(old, [Some(&base.1), None, None], what)?;
            self.conflict(our_path, [None, Some(&ours.1), None], String::new())?;
            self.conflict(their_path, [None, None, Some(&theirs.1)], String::new())?;
            self.merged.changes.extend([our_path, their_path].map(|path| (path.clone(), Some(file.clone()))));
            return Ok(());
        }
        let path = if their_path == old { our_path } else { their_path };
        if !is_clean {
            let kind = if file.mode == Mode::SUBMODULE { "submodule" } else { "content" };
            self.conflict(
                path,
                [&base.1, &ours.1, &theirs.1].map(Some),
                format!("({kind}): Merge conflict in {}", printable(path)),
            )?;
        }
        if path == our_path {
            self.merged.changes.insert(path.clone(), Some(file));
            return Ok(());
        }
        self.merged.changes.entry(our_path.clone()).or_insert(None);
        self.add(path, file)
    }

    /// `side` is the stage of the version that is `kept`.
    fn deleted_on_one_side(&mut self, (old, base): &Version, (path, file): Version, side: usize) -> Result<()> {
        if path == *old && file.entry() == base.entry() {
            self.merged
                .log
                .entry(path.clone())
                .or_default()
                .extend((side == 1).then(|| format!("Removing {}", printable(&path))));
            self.merged.changes.extend((side == 1).then_some((path, None)));
            return Ok(());
        }
        let (shown, label) = (printable(old), printable(self.label));
        let [keeper, deleter] = if side == 1 { [OURS, &label] } else { [&label, OURS] };
        let (kind, deed) = if path == *old {
            ("modify", "modified".into())
        } else {
            ("rename", format!("renamed to {}", printable(&path)))
        };
        let what = format!(
            "({kind}/delete): {shown} deleted in {deleter} and {deed} in {keeper}. Version {keeper} of {} left in tree.",
            printable(&path)
        );
        let mut stages = [Some(base).filter(|_| path == *old), None, None];
        stages[side] = Some(&file);
        self.conflict(&path, stages, what)?;
        self.merged.changes.insert(path, Some(file));
        Ok(())
    }

    fn add(&mut self, path: &BString, theirs: File) -> Result<()> {
        let planned = self.merged.changes.get(path).cloned();
        let file = match planned.map_or_else(|| self.branch.read(path, None, false), Ok)? {
            None => theirs,
            Some(ours) => {
                let (file, is_clean) =
                    self.contents(None, &(path.clone(), ours.clone()), &(path.clone(), theirs.clone()))?;
                if !is_clean {
                    self.conflict(
                        path,
                        [None, Some(&ours), Some(&theirs)],
                        format!("(add/add): Merge conflict in {}", printable(path)),
                    )?;
                    // Git names this conflict before it merges.
                    self.merged.log.entry(path.clone()).or_default().reverse();
                }
                file
            }
        };
        self.merged.changes.insert(path.clone(), Some(file));
        Ok(())
    }

    /// The merged file, and whether that went cleanly.
    fn contents(
        &mut self,
        base: Option<&Version>,
        (our_path, ours): &Version,
        (their_path, theirs): &Version,
    ) -> Result<(File, bool)> {
        let old = base.map(|(_, file)| file);
        let mode = if old.is_some_and(|old| old.mode == ours.mode) { theirs.mode } else { ours.mode };
        let has_mode = ours.mode == theirs.mode || old.is_some_and(|old| [ours.mode, theirs.mode].contains(&old.mode));
        let is_unchanged = |file: &File| old.is_some_and(|old| old.id == file.id);
        let are_files = ours.mode.is_regular() && theirs.mode.is_regular();
        if !are_files
            && ours.mode != theirs.mode
            && !old.is_some_and(|old| [ours.entry(), theirs.entry()].contains(&old.entry()))
        {
            return Ok((if theirs.mode.is_regular() { theirs } else { ours }.clone(), false));
        }
        if ours.id == theirs.id || is_unchanged(ours) || is_unchanged(theirs) {
            return Ok((File { mode, ..if is_unchanged(ours) { theirs } else { ours }.clone() }, has_mode));
        }
        if !are_files {
            return Ok((ours.clone(), false));
        }
        let old_path = base.map_or(our_path, |(path, _)| path);
        let path = if their_path == old_path { our_path } else { their_path };
        self.merged.log.entry(path.clone()).or_default().push(format!("Auto-merging {}", printable(path)));
        let has_moved = our_path != their_path || our_path != old_path;
        let labels = [(BASE.as_bytes(), old_path), (OURS.as_bytes(), our_path), (self.label, their_path)]
            .map(|(label, path)| if has_moved { [label, b":", path].concat() } else { label.to_vec() });
        let base_text: Bytes = old.map_or_else(Bytes::default, |old| Bytes::clone(&old.content));
        let mut texts: [Bytes; 3] = [base_text, Bytes::clone(&ours.content), Bytes::clone(&theirs.content)];
        if self.branch.repo.config().boolean("merge.renormalize")? == Some(true) {
            let Some(disk) = &self.branch.disk else {
                return Err(Error::refused("merge.renormalize needs the branch to be checked out")
                    .with_hint("check it out, or run with `-c merge.renormalize=false`"));
            };
            for text in &mut texts {
                *text = disk.work.renormalize(path, text)?.into();
            }
        }
        let labels = labels.each_ref().map(Vec::as_slice);
        let (content, has_conflict) =
            merge_file(self.branch.repo, self.branch.attributes(), path, texts.each_ref(), labels, None)?;
        Ok((File::new(self.branch.hash(), mode, content), has_mode && !has_conflict))
    }

    fn check_room(&self) -> Result<()> {
        let changes = &self.merged.changes;
        for path in changes.iter().filter(|(_, file)| file.is_some()).map(|(path, _)| path) {
            let is_ours = |other: &[u8]| {
                changes.contains_key(bstr::BStr::new(other)) && self.branch.entry(other).is_ok_and(|it| it.is_some())
            };
            if let Some(obstacle) = self.branch.obstacle(path, &is_ours)? {
                return Err(
                    Error::refused(obstacle.error(path)).with_hint("move it away, and run `git-ferry am --retry`")
                );
            }
        }
        Ok(())
    }
}
