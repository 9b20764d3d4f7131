//! What a run leaves for the next: the name of the main line, and of each branch whose damage it skipped.

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::HistoryWriter;
use git_ferry_core::{Error, Result};

pub(super) struct Memory {
    /// As the last run chose it.
    pub main: Option<BString>,
    damaged_before: Vec<BString>,
    damaged: Vec<BString>,
}

impl Memory {
    pub fn load(writer: &HistoryWriter<'_>) -> Result<Self> {
        let saved = writer.saved_source()?.unwrap_or_default();
        let mut memory = Self { main: None, damaged_before: Vec::new(), damaged: Vec::new() };
        if !saved.is_empty() {
            let mut names = crate::saved::body(&saved)?.split_str("\0").map(BString::from);
            memory.main = names.next();
            memory.damaged_before = names.collect();
        }
        Ok(memory)
    }

    pub fn save(&self, main: &[u8], writer: &mut HistoryWriter<'_>) {
        let names = std::iter::once(main).chain(self.damaged.iter().map(|name| name.as_bytes()));
        writer.save_at_end(crate::saved::with_version(&bstr::join("\0", names)));
    }

    /// Goes on without the tip or the tags of `branch`, unless that might delete refs that an earlier run made.
    pub fn skip_damaged_branch(&mut self, branch: &[u8], damage: Error, writer: &mut HistoryWriter<'_>) -> Result<()> {
        let is_new_damage = !self.damaged_before.iter().any(|name| name == branch);
        if is_new_damage && !writer.is_verifying() && !writer.converted_before()?.is_empty() {
            return Err(Error::invalid(damage).with_hint(
                "going on could delete converted refs: repair the branch, or convert into a new destination",
            ));
        }
        self.damaged.push(branch.into());
        writer.skip_damaged(damage)
    }

    pub fn has_damaged_branch(&self) -> bool {
        !self.damaged.is_empty()
    }
}
