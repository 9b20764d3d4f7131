//! `.gitattributes`, read folder by folder as paths ask for it.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use gix_attributes::search::{MetadataCollection, Outcome};
use gix_attributes::{Search, StateRef};
use gix_glob::pattern::Case;

use crate::error::{Error, Result, printable};
use crate::files;
use crate::id::ObjectId;
use crate::object::{Kind, Objects};
use crate::platform::path_from_bytes;
use crate::repo::{Config, Repository, is_set_to_true, user_file};
use crate::revision::History;
use crate::store::Store;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Attribute {
    Unspecified,
    Set,
    Unset,
    Value(BString),
}

pub struct Attributes {
    /// Looked in first.
    tree: Option<(Store, ObjectId)>,
    top: Option<PathBuf>,
    /// `info/attributes`, which outranks every other list.
    own: Vec<u8>,
    case: Case,
    lists: Mutex<Lists>,
}

struct Lists {
    search: Search,
    collection: MetadataCollection,
    folders_read: HashSet<BString>,
}

impl Attributes {
    /// Those of the work tree, or of the tree that the user chose. A bare repository has no others by default.
    pub fn of(repo: &Repository) -> Result<Self> {
        Self::new(repo.config(), Some(repo), repo.work_tree())
    }

    /// Those that `tree` would have if it were checked out.
    pub fn of_tree(repo: &Repository, tree: ObjectId) -> Result<Self> {
        let mut attributes = Self::of(repo)?;
        if matches!(chosen_source(repo)?, Source::WorkTree) {
            attributes.tree = Some((repo.store().clone(), tree));
        }
        Ok(attributes)
    }

    /// Those of `tree`, whatever the work tree has and whatever `attr.tree` says.
    pub fn of_tree_alone(repo: &Repository, tree: ObjectId) -> Result<Self> {
        Ok(Self { tree: Some((repo.store().clone(), tree)), ..Self::outside_trees(repo.config(), Some(repo))? })
    }

    pub(crate) fn new(config: &Config, repo: Option<&Repository>, top: Option<&Path>) -> Result<Self> {
        let mut attributes = Self::outside_trees(config, repo)?;
        match repo.map_or(Ok(Source::WorkTree), chosen_source)? {
            Source::WorkTree => attributes.top = top.map(Path::to_owned),
            Source::Tree(tree) => attributes.tree = repo.map(|repo| (repo.store().clone(), tree)),
            Source::Empty => {}
        }
        Ok(attributes)
    }

    /// The system's, the user's and the repository's own lists.
    fn outside_trees(config: &Config, repo: Option<&Repository>) -> Result<Self> {
        let system = (!is_set_to_true("GIT_ATTR_NOSYSTEM")).then(|| PathBuf::from("/etc/gitattributes"));
        let globals = system.into_iter().chain(config.file("core.attributesFile").or_else(|| user_file("attributes")));
        let mut collection = MetadataCollection::default();
        let search = Search::new_globals(globals, &mut Vec::new(), &mut collection)?;
        let own = repo.map(|repo| files::read_if_present(&repo.common_dir().join("info/attributes"))).transpose()?;
        let (own, mut lists) =
            (own.flatten().unwrap_or_default(), Lists { search, collection, folders_read: HashSet::default() });
        lists.add(&own, None)?;
        let case = if config.boolean("core.ignoreCase")? == Some(true) { Case::Fold } else { Case::Sensitive };
        Ok(Self { tree: None, top: None, own, case, lists: Mutex::new(lists) })
    }

    /// A folder's path ends in a slash.
    pub fn get<const N: usize>(&self, path: &[u8], names: [&str; N]) -> Result<[Attribute; N]> {
        self.read_lists_above(path.strip_suffix(b"/").unwrap_or(path))?;
        let mut outcome = Outcome::default();
        outcome.initialize_with_selection(&self.lists().collection, names);
        self.look_up(path, &mut outcome);
        let mut found = outcome.iter_selected();
        Ok(names.map(|_| match found.next().map(|found| found.assignment.state) {
            Some(StateRef::Set) => Attribute::Set,
            Some(StateRef::Unset) => Attribute::Unset,
            Some(StateRef::Value(value)) => Attribute::Value(value.as_bstr().into()),
            _ => Attribute::Unspecified,
        }))
    }

    /// For a path that [`Self::get`] has seen.
    pub(crate) fn look_up(&self, path: &[u8], outcome: &mut Outcome) {
        let lists = self.lists();
        outcome.initialize(&lists.collection);
        let (path, is_folder) = path.strip_suffix(b"/").map_or((path, false), |folder| (folder, true));
        lists.search.pattern_matching_relative_path(path.as_bstr(), self.case, Some(is_folder), outcome);
    }

    fn lists(&self) -> MutexGuard<'_, Lists> {
        self.lists.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Later lists win, so outer folders go first, and the repository's own list stays last.
    fn read_lists_above(&self, path: &[u8]) -> Result<()> {
        let mut lists = self.lists();
        let folders = path.rfind_iter("/").map(|slash| slash + 1).chain([0]).map(|end| &path[..end]);
        let unread = Vec::from_iter(folders.take_while(|folder| !lists.folders_read.contains(folder.as_bstr())));
        for folder in unread.into_iter().rev() {
            let list = [folder, b".gitattributes"].concat();
            if let Some(text) = self.read(&list)? {
                lists.search.pop_pattern_list();
                lists.add(&text, Some(&list))?;
                lists.add(&self.own, None)?;
            }
            lists.folders_read.insert(folder.into());
        }
        Ok(())
    }

    /// As in Git, a symlink is no list.
    fn read(&self, list: &[u8]) -> Result<Option<Vec<u8>>> {
        if let Some((store, tree)) = &self.tree
            && let Some(entry) = store.entry_at(*tree, list)?.filter(|entry| entry.mode.is_regular())
        {
            return Ok(Some(store.read(entry.id, Kind::Blob)?.to_vec()));
        }
        let place = self.top.as_ref().map(|top| top.join(path_from_bytes(list)));
        let place = place.filter(|place| place.symlink_metadata().is_ok_and(|found| found.is_file()));
        place.map_or(Ok(None), |place| files::read_if_present(&place))
    }
}

/// Where the `.gitattributes` files are read from.
enum Source {
    WorkTree,
    Tree(ObjectId),
    Empty,
}

/// `--attr-source` and `GIT_ATTR_SOURCE` outrank `attr.tree`.
fn chosen_source(repo: &Repository) -> Result<Source> {
    let Some(name) = repo.attr_source().cloned().or_else(|| repo.config().string("attr.tree")) else {
        return Ok(Source::WorkTree);
    };
    let history = History::shown(repo)?;
    match history.resolve(&name).unwrap_or(None) {
        Some(id) => {
            Ok(history.store().peel(id, Some(Kind::Tree)).map_or(Source::Empty, |(tree, _)| Source::Tree(tree)))
        }
        // `attr.tree = HEAD` must also do before the first commit.
        None if repo.attr_source().is_none() => Ok(Source::WorkTree),
        None => Err(Error::invalid(format!("bad --attr-source or GIT_ATTR_SOURCE: '{}'", printable(name)))
            .with_hint("name a commit or a tree")),
    }
}

impl Lists {
    fn add(&mut self, text: &[u8], path: Option<&[u8]>) -> Result<()> {
        let (source, root) = (path_from_bytes(path.unwrap_or(b"attributes")).to_owned(), path.map(|_| Path::new("")));
        let may_define_macros = path.is_none_or(|path| !path.contains(&b'/'));
        Ok(self.search.add_patterns_buffer(text, source, root, &mut self.collection, may_define_macros)?)
    }
}
