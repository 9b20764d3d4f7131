//! The regular expressions that a few of Git's patterns can express. An expression matches a whole path.
//!
//! Each alternative, optional part and bounded repeat multiplies the lines. Of unbounded repeats Git has only those of
//! any character, with or without the slash.

use regex_syntax::ParserBuilder;
use regex_syntax::hir::{Class, Hir, HirKind, Look, Repetition};

pub(super) const MOST_LINES: usize = 64;
const MOST_PIECES: usize = 1024;
const MOST_REPEATS: u32 = 16;

#[derive(Clone, PartialEq)]
enum Piece {
    Slash,
    /// Part of a name, as Git writes it: literal text, `?` or a class.
    Text(String),
    /// Any part of one name.
    Star,
    /// Anything, slashes too.
    Anything,
    /// Any number of whole folders.
    Folders,
    Start,
    End,
}

type Alternatives = Vec<Vec<Piece>>;

pub(super) fn translate(expression: &str) -> Option<Vec<String>> {
    // Inside a class, the parser gives these a meaning that Python does not.
    let classes = expression.split_once('[').map_or("", |(_, rest)| rest);
    if ["[:", "&&", "--", "~~"].iter().any(|operator| classes.contains(operator)) {
        return None;
    }
    let mut parser = ParserBuilder::new().unicode(false).utf8(false).nest_limit(32).build();
    let parsed = parser.parse(&expression.replace("\\Z", "\\z")).ok()?;

    let mut lines: Vec<String> = Vec::new();
    for pieces in alternatives(&parsed)? {
        for line in with_whole_folders(without_anchors(&pieces)?)?.iter().filter_map(|pieces| line(pieces)) {
            if !lines.contains(&line) {
                lines.push(line);
            }
        }
    }
    if lines.is_empty() || lines.len() > MOST_LINES { None } else { Some(lines) }
}

fn alternatives(expression: &Hir) -> Option<Alternatives> {
    match expression.kind() {
        HirKind::Empty => Some(vec![Vec::new()]),
        HirKind::Literal(bytes) => {
            Some(vec![str::from_utf8(&bytes.0).ok()?.chars().map(literal).collect::<Option<_>>()?])
        }
        HirKind::Look(Look::Start) => Some(vec![vec![Piece::Start]]),
        HirKind::Look(Look::End) => Some(vec![vec![Piece::End]]),
        HirKind::Look(_) => None,
        HirKind::Class(class) => Members::of(class)?.alternatives(),
        HirKind::Capture(group) => alternatives(&group.sub),
        HirKind::Concat(parts) => {
            parts.iter().try_fold(vec![Vec::new()], |done, part| product(&done, &alternatives(part)?))
        }
        HirKind::Alternation(choices) => {
            let all = choices.iter().map(alternatives).collect::<Option<Vec<_>>>()?.concat();
            if all.len() > MOST_LINES { None } else { Some(all) }
        }
        HirKind::Repetition(repetition) => repeated(repetition),
    }
}

fn literal(letter: char) -> Option<Piece> {
    match letter {
        '/' => Some(Piece::Slash),
        '*' | '?' | '[' | '\\' => Some(Piece::Text(format!("\\{letter}"))),
        '\n' | '\r' | '\0' => None,
        _ => Some(Piece::Text(letter.into())),
    }
}

fn repeated(Repetition { min, max, sub, .. }: &Repetition) -> Option<Alternatives> {
    if max.unwrap_or(*min) > MOST_REPEATS {
        return None;
    }
    let once = alternatives(sub)?;
    let times = |count: u32| (0..count).try_fold(vec![Vec::new()], |done, _| product(&done, &once));
    if let Some(max) = *max {
        return Some((*min..=max).map(times).collect::<Option<Vec<_>>>()?.concat());
    }
    let HirKind::Class(class) = sub.kind() else { return None };
    let members = Members::of(class).filter(Members::has_all_of_a_name)?;
    let any_number = if members.has(b'/') { Piece::Anything } else { Piece::Star };
    product(&times(*min)?, &vec![vec![any_number]])
}

/// Each of `firsts` followed by each of `seconds`.
fn product(firsts: &Alternatives, seconds: &Alternatives) -> Option<Alternatives> {
    let mut all = Alternatives::new();
    for first in firsts {
        for second in seconds {
            if all.len() == MOST_LINES || first.len() + second.len() > MOST_PIECES {
                return None;
            }
            all.push([&first[..], second].concat());
        }
    }
    Some(all)
}

/// The bytes that a class matches.
struct Members([bool; 256]);

impl Members {
    fn of(class: &Class) -> Option<Self> {
        let class = match class {
            Class::Bytes(class) => class.clone(),
            Class::Unicode(class) => class.to_byte_class()?,
        };
        let has = |byte: usize| class.iter().any(|range| (range.start()..=range.end()).contains(&(byte as u8)));
        Some(Self(std::array::from_fn(has)))
    }

    fn has(&self, byte: u8) -> bool {
        self.0[usize::from(byte)]
    }

    fn in_names() -> impl Iterator<Item = u8> {
        (1..=u8::MAX).filter(|byte| !b"/\n".contains(byte))
    }

    fn has_all_of_a_name(&self) -> bool {
        Self::in_names().all(|byte| self.has(byte))
    }

    fn alternatives(&self) -> Option<Alternatives> {
        let is_negated = self.has(u8::MAX);
        let listed: Vec<u8> = Self::in_names().filter(|&byte| self.has(byte) != is_negated).collect();
        if !listed.is_ascii() {
            return None;
        }
        let mut list = String::new();
        let escaped = |byte: u8| format!("{}{}", if b"[]\\!^-".contains(&byte) { "\\" } else { "" }, char::from(byte));
        for run in listed.chunk_by(|one, next| one + 1 == *next) {
            list += &match *run {
                [first, _, .., last] => format!("{}-{}", escaped(first), escaped(last)),
                _ => run.iter().copied().map(escaped).collect(),
            };
        }

        let mut choices = match (is_negated, list.is_empty()) {
            (true, true) => vec![Piece::Text("?".into())],
            (true, false) => vec![Piece::Text(format!("[!{list}]"))],
            (false, true) => Vec::new(),
            (false, false) => vec![Piece::Text(format!("[{list}]"))],
        };
        if self.has(b'/') {
            choices.push(Piece::Slash);
        }
        Some(choices.into_iter().map(|piece| vec![piece]).collect())
    }
}

/// `None` if an anchor stands in the middle.
fn without_anchors(mut pieces: &[Piece]) -> Option<&[Piece]> {
    while let [Piece::Start, rest @ ..] | [rest @ .., Piece::End] = pieces {
        pieces = rest;
    }
    if pieces.contains(&Piece::Start) || pieces.contains(&Piece::End) { None } else { Some(pieces) }
}

/// Git's `**` stands only for whole folders, so [`Piece::Anything`] is spelled out.
fn with_whole_folders(pieces: &[Piece]) -> Option<Alternatives> {
    use Piece::{Anything, Folders, Slash, Star};
    let mut done: Alternatives = vec![Vec::new()];
    let mut previous = &Slash;
    for piece in pieces {
        let spellings = match (previous, piece) {
            (Slash, Anything) => vec![vec![Folders, Star]],
            (_, Anything) => vec![vec![Star], vec![Star, Slash, Folders, Star]],
            _ => vec![vec![piece.clone()]],
        };
        done = product(&done, &spellings)?;
        previous = piece;
    }
    Some(done)
}

/// `None` if no path can match.
fn line(pieces: &[Piece]) -> Option<String> {
    let mut line = String::from("/");
    let mut previous = &Piece::Slash;
    for piece in pieces {
        line += match (previous, piece) {
            (Piece::Slash, Piece::Slash) => return None,
            (Piece::Star, Piece::Star) => "",
            (_, Piece::Star) => "*",
            (_, Piece::Slash) => "/",
            (_, Piece::Folders) => "**/",
            (_, Piece::Text(text)) => text,
            (_, Piece::Anything | Piece::Start | Piece::End) => return None,
        };
        previous = piece;
    }
    if line.ends_with('/') { None } else { Some(line) }
}
