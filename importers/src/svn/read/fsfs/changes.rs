//! What each revision changed.
//!
//! The list of changes only says where to look. Texts and properties come from the revision's own tree.

use std::ops::Range;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::object::Bytes;
use git_ferry_core::progress::Unit;
use git_ferry_core::{AtPath, Result};

use super::super::body::Body;
use super::super::hash_dump;
use super::super::intake::{Action, Intake, NodeRecord};
use super::nodes::child;
use super::revprops::Revprops;
use super::{Item, Repository, damaged, number};
use crate::svn::journal::Checksums;
use crate::svn::path;

/// A folder's listing, with the places of its names and values, sorted.
struct Folder(Bytes, Vec<(Range<usize>, Range<usize>)>);

impl Repository<'_> {
    pub(in crate::svn::read) fn read_into(&self, intake: &mut Intake<'_, '_>) -> Result<()> {
        let uuid = self.db.join("uuid");
        intake.set_uuid(std::fs::read(&uuid).at_path(&uuid)?.lines().next().unwrap_or_default())?;
        let (progress, mut revprops) = (intake.writer.progress(), Revprops::default());
        progress.begin("Reading revisions", Some(self.youngest), Unit::Items);
        for revision in 0..=self.youngest {
            let place = |error: git_ferry_core::Error| error.at(format!("r{revision}"));
            revprops
                .of(self, revision)
                .and_then(|props| intake.begin(revision, &hash_dump::parse(&props)?.0))
                .map_err(place)?;
            let (root, changes) = self.entry_points(revision).map_err(place)?;
            let changes = self
                .item(changes)
                .and_then(|list| parse_changes(&list).ok_or_else(|| damaged("its list of changes is malformed")));
            let mut folders = HashMap::default();
            for record in changes.map_err(place)? {
                let path = record.path.clone();
                self.read_node(root, record, &mut folders, intake)
                    .map_err(|error| error.at(path::place(&path, revision)))?;
            }
            intake.end()?;
            progress.advance(u64::from(revision > 0));
        }
        Ok(())
    }

    fn read_node(
        &self,
        root: Item,
        mut record: NodeRecord,
        folders: &mut HashMap<Item, Folder>,
        intake: &mut Intake<'_, '_>,
    ) -> Result<()> {
        let exists = intake.kind_at(&record.path).is_some();
        // Old versions listed changes to paths that the same revision went on to delete.
        let Some((item, is_folder)) = self.find(root, &record.path, folders)? else {
            return if exists { intake.node(NodeRecord { action: Action::Delete, ..record }) } else { Ok(()) };
        };
        record.is_folder = Some(is_folder);
        if record.action != Action::Change {
            record.action = if exists { Action::Replace } else { Action::Add };
        }
        intake.node(record)?;
        let node = self.node(item)?;
        intake.set_props(&hash_dump::parse(&self.list(node.props, true)?)?.0, false)?;
        match node.text {
            _ if is_folder => Ok(()),
            None => intake.set_text(Body::Memory(Bytes::default()), Checksums::default()),
            Some(text) if intake.reuse_text(&text.checksums)? => Ok(()),
            Some(text) => intake.set_text(self.body(&text, self.spill)?, text.checksums),
        }
    }

    fn find(&self, root: Item, path: &[u8], folders: &mut HashMap<Item, Folder>) -> Result<Option<(Item, bool)>> {
        let mut found = (root, true);
        for name in path::names(path) {
            if !found.1 {
                return Ok(None);
            }
            let Folder(bytes, entries) = match folders.entry(found.0) {
                std::collections::hash_map::Entry::Occupied(known) => known.into_mut(),
                std::collections::hash_map::Entry::Vacant(place) => place.insert(self.folder(found.0)?),
            };
            let Ok(position) = entries.binary_search_by_key(&name, |(name, _)| &bytes[name.clone()]) else {
                return Ok(None);
            };
            found = child((name, Some(&bytes[entries[position].1.clone()])))
                .map(|(_, item, is_folder)| (item, is_folder))?;
        }
        Ok(Some(found))
    }

    fn folder(&self, item: Item) -> Result<Folder> {
        let bytes = self.list(self.node(item)?.text, false)?;
        let mut pairs = hash_dump::parse(&bytes)?.0;
        pairs.sort_by_key(|(name, _)| *name);
        let range = |part: &[u8]| {
            part.as_ptr().addr() - bytes.as_ptr().addr()..part.as_ptr().addr() - bytes.as_ptr().addr() + part.len()
        };
        let entries = pairs.into_iter().filter_map(|(name, value)| Some((range(name), range(value?)))).collect();
        Ok(Folder(bytes, entries))
    }
}

/// Each change is `id action flag... /path`, then a line that is empty or `revision /path`. Sorted by path.
fn parse_changes(list: &[u8]) -> Option<Vec<NodeRecord>> {
    let (mut lines, mut records) = (list.split_str("\n"), Vec::new());
    while let Some(line) = lines.next().filter(|line| !line.is_empty()) {
        let (fields, path) = line.split_once_str(" /")?;
        let action = match fields.split_str(" ").nth(1)?.split_str("-").next()? {
            b"add" => Action::Add,
            b"delete" => Action::Delete,
            b"modify" => Action::Change,
            b"replace" => Action::Replace,
            _ => return None,
        };
        let copy: Option<(u64, BString)> = match lines.next()? {
            b"" => None,
            line => Some(
                line.split_once_str(" ")
                    .and_then(|(revision, from)| Some((number(revision)?, path::canonical(from))))?,
            ),
        };
        records.push(NodeRecord { path: path::canonical(path), action, is_folder: None, copy });
    }
    records.sort_by(|a, b| a.path.cmp(&b.path));
    Some(records)
}
