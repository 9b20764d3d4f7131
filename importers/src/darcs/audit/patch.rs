//! The audit's own reading of a patch's body. It knows the primitive changes, and no kind of conflict.

use std::iter::Peekable;

use bstr::{BString, ByteSlice};

use super::inventory::Heading;

/// The names on the way to a file or folder.
pub(super) type Path = Vec<BString>;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Step {
    AddFile(Path),
    AddFolder(Path),
    Remove(Path),
    Move {
        from: Path,
        to: Path,
    },
    /// `line` counts from 1. The lines lack their ends.
    Hunk {
        path: Path,
        line: usize,
        old: Vec<BString>,
        new: Vec<BString>,
    },
    Binary {
        path: Path,
        old: Vec<u8>,
        new: Vec<u8>,
    },
    /// `class` says which bytes tokens are made of, such as `[A-Za-z_]`.
    Replace {
        path: Path,
        class: BString,
        old: BString,
        new: BString,
    },
}

#[derive(Default)]
pub(super) struct Body {
    /// The hashes of the patches that it depends on explicitly.
    pub needs: Vec<String>,
    /// `None` if it has more than primitive changes.
    pub steps: Option<Vec<Step>>,
}

impl Body {
    pub fn parse(mut text: &[u8], is_darcs_1: bool) -> Self {
        let mut needs = Vec::new();
        if let Some(rest) = text.strip_prefix(b"<") {
            text = rest.trim_ascii_start();
            while text.starts_with(b"[")
                && let Some(heading) = Heading::take(&mut text)
            {
                needs.push(heading.hash);
            }
            text = text.strip_prefix(b">").unwrap_or(text);
        }
        Self { needs, steps: steps(text, is_darcs_1) }
    }
}

fn steps(text: &[u8], is_darcs_1: bool) -> Option<Vec<Step>> {
    let path = |word: &[u8]| -> Path {
        // darcs-1 has encoded each byte as if it were a letter of Latin-1.
        let latin_1 = |text: &str| text.chars().map(|letter| u8::try_from(letter).ok()).collect::<Option<Vec<u8>>>();
        let decoded = if is_darcs_1 { word.to_str().ok().and_then(latin_1) } else { None };
        let name = unescape(decoded.as_deref().unwrap_or(word));
        name.split_str("/").filter(|it| !it.is_empty() && *it != b".").map(BString::from).collect()
    };
    let mut lines = text.split_str("\n").peekable();
    let mut steps = Vec::new();
    while let Some(line) = lines.next() {
        let words: Vec<&[u8]> = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).collect();
        steps.push(match words[..] {
            // darcs-3 puts a line with a hash before each change.
            [] | [b"{" | b"}" | b"(" | b")"] | [b"{", b"}"] | [b"hash", _, _] => continue,
            [b"changepref", _] => {
                // The old value and the new one.
                lines.nth(1);
                continue;
            }
            [b"addfile", name] => Step::AddFile(path(name)),
            [b"adddir", name] => Step::AddFolder(path(name)),
            [b"rmfile" | b"rmdir", name] => Step::Remove(path(name)),
            [b"move", from, to] => Step::Move { from: path(from), to: path(to) },
            [b"hunk", name, line] => Step::Hunk {
                path: path(name),
                line: line.to_str().ok()?.parse().ok()?,
                old: marked_lines(&mut lines, b'-'),
                new: marked_lines(&mut lines, b'+'),
            },
            [b"binary", name] => {
                Step::Binary { path: path(name), old: hex(&mut lines, "oldhex")?, new: hex(&mut lines, "newhex")? }
            }
            [b"replace", name, class, old, new] => {
                Step::Replace { path: path(name), class: class.into(), old: old.into(), new: new.into() }
            }
            _ => return None,
        });
    }
    Some(steps)
}

/// The next lines that start with `mark`, without it.
fn marked_lines<'a>(lines: &mut Peekable<impl Iterator<Item = &'a [u8]>>, mark: u8) -> Vec<BString> {
    std::iter::from_fn(|| lines.next_if(|line| line.first() == Some(&mark))).map(|line| line[1..].into()).collect()
}

fn hex<'a>(lines: &mut Peekable<impl Iterator<Item = &'a [u8]>>, title: &str) -> Option<Vec<u8>> {
    lines.next_if(|line| *line == title.as_bytes())?;
    let digits = bstr::concat(marked_lines(lines, b'*'));
    digits.chunks(2).map(|pair| u8::from_str_radix(pair.to_str().ok()?, 16).ok()).collect()
}

/// `\32\` stands for a space. Such a number is a byte, unless only as a letter it gives UTF-8.
pub(super) fn unescape(name: &[u8]) -> BString {
    let mut with_bytes = Vec::new();
    let mut with_letters = Vec::new();
    let mut rest = name;
    while let Some(&byte) = rest.split_off_first() {
        let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let is_escape = byte == b'\\' && rest.get(digits) == Some(&b'\\');
        let letter = if is_escape { rest[..digits].to_str_lossy().parse().ok().and_then(char::from_u32) } else { None };
        let Some(letter) = letter else {
            with_bytes.push(byte);
            with_letters.push(byte);
            continue;
        };
        with_letters.extend(letter.to_string().bytes());
        match u8::try_from(letter) {
            Ok(byte) => with_bytes.push(byte),
            Err(_) => with_bytes.extend(letter.to_string().bytes()),
        }
        rest = &rest[digits + 1..];
    }
    if !with_bytes.is_utf8() && with_letters.is_utf8() { with_letters.into() } else { with_bytes.into() }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_hunk_reads_back(name in "[aé\u{a0} \\\\0-9]{1,8}", old in prop::collection::vec("[-+a }]{0,3}", 0..3)) {
            let escape = |it: char| if it.is_whitespace() || it == '\\' { format!("\\{}\\", it as u32) } else { it.into() };
            let escaped: String = name.chars().map(escape).collect();
            let removed: String = old.iter().map(|line| format!("-{line}\n")).collect();
            let text = format!("{{\nhunk ./{escaped} 7\n{removed}+new\n}}");

            let old = old.into_iter().map(BString::from).collect();
            let hunk = Step::Hunk { path: vec![name.into()], line: 7, old, new: vec!["new".into()] };
            prop_assert_eq!(Body::parse(text.as_bytes(), false).steps, Some(vec![hunk]));
        }
    }
}
