//! A quilt series: the file that lists the patches, and the DEP-3 headers that Debian puts above them.
//!
//! quilt hands each patch to GNU patch, which takes more than Git does and never reads the description. So a patch of
//! a series is read and placed as that program would, and a flaw in its description does not stop it.

use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use git_ferry_core::date::Date;
use git_ferry_core::mail::transfer::to_quoted;
use git_ferry_core::mail::{Field, Headers, has_diff, patch_start, split_addresses, words_of};
use git_ferry_core::{Error, Result, excerpt, files, path_from_bytes};
use serde::{Deserialize, Serialize};

use super::letter::Extras;
use crate::mail::patch::Span;

const TRANSFER_ENCODING: &str = "Content-Transfer-Encoding";

/// How many lines of context GNU patch may overlook at each end of a hunk.
const USUAL_FUZZ: usize = 2;

/// Options of GNU patch that do not change what a patch that fits makes of the files.
const HARMLESS_OPTIONS: [&str; 14] = [
    "-s",
    "--silent",
    "--quiet",
    "-f",
    "--force",
    "-t",
    "--batch",
    "-N",
    "--forward",
    "-u",
    "--unified",
    "-c",
    "--context",
    "--no-backup-if-mismatch",
];

/// The fields of DEP-3 that a mail has no place for. `Bug-VENDOR` is one too.
const DEP3_FIELDS: [&str; 9] = [
    "Description",
    "Author",
    "Origin",
    "Bug",
    "Forwarded",
    "Reviewed-by",
    "Acked-by",
    "Last-Update",
    "Applied-Upstream",
];

/// What the series tells GNU patch, besides `-p` and `-R`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PatchOptions {
    pub fuzz: usize,
    pub ignores_whitespace: bool,
    pub removes_empty_files: bool,
    pub directory: Option<String>,
    #[serde(default)]
    pub keeps_cr: bool,
}

impl Default for PatchOptions {
    fn default() -> Self {
        Self {
            fuzz: USUAL_FUZZ,
            ignores_whitespace: false,
            removes_empty_files: false,
            directory: None,
            keeps_cr: false,
        }
    }
}

impl PatchOptions {
    /// GNU patch drops the carriage returns of each file's section whose header has them, and of no other.
    pub fn reading_of(&self, patch: &[u8]) -> Vec<u8> {
        let lines: Vec<&[u8]> = patch.lines_with_terminator().collect();
        let mut reading: Vec<u8> = Vec::with_capacity(patch.len());
        let mut drops_cr: bool = false;
        for (position, line) in lines.iter().enumerate() {
            let next: &[u8] = lines.get(position + 1).copied().unwrap_or_default();
            if line.starts_with(b"diff ") || names_new_file(line, next) {
                drops_cr = !self.keeps_cr && line.ends_with(b"\r\n");
            }
            match line.strip_suffix(b"\r\n") {
                Some(text) if drops_cr => reading.extend([text, b"\n"].concat()),
                _ => reading.extend_from_slice(line),
            }
        }
        reading
    }
}

/// Whether `line` is the last of the header of a unified or a context diff.
fn names_new_file(line: &[u8], next: &[u8]) -> bool {
    line.starts_with(b"+++ ") && next.starts_with(b"@@ -") || line.starts_with(b"--- ") && next.starts_with(b"********")
}

/// A mail whose headers end in CRLF loses every CR. Above a diff that ends its own lines in LF, they say nothing of it.
pub fn strip_description_of_cr(text: &mut Vec<u8>) {
    let is_hunk_with_lf =
        |line: &[u8]| (line.starts_with(b"@@ -") || line.starts_with(b"********")) && !line.ends_with(b"\r\n");
    if !text.lines_with_terminator().any(is_hunk_with_lf) {
        return;
    }
    let is_description = |line: &&[u8]| !line.starts_with(b"--- ") && !line.starts_with(b"+++ ");
    let end: usize = text.lines_with_terminator().take_while(is_description).map(<[u8]>::len).sum();
    let description: Vec<u8> = text[..end].replace("\r\n", "\n");
    text.splice(..end, description);
}

/// A line of the series file.
pub struct Entry {
    pub name: BString,
    pub extras: Extras,
}

impl Entry {
    /// `None` for a comment or a blank line.
    pub fn parse(line: &[u8]) -> Result<Option<Self>> {
        let mut words = words_of(line).take_while(|word| !word.starts_with(b"#"));
        let Some(name) = words.next() else { return Ok(None) };
        let mut extras = Extras::default();
        let mut options = PatchOptions::default();
        while let Some(word) = words.next() {
            let word: &str = &word.to_str_lossy();
            let (option, attached) = split_option(word);
            let mut value = || attached.map(String::from).or_else(|| Some(words.next()?.to_str_lossy().into_owned()));
            let lacks_value = || Error::invalid(format!("'{}' lacks a valid value", excerpt(word.as_bytes())));
            let number = |text: Option<String>| text.and_then(|text| text.parse().ok()).ok_or_else(lacks_value);
            match (option, attached) {
                ("-p" | "--strip", _) => extras.strip = Some(number(value())?),
                ("-F" | "--fuzz", _) => options.fuzz = number(value())?,
                ("-d" | "--directory", _) => options.directory = Some(value().ok_or_else(lacks_value)?),
                ("-R" | "--reverse", None) => extras.is_reversed = true,
                ("-l" | "--ignore-whitespace", None) => options.ignores_whitespace = true,
                ("-E" | "--remove-empty-files", None) => options.removes_empty_files = true,
                ("--binary", None) => options.keeps_cr = true,
                _ if HARMLESS_OPTIONS.contains(&word) => {}
                _ => {
                    return Err(Error::invalid(format!("'{}' is not supported", excerpt(word.as_bytes())))
                        .with_hint("a series may give -p, -R, -F, -l, -E and -d, each as a word of its own"));
                }
            }
        }
        extras.quilt = Some(options);
        Ok(Some(Self { name: name.into(), extras }))
    }

    /// Beside the series file, or in the folder of patches if the series is at the top of the source tree.
    pub fn find_file(&self, series: &Path) -> PathBuf {
        let folder: &Path = files::folder_of(series);
        let name: &Path = path_from_bytes(&self.name);
        let patches: PathBuf = std::env::var_os("QUILT_PATCHES").map_or_else(|| "patches".into(), PathBuf::from);
        let beside: PathBuf = folder.join(name);
        let below: PathBuf = folder.join(patches).join(name);
        if !beside.exists() && below.exists() { below } else { beside }
    }
}

/// `-p1` and `--strip=1` give the option and its value.
fn split_option(word: &str) -> (&str, Option<&str>) {
    if word.starts_with("--") {
        return word.split_once('=').map_or((word, None), |(option, value)| (option, Some(value)));
    }
    match word.split_at_checked(2) {
        Some((option, value)) if !value.is_empty() => (option, Some(value)),
        _ => (word, None),
    }
}

/// GNU patch takes a diff that is indented as a whole. Beside a diff that is not, it is more likely a quotation.
pub fn without_indent(text: &[u8]) -> Option<Vec<u8>> {
    if has_diff(text) {
        return None;
    }
    let header: &[u8] = text.lines().find(|line| Span::of_header(line.trim_ascii_start()).is_some())?;
    let indent: &[u8] = &header[..header.len() - header.trim_ascii_start().len()];
    let mut is_in_diff: bool = false;
    let mut plain: Vec<u8> = Vec::new();
    for line in text.lines_with_terminator() {
        let unindented: &[u8] = line.strip_prefix(indent).unwrap_or(line);
        is_in_diff |= unindented.starts_with(b"--- ") || unindented.starts_with(b"diff -");
        plain.extend_from_slice(if is_in_diff { unindented } else { line });
    }
    Some(plain)
}

/// An editor may save a patch without its last line end. If that line is context, nothing that matters can be missing.
pub fn complete_last_context_line(text: &mut Vec<u8>) {
    if text.rsplit_once_str("\n").is_some_and(|(_, last_line)| last_line.starts_with(b" ")) {
        text.push(b'\n');
    }
}

/// What a patch's `Content-Transfer-Encoding` means for its diff.
pub enum DiffEncoding {
    None,
    /// The header has outlived the encoding, as it does when a mail is saved decoded or its patch is refreshed.
    OnlyDeclared,
    Real,
}

pub fn diff_encoding(mail: &[u8]) -> DiffEncoding {
    let (headers, body) = Headers::split(mail);
    let is_real: bool = match &headers.keyword(TRANSFER_ENCODING)[..] {
        b"quoted-printable" => is_quoted_printable(&body[patch_start(body)..]),
        b"base64" => !has_diff(body),
        _ => return DiffEncoding::None,
    };
    if is_real { DiffEncoding::Real } else { DiffEncoding::OnlyDeclared }
}

/// Whether every `=` starts an escape, and one of them is unlikely to be code such as `size=10`.
fn is_quoted_printable(diff: &[u8]) -> bool {
    let mut has_typical_escape: bool = false;
    for at in diff.find_iter("=") {
        match &diff[at + 1..] {
            [b'\n', ..] | [b'\r', b'\n', ..] | [b'3', b'D', ..] | [b'0', b'9' | b'D', ..] => has_typical_escape = true,
            [b'C'..=b'F', low, ..] if low.is_ascii_hexdigit() => has_typical_escape = true,
            // An empty line of context, or the line above a signature.
            [b'2', b'0', ..] => has_typical_escape |= diff[..at].ends_with(b"\n") || diff[..at].ends_with(b"\n--"),
            [high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {}
            _ => return false,
        }
    }
    has_typical_escape && diff.is_ascii()
}

/// The mail, changed so that decoding it gives the diff as it now stands.
pub fn with_literal_diff(mail: &[u8]) -> Vec<u8> {
    let (headers, body) = Headers::split(mail);
    let header: &[u8] = &mail[..mail.len() - body.len()];
    if headers.keyword(TRANSFER_ENCODING) == b"base64" {
        let Some(field) = headers.0.iter().find(|field| field.is(TRANSFER_ENCODING)) else { return mail.to_vec() };
        return [&header.replacen(field.raw, "", 1)[..], body].concat();
    }
    // A refresh leaves the description as it was, which may still be encoded.
    let (description, diff) = body.split_at(patch_start(body));
    [header, description, &to_quoted(diff)].concat()
}

fn is_dep3_field(field: &Field<'_>) -> bool {
    DEP3_FIELDS.iter().any(|name| field.is(name)) || field.name.to_ascii_lowercase().starts_with(b"bug-")
}

/// DEP-3 lets the whole description be a shell comment. `None` if it is not one, or holds no field.
pub fn uncommented(description: &[u8]) -> Option<Vec<u8>> {
    let mut plain: Vec<u8> = Vec::new();
    for line in description.lines().filter(|line| !line.starts_with(b"#!")) {
        let comment: &[u8] = if line.is_empty() { line } else { line.strip_prefix(b"#")? };
        plain.extend_from_slice(comment.strip_prefix(b" ").unwrap_or(comment));
        plain.push(b'\n');
    }
    let plain: &[u8] = plain.trim_ascii_start();
    let first: Field<'_> = Field::first_in(plain)?;
    (is_dep3_field(&first) || first.is("From") || first.is("Subject")).then(|| plain.to_vec())
}

/// The DEP-3 fields among the headers of a patch that is a mail. They become trailers.
pub fn dep3_trailers(mail: &[u8]) -> Vec<String> {
    let (headers, _) = Headers::split(mail);
    let fields = headers.0.iter().filter(|field| is_dep3_field(field));
    fields.map(|field| format!("{}: {}", field.name.to_str_lossy(), field.value().to_str_lossy())).collect()
}

/// The first of `Ann <ann@host>, Bob <bob@host>`. `None` unless several people are listed.
pub fn first_of_several_authors(value: &[u8]) -> Option<&[u8]> {
    let people: Vec<&[u8]> = split_addresses(value);
    let are_several: bool = people.len() > 1 && people.iter().all(|person| person.contains(&b'@'));
    are_several.then(|| people[0])
}

/// A date that a commit can have. People often write only the day, which is taken as its start in UTC.
pub fn usable_date(text: &[u8]) -> Option<Vec<u8>> {
    let candidates: [Vec<u8>; 2] = [text.to_vec(), [text.trim_ascii(), b" 00:00:00 +0000"].concat()];
    candidates.into_iter().find(|date| Date::parse(date).is_some_and(|date| date.seconds >= 0))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_line_of_a_series_is_read_or_refused(options in "( (-|--|-p|-F|--fuzz=|-R|é|#)[0-9é]?){0,4}") {
            if let Ok(entry) = Entry::parse(format!("fix.patch{options}").as_bytes()) {
                prop_assert_eq!(entry.unwrap().name, "fix.patch");
            }
        }

        #[test]
        fn a_value_is_attached_or_the_next_word(option in "-p ?|--strip[ =]", levels in 0usize..20) {
            let entry: Entry = Entry::parse(format!("a {option}{levels} -R # -p9").as_bytes()).unwrap().unwrap();
            prop_assert_eq!(entry.extras.strip, Some(levels));
            prop_assert!(entry.extras.is_reversed);
        }
    }
}
