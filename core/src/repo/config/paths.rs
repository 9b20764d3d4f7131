//! Paths as settings and options write them: `~/`, `~user/`, `%(prefix)/` and `:(optional)`.

use std::env;
use std::path::{Path, PathBuf};

use bstr::BString;

use crate::platform::path_from_bytes;

/// Before a path, it means that the setting or option counts only if the file exists.
pub(crate) const OPTIONAL: &[u8] = b":(optional)";

/// With `~`, `~user` and `%(prefix)` expanded.
pub fn expand_home(value: &[u8]) -> PathBuf {
    let home: Option<PathBuf> = env::home_dir();
    let prefix: Option<PathBuf> = if value.starts_with(b"%(prefix)/") { git_prefix() } else { None };
    let context = gix_config::path::interpolate::Context {
        home_dir: home.as_deref(),
        git_install_dir: prefix.as_deref(),
        ..Default::default()
    };
    let expanded = gix_config::Path::from(BString::from(value)).interpolate(context);
    expanded.map_or_else(|_| path_from_bytes(value).to_owned(), PathBuf::from)
}

/// `None` for an optional path that does not exist, seen from `folder`.
pub(super) fn unless_absent(value: &[u8], folder: &Path) -> Option<PathBuf> {
    let Some(optional) = value.strip_prefix(OPTIONAL) else { return Some(expand_home(value)) };
    let path: PathBuf = expand_home(optional);
    folder.join(&path).exists().then_some(path)
}

/// Where the user's Git is installed: two levels above its `libexec/git-core`, or above its `bin/git`.
fn git_prefix() -> Option<PathBuf> {
    let inside: PathBuf = match env::var_os("GIT_EXEC_PATH") {
        Some(folder) => folder.into(),
        None => env::split_paths(&env::var_os("PATH")?).find_map(|folder| folder.join("git").canonicalize().ok())?,
    };
    inside.ancestors().nth(2).map(Path::to_owned)
}

/// A file in `~/.config/git`, or wherever `XDG_CONFIG_HOME` puts that.
pub(crate) fn user_file(name: &str) -> Option<PathBuf> {
    let given = env::var_os("XDG_CONFIG_HOME").filter(|path| !path.is_empty()).map(PathBuf::from);
    Some(given.or_else(|| Some(env::home_dir()?.join(".config")))?.join("git").join(name))
}
