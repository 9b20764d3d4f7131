//! Finding the RCS files in a folder, and the paths that they stand for.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::{Class, Report, Source, Topic};
use git_ferry_core::{AtPath, Error, Result, files, printable};

use super::locks::{self, Cutoff};

/// How often the folders are listed, if they keep changing meanwhile.
const MOST_LISTINGS: usize = 10;
const PAUSE_BETWEEN_LISTINGS: Duration = Duration::from_millis(50);

const NO_MASTER: Topic = Topic::new("cvs-other-file", Class::Loss, "files and folders that CVS and RCS do not look at");
const LOCKED: Topic = Topic::new(
    "cvs-locked",
    Class::Warning,
    "folders that CVS has locked for writing; a lock that is older than an hour is taken to be stale",
);

pub(super) struct Master {
    pub path: BString,
    /// From the folder that is converted.
    pub own_path: BString,
    pub file: PathBuf,
    pub cutoff: Cutoff,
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
    let rcs_folders_hold_masters = !is_root && !lies_in_root;
    let root = Root { top, is_cvs_root: is_root, rcs_folders_hold_masters };

    // Only a listing during which nothing changed shows the files and the locks of one moment.
    let mut listing = Listing::of(&root)?;
    locks::wait_for(&listing.locks);
    for _ in 1..MOST_LISTINGS {
        if listing.folders.iter().all(|(folder, modified)| locks::modified(folder) == *modified) {
            break;
        }
        std::thread::sleep(PAUSE_BETWEEN_LISTINGS);
        listing = Listing::of(&root)?;
    }

    damage.append(&mut listing.damage);
    listing.locked.sort();
    for folder in &listing.locked {
        report.note(LOCKED, format!("./{}", printable(folder)));
    }
    listing.others.sort();
    for other in &listing.others {
        let is_working_file = other.path.as_ref().is_some_and(|path| listing.masters.contains_key(path));
        if !is_working_file {
            report.note(NO_MASTER, printable(&other.own_path));
        }
    }
    report.source.push(format!("RCS files: {}", listing.masters.len()));
    if is_root {
        listing.modules.sort();
        let modules = listing.modules.join(", ");
        report.source.push(format!("a CVS root; each of its modules can be converted alone: {modules}"));
    }
    Ok(listing.masters.into_values().collect())
}

/// The folder that is converted.
struct Root<'a> {
    top: &'a Path,
    is_cvs_root: bool,
    rcs_folders_hold_masters: bool,
}

/// A file or folder that is no RCS file.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Other {
    own_path: BString,
    /// For a file, the path that an RCS file of its name would stand for.
    path: Option<BString>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Folder {
    location: PathBuf,
    /// Its path from the top, with a final slash.
    own_start: BString,
    /// The same without `Attic` and `RCS`.
    start: BString,
}

#[derive(Default)]
struct Listing {
    masters: BTreeMap<BString, Master>,
    others: Vec<Other>,
    modules: Vec<String>,
    locks: Vec<PathBuf>,
    /// The paths of the folders that have them.
    locked: Vec<BString>,
    damage: Vec<String>,
    /// Each with when it was last changed before it was listed.
    folders: Vec<(PathBuf, Option<SystemTime>)>,
}

impl Listing {
    fn of(root: &Root<'_>) -> Result<Self> {
        let mut listing = Self::default();
        let began = Cutoff::now();
        let location = root.top.to_owned();
        let mut waiting = vec![Folder { location, own_start: "".into(), start: "".into() }];
        while let Some(folder) = waiting.pop() {
            let mut below = listing.add_folder(folder, root, began)?;
            // Of two files with one path the first counts, so the order must not be the file system's.
            below.sort_unstable();
            waiting.extend(below);
        }
        if let Some(locked) = listing.locks.iter().filter_map(|lock| Cutoff::of_lock(lock)).min() {
            listing.masters.values_mut().for_each(|master| master.cutoff = locked.min(began));
        }
        Ok(listing)
    }

    /// Returns the folders in it.
    fn add_folder(&mut self, folder: Folder, root: &Root<'_>, cutoff: Cutoff) -> Result<Vec<Folder>> {
        let Folder { location, own_start, start } = folder;
        self.folders.push((location.clone(), locks::modified(&location)));
        let entries = location.read_dir().and_then(Iterator::collect::<std::io::Result<Vec<_>>>).at_path(&location)?;
        for lock in entries.iter().filter(|entry| locks::is_write_lock(entry.file_name().as_encoded_bytes())) {
            self.locked.push(start.clone());
            self.locks.push(lock.path());
        }

        let is_attic = own_start != start && own_start.ends_with(b"Attic/");
        let mut below = Vec::new();
        for entry in entries {
            let name = entry.file_name();
            let name = name.as_encoded_bytes();
            let stem = name.strip_suffix(b",v").filter(|stem| !stem.is_empty());
            if locks::is_write_lock(name) || stem.is_none() && name.starts_with(b"#cvs.") {
                continue;
            }
            let file = entry.path();
            let kind = entry.file_type().at_path(&location)?;
            let own_path = BString::from([&own_start, name].concat());
            let is_folder = kind.is_dir() || kind.is_symlink() && file.is_dir();
            let inside = |start: &[u8]| BString::from([start, name, b"/"].concat());

            if !is_folder {
                match stem {
                    Some(stem) => {
                        self.add_master(Master { path: [&start, stem].concat().into(), own_path, file, cutoff })
                    }
                    None if locks::is_temporary(name) => {}
                    None => self.others.push(Other { own_path, path: Some([&start, name].concat().into()) }),
                }
            } else if name == b"CVS" && !has_masters(&file) || root.is_cvs_root && own_path == "CVSROOT" {
                continue;
            } else if is_attic || name == b"CVS" || kind.is_symlink() && leads_round(&file)? {
                self.others.push(Other { own_path, path: None });
            } else if name == b"Attic" || name == b"RCS" && root.rcs_folders_hold_masters {
                below.push(Folder { location: file, own_start: inside(&own_start), start: start.clone() });
            } else {
                if root.is_cvs_root && start.is_empty() {
                    self.modules.push(printable(name));
                }
                below.push(Folder { location: file, own_start: inside(&own_start), start: inside(&start) });
            }
        }
        Ok(below)
    }

    fn add_master(&mut self, master: Master) {
        match self.masters.get(&master.path) {
            None => drop(self.masters.insert(master.path.clone(), master)),
            // It has moved into the Attic since it was listed.
            Some(first) if !first.file.exists() => drop(self.masters.insert(master.path.clone(), master)),
            Some(first) => {
                let [own, first] = [&master.own_path, &first.own_path].map(printable);
                self.damage.push(format!("{own}: {first} is the same file"));
            }
        }
    }
}

/// Whether a link to a folder has been followed on the way to it, or leads to a folder above it.
fn leads_round(link: &Path) -> Result<bool> {
    let target = link.canonicalize().at_path(link)?;
    Ok(link.ancestors().skip(1).any(|above| above.canonicalize().is_ok_and(|above| above.starts_with(&target))))
}
