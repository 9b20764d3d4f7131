//! What the command line and the stream's own `feature` and `option` commands can set.

use std::path::PathBuf;

use bstr::ByteSlice;
use git_ferry_core::writer::PackSettings;
use git_ferry_core::{Error, Repository, Result, excerpt, path_from_bytes};

use super::signatures::SignatureMode;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DateFormat {
    Raw,
    RawPermissive,
    Rfc2822,
    Now,
    /// Raw with any zone, or else RFC 2822.
    Detect,
}

#[derive(Clone, Debug)]
pub(super) struct MarksFile {
    pub path: PathBuf,
    /// To `info/fast-import` in the Git directory.
    pub is_relative: bool,
    pub may_be_absent: bool,
}

/// The options of `git fast-import`.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub(super) date_format: Option<DateFormat>,
    pub(super) force: bool,
    pub(super) needs_done: bool,
    pub(super) shows_stats: Option<bool>,
    pub(super) allows_unsafe_features: bool,
    pub(super) import_marks: Vec<MarksFile>,
    pub(super) export_marks: Option<MarksFile>,
    pub(super) pack_edges: Option<PathBuf>,
    pub(super) submodules_from: Vec<(String, PathBuf)>,
    pub(super) submodules_to: Vec<(String, PathBuf)>,
    pub(super) depth: Option<u32>,
    pub(super) big_file_threshold: Option<u64>,
    pub(super) max_pack_size: Option<u64>,
    pub(super) signed_commits: Option<SignatureMode>,
    pub(super) signed_tags: Option<SignatureMode>,
    are_marks_relative: bool,
}

/// What an `option git` command may set.
const TUNING: [&str; 9] = [
    "active-branches",
    "big-file-threshold",
    "depth",
    "export-pack-edges",
    "max-pack-size",
    "quiet",
    "signed-commits",
    "signed-tags",
    "stats",
];
/// What a `feature` command may set.
const FEATURES: [&str; 10] = [
    "date-format",
    "done",
    "export-marks",
    "force",
    "import-marks",
    "import-marks-if-exists",
    "no-relative-marks",
    "relative-marks",
    "rewrite-submodules-from",
    "rewrite-submodules-to",
];
/// Features that only ask whether a command is understood.
const COMMANDS: [&str; 5] = ["alias", "cat-blob", "get-mark", "ls", "notes"];

fn split(text: &[u8]) -> (String, Option<&[u8]>) {
    let (name, value) = text.split_once_str("=").map_or((text, None), |(name, value)| (name, Some(value)));
    (name.to_str_lossy().into_owned(), value)
}

impl Options {
    /// Applies one of Git's options, by its name without the dashes. Their order matters as it does there.
    pub fn set(&mut self, name: &str, value: Option<&[u8]>) -> Result<()> {
        let bad = |wanted: &str| {
            Error::invalid(format!("--{name}: '{}' is not {wanted}", excerpt(value.unwrap_or_default())))
        };
        let number = |text: &[u8]| text.to_str_lossy().parse::<u32>().map_err(|_| bad("a non-negative integer"));
        let size = |text: &[u8]| parse_size(text).ok_or_else(|| bad("a size such as 512m"));
        let marks = |path: &[u8]| MarksFile {
            path: path_from_bytes(path).into(),
            is_relative: self.are_marks_relative,
            may_be_absent: name.ends_with("exists"),
        };
        let named_file = |text: &[u8]| {
            let (submodule, path) = text.split_once_str(":").ok_or_else(|| bad("of the form name:file"))?;
            Ok::<_, Error>((excerpt(submodule), path_from_bytes(path).into()))
        };
        let signature_mode = |text: &[u8]| {
            SignatureMode::parse(text).ok_or_else(|| Error::usage(format!("unknown --{name} mode '{}'", excerpt(text))))
        };
        match (name, value) {
            ("signed-commits", Some(text)) => self.signed_commits = Some(signature_mode(text)?),
            ("signed-tags", Some(text)) => self.signed_tags = Some(signature_mode(text)?),
            ("date-format", Some(b"raw")) => self.date_format = Some(DateFormat::Raw),
            ("date-format", Some(b"raw-permissive")) => self.date_format = Some(DateFormat::RawPermissive),
            ("date-format", Some(b"rfc2822")) => self.date_format = Some(DateFormat::Rfc2822),
            ("date-format", Some(b"now")) => self.date_format = Some(DateFormat::Now),
            ("date-format", _) => return Err(bad("one of raw, raw-permissive, rfc2822 and now")),
            ("force", None) => self.force = true,
            ("done", None) => self.needs_done = true,
            ("quiet" | "stats", None) => self.shows_stats = Some(name == "stats"),
            ("allow-unsafe-features", None) => self.allows_unsafe_features = true,
            ("relative-marks" | "no-relative-marks", None) => self.are_marks_relative = name == "relative-marks",
            ("import-marks" | "import-marks-if-exists", Some(path)) => self.import_marks.push(marks(path)),
            ("export-marks", Some(path)) => self.export_marks = Some(marks(path)),
            ("export-pack-edges", Some(path)) => self.pack_edges = Some(path_from_bytes(path).into()),
            ("rewrite-submodules-from", Some(text)) => self.submodules_from.push(named_file(text)?),
            ("rewrite-submodules-to", Some(text)) => self.submodules_to.push(named_file(text)?),
            // Every branch is active: between commits it is only an id.
            ("active-branches", Some(text)) => drop(number(text)?),
            ("depth", Some(text)) => self.depth = Some(number(text)?),
            ("big-file-threshold", Some(text)) => self.big_file_threshold = Some(size(text)?),
            // As in Git, a tiny number is taken for megabytes.
            ("max-pack-size", Some(text)) => {
                self.max_pack_size =
                    size(text).map(|size| if size < 8192 { size << 20 } else { size.max(1 << 20) }).map(Some)?
            }
            _ => return Err(Error::invalid(format!("'{}' is not supported in this form", excerpt(name.as_bytes())))),
        }
        Ok(())
    }

    pub(super) fn set_feature(&mut self, feature: &[u8], given: &Self) -> Result<()> {
        let (name, value) = split(feature);
        if COMMANDS.contains(&name.as_str()) && value.is_none() {
            return Ok(());
        }
        if !FEATURES.contains(&name.as_str()) {
            return Err(Error::refused(format!(
                "This version of fast-import does not support feature {}.",
                excerpt(feature)
            )));
        }
        if name.starts_with("import-marks") && !self.import_marks.is_empty() {
            return Err(Error::invalid("Only one import-marks command allowed per stream"));
        }
        self.set_from_stream(&name, value, given)
    }

    pub(super) fn set_option(&mut self, option: &[u8], given: &Self) -> Result<()> {
        let (name, value) = split(option);
        if !TUNING.contains(&name.as_str()) {
            return Err(Error::refused(format!(
                "This version of fast-import does not support option: {}",
                excerpt(option)
            )));
        }
        self.set_from_stream(&name, value, given)
    }

    fn set_from_stream(&mut self, name: &str, value: Option<&[u8]>, given: &Self) -> Result<()> {
        let names_a_file = ["import-", "export-", "rewrite-"].iter().any(|start| name.starts_with(start));
        if names_a_file && !given.allows_unsafe_features {
            let error = Error::refused(format!("feature '{name}' forbidden in input without --allow-unsafe-features"));
            return Err(error.with_hint(
                "it lets the stream name files on this machine; remove it, or give that option if you trust the stream",
            ));
        }
        if value.is_some_and(|mode| mode.starts_with(b"sign-if-invalid")) && !given.allows_unsafe_features {
            let error =
                Error::refused("the mode sign-if-invalid is forbidden in input without --allow-unsafe-features");
            return Err(error.with_hint(format!("it has your key sign what the stream says; give --{name} yourself")));
        }
        self.set(name, value)
    }

    pub(super) fn pack_settings(&self, repo: &Repository) -> Result<PackSettings> {
        let mut settings = PackSettings::of(repo)?;
        settings.depth = self.depth.unwrap_or(settings.depth);
        settings.big_file_threshold = self.big_file_threshold.unwrap_or(settings.big_file_threshold);
        Ok(settings)
    }

    /// The command line's options, with the stream's where it gives none.
    pub(super) fn over(self, stream: Self) -> Self {
        Self {
            date_format: self.date_format.or(stream.date_format),
            force: self.force || stream.force,
            needs_done: self.needs_done || stream.needs_done,
            shows_stats: self.shows_stats.or(stream.shows_stats),
            import_marks: if self.import_marks.is_empty() { stream.import_marks } else { self.import_marks },
            export_marks: self.export_marks.or(stream.export_marks),
            pack_edges: self.pack_edges.or(stream.pack_edges),
            submodules_from: [stream.submodules_from, self.submodules_from].concat(),
            submodules_to: [stream.submodules_to, self.submodules_to].concat(),
            depth: self.depth.or(stream.depth),
            big_file_threshold: self.big_file_threshold.or(stream.big_file_threshold),
            max_pack_size: self.max_pack_size.or(stream.max_pack_size),
            signed_commits: self.signed_commits.or(stream.signed_commits),
            signed_tags: self.signed_tags.or(stream.signed_tags),
            ..self
        }
    }
}

fn parse_size(text: &[u8]) -> Option<u64> {
    let text = text.to_str().ok()?.to_ascii_lowercase();
    let scaled =
        [('k', 10), ('m', 20), ('g', 30)].into_iter().find_map(|(unit, shift)| Some((text.strip_suffix(unit)?, shift)));
    let (digits, shift) = scaled.unwrap_or((&text, 0));
    digits.parse::<u64>().ok()?.checked_mul(1 << shift)
}
