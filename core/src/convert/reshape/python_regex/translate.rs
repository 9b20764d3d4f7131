//! Writes a parsed pattern in the syntax of the `regex` and `fancy-regex` crates, with every special byte escaped.

use super::syntax::{Anchor, ByteSet, Greed, Groups, Look, Node, Repeat, Syntax};

const NEVER: &str = r"[^\x00-\xff]";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Engine {
    /// What it cannot express is replaced by something that matches more.
    Linear,
    Backtracking,
}

/// Whether the linear engine would find other matches than Python does.
pub(super) fn needs_backtracking(syntax: &Syntax) -> bool {
    syntax.root.width(&syntax.groups).min == 0 || !is_linear(&syntax.root, &syntax.groups)
}

fn is_linear(node: &Node, groups: &Groups) -> bool {
    match node {
        Node::Byte(_) => true,
        Node::Anchor(anchor) => *anchor != Anchor::LastLineEnd,
        Node::Sequence(nodes) | Node::Alternatives(nodes) => nodes.iter().all(|node| is_linear(node, groups)),
        Node::Capture(body) => is_linear(body, groups),
        Node::Repeat(body, repeat) => {
            repeat.greed != Greed::Possessive && !may_loop_in_place(body, *repeat, groups) && is_linear(body, groups)
        }
        Node::Atomic(_) | Node::LookAround(..) | Node::BackReference { .. } | Node::Conditional { .. } => false,
    }
}

/// Python ends a loop after a round that matched no byte. The linear engine looks for another way through that round.
fn may_loop_in_place(body: &Node, repeat: Repeat, groups: &Groups) -> bool {
    repeat.max.is_none_or(|max| max > 1) && body.width(groups).min == 0
}

pub(super) fn translate(syntax: &Syntax, engine: Engine) -> String {
    Translator { engine, groups: &syntax.groups }.node(&syntax.root)
}

struct Translator<'a> {
    engine: Engine,
    groups: &'a Groups,
}

impl Translator<'_> {
    fn node(&self, node: &Node) -> String {
        let is_linear = self.engine == Engine::Linear;
        match node {
            Node::Byte(set) => class(*set),
            Node::Anchor(anchor) => self.anchor(*anchor).into(),
            Node::Sequence(nodes) => nodes.iter().map(|node| self.node(node)).collect(),
            Node::Alternatives(nodes) => self.alternatives(nodes.iter()),
            Node::Capture(body) => format!("({})", self.node(body)),
            Node::Repeat(body, repeat) => self.repeat(body, *repeat),
            Node::Atomic(body) if is_linear => self.node(body),
            Node::Atomic(body) => format!("(?>{})", self.node(body)),
            Node::LookAround(..) if is_linear => String::new(),
            Node::LookAround(body, look) => format!("({}{})", look_opening(*look), self.node(body)),
            Node::BackReference { .. } if is_linear => "(?s:.*)".into(),
            Node::BackReference { group, ignores_case: true } => format!(r"(?i:\k<{group}>)"),
            Node::BackReference { group, .. } => format!(r"\k<{group}>"),
            Node::Conditional { yes, no, .. } if is_linear => self.alternatives([&**yes, &**no].into_iter()),
            // An empty look-ahead keeps a branch from being empty, or taken apart at a `|`.
            Node::Conditional { group, yes, no } => {
                format!("(?({group})(?:{}(?=))|(?:{}(?=)))", self.node(yes), self.node(no))
            }
        }
    }

    /// The last branch keeps the engine from turning `.*a|.*b` into `.*(?:a|b)`, which prefers other matches.
    fn alternatives<'n>(&self, nodes: impl Iterator<Item = &'n Node>) -> String {
        let branches: Vec<String> = nodes.map(|node| self.node(node)).collect();
        let has_repeat = branches.iter().any(|branch| branch.contains(['{', '|']));
        let guard = if has_repeat { format!("|{NEVER}") } else { String::new() };
        format!("(?:{}{guard})", branches.join("|"))
    }

    fn anchor(&self, anchor: Anchor) -> &'static str {
        match anchor {
            Anchor::TextStart => r"\A",
            Anchor::TextEnd => r"\z",
            Anchor::LastLineEnd if self.engine == Engine::Backtracking => r"(?=\n?\z)",
            Anchor::LastLineEnd | Anchor::LineEnd => "(?m:$)",
            Anchor::LineStart => "(?m:^)",
            Anchor::WordBoundary => r"\b",
            Anchor::NoWordBoundary => r"\B",
        }
    }

    fn repeat(&self, body: &Node, repeat: Repeat) -> String {
        let is_backtracking = self.engine == Engine::Backtracking;
        let mut once = self.node(body);
        if is_backtracking && body.width(self.groups).min == 0 {
            // Empty look-aheads keep fancy-regex from handing this loop to the linear engine.
            once.push_str("(?=)(?=)");
        }
        let max = repeat.max.map(|max| max.to_string()).unwrap_or_default();
        let greedy = format!("(?:{once}){{{},{max}}}", repeat.min);
        match repeat.greed {
            Greed::Lazy => format!("{greedy}?"),
            Greed::Possessive if is_backtracking => format!("(?>{greedy})"),
            Greed::Greedy | Greed::Possessive => greedy,
        }
    }
}

fn look_opening(look: Look) -> &'static str {
    match look {
        Look::Ahead => "?=",
        Look::NotAhead => "?!",
        Look::Behind => "?<=",
        Look::NotBehind => "?<!",
    }
}

fn class(set: ByteSet) -> String {
    match &set.ranges()[..] {
        [] => NEVER.into(),
        [only] if only.start() == only.end() => format!(r"\x{:02x}", only.start()),
        ranges => {
            let ranges = ranges.iter().map(|range| format!(r"\x{:02x}-\x{:02x}", range.start(), range.end()));
            format!("[{}]", String::from_iter(ranges))
        }
    }
}
