//! The options of `git diff` that a patch can take.

use std::path::PathBuf;

use bstr::{BString, ByteSlice};
use git_ferry_core::diff::{Algorithm, Copies, HunkStyle, Renames};
use git_ferry_core::drop_in::{Flag, Given};
use git_ferry_core::{Config, Error, Repository, Result};

pub const FLAGS: &[Flag] = &[
    Flag("-U, --unified[=N]", "Show N lines of context [default: 3]"),
    Flag("--inter-hunk-context=N", "Join hunks that are up to N lines apart"),
    Flag("-W, --[no-]function-context", "Show whole functions as context"),
    Flag("--[no-]indent-heuristic", "Shift hunks to where they read best, which is the default"),
    Flag("--diff-algorithm=NAME", "myers, minimal, patience or histogram"),
    Flag("--minimal", "The same as --diff-algorithm=minimal"),
    Flag("--patience", "The same as --diff-algorithm=patience"),
    Flag("--histogram", "The same as --diff-algorithm=histogram"),
    Flag("-M, --find-renames[=SHARE]", "Find renames of files at least this similar [default: 50%]"),
    Flag("-C, --find-copies[=SHARE]", "Find copies too; given twice, also of unchanged files"),
    Flag("--find-copies-harder", "Look for copies of unchanged files too"),
    Flag("--no-renames", "Find neither renames nor copies"),
    Flag("-l=N", "Look for similar files only among this many [default: 1000]"),
    Flag("-D, --irreversible-delete", "Leave out the lines of deleted files"),
    Flag("--[no-]binary", "Include the changes to binary files, which is the default"),
    Flag("-a, --text", "Treat every file as text"),
    Flag("--full-index", "Write whole ids on index lines"),
    Flag("--abbrev[=N]", "Write at least N digits of each id"),
    Flag("--src-prefix=PREFIX", "In place of a/"),
    Flag("--dst-prefix=PREFIX", "In place of b/"),
    Flag("--no-prefix", "Write neither a/ nor b/"),
    Flag("--default-prefix", "Write a/ and b/, whatever is configured"),
    Flag("--[no-]relative[=FOLDER]", "Show only what is in the current or this folder, and from there"),
    Flag("--ignore-submodules[=WHEN]", "Leave out the changes to submodules, if WHEN is all"),
    Flag("-O=FILE", "Order the files by the patterns in FILE"),
    Flag("--stat[=WIDTH,NAMES,COUNT]", "Write a diffstat, of this width"),
    Flag("--stat-width=N", "The width of the diffstat"),
    Flag("--stat-name-width=N", "The most columns for names in it"),
    Flag("--stat-graph-width=N", "The most columns for bars in it"),
    Flag("--stat-count=N", "The most files in it"),
    Flag("--numstat", "Write the numbers of added and removed lines"),
    Flag("--shortstat", "Write the last line of the diffstat"),
    Flag("--summary", "List creations, deletions, renames and mode changes"),
    Flag("--patch-with-stat", "The same as --stat"),
    Flag("-u, --patch", "Write the patch and no diffstat"),
    Flag("--no-color", "Has no effect: a patch has no colour"),
    Flag("--no-ext-diff", "Has no effect: no external diff is run"),
    Flag("--no-textconv", "Has no effect: a patch shows stored content"),
];

/// The default of `core.bigFileThreshold`.
const BIG_FILE_THRESHOLD: u64 = 512 << 20;

/// Zero means no limit of its own.
#[derive(Clone, Copy, Debug, Default)]
pub struct StatSize {
    pub width: usize,
    pub name_width: usize,
    pub graph_width: usize,
    pub count: usize,
}

/// What sums a patch up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Overview {
    pub numbers: bool,
    pub stat: bool,
    pub totals: bool,
    pub summary: bool,
}

impl Overview {
    pub const USUAL: Self = Self { numbers: false, stat: true, totals: false, summary: true };
}

/// Which changes to submodules a patch leaves out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IgnoredSubmodules {
    None,
    All,
}

impl IgnoredSubmodules {
    /// A submodule is dirty only in a work tree, so between commits those values leave out nothing.
    pub fn named(name: &[u8]) -> Option<Self> {
        match name {
            b"all" => Some(Self::All),
            b"none" | b"untracked" | b"dirty" => Some(Self::None),
            _ => None,
        }
    }
}

#[derive(Clone)]
pub struct DiffOptions {
    pub style: HunkStyle,
    pub algorithm: Algorithm,
    pub minds_indentation: bool,
    pub renames: Option<Renames>,
    pub rename_limit: u64,
    pub omits_deleted: bool,
    pub has_binary: bool,
    pub is_all_text: bool,
    pub abbreviation: Option<usize>,
    pub has_full_index: bool,
    pub prefixes: [BString; 2],
    /// Ends in a slash, unless it is empty.
    pub relative_to: BString,
    pub order_file: Option<PathBuf>,
    /// `None` until a flag chooses.
    pub overview: Option<Overview>,
    pub stat_size: StatSize,
    pub ignored_submodules: IgnoredSubmodules,
    /// An empty line of context gets no space before it.
    pub suppresses_blank_empty: bool,
    /// A larger file counts as binary, unless its attributes say otherwise.
    pub largest_text: u64,
}

impl DiffOptions {
    pub fn configured(repo: &Repository) -> Result<Self> {
        let config = repo.config();
        let mut style = HunkStyle::default();
        style.context = config.count("diff.context")?.map_or(style.context, |lines| lines as usize);
        style.bridged = config.count("diff.interHunkContext")?.unwrap_or(0) as usize;
        let copies = match config.switch_or_text("diff.renames").unwrap_or(Ok(true)) {
            Ok(finds) => finds.then_some(Copies::None),
            Err(word) if word.to_ascii_lowercase().starts_with(b"cop") => Some(Copies::FromModified),
            Err(_) => return Err(config.bad_value("diff.renames", "true, false or copies")),
        };
        let unknown = || config.bad_value("diff.algorithm", "myers, minimal, patience or histogram");
        let algorithm = config.string("diff.algorithm").map(|name| Algorithm::named(&name).ok_or_else(unknown));
        let is_relative = config.boolean("diff.relative")? == Some(true);
        let top = repo.work_tree().unwrap_or(repo.git_dir());
        Ok(Self {
            style,
            algorithm: algorithm.transpose()?.unwrap_or_default(),
            minds_indentation: config.boolean("diff.indentHeuristic")?.unwrap_or(true),
            renames: copies.and_then(|copies| Renames::new(copies, "")),
            rename_limit: config.count("diff.renameLimit")?.unwrap_or(1000),
            relative_to: if is_relative { current_folder(repo) } else { BString::default() },
            order_file: config.path("diff.orderFile").map(|file| top.join(file)),
            prefixes: [
                config.string("diff.srcPrefix").unwrap_or_else(|| "a/".into()),
                config.string("diff.dstPrefix").unwrap_or_else(|| "b/".into()),
            ],
            suppresses_blank_empty: config.boolean("diff.suppressBlankEmpty")? == Some(true),
            largest_text: config.count("core.bigFileThreshold")?.unwrap_or(BIG_FILE_THRESHOLD),
            ..Self::plain()
        })
    }

    /// Takes the lines of context from `GIT_DIFF_OPTS`, which outranks the flags.
    pub fn read_environment(&mut self) {
        let option: String = std::env::var("GIT_DIFF_OPTS").unwrap_or_default();
        let lines: Option<&str> = option.strip_prefix("--unified=").or(option.strip_prefix("-u"));
        if let Some(Ok(lines)) = lines.map(str::parse) {
            self.style.context = lines;
        }
    }

    /// Takes `diff.ignoreSubmodules`.
    pub fn read_ignored_submodules(&mut self, config: &Config) -> Result<()> {
        const KEY: &str = "diff.ignoreSubmodules";
        if let Some(name) = config.string(KEY) {
            let unknown = || config.bad_value(KEY, "none, untracked, dirty or all");
            self.ignored_submodules = IgnoredSubmodules::named(&name).ok_or_else(unknown)?;
        }
        Ok(())
    }

    /// What `git diff-tree -p` does, whatever is configured.
    pub fn plain() -> Self {
        Self {
            style: HunkStyle::default(),
            algorithm: Algorithm::Myers,
            minds_indentation: false,
            renames: None,
            rename_limit: 1000,
            omits_deleted: false,
            has_binary: false,
            is_all_text: false,
            abbreviation: None,
            has_full_index: false,
            prefixes: ["a/".into(), "b/".into()],
            relative_to: BString::default(),
            order_file: None,
            overview: None,
            stat_size: StatSize::default(),
            ignored_submodules: IgnoredSubmodules::None,
            suppresses_blank_empty: false,
            largest_text: BIG_FILE_THRESHOLD,
        }
    }

    pub fn set(&mut self, flag: &Given, repo: &Repository) -> Result<()> {
        match flag.name {
            "unified" if flag.value.is_some() => self.style.context = flag.number()?,
            "inter-hunk-context" => self.style.bridged = flag.number()?,
            "function-context" => self.style.whole_functions = flag.is_on,
            "indent-heuristic" => self.minds_indentation = flag.is_on,
            "diff-algorithm" | "minimal" | "patience" | "histogram" => {
                let name = flag.value.as_ref().map_or(flag.name.as_bytes(), |name| name);
                self.algorithm = Algorithm::named(name).ok_or_else(|| flag.bad_value())?;
            }
            "find-renames" | "find-copies" | "find-copies-harder" => self.find(flag)?,
            "no-renames" => self.renames = None,
            "l" => self.rename_limit = flag.number()?,
            "irreversible-delete" => self.omits_deleted = true,
            "binary" => self.has_binary = flag.is_on,
            "text" => self.is_all_text = true,
            "full-index" => self.has_full_index = true,
            "abbrev" => self.abbreviation = flag.value.as_ref().map(|_| flag.number()).transpose()?,
            "src-prefix" => self.prefixes[0] = flag.text().into(),
            "dst-prefix" => self.prefixes[1] = flag.text().into(),
            "no-prefix" => self.prefixes = Default::default(),
            "default-prefix" => self.prefixes = Self::plain().prefixes,
            "relative" => {
                self.relative_to = match &flag.value {
                    Some(folder) => as_prefix(folder),
                    None if flag.is_on => current_folder(repo),
                    None => BString::default(),
                };
            }
            "ignore-submodules" => {
                let when: &[u8] = if flag.value.is_some() { flag.text() } else { b"all" };
                self.ignored_submodules = IgnoredSubmodules::named(when).ok_or_else(|| flag.bad_value())?;
            }
            "O" => self.order_file = flag.path(),
            "unified" | "no-color" | "no-ext-diff" | "no-textconv" => {}
            _ => self.set_overview(flag)?,
        }
        Ok(())
    }

    fn find(&mut self, flag: &Given) -> Result<()> {
        let copies = match (flag.name, self.renames.map(|renames| renames.copies)) {
            ("find-copies-harder", _) | ("find-copies", Some(Copies::FromModified)) | (_, Some(Copies::FromAll)) => {
                Copies::FromAll
            }
            ("find-copies", _) => Copies::FromModified,
            _ => Copies::None,
        };
        let mut renames = self.renames.filter(|_| flag.name == "find-copies-harder");
        renames = renames.or_else(|| Renames::new(copies, &flag.text().to_str_lossy()));
        self.renames.insert(renames.ok_or_else(|| flag.bad_value())?).copies = copies;
        Ok(())
    }

    fn set_overview(&mut self, flag: &Given) -> Result<()> {
        let (overview, size) = (self.overview.get_or_insert_default(), &mut self.stat_size);
        overview.stat |= flag.name.starts_with("stat") || flag.name == "patch-with-stat";
        match flag.name {
            "stat" => {
                let numbers = flag.text().split_str(",").filter(|number| !number.is_empty());
                for (slot, number) in [&mut size.width, &mut size.name_width, &mut size.count].into_iter().zip(numbers)
                {
                    *slot = number.to_str_lossy().parse().map_err(|_| flag.bad_value())?;
                }
            }
            "stat-width" => size.width = flag.number()?,
            "stat-name-width" => size.name_width = flag.number()?,
            "stat-graph-width" => size.graph_width = flag.number()?,
            "stat-count" => size.count = flag.number()?,
            "numstat" => overview.numbers = true,
            "shortstat" => overview.totals = true,
            "summary" => overview.summary = true,
            "patch" | "patch-with-stat" | "no-stat" => {}
            other => return Err(Error::usage(format!("the option '{other}' is not supported"))),
        }
        Ok(())
    }
}

fn current_folder(repo: &Repository) -> BString {
    as_prefix(repo.prefix().as_os_str().as_encoded_bytes())
}

fn as_prefix(folder: &[u8]) -> BString {
    let folder = folder.trim_end_with(|letter| letter == '/');
    if folder.is_empty() { BString::default() } else { [folder, b"/"].concat().into() }
}
