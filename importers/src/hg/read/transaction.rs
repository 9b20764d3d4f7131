//! A transaction that is open, or that was abandoned.
//!
//! Mercurial only appends to its revlogs and to the obsstore, and writes the changelog last. Before it appends to a
//! file, it notes the file's length in `journal`, which it deletes at the end. Cutting the changelog and the obsstore
//! to those lengths gives the last finished state, as `hg recover` would. No changeset names what the other revlogs
//! have gained.

use std::path::Path;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::Result;
use git_ferry_core::files::read_if_present;

/// Where the releases of Mercurial keep the bookmarks from before the transaction.
const BOOKMARK_BACKUPS: [&str; 3] = ["journal.bookmarks", "journal.backup.bookmarks.bck", "journal.backup.bookmarks"];

pub(super) struct Transaction {
    lengths: HashMap<BString, usize>,
}

impl Transaction {
    pub fn in_store(store: &Path) -> Result<Option<Self>> {
        Ok(read_if_present(&store.join("journal"))?.map(|journal| Self::parse(&journal)))
    }

    /// The last line may be half written. A later line for a file replaces an earlier one.
    fn parse(journal: &[u8]) -> Self {
        let entry = |line: &[u8]| {
            let (name, length) = line.strip_suffix(b"\n")?.split_once_str("\0")?;
            Some((name.into(), length.to_str().ok()?.parse().ok()?))
        };
        Self { lengths: journal.lines_with_terminator().filter_map(entry).collect() }
    }

    /// `None` if the transaction has not touched that file of the store.
    pub fn length_before(&self, name: &str) -> Option<usize> {
        self.lengths.get(name.as_bytes().as_bstr()).copied()
    }

    /// `folder` is the one that holds the bookmarks.
    pub fn bookmarks_before(&self, folder: &Path) -> Result<Option<Vec<u8>>> {
        BOOKMARK_BACKUPS.iter().find_map(|name| read_if_present(&folder.join(name)).transpose()).transpose()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn only_whole_lines_count(first: usize, second: usize, cut in 0usize..9) {
            let journal = format!("00changelog.i\0{first}\ndata/a.i\x007\n00changelog.i\0{second}\n");
            let transaction = Transaction::parse(&journal.as_bytes()[..journal.len() - cut]);
            prop_assert_eq!(transaction.length_before("00changelog.i"), Some(if cut == 0 { second } else { first }));
        }
    }
}
