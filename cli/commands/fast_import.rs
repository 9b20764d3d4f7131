use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::Arc;

use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, value_parser};
use git_ferry_core::{OpenOptions, Repository, Result};
use git_ferry_importers::stream::{Channels, Options, Outcome, fast_import};

use crate::terminal::{descriptor, say};

const SIGNATURE_MODES: &str = "What to do with signed commits: verbatim, warn-verbatim, strip, warn-strip, abort, \
    strip-if-invalid, abort-if-invalid or sign-if-invalid[=KEY] [default: verbatim]";

/// The options that the importer reads itself, since a stream can give them too: name, value, help.
const OPTIONS: [(&str, Option<&str>, &str); 20] = [
    ("force", None, "Update branches even where commits would be lost"),
    ("quiet", None, "Show no statistics"),
    ("stats", None, "Show statistics, which is the default"),
    ("done", None, "Fail unless the stream ends with `done`"),
    ("date-format", Some("FORMAT"), "raw, raw-permissive, rfc2822 or now"),
    ("allow-unsafe-features", None, "Let the stream name files on this machine"),
    ("import-marks", Some("FILE"), "Load marks before reading the stream"),
    ("import-marks-if-exists", Some("FILE"), "The same, if the file exists"),
    ("export-marks", Some("FILE"), "Save the marks at each checkpoint and at the end"),
    ("relative-marks", None, "Take the following marks files as inside .git/info/fast-import"),
    ("no-relative-marks", None, "Take the following marks files as they are given"),
    ("rewrite-submodules-from", Some("NAME:FILE"), "The marks from exporting a submodule"),
    ("rewrite-submodules-to", Some("NAME:FILE"), "The marks from importing that submodule"),
    ("signed-commits", Some("MODE"), SIGNATURE_MODES),
    ("signed-tags", Some("MODE"), "The same, for tags"),
    ("export-pack-edges", Some("FILE"), "Append each pack's name and its last commits"),
    ("depth", Some("N"), "The longest chain of deltas [default: 50]"),
    ("big-file-threshold", Some("SIZE"), "Stream larger blobs, without deltas [default: 32m]"),
    ("max-pack-size", Some("SIZE"), "Start a new pack before one grows past this"),
    ("active-branches", Some("N"), "Has no effect: any number of branches costs the same"),
];

#[derive(clap::Args)]
#[command(args = OPTIONS.map(option), infer_long_args = true)]
pub struct Arguments {
    /// Answer `ls`, `cat-blob` and `get-mark` on this descriptor rather than on standard output
    #[arg(long, value_name = "FD", value_parser = value_parser!(i32).range(0..))]
    cat_blob_fd: Option<i32>,
}

fn option((name, value, help): (&'static str, Option<&'static str>, &'static str)) -> Arg {
    let option =
        Arg::new(name).long(name).help(help).action(ArgAction::Append).value_parser(value_parser!(std::ffi::OsString));
    match value {
        Some(value) => option.value_name(value),
        None => option.num_args(0).default_missing_value(""),
    }
}

fn options_in_order(matches: &ArgMatches) -> Result<Options> {
    let mut given = Vec::new();
    for (name, value, _) in
        OPTIONS.into_iter().filter(|(name, ..)| matches.value_source(name) == Some(ValueSource::CommandLine))
    {
        let values = matches.get_raw(name).into_iter().flatten().map(|text| value.map(|_| text.as_encoded_bytes()));
        given.extend(
            matches.indices_of(name).into_iter().flatten().zip(values).map(|(position, value)| (position, name, value)),
        );
    }
    given.sort_unstable();
    let mut options = Options::default();
    given.into_iter().try_for_each(|(_, name, value)| options.set(name, value))?;
    Ok(options)
}

impl Arguments {
    pub fn run(self, open: &OpenOptions, matches: &ArgMatches) -> Result<ExitCode> {
        // Before anything else is opened, and could be taken for that descriptor.
        let mut replies = self.cat_blob_fd.map(descriptor).transpose()?;
        let (options, repo) = (options_in_order(matches)?, Repository::discover(open)?);
        git_ferry_core::leftovers::sweep_repository(&repo);
        let wants_checkpoint = Arc::default();
        git_ferry_core::platform::on_user_signal(Arc::clone(&wants_checkpoint))?;
        let mut channels = Channels {
            wants_checkpoint: &wants_checkpoint,
            out: &mut descriptor(1)?,
            replies: replies.as_mut().map(|file| file as &mut dyn Write),
            warn: &mut |warning| say(format_args!("warning: {warning}")),
        };
        let outcome = fast_import(&repo, &mut io::stdin().lock(), options, &mut channels)?;
        if outcome.wants_stats {
            show_stats(&outcome);
        }
        Ok(if outcome.has_refused_update { ExitCode::FAILURE } else { ExitCode::SUCCESS })
    }
}

fn show_stats(outcome: &Outcome) {
    let rule = "-".repeat(69);
    say(format_args!("fast-import statistics:\n{rule}"));
    say(format_args!("Total objects:   {:10}", outcome.objects.iter().map(|(_, count)| count).sum::<u64>()));
    for (kind, count) in outcome.objects {
        say(format_args!("      {:7}:   {count:10}", format!("{kind}s")));
    }
    say(format_args!("Total branches:  {:10}\n      marks:     {:10}\n{rule}", outcome.branches, outcome.marks));
}
