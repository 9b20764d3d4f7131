//! Tags. Each head has its own `.hgtags`, whose later lines override earlier ones.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};

use crate::hg::node::Node;

pub(in crate::hg) struct Tag {
    /// Null if the tag was removed.
    pub node: Node,
    /// Where it was before.
    earlier: Vec<Node>,
}

pub(in crate::hg) type Tags = BTreeMap<BString, Tag>;

/// Mercurial passes over a malformed line, such as a conflict marker.
pub(in crate::hg) fn tags_in(text: &[u8], malformed: &mut dyn FnMut(&[u8])) -> Tags {
    let mut tags = Tags::new();
    for line in text.split(|byte| b"\r\n".contains(byte)).filter(|line| !line.is_empty()) {
        match line.split_once_str(" ").and_then(|(node, name)| Some((Node::from_hex(node)?, name.trim_ascii()))) {
            Some((node, name)) => {
                let moved = |tag: &mut Tag| tag.earlier.push(std::mem::replace(&mut tag.node, node));
                tags.entry(name.into()).and_modify(moved).or_insert(Tag { node, earlier: Vec::new() });
            }
            None => malformed(line),
        }
    }
    tags
}

/// A newer head's word counts, unless an older head has moved the tag on from there and knows more of its moves.
pub(super) fn take_newer(tags: &mut Tags, newer: Tags) {
    for (name, mut tag) in newer {
        if let Some(older) = tags.remove(&name) {
            let knows_more = !tag.earlier.contains(&older.node) || older.earlier.len() > tag.earlier.len();
            if older.earlier.contains(&tag.node) && knows_more {
                tag.node = older.node;
            }
            let unknown: Vec<Node> = older.earlier.into_iter().filter(|node| !tag.earlier.contains(node)).collect();
            tag.earlier.extend(unknown);
        }
        tags.insert(name, tag);
    }
}
