//! The audit's own reading of inventories, and of the headings of patches.

use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use git_ferry_core::date::Date;
use git_ferry_core::{AtPath, Error, HashKind, ObjectId, Result, excerpt, files, input};

use crate::darcs::hashed::HashedFolder;

pub(super) struct Repository {
    folder: PathBuf,
    pub is_darcs_1: bool,
    /// Oldest first.
    pub patches: Vec<Listed>,
    pub pristine_root: Option<BString>,
    /// Why the patches before these are unknown.
    pub damage: Option<Error>,
}

pub(super) struct Listed {
    pub heading: Heading,
    file: BString,
}

/// `[NAME`, then `AUTHOR**DATE`, then any lines of comment, each after a space, then `]`.
pub(super) struct Heading {
    name: BString,
    pub author: BString,
    date: BString,
    comment: Vec<BString>,
    /// It has `*-` before its date.
    is_inverse: bool,
    /// In hex. It covers all of the above.
    pub hash: String,
}

impl Repository {
    pub fn read(folder: &Path) -> Result<Self> {
        let format = files::read_if_present(&folder.join("format"))?.unwrap_or_default();
        let is_darcs_1 = !format.contains_str("darcs-2") && !format.contains_str("darcs-3");
        let mut repository =
            Self { folder: folder.into(), is_darcs_1, patches: Vec::new(), pristine_root: None, damage: None };

        let head = folder.join("hashed_inventory");
        let mut inventory = input::read_text(&mut std::fs::File::open(&head).at_path(&head)?).at_path(&head)?;
        repository.pristine_root = take_line(&mut &inventory[..], "pristine:");
        loop {
            let mut text = &inventory[..];
            take_line(&mut text, "pristine:");
            let older = take_line(&mut text, "Starting with inventory:\n");
            let mut patches = Vec::new();
            while !text.trim_ascii_start().is_empty() {
                let malformed = Error::invalid(format!("an inventory is malformed at {}", excerpt(text)));
                let listed = Heading::take(&mut text).zip(take_line(&mut text, "hash: "));
                patches.push(listed.map(|(heading, file)| Listed { heading, file }).ok_or(malformed)?);
            }
            repository.patches.extend(patches.into_iter().rev());

            match older.map(|name| repository.proven("inventories", &name)) {
                Some(Ok(text)) => inventory = text,
                ending => {
                    repository.damage = ending.and_then(Result::err);
                    repository.patches.reverse();
                    return Ok(repository);
                }
            }
        }
    }

    /// The content of a file, which must have the hash in its name.
    pub fn proven(&self, folder: &str, name: &[u8]) -> Result<Vec<u8>> {
        let content = HashedFolder(self.folder.join(folder)).read(name)?;
        match hash_of_name(name) {
            Some(hash) if hash.hash_kind().checksum(&content) == hash => Ok(content),
            _ => Err(Error::invalid(format!("{folder}/{} does not have its hash", excerpt(name)))),
        }
    }

    /// What follows the heading in the file of a patch.
    pub fn patch_body(&self, listed: &Listed) -> Result<Vec<u8>> {
        let content = self.proven("patches", &listed.file)?;
        let mut body = &content[..];
        match Heading::take(&mut body) {
            Some(heading) if heading.hash == listed.heading.hash => Ok(body.to_vec()),
            _ => Err(Error::invalid(format!("patches/{} is not patch {}", excerpt(&listed.file), listed.heading.hash))),
        }
    }
}

/// The size may come before it.
pub(super) fn hash_of_name(name: &[u8]) -> Option<ObjectId> {
    ObjectId::from_hex(name.rsplit_str("-").next()?)
}

/// The rest of the line, if `text` starts with `prefix`.
fn take_line(text: &mut &[u8], prefix: &str) -> Option<BString> {
    let rest = text.strip_prefix(prefix.as_bytes())?;
    let line = rest.lines_with_terminator().next().unwrap_or_default();
    *text = &rest[line.len()..];
    Some(line.strip_suffix(b"\n").unwrap_or(line).into())
}

impl Heading {
    /// Moves `text` past the heading, and any white space after it.
    pub fn take(text: &mut &[u8]) -> Option<Self> {
        *text = text.trim_ascii_start();
        let name = take_line(text, "[")?;
        let is_date_mark =
            |&at: &usize| matches!(text[at..], [b'*', b'*' | b'-', b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z', ..]);
        let mark = text.find_iter("*").find(is_date_mark)?;
        let author = BString::from(text.split_off(..mark)?);
        let is_inverse = text.split_off(..2)? == b"*-";
        let date = BString::from(text.split_off(..text.find_byteset("\n]")?)?);

        let mut comment = Vec::new();
        if let Some(rest) = text.strip_prefix(b"\n") {
            *text = rest;
            comment.extend(std::iter::from_fn(|| take_line(text, " ")));
        }
        *text = text.trim_ascii_start().strip_prefix(b"]")?.trim_ascii_start();

        let mut hashed = [&name[..], &author, &date].concat();
        comment.iter().for_each(|line| hashed.extend_from_slice(line));
        hashed.push(if is_inverse { b't' } else { b'f' });
        Some(Self { name, author, date, comment, is_inverse, hash: HashKind::Sha1.checksum(&hashed).to_string() })
    }

    pub fn tag_name(&self) -> Option<&[u8]> {
        if self.is_inverse { None } else { self.name.strip_prefix(b"TAG ") }
    }

    pub fn message(&self) -> Vec<u8> {
        let mut message = if self.is_inverse { b"UNDO: ".to_vec() } else { Vec::new() };
        message.extend_from_slice(self.tag_name().unwrap_or(&self.name));
        message.push(b'\n');
        let lines = self.comment.iter().filter(|line| !line.starts_with(b"Ignore-this: "));
        for line in lines.skip_while(|line| line.is_empty()) {
            message.push(b'\n');
            message.extend_from_slice(line);
        }
        message
    }

    /// Such as `Wed Oct  8 10:20:30 EDT 2003`.
    pub fn has_old_date(&self) -> bool {
        self.date.fields().count() == 6
    }

    pub fn date(&self) -> Option<Date> {
        if self.has_old_date() {
            return Date::parse(&self.date);
        }
        let time = jiff::civil::DateTime::strptime("%Y%m%d%H%M%S", &self.date[..]).ok()?;
        Some(Date { seconds: jiff::tz::Offset::UTC.to_timestamp(time).ok()?.as_second(), offset_minutes: 0 })
    }
}
