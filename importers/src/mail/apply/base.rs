//! The files that a patch was made from, rebuilt from the ids on its index lines.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use git_ferry_core::attributes::Attributes;
use git_ferry_core::object::Mode;
use git_ferry_core::{Error, Repository, Result, printable};

use super::files::{File, Files, Obstacle};
use crate::mail::patch::FilePatch;
use crate::mail::repair::Repairer;

pub struct Base<'a> {
    pub files: BTreeMap<BString, File>,
    current: &'a dyn Files,
}

impl<'a> Base<'a> {
    /// A rename or a change of mode has no index line, and takes the `current` file.
    pub fn of(patches: &[FilePatch<'_>], current: &'a dyn Files, repairer: &Repairer) -> Result<Self> {
        let mut files = BTreeMap::new();
        for patch in patches {
            let Some(path) = patch.old.path.as_ref().filter(|path| !files.contains_key(*path)) else { continue };
            let (actual, shown) = (current.read(path, patch.old.mode, false).unwrap_or(None), printable(path));
            let mode = patch.old.mode.or(actual.as_ref().map(|file| file.mode)).unwrap_or(Mode::FILE);
            let content = match &patch.old.id {
                _ if mode == Mode::SUBMODULE => {
                    let line = patch.hunks.iter().flat_map(|hunk| &hunk.lines).find(|line| line.sign == b'-');
                    line.map(|line| line.text.to_vec().into()).or(actual.map(|file| file.content))
                }
                Some(id) => repairer.blob(id, actual, current)?,
                None => actual.filter(|_| patch.hunks.is_empty()).map(|file| file.content),
            };
            let lacking = || Error::missing(format!("sha1 information is lacking or useless ({shown})."));
            files.insert(path.clone(), File::new(current.hash(), mode, content.ok_or_else(lacking)?));
        }
        Ok(Self { files, current })
    }
}

impl Files for Base<'_> {
    fn repo(&self) -> Option<&Repository> {
        self.current.repo()
    }

    fn attributes(&self) -> &Attributes {
        self.current.attributes()
    }

    fn read(&self, path: &[u8], _: Option<Mode>, _: bool) -> Result<Option<File>> {
        Ok(self.files.get(path.as_bstr()).cloned())
    }

    fn obstacle(&self, path: &[u8], is_replaced: &dyn Fn(&[u8]) -> bool) -> Result<Option<Obstacle>> {
        Ok((self.files.contains_key(path.as_bstr()) && !is_replaced(path)).then_some(Obstacle::InIndex))
    }
}
