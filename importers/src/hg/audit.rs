//! The source's own listings, for `verify`: each manifest is rebuilt whole and read from its start.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hash, Hasher};

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::convert::{Comparison, EachChild, HistoryWriter, Proof, SourceFile, SourceTree};
use git_ferry_core::object::Bytes;
use git_ferry_core::progress::Unit;
use git_ferry_core::{Error, Result, printable};

use super::changeset::Changelog;
use super::history::Translations;
use super::journal::{FileId, Flag, Journal, Origin};
use super::large::STANDINS;
use super::manifests::Line;
use super::node::Node;
use super::read::{LogName, Repository, Texts};
use super::selection::Selection;

pub(super) fn audit(
    repository: &Repository,
    changelog: &Changelog,
    selection: &Selection,
    journal: &Journal,
    writer: &mut HistoryWriter<'_>,
) -> Result<()> {
    let (progress, translations) = (writer.progress(), Translations::of(writer.plan()));
    let Some(auditor) = writer.auditor() else { return Ok(()) };
    let has_largefiles = journal.files.iter().any(|file| file.content.is_some_and(|it| it.origin == Origin::Largefile));
    // Largefiles lie elsewhere than their stand-ins, so they get a comparison of their own.
    for lists_largefiles in [false, true].into_iter().take(1 + usize::from(has_largefiles)) {
        progress.begin("Comparing trees", Some(selection.len()), Unit::Items);
        let (logs, folders) = Default::default();
        let listings = Listings { repository, journal, translations, lists_largefiles, logs, folders };
        let mut comparison = Comparison::new(listings, has_largefiles || translations.adds_files());
        for (_, changeset) in selection.of(changelog) {
            if let Some(root) = comparison.source.root(changeset.manifest)? {
                auditor.compare(&mut comparison, changeset.node.to_string().as_bytes(), root)?;
            }
            progress.advance(1);
        }
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Item {
    File(FileId, Flag),
    /// A hash of its path and what it holds.
    Folder(u64),
}

enum Folder {
    /// Lines of a flat manifest, whose names all start with the folder's path.
    Lines(Bytes, std::ops::Range<usize>),
    Manifest(Node),
}

struct Listings<'a> {
    repository: &'a Repository,
    journal: &'a Journal,
    translations: Translations,
    lists_largefiles: bool,
    logs: HashMap<BString, (Texts, HashMap<Node, u32>)>,
    /// Those met in the current changeset, with their paths.
    folders: HashMap<u64, (BString, Folder)>,
}

impl Listings<'_> {
    fn root(&mut self, manifest: Node) -> Result<Option<Item>> {
        self.folders.clear();
        let root = self.folder(BString::default(), Folder::Manifest(manifest));
        let mut standins = None;
        if self.lists_largefiles {
            let is_standins = |name: &[u8]| STANDINS.strip_suffix(b"/") == Some(name);
            self.list(root, &mut |name, item, is_folder| {
                standins = standins.or((is_folder && is_standins(name)).then_some(item))
            })?;
        }
        Ok(if self.lists_largefiles { standins } else { Some(root) })
    }

    fn folder(&mut self, path: BString, folder: Folder) -> Item {
        let mut hasher = foldhash::quality::FixedState::default().build_hasher();
        path.hash(&mut hasher);
        match &folder {
            Folder::Lines(text, lines) => text[lines.clone()].hash(&mut hasher),
            Folder::Manifest(node) => node.hash(&mut hasher),
        }
        self.folders.insert(hasher.finish(), (path, folder));
        Item::Folder(hasher.finish())
    }

    /// The import that ran before this has checked its hash.
    fn text(&mut self, folder: &BString, node: Node) -> Result<Bytes> {
        if !self.logs.contains_key(folder) {
            let log = self.repository.log(LogName::Manifests(folder.clone()))?;
            let numbers = log.numbers();
            self.logs.insert(folder.clone(), (Texts::new(log), numbers));
        }
        let (Some(node), Some((texts, numbers))) = (node.if_any(), self.logs.get_mut(folder)) else {
            return Ok(Bytes::default());
        };
        let number = *numbers.get(&node).ok_or_else(|| texts.log.lacks(node))?;
        texts.unchecked(number)
    }

    fn listed_file(&self, path: &[u8], node: Node, flag: Flag) -> Result<Option<Item>> {
        let unread = || Error::invalid(format!("{} was left out, though a manifest names it", printable(path)));
        let file = self.journal.find(path, node).ok_or_else(unread)?;
        let is_largefile = self.journal.content(file)?.origin == Origin::Largefile;
        Ok((is_largefile == self.lists_largefiles && !self.translations.drops(path)).then_some(Item::File(file, flag)))
    }
}

impl SourceTree for Listings<'_> {
    type Node = Item;

    fn list(&mut self, folder: Item, each: EachChild<'_, Item>) -> Result<()> {
        let Item::Folder(hash) = folder else { return Ok(()) };
        let Some((path, folder)) = self.folders.remove(&hash) else { return Ok(()) };
        let (text, mut lines, skipped) = match folder {
            Folder::Lines(text, lines) => (text, lines, path.len()),
            Folder::Manifest(node) => self.text(&path, node).map(|text| (text.clone(), 0..text.len(), 0))?,
        };
        let mut children = BTreeMap::new();
        while let Some(first) = text[lines.clone()].lines_with_terminator().next() {
            let line = Line::parse(first)?;
            let name = line.name.get(skipped..).unwrap_or_default();
            let below = |name: &[u8]| BString::from([&path[..], name, b"/"].concat());
            if let Some((name, _)) = name.split_once_str("/") {
                let start = lines.start;
                lines.start += len_of_run(&text[lines.clone()], &line.name[..skipped + name.len() + 1]);
                children.insert(name, self.folder(below(name), Folder::Lines(text.clone(), start..lines.start)));
                continue;
            }
            lines.start += first.len();
            let item = match line.flag {
                None => Some(self.folder(below(name), Folder::Manifest(line.node))),
                Some(flag) => self.listed_file(&[&path[..], name].concat(), line.node, flag)?,
            };
            children.extend(item.map(|item| (name, item)));
        }
        children.into_iter().for_each(|(name, item)| each(name, item, matches!(item, Item::Folder(_))));
        Ok(())
    }

    fn file(&mut self, file: Item) -> Result<SourceFile> {
        let Item::File(file, flag) = file else { return Err(Error::invalid("a folder was taken for a file")) };
        let is_changed = self.translations.appends_to(self.journal.path_of(file));
        let proof = if is_changed { Proof::None } else { Proof::Checked(self.journal.content(file)?.blob) };
        Ok(SourceFile { mode: flag.mode(), proof })
    }
}

/// The length of the lines at the start of sorted `text` that begin as its first line does, with `prefix`.
fn len_of_run(text: &[u8], prefix: &[u8]) -> usize {
    let (mut inside, mut outside) = (0, text.len());
    while outside - inside > 1 {
        let middle = inside.midpoint(outside);
        let line = text[..middle].rfind_byte(b'\n').map_or(0, |end| end + 1);
        *if text[line..].starts_with(prefix) { &mut inside } else { &mut outside } = middle;
    }
    outside
}
