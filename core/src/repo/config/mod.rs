//! Git's configuration: the system's, the user's, the repository's and the command line's.
//!
//! It is kept as one list of entries in the order in which Git meets them, with includes in their places. For most
//! keys the last entry wins; for some, such as hooks, the order among different keys counts.

mod environment;
mod includes;
mod paths;
mod syntax;

use std::collections::BTreeSet;
use std::env;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::Command;

use bstr::{BString, ByteSlice};

pub(crate) use self::environment::is_set_to_true;
pub(super) use self::includes::Location;
use self::includes::Source;
pub use self::paths::expand_home;
pub(crate) use self::paths::{OPTIONAL, user_file};
pub use self::syntax::Entry;
use self::syntax::Key;
pub(crate) use self::syntax::parse as parse_config;
use crate::error::{Error, Result, printable};
use crate::platform::path_from_bytes;
use crate::program::quoted;

/// Keys are written as in `git config`. The last value of a key wins.
#[derive(Clone, Default)]
pub struct Config {
    entries: Vec<Entry>,
    /// Where relative paths start: Git goes to the top of the work tree before it reads them.
    folder: PathBuf,
    /// What was given to `-c`.
    command_line: Vec<BString>,
}

impl Config {
    /// One file, with no includes followed.
    pub(crate) fn of_file(path: &Path) -> Result<Self> {
        Ok(Self { entries: Source::read(path)?.entries, ..Self::default() })
    }

    /// The text of one file, such as a committed `.gitmodules`, with no includes followed.
    pub fn of_text(text: &[u8]) -> Result<Self> {
        Ok(Self { entries: syntax::parse(text)?, ..Self::default() })
    }

    /// The system's and the user's files, then `local`, then the environment, then `command_line`.
    pub(super) fn load(local: &[PathBuf], command_line: &[BString], location: &Location) -> Result<Self> {
        let mut sources: Vec<Source> = Vec::new();
        for file in global_files().iter().chain(local) {
            sources.push(Source::read(file)?);
        }
        sources.push(Source { file: None, entries: environment::entries(command_line)? });

        let is_current = |top: &PathBuf| env::current_dir().is_ok_and(|here| here.starts_with(top));
        Ok(Self {
            entries: includes::expand(&sources, location)?,
            folder: location.work_tree.clone().filter(is_current).unwrap_or_default(),
            command_line: command_line.to_vec(),
        })
    }

    /// What holds outside any repository.
    pub fn of_user(options: &super::OpenOptions) -> Result<Self> {
        Self::load(&[], &options.config, &Location::default())
    }

    /// The entries of `later` follow, and so win.
    pub(super) fn append(&mut self, later: Self) {
        self.entries.extend(later.entries);
    }

    /// Makes any Git that `command` runs see our `-c` settings.
    pub fn hand_down(&self, command: &mut Command) {
        if !self.command_line.is_empty() {
            let parameters: Vec<u8> = environment::parameters_with(&self.command_line);
            command.env(environment::PARAMETERS, path_from_bytes(&parameters).as_os_str());
        }
    }

    /// As [`Self::hand_down`], for a filter's command line, which is started where we cannot give it variables.
    pub(crate) fn handed_down_to_filter(&self, line: BString) -> BString {
        if self.command_line.is_empty() {
            return line;
        }
        let parameters: Vec<u8> = quoted(&environment::parameters_with(&self.command_line));
        // Empty quotes keep a `%f` in a value from being taken for the file's name.
        let parameters: Vec<u8> = parameters.replace("%", "%''");
        [b"export ", environment::PARAMETERS.as_bytes(), b"=", &parameters, b"; ", &line].concat().into()
    }

    /// All that is set, in order.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter()
    }

    /// All that is set in `section` and its subsections, in order.
    pub fn entries_in<'a>(&'a self, section: &'a str) -> impl Iterator<Item = &'a Entry> {
        self.entries.iter().filter(move |entry| entry.section.eq_ignore_ascii_case(section))
    }

    fn last(&self, key: &str) -> Option<&Entry> {
        let key = Key::parse(key.as_bytes());
        self.entries.iter().rfind(|entry| key.names(entry))
    }

    fn values(&self, key: Key<'_>) -> Vec<BString> {
        let entries = self.entries.iter().filter(|entry| key.names(entry));
        entries.map(|entry| entry.value.clone().unwrap_or_default()).collect()
    }

    pub fn string(&self, key: &str) -> Option<BString> {
        self.last(key)?.value.clone()
    }

    pub fn strings(&self, key: &str) -> Vec<BString> {
        self.values(Key::parse(key.as_bytes()))
    }

    /// For keys whose middle part is a name that need not be UTF-8.
    pub fn strings_in(&self, section: &str, name: &[u8], key: &str) -> Vec<BString> {
        self.values(Key { section: section.as_bytes(), subsection: Some(name), name: key.as_bytes() })
    }

    pub fn boolean(&self, key: &str) -> Result<Option<bool>> {
        self.switch_or_text(key).transpose().map_err(|_| self.bad_value(key, "true or false"))
    }

    /// With `k`, `m` or `g` applied.
    pub fn integer(&self, key: &str) -> Result<Option<i64>> {
        let Some(entry) = self.last(key) else { return Ok(None) };
        match entry.value.as_ref().and_then(|value| syntax::integer(value)) {
            Some(number) => Ok(Some(number)),
            None => Err(self.bad_value(key, "a number")),
        }
    }

    /// An integer that is not negative.
    pub fn count(&self, key: &str) -> Result<Option<u64>> {
        let Some(number) = self.integer(key)? else { return Ok(None) };
        u64::try_from(number).map(Some).map_err(|_| self.bad_value(key, "zero or more"))
    }

    /// For a key that takes true, false or other text. `None` if it is not set.
    pub fn switch_or_text(&self, key: &str) -> Option<Result<bool, BString>> {
        let entry: &Entry = self.last(key)?;
        Some(entry.boolean().ok_or_else(|| entry.value.clone().unwrap_or_default()))
    }

    /// With `~` and `%(prefix)` expanded. `None` also for an `:(optional)` path that does not exist.
    pub fn path(&self, key: &str) -> Option<PathBuf> {
        paths::unless_absent(&self.string(key)?, &self.folder)
    }

    /// As [`Self::path`], for a file that we open ourselves: a relative path starts at the top of the work tree.
    pub fn file(&self, key: &str) -> Option<PathBuf> {
        self.path(key).map(|path| self.folder.join(path))
    }

    /// As [`Self::path`], for a key that may be given many times.
    pub fn paths(&self, key: &str) -> Vec<PathBuf> {
        self.strings(key).iter().filter_map(|value| paths::unless_absent(value, &self.folder)).collect()
    }

    pub fn bad_value(&self, key: &str, wanted: &str) -> Error {
        let value: String = printable(self.string(key).unwrap_or_default());
        Error::invalid(format!("the setting {key} is '{value}', but must be {wanted}"))
    }

    /// The lower-case names of the keys in `section` and its subsections.
    pub fn keys_of(&self, section: &str) -> Vec<String> {
        self.entries_in(section).map(|entry| entry.name.clone()).collect()
    }

    /// Each `name` for which something is set in `[section "name"]`.
    pub fn names_in(&self, section: &str) -> BTreeSet<BString> {
        self.entries_in(section).filter_map(|entry| entry.subsection.clone()).collect()
    }
}

impl Entry {
    /// `None` if the value is other text.
    pub fn boolean(&self) -> Option<bool> {
        self.value.as_ref().map_or(Some(true), |value| syntax::boolean(value))
    }
}

fn global_files() -> Vec<PathBuf> {
    let mut user_files: Vec<PathBuf> = match env::var_os("GIT_CONFIG_GLOBAL") {
        Some(path) => vec![path.into()],
        None => user_file("config").into_iter().chain(env::home_dir().map(|home| home.join(".gitconfig"))).collect(),
    };
    // A service that has dropped its privileges often keeps a HOME that it may not enter. Git goes on without it.
    user_files.retain(|path| !path.metadata().is_err_and(|error| error.kind() == ErrorKind::PermissionDenied));
    if is_set_to_true("GIT_CONFIG_NOSYSTEM") {
        return user_files;
    }
    let system: PathBuf = env::var_os("GIT_CONFIG_SYSTEM").map_or("/etc/gitconfig".into(), PathBuf::from);
    [system].into_iter().chain(user_files).collect()
}
