//! For the fuzzer: a patch is parsed, applied to a file in memory, and repaired.

use git_ferry_core::attributes::Attributes;
use git_ferry_core::object::{Kind, Mode};
use git_ferry_core::quote::Quoting;
use git_ferry_core::{HashKind, OpenOptions, Repository, Result};

use super::attempt::{attempt, parse, readings};
use super::files::{File, Files, Obstacle};
use super::options::Options;
use super::plan::Plan;
use super::report;
use super::whitespace::Action;
use crate::fuzz::support::{Entry, Folder, each_summed};
use crate::mail::repair::Repairer;

pub(crate) const ENTRIES: &[Entry] = &[
    (
        "patch/parse",
        describe,
        b"diff --git \"a/a\\tb\" b/c\nold mode 100644\nnew mode 100755\nsimilarity index 90%\nrename from \"a\\tb\"\n\
          rename to c\nIndex: d\n====\n--- d\t(revision 1)\n+++ d\t(working copy)\n@@ -1 +1 @@\n-a\n+b\n\\ No newline\n",
    ),
    (
        "patch/apply",
        apply,
        b"\na\n\tb\nc\n\n%%\n\na\n\tb\n\td \nc\n\n%%\n\ndiff --git a/a b/a\nindex {0}..{1} 100644\n--- a/a\n+++ b/a\n\
          @@ -1,3 +1,4 @@\n a\n \tb\n+\td\n c\n",
    ),
];

/// Every path but `new` has this content.
struct Everywhere<'a>(&'a Attributes, &'a [u8]);

impl Files for Everywhere<'_> {
    fn repo(&self) -> Option<&Repository> {
        None
    }

    fn attributes(&self) -> &Attributes {
        self.0
    }

    fn read(&self, path: &[u8], expected: Option<Mode>, _: bool) -> Result<Option<File>> {
        Ok((path != b"new").then(|| File::new(HashKind::Sha1, expected.unwrap_or(Mode::FILE), self.1.to_vec())))
    }

    fn obstacle(&self, _: &[u8], _: &dyn Fn(&[u8]) -> bool) -> Result<Option<Obstacle>> {
        Ok(None)
    }
}

fn describe(text: &[u8]) -> Option<()> {
    let (files, mut out) = (parse(text, &Options::default()).ok()?.files, Vec::new());
    report::stat(&files, Quoting::Ascii, &mut out);
    report::numbers(&files, None, &mut out);
    report::summary(&files, &mut out);
    Some(())
}

fn options_of(letters: &[u8]) -> Options {
    let (mut options, has) = (Options::default(), |letter: u8| letters.contains(&letter));
    options.repairs = true;
    options.is_reversed = has(b'R');
    options.rejects = has(b'j');
    if has(b'c') {
        options.dialect = crate::mail::patch::Dialect::Recount;
    } else if has(b'q') {
        options.dialect = crate::mail::patch::Dialect::Quilt;
        options.fuzz = 2;
    }
    (options.allows_no_context, options.allows_overlap, options.drops_additions) = (has(b'0'), has(b'o'), has(b'a'));
    (options.doubts_last_line_end, options.ignores_whitespace) = (has(b'e'), has(b'i'));
    (options.least_context, options.naming.strip) = (has(b'C').then_some(0), has(b'p').then_some(2));
    options.whitespace = if has(b'f') { Action::Fix } else { options.whitespace };
    options
}

/// The first part is the old file, and the last the patch, headed by letters for options. Others only give ids.
fn apply(input: &[u8]) -> Option<()> {
    thread_local!(static ATTRIBUTES: Option<(Attributes, Folder)> = {
        let folder = Folder::new();
        let repo = Repository::create(folder.path(), true, HashKind::Sha1, &OpenOptions::default());
        repo.and_then(|repo| Attributes::of(&repo)).ok().zip(Some(folder))
    });
    let mut parts = Vec::new();
    each_summed(input, |head, text| {
        parts.push((options_of(head), text.to_vec()));
        Some(HashKind::Sha1.id_of(Kind::Blob, text).as_bytes().into())
    })?;
    let ((_, old), (options, patch)) = (parts.first()?, parts.last()?);
    ATTRIBUTES.with(|attributes| {
        let files = Everywhere(&attributes.as_ref()?.0, old);
        let plan =
            attempt(readings(patch, &[]), &files, options, &mut Repairer::default(), &Plan::default()).plan.ok()?;
        (!plan.has_failed && !plan.is_in_doubt).then_some(())
    })
}
