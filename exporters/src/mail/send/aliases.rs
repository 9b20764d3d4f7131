//! Short names for addresses, from the files of six mail programs.

use std::collections::BTreeMap;

use bstr::ByteSlice;
use git_ferry_core::mail::split_addresses;
use git_ferry_core::program::Console;
use git_ferry_core::text::{Encoding, plain_lines};
use git_ferry_core::{AtPath, Error, Result, printable, printable_path};

use super::settings::Settings;

pub const FORMATS: [&str; 6] = ["mutt", "mailrc", "pine", "elm", "sendmail", "gnus"];
/// Aliases of aliases can double at each level.
const MOST_EXPANDED: usize = 10_000;

#[derive(Default)]
pub struct Aliases(BTreeMap<String, Vec<String>>);

impl Aliases {
    pub fn load(settings: &Settings<'_>, console: &mut Console<'_>) -> Result<Self> {
        let mut aliases = Self::default();
        for path in settings.config.paths(&settings.key("aliases-file")) {
            let untyped = || Error::missing("sendemail.aliasesFile is set, but sendemail.aliasFileType is not");
            let format = settings.choice("alias-file-type", &FORMATS)?.ok_or_else(untyped)?;
            for (number, line) in aliases.add(format, &std::fs::read(&path).at_path(&path)?) {
                let (place, line) = (printable_path(&path), printable(line));
                console.warn(format_args!("{place}: line {number}: this alias is not supported: {line}"));
            }
        }
        Ok(aliases)
    }

    /// Gives the aliases that are not supported, with the numbers of their lines.
    pub fn add(&mut self, format: &str, saved: &[u8]) -> Vec<(usize, String)> {
        let (text, mut unsupported) = (plain_lines(saved), Vec::new());
        let text = Encoding::WINDOWS_1252.unless_utf8(&text);
        for (number, line) in entries(&text, matches!(format, "pine" | "sendmail" | "elm")) {
            match parse(format, &line) {
                Some((name, members)) => drop(self.0.insert(name, members)),
                None => unsupported.extend((format == "sendmail").then_some((number, line))),
            }
        }
        unsupported
    }

    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.0.keys()
    }

    pub fn has(&self, name: &[u8]) -> bool {
        name.to_str().is_ok_and(|name| self.0.contains_key(name))
    }

    /// The addresses that `name` stands for, or itself if it is no alias.
    pub fn expand(&self, name: &str) -> Result<Vec<String>> {
        let (mut found, mut waiting, mut steps) = (Vec::new(), vec![(name, 0)], 0);
        while let Some((next, depth)) = waiting.pop() {
            steps += 1;
            if depth > self.0.len() {
                return Err(Error::invalid(format!("alias '{}' expands to itself", printable(name))));
            } else if steps > MOST_EXPANDED {
                return Err(Error::refused(format!(
                    "alias '{}' expands to more than {MOST_EXPANDED} names",
                    printable(name)
                )));
            }
            match self.0.get(next) {
                Some(members) => waiting.extend(members.iter().rev().map(|member| (&member[..], depth + 1))),
                None => found.push(next.to_owned()),
            }
        }
        Ok(found)
    }
}

/// The lines that are no comments, with their numbers. A backslash continues one, and in some formats so does an indent.
fn entries(text: &str, indent_continues: bool) -> Vec<(usize, String)> {
    let mut entries: Vec<(usize, String)> = Vec::new();
    for (number, line) in
        (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty() && !line.trim().starts_with('#'))
    {
        match entries.last_mut() {
            Some((_, last)) if last.ends_with('\\') => last.replace_range(last.len() - 1.., line.trim()),
            Some((_, last)) if indent_continues && line.starts_with([' ', '\t']) => last.push_str(line.trim()),
            _ => entries.push((number, line.trim().to_owned())),
        }
    }
    if let Some((_, last)) = entries.last_mut()
        && last.ends_with('\\')
    {
        last.pop();
    }
    entries
}

fn parse(format: &str, line: &str) -> Option<(String, Vec<String>)> {
    let list = |text: &str| {
        split_addresses(text.as_bytes()).iter().map(|it| it.to_str_lossy().into_owned()).collect::<Vec<_>>()
    };
    let (name, members) = match format {
        "mutt" => {
            let (mut name, mut rest) = word(word(line).filter(|(keyword, _)| *keyword == "alias")?.1)?;
            while name == "-group" {
                (name, rest) = word(word(rest)?.1)?;
            }
            (name, list(&rest.split('#').next()?.replace("\\\"", "\"")))
        }
        "mailrc" => {
            let (name, rest) = word(word(line).filter(|(keyword, _)| matches!(*keyword, "alias" | "group"))?.1)?;
            let words = shell_words::split(rest).ok()?;
            (name, words.iter().map(|word| word.trim_matches(',').to_owned()).filter(|word| !word.is_empty()).collect())
        }
        "pine" => {
            let [name, _, members, ..] = line.split('\t').collect::<Vec<_>>()[..] else { return None };
            (name, list(members.strip_prefix('(').and_then(|it| it.strip_suffix(')')).unwrap_or(members)))
        }
        "elm" => line.split_once('=').and_then(|(name, rest)| Some((name, list(rest.split_once('=')?.1))))?,
        "sendmail" => {
            let (name, members) =
                line.split_once(':').filter(|_| !line.contains(['"', '/', '|']) && !line.contains(":include:"))?;
            (name, list(members))
        }
        _ => match &shell_words::split(line.strip_prefix("(define-mail-alias")?.rsplit_once(')')?.0).ok()?[..] {
            [name, members] => return Some((name.clone(), list(members))),
            _ => return None,
        },
    };
    Some((name.trim().to_owned(), members))
}

/// The first word, and what follows it.
fn word(text: &str) -> Option<(&str, &str)> {
    text.trim_start().split_once([' ', '\t'])
}
