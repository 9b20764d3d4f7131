//! `Name <email> seconds zone`, as the author, committer and tagger lines hold it.

use bstr::ByteSlice;

/// A forgiving reading of an identity: whatever cannot be found is empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ident<'a> {
    pub name: &'a [u8],
    pub email: &'a [u8],
    /// Seconds and zone, as written.
    pub date: &'a [u8],
}

impl<'a> Ident<'a> {
    pub fn parse(line: &'a [u8]) -> Self {
        let (person, date) = line.rsplit_once_str(">").unwrap_or((line, b""));
        let (name, email) = person.split_once_str("<").unwrap_or((person, b""));
        let email = email.split_once_str(">").map_or(email, |(first, _)| first);
        Self { name: name.trim_ascii_end(), email, date: date.trim_ascii() }
    }

    /// Seconds since 1970. A date that cannot be read counts as 0, as it does in Git.
    pub fn seconds(&self) -> u64 {
        let digits = self.date.iter().take_while(|byte| byte.is_ascii_digit());
        digits.fold(0u64, |sum, digit| sum.saturating_mul(10).saturating_add(u64::from(digit - b'0')))
    }
}
