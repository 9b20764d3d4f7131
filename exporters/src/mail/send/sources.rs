//! The files to send: named, found in folders, made from revisions, or written in the editor.

use std::fs;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use git_ferry_core::input::{read_text, unsaved};
use git_ferry_core::mail::{Headers, has_diff, mbox, trim_end};
use git_ferry_core::program::{Console, edit};
use git_ferry_core::revision::{History, Selection};
use git_ferry_core::{AtPath, Error, OpenOptions, Result, Site, excerpt, files, path_from_bytes, printable_path};

use super::settings::Settings;
use crate::mail::format;

/// Lines of the introduction that start so are removed.
const COMMENT: &str = "GIT:";

/// One mail a file. Files that had to be made are in `scratch`.
pub fn gather(
    operands: &[BString],
    (site, open): (&Site, &OpenOptions),
    settings: &Settings<'_>,
    scratch: &Path,
    console: &mut Console<'_>,
) -> Result<Vec<PathBuf>> {
    let history = site.repo().map(History::shown).transpose()?;
    let (mut named, mut passed_on) = (Vec::new(), Vec::<BString>::new());
    for operand in operands {
        let path = path_from_bytes(operand);
        let is_revision = || history.as_ref().is_some_and(|history| Selection::is_revision(history, operand));
        let is_file = match settings.flag("format-patch").map(|flag| flag.is_on) {
            _ if !path.exists() || passed_on.iter().any(|word| word == "--") => false,
            _ if !is_revision() => true,
            Some(means_revision) => !means_revision,
            None => {
                let name = excerpt(operand);
                return Err(Error::usage(format!("'{name}' is a file, but it could also be the range of commits"))
                    .with_hint(format!("write ./{name} for the file, or give --format-patch for the range")));
            }
        };
        match is_file {
            true if path.is_dir() => named.extend(files::list(path)?.into_iter().filter(|file| file.is_file())),
            true => named.push(path.to_owned()),
            false => passed_on.push(operand.clone()),
        }
    }
    if let Some(first) = passed_on.first() {
        if site.repo().is_none() {
            return Err(Error::missing(format!(
                "there is no file '{}', and no repository to format it from",
                excerpt(first)
            )));
        }
        let folder = scratch.join("patches");
        let own = ["-q".into(), "-o".into(), folder.as_os_str().as_encoded_bytes().into()];
        (format::COMMAND.run)(open, format::COMMAND.syntax.parse(&[&own[..], &passed_on].concat())?, console)?;
        named.extend(files::list(&folder)?);
    }
    let mut mails = Vec::new();
    for path in &named {
        if is_backup(path, &named) {
            console.warn(format_args!("{} looks like an editor's copy, and is not sent", printable_path(path)));
            continue;
        }
        mails.extend(one_mail_each(path.clone(), scratch, mails.len())?);
    }
    Ok(mails)
}

/// `NAME~` or `NAME.orig` beside `NAME`, and the swap files of Vim and Emacs.
fn is_backup(path: &Path, all: &[PathBuf]) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let original = ["~", ".orig", ".bak", ".swp", "#"].iter().find_map(|ending| name.strip_suffix(ending));
    original.is_some_and(|name| all.contains(&path.with_file_name(name.trim_start_matches(['.', '#']))))
}

/// A mailbox or a pipe becomes files of its own, which hooks and commands can be given.
fn one_mail_each(path: PathBuf, scratch: &Path, first: usize) -> Result<Vec<PathBuf>> {
    let text = read(&path)?;
    let pieces = mbox::split(&text);
    // A patch mail that has not come to its diff, diffstat or signature goes on: it only quotes another's header.
    let goes_on = |piece: &[u8]| {
        piece.lines().next().is_some_and(|line| line.ends_with_str(mbox::PATCH_DATE))
            && !has_diff(piece)
            && !["\n-- \n", " changed, ", "empty=1"].iter().any(|end| piece.contains_str(end))
    };
    let mails: Vec<Vec<u8>> = pieces.chunk_by(|piece, _| goes_on(piece)).map(<[&[u8]]>::concat).collect();
    if mails.len() <= 1 && path.is_file() {
        return Ok(vec![path]);
    }
    let save = |(number, mail): (usize, Vec<u8>)| {
        let file = scratch.join(format!("{:04}.patch", number + 1));
        fs::write(&file, mail).at_path(&file).map(|()| file)
    };
    (first..).zip(mails).map(save).collect()
}

pub fn read(path: &Path) -> Result<Vec<u8>> {
    let text = unsaved(read_text(&mut fs::File::open(path).at_path(path)?).at_path(path)?);
    Ok(if mbox::has_crlf_headers(&text) { text.replace("\r\n", "\n") } else { text })
}

pub fn annotate(settings: &Settings<'_>, files: &[PathBuf]) -> Result<()> {
    let at_once = if settings.is_on("multi-edit", true)? { files.len().max(1) } else { 1 };
    files.chunks(at_once).try_for_each(|files| edit(settings.config, files))
}

/// Writes the form for an introduction, with `fields` filled in.
pub fn start_introduction(path: &Path, fields: &[(&str, Vec<u8>)], patches: &[PathBuf]) -> Result<()> {
    let mut form = b"From git-ferry # This line is ignored.\n".to_vec();
    fields.iter().for_each(|(name, value)| form.extend([name.as_bytes(), b": ", value, b"\n"].concat()));
    form.extend(
        format!("\n{COMMENT} Lines that start like this one are removed. Without a body, no introduction is sent.\n")
            .bytes(),
    );
    for patch in patches {
        let subject = Headers::split(&read(patch)?).0.get("Subject").unwrap_or_default();
        form.extend([COMMENT.as_bytes(), b" ", &subject, b"\n"].concat());
    }
    fs::write(path, form).at_path(path)
}

/// Takes the comments out of the edited form, and tells whether a body is left.
pub fn finish_introduction(path: &Path) -> Result<bool> {
    let text = bstr::concat(read(path)?.lines_with_terminator().filter(|line| !line.starts_with_str(COMMENT)));
    fs::write(path, &text).at_path(path)?;
    Ok(!trim_end(Headers::split(&text).1).is_empty())
}
