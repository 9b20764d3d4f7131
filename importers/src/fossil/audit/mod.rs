//! For `verify`: a second reading of the repository, from its artifacts.
//!
//! The importer trusts Fossil's tables for which artifacts are check-ins and which tags are in force. The audit
//! works both out from the artifacts, each proven by its name. It shares with the importer only the database
//! connection and the delta decoder.

mod cards;
mod refs;
mod store;
mod tags;
mod trees;

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::Result;
use git_ferry_core::convert::{Aspect, Auditor, Description, Source, Stamp};
use git_ferry_core::date::Date;
use git_ferry_core::order::parents_first;

use self::cards::{ArtifactKind, Cards};
use self::store::Store;
use self::tags::TagsInForce;
use super::database::{Database, bytes};
use super::{BRANCH_TRAILER, INCLUDE_PRIVATE};

/// A check-in that the repository must have a commit for, as it stands after all amendments.
struct CheckIn<'a> {
    name: &'a BString,
    cards: &'a Cards,
    /// Only those that are converted.
    parents: Vec<&'a BString>,
    seconds: Option<i64>,
    branch: BString,
    tags: TagsInForce,
}

/// By name.
type CheckIns<'a> = BTreeMap<&'a BString, CheckIn<'a>>;

pub(super) fn audit(source: Source, auditor: &mut Auditor<'_>) -> Result<()> {
    let database = Database::open(source, auditor.scratch_folder(), auditor.progress())?;
    let store = Store::read(&database, auditor)?;
    let check_ins = check_ins(&database, &store, auditor)?;

    auditor.compare_revisions(check_ins.keys());
    for check_in in check_ins.values() {
        auditor.compare_parents(check_in.name, &check_in.parents)?;
        compare_description(check_in, auditor)?;
    }
    trees::compare(&store, &check_ins, auditor)?;
    refs::compare(&check_ins, auditor);
    Ok(())
}

fn check_ins<'a>(database: &Database, store: &'a Store<'_>, auditor: &mut Auditor<'_>) -> Result<CheckIns<'a>> {
    let mut manifests: BTreeMap<&BString, &Cards> = BTreeMap::new();
    let mut damaged: HashSet<&BString> = store.damaged.iter().collect();
    for (name, cards) in store.structural.iter().filter(|(_, cards)| cards.kind == ArtifactKind::Manifest) {
        match &cards.baseline {
            Some(baseline) if store.damaged.contains(baseline) => drop(damaged.insert(name)),
            Some(baseline) if !store.structural.contains_key(baseline) => {
                auditor.not_checked(Aspect::Revisions, "check-ins whose baseline is missing from the source");
            }
            _ => drop(manifests.insert(name, cards)),
        }
    }
    let mut tags = tags::in_force(database, store, &manifests, auditor)?;

    let mut private: HashSet<BString> = HashSet::default();
    if !auditor.plan().flag(INCLUDE_PRIVATE) {
        private.extend(database.rows("select uuid from private join blob using (rid)", [], |row| Ok(bytes(row, 0)))?);
    }
    manifests.retain(|name, _| !private.contains(*name));
    damaged.retain(|name| store.listed_check_ins.contains(*name) && !private.contains(*name));
    if !damaged.is_empty() {
        auditor.not_checked(Aspect::Revisions, "check-ins that are damaged in the source, and were skipped");
    }
    let parents_of_damaged = recorded_parents(database, &damaged)?;

    let mut check_ins = CheckIns::new();
    for (&name, &cards) in &manifests {
        let tags = tags.remove(name).unwrap_or_default();
        // A damaged parent gives way to its own parents.
        let ancestors = parents_first(tags.parents(cards).into_iter(), |parent| {
            Ok::<_, git_ferry_core::Error>(((), parents_of_damaged.get(parent).cloned().unwrap_or_default()))
        })?;
        let parents = ancestors.iter().filter_map(|(parent, ())| Some(*manifests.get_key_value(parent)?.0)).collect();
        let milliseconds = tags.value("date").and_then(cards::milliseconds).or(cards.milliseconds);
        let seconds = milliseconds.map(|milliseconds| milliseconds.div_euclid(1000));
        let branch = tags.value("branch").unwrap_or(b"trunk").into();
        check_ins.insert(name, CheckIn { name, cards, parents, seconds, branch, tags });
    }
    Ok(check_ins)
}

/// What Fossil noted of these check-ins while it could still read them.
fn recorded_parents(database: &Database, names: &HashSet<&BString>) -> Result<HashMap<BString, Vec<BString>>> {
    let query = "select parent.uuid from blob child join plink on cid = child.rid join blob parent on parent.rid = pid \
                 where child.uuid = ? order by isprim desc, parent.uuid";
    let mut parents = HashMap::default();
    for &name in names {
        parents.insert(name.clone(), database.rows(query, [name.to_str_lossy()], |row| Ok(bytes(row, 0)))?);
    }
    Ok(parents)
}

fn compare_description(check_in: &CheckIn<'_>, auditor: &mut Auditor<'_>) -> Result<()> {
    let author = Stamp {
        who: check_in.tags.value("user").unwrap_or(&check_in.cards.user),
        date: check_in.seconds.map(|seconds| Date { seconds, offset_minutes: 0 }),
    };
    let comment = check_in.tags.value("comment").unwrap_or(&check_in.cards.comment);
    let mut description = Description::new(check_in.name, author, comment);
    let trailer = [b"Branch: ", check_in.branch.as_bytes()].concat();
    if auditor.plan().flag(BRANCH_TRAILER) && check_in.branch != "trunk" {
        description.trailer = Some(&trailer);
    }
    auditor.compare_description(description)
}
