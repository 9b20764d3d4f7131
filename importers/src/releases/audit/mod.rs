//! The audit of releases: each archive is read again, by readers that share only the decompression with the import.
//!
//! The map says which form of a release was converted, and in which order. Both are then compared with the folder,
//! the plan and the versions.

mod tar;
mod unpacked;
mod zip;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::convert::{Aspect, Auditor, Description, FileLists, RefKind, SKIP_DAMAGED, Stamp};
use git_ferry_core::date::Date;
use git_ferry_core::progress::Unit;
use git_ferry_core::{AtPath, ObjectId, Result, printable};
use rayon::prelude::*;

use self::unpacked::Unpacked;
use super::ORDER;

const ARCHIVE_ENDINGS: &str = "tar tar.gz tar.bz tar.bz2 tar.xz tar.zst tar.lz tar.lzma tar.z \
                               tgz tbz tbz2 txz tzst tlz taz crate zip jar";

/// An entry of the folder.
struct Entry {
    path: PathBuf,
    /// Its name without the ending. `None` if it is neither an archive nor a folder.
    stem: Option<BString>,
}

pub(super) fn audit(folder: &Path, auditor: &mut Auditor<'_>) -> Result<()> {
    let entries = entries_of(folder)?;
    let names = expected_releases(&entries, auditor);
    auditor.compare_revisions(&names);
    let names: Vec<BString> = names.into_iter().filter(|name| auditor.commit_of(name).is_some()).collect();
    let stem_of = |name: &BString| entries[name].stem.clone().unwrap_or_else(|| name.clone());
    if auditor.plan().list(ORDER).is_empty() {
        check_versions_rise(&Vec::from_iter(names.iter().map(stem_of)), auditor);
    }

    let hash = auditor.repo().hash();
    let tags = tags_by_commit(auditor)?;
    let mut lists = FileLists::new(false);
    let mut previous: Option<&BString> = None;
    auditor.progress().begin("Reading releases again", Some(names.len() as u64), Unit::Items);
    for batch in names.chunks(rayon::current_num_threads()) {
        let read: Vec<Result<Unpacked>> = batch.par_iter().map(|it| Unpacked::read(&entries[it].path, hash)).collect();
        for (name, unpacked) in batch.iter().zip(read) {
            let unpacked = unpacked.map_err(|error| error.at(printable(name)))?;
            let Some(commit) = auditor.commit_of(name) else { continue };
            let stem = stem_of(name);
            let date = unpacked.newest.map(|seconds| Date { seconds, offset_minutes: 0 });
            auditor.compare_description(Description::new(name, Stamp { who: b"release", date }, &stem))?;
            auditor.compare_parents(name, previous.as_slice())?;
            lists.compare(auditor, name, commit, unpacked.files.into_iter().collect())?;

            auditor.count_checked(Aspect::Refs, 1);
            if !tags.get(&commit).into_iter().flatten().any(|tag| is_tag_of(tag, &stem)) {
                auditor.differ(format!("{}: its commit has no tag with its version", printable(name)));
            }
            previous = Some(name);
            auditor.progress().advance(1);
        }
    }
    if let Some(last) = previous {
        auditor.compare_ref(RefKind::Main, b"", last);
    }
    Ok(())
}

fn entries_of(folder: &Path) -> Result<BTreeMap<BString, Entry>> {
    let mut entries = BTreeMap::new();
    for entry in folder.read_dir().at_path(folder)? {
        let entry = entry.at_path(folder)?;
        let name = BString::from(entry.file_name().into_encoded_bytes());
        let path = entry.path();
        let lowercase = name.to_ascii_lowercase();
        let stem_len = |ending: &str| Some(lowercase.strip_suffix(ending.as_bytes())?.strip_suffix(b".")?.len());
        let stem_len = if path.is_dir() { Some(name.len()) } else { ARCHIVE_ENDINGS.split(' ').find_map(stem_len) };
        let stem = stem_len.map(|len| BString::from(&name[..len]));
        entries.insert(name, Entry { path, stem });
    }
    Ok(entries)
}

/// The names of the entries that must have commits, oldest first as far as they do.
fn expected_releases(entries: &BTreeMap<BString, Entry>, auditor: &mut Auditor<'_>) -> Vec<BString> {
    let planned = auditor.plan().list(ORDER);
    let mut names: Vec<BString> = planned.iter().map(|name| name.trim_end_matches('/').into()).collect();
    if planned.is_empty() {
        names.extend(auditor.source_ids().into_iter().map(BString::from));
        let converted_stems: Vec<&BString> = names.iter().filter_map(|name| entries.get(name)?.stem.as_ref()).collect();
        let is_unconverted_release = |stem: &BString| {
            stem.iter().any(u8::is_ascii_digit) && !stem.starts_with(b".") && !converted_stems.contains(&stem)
        };
        let unconverted = entries.iter().filter(|(_, entry)| entry.stem.as_ref().is_some_and(is_unconverted_release));
        names.extend(unconverted.map(|(name, _)| name.clone()));
    }

    names.retain(|name| {
        let Some(entry) = entries.get(name) else { return false };
        let is_skipped = auditor.commit_of(name).is_none()
            && auditor.plan().flag(SKIP_DAMAGED)
            && Unpacked::read(&entry.path, auditor.repo().hash()).is_err();
        if is_skipped {
            auditor.not_checked(Aspect::Revisions, &format!("{}, which is damaged and was skipped", printable(name)));
        }
        !is_skipped
    });
    names
}

fn check_versions_rise(stems: &[BString], auditor: &mut Auditor<'_>) {
    let mut last: Option<(&BString, Vec<u64>)> = None;
    for stem in stems {
        let Some(version) = plain_version(stem) else {
            auditor.not_checked(Aspect::Parents, "the order of releases whose versions are more than numbers and dots");
            continue;
        };
        if let Some((earlier, _)) = last.filter(|(_, earlier_version)| *earlier_version > version) {
            auditor.differ(format!("{} comes after {}, whose version is higher", printable(stem), printable(earlier)));
        }
        last = Some((stem, version));
    }
}

/// The numbers of a name such as `tool-1.2.0`, without zeros at the end.
fn plain_version(stem: &[u8]) -> Option<Vec<u64>> {
    let version = stem[stem.iter().position(u8::is_ascii_digit)?..].to_str().ok()?;
    let mut numbers: Vec<u64> = version.split('.').map(|number| number.parse().ok()).collect::<Option<_>>()?;
    while numbers.last() == Some(&0) {
        numbers.pop();
    }
    Some(numbers)
}

fn tags_by_commit(auditor: &Auditor<'_>) -> Result<HashMap<ObjectId, Vec<BString>>> {
    let mut tags: HashMap<ObjectId, Vec<BString>> = HashMap::default();
    for (name, commit) in auditor.repo().refs().all_resolved()? {
        tags.entry(commit).or_default().extend(name.strip_prefix(b"refs/tags/").map(BString::from));
    }
    Ok(tags)
}

/// Whether the letters and digits of `tag` end `stem`. A tag whose name was taken has a counter after them.
fn is_tag_of(tag: &[u8], stem: &[u8]) -> bool {
    let letters = |text: &[u8]| -> Vec<u8> { text.iter().copied().filter(u8::is_ascii_alphanumeric).collect() };
    let without_counter = tag.rsplit_once_str("-").map_or(tag, |(name, _)| name);
    let has_version = plain_version(stem).is_none_or(|version| plain_version(tag).is_none_or(|own| own == version));
    has_version && [tag, without_counter].iter().any(|name| letters(stem).ends_with(&letters(name)))
}
