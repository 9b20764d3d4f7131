//! The text that says what a shipment holds. A signature covers it, and through it everything else.

use std::collections::BTreeSet;

use bstr::{BString, ByteSlice};

use super::{Label, Numbers, RefMap, TOP, from_a_later_release, is_channel, submodules};
use crate::error::{Error, Result, excerpt};
use crate::id::{HashKind, ObjectId};
use crate::refs::{Target, check_name};

const OPENING: &str = "git-ferry shipment ";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Manifest {
    pub label: Label,
    pub created: i64,
    /// The shipments that must have arrived.
    pub needs: Numbers,
    /// For each channel that the sender receives on, the last shipment that it took.
    pub confirms: Vec<(String, u64)>,
    /// The repository, and then its submodules.
    pub sections: Vec<Section>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Section {
    /// [`TOP`], or a submodule's path from the Git directory.
    pub path: String,
    pub hash: HashKind,
    pub bundle: Option<Part>,
    pub lfs: Option<Part>,
    pub refs: RefMap,
    /// Since the shipment before.
    pub deleted: Vec<BString>,
    /// Refs that the sender has not changed since they came from the receiver.
    pub echoes: BTreeSet<BString>,
}

/// A file of the shipment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    pub name: String,
    pub size: u64,
    pub sha256: ObjectId,
}

impl Manifest {
    pub const LARGEST: u64 = 256 << 20;

    pub fn starts(bytes: &[u8]) -> bool {
        bytes.starts_with_str(OPENING)
    }

    pub fn parts(&self) -> impl Iterator<Item = &Part> {
        self.sections.iter().flat_map(|section| section.bundle.iter().chain(&section.lfs))
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = format!("{OPENING}1\nlabel {}\ncreated {}\n", self.label, self.created).into_bytes();
        let mut line = |start: String, name: &[u8]| out.extend([start.as_bytes(), name, b"\n"].concat());
        if !self.needs.is_empty() {
            line(format!("needs {}", self.needs), b"");
        }
        self.confirms.iter().for_each(|(channel, sequence)| line(format!("confirms {channel} {sequence}"), b""));
        for Section { path, hash, bundle, lfs, refs, deleted, echoes } in &self.sections {
            line(format!("repository {} {path}", hash.name()), b"");
            for (key, part) in [("bundle", bundle), ("lfs", lfs)] {
                part.iter().for_each(|it| line(format!("{key} {} {} {}", it.sha256, it.size, it.name), b""));
            }
            for (name, target) in refs {
                match target {
                    Target::Object(id) => line(format!("ref {id} "), name),
                    Target::Symbolic(other) => line("symref ".into(), &[other, &b" "[..], name].concat()),
                }
            }
            deleted.iter().for_each(|name| line("deleted ".into(), name));
            echoes.iter().for_each(|name| line("echo ".into(), name));
        }
        out.extend(format!("checksum {}\n", HashKind::Sha256.checksum(&out)).bytes());
        out
    }

    pub fn parse(text: &[u8]) -> Result<Self> {
        let (body, last) = text.split_at(text.rfind("\nchecksum ").map_or(0, |at| at + 1));
        if last.trim_ascii_end() != format!("checksum {}", HashKind::Sha256.checksum(body)).as_bytes() {
            return Err(Error::invalid("the manifest is damaged or cut short"));
        }
        let mut lines = (1..).zip(body.split_str("\n"));
        if lines.next().and_then(|(_, line)| line.strip_prefix(OPENING.as_bytes())) != Some(b"1") {
            return Err(from_a_later_release("shipment"));
        }
        let label = lines.next().and_then(|(_, line)| Label::parse(line.strip_prefix(b"label ")?.to_str().ok()?));
        let (created, needs, confirms, sections) = Default::default();
        let label = label.ok_or_else(|| Error::invalid("line 2: the label is missing or malformed"))?;
        let mut manifest = Self { label, created, needs, confirms, sections };
        for (number, line) in lines.filter(|(_, line)| !line.is_empty()) {
            let (key, value) = line.split_once_str(" ").unwrap_or_default();
            let taken = manifest.take(key, value).or_else(|| manifest.sections.last_mut()?.take(key, value));
            taken.ok_or_else(|| Error::invalid(format!("line {number} is not valid: {}", excerpt(line))))?;
        }
        if manifest.sections.is_empty() {
            return Err(Error::invalid("the manifest names no repository"));
        }
        submodules::check_layout(manifest.sections[1..].iter().map(|section| &section.path[..])).map(|()| manifest)
    }

    fn take(&mut self, key: &[u8], value: &[u8]) -> Option<()> {
        let value = value.to_str().ok()?;
        match (key, value.split_once(' ')) {
            (b"created", _) => self.created = value.parse().ok()?,
            (b"needs", _) => self.needs = Numbers::parse(value)?,
            (b"confirms", Some((channel, sequence))) if is_channel(channel) => {
                self.confirms.push((channel.into(), sequence.parse().ok()?));
            }
            (b"repository", Some((hash, path))) if (path == TOP) == self.sections.is_empty() => {
                let hash = HashKind::from_name(hash.as_bytes())?;
                self.sections.push(Section { path: path.into(), hash, ..Section::default() });
            }
            _ => return None,
        }
        Some(())
    }
}

impl Section {
    fn take(&mut self, key: &[u8], value: &[u8]) -> Option<()> {
        let name = |name: &[u8]| {
            ((name == b"HEAD" || name.starts_with(b"refs/")) && check_name(name).is_ok()).then(|| BString::from(name))
        };
        let (first, rest) = value.split_once_str(" ").unwrap_or_default();
        match key {
            b"bundle" => self.bundle = Some(Part::parse(value)?),
            b"lfs" => self.lfs = Some(Part::parse(value)?),
            b"ref" => drop(self.refs.insert(name(rest)?, Target::Object(self.hash.parse_hex(first)?))),
            b"symref" if first != b"HEAD" || rest != b"HEAD" => {
                drop(self.refs.insert(name(rest)?, Target::Symbolic(name(first)?)));
            }
            b"echo" => drop(self.echoes.insert(name(value)?)),
            b"deleted" => self.deleted.push(name(value)?),
            _ => return None,
        }
        Some(())
    }
}

impl Part {
    fn parse(value: &[u8]) -> Option<Self> {
        let [sha256, size, name] = Vec::from_iter(value.to_str().ok()?.split(' '))[..] else { return None };
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
        Label::parse(name).filter(|_| is_plain)?;
        Some(Self {
            name: name.into(),
            size: size.parse().ok()?,
            sha256: HashKind::Sha256.parse_hex(sha256.as_bytes())?,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_manifest_survives_and_any_change_shows(
            names in prop::collection::vec(prop::string::bytes_regex("(?-u)refs/[a-z\\xe9]{1,5}").unwrap(), 2..6),
            module in "modules/[a-z é]{1,5}",
            at: prop::sample::Index,
            flip in 1..=255u8,
        ) {
            let (label, sha256) = (Label::parse("far-0123456789ab-7").unwrap(), HashKind::Sha256.empty_tree());
            let mut top = Section { path: TOP.into(), deleted: vec![names[0].clone().into()], ..Section::default() };
            top.refs.extend(names.iter().map(|name| (name.clone().into(), Target::Object(HashKind::Sha1.checksum(name)))));
            top.refs.insert("HEAD".into(), Target::Symbolic(names[1].clone().into()));
            top.echoes.insert(names[1].clone().into());
            top.lfs = Some(Part { name: format!("{label}.lfs.tar"), size: flip.into(), sha256 });
            let sections = vec![top, Section { path: module, hash: HashKind::Sha256, ..Section::default() }];
            let confirms = vec![(label.channel.clone(), 3)];
            let manifest = Manifest { label, created: 1, needs: [1, 2, 5].into_iter().collect(), confirms, sections };
            let mut text = manifest.encode();
            prop_assert_eq!(Manifest::parse(&text).unwrap(), manifest);
            let at = at.index(text.len() - 1);
            text[at] ^= flip;
            prop_assert!(Manifest::parse(&text).is_err());
        }
    }
}
