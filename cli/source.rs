//! The arguments that name a source and say how it is to be converted.

use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches};
use git_ferry_core::OpenOptions;
use git_ferry_core::convert::{COMMON_SETTINGS, Conversion, Registry, Setting, Shape};

pub const REGISTRY: Registry<'static> =
    Registry { importers: git_ferry_importers::ALL, exporters: git_ferry_exporters::ALL };

#[derive(clap::Args)]
#[command(args = settings().map(|(heading, setting)| flag(setting).help_heading(heading)))]
pub struct Source {
    /// A repository, a dump or stream (which may be compressed), a URL, or - for standard input
    #[arg(value_name = "SRC")]
    source: PathBuf,
    /// The source's format, if its content does not tell
    #[arg(long, value_name = "FORMAT")]
    from: Option<String>,
    /// A file of settings, as `inspect --write-plan` writes it. Flags override it
    #[arg(long, value_name = "FILE")]
    plan: Option<PathBuf>,
}

/// Each setting once, under the heading of the first format that has it.
fn settings() -> impl Iterator<Item = (String, Setting)> {
    let common = COMMON_SETTINGS.iter().map(|setting| ("For sources other than Git and streams".to_owned(), *setting));
    let own = REGISTRY
        .importers
        .iter()
        .flat_map(|it| it.settings().iter().map(|setting| (format!("For {} sources", it.name()), *setting)));
    let mut seen = std::collections::HashSet::new();
    common.chain(own).filter(move |(_, setting)| seen.insert(setting.key))
}

fn flag(setting: Setting) -> Arg {
    let flag = Arg::new(setting.key).long(setting.key).help(setting.help);
    match setting.shape {
        Shape::Text(name, _) => flag.value_name(name),
        Shape::List(name, _) => flag.value_name(name).action(ArgAction::Append),
        _ => flag.action(ArgAction::SetTrue),
    }
}

impl Source {
    pub fn conversion(self, open: OpenOptions, matches: &ArgMatches) -> Conversion {
        let mut conversion = Conversion::of(self.source);
        (conversion.from, conversion.plan_file, conversion.open) = (self.from, self.plan, open);
        for (_, Setting { key, shape, .. }) in settings() {
            let texts = if shape == Shape::Flag {
                matches.get_flag(key).then(Vec::new)
            } else {
                matches.get_many(key).map(|texts| texts.cloned().collect())
            };
            texts.into_iter().for_each(|texts| conversion.flags.set(key, texts));
        }
        conversion
    }
}
