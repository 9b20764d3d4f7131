//! `format-patch`: commits as mail.

mod commit_list;
mod cover;
mod heading;
mod letter;
mod notes;
mod options;
mod range;

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;

use git_ferry_core::drop_in::{DropIn, Parsed, Syntax};
use git_ferry_core::mail::message::Trailers;
use git_ferry_core::parallel::map_ahead;
use git_ferry_core::person::Person;
use git_ferry_core::program::Console;
use git_ferry_core::revision::History;
use git_ferry_core::{AtPath, Error, OpenOptions, Repository, Result, path_from_bytes};

pub use self::cover::UNTITLED;
use self::heading::Thread;
pub use self::notes::Notes;
use self::options::{Destination, Options};
use self::range::Range;
use crate::diff::{self, Differ};

pub const COMMAND: DropIn = DropIn {
    name: "format-patch",
    about: "Write commits as mail, as `git format-patch` does",
    operands: "[SINCE | RANGE | -N] [-- PATHS...]",
    syntax: Syntax { flags: &[options::FLAGS, diff::FLAGS], passes_on: true },
    run,
};

/// The width of a diffstat that is to be quoted in replies.
const STAT_WIDTH: usize = 72;
/// Neighbouring commits read the same blobs, so one thread takes a few.
const COMMITS_AT_ONCE: usize = 8;
const BUNDLE_HINT: &str = "a bundle (`git-ferry bundle create`) carries it";

/// All that the mails of one run share.
struct Series<'a> {
    history: &'a History<'a>,
    options: &'a Options,
    range: &'a Range,
    differ: Differ<'a>,
    notes: Notes,
    trailers: Trailers,
    signer: Option<Person>,
    thread: Thread,
    has_cover: bool,
    /// Goes into the first mail.
    base_lines: String,
}

struct Mail {
    file_name: Vec<u8>,
    text: Vec<u8>,
    is_cover: bool,
    warnings: Vec<String>,
}

fn run(open: &OpenOptions, parsed: Parsed, console: &mut Console<'_>) -> Result<u8> {
    let repo = Repository::discover(open)?;
    let options = Options::new(&repo, &parsed.flags)?;
    let history = if options.is_exact { History::stored(&repo)? } else { History::shown(&repo)? };
    let range = Range::select(&history, &parsed.operands, &options)?;
    let mut mailbox = match &options.destination {
        Destination::File(path) => Some(BufWriter::new(File::create(path).at_path(path)?)),
        _ => None,
    };
    if let Some(merge) = range.merges.first() {
        let others =
            if range.merges.len() > 1 { format!(" (and {} more)", range.merges.len() - 1) } else { String::new() };
        console.warn(format_args!(
            "the merge {merge:.12}{others} is left out, since a patch cannot hold one; {BUNDLE_HINT}"
        ));
    }
    if range.commits.is_empty() {
        return Ok(0);
    }
    let series = Series::new(&history, &options, &range)?;
    if let Destination::Folder(folder) = &options.destination {
        fs::create_dir_all(folder).at_path(folder)?;
    }
    let mut patches = 0;
    series.each_mail(&mut |mail| {
        mail.warnings.iter().for_each(|warning| console.warn(warning));
        patches += usize::from(!mail.is_cover);
        if options.shows_progress && !mail.is_cover {
            let total = range.commits.len();
            write!(console.err, "Generating patches: {patches}/{total}{}", if patches == total { '\n' } else { '\r' })?;
        }
        if let Destination::Folder(folder) = &options.destination {
            return save(&mail, folder, options.is_quiet, console);
        }
        let out = mailbox.as_mut().map_or(&mut *console.out, |file| file as &mut dyn Write);
        out.write_all(&b"\n"[..usize::from(patches > 1)])?;
        Ok(out.write_all(&mail.text)?)
    })?;
    mailbox.map_or(Ok(()), |mut file| file.flush())?;
    Ok(0)
}

fn save(mail: &Mail, folder: &Path, is_quiet: bool, console: &mut Console<'_>) -> Result<()> {
    let path = folder.join(path_from_bytes(&mail.file_name));
    fs::write(&path, &mail.text).at_path(&path)?;
    if !is_quiet {
        console.out.write_all(&[path.as_os_str().as_encoded_bytes(), b"\n"].concat())?;
    }
    Ok(())
}

impl<'a> Series<'a> {
    fn new(history: &'a History<'a>, options: &'a Options, range: &'a Range) -> Result<Self> {
        let (config, is_single) = (history.repo().config(), range.commits.len() == 1);
        let comparison =
            options.interdiff.as_ref().and(Some("interdiff")).or(options.range_diff.as_ref().and(Some("range-diff")));
        let has_cover =
            options.has_cover.unwrap_or(!is_single && (options.has_cover_if_several || comparison.is_some()));
        if let Some(flag) = comparison.filter(|_| !has_cover && !is_single) {
            return Err(Error::invalid(format!("--{flag} requires --cover-letter or single patch")));
        }
        Ok(Self {
            history,
            options,
            range,
            differ: Differ::new(history, options.diff.clone(), range.selection.paths.as_ref())?,
            notes: Notes::new(history, &options.notes)?,
            trailers: Trailers::new(config),
            signer: options.signs_off.then(|| Person::committer(config)).transpose()?,
            thread: Thread::new(config, options, has_cover, &range.commits)?,
            has_cover,
            base_lines: range.base_lines(history, options.base.as_ref())?,
        })
    }

    fn each_mail(&self, take: &mut dyn FnMut(Mail) -> Result<()>) -> Result<()> {
        if self.has_cover {
            take(self.cover()?)?;
        }
        let count = self.range.commits.len();
        let letters = |first: usize| -> Result<Vec<Mail>> {
            (first..count.min(first + COMMITS_AT_ONCE)).map(|position| self.letter(position)).collect()
        };
        rayon::in_place_scope_fifo(|scope| {
            let mut runs = map_ahead(scope, (0..count).step_by(COMMITS_AT_ONCE), letters);
            runs.try_for_each(|mails| mails?.into_iter().try_for_each(&mut *take))
        })
    }

    fn write_signature(&self, out: &mut Vec<u8>) {
        let signature = &self.options.signature;
        if !signature.is_empty() {
            out.extend([b"-- \n", signature.strip_suffix(b"\n").unwrap_or(signature), b"\n\n"].concat());
        }
    }
}
