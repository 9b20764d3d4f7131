//! The check-ins as they stand after all amendments, parents first.

use std::collections::BTreeSet;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{Class, HistoryWriter, InjectedBug, OnBranch, Topic};
use git_ferry_core::order::parents_first;
use git_ferry_core::progress::Unit;
use git_ferry_core::{Error, Result, printable};

use super::INCLUDE_PRIVATE;
use super::artifacts::{Artifacts, Built, Damage, Rid, damaged};
use super::database::{Database, bytes};
use super::manifest::{self, File, Manifest};
use super::snapshots::{self, Snapshot, Snapshots};

pub(super) const TRUNK: &[u8] = b"trunk";

const PRIVATE: Topic = Topic::new("fossil-private", Class::Loss, "private check-ins").changed_by("--include-private");
const ABSENT_PARENT: Topic =
    Topic::new("fossil-absent-parent", Class::Loss, "parents that are missing, shunned or private");
const ABSENT_BASELINE: Topic =
    Topic::new("fossil-absent-check-in", Class::Loss, "check-ins whose manifest or baseline is missing");
const PICK: Topic =
    Topic::new("fossil-cherry-pick", Class::Loss, "records of cherry-picks and backouts, which are no parents")
        .routine();
const SIGNATURE: Topic = Topic::new("fossil-signature", Class::Loss, "signatures of check-ins, which are not checked");
const AMENDED: Topic =
    Topic::new("fossil-amended", Class::Loss, "what check-ins said before they were amended").routine();
const PROPERTY: Topic = Topic::new("fossil-property", Class::Loss, "colours and other properties of check-ins");
/// The properties that only change how the timeline looks.
const APPEARANCE: [&str; 2] = ["bgcolor", "hidden"];

#[derive(Default)]
pub(super) struct CheckIn {
    pub name: BString,
    pub parents: Vec<usize>,
    pub user: BString,
    pub date: Option<i64>,
    pub comment: BString,
    pub branch: BString,
    pub is_closed: bool,
    pub tags: Vec<BString>,
    pub files: Snapshot,
}

impl CheckIn {
    /// Against its first parent among `all`.
    pub fn changes<'s>(&self, all: &[Self], snapshots: &'s Snapshots) -> Vec<(Option<&'s File>, Option<&'s File>)> {
        snapshots.changes(self.parents.first().map_or(&Snapshot::default(), |&parent| &all[parent].files), &self.files)
    }

    /// As Fossil shows it.
    pub fn short(&self) -> String {
        printable(&self.name[..self.name.len().min(10)])
    }
}

impl OnBranch for CheckIn {
    fn parents(&self) -> &[usize] {
        &self.parents
    }

    fn branch(&self) -> &[u8] {
        &self.branch
    }

    fn is_closed(&self) -> bool {
        self.is_closed
    }
}

struct Tag {
    name: BString,
    value: BString,
    /// It holds for the descendants too.
    propagates: bool,
    /// It was set here, and not on an ancestor.
    is_own: bool,
}

/// A check-in with the names of its parents, and what to report of it.
struct Unplaced {
    check_in: CheckIn,
    parents: Vec<BString>,
    remarks: Vec<(Topic, BString)>,
}

pub(super) fn read(
    database: &Database,
    artifacts: &Artifacts<'_>,
    writer: &mut HistoryWriter<'_>,
) -> Result<(Vec<CheckIn>, Snapshots)> {
    let wanted = wanted(database, artifacts, writer)?;
    let Manifests { snapshots, parsed, mut skipped } = Manifests::read(&wanted, artifacts, writer)?;

    let mut tags = tags(database)?;
    let mut unplaced = Vec::new();
    for rid in BTreeSet::from_iter(wanted.iter().copied()) {
        let Some((runs, manifest)) = parsed.get(&rid) else { continue };
        let name = artifacts.name(rid).cloned().unwrap_or_default();
        let mut files = Snapshot { runs: runs.clone(), overrides: Vec::new() };
        if let Some(baseline) = &manifest.baseline {
            let baseline = artifacts.rid(baseline);
            let Some((baseline_runs, _)) = baseline.and_then(|baseline| parsed.get(&baseline)) else {
                writer.report().note(ABSENT_BASELINE, printable(name));
                if baseline.is_some_and(|baseline| skipped.contains(&baseline)) {
                    skipped.insert(rid);
                }
                continue;
            };
            files = Snapshot { runs: baseline_runs.clone(), overrides: runs.clone() };
        }
        let check_in = CheckIn { name, files, ..CheckIn::default() };
        unplaced.push(amended(check_in, manifest, tags.remove(&rid).unwrap_or_default()));
    }
    skipped.retain(|rid| wanted.contains(rid));
    bypass(&skipped, &mut unplaced, database, artifacts)?;
    Ok((in_order(unplaced, writer)?, snapshots))
}

#[derive(Default)]
struct Manifests {
    snapshots: Snapshots,
    /// Each with its places in the snapshots.
    parsed: HashMap<Rid, (Vec<u32>, Manifest)>,
    /// Those that are damaged.
    skipped: HashSet<Rid>,
}

impl Manifests {
    /// Those of `wanted`, and their baselines.
    fn read(wanted: &HashSet<Rid>, artifacts: &Artifacts<'_>, writer: &mut HistoryWriter<'_>) -> Result<Self> {
        let progress = writer.progress();
        progress.begin("Reading manifests", Some(wanted.len() as u64), Unit::Items);
        let prepare = |Built { rid, content, .. }: Built| {
            let manifest = Manifest::parse(&content)?;
            Ok((rid, snapshots::cut(&content[manifest.files.clone()]), manifest, content))
        };
        let mut all = Self::default();
        let mut unread = wanted.clone();
        // A baseline is nearly always a check-in that is wanted anyway.
        while !unread.is_empty() {
            let damage = artifacts.read(&unread, prepare, |(rid, runs, manifest, content)| {
                all.parsed.insert(rid, (all.snapshots.enter(&content[manifest.files.clone()], &runs)?, manifest));
                progress.advance(1);
                Ok(())
            })?;
            for Damage { rid, error } in damage {
                writer.skip_damaged(error.at(format!("the manifest of a check-in, {}", artifacts.describe(rid))))?;
                all.skipped.insert(rid);
            }
            let baselines = all.parsed.values().filter_map(|(_, manifest)| artifacts.rid(manifest.baseline.as_ref()?));
            unread = baselines.filter(|rid| !all.parsed.contains_key(rid) && !all.skipped.contains(rid)).collect();
        }
        Ok(all)
    }
}

/// Puts the parents of each `skipped` check-in in its place, as Fossil's table of links has them.
fn bypass(
    skipped: &HashSet<Rid>,
    unplaced: &mut [Unplaced],
    database: &Database,
    artifacts: &Artifacts<'_>,
) -> Result<()> {
    if skipped.is_empty() {
        return Ok(());
    }
    let query = "select uuid from plink join blob on rid = pid where cid = ? order by isprim desc, uuid";
    for Unplaced { parents, .. } in unplaced {
        let mut waiting: Vec<BString> = parents.drain(..).rev().collect();
        let mut passed: HashSet<Rid> = HashSet::default();
        while let Some(name) = waiting.pop() {
            match artifacts.rid(&name).filter(|rid| skipped.contains(rid)) {
                None => parents.push(name),
                Some(rid) if passed.insert(rid) => {
                    waiting.extend(database.rows(query, [rid], |row| Ok(bytes(row, 0)))?.into_iter().rev());
                }
                Some(_) => {}
            }
        }
    }
    Ok(())
}

fn wanted(database: &Database, artifacts: &Artifacts<'_>, writer: &mut HistoryWriter<'_>) -> Result<HashSet<Rid>> {
    // After `fossil reparent`, a rebuild can leave a check-in off the timeline, although it has its link.
    let query = "select id, coalesce(uuid, 'the check-in in row ' || id), id in private \
                 from (select objid as id from event where type = 'ci' union select cid from plink) \
                 left join blob on rid = id left join event on objid = id order by mtime, id";
    let mut wanted = HashSet::default();
    let converted = writer.converted_before()?;
    for (rid, name, is_private) in database.rows(query, [], |row| Ok((row.get(0)?, bytes(row, 1), row.get(2)?)))? {
        if is_private && !writer.plan().flag(INCLUDE_PRIVATE) {
            if converted.contains(&name) {
                return Err(Error::refused(format!("the private check-in {} is converted already", printable(name)))
                    .with_hint("give --include-private, or convert into a new destination"));
            }
            writer.report().note(PRIVATE, printable(name));
        } else if artifacts.name(rid).is_none() {
            writer.report().note(ABSENT_BASELINE, printable(name));
        } else if !converted.contains(&name) && was_missed_by_first_release(rid, &converted, database, writer)? {
            let place = format!("{}: it was left out, since it is not on Fossil's timeline", printable(name));
            writer.note_wrong_result_of_first_release(place);
        } else {
            wanted.insert(rid);
        }
    }

    // Fossil keeps a delta manifest off the timeline until its baseline arrives.
    if database.has_table("orphan")? {
        let query = "select uuid from orphan join blob using (rid) \
                     where rid not in (select objid from event) order by uuid";
        for name in database.rows(query, [], |row| Ok(bytes(row, 0)))? {
            writer.report().note(ABSENT_BASELINE, printable(name));
        }
    }
    Ok(wanted)
}

/// Whether the first release converted a child of this check-in without it. That commit must stay as it is.
fn was_missed_by_first_release(
    rid: Rid,
    converted: &HashSet<BString>,
    database: &Database,
    writer: &HistoryWriter<'_>,
) -> Result<bool> {
    if !writer.began_with_first_release() {
        return Ok(false);
    }
    let query = "select uuid from plink join blob on rid = cid where pid = ? and pid not in (select objid from event)";
    Ok(database.rows(query, [rid], |row| Ok(bytes(row, 0)))?.iter().any(|child| converted.contains(child)))
}

/// Those in force.
fn tags(database: &Database) -> Result<HashMap<Rid, Vec<Tag>>> {
    let query = "select rid, tagname, value, tagtype = 2, srcid > 0 from tagxref join tag using (tagid) \
                 where tagtype > 0 order by tagname";
    let tag = |row: &rusqlite::Row<'_>| {
        let is_own: Option<bool> = row.get(4)?;
        Ok((
            row.get(0)?,
            Tag { name: bytes(row, 1), value: bytes(row, 2), propagates: row.get(3)?, is_own: is_own == Some(true) },
        ))
    };
    let mut tags = HashMap::<Rid, Vec<Tag>>::default();
    database.rows(query, [], tag)?.into_iter().for_each(|(rid, tag)| tags.entry(rid).or_default().push(tag));
    Ok(tags)
}

fn amended(check_in: CheckIn, manifest: &Manifest, tags: Vec<Tag>) -> Unplaced {
    let (user, comment, date) = (manifest.user.clone(), manifest.comment.clone(), manifest::seconds(&manifest.date));
    let mut check_in = CheckIn { user, comment, date, branch: TRUNK.into(), ..check_in };
    let (mut parents, mut symbols) = (manifest.parents.clone(), Vec::new());
    let mut remarks: Vec<_> = manifest.picks.iter().map(|pick| (PICK, pick.clone())).collect();
    remarks.extend(manifest.is_signed.then(|| (SIGNATURE, "".into())));
    for Tag { name, value, propagates, is_own } in tags {
        let is_amendment = ["comment", "user", "date", "parent"].iter().any(|it| name == *it);
        remarks.extend((is_own && name.starts_with(b"sym-") && !value.is_empty()).then(|| (PROPERTY, name.clone())));
        match &name[..] {
            b"comment" => check_in.comment = value,
            b"user" => check_in.user = value,
            b"date" => check_in.date = manifest::seconds(&value).or(check_in.date),
            b"parent" => parents = value.split_str(" ").map(BString::from).collect(),
            b"branch" if InjectedBug::LostBranch.is_active() => {}
            b"branch" => check_in.branch = value,
            b"closed" => check_in.is_closed = true,
            [b's', b'y', b'm', b'-', symbol @ ..] => symbols.push((BString::from(symbol), propagates, is_own)),
            _ => remarks.extend(is_own.then(|| (PROPERTY, name.clone()))),
        }
        remarks.extend(is_amendment.then_some((AMENDED, name)));
    }
    if InjectedBug::SwappedParent.is_active() {
        parents.reverse();
    }
    // Every check-in of a branch has its name as a tag too.
    symbols.retain(|(name, propagates, is_own)| *is_own && !(*propagates && *name == check_in.branch));
    check_in.tags = symbols.into_iter().map(|(name, ..)| name).collect();
    Unplaced { check_in, parents, remarks }
}

/// By date, but parents first.
fn in_order(mut unplaced: Vec<Unplaced>, writer: &mut HistoryWriter<'_>) -> Result<Vec<CheckIn>> {
    unplaced.sort_by(|one, other| {
        (one.check_in.date, &one.check_in.name).cmp(&(other.check_in.date, &other.check_in.name))
    });
    let by_name: HashMap<BString, usize> = unplaced.iter().map(|it| it.check_in.name.clone()).zip(0..).collect();
    let (mut places, mut check_ins) = (vec![None; unplaced.len()], Vec::new());
    let mut properties = unplaced.iter().flat_map(|it| &it.remarks).filter(|(topic, _)| *topic == PROPERTY);
    let is_only_appearance = properties.all(|(_, name)| APPEARANCE.iter().any(|known| name == known));
    let known_parents = |&at: &usize| unplaced[at].parents.iter().rev().filter_map(|it| by_name.get(it).copied());
    for (at, ()) in parents_first(0..unplaced.len(), |at| Ok::<_, Error>(((), known_parents(at).collect())))? {
        let Unplaced { check_in, parents, remarks } = &mut unplaced[at];
        for name in parents {
            match by_name.get(name).map(|&parent| places[parent]) {
                Some(Some(parent)) if check_in.parents.contains(&parent) => {}
                Some(Some(parent)) => check_in.parents.push(parent),
                Some(None) => return Err(damaged(format!("check-in {} was made its own ancestor", check_in.short()))),
                None => remarks.push((ABSENT_PARENT, name.clone())),
            }
        }
        for (topic, detail) in remarks {
            let topic = if *topic == PROPERTY && is_only_appearance { PROPERTY.routine() } else { *topic };
            writer.report().note(topic, format!("{} {}", check_in.short(), printable(detail)).trim_end());
        }
        places[at] = Some(check_ins.len());
        check_ins.push(std::mem::take(check_in));
    }
    Ok(check_ins)
}
