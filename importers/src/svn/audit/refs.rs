//! Every branch and tag of the source must have a ref of its own, and every message a commit or a tag.
//!
//! The audit does not repeat how refs are named. A ref stands for a folder if it is at the folder's last commit, and
//! is `main` or has the name of a part of the folder's path.

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{Aspect, Description, RefKind};
use git_ferry_core::date::Date;
use git_ferry_core::object::{Ident, Kind, Objects, Tag};
use git_ferry_core::{ObjectId, Result, common_prefix, printable};

use super::lines::{Line, LineId};
use super::model::{Revision, components, joined, relative, source_id};
use super::walk::Walk;
use crate::svn::settings::{BRANCH, BRANCHES, NO_LAYOUT, TAGS, TRUNK};

const MAIN: &str = "refs/heads/main";
/// Long names are cut on import.
const LETTERS_COMPARED: usize = 40;

struct Ref {
    name: BString,
    target: ObjectId,
    kind: RefKind,
    /// The letters of the last part of its name.
    letters: Vec<u8>,
    line: Option<LineId>,
}

/// Ways in which a ref's name may fit a folder, the closest first.
#[derive(Clone, Copy)]
enum Likeness {
    LastName,
    AnyName,
    /// A name that clashes with another gets a counter, or has its slashes replaced.
    WithinName,
    Main,
}

/// A branch or tag that exists in the last revision.
struct Living {
    line: LineId,
    /// The letters of each part of its path.
    names: Vec<Vec<u8>>,
    /// `None` if the layout may take it for either.
    kind: Option<RefKind>,
}

/// Repairs to a name, and its encoding, leave these alone.
fn letters(name: &[u8]) -> Vec<u8> {
    name.iter().copied().filter(u8::is_ascii_alphanumeric).take(LETTERS_COMPARED).collect()
}

impl Likeness {
    fn fits(self, stored: &Ref, folder: &Living) -> bool {
        match self {
            Self::LastName => folder.names.last() == Some(&stored.letters),
            Self::AnyName => folder.names.contains(&stored.letters),
            Self::WithinName => folder.names.iter().any(|name| stored.letters.contains_str(name)),
            Self::Main => stored.name == MAIN,
        }
    }
}

pub(super) fn compare(walk: &mut Walk<'_, '_>) -> Result<()> {
    let Some(last) = walk.history.revisions.last() else { return Ok(()) };
    let repo = walk.auditor.repo();
    let mut refs: HashMap<ObjectId, Vec<Ref>> = HashMap::default();
    for (name, target) in repo.refs().all_resolved()? {
        let spaces =
            [("refs/heads/", RefKind::Branch), ("refs/tags/", RefKind::Tag), ("refs/deleted/", RefKind::Deleted)];
        let kind = spaces.into_iter().find(|(space, _)| name.starts_with_str(space)).map(|(_, kind)| kind);
        // A ref whose object is missing is reported when the objects are read.
        if let Some((kind, (commit, _))) = kind.zip(repo.store().peel(target, None).ok()) {
            let letters = letters(components(&name).next_back().unwrap_or_default());
            refs.entry(commit).or_default().push(Ref { name, target, kind, letters, line: None });
        }
    }
    compare_main(walk, &refs, last);

    let mut living: HashMap<ObjectId, Vec<Living>> = HashMap::default();
    for (id, line) in walk.lines().all.iter().enumerate() {
        if let (Some(tip), None) = (line.tip(), line.ended) {
            let path: &[u8] = if line.path.is_empty() { b"outside" } else { &line.path };
            let folder = Living { line: id, names: components(path).map(letters).collect(), kind: kind_of(line, walk) };
            living.entry(tip).or_default().push(folder);
        }
    }
    let mut with_ref: HashSet<LineId> = HashSet::default();
    for (commit, folders) in &mut living {
        let Some(refs) = refs.get_mut(commit) else { continue };
        folders
            .sort_by_key(|it| (!walk.is_in_project(&walk.lines().all[it.line].path, last.number), it.kind.is_none()));
        pair(folders, refs, &mut with_ref);
        for tag in refs.iter().filter(|stored| stored.kind == RefKind::Tag) {
            compare_tag(walk, tag, folders)?;
        }
    }

    report_surplus(walk, &refs, &living, &with_ref);

    for id in 0..walk.lines().all.len() {
        let line = &walk.lines().all[id];
        let path = line.path.clone();
        let is_reachable = is_kept(line, &refs, walk);
        let is_living = line.ended.is_none();
        let is_in_project = walk.is_in_project(&path, line.ended.unwrap_or(last.number));
        let newest = line.commits.last().map_or(line.made, |&(revision, _)| revision);
        if is_in_project || with_ref.contains(&id) {
            walk.auditor.count_checked(Aspect::Refs, 1);
        }
        match (is_in_project, with_ref.contains(&id)) {
            (true, false) if is_living => walk.differ(&path, newest, "no branch or tag of that name is at its commit"),
            (true, false) if !is_reachable => walk.differ(&path, newest, "it was deleted, and no ref keeps its commit"),
            (false, true) => walk.compare_tip(id, last)?,
            _ => {}
        }
    }
    if walk.has_project() {
        walk.auditor.not_checked(Aspect::Refs, "that no copy of the project outside its folder was left out");
    }
    compare_messages(walk)
}

/// A branch or tag that stands for no folder, such as one that the source has deleted.
fn report_surplus(
    walk: &mut Walk<'_, '_>,
    refs: &HashMap<ObjectId, Vec<Ref>>,
    living: &HashMap<ObjectId, Vec<Living>>,
    with_ref: &HashSet<LineId>,
) {
    // Where a folder lacks its ref, that is the fault to name.
    let is_settled = |commit: &ObjectId| living.get(commit).into_iter().flatten().all(|it| with_ref.contains(&it.line));
    let settled = refs.iter().filter(|(commit, _)| is_settled(commit)).flat_map(|(_, refs)| refs);
    let is_surplus = |it: &&Ref| it.line.is_none() && it.kind != RefKind::Deleted && it.name != MAIN;
    let mut names: Vec<&BString> = settled.filter(is_surplus).map(|stored| &stored.name).collect();
    names.sort();
    for name in names {
        walk.auditor.differ(format!("{} is not in the source", printable(name)));
    }
}

/// Whether a deleted line has its ref under `refs/deleted/`, or goes on in the revision that deleted it.
fn is_kept(line: &Line, refs: &HashMap<ObjectId, Vec<Ref>>, walk: &Walk<'_, '_>) -> bool {
    let Some((tip, ended)) = line.tip().zip(line.ended) else { return true };
    // Elsewhere, the audit cannot tell when a line ended, or whether it was the project's.
    if line.path.is_empty() || relative(&line.path, &walk.homes[0].path).is_none() {
        return refs.contains_key(&tip) || walk.graph.has_child(tip);
    }
    refs.get(&tip).into_iter().flatten().any(|stored| stored.kind == RefKind::Deleted)
        || walk.graph.has_child_in(tip, ended)
}

fn has_detected_layout(walk: &Walk<'_, '_>) -> bool {
    !walk.has_project() && !has_given_layout(walk)
}

fn has_given_layout(walk: &Walk<'_, '_>) -> bool {
    let plan = walk.auditor.plan();
    let has_patterns = [TRUNK, BRANCH, BRANCHES, TAGS].into_iter().any(|setting| !plan.list(setting).is_empty());
    has_patterns || plan.flag(NO_LAYOUT)
}

fn kind_of(line: &Line, walk: &Walk<'_, '_>) -> Option<RefKind> {
    if line.is_on_its_source {
        return Some(RefKind::Tag);
    }
    let home = &walk.homes.iter().rfind(|home| home.since <= line.made)?.path;
    let trunk = walk.history.at(line.made, &joined(home, b"trunk"));
    let is_standard = !has_given_layout(walk) && trunk.is_some();
    match components(relative(&line.path, home)?).collect::<Vec<_>>()[..] {
        [b"branches", _] if is_standard => Some(RefKind::Branch),
        [b"tags", _] if is_standard => Some(RefKind::Tag),
        _ => None,
    }
}

fn compare_main(walk: &mut Walk<'_, '_>, refs: &HashMap<ObjectId, Vec<Ref>>, last: &Revision) {
    let Some(trunk) = walk.lines().living_at(b"trunk", last.number).map(|id| &walk.lines().all[id]) else { return };
    let is_main = trunk.tip().and_then(|tip| refs.get(&tip)).is_some_and(|refs| refs.iter().any(|it| it.name == MAIN));
    if has_detected_layout(walk) && trunk.has_held_files && !is_main {
        walk.differ(b"trunk", last.number, "refs/heads/main is not at its commit");
    }
}

/// Gives each of the folders that are at one commit a ref of its own there.
fn pair(folders: &[Living], refs: &mut [Ref], with_ref: &mut HashSet<LineId>) {
    for likeness in [Likeness::LastName, Likeness::AnyName, Likeness::WithinName, Likeness::Main] {
        for folder in folders {
            if with_ref.contains(&folder.line) {
                continue;
            }
            let is_free = |stored: &Ref| stored.line.is_none() && stored.kind != RefKind::Deleted;
            let is_of_kind = |stored: &Ref| folder.kind.is_none_or(|kind| kind == stored.kind);
            if let Some(stored) = refs.iter_mut().find(|it| is_free(it) && is_of_kind(it) && likeness.fits(it, folder))
            {
                stored.line = Some(folder.line);
                with_ref.insert(folder.line);
            }
        }
    }
}

/// A tag must have the author, date and message of a revision that made its folder.
fn compare_tag(walk: &mut Walk<'_, '_>, stored: &Ref, folders: &[Living]) -> Result<()> {
    let Some(own) = folders.iter().find(|folder| Some(folder.line) == stored.line) else { return Ok(()) };
    let store = walk.auditor.repo().store();
    let Ok(data) = store.read(stored.target, Kind::Tag) else {
        walk.auditor.differ(format!("{} is not an annotated tag", printable(&stored.name)));
        return Ok(());
    };
    let tag = Tag::parse(&data, stored.target.hash_kind())?;
    let tagger = Ident::parse(tag.tagger().unwrap_or_default());
    let seconds = Date::from_raw(tagger.date).map(|date| date.seconds);
    let likeness = |revision: &Revision| {
        let stamp = revision.stamp();
        let has_date = Some(stamp.date.map_or(0, |date| date.seconds)) == seconds;
        (has_date, common_prefix(tag.message, revision.message()), tagger.name == stamp.who)
    };

    // Folders of one name at one commit cannot be told apart by their refs.
    let alike = folders.iter().filter(|folder| folder.names.last() == own.names.last());
    let creating_revisions = alike.flat_map(|folder| &walk.lines().all[folder.line].creating_revisions);
    let creating_revisions: Vec<&Revision> =
        creating_revisions.filter_map(|&number| walk.history.revision(number)).collect();
    let Some(&best) = creating_revisions.iter().max_by_key(|it| (likeness(it), std::cmp::Reverse(it.message().len())))
    else {
        return Ok(());
    };
    walk.told.extend(creating_revisions.iter().filter(|it| likeness(it) == likeness(best)).map(|it| it.number));
    let id = source_id(&walk.lines().all[own.line].path, best.number);
    walk.auditor.compare_description_of(stored.target, Description::new(&id, best.stamp(), best.message()))
}

/// A message that is in no commit or tag must be in a tag under `refs/ferry/messages/`.
fn compare_messages(walk: &mut Walk<'_, '_>) -> Result<()> {
    let must_keep_all = !walk.has_project() && !walk.lines().all.is_empty();
    for revision in &walk.history.revisions {
        let name = format!("r{}", revision.number);
        let is_written = !matches!(revision.message().trim_ascii(), b"" | b"This is an empty revision for padding.");
        // The URL of a folder gives the messages of all revisions, and at most the folders above it as their changes.
        let may_be_elsewhere =
            walk.is_of_url && revision.changes.values().all(|change| change.adds && change.copied_from.is_none());
        let is_owed = must_keep_all && is_written && !may_be_elsewhere && !walk.told.contains(&revision.number);
        match walk.auditor.refs_named(RefKind::Message, name.as_bytes()).first() {
            Some(stored) => {
                let description = Description::new(name.as_bytes(), revision.stamp(), revision.message());
                walk.auditor.compare_description_of(stored.target, description)?;
            }
            None if is_owed => {
                walk.auditor.differ(format!("{name}: its message is in no commit or tag"));
            }
            None => {}
        }
    }
    Ok(())
}
