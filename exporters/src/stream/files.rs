//! A commit's file commands.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use bstr::{BStr, ByteSlice};
use git_ferry_core::diff::Change;
use git_ferry_core::object::{Entry, Mode};

use super::script::Script;

/// The path that a change's command reads, or else the one that it writes.
fn first_path(change: &Change) -> &BStr {
    change.origin.as_ref().map_or(&change.path, |origin| &origin.path).as_bstr()
}

/// What is inside a folder comes before whatever replaces it, and copies of a file before its rename.
fn order(a: &Change, b: &Change) -> Ordering {
    let (left, right) = (first_path(a), first_path(b));
    let common = left.len().min(right.len());
    let is_rename = |change: &Change| change.origin.as_ref().is_some_and(|origin| !origin.is_copy);
    left[..common].cmp(&right[..common]).then(right.len().cmp(&left.len())).then(is_rename(a).cmp(&is_rename(b)))
}

/// The paths that earlier commands of this commit wrote.
#[derive(Default)]
struct Written<'a>(BTreeSet<&'a [u8]>);

impl Written<'_> {
    fn has_inside(&self, folder: &[u8]) -> bool {
        let prefix = [folder, b"/"].concat();
        self.0
            .range::<[u8], _>((std::ops::Bound::Included(&prefix[..]), std::ops::Bound::Unbounded))
            .next()
            .is_some_and(|path| path.starts_with(&prefix))
    }

    /// Whether the file that the parent commit has at `path` is no longer there.
    fn has_replaced(&self, path: &[u8]) -> bool {
        self.0.contains(path)
            || self.has_inside(path)
            || path.find_iter("/").any(|slash| self.0.contains(&path[..slash]))
    }
}

impl Script<'_> {
    pub fn file_commands(&mut self, changes: &mut [Change]) {
        changes.sort_by(order);
        let mut written = Written::default();
        for Change { path, old, new, origin } in &*changes {
            let Some(new) = *new else {
                // Where a file became a folder, deleting it now would delete the folder's new files.
                if !written.has_inside(path) {
                    self.command("D", &[path]);
                }
                continue;
            };
            let origin = origin.as_ref().filter(|origin| !written.has_replaced(&origin.path));
            if let Some(origin) = origin {
                self.command(if origin.is_copy { "C" } else { "R" }, &[&origin.path, path]);
            }
            // A copy would bring a legacy mode along.
            if origin.is_none() || *old != Some(new) || self.options.exact {
                self.modify(new, path);
            }
            written.0.insert(path);
        }
    }

    fn modify(&mut self, Entry { mode, id }: Entry, path: &[u8]) {
        write!(self, "M {:06o} ", mode.0);
        match (self.marks.get(&id).copied().filter(|_| mode != Mode::SUBMODULE), &mut self.anonymizer) {
            (Some(mark), _) => write!(self, ":{mark}"),
            (None, Some(anonymizer)) => self.text.extend_from_slice(&anonymizer.id(id)),
            (None, None) => write!(self, "{id}"),
        }
        self.command("", &[path]);
    }

    fn command(&mut self, start: &str, paths: &[&[u8]]) {
        self.text.extend_from_slice(start.as_bytes());
        for &path in paths {
            self.text.push(b' ');
            let anonymous = self.anonymizer.as_mut().map(|anonymizer| anonymizer.path(path));
            match anonymous.as_deref().unwrap_or(path) {
                path if path.contains(&b' ') => self.quoting.write_quoted(path, &mut self.text),
                path => self.quoting.write(path, &mut self.text),
            }
        }
        self.text.push(b'\n');
    }
}
