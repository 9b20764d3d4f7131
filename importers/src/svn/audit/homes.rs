//! Which folder the plan's project is, in each revision.

use bstr::{BString, ByteSlice};

use super::model::{History, Revision, components, joined, relative};

pub(super) struct Home {
    pub path: BString,
    pub since: u64,
}

/// The project's folder, and then each one that it was moved to. Without a project, that is the root.
pub(super) fn homes(history: &History, given: &str, url: Option<&str>) -> Vec<Home> {
    let project = project_folder(history, given, url);
    let mut homes = vec![Home { path: project.clone(), since: 0 }];
    for pair in history.revisions.windows(2) {
        let home = &homes[homes.len() - 1];
        let is_deleted =
            history.find(pair[0].root, &home.path).is_some() && history.find(pair[1].root, &home.path).is_none();
        if is_deleted && pair[1].number > home.since {
            homes.extend(successor(history, &home.path, &pair[0], &pair[1]));
        }
    }
    // If another project has taken its place, that one is meant.
    if history.at(u64::MAX, &project).is_some() && homes[homes.len() - 1].path != project {
        homes.truncate(1);
    }
    homes
}

/// The URL may name a folder, and the project may be given from there.
fn project_folder(history: &History, given: &str, url: Option<&str>) -> BString {
    let mut candidates = vec![joined(b"", given.as_bytes())];
    if let Some(url) = url
        && !candidates[0].is_empty()
    {
        let url = url_decoded(url.as_bytes());
        candidates.extend(url.rfind_iter("/").map(|slash| joined(&url[slash..], given.as_bytes())));
    }
    let has_existed = |path: &BString| history.revisions.iter().any(|it| history.find(it.root, path).is_some());
    let position = candidates.iter().position(has_existed).unwrap_or(0);
    candidates.swap_remove(position)
}

pub(super) fn url_decoded(text: &[u8]) -> Vec<u8> {
    let mut pieces = text.split_str("%");
    let mut decoded = pieces.next().unwrap_or_default().to_vec();
    for piece in pieces {
        match piece.get(..2).and_then(|hex| u8::from_str_radix(hex.to_str().ok()?, 16).ok()) {
            Some(byte) => decoded.extend([&[byte], &piece[2..]].concat()),
            None => decoded.extend([b"%", piece].concat()),
        }
    }
    decoded
}

/// Where `home` went when `deletion` deleted it: a copy in that revision, or else a copy of its last state.
fn successor(history: &History, home: &[u8], before: &Revision, deletion: &Revision) -> Option<Home> {
    let is_layout_folder = |name: &[u8]| {
        ["trunk", "branches", "branch", "tags", "tag"].iter().any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
    };
    for revision in [deletion].into_iter().chain(&history.revisions) {
        for (target, change) in &revision.changes {
            let Some(from) = &change.copied_from else { continue };
            let Some(rest) = relative(home, &from.path) else { continue };
            let path = joined(target, rest);
            let since = revision.number.max(deletion.number);
            let is_complete = history.at(from.revision, home) == history.find(before.root, home);
            if (revision.number == deletion.number || is_complete)
                && history.find(deletion.root, &from.path).is_none()
                && history.at(since, &path).is_some()
                && !components(&path).rev().skip(1).any(is_layout_folder)
            {
                return Some(Home { path, since });
            }
        }
    }
    None
}
