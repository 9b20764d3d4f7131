//! The first pass: what each changeset changes against its first parent, for flat and for tree manifests.
//!
//! A manifest's hash covers all its text, and starts with its parents, so nothing of one hash helps with the
//! next. That is the only cost here that grows with the tree, and it is spread over the pool.

use std::sync::Arc;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::cache::Cache;
use git_ferry_core::convert::{Class, HistoryWriter, InjectedBug, SKIP_DAMAGED, Topic};
use git_ferry_core::object::check_tree_depth;
use git_ferry_core::parallel::map_ahead;
use git_ferry_core::progress::Unit;
use git_ferry_core::{Result, excerpt};

use super::changeset::{Changelog, Changeset};
use super::damage;
use super::journal::{Change, Flag, Journal};
use super::node::{Node, damaged};
use super::read::{Log, LogName, Repository, Stored, delta};
use super::rope::Rope;
use super::selection::{Fate, Selection};
use super::settings::TRUST_MANIFESTS;

const CACHE_BYTES: usize = 96 << 20;
const BATCH_BYTES: usize = 2 << 20;

const UNCHECKED: Topic =
    Topic::new("hg-unchecked-manifests", Class::Warning, "manifests whose hashes were not checked; `verify` does that")
        .changed_by("--trust-manifests")
        .requested();

/// A line of a manifest.
#[derive(Clone, Copy)]
pub(super) struct Line<'a> {
    pub name: &'a [u8],
    pub node: Node,
    /// `None` for a folder, which has a manifest of its own.
    pub flag: Option<Flag>,
}

impl<'a> Line<'a> {
    pub fn parse(line: &'a [u8]) -> Result<Self> {
        let parse = || {
            let (name, rest) = line.split_once_str("\0")?;
            let (node, flag) = rest.split_at_checked(40)?;
            let flag = match flag {
                b"\n" if InjectedBug::WrongMode.is_active() => Some(Flag::Executable),
                b"\n" => Some(Flag::Plain),
                b"x\n" => Some(Flag::Executable),
                b"l\n" => Some(Flag::Symlink),
                b"t\n" => None,
                _ => return None,
            };
            Some(Self { name, node: Node::from_hex(node)?, flag })
        };
        parse().ok_or_else(|| damaged(format!("a line of its manifest is malformed: {}", excerpt(line))))
    }
}

pub(super) fn read(
    repository: &Repository,
    changelog: &mut Changelog,
    selection: &mut Selection,
    journal: &mut Journal,
    writer: &mut HistoryWriter<'_>,
) -> Result<()> {
    if !changelog.has_damage() {
        match read_sound(repository, changelog, selection, journal, writer) {
            Ok(()) => return Ok(()),
            Err(error) if damage::is_damage(&error) && writer.plan().flag(SKIP_DAMAGED) => {}
            Err(error) => return damage::skip(error, "the changesets that have this manifest", writer),
        }
    }
    read_past_damage(repository, changelog, selection, journal, writer)
}

/// The slow way: each manifest is checked before the next is read, since that decides what the next is compared with.
fn read_past_damage(
    repository: &Repository,
    changelog: &mut Changelog,
    selection: &mut Selection,
    journal: &mut Journal,
    writer: &mut HistoryWriter<'_>,
) -> Result<()> {
    writer.progress().begin("Reading manifests", Some(changelog.changesets.len() as u64), Unit::Items);
    journal.start_bypassing_damage();
    let mut manifests = Manifests::new(repository);
    for number in 0..changelog.changesets.len() {
        changelog.bypass_damaged_parents(number);
        let changeset = &changelog.changesets[number];
        if selection.0[number] != Fate::Skipped && !changeset.is_damaged {
            match manifests.checked_changes(manifest_before(changeset, changelog), changeset.manifest, journal) {
                Ok(changes) => journal.enter_changes(changeset.node, changes),
                Err(error) => {
                    damage::skip(error, &format!("the changeset {}", changeset.node.short()), writer)?;
                    changelog.changesets[number].is_damaged = true;
                }
            }
        }
        if changelog.changesets[number].is_damaged {
            selection.0[number] = Fate::Skipped;
        }
        writer.progress().advance(1);
    }
    Ok(())
}

fn manifest_before(changeset: &Changeset, changelog: &Changelog) -> Node {
    changeset.parents.first().map_or(Node::NULL, |&parent| changelog.changesets[parent].manifest)
}

fn read_sound(
    repository: &Repository,
    changelog: &Changelog,
    selection: &Selection,
    journal: &mut Journal,
    writer: &mut HistoryWriter<'_>,
) -> Result<()> {
    let progress = writer.progress();
    let checks = !writer.plan().flag(TRUST_MANIFESTS) || writer.is_verifying();
    let unread: Vec<&Changeset> =
        selection.of(changelog).map(|(_, it)| it).filter(|it| !journal.knows(it.node)).collect();
    progress.begin("Reading manifests", Some(unread.len() as u64), Unit::Items);
    if !checks {
        writer.report().note(UNCHECKED, format!("those of {} changesets", selection.len()));
    }
    let mut manifests = Manifests::new(repository);
    let mut unread = unread.into_iter().peekable();
    let batches = std::iter::from_fn(|| {
        unread.peek()?;
        while let Some(changeset) = unread.next_if(|_| manifests.unchecked_bytes < BATCH_BYTES) {
            match manifests.changes(manifest_before(changeset, changelog), changeset.manifest, journal) {
                Ok(changes) => journal.enter_changes(changeset.node, changes),
                Err(error) => return Some(Err(error.at(format!("changeset {}", changeset.node.short())))),
            }
            progress.advance(1);
        }
        manifests.unchecked_bytes = 0;
        Some(Ok(std::mem::take(&mut manifests.unchecked)))
    });
    if !checks {
        return { batches }.try_for_each(|batch| batch.map(drop));
    }
    let check = |batch: Result<Vec<Unchecked>>| batch?.iter().try_for_each(Unchecked::check);
    rayon::in_place_scope_fifo(|scope| map_ahead(scope, batches, check).collect())
}

struct Unchecked {
    log: Arc<Log>,
    number: u32,
    text: Rope,
}

impl Unchecked {
    fn check(&self) -> Result<()> {
        let revision = self.log.revision(self.number);
        revision.node.check(revision.parents, self.text.pieces()).map_err(|error| self.log.blame(self.number, error))
    }
}

struct Folder {
    id: usize,
    log: Arc<Log>,
    numbers: HashMap<Node, u32>,
    was_used: Vec<bool>,
}

struct Manifests<'a> {
    repository: &'a Repository,
    folders: HashMap<BString, Folder>,
    cache: Cache<(usize, u32), Rope>,
    unchecked: Vec<Unchecked>,
    unchecked_bytes: usize,
}

impl<'a> Manifests<'a> {
    fn new(repository: &'a Repository) -> Self {
        let cache = Cache::new(CACHE_BYTES);
        Self { repository, folders: HashMap::default(), cache, unchecked: Vec::new(), unchecked_bytes: 0 }
    }

    fn checked_changes(&mut self, before: Node, after: Node, journal: &mut Journal) -> Result<Vec<Change>> {
        let changes = self.changes(before, after, journal);
        let unchecked = std::mem::take(&mut self.unchecked);
        let changes = unchecked.iter().try_for_each(Unchecked::check).and(changes);
        if changes.is_err() {
            // Other changesets may have these manifests too, and must not take them for checked.
            for manifest in unchecked {
                if let LogName::Manifests(folder) = &manifest.log.name
                    && let Some(folder) = self.folders.get_mut(folder)
                {
                    folder.was_used[manifest.number as usize] = false;
                }
            }
        }
        changes
    }

    fn changes(&mut self, before: Node, after: Node, journal: &mut Journal) -> Result<Vec<Change>> {
        let (mut changes, mut folders) = (Vec::new(), vec![(BString::default(), before, after, 0)]);
        while let Some((folder, before, after, depth)) = folders.pop() {
            check_tree_depth(depth)?;
            let (before, after, mut lines) = (self.text(&folder, before)?, self.text(&folder, after)?, Vec::new());
            before.compare(&after, |old, new| lines.push([old, new]));
            for [old, new] in lines {
                let pair = [old.map(Line::parse).transpose()?, new.map(Line::parse).transpose()?];
                let path = [&folder[..], pair[0].or(pair[1]).map_or(b"", |line| line.name)].concat();
                let [old, new] =
                    pair.map(|line| line.filter(|line| line.flag.is_none()).map_or(Node::NULL, |line| line.node));
                if old != new {
                    folders.push(([&path[..], b"/"].concat().into(), old, new, depth + 1));
                }
                if let files @ ([Some(_), _] | [_, Some(_)]) = pair.map(|line| Some((line?.node, line?.flag?))) {
                    let path = journal.enter_path(&path);
                    let [old, new] = files.map(|file| file.map(|(node, flag)| (journal.enter_file(path, node), flag)));
                    if InjectedBug::DroppedFile.is_active() && path == 0 {
                        continue;
                    }
                    changes.push(Change { old: old.map(|(file, _)| file), new });
                }
            }
        }
        Ok(changes)
    }

    fn text(&mut self, folder: &BString, node: Node) -> Result<Rope> {
        if node == Node::NULL {
            return Ok(Rope::default());
        }
        let id = self.folders.len();
        let Folder { id, log, numbers, was_used } = match self.folders.get_mut(folder) {
            Some(known) => known,
            None => {
                let log = self.repository.log(LogName::Manifests(folder.clone()))?;
                let opened = Folder { id, numbers: log.numbers(), was_used: vec![false; log.revisions.len()], log };
                self.folders.entry(folder.clone()).or_insert(opened)
            }
        };
        let wanted = *numbers.get(&node).ok_or_else(|| log.lacks(node))?;
        let (start, chain) = log.chain(wanted, |number| self.cache.get(&(*id, number)));
        let (mut text, mut unshared) = (start.unwrap_or_default(), 0);
        for &number in &chain {
            let next = log.stored(number).and_then(|stored| match stored {
                Stored::Whole(whole) => Ok((Rope::new(&whole), whole.len())),
                Stored::Delta(delta) => Ok(text.patched(&delta::hunks(&delta, text.len())?)),
            });
            let (next, cost) = next.map_err(|error| log.blame(number, error))?;
            (text, unshared) = (next, unshared + cost);
        }
        if !chain.is_empty() {
            self.cache.insert((*id, wanted), text.clone(), unshared.min(2 * text.len()));
        }
        if !std::mem::replace(&mut was_used[wanted as usize], true) {
            self.unchecked_bytes += text.len() + size_of::<Unchecked>();
            self.unchecked.push(Unchecked { log: Arc::clone(log), number: wanted, text: text.clone() });
        }
        Ok(text)
    }
}
