//! Settings that come from no file: `-c`, `GIT_CONFIG_COUNT`, and what a calling `git -c` hands down.

use std::env;
use std::ffi::OsString;

use bstr::{BString, ByteSlice};

use super::syntax::{self, Entry, Key};
use crate::error::{Error, Result, printable};
use crate::program::quoted;

/// The variable in which Git hands its `-c` settings to the programs that it runs.
pub(crate) const PARAMETERS: &str = "GIT_CONFIG_PARAMETERS";

struct Setting {
    key: Vec<u8>,
    value: Option<BString>,
}

impl Setting {
    /// From `key=value`, or from `key` alone.
    fn split(text: &[u8]) -> Self {
        match text.split_once_str("=") {
            Some((key, value)) => Self { key: key.to_vec(), value: Some(value.into()) },
            None => Self { key: text.to_vec(), value: None },
        }
    }

    fn into_entry(self) -> Result<Entry> {
        let key = Key::parse(&self.key);
        let is_word = |word: &[u8]| word.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'-');
        let fault: &str = if key.section.is_empty() {
            "has no section"
        } else if is_word(key.section) && is_word(key.name) && key.name.first().is_some_and(u8::is_ascii_alphabetic) {
            return Ok(key.with_value(self.value));
        } else {
            "has an invalid key"
        };
        Err(Error::usage(format!("the setting '{}' {fault}", printable(&self.key)))
            .with_hint("write section.key=value"))
    }
}

/// Those of the environment, and then `command_line`.
pub(super) fn entries(command_line: &[BString]) -> Result<Vec<Entry>> {
    let mut settings: Vec<Setting> = numbered_settings()?;
    let parameters: Vec<u8> = variable(PARAMETERS).unwrap_or_default();
    settings.extend(parse_parameters(&parameters).ok_or_else(|| malformed(PARAMETERS))?);
    settings.extend(command_line.iter().map(|text| Setting::split(text)));
    settings.into_iter().map(Setting::into_entry).collect()
}

/// The value of [`PARAMETERS`] with `command_line` added.
pub(super) fn parameters_with(command_line: &[BString]) -> Vec<u8> {
    let inherited = variable(PARAMETERS).filter(|text| !text.is_empty());
    let words: Vec<Vec<u8>> = inherited.into_iter().chain(command_line.iter().map(|text| quoted(text))).collect();
    words.join(&b' ')
}

pub(crate) fn is_set_to_true(name: &str) -> bool {
    variable(name).is_some_and(|value| syntax::boolean(&value) != Some(false))
}

fn variable(name: &str) -> Option<Vec<u8>> {
    env::var_os(name).map(OsString::into_encoded_bytes)
}

fn malformed(name: &str) -> Error {
    Error::invalid(format!("the environment variable {name} is missing or malformed"))
}

/// `GIT_CONFIG_KEY_0` with `GIT_CONFIG_VALUE_0`, and so on.
fn numbered_settings() -> Result<Vec<Setting>> {
    const COUNT: &str = "GIT_CONFIG_COUNT";
    let Some(count) = variable(COUNT).filter(|count| !count.is_empty()) else { return Ok(Vec::new()) };
    let count: usize = count.to_str_lossy().parse().map_err(|_| malformed(COUNT))?;
    let required = |name: String| variable(&name).ok_or_else(|| malformed(&name));
    let mut settings: Vec<Setting> = Vec::new();
    for number in 0..count {
        let key: Vec<u8> = required(format!("GIT_CONFIG_KEY_{number}"))?;
        let value: Vec<u8> = required(format!("GIT_CONFIG_VALUE_{number}"))?;
        settings.push(Setting { key, value: Some(value.into()) });
    }
    Ok(settings)
}

/// Reads `'key'='value' 'key'= 'key=value'`, quoted as for a shell.
fn parse_parameters(mut text: &[u8]) -> Option<Vec<Setting>> {
    let mut settings: Vec<Setting> = Vec::new();
    while !text.trim_ascii().is_empty() {
        text = text.trim_ascii_start();
        let key: Vec<u8> = take_word(&mut text)?;
        let Some(rest) = text.strip_prefix(b"=") else {
            settings.push(Setting::split(&key));
            continue;
        };
        text = rest;
        let value = if text.starts_with(b"'") { Some(take_word(&mut text)?.into()) } else { None };
        settings.push(Setting { key, value });
    }
    Some(settings)
}

fn take_word(text: &mut &[u8]) -> Option<Vec<u8>> {
    let mut word: Vec<u8> = Vec::new();
    loop {
        let (part, rest) = text.strip_prefix(b"'")?.split_once_str("'")?;
        word.extend_from_slice(part);
        *text = rest;
        let [b'\\', escaped, rest @ ..] = rest else { return Some(word) };
        word.push(*escaped);
        *text = rest;
    }
}
