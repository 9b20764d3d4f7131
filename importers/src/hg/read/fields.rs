//! Taking the big-endian fields of a binary record one by one.

use git_ferry_core::{Error, Result};

use crate::hg::node::Node;

#[derive(Clone, Copy)]
pub(super) struct Fields<'a>(pub &'a [u8]);

pub(super) fn cut_short() -> Error {
    Error::invalid("the data is cut short")
}

impl<'a> Fields<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn bytes(&mut self, len: usize) -> Result<&'a [u8]> {
        self.0.split_off(..len).ok_or_else(cut_short)
    }

    /// An unsigned number of `width` bytes.
    pub fn number(&mut self, width: usize) -> Result<usize> {
        Ok(self.bytes(width)?.iter().fold(0, |number, &byte| number << 8 | usize::from(byte)))
    }

    /// Bytes that follow their length.
    pub fn counted(&mut self, width: usize) -> Result<&'a [u8]> {
        self.number(width).and_then(|len| self.bytes(len))
    }

    /// The bytes before the next `end`, which is passed over.
    pub fn until(&mut self, end: u8) -> Result<&'a [u8]> {
        let len = memchr::memchr(end, self.0).ok_or_else(cut_short)?;
        Ok(&self.bytes(len + 1)?[..len])
    }

    pub fn node(&mut self) -> Result<Node> {
        let (node, rest) = self.0.split_first_chunk().ok_or_else(cut_short)?;
        self.0 = rest;
        Ok(Node(*node))
    }
}
