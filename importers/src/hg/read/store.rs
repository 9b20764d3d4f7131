//! A repository's folder, and the revlogs of its store.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::convert::{Class, Report, Topic};
use git_ferry_core::files::{self, read_if_present};
use git_ferry_core::{AtPath, Error, Mapped, Result, path_from_bytes, printable, printable_path};

use super::log::Form;
use super::names::{Spelling, with_marked_folders};
use super::requirements::Requirements;
use super::{Log, LogName, Logs, Marks, Repository, revlog};
use crate::hg::node::damaged;

const QUEUE: Topic = Topic::new(
    "hg-applied-patch",
    Class::Warning,
    "applied patches of mq, which are ordinary commits now; once one is refreshed or popped, this cannot be continued",
);
const SHELF: Topic = Topic::new("hg-shelf", Class::Loss, "shelved changes");

pub(super) enum Store {
    Folder(PathBuf, Spelling),
    /// A streaming bundle, which holds the same files end to end.
    Packed(Arc<Mapped>, HashMap<BString, Range<usize>>),
}

/// The `.hg` folder, given it or the folder that holds it.
pub(super) fn locate(folder: &Path) -> Option<PathBuf> {
    let is_own = || ["00changelog.i", "store/00changelog.i", "sharedpath"].iter().any(|it| folder.join(it).is_file());
    Some(folder.join(".hg")).filter(|own| own.is_dir()).or_else(|| is_own().then(|| folder.to_owned()))
}

pub(super) fn open(folder: &Path, report: &mut Report) -> Result<(Repository, String)> {
    let own = locate(folder).ok_or_else(|| Error::invalid("there is no .hg folder here"))?;
    if own.join("fncache").is_file() || own.ends_with("store") && own.with_file_name("requires").is_file() {
        return Err(Error::usage("this is only the store of a repository").with_hint("give the folder that holds .hg"));
    }
    let read = |path: PathBuf| read_if_present(&path).map(Option::unwrap_or_default);
    let mut requirements = Requirements::default();
    requirements.add(read(own.join("requires"))?.lines())?;
    let is_shared = requirements.has("shared") || requirements.has("relshared");
    let shared =
        if is_shared { own.join(path_from_bytes(read(own.join("sharedpath"))?.trim_ascii_end())) } else { own.clone() };
    if is_shared && (shared == own || !shared.is_dir()) {
        return Err(Error::missing(format!("it shares the store of {}, which is not there", printable_path(&shared)))
            .with_hint("correct the path in .hg/sharedpath, or convert that repository"));
    }
    if requirements.has("share-safe") {
        let path = shared.join("store/requires");
        requirements.add(std::fs::read(&path).at_path(&path)?.lines())?;
    }
    let store = if requirements.has("store") { shared.join("store") } else { shared.clone() };
    if !store.is_dir() {
        return Err(damaged(format!("{} is missing", printable_path(&store))));
    }
    let bookmarks = if requirements.has("bookmarksinstore") {
        &store
    } else if read(own.join("shared"))?.lines().any(|line| line == b"bookmarks") {
        &shared
    } else {
        &own
    };

    let mut marks = Marks::default();
    let mut take = |path: PathBuf, add: fn(&mut Marks, &[u8]) -> Result<()>| {
        read(path.clone()).and_then(|bytes| add(&mut marks, &bytes).at_path(&path))
    };
    take(bookmarks.join("bookmarks"), Marks::add_bookmark_lines)?;
    take(store.join("phaseroots"), Marks::add_phase_roots)?;
    take(store.join("obsstore"), Marks::add_markers)?;
    take(own.join("dirstate"), Marks::add_working_parents)?;
    marks.local_tags = read(own.join("localtags"))?;

    for applied in read(own.join("patches/status"))?.lines() {
        report.note(QUEUE, printable(applied.split_once_str(":").map_or(applied, |(_, name)| name)));
    }
    for shelf in files::list(&own.join("shelved"))?.iter().filter(|it| it.extension() == Some("patch".as_ref())) {
        report.note(SHELF, printable_path(Path::new(shelf.file_stem().unwrap_or_default())));
    }

    let large_folders = vec![shared.join("largefiles"), own.join("largefiles"), store.join("lfs/objects")];
    let logs = Logs::Store(Store::Folder(store, requirements.spelling()));
    Ok((Repository { logs, marks, large_folders }, format!("a Mercurial store: {}", requirements.describe())))
}

impl Store {
    pub fn log(&self, name: LogName) -> Result<Log> {
        let stem: Vec<u8> = match &name {
            LogName::Changesets => b"00changelog".into(),
            LogName::Manifests(folder) if folder.is_empty() => b"00manifest".into(),
            LogName::Manifests(folder) => [b"meta/", &folder[..], b"00manifest"].concat(),
            LogName::File(path) => [b"data/", &path[..]].concat(),
        };
        let (index_name, data_name) = ([&stem[..], b".i"].concat(), [&stem[..], b".d"].concat());
        let Some((file, within)) = self.file(&index_name)? else { return Ok(Log::empty(name)) };
        let index = revlog::parse(&file[within.clone()]).map_err(|error| error.at(self.place(&index_name)))?;
        let mut revisions = index.revisions;
        let (data, within) = match index.is_inline || revisions.iter().all(|revision| revision.data.is_empty()) {
            true => (file, within),
            false => self.file(&data_name)?.ok_or_else(|| damaged(format!("{} is missing", self.place(&data_name))))?,
        };
        for revision in &mut revisions {
            revision.data = within.start + revision.data.start..within.start + revision.data.end;
        }
        Ok(Log { name, revisions, data, form: Form::Revlog })
    }

    fn file(&self, name: &[u8]) -> Result<Option<(Arc<Mapped>, Range<usize>)>> {
        match self {
            Self::Packed(data, files) => {
                let within = files.get(name.as_bstr()).or_else(|| files.get(with_marked_folders(name).as_bstr()));
                Ok(within.map(|within| (Arc::clone(data), within.clone())))
            }
            Self::Folder(folder, spelling) => {
                let spelled = spelling.of(name);
                if spelled.split_str("/").any(|part| part == b"..") {
                    return Err(damaged(format!("the name {} leaves the store", printable(name))));
                }
                let path = folder.join(path_from_bytes(&spelled));
                match Mapped::open(&path) {
                    Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(None),
                    opened => opened
                        .map(|file| (0..file.len(), file))
                        .map(|(all, file)| Some((file.into(), all)))
                        .at_path(&path),
                }
            }
        }
    }

    fn place(&self, name: &[u8]) -> String {
        match self {
            Self::Folder(folder, spelling) => printable_path(&folder.join(path_from_bytes(&spelling.of(name)))),
            Self::Packed(..) => printable(name),
        }
    }
}
