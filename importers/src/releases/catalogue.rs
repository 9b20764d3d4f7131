//! Which entries of a folder are releases, what they are called, and in which order they come.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::{Class, HistoryWriter, SKIP_DAMAGED, Topic};
use git_ferry_core::{Error, Result, files, printable};

use super::{ORDER, members, version};

/// Where one release is there in several forms, the first of these counts. Zip files may lack modes and links.
const ENDINGS: [&str; 20] = [
    ".tar",
    ".tar.gz",
    ".tgz",
    ".tar.bz2",
    ".tbz2",
    ".tbz",
    ".tar.xz",
    ".txz",
    ".tar.zst",
    ".tzst",
    ".tar.lz",
    ".tlz",
    ".tar.lzma",
    ".tar.z",
    ".taz",
    ".crate",
    ".tar.bz",
    "/",
    ".zip",
    ".jar",
];

/// What lies beside the archives in a folder of downloads.
const SIGNATURES_AND_CHECKSUMS: [&str; 10] =
    ["asc", "sig", "sign", "minisig", "gpg", "md5", "sha1", "sha256", "sha512", "check"];

const PASSED_OVER: Topic = Topic::new(
    "release-passed-over",
    Class::Loss,
    "entries that are no archive, have no version, or are not in the plan",
)
.changed_by("--release");
const REPEATED: Topic = Topic::new("release-repeated", Class::Loss, "further forms of a release that is converted")
    .changed_by("--release")
    .routine();

const MIXED: Topic =
    Topic::new("release-mixed-names", Class::Warning, "releases of several names, which are in one history now")
        .changed_by("--release");

pub(super) struct Release {
    pub path: PathBuf,
    pub name: BString,
    /// The name without its ending.
    pub stem: BString,
    pub tag: BString,
    /// Its place in [`ENDINGS`].
    form: Option<usize>,
}

impl Release {
    fn at(path: PathBuf) -> Self {
        let name = BString::from(path.file_name().unwrap_or_default().as_encoded_bytes());
        let marked = [&name.to_ascii_lowercase()[..], if path.is_dir() { b"/" } else { b"" }].concat();
        let form = ENDINGS.iter().position(|ending| marked.ends_with_str(ending));
        let stem = BString::from(&name[..form.map_or(name.len(), |form| marked.len() - ENDINGS[form].len())]);
        let tag = stem[version::start(&stem).unwrap_or(0)..].into();
        Self { path, name, stem, tag, form }
    }

    /// Such as `tool-1.0.tar.gz.asc` or `SHA256SUMS`.
    fn is_signature_or_checksum(&self) -> bool {
        let name = self.name.to_ascii_lowercase();
        let ending = name.rsplit_str(".").next().unwrap_or_default();
        let kind = ending.strip_suffix(b"sums").or(ending.strip_suffix(b"sum")).unwrap_or(ending);
        self.form.is_none() && SIGNATURES_AND_CHECKSUMS.iter().any(|known| known.as_bytes() == kind)
    }

    fn is_plausible(&self) -> bool {
        self.form.is_some() && version::start(&self.stem).is_some() && !self.name.starts_with(b".")
    }
}

/// Any archive with a version, or else folders that all have one.
pub(super) fn recognises(folder: &Path) -> bool {
    let all =
        files::list(folder).unwrap_or_default().into_iter().map(Release::at).filter(|it| !it.name.starts_with(b"."));
    let (folders, others): (Vec<Release>, Vec<Release>) = all.partition(|it| it.path.is_dir());
    others.iter().any(Release::is_plausible) || !folders.is_empty() && folders.iter().all(Release::is_plausible)
}

/// With `--skip-damaged` each archive is read an extra time, so that nothing of a damaged one is stored.
fn is_skipped(release: &Release, writer: &mut HistoryWriter<'_>) -> Result<bool> {
    if !writer.plan().flag(SKIP_DAMAGED) {
        return Ok(false);
    }
    let Some(damage) = members::damage_in(release)? else { return Ok(false) };
    writer.skip_damaged(damage)?;
    Ok(true)
}

/// The releases to convert, oldest first.
pub(super) fn releases(folder: &Path, writer: &mut HistoryWriter<'_>) -> Result<Vec<Release>> {
    let planned = writer.plan().list(ORDER);
    let converted = writer.converted_before()?;
    let mut others: Vec<Release> = files::list(folder)?.into_iter().map(Release::at).collect();
    let mut candidates = Vec::new();
    for name in planned {
        let at = others.iter().position(|it| it.name == name.trim_end_matches('/'));
        let absent =
            || Error::missing(format!("the release '{}' is not in this folder, or is named twice", printable(name)));
        candidates.push(others.remove(at.ok_or_else(absent)?));
    }
    if planned.is_empty() {
        candidates.extend(others.extract_if(.., |it| it.is_plausible()));
        candidates.sort_by_cached_key(|it| {
            (version::parts(&it.tag), it.stem.clone(), !converted.contains(&it.name), it.form)
        });
    }
    if candidates.is_empty() {
        return Err(
            Error::missing("there is no archive or folder with a version here").with_hint("name them with --release")
        );
    }

    let mut releases: Vec<Release> = Vec::new();
    for candidate in candidates {
        if planned.is_empty() && releases.last().is_some_and(|kept| kept.stem == candidate.stem) {
            writer.report().note(REPEATED, printable(&candidate.name));
        } else if !is_skipped(&candidate, writer)? {
            releases.push(candidate);
        }
    }
    if releases.is_empty() {
        return Err(Error::invalid("every release is damaged").with_hint("download the archives again"));
    }

    let report = writer.report();
    let projects = BTreeSet::from_iter(releases.iter().map(|it| printable(&it.stem[..it.stem.len() - it.tag.len()])));
    if projects.len() > 1 && planned.is_empty() {
        report.note(MIXED, Vec::from_iter(projects).join(", "));
    }
    let known = releases.iter().rposition(|it| converted.contains(&it.name)).unwrap_or(0);
    if let Some(early) = releases[..known].iter().find(|it| !converted.contains(&it.name)) {
        return Err(Error::refused(format!("{} belongs before releases that are converted", printable(&early.name)))
            .with_hint("name all releases with --release and put it last, or convert into a new destination"));
    }
    let passed_over =
        if others.iter().all(Release::is_signature_or_checksum) { PASSED_OVER.routine() } else { PASSED_OVER };
    others.iter().for_each(|other| report.note(passed_over, printable(&other.name)));
    report
        .source
        .push(format!("releases, in order: {}", printable(bstr::join(", ", releases.iter().map(|it| &it.name)))));
    Ok(releases)
}
