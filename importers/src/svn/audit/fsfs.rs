//! The audit's reader of FSFS repositories.
//!
//! It never looks at a revision's list of changes. It starts at the root folder, and goes into each entry that
//! differs from the model's. Copies are known from the nodes themselves.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use git_ferry_core::object::Bytes;
use git_ferry_core::{Error, ErrorKind, Result, inflate, path_from_bytes, printable};

use super::model::{File, History, Location, MergeValues, NodeKind, Property, joined, source_id};
use super::texts::{Digests, Setup, number, read_properties};
use crate::svn::read::{Body, Item, Repository};

const LARGEST_PACK_OF_PROPERTIES: u64 = 1 << 30;

/// A name in a folder's listing.
struct Entry {
    path: BString,
    item: Item,
    kind: NodeKind,
}

/// The header lines of a node.
struct NodeHeaders(BTreeMap<BString, BString>);

/// Where a node's text, listing or properties are.
struct Representation {
    item: Item,
    stored_len: u64,
    size: u64,
    digests: Digests,
}

struct Reader<'a> {
    repository: Repository<'a>,
    setup: Setup<'a>,
    history: &'a mut History,
    revision: u64,
}

fn malformed(what: &str) -> Error {
    Error::invalid(format!("{what} is malformed"))
}

pub(super) fn read(folder: &Path, setup: Setup<'_>, history: &mut History) -> Result<()> {
    let db = if folder.join("db").is_dir() { folder.join("db") } else { folder.to_owned() };
    let youngest = number(std::fs::read(db.join("current"))?.fields().next().unwrap_or_default())?;
    history.uuid = std::fs::read(db.join("uuid"))?.lines().next().map(<[u8]>::to_vec);
    let mut revision_properties = RevisionProperties::of(&db)?;
    let mut reader = Reader { repository: Repository::open(folder, setup.spill)?, setup, history, revision: 0 };

    for revision in 0..=youngest {
        let in_revision = |error: Error| error.at(format!("r{revision}"));
        reader.revision = revision;
        reader.history.begin(revision, revision_properties.read(revision).map_err(in_revision)?);
        // Without this option, the import has just refused any such damage.
        if setup.skips_damage && !reader.repository.check_file(revision)?.is_empty() {
            reader.history.note_skipped(b"");
        }
        let root = reader.repository.entry_points(revision).map_err(in_revision)?.root;
        let mut waiting = vec![Entry { path: BString::default(), item: root, kind: NodeKind::Folder }];
        while let Some(entry) = waiting.pop() {
            let in_path = |error: Error| error.at(printable(source_id(&entry.path, revision)));
            match entry.kind {
                NodeKind::Folder => waiting.extend(reader.read_folder(&entry).map_err(in_path)?),
                NodeKind::File => reader.read_file(&entry).map_err(in_path)?,
            }
            reader.history.set_item(&entry.path, entry.item);
        }
        reader.history.end();
    }
    Ok(())
}

/// The place at the end of an id such as `2-1.0.r7/345`.
fn item_of(id: &[u8]) -> Result<Item> {
    let place = id.rsplit_once_str(".r").and_then(|(_, place)| place.split_once_str("/"));
    let (revision, item) = place.ok_or_else(|| malformed("the id of a node"))?;
    Ok(Item(number(revision)?, number(item)?))
}

fn location(text: &[u8]) -> Result<Location> {
    let (revision, path) = text.split_once_str(" ").ok_or_else(|| malformed("the source of a copy"))?;
    Ok(Location { path: joined(b"", path), revision: number(revision)? })
}

impl NodeHeaders {
    fn parse(bytes: &[u8], entry: &Entry) -> Result<Self> {
        let kind: &[u8] = if entry.kind == NodeKind::Folder { b"dir" } else { b"file" };
        let mut headers = Self(BTreeMap::new());
        for line in bytes.split_str("\n").take_while(|line| !line.is_empty()) {
            let (name, value) = line.split_once_str(": ").ok_or_else(|| malformed("a node"))?;
            let is_sound = match name {
                b"id" => item_of(value)? == entry.item,
                b"type" => value == kind,
                b"pred" => item_of(value)?.0 < entry.item.0,
                b"count" | b"minfo-cnt" => number(value).is_ok(),
                b"copyfrom" | b"copyroot" => location(value).is_ok(),
                b"text" | b"props" | b"cpath" | b"minfo-here" | b"is-fresh-txn-root" => true,
                _ => false,
            };
            if !is_sound {
                return Err(malformed("a node"));
            }
            headers.0.insert(name.into(), value.into());
        }
        let is_complete = ["id", "type", "cpath"].iter().all(|name| headers.get(name).is_some());
        if is_complete { Ok(headers) } else { Err(malformed("a node")) }
    }

    fn get(&self, name: &str) -> Option<&BString> {
        self.0.get(name.as_bytes().as_bstr())
    }

    fn representation(&self, name: &str) -> Result<Option<Representation>> {
        let Some(line) = self.get(name) else { return Ok(None) };
        let fields: Vec<&[u8]> = line.split_str(" ").collect();
        let is_hex = |field: &[u8]| field.iter().all(u8::is_ascii_hexdigit);
        match fields[..] {
            [revision, item, stored_len, size, md5, ref rest @ ..]
                if is_hex(md5) && rest.len() <= 2 && rest.first().is_none_or(|sha1| *sha1 == b"-" || is_hex(sha1)) =>
            {
                Ok(Some(Representation {
                    item: Item(number(revision)?, number(item)?),
                    stored_len: number(stored_len)?,
                    size: number(size)?,
                    digests: Digests::parse(Some(md5), rest.first().copied()),
                }))
            }
            _ => Err(malformed("a representation")),
        }
    }
}

impl Reader<'_> {
    /// Reads the node of `entry`, and makes or copies its path if the node says so.
    fn enter(&mut self, entry: &Entry) -> Result<NodeHeaders> {
        let node = NodeHeaders::parse(&self.repository.item(entry.item)?, entry)?;
        if entry.path.is_empty() {
            return Ok(node);
        }
        let is_new = entry.item.0 == self.revision;
        let existing = self.history.current(&entry.path).map(|id| self.history.kind(id));
        if let Some(from) = node.get("copyfrom")
            && is_new
        {
            let from = location(from)?;
            let source = self.history.at(from.revision, &from.path).filter(|&id| self.history.kind(id) == entry.kind);
            let source = source.ok_or_else(|| Error::invalid("the source of its copy does not exist"))?;
            self.history.copy(&entry.path, source, from)?;
        } else if existing != Some(entry.kind) || node.get("pred").is_none() {
            self.history.add(&entry.path, entry.kind)?;
        }
        Ok(node)
    }

    fn body(&self, representation: &Representation) -> Result<Body> {
        let body = self.repository.stored_bytes(representation.item, representation.stored_len)?;
        // Some versions leave the size out.
        if [0, body.len()].contains(&representation.size) { Ok(body) } else { Err(malformed("the size of a text")) }
    }

    /// A node's listing or properties, checked by their checksum.
    fn list(&self, node: &NodeHeaders, name: &str) -> Result<Vec<Property>> {
        let Some(representation) = node.representation(name)? else { return Ok(Vec::new()) };
        let body = self.body(&representation)?;
        if let Some(checksum) = representation.digests.preferred() {
            checksum.check(|out| body.write_to(out))?;
        }
        read_properties(&mut &body.view(0, body.len())?[..], body.len())
    }

    /// Returns the entries that differ from the model's.
    fn read_folder(&mut self, folder: &Entry) -> Result<Vec<Entry>> {
        let node = self.enter(folder)?;
        let properties = self.list(&node, "props")?;
        self.history.set_merge_values(&folder.path, MergeValues::default(), &properties)?;
        let known = self.history.current(&folder.path).ok_or_else(|| malformed("the name of a folder"))?;

        let listing = self.list(&node, "text")?;
        let mut changed: Vec<Entry> = Vec::new();
        for (name, value) in &listing {
            let value = value.as_deref().ok_or_else(|| malformed("a listing"))?;
            let item = item_of(value)?;
            if self.history.child(known, name).is_none_or(|child| self.history.node(child).item != Some(item)) {
                let kind = if value.starts_with(b"dir ") { NodeKind::Folder } else { NodeKind::File };
                let path = joined(&folder.path, name);
                if path == folder.path {
                    return Err(malformed("a listing"));
                }
                changed.push(Entry { path, item, kind });
            }
        }
        let listed: HashSet<&[u8]> = listing.iter().map(|(name, _)| &name[..]).collect();
        let gone = self.history.children(known).filter(|(name, _)| !listed.contains(&name[..]));
        for path in gone.map(|(name, _)| joined(&folder.path, name)).collect::<Vec<BString>>() {
            self.history.remove(&path)?;
        }
        Ok(changed)
    }

    fn read_file(&mut self, entry: &Entry) -> Result<()> {
        let file = match self.enter(entry).and_then(|node| self.describe(&node)) {
            Err(error) if self.setup.skips_damage && error.kind() != ErrorKind::Io => {
                self.history.note_skipped(&entry.path);
                File::default()
            }
            file => file?,
        };
        self.history.set_file(&entry.path, file);
        Ok(())
    }

    fn describe(&self, node: &NodeHeaders) -> Result<File> {
        let mut file = File::default();
        file.apply(&self.list(node, "props")?);
        let hash = self.setup.hash;
        file.expected = Some(match node.representation("text")? {
            None => file.expected_by_text(&Body::Memory(Bytes::default()), Digests::default(), hash)?,
            Some(text) => match text.digests.preferred() {
                Some(checksum) if !file.is_special && !self.setup.skips_damage => {
                    file.expected_by_checksum(checksum, b"")
                }
                _ => file.expected_by_text(&self.body(&text)?, text.digests, hash)?,
            },
        });
        Ok(file)
    }
}

/// Authors, dates and messages. They have no checksum, so even finding them is done anew here.
struct RevisionProperties {
    folder: PathBuf,
    shard_size: Option<u64>,
    /// The pack that was read last.
    packed: BTreeMap<u64, Range<usize>>,
    pack: Vec<u8>,
}

impl RevisionProperties {
    fn of(db: &Path) -> Result<Self> {
        let format = std::fs::read(db.join("format")).unwrap_or_default();
        let shard_size =
            format.lines().find_map(|line| line.strip_prefix(b"layout sharded ")).map(number).transpose()?;
        let shard_size = shard_size.filter(|&size| size > 0);
        Ok(Self { folder: db.join("revprops"), shard_size, packed: BTreeMap::new(), pack: Vec::new() })
    }

    fn read(&mut self, revision: u64) -> Result<Vec<Property>> {
        let shard = self.shard_size.map_or(String::new(), |size| (revision / size).to_string());
        if !self.packed.contains_key(&revision) {
            if let Ok(bytes) = std::fs::read(self.folder.join(&shard).join(revision.to_string())) {
                return read_properties(&mut &bytes[..], u64::MAX);
            }
            let folder = self.folder.join(shard + ".pack");
            self.read_pack(&folder, revision).ok_or_else(|| malformed("the file with its properties"))?;
        }
        let bytes = self.packed.get(&revision).and_then(|range| self.pack.get(range.clone()));
        read_properties(&mut bytes.unwrap_or_default(), u64::MAX)
    }

    /// The manifest names the packs, each after its first revision.
    fn read_pack(&mut self, folder: &Path, revision: u64) -> Option<()> {
        let manifest = std::fs::read(folder.join("manifest")).ok()?;
        let starts_in_time = |name: &&[u8]| {
            name.split_once_str(".").is_some_and(|(first, _)| number(first).is_ok_and(|first| first <= revision))
        };
        let name = manifest.lines().rfind(starts_in_time).filter(|name| !name.contains(&b'/'))?;
        let stored = std::fs::read(folder.join(path_from_bytes(name))).ok()?;

        // The length comes first, at seven bits a byte. What follows is compressed, unless it has just that length.
        let (length, data) = stored.split_at(stored.iter().take(8).position(|&byte| byte < 0x80)? + 1);
        let length = length.iter().fold(0u64, |sum, byte| sum << 7 | u64::from(byte & 0x7f));
        if length > LARGEST_PACK_OF_PROPERTIES {
            return None;
        }
        self.pack = if length == data.len() as u64 { data.to_vec() } else { inflate(data, length).ok()? };

        let (header, _) = self.pack.split_once_str("\n\n")?;
        let numbers: Vec<u64> = header.lines().map(|line| number(line).ok()).collect::<Option<_>>()?;
        let [first, _count, ref sizes @ ..] = numbers[..] else { return None };
        let mut start = header.len() + 2;
        self.packed.clear();
        for (position, &size) in (0..).zip(sizes) {
            let end = start.checked_add(usize::try_from(size).ok()?)?;
            self.packed.insert(first.checked_add(position)?, start..end);
            start = end;
        }
        Some(())
    }
}
