//! `bundle verify`, `list-heads` and `unbundle`.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Seek};

use bstr::BString;
use git_ferry_core::bundle::Header;
use git_ferry_core::drop_in::{DropIn, Flag, Parsed, Syntax};
use git_ferry_core::program::Console;
use git_ferry_core::progress::{Percentages, Progress};
use git_ferry_core::transfer::{Examined, Ground, Quarantine, examine};
use git_ferry_core::{
    AtPath, Error, ErrorKind, Mapped, ObjectId, OpenOptions, Result, Site, path_from_bytes, printable,
};

pub const VERIFY: DropIn = DropIn {
    name: "verify",
    about: "Check a bundle's checksum, objects and completeness",
    operands: "FILE",
    syntax: Syntax { flags: &[&[Flag("-q, --[no-]quiet", "Do not list the refs")]], passes_on: false },
    run: |open, parsed, console| on_file(open, &parsed, console, verify),
};

pub const LIST_HEADS: DropIn = DropIn {
    name: "list-heads",
    about: "List a bundle's refs, as `git bundle list-heads` does",
    operands: "FILE [REFS...]",
    syntax: Syntax { flags: &[], passes_on: false },
    run: |open, parsed, console| on_file(open, &parsed, console, |job, console| job.list_refs(console).map(|()| 0)),
};

pub const UNBUNDLE: DropIn = DropIn {
    name: "unbundle",
    about: "Check a bundle, store its objects and list its refs, as `git bundle unbundle` does",
    operands: "FILE [REFS...]",
    syntax: Syntax {
        flags: &[&[Flag("--[no-]progress", "Show progress even if standard error is no terminal")]],
        passes_on: false,
    },
    run: |open, parsed, console| on_file(open, &parsed, console, unbundle),
};

struct Job<'a> {
    site: Site,
    parsed: &'a Parsed,
    name: String,
    header: Header,
    /// At the start of the pack. `None` for standard input.
    file: Option<BufReader<File>>,
}

/// As in Git, what is wrong with the bundle ends the command with 1.
fn on_file(
    open: &OpenOptions,
    parsed: &Parsed,
    console: &mut Console<'_>,
    command: fn(&mut Job<'_>, &mut Console<'_>) -> Result<u8>,
) -> Result<u8> {
    let operand = parsed.operands.first().ok_or_else(|| Error::usage("need a <file> argument"))?;
    let (site, name) = (Site::discover(open)?, if operand == "-" { "<stdin>".into() } else { printable(operand) });
    let run = || {
        let mut file = (operand != "-").then(|| File::open(path_from_bytes(operand))).transpose()?.map(BufReader::new);
        let header = Header::read(file.as_mut().map_or(&mut *console.input, |file| file))?;
        command(&mut Job { site, parsed, name: name.clone(), header, file }, console)
    };
    match run() {
        Err(error) if error.kind() != ErrorKind::ClosedPipe => {
            console.report(&error.at(&name));
            Ok(1)
        }
        outcome => outcome,
    }
}

impl Job<'_> {
    fn flag(&self, name: &str) -> Option<bool> {
        self.parsed.flags.iter().rfind(|flag| flag.name == name).map(|flag| flag.is_on)
    }

    fn list_refs(&self, console: &mut Console<'_>) -> Result<()> {
        let wanted = &self.parsed.operands[1..];
        list(self.header.refs.iter().filter(|(name, _)| wanted.is_empty() || wanted.contains(name)), console)
    }

    /// Says so unless the repository has the prerequisites, whole.
    fn fits(&self, ground: &Ground<'_>, console: &mut Console<'_>) -> Result<bool> {
        self.header.check_hash(ground.history().store().hash())?;
        let prerequisites = self.header.prerequisite_ids();
        let lacking = ground.lacking(&prerequisites)?;
        if !lacking.is_empty() {
            console.say("error: Repository lacks these prerequisite commits:");
            lacking.iter().for_each(|id| console.say(format_args!("error: {id} ")));
            return Ok(false);
        }
        let is_whole = ground.has_all_of(&prerequisites)?;
        if !is_whole {
            console.say(
                "error: some prerequisite commits exist in the object store, \
                 but are not connected to the repository's history",
            );
        }
        Ok(is_whole)
    }

    /// The whole file and where its pack starts. What comes from a pipe is saved first.
    fn mapped(&mut self, input: &mut dyn BufRead) -> Result<(Mapped, usize)> {
        if let Some(file) = self.file.as_mut().filter(|file| file.get_ref().metadata().is_ok_and(|it| it.is_file())) {
            let start = file.stream_position()? as usize;
            return Ok((Mapped::open(path_from_bytes(&self.parsed.operands[0]))?, start));
        }
        let mut copy = tempfile::NamedTempFile::new()?;
        io::copy(self.file.as_mut().map_or(input, |file| file), &mut copy).at_path(copy.path())?;
        Ok((Mapped::open(copy.path())?, 0))
    }

    fn describe(&self, console: &mut Console<'_>) -> Result<()> {
        let Header { refs, prerequisites, hash, filter, .. } = &self.header;
        let these = |count: usize| if count == 1 { "this ref".into() } else { format!("these {count} refs") };
        writeln!(console.out, "The bundle contains {}:", these(refs.len()))?;
        list(refs.iter(), console)?;
        match prerequisites.len() {
            0 => writeln!(console.out, "The bundle records a complete history.")?,
            count => writeln!(console.out, "The bundle requires {}:", these(count))?,
        }
        prerequisites.iter().try_for_each(|(id, _)| writeln!(console.out, "{id} "))?;
        writeln!(console.out, "The bundle uses this hash algorithm: {}", hash.name())?;
        Ok(filter
            .iter()
            .try_for_each(|it| writeln!(console.out, "The bundle uses this filter: {}", printable(it.to_string())))?)
    }
}

fn list<'a>(mut refs: impl Iterator<Item = &'a (BString, ObjectId)>, console: &mut Console<'_>) -> Result<()> {
    Ok(refs.try_for_each(|(name, id)| console.out.write_all(&[format!("{id} ").as_bytes(), name, b"\n"].concat()))?)
}

fn verify(job: &mut Job<'_>, console: &mut Console<'_>) -> Result<u8> {
    let (bytes, start) = job.mapped(console.input)?;
    let ground = job.site.repo().map(Ground::of).transpose()?;
    // A complete bundle owes nothing to a repository of the other hash.
    let is_foreign = |ground: &Ground<'_>| ground.history().store().hash() != job.header.hash;
    let ground = ground.filter(|ground| !is_foreign(ground) || !job.header.prerequisites.is_empty());
    if !ground.as_ref().map_or(Ok(true), |ground| job.fits(ground, console))? {
        return Ok(1);
    }
    let (meter, is_quiet) = (Percentages::default(), job.flag("quiet") == Some(true));
    let progress: &dyn Progress = if io::stderr().is_terminal() && !is_quiet { &meter } else { &() };
    let pack = bytes.get(start..).unwrap_or_default();
    let examined = examine(&job.header, pack, ground.as_ref(), job.site.config(), progress)?;
    examined.warnings.iter().for_each(|warning| console.warn(warning));
    if !is_quiet {
        job.describe(console)?;
    }
    let Examined { objects, unresolved, unproven, .. } = examined;
    console.say(match job.header.prerequisites.len() {
        count if count > 0 && ground.is_none() => format!(
            "{} is okay as far as it can be checked without a repository: its checksum, and {} of {objects} objects.\n\
             Not checked: prerequisites ({count}), deltas on their files ({unresolved}), and objects that it only names ({unproven}).",
            job.name,
            objects - unresolved
        ),
        _ => format!("{} is okay", job.name),
    });
    Ok(0)
}

fn unbundle(job: &mut Job<'_>, console: &mut Console<'_>) -> Result<u8> {
    let Some(repo) = job.site.repo() else {
        console.say("fatal: Need a repository to unbundle.");
        return Ok(128);
    };
    let mut quarantine = Quarantine::new(repo)?;
    if !job.fits(quarantine.ground(), console)? {
        return Ok(1);
    }
    let meter = Percentages::default();
    let progress: &dyn Progress = if job.flag("progress").unwrap_or(io::stderr().is_terminal()) { &meter } else { &() };
    let input: &mut dyn BufRead = job.file.as_mut().map_or(&mut *console.input, |file| file);
    let examined = quarantine.admit(&job.header, input, progress)?;
    examined.warnings.iter().for_each(|warning| console.warn(warning));
    quarantine.release()?;
    job.list_refs(console).map(|()| 0)
}
