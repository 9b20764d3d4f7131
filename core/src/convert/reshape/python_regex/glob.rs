//! The globs of Python's `fnmatch`: `*`, `?`, `[abc]` and `[!a-c]`. A backslash is a plain character.

use super::syntax::{Anchor, ByteSet, Greed, Groups, Node, Repeat, Syntax};

pub(super) fn in_text(glob: &[u8]) -> Syntax {
    syntax(nodes(glob, ByteSet::all_but_newline()))
}

pub(super) fn for_path(glob: &[u8]) -> Syntax {
    let mut whole = vec![Node::Anchor(Anchor::TextStart)];
    whole.extend(nodes(glob, ByteSet::ALL));
    whole.push(Node::Anchor(Anchor::TextEnd));
    syntax(whole)
}

fn syntax(nodes: Vec<Node>) -> Syntax {
    Syntax { root: Node::Sequence(nodes), groups: Groups::default(), has_posix_class: false }
}

fn nodes(mut glob: &[u8], wildcard: ByteSet) -> Vec<Node> {
    let any_number = Repeat { min: 0, max: None, greed: Greed::Greedy };
    let mut nodes: Vec<Node> = Vec::new();
    while let Some(&byte) = glob.split_off_first() {
        nodes.push(match byte {
            b'*' => Node::Repeat(Box::new(Node::Byte(wildcard)), any_number),
            b'?' => Node::Byte(wildcard),
            b'[' => Node::Byte(take_class(&mut glob).unwrap_or_else(|| ByteSet::of([byte]))),
            _ => Node::Byte(ByteSet::of([byte])),
        });
    }
    nodes
}

/// Takes what follows a `[`, unless that is never closed.
fn take_class(glob: &mut &[u8]) -> Option<ByteSet> {
    let is_negated = glob.starts_with(b"!");
    let body = &glob[usize::from(is_negated)..];
    // A bracket in the first place is a member.
    let end = body.iter().skip(1).position(|&byte| byte == b']')? + 1;
    *glob = &body[end + 1..];

    let mut set = ByteSet::default();
    let mut members = &body[..end];
    loop {
        match members {
            [low, b'-', high, rest @ ..] => {
                set = set.union(ByteSet::of(*low..=*high));
                members = rest;
            }
            [byte, rest @ ..] => {
                set = set.union(ByteSet::of([*byte]));
                members = rest;
            }
            [] => return Some(if is_negated { set.negated() } else { set }),
        }
    }
}
