//! What is on disk under the top of a work tree. No symlink is ever followed.

use std::fs;
use std::path::PathBuf;

use bstr::ByteSlice;

use crate::error::Result;
use crate::files;
use crate::platform::path_from_bytes;

pub(super) struct Top(pub PathBuf);

impl Top {
    pub fn place(&self, path: &[u8]) -> PathBuf {
        self.0.join(path_from_bytes(path))
    }

    /// The first folder above `path` that is a file or a symlink instead.
    pub fn blocker<'p>(&self, path: &'p [u8]) -> Option<&'p [u8]> {
        folders_above(path).find(|folder| self.place(folder).symlink_metadata().is_ok_and(|it| !it.is_dir()))
    }

    pub fn holds_only(&self, folder: &[u8], is_known: &dyn Fn(&[u8]) -> bool) -> Result<bool> {
        for place in files::list(&self.place(folder))? {
            let path = [folder, b"/", files::name_of(&place)].concat();
            if !(is_known(&path) || !place.is_symlink() && place.is_dir() && self.holds_only(&path, is_known)?) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Removes the folders above `path` that are empty, except the current one.
    pub fn prune_above(&self, path: &[u8]) {
        let (place, here) = (self.place(path), std::env::current_dir().unwrap_or_default());
        let mut above = place.ancestors().skip(1).take_while(|folder| *folder != self.0 && *folder != here);
        let _ = above.try_for_each(fs::remove_dir);
    }
}

/// Outermost first.
pub fn folders_above(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.find_iter("/").filter(|&slash| slash > 0).map(|slash| &path[..slash])
}
