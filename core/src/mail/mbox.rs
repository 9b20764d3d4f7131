//! Mailboxes: many mails in one file, each after a `From ` line.

use std::borrow::Cow;

use bstr::ByteSlice;

use super::Field;

/// What ends the separator of a patch, so that `file` can tell it from real mail.
pub const PATCH_DATE: &str = "Mon Sep 17 00:00:00 2001";

/// `From `, and later a time and a year.
pub fn is_separator(line: &[u8]) -> bool {
    let has_date = || {
        let colon = line.rfind_byte(b':').filter(|&colon| colon > 8)?;
        let digit_at = |at: usize| line.get(at).is_some_and(u8::is_ascii_digit);
        let is_time = [colon - 4, colon - 2, colon - 1, colon + 1, colon + 2].into_iter().all(digit_at);
        let is_year = |word: &[u8]| word.to_str_lossy().parse::<u32>().is_ok_and(|year| year > 90);
        Some(is_time && super::words_of(&line[colon + 3..]).take(2).any(is_year))
    };
    line.starts_with(b"From ") && (has_date() == Some(true) || super::trim_end(line) == b"From -")
}

/// The mails, each with its separator. Only a separator that a header field follows starts one.
pub fn split(mailbox: &[u8]) -> Vec<&[u8]> {
    let opens_mail = |&start: &usize| {
        mailbox[start..].split_once_str("\n").is_some_and(|(line, rest)| {
            is_separator(line) && (Field::first_in(rest).is_some() || rest.starts_with(b">From "))
        })
    };
    let ends = mailbox.find_iter("\nFrom ").map(|at| at + 1).filter(opens_mail).chain([mailbox.len()]);
    let mut start = 0;
    ends.map(|end| &mailbox[std::mem::replace(&mut start, end)..end]).filter(|mail| !mail.is_empty()).collect()
}

/// Whether CRLF is the transport's line end, and not only that of a file in the patch.
pub fn has_crlf_headers(mail: &[u8]) -> bool {
    let mut lines = mail.trim_ascii_start().lines_with_terminator();
    lines.find(|line| !line.starts_with(b"From ")).is_some_and(|line| line.ends_with(b"\r\n"))
}

fn is_quotable(line: &[u8]) -> bool {
    line.trim_start_with(|letter| letter == '>').starts_with(b"From ")
}

/// As mboxrd does: one more `>` before each `From ` that starts a line, however often it is quoted already.
pub fn escape(text: &[u8]) -> Vec<u8> {
    let lines = text.lines_with_terminator();
    lines.flat_map(|line| is_quotable(line).then_some(&b'>').into_iter().chain(line)).copied().collect()
}

pub fn unescape(text: &[u8]) -> Cow<'_, [u8]> {
    if !text.contains_str(">From ") {
        return text.into();
    }
    let lines =
        text.lines_with_terminator().map(|line| line.strip_prefix(b">").filter(|it| is_quotable(it)).unwrap_or(line));
    bstr::concat(lines).into()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn escaped_mails_come_apart_again(
            bodies in prop::collection::vec("((>*From a Mon Sep 17 00:00:00 2001|To: b|From |>|[ -~]{0,9})\n){0,9}", 1..4),
        ) {
            let head = format!("From x {PATCH_DATE}\nSubject: s\n\n");
            let mailbox: Vec<u8> = bodies.iter().flat_map(|it| [head.as_bytes(), &escape(it.as_bytes())].concat()).collect();
            let read: Vec<String> = split(&mailbox).iter().map(|it| unescape(&it[head.len()..]).to_str_lossy().into()).collect();
            prop_assert_eq!(read, bodies);
        }
    }
}
