//! Showing `verify` the source's own listings.
//!
//! Nothing here comes from the second pass: which folder each commit stands for is read from the
//! repository's revision map. An FSFS repository lists its folders itself, so there even the replay of
//! the changes is checked.

use std::collections::BTreeMap;
use std::hash::Hash;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::Result;
use git_ferry_core::convert::{Auditor, Comparison, EachChild, HistoryWriter, Proof, SourceFile, SourceTree};
use git_ferry_core::object::{Kind, Mode, Objects};
use git_ferry_core::progress::Unit;

use super::forest::{Content, Forest, NodeId};
use super::history::Translations;
use super::journal::{Journal, LINK, TextId};
use super::path;
use super::read::{Item, Repository};
use super::settings::PROJECT;

/// The tree of every revision.
trait Listings {
    type Node: Copy + Eq + Hash;

    fn root(&self, number: u64) -> Result<Option<Self::Node>>;

    fn list(&self, folder: Self::Node, each: EachChild<'_, Self::Node>) -> Result<()>;

    fn file(&self, file: Self::Node) -> Result<Facts>;
}

struct Facts {
    is_link: bool,
    is_executable: bool,
    has_keywords: bool,
    proof: Proof,
}

impl Listings for &Repository<'_> {
    type Node = Item;

    fn root(&self, number: u64) -> Result<Option<Item>> {
        Repository::root(self, number).map(Some)
    }

    fn list(&self, folder: Item, each: EachChild<'_, Item>) -> Result<()> {
        self.for_each_child(folder, each)
    }

    fn file(&self, file: Item) -> Result<Facts> {
        let (names, checksums) = self.describe_file(file)?;
        let has = |name: &str| names.iter().any(|own| own == name.as_bytes());
        let is_link = has("svn:special") && self.starts_with(file, LINK)?;
        let proof = match checksums {
            Some(checksums) => checksums
                .best()
                .map_or(Proof::None, |checksum| Proof::Checksum(if is_link { LINK } else { b"" }, checksum)),
            None => Proof::Id(git_ferry_core::HashKind::Sha1.id_of(Kind::Blob, b"")),
        };
        Ok(Facts { is_link, is_executable: has("svn:executable"), has_keywords: has("svn:keywords"), proof })
    }
}

/// A dump has no listings but its changes.
struct Replayed<'a> {
    journal: &'a Journal,
    forest: &'a Forest,
    /// The texts that start as a link's does, though they were not read as one.
    latent_links: HashSet<TextId>,
}

impl Listings for Replayed<'_> {
    type Node = NodeId;

    fn root(&self, number: u64) -> Result<Option<NodeId>> {
        Ok(self.journal.moment_of(number).map(|moment| self.forest.root(moment)))
    }

    fn list(&self, folder: NodeId, each: EachChild<'_, NodeId>) -> Result<()> {
        self.forest.children(folder).for_each(|(name, child)| each(name, child, self.forest.is_folder(child)));
        Ok(())
    }

    fn file(&self, file: NodeId) -> Result<Facts> {
        let node = self.forest.node(file);
        let id = if let Content::File(text) = node.content { text } else { 0 };
        let (props, text) = (self.journal.props(node.props), self.journal.text(id));
        let is_link = props.has("svn:special") && (text.is_link || self.latent_links.contains(&id));
        let proof = match text.checksums.best() {
            Some(checksum) => Proof::Checksum(if is_link { LINK } else { b"" }, checksum),
            None if is_link == text.is_link => Proof::Id(text.blob),
            None => Proof::None,
        };
        Ok(Facts {
            is_link,
            is_executable: props.has("svn:executable"),
            has_keywords: props.has("svn:keywords"),
            proof,
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Seen {
    Whole,
    /// A file that a translation appends to.
    Appended,
    /// A folder with branches in it, which are left out. The number is that of its path.
    Around(usize),
}

struct View<L> {
    listings: L,
    translations: Translations,
    project: BString,
    /// The folders that are branches or tags in the revision being compared.
    branches: BTreeMap<BString, ()>,
    paths: Vec<BString>,
    path_numbers: HashMap<BString, usize>,
}

impl<L: Listings> View<L> {
    /// How the files outside all branches see what is at `path`, if at all.
    fn outside(&mut self, path: BString) -> Option<Seen> {
        let is_in_project = path::below(&path, &self.project).is_some();
        if self.branches.contains_key(&path) || !is_in_project && path::below(&self.project, &path).is_none() {
            return None;
        }
        if is_in_project && path::inside(&self.branches, &path).next().is_none() {
            return Some(Seen::Whole);
        }
        Some(Seen::Around(*self.path_numbers.entry(path).or_insert_with_key(|path| {
            self.paths.push(path.clone());
            self.paths.len() - 1
        })))
    }

    fn find(&self, number: u64, path: &[u8]) -> Result<Option<L::Node>> {
        let mut node = self.listings.root(number)?;
        for wanted in path::names(path) {
            let Some(folder) = node.take() else { break };
            self.listings.list(folder, &mut |name, child, is_folder| {
                node = node.or((name == wanted && is_folder).then_some(child))
            })?;
        }
        Ok(node)
    }
}

impl<L: Listings> SourceTree for View<L> {
    type Node = (L::Node, Seen);

    fn list(&mut self, (folder, seen): Self::Node, each: EachChild<'_, Self::Node>) -> Result<()> {
        let translations = self.translations;
        let plain = |name: &[u8]| if translations.appends_to(name) { Seen::Appended } else { Seen::Whole };
        let Seen::Around(number) = seen else {
            return self
                .listings
                .list(folder, &mut |name, child, is_folder| each(name, (child, plain(name)), is_folder));
        };
        let mut children = Vec::new();
        self.listings.list(folder, &mut |name, child, is_folder| children.push((name.to_vec(), child, is_folder)))?;
        for (name, child, is_folder) in children {
            if let Some(seen) = self.outside(path::join(&self.paths[number], &name)) {
                each(&name, (child, if is_folder { seen } else { plain(&name) }), is_folder);
            }
        }
        Ok(())
    }

    fn file(&mut self, (file, seen): Self::Node) -> Result<SourceFile> {
        let facts = self.listings.file(file)?;
        let mode = if facts.is_link {
            Mode::SYMLINK
        } else if facts.is_executable {
            Mode::EXECUTABLE
        } else {
            Mode::FILE
        };
        let is_translated = seen == Seen::Appended || facts.has_keywords && self.translations.keywords;
        Ok(SourceFile { mode, proof: if is_translated { Proof::None } else { facts.proof } })
    }
}

/// Does nothing unless this run is a `verify`.
pub(super) fn audit(
    journal: &Journal,
    forest: &Forest,
    repository: Option<&Repository<'_>>,
    writer: &mut HistoryWriter<'_>,
) -> Result<()> {
    if writer.auditor().is_none() {
        return Ok(());
    }
    if let Some(repository) = repository {
        return audit_with(repository, journal, forest, writer);
    }
    let mut latent_links = HashSet::default();
    for (moment, change) in journal
        .revisions
        .iter()
        .enumerate()
        .flat_map(|(moment, revision)| revision.changes.iter().map(move |change| (moment, change)))
    {
        let node = change
            .props
            .filter(|&props| journal.props(props).has("svn:special"))
            .and_then(|_| forest.at(moment, &change.path));
        if let Some(Content::File(text)) = node.map(|node| forest.node(node).content)
            && journal.text(text).size > 0
            && writer.objects().read(journal.text(text).blob, Kind::Blob)?.starts_with(LINK)
        {
            latent_links.insert(text);
        }
    }
    audit_with(Replayed { journal, forest, latent_links }, journal, forest, writer)
}

fn audit_with<L: Listings>(
    listings: L,
    journal: &Journal,
    forest: &Forest,
    writer: &mut HistoryWriter<'_>,
) -> Result<()> {
    let (translations, progress) = (Translations::of(writer.plan()), writer.progress());
    let project = path::canonical(writer.plan().text(PROJECT).unwrap_or_default().as_bytes());
    let Some(auditor) = writer.auditor() else { return Ok(()) };
    let mut mapped: BTreeMap<u64, Vec<&[u8]>> = BTreeMap::new();
    for (folder, number) in
        auditor.source_ids().into_iter().filter_map(|id| id.strip_prefix(b"/")?.rsplit_once_str("@"))
    {
        mapped.entry(number.to_str_lossy().parse().unwrap_or(u64::MAX)).or_default().push(folder);
    }
    let view = View {
        listings,
        translations,
        project,
        branches: BTreeMap::new(),
        paths: Vec::new(),
        path_numbers: HashMap::default(),
    };
    let mut comparison = Comparison::new(view, translations.adds_files());
    progress.begin("Comparing revisions", Some(journal.revisions.len() as u64), Unit::Items);
    for (moment, revision) in journal.revisions.iter().enumerate() {
        let mut folders = mapped.remove(&revision.number).unwrap_or_default();
        folders.sort_unstable();
        let branches = &mut comparison.source.branches;
        for change in revision.changes.iter().filter(|change| change.removes) {
            let gone: Vec<BString> = path::inside(branches, &change.path).map(|(path, ())| path.clone()).collect();
            for path in gone.iter().chain([&change.path]) {
                branches.remove(path);
            }
        }
        for &folder in folders.iter().filter(|folder| !folder.is_empty()) {
            // A branch that gains a layout of its own is none any more.
            for above in path::steps(folder) {
                branches.remove(above.as_bstr());
            }
            branches.insert(folder.into(), ());
        }
        for &folder in &folders {
            let seen =
                if folder.is_empty() { comparison.source.outside(BString::default()) } else { Some(Seen::Whole) };
            match comparison.source.find(revision.number, folder)?.zip(seen) {
                Some(root) => auditor.compare(&mut comparison, &path::source_id(folder, revision.number), root)?,
                None => {
                    auditor.differ(format!("{}: the source has no such folder", path::place(folder, revision.number)))
                }
            }
        }
        check_coverage(moment, &folders, &comparison.source, journal, forest, auditor);
        progress.advance(1);
    }
    Ok(())
}

/// Every file that a revision adds or changes must be in one of its commits.
fn check_coverage<L>(
    moment: usize,
    folders: &[&[u8]],
    view: &View<L>,
    journal: &Journal,
    forest: &Forest,
    auditor: &mut Auditor<'_>,
) {
    let revision = &journal.revisions[moment];
    let files = revision.changes.iter().filter(|change| {
        (change.text.is_some() || change.adds.is_some()) && path::below(&change.path, &view.project).is_some()
    });
    for change in files {
        let Some(node) = forest.at(moment, &change.path).filter(|&node| !forest.is_folder(node)) else { continue };
        let branch =
            path::steps(&change.path).find(|folder| view.branches.contains_key(folder.as_bstr())).unwrap_or_default();
        let is_unchanged = || {
            forest.find(forest.root_before(moment), &change.path).is_some_and(|old| forest.is_same(old, node, journal))
        };
        if folders.binary_search(&branch).is_err() && !is_unchanged() {
            auditor.differ(format!("{} is in no commit", path::place(&change.path, revision.number)));
        }
    }
}
