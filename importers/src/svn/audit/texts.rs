//! What both readers need to say what a commit must have for a file: its properties and its checksums.

use std::io::{BufRead, Read};

use bstr::ByteSlice;
use git_ferry_core::checksum::Checksum;
use git_ferry_core::convert::{Proof, SourceFile};
use git_ferry_core::object::{Kind, Mode};
use git_ferry_core::{Error, HashKind, Result};

use super::model::{File, Property};
use crate::svn::read::{Body, Spill};

/// How the text of a symlink starts.
pub(super) const LINK: &[u8] = b"link ";
const LONGEST_LINE: u64 = 64;

#[derive(Clone, Copy)]
pub(super) struct Setup<'a> {
    pub spill: Spill<'a>,
    pub hash: HashKind,
    /// Damaged files are then in no commit, so every text must be read to tell which those are.
    pub skips_damage: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Digests {
    md5: Option<Checksum>,
    sha1: Option<Checksum>,
}

impl Digests {
    pub fn parse(md5: Option<&[u8]>, sha1: Option<&[u8]>) -> Self {
        // Zeros mean that it is not known.
        let parse = |hex: &[u8]| if hex.iter().all(|&digit| digit == b'0') { None } else { Checksum::from_hex(hex) };
        Self { md5: md5.and_then(parse), sha1: sha1.and_then(parse) }
    }

    /// Subversion goes by the MD5. A dump that was edited may have a stale SHA-1 beside it.
    pub fn preferred(self) -> Option<Checksum> {
        self.md5.or(self.sha1)
    }

    pub fn show_same_text_as(self, other: Self) -> bool {
        self.md5.is_some() && self == other
    }

    /// The checksum that `body` has, or `None` if there is none to try.
    pub fn check(self, body: &Body) -> Result<Option<Checksum>> {
        let mut outcome = Ok(None);
        for checksum in [self.md5, self.sha1].into_iter().flatten() {
            outcome = checksum.check(|out| body.write_to(out)).map(|()| Some(checksum));
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }
}

impl File {
    pub fn apply(&mut self, properties: &[Property]) {
        for (name, value) in properties {
            match &name[..] {
                b"svn:special" => self.is_special = value.is_some(),
                b"svn:executable" => self.is_executable = value.is_some(),
                b"svn:keywords" => self.has_keywords = value.is_some(),
                _ => {}
            }
        }
    }

    /// For a text with this checksum. `start` is its first bytes, which matter only if the file is special.
    pub fn expected_by_checksum(self, checksum: Checksum, start: &[u8]) -> SourceFile {
        let mode = self.mode(start);
        SourceFile { mode, proof: Proof::Checksum(if mode == Mode::SYMLINK { LINK } else { b"" }, checksum) }
    }

    /// For the text `body`. Fails if that does not have its checksum.
    pub fn expected_by_text(self, body: &Body, digests: Digests, hash: HashKind) -> Result<SourceFile> {
        if let Some(checksum) = digests.check(body)? {
            return Ok(self.expected_by_checksum(checksum, &body.view(0, body.len().min(LINK.len() as u64))?));
        }
        let text = body.view(0, body.len())?;
        let mode = self.mode(&text);
        let content = if mode == Mode::SYMLINK { &text[LINK.len()..] } else { &text };
        Ok(SourceFile { mode, proof: Proof::Id(hash.id_of(Kind::Blob, content)) })
    }

    fn mode(self, start: &[u8]) -> Mode {
        if self.is_special && start.starts_with(LINK) {
            Mode::SYMLINK
        } else if self.is_executable {
            Mode::EXECUTABLE
        } else {
            Mode::FILE
        }
    }
}

pub(super) fn number(digits: &[u8]) -> Result<u64> {
    let parsed = digits.trim_ascii().to_str().ok().and_then(|digits| digits.parse().ok());
    parsed.ok_or_else(|| Error::invalid("a number is malformed"))
}

/// Reads names and values up to their end mark, or until `claimed_len` bytes are read.
pub(super) fn read_properties(input: &mut impl BufRead, claimed_len: u64) -> Result<Vec<Property>> {
    let malformed = || Error::invalid("a list of properties is malformed");
    let mut properties: Vec<Property> = Vec::new();
    let mut consumed = 0u64;
    while consumed != claimed_len || consumed > 0 && input.fill_buf()?.starts_with(b"PROPS-END") {
        let mut line = Vec::new();
        consumed += input.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line)? as u64;
        if matches!(&line[..], b"PROPS-END\n" | b"END\n") {
            break;
        }
        let (letter, len) = line.split_once_str(" ").ok_or_else(malformed)?;
        let len = number(len)?;
        let mut field = Vec::new();
        consumed += input.by_ref().take(len.saturating_add(1)).read_to_end(&mut field)? as u64;
        if field.pop() != Some(b'\n') || field.len() as u64 != len {
            return Err(malformed());
        }
        match (letter, properties.last_mut()) {
            (b"K" | b"D", _) => properties.push((field, None)),
            (b"V", Some((_, value @ None))) => *value = Some(field),
            _ => return Err(malformed()),
        }
    }
    Ok(properties)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn properties_read_back_and_a_cut_is_noticed(pairs in prop::collection::vec(("[a\n]{0,4}", "(K 1\n|END\n|a){0,3}"), 0..5), cut: prop::sample::Index) {
            let write = |(name, value): &(String, String)| format!("K {}\n{name}\nV {}\n{value}\n", name.len(), value.len());
            let text = pairs.iter().map(write).collect::<String>() + "END\n";
            let expected: Vec<Property> = pairs.into_iter().map(|(name, value)| (name.into(), Some(value.into()))).collect();
            prop_assert_eq!(read_properties(&mut text.as_bytes(), u64::MAX).unwrap(), expected);
            prop_assert!(read_properties(&mut &text.as_bytes()[..cut.index(text.len())], u64::MAX).is_err());
        }
    }
}
