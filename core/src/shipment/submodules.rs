//! The repositories of submodules, by their paths from the Git directory.
//!
//! The path is `modules/NAME`, where Git looks by default, even if this repository keeps the submodule elsewhere.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;

use crate::error::{AtPath, Error, Result, excerpt, printable_path};
use crate::files;
use crate::object::Mode;
use crate::platform::path_from_bytes;
use crate::repo::{Config, OpenOptions, Repository};
use crate::worktree::vet_path;

const MODULES: &str = "modules";

/// Those of `repo` and of its submodules, each before its own.
pub fn of(repo: &Repository, open: &OpenOptions) -> Result<BTreeMap<String, Repository>> {
    let mut found = BTreeMap::new();
    let mut waiting = places_in(repo)?;
    while let Some((path, folder)) = waiting.pop() {
        if found.contains_key(&path) {
            continue;
        }
        let inner = Repository::open(&folder, open)?;
        // A symlink could lead round in a circle.
        if found.values().chain([repo]).all(|known| known.git_dir() != inner.git_dir()) {
            waiting.extend(places_in(&inner)?.into_iter().map(|(below, folder)| (format!("{path}/{below}"), folder)));
            found.insert(path, inner);
        }
    }
    check_layout(found.keys().map(String::as_str)).map(|()| found)
}

fn places_in(repo: &Repository) -> Result<Vec<(String, PathBuf)>> {
    // `git submodule add` leaves a repository that was there already in the work tree.
    let mut places = repo.work_tree().map_or(Ok(Vec::new()), embedded)?;
    // A linked work tree has clones of its own, but shares its ledger with the main one, whose clones count first.
    let mut folders = Vec::from([repo.common_dir(), repo.git_dir()].map(|it| (MODULES.to_owned(), it.join(MODULES))));
    folders.dedup();
    while let Some((path, folder)) = folders.pop() {
        for inner in files::list(&folder)?.into_iter().filter(|inner| inner.is_dir()) {
            let odd = || Error::refused(format!("the submodule at {} has no name in UTF-8", printable_path(&inner)));
            let path = format!("{path}/{}", files::name_of(&inner).to_str().map_err(|_| odd())?);
            if Repository::exists_at(&inner)? {
                places.push((path, inner));
            } else if !inner.is_symlink() {
                folders.push((path, inner));
            }
        }
    }
    add_configured(repo, &mut places)?;
    Ok(places)
}

/// With `extensions.submodulePathConfig`, `submodule.NAME.gitdir` may name any folder, and Git encodes the name in it.
fn add_configured(repo: &Repository, places: &mut Vec<(String, PathBuf)>) -> Result<()> {
    if repo.config().boolean("extensions.submodulePathConfig")? != Some(true) {
        return Ok(());
    }
    // In the order of the configuration, so that a submodule keeps its path when another is added.
    let mut configured: Vec<(String, PathBuf)> = Vec::new();
    for entry in repo.config().entries_in("submodule").filter(|entry| entry.name == "gitdir") {
        let Some(name) = &entry.subsection else { continue };
        let Some(folder) = repo.submodule_git_dir(name)? else { continue };
        if !Repository::exists_at(&folder)? {
            continue;
        }
        let folder: PathBuf = folder.canonicalize().at_path(&folder)?;
        if configured.iter().all(|(_, known)| *known != folder) {
            configured.push((name.to_string(), folder));
        }
    }

    let usual_path = |name: &str| format!("{MODULES}/{name}");
    places.retain(|(path, folder)| {
        let real: Option<PathBuf> = folder.canonicalize().ok();
        configured.iter().all(|(name, named)| real.as_ref() != Some(named) && *path != usual_path(name))
    });
    for (name, folder) in configured {
        let mut path: String = usual_path(&name);
        if check_layout(places.iter().map(|(other, _)| other.as_str()).chain([path.as_str()])).is_err() {
            // The extension exists for names that clash, such as `lib` with `lib/docs` or `Lib`.
            let encoded: String = name.bytes().map(|byte| format!("%{byte:02x}")).collect();
            path = usual_path(&encoded);
        }
        places.push((path, folder));
    }
    Ok(())
}

fn embedded(top: &Path) -> Result<Vec<(String, PathBuf)>> {
    let file = top.join(".gitmodules");
    let Some(config) = file.is_file().then(|| Config::of_file(&file).ok()).flatten() else { return Ok(Vec::new()) };
    let place = |name: bstr::BString| {
        let path = config.strings_in("submodule", &name, "path").pop()?;
        let folder = top.join(path_from_bytes(&path));
        (vet_path(&path, Mode::SUBMODULE).is_ok() && folder.join(".git").is_dir())
            .then(|| (format!("{MODULES}/{name}"), folder))
    };
    Ok(config.names_in("submodule").into_iter().filter_map(place).collect())
}

/// Each must lie under `modules`, and inside another only under that one's `modules`.
pub fn check_layout<'a>(paths: impl Iterator<Item = &'a str>) -> Result<()> {
    let mut known = foldhash::HashSet::default();
    let paths: Vec<&str> = paths.collect();
    let is_distinct = paths.iter().all(|path| known.insert(path.to_lowercase()));
    for path in paths {
        let is_plain = !path.contains(|it: char| it.is_control() || it == '\\')
            && vet_path(path.as_bytes(), Mode::SUBMODULE).is_ok();
        if !is_distinct || !is_plain || !lies_in_modules(path, |above| known.contains(&above.to_lowercase())) {
            return Err(Error::invalid(format!("no submodule can be kept at '{}'", excerpt(path.as_bytes()))));
        }
    }
    Ok(())
}

/// Whether `path` goes on with `modules/` after the top, and after each folder above it that `is_repository`.
pub fn lies_in_modules(path: &str, is_repository: impl Fn(&str) -> bool) -> bool {
    let starts = path.match_indices('/').filter(|(at, _)| is_repository(&path[..*at])).map(|(at, _)| at + 1);
    starts.chain([0]).all(|start| path[start..].starts_with("modules/"))
}
