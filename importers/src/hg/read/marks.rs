//! What a repository says about its changesets outside their history: bookmarks, phases and obsolescence.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use git_ferry_core::{Error, Result, excerpt};

use super::fields::Fields;
use crate::hg::node::Node;

/// Enough for the working parents, in either version.
const DIRSTATE_HEADER: usize = 76;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::hg) enum Phase {
    #[default]
    Public,
    Draft,
    Secret,
    /// Archived, or a by-product such as a shelf.
    Internal,
}

impl Phase {
    pub(super) fn numbered(number: usize) -> Self {
        [Self::Public, Self::Draft, Self::Secret].get(number).copied().unwrap_or(Self::Internal)
    }
}

/// The forms in which marks are stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::hg) enum MarkFormat {
    BookmarkLines,
    BookmarkKeys,
    BookmarkRecords,
    PhaseRoots,
    PhaseHeads,
    Markers,
    Dirstate,
}

pub(in crate::hg) struct StoredMarks {
    pub format: MarkFormat,
    pub bytes: Vec<u8>,
}

#[derive(Default)]
pub(in crate::hg) struct Marks {
    /// What the rest was parsed from, in order, for the audit.
    pub stored: Vec<StoredMarks>,
    pub bookmarks: BTreeMap<BString, Node>,
    /// The phase of a changeset that no root or head speaks for.
    pub usual_phase: Phase,
    /// A store has these: their descendants have at least this phase.
    pub phase_roots: Vec<(Phase, Node)>,
    /// A bundle has these: their ancestors have at most this phase.
    pub phase_heads: Vec<(Phase, Node)>,
    /// Rewritten or pruned, which makes them obsolete unless they are public.
    pub superseded: HashSet<Node>,
    pub working_parents: Vec<Node>,
    /// In the form of `.hgtags`.
    pub local_tags: Vec<u8>,
}

/// Takes all sound lines, and then fails for the first that is not.
fn each_line(text: &[u8], mut take: impl FnMut(&[u8]) -> Option<()>) -> Result<()> {
    let mut result = Ok(());
    for (number, line) in (1u64..).zip(text.lines().map(<[u8]>::trim_ascii)) {
        if !line.is_empty() && take(line).is_none() && result.is_ok() {
            let malformed = Error::invalid(format!("line {number} is malformed: {}", excerpt(line)));
            result = Err(malformed.with_hint("mend or delete that line"));
        }
    }
    result
}

impl Marks {
    fn keep(&mut self, format: MarkFormat, bytes: &[u8]) {
        self.stored.push(StoredMarks { format, bytes: bytes.to_vec() });
    }

    pub(super) fn add_bookmark_lines(&mut self, text: &[u8]) -> Result<()> {
        self.keep(MarkFormat::BookmarkLines, text);
        each_line(text, |line| {
            let (node, name) = line.split_once_str(" ")?;
            self.bookmarks.insert(name.into(), Node::from_hex(node)?);
            Some(())
        })
    }

    /// As servers list them.
    pub(super) fn add_bookmark_keys(&mut self, text: &[u8]) -> Result<()> {
        self.keep(MarkFormat::BookmarkKeys, text);
        each_line(text, |line| {
            let (name, node) = line.rsplit_once_str("\t")?;
            self.bookmarks.insert(name.into(), Node::from_hex(node)?);
            Some(())
        })
    }

    pub(super) fn add_bookmark_records(&mut self, records: &[u8]) -> Result<()> {
        const DELETED: Node = Node([0xff; 20]);
        self.keep(MarkFormat::BookmarkRecords, records);
        let mut fields = Fields(records);
        while !fields.is_empty() {
            match (fields.node()?, fields.counted(2)?) {
                (DELETED, name) => self.bookmarks.remove(name.as_bstr()),
                (node, name) => self.bookmarks.insert(name.into(), node),
            };
        }
        Ok(())
    }

    pub(super) fn add_phase_roots(&mut self, text: &[u8]) -> Result<()> {
        self.keep(MarkFormat::PhaseRoots, text);
        each_line(text, |line| {
            let (phase, node) = line.split_once_str(" ")?;
            self.phase_roots.push((Phase::numbered(phase.to_str().ok()?.parse().ok()?), Node::from_hex(node)?));
            Some(())
        })
    }

    pub(super) fn add_phase_heads(&mut self, records: &[u8]) -> Result<()> {
        self.keep(MarkFormat::PhaseHeads, records);
        let mut fields = Fields(records);
        while !fields.is_empty() {
            self.phase_heads.push((Phase::numbered(fields.number(4)?), fields.node()?));
        }
        Ok(())
    }

    /// Of each obsolescence marker, only the changeset that it supersedes matters here.
    pub(super) fn add_markers(&mut self, bytes: &[u8]) -> Result<()> {
        self.keep(MarkFormat::Markers, bytes);
        let Some((&version, markers)) = bytes.split_first() else { return Ok(()) };
        let mut fields = Fields(markers);
        while !fields.is_empty() {
            let superseded = match version {
                0 => {
                    let (successors, metadata, _flags) = (fields.number(1)?, fields.number(4)?, fields.number(1)?);
                    let node = fields.node()?;
                    fields.bytes(20 * successors + metadata).map(|_| node)?
                }
                1 => {
                    // The size counts itself. The date, the zone, the flags and three counts follow it.
                    let size = fields.number(4)?;
                    let mut marker = Fields(fields.bytes(size.saturating_sub(4))?);
                    marker.bytes(8 + 2 + 2 + 3).and_then(|_| marker.node())?
                }
                _ => return Err(Error::refused(format!("unknown version {version} of obsolescence markers"))),
            };
            self.superseded.insert(superseded);
        }
        Ok(())
    }

    pub(super) fn add_working_parents(&mut self, dirstate: &[u8]) -> Result<()> {
        self.keep(MarkFormat::Dirstate, &dirstate[..dirstate.len().min(DIRSTATE_HEADER)]);
        let (parents, width) = dirstate.strip_prefix(b"dirstate-v2\n").map_or((dirstate, 20), |padded| (padded, 32));
        self.working_parents.extend(parents.chunks(width).take(2).filter_map(|field| Fields(field).node().ok()));
        Ok(())
    }
}
