//! Finding the RCS files in a folder, and the paths that they stand for.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::{Class, Report, Source, Topic};
use git_ferry_core::{AtPath, Error, Result, files, printable};

const NO_MASTER: Topic = Topic::new("cvs-other-file", Class::Loss, "files and folders that CVS and RCS do not look at");
const LOCKED: Topic = Topic::new(
    "cvs-locked",
    Class::Warning,
    "folders that CVS has locked for writing; a commit under way becomes two, so convert a copy",
);

pub(super) struct Master {
    pub path: BString,
    /// From the folder that is converted.
    pub own_path: BString,
    pub file: PathBuf,
}

/// A checkout and a single file are recognised, so that the error can say what to give instead.
pub(in crate::cvs) fn recognises(source: &Source) -> bool {
    let is_master = || matches!(source.preview().strip_prefix(b"head"), Some([b' ' | b'\t', ..]));
    source.folder().map_or_else(is_master, |top| top.join("CVS/Root").is_file() || has_masters(top))
}

fn has_masters(top: &Path) -> bool {
    let mut folders = vec![top.to_owned()];
    while let Some(folder) = folders.pop() {
        for entry in folder.read_dir().into_iter().flatten().flatten() {
            if entry.file_name().as_encoded_bytes().ends_with(b",v") {
                return true;
            }
            folders.extend(entry.file_type().is_ok_and(|kind| kind.is_dir()).then(|| entry.path()));
        }
    }
    false
}

fn refuse_checkout(top: &Path) -> Result<()> {
    let read = |name: &str| files::read_if_present(&top.join(name)).map(|it| it.map(|text| text.trim_ascii().to_vec()));
    let (Some(root), module) = (read("CVS/Root")?, read("CVS/Repository")?.unwrap_or_default()) else { return Ok(()) };
    // A password may stand before the host.
    let (server, folder) = root.split_at(root.rfind_byte(b'@').map_or(0, |at| at + 1));
    let (host, folder) = folder.split_at(folder.find_byte(b'/').unwrap_or(0));
    let folder = printable(if module.starts_with(b"/") { module } else { [folder, b"/", &module].concat() });
    let hint = match host
        .split_str(":")
        .filter(|part| !part.is_empty())
        .nth(usize::from(server.is_empty() && host.starts_with(b":")))
    {
        Some(host) => format!("its repository is {folder} on {}; convert a copy of that folder", printable(host)),
        None => format!("convert its repository, {folder}"),
    };
    Err(Error::refused("this is a checkout, which has no history").with_hint(hint))
}

/// Sorted by path. What is damaged goes to `damage`.
pub(super) fn masters(top: &Path, damage: &mut Vec<String>, report: &mut Report) -> Result<Vec<Master>> {
    refuse_checkout(top)?;
    // Within a root, CVSROOT and RCS are names like any other.
    let lies_in_root = top.canonicalize().at_path(top)?.ancestors().skip(1).any(|above| above.join("CVSROOT").is_dir());
    let is_root = !lies_in_root && top.join("CVSROOT").is_dir();
    let (mut found, mut others, mut modules) = (BTreeMap::<BString, Master>::new(), Vec::new(), Vec::new());
    let mut folders = vec![(top.to_owned(), BString::default(), BString::default())];
    while let Some((folder, own_start, start)) = folders.pop() {
        let (is_attic, mut below) = (own_start != start && own_start.ends_with(b"Attic/"), Vec::new());
        for entry in folder.read_dir().at_path(&folder)? {
            let entry = entry.at_path(&folder)?;
            let (name, file, kind) = (entry.file_name(), entry.path(), entry.file_type().at_path(&folder)?);
            let (name, is_folder) = (name.as_encoded_bytes(), kind.is_dir() || kind.is_symlink() && file.is_dir());
            let own_path = BString::from([&own_start, name].concat());
            let inside = |start: &[u8]| BString::from([start, name, b"/"].concat());
            match name.strip_suffix(b",v").filter(|stem| !stem.is_empty()) {
                _ if name.starts_with(b"#cvs.wfl") => report.note(LOCKED, printable([b"./", &start[..]].concat())),
                None if name.starts_with(b"#cvs.") => {}
                _ if is_folder && (name == b"CVS" && !has_masters(&file) || is_root && own_path == "CVSROOT") => {}
                _ if is_folder && (is_attic || name == b"CVS" || kind.is_symlink() && leads_round(&file)?) => {
                    others.push((own_path, None))
                }
                _ if is_folder && (name == b"Attic" || name == b"RCS" && !is_root && !lies_in_root) => {
                    below.push((file, inside(&own_start), start.clone()))
                }
                _ if is_folder => {
                    modules.extend((is_root && start.is_empty()).then(|| printable(name)));
                    below.push((file, inside(&own_start), inside(&start)));
                }
                Some(stem) => {
                    let path = BString::from([&start, stem].concat());
                    match found.get(&path) {
                        Some(first) => damage.push(format!(
                            "{}: {} is the same file",
                            printable(own_path),
                            printable(&first.own_path)
                        )),
                        None => drop(found.insert(path.clone(), Master { path, own_path, file })),
                    }
                }
                None => others.push((own_path, Some(BString::from([&start, name].concat())))),
            }
        }
        // Of two files with one path the first counts, so the order must not be the file system's.
        below.sort_unstable();
        folders.extend(below);
    }
    others.sort();
    let is_working_file = |path: &Option<BString>| path.as_ref().is_some_and(|path| found.contains_key(path));
    others
        .iter()
        .filter(|(_, path)| !is_working_file(path))
        .for_each(|(own, _)| report.note(NO_MASTER, printable(own)));
    modules.sort();
    report.source.push(format!("RCS files: {}", found.len()));
    report.source.extend(
        is_root.then(|| format!("a CVS root; each of its modules can be converted alone: {}", modules.join(", "))),
    );
    Ok(found.into_values().collect())
}

/// Whether a link to a folder has been followed on the way to it, or leads to a folder above it.
fn leads_round(link: &Path) -> Result<bool> {
    let target = link.canonicalize().at_path(link)?;
    Ok(link.ancestors().skip(1).any(|above| above.canonicalize().is_ok_and(|above| above.starts_with(&target))))
}
