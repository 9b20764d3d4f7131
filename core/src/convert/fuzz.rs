//! For the fuzzer: the files that shape a conversion.

use super::authors::Authors;
use super::export::ExportState;
use super::{COMMON_SETTINGS, Export, Exporter, Plan, RESHAPING_SETTINGS, Report, RevisionMap, message, ref_names};
use crate::fuzz::support::{Entry, with_file};
use crate::text::Encoding;
use crate::{HashKind, Result};

const ENTRIES: &[Entry] = &[
    ("typed/plan", plan, b"version = 1\nencoding = 'latin1'\npath = [\"a\", 'b']\ninvert-paths = true\n"),
    (
        "typed/authors",
        authors,
        b"a = A <a@example.invalid> Europe/Paris # b\n\"c\\x41\"=\"C <c@example.invalid>\" -0330\n",
    ),
    (
        "typed/map",
        |text| with_file(text, RevisionMap::at).ok()?.find(b"4b82").next().map(drop),
        b"/trunk@1\t4b825dc642cb6eb9a060e54bf8d69288fbee4904\n",
    ),
    (
        "typed/export-state",
        |text| with_file(text, |path| ExportState::open(Some(path), &Nothing)).ok().map(drop),
        br#"{"version":1,"to":"nothing","memory":{"a":[1]}}"#,
    ),
    ("typed/names", names, b"a/b\nA\n.c..lock\nr12: d\n\nKey: e"),
];

pub(crate) fn entries() -> Vec<Entry> {
    [ENTRIES, super::reshape::fuzz::ENTRIES].concat()
}

struct Nothing;

impl Exporter for Nothing {
    fn name(&self) -> &'static str {
        "nothing"
    }

    fn export(&self, _: &mut Export<'_>) -> Result<()> {
        Ok(())
    }
}

fn plan(text: &[u8]) -> Option<()> {
    let known = [COMMON_SETTINGS, RESHAPING_SETTINGS].concat();
    let read = |text: &[u8]| with_file(text, |path| Plan::read(path, &known)).ok();
    let plan = read(text)?;
    assert_eq!(read(plan.to_file(&known, &[]).as_bytes()), Some(plan));
    Some(())
}

/// A conversion keeps a copy of the authors, which must mean the same.
fn authors(text: &[u8]) -> Option<()> {
    let read =
        |text: &[u8]| with_file(text, |path| Authors::read(path, Encoding::WINDOWS_1252, &mut Report::default())).ok();
    let authors = read(text)?;
    assert_eq!(read(authors.to_file().as_bytes()), Some(authors));
    Some(())
}

fn names(text: &[u8]) -> Option<()> {
    let text = str::from_utf8(text).ok()?;
    for name in ref_names::plan(&Vec::from_iter(text.lines().map(|name| ("refs/heads/", name))), &[]) {
        assert!(crate::refs::check_name(name.as_bytes()).is_ok(), "{name}");
    }
    let known = |word: &str| word.starts_with('r').then(|| HashKind::Sha1.null());
    message::with_trailer(&super::references::rewrite(text, &known).message, "Key: value");
    Some(())
}
