//! What a patch is applied to.

use bstr::BString;
use git_ferry_core::attributes::Attributes;
use git_ferry_core::object::{Bytes, Entry, Kind, Mode, Objects};
use git_ferry_core::{Error, HashKind, ObjectId, Repository, Result, printable};

/// Fewer digits than this find a blob by chance.
const SHORTEST_ID: usize = 4;

#[derive(Clone, Debug)]
pub struct File {
    pub mode: Mode,
    /// A submodule's is the line that a diff shows for it.
    pub content: Bytes,
    /// Null for a submodule whose commit is not known.
    pub id: ObjectId,
}

impl File {
    pub fn new(hash: HashKind, mode: Mode, content: impl Into<Bytes>) -> Self {
        let content = content.into();
        let commit = || hash.parse_hex(content.strip_prefix(b"Subproject commit ")?.get(..hash.hex_len())?);
        let id =
            if mode == Mode::SUBMODULE { commit().unwrap_or(hash.null()) } else { hash.id_of(Kind::Blob, &content) };
        Self { mode, content, id }
    }

    pub fn stored(objects: &impl Objects, Entry { mode, id }: Entry) -> Result<Self> {
        let content = match mode.canonical() {
            Mode::SUBMODULE => format!("Subproject commit {id}\n").into_bytes().into(),
            _ => objects.read(id, Kind::Blob)?,
        };
        Ok(Self { mode: mode.canonical(), content, id })
    }

    pub fn entry(&self) -> Entry {
        Entry { mode: self.mode, id: self.id }
    }

    /// Whether its id starts with these digits.
    pub fn is(&self, digits: &[u8]) -> bool {
        self.id.to_string().as_bytes().starts_with(digits)
    }
}

/// What keeps a file from being created.
pub enum Obstacle {
    InIndex,
    OnDisk,
    /// A file or a symlink where a folder is needed.
    Above(BString, Mode),
}

impl Obstacle {
    pub fn error(&self, path: &[u8]) -> Error {
        let path = printable(path);
        Error::refused(match self {
            Self::InIndex => format!("{path}: already exists in index"),
            Self::OnDisk => format!("{path}: already exists in working directory"),
            Self::Above(_, Mode::SYMLINK) => format!("affected file '{path}' is beyond a symbolic link"),
            Self::Above(file, _) => format!("{path}: '{}' is in the way, and is no folder", printable(file)),
        })
    }
}

pub trait Files {
    fn repo(&self) -> Option<&Repository>;

    fn attributes(&self) -> &Attributes;

    /// `None` if it is not there. `expected` is the mode that the patch gives it, and `has_crlf` what its context shows.
    fn read(&self, path: &[u8], expected: Option<Mode>, has_crlf: bool) -> Result<Option<File>>;

    /// Why a file that is not there is not, as Git puts it.
    fn absence(&self) -> &'static str {
        "does not exist in index"
    }

    /// The files for which `is_replaced` holds do not count.
    fn obstacle(&self, path: &[u8], is_replaced: &dyn Fn(&[u8]) -> bool) -> Result<Option<Obstacle>>;

    fn hash(&self) -> HashKind {
        self.repo().map(Repository::hash).unwrap_or_default()
    }

    /// The one blob in the repository whose id starts so.
    fn blob(&self, digits: &[u8]) -> Result<Option<Bytes>> {
        let Some(store) = self.repo().map(Repository::store).filter(|_| digits.len() >= SHORTEST_ID) else {
            return Ok(None);
        };
        let mut ids = store.ids_with_prefix(digits)?;
        ids.retain(|&id| store.kind(id).is_ok_and(|kind| kind == Kind::Blob));
        ids.first().filter(|_| ids.len() == 1).map(|&id| store.read(id, Kind::Blob)).transpose()
    }
}
