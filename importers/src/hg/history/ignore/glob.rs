//! Mercurial's globs: the shell's, with `**` and `{a,b}`.

use bstr::ByteSlice;

use super::{Alternatives, Piece, product};

const DEEPEST_BRACES: usize = 8;

pub(super) fn parse(pattern: &[u8]) -> Option<Alternatives> {
    // It is tidied as a path first, so a final slash means nothing.
    let names = pattern.split_str("/").enumerate().filter(|&(at, name)| name != b"." && (at == 0 || !name.is_empty()));
    row(&mut &bstr::join("/", names.map(|(_, name)| name))[..], 0)
}

/// Inside braces, it stops before a comma or the closing one.
fn row(rest: &mut &[u8], depth: usize) -> Option<Alternatives> {
    let mut done = vec![Vec::new()];
    loop {
        let starts_name = done
            .iter()
            .all(|row: &Vec<Piece>| depth == 0 && matches!(row[..], [] | [.., Piece::Byte(b'/') | Piece::Folders]));
        let (pieces, len) = match **rest {
            [] => return (depth == 0).then_some(done),
            [b',' | b'}', ..] if depth > 0 => return Some(done),
            [b'{', ..] => {
                done = product(&done, &braces(rest, depth + 1)?)?;
                continue;
            }
            [b'*', b'*', b'/', ..] if starts_name => (vec![vec![Piece::Folders]], 3),
            [b'*', b'*', b'/', ..] => (vec![Vec::new(), vec![Piece::Anything, Piece::Byte(b'/')]], 3),
            [b'*', b'*', ..] => (vec![vec![Piece::Anything]], 2),
            [b'*', ..] => (vec![vec![Piece::Star]], 1),
            [b'?', ..] => (vec![vec![Piece::OneOf(b"?".into())]], 1),
            [b'[', ..] if let Some((class, len)) = class(rest) => (vec![vec![Piece::OneOf(class)]], len),
            [b'\\', byte, ..] => (vec![vec![Piece::Byte(byte)]], 2),
            [byte, ..] => (vec![vec![Piece::Byte(byte)]], 1),
        };
        (done, *rest) = (product(&done, &pieces)?, &rest[len..]);
    }
}

fn braces(rest: &mut &[u8], depth: usize) -> Option<Alternatives> {
    let mut choices = Vec::new();
    while *rest.split_off_first().filter(|_| depth <= DEEPEST_BRACES)? != b'}' {
        choices.extend(row(rest, depth)?);
    }
    Some(choices)
}

/// As Git writes it, and its length here. Only `!` negates, and a backslash stands for itself.
fn class(text: &[u8]) -> Option<(Vec<u8>, usize)> {
    let end = 2 + text.get(2..)?.find_byte(b']')?;
    let inside = text[1..end].replace("\\", "\\\\").replace("[", "\\[");
    Some(([&b"["[..], if inside.starts_with(b"^") { &b"\\"[..] } else { b"" }, &inside, b"]"].concat(), end + 1))
}
