//! Writing a tree out as files, with an index that agrees with them.
//!
//! Nothing can land outside the work tree or in `.git`: every name is vetted, every folder and file
//! must be new when it is created, and symlinks are made last, when no path will be walked again.
//! That holds even where the file system takes two names for the same.

mod filters;
mod names;

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use bstr::{BString, ByteSlice};
use gix_index::entry::{Flags, Stage, Stat};
use rayon::prelude::*;

use self::filters::Filters;
pub(crate) use self::names::{is_dot_git, is_dot_gitmodules};
use crate::error::{AtPath, Error, Result};
use crate::id::ObjectId;
use crate::object::{Entry, Kind, Mode, Objects, check_tree_depth, expect_kind};
use crate::platform::{self, path_from_bytes};
use crate::repo::Repository;

/// A path that was not written, and why.
#[derive(Clone, Debug)]
pub struct Skipped {
    pub path: BString,
    pub reason: &'static str,
}

/// Fills the repository's empty work tree from `tree`, and writes the index.
pub fn check_out(repo: &Repository, tree: ObjectId) -> Result<Vec<Skipped>> {
    let top = repo.work_tree().ok_or_else(|| Error::refused("a bare repository has no work tree"))?;
    let mut skipped = Vec::new();
    let files = make_folders(repo, top, tree, &mut skipped)?;
    let filters = Filters::new(repo, &files)?;
    let has_symlinks = repo.config().boolean("core.symlinks")?.unwrap_or(true);
    let (links, others): (Vec<_>, Vec<_>) =
        files.iter().partition(|(_, entry)| entry.mode == Mode::SYMLINK && has_symlinks);

    let mut outcomes = Vec::with_capacity(files.len());
    // One share for each thread, since each starts its own filter programs.
    let shares = others.par_chunks(others.len().div_ceil(rayon::current_num_threads()).max(1)).map(|share| {
        let mut filter = filters.start();
        share.iter().map(|&file| Ok((file, write_file(repo, top, file, &mut filter)?))).collect::<Result<Vec<_>>>()
    });
    outcomes.extend(shares.collect::<Result<Vec<_>>>()?.into_iter().flatten());
    for file @ (path, entry) in links {
        let target = repo.store().read(entry.id, Kind::Blob)?;
        let place = top.join(path_from_bytes(path));
        let is_usable = !target.is_empty() && !target.contains(&0);
        outcomes.push((
            file,
            if is_usable {
                created(platform::symlink(&target, &place), &place)?
            } else {
                Err("no symlink can have this target")
            },
        ));
    }

    let mut index = gix_index::State::new(repo.hash().to_gix());
    for ((path, entry), outcome) in outcomes {
        match outcome {
            Ok(()) => add_to_index(&mut index, top, path, *entry)?,
            Err(reason) => skipped.push(Skipped { path: path.clone(), reason }),
        }
    }
    index.sort_entries();
    let index_path = repo.git_dir().join("index");
    let written = gix_index::File::from_state(index, &index_path).write(Default::default(), Default::default());
    written.map_err(Error::foreign).at_path(&index_path)?;
    Ok(skipped)
}

/// What was created, or the reason to go on without it.
type Outcome<T> = Result<T, &'static str>;

fn created<T>(result: io::Result<T>, place: &Path) -> Result<Outcome<T>> {
    match result {
        Ok(value) => Ok(Ok(value)),
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            Ok(Err("another path has the same name on this file system"))
        }
        Err(error) if error.kind() == io::ErrorKind::InvalidFilename => Ok(Err("this file system cannot hold it")),
        Err(error) => Err(error).at_path(place),
    }
}

/// Creates the folders, and returns everything else that is safe to write.
fn make_folders(
    repo: &Repository,
    top: &Path,
    tree: ObjectId,
    skipped: &mut Vec<Skipped>,
) -> Result<Vec<(BString, Entry)>> {
    let (mut files, mut folders) = (Vec::new(), vec![(BString::default(), tree, 0)]);
    while let Some((folder, tree, depth)) = folders.pop() {
        check_tree_depth(depth)?;
        for item in repo.store().listing(tree)?.iter() {
            let path = BString::from([&folder, item.name].concat());
            let entry = Entry { mode: item.mode.canonical(), id: item.id() };
            let mut outcome = names::vet(item.name, entry.mode);
            if outcome.is_ok() && entry.mode.is_tree() {
                let place = top.join(path_from_bytes(&path));
                outcome = created(fs::create_dir(&place), &place)?;
            }
            match outcome {
                Err(reason) => skipped.push(Skipped { path, reason }),
                Ok(()) if entry.mode.is_tree() => {
                    folders.push(([path.as_bytes(), b"/"].concat().into(), entry.id, depth + 1))
                }
                Ok(()) => files.push((path, entry)),
            }
        }
    }
    Ok(files)
}

fn write_file(
    repo: &Repository,
    top: &Path,
    (path, entry): &(BString, Entry),
    filter: &mut filters::Filter<'_>,
) -> Result<Outcome<()>> {
    let place = top.join(path_from_bytes(path));
    if entry.mode == Mode::SUBMODULE {
        return created(fs::create_dir(&place), &place);
    }
    let content = repo.store().content(entry.id)?;
    expect_kind(entry.id, content.kind, Kind::Blob)?;
    let mut file = match created(platform::create_new(&place, entry.mode == Mode::EXECUTABLE), &place)? {
        Ok(file) => file,
        Err(reason) => return Ok(Err(reason)),
    };
    if entry.mode.is_regular() { filter.write(path, content, &mut file) } else { content.write_to(&mut file) }
        .at_path(&place)?;
    file.flush().at_path(&place).map(Ok)
}

fn add_to_index(index: &mut gix_index::State, top: &Path, path: &BString, entry: Entry) -> Result<()> {
    let place = top.join(path_from_bytes(path));
    let metadata = gix_index::fs::Metadata::from_path_no_follow(&place).at_path(&place)?;
    let stat = Stat::from_fs(&metadata).unwrap_or_default();
    let id = gix_hash::ObjectId::from_bytes_or_panic(entry.id.as_bytes());
    index.dangerously_push_entry(
        stat,
        id,
        Flags::empty(),
        gix_index::entry::Mode::from_bits_truncate(entry.mode.0),
        path.as_bstr(),
    );
    Ok(())
}

/// What the index holds for `path` at a merge stage.
pub(crate) fn staged(repo: &Repository, path: &[u8], stage: u8) -> Result<Option<ObjectId>> {
    let file = std::env::var_os("GIT_INDEX_FILE").map_or_else(|| repo.git_dir().join("index"), Into::into);
    let index = gix_index::File::at_or_default(&file, repo.hash().to_gix(), false, Default::default());
    let index = index.map_err(Error::foreign).at_path(&file)?;
    let stage = [Stage::Unconflicted, Stage::Base, Stage::Ours, Stage::Theirs][usize::from(stage & 3)];
    Ok(index.entry_by_path_and_stage(path.as_bstr(), stage).map(|entry| repo.hash().id_at(entry.id.as_bytes())))
}
