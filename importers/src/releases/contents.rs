//! The files of one release, as unpacking it would leave them.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::{Class, FileChange, HistoryWriter, InjectedBug, Topic};
use git_ferry_core::object::{Entry, Kind, Mode};
use git_ferry_core::{Result, printable};

use super::members::{Body, Member, Reading};

const SPECIAL: Topic =
    Topic::new("release-special-file", Class::Loss, "devices, pipes, and hard links to what is not in the archive");
const EMPTY_FOLDER: Topic = Topic::new("empty-folder", Class::Loss, "empty folders").routine();
const REPLACED: Topic =
    Topic::new("release-replaced-file", Class::Loss, "members that a later one of the same name replaces");
const RESOURCES: Topic =
    Topic::new("release-resource-fork", Class::Loss, "what macOS adds at the top of an archive").routine();

#[derive(Default)]
pub(super) struct Contents {
    pub files: BTreeMap<BString, Entry>,
    /// The latest time of change of any file.
    pub newest: Option<i64>,
}

/// Without `.`, and without slashes at its ends or doubled.
fn tidied(path: &[u8]) -> BString {
    bstr::join("/", path.split_str("/").filter(|name| !matches!(*name, b"" | b"."))).into()
}

fn is_left_out(release: &[u8], path: &[u8], writer: &mut HistoryWriter<'_>) -> bool {
    if path.split_str("/").next() == Some(b"__MACOSX") || path.starts_with(b"._") && !path.contains(&b'/') {
        writer.report().note(RESOURCES, printable(release));
        return true;
    }
    let is_forbidden = |name: &&[u8]| !name.is_empty() && writer.quiet_entry_name(name, Mode::TREE).is_none();
    let forbidden = path.split_str("/").find(is_forbidden);
    let place = |name: &[u8]| format!("{}: {}", printable(release), printable(name));
    forbidden.is_some_and(|name| writer.entry_name(name, Mode::TREE, &|| place(name)).is_none())
}

impl Contents {
    /// Stores the blobs. What `before` has at their paths is the hint for their deltas.
    pub fn gather(name: &[u8], reading: Reading, before: &Self, writer: &mut HistoryWriter<'_>) -> Result<Self> {
        let (mut contents, mut folders) = (Self::default(), Vec::new());
        let remarks = reading.each(|Member { path, modified, body }| {
            let path = tidied(&path);
            let place = || format!("{}: {}", printable(name), printable(&path));
            // These are not even stored: a .git folder may hold credentials.
            if is_left_out(name, &path, writer) {
                let Body::Large(_, _, mut content) = body else { return Ok(()) };
                return Ok(std::io::copy(&mut content, &mut std::io::sink()).map(drop)?);
            }
            let entry = match body {
                Body::Blob(mode, blob) => {
                    let paths = path.split_once_str("/").map(|(_, below)| below).into_iter().chain([&path[..]]);
                    let alike = paths.filter_map(|path| before.files.get(path.as_bstr())).map(|entry| entry.id).next();
                    Some(Entry { mode, id: writer.write_blob(blob, alike.as_slice())? })
                }
                Body::Large(mode, size, mut content) => {
                    writer.check_size(size, &place);
                    Some(Entry { mode, id: writer.editor().writer().write_large(size, &mut content)? })
                }
                Body::HardLink(target) => contents.files.get(&tidied(&target)).copied(),
                Body::Special => None,
                Body::Folder => {
                    folders.push(path);
                    return Ok(());
                }
            };
            contents.newest = contents.newest.max(modified.filter(|_| entry.is_some()));
            match entry.map(|entry| contents.files.insert(path.clone(), entry).is_some_and(|old| old != entry)) {
                None => writer.report().note(SPECIAL, place()),
                Some(true) => writer.report().note(REPLACED, place()),
                Some(false) => {}
            }
            Ok(())
        })?;
        writer.note_ignored_bytes(&printable(name), &remarks.ignored);
        if remarks.has_repeated_names {
            writer.report().note(REPLACED, printable(name));
        }
        if let Some(input) = remarks.misread_input {
            writer.note_input_misread_by_first_release(input)?;
        }
        contents.plant_injected_bug(writer)?;

        folders.sort();
        for folder in folders.iter().filter(|folder| !folder.is_empty() && !contents.has_below(folder)) {
            writer.report().note(EMPTY_FOLDER, format!("{}: {}", printable(name), printable(folder)));
        }
        if writer.is_checkpoint_due() {
            writer.checkpoint(b"")?;
        }
        Ok(if reading.is_folder { contents } else { contents.without_top_folder() })
    }

    fn plant_injected_bug(&mut self, writer: &mut HistoryWriter<'_>) -> Result<()> {
        let Some(mut file) = self.files.first_entry() else { return Ok(()) };
        if InjectedBug::DroppedFile.is_active() {
            file.remove();
        } else if InjectedBug::WrongMode.is_active() {
            file.get_mut().mode = Mode::EXECUTABLE;
        } else if InjectedBug::WrongByte.is_active() {
            file.get_mut().id = writer.editor().writer().write(Kind::Blob, b"?".to_vec(), None)?;
        }
        Ok(())
    }

    fn has_below(&self, folder: &[u8]) -> bool {
        let start = BString::from([folder, b"/"].concat());
        self.files.range::<BString, _>(&start..).next().is_some_and(|(path, _)| path.starts_with(&start))
    }

    fn without_top_folder(self) -> Self {
        let top = self.files.keys().next().and_then(|first| Some(first[..=first.find_byte(b'/')?].to_vec()));
        match top.filter(|top| self.files.keys().all(|path| path.starts_with(top))) {
            Some(top) => Self {
                files: self.files.into_iter().map(|(path, it)| (path[top.len()..].into(), it)).collect(),
                ..self
            },
            None => self,
        }
    }

    pub fn changes_since<'a>(&'a self, before: &'a Self) -> Vec<FileChange<'a>> {
        let gone = before.files.keys().filter(|path| !self.files.contains_key(*path));
        let paths = gone.chain(self.files.keys().filter(|path| before.files.get(*path) != self.files.get(*path)));
        let change = |path: &'a BString| FileChange {
            file: path,
            was: before.files.get(path).map(|_| &path[..]),
            now: self.files.get(path).map(|entry| (&path[..], *entry)),
        };
        paths.map(change).collect()
    }
}
