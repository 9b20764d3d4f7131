//! Reading mailboxes as people save them.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;
use git_ferry_core::input::{read_text, unsaved};
use git_ferry_core::{AtPath, Result, files};

pub fn read_file(path: &Path) -> Result<Vec<u8>> {
    read(&mut File::open(path).at_path(path)?).at_path(path)
}

/// Through any compression, and out of UTF-16.
pub fn read(input: &mut dyn Read) -> Result<Vec<u8>> {
    let mut text = unsaved(read_text(input)?);
    // Files that were joined have marks in the middle, and DOS ends one with Ctrl-Z.
    if text.contains_str("\n\u{feff}From ") {
        text = text.replace("\n\u{feff}From ", "\nFrom ");
    }
    text.truncate(text.len() - usize::from(text.ends_with(b"\n\x1a")));
    Ok(if text.contains(&b'\n') { text } else { text.replace("\r", "\n") })
}

pub fn is_maildir(folder: &Path) -> bool {
    folder.join("cur").is_dir() || folder.join("new").is_dir()
}

/// The files of a Maildir or of a plain folder, with numbers in their names sorted by value.
pub fn files_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = match is_maildir(folder) {
        true => [files::list(&folder.join("cur"))?, files::list(&folder.join("new"))?].concat(),
        false => files::list(folder)?,
    };
    paths.retain(|path| path.is_file() && !path.file_name().unwrap_or_default().as_encoded_bytes().starts_with(b"."));
    paths.sort_by_cached_key(|path| {
        let runs = path.as_os_str().as_encoded_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
        let key = |run: &[u8]| match run.trim_start_with(|digit| digit == '0') {
            digits if run[0].is_ascii_digit() => (b'0', digits.len(), digits.to_vec()),
            _ => (run[0], 0, Vec::new()),
        };
        runs.map(key).collect::<Vec<_>>()
    });
    Ok(paths)
}
