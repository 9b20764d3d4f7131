//! A revision's author, date and message: in a file of their own, or packed with their neighbours'.

use std::ops::Range;
use std::path::Path;

use bstr::ByteSlice;
use git_ferry_core::{AtPath, Result, path_from_bytes};

use super::super::svndiff;
use super::revision_file::unreadable;
use super::{Repository, damaged, number};

/// Changing a packed property replaces its pack with one of another name, which may happen while it is read.
const TRIES: usize = 3;

/// The pack that was read last.
#[derive(Default)]
pub(super) struct Revprops {
    first: u64,
    data: Vec<u8>,
    ranges: Vec<Range<usize>>,
}

impl Revprops {
    pub fn of(&mut self, repository: &Repository<'_>, revision: u64) -> Result<Vec<u8>> {
        if let Some(props) = self.packed(revision) {
            return Ok(props);
        }
        let path = repository.path_of("revprops", revision);
        match (std::fs::read(&path), repository.pack_of("revprops", revision)) {
            (Err(_), Some((first, folder))) if folder.is_dir() && revision > 0 => {
                // Revision 0 is never packed.
                let read = || Self::read(&folder, revision - first.max(1));
                *self = (1..TRIES).fold(read(), |outcome, _| outcome.or_else(|_| read())).at_path(&folder)?;
                self.packed(revision).ok_or_else(|| damaged("its properties are not in their pack"))
            }
            (read, _) => read.map_err(|error| unreadable(&path, error)),
        }
    }

    fn packed(&self, revision: u64) -> Option<Vec<u8>> {
        Some(self.data.get(self.ranges.get(revision.checked_sub(self.first)? as usize)?.clone())?.to_vec())
    }

    fn read(folder: &Path, position: u64) -> Result<Self> {
        let read = |path: &Path| std::fs::read(path).map_err(|error| unreadable(path, error));
        let manifest = read(&folder.join("manifest"))?;
        let name = manifest
            .lines()
            .nth(position as usize)
            .filter(|name| !name.contains(&b'/'))
            .ok_or_else(|| damaged("its manifest is malformed"))?;
        Self::parse(svndiff::expand(&read(&folder.join(path_from_bytes(name)))?, 1)?.into_owned())
            .ok_or_else(|| damaged("the pack is malformed"))
    }

    /// The first revision, the count and each size stand on lines of their own, before an empty one.
    fn parse(data: Vec<u8>) -> Option<Self> {
        let mut at = data.find("\n\n")? + 2;
        let mut numbers = data[..at - 2].lines().map(number);
        let first = numbers.next()??;
        let count = numbers.next()??;
        let range = |size: Option<u64>| {
            let start = at;
            at = at.checked_add(size? as usize)?;
            Some(start..at)
        };
        let ranges: Vec<Range<usize>> = numbers.map(range).collect::<Option<_>>()?;
        (ranges.len() as u64 == count).then_some(Self { first, ranges, data })
    }
}
