//! The audit's own reading of a stream's lines, data and quoted text.

use std::io::{BufRead, BufReader, Read};

use bstr::{BString, ByteSlice};
use git_ferry_core::object::Kind;
use git_ferry_core::{Error, HashKind, Hasher, ObjectId, Result, excerpt};

const LONGEST_LINE: u64 = 64 << 20;

pub(super) struct Lines<'a> {
    input: BufReader<&'a mut dyn Read>,
    /// Of the last line that was read.
    pub number: u64,
    /// The next line, if it has been looked at.
    ahead: Option<BString>,
    /// The `#ferry` comments that have been passed.
    comments: Vec<BString>,
}

impl<'a> Lines<'a> {
    pub fn new(input: &'a mut dyn Read) -> Self {
        Self { input: BufReader::with_capacity(256 << 10, input), number: 0, ahead: None, comments: Vec::new() }
    }

    /// The next line that is no comment, without its line feed.
    pub fn peek(&mut self) -> Result<Option<&BString>> {
        while self.ahead.is_none() {
            let mut line = Vec::new();
            if self.input.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line)? == 0 {
                break;
            }
            self.number += 1;
            let may_lack_end = line == b"done" || line == b"checkpoint" || line.starts_with(b"progress ");
            if line.pop_if(|last| *last == b'\n').is_none() && !may_lack_end && !line.starts_with(b"#") {
                return Err(Error::invalid("the stream ends in the middle of a line"));
            }
            if line.starts_with(b"#ferry ") {
                self.comments.push(line.into());
            } else if !line.starts_with(b"#") {
                self.ahead = Some(line.into());
            }
        }
        Ok(self.ahead.as_ref())
    }

    pub fn take(&mut self) -> Result<Option<BString>> {
        self.peek()?;
        Ok(self.ahead.take())
    }

    pub fn take_comments(&mut self) -> Vec<BString> {
        std::mem::take(&mut self.comments)
    }

    /// Takes the next line if it starts with `keyword`, and gives the rest of it.
    pub fn after(&mut self, keyword: &str) -> Result<Option<BString>> {
        self.peek()?;
        Ok(self.ahead.take_if(|line| line.starts_with_str(keyword)).map(|line| line[keyword.len()..].into()))
    }

    pub fn required(&mut self, keyword: &str) -> Result<BString> {
        self.after(keyword)?.ok_or_else(|| Error::invalid(format!("'{}' is missing", keyword.trim_end())))
    }

    pub fn skip_blank(&mut self) -> Result<()> {
        self.peek()?;
        self.ahead.take_if(|line| line.is_empty());
        Ok(())
    }

    pub fn mark(&mut self) -> Result<Option<u64>> {
        let mark = self.after("mark ")?.map(|text| mark_number(text.trim_ascii_end())).transpose()?;
        Ok(mark.filter(|&number| number != 0))
    }

    pub fn data(&mut self) -> Result<Vec<u8>> {
        let announcement = self.required("data ")?;
        let mut data = Vec::new();
        self.read_data(&announcement, |piece| data.extend_from_slice(piece))?;
        Ok(data)
    }

    /// Counted data is hashed as it comes, so it may have any size.
    pub fn blob_id(&mut self, hash: HashKind) -> Result<ObjectId> {
        let Some(size) = self.peek()?.and_then(|line| byte_count(line.strip_prefix(b"data ")?)) else {
            return Ok(hash.id_of(Kind::Blob, &self.data()?));
        };
        let announcement = self.required("data ")?;
        let mut hasher = Hasher::for_object(hash, Kind::Blob, size);
        self.read_data(&announcement, |piece| hasher.update(piece))?;
        Ok(hasher.finish())
    }

    fn read_data(&mut self, announcement: &[u8], mut take: impl FnMut(&[u8])) -> Result<()> {
        let cut_short = || Error::invalid("the stream ends in the middle of data");
        if let Some(delimiter) = announcement.strip_prefix(b"<<") {
            loop {
                let mut line = Vec::new();
                if self.input.read_until(b'\n', &mut line)? == 0 {
                    return Err(cut_short());
                }
                self.number += 1;
                if line.strip_suffix(b"\n").unwrap_or(&line) == delimiter {
                    break;
                }
                take(&line);
            }
        } else {
            let mut left = byte_count(announcement).ok_or_else(|| Error::invalid("the length of data is malformed"))?;
            while left > 0 {
                let buffered = self.input.fill_buf()?;
                let len = left.min(buffered.len() as u64) as usize;
                if len == 0 {
                    return Err(cut_short());
                }
                take(&buffered[..len]);
                self.number += memchr::memchr_iter(b'\n', &buffered[..len]).count() as u64;
                self.input.consume(len);
                left -= len as u64;
            }
        }
        if self.input.fill_buf()?.starts_with(b"\n") {
            self.input.consume(1);
            self.number += 1;
        }
        Ok(())
    }
}

fn byte_count(text: &[u8]) -> Option<u64> {
    decimal(text.trim_end_with(|letter| letter == ' ' || letter == '\t'))
}

pub(super) fn decimal(digits: &[u8]) -> Option<u64> {
    if digits.iter().all(u8::is_ascii_digit) { digits.to_str().ok()?.parse().ok() } else { None }
}

pub(super) fn mark_number(text: &[u8]) -> Result<u64> {
    text.strip_prefix(b":").and_then(decimal).ok_or_else(|| Error::invalid(format!("'{}' is no mark", excerpt(text))))
}

/// Takes a string in the quotes of C from the start of `text`.
pub(super) fn take_quoted(text: &mut &[u8]) -> Option<BString> {
    *text = text.strip_prefix(b"\"")?;
    let mut unquoted = BString::default();
    loop {
        unquoted.push(match *text.split_off_first()? {
            b'"' => return Some(unquoted),
            b'\\' if text.first()?.is_ascii_digit() => {
                u8::from_str_radix(text.split_off(..3)?.to_str().ok()?, 8).ok()?
            }
            b'\\' => b"\x07\x08\x0c\n\r\t\x0b\\\""[b"abfnrtv\\\"".find_byte(*text.split_off_first()?)?],
            plain => plain,
        });
    }
}

#[cfg(test)]
mod tests {
    use git_ferry_core::quote::Quoting;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn quoted_text_and_counted_data_read_back(bytes: Vec<u8>) {
            let mut quoted = Vec::new();
            Quoting::Ascii.write_quoted(&bytes, &mut quoted);
            prop_assert_eq!(take_quoted(&mut &quoted[..]).unwrap(), &bytes[..]);
            prop_assert_eq!(take_quoted(&mut &quoted[..quoted.len() - 1]), None);

            let stream = [format!("data {}\n", bytes.len()).as_bytes(), &bytes].concat();
            prop_assert_eq!(Lines::new(&mut &stream[..]).data().unwrap(), bytes);
            prop_assert!(Lines::new(&mut &stream[..stream.len() - 1]).data().is_err());
        }
    }
}
