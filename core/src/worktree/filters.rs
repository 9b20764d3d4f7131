//! Between stored content and a file's content: line ends, `$Id$`, encodings and the user's filters.

use std::io::{self, Read, Write};
use std::path::Path;

use bstr::{BString, ByteSlice};
use gix_filter::Pipeline;
use gix_filter::driver::apply::Delay;
use gix_filter::eol::{self, AutoCrlf};
use gix_filter::pipeline::convert::to_worktree;
use gix_filter::pipeline::{CrlfRoundTripCheck, Options};

use crate::attributes::{Attribute, Attributes};
use crate::error::{Error, Result};
use crate::id::HashKind;
use crate::platform::path_from_bytes;
use crate::repo::{Config, Repository};

/// Attributes, and the configuration that gives them meaning.
pub(super) struct Filters {
    pub attributes: Attributes,
    options: Options,
    context: gix_command::Context,
    hash: HashKind,
}

impl Filters {
    pub fn new(config: &Config, repo: Option<&Repository>, attributes: Attributes) -> Result<Self> {
        let options = Options {
            drivers: drivers(config)?,
            eol_config: line_ends(config)?,
            crlf_roundtrip_check: CrlfRoundTripCheck::Skip,
            ..Default::default()
        };
        let context = gix_command::Context {
            git_dir: repo.map(|repo| repo.git_dir().to_owned()),
            worktree_dir: repo.and_then(Repository::work_tree).map(Path::to_owned),
            ..Default::default()
        };
        Ok(Self { attributes, options, context, hash: repo.map(Repository::hash).unwrap_or_default() })
    }

    /// One thread's filter programs.
    pub fn start(&self) -> Pipeline {
        Pipeline::new(self.context.clone(), self.hash.to_gix(), self.options.clone())
    }

    /// Whether a file may differ from what is stored for it.
    pub fn may_convert(&self, path: &[u8]) -> Result<bool> {
        let names = ["text", "crlf", "eol", "filter", "ident", "working-tree-encoding"];
        let [text, crlf, eol, others @ ..] = self.attributes.get(path, names)?;
        let is_on = |attribute: &Attribute| matches!(attribute, Attribute::Set | Attribute::Value(_));
        let line_ends = &self.options.eol_config;
        Ok(line_ends.auto_crlf == AutoCrlf::Enabled
            || line_ends.eol == Some(eol::Mode::CrLf) && (is_on(&text) || is_on(&crlf))
            || eol == Attribute::Value("crlf".into())
            || others.iter().any(is_on))
    }

    pub fn write(&self, pipeline: &mut Pipeline, path: &[u8], stored: &[u8], out: &mut dyn Write) -> Result<()> {
        if !self.may_convert(path)? {
            return Ok(out.write_all(stored)?);
        }
        let options = to_worktree::Options { can_delay: Delay::Forbid, ..Default::default() };
        let converted = pipeline.convert_to_worktree(
            stored,
            path.as_bstr(),
            &mut |path, outcome| self.attributes.look_up(path, outcome),
            options,
        );
        let copied = io::copy(&mut converted.map_err(Error::foreign)?, out).map(drop);
        copied.map_err(|error| Error::from(error).at("while its filter ran"))
    }

    /// What would be stored for a file. `had_crlf` keeps automatic conversion off, as it is for a blob with CRLF.
    pub fn to_stored(&self, pipeline: &mut Pipeline, path: &[u8], file: &[u8], had_crlf: bool) -> Result<Vec<u8>> {
        self.attributes.get(path, [])?;
        let converted = pipeline.convert_to_git(
            file,
            path_from_bytes(path),
            &mut |path, outcome| self.attributes.look_up(path, outcome),
            &mut |blob| Ok(had_crlf.then(|| *blob = b"line\r\n".to_vec())),
        );
        let mut stored = Vec::with_capacity(file.len());
        converted.map_err(Error::foreign)?.read_to_end(&mut stored)?;
        Ok(stored)
    }
}

/// Gives stored content the form that a checkout would, without a work tree.
pub struct Smudger(Filters, std::cell::RefCell<Pipeline>);

impl Smudger {
    pub fn new(repo: &Repository, attributes: Attributes) -> Result<Self> {
        let filters = Filters::new(repo.config(), Some(repo), attributes)?;
        let pipeline = filters.start().into();
        Ok(Self(filters, pipeline))
    }

    pub fn attributes(&self) -> &Attributes {
        &self.0.attributes
    }

    pub fn may_convert(&self, path: &[u8]) -> Result<bool> {
        self.0.may_convert(path)
    }

    pub fn convert(&self, path: &[u8], stored: &[u8]) -> Result<Vec<u8>> {
        let mut file = Vec::with_capacity(stored.len());
        self.0.write(&mut self.1.borrow_mut(), path, stored, &mut file).map(|()| file)
    }
}

fn drivers(config: &Config) -> Result<Vec<gix_filter::Driver>> {
    let driver = |name: BString| {
        let command = |key: &str| {
            let line: BString = config.strings_in("filter", &name, key).pop().filter(|line| !line.is_empty())?;
            Some(config.handed_down_to_filter(line))
        };
        let [clean, smudge, process] = ["clean", "smudge", "process"].map(command);
        let required = config.boolean(&format!("filter.{name}.required"))?.unwrap_or(false);
        Ok(gix_filter::Driver { name, clean, smudge, process, required })
    };
    config.names_in("filter").into_iter().map(driver).collect()
}

fn line_ends(config: &Config) -> Result<eol::Configuration> {
    let auto_crlf = match config.string("core.autocrlf") {
        Some(value) if value.eq_ignore_ascii_case(b"input") => AutoCrlf::Input,
        _ if config.boolean("core.autocrlf")? == Some(true) => AutoCrlf::Enabled,
        _ => AutoCrlf::Disabled,
    };
    let eol = match &config.string("core.eol").unwrap_or_default().to_ascii_lowercase()[..] {
        b"crlf" => Some(eol::Mode::CrLf),
        b"lf" => Some(eol::Mode::Lf),
        _ => None,
    };
    Ok(eol::Configuration { auto_crlf, eol })
}
