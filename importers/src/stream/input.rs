//! The bytes of a stream, with a count of its lines. Nothing here waits for more than it must.

use std::io::{self, BufRead, BufReader, Read};

use git_ferry_core::progress::Progress;
use git_ferry_core::{Error, Result};

/// A declared length is believed up to here; beyond it, memory grows only as data really arrives.
const TRUSTED_LENGTH: usize = 1 << 20;

pub(super) struct Input<'a> {
    reader: BufReader<&'a mut dyn Read>,
    progress: &'a dyn Progress,
    /// The line that the next byte is on.
    pub line: u64,
    /// Data may be followed by a line feed. Looking for it at once could wait for ever.
    pub may_skip_line_feed: bool,
}

impl<'a> Input<'a> {
    pub fn new(reader: &'a mut dyn Read, progress: &'a dyn Progress) -> Self {
        Self { reader: BufReader::with_capacity(256 << 10, reader), progress, line: 1, may_skip_line_feed: false }
    }

    /// Hands the buffered bytes to `take`, which says how many it took. They are empty at the end.
    fn take_buffered(&mut self, take: impl FnOnce(&[u8]) -> usize) -> io::Result<usize> {
        while self.reader.buffer().is_empty() {
            match self.reader.fill_buf() {
                Ok([]) => return Ok(0),
                Ok(fresh) => self.progress.advance(fresh.len() as u64),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        let bytes = self.reader.buffer();
        let taken = take(bytes);
        self.line += memchr::memchr_iter(b'\n', &bytes[..taken]).count() as u64;
        self.reader.consume(taken);
        Ok(taken)
    }

    pub fn skip_optional_line_feed(&mut self) -> io::Result<()> {
        if std::mem::take(&mut self.may_skip_line_feed) {
            self.take_buffered(|bytes| usize::from(bytes[0] == b'\n'))?;
        }
        Ok(())
    }

    /// Appends up to and with the next line feed, but no more than `most` bytes.
    pub fn read_line(&mut self, line: &mut Vec<u8>, most: usize) -> io::Result<()> {
        let start = line.len();
        loop {
            let room = most - (line.len() - start);
            let taken = self.take_buffered(|bytes| {
                let len = memchr::memchr(b'\n', bytes).map_or(bytes.len(), |at| at + 1).min(room);
                line.extend_from_slice(&bytes[..len]);
                len
            })?;
            if taken == 0 || taken == room || line.ends_with(b"\n") {
                return Ok(());
            }
        }
    }

    pub fn read_data(&mut self, len: usize) -> Result<Vec<u8>> {
        let mut data = Vec::new();
        while data.len() < len {
            if data.len() == data.capacity() {
                data.try_reserve_exact((len - data.len()).min(TRUSTED_LENGTH.max(data.len())))
                    .map_err(Error::refused)?;
            }
            let room = data.capacity().min(len) - data.len();
            let taken = self.take_buffered(|bytes| {
                data.extend_from_slice(&bytes[..bytes.len().min(room)]);
                bytes.len().min(room)
            })?;
            if taken == 0 {
                return Err(cut_short(format!("the data ends after {} of {len} bytes", data.len())));
            }
        }
        Ok(data)
    }
}

impl Read for Input<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.take_buffered(|bytes| {
            let len = bytes.len().min(out.len());
            out[..len].copy_from_slice(&bytes[..len]);
            len
        })
    }
}

pub(super) const CUT_HINT: &str =
    "the stream was cut short: check that its producer finished, and import all of it again";

pub(super) fn cut_short(message: impl std::fmt::Display) -> Error {
    Error::invalid(message).with_hint(CUT_HINT)
}
