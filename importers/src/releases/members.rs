//! Reading the members of a tar file, a zip file or a folder on a thread of its own.

use std::fs::File;
use std::io::{self, BufRead, BufReader, PipeReader, Read};
use std::path::Path;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::Scope;

use bstr::{BString, ByteSlice};
use git_ferry_core::input::IgnoredBytes;
use git_ferry_core::object::{Kind, Mode};
use git_ferry_core::writer::Hashed;
use git_ferry_core::{AtPath, Error, ErrorKind, HashKind, Result, files, inflation, input, printable};

use super::catalogue::Release;
use super::tar::{self, Tar};
use super::zip_fields::WithoutStuntedFields;
use super::{compress, zip_times};

const BATCH_BYTES: u64 = 1 << 20;
const BATCHES_AHEAD: usize = 16;

pub(super) enum Body {
    Blob(Mode, Hashed),
    /// With its size. It must be read before the next member comes.
    Large(Mode, u64, PipeReader),
    /// To the member with this path.
    HardLink(BString),
    Folder,
    /// A device or a pipe.
    Special,
}

pub(super) struct Member {
    pub path: BString,
    pub modified: Option<i64>,
    pub body: Body,
}

/// What is known of an archive once it has been read.
#[derive(Default)]
pub(super) struct Remarks {
    pub ignored: IgnoredBytes,
    /// A zip file has several members of one name, of which only the last was read.
    pub has_repeated_names: bool,
    /// What it has that the first release of git-ferry misread.
    pub misread_input: Option<&'static str>,
}

enum Progress {
    Members(Vec<Member>),
    Finished(Result<Remarks>),
}

pub(super) struct Reading {
    progress: Receiver<Progress>,
    pub is_folder: bool,
}

/// Reads all of a release without storing anything. Gives what is wrong with it.
pub(super) fn damage_in(release: &Release) -> Result<Option<Error>> {
    const STREAMED_FROM: u64 = 1 << 20;
    let skip = |member: Member| match member.body {
        Body::Large(_, _, mut content) => Ok(io::copy(&mut content, &mut io::sink()).map(drop)?),
        _ => Ok(()),
    };
    let outcome = std::thread::scope(|scope| Reading::start(scope, release, HashKind::Sha1, STREAMED_FROM).each(skip));
    match outcome.map_err(|error| error.at(printable(&release.name))) {
        Ok(_) => Ok(None),
        Err(error) if error.kind() == ErrorKind::Invalid => Ok(Some(error)),
        Err(error) => Err(error),
    }
}

/// The tar file in `file`, through any compression.
pub(super) fn decompressed(mut file: BufReader<File>, ignored: &IgnoredBytes) -> io::Result<Box<dyn Read + Send>> {
    if file.fill_buf()?.starts_with(compress::MAGIC) {
        return inflation::bounded(file, |file| Ok(Box::new(compress::Decoder::new(file)?)));
    }
    input::decompressed(file, ignored)
}

impl Reading {
    pub fn start<'scope>(
        scope: &'scope Scope<'scope, '_>,
        release: &'scope Release,
        hash: HashKind,
        large_from: u64,
    ) -> Self {
        let (sender, progress) = sync_channel(BATCHES_AHEAD);
        let is_folder = release.path.is_dir();
        scope.spawn(move || {
            let mut reader = Reader {
                sender,
                remarks: Remarks::default(),
                batch: Vec::new(),
                bytes: 0,
                stored: u64::MAX,
                expanded: 0,
                hash,
                large_from,
            };
            let read = if is_folder { reader.folder(&release.path) } else { reader.archive(&release.path) };
            let outcome = read.and_then(|()| reader.send_batch()).map(|()| reader.remarks);
            drop(reader.sender.send(Progress::Finished(outcome)));
        });
        Self { progress, is_folder }
    }

    pub fn each(&self, mut take: impl FnMut(Member) -> Result<()>) -> Result<Remarks> {
        loop {
            match self.progress.recv().map_err(|_| Error::refused("reading it has stopped"))? {
                Progress::Members(batch) => batch.into_iter().try_for_each(&mut take)?,
                Progress::Finished(outcome) => return outcome,
            }
        }
    }
}

struct Reader {
    sender: SyncSender<Progress>,
    remarks: Remarks,
    batch: Vec<Member>,
    bytes: u64,
    /// The size of the archive, and of its files so far.
    stored: u64,
    expanded: u64,
    hash: HashKind,
    large_from: u64,
}

fn file_mode(is_executable: bool) -> Mode {
    if is_executable { Mode::EXECUTABLE } else { Mode::FILE }
}

impl Reader {
    fn add(&mut self, member: Member, bytes: u64) -> Result<()> {
        self.batch.push(member);
        self.bytes = self.bytes.saturating_add(bytes).saturating_add(256);
        if self.bytes >= BATCH_BYTES { self.send_batch() } else { Ok(()) }
    }

    fn send_batch(&mut self) -> Result<()> {
        self.bytes = 0;
        let batch = Progress::Members(std::mem::take(&mut self.batch));
        self.sender.send(batch).map_err(|_| Error::refused("the conversion has stopped"))
    }

    fn add_file(
        &mut self,
        path: BString,
        modified: Option<i64>,
        mode: Mode,
        size: u64,
        content: &mut dyn Read,
    ) -> Result<()> {
        let place = printable(&path);
        self.expanded = self.expanded.saturating_add(size);
        inflation::check(self.stored, self.expanded).map_err(|error| error.at(&place))?;
        let mut copy = |out: &mut dyn io::Write| match io::copy(&mut content.take(size.saturating_add(1)), out) {
            Ok(copied) if copied == size => Ok(()),
            Ok(_) => Err(Error::invalid(format!("{place} does not have the {size} bytes that it claims"))),
            Err(error) => Err(Error::invalid(error).at(&place)),
        };
        if size > self.large_from {
            let (reading_end, mut writing_end) = io::pipe()?;
            self.add(Member { path, modified, body: Body::Large(mode, size, reading_end) }, BATCH_BYTES)?;
            return copy(&mut writing_end);
        }
        let mut bytes = Vec::with_capacity(size.min(BATCH_BYTES) as usize);
        copy(&mut bytes)?;
        self.add(Member { path, modified, body: Body::Blob(mode, Hashed::new(self.hash, Kind::Blob, bytes)) }, size)
    }

    fn archive(&mut self, path: &Path) -> Result<()> {
        let mut file = BufReader::new(File::open(path)?);
        self.stored = file.get_ref().metadata()?.len();
        let is_named_zip = path.extension().is_some_and(|it| it.eq_ignore_ascii_case("zip") || it == "jar");
        match file.fill_buf()? {
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] | [b'P', b'K', 7, 8, ..] => self.zip(file, path),
            // One that unpacks itself starts with a program.
            [b'M', b'Z', ..] | [b'#', b'!', ..] | [0x7f, b'E', b'L', b'F', ..] if is_named_zip => self.zip(file, path),
            _ => self.tar(decompressed(file, &self.remarks.ignored).map_err(Error::invalid)?),
        }
    }

    fn tar(&mut self, stream: impl Read) -> Result<()> {
        let mut archive = Tar::new(BufReader::with_capacity(64 << 10, stream));
        let damaged =
            |error: io::Error| Error::invalid(format!("this is no sound tar file: {}", printable(error.to_string())));
        while let Some(tar::Header { kind, path, target, modified, size }) = archive.next().map_err(damaged)? {
            let body = match kind {
                tar::Kind::File { is_executable, holes: Some(mut layout) } => {
                    let (path, size) = (layout.name.take().unwrap_or(path), layout.size);
                    let mut content = layout.filled(&mut archive).map_err(damaged)?;
                    self.add_file(path, modified, file_mode(is_executable), size, &mut content)?;
                    continue;
                }
                tar::Kind::File { is_executable, holes: None } => {
                    self.add_file(path, modified, file_mode(is_executable), size, &mut archive)?;
                    continue;
                }
                tar::Kind::Symlink => Body::Blob(Mode::SYMLINK, Hashed::new(self.hash, Kind::Blob, Vec::from(target))),
                tar::Kind::HardLink => Body::HardLink(target),
                tar::Kind::Folder => Body::Folder,
                tar::Kind::Special => Body::Special,
            };
            self.add(Member { path, modified, body }, 0)?;
        }
        Ok(())
    }

    fn zip(&mut self, file: BufReader<File>, path: &Path) -> Result<()> {
        let damaged = |error: zip::result::ZipError| {
            Error::invalid(format!("this zip file cannot be read: {}", printable(error.to_string())))
        };
        let file = BufReader::new(WithoutStuntedFields::new(file.into_inner())?);
        let mut archive = zip::ZipArchive::new(file).map_err(damaged)?;
        let mut headers = File::open(path)?;
        self.remarks.has_repeated_names = archive.has_duplicate_names();
        for number in 0..archive.len() {
            let mut entry = archive.by_index(number).map_err(damaged)?;
            // This is the name from Info-ZIP's Unicode path field, where there is one.
            let mut path = BString::from(entry.name_raw());
            // Some programs for Windows write its separator. As to unzip, it is one only in a zip file from DOS.
            if path.contains(&b'\\') && !path.contains(&b'/') {
                if entry.system() == zip::System::Dos {
                    path = path.replace("\\", "/").into();
                } else {
                    self.remarks.misread_input = Some("a backslash in the name of a member of a zip file");
                }
            }

            let modified = zip_times::modified(&entry, &mut headers).map_err(|error| damaged(error.into()))?;
            if modified != zip_times::as_first_release_read_it(&entry) {
                self.remarks.misread_input = Some("the exact times in a zip file");
            }
            let mode = match entry.unix_mode().unwrap_or(0) {
                mode if mode & 0o170000 == Mode::SYMLINK.0 => Mode::SYMLINK,
                mode => file_mode(mode & 0o100 != 0),
            };
            if path.ends_with(b"/") {
                self.add(Member { path, modified, body: Body::Folder }, 0)?;
            } else {
                self.add_file(path, modified, mode, entry.size(), &mut entry)?;
            }
        }
        Ok(())
    }

    fn folder(&mut self, top: &Path) -> Result<()> {
        let mut waiting = files::list(top)?;
        while let Some(place) = waiting.pop() {
            let path = BString::from(place.strip_prefix(top).unwrap_or(&place).as_os_str().as_encoded_bytes());
            let metadata = place.symlink_metadata().at_path(&place)?;
            // Folders and links get the time at which they are unpacked.
            let modified = metadata.modified().ok().filter(|_| metadata.is_file());
            let modified =
                modified.and_then(|time| jiff::Timestamp::try_from(time).ok()).map(jiff::Timestamp::as_second);
            let body = if metadata.is_file() {
                let mode = file_mode(git_ferry_core::is_executable(&metadata));
                self.add_file(path, modified, mode, metadata.len(), &mut File::open(&place).at_path(&place)?)?;
                continue;
            } else if metadata.is_symlink() {
                let target = place.read_link().at_path(&place)?.into_os_string().into_encoded_bytes();
                Body::Blob(Mode::SYMLINK, Hashed::new(self.hash, Kind::Blob, target))
            } else if metadata.is_dir() {
                waiting.extend(files::list(&place)?);
                Body::Folder
            } else {
                Body::Special
            };
            self.add(Member { path, modified, body }, 0)?;
        }
        Ok(())
    }
}
