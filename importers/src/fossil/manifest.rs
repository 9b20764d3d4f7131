//! A check-in's manifest: lines that each start with a letter, perhaps inside a signature.

use std::borrow::Cow;
use std::ops::Range;

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::InjectedBug;
use git_ferry_core::object::Mode;
use git_ferry_core::{Result, excerpt};

use super::artifacts::damaged;

#[derive(Default)]
pub(super) struct Manifest {
    /// The manifest that this one lists only the differences from.
    pub baseline: Option<BString>,
    pub comment: BString,
    pub date: BString,
    /// Where the lines that list files are.
    pub files: Range<usize>,
    pub parents: Vec<BString>,
    pub picks: Vec<BString>,
    pub user: BString,
    pub is_signed: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct File {
    pub path: BString,
    /// Its artifact's name. `None` removes it from the baseline.
    pub content: Option<(BString, Mode)>,
    pub was_renamed: bool,
}

fn unescaped(word: &[u8]) -> Cow<'_, [u8]> {
    if !word.contains(&b'\\') {
        return word.into();
    }
    let mut bytes = word.iter().copied();
    let next = || {
        let byte = bytes.next()?;
        let meaning = |letter: u8| b"snrtvf0".find_byte(letter).map_or(letter, |at| b" \n\r\t\x0b\x0c\0"[at]);
        Some(if byte == b'\\' { bytes.next().map_or(byte, meaning) } else { byte })
    };
    std::iter::from_fn(next).collect()
}

impl Manifest {
    pub fn parse(text: &[u8]) -> Result<Self> {
        let mut manifest = Self { is_signed: text.starts_with(b"-----BEGIN "), ..Self::default() };
        let mut lines = text.lines_with_terminator();
        if manifest.is_signed {
            lines.find(|line| line.trim_ascii().is_empty());
        }
        while let Some(line) = lines.next() {
            let end = text.len() - lines.as_bytes().len();
            let mut words = line.get(2..).unwrap_or_default().trim_ascii_end().split_str(" ");
            let mut word = || BString::from(unescaped(words.next().unwrap_or_default()).into_owned());
            match line {
                [b'F', b' ', ..] if manifest.files.is_empty() => manifest.files = end - line.len()..end,
                [b'F', b' ', ..] if manifest.files.end == end - line.len() => manifest.files.end = end,
                [b'B', b' ', ..] => manifest.baseline = Some(word()),
                [b'C', b' ', ..] => manifest.comment = word(),
                [b'D', b' ', ..] => manifest.date = word(),
                [b'P', ..] => manifest.parents = words.filter(|word| !word.is_empty()).map(BString::from).collect(),
                [b'Q', b' ', ..] => manifest.picks.push(word()),
                [b'U', ..] => manifest.user = word(),
                // Tags are taken from Fossil's own table, which also has those that came later.
                [b'N' | b'R' | b'T', b' ', ..] => {}
                [b'Z', b' ', ..] => return Ok(manifest),
                _ => return Err(damaged(format!("this line of a manifest is malformed: {}", excerpt(line)))),
            }
        }
        Err(damaged("the manifest has no end"))
    }
}

impl File {
    pub fn parse(line: &[u8]) -> Self {
        let mut words = line.get(2..).unwrap_or_default().trim_ascii_end().split_str(" ");
        let path = unescaped(words.next().unwrap_or_default());
        let mut name = words.next();
        let permissions = words.next().unwrap_or_default();
        if InjectedBug::DroppedFile.is_active() && !path.contains(&b'/') {
            name = None;
        }
        let mode = if permissions.contains(&b'x') || InjectedBug::WrongMode.is_active() {
            Mode::EXECUTABLE
        } else if permissions.contains(&b'l') {
            Mode::SYMLINK
        } else {
            Mode::FILE
        };
        Self {
            path: path.into_owned().into(),
            content: name.map(|name| (name.into(), mode)),
            was_renamed: words.next().is_some(),
        }
    }
}

/// In UTC, unless it has an offset, as an amended date may. A fraction of a second is dropped.
pub(super) fn seconds(date: &[u8]) -> Option<i64> {
    if let Ok(time) = date.to_str().ok()?.parse::<jiff::Timestamp>() {
        return Some(time.as_second());
    }
    let time: jiff::civil::DateTime = date.to_str().ok()?.trim_end_matches('Z').parse().ok()?;
    Some(time.duration_since(jiff::civil::date(1970, 1, 1).into()).as_secs())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn an_amended_date_keeps_its_offset() {
        assert_eq!(seconds(b"2001-09-09 03:46:40+02:00"), Some(1_000_000_000));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_manifest_reads_back_signed_or_not(comment in "[sn \\\\\n\t]{1,9}", path in "[sn \\\\]{1,5}", is_signed: bool) {
            let escaped = |text: &str| text.replace('\\', "\\\\").replace(' ', "\\s").replace('\n', "\\n").replace('\t', "\\t");
            let plain = format!("C {}\nD 2001-09-09T01:46:40.999\nF {} 1f x\nF z\nP a b\nU me\nZ 0\n", escaped(&comment), escaped(&path));
            let text = if is_signed { format!("-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA1\n\n{plain}-----BEGIN PGP SIGNATURE-----\n") } else { plain };
            let manifest = Manifest::parse(text.as_bytes()).unwrap();
            let files: Vec<File> = text.as_bytes()[manifest.files.clone()].lines().map(File::parse).collect();
            prop_assert_eq!((&manifest.comment[..], seconds(&manifest.date), manifest.parents.len()), (comment.as_bytes(), Some(1_000_000_000), 2));
            prop_assert_eq!((&files[0].path[..], &files[0].content, &files[1].content), (path.as_bytes(), &Some(("1f".into(), Mode::EXECUTABLE)), &None));
            prop_assert!(Manifest::parse(text.replace("Z 0", "X 0").as_bytes()).is_err());
        }
    }
}
