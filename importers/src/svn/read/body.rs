//! A text in memory or, if it is too large for that, in a temporary file.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Arc;

use git_ferry_core::object::Bytes;
use git_ferry_core::{Error, Result};

pub(in crate::svn) enum Body {
    Memory(Bytes),
    Spilled(File, u64),
}

impl Body {
    pub fn len(&self) -> u64 {
        match self {
            Self::Memory(bytes) => bytes.len() as u64,
            Self::Spilled(_, len) => *len,
        }
    }

    pub fn write_to(&self, out: &mut dyn Write) -> Result<()> {
        match self {
            Self::Memory(bytes) => out.write_all(bytes)?,
            Self::Spilled(file, _) => {
                let mut file: &File = file;
                file.rewind()?;
                io::copy(&mut file, out)?;
            }
        }
        Ok(())
    }

    pub fn view(&self, offset: u64, len: u64) -> Result<Cow<'_, [u8]>> {
        if offset.checked_add(len).is_none_or(|end| end > self.len()) {
            return Err(Error::invalid("a delta reads past the end of the text that it is based on"));
        }
        match self {
            Self::Memory(bytes) => Ok(bytes[offset as usize..][..len as usize].into()),
            Self::Spilled(file, _) => {
                let (mut file, mut view) = (file, vec![0; len as usize]);
                file.seek(SeekFrom::Start(offset)).and_then(|_| file.read_exact(&mut view))?;
                Ok(view.into())
            }
        }
    }
}

/// Where texts go that are larger than `most_in_memory`.
#[derive(Clone, Copy)]
pub(in crate::svn) struct Spill<'a> {
    pub folder: &'a Path,
    pub most_in_memory: u64,
}

/// Collects a text.
pub(in crate::svn) struct Sink<'a> {
    spill: Spill<'a>,
    /// What is not in the file yet. A writer may append to it and then call [`Self::settle`].
    pub tail: Vec<u8>,
    file: Option<File>,
}

impl<'a> Sink<'a> {
    /// `expected` is only a guess at the size.
    pub fn new(spill: Spill<'a>, expected: u64) -> Self {
        Self { spill, tail: Vec::with_capacity(expected.min(1 << 20) as usize), file: None }
    }

    pub fn settle(&mut self) -> io::Result<()> {
        if self.file.is_some() || self.tail.len() as u64 > self.spill.most_in_memory {
            let file = self.file.take().map_or_else(|| tempfile::tempfile_in(self.spill.folder), Ok)?;
            self.file.insert(file).write_all(&self.tail)?;
            self.tail.clear();
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Body> {
        self.settle()?;
        let Some(mut file) = self.file else {
            self.tail.shrink_to(self.tail.len() + self.tail.len() / 8);
            return Ok(Body::Memory(Arc::new(self.tail)));
        };
        let len = file.stream_position()?;
        Ok(Body::Spilled(file, len))
    }
}

impl Write for Sink<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let bytes = &bytes[..bytes.len().min(1 << 20)];
        self.tail.extend_from_slice(bytes);
        self.settle().map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
