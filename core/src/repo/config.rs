//! Git's configuration: the system's, the user's, the repository's and the command line's.

use std::env;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use gix_config::file::{Metadata, includes, init};
use gix_config::{File, Source};

use crate::error::{AtPath, Error, Result, printable};
use crate::files;

/// Keys are written as in `git config`. The last value of a key wins.
pub struct Config(File);

/// Where a configuration is being read, for `includeIf`.
#[derive(Clone, Copy, Default)]
pub(super) struct Whereabouts<'a> {
    pub git_dir: Option<&'a Path>,
    pub branch: Option<&'a [u8]>,
}

impl Config {
    /// One file, with no includes followed.
    pub(crate) fn of_file(path: &Path) -> Result<Self> {
        let text = files::read_if_present(path)?.unwrap_or_default();
        let file = File::from_bytes_no_includes(&text, Metadata::from(Source::Local), init::Options::default());
        file.map(Self).map_err(Error::foreign).at_path(path)
    }

    /// The system's and the user's files, then `local`, then the environment, then `overrides`.
    pub(super) fn load(local: &[PathBuf], overrides: &[BString], whereabouts: Whereabouts<'_>) -> Result<Self> {
        let home = env::home_dir();
        let paths = gix_config::path::interpolate::Context { home_dir: home.as_deref(), ..Default::default() };
        let branch_name = whereabouts.branch.and_then(|name| name.as_bstr().try_into().ok());
        let conditions = includes::conditional::Context { git_dir: whereabouts.git_dir, branch_name };
        let mut options =
            init::Options { includes: includes::Options::follow(paths, conditions), ..Default::default() };
        options.includes.err_on_missing_config_path = false;

        let mut all = File::default();
        let mut add = |mut text: Vec<u8>, metadata: Metadata| {
            let file = File::from_bytes_owned(&mut text, metadata, options).map_err(Error::foreign)?;
            all.append(file).map(drop).map_err(Error::foreign)
        };
        for path in global_files(home.as_deref()).iter().chain(local) {
            if let Some(text) = files::read_if_present(path)? {
                add(text, Metadata::from(Source::Local).at(path)).at_path(path)?;
            }
        }
        for setting in from_environment()?.into_iter().chain(overrides.iter().map(|text| split_setting(text))) {
            add(as_file(&setting)?, Metadata::from(Source::Cli))?;
        }
        Ok(Self(all))
    }

    /// What holds outside any repository.
    pub fn of_user(options: &super::OpenOptions) -> Result<Self> {
        Self::load(&[], &options.config, Whereabouts::default())
    }

    pub fn string(&self, key: &str) -> Option<BString> {
        self.0.string(key)
    }

    pub fn strings(&self, key: &str) -> Vec<BString> {
        self.0.strings(key).unwrap_or_default()
    }

    /// For keys whose middle part is a name that need not be UTF-8.
    pub fn strings_in(&self, section: &str, name: &[u8], key: &str) -> Vec<BString> {
        self.0.strings_by(section, name.as_bstr(), key).unwrap_or_default()
    }

    pub fn boolean(&self, key: &str) -> Result<Option<bool>> {
        self.0.boolean(key).map_err(|_| self.bad_value(key, "true or false"))
    }

    /// With `k`, `m` or `g` applied.
    pub fn integer(&self, key: &str) -> Result<Option<i64>> {
        self.0.integer(key).map_err(|_| self.bad_value(key, "a number"))
    }

    /// An integer that is not negative.
    pub fn count(&self, key: &str) -> Result<Option<u64>> {
        self.integer(key)?
            .map(|value| u64::try_from(value).map_err(|_| self.bad_value(key, "zero or more")))
            .transpose()
    }

    /// For a key that takes true, false or other text. `None` if it is not set.
    pub fn switch_or_text(&self, key: &str) -> Option<Result<bool, BString>> {
        self.0.boolean(key).map_err(|_| self.string(key).unwrap_or_default()).transpose()
    }

    /// With `~` expanded.
    pub fn path(&self, key: &str) -> Option<PathBuf> {
        self.string(key).map(|value| expand_home(&value))
    }

    pub fn bad_value(&self, key: &str, wanted: &str) -> Error {
        Error::invalid(format!(
            "the setting {key} is '{}', but must be {wanted}",
            printable(self.string(key).unwrap_or_default())
        ))
    }

    /// The lower-case keys directly under `section`.
    pub fn keys_of(&self, section: &str) -> Vec<String> {
        let sections = self.0.sections_by_name(section).into_iter().flatten();
        sections.flat_map(|section| section.value_names().map(|name| name.to_lowercase()).collect::<Vec<_>>()).collect()
    }

    /// Each `name` for which there is a `[section "name"]`.
    pub fn names_in(&self, section: &str) -> std::collections::BTreeSet<BString> {
        let sections = self.0.sections_by_name(section).into_iter().flatten();
        sections.filter_map(|section| section.header().subsection_name().map(BString::from)).collect()
    }
}

pub fn expand_home(value: &[u8]) -> PathBuf {
    let home = env::home_dir();
    let context = gix_config::path::interpolate::Context { home_dir: home.as_deref(), ..Default::default() };
    let expanded = gix_config::Path::from(BString::from(value)).interpolate(context);
    expanded.map_or_else(|_| crate::platform::path_from_bytes(value).to_owned(), PathBuf::from)
}

pub(crate) fn is_set_to_true(variable: &str) -> bool {
    env::var(variable).is_ok_and(|value| !matches!(&*value.to_lowercase(), "" | "0" | "false" | "no" | "off"))
}

/// A file in `~/.config/git`, or wherever `XDG_CONFIG_HOME` puts that.
pub(crate) fn user_file(name: &str) -> Option<PathBuf> {
    let given = env::var_os("XDG_CONFIG_HOME").filter(|path| !path.is_empty()).map(PathBuf::from);
    Some(given.or_else(|| Some(env::home_dir()?.join(".config")))?.join("git").join(name))
}

fn global_files(home: Option<&Path>) -> Vec<PathBuf> {
    let mut paths = Vec::new();
    if !is_set_to_true("GIT_CONFIG_NOSYSTEM") {
        paths.push(env::var_os("GIT_CONFIG_SYSTEM").map_or("/etc/gitconfig".into(), PathBuf::from));
    }
    match env::var_os("GIT_CONFIG_GLOBAL") {
        Some(path) => paths.push(path.into()),
        None => paths.extend(user_file("config").into_iter().chain(home.map(|home| home.join(".gitconfig")))),
    }
    paths
}

/// A key, with its value unless it stands alone and so means true.
type Setting = (Vec<u8>, Option<Vec<u8>>);

fn split_setting(text: &[u8]) -> Setting {
    text.split_once_str("=").map_or((text.to_vec(), None), |(key, value)| (key.to_vec(), Some(value.to_vec())))
}

/// The settings in `GIT_CONFIG_COUNT` and its pairs, and those that `git -c` hands down.
fn from_environment() -> Result<Vec<Setting>> {
    let variable = |name: &str| env::var_os(name).map(std::ffi::OsString::into_encoded_bytes);
    let bad = |name: &str| Error::invalid(format!("the environment variable {name} is missing or malformed"));
    let mut settings = Vec::new();
    if let Some(count) = variable("GIT_CONFIG_COUNT").filter(|count| !count.is_empty()) {
        for number in 0..count.to_str_lossy().parse::<usize>().map_err(|_| bad("GIT_CONFIG_COUNT"))? {
            let [key, value] = ["KEY", "VALUE"]
                .map(|part| format!("GIT_CONFIG_{part}_{number}"))
                .map(|name| variable(&name).ok_or_else(|| bad(&name)));
            settings.push((key?, Some(value?)));
        }
    }
    let parameters = variable("GIT_CONFIG_PARAMETERS").unwrap_or_default();
    settings.extend(parse_parameters(&parameters).ok_or_else(|| bad("GIT_CONFIG_PARAMETERS"))?);
    Ok(settings)
}

/// Reads `'key'='value' 'key'= 'key=value'`, quoted as for a shell.
fn parse_parameters(mut text: &[u8]) -> Option<Vec<Setting>> {
    fn word(text: &mut &[u8]) -> Option<Vec<u8>> {
        let mut word = Vec::new();
        loop {
            let (part, rest) = text.strip_prefix(b"'")?.split_once_str("'")?;
            word.extend_from_slice(part);
            *text = rest;
            let [b'\\', escaped, rest @ ..] = rest else { return Some(word) };
            word.push(*escaped);
            *text = rest;
        }
    }
    let mut settings = Vec::new();
    while !text.trim_ascii().is_empty() {
        text = text.trim_ascii_start();
        let key = word(&mut text)?;
        settings.push(match text.strip_prefix(b"=") {
            None => split_setting(&key),
            Some(rest) => {
                text = rest;
                (key, if text.starts_with(b"'") { Some(word(&mut text)?) } else { None })
            }
        });
    }
    Some(settings)
}

fn as_file((key, value): &Setting) -> Result<Vec<u8>> {
    let quoted = |text: &[u8]| {
        [b"\"", &text.replace("\\", "\\\\").replace("\"", "\\\"").replace("\n", "\\n")[..], b"\""].concat()
    };
    let no_section = || {
        Error::usage(format!("the setting '{}' has no section", printable(key))).with_hint("write section.key=value")
    };
    let (section, name) = key.rsplit_once_str(".").ok_or_else(no_section)?;
    let header =
        section.split_once_str(".").map_or(section.to_vec(), |(section, name)| [section, b" ", &quoted(name)].concat());
    let value = value.as_ref().map_or(Vec::new(), |value| [b" = ", &quoted(value)[..]].concat());
    Ok([b"[", &header[..], b"]\n", name, &value, b"\n"].concat())
}
