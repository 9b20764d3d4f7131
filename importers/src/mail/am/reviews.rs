//! `Reviewed-by` and its like, in replies.

use bstr::ByteSlice;
use git_ferry_core::mail::message::trailer_key;
use git_ferry_core::mail::{Reading, parse_person, single_spaced, text_of};
use git_ferry_core::program::Console;
use git_ferry_core::{Result, printable};

/// These speak for an author, not for a reviewer.
const NOT_REVIEWS: [&str; 3] = ["signed-off-by", "co-developed-by", "co-authored-by"];

/// Outlook writes `<a@b<mailto:a@b>>`.
fn without_link(line: &[u8]) -> Vec<u8> {
    let parts = line.split_once_str("<mailto:").and_then(|(before, rest)| Some([before, rest.split_once_str(">")?.1]));
    parts.map_or_else(|| line.to_vec(), |[before, after]| [before.trim_ascii_end(), after].concat())
}

/// Only those that name the writer of the reply: nobody gives a review for someone else.
pub fn trailers_in(reply: &[u8], console: &mut Console<'_>) -> Result<Vec<String>> {
    let mut reading = Reading::default();
    reading.reads_overrides = false;
    let writer = reading.read(reply).ok().and_then(|info| info.author).unwrap_or_default();
    let (text, mut trailers) = (text_of(reply)?, Vec::new());
    let is_own =
        |line: &&[u8]| *line != b"-- " && !line.contains_str("--Original Message--") && !line.starts_with(b"diff -");
    for line in text.lines().take_while(is_own).map(|line| line.replace("\u{a0}", " ")) {
        let line = without_link(line.trim_ascii());
        let line = &line[..];
        let Some(key) = trailer_key(line).map(|key| key.to_str_lossy().to_lowercase()) else { continue };
        let named = parse_person(line.split_once_str(":").map_or(line, |(_, value)| value));
        if !key.ends_with("-by") || NOT_REVIEWS.contains(&&key[..]) || !named.email.contains(&b'@') {
            continue;
        }
        if named.email.eq_ignore_ascii_case(&writer.email) || named.name == writer.name {
            trailers.push(single_spaced(line).to_str_lossy().into_owned());
        } else {
            console.warn(format_args!("'{}' is left out: {} wrote it", printable(line), printable(writer.line())));
        }
    }
    Ok(trailers)
}
