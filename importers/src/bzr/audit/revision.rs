//! A revision's record: bencode in 2a, and XML before it.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use git_ferry_core::Result;
use git_ferry_core::convert::{Auditor, Description, Stamp};
use git_ferry_core::date::Date;

use super::bencode::Reader;
use super::repository::{Index, Repository};

#[derive(Default)]
pub(super) struct Revision {
    /// Ghosts too.
    pub parents: Vec<BString>,
    /// By their names in bencode.
    fields: BTreeMap<BString, BString>,
    properties: BTreeMap<BString, BString>,
}

impl Revision {
    /// `None` if it is damaged.
    pub fn read(repository: &Repository, id: &[u8]) -> Option<Self> {
        let text = repository.text(Index::Revisions, id)?;
        let revision = if repository.is_2a { Self::from_bencode(&text) } else { Self::from_xml(&text) }?;
        if revision.field("revision-id") == id { Some(revision) } else { None }
    }

    /// A list of pairs of a name and a value.
    fn from_bencode(text: &[u8]) -> Option<Self> {
        let mut revision = Self::default();
        let mut reader = Reader(text);
        reader.take("l")?;
        while reader.take("l").is_some() {
            match reader.scalar()? {
                b"parent-ids" => revision.parents = reader.list()?,
                b"properties" => revision.properties = reader.dictionary()?,
                name => drop(revision.fields.insert(name.into(), reader.scalar()?.into())),
            }
            reader.take("e")?;
        }
        reader.take("e")?;
        Some(revision)
    }

    fn from_xml(text: &[u8]) -> Option<Self> {
        let document = parse_xml(text)?;
        let mut revision = Self::default();
        for attribute in document.root_element().attributes() {
            revision.fields.insert(attribute.name().replace('_', "-").into(), attribute.value().into());
        }
        for element in document.descendants() {
            let content = BString::from(element.text().unwrap_or_default());
            match element.tag_name().name() {
                "message" => drop(revision.fields.insert("message".into(), content)),
                "revision_ref" => revision.parents.push(element.attribute("revision_id")?.into()),
                "property" => drop(revision.properties.insert(element.attribute("name")?.into(), content)),
                _ => {}
            }
        }
        Some(revision)
    }

    fn field(&self, name: &str) -> &[u8] {
        self.fields.get(name.as_bytes().as_bstr()).map_or(b"", |value| value)
    }

    fn property_lines(&self, name: &str) -> Option<Vec<&[u8]>> {
        Some(self.properties.get(name.as_bytes().as_bstr())?.lines().collect())
    }

    fn number(&self, name: &str) -> Option<f64> {
        self.field(name).to_str().ok()?.parse().ok().filter(|number: &f64| number.is_finite())
    }

    pub fn compare_description(&self, id: &[u8], auditor: &mut Auditor<'_>) -> Result<()> {
        let seconds_east = self.number("timezone").unwrap_or_default() as i32;
        let date =
            self.number("timestamp").map(|time| Date { seconds: time as i64, offset_minutes: seconds_east / 60 });
        let committer = Stamp { who: self.field("committer"), date };
        let mut authors = self.property_lines("authors").or_else(|| self.property_lines("author")).unwrap_or_default();
        authors.retain(|author| !author.is_empty());

        let mut trailers: Vec<u8> = Vec::new();
        for bug in self.property_lines("bugs").unwrap_or_default() {
            match bug.rsplit_once_str(" ") {
                Some((url, b"fixed")) => trailers.extend([b"Fixes: ", url, b"\n"].concat()),
                _ => trailers.extend([b"Bug: ", bug, b"\n"].concat()),
            }
        }
        for &coauthor in authors.iter().skip(1) {
            trailers.extend([b"Co-authored-by: ", coauthor, b"\n"].concat());
        }

        let author = Stamp { who: authors.first().unwrap_or(&committer.who), date };
        let mut description = Description::new(id, author, self.field("message"));
        description.committer = Some(committer);
        description.trailer = trailers.strip_suffix(b"\n");
        auditor.compare_description(description)
    }
}

/// The library follows nested elements on the stack, so their number is bounded.
pub(super) fn parse_xml(text: &[u8]) -> Option<roxmltree::Document<'_>> {
    const MOST_TAGS: usize = 1000;
    if text.find_iter("<").count() > MOST_TAGS {
        return None;
    }
    roxmltree::Document::parse(text.to_str().ok()?).ok()
}
