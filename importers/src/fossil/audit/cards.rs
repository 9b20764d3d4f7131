//! The cards of a manifest or a control artifact, as "Fossil File Formats" describes them.

use bstr::{BString, ByteSlice};
use git_ferry_core::checksum::Checksum;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum ArtifactKind {
    Manifest,
    #[default]
    Control,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TagKind {
    Cancel,
    Single,
    Propagating,
}

/// A T card.
#[derive(Debug)]
pub(super) struct TagCard {
    pub kind: TagKind,
    pub name: BString,
    /// `None` is the artifact that has the card.
    pub target: Option<BString>,
    pub value: BString,
}

#[derive(Debug, Default)]
pub(super) struct Cards {
    pub kind: ArtifactKind,
    pub baseline: Option<BString>,
    pub comment: BString,
    /// Since 1970.
    pub milliseconds: Option<i64>,
    pub parents: Vec<BString>,
    pub tags: Vec<TagCard>,
    pub user: BString,
    /// The F cards of a delta manifest. A full manifest's are too many to keep.
    pub changed_files: Vec<u8>,
}

/// The lines before the Z card, and the checksum on it.
pub(super) struct Body<'a> {
    pub lines: &'a [u8],
    checksum: &'a [u8],
}

impl<'a> Body<'a> {
    /// `None` if the artifact does not look like a manifest or a control artifact.
    pub fn of(artifact: &'a [u8]) -> Option<Self> {
        let mut text = artifact;
        if text.starts_with(b"-----BEGIN ") {
            let header = text.lines_with_terminator().take_while(|line| !line.trim_ascii().is_empty());
            let (_blank_line, after) = text[header.map(<[u8]>::len).sum()..].split_once_str("\n")?;
            text = &after[..after.find("\n-----BEGIN ").map_or(after.len(), |end| end + 1)];
        }
        if !matches!(text, [b'B'..=b'D', b' ', ..]) {
            return None;
        }
        let (lines, last_line) = text.split_at(text.trim_ascii_end().rfind_byte(b'\n')? + 1);
        Some(Self { lines, checksum: last_line.strip_prefix(b"Z ")?.trim_ascii_end() })
    }

    pub fn has_its_checksum(&self) -> bool {
        Checksum::from_hex(self.checksum).is_some_and(|sum| sum.check(|out| Ok(out.write_all(self.lines)?)).is_ok())
    }

    /// `None` if it has a card of another kind of artifact, such as a wiki page.
    pub fn cards(&self) -> Option<Cards> {
        let mut cards = Cards::default();
        for line in self.lines.lines_with_terminator() {
            let mut words = line.trim_ascii_end().split_str(" ");
            let letter = words.next()?;
            match letter {
                b"F" if cards.baseline.is_some() => cards.changed_files.extend_from_slice(line),
                b"F" | b"N" | b"Q" | b"R" => {}
                b"B" => cards.baseline = Some(words.next()?.into()),
                b"C" => cards.comment = decoded(words.next().unwrap_or_default()),
                b"D" => cards.milliseconds = milliseconds(words.next()?),
                b"P" => cards.parents = words.map(BString::from).collect(),
                b"T" => cards.tags.push(TagCard::parse(words)?),
                b"U" => cards.user = decoded(words.next().unwrap_or_default()),
                _ => return None,
            }
            if !matches!(letter, b"D" | b"T" | b"U") {
                cards.kind = ArtifactKind::Manifest;
            }
        }
        if cards.tags.iter().any(|tag| tag.target.is_none()) {
            cards.kind = ArtifactKind::Manifest;
        }
        Some(cards)
    }
}

impl TagCard {
    fn parse<'a>(mut words: impl Iterator<Item = &'a [u8]>) -> Option<Self> {
        let (sign, name) = words.next()?.split_first()?;
        let kind = match sign {
            b'-' => TagKind::Cancel,
            b'+' => TagKind::Single,
            b'*' => TagKind::Propagating,
            _ => return None,
        };
        let target = match words.next()? {
            b"*" => None,
            name => Some(name.into()),
        };
        Some(Self { kind, name: decoded(name), target, value: decoded(words.next().unwrap_or_default()) })
    }
}

/// A word without its escapes.
pub(super) fn decoded(mut word: &[u8]) -> BString {
    let mut text = BString::default();
    while let Some((plain, [letter, rest @ ..])) = word.split_once_str("\\") {
        text.extend_from_slice(plain);
        text.push(match letter {
            b's' => b' ',
            b'n' => b'\n',
            b'r' => b'\r',
            b't' => b'\t',
            b'v' => 0x0b,
            b'f' => 0x0c,
            b'0' => 0,
            other => *other,
        });
        word = rest;
    }
    text.extend_from_slice(word);
    text
}

/// Since 1970. A date without an offset is in UTC.
pub(super) fn milliseconds(date: &[u8]) -> Option<i64> {
    let pieces = jiff::fmt::temporal::Pieces::parse(date).ok()?;
    let local = pieces.date().to_datetime(pieces.time().unwrap_or_default());
    let offset = pieces.to_numeric_offset().unwrap_or(jiff::tz::Offset::UTC);
    Some(offset.to_timestamp(local).ok()?.as_millisecond())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_control_artifact_reads_back_and_no_cut_of_it_has_a_checksum(value in "[sn \\\\\n]{1,9}", cut: prop::sample::Index) {
            let escaped = value.replace('\\', "\\\\").replace(' ', "\\s").replace('\n', "\\n");
            let text = format!("D 2001-09-09T01:46:40.5\nT *branch 1f {escaped}\nU me\nZ 0\n");
            let cards = Body::of(text.as_bytes()).unwrap().cards().unwrap();
            prop_assert_eq!((cards.kind, cards.milliseconds), (ArtifactKind::Control, Some(1_000_000_000_500)));
            prop_assert_eq!((cards.tags[0].kind, &cards.tags[0].value), (TagKind::Propagating, &value.into()));
            prop_assert!(Body::of(&text.as_bytes()[..cut.index(text.len())]).is_none_or(|body| !body.has_its_checksum()));
        }
    }
}
