//! Merging one file in the way that its attributes ask for.

use std::io::Write;

use bstr::{BString, ByteSlice};
use git_ferry_core::attributes::{Attribute, Attributes};
use git_ferry_core::diff::{Favour, TextMerge, is_binary};
use git_ferry_core::object::Bytes;
use git_ferry_core::program::{Console, quoted, script};
use git_ferry_core::{Repository, Result};

const LONGEST_MARKER: usize = 1000;

/// `texts` and `labels` hold the base, ours and theirs. Tells too whether a conflict is left.
pub fn merge_file(
    repo: &Repository,
    attributes: &Attributes,
    path: &[u8],
    texts: [&Bytes; 3],
    labels: [&[u8]; 3],
    favour: Option<Favour>,
) -> Result<(Bytes, bool)> {
    let ([base, ours, theirs], config) = (texts, repo.config());
    if base == ours || base == theirs || ours == theirs {
        return Ok((Bytes::clone(if base == ours { theirs } else { ours }), false));
    }
    let mut merge = TextMerge::configured(config)?;
    let [driver, marker_size] = attributes.get(path, ["merge", "conflict-marker-size"])?;
    if let Attribute::Value(size) = marker_size {
        merge.marker_size = size
            .to_str_lossy()
            .parse()
            .ok()
            .filter(|size| (1..=LONGEST_MARKER).contains(size))
            .unwrap_or(merge.marker_size);
    }
    let driver = match driver {
        Attribute::Value(name) => name,
        Attribute::Unset => "binary".into(),
        Attribute::Set => "text".into(),
        Attribute::Unspecified => config.string("merge.default").unwrap_or_default(),
    };
    if let Some(command) = config.strings_in("merge", &driver, "driver").pop() {
        return run_driver(repo, &command, path, texts, labels, merge.marker_size);
    }
    if driver == "binary" || texts.iter().any(|text| is_binary(text)) {
        let is_settled = matches!(favour, Some(Favour::Ours | Favour::Theirs));
        return Ok((Bytes::clone(if favour == Some(Favour::Theirs) { theirs } else { ours }), !is_settled));
    }
    merge.favour = if driver == "union" { Some(Favour::Both) } else { favour };
    let (merged, has_conflict) = merge.run(texts.map(|text| &text[..]), labels);
    Ok((merged.into(), has_conflict))
}

/// For a conflict that Git would record, or settle as it was settled before.
pub fn warn_if_rerere_is_enabled(repo: &Repository, console: &mut Console<'_>) -> Result<()> {
    let has_cache: bool = repo.common_dir().join("rr-cache").is_dir();
    if repo.config().boolean("rerere.enabled")?.unwrap_or(has_cache) {
        console.warn("rerere.enabled is not honoured; run `git rerere` now, and again once the conflict is resolved");
    }
    Ok(())
}

/// The command gets the three texts as files, and leaves its result in ours.
fn run_driver(
    repo: &Repository,
    command: &[u8],
    path: &[u8],
    texts: [&Bytes; 3],
    labels: [&[u8]; 3],
    marker_size: usize,
) -> Result<(Bytes, bool)> {
    let mut files = Vec::new();
    for text in texts {
        files.push(tempfile::NamedTempFile::new().and_then(|mut file| file.write_all(text).map(|()| file))?);
    }
    let (mut line, mut rest) = (BString::default(), command);
    while let Some((before, [letter, after @ ..])) = rest.split_once_str("%") {
        let side = |letters: &[u8]| letters.find_byte(*letter);
        line.extend(before.iter().copied().chain(match (letter, side(b"OAB"), side(b"SXY")) {
            (_, Some(side), _) => quoted(files[side].path().as_os_str().as_encoded_bytes()),
            (.., Some(side)) => quoted(labels[side]),
            (b'P', ..) => quoted(path),
            (b'L', ..) => marker_size.to_string().into_bytes(),
            (b'%', ..) => vec![b'%'],
            _ => vec![b'%', *letter],
        }));
        rest = after;
    }
    line.extend(rest);
    let mut driver = script(&line);
    repo.config().hand_down(&mut driver);
    let status = driver.current_dir(repo.work_tree().unwrap_or(repo.git_dir())).status()?;
    Ok((std::fs::read(files[1].path())?.into(), !status.success()))
}
