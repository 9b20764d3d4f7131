//! What Git holds well enough, but a host or another system will not.

use bstr::ByteSlice;
use foldhash::HashMap;

use super::{Class, Report, Topic};
use crate::diff::{Event, TreeDiff};
use crate::error::{Result, printable};
use crate::id::ObjectId;
use crate::object::Objects;

/// The usual limit of hosting services.
const LARGEST_FILE: u64 = 100_000_000;

const LARGE_FILE: Topic =
    Topic::new("large-file", Class::Warning, "files over 100 MB, which many hosts refuse in a push");
const NOT_FOR_WINDOWS: Topic = Topic::new("windows-path", Class::Warning, "names that Windows cannot hold");
const CASE_CLASH: Topic = Topic::new(
    "case-clash",
    Class::Warning,
    "names on the main line that differ only in case, which macOS and Windows take for one",
);

pub(super) const TOPICS: [Topic; 3] = [LARGE_FILE, NOT_FOR_WINDOWS, CASE_CLASH];

pub(super) fn check_size(size: u64, place: &dyn Fn() -> String, report: &mut Report) {
    if size > LARGEST_FILE {
        report.note(LARGE_FILE, format!("{}: {} MB", place(), size / 1_000_000));
    }
}

pub(super) fn check_name(name: &[u8], place: &dyn Fn() -> String, report: &mut Report) {
    let has_bad_byte =
        name.iter().any(|byte| matches!(byte, ..b' ' | b'<' | b'>' | b':' | b'"' | b'\\' | b'|' | b'?' | b'*'));
    if has_bad_byte
        || matches!(name.last(), Some(b'.' | b' '))
        || gix_validate::path::component_is_windows_device(name.as_bstr())
    {
        report.note(NOT_FOR_WINDOWS, place());
    }
}

/// Git for Windows keeps a ref in a file of its name, and so cannot fetch one that no file can be called.
pub(super) fn check_ref_name(full_name: &[u8], report: &mut Report) {
    for part in full_name.split_str("/") {
        check_name(part, &|| format!("the ref {}", printable(full_name)), report);
    }
}

/// Looks through one tree. With `checks_names`, for what [`check_name`] finds too.
pub(super) fn check_tree(
    objects: &impl Objects,
    tree: ObjectId,
    checks_names: bool,
    report: &mut Report,
) -> Result<()> {
    TreeDiff::new(objects, None).visit(None, tree, |event| {
        let Event::Enter { path, new: Some((_, listing)), .. } = event else { return Ok(()) };
        let shown = |name: &[u8]| printable([path, if path.is_empty() { b"" } else { b"/" }, name].concat());
        let mut folded = HashMap::default();
        for entry in listing.iter() {
            if let Some(other) =
                folded.insert(entry.name.to_str_lossy().to_lowercase(), entry.name).filter(|other| other.is_utf8())
            {
                report.note(CASE_CLASH, format!("{} and {}", shown(other), shown(entry.name)));
            }
            if checks_names {
                check_name(entry.name, &|| shown(entry.name), report);
            }
        }
        Ok(())
    })
}
