//! The checksums that other systems keep of their files, and hashing what is written.

use std::fmt;
use std::io::{self, Write};

use serde::{Deserialize, Serialize};
use sha1::Digest as _;

use crate::error::{Error, Result};
use crate::id::{HashKind, Hasher, ObjectId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Checksum {
    Md5([u8; 16]),
    Sha1([u8; 20]),
}

impl Checksum {
    /// Its length tells which it is.
    pub fn from_hex(hex: &[u8]) -> Option<Self> {
        let digit = |byte: u8| char::from(byte).to_digit(16);
        let bytes: Vec<u8> = hex
            .chunks(2)
            .map(|pair| Some((digit(pair[0])? << 4 | digit(*pair.get(1)?)?) as u8))
            .collect::<Option<_>>()?;
        bytes[..].try_into().map(Self::Md5).or_else(|_| bytes[..].try_into().map(Self::Sha1)).ok()
    }

    /// Fails unless what `write` writes has this checksum.
    pub fn check(self, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        let mut state = match self {
            Self::Md5(_) => State::Md5(md5::Md5::new()),
            Self::Sha1(_) => State::Sha1(sha1::Sha1::new()),
        };
        write(&mut state)?;
        let actual = match state {
            State::Md5(state) => Self::Md5(state.finalize().into()),
            State::Sha1(state) => Self::Sha1(state.finalize().into()),
        };
        if actual == self {
            Ok(())
        } else {
            Err(Error::invalid(format!("checksum mismatch: the source says {self}, but the content has {actual}")))
        }
    }
}

impl fmt::Display for Checksum {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, bytes): (&str, &[u8]) = match self {
            Self::Md5(bytes) => ("MD5 ", bytes),
            Self::Sha1(bytes) => ("SHA-1 ", bytes),
        };
        out.write_str(name)?;
        bytes.iter().try_for_each(|byte| write!(out, "{byte:02x}"))
    }
}

enum State {
    Md5(md5::Md5),
    Sha1(sha1::Sha1),
}

impl Write for State {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Md5(state) => state.update(bytes),
            Self::Sha1(state) => state.update(bytes),
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Passes bytes on, and hashes and counts them.
pub struct Hashing<W> {
    out: W,
    hasher: Hasher,
    pub len: u64,
}

impl<W: Write> Hashing<W> {
    pub fn new(out: W, hash: HashKind) -> Self {
        Self { out, hasher: Hasher::new(hash), len: 0 }
    }

    pub fn finish(self) -> (ObjectId, W) {
        (self.hasher.finish(), self.out)
    }
}

impl<W: Write> Write for Hashing<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.out.write(bytes)?;
        self.hasher.update(&bytes[..written]);
        self.len += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
