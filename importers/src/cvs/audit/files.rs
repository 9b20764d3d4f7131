//! The module's files, with the commit that the map gives for each revision.

use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{Aspect, Auditor, Setting, Shape};
use git_ferry_core::object::{Entry, Kind, Mode, Objects};
use git_ferry_core::progress::Unit;
use git_ferry_core::text::Encoding;
use git_ferry_core::worktree::vet_path;
use git_ferry_core::{AtPath, ObjectId, Result, files, is_executable, printable};
use rayon::prelude::*;

use super::rcs::{RcsFile, shown};
use crate::cvs::settings::{COLLAPSE_KEYWORDS, EXPAND_KEYWORDS, GITIGNORE};

const PATH_ENCODING: Setting = Setting::new("path-encoding", Shape::Flag, "");

pub(super) struct File {
    pub path: BString,
    pub git_path: BString,
    pub mode: Mode,
    pub rcs: RcsFile,
    /// For each revision.
    pub commits: Vec<Option<ObjectId>>,
}

impl File {
    pub fn source_id(&self, revision: usize) -> Vec<u8> {
        [&self.path[..], b":", shown(&self.rcs.revisions[revision].number).as_bytes()].concat()
    }

    pub fn entry(&self, revision: usize) -> Option<Entry> {
        self.rcs.revisions[revision].blob.map(|id| Entry { mode: self.mode, id })
    }

    /// Whether it is the 1.1 that `cvs import` writes beside 1.1.1.1, and shares that one's commit.
    pub fn is_copy_of_import(&self, revision: usize) -> bool {
        let own = &self.rcs.revisions[revision];
        let is_import = |other: usize| {
            let import = &self.rcs.revisions[other];
            matches!(import.number[..], [_, _, branch, _] if branch % 2 == 1)
                && import.number.starts_with(&own.number)
                && self.commits[other] == self.commits[revision]
        };
        revision == 0 && own.log.trim_ascii() == b"Initial revision" && (1..self.commits.len()).any(is_import)
    }
}

#[derive(Default)]
pub(super) struct Files {
    pub all: Vec<File>,
    /// Places in `all`, by the path in Git.
    by_git_path: HashMap<BString, usize>,
    /// Paths in Git of which nothing is known.
    unchecked: HashSet<BString>,
    /// Every folder that some file lies in. A file of such a name is left out while the folder is there.
    folders: HashSet<BString>,
    /// The source paths of the files that are not in `all`.
    pub left_out: HashSet<BString>,
}

impl Files {
    pub fn read(top: &Path, auditor: &mut Auditor<'_>) -> Result<Self> {
        let listing = list(top)?;
        let masters = &listing.masters;
        let progress = auditor.progress();
        let hash = auditor.repo().store().hash();
        progress.begin("Reading files again", Some(masters.len() as u64), Unit::Items);
        let parse = |master: &Master| {
            progress.advance(1);
            let metadata = master.file.metadata().ok().filter(std::fs::Metadata::is_file)?;
            let mode = if is_executable(&metadata) { Mode::EXECUTABLE } else { Mode::FILE };
            Some((mode, RcsFile::parse(&std::fs::read(&master.file).ok()?, hash)?))
        };
        let parsed: Vec<Option<(Mode, RcsFile)>> = masters.par_iter().map(parse).collect();

        let encoding = auditor.plan().text(PATH_ENCODING).and_then(|name| Encoding::named(name.as_bytes()));
        let git_paths: Vec<BString> = masters.iter().map(|master| decoded(&master.path, encoding)).collect();
        let mut users: HashMap<&BString, usize> = HashMap::default();
        git_paths.iter().for_each(|git_path| *users.entry(git_path).or_default() += 1);

        let mut files = Self::default();
        for ((master, parsed), git_path) in masters.iter().zip(parsed).zip(&git_paths) {
            files.folders.extend(git_path.find_iter("/").map(|slash| BString::from(&git_path[..slash])));
            let Some((mode, rcs)) = parsed else {
                files.leave_out(master, git_path, "is damaged", auditor);
                continue;
            };
            let mut file =
                File { path: master.path.clone(), git_path: git_path.clone(), mode, rcs, commits: Vec::new() };
            file.commits = (0..file.rcs.revisions.len()).map(|it| auditor.commit_of(&file.source_id(it))).collect();
            if users[git_path] > 1 {
                files.leave_out(master, git_path, "has the same path as another file", auditor);
            } else if vet_path(git_path, mode).is_err() {
                files.leave_out(master, git_path, "has a path that Git must not hold", auditor);
            } else if listing.is_being_committed_to(&file) {
                files.leave_out(master, git_path, "is being committed to", auditor);
            } else {
                take_translated_keywords(&mut file, auditor)?;
                files.by_git_path.insert(git_path.clone(), files.all.len());
                files.all.push(file);
            }
        }

        if auditor.plan().flag(GITIGNORE) {
            for folder in git_paths.iter().filter_map(|path| path.strip_suffix(b".cvsignore")) {
                let added = BString::from([folder, b".gitignore"].concat());
                if !users.contains_key(&added) {
                    auditor.not_checked(Aspect::Trees, "the files that --gitignore adds");
                    files.unchecked.insert(added);
                }
            }
        }
        Ok(files)
    }

    fn leave_out(&mut self, master: &Master, git_path: &BString, reason: &str, auditor: &mut Auditor<'_>) {
        auditor.not_checked(Aspect::Revisions, &format!("those of {}, which {reason}", printable(&master.path)));
        self.unchecked.insert(git_path.clone());
        self.left_out.insert(master.path.clone());
    }

    pub fn place_of(&self, git_path: &[u8]) -> Option<usize> {
        self.by_git_path.get(git_path.as_bstr()).copied()
    }

    pub fn is_unchecked(&self, git_path: &[u8]) -> bool {
        self.unchecked.contains(git_path.as_bstr())
    }

    pub fn is_folder_too(&self, git_path: &[u8]) -> bool {
        self.folders.contains(git_path.as_bstr())
    }
}

fn decoded(path: &BString, encoding: Option<Encoding>) -> BString {
    let Some(encoding) = encoding else { return path.clone() };
    Vec::from_iter(path.split_str("/").map(|name| encoding.unless_utf8(name))).join("/").into()
}

/// Where the plan rewrites keywords, a revision is taken to be whatever blob its commit has.
fn take_translated_keywords(file: &mut File, auditor: &mut Auditor<'_>) -> Result<()> {
    if !auditor.plan().flag(EXPAND_KEYWORDS) && !auditor.plan().flag(COLLAPSE_KEYWORDS) {
        return Ok(());
    }
    let store = auditor.repo().store();
    for (revision, commit) in file.rcs.revisions.iter_mut().zip(&file.commits) {
        if let Some(commit) = *commit
            && revision.has_keywords
            && revision.blob.is_some()
            && store.header(commit)?.is_some()
            && let Some(stored) = store.entry_at(store.peel(commit, Some(Kind::Tree))?.0, &file.git_path)?
        {
            auditor.not_checked(Aspect::Content, "revisions with keywords, which the plan expands or collapses");
            revision.blob = Some(stored.id);
        }
    }
    Ok(())
}

struct Master {
    path: BString,
    file: PathBuf,
}

#[derive(Default)]
struct Listing {
    /// Sorted by path.
    masters: Vec<Master>,
    /// When CVS took the write locks that it holds, in seconds.
    lock_times: Vec<i64>,
}

impl Listing {
    fn is_being_committed_to(&self, file: &File) -> bool {
        let Some(&locked_at) = self.lock_times.iter().min() else { return false };
        let is_new = |at: usize| file.commits[at].is_none() && file.rcs.revisions[at].date >= Some(locked_at);
        (0..file.commits.len()).any(is_new)
    }
}

fn name_of(path: &Path) -> &[u8] {
    path.file_name().unwrap_or_default().as_encoded_bytes()
}

/// `None` unless `entry` is a write lock of the last hour.
fn lock_time(entry: &Path) -> Option<i64> {
    if !matches!(name_of(entry).get(..8)?, b"#cvs.wfl" | b"#cvs.pfl") {
        return None;
    }
    let taken = entry.metadata().ok()?.modified().ok()?;
    if taken.elapsed().ok()?.as_secs() > 3600 {
        return None;
    }
    taken.duration_since(UNIX_EPOCH).ok()?.as_secs().try_into().ok()
}

struct Folder {
    location: PathBuf,
    /// What the paths of its files start with.
    prefix: Vec<u8>,
    /// The real paths of the folders that lead to it, and its own.
    way: Vec<PathBuf>,
}

fn list(top: &Path) -> Result<Listing> {
    let real_top = top.canonicalize().at_path(top)?;
    let root = real_top.ancestors().filter(|folder| folder.join("CVSROOT").is_dir()).last().map(Path::to_owned);
    let own_files_of_cvs = (root.as_ref() == Some(&real_top)).then(|| top.join("CVSROOT"));

    let mut listing = Listing::default();
    let mut folders = vec![Folder { location: top.to_owned(), prefix: Vec::new(), way: vec![real_top] }];
    while let Some(folder) = folders.pop() {
        let is_attic = folder.way.len() > 1 && name_of(&folder.location) == b"Attic";
        for entry in files::list(&folder.location)? {
            let name = name_of(&entry);
            listing.lock_times.extend(lock_time(&entry));
            if !entry.is_dir() {
                if let Some(stem @ [_, ..]) = name.strip_suffix(b",v") {
                    listing.masters.push(Master { path: [&folder.prefix, stem].concat().into(), file: entry });
                }
                continue;
            }
            if is_attic || name == b"CVS" || name.starts_with(b"#cvs.") || Some(&entry) == own_files_of_cvs.as_ref() {
                continue;
            }
            let real = entry.canonicalize().at_path(&entry)?;
            if folder.way.iter().any(|above| above.starts_with(&real)) {
                continue;
            }
            let is_part_of_paths = name != b"Attic" && (name != b"RCS" || root.is_some());
            let prefix = if is_part_of_paths { [&folder.prefix, name, b"/"].concat() } else { folder.prefix.clone() };
            folders.push(Folder { location: entry, prefix, way: [&folder.way[..], &[real]].concat() });
        }
    }
    listing.masters.sort_by(|one, other| one.path.cmp(&other.path));
    Ok(listing)
}
