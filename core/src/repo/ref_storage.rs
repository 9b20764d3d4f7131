//! How and where a repository keeps its refs: `extensions.refStorage`, which is `FORMAT` or `FORMAT://FOLDER`.

use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};

use super::format::unsupported;
use crate::error::{AtPath, Result, printable};
use crate::files::{self, Sharing};
use crate::id::HashKind;
use crate::object::Objects;
use crate::platform::path_from_bytes;
use crate::refs::{Backend, FilesBackend, LogPolicy, ReftableBackend, Target, head_in_reftable};
use crate::store::Store;

#[derive(Clone, Copy)]
enum Format {
    Files,
    Reftable,
}

pub(super) struct RefStorage {
    format: Format,
    hash: HashKind,
    common_dir: PathBuf,
    /// Where the refs are, if not in the Git directory. It has the same layout.
    elsewhere: Option<PathBuf>,
}

impl RefStorage {
    pub fn parse(setting: &[u8], common_dir: &Path, hash: HashKind) -> Result<Self> {
        let (name, folder) = setting.split_once_str("://").unwrap_or((setting, b""));
        let format = match name {
            b"files" => Format::Files,
            b"reftable" => Format::Reftable,
            _ => return Err(unsupported(format!("unknown refStorage: {}", printable(setting)))),
        };
        let mut elsewhere: Option<PathBuf> = None;
        if !folder.is_empty() {
            // An absent folder must not pass for a repository without refs.
            let folder: PathBuf = common_dir.join(path_from_bytes(folder));
            elsewhere = Some(folder.canonicalize().at_path(&folder).map_err(|error| error.at("refStorage"))?);
        }
        Ok(Self { format, hash, common_dir: common_dir.to_owned(), elsewhere })
    }

    /// The folder with the refs of the work tree that has this Git directory.
    fn folder_for(&self, git_dir: &Path) -> PathBuf {
        match &self.elsewhere {
            None => git_dir.to_owned(),
            Some(folder) if git_dir == self.common_dir => folder.clone(),
            Some(folder) => folder.join("worktrees").join(git_dir.file_name().unwrap_or_default()),
        }
    }

    /// The branch that the work tree with this Git directory has checked out.
    pub fn branch_of(&self, git_dir: &Path) -> Result<Option<BString>> {
        let folder: PathBuf = self.folder_for(git_dir);
        let head: Option<Target> = match self.format {
            Format::Reftable => head_in_reftable(&folder, self.hash)?,
            Format::Files => head_in_file(&folder.join("HEAD"))?,
        };
        Ok(if let Some(Target::Symbolic(name)) = head { Some(name) } else { None })
    }

    pub fn open(&self, git_dir: &Path, store: &Store, logging: LogPolicy, sharing: Sharing) -> Box<dyn Backend> {
        let own: PathBuf = self.folder_for(git_dir);
        let shared: PathBuf = self.folder_for(&self.common_dir);
        match self.format {
            Format::Files => Box::new(FilesBackend::new(&own, &shared, self.hash, logging, sharing)),
            Format::Reftable => {
                let store: Store = store.clone();
                let peel = Box::new(move |id| store.peel(id, None).ok().map(|(end, _)| end).filter(|&end| end != id));
                Box::new(ReftableBackend::new(&own, &shared, self.hash, logging, sharing, peel))
            }
        }
    }
}

/// `None` unless it is symbolic.
fn head_in_file(file: &Path) -> Result<Option<Target>> {
    if let Some(link) = file.read_link().ok().filter(|link| link.starts_with("refs")) {
        return Ok(Some(Target::Symbolic(link.as_os_str().as_encoded_bytes().into())));
    }
    let text: Vec<u8> = files::read_if_present(file)?.unwrap_or_default();
    Ok(text.strip_prefix(b"ref:").map(|name| Target::Symbolic(name.trim_ascii().into())))
}
