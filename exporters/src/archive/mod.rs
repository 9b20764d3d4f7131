//! `archive`: one tree as a tar or zip file.

mod describe;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod members;
mod options;
mod placeholders;
mod selection;
mod tar;
mod zip;

use std::io::{self, BufWriter, Seek, Write};
use std::process::Stdio;

use git_ferry_core::date::Date;
use git_ferry_core::deflater::{Deflater, Wrapper};
use git_ferry_core::drop_in::{DropIn, Parsed, Syntax};
use git_ferry_core::object::{Commit, Kind, Objects};
use git_ferry_core::program::{Console, script};
use git_ferry_core::revision::History;
use git_ferry_core::{Error, ObjectId, OpenOptions, Repository, Result, Site, excerpt, files, printable};

use self::members::{Member, Members};
use self::options::{Format, Options};
use self::selection::{TreeIsh, select};

pub const COMMAND: DropIn = DropIn {
    name: "archive",
    about: "Write the files of a commit or tree as tar or zip, as `git archive` does",
    operands: "TREE-ISH [PATH]...",
    syntax: Syntax { flags: &[options::FLAGS], passes_on: false },
    run,
};

/// What holds for all members.
#[derive(Clone, Copy)]
struct Stamp {
    commit: Option<ObjectId>,
    seconds: u64,
}

trait Writer {
    fn add(&mut self, member: Member) -> Result<()>;
}

fn run(open: &OpenOptions, Parsed { flags, operands, .. }: Parsed, console: &mut Console<'_>) -> Result<u8> {
    if flags.iter().any(|flag| flag.name == "list") {
        if let Some(extra) = operands.first() {
            return Err(Error::invalid(format!("extra command line parameter '{}'", excerpt(extra))));
        }
        let formats = options::formats(Site::discover(open)?.config());
        return Ok(formats
            .iter()
            .try_for_each(|(name, _)| writeln!(console.out, "{}", printable(name)))
            .map(|()| 0)?);
    }
    let (name, paths) = operands.split_first().ok_or_else(|| Error::usage("name the commit or tree to archive"))?;
    let repo = Repository::discover(open)?;
    let (history, options) = (History::shown(&repo)?, Options::new(repo.config(), &flags)?);
    let id =
        history.resolve(name)?.ok_or_else(|| Error::missing(format!("not a valid object name: {}", excerpt(name))))?;
    let commit = Some(history.store().peel(id, None)?).filter(|(_, kind)| *kind == Kind::Commit).map(|(id, _)| id);
    let seconds = match (options.seconds, commit) {
        (Some(seconds), _) => seconds,
        (_, Some(id)) => Commit::parse(&history.store().read(id, Kind::Commit)?, id.hash_kind())?.commit_time(),
        _ => Date::now().seconds as u64,
    };
    let tree = history.store().peel(id, Some(Kind::Tree))?.0;
    let selected = select(&history, TreeIsh { commit, tree }, paths, &options, open)?;
    let members = Members { history: &history, options: &options, tree, selected };
    let mut fill = |writer: &mut dyn Writer| {
        members.each(&mut |member| {
            if options.is_verbose {
                let _ = writeln!(console.err, "{}", printable(&member.path));
            }
            writer.add(member)
        })
    };
    let mut write_to = |out: &mut dyn Write| write(&options, Stamp { commit, seconds }, out, &mut fill);
    match &options.output {
        Some(path) => files::replace(path, |out| write_to(out).map_err(io::Error::other)),
        None => write_to(console.out),
    }
    .map(|()| 0)
}

type Fill<'a> = &'a mut dyn FnMut(&mut dyn Writer) -> Result<()>;

fn write(options: &Options, stamp: Stamp, out: &mut dyn Write, fill: Fill<'_>) -> Result<()> {
    match &options.format {
        Format::Tar => tar::write(stamp, options.umask, out, fill),
        Format::Zip => zip::write(stamp, options.level, out, fill),
        Format::Gzip => {
            let mut out = Deflater::new(out, Wrapper::Gzip, options.level.unwrap_or(6))?;
            tar::write(stamp, options.umask, &mut out, fill).and_then(|()| out.finish())
        }
        Format::Filter(command) => {
            let (level, mut result) =
                (options.level.map_or(String::new(), |it| format!(" -{it}")), tempfile::tempfile()?);
            let mut child = script(&[command, level.as_bytes()].concat())
                .stdin(Stdio::piped())
                .stdout(result.try_clone()?)
                .spawn()?;
            let fed = child.stdin.take().map(BufWriter::new).map_or(Ok(()), |mut input| {
                tar::write(stamp, options.umask, &mut input, fill).and_then(|()| Ok(input.flush()?))
            });
            if !child.wait()?.success() {
                return Err(Error::refused(format!("'{}' filter reported error", printable(command))));
            }
            fed.and_then(|()| Ok(result.rewind().and_then(|()| io::copy(&mut result, out)).map(drop)?))
        }
    }
}
