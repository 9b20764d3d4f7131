//! For the fuzzer: a store's files, below the check of their hashes.

use std::sync::Arc;

use git_ferry_core::Mapped;

use super::log::Form;
use super::names::Spelling;
use super::{Log, LogName, Marks, Texts, delta, revlog};
use crate::fuzz::support::{Entry, parts};
use crate::hg::manifests::Line;
use crate::hg::rope::Rope;

pub(crate) const ENTRIES: &[Entry] = &[
    (
        "hg-store/revlog",
        revlog,
        b"\0\x03\0\x01\0\0\0\0\0\0\0\x02\0\0\0\x01\0\0\0\0\0\0\0\0\xff\xff\xff\xff\xff\xff\xff\xff\
          aaaaaaaaaaaaaaaaaaaa------------ua",
    ),
    (
        "hg-store/deltas",
        deltas,
        b"a\x004b825dc642cb6eb9a060e54bf8d69288fbee4904x\nb\n\n%%\n\0\0\0\x2c\0\0\0\x2e\0\0\0\x02c\n",
    ),
    ("hg-store/marks", marks, b"\0\0\0\0\0\0\0aaaaaaaaaaaaaaaaaaaa"),
    ("hg-store/name", |name| Spelling::Dotencode.of(name).pop().map(drop), b"data/.a/aux.b/C_d.i/e .i"),
];

fn revlog(input: &[u8]) -> Option<()> {
    let (revisions, data) = (revlog::parse(input).ok()?.revisions, Arc::new(Mapped::Small(input.into())));
    let count = revisions.len() as u32;
    let mut texts =
        Texts::new(Arc::new(Log { name: LogName::Changesets, revisions, data, form: Form::Revlog, fault: None }));
    (0..count).chain((0..count).rev()).filter_map(|number| texts.unchecked(number).ok()).last().map(drop)
}

/// A rope must give the text that plain patching does.
fn deltas(input: &[u8]) -> Option<()> {
    let mut parts = parts(input);
    let mut text = parts.next()?.to_vec();
    let mut rope = Rope::new(&text);
    for delta in parts {
        let hunks = delta::hunks(delta, text.len()).ok()?;
        let next = rope.patched(&hunks).0;
        rope.compare(&next, |old, new| drop([old, new].map(|line| line.map(Line::parse))));
        (text, rope) = (delta::patched(&text, &hunks), next);
        assert_eq!(bstr::concat(rope.pieces()), text);
    }
    Some(())
}

fn marks(input: &[u8]) -> Option<()> {
    let readers = [
        Marks::add_bookmark_lines,
        Marks::add_bookmark_keys,
        Marks::add_bookmark_records,
        Marks::add_phase_roots,
        Marks::add_phase_heads,
        Marks::add_working_parents,
    ];
    drop(readers.map(|read| read(&mut Marks::default(), input)));
    Marks::default().add_markers(input).ok()
}
