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
use super::transaction::Transaction;
use super::{Damage, Log, LogName, Logs, Marks, Repository, revlog};
use crate::hg::node::{Node, damaged};

const CHANGELOG: &str = "00changelog.i";
/// How often the marks are read, if transactions keep ending meanwhile.
const MOST_SNAPSHOTS: usize = 20;

const QUEUE: Topic = Topic::new(
    "hg-applied-patch",
    Class::Warning,
    "applied patches of mq, which are ordinary commits now; once one is refreshed or popped, this cannot be continued",
);
const TRANSACTION: Topic = Topic::new(
    "hg-transaction",
    Class::Warning,
    "a transaction is open or was abandoned, and what it has added is left out",
)
.routine();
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

    let folders = Folders { own: &own, store: &store, bookmarks, spelling: requirements.spelling() };
    let mut snapshot = Snapshot::of(&folders)?;
    for _ in 1..MOST_SNAPSHOTS {
        if snapshot.is_current(&folders)? {
            break;
        }
        snapshot = Snapshot::of(&folders)?;
    }
    let mut repository = snapshot.into_repository(&folders, report)?;

    for applied in read(own.join("patches/status"))?.lines() {
        report.note(QUEUE, printable(applied.split_once_str(":").map_or(applied, |(_, name)| name)));
    }
    for shelf in files::list(&own.join("shelved"))?.iter().filter(|it| it.extension() == Some("patch".as_ref())) {
        report.note(SHELF, printable_path(Path::new(shelf.file_stem().unwrap_or_default())));
    }

    repository.large_folders = vec![shared.join("largefiles"), own.join("largefiles"), store.join("lfs/objects")];
    Ok((repository, format!("a Mercurial store: {}", requirements.describe())))
}

/// A file that is absent is empty.
fn read(path: PathBuf) -> Result<Vec<u8>> {
    read_if_present(&path).map(Option::unwrap_or_default)
}

/// With a share, these differ.
struct Folders<'a> {
    own: &'a Path,
    store: &'a Path,
    bookmarks: &'a Path,
    spelling: Spelling,
}

impl Folders<'_> {
    fn store(&self) -> Store {
        Store::Folder(self.store.to_owned(), self.spelling)
    }

    fn changelog_length(&self) -> Option<u64> {
        self.store.join(CHANGELOG).metadata().ok().map(|metadata| metadata.len())
    }
}

/// The files that must agree with each other, as they were at one moment.
struct Snapshot {
    changelog_length: Option<u64>,
    bookmarks: Vec<u8>,
    repository: Repository,
    lost_changesets: Option<Damage>,
    phase_roots: Vec<u8>,
    markers: Vec<u8>,
    transaction: Option<Transaction>,
}

impl Snapshot {
    /// Mercurial writes phases before the changelog and bookmarks after it, so they are read the other way round.
    /// Then no bookmark names a changeset that we lack, and no secret changeset passes for public.
    fn of(folders: &Folders<'_>) -> Result<Self> {
        let changelog_length = folders.changelog_length();
        let bookmarks = read(folders.bookmarks.join("bookmarks"))?;
        let repository = Repository::new(Logs::Store(folders.store()), Marks::default())?;
        let lost_changesets = repository.lost_changesets()?;
        let phase_roots = read(folders.store.join("phaseroots"))?;
        let markers = read(folders.store.join("obsstore"))?;
        let transaction = Transaction::in_store(folders.store)?;
        Ok(Self { changelog_length, bookmarks, repository, lost_changesets, phase_roots, markers, transaction })
    }

    /// False if a transaction has ended meanwhile.
    fn is_current(&self, folders: &Folders<'_>) -> Result<bool> {
        let bookmarks = read(folders.bookmarks.join("bookmarks"))?;
        Ok(self.changelog_length == folders.changelog_length() && self.bookmarks == bookmarks)
    }

    fn undo(&mut self, transaction: &Transaction, folders: &Folders<'_>) -> Result<()> {
        self.lost_changesets = None;
        self.markers.truncate(transaction.length_before("obsstore").unwrap_or(usize::MAX));
        if let Some(length) = transaction.length_before(CHANGELOG) {
            let finished = folders.store().log_up_to(LogName::Changesets, length)?;
            // The length fits no entry if the index has been split from its data since.
            if finished.fault.is_none() {
                self.repository.changelog = Arc::new(finished);
            }
        }

        let nodes = self.repository.changelog.numbers();
        let is_ahead = |line: &[u8]| line.get(..40).and_then(Node::from_hex).is_some_and(|it| !nodes.contains_key(&it));
        if self.bookmarks.lines().any(is_ahead)
            && let Some(before) = transaction.bookmarks_before(folders.bookmarks)?
        {
            self.bookmarks = before;
        }
        Ok(())
    }

    fn into_repository(mut self, folders: &Folders<'_>, report: &mut Report) -> Result<Repository> {
        if let Some(transaction) = self.transaction.take() {
            report.note(TRANSACTION, "if no Mercurial is running, `hg recover` ends it");
            self.undo(&transaction, folders)?;
        }
        let mut repository = self.repository;
        repository.damage.extend(self.lost_changesets);

        let marks = &mut repository.marks;
        // Without the phases, secret changesets would be published. So damage to them cannot be skipped.
        marks.add_phase_roots(&self.phase_roots).at_path(&folders.store.join("phaseroots"))?;
        if let Err(error) = marks.add_bookmark_lines(&self.bookmarks).at_path(&folders.bookmarks.join("bookmarks")) {
            repository.damage.push(Damage { error, affects: "the bookmarks on malformed lines" });
        }
        if let Err(error) = marks.add_markers(&self.markers).at_path(&folders.store.join("obsstore")) {
            repository.damage.push(Damage { error, affects: "the markers from there on, and so what they hide" });
        }
        marks.add_working_parents(&read(folders.own.join("dirstate"))?)?;
        marks.local_tags = read(folders.own.join("localtags"))?;
        Ok(repository)
    }
}

impl Store {
    pub fn log(&self, name: LogName) -> Result<Log> {
        self.log_up_to(name, usize::MAX)
    }

    /// Reads only the first `index_length` bytes of the index.
    fn log_up_to(&self, name: LogName, index_length: usize) -> Result<Log> {
        let stem: Vec<u8> = match &name {
            LogName::Changesets => b"00changelog".into(),
            LogName::Manifests(folder) if folder.is_empty() => b"00manifest".into(),
            LogName::Manifests(folder) => [b"meta/", &folder[..], b"00manifest"].concat(),
            LogName::File(path) => [b"data/", &path[..]].concat(),
        };
        let (index_name, data_name) = ([&stem[..], b".i"].concat(), [&stem[..], b".d"].concat());
        let Some((file, within)) = self.file(&index_name)? else { return Ok(Log::empty(name)) };
        let index = match revlog::parse(&file[within.clone()][..within.len().min(index_length)]) {
            Ok(index) => index,
            // The requirements and the changelog have said which version the others have.
            Err(error) if name != LogName::Changesets => return Err(damaged(error).at(self.place(&index_name))),
            Err(error) => return Err(error.at(self.place(&index_name))),
        };
        let fault = index.fault.map(|fault| format!("{}: {fault}", self.place(&index_name)));
        let mut revisions = index.revisions;
        let (data, within) = match index.is_inline || revisions.iter().all(|revision| revision.data.is_empty()) {
            true => (file, within),
            false => self.file(&data_name)?.ok_or_else(|| damaged(format!("{} is missing", self.place(&data_name))))?,
        };
        for revision in &mut revisions {
            revision.data = within.start + revision.data.start..within.start + revision.data.end;
        }
        Ok(Log { name, revisions, data, form: Form::Revlog, fault })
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
