//! Which tags are in force on each check-in, worked out from the T cards.
//!
//! Of the cards with one name on one check-in, the newest counts. A propagating tag passes to the primary children
//! that have no card of that name. Where these rules leave a choice, Fossil's answer depends on the order in which it
//! met the artifacts. Only there does its table `tagxref` decide.

use std::collections::BTreeMap;
use std::rc::Rc;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::convert::{Aspect, Auditor};
use git_ferry_core::order::parents_first;
use git_ferry_core::{Error, Result};

use super::cards::{ArtifactKind, Cards, TagKind};
use super::store::Store;
use crate::fossil::database::{Database, bytes};

#[derive(Clone, Debug)]
pub(super) struct Tag {
    pub kind: TagKind,
    pub value: Rc<[u8]>,
    milliseconds: i64,
    /// The artifact whose card put it on this check-in. `None` if it is inherited.
    pub set_by: Option<BString>,
}

/// By name.
#[derive(Clone, Debug, Default)]
pub(super) struct TagsInForce(pub BTreeMap<BString, Tag>);

impl TagsInForce {
    pub fn value(&self, name: &str) -> Option<&[u8]> {
        self.0.get(name.as_bytes().as_bstr()).map(|tag| &*tag.value)
    }

    /// Those on the P card, unless `fossil reparent` has set others.
    pub fn parents(&self, cards: &Cards) -> Vec<BString> {
        match self.value("parent") {
            Some(names) => names.split_str(" ").map(BString::from).collect(),
            None => cards.parents.clone(),
        }
    }
}

/// By the name of the tag.
type Candidates = BTreeMap<BString, Vec<Tag>>;

/// By the name of the check-in.
pub(super) fn in_force(
    database: &Database,
    store: &Store<'_>,
    manifests: &BTreeMap<&BString, &Cards>,
    auditor: &mut Auditor<'_>,
) -> Result<HashMap<BString, TagsInForce>> {
    let sources: BTreeMap<&BString, &Cards> = store
        .structural
        .iter()
        .filter(|(name, cards)| cards.kind == ArtifactKind::Control || manifests.contains_key(name))
        .collect();
    let mut cards_on = cards_by_target(&sources);
    let mut table = table(database)?;

    let oldest_first = parents_first(manifests.keys().copied(), |name| {
        let primary = manifests[name].parents.first().filter(|parent| manifests.contains_key(parent));
        Ok::<_, Error>((primary, Vec::from_iter(primary)))
    })?;
    let mut in_force: HashMap<BString, TagsInForce> = HashMap::default();
    for (name, primary) in oldest_first {
        let mut candidates = cards_on.remove(name).unwrap_or_default();
        let recorded = table.remove(name).unwrap_or_default();

        let is_reparented = candidates.contains_key(b"parent".as_bstr()) || recorded.value("parent").is_some();
        let is_line_known = !is_reparented && primary == manifests[name].parents.first();
        if is_line_known && let Some(parent) = primary.and_then(|parent| in_force.get(parent)) {
            for (tag_name, tag) in parent.0.iter().filter(|(_, tag)| tag.kind == TagKind::Propagating) {
                candidates.entry(tag_name.clone()).or_default().push(Tag { set_by: None, ..tag.clone() });
            }
        }
        for (tag_name, tag) in &recorded.0 {
            let is_provable = tag.set_by.as_ref().map_or(is_line_known, |source| sources.contains_key(source));
            if !is_provable {
                candidates.entry(tag_name.clone()).or_default().push(tag.clone());
                note_unproven(tag_name, auditor);
            }
        }

        let mut tags = TagsInForce::default();
        for (tag_name, rivals) in candidates {
            let winner = winner(&rivals, recorded.0.get(&tag_name));
            tags.0.extend(winner.filter(|tag| tag.kind != TagKind::Cancel).map(|tag| (tag_name, tag.clone())));
        }
        in_force.insert(name.clone(), tags);
    }
    Ok(in_force)
}

fn cards_by_target<'a>(sources: &BTreeMap<&'a BString, &'a Cards>) -> HashMap<&'a BString, Candidates> {
    let mut cards_on: HashMap<&BString, Candidates> = HashMap::default();
    for (&source, cards) in sources {
        for card in &cards.tags {
            let tag = Tag {
                kind: card.kind,
                value: card.value.as_slice().into(),
                milliseconds: cards.milliseconds.unwrap_or_default(),
                set_by: Some(source.clone()),
            };
            let target = card.target.as_ref().unwrap_or(source);
            cards_on.entry(target).or_default().entry(card.name.clone()).or_default().push(tag);
        }
    }
    cards_on
}

/// The newest card on the check-in, or else what it inherits. `recorded` chooses among those that are as new.
fn winner<'t>(rivals: &'t [Tag], recorded: Option<&Tag>) -> Option<&'t Tag> {
    let by_rule = rivals.iter().max_by_key(|tag| (tag.set_by.is_some(), tag.milliseconds))?;
    let Some(recorded) = recorded else { return Some(by_rule) };
    let is_recorded =
        |tag: &&Tag| (tag.kind, &tag.value, &tag.set_by) == (recorded.kind, &recorded.value, &recorded.set_by);
    rivals.iter().filter(|tag| tag.milliseconds >= by_rule.milliseconds).find(is_recorded).or(Some(by_rule))
}

fn note_unproven(tag_name: &[u8], auditor: &mut Auditor<'_>) {
    let aspect = match tag_name {
        b"comment" => Aspect::Messages,
        b"user" => Aspect::Authors,
        b"date" => Aspect::Dates,
        b"parent" => Aspect::Parents,
        b"branch" | b"closed" | [b's', b'y', b'm', b'-', ..] => Aspect::Refs,
        _ => return,
    };
    auditor.not_checked(
        aspect,
        "tags that only Fossil's tables show, since an artifact is missing or a check-in was given other parents",
    );
}

/// What `tagxref` says of each check-in, cancellations included.
fn table(database: &Database) -> Result<HashMap<BString, TagsInForce>> {
    let query = "select target.uuid, tagname, tagtype, value, coalesce(srcid, 0) != 0, source.uuid, \
                 cast(round((coalesce(mtime, 0) - 2440587.5) * 86400000) as integer) \
                 from tagxref join tag using (tagid) join blob target on target.rid = tagxref.rid \
                 left join blob source on source.rid = srcid";
    let mut table: HashMap<BString, TagsInForce> = HashMap::default();
    database.rows(query, [], |row| {
        let kind = match row.get(2)? {
            Some(1) => TagKind::Single,
            Some(2) => TagKind::Propagating,
            _ => TagKind::Cancel,
        };
        let set_by = if row.get(4)? { Some(bytes(row, 5)) } else { None };
        let tag = Tag { kind, value: bytes(row, 3).as_slice().into(), milliseconds: row.get(6)?, set_by };
        table.entry(bytes(row, 0)).or_default().0.insert(bytes(row, 1), tag);
        Ok(())
    })?;
    Ok(table)
}
