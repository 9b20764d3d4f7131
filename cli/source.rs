//! The arguments that name a source and say how it is to be converted.

use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches};
use git_ferry_core::OpenOptions;
use git_ferry_core::convert::{
    COMMON_SETTINGS, CONTROL_SETTINGS, Conversion, RESHAPING_SETTINGS, Registry, Setting, Shape,
};

pub const REGISTRY: Registry<'static> =
    Registry { importers: git_ferry_importers::ALL, exporters: git_ferry_exporters::ALL };

#[derive(clap::Args)]
#[command(args = settings().map(|(heading, help, setting)| flag(setting).help(help).help_heading(heading)))]
pub struct Source {
    /// A repository, a dump, bundle or stream (which may be compressed), a URL, or - for standard input
    #[arg(value_name = "SRC")]
    source: PathBuf,
    /// The source's format, if its content does not tell
    #[arg(long, value_name = "FORMAT")]
    from: Option<String>,
    /// A file of settings, as `inspect --write-plan` writes it. Flags override it
    #[arg(long, value_name = "FILE")]
    plan: Option<PathBuf>,
}

/// Each setting once, with its heading and its help. Formats may share a key, each with its own meaning.
fn settings() -> impl Iterator<Item = (String, String, Setting)> {
    let common =
        COMMON_SETTINGS.iter().map(|it| ("For sources other than Git and streams".into(), it.help.into(), *it));
    let own = || REGISTRY.importers.iter().flat_map(|it| it.settings().iter().map(|setting| (it.name(), *setting)));
    let mut seen = std::collections::HashSet::new();
    let described = move |(format, setting): (&str, Setting)| {
        let helps: Vec<String> = own()
            .filter(|(_, it)| it.key == setting.key)
            .map(|(format, it)| format!("{format}: {}", it.help))
            .collect();
        match helps.len() {
            1 => (format!("For {format} sources"), setting.help.into(), setting),
            _ => ("For several kinds of source".into(), helps.join(". "), setting),
        }
    };
    let reshaping = RESHAPING_SETTINGS.iter().map(|it| ("To reshape any source".into(), it.help.into(), *it));
    let control = CONTROL_SETTINGS.iter().map(|it| ("To say when a run stops".into(), it.help.into(), *it));
    control
        .chain(common)
        .chain(reshaping)
        .chain(own().filter(move |(_, setting)| seen.insert(setting.key)).map(described))
}

fn flag(setting: Setting) -> Arg {
    let flag = Arg::new(setting.key).long(setting.key);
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
        let mut given: Vec<(usize, &str, &String)> = Vec::new();
        for (_, _, Setting { key, shape, .. }) in settings() {
            if shape != Shape::Flag {
                let texts =
                    matches.indices_of(key).into_iter().flatten().zip(matches.get_many(key).into_iter().flatten());
                given.extend(texts.map(|(position, text)| (position, key, text)));
            } else if matches.get_flag(key) {
                conversion.flags.set(key, Vec::new());
            }
        }
        given.sort();
        given.into_iter().for_each(|(_, key, text)| conversion.flags.add(key, text.clone()));
        conversion
    }
}
