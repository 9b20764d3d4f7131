//! The regular expressions that a few globs can say.

use regex_syntax::ParserBuilder;
use regex_syntax::hir::{Class, Hir, HirKind, Look, Repetition};

use super::{Alternatives, MOST_LINES, Piece, product};

const MOST_REPEATS: u32 = 16;

pub(super) fn parse(pattern: &[u8]) -> Option<Alternatives> {
    // Python reads the pattern as bytes, and an escaped angle bracket as itself.
    let escaped =
        pattern.iter().map(|&byte| if byte.is_ascii() { char::from(byte).into() } else { format!("\\x{byte:02x}") });
    let text = escaped.collect::<String>().replace("\\<", "<").replace("\\>", ">").replace("\\Z", "\\z");
    // It has no named classes.
    (!text.contains("[:")).then_some(())?;
    alternatives(&ParserBuilder::new().unicode(false).utf8(false).nest_limit(32).build().parse(&text).ok()?)
}

fn alternatives(expression: &Hir) -> Option<Alternatives> {
    let one = |piece: Piece| Some(vec![vec![piece]]);
    match expression.kind() {
        HirKind::Empty => Some(vec![Vec::new()]),
        HirKind::Literal(bytes) => Some(vec![bytes.0.iter().copied().map(Piece::Byte).collect()]),
        HirKind::Look(Look::Start) => one(Piece::Start),
        HirKind::Look(Look::End) => one(Piece::End),
        HirKind::Look(_) => None,
        HirKind::Class(class) => Some(one_of(&members(class)?)),
        HirKind::Capture(group) => alternatives(&group.sub),
        HirKind::Concat(parts) => {
            parts.iter().try_fold(vec![Vec::new()], |done, part| product(&done, &alternatives(part)?))
        }
        HirKind::Alternation(choices) => {
            let all = choices.iter().map(alternatives).collect::<Option<Vec<_>>>()?.concat();
            (all.len() <= MOST_LINES).then_some(all)
        }
        HirKind::Repetition(repetition) => repeated(repetition),
    }
}

fn repeated(Repetition { min, max, sub, .. }: &Repetition) -> Option<Alternatives> {
    let once = alternatives(sub).filter(|_| max.unwrap_or(*min) <= MOST_REPEATS)?;
    let times = |count: u32| (0..count).try_fold(vec![Vec::new()], |done, _| product(&done, &once));
    let Some(max) = *max else {
        let HirKind::Class(class) = sub.kind() else { return None };
        let members = members(class).filter(is_whole_name)?;
        return product(
            &times(*min)?,
            &vec![vec![if members[usize::from(b'/')] { Piece::Anything } else { Piece::Star }]],
        );
    };
    Some((*min..=max).map(times).collect::<Option<Vec<_>>>()?.concat())
}

fn members(class: &Class) -> Option<[bool; 256]> {
    let class = match class {
        Class::Bytes(class) => class.clone(),
        Class::Unicode(class) => class.to_byte_class()?,
    };
    Some(std::array::from_fn(|byte| class.iter().any(|range| (range.start()..=range.end()).contains(&(byte as u8)))))
}

fn in_names() -> impl Iterator<Item = u8> {
    (1..=u8::MAX).filter(|byte| !b"/\n".contains(byte))
}

fn is_whole_name(members: &[bool; 256]) -> bool {
    in_names().all(|byte| members[usize::from(byte)])
}

fn one_of(members: &[bool; 256]) -> Alternatives {
    if is_whole_name(members) {
        return vec![vec![Piece::OneOf(b"?".into())]];
    }
    let is_negated = members[usize::from(u8::MAX)];
    let listed: Vec<u8> = in_names().filter(|&byte| members[usize::from(byte)] != is_negated).collect();
    let mut class = if is_negated { b"[!".to_vec() } else { b"[".to_vec() };
    let escaped = |byte: u8| b"[]\\!^-".contains(&byte).then_some(b'\\').into_iter().chain([byte]);
    for run in listed.chunk_by(|one, next| one + 1 == *next) {
        class.extend(escaped(run[0]).chain((run.len() > 2).then_some(b'-')));
        class.extend(run[1..].last().into_iter().flat_map(|&last| escaped(last)));
    }
    let within_name = (!listed.is_empty()).then(|| vec![Piece::OneOf([&class[..], b"]"].concat())]);
    within_name.into_iter().chain(members[usize::from(b'/')].then(|| vec![Piece::Byte(b'/')])).collect()
}
