//! Laying out a new repository.

use std::fs;
use std::path::Path;

use crate::error::{AtPath, Result};
use crate::id::HashKind;
use crate::{files, platform};

/// `HEAD` comes last: with it, the folder counts as a repository.
pub(super) fn lay_out(git_dir: &Path, is_bare: bool, hash: HashKind) -> Result<()> {
    for folder in ["objects/info", "objects/pack", "refs/heads", "refs/tags", "info", "hooks"] {
        fs::create_dir_all(git_dir.join(folder)).at_path(git_dir)?;
    }
    let probe = git_dir.join("probe");
    let keeps_modes = platform::keeps_executable_bit(&probe).at_path(git_dir)?;
    let ignores_case = git_dir.join("OBJECTS").exists();
    let has_symlinks = platform::symlink(b"objects", &probe).and_then(|()| fs::remove_file(&probe)).is_ok();

    let version = u8::from(hash != HashKind::Sha1);
    let mut config =
        format!("[core]\n\trepositoryformatversion = {version}\n\tfilemode = {keeps_modes}\n\tbare = {is_bare}\n");
    for (applies, line) in [
        (!is_bare, "logallrefupdates = true"),
        (!has_symlinks, "symlinks = false"),
        (ignores_case, "ignorecase = true"),
    ] {
        config.extend(applies.then(|| format!("\t{line}\n")));
    }
    config.extend((version == 1).then(|| format!("[extensions]\n\tobjectformat = {}\n", hash.name())));
    files::replace(&git_dir.join("config"), |out| out.write_all(config.as_bytes()))?;
    files::replace(&git_dir.join("HEAD"), |out| out.write_all(b"ref: refs/heads/main\n"))
}
