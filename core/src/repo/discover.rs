//! Finding a repository the way Git does.

use std::env;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;

use super::config::{Config, OPTIONAL, expand_home, is_set_to_true};
use crate::error::{AtPath, Error, Result, printable_path};
use crate::files;
use crate::id::ObjectId;
use crate::platform::{self, path_from_bytes};

pub(super) struct Found {
    pub git_dir: PathBuf,
    /// The folder that holds `.git`, if that is how the repository was reached.
    pub top: Option<PathBuf>,
}

/// The folder with the objects and shared refs: that of the main work tree.
pub(super) fn common_dir(git_dir: &Path) -> Result<PathBuf> {
    Ok(match files::read_if_present(&git_dir.join("commondir"))? {
        Some(text) => {
            let path = git_dir.join(path_from_bytes(text.trim_end_with(|end| end == '\n' || end == '\r')));
            path.canonicalize().unwrap_or(path)
        }
        None => git_dir.to_owned(),
    })
}

/// `path` made absolute, through any symlinks by which the user's shell reached the current folder.
pub(super) fn as_spelled(path: &Path) -> PathBuf {
    let here: PathBuf = env::current_dir().unwrap_or_default();
    let absolute: PathBuf = here.join(path);
    let shell_folder: Option<PathBuf> = env::var_os("PWD").map(PathBuf::from);
    match (shell_folder, absolute.strip_prefix(&here)) {
        (Some(folder), Ok(below)) if folder.canonicalize().is_ok_and(|real| real == here) => folder.join(below),
        _ => absolute,
    }
}

fn is_git_dir(path: &Path) -> bool {
    let head = path.join("HEAD");
    let is_ref = |text: Vec<u8>| text.starts_with(b"ref:") || ObjectId::from_hex(text.trim_ascii()).is_some();
    let has_objects = |common: &Path| common.join("objects").is_dir() || env::var_os("GIT_OBJECT_DIRECTORY").is_some();
    (head.is_symlink() || head.is_file() && std::fs::read(&head).is_ok_and(is_ref))
        && common_dir(path).is_ok_and(|common| common.join("refs").is_dir() && has_objects(&common))
}

/// `path` if it is a Git directory, or where it points if it is a `gitdir:` file.
pub(super) fn git_dir_at(path: &Path) -> Result<Option<PathBuf>> {
    if !path.is_file() {
        return Ok(is_git_dir(path).then(|| path.to_owned()));
    }
    let text = files::read_if_present(path)?.unwrap_or_default();
    let target = text
        .strip_prefix(b"gitdir: ")
        .map(|target| files::folder_of(path).join(path_from_bytes(target.trim_ascii_end())));
    let broken = || Error::invalid("this file should say `gitdir: ` and name a Git directory");
    target.filter(|target| is_git_dir(target)).map(Some).ok_or_else(broken).at_path(path)
}

/// The repository in `folder` itself, with a work tree or bare.
pub(super) fn inside(folder: &Path) -> Result<Option<Found>> {
    Ok(match git_dir_at(&folder.join(".git"))? {
        Some(git_dir) => Some(Found { git_dir, top: Some(folder.to_owned()) }),
        None => is_git_dir(folder).then(|| Found { git_dir: folder.to_owned(), top: None }),
    })
}

/// Searches upwards from `start`, up to a ceiling directory or the edge of the file system.
pub(super) fn above(start: &Path, trusted: &Config) -> Result<Found> {
    let ceilings = env::var_os("GIT_CEILING_DIRECTORIES").unwrap_or_default();
    let ceilings: Vec<PathBuf> = env::split_paths(&ceilings)
        .filter(|path| path.is_absolute())
        .map(|path| path.canonicalize().unwrap_or(path))
        .collect();
    let device = platform::device_of(start).filter(|_| !is_set_to_true("GIT_DISCOVERY_ACROSS_FILESYSTEM"));
    let may_enter = |folder: &&Path| {
        *folder == start
            || !ceilings.iter().any(|ceiling| ceiling == folder)
                && device.is_none_or(|_| platform::device_of(folder) == device)
    };
    for folder in start.ancestors().take_while(may_enter) {
        let Some(found) = inside(folder)? else { continue };
        let is_inside_dot_git = found.git_dir.iter().any(|name| name == ".git");
        if found.top.is_none()
            && !is_inside_dot_git
            && trusted.string("safe.bareRepository").is_some_and(|value| value == "explicit")
        {
            let error = Error::refused(format!(
                "cannot use the bare repository {}: safe.bareRepository is 'explicit'",
                printable_path(folder)
            ));
            return Err(error.with_hint("name it with --git-dir"));
        }
        return check_owner(&found, trusted).map(|()| found);
    }
    Err(Error::missing("not a git repository (or any of the parent directories)")
        .with_hint("go into one, name one with -C or --git-dir, or make one with `git init`"))
}

/// Someone else's repository could configure programs for us to run.
pub(super) fn check_owner(found: &Found, trusted: &Config) -> Result<()> {
    let is_owned = |path: &Path| gix_sec::identity::is_path_owned_by_current_user(path).unwrap_or(false);
    let top = found.top.as_ref().unwrap_or(&found.git_dir);
    let dot_git = found.top.as_ref().map(|top| top.join(".git"));
    if [top, &found.git_dir].into_iter().chain(&dot_git).all(|path| is_owned(path)) {
        return Ok(());
    }
    let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let mut is_allowed = false;
    for value in trusted.strings("safe.directory") {
        let value: &[u8] = value.strip_prefix(OPTIONAL).unwrap_or(&value);
        if value.is_empty() {
            is_allowed = false;
        } else if let Some(parent) = value.strip_suffix(b"/*") {
            is_allowed |= real(top).starts_with(real(&expand_home(&[parent, b"/"].concat())));
        } else {
            let folder: PathBuf = expand_home(value);
            is_allowed |= value == b"*" || (folder.is_absolute() || value == b".") && real(top) == real(&folder);
        }
    }
    if is_allowed {
        return Ok(());
    }
    let top = printable_path(top);
    Err(Error::refused(format!("detected dubious ownership in repository at '{top}'"))
        .with_hint(format!("if you trust its owner, run: git config --global --add safe.directory '{top}'")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_users_repository_needs_safe_directory() {
        let scratch = tempfile::tempdir().unwrap();
        // Only root can give a folder away, and for anyone else /usr is already another's.
        let is_given_away = std::os::unix::fs::chown(scratch.path(), Some(4242), None).is_ok();
        let folder = if is_given_away { scratch.path() } else { Path::new("/usr") };
        let is_allowed = |values: &[&str]| {
            let settings: Vec<_> =
                [""].iter().chain(values).map(|value| format!("safe.directory={value}").into()).collect();
            check_owner(
                &Found { git_dir: folder.to_owned(), top: None },
                &Config::load(&[], &settings, &Default::default()).unwrap(),
            )
            .is_ok()
        };
        let (own, beside) = (folder.to_str().unwrap(), folder.with_file_name("*"));
        assert!(is_allowed(&[own]) && is_allowed(&["*"]) && is_allowed(&[beside.to_str().unwrap()]));
        assert!(!is_allowed(&[]) && !is_allowed(&["/elsewhere"]) && !is_allowed(&["*", ""]));
    }
}
