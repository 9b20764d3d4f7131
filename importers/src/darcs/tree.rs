//! All files, in memory, with changes applied to them.

use std::collections::{BTreeMap, BTreeSet};

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::{Class, FileChange, HistoryWriter, InjectedBug, Topic, TreeState};
use git_ferry_core::object::{Bytes, Entry, Kind, Mode};
use git_ferry_core::writer::Hashed;
use git_ferry_core::{Error, ObjectId, Result, printable};

use super::change::{Change, Edit, Hunk};

/// Each replacement can multiply the size of a file.
const LARGEST_REPLACED: usize = 256 << 20;
const EMPTY_FOLDER: Topic = Topic::new("empty-folder", Class::Loss, "empty folders").routine();

#[derive(Clone, Default)]
pub(super) struct Tree {
    pub files: BTreeMap<BString, File>,
    folders: BTreeSet<BString>,
    /// The paths of files that have changed since `stored`, and whether that has them.
    touched: BTreeMap<BString, bool>,
    /// The folders that may have become empty since then.
    doubtful: BTreeSet<BString>,
    stored: TreeState,
}

#[derive(Clone, Default)]
pub(super) struct File {
    pub content: Bytes,
    /// Its blob when the tree was last stored.
    pub id: Option<ObjectId>,
}

fn misfit(path: &[u8], what: &str) -> Error {
    Error::invalid(format!("{} {what}", printable(path))).with_hint("`darcs repair`, in a copy, may mend this")
}

fn inside(folder: &[u8]) -> std::ops::Range<BString> {
    [folder, b"/"].concat().into()..[folder, b"0"].concat().into()
}

impl Tree {
    pub fn apply(&mut self, mut changes: &[Change]) -> Result<()> {
        self.apply_leading(&mut changes)
    }

    /// After an error, `changes` starts with the one that failed, or with the run of hunks that it is in.
    pub fn apply_leading(&mut self, changes: &mut &[Change]) -> Result<()> {
        while let Some(change) = changes.first() {
            let mut count = 1;
            match change {
                Change::Move(from, to) => self.rename(from, to)?,
                Change::At(path, Edit::Add { .. }) if self.has(path) => return Err(misfit(path, "is there already")),
                Change::At(path, Edit::Add { is_folder: true }) => self.add_folder(path.clone()),
                Change::At(path, Edit::Add { is_folder: false }) => self.put(path.clone(), File::default()),
                Change::At(path, Edit::Remove { is_folder: false }) => drop(self.take(path)?),
                Change::At(path, Edit::Remove { is_folder: true }) => {
                    if self.files.range(inside(path)).next().is_some() || !self.folders.remove(path) {
                        return Err(misfit(path, "is no empty folder"));
                    }
                    self.doubt_folder_of(path);
                }
                Change::At(path, Edit::Binary { old, new }) => {
                    self.edit(path, |text| (text == old).then(|| new.clone()))?
                }
                Change::At(path, Edit::Replace(replace)) => {
                    let text = self.files.get(path).map_or(&[][..], |file| &file.content);
                    if replace.growth(text) > LARGEST_REPLACED.saturating_sub(text.len()) {
                        return Err(Error::refused(format!(
                            "replacing a word makes {} larger than 256 MiB",
                            printable(path)
                        )));
                    }
                    self.edit(path, |text| replace.apply(text))?
                }
                Change::At(path, Edit::Hunk(_)) => {
                    let hunks = hunks_in_order(path, changes);
                    count = hunks.len();
                    self.edit(path, |text| patched(text, &hunks))?;
                }
            }
            *changes = &changes[count..];
        }
        Ok(())
    }

    /// Takes on the files and folders of `other`. Gives the paths of the files that this changes.
    pub fn become_like(&mut self, other: Self) -> Result<Vec<BString>> {
        let mut changed: Vec<BString> =
            self.files.keys().filter(|it| !other.files.contains_key(*it)).cloned().collect();
        for path in &changed {
            self.take(path)?;
        }
        for (path, file) in other.files {
            match self.files.get(&path) {
                Some(own) if own.content == file.content => continue,
                Some(_) => self.edit(&path, |_| Some(file.content.to_vec()))?,
                None => self.put(path.clone(), file),
            }
            changed.push(path);
        }
        self.folders = other.folders;
        Ok(changed)
    }

    pub fn has(&self, path: &BString) -> bool {
        self.files.contains_key(path) || self.folders.contains(path)
    }

    pub fn add_folder(&mut self, path: BString) {
        self.doubtful.insert(path.clone());
        self.folders.insert(path);
    }

    fn doubt_folder_of(&mut self, path: &[u8]) {
        self.doubtful.extend(path.rsplit_once_str("/").map(|(folder, _)| folder.into()));
    }

    pub fn put(&mut self, path: BString, file: File) {
        self.touched.entry(path.clone()).or_insert(false);
        self.files.insert(path, file);
    }

    fn take(&mut self, path: &BString) -> Result<File> {
        let file = self.files.remove(path).ok_or_else(|| misfit(path, "is absent"))?;
        self.touched.entry(path.clone()).or_insert(true);
        self.doubt_folder_of(path);
        Ok(file)
    }

    fn edit(&mut self, path: &BString, edited: impl FnOnce(&[u8]) -> Option<Vec<u8>>) -> Result<()> {
        let file = self.files.get_mut(path).ok_or_else(|| misfit(path, "is absent"))?;
        file.content = edited(&file.content).ok_or_else(|| misfit(path, "is not as the patch expects"))?.into();
        self.touched.entry(path.clone()).or_insert(true);
        Ok(())
    }

    fn rename(&mut self, from: &BString, to: &BString) -> Result<()> {
        if self.has(to) {
            return Err(misfit(to, "is there already"));
        }
        if !self.folders.remove(from) {
            return self.take(from).map(|file| self.put(to.clone(), file));
        }
        let moved = |path: &BString| BString::from([&to[..], &path[from.len()..]].concat());
        for folder in Vec::from_iter(self.folders.extract_if(inside(from), |_| true)).iter().chain([from]) {
            self.add_folder(moved(folder));
        }
        for path in Vec::from_iter(self.files.range(inside(from)).map(|(path, _)| path.clone())) {
            self.take(&path).map(|file| self.put(moved(&path), file))?;
        }
        self.doubt_folder_of(from);
        Ok(())
    }

    /// Writes what has changed, and gives the id of the whole.
    pub fn store(&mut self, place: &dyn Fn() -> String, writer: &mut HistoryWriter<'_>) -> Result<ObjectId> {
        let (touched, mut changes) = (std::mem::take(&mut self.touched), Vec::new());
        for (path, was_there) in &touched {
            let mut now = None;
            if let Some(file) = self.files.get_mut(path) {
                let content = if InjectedBug::WrongByte.is_active() { vec![b'?'].into() } else { file.content.clone() };
                let mode = if InjectedBug::WrongMode.is_active() { Mode::EXECUTABLE } else { Mode::FILE };
                let blob = Hashed::new(writer.objects().hash(), Kind::Blob, content);
                writer.check_size(blob.size(), &|| format!("{}: {}", place(), printable(path)));
                // What is left out is not even stored: a .git folder may hold credentials.
                let is_kept = path.split_str("/").all(|name| writer.quiet_entry_name(name, Mode::FILE).is_some());
                let id = if is_kept { writer.write_blob(blob, file.id.as_slice())? } else { blob.id() };
                (file.id, now) = (Some(id), Some((&path[..], Entry { mode, id })));
            }
            changes.push(FileChange { file: path, was: was_there.then_some(path), now });
        }
        if InjectedBug::DroppedFile.is_active() {
            changes.pop();
        }
        for folder in std::mem::take(&mut self.doubtful).iter().filter(|it| self.folders.contains(*it)) {
            if self.files.range(inside(folder)).next().is_none() {
                writer.report().note(EMPTY_FOLDER, format!("{}: {}", place(), printable(folder)));
            }
        }
        self.stored = self.stored.changed(&changes, place, writer)?;
        self.stored.id(writer)
    }
}

/// The first hunks of `changes`, as far as one pass over the file can apply them.
fn hunks_in_order<'a>(path: &BString, changes: &'a [Change]) -> Vec<&'a Hunk> {
    let mut next_line = 0;
    let in_order = |change: &'a Change| match change {
        Change::At(at, Edit::Hunk(hunk)) if at == path && hunk.line > next_line => {
            next_line = hunk.line + hunk.new.count;
            Some(hunk)
        }
        _ => None,
    };
    changes.iter().map_while(in_order).collect()
}

/// To Darcs a line feed stands between lines, so even an empty file has one line. Here each has its own.
fn patched(text: &[u8], hunks: &[&Hunk]) -> Option<Vec<u8>> {
    let whole = [text, b"\n"].concat();
    let mut result = Vec::with_capacity(whole.len() + hunks.iter().map(|hunk| hunk.new.text.len()).sum::<usize>());
    let (mut rest, mut line) = (&whole[..], 1);
    for hunk in hunks {
        let skipped = match hunk.line - line {
            0 => 0,
            lines => memchr::memchr_iter(b'\n', rest).nth(lines - 1)? + 1,
        };
        result.extend_from_slice(&rest[..skipped]);
        result.extend_from_slice(&hunk.new.text);
        (rest, line) = (rest[skipped..].strip_prefix(&hunk.old.text[..])?, hunk.line + hunk.new.count);
    }
    result.extend_from_slice(rest);
    result.pop();
    Some(result)
}
