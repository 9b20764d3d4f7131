//! Names that must never be written to disk, in the spellings that macOS and Windows accept too.

use bstr::ByteSlice;
use gix_validate::path::component;

use crate::object::Mode;

const EVERY_SPELLING: component::Options =
    component::Options { protect_windows: false, protect_hfs: true, protect_ntfs: true };

fn is_rejected(name: &[u8], mode: Option<component::Mode>) -> bool {
    gix_validate::path::component(name.as_bstr(), mode, EVERY_SPELLING).is_err()
}

pub(crate) fn is_dot_git(name: &[u8]) -> bool {
    let is_other_fault = |part: &[u8]| matches!(part, b"" | b"." | b"..") || part.contains(&b'/');
    name.split_str("\\").any(|part| !is_other_fault(part) && is_rejected(part, None))
}

pub(crate) fn is_dot_gitmodules(name: &[u8]) -> bool {
    !is_rejected(name, None) && is_rejected(name, Some(component::Mode::Symlink))
}

/// The reason, if an entry of a tree must stay off the disk.
pub(crate) fn vet(name: &[u8], mode: Mode) -> Result<(), &'static str> {
    if matches!(name, b"" | b"." | b"..") || name.contains(&b'/') {
        Err("it could lead out of its folder")
    } else if is_dot_git(name) {
        Err("it is a spelling of .git")
    } else if mode == Mode::SYMLINK && is_dot_gitmodules(name) {
        Err("Git forbids .gitmodules as a symlink")
    } else {
        Ok(())
    }
}

/// The reason, if a path must stay off the disk.
pub fn vet_path(path: &[u8], mode: Mode) -> Result<(), &'static str> {
    let (folders, name) = path.rsplit_once_str("/").map_or((None, path), |(folders, name)| (Some(folders), name));
    folders
        .into_iter()
        .flat_map(|folders| folders.split_str("/"))
        .try_for_each(|folder| vet(folder, Mode::TREE))
        .and(vet(name, mode))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_dot_git_is_refused() {
        for name in [
            ".git",
            ".GiT",
            ".git.",
            ".git  ",
            "git~1",
            ".git::$INDEX_ALLOCATION",
            ".g\u{200c}it",
            "a\\.git\\hooks",
            "..",
            "a/b",
        ] {
            assert!(vet(name.as_bytes(), Mode::FILE).is_err(), "{name}");
        }
        for name in [".gitignore", "git", ".gitmodules", "a\\b", "aux", "a:b", "...", "x."] {
            assert_eq!(vet(name.as_bytes(), Mode::FILE), Ok(()), "{name}");
        }
        assert!(vet(b".gitmodules", Mode::SYMLINK).is_err());
    }
}
