//! The other object folders that a store borrows from.

use std::path::{Path, PathBuf};

use bstr::ByteSlice;

use crate::error::Result;
use crate::platform::path_from_bytes;
use crate::{files, quote};

/// `own`, then `extra`, then whatever their `info/alternates` files name, each once.
pub(super) fn resolve(own: &Path, extra: Vec<PathBuf>) -> Result<Vec<PathBuf>> {
    let mut folders = vec![own.canonicalize().unwrap_or_else(|_| own.to_owned())];
    // As in Git, an alternate that has gone is no error until an object is missed.
    let add = |folders: &mut Vec<PathBuf>, folder: PathBuf| {
        folders.extend(folder.canonicalize().ok().filter(|folder| !folders.contains(folder)));
    };
    extra.into_iter().for_each(|folder| add(&mut folders, folder));
    let mut next = 0;
    while let Some(folder) = folders.get(next).cloned() {
        let list = files::read_if_present(&folder.join("info/alternates"))?.unwrap_or_default();
        for line in list.lines().filter(|line| !line.is_empty() && !line.starts_with(b"#")) {
            let name = quote::unquote(line).map_or_else(|_| line.to_vec(), |(_, name)| name);
            add(&mut folders, folder.join(path_from_bytes(&name)));
        }
        next += 1;
    }
    Ok(folders)
}
