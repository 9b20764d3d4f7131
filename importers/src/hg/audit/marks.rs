//! Bookmarks, phases and obsolescence markers, and the changesets that they leave visible.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use foldhash::HashSet;

use super::changesets::History;
use super::tags::Tags;
use crate::hg::node::Node;
use crate::hg::read::{self, MarkFormat};

const PUBLIC: u32 = 0;
const SECRET: u32 = 2;

struct PhaseBoundary {
    phase: u32,
    node: Node,
}

#[derive(Default)]
pub(super) struct Marks {
    pub bookmarks: BTreeMap<BString, Node>,
    pub local_tags: Tags,
    usual_phase: u32,
    phase_roots: Vec<PhaseBoundary>,
    phase_heads: Vec<PhaseBoundary>,
    superseded: HashSet<Node>,
    working_parents: Vec<Node>,
}

fn node_at(bytes: &[u8], offset: usize) -> Option<Node> {
    bytes.get(offset..)?.first_chunk().copied().map(Node)
}

fn number_at(bytes: &[u8], offset: usize) -> Option<u32> {
    bytes.get(offset..)?.first_chunk().copied().map(u32::from_be_bytes)
}

impl Marks {
    pub fn read(source: &read::Marks) -> Self {
        let local_tags = Tags::parse(&source.local_tags);
        let mut marks = Self { local_tags, usual_phase: source.usual_phase as u32, ..Self::default() };
        for stored in &source.stored {
            let bytes = &stored.bytes[..];
            match stored.format {
                MarkFormat::BookmarkLines | MarkFormat::BookmarkKeys | MarkFormat::PhaseRoots => {
                    bytes.lines().for_each(|line| _ = marks.add_line(stored.format, line.trim_ascii()));
                }
                MarkFormat::BookmarkRecords => _ = marks.add_bookmark_records(bytes),
                MarkFormat::PhaseHeads => {
                    let head =
                        |record: &[u8]| Some(PhaseBoundary { phase: number_at(record, 0)?, node: node_at(record, 4)? });
                    marks.phase_heads.extend(bytes.chunks(24).filter_map(head));
                }
                MarkFormat::Markers => _ = marks.add_markers(bytes),
                MarkFormat::Dirstate => {
                    let offsets = if bytes.starts_with(b"dirstate-v2\n") { [12, 44] } else { [0, 20] };
                    marks.working_parents.extend(offsets.into_iter().filter_map(|offset| node_at(bytes, offset)));
                }
            }
        }
        marks
    }

    fn add_line(&mut self, format: MarkFormat, line: &[u8]) -> Option<()> {
        if format == MarkFormat::BookmarkKeys {
            let (name, node) = line.rsplit_once_str("\t")?;
            self.bookmarks.insert(name.into(), Node::from_hex(node)?);
            return Some(());
        }
        let (first, rest) = line.split_once_str(" ")?;
        if format == MarkFormat::PhaseRoots {
            self.phase_roots
                .push(PhaseBoundary { phase: first.to_str().ok()?.parse().ok()?, node: Node::from_hex(rest)? });
        } else {
            self.bookmarks.insert(rest.into(), Node::from_hex(first)?);
        }
        Some(())
    }

    /// Each is a node, the length of the name in two bytes, and the name. It returns at the end of the last whole one.
    fn add_bookmark_records(&mut self, mut records: &[u8]) -> Option<()> {
        loop {
            let header = records.split_off(..22)?;
            let name = records.split_off(..usize::from(u16::from_be_bytes([header[20], header[21]])))?;
            match node_at(header, 0)? {
                node if node.0 == [0xff; 20] => self.bookmarks.remove(name.as_bstr()),
                node => self.bookmarks.insert(name.into(), node),
            };
        }
    }

    /// It returns at the end of the last whole one.
    fn add_markers(&mut self, mut markers: &[u8]) -> Option<()> {
        let version = *markers.split_off_first()?;
        loop {
            let (length, node_offset) = match version {
                0 => (26 + 20 * usize::from(*markers.first()?) + number_at(markers, 1)? as usize, 6),
                _ => (number_at(markers, 0)? as usize, 19),
            };
            self.superseded.insert(node_at(markers.split_off(..length)?, node_offset)?);
        }
    }

    fn phases(&self, history: &History) -> Vec<u32> {
        let entries = &history.entries;
        // A bundle gives heads, whose ancestors have at most their phase.
        let mut at_most = vec![u32::MAX; entries.len()];
        for head in &self.phase_heads {
            if let Some(number) = history.number(head.node) {
                at_most[number] = at_most[number].min(head.phase);
            }
        }
        for (number, entry) in entries.iter().enumerate().rev() {
            entry.parents.iter().for_each(|&parent| at_most[parent] = at_most[parent].min(at_most[number]));
        }

        // A store gives roots, whose descendants have at least their phase.
        let mut phases =
            Vec::from_iter(at_most.into_iter().map(|it| if it == u32::MAX { self.usual_phase } else { it }));
        let damaged = Vec::from_iter((0..entries.len()).filter(|&number| entries[number].changeset.is_none()));
        for root in &self.phase_roots {
            // A root that is not found may be any of the damaged changesets.
            for number in history.number(root.node).map_or_else(|| damaged.clone(), |number| vec![number]) {
                phases[number] = phases[number].max(root.phase);
            }
        }
        for (number, entry) in entries.iter().enumerate() {
            phases[number] = entry.parents.iter().map(|&parent| phases[parent]).fold(phases[number], u32::max);
        }
        phases
    }

    /// For each changeset, whether `hg log` shows it and the plan wants it.
    pub fn shown(&self, history: &History, includes_secret: bool) -> Vec<bool> {
        let phases = self.phases(history);
        let mut pinned: HashSet<Node> = self.bookmarks.values().chain(&self.working_parents).copied().collect();
        pinned.extend(self.local_tags.current().map(|(_, node)| node));

        let mut has_visible_child = vec![false; phases.len()];
        let mut is_shown = vec![false; phases.len()];
        for (number, entry) in history.entries.iter().enumerate().rev() {
            let phase = phases[number];
            let is_hideable = phase > SECRET || phase != PUBLIC && self.superseded.contains(&entry.node);
            if !is_hideable || pinned.contains(&entry.node) || has_visible_child[number] {
                entry.parents.iter().for_each(|&parent| has_visible_child[parent] = true);
                is_shown[number] = phase < SECRET || includes_secret;
            }
        }
        is_shown
    }
}
