//! The revisions that branches and tags reach, parents first.

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::convert::{Class, HistoryWriter, InjectedBug, Topic};
use git_ferry_core::date::Date;
use git_ferry_core::order::parents_first;
use git_ferry_core::progress::Unit;
use git_ferry_core::{Error, Result, printable};

use super::bencode::Value;
use super::branches::Branch;
use super::damaged;
use super::store::{Shelf, Store};

const GHOST: Topic = Topic::new("bzr-ghost", Class::Loss, "parents that the repository does not have");
const SIGNATURE: Topic = Topic::new("bzr-signature", Class::Loss, "signatures of revisions, which are not checked");
const UNREACHED: Topic = Topic::new(
    "bzr-unreached",
    Class::Loss,
    "revisions that no branch or tag reaches; `brz heads --dead-only` finds them",
);

#[derive(Default)]
pub(super) struct Revision {
    pub id: BString,
    /// Places among all revisions.
    pub parents: Vec<usize>,
    parent_ids: Vec<BString>,
    /// Its record or its inventory is damaged. It gets no commit, and its children get its parents.
    pub is_skipped: bool,
    pub committer: BString,
    pub date: Option<Date>,
    pub message: BString,
    pub properties: Vec<(BString, BString)>,
}

/// The zone counts seconds east of Greenwich.
fn date(seconds: &[u8], zone: &[u8]) -> Option<Date> {
    let number = |text: &[u8]| text.to_str().ok()?.parse().ok().filter(|number: &f64| number.is_finite());
    Some(Date {
        seconds: number(seconds)? as i64,
        offset_minutes: (number(zone).unwrap_or(0.0) / 60.0).clamp(-1e6, 1e6) as i32,
    })
}

impl Revision {
    fn from_bencode(text: &[u8]) -> Option<Self> {
        let all = Value::parse(text)?;
        let field = |name: &str| {
            all.items()
                .iter()
                .map(Value::items)
                .find(|it| it.len() == 2 && it[0].text() == name.as_bytes())
                .map(|it| &it[1])
        };
        Some(Self {
            id: field("revision-id")?.text().into(),
            parents: Vec::new(),
            is_skipped: false,
            parent_ids: field("parent-ids")?.items().iter().map(|id| id.text().into()).collect(),
            committer: field("committer")?.text().into(),
            date: date(field("timestamp")?.text(), field("timezone").map_or(b"", Value::text)),
            message: field("message")?.text().into(),
            properties: field("properties")?.pairs().map(|(name, value)| (name.into(), value.into())).collect(),
        })
    }

    fn from_xml(text: &[u8]) -> Option<Self> {
        let document = super::xml(text)?;
        let (root, content) =
            (document.root_element(), |node: roxmltree::Node<'_, '_>| BString::from(node.text().unwrap_or_default()));
        let named = |name: &'static str| root.descendants().filter(move |node| node.has_tag_name(name));
        Some(Self {
            id: root.attribute("revision_id")?.into(),
            parents: Vec::new(),
            is_skipped: false,
            parent_ids: named("revision_ref")
                .map(|it| it.attribute("revision_id").map(BString::from))
                .collect::<Option<_>>()?,
            committer: root.attribute("committer")?.into(),
            date: date(
                root.attribute("timestamp")?.as_bytes(),
                root.attribute("timezone").unwrap_or_default().as_bytes(),
            ),
            message: named("message").next().map(content).unwrap_or_default(),
            properties: named("property")
                .map(|it| Some((it.attribute("name")?.into(), content(it))))
                .collect::<Option<_>>()?,
        })
    }

    fn read(store: &Store, id: &BString) -> Result<Self> {
        let text = store.text(Shelf::Revisions, id)?;
        let revision = if store.is_2a() { Self::from_bencode(&text) } else { Self::from_xml(&text) };
        revision
            .filter(|it| it.id == *id)
            .ok_or_else(|| damaged(format!("the revision {} is malformed", printable(id))))
    }

    pub fn property(&self, name: &str) -> Option<&[u8]> {
        self.properties.iter().find(|(key, _)| key == name).map(|(_, value)| &value[..])
    }
}

/// Those of earlier runs come too, as long as the repository has them. A line of first parents stays together.
pub(super) fn read(store: &Store, branches: &[Branch], writer: &mut HistoryWriter<'_>) -> Result<Vec<Revision>> {
    writer.progress().begin("Reading revisions", None, Unit::Items);
    let starts = starts(store, branches, writer)?;
    let order = parents_first(starts.into_iter(), |id| {
        let mut revision = Revision::read(store, id).or_else(|damage| {
            writer.skip_damaged(damage)?;
            let parent_ids = store.indexed_parents(id);
            Ok::<_, Error>(Revision { id: id.clone(), parent_ids, is_skipped: true, ..Revision::default() })
        })?;
        if InjectedBug::SwappedParent.is_active() {
            revision.parent_ids.reverse();
        }
        let present = revision.parent_ids.iter().filter(|id| store.has(Shelf::Revisions, id)).cloned().collect();
        writer.progress().advance(1);
        Ok::<_, Error>((revision, present))
    })?;

    let mut revisions: Vec<Revision> = Vec::new();
    let mut places: HashMap<BString, usize> = HashMap::default();
    for (id, mut revision) in order {
        for parent in std::mem::take(&mut revision.parent_ids) {
            match places.get(&parent) {
                Some(place) if revision.parents.contains(place) => {}
                Some(&place) => revision.parents.push(place),
                None if store.has(Shelf::Revisions, &parent) => {
                    return Err(damaged(format!("{} is its own ancestor", printable(&id))));
                }
                None => writer.report().note(GHOST, format!("{}: {}", printable(&id), printable(parent))),
            }
        }
        if store.has(Shelf::Signatures, &id) {
            writer.report().note(SIGNATURE, printable(&id));
        }
        places.insert(id, revisions.len());
        revisions.push(revision);
    }

    let unreached = store.own_revisions().filter(|id| !places.contains_key(*id)).count();
    if store.is_whole && unreached > 0 {
        writer.report().note(UNREACHED, format!("{unreached} of {}", store.own_revisions().count()));
    }
    Ok(revisions)
}

/// The revisions whose ancestry is converted. The repository has them all.
fn starts(store: &Store, branches: &[Branch], writer: &mut HistoryWriter<'_>) -> Result<Vec<BString>> {
    let mut starts: Vec<BString> = Vec::new();
    let mut has_met_damage = store.is_damaged || branches.iter().any(|branch| branch.is_damaged);
    for branch in branches {
        let Some(tip) = &branch.tip else { continue };
        if !store.has(Shelf::Revisions, tip) {
            let name = printable(&branch.name);
            let damage =
                damaged(format!("the tip of the branch ./{name}, {}, is not in the repository", printable(tip)));
            writer.skip_damaged(damage)?;
            has_met_damage = true;
        }
        starts.push(tip.clone());
    }
    starts.extend(branches.iter().flat_map(|branch| &branch.tags).map(|tag| tag.revision.clone()));

    let mut others = Vec::from_iter(writer.converted_before()?);
    // Damage may have cut sound revisions off from their branch.
    if store.is_whole && has_met_damage {
        others.extend(store.own_revisions().cloned());
    }
    others.sort();
    starts.append(&mut others);
    starts.retain(|id| store.has(Shelf::Revisions, id));
    Ok(starts)
}
