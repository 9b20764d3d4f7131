//! `--rewrite-references`: a word of a message that names an earlier revision becomes that revision's commit id.

use std::ops::Range;

use super::References;

/// A message with its references rewritten.
pub(super) struct Rewritten {
    pub message: String,
    /// What the first release made of it, if that differs. It also rewrote parts of some ranges and paths.
    pub by_first_release: Option<String>,
}

pub(super) fn rewrite(message: &str, references: References<'_>) -> Rewritten {
    let mut rewritten = String::with_capacity(message.len());
    let mut by_first_release = String::with_capacity(message.len());
    let mut copied = 0;
    for word in words(message) {
        let before = &message[..word.start];
        let after = &message[word.end..];
        let text = &message[word.clone()];
        let Some(commit) = references(text) else { continue };
        if is_inside_name(before) || is_followed_by_number(after) {
            continue;
        }
        let gap = &message[copied..word.start];
        copied = word.end;
        by_first_release += &format!("{gap}{commit}");
        if is_in_path(before, after) || is_in_range(before, text, after) {
            rewritten += &format!("{gap}{text}");
        } else {
            rewritten += &format!("{gap}{commit}");
        }
    }
    rewritten += &message[copied..];
    by_first_release += &message[copied..];
    let differs = by_first_release != rewritten;
    Rewritten { message: rewritten, by_first_release: differs.then_some(by_first_release) }
}

fn is_word_letter(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

fn words(text: &str) -> Vec<Range<usize>> {
    let mut words: Vec<Range<usize>> = Vec::new();
    for (at, letter) in text.char_indices().filter(|&(_, letter)| is_word_letter(letter)) {
        match words.last_mut() {
            Some(word) if word.end == at => word.end += letter.len_utf8(),
            _ => words.push(at..at + letter.len_utf8()),
        }
    }
    words
}

/// The end of a path, an address or a version, such as `tags/r12` or `1.r12`.
fn is_inside_name(before: &str) -> bool {
    before.ends_with(['/', '.', '=', '@'])
}

/// Such as `r12-15`, `r12:15` or `r1.2`.
fn is_followed_by_number(after: &str) -> bool {
    after.strip_prefix(['.', ':', '-']).is_some_and(|rest| rest.starts_with(|letter: char| letter.is_ascii_digit()))
}

/// Such as `r12/notes`, `old\r12` or `r12.patch`.
fn is_in_path(before: &str, after: &str) -> bool {
    let starts_folder = after.strip_prefix(['/', '\\']).is_some_and(|rest| rest.starts_with(is_word_letter));
    let has_extension =
        after.strip_prefix('.').is_some_and(|rest| rest.starts_with(|it: char| it.is_ascii_lowercase()));
    before.ends_with('\\') || starts_folder || has_extension
}

/// Such as `r12-r15`, `r12:HEAD`, `r12..r15` or `1.0-r12`.
fn is_in_range(before: &str, word: &str, after: &str) -> bool {
    const JOINERS: [&str; 6] = ["...", "..", "::", ":", "-", "–"];
    let next = JOINERS.iter().find_map(|joiner| after.strip_prefix(joiner)?.split(|it| !is_word_letter(it)).next());
    let previous =
        JOINERS.iter().find_map(|joiner| before.strip_suffix(joiner)?.rsplit(|it| !is_word_letter(it)).next());

    // Mercurial writes one changeset as `12:9f3a...`, which is no range.
    let is_hash_after_number = before.ends_with(':') && !word.starts_with('r') && previous.is_some_and(is_number);
    next.is_some_and(looks_like_revision) || (previous.is_some_and(looks_like_revision) && !is_hash_after_number)
}

fn is_number(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit())
}

fn looks_like_revision(word: &str) -> bool {
    let is_hash = word.len() >= 7 && word.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_hash || word == "HEAD" || is_number(word.strip_prefix(['r', 'R']).unwrap_or(word))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::id::HashKind;

    fn rewritten(message: &str) -> String {
        let null = HashKind::Sha1.null();
        let references = |word: &str| ["r2", "r3", "abcdef123456"].contains(&word).then_some(null);
        rewrite(message, &references).message.replace(&null.to_string(), "ID")
    }

    #[test]
    fn ranges_paths_and_versions_stay() {
        let staying =
            "r2-r3 r2:r3 r2/r3 r2..r3 r2...r3 r2–r3 r2-r99 r1-r3 1-r3 r2:HEAD r2-3 1.0-r3 a/r2 r2/a r2.diff a\\r2";
        assert_eq!(rewritten(staying), staying);
    }

    #[test]
    fn single_references_are_rewritten() {
        assert_eq!(
            rewritten("r2, r3. (r2) r2: fix; pre-r3 r2 - r3 12:abcdef123456 r4"),
            "ID, ID. (ID) ID: fix; pre-ID ID - ID 12:ID r4"
        );
    }
}
