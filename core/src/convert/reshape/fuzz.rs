//! For the fuzzer: rules for paths and for text, each with something to apply them to.

use super::matcher::Reading;
use super::paths::PathRules;
use super::text::Replacements;
use crate::convert::Plan;
use crate::fuzz::support::{Entry, first_parts};

pub(crate) const ENTRIES: &[Entry] = &[
    (
        "typed/path-rules",
        paths,
        b"a/b.c\n%%\npath a\npath-glob *.[!d-e]\npath-rename a/:b/\npath-rule regex:(b)==>\\1c",
    ),
    ("typed/replace-text", text, b"a secret\n%%\nsecret==>word\nregex:(?P<x>a)==>\\g<x>\\n\nglob:w*d"),
];

fn paths(input: &[u8]) -> Option<()> {
    let ([path, flags], mut plan) = (first_parts(input), Plan::default());
    for (key, value) in str::from_utf8(flags).ok()?.lines().filter_map(|line| line.split_once(' ')).take(6) {
        (key != "paths-from-file").then(|| plan.add(key, value.into()))?;
    }
    let rules = PathRules::of(&plan, Reading::Python).ok()?;
    rules.keeps_whole(&[path, b"/"].concat());
    rules.destination(path.get(..path.len().min(16))?).ok()?.map(drop)
}

/// Each rule may multiply the text, as its author asks, so only a few are taken.
fn text(input: &[u8]) -> Option<()> {
    let [text, rules] = first_parts(input);
    let replacements = Replacements::parse(rules, Reading::Python).ok()?;
    replacements.apply(text.get(..text.len().min(16)).filter(|_| rules.len() < 60)?).ok()?.map(drop)
}
