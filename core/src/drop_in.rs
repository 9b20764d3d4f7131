//! Commands that stand in for Git's, and Git's grammar for their flags.
//!
//! In that grammar order matters, `--no-` undoes a flag, an optional value must be attached, a long name may be cut
//! short, and what one command does not know may be meant for another. No parsing library has all of that.

use bstr::{BString, ByteSlice};

use crate::error::{Error, Result, excerpt};
use crate::program::Console;
use crate::repo::{OPTIONAL, OpenOptions};

/// A flag as a manual writes it, such as `-o, --output=FILE` or `--[no-]thread[=STYLE]`, and its help.
#[derive(Clone, Copy, Debug)]
pub struct Flag(pub &'static str, pub &'static str);

impl Flag {
    fn names(&self) -> &'static str {
        self.0.split('=').next().unwrap_or_default().trim_end_matches('[')
    }

    pub fn short(&self) -> Option<char> {
        self.names().chars().nth(1).filter(|&letter| letter != '-')
    }

    pub fn long(&self) -> Option<&'static str> {
        self.names().split_once("--").map(|(_, name)| name.trim_start_matches("[no-]"))
    }

    /// The long name, or else the letter.
    pub fn name(&self) -> &'static str {
        self.long().unwrap_or(&self.names()[1..])
    }

    pub fn value_name(&self) -> Option<&'static str> {
        self.0.split_once('=').map(|(_, name)| name.trim_end_matches(']'))
    }

    pub fn needs_value(&self) -> bool {
        self.value_name().is_some() && !self.0.ends_with(']')
    }

    pub fn can_be_negated(&self) -> bool {
        self.0.contains("[no-]")
    }
}

/// A flag as it was given.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Given {
    pub name: &'static str,
    /// `false` after `--no-`.
    pub is_on: bool,
    pub value: Option<BString>,
}

impl Given {
    /// Empty if there is no value.
    pub fn text(&self) -> &[u8] {
        self.value.as_deref().map_or(b"", |value| value)
    }

    pub fn path(&self) -> Option<std::path::PathBuf> {
        self.value.as_ref().map(|value| crate::path_from_bytes(value).to_owned())
    }

    pub fn number<T: std::str::FromStr>(&self) -> Result<T> {
        self.text().to_str_lossy().parse().map_err(|_| self.bad_value())
    }

    pub fn bad_value(&self) -> Error {
        let dashes = if self.name.len() == 1 { "-" } else { "--" };
        Error::usage(format!("invalid value for '{dashes}{}': '{}'", self.name, excerpt(self.text())))
    }

    /// One word that parses to this again.
    pub fn word(&self) -> BString {
        let start = match (self.name.len(), self.is_on, &self.value) {
            (1, ..) => format!("-{}", self.name),
            (_, false, _) => format!("--no-{}", self.name),
            (.., None) => format!("--{}", self.name),
            _ => format!("--{}=", self.name),
        };
        [start.as_bytes(), self.text()].concat().into()
    }
}

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Parsed {
    pub flags: Vec<Given>,
    pub operands: Vec<BString>,
}

#[derive(Clone, Copy)]
pub struct Syntax {
    pub flags: &'static [&'static [Flag]],
    /// Unknown flags and `--` stay among the operands.
    pub passes_on: bool,
}

impl Syntax {
    pub fn all(&self) -> impl Iterator<Item = &'static Flag> + use<> {
        self.flags.iter().copied().flatten()
    }

    pub fn parse(&self, words: &[BString]) -> Result<Parsed> {
        let (mut parsed, mut words) = (Parsed::default(), words.iter());
        while let Some(word) = words.next() {
            match word.as_bytes() {
                b"--" | b"--end-of-options" => {
                    parsed.operands.extend(self.passes_on.then_some(word).into_iter().chain(&mut words).cloned());
                }
                [b'-', b'-', long @ ..] => match self.long(long, &mut words)? {
                    Some(given) => parsed.flags.push(given),
                    None => parsed.operands.push(word.clone()),
                },
                [b'-', letters @ ..] if !letters.is_empty() => self.letters(letters, &mut words, &mut parsed)?,
                _ => parsed.operands.push(word.clone()),
            }
        }
        parsed.flags.retain_mut(|given| self.resolve_optional_file(given));
        Ok(parsed)
    }

    /// Takes `:(optional)` off the value of a flag that names a file. Tells whether the flag still counts.
    fn resolve_optional_file(&self, given: &mut Given) -> bool {
        let names_file = |flag: &Flag| flag.name() == given.name && flag.value_name() == Some("FILE");
        let Some(path) = given.text().strip_prefix(OPTIONAL) else { return true };
        if !self.all().any(names_file) {
            return true;
        }
        let exists = crate::path_from_bytes(path).exists();
        given.value = Some(path.into());
        exists
    }

    fn long(&self, word: &[u8], following: &mut std::slice::Iter<'_, BString>) -> Result<Option<Given>> {
        let (name, value) = word.split_once_str("=").map_or((word, None), |(name, value)| (name, Some(value)));
        let matching = |matches: &dyn Fn(&str, &[u8]) -> bool| -> Vec<(&Flag, bool)> {
            let fits = |flag: &Flag, name: &[u8]| flag.long().is_some_and(|long| matches(long, name));
            let undoes =
                |flag: &Flag| flag.can_be_negated() && name.strip_prefix(b"no-").is_some_and(|it| fits(flag, it));
            self.all().filter(|flag| fits(flag, name) || undoes(flag)).map(|flag| (flag, fits(flag, name))).collect()
        };
        let mut found = matching(&|long, name| long.as_bytes() == name);
        if found.is_empty() && !self.passes_on {
            found = matching(&|long, name| long.as_bytes().starts_with(name));
        }
        match found[..] {
            [] if self.passes_on => Ok(None),
            [] => Err(unknown(&[b"--", name].concat())),
            [(flag, is_on)] => given(flag, is_on, value, following).map(Some),
            _ => Err(Error::usage(format!("the option '--{}' is ambiguous", excerpt(name)))),
        }
    }

    fn letters(
        &self,
        mut letters: &[u8],
        following: &mut std::slice::Iter<'_, BString>,
        parsed: &mut Parsed,
    ) -> Result<()> {
        while let Some((&letter, rest)) = letters.split_first() {
            let Some(flag) = self.all().find(|flag| flag.short() == Some(char::from(letter))) else {
                parsed.operands.push([b"-", letters].concat().into());
                return if self.passes_on { Ok(()) } else { Err(unknown(&[b'-', letter])) };
            };
            if letter.is_ascii_digit() && !rest.is_empty() && rest.iter().all(u8::is_ascii_digit) {
                // `-19` is one number, not two flags. The further digits are its value.
                parsed.flags.push(Given { name: flag.name(), is_on: true, value: Some(rest.into()) });
                return Ok(());
            }
            let value = flag.value_name().and(Some(rest)).filter(|rest| !rest.is_empty());
            parsed.flags.push(given(flag, true, value, following)?);
            letters = if value.is_some() { b"" } else { rest };
        }
        Ok(())
    }
}

fn given(
    flag: &Flag,
    is_on: bool,
    value: Option<&[u8]>,
    following: &mut std::slice::Iter<'_, BString>,
) -> Result<Given> {
    let fault = |what: &str| Error::usage(format!("option `{}' {what}", flag.name()));
    let value = match value {
        Some(_) if !is_on || flag.value_name().is_none() => return Err(fault("takes no value")),
        None if is_on && flag.needs_value() => Some(following.next().ok_or_else(|| fault("requires a value"))?.clone()),
        value => value.map(BString::from),
    };
    Ok(Given { name: flag.name(), is_on, value })
}

fn unknown(flag: &[u8]) -> Error {
    Error::usage(format!("the option '{}' is not supported", excerpt(flag)))
}

pub struct DropIn {
    pub name: &'static str,
    pub about: &'static str,
    /// What follows the flags.
    pub operands: &'static str,
    pub syntax: Syntax,
    /// Returns the exit code.
    pub run: fn(&OpenOptions, Parsed, &mut Console<'_>) -> Result<u8>,
}
