//! The flags and settings of `archive`.

use std::path::PathBuf;

use bstr::{BString, ByteSlice};
use git_ferry_core::date::Date;
use git_ferry_core::drop_in::{Flag, Given};
use git_ferry_core::object::Mode;
use git_ferry_core::quote::unquote;
use git_ferry_core::{AtPath, Config, Error, Result, excerpt, is_executable};

pub(super) const FLAGS: &[Flag] = &[
    Flag("--format=FORMAT", "tar, tar.gz, tgz, zip or one of tar.NAME.command [default: by the output's name, or tar]"),
    Flag("-l, --list", "List the formats"),
    Flag("-o, --output=FILE", "Write to FILE"),
    Flag("--prefix=PREFIX", "Put this in front of each path"),
    Flag("--add-file=FILE", "Add a file that is not tracked, under the prefix so far"),
    Flag("--add-virtual-file=PATH:CONTENT", "Add a file with this content"),
    Flag("--[no-]worktree-attributes", "Take .gitattributes from the work tree"),
    Flag("--mtime=TIME", "The time of all files [default: that of the commit]"),
    Flag("--[no-]recurse-submodules", "Include the files of submodules"),
    Flag("--[no-]lfs", "Put the content of Git LFS in place of its pointers"),
    Flag("-v, --[no-]verbose", "Show each path on standard error"),
    Flag("-0", "Do not compress"),
    Flag("-1", "Compress fastest"),
    Flag("-2", "Compress at level 2"),
    Flag("-3", "Compress at level 3"),
    Flag("-4", "Compress at level 4"),
    Flag("-5", "Compress at level 5"),
    Flag("-6", "Compress at level 6, the default"),
    Flag("-7", "Compress at level 7"),
    Flag("-8", "Compress at level 8"),
    Flag("-9", "Compress best; the program of a tar.NAME.command may take more, such as -19"),
];

#[derive(Clone, Default, PartialEq, Eq)]
pub(super) enum Format {
    #[default]
    Tar,
    Gzip,
    Zip,
    /// A command that reads the tar.
    Filter(BString),
}

#[derive(Default)]
pub(super) struct Options {
    pub format: Format,
    pub level: Option<u32>,
    pub output: Option<PathBuf>,
    pub prefix: BString,
    /// Each with its whole path in the archive.
    pub extra_files: Vec<(BString, Mode, Vec<u8>)>,
    pub seconds: Option<u64>,
    pub umask: u32,
    pub uses_work_tree: bool,
    pub has_submodules: bool,
    pub has_lfs: bool,
    pub is_verbose: bool,
}

pub(super) fn formats(config: &Config) -> Vec<(BString, Format)> {
    let mut all: Vec<(BString, Format)> =
        vec![("tar".into(), Format::Tar), ("tgz".into(), Format::Gzip), ("tar.gz".into(), Format::Gzip)];
    for name in config.names_in("tar") {
        let Some(command) = config.strings_in("tar", &name, "command").pop().filter(|it| !it.is_empty()) else {
            continue;
        };
        let format = if command == "git archive gzip" { Format::Gzip } else { Format::Filter(command) };
        match all[1..].iter_mut().find(|(known, _)| *known == name) {
            Some((_, known)) => *known = format,
            None => all.push((name, format)),
        }
    }
    all.into_iter().chain([("zip".into(), Format::Zip)]).collect()
}

impl Options {
    pub fn new(config: &Config, flags: &[Given]) -> Result<Self> {
        let (mut options, mut format) = (Self { umask: umask(config)?, ..Self::default() }, None);
        for flag in flags {
            match flag.name {
                "format" => format = Some(flag.text()),
                "output" => options.output = flag.path(),
                "prefix" => options.prefix = flag.text().into(),
                "add-file" => options.add_file(flag.path().unwrap_or_default())?,
                "add-virtual-file" => {
                    options.extra_files.push(virtual_file(flag.text()).ok_or_else(|| flag.bad_value())?)
                }
                "worktree-attributes" => options.uses_work_tree = flag.is_on,
                "mtime" => {
                    options.seconds = Some(
                        Date::parse_approximate(flag.text()).ok_or_else(|| flag.bad_value())?.seconds.max(0) as u64,
                    )
                }
                "recurse-submodules" => options.has_submodules = flag.is_on,
                "lfs" => options.has_lfs = flag.is_on,
                "verbose" => options.is_verbose = flag.is_on,
                first_digit => {
                    let level: String = format!("{first_digit}{}", flag.text().as_bstr());
                    options.level = Some(level.parse().map_err(|_| flag.bad_value())?);
                }
            }
        }
        let output = options.output.as_ref().map_or(&[][..], |path| path.as_os_str().as_encoded_bytes());
        let is_meant = |name: &[u8]| {
            format.map_or_else(
                || output.strip_suffix(name).is_some_and(|it| matches!(it, [_, .., b'.'])),
                |it| it == name,
            )
        };
        options.format = match (formats(config).into_iter().find(|(name, _)| is_meant(name)), format) {
            (None, Some(name)) => return Err(Error::invalid(format!("Unknown archive format '{}'", excerpt(name)))),
            (found, _) => found.map(|(_, format)| format).unwrap_or_default(),
        };
        let name: &str = match (&options.format, options.level) {
            (Format::Tar, Some(_)) => "tar",
            (Format::Gzip, Some(10..)) => "tar.gz",
            (Format::Zip, Some(10..)) => "zip",
            _ => return Ok(options),
        };
        Err(Error::invalid(format!("Argument not supported for format '{name}': -{}", options.level.unwrap_or(0))))
    }

    fn add_file(&mut self, path: PathBuf) -> Result<()> {
        let found = path.metadata().at_path(&path)?;
        if !found.is_file() {
            return Err(Error::invalid("Not a regular file")).at_path(&path);
        }
        let name = [&self.prefix, path.file_name().unwrap_or_default().as_encoded_bytes()].concat();
        let mode = if is_executable(&found) { Mode::EXECUTABLE } else { Mode::FILE };
        self.extra_files.push((name.into(), mode, std::fs::read(&path).at_path(&path)?));
        Ok(())
    }
}

fn virtual_file(text: &[u8]) -> Option<(BString, Mode, Vec<u8>)> {
    let (path, content) = match text {
        [b'"', ..] => unquote(text).ok().and_then(|(rest, path)| Some((path, rest.strip_prefix(b":")?)))?,
        _ => text.split_once_str(":").map(|(path, content)| (path.into(), content))?,
    };
    (!path.is_empty()).then(|| (path.into(), Mode::FILE, content.into()))
}

fn umask(config: &Config) -> Result<u32> {
    match config.string("tar.umask") {
        None => Ok(0o002),
        Some(text) if text == "user" => git_ferry_core::files::umask(),
        Some(_) => {
            let mask: Option<u32> = config.integer("tar.umask").ok().flatten().and_then(|mask| mask.try_into().ok());
            mask.ok_or_else(|| config.bad_value("tar.umask", "a mask such as 0022, or user"))
        }
    }
}
