//! The choices that shape a conversion. Each is a flag, and a key of the same name in a plan file.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::Path;

use toml::de::{DeTable, DeValue};

use crate::error::{AtPath, Error, Result, printable};
use crate::text::{Encoding, plain_lines};

const VERSION: &str = "1";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shape {
    Flag,
    /// One text. What it is called in help, and an example.
    Text(&'static str, &'static str),
    /// Any number of texts.
    List(&'static str, &'static str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Setting {
    pub key: &'static str,
    pub shape: Shape,
    pub help: &'static str,
    /// It may change between runs, as long as no commit that was already made changes.
    pub may_grow: bool,
    /// Its texts are paths, which in a plan file are relative to that.
    pub names_files: bool,
}

impl Setting {
    pub const fn new(key: &'static str, shape: Shape, help: &'static str) -> Self {
        Self { key, shape, help, may_grow: false, names_files: false }
    }

    pub const fn growing(self) -> Self {
        Self { may_grow: true, ..self }
    }

    pub const fn naming_files(self) -> Self {
        Self { names_files: true, ..self }
    }
}

pub(super) const AUTHORS: Setting =
    Setting::new("authors", Shape::Text("FILE", "authors.txt"), "A file of `login = Name <mail>` lines")
        .naming_files()
        .growing();
pub(super) const EMAIL_DOMAIN: Setting = Setting::new(
    "email-domain",
    Shape::Text("DOMAIN", "example.invalid"),
    "The domain for authors who have no address; by default localhost",
);
pub(super) const ENCODING: Setting = Setting::new(
    "encoding",
    Shape::Text("NAME", "windows-1252"),
    "How to read messages and authors that are not UTF-8; by default windows-1252",
);
pub(super) const PATH_ENCODING: Setting = Setting::new(
    "path-encoding",
    Shape::Text("NAME", "windows-1252"),
    "How to read paths that are not UTF-8; by default their bytes stay",
);
pub(super) const SOURCE_ID: Setting = Setting::new(
    "source-id",
    Shape::Text("trailer|note", "trailer"),
    "Record each commit's source id in its message, or in a note",
);
pub(super) const REWRITE_REFERENCES: Setting = Setting::new(
    "rewrite-references",
    Shape::Flag,
    "Replace references to revisions in messages, such as r1234, by commit ids",
);

/// For every source that is not Git's own.
pub const COMMON_SETTINGS: &[Setting] =
    &[AUTHORS, EMAIL_DOMAIN, ENCODING, PATH_ENCODING, SOURCE_ID, REWRITE_REFERENCES];

/// Lets a converter go on past damage. See [`super::HistoryWriter::skip_damaged`].
pub const SKIP_DAMAGED: Setting = Setting::new(
    "skip-damaged",
    Shape::Flag,
    "Go on without the parts of the source that are damaged, and report them",
)
.growing();
pub(super) const STRICT: Setting =
    Setting::new("strict", Shape::Flag, "Fail, before any ref moves, on a loss or warning that is not accepted")
        .growing();
pub(super) const ACCEPT: Setting = Setting::new(
    "accept",
    Shape::List("CODE", "empty-folder"),
    "The code of a loss or warning that is acceptable, so that it needs no decision and passes strict",
)
.growing();

/// For every source: they say when a run stops, and may change from run to run.
pub const CONTROL_SETTINGS: &[Setting] = &[STRICT, ACCEPT, SKIP_DAMAGED];

/// A flag that is set has no texts. One that is not set is absent.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Plan(BTreeMap<String, Vec<String>>);

impl Plan {
    pub fn set(&mut self, key: &str, texts: Vec<String>) {
        self.0.insert(key.into(), texts);
    }

    /// Adds a text to a list. Rules for paths keep the order in which they are added, whatever their keys.
    pub fn add(&mut self, key: &str, text: String) {
        let (key, texts) = super::reshape::in_order(self, key, &text).unwrap_or((key, vec![text]));
        self.0.entry(key.into()).or_default().extend(texts);
    }

    pub fn flag(&self, setting: Setting) -> bool {
        self.0.contains_key(setting.key)
    }

    pub fn text(&self, setting: Setting) -> Option<&str> {
        self.list(setting).last().map(String::as_str)
    }

    pub fn list(&self, setting: Setting) -> &[String] {
        self.0.get(setting.key).map_or(&[], Vec::as_slice)
    }

    /// As [`Self::list`], for code that must not depend on the module that declares the setting.
    pub(super) fn texts_of(&self, key: &str) -> &[String] {
        self.0.get(key).map_or(&[], Vec::as_slice)
    }

    pub(super) fn has_key(&self, key: &str) -> bool {
        self.0.contains_key(key)
    }

    /// Whether nothing is set but some of `settings`.
    pub(super) fn has_only(&self, settings: &[Setting]) -> bool {
        self.0.keys().all(|key| settings.iter().any(|setting| setting.key == key))
    }

    pub(super) fn encoding(&self, setting: Setting) -> Result<Option<Encoding>> {
        let unknown = |name: &str| {
            Error::usage(format!("{}: unknown encoding '{}'", setting.key, printable(name)))
                .with_hint("use a name such as iso-8859-2, windows-1251 or shift_jis")
        };
        self.text(setting).map(|name| Encoding::named(name.as_bytes()).ok_or_else(|| unknown(name))).transpose()
    }

    /// Reads a plan file. The files that it names are relative to it.
    pub(super) fn read(path: &Path, known: &[Setting]) -> Result<Self> {
        let mut plan = Self::parse(&std::fs::read(path).at_path(path)?, known).at_path(path)?;
        plan.resolve_files(crate::files::folder_of(path), known);
        Ok(plan)
    }

    /// Takes the files that it names as relative to `folder`.
    pub(super) fn resolve_files(&mut self, folder: &Path, known: &[Setting]) {
        for setting in known.iter().filter(|setting| setting.names_files) {
            for file in self.0.get_mut(setting.key).into_iter().flatten() {
                *file = folder.join(&file).to_string_lossy().into_owned();
            }
        }
    }

    fn parse(saved: &[u8], known: &[Setting]) -> Result<Self> {
        let bytes = plain_lines(saved);
        let at = |offset: usize, error: Error| {
            error.at(format!("line {}", 1 + memchr::memchr_iter(b'\n', &bytes[..offset.min(bytes.len())]).count()))
        };
        let text = str::from_utf8(&bytes).map_err(|error| {
            at(error.valid_up_to(), Error::invalid("this is not UTF-8").with_hint("save the plan as UTF-8"))
        })?;
        let table = DeTable::parse(text).map_err(|error| {
            at(error.span().map_or(0, |span| span.start), Error::invalid(printable(error.message())))
        })?;
        let mut plan = Self::default();
        for (key, value) in table.get_ref() {
            plan.take(key.get_ref(), value.get_ref(), known).map_err(|error| at(key.span().start, error))?;
        }
        Ok(plan)
    }

    fn take(&mut self, key: &str, value: &DeValue<'_>, known: &[Setting]) -> Result<()> {
        if key == "version" {
            let is_ours = value.as_integer().map(|version| version.as_str()).or(value.as_str()) == Some(VERSION);
            return if is_ours {
                Ok(())
            } else {
                Err(Error::refused("this plan's version is not 1").with_hint("use a newer git-ferry"))
            };
        }
        let Some(setting) = known.iter().find(|setting| setting.key == key) else {
            let keys: Vec<&str> = known.iter().map(|setting| setting.key).collect();
            return Err(Error::invalid(format!("unknown key '{}'", printable(key)))
                .with_hint(format!("this source takes: version, {}", keys.join(", "))));
        };
        let texts = match (setting.shape, value) {
            (Shape::Flag, DeValue::Boolean(false)) => return Ok(()),
            (Shape::Flag, DeValue::Boolean(true)) => Some(Vec::new()),
            (Shape::Text(..) | Shape::List(..), DeValue::String(text)) => Some(vec![text.to_string()]),
            (Shape::List(..), DeValue::Array(items)) => {
                items.iter().map(|item| item.get_ref().as_str().map(String::from)).collect()
            }
            _ => None,
        };
        let texts = texts.ok_or_else(|| {
            Error::invalid(format!("'{key}' has the wrong kind of value"))
                .with_hint(format!("write it as: {}", line(*setting, None)))
        })?;
        if !texts.is_empty() || setting.shape == Shape::Flag {
            self.set(key, texts);
        }
        Ok(())
    }

    /// This plan with `flags` on top of it.
    pub(super) fn with(mut self, flags: &Self, known: &[Setting], format: &str) -> Result<Self> {
        if let Some(key) = flags.0.keys().find(|key| !known.iter().any(|setting| setting.key == *key)) {
            return Err(Error::usage(format!("--{key} does not apply to a {format} source")));
        }
        self.0.extend(flags.0.clone());
        Ok(self)
    }

    /// The first setting that differs and may not.
    pub(super) fn conflict(&self, earlier: &Self, known: &[Setting]) -> Option<&'static str> {
        known
            .iter()
            .find(|setting| !setting.may_grow && self.0.get(setting.key) != earlier.0.get(setting.key))
            .map(|setting| setting.key)
    }

    /// As a file, with every known setting explained. `remarks` go on top as comments.
    pub(super) fn to_file(&self, known: &[Setting], remarks: &[String]) -> String {
        let mut text =
            String::from("# A plan for `git-ferry convert --plan FILE`. To use a setting, take the # off its line.\n");
        text.extend(remarks.iter().map(|remark| format!("# {}\n", printable(remark))));
        let _ = writeln!(text, "\nversion = {VERSION}");
        for &setting in known {
            let texts = self.0.get(setting.key);
            let _ = writeln!(
                text,
                "\n# {}.\n{}{}",
                setting.help,
                if texts.is_some() { "" } else { "# " },
                line(setting, texts)
            );
        }
        text
    }
}

/// A setting's line, with an example where there are no `texts`.
fn line(setting: Setting, texts: Option<&Vec<String>>) -> String {
    let quoted = |example: &str| {
        let texts = texts.cloned().unwrap_or_else(|| vec![example.into()]);
        texts.into_iter().map(|text| toml::Value::String(text).to_string()).collect::<Vec<_>>().join(", ")
    };
    match setting.shape {
        Shape::Flag => format!("{} = true", setting.key),
        Shape::Text(_, example) => format!("{} = {}", setting.key, quoted(example)),
        Shape::List(_, example) => format!("{} = [{}]", setting.key, quoted(example)),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_written_plan_reads_back(text in "[a-z\"'\\\\#é\t ]{0,9}", list in prop::collection::vec("[a-z/*\"]{1,5}", 1..3), is_set: bool) {
            let known = [ENCODING, REWRITE_REFERENCES, SOURCE_ID, Setting::new("list", Shape::List("X", "x"), "A list")];
            let mut plan = Plan::default();
            plan.set(ENCODING.key, vec![text.clone()]);
            plan.set("list", list);
            is_set.then(|| plan.set(REWRITE_REFERENCES.key, Vec::new()));
            prop_assert_eq!(Plan::parse(plan.to_file(&known, &[text + "\nx"]).as_bytes(), &known).unwrap(), plan);
        }
    }
}
