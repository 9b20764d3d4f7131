//! Content that lies outside the store: that of the largefiles and lfs extensions.

use std::path::{Path, PathBuf};

use bstr::ByteSlice;
use git_ferry_core::convert::Plan;
use git_ferry_core::{AtPath, HashKind, Mapped, ObjectId, Result, excerpt, printable_path};

use super::node::damaged;
use super::read::Repository;
use super::settings::LARGE_FILES;

/// A file in here stands in for the largefile at the rest of its path.
pub(super) const STANDINS: &[u8] = b".hglf/";

pub(super) struct Shelves(Vec<PathBuf>);

impl Shelves {
    pub fn new(repository: &Repository, plan: &Plan) -> Self {
        let cache = std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from);
        let cache = cache.or_else(|| Some(Path::new(&std::env::var_os("HOME")?).join(".cache")));
        let users = cache.iter().flat_map(|cache| [cache.join("largefiles"), cache.join("lfs")]);
        let given = plan.list(LARGE_FILES).iter().map(PathBuf::from);
        Self(repository.large_folders.iter().cloned().chain(given).chain(users).collect())
    }

    /// The content with this hash. A damaged copy is an error only if there is no sound one.
    pub fn find(&self, hash: ObjectId) -> Result<Option<Mapped>> {
        let (hex, mut found) = (hash.to_string(), Ok(None));
        let (first, second) = (&hex[..2], &hex[2..4]);
        let names = [hex.clone(), format!("{first}/{}", &hex[2..]), format!("{first}/{second}/{hex}")];
        for path in
            self.0.iter().flat_map(|folder| names.iter().map(|name| folder.join(name))).filter(|it| it.is_file())
        {
            let content = Mapped::open(&path).at_path(&path)?;
            if hash.hash_kind().checksum(&content) == hash {
                return Ok(Some(content));
            }
            found = Err(damaged(format!("{} does not have the hash that is its name", printable_path(&path))));
        }
        found
    }
}

/// The hash of the largefile, if this is a stand-in.
pub(super) fn stood_in_for(path: &[u8], content: &[u8]) -> Option<ObjectId> {
    HashKind::Sha1.parse_hex(Some(content).filter(|_| path.starts_with(STANDINS))?.trim_ascii())
}

/// What a revlog holds for an lfs file.
pub(super) struct Pointer {
    pub hash: ObjectId,
    /// The lines of metadata that the revision's own hash covers.
    pub metadata: Vec<u8>,
    /// Without Mercurial's additions, as Git LFS reads it.
    pub for_git: Vec<u8>,
}

impl Pointer {
    pub fn parse(text: &[u8]) -> Result<Self> {
        let hash = text.lines().find_map(|line| HashKind::Sha256.parse_hex(line.strip_prefix(b"oid sha256:")?));
        let hash = hash.ok_or_else(|| damaged(format!("its lfs pointer is malformed: {}", excerpt(text))))?;
        let metadata = text.lines().filter_map(|line| line.strip_prefix(b"x-hg-")?.split_once_str(" "));
        let for_git = text.lines_with_terminator().filter(|line| !line.starts_with(b"x-"));
        Ok(Self {
            hash,
            metadata: metadata.flat_map(|(key, value)| [key, b": ", value, b"\n"].concat()).collect(),
            for_git: for_git.flatten().copied().collect(),
        })
    }
}
