//! What makes an object malformed. The names of the faults are those of `git fsck`.

use bstr::ByteSlice;

use crate::id::HashKind;
use crate::object::{Commit, Kind, Listing, Mode, Object, Tag, TreeEntries, TreeEntry};
use crate::worktree::{is_dot_git, is_dot_gitmodules};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Weight {
    Error,
    /// An error under `--strict`.
    Warning,
    /// Old versions of Git wrote this, so it is never an error.
    Notice,
}

pub(crate) type Fault = (Weight, &'static str);

pub(crate) const NAMES: &str = "badDate badDateOverflow badEmail badFilemode badName badObjectSha1 badTagName \
    badTimezone badTree badTreeSha1 duplicateEntries fullPathname gitmodulesSymlink hasDot \
    hasDotdot hasDotgit missingAuthor missingCommitter missingEmail missingNameBeforeEmail \
    missingSpaceBeforeDate missingSpaceBeforeEmail missingTaggerEntry multipleAuthors \
    nulInCommit nulInHeader nullSha1 treeNotSorted unterminatedHeader zeroPaddedDate \
    zeroPaddedFilemode";

const DUPLICATE: Fault = (Weight::Error, "duplicateEntries: two entries have one name");

pub(crate) fn faults(object: &Object, hash: HashKind) -> Vec<Fault> {
    match object.kind {
        Kind::Blob => Vec::new(),
        Kind::Tree => tree_faults(object, hash),
        Kind::Commit => header_fault(&object.data).or_else(|| commit_fault(&object.data, hash)).into_iter().collect(),
        Kind::Tag => header_fault(&object.data).or_else(|| tag_fault(&object.data, hash)).into_iter().collect(),
    }
}

fn header_fault(data: &[u8]) -> Option<Fault> {
    let headers = data.find("\n\n").map_or(data, |end| &data[..=end]);
    if headers.contains(&0) {
        return Some((Weight::Error, "nulInHeader: a header holds a NUL byte"));
    }
    (!headers.ends_with(b"\n")).then_some((Weight::Error, "unterminatedHeader: the last header has no line end"))
}

fn commit_fault(data: &[u8], hash: HashKind) -> Option<Fault> {
    let Ok(commit) = Commit::parse(data, hash) else {
        return Some((Weight::Error, "badTreeSha1: the tree or a parent is not a valid id"));
    };
    let mut headers = commit.headers().map(|header| (header.name, header.value));
    let fault = match (headers.next(), headers.next()) {
        (Some((b"author", author)), Some((b"committer", committer))) => {
            ident_fault(author).or_else(|| ident_fault(committer))
        }
        (Some((b"author", _)), Some((b"author", _))) => Some("multipleAuthors: there is more than one author"),
        (Some((b"author", _)), _) => Some("missingCommitter: no committer follows the author"),
        _ => Some("missingAuthor: no author follows the parents"),
    };
    let has_nul = commit.message.contains(&0).then_some((Weight::Warning, "nulInCommit: the message holds a NUL byte"));
    fault.map(|fault| (Weight::Error, fault)).or(has_nul)
}

fn tag_fault(data: &[u8], hash: HashKind) -> Option<Fault> {
    let Ok(tag) = Tag::parse(data, hash) else {
        return Some((Weight::Error, "badObjectSha1: the object, type or tag line is malformed"));
    };
    let Some(tagger) = tag.headers().next().filter(|header| header.name == b"tagger") else {
        return Some((Weight::Notice, "missingTaggerEntry: there is no tagger"));
    };
    let bad_name = crate::refs::check_name(&[b"refs/tags/", tag.name].concat()).err();
    ident_fault(tagger.value)
        .map(|fault| (Weight::Error, fault))
        .or(bad_name.map(|_| (Weight::Notice, "badTagName: no ref can have this name")))
}

fn ident_fault(line: &[u8]) -> Option<&'static str> {
    let line = line.split_str("\n").next().unwrap_or_default();
    let Some(open) = line.find_byteset("<>") else { return Some("missingEmail: an identity has no <email>") };
    let close = line[open + 1..].find_byteset("<>").map(|at| open + 1 + at).filter(|&at| line[at] == b'>');
    let date = close.and_then(|close| line[close + 1..].strip_prefix(b" ")).map(<[u8]>::trim_ascii_start);
    let (seconds, zone) = date.and_then(|date| date.split_once_str(" ")).unwrap_or_default();
    let is_number = |digits: &[u8]| !digits.is_empty() && digits.iter().all(u8::is_ascii_digit);
    Some(match () {
        () if line[open] == b'>' => "badName: a name holds >",
        () if open == 0 => "missingNameBeforeEmail: an identity has no name",
        () if line[open - 1] != b' ' => "missingSpaceBeforeEmail: no space stands before <email>",
        () if close.is_none() => "badEmail: an email is not closed by >",
        () if date.is_none() => "missingSpaceBeforeDate: no space stands before the date",
        () if !is_number(seconds) => "badDate: a date is not a number of seconds",
        () if seconds.len() > 1 && seconds[0] == b'0' => "zeroPaddedDate: a date starts with 0",
        () if seconds.to_str_lossy().parse::<i64>().is_err() => "badDateOverflow: a date is too large",
        () if !matches!(zone, [b'+' | b'-', digits @ ..] if digits.len() == 4 && is_number(digits)) => {
            "badTimezone: a zone is not a sign and four digits"
        }
        () => return None,
    })
}

fn tree_faults(tree: &Object, hash: HashKind) -> Vec<Fault> {
    let Ok(listing) = Listing::parse(tree.data.clone(), hash) else {
        return vec![(Weight::Error, "badTree: an entry cannot be parsed")];
    };
    let entries: Vec<TreeEntry<'_>> = TreeEntries::new(&tree.data, hash).flatten().collect();
    let is_unsorted = !listing.was_tidy() && entries.windows(2).any(|pair| pair[0].order(&pair[1]).is_gt());
    let unsorted = is_unsorted.then_some((Weight::Error, "treeNotSorted: the entries are out of order"));
    let whole = listing.repeated_name().map(|_| DUPLICATE).into_iter().chain(unsorted);
    whole.chain(entry_faults(entries.into_iter())).collect()
}

/// The faults of a tidy tree that involve the entries at these `positions`.
pub(crate) fn faults_among(listing: &Listing, positions: &[usize]) -> Vec<Fault> {
    let mut faults = entry_faults(positions.iter().map(|&position| listing.at(position)));
    faults.extend(positions.iter().any(|&position| listing.has_namesake(position)).then_some(DUPLICATE));
    faults
}

fn entry_faults<'a>(entries: impl Iterator<Item = TreeEntry<'a>>) -> Vec<Fault> {
    let mut faults = Vec::new();
    let mut note = |applies: bool, weight: Weight, fault: &'static str| {
        if applies && !faults.contains(&(weight, fault)) {
            faults.push((weight, fault));
        }
    };
    for entry in entries {
        let name = entry.name;
        note(entry.is_zero_padded(), Weight::Warning, "zeroPaddedFilemode: a mode starts with 0");
        note(entry.mode != entry.mode.canonical(), Weight::Notice, "badFilemode: a mode is not one of the five in use");
        note(entry.id().is_null(), Weight::Warning, "nullSha1: an entry has the null id");
        // Every dangerous name starts with a dot or an ignorable letter, or has one of these bytes.
        if !name[0].is_ascii_alphanumeric() || memchr::memchr3(b'~', b'/', b'\\', name).is_some() {
            note(name == b".", Weight::Warning, "hasDot: an entry is called .");
            note(name == b"..", Weight::Warning, "hasDotdot: an entry is called ..");
            note(name.contains(&b'/'), Weight::Warning, "fullPathname: a name holds a slash");
            note(is_dot_git(name), Weight::Warning, "hasDotgit: an entry is a spelling of .git");
            note(
                entry.mode == Mode::SYMLINK && is_dot_gitmodules(name),
                Weight::Error,
                "gitmodulesSymlink: .gitmodules is a symlink",
            );
        }
    }
    faults
}
