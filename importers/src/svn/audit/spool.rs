//! A temporary file for what may be needed again and is too much to keep in memory.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use git_ferry_core::Result;

pub(super) struct Spool(File);

/// Where some bytes are in the spool.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Span {
    start: u64,
    pub len: u64,
}

impl Spool {
    pub fn new(folder: &Path) -> Result<Self> {
        Ok(Self(tempfile::tempfile_in(folder)?))
    }

    pub fn append(&mut self, mut input: impl Read) -> Result<Span> {
        let start = self.0.seek(SeekFrom::End(0))?;
        let len = io::copy(&mut input, &mut self.0)?;
        Ok(Span { start, len })
    }

    /// Only one reader can be used at a time.
    pub fn reader(&self, span: Span) -> Result<impl Read> {
        let mut file = &self.0;
        file.seek(SeekFrom::Start(span.start))?;
        Ok(file.take(span.len))
    }

    pub fn bytes(&self, span: Span) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.reader(span)?.read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}
