//! A repository: its configuration, objects and refs.

mod config;
mod create;
mod discover;
mod format;
mod ref_storage;
mod site;
mod vacancy;

use std::collections::BTreeMap;
use std::env;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};

pub use self::config::Config;
use self::config::Location;
pub use self::config::expand_home;
pub(crate) use self::config::{Entry as ConfigEntry, OPTIONAL, is_set_to_true, parse_config, user_file};
use self::discover::Found;
use self::ref_storage::RefStorage;
pub use self::site::Site;
use crate::error::{AtPath, Error, Result, printable_path};
use crate::files::Sharing;
use crate::id::HashKind;
use crate::person::Person;
use crate::program::Hook;
use crate::quote::Quoting;
use crate::refs::{LogPolicy, Refs, TransactionHook};
use crate::store::Store;

/// What the command line says about repositories.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct OpenOptions {
    /// Takes the place of `GIT_DIR`.
    pub git_dir: Option<PathBuf>,
    /// `key=value`, as given to `-c`.
    pub config: Vec<BString>,
    /// Takes the place of `GIT_ATTR_SOURCE`.
    #[doc(hidden)]
    pub attr_source: Option<BString>,
}

pub struct Repository {
    git_dir: PathBuf,
    common_dir: PathBuf,
    work_tree: Option<PathBuf>,
    index_file: PathBuf,
    config: Config,
    store: Store,
    refs: Refs,
    ref_storage: RefStorage,
    sharing: Sharing,
    attr_source: Option<BString>,
    /// From `GIT_GRAFT_FILE` and `GIT_SHALLOW_FILE`, by the usual paths that they stand in for.
    moved_files: BTreeMap<&'static str, PathBuf>,
}

/// The variables that move parts of the *current* repository. They never apply to a named one.
#[derive(Default)]
struct Relocation {
    work_tree: Option<PathBuf>,
    common_dir: Option<PathBuf>,
    index_file: Option<PathBuf>,
    objects: Option<PathBuf>,
    alternates: Vec<PathBuf>,
    moved_files: BTreeMap<&'static str, PathBuf>,
    ref_storage: Option<BString>,
    attr_source: Option<BString>,
}

impl Repository {
    /// Opens the repository that Git would use in the current folder and environment.
    pub fn discover(options: &OpenOptions) -> Result<Self> {
        let variable = |name: &str| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let text = |name: &str| env::var_os(name).map(|value| BString::from(value.into_encoded_bytes()));
        let here = env::current_dir()?;
        let found = match options.git_dir.clone().or_else(|| variable("GIT_DIR")) {
            Some(path) => {
                let git_dir: PathBuf = discover::git_dir_at(&path)?.ok_or_else(|| not_a_repository(&path))?;
                // `git --bare` says so to the commands that it runs.
                let is_bare = text("GIT_IMPLICIT_WORK_TREE").is_some_and(|value| value == "0");
                Found { git_dir, top: if is_bare { None } else { Some(here) } }
            }
            None => discover::above(&here, &Config::of_user(options)?)?,
        };
        let relocation = Relocation {
            work_tree: variable("GIT_WORK_TREE"),
            common_dir: variable("GIT_COMMON_DIR"),
            index_file: variable("GIT_INDEX_FILE"),
            objects: variable("GIT_OBJECT_DIRECTORY"),
            alternates: variable("GIT_ALTERNATE_OBJECT_DIRECTORIES")
                .map_or(Vec::new(), |list| env::split_paths(&list).collect()),
            moved_files: [("info/grafts", "GIT_GRAFT_FILE"), ("shallow", "GIT_SHALLOW_FILE")]
                .into_iter()
                .filter_map(|(usual, name)| Some((usual, env::var_os(name)?.into())))
                .collect(),
            ref_storage: text("GIT_REFERENCE_BACKEND"),
            attr_source: options.attr_source.clone().or_else(|| text("GIT_ATTR_SOURCE")),
        };
        let mut repo: Self = Self::load(found, relocation, options)?;
        // Only here: a conversion's destination and its scratch repositories run no hooks.
        let null = repo.hash().null();
        repo.refs.hook = Hook::find(&repo, "reference-transaction").map(|hook| TransactionHook { hook, null });
        Ok(repo)
    }

    /// Opens the repository at `path`, which is its work tree or its Git directory.
    pub fn open(path: &Path, options: &OpenOptions) -> Result<Self> {
        let found = discover::inside(path)?.ok_or_else(|| not_a_repository(path))?;
        discover::check_owner(&found, &Config::of_user(options)?)?;
        Self::load(found, Relocation::default(), options)
    }

    /// From now on, changes to refs go through the `reference-transaction` hook, as those of a push do.
    #[doc(hidden)]
    pub fn with_push_transaction_hook(mut self) -> Self {
        let null = self.hash().null();
        let hook: Option<Hook> = Hook::find_for_push(&self, "reference-transaction");
        self.refs.hook = hook.map(|hook| TransactionHook { hook, null });
        self
    }

    pub fn exists_at(path: &Path) -> Result<bool> {
        Ok(discover::inside(path)?.is_some())
    }

    /// Makes an empty repository at `path`, whose `HEAD` is `main`.
    pub fn create(path: &Path, is_bare: bool, hash: HashKind, options: &OpenOptions) -> Result<Self> {
        if Self::exists_at(path)? {
            return Err(Error::refused("a repository is already there")).at_path(path);
        }
        let git_dir = if is_bare { path.to_owned() } else { path.join(".git") };
        let is_given = options.config.iter().any(|setting| setting.starts_with(b"init.defaultRefFormat="));
        create::lay_out(&git_dir, is_bare, hash, format::wants_reftable(&Config::of_user(options)?, is_given)?)?;
        Self::load(Found { git_dir, top: (!is_bare).then(|| path.to_owned()) }, Relocation::default(), options)
    }

    fn load(found: Found, relocation: Relocation, options: &OpenOptions) -> Result<Self> {
        let git_dir: PathBuf = found.git_dir.canonicalize().at_path(&found.git_dir)?;
        let common_dir: PathBuf = match relocation.common_dir {
            Some(path) => path.canonicalize().at_path(&path)?,
            None => discover::common_dir(&git_dir)?,
        };

        // The format and the layout come from the repository's own files alone, without includes.
        let mut config_files: Vec<PathBuf> = vec![common_dir.join("config")];
        let mut local = Config::of_file(&config_files[0])?;
        let hash: HashKind = format::check(&local).at_path(&common_dir)?;
        let storage = relocation.ref_storage.or_else(|| local.string("extensions.refStorage"));
        let storage: BString = storage.unwrap_or_else(|| "files".into());
        let ref_storage = RefStorage::parse(&storage, &common_dir, hash).at_path(&common_dir)?;
        if local.boolean("extensions.worktreeConfig")? == Some(true) {
            config_files.push(git_dir.join("config.worktree"));
            local.append(Config::of_file(&config_files[1])?);
        } else if git_dir != common_dir {
            // The shared file describes the main work tree.
            local = Config::default();
        }
        let work_tree: Option<PathBuf> = match relocation.work_tree {
            Some(given) => Some(given),
            None if local.boolean("core.bare")? == Some(true) => None,
            None => local.path("core.worktree").map(|path| git_dir.join(path)).or(found.top),
        };
        let work_tree = work_tree.map(|path| path.canonicalize().unwrap_or(path));

        let location = Location {
            git_dirs: vec![git_dir.clone(), discover::as_spelled(&found.git_dir)],
            work_tree: work_tree.clone(),
            branch: ref_storage.branch_of(&git_dir)?,
        };
        let config = Config::load(&config_files, &options.config, &location)?;

        let sharing: Sharing = sharing_of(&config)?;
        let logging = match config.string("core.logAllRefUpdates") {
            Some(value) if value.eq_ignore_ascii_case(b"always") => LogPolicy::Always,
            _ if config.boolean("core.logAllRefUpdates")?.unwrap_or(work_tree.is_some()) => LogPolicy::Branches,
            _ => LogPolicy::Never,
        };
        let objects: PathBuf = relocation.objects.unwrap_or_else(|| common_dir.join("objects"));
        let store = Store::open(&objects, relocation.alternates, hash)?;
        let refs = Refs {
            backend: ref_storage.open(&git_dir, &store, logging, sharing),
            committer: Person::for_reflogs(&config).line(),
            hook: None,
        };
        let index_file: PathBuf = match relocation.index_file {
            Some(file) => work_tree.clone().unwrap_or_default().join(file),
            None => git_dir.join("index"),
        };
        Ok(Self {
            git_dir,
            common_dir,
            work_tree,
            index_file,
            config,
            store,
            refs,
            ref_storage,
            sharing,
            attr_source: relocation.attr_source,
            moved_files: relocation.moved_files,
        })
    }

    pub fn git_dir(&self) -> &Path {
        &self.git_dir
    }

    /// The Git directory that all linked work trees share.
    pub fn common_dir(&self) -> &Path {
        &self.common_dir
    }

    pub fn work_tree(&self) -> Option<&Path> {
        self.work_tree.as_deref()
    }

    /// A file of the common directory, or what the environment puts in its place.
    pub(crate) fn common_file(&self, usual: &str) -> PathBuf {
        self.moved_files.get(usual).cloned().unwrap_or_else(|| self.common_dir.join(usual))
    }

    pub(crate) fn index_file(&self) -> &Path {
        &self.index_file
    }

    /// The tree-ish that `--attr-source` or `GIT_ATTR_SOURCE` names.
    pub(crate) fn attr_source(&self) -> Option<&BString> {
        self.attr_source.as_ref()
    }

    /// Where Git keeps the repository of the submodule with this name, if it keeps one at all.
    #[doc(hidden)]
    pub fn submodule_git_dir(&self, name: &[u8]) -> Result<Option<PathBuf>> {
        if self.config.boolean("extensions.submodulePathConfig")? != Some(true) {
            let climbs = name.split(|byte| b"/\\".contains(byte)).any(|part| part == b".." || part.is_empty());
            return Ok((!climbs).then(|| self.git_dir.join("modules").join(crate::path_from_bytes(name))));
        }
        let top: &Path = self.work_tree().unwrap_or(&self.git_dir);
        Ok(self
            .config
            .strings_in("submodule", name, "gitdir")
            .pop()
            .map(|path| top.join(crate::path_from_bytes(&path))))
    }

    /// The current folder, relative to the top of the work tree. Empty outside of it.
    #[doc(hidden)]
    pub fn prefix(&self) -> PathBuf {
        let inside = || Some(env::current_dir().ok()?.strip_prefix(self.work_tree()?).ok()?.to_owned());
        inside().unwrap_or_default()
    }

    #[doc(hidden)]
    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn refs(&self) -> &Refs {
        &self.refs
    }

    pub fn hash(&self) -> HashKind {
        self.store.hash()
    }

    pub(crate) fn sharing(&self) -> Sharing {
        self.sharing
    }

    /// The branch that the work tree with this Git directory has checked out.
    #[doc(hidden)]
    pub fn branch_of(&self, git_dir: &Path) -> Result<Option<BString>> {
        self.ref_storage.branch_of(git_dir)
    }

    /// How paths are quoted in output.
    #[doc(hidden)]
    pub fn quoting(&self) -> Result<Quoting> {
        Quoting::configured(&self.config)
    }

    /// Whether objects may be absent on purpose, to be fetched when Git needs them.
    pub(crate) fn is_partial(&self) -> bool {
        self.store.packs().iter().any(|pack| pack.path.with_extension("promisor").exists())
    }
}

fn not_a_repository(path: &Path) -> Error {
    Error::missing(format!("not a git repository: '{}'", printable_path(path)))
}

fn sharing_of(config: &Config) -> Result<Sharing> {
    const KEY: &str = "core.sharedRepository";
    let value = config.string(KEY).unwrap_or_default().to_str_lossy().to_lowercase();
    Ok(match (value.as_str(), u32::from_str_radix(&value, 8)) {
        ("umask", _) | (_, Ok(0)) => Sharing::Umask,
        ("group", _) | (_, Ok(1)) => Sharing::AtLeast(0o660),
        ("all" | "world" | "everybody", _) | (_, Ok(2)) => Sharing::AtLeast(0o664),
        (_, Ok(bits)) if bits & 0o600 == 0o600 => Sharing::Exactly(bits & 0o666),
        _ if config.boolean(KEY)? == Some(true) => Sharing::AtLeast(0o660),
        _ => Sharing::Umask,
    })
}
