//! Each commit's files, by induction: where the manifest or the tree differs from the first parent's, the two agree.

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::convert::{Aspect, Auditor, Setting, Shape};
use git_ferry_core::diff::TreeDiff;
use git_ferry_core::object::{Entry, Kind, Mode, Objects};
use git_ferry_core::store::Store;
use git_ferry_core::text::Encoding;
use git_ferry_core::worktree::vet_path;
use git_ferry_core::{ObjectId, Result, printable};

use super::Damaged;
use super::changesets::History;
use super::content::{Claim, Claims, STANDINS};
use super::manifests::{Listed, Manifests};
use crate::hg::node::Node;
use crate::hg::read::Repository;
use crate::hg::settings::{DROP_HGTAGS, GITIGNORE, SUBMODULE_MAP, SUBMODULE_URL, SUBMODULES};

const PATH_ENCODING: Setting = Setting::new("path-encoding", Shape::Flag, "");

pub(super) struct Trees<'a> {
    pub manifests: Manifests<'a>,
    pub claims: Claims,
    store: &'a Store,
    diff: TreeDiff<'a, Store>,
    encoding: Option<Encoding>,
    has_submodules: bool,
    /// For each path in Git, the paths in manifests so far that may be stored there. Nearly always that is just itself.
    sources: HashMap<BString, Vec<BString>>,
}

/// A changeset with its commit.
struct Revision {
    node: Node,
    manifest: Node,
    tree: ObjectId,
    /// What is known of the manifest without looking it up.
    listed: HashMap<BString, Option<Listed>>,
    /// The same for the tree.
    stored: HashMap<BString, Entry>,
}

struct SourceFile {
    path: BString,
    listed: Listed,
}

impl<'a> Trees<'a> {
    pub fn new<'r: 'a>(repository: &'a Repository, auditor: &Auditor<'r>) -> Self {
        let plan = auditor.plan();
        let store = auditor.repo().store();
        Self {
            manifests: Manifests::new(repository),
            claims: Claims::default(),
            store,
            diff: TreeDiff::new(store, None),
            encoding: plan.text(PATH_ENCODING).and_then(|name| Encoding::named(name.as_bytes())),
            has_submodules: [SUBMODULES, SUBMODULE_MAP, SUBMODULE_URL].into_iter().any(|setting| plan.flag(setting)),
            sources: HashMap::default(),
        }
    }

    /// The outer error is the repository's, and the inner one the source's.
    pub fn compare(
        &mut self,
        history: &History,
        number: usize,
        auditor: &mut Auditor<'_>,
    ) -> Result<Result<(), Damaged>> {
        let entry = &history.entries[number];
        let Some(changeset) = &entry.changeset else { return Ok(Err(Damaged)) };
        let parent = entry.parents.first().copied();
        let before = parent.and_then(|it| history.entries[it].changeset.as_ref()).map_or(Node::NULL, |it| it.manifest);
        let Ok(differences) = self.manifests.differences(before, changeset.manifest) else { return Ok(Err(Damaged)) };

        let mut paths = Vec::new();
        for difference in &differences {
            for path in self.possible_paths(&difference.path) {
                let sources = self.sources.entry(path.clone()).or_default();
                if !sources.contains(&difference.path) {
                    sources.push(difference.path.clone());
                    sources.sort();
                }
                // A folder that goes may uncover a file of its name.
                let folders = path.find_iter("/").map(|slash| path[..slash].as_bstr());
                paths.extend(folders.filter(|&folder| self.sources.contains_key(folder)).map(BString::from));
                paths.push(path);
            }
        }

        // A commit that is missing is reported elsewhere.
        let Some(tree) = self.tree_of(&history.source_id(number), auditor)? else { return Ok(Ok(())) };
        let parent_tree = parent.map_or(Ok(None), |parent| self.tree_of(&history.source_id(parent), auditor))?;
        let mut stored = HashMap::default();
        for change in self.diff.changes(parent_tree, tree)? {
            stored.extend(change.new.map(|entry| (change.path.clone(), entry)));
            paths.push(change.path);
        }
        paths.sort();
        paths.dedup();

        let listed = differences.into_iter().map(|difference| (difference.path, difference.new)).collect();
        let revision = Revision { node: entry.node, manifest: changeset.manifest, tree, listed, stored };
        for path in paths {
            self.compare_path(&revision, &path, auditor)?;
        }
        auditor.count_checked(Aspect::Trees, 1);
        Ok(Ok(()))
    }

    fn tree_of(&self, source_id: &[u8], auditor: &Auditor<'_>) -> Result<Option<ObjectId>> {
        match auditor.commit_of(source_id) {
            Some(commit) if self.store.header(commit)?.is_some() => {
                Ok(Some(self.store.peel(commit, Some(Kind::Tree))?.0))
            }
            _ => Ok(None),
        }
    }

    fn path_in_git(&self, path: &[u8]) -> BString {
        let names = path.split_str("/").filter(|name| !name.is_empty());
        match self.encoding {
            Some(encoding) => Vec::from_iter(names.map(|name| encoding.unless_utf8(name))).join("/").into(),
            None => bstr::join("/", names).into(),
        }
    }

    /// A stand-in is stored where it is, or else its largefile is.
    fn possible_paths(&self, path: &[u8]) -> Vec<BString> {
        [Some(path), path.strip_prefix(STANDINS)].into_iter().flatten().map(|path| self.path_in_git(path)).collect()
    }

    fn stored(&self, revision: &Revision, path: &BString) -> Result<Option<Entry>> {
        match revision.stored.get(path) {
            Some(&entry) => Ok(Some(entry)),
            None if path.is_empty() => Ok(None),
            None => self.store.entry_at(revision.tree, path),
        }
    }

    /// The files of the manifest that belong at `path`, sorted.
    fn source_files(&mut self, revision: &Revision, path: &BString) -> Result<Vec<SourceFile>> {
        let mut files = Vec::new();
        for source in self.sources.get(path).into_iter().flatten() {
            let listed = match revision.listed.get(source) {
                Some(&listed) => listed,
                None => self.manifests.file(revision.manifest, source).ok().flatten(),
            };
            let Some(listed) = listed else { continue };
            if source.starts_with(STANDINS) {
                let own_path = self.path_in_git(source);
                let is_kept_as_it_is = self.stored(revision, &own_path)?.is_some_and(|entry| !entry.mode.is_tree());
                if is_kept_as_it_is != (own_path == *path) {
                    continue;
                }
            }
            files.push(SourceFile { path: source.clone(), listed });
        }
        Ok(files)
    }

    fn compare_path(&mut self, revision: &Revision, path: &BString, auditor: &mut Auditor<'_>) -> Result<()> {
        let plan = auditor.plan();
        if path == ".gitignore" && plan.flag(GITIGNORE) || path == ".gitmodules" && self.has_submodules {
            auditor.not_checked(Aspect::Content, &format!("{path}, which an option of the plan writes"));
            return Ok(());
        }
        let mut files = self.source_files(revision, path)?;
        files.retain(|file| {
            vet_path(path, file.listed.mode).is_ok() && !(file.path == ".hgtags" && plan.flag(DROP_HGTAGS))
        });

        let place = || format!("{}: {}", revision.node, printable(path));
        let stored = self.stored(revision, path)?;
        match (stored, files.last()) {
            (None, None) => {}
            // A file gives way to a folder, whose own files are compared in their turn.
            (Some(stored), _) if stored.mode.is_tree() => {}
            (Some(stored), _) if stored.mode == Mode::SUBMODULE && self.has_submodules => {
                auditor.not_checked(Aspect::Trees, "the commits of submodules");
            }
            (Some(_), None) => auditor.differ(format!("{} is not in the source", place())),
            (Some(_), Some(_)) if !differ_only_in_slashes(&files) => {
                auditor
                    .not_checked(Aspect::Content, &format!("{}, where several files have one path", printable(path)));
            }
            (Some(stored), Some(file)) if stored.mode != file.listed.mode => {
                auditor.differ(format!(
                    "{} has mode {:o}, but {:o} in the source",
                    place(),
                    stored.mode.0,
                    file.listed.mode.0
                ));
            }
            (_, Some(file)) => {
                let is_largefile = file.path.starts_with(STANDINS) && self.path_in_git(&file.path) != *path;
                let claim = Claim { node: file.listed.node, blob: stored.map(|stored| stored.id), is_largefile };
                self.claims.entry(file.path.clone()).or_default().entry(claim).or_insert(revision.node);
            }
        }
        Ok(())
    }
}

/// Of such files, `hg update` writes the last one last.
fn differ_only_in_slashes(files: &[SourceFile]) -> bool {
    files.windows(2).all(|pair| pair[0].path.replace("/", "") == pair[1].path.replace("/", ""))
}
