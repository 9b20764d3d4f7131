//! The revisions of the changelog, a manifest or a file, wherever they are stored.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;
use git_ferry_core::{Error, Mapped, Result};

use super::LogName;
use crate::hg::node::{Node, damaged};

const CENSORED: u16 = 1 << 15;
const EXTERNAL: u16 = 1 << 13;
/// Says only that copy tracing should look at the revision.
const HAS_COPIES: u16 = 1 << 12;

#[derive(Clone, Debug)]
pub(in crate::hg) struct Revision {
    pub node: Node,
    pub parents: [Node; 2],
    /// The earlier revision that it is a delta on.
    pub base: Option<u32>,
    /// The number of the changeset that added it, in a revlog.
    pub link: Option<u32>,
    pub(super) flags: u16,
    pub(super) data: Range<usize>,
}

impl Revision {
    pub fn is_censored(&self) -> bool {
        self.flags & CENSORED != 0
    }

    /// Its text is an lfs pointer.
    pub fn is_external(&self) -> bool {
        self.flags & EXTERNAL != 0
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    /// Compressed, and whole where there is no base.
    Revlog,
    /// Plain, and always a delta.
    Changegroup,
}

pub(in crate::hg) enum Stored<'a> {
    Whole(Cow<'a, [u8]>),
    /// On the base, or on nothing.
    Delta(Cow<'a, [u8]>),
}

pub(in crate::hg) struct Log {
    pub name: LogName,
    pub revisions: Vec<Revision>,
    pub(super) data: Arc<Mapped>,
    pub(super) form: Form,
    /// Why the index could not be read to its end. It may also be that Mercurial is appending to it.
    pub(super) fault: Option<String>,
}

impl Log {
    pub(super) fn empty(name: LogName) -> Self {
        Self { name, revisions: Vec::new(), data: Arc::new(Mapped::Small(Vec::new())), form: Form::Revlog, fault: None }
    }

    pub fn revision(&self, number: u32) -> &Revision {
        &self.revisions[number as usize]
    }

    pub fn numbers(&self) -> HashMap<Node, u32> {
        self.revisions.iter().map(|revision| revision.node).zip(0..).collect()
    }

    pub fn stored(&self, number: u32) -> Result<Stored<'_>> {
        let revision = self.revision(number);
        if let unknown @ 1.. = revision.flags & !(CENSORED | EXTERNAL | HAS_COPIES) {
            return Err(Error::refused(format!("it has the flags {unknown:#06x}, as in a narrow clone"))
                .with_hint("convert a full clone"));
        }
        let data = self.data.get(revision.data.clone()).ok_or_else(|| damaged("its data is cut short"))?;
        Ok(match (self.form, revision.base) {
            (Form::Changegroup, _) => Stored::Delta(data.into()),
            (Form::Revlog, Some(_)) => Stored::Delta(super::chunk::decompressed(data)?),
            (Form::Revlog, None) => Stored::Whole(super::chunk::decompressed(data)?),
        })
    }

    /// The revisions to apply, in order, to get `wanted`, and what `known` has for the one before them.
    pub fn chain<T>(&self, wanted: u32, known: impl Fn(u32) -> Option<T>) -> (Option<T>, Vec<u32>) {
        let (mut start, mut chain) = (None, Vec::new());
        for number in std::iter::successors(Some(wanted), |&number| self.revision(number).base) {
            start = known(number);
            if start.is_some() {
                break;
            }
            chain.push(number);
        }
        chain.reverse();
        (start, chain)
    }

    pub fn blame(&self, number: u32, error: Error) -> Error {
        error.at(format!("{}, revision {number} ({})", self.name, self.revision(number).node.short()))
    }

    pub fn lacks(&self, node: Node) -> Error {
        let cause = self.fault.as_ref().map_or(String::new(), |fault| format!(": {fault}"));
        damaged(format!("{} lacks the revision {node}{cause}", self.name))
    }
}
