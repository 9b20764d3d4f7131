//! Where things are: the branch that a checkout or a stacked branch names, and the repository of a branch.

use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use git_ferry_core::files::read_if_present;
use git_ferry_core::{AtPath, Error, Result, path_from_bytes};

const MOST_REFERENCES: usize = 16;

/// A branch on this machine.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Location {
    /// The folder that holds `.bzr`.
    pub folder: PathBuf,
    /// Its name, if it is colocated.
    pub colocated: Option<BString>,
}

impl Location {
    /// Reads a URL such as `file:///a/b,branch=c`, or one that is relative to `base`. `None` if it names a server.
    pub fn parse(url: &[u8], base: &Path) -> Option<Self> {
        let url = url.trim_ascii();
        let path = match url.split_once_str("://") {
            Some((b"file", path)) => path.strip_prefix(b"localhost").unwrap_or(path),
            Some(_) => return None,
            None => url,
        };
        let path = match path {
            [b'/', _drive, b':', ..] if cfg!(windows) => &path[1..],
            _ => path,
        };
        let path = path.strip_suffix(b"/").unwrap_or(path);

        let last_segment = path.rfind_byte(b'/').map_or(0, |slash| slash + 1);
        let comma = path[last_segment..].find_byte(b',').map_or(path.len(), |comma| last_segment + comma);
        let (path, parameters) = path.split_at(comma);
        let name = parameters.split_str(",").find_map(|parameter| parameter.strip_prefix(b"branch="));
        let colocated = name.filter(|name| !name.is_empty()).map(unescaped);
        Some(Self { folder: base.join(path_from_bytes(&unescaped(path))), colocated })
    }

    /// The folder with its tip and tags.
    pub fn branch_folder(&self) -> PathBuf {
        match &self.colocated {
            Some(name) => self.folder.join(".bzr/branches").join(path_from_bytes(name)),
            None => self.folder.join(".bzr/branch"),
        }
    }

    /// The URL that it stands for, if it is only a reference to another branch.
    pub fn reference(&self) -> Result<Option<BString>> {
        let folder = self.branch_folder();
        if !read_if_present(&folder.join("format"))?.is_some_and(|format| format.contains_str("Reference")) {
            return Ok(None);
        }
        Ok(Some(read_if_present(&folder.join("location"))?.unwrap_or_default().trim_ascii().into()))
    }

    /// The real branch that `url` leads to, by way of any references. `None` if that is not on this machine.
    pub fn follow(url: &[u8], base: &Path) -> Result<Option<Self>> {
        let mut next = Self::parse(url, base);
        for _ in 0..MOST_REFERENCES {
            let Some(mut location) = next.filter(|it| it.branch_folder().join("format").is_file()) else { break };
            location.folder = location.folder.canonicalize().at_path(&location.folder)?;
            match location.reference()? {
                Some(url) => next = Self::parse(&url, &location.folder),
                None => return Ok(Some(location)),
            }
        }
        Ok(None)
    }
}

/// The `.bzr/repository` in `folder`, or the nearest above it. `folder` is canonical.
pub(super) fn repository_of(folder: &Path) -> Result<PathBuf> {
    let nearest = folder.ancestors().map(|above| above.join(".bzr/repository")).find(|path| path.is_dir());
    nearest.ok_or_else(|| Error::missing("its revisions are in a shared repository, but none is above it"))
}

/// Without its `%XX`.
pub(super) fn unescaped(mut text: &[u8]) -> BString {
    let mut bytes = BString::default();
    while let Some(&byte) = text.split_off_first() {
        let digits = text.get(..2).filter(|digits| byte == b'%' && digits.iter().all(u8::is_ascii_hexdigit));
        match digits.and_then(|digits| u8::from_str_radix(digits.to_str().ok()?, 16).ok()) {
            Some(escaped) => {
                bytes.push(escaped);
                text = &text[2..];
            }
            None => bytes.push(byte),
        }
    }
    bytes
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn an_escaped_url_reads_back(folder in "[a,%é =]{1,5}", name in "[a,%é/]{1,5}", slash in "/?") {
            let escaped = |text: &str| String::from_iter(text.bytes().map(|byte| format!("%{byte:02X}")));
            let url = format!("../{}{slash},branch={}{slash}", escaped(&folder), escaped(&name));
            let expected = Location { folder: Path::new("base/..").join(folder), colocated: Some(name.into()) };
            prop_assert_eq!(Location::parse(url.as_bytes(), Path::new("base")), Some(expected));
            prop_assert_eq!(Location::parse(format!("bzr+ssh://example.invalid/{url}").as_bytes(), Path::new("base")), None);
        }
    }
}
