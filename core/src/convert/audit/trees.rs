//! Comparing stored trees with the source's own listings and checksums.

use std::hash::Hash;

use foldhash::{HashMap, HashSet};

use super::names::may_be_left_out;
use super::{Aspect, Auditor};
use crate::checksum::Checksum;
use crate::error::{Result, printable};
use crate::id::ObjectId;
use crate::object::{Entry, Kind, Listing, Mode, Objects, check_tree_depth};

/// Takes each name in a folder, its node, and whether that is a folder.
pub type EachChild<'a, Node> = &'a mut dyn FnMut(&[u8], Node, bool);

/// A source's files, as it lists them itself.
pub trait SourceTree {
    /// Equal nodes have equal content, so that each is compared only once.
    type Node: Copy + Eq + Hash;

    fn list(&mut self, folder: Self::Node, each: EachChild<'_, Self::Node>) -> Result<()>;

    fn file(&mut self, file: Self::Node) -> Result<SourceFile>;
}

#[derive(Clone, Copy, Debug)]
pub struct SourceFile {
    pub mode: Mode,
    pub proof: Proof,
}

/// How a blob shows that it is the source's file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Proof {
    /// With these bytes in front, it has this checksum.
    Checksum(&'static [u8], Checksum),
    /// The source keeps no checksum, but its content hashes to this id.
    Id(ObjectId),
    /// The content has passed a checksum of the source that covers more than it, and hashes to this id.
    Checked(ObjectId),
    /// The plan changes the content.
    None,
}

/// The comparison of one source, with what has been compared already.
pub struct Comparison<S: SourceTree> {
    pub source: S,
    /// The plan adds files that the source does not have.
    allows_extra: bool,
    done: HashSet<Pairing<S::Node>>,
    /// For each path, what its folder held last time. Most of it recurs, and is found here far sooner than in `done`.
    latest: HashMap<Vec<u8>, Vec<Pairing<S::Node>>>,
}

/// A node of the source, with what is stored for it.
type Pairing<Node> = (Node, Option<Entry>);

impl<S: SourceTree> Comparison<S> {
    pub fn new(source: S, allows_extra: bool) -> Self {
        Self { source, allows_extra, done: HashSet::default(), latest: HashMap::default() }
    }
}

impl Auditor<'_> {
    /// Compares the commit of `source_id` with the source's folder `root`.
    pub fn compare<S: SourceTree>(&mut self, with: &mut Comparison<S>, source_id: &[u8], root: S::Node) -> Result<()> {
        self.commits.get(source_id).copied().map_or(Ok(()), |commit| self.compare_commit(with, source_id, commit, root))
    }

    /// The same for a commit that has no source id of its own. If it is absent, other checks say so.
    pub fn compare_commit<S: SourceTree>(
        &mut self,
        with: &mut Comparison<S>,
        source_id: &[u8],
        commit: ObjectId,
        root: S::Node,
    ) -> Result<()> {
        let store = self.repo.store();
        if store.header(commit)?.is_none() {
            return Ok(());
        }
        self.coverage.count(Aspect::Trees, 1);
        let tree = store.peel(commit, Some(Kind::Tree))?.0;
        let mut folders = vec![(Vec::new(), root, Some(tree), 0)];
        while let Some((folder, node, tree, depth)) = folders.pop() {
            check_tree_depth(depth)?;
            if !with.done.insert((node, tree.map(Entry::tree))) {
                continue;
            }
            let place = |name: &[u8]| format!("{}: {}", printable(source_id), printable([&folder[..], name].concat()));
            let listing = tree.map_or(Ok(Listing::empty(store.hash())), |tree| store.listing(tree))?;
            let (mut matched, mut unknown) = (0, Vec::new());
            let latest = with.latest.entry(folder.clone()).or_default();
            let mut earlier = std::mem::replace(latest, Vec::with_capacity(listing.len())).into_iter();
            let merged = self.names_merged_by_encoding(&mut with.source, node)?;
            matched += merged.iter().filter(|name| listing.get(name).is_some()).count();
            with.source.list(node, &mut |name, node, is_folder| {
                let decoded =
                    || self.path_fallback.map(|encoding| encoding.unless_utf8(name).into_owned().into_bytes());
                if !merged.is_empty() && decoded().is_some_and(|decoded| merged.contains(&*decoded)) {
                    return;
                }
                let stored = listing.get(name).or_else(|| listing.get(&decoded()?));
                matched += usize::from(stored.is_some());
                latest.push((node, stored));
                if earlier.next() != Some((node, stored)) && !with.done.contains(&(node, stored)) {
                    unknown.push((name.to_vec(), node, is_folder, stored));
                }
            })?;
            if matched != listing.len() && with.allows_extra {
                self.coverage.exclude(Aspect::Trees, "files that an option of the plan adds");
            } else if matched != listing.len() {
                self.differ(format!(
                    "{} holds {} names that the source does not have",
                    place(b"."),
                    listing.len().abs_diff(matched)
                ));
            }
            for (name, node, is_folder, stored) in unknown {
                if !is_folder {
                    with.done.insert((node, stored));
                    self.compare_file(with.source.file(node)?, &name, stored, &|| place(&name));
                } else if stored.is_some_and(|stored| !stored.mode.is_tree()) {
                    self.differ(format!("{} is a folder in the source", place(&name)));
                } else if stored.is_some() || !may_be_left_out(&name, Mode::TREE) {
                    folders.push((
                        [&folder[..], &name, b"/"].concat(),
                        node,
                        stored.map(|stored| stored.id),
                        depth + 1,
                    ));
                }
            }
        }
        Ok(())
    }

    /// The names that `--path-encoding` gives to several children of `folder`. They are listed as not checked.
    fn names_merged_by_encoding<S: SourceTree>(&mut self, source: &mut S, folder: S::Node) -> Result<HashSet<Vec<u8>>> {
        let mut merged = HashSet::default();
        let Some(encoding) = self.path_fallback else { return Ok(merged) };
        let mut seen = HashSet::default();
        source.list(folder, &mut |name, _, _| {
            if !name.is_ascii() {
                merged.extend(seen.replace(encoding.unless_utf8(name).into_owned().into_bytes()));
            }
        })?;
        for name in &merged {
            let what = format!("{}, which a folder of the source has in several encodings", printable(name));
            self.coverage.exclude(Aspect::Trees, &what);
        }
        Ok(merged)
    }

    fn compare_file(
        &mut self,
        SourceFile { mode, proof }: SourceFile,
        name: &[u8],
        stored: Option<Entry>,
        place: &dyn Fn() -> String,
    ) {
        match proof {
            Proof::None => self.coverage.exclude(Aspect::Content, "files whose bytes an option of the plan changes"),
            _ => self.coverage.count(Aspect::Content, 1),
        }
        match (stored, proof) {
            (None, _) if may_be_left_out(name, mode) => {}
            (None, _) => self.differ(format!("{} is missing", place())),
            (Some(stored), _) if stored.mode != mode => {
                self.differ(format!("{} has mode {:o}, but {:o} in the source", place(), stored.mode.0, mode.0))
            }
            (Some(stored), Proof::Id(id) | Proof::Checked(id)) if id != stored.id => {
                self.differ(format!("{} has other content than in the source", place()))
            }
            (Some(stored), Proof::Checked(_)) => drop(self.expected_checksums.entry(stored.id).or_default()),
            (Some(stored), Proof::Checksum(..)) => {
                let expected_checksums = self.expected_checksums.entry(stored.id).or_default();
                if expected_checksums.iter().all(|(known, _)| *known != proof) {
                    expected_checksums.push((proof, place()));
                }
            }
            _ => {}
        }
    }
}
