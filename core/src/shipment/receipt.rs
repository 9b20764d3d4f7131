//! What a receiver has, in a few lines that can be mailed or typed.

use std::collections::BTreeMap;
use std::fmt;

use super::{TOP, from_a_later_release, is_channel};
use crate::error::{Error, Result, excerpt};
use crate::id::ObjectId;
use crate::text::plain_lines;

const OPENING: &str = "git-ferry receipt ";

#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Receipt {
    /// The channel, and the last shipment taken from it.
    pub last: Option<(String, u64)>,
    /// Something that a shipment brought is no longer there.
    pub has_losses: bool,
    /// For each repository, commits that it has with all that they reach.
    pub commits: BTreeMap<String, Vec<ObjectId>>,
    /// For each repository, the starts of the ids of the LFS objects that its history names and it lacks.
    pub lacking_lfs: BTreeMap<String, Vec<String>>,
}

impl fmt::Display for Receipt {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = vec![format!("{OPENING}1")];
        lines.extend(self.last.iter().map(|(channel, sequence)| format!("shipment {channel} {sequence}")));
        lines.extend(self.has_losses.then(|| "losses".into()));
        for (path, commits) in &self.commits {
            lines.extend((path != TOP).then(|| format!("repository {path}")));
            lines.extend(commits.iter().map(|commit| format!("have {commit}")));
            lines.extend(self.lacking_lfs.get(path).into_iter().flatten().map(|start| format!("lacks {start}")));
        }
        write!(out, "{}\ncheck {}", lines.join("\n"), check_of(&lines))
    }
}

fn check_of(lines: &[impl AsRef<str>]) -> String {
    let words = lines.iter().flat_map(|line| line.as_ref().split_whitespace());
    format!("{:08x}", crc32fast::hash(words.collect::<String>().to_lowercase().as_bytes()))
}

/// Without indentation, and the marks and initials by which a mail quotes.
fn unquoted(line: &str) -> &str {
    let is_quoting = |start: &str| start.split('>').all(|it| it.chars().filter(|it| it.is_alphanumeric()).count() <= 3);
    let start = line.rmatch_indices('>').find(|(at, _)| is_quoting(&line[..*at])).map_or(0, |(at, _)| at);
    line[start..].trim_start_matches(|it: char| !it.is_alphanumeric()).trim_end()
}

fn version_in(line: &str) -> Option<String> {
    let plain = Vec::from_iter(line.split_whitespace()).join(" ").to_lowercase();
    plain.strip_prefix(OPENING).filter(|version| version.parse::<u32>().is_ok()).map(String::from)
}

impl Receipt {
    /// It may be indented, quoted or inside other text. Of several, the first counts.
    pub fn parse(saved: &[u8]) -> Result<Self> {
        let text = String::from_utf8_lossy(&plain_lines(saved)).into_owned();
        let lines: Vec<&str> = text
            .lines()
            .map(unquoted)
            .skip_while(|line| version_in(line).is_none())
            .filter(|it| !it.is_empty())
            .collect();
        let check =
            |(at, line): (usize, &&str)| Some((at, line.to_lowercase().strip_prefix("check")?.trim().to_owned()));
        let lines = match (lines.first(), lines.iter().enumerate().find_map(check)) {
            (None, _) => return Err(Error::invalid("there is no receipt in it")),
            (Some(first), Some((end, check))) if check == check_of(&lines[..end]) => {
                match version_in(first).as_deref() {
                    Some("1") => &lines[1..end],
                    _ => return Err(from_a_later_release("receipt")),
                }
            }
            _ => {
                return Err(
                    Error::invalid("the receipt is mistyped or cut short").with_hint("compare it with the original")
                );
            }
        };
        let (mut receipt, mut path) = (Self::default(), TOP);
        for line in lines {
            let unknown = || Error::invalid(format!("this line is not valid: {}", excerpt(line.as_bytes())));
            let lower = line.to_lowercase();
            match Vec::from_iter(lower.split_whitespace())[..] {
                ["shipment", channel, sequence] if is_channel(channel) => {
                    receipt.last = Some((channel.into(), sequence.parse::<u32>().map_err(|_| unknown())?.into()));
                }
                ["lacks", start] => receipt.lacking_lfs.entry(path.into()).or_default().push(start.into()),
                ["losses"] => receipt.has_losses = true,
                ["repository", _, ..] => {
                    path = line.split_once(char::is_whitespace).map_or(TOP, |(_, path)| path.trim_start())
                }
                ["have", ref digits @ ..] => {
                    let commit = ObjectId::from_hex(digits.concat().as_bytes()).ok_or_else(unknown)?;
                    receipt.commits.entry(path.into()).or_default().push(commit);
                }
                _ => return Err(unknown()),
            }
        }
        Ok(receipt)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_receipt_survives_quoting_but_not_a_typo(
            paths in prop::collection::btree_set("\\.|modules/[A-Za-z]{1,4}", 1..3),
            has_losses: bool,
            indent in "(AB>|[> \t|\u{a0}]){0,3}",
        ) {
            let lacking_lfs = paths.iter().skip(1).map(|path| (path.clone(), vec!["0a".into()])).collect();
            let commits = paths.into_iter().map(|path| (path, vec![crate::HashKind::Sha1.empty_tree()])).collect();
            let receipt = Receipt { last: Some(("0123456789ab".into(), 4)), has_losses, commits, lacking_lfs };
            let mail = format!("Here:\n\n{receipt}\nRegards").replace('\n', &format!("\r\n{indent}"));
            prop_assert_eq!(Receipt::parse(mail.as_bytes()).unwrap(), receipt);
            prop_assert!(Receipt::parse(mail.replace("4b82", "4b28").as_bytes()).is_err());
        }
    }
}
