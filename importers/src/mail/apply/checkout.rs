//! The files, the index or both, as `apply` reads and changes them.

use bstr::ByteSlice;
use git_ferry_core::attributes::Attributes;
use git_ferry_core::object::{Bytes, Kind, Mode};
use git_ferry_core::worktree::{Found, Index, Replacement, Staged, WorkTree, folders_above};
use git_ferry_core::writer::{PackSettings, PackWriter};
use git_ferry_core::{Error, Repository, Result, printable};

use super::files::{File, Files, Obstacle};
use super::plan::Plan;

/// As `transfer.unpackLimit` has it.
const MOST_LOOSE_OBJECTS: usize = 100;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    Files,
    /// And new files are marked in the index, to be added later.
    FilesWithIntent,
    Index,
    Both,
}

pub struct Target<'r> {
    pub repo: Option<&'r Repository>,
    pub work: WorkTree<'r>,
    pub index: Option<Index<'r>>,
    pub scope: Scope,
}

pub fn writer_for(repo: &Repository) -> Result<PackWriter> {
    let mut settings = PackSettings::of(repo)?;
    settings.unpack_limit = MOST_LOOSE_OBJECTS;
    Ok(PackWriter::new(repo.store(), settings))
}

/// What is on disk in the way of a new file.
pub fn obstacle_on_disk(
    work: &WorkTree<'_>,
    path: &[u8],
    is_replaced: &dyn Fn(&[u8]) -> bool,
) -> Result<Option<Obstacle>> {
    Ok(match work.look(path)? {
        Found::Behind(above) if !is_replaced(&above) => {
            let mode = if let Found::File(mode) = work.look(&above)? { mode } else { Mode::FILE };
            Some(Obstacle::Above(above, mode))
        }
        Found::File(_) if !is_replaced(path) => Some(Obstacle::OnDisk),
        Found::Folder if !work.holds_only(path, is_replaced)? => Some(Obstacle::OnDisk),
        _ => None,
    })
}

/// Refuses a file that has changes of its own. One that is only missing is written anew.
pub fn check_unchanged(work: &WorkTree<'_>, index: &Index<'_>, path: &[u8]) -> Result<()> {
    if work.look(path)? == Found::Nothing || work.matches(index, path)? {
        return Ok(());
    }
    Err(Error::refused(format!("{}: does not match index", printable(path))))
}

impl Target<'_> {
    fn deciding_index(&self) -> Option<(&Index<'_>, &Repository)> {
        self.index.as_ref().zip(self.repo).filter(|_| matches!(self.scope, Scope::Index | Scope::Both))
    }

    /// Objects first, then files, then the index.
    pub fn write(self, plan: &Plan) -> Result<()> {
        if let Some((_, repo)) = self.deciding_index() {
            let (mut writer, stages) = (writer_for(repo)?, plan.conflicts.values().flatten());
            for file in plan.changes.values().chain(stages).flatten().filter(|file| file.mode != Mode::SUBMODULE) {
                writer.write(Kind::Blob, Bytes::clone(&file.content), None)?;
            }
            writer.flush()?;
        }
        let changed = plan.changed_files().filter(|_| self.scope != Scope::Index);
        let replacements: Vec<Replacement> = changed.chain(plan.reject_files()).collect();
        let is_new: Vec<bool> =
            plan.changes.keys().map(|path| self.work.look(path).is_ok_and(|it| it == Found::Nothing)).collect();
        if !replacements.is_empty() {
            self.work.replace(&replacements)?;
        }
        let Some(mut index) = self.index.filter(|_| self.scope != Scope::Files) else { return Ok(()) };
        for ((path, file), is_new) in plan.changes.iter().zip(is_new) {
            let stages =
                plan.conflicts.get(path).map(|sides| sides.each_ref().map(|side| side.as_ref().map(File::entry)));
            let staged = match (self.scope, file, stages) {
                (Scope::FilesWithIntent, Some(file), _) if is_new && index.get(path).is_none() => {
                    Staged::Intended(file.mode)
                }
                (Scope::FilesWithIntent, ..) => continue,
                (.., Some(stages)) => Staged::Conflict(stages),
                (_, None, _) => Staged::Absent,
                (Scope::Index, Some(file), _) => Staged::Cached(file.entry()),
                (_, Some(file), _) => Staged::CheckedOut(file.entry()),
            };
            index.put(path, staged);
        }
        index.write(self.repo.and_then(Repository::work_tree).map(|_| &self.work))
    }
}

impl Plan {
    pub fn changed_files(&self) -> impl Iterator<Item = Replacement> {
        self.changes
            .iter()
            .map(|(path, file)| (path.clone(), file.as_ref().map(|it| (it.mode, Bytes::clone(&it.content)))))
    }

    pub fn reject_files(&self) -> impl Iterator<Item = Replacement> {
        self.rejects.iter().map(|(path, text)| (path.clone(), Some((Mode::FILE, text.clone().into()))))
    }
}

impl Files for Target<'_> {
    fn repo(&self) -> Option<&Repository> {
        self.repo
    }

    fn attributes(&self) -> &Attributes {
        self.work.attributes()
    }

    fn read(&self, path: &[u8], expected: Option<Mode>, has_crlf: bool) -> Result<Option<File>> {
        if let Some((index, repo)) = self.deciding_index() {
            let Some(entry) = index.get(path) else { return Ok(None) };
            if self.scope == Scope::Both {
                check_unchanged(&self.work, index, path)?;
            }
            let is_intended = index.is_intended(path);
            return if is_intended {
                Ok(Some(File::new(repo.hash(), entry.mode, Vec::new())))
            } else {
                File::stored(repo.store(), entry).map(Some)
            };
        }
        Ok(match self.work.look(path)? {
            Found::Nothing => None,
            Found::Folder => Some(File::new(self.hash(), Mode::SUBMODULE, Vec::new())),
            Found::Behind(_) => {
                return Err(Error::refused(format!("reading from '{}' beyond a symbolic link", printable(path))));
            }
            Found::File(actual) => {
                let staged = self.index.as_ref().and_then(|index| index.get(path)).map(|entry| entry.mode);
                let mode = staged.or(expected).filter(|&mode| self.work.stands_for(actual, mode)).unwrap_or(actual);
                Some(File::new(self.hash(), mode, self.work.read(path, actual, has_crlf)?))
            }
        })
    }

    fn absence(&self) -> &'static str {
        if self.deciding_index().is_some() { "does not exist in index" } else { "No such file or directory" }
    }

    fn obstacle(&self, path: &[u8], is_replaced: &dyn Fn(&[u8]) -> bool) -> Result<Option<Obstacle>> {
        if let Some((index, _)) = self.deciding_index() {
            let staying = |path: &[u8]| index.get(path).filter(|_| !is_replaced(path));
            if let Some((above, entry)) = folders_above(path).find_map(|above| Some((above, staying(above)?))) {
                return Ok(Some(Obstacle::Above(above.into(), entry.mode)));
            }
            let may_take_over = self.scope == Scope::Index && index.is_intended(path);
            let is_unmerged = || index.unmerged().contains(path.as_bstr()) && !is_replaced(path);
            if staying(path).is_some() && !may_take_over
                || index.paths_inside(path).any(|it| !is_replaced(it))
                || is_unmerged()
            {
                return Ok(Some(Obstacle::InIndex));
            }
        }
        if self.scope == Scope::Index { Ok(None) } else { obstacle_on_disk(&self.work, path, is_replaced) }
    }
}
