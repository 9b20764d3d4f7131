//! The branch in a folder, or all the branches of a shared repository.

use std::path::Path;

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::{Class, Report, Topic};
use git_ferry_core::files::{self, read_if_present};
use git_ferry_core::{AtPath, Error, Result, printable};

use super::bencode::Value;
use super::damaged;
use super::store::old_format;

const OWN_REPOSITORY: Topic = Topic::new(
    "bzr-other-repository",
    Class::Loss,
    "branches below that are links, or have a repository of their own; convert them alone",
);

pub(super) struct Branch {
    /// Its folder, from the one that was given.
    pub name: BString,
    pub tip: Option<BString>,
    /// Names, and their revisions.
    pub tags: Vec<(BString, BString)>,
}

/// Sorted by name.
pub(super) fn find(top: &Path, report: &mut Report) -> Result<Vec<Branch>> {
    let read = |path: &str| read_if_present(&top.join(".bzr").join(path));
    let format = read("branch-format")?.ok_or_else(|| Error::invalid("there is no .bzr folder here"))?;
    if !format.contains_str("meta directory, format 1") {
        return Err(old_format(&format));
    }
    if let Some(location) = read("branch/location")?.filter(|_| !top.join(".bzr/repository").is_dir()) {
        return Err(Error::refused("this is a checkout, which has no history")
            .with_hint(format!("convert its branch, {}", printable(location.trim_ascii()))));
    }
    let (is_shared, mut branches, mut folders) =
        (read("repository/shared-storage")?.is_some(), Vec::new(), vec![top.to_owned()]);
    while let Some(folder) = folders.pop() {
        let (own, name) =
            (folder.join(".bzr"), folder.strip_prefix(top).unwrap_or(&folder).as_os_str().as_encoded_bytes());
        if folder != top && own.join("repository").is_dir() {
            report.note(OWN_REPOSITORY, printable(name));
            continue;
        }
        branches.extend(Branch::read(&own.join("branch"), name).at_path(&folder)?);
        for beside in files::list(&own.join("branches"))? {
            let short = beside.file_name().unwrap_or_default().as_encoded_bytes().replace("%2F", "/");
            branches.extend(
                Branch::read(&beside, [name, b"/", &short].concat().trim_start_with(|it| it == '/'))
                    .at_path(&beside)?,
            );
        }
        let is_open = |path: &std::path::PathBuf| path.symlink_metadata().is_ok_and(|it| it.is_dir()) && *path != own;
        if is_shared {
            let links = files::list(&folder)?.into_iter().filter(|it| it.is_symlink() && it.join(".bzr").is_dir());
            links.for_each(|link| report.note(OWN_REPOSITORY, git_ferry_core::printable_path(&link)));
            folders.extend(files::list(&folder)?.into_iter().filter(|it| is_open(it) && !it.ends_with("backup.bzr")));
        }
    }
    branches.sort_by(|one, other| one.name.cmp(&other.name));
    Ok(branches)
}

impl Branch {
    /// `None` if there is none, or only a reference to one.
    fn read(folder: &Path, name: &[u8]) -> Result<Option<Self>> {
        let read = |name: &str| read_if_present(&folder.join(name));
        if folder.join("last-revision").exists() && read("format")?.is_none() {
            return Err(damaged("the branch's format is not recorded"));
        }
        let Some(format) = read("format")?.filter(|format| !format.contains_str("Reference")) else { return Ok(None) };
        let is_known =
            ["Bazaar-NG branch format 5", "Bazaar Branch Format 6", "Bazaar Branch Format 7", "Bazaar Branch Format 8"];
        if !is_known.iter().any(|known| format.starts_with_str(known)) {
            return Err(old_format(&format));
        }
        let settings = read("branch.conf")?.unwrap_or_default();
        let stacked_on = settings.lines().find_map(|line| line.strip_prefix(b"stacked_on_location = "));
        if let Some(other) = stacked_on.filter(|location| !matches!(location.trim_ascii(), b"" | b"\"\"")) {
            return Err(Error::refused(format!("this branch is stacked on {}", printable(other)))
                .with_hint("run `brz reconfigure --unstacked` in a copy, and convert that"));
        }
        let ids = read("last-revision")?
            .filter(|it| !it.is_empty())
            .or(read("revision-history")?)
            .ok_or_else(|| damaged("its last revision is not recorded"))?;
        let tip = ids.trim_ascii().rsplit(u8::is_ascii_whitespace).next().filter(|id| !matches!(*id, b"" | b"null:"));
        let saved = read("tags")?.filter(|saved| !saved.is_empty()).unwrap_or_else(|| b"de".into());
        let tags = Value::parse(&saved).ok_or_else(|| damaged("its tags are malformed"))?;
        let tags = tags.pairs().map(|(name, id)| (name.into(), id.into())).collect();
        Ok(Some(Self { name: name.into(), tip: tip.map(BString::from), tags }))
    }
}
