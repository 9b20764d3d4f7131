//! Bundle files. Their revisions are unpacked into a scratch file, since they are not needed in the order they come.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bstr::{BString, ByteSlice};
use git_ferry_core::convert::{Class, Report, Source, Topic};
use git_ferry_core::progress::{Progress, Unit};
use git_ferry_core::{AtPath, Error, ErrorKind, Mapped, Result, excerpt, inflation, printable};

use super::fields::{Fields, cut_short};
use super::requirements::Requirements;
use super::{Damage, LogName, Logs, Marks, Phase, Repository, changegroup, stream_clone};

const UNKNOWN_PART: Topic = Topic::new("hg-bundle-part", Class::Loss, "optional parts of the bundle that are unknown");
const NO_PHASES: Topic = Topic::new(
    "hg-bundle-without-phases",
    Class::Warning,
    "the bundle tells no phases, so any secret changesets in it are converted; it may lack bookmarks too",
);
/// That of a part can use a quarter of this.
const LONGEST_HEADER: u32 = 1 << 20;
const LARGEST_LIST: u64 = 1 << 30;
/// Parts that hold only caches or the talk between a client and a server.
const WITHOUT_HISTORY: [&str; 7] = ["cache:", "check:", "hgtagsfnodes", "output", "pushvars", "reply", "listkeys"];

pub(super) fn recognises(start: &[u8]) -> bool {
    ["HG10", "HG20", "HGS1"].iter().any(|magic| start.starts_with_str(magic))
}

/// `folder` takes the scratch file.
pub(super) fn open(
    source: Source,
    folder: &Path,
    progress: &dyn Progress,
    report: &mut Report,
) -> Result<(Repository, String)> {
    let file = BufWriter::with_capacity(256 << 10, tempfile::tempfile_in(folder).at_path(folder)?);
    let mut spool = Spool { file, len: 0, progress };
    spool.progress.begin("Unpacking the bundle", None, Unit::Bytes);
    let has_ended = AtomicBool::new(false);
    let mut input = EndWatcher { input: source.into_reader()?, has_ended: &has_ended };
    let magic = exactly(&mut input, 4)?;
    let mut parts = Parts::default();
    let outcome = match &magic[..] {
        b"HG10" => parts.read_first_version(input, &mut spool),
        b"HGS1" => decompressed(&exactly(&mut input, 2)?, input).and_then(|mut it| spool.take(&mut it).map(drop)),
        b"HG20" => parts.read_second_version(input, &mut spool),
        _ => return Err(Error::invalid(format!("this is no Mercurial bundle: it starts with '{}'", excerpt(&magic)))),
    };
    // A stream has the changelog last, so only a changegroup is of use without its end.
    let is_cut_short = has_ended.load(Ordering::Relaxed) && !parts.changegroups.is_empty();
    match outcome {
        Err(error) if is_cut_short && error.kind() != ErrorKind::Refused => parts.fault = Some(cut_short()),
        outcome => outcome?,
    }
    let data = spool.finish()?;
    let logs = if magic == b"HGS1" { Logs::Store(stream_clone::first_version(data)?) } else { parts.logs(data)? };
    if parts.marks.phase_heads.is_empty() && parts.marks.phase_roots.is_empty() && !parts.tells_phases {
        report.note(NO_PHASES, "a type that ends in `;phases=yes` has the phases; only the repository has both");
    }
    parts.unknown.iter().for_each(|name| report.note(UNKNOWN_PART, printable(name)));
    let mut repository = Repository::new(logs, parts.marks)?;
    if let Some(error) = parts.fault {
        if repository.log(LogName::Manifests("".into()))?.revisions.is_empty() {
            return Err(error);
        }
        repository.damage.push(Damage { error, affects: "the revisions, bookmarks and phases from there on" });
    }
    repository.damage.extend(repository.lost_changesets()?);
    Ok((repository, format!("a Mercurial bundle: {}", printable(magic))))
}

fn exactly(input: &mut dyn Read, len: u32) -> Result<Vec<u8>> {
    if len > LONGEST_HEADER {
        return Err(Error::refused("a header is longer than 1 MiB"));
    }
    let mut bytes = Vec::new();
    if input.take(len.into()).read_to_end(&mut bytes)? == len as usize { Ok(bytes) } else { Err(cut_short()) }
}

fn number(input: &mut dyn Read) -> Result<u32> {
    Ok(Fields(&exactly(input, 4)?).number(4)? as u32)
}

fn decompressed<'a>(compression: &[u8], input: impl Read + Send + 'a) -> Result<Box<dyn Read + Send + 'a>> {
    Ok(match compression {
        b"UN" => Box::new(input),
        b"GZ" => Box::new(flate2::read::ZlibDecoder::new(input)),
        b"BZ" => inflation::bounded(input, |input| Ok(Box::new(bzip2::bufread::BzDecoder::new(input))))?,
        b"ZS" => inflation::bounded(input, |input| Ok(Box::new(zstd::Decoder::with_buffer(input)?)))?,
        _ => return Err(Error::refused(format!("unknown compression '{}'", excerpt(compression)))),
    })
}

/// A parameter that starts with a capital must be understood.
fn compression_in(parameters: &[u8]) -> Result<&[u8]> {
    parameters.split_str(" ").try_fold(&b"UN"[..], |found, parameter| match parameter.split_once_str("=") {
        Some((name, value)) if name.eq_ignore_ascii_case(b"compression") => Ok(value),
        _ if parameter.first().is_some_and(u8::is_ascii_uppercase) => {
            Err(Error::refused(format!("this bundle needs '{}', which is not supported", excerpt(parameter))))
        }
        _ => Ok(found),
    })
}

/// Tells a bundle that is cut short from one whose compression is broken.
struct EndWatcher<'a, R> {
    input: R,
    has_ended: &'a AtomicBool,
}

impl<R: Read> Read for EndWatcher<'_, R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.input.read(out)?;
        if len == 0 && !out.is_empty() {
            self.has_ended.store(true, Ordering::Relaxed);
        }
        Ok(len)
    }
}

struct Spool<'a> {
    file: BufWriter<File>,
    len: usize,
    progress: &'a dyn Progress,
}

impl Spool<'_> {
    /// What was read before an error is kept.
    fn take(&mut self, input: &mut dyn Read) -> Result<Range<usize>> {
        let start = self.len;
        let mut piece = Vec::new();
        loop {
            piece.clear();
            let outcome = input.take(1 << 20).read_to_end(&mut piece);
            self.file.write_all(&piece)?;
            self.len += piece.len();
            self.progress.advance(piece.len() as u64);
            if outcome? == 0 {
                return Ok(start..self.len);
            }
        }
    }

    fn finish(mut self) -> Result<Arc<Mapped>> {
        self.file.flush()?;
        Ok(Arc::new(Mapped::of(self.file.get_ref())?))
    }
}

/// The content of a part, without its frames.
struct Payload<'a> {
    input: &'a mut dyn Read,
    /// Of this frame. `None` after the last.
    left: Option<u32>,
}

impl Read for Payload<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.left == Some(0) {
            self.left = match number(self.input).map_err(io::Error::other)? {
                0 => None,
                u32::MAX => return Err(io::Error::other(Error::invalid("whoever wrote it broke off with an error"))),
                len => Some(len),
            };
        }
        let Some(left) = self.left.as_mut().filter(|_| !out.is_empty()) else { return Ok(0) };
        let read = self.input.take(u64::from(*left)).read(out)?;
        *left -= read as u32;
        if read == 0 { Err(io::Error::other(cut_short())) } else { Ok(read) }
    }
}

struct Part {
    /// With a capital in it, the part must be understood.
    name: BString,
    parameters: Vec<(BString, BString)>,
}

impl Part {
    fn parse(header: &[u8]) -> Result<Self> {
        let mut fields = Fields(header);
        let (name, _id, count) = (fields.counted(1)?, fields.number(4)?, fields.number(1)? + fields.number(1)?);
        let lengths = fields.bytes(2 * count)?.chunks(2);
        let pairs = lengths.map(|len| Ok((fields.bytes(len[0].into())?.into(), fields.bytes(len[1].into())?.into())));
        Ok(Self { name: name.into(), parameters: pairs.collect::<Result<_>>()? })
    }

    fn parameter(&self, key: &str) -> Option<&[u8]> {
        self.parameters.iter().find(|(name, _)| name == key).map(|(_, value)| &value[..])
    }
}

#[derive(Default)]
struct Parts {
    changegroups: Vec<(u8, Range<usize>)>,
    stream: Option<Range<usize>>,
    marks: Marks,
    tells_phases: bool,
    unknown: Vec<BString>,
    /// Why the changegroups have been read only in part.
    fault: Option<Error>,
}

impl Parts {
    /// What follows `HG10`.
    fn read_first_version(&mut self, mut input: impl Read + Send, spool: &mut Spool<'_>) -> Result<()> {
        let compression = exactly(&mut input, 2)?;
        // These two letters are also the start of the bzip2 stream.
        let shared = if compression == b"BZ" { &b"BZ"[..] } else { b"" };
        self.add_changegroup(1, &mut decompressed(&compression, shared.chain(input))?, spool)
    }

    /// What follows `HG20`.
    fn read_second_version(&mut self, mut input: impl Read + Send, spool: &mut Spool<'_>) -> Result<()> {
        let parameters = number(&mut input).and_then(|len| exactly(&mut input, len))?;
        let mut input = BufReader::new(decompressed(compression_in(&parameters)?, input)?);
        while let len @ 1.. = number(&mut input)? {
            let part = Part::parse(&exactly(&mut input, len)?)?;
            let read = self.read(&part, &mut Payload { input: &mut input, left: Some(0) }, spool);
            read.map_err(|error| error.at(format!("part '{}'", printable(&part.name))))?;
        }
        // The checksum of the compression comes last.
        io::copy(&mut input, &mut io::sink())?;
        Ok(())
    }

    /// Adds as much of it as can be read.
    fn add_changegroup(&mut self, version: u8, input: &mut dyn Read, spool: &mut Spool<'_>) -> Result<()> {
        let start = spool.len;
        let outcome = spool.take(input);
        self.changegroups.push((version, start..spool.len));
        outcome.map(drop)
    }

    fn read(&mut self, part: &Part, payload: &mut dyn Read, spool: &mut Spool<'_>) -> Result<()> {
        let mut whole = || {
            let mut bytes = Vec::new();
            (&mut *payload).take(LARGEST_LIST).read_to_end(&mut bytes)?;
            if bytes.len() as u64 == LARGEST_LIST { Err(Error::refused("it is larger than 1 GiB")) } else { Ok(bytes) }
        };
        let is_about_bookmarks = part.parameter("namespace") == Some(b"bookmarks");
        self.tells_phases |=
            part.parameter("namespace") == Some(b"phases") || part.name.eq_ignore_ascii_case(b"stream2");
        match &part.name.to_ascii_lowercase()[..] {
            b"changegroup" => {
                let version = match part.parameter("version").unwrap_or(b"01") {
                    [b'0', digit @ b'1'..=b'3'] => digit - b'0',
                    other => return Err(Error::refused(format!("version '{}' is not supported", excerpt(other)))),
                };
                let phase = part.parameter("targetphase").and_then(|phase| phase.to_str().ok()?.parse().ok());
                self.marks.usual_phase = phase.map_or(Phase::Draft, Phase::numbered).max(self.marks.usual_phase);
                self.add_changegroup(version, payload, spool)?;
            }
            b"stream2" => {
                let requirements = part.parameter("requirements").unwrap_or_default().replace("%2C", ",");
                Requirements::default().add(requirements.split_str(","))?;
                self.stream = Some(spool.take(payload)?);
            }
            b"bookmarks" => self.marks.add_bookmark_records(&whole()?)?,
            b"listkeys" if is_about_bookmarks => self.marks.add_bookmark_keys(&whole()?)?,
            b"pushkey" => {
                if let (true, Some(name), Some(node @ [_, ..])) =
                    (is_about_bookmarks, part.parameter("key"), part.parameter("new"))
                {
                    self.marks.add_bookmark_keys(&[name, b"\t", node].concat())?;
                }
            }
            b"phase-heads" => self.marks.add_phase_heads(&whole()?)?,
            b"obsmarkers" => self.marks.add_markers(&whole()?)?,
            name if WITHOUT_HISTORY.iter().any(|start| name.starts_with_str(start)) => {}
            name if name == part.name => self.unknown.push(name.into()),
            _ => return Err(Error::refused("this part must be understood, but is not supported")),
        }
        Ok(io::copy(payload, &mut io::sink()).map(drop)?)
    }

    fn logs(&mut self, data: Arc<Mapped>) -> Result<Logs> {
        match self.stream.take() {
            None => {
                let parsed = changegroup::parse(&data, &self.changegroups)?;
                self.fault = parsed.fault.or(self.fault.take());
                Ok(Logs::Bundled(parsed.logs))
            }
            Some(_) if !self.changegroups.is_empty() => Err(Error::refused("it has both a stream and a changegroup")),
            Some(within) => stream_clone::second_version(data, within, &mut self.marks).map(Logs::Store),
        }
    }
}
