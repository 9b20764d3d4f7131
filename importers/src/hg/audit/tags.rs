//! The tags that `hg tags` shows: those of `.hgtags` in every head, and then the local ones.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use foldhash::HashSet;

use super::changesets::History;
use super::content::without_metadata;
use super::manifests::Manifests;
use super::marks::Marks;
use super::{Damaged, has_node_hash};
use crate::hg::node::Node;
use crate::hg::read::{LogName, Repository, Texts};

/// For each name, every node that it has had. The last is the present one.
#[derive(Clone, Default)]
pub(super) struct Tags(BTreeMap<BString, Vec<Node>>);

impl Tags {
    pub fn parse(text: &[u8]) -> Self {
        let mut tags = Self::default();
        for line in text.split(|&byte| byte == b'\n' || byte == b'\r') {
            if let Some((node, [b' ', name @ ..])) = line.split_at_checked(40)
                && let Some(node) = Node::from_hex(node)
            {
                tags.0.entry(name.trim_ascii().into()).or_default().push(node);
            }
        }
        tags
    }

    pub fn current(&self) -> impl Iterator<Item = (&BString, Node)> {
        self.0.iter().filter_map(|(name, nodes)| Some((name, *nodes.last()?)))
    }

    /// The later file wins, unless the earlier has superseded its node: alone, or with the longer history.
    fn add_later(&mut self, later: Self) {
        for (name, mut nodes) in later.0 {
            let Some(mut present) = nodes.pop() else { continue };
            let mut earlier_nodes = self.0.remove(&name).unwrap_or_default();
            if let Some(earlier) = earlier_nodes.pop() {
                let is_superseded = earlier_nodes.contains(&present);
                let supersedes = nodes.contains(&earlier);
                if is_superseded && (!supersedes || earlier_nodes.len() > nodes.len()) {
                    present = earlier;
                }
            }
            earlier_nodes.retain(|node| !nodes.contains(node));
            self.0.insert(name, [nodes, earlier_nodes, vec![present]].concat());
        }
    }
}

pub(super) fn read(
    repository: &Repository,
    history: &History,
    is_shown: &[bool],
    marks: &Marks,
    manifests: &mut Manifests<'_>,
) -> Result<Tags, Damaged> {
    let log = repository.log(LogName::File(".hgtags".into())).map_err(|_| Damaged)?;
    let numbers = log.numbers();
    let mut texts = Texts::new(log);
    let mut tags = Tags::default();
    let mut seen = HashSet::default();
    for head in history.heads_of(is_shown) {
        let manifest = history.entries[head].changeset.as_ref().ok_or(Damaged)?.manifest;
        let Some(file) = manifests.file(manifest, b".hgtags")?.filter(|file| seen.insert(file.node)) else { continue };
        let number = *numbers.get(&file.node).ok_or(Damaged)?;
        let text = texts.unchecked(number).map_err(|_| Damaged)?;
        if !has_node_hash(texts.log.revision(number), &text) {
            return Err(Damaged);
        }
        tags.add_later(Tags::parse(without_metadata(&text).ok_or(Damaged)?));
    }

    let mut local = marks.local_tags.clone();
    local.0.retain(|_, nodes| nodes.last().is_some_and(|&node| node == Node::NULL || history.number(node).is_some()));
    tags.add_later(local);
    tags.0.remove(b"tip".as_bstr());
    Ok(tags)
}
