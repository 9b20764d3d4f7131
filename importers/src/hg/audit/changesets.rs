//! The changelog: each changeset's parents, author, date and message.

use std::sync::Arc;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::Result;
use git_ferry_core::convert::{Auditor, Description, Stamp};
use git_ferry_core::date::Date;

use super::has_node_hash;
use crate::hg::node::Node;
use crate::hg::read::{Log, Texts};
use crate::hg::settings::BRANCH_TRAILER;

pub(super) struct Changeset {
    pub manifest: Node,
    user: BString,
    date: Option<Date>,
    extras: HashMap<BString, BString>,
    message: BString,
}

impl Changeset {
    /// A manifest, a user, a line with the date and the extras, any files, an empty line, and the message.
    fn parse(text: &[u8]) -> Option<Self> {
        let (manifest, rest) = text.split_once_str("\n")?;
        let (user, rest) = rest.split_once_str("\n")?;
        let (header, message) = rest.split_once_str("\n\n")?;
        let mut words = header.split_str("\n").next()?.splitn_str(3, " ");
        let date = date(words.next()?, words.next().unwrap_or_default());
        let mut extras = HashMap::default();
        for extra in words.next().unwrap_or_default().split_str("\0").map(unescaped) {
            let (key, value) = extra.split_once_str(":").unwrap_or((&extra, b""));
            extras.insert(key.into(), value.into());
        }
        Some(Self { manifest: Node::from_hex(manifest)?, user: user.into(), date, extras, message: message.into() })
    }

    fn extra(&self, key: &str) -> Option<&[u8]> {
        self.extras.get(key.as_bytes().as_bstr()).map(|value| value.as_bytes())
    }

    pub fn branch(&self) -> &[u8] {
        match self.extra("branch") {
            None | Some(b"") => b"default",
            Some(branch) => branch,
        }
    }

    pub fn is_closed(&self) -> bool {
        self.extra("close").is_some()
    }

    /// From the extra that hg-git writes, or else from the line that `hg convert` adds.
    fn committer(&self) -> Option<Stamp<'_>> {
        let Some(extra) = self.extra("committer") else {
            self.extra("convert_revision")?;
            let who = self.message.rsplit_once_str("\n")?.1.strip_prefix(b"committer: ")?;
            return Some(Stamp { who, date: self.date });
        };
        if let Some((rest, zone @ [.., b'0'..=b'9'])) = extra.rsplit_once_str(" ")
            && let Some((who, seconds)) = rest.rsplit_once_str(" ")
            && let Some(date) = date(seconds, zone)
        {
            return Some(Stamp { who, date: Some(date) });
        }
        Some(Stamp { who: extra, date: self.date })
    }
}

fn date(seconds: &[u8], seconds_west: &[u8]) -> Option<Date> {
    let number = |text: &[u8]| text.to_str().ok()?.parse::<f64>().ok().filter(|number| number.is_finite());
    let minutes_west = (number(seconds_west).unwrap_or(0.0) / 60.0) as i16;
    Some(Date { seconds: number(seconds)? as i64, offset_minutes: -i32::from(minutes_west) })
}

fn unescaped(mut text: &[u8]) -> Vec<u8> {
    const ESCAPES: [(u8, u8); 6] =
        [(b'\\', b'\\'), (b'\'', b'\''), (b'0', 0), (b'n', b'\n'), (b'r', b'\r'), (b't', b'\t')];
    let mut plain = Vec::new();
    while let Some(&byte) = text.split_off_first() {
        if byte == b'\\'
            && let Some((_, meant)) = ESCAPES.iter().find(|(letter, _)| text.first() == Some(letter))
        {
            plain.push(*meant);
            text = &text[1..];
        } else if let (b'\\', [b'x', high, low, rest @ ..]) = (byte, text)
            && let [Some(high), Some(low)] = [high, low].map(|&digit| char::from(digit).to_digit(16))
        {
            plain.push((high * 16 + low) as u8);
            text = rest;
        } else {
            plain.push(byte);
        }
    }
    plain
}

pub(super) struct Entry {
    pub node: Node,
    /// Places among the entries.
    pub parents: Vec<usize>,
    /// `None` if it is damaged.
    pub changeset: Option<Changeset>,
    /// It or its manifest is damaged, and `--skip-damaged` has left it out.
    pub is_skipped: bool,
}

/// Parents come before their children.
pub(super) struct History {
    pub entries: Vec<Entry>,
    numbers: HashMap<Node, usize>,
}

impl History {
    pub fn read(changelog: &Arc<Log>) -> Self {
        let mut texts = Texts::new(Arc::clone(changelog));
        let mut history = Self { entries: Vec::new(), numbers: HashMap::default() };
        for (number, revision) in (0..).zip(&changelog.revisions) {
            let text = texts.unchecked(number).ok().filter(|text| has_node_hash(revision, text));
            history.entries.push(Entry {
                node: revision.node,
                parents: revision.parents.iter().filter_map(|&parent| history.number(parent)).collect(),
                changeset: text.and_then(|text| Changeset::parse(&text)),
                is_skipped: false,
            });
            history.numbers.entry(revision.node).or_insert(number as usize);
        }
        history
    }

    pub fn number(&self, node: Node) -> Option<usize> {
        self.numbers.get(&node).copied()
    }

    pub fn source_id(&self, number: usize) -> Vec<u8> {
        self.entries[number].node.to_string().into_bytes()
    }

    pub fn bypass_skipped_parents(&mut self, number: usize) {
        let mut parents = Vec::new();
        for parent in std::mem::take(&mut self.entries[number].parents) {
            let entry = &self.entries[parent];
            let sound = if entry.is_skipped { entry.parents.clone() } else { vec![parent] };
            let unknown = Vec::from_iter(sound.into_iter().filter(|it| !parents.contains(it)));
            parents.extend(unknown);
        }
        self.entries[number].parents = parents;
    }

    /// The members that no other member has as a parent, oldest first.
    pub fn heads_of(&self, members: &[bool]) -> Vec<usize> {
        let mut is_head = members.to_vec();
        for (entry, _) in self.entries.iter().zip(members).filter(|(_, is_member)| **is_member) {
            entry.parents.iter().for_each(|&parent| is_head[parent] = false);
        }
        (0..is_head.len()).filter(|&number| is_head[number]).collect()
    }

    /// Compares all but the files.
    pub fn compare(&self, number: usize, auditor: &mut Auditor<'_>) -> Result<()> {
        let entry = &self.entries[number];
        let Some(changeset) = &entry.changeset else { return Ok(()) };
        let source_id = self.source_id(number);
        auditor.compare_parents(&source_id, &Vec::from_iter(entry.parents.iter().map(|&it| self.source_id(it))))?;

        let author = Stamp { who: &changeset.user, date: changeset.date };
        let trailer = [b"Branch: ", changeset.branch()].concat();
        let mut description = Description::new(&source_id, author, &changeset.message);
        description.committer = changeset.committer();
        if auditor.plan().flag(BRANCH_TRAILER) && changeset.branch() != b"default" {
            description.trailer = Some(&trailer);
        }
        auditor.compare_description(description)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_changeset_reads_back(branch in "[a0nx4:\\\\\n\0]{1,8}", files in "(f\n){0,2}", message in "[m\n]{0,6}", zone in -48i32..48) {
            let escaped = branch.replace('\\', "\\\\").replace('\n', "\\n").replace('\0', "\\0").replace('a', "\\x61");
            let text = format!("{}\n\n12.5 {} branch:{escaped}\n{files}\n{message}", Node([1; 20]), zone * 900);
            let read = Changeset::parse(text.as_bytes()).unwrap();
            prop_assert_eq!([read.branch(), &read.message], [branch.as_bytes(), message.as_bytes()]);
            prop_assert_eq!(read.date, Some(Date { seconds: 12, offset_minutes: -15 * zone }));
        }
    }
}
