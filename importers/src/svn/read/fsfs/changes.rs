//! What each revision changed.
//!
//! The list of changes only says where to look. Texts and properties come from the revision's own tree. Where no
//! checksum vouches for that list, [`super::listings`] then compares the outcome with the folders' listings.

use std::rc::Rc;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::object::Bytes;
use git_ferry_core::progress::Unit;
use git_ferry_core::{AtPath, Error, Result};

use super::super::body::Body;
use super::super::hash_dump;
use super::super::intake::{Action, Intake, NodeRecord};
use super::nodes::{Child, Listing, copy_source};
use super::revprops::Revprops;
use super::{Item, Repository, damaged};
use crate::svn::journal::Checksums;
use crate::svn::path;

pub(super) struct Reader<'r, 'a, 'h> {
    pub repository: &'r Repository<'h>,
    pub intake: &'r mut Intake<'a, 'h>,
    pub revision: u64,
    /// The folders that this revision has needed.
    listings: HashMap<Item, Rc<Listing>>,
    /// The nodes that this revision made. They are looked for only after damage.
    nodes_by_path: Option<HashMap<BString, Child>>,
    pub has_met_damage: bool,
    /// Revisions of which some changes could not be read. Later ones may show what they did.
    pub incomplete: HashSet<u64>,
    /// The nodes of those revisions that have been looked at again.
    pub revisited: HashSet<(BString, Item)>,
}

impl<'h> Repository<'h> {
    pub(in crate::svn::read) fn read_into(&self, intake: &mut Intake<'_, 'h>) -> Result<()> {
        let uuid = self.db.join("uuid");
        intake.set_uuid(std::fs::read(&uuid).at_path(&uuid)?.lines().next().unwrap_or_default())?;
        intake.is_damage_skippable = true;
        let progress = intake.writer.progress();
        progress.begin("Reading revisions", Some(self.youngest), Unit::Items);

        let mut revprops = Revprops::default();
        let mut reader = Reader {
            repository: self,
            intake,
            revision: 0,
            listings: HashMap::default(),
            nodes_by_path: None,
            has_met_damage: false,
            incomplete: HashSet::default(),
            revisited: HashSet::default(),
        };
        for revision in 0..=self.youngest {
            reader.revision = revision;
            reader.listings.clear();
            reader.nodes_by_path = None;
            reader.read_revision(&mut revprops)?;
            progress.advance(u64::from(revision > 0));
        }
        Ok(())
    }
}

impl Reader<'_, '_, '_> {
    fn read_revision(&mut self, revprops: &mut Revprops) -> Result<()> {
        let revision = self.revision;
        let in_revision = |error: Error| error.at(format!("r{revision}"));
        self.begin(revprops).map_err(in_revision)?;
        let Some(root) = self.root().map_err(in_revision)? else { return self.intake.end() };

        for record in self.change_list().map_err(in_revision)? {
            let path = record.path.clone();
            self.apply(root, record).map_err(|error| error.at(path::place(&path, revision)))?;
        }
        if !self.repository.is_logical || self.has_met_damage {
            self.compare_with_listings(root)?;
        }
        self.intake.end()
    }

    /// Goes on after `error` only under `--skip-damaged`. `outcome` says what is then left out.
    pub fn damaged(&mut self, place: &str, error: Error, outcome: &str) -> Result<()> {
        self.has_met_damage = true;
        self.intake.damaged(place, error, outcome)
    }

    fn revision_damaged(&mut self, error: Error, outcome: &str) -> Result<()> {
        self.damaged(&format!("r{}", self.revision), error, outcome)
    }

    fn begin(&mut self, revprops: &mut Revprops) -> Result<()> {
        let error = match revprops.of(self.repository, self.revision) {
            Ok(bytes) => match hash_dump::parse(&bytes) {
                Ok((props, b"")) if !bytes.is_empty() => return self.intake.begin(self.revision, &props),
                _ => damaged("its properties are malformed"),
            },
            Err(error) => error,
        };
        self.intake.begin(self.revision, &[])?;
        self.revision_damaged(error, "its author, date and message are left out")
    }

    /// Checks the revision's file first. `None` if that cannot be read at all.
    fn root(&mut self) -> Result<Option<Child>> {
        // A revision that an earlier run found sound is compared with the journal, which costs less.
        if !self.intake.is_known_as_sound() {
            // An error here comes again below.
            for error in self.repository.check_file(self.revision).unwrap_or_default() {
                self.revision_damaged(error, "the rest of the file is read")?;
            }
        }
        match self.repository.entry_points(self.revision) {
            Ok(entry_points) => Ok(Some(Child { item: entry_points.root, is_folder: true })),
            Err(error) => {
                self.incomplete.insert(self.revision);
                self.revision_damaged(error, "its changes are left out").map(|()| None)
            }
        }
    }

    fn change_list(&mut self) -> Result<Vec<NodeRecord>> {
        let list = self.repository.item(self.repository.entry_points(self.revision)?.changes);
        match list.and_then(|list| parse_changes(&list).ok_or_else(|| damaged("its list of changes is malformed"))) {
            Ok(records) => Ok(records),
            Err(error) => self.revision_damaged(error, "its changes are taken from its folders").map(|()| Vec::new()),
        }
    }

    fn apply(&mut self, root: Child, mut record: NodeRecord) -> Result<()> {
        let exists = self.intake.kind_at(&record.path).is_some();
        let child = match self.find(root, &record.path) {
            Ok(Some(child)) => child,
            Ok(None) if exists => return self.intake.node(NodeRecord { action: Action::Delete, ..record }),
            // Old versions listed changes to paths that the same revision went on to delete.
            Ok(None) => return Ok(()),
            Err(error) => match self.find_without_listings(&record.path, error)? {
                Some(child) => child,
                None if exists && record.action == Action::Delete => return self.intake.node(record),
                None => return Ok(()),
            },
        };
        // The listing shows that this revision has not touched the path, whatever the list says.
        if !self.repository.is_logical && child.item.0 != self.revision {
            return Ok(());
        }
        record.is_folder = Some(child.is_folder);
        if record.action != Action::Change {
            record.action = if exists { Action::Replace } else { Action::Add };
        }
        self.take(record, child)
    }

    /// Applies `record`, and gives its node the properties and the text of `child`.
    pub fn take(&mut self, record: NodeRecord, child: Child) -> Result<()> {
        let repository = self.repository;
        self.intake.node(record)?;
        let mut read_props = || {
            let node = repository.node(child)?;
            self.intake.set_props(&hash_dump::parse(&repository.list(node.props)?)?.0, false)?;
            Ok(node)
        };
        let node = match read_props() {
            Ok(node) => node,
            Err(error) if child.is_folder => {
                return self.damaged(&self.intake.place(), error, "the folder keeps its earlier properties");
            }
            Err(error) => return self.intake.lose_text(error),
        };
        match node.text {
            _ if child.is_folder => Ok(()),
            None => self.intake.set_text(Body::Memory(Bytes::default()), Checksums::default()),
            Some(text) if self.intake.reuse_text(&text.checksums)? => Ok(()),
            Some(text) => match repository.body(&text, repository.spill) {
                Ok(body) => self.intake.set_text(body, text.checksums),
                Err(error) => self.intake.lose_text(error),
            },
        }
    }

    fn find(&mut self, root: Child, path: &[u8]) -> Result<Option<Child>> {
        let mut found = root;
        for name in path::names(path) {
            if !found.is_folder {
                return Ok(None);
            }
            match self.listing(found)?.get(name)? {
                Some(child) => found = child,
                None => return Ok(None),
            }
        }
        Ok(Some(found))
    }

    /// Listings are deltas on one another, so damage to one spreads far. But each node also says where it was made.
    fn find_without_listings(&mut self, path: &BString, error: Error) -> Result<Option<Child>> {
        self.incomplete.insert(self.revision);
        self.damaged(&path::place(path, self.revision), error, "the change is taken from its node, if that is sound")?;
        let nodes = self.nodes_by_path.get_or_insert_with(|| self.repository.nodes_made_in(self.revision));
        Ok(nodes.get(path).copied())
    }

    pub fn listing(&mut self, folder: Child) -> Result<Rc<Listing>> {
        if let Some(known) = self.listings.get(&folder.item) {
            return Ok(Rc::clone(known));
        }
        let listing = Rc::new(self.repository.listing(folder)?);
        self.listings.insert(folder.item, Rc::clone(&listing));
        Ok(listing)
    }
}

/// `_1.0.t4-4` or `2-1.0.r7/345`: of the node, of the copy, and of the transaction or the place.
fn is_node_id(id: &[u8]) -> bool {
    let is_number =
        |part: &[u8]| part.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'z' | b'_' | b'-' | b'/'));
    let parts: Vec<&[u8]> = id.split_str(".").collect();
    matches!(parts[..], [_, _, [b'r' | b't', ..]]) && parts.into_iter().all(is_number)
}

/// Each change is `id action flag... /path`, then a line that is empty or `revision /path`. Sorted by path.
fn parse_changes(list: &[u8]) -> Option<Vec<NodeRecord>> {
    let mut lines = list.split_str("\n");
    let mut records: Vec<NodeRecord> = Vec::new();
    while let Some(line) = lines.next().filter(|line| !line.is_empty()) {
        let (fields, path) = line.split_once_str(" /")?;
        let mut fields = fields.split_str(" ");
        if !is_node_id(fields.next()?) {
            return None;
        }
        let action_and_kind = fields.next()?;
        let (action, kind) = action_and_kind.split_once_str("-").unwrap_or((action_and_kind, b"file"));
        if !matches!(kind, b"file" | b"dir") || !fields.all(|flag| matches!(flag, b"true" | b"false")) {
            return None;
        }
        let action = match action {
            b"add" => Action::Add,
            b"delete" => Action::Delete,
            b"modify" => Action::Change,
            b"replace" => Action::Replace,
            _ => return None,
        };
        let copy = match lines.next()? {
            b"" => None,
            line => Some(copy_source(line)?),
        };
        records.push(NodeRecord { path: path::canonical(path), action, is_folder: None, copy });
    }
    records.sort_by(|a, b| a.path.cmp(&b.path));
    Some(records)
}
