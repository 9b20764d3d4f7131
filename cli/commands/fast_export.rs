use std::ffi::OsString;
use std::io::BufWriter;
use std::path::PathBuf;
use std::process::ExitCode;

use bstr::{BString, ByteSlice};
use clap::{ArgAction, Args as _, ValueEnum};
use git_ferry_core::diff::{Copies, Renames};
use git_ferry_core::refs::Refspec;
use git_ferry_core::{Error, OpenOptions, Repository, Result, printable};
use git_ferry_exporters::stream::{FilteredTag, Options, Reencode, Signed, fast_export};

use crate::terminal::{descriptor, say};

#[derive(Clone, Copy, ValueEnum)]
enum SignedMode {
    Abort,
    #[value(alias = "ignore")]
    Verbatim,
    #[value(alias = "warn")]
    WarnVerbatim,
    Strip,
    WarnStrip,
}

#[derive(Clone, Copy, ValueEnum)]
enum FilteredMode {
    Abort,
    Drop,
    Rewrite,
}

#[derive(Clone, Copy, ValueEnum)]
enum ReencodeMode {
    Abort,
    #[value(aliases = ["true", "on", "1"])]
    Yes,
    #[value(aliases = ["false", "off", "0"])]
    No,
}

#[derive(clap::Args)]
#[command(args_override_self = true, arg_required_else_help = true)]
#[command(override_usage = "git-ferry fast-export [OPTIONS] [REVISIONS]... [-- PATHS...]")]
pub struct Arguments {
    /// Add comments, which Git skips, so that `git-ferry fast-import` gives back every id
    #[arg(long, conflicts_with_all = ["anonymize", "fake_missing_tagger"])]
    exact: bool,
    /// Insert a `progress` line after every N objects
    #[arg(long, value_name = "N")]
    progress: Option<u64>,
    /// What to do with signed tags [default: abort]
    #[arg(long, value_name = "MODE")]
    signed_tags: Option<SignedMode>,
    /// What to do with signed commits [default: strip]
    #[arg(long, value_name = "MODE")]
    signed_commits: Option<SignedMode>,
    /// What to do with a tag whose object is not exported [default: abort]
    #[arg(long, value_name = "MODE")]
    tag_of_filtered_object: Option<FilteredMode>,
    /// Whether to turn messages that declare an encoding into UTF-8 [default: abort]
    #[arg(long, value_name = "MODE")]
    reencode: Option<ReencodeMode>,
    /// Write renames, of files at least this similar (-M, -M90%)
    #[arg(long, value_name = "SHARE", num_args = 0..=1, require_equals = true, default_missing_value = "", overrides_with = "find_copies")]
    find_renames: Option<String>,
    /// Write copies too (-C); given twice, also from unchanged files
    #[arg(long, value_name = "SHARE", num_args = 0..=1, require_equals = true, default_missing_value = "", action = ArgAction::Append)]
    find_copies: Vec<String>,
    /// Look for copies in unchanged files too
    #[arg(long)]
    find_copies_harder: bool,
    /// Write neither renames nor copies
    #[arg(long, overrides_with_all = ["find_renames", "find_copies"])]
    no_renames: bool,
    /// Look for similar files only among this many (-l) [default: 1000]
    #[arg(long, value_name = "N")]
    rename_limit: Option<u64>,
    /// Save the marks of the commits
    #[arg(long, value_name = "FILE")]
    export_marks: Option<PathBuf>,
    /// Load marks, and leave out their commits
    #[arg(long, value_name = "FILE", conflicts_with = "import_marks_if_exists")]
    import_marks: Option<PathBuf>,
    /// The same, if the file exists
    #[arg(long, value_name = "FILE")]
    import_marks_if_exists: Option<PathBuf>,
    /// Give tags marks too, which tags of tags need
    #[arg(long)]
    mark_tags: bool,
    /// Invent a tagger for tags that have none
    #[arg(long)]
    fake_missing_tagger: bool,
    /// Start with `feature done` and end with `done`
    #[arg(long)]
    use_done_feature: bool,
    /// Name blobs by their ids, without their content
    #[arg(long)]
    no_data: bool,
    /// Write the content of blobs, which is the default
    #[arg(long, overrides_with = "no_data")]
    data: bool,
    /// List every file in every commit
    #[arg(long)]
    full_tree: bool,
    /// Replace all names, paths, messages and content
    #[arg(long)]
    anonymize: bool,
    /// Replace the word FROM by TO, or keep it
    #[arg(long, value_name = "FROM[:TO]", requires = "anonymize")]
    anonymize_map: Vec<OsString>,
    /// Name parents outside the range by their ids
    #[arg(long)]
    reference_excluded_parents: bool,
    /// Add an `original-oid` line to each object
    #[arg(long)]
    show_original_ids: bool,
    /// Rename refs as they are written
    #[arg(long, value_name = "REFSPEC")]
    refspec: Vec<OsString>,
    /// Revisions, ranges, paths, and options of `git rev-list` such as --all
    #[arg(last = true, value_name = "REVISIONS")]
    revisions: Vec<OsString>,
}

/// Moves whatever is not one of our options behind `--`, in its order, which matters to `git rev-list`.
pub fn set_revisions_apart(words: Vec<OsString>) -> Vec<OsString> {
    let command = Arguments::augment_args(clap::Command::new(""));
    let option = |name: &str| command.get_arguments().find(|option| option.get_long() == Some(name));
    let (mut own, mut revisions) = (Vec::<OsString>::new(), Vec::new());
    let mut words = words.into_iter();
    while let Some(word) = words.next() {
        let text = word.to_string_lossy().into_owned();
        let name = text.strip_prefix("--").map(|long| long.split('=').next().unwrap_or(long));
        let takes_value = |name: &str| {
            name == "threads"
                || option(name).is_some_and(|it| it.get_action().takes_values() && !it.is_require_equals_set())
        };
        match (text.split_at_checked(2), name) {
            (_, Some("" | "end-of-options")) => revisions.extend([word].into_iter().chain(&mut words)),
            (Some(("-M", share)), _) => own.push(format!("--find-renames={share}").into()),
            (Some(("-C", share)), _) => own.push(format!("--find-copies={share}").into()),
            (Some(("-l", "")), _) => own.extend(["--rename-limit".into()].into_iter().chain(words.next())),
            (Some(("-l", limit)), _) => own.push(format!("--rename-limit={limit}").into()),
            (Some(("-h", "")), _) | (_, Some("help")) => own.push(word),
            (_, Some(name)) if takes_value(name) && !text.contains('=') => {
                own.extend([word].into_iter().chain(words.next()))
            }
            (_, Some(name)) if takes_value(name) || option(name).is_some() => own.push(word),
            (_, Some(name))
                if name.strip_prefix("no-").and_then(option).is_some_and(|it| !it.get_action().takes_values()) =>
            {
                own.retain(|earlier| *earlier != *format!("--{}", &name[3..]));
            }
            _ => revisions.push(word),
        }
    }
    own.extend((!revisions.is_empty()).then(|| "--".into()));
    own.into_iter().chain(revisions).collect()
}

impl Arguments {
    pub fn run(self, open: &OpenOptions) -> Result<ExitCode> {
        let revisions: Vec<BString> = self.revisions.iter().map(|word| word.as_encoded_bytes().into()).collect();
        let (options, repo) = (self.options()?, Repository::discover(open)?);
        let mut out = BufWriter::with_capacity(128 << 10, descriptor(1)?);
        fast_export(&repo, &revisions, options, &mut out, &mut |warning| say(format_args!("warning: {warning}")))?;
        Ok(ExitCode::SUCCESS)
    }

    fn options(self) -> Result<Options> {
        let changes_ids = |mode: Option<SignedMode>| {
            matches!(mode, Some(SignedMode::Abort | SignedMode::Strip | SignedMode::WarnStrip))
        };
        if self.exact
            && (changes_ids(self.signed_tags)
                || changes_ids(self.signed_commits)
                || matches!(self.reencode, Some(ReencodeMode::Yes)))
        {
            return Err(Error::usage("--exact keeps every signature and encoding")
                .with_hint("leave out --signed-tags, --signed-commits and --reencode"));
        }
        let signed = |mode: SignedMode| match mode {
            SignedMode::Abort => Signed::Abort,
            SignedMode::Verbatim => Signed::Verbatim,
            SignedMode::WarnVerbatim => Signed::WarnVerbatim,
            SignedMode::Strip => Signed::Strip,
            SignedMode::WarnStrip => Signed::WarnStrip,
        };
        let mut options = Options::default();
        options.renames = self.renames()?;
        options.exact = self.exact;
        options.progress_every = self.progress.unwrap_or(0);
        options.signed_tags = self.signed_tags.map(signed);
        options.signed_commits = self.signed_commits.map(signed);
        options.filtered_tags = match self.tag_of_filtered_object {
            None | Some(FilteredMode::Abort) => FilteredTag::Abort,
            Some(FilteredMode::Drop) => FilteredTag::Drop,
            Some(FilteredMode::Rewrite) => FilteredTag::Rewrite,
        };
        options.reencode = match self.reencode {
            None | Some(ReencodeMode::Abort) => Reencode::Abort,
            Some(ReencodeMode::Yes) => Reencode::Yes,
            Some(ReencodeMode::No) => Reencode::No,
        };
        options.import_marks_may_be_absent = self.import_marks_if_exists.is_some();
        options.import_marks = self.import_marks.or(self.import_marks_if_exists);
        options.export_marks = self.export_marks;
        options.mark_tags = self.mark_tags;
        options.fake_missing_tagger = self.fake_missing_tagger;
        options.use_done_feature = self.use_done_feature;
        options.no_data = self.no_data;
        options.full_tree = self.full_tree;
        options.reference_excluded_parents = self.reference_excluded_parents;
        options.show_original_ids = self.show_original_ids;
        options.refspecs =
            self.refspec.iter().map(|spec| Refspec::parse(spec.as_encoded_bytes())).collect::<Result<_>>()?;
        options.anonymize = self.anonymize.then(|| self.anonymize_map.iter().map(chosen_word).collect()).transpose()?;
        Ok(options)
    }

    fn renames(&self) -> Result<Option<Renames>> {
        let copies = match self.find_copies.len() {
            count if count > 1 || self.find_copies_harder => Copies::FromAll,
            1 => Copies::FromModified,
            _ if self.find_renames.is_some() => Copies::None,
            _ => return Ok(None),
        };
        let share = self.find_copies.last().or(self.find_renames.as_ref()).map_or("", String::as_str);
        let mut renames = Renames::new(copies, share)
            .ok_or_else(|| Error::usage(format!("-M and -C take a share such as 60%, not '{}'", printable(share))))?;
        renames.limit = self.rename_limit.unwrap_or(renames.limit);
        Ok(Some(renames))
    }
}

fn chosen_word(pair: &OsString) -> Result<(BString, BString)> {
    let pair = pair.as_encoded_bytes();
    let (from, to) = pair.split_once_str(":").unwrap_or((pair, pair));
    if from.is_empty() || to.is_empty() {
        Err(Error::usage("--anonymize-map token cannot be empty"))
    } else {
        Ok((from.into(), to.into()))
    }
}
