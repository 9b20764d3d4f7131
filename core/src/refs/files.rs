//! Git's classic ref storage: a file for each ref, over one `packed-refs` file.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use bstr::{BString, ByteSlice};

use super::packed::PackedRefs;
use super::transaction::Transaction;
use super::{Backend, LogEntry, LogPolicy, Reason, Target, Update, check_name};
use crate::error::{AtPath, Error, Result};
use crate::files::{self, Sharing};
use crate::id::HashKind;
use crate::platform::{self, FileVersion, path_from_bytes};

pub(crate) struct FilesBackend {
    git_dir: PathBuf,
    pub(super) common_dir: PathBuf,
    pub(super) hash: HashKind,
    pub(super) logging: LogPolicy,
    pub(super) sharing: Sharing,
    packed: Mutex<Option<(FileVersion, Arc<PackedRefs>)>>,
}

/// Whether every work tree sees the same ref of this name.
pub(super) fn is_shared(name: &[u8]) -> bool {
    let private = ["refs/worktree/", "refs/bisect/", "refs/rewritten/"];
    name.starts_with(b"refs/") && !private.iter().any(|prefix| name.starts_with_str(prefix))
}

impl FilesBackend {
    pub fn new(git_dir: &Path, common_dir: &Path, hash: HashKind, logging: LogPolicy, sharing: Sharing) -> Self {
        Self {
            git_dir: git_dir.to_owned(),
            common_dir: common_dir.to_owned(),
            hash,
            logging,
            sharing,
            packed: Mutex::default(),
        }
    }

    pub(super) fn home(&self, name: &[u8]) -> &Path {
        if is_shared(name) { &self.common_dir } else { &self.git_dir }
    }

    pub(super) fn path(&self, name: &[u8]) -> PathBuf {
        self.home(name).join(path_from_bytes(name))
    }

    pub(super) fn log_path(&self, name: &[u8]) -> PathBuf {
        self.home(name).join("logs").join(path_from_bytes(name))
    }

    pub(super) fn packed_path(&self) -> PathBuf {
        self.common_dir.join("packed-refs")
    }

    /// Read again whenever the file has been replaced.
    pub(super) fn packed(&self) -> Result<Arc<PackedRefs>> {
        let path = self.packed_path();
        let Some(metadata) = files::if_present(fs::metadata(&path)).at_path(&path)? else { return Ok(Arc::default()) };
        let version = platform::version_of(&metadata);
        let mut cached = self.packed.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, packed)) = cached.as_ref().filter(|(known, _)| *known == version) {
            return Ok(Arc::clone(packed));
        }
        let packed = Arc::new(self.read_packed()?);
        *cached = Some((version, Arc::clone(&packed)));
        Ok(packed)
    }

    pub(super) fn read_packed(&self) -> Result<PackedRefs> {
        let path = self.packed_path();
        PackedRefs::parse(&files::read_if_present(&path)?.unwrap_or_default(), self.hash).at_path(&path)
    }

    pub(super) fn read_loose(&self, name: &[u8]) -> Result<Option<Target>> {
        let path = self.path(name);
        if let Some(link) = fs::read_link(&path).ok().filter(|link| link.starts_with("refs")) {
            return Ok(Some(Target::Symbolic(link.as_os_str().as_encoded_bytes().into())));
        }
        let Some(text) = files::read_if_present(&path)? else { return Ok(None) };
        let target = match text.strip_prefix(b"ref:") {
            Some(next) => check_name(next.trim_ascii()).ok().map(|()| Target::Symbolic(next.trim_ascii().into())),
            None => {
                text.split(u8::is_ascii_whitespace).next().and_then(|hex| self.hash.parse_hex(hex)).map(Target::Object)
            }
        };
        let broken = || Error::invalid("the ref is broken").with_hint("put a commit id into that file, or delete it");
        target.map(Some).ok_or_else(broken).at_path(&path)
    }

    /// The names of the loose refs under `folder`, which ends in a slash.
    pub(super) fn loose_names(&self, folder: &[u8]) -> Result<Vec<BString>> {
        let mut names = Vec::new();
        for home in
            [&self.common_dir, &self.git_dir].into_iter().take(if self.git_dir == self.common_dir { 1 } else { 2 })
        {
            let mut folders = vec![folder.to_vec()];
            while let Some(folder) = folders.pop() {
                for path in files::list(&home.join(path_from_bytes(&folder)))? {
                    let name = [&folder, files::name_of(&path)].concat();
                    if path.is_dir() {
                        folders.push([&name[..], b"/"].concat());
                    } else if check_name(&name).is_ok() && self.home(&name) == home {
                        names.push(name.into());
                    }
                }
            }
        }
        Ok(names)
    }
}

impl Backend for FilesBackend {
    // Loose before packed, always: whoever packs a ref removes its file only afterwards.
    fn read(&self, name: &[u8]) -> Result<Option<Target>> {
        match self.read_loose(name)? {
            None if is_shared(name) => Ok(self.packed()?.get(name).map(Target::Object)),
            loose => Ok(loose),
        }
    }

    fn list(&self) -> Result<Vec<(BString, Result<Target>)>> {
        let loose = self.loose_names(b"refs/")?.into_iter();
        let mut refs: BTreeMap<BString, Result<Target>> =
            loose.filter_map(|name| self.read_loose(&name).transpose().map(|target| (name, target))).collect();
        for (name, id) in self.packed()?.starting_with(b"refs/") {
            refs.entry(name.clone()).or_insert_with(|| check_name(name).map(|()| Target::Object(id)));
        }
        Ok(refs.into_iter().collect())
    }

    fn commit(&self, updates: &[Update], reason: &Reason<'_>) -> Result<()> {
        Transaction::prepare(self, updates)?.commit(reason)
    }

    fn log(&self, name: &[u8]) -> Result<Vec<LogEntry>> {
        let text = files::read_if_present(&self.log_path(name))?.unwrap_or_default();
        Ok(text.lines().filter_map(|line| LogEntry::parse(line, self.hash)).collect())
    }
}
