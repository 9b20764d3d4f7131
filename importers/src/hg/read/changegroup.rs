//! Changegroups: the revisions of every log as deltas, one log after another.

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;
use git_ferry_core::{Error, Mapped, Result};

use super::fields::Fields;
use super::log::Form;
use super::{Log, LogName, Revision};
use crate::hg::damage::is_damage;
use crate::hg::node::Node;

pub(super) struct Parsed {
    pub logs: HashMap<LogName, Arc<Log>>,
    /// Why the logs end before the changegroups do.
    pub fault: Option<Error>,
}

/// Each with its version, 1 to 3, and its place in `data`. A later one goes on from the earlier ones.
pub(super) fn parse(data: &Arc<Mapped>, changegroups: &[(u8, Range<usize>)]) -> Result<Parsed> {
    let mut logs = HashMap::default();
    let mut fault = None;
    for (version, within) in changegroups {
        let mut reader = Reader { fields: Fields(&data[within.clone()]), end: within.end, version: *version };
        match reader.all_groups(&mut logs) {
            Ok(()) => {}
            Err(error) if is_damage(&error) => {
                fault = Some(error);
                break;
            }
            Err(error) => return Err(error),
        }
    }
    let log = |(name, revisions): (LogName, Vec<Revision>)| {
        (name.clone(), Arc::new(Log { name, revisions, data: Arc::clone(data), form: Form::Changegroup, fault: None }))
    };
    Ok(Parsed { logs: logs.into_iter().map(log).collect(), fault })
}

struct Reader<'a> {
    fields: Fields<'a>,
    end: usize,
    version: u8,
}

impl<'a> Reader<'a> {
    fn all_groups(&mut self, logs: &mut HashMap<LogName, Vec<Revision>>) -> Result<()> {
        let mut read = |reader: &mut Self, name: LogName| {
            reader.group(logs.entry(name.clone()).or_default()).map_err(|error| error.at(name))
        };
        read(self, LogName::Changesets)?;
        read(self, LogName::Manifests("".into()))?;
        while self.version == 3
            && let Some(folder) = self.chunk()?
        {
            read(self, LogName::Manifests(folder.into()))?;
        }
        while let Some(path) = self.chunk()? {
            read(self, LogName::File(path.into()))?;
        }
        Ok(())
    }

    /// `None` ends a list.
    fn chunk(&mut self) -> Result<Option<&'a [u8]>> {
        match self.fields.number(4)? {
            0 => Ok(None),
            len @ 1..=4 => Err(Error::invalid(format!("a chunk claims the length {len}"))),
            len => self.fields.bytes(len - 4).map(Some),
        }
    }

    fn group(&mut self, revisions: &mut Vec<Revision>) -> Result<()> {
        let mut numbers: HashMap<Node, u32> = revisions.iter().map(|revision| revision.node).zip(0..).collect();
        let mut previous = None;
        while let Some(chunk) = self.chunk()? {
            let mut header = Fields(chunk);
            let (node, parents) = (header.node()?, [header.node()?, header.node()?]);
            let base = if self.version == 1 { previous.unwrap_or(parents[0]) } else { header.node()? };
            let (_link, flags) = (header.node()?, if self.version == 3 { header.number(2)? as u16 } else { 0 });
            let number_of = |node: Node| {
                node.if_any().map(|node| numbers.get(&node).copied().ok_or_else(|| incomplete(node))).transpose()
            };
            let (base, end) = (number_of(base)?, self.end - self.fields.0.len());
            parents.iter().try_for_each(|&parent| number_of(parent).map(drop))?;
            previous = Some(node);
            numbers.entry(node).or_insert_with(|| {
                revisions.push(Revision { node, parents, base, flags, link: None, data: end - header.0.len()..end });
                revisions.len() as u32 - 1
            });
        }
        Ok(())
    }
}

fn incomplete(node: Node) -> Error {
    Error::refused(format!("this bundle builds on {node}, which it does not hold")).with_hint(
        "make one with `hg bundle --all --type 'gzip-v2;phases=yes'`, or unbundle this into a clone and convert that",
    )
}
