//! The syntax of Python's `re` for bytes, as of Python 3.11.
//!
//! What Python refuses is refused, except for `\z` and `(?<name>...)`, which can mean only one thing. So is the
//! little that our engines would match in another way.

use super::class::{self, WHITE_SPACE};
use super::cursor::{Cursor, Numeric, number};
use super::syntax::{Anchor, ByteSet, Greed, Groups, Look, Node, Repeat, Syntax};
use crate::error::Result;

const DEEPEST_NESTING: usize = 50;
const MOST_REPEATS: usize = u32::MAX as usize - 1;
const LOOKS: [(&str, Look); 4] =
    [("=", Look::Ahead), ("!", Look::NotAhead), ("<=", Look::Behind), ("<!", Look::NotBehind)];

#[derive(Clone, Copy, Default)]
struct Flags {
    ignore_case: bool,
    multiline: bool,
    dot_matches_all: bool,
    verbose: bool,
}

struct Parser<'a> {
    cursor: Cursor<'a>,
    flags: Flags,
    groups: Groups,
    depth: usize,
    /// Only here may flags be set for the whole pattern.
    is_at_start: bool,
    /// A condition may name a group that comes later.
    highest_condition: usize,
    has_posix_class: bool,
}

pub(super) fn parse(pattern: &[u8]) -> Result<Syntax> {
    let mut parser = Parser {
        cursor: Cursor::new(pattern),
        flags: Flags::default(),
        groups: Groups::default(),
        depth: 0,
        is_at_start: true,
        highest_condition: 0,
        has_posix_class: false,
    };
    let root = parser.alternatives()?;
    if parser.cursor.take().is_some() {
        return Err(parser.cursor.error("a ) closes nothing"));
    }
    if parser.highest_condition > parser.groups.widths.len() {
        return Err(parser.cursor.error("a condition names a group that does not exist"));
    }
    Ok(Syntax { root, groups: parser.groups, has_posix_class: parser.has_posix_class })
}

impl Parser<'_> {
    fn alternatives(&mut self) -> Result<Node> {
        let first = self.sequence()?;
        if self.cursor.peek() != Some(b'|') {
            return Ok(first);
        }
        self.is_at_start = false;
        let mut branches = vec![first];
        while self.cursor.skip("|") {
            branches.push(self.sequence()?);
        }
        Ok(Node::Alternatives(branches))
    }

    fn sequence(&mut self) -> Result<Node> {
        let mut nodes: Vec<Node> = Vec::new();
        loop {
            self.skip_comments()?;
            if let Some(repeat) = self.repeat()? {
                match nodes.pop() {
                    None | Some(Node::Anchor(_)) => return Err(self.cursor.error("there is nothing to repeat")),
                    Some(Node::Repeat(..)) => return Err(self.cursor.error("a repeat is repeated")),
                    Some(body) if self.ends_early_in_python(&body, repeat) => {
                        let what = "a counted repeat of a part that prefers to match nothing is not supported";
                        return Err(self.cursor.error(what).with_hint("make that part match at least one byte"));
                    }
                    Some(body) => nodes.push(Node::Repeat(Box::new(body), repeat)),
                }
                continue;
            }
            let Some(byte) = self.cursor.peek().filter(|byte| !b"|)".contains(byte)) else {
                return Ok(Node::Sequence(nodes));
            };
            self.cursor.take();
            if byte == b'(' && self.global_flags()? {
                continue;
            }
            self.is_at_start = false;
            nodes.push(self.atom(byte)?);
        }
    }

    /// Python ends a repeat after a round that matched nothing. fancy-regex does so only if it has no highest count.
    fn ends_early_in_python(&self, body: &Node, repeat: Repeat) -> bool {
        repeat.max.is_some_and(|max| max - repeat.min > 1) && body.may_prefer_nothing(&self.groups)
    }

    fn skip_comments(&mut self) -> Result<()> {
        loop {
            if self.cursor.skip("(?#") {
                if !self.skip_past(b')')? {
                    return Err(self.cursor.error("a comment is not closed"));
                }
            } else if self.flags.verbose && self.cursor.skip("#") {
                self.skip_past(b'\n')?;
            } else if !self.flags.verbose || self.cursor.take_while(1, |byte| WHITE_SPACE.contains(byte)).is_empty() {
                return Ok(());
            }
        }
    }

    /// Tells whether there was an `end` without a backslash before it.
    fn skip_past(&mut self, end: u8) -> Result<bool> {
        while let Some(byte) = self.cursor.take() {
            if byte == end {
                return Ok(true);
            } else if byte == b'\\' {
                self.cursor.take_escaped()?;
            }
        }
        Ok(false)
    }

    fn repeat(&mut self) -> Result<Option<Repeat>> {
        let start = self.cursor.position;
        let greed = Greed::Greedy;
        let repeat = match self.cursor.take() {
            Some(b'*') => Some(Repeat { min: 0, max: None, greed }),
            Some(b'+') => Some(Repeat { min: 1, max: None, greed }),
            Some(b'?') => Some(Repeat { min: 0, max: Some(1), greed }),
            Some(b'{') => self.counted_repeat(),
            _ => None,
        };
        let Some(mut repeat) = repeat else {
            self.cursor.position = start;
            return Ok(None);
        };
        let highest = repeat.max.unwrap_or(repeat.min);
        if highest < repeat.min || highest > MOST_REPEATS {
            return Err(self.cursor.error("the counts of a repeat are out of order or too large"));
        }
        if self.cursor.skip("?") {
            repeat.greed = Greed::Lazy;
        } else if self.cursor.skip("+") {
            repeat.greed = Greed::Possessive;
        }
        Ok(Some(repeat))
    }

    /// `None` where the brace is a plain character: wherever it does not start `{2}`, `{2,}`, `{,3}` or `{2,3}`.
    fn counted_repeat(&mut self) -> Option<Repeat> {
        if self.cursor.peek() == Some(b'}') {
            return None;
        }
        let low = self.cursor.take_while(usize::MAX, u8::is_ascii_digit);
        let high = if self.cursor.skip(",") { self.cursor.take_while(usize::MAX, u8::is_ascii_digit) } else { low };
        let max = if high.is_empty() { None } else { Some(number(high, 10)) };
        self.cursor.skip("}").then(|| Repeat { min: number(low, 10), max, greed: Greed::Greedy })
    }

    fn atom(&mut self, first: u8) -> Result<Node> {
        Ok(match first {
            b'(' => self.group()?,
            b'[' => self.class()?,
            b'\\' => self.escape()?,
            b'.' if self.flags.dot_matches_all => Node::Byte(ByteSet::ALL),
            b'.' => Node::Byte(ByteSet::all_but_newline()),
            b'^' if self.flags.multiline => Node::Anchor(Anchor::LineStart),
            b'^' => Node::Anchor(Anchor::TextStart),
            b'$' if self.flags.multiline => Node::Anchor(Anchor::LineEnd),
            b'$' => Node::Anchor(Anchor::LastLineEnd),
            byte => Node::Byte(self.with_case(ByteSet::of([byte]))),
        })
    }

    fn with_case(&self, set: ByteSet) -> ByteSet {
        if self.flags.ignore_case { set.in_both_cases() } else { set }
    }

    fn class(&mut self) -> Result<Node> {
        let is_negated = self.cursor.skip("^");
        let text = self.cursor.rest();
        let members = class::members(&mut self.cursor)?;
        self.has_posix_class |= class::ends_in_posix_name(&text[..text.len() - self.cursor.rest().len()]);
        let members = self.with_case(members);
        Ok(Node::Byte(if is_negated { members.negated() } else { members }))
    }

    fn escape(&mut self) -> Result<Node> {
        Ok(match self.cursor.take_escaped()? {
            b'A' => Node::Anchor(Anchor::TextStart),
            b'Z' | b'z' => Node::Anchor(Anchor::TextEnd),
            b'b' => Node::Anchor(Anchor::WordBoundary),
            b'B' => Node::Anchor(Anchor::NoWordBoundary),
            b'0'..=b'9' => match self.cursor.numeric_escape()? {
                Numeric::Byte(byte) => Node::Byte(self.with_case(ByteSet::of([byte]))),
                Numeric::Group(group) => self.back_reference(group)?,
            },
            letter => {
                let member = class::escape(&mut self.cursor, letter)?;
                Node::Byte(self.with_case(member.bytes()))
            }
        })
    }

    fn back_reference(&self, group: usize) -> Result<Node> {
        match self.groups.widths.get(group - 1) {
            Some(Some(_)) => Ok(Node::BackReference { group, ignores_case: self.flags.ignore_case }),
            _ => Err(self.cursor.error(format!("a back-reference names group {group}, which has not ended before it"))),
        }
    }

    fn group_named(&self, name: &[u8]) -> Result<usize> {
        self.groups.numbers.get(name).copied().ok_or_else(|| self.cursor.error("no group has this name"))
    }

    /// From after its `(` to after its `)`.
    fn group(&mut self) -> Result<Node> {
        if self.cursor.skip("?P=") {
            let name = self.cursor.take_name(b')')?;
            return self.back_reference(self.group_named(name)?);
        }
        if self.depth == DEEPEST_NESTING {
            return Err(self.cursor.error("groups are nested too deeply"));
        }
        let outer_flags = self.flags;
        self.depth += 1;
        let node = if self.cursor.skip("?") { self.extension()? } else { self.capture()? };
        self.depth -= 1;
        self.flags = outer_flags;
        if !self.cursor.skip(")") {
            return Err(self.cursor.error("a ( is not closed"));
        }
        Ok(node)
    }

    fn capture(&mut self) -> Result<Node> {
        let index = self.groups.widths.len();
        self.groups.widths.push(None);
        let body = self.alternatives()?;
        self.groups.widths[index] = Some(body.width(&self.groups));
        Ok(Node::Capture(Box::new(body)))
    }

    /// What follows `(?`.
    fn extension(&mut self) -> Result<Node> {
        if let Some(&(_, look)) = LOOKS.iter().find(|(start, _)| self.cursor.skip(start)) {
            self.look_around(look)
        } else if self.cursor.skip("P<") || self.cursor.skip("<") {
            self.named_capture()
        } else if self.cursor.skip(">") {
            Ok(Node::Atomic(Box::new(self.alternatives()?)))
        } else if self.cursor.skip("(") {
            self.conditional()
        } else {
            self.scoped_flags()?;
            self.alternatives()
        }
    }

    fn look_around(&mut self, look: Look) -> Result<Node> {
        let body = self.alternatives()?;
        let width = body.width(&self.groups);
        if matches!(look, Look::Behind | Look::NotBehind) && width.min != width.max {
            return Err(self.cursor.error("a look-behind must have a fixed width"));
        }
        Ok(Node::LookAround(Box::new(body), look))
    }

    fn named_capture(&mut self) -> Result<Node> {
        let name = self.cursor.take_name(b'>')?;
        let is_word = name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_');
        if !is_word || name[0].is_ascii_digit() {
            return Err(self.cursor.error("a group's name must be a word that does not start with a digit"));
        }
        if self.groups.numbers.insert(name.to_vec(), self.groups.widths.len() + 1).is_some() {
            return Err(self.cursor.error("two groups have the same name"));
        }
        self.capture()
    }

    fn conditional(&mut self) -> Result<Node> {
        let name = self.cursor.take_name(b')')?;
        let group = if name.iter().all(u8::is_ascii_digit) { number(name, 10) } else { self.group_named(name)? };
        if group == 0 {
            return Err(self.cursor.error("a condition names group 0"));
        }
        if matches!(self.groups.widths.get(group - 1), Some(None)) {
            return Err(self.cursor.error("a condition inside the group that it names is not supported"));
        }
        self.highest_condition = self.highest_condition.max(group);
        let yes = self.sequence()?;
        let no = if self.cursor.skip("|") { self.sequence()? } else { Node::Sequence(Vec::new()) };
        Ok(Node::Conditional { group, yes: Box::new(yes), no: Box::new(no) })
    }

    /// Takes the rest of something like `(?i)`, if that is what follows.
    fn global_flags(&mut self) -> Result<bool> {
        let start = self.cursor.position;
        if self.cursor.skip("?") {
            let letters = self.cursor.take_while(usize::MAX, u8::is_ascii_alphabetic);
            if !letters.is_empty() && self.cursor.skip(")") {
                if !self.is_at_start {
                    let error = self.cursor.error("flags such as (?i) must be at the start");
                    return Err(error.with_hint("write (?i:...) to set one for a part"));
                }
                self.turn_on(letters)?;
                return Ok(true);
            }
        }
        self.cursor.position = start;
        Ok(false)
    }

    /// The `i-s:` of `(?i-s:...)`. A plain `(?:...)` has none.
    fn scoped_flags(&mut self) -> Result<()> {
        let turned_on = self.cursor.take_while(usize::MAX, u8::is_ascii_alphabetic);
        self.turn_on(turned_on)?;
        if self.cursor.skip("-") {
            let turned_off = self.cursor.take_while(usize::MAX, u8::is_ascii_alphabetic);
            if turned_off.is_empty() || turned_off.iter().any(|letter| turned_on.contains(letter)) {
                return Err(self.cursor.error("a - must be followed by flags that are not turned on too"));
            }
            for &letter in turned_off {
                *self.flag(letter)? = false;
            }
        }
        if !self.cursor.skip(":") {
            return Err(self.cursor.error("Python has no group that starts like this"));
        }
        Ok(())
    }

    fn turn_on(&mut self, letters: &[u8]) -> Result<()> {
        // `a` asks for ASCII, which patterns for bytes have anyway.
        for &letter in letters.iter().filter(|&&letter| letter != b'a') {
            *self.flag(letter)? = true;
        }
        Ok(())
    }

    fn flag(&mut self, letter: u8) -> Result<&mut bool> {
        match letter {
            b'i' => Ok(&mut self.flags.ignore_case),
            b'm' => Ok(&mut self.flags.multiline),
            b's' => Ok(&mut self.flags.dot_matches_all),
            b'x' => Ok(&mut self.flags.verbose),
            _ => Err(self.cursor.error(format!("the flag {} is not supported", char::from(letter)))),
        }
    }
}
