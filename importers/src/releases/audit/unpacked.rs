//! The files that a release must have in Git, by the rules of the manual.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;
use std::time::UNIX_EPOCH;

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::{Proof, SourceFile};
use git_ferry_core::object::{Kind, Mode};
use git_ferry_core::worktree::vet_path;
use git_ferry_core::{AtPath, Error, HashKind, Hasher, Result, inflation};

use super::{tar, zip};
use crate::releases::members::decompressed;

pub(super) struct Unpacked {
    pub files: BTreeMap<BString, SourceFile>,
    /// The latest time of any file.
    pub newest: Option<i64>,
    hash: HashKind,
    /// The size of the archive, and of its files so far.
    archive_size: u64,
    unpacked_size: u64,
}

impl Unpacked {
    pub fn read(path: &Path, hash: HashKind) -> Result<Self> {
        let mut unpacked =
            Self { files: BTreeMap::new(), newest: None, hash, archive_size: u64::MAX, unpacked_size: 0 };
        if path.is_dir() {
            unpacked.add_folder(path, b"")?;
            return Ok(unpacked);
        }

        unpacked.archive_size = path.metadata()?.len();
        if is_zip(path)? {
            zip::unpack(File::open(path)?, &mut unpacked)?;
        } else {
            let mut stream = decompressed(BufReader::new(File::open(path)?), &Default::default())?;
            tar::unpack(&mut BufReader::new(&mut stream), &mut unpacked)?;
        }
        unpacked.strip_top_folder();
        Ok(unpacked)
    }

    /// A file whose content is the `size` bytes of `content`.
    pub fn file(&mut self, mode: Mode, size: u64, content: &mut dyn Read) -> Result<SourceFile> {
        self.unpacked_size = self.unpacked_size.saturating_add(size);
        inflation::check(self.archive_size, self.unpacked_size)?;
        let mut hasher = Hasher::for_object(self.hash, Kind::Blob, size);
        let mut buffer = [0; 16 << 10];
        let mut left = size;
        while left > 0 {
            let piece = &mut buffer[..left.min(16 << 10) as usize];
            content.read_exact(piece)?;
            hasher.update(piece);
            left -= piece.len() as u64;
        }
        if content.read(&mut buffer)? > 0 {
            return Err(Error::invalid("a file is longer than it claims"));
        }
        Ok(SourceFile { mode, proof: Proof::Id(hasher.finish()) })
    }

    /// Takes the place of any file of that name.
    pub fn add(&mut self, name: &[u8], file: SourceFile, modified: Option<i64>) {
        let path = normalized(name);
        let top = path.split_str("/").next().unwrap_or_default();
        let is_from_macos = top == b"__MACOSX" || (top == path && top.starts_with(b"._"));
        let is_forbidden = path.contains(&0) || vet_path(&path, Mode::FILE).is_err();
        if !is_from_macos && !is_forbidden {
            self.files.insert(path, file);
            self.newest = self.newest.max(modified);
        }
    }

    pub fn add_hard_link(&mut self, name: &[u8], target: &[u8], modified: Option<i64>) {
        if let Some(&file) = self.files.get(&normalized(target)) {
            self.add(name, file, modified);
        }
    }

    /// `prefix` is the folder's path in the release, with a slash.
    fn add_folder(&mut self, folder: &Path, prefix: &[u8]) -> Result<()> {
        for entry in folder.read_dir().at_path(folder)? {
            let entry = entry.at_path(folder)?;
            let path = entry.path();
            let name = [prefix, entry.file_name().as_encoded_bytes()].concat();
            let metadata = entry.metadata().at_path(&path)?;
            if metadata.is_dir() {
                self.add_folder(&path, &[&name[..], b"/"].concat())?;
            } else if metadata.is_symlink() {
                let target = path.read_link().at_path(&path)?.into_os_string().into_encoded_bytes();
                let link = self.file(Mode::SYMLINK, target.len() as u64, &mut &target[..])?;
                self.add(&name, link, None);
            } else if metadata.is_file() {
                let mode = if git_ferry_core::is_executable(&metadata) { Mode::EXECUTABLE } else { Mode::FILE };
                let file = self.file(mode, metadata.len(), &mut File::open(&path).at_path(&path)?)?;
                let age = metadata.modified().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
                self.add(&name, file, age.map(|age| age.as_secs().cast_signed()));
            }
        }
        Ok(())
    }

    fn strip_top_folder(&mut self) {
        let top_of = |path: &BString| path.split_once_str("/").map(|(top, _)| top.to_vec());
        let Some(top) = self.files.keys().next().and_then(top_of) else { return };
        if self.files.keys().all(|path| top_of(path).as_ref() == Some(&top)) {
            let files = std::mem::take(&mut self.files);
            self.files = files.into_iter().map(|(path, file)| (path[top.len() + 1..].into(), file)).collect();
        }
    }
}

/// A zip file may start with a program that unpacks it.
fn is_zip(path: &Path) -> Result<bool> {
    let mut start = Vec::new();
    File::open(path)?.take(4).read_to_end(&mut start)?;
    let is_program = ["MZ", "#!", "\x7fELF"].iter().any(|magic| start.starts_with_str(magic));
    let is_named_so = path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("zip") || ending == "jar");
    Ok(matches!(start[..], [b'P', b'K', 3..=7, 4..=8]) || (is_program && is_named_so))
}

fn normalized(name: &[u8]) -> BString {
    let components: Vec<&[u8]> = name.split_str("/").filter(|it| !it.is_empty() && *it != b".").collect();
    components.join(&b'/').into()
}
