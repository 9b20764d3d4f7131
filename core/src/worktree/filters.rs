//! From stored content to a file's content: line ends, `$Id$`, encodings and the user's filters.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use bstr::{BStr, BString, ByteSlice};
use gix_attributes::search::{MetadataCollection, Outcome};
use gix_filter::driver::apply::Delay;
use gix_filter::eol::{self, AutoCrlf};
use gix_filter::pipeline::convert::to_worktree;
use gix_glob::pattern::Case;

use crate::diff::TreeDiff;
use crate::error::{Error, Result};
use crate::files;
use crate::id::ObjectId;
use crate::object::{Entry, Kind, Objects};
use crate::platform::path_from_bytes;
use crate::repo::{Config, Repository, is_set_to_true, user_file};
use crate::store::Content;

const CONVERTING: [&str; 6] = ["crlf", "eol", "filter", "ident", "text", "working-tree-encoding"];

/// The attributes of one tree, and the configuration that gives them meaning.
pub(super) struct Filters<'r> {
    repo: &'r Repository,
    attributes: gix_attributes::Search,
    collection: MetadataCollection,
    options: gix_filter::pipeline::Options,
    case: Case,
}

/// One thread's filter programs.
pub(super) struct Filter<'a> {
    filters: &'a Filters<'a>,
    pipeline: gix_filter::Pipeline,
}

impl<'r> Filters<'r> {
    pub fn new(repo: &'r Repository, tree: ObjectId) -> Result<Self> {
        let config = repo.config();
        let system = (!is_set_to_true("GIT_ATTR_NOSYSTEM")).then(|| PathBuf::from("/etc/gitattributes"));
        let globals = system.into_iter().chain(config.path("core.attributesFile").or_else(|| user_file("attributes")));
        let mut collection = MetadataCollection::default();
        let mut attributes = gix_attributes::Search::new_globals(globals, &mut Vec::new(), &mut collection)?;
        let files = TreeDiff::new(repo.store(), None).changes(None, tree)?;
        let files: Vec<(BString, Entry)> = files.into_iter().filter_map(|file| Some((file.path, file.new?))).collect();
        // Later lists win, so the deeper ones go last, and the repository's own after them all.
        let is_list = |(path, entry): &&(BString, Entry)| {
            entry.mode.is_regular() && path.rsplit_str("/").next() == Some(b".gitattributes")
        };
        let mut lists: Vec<_> = files.iter().filter(is_list).collect();
        lists.sort_by_key(|(path, _)| path.len());
        for (path, entry) in lists {
            let (text, is_top) = (repo.store().read(entry.id, Kind::Blob)?, !path.contains(&b'/'));
            attributes.add_patterns_buffer(
                &text,
                path_from_bytes(path).to_owned(),
                Some(Path::new("")),
                &mut collection,
                is_top,
            )?;
        }
        let own = repo.common_dir().join("info/attributes");
        attributes.add_patterns_buffer(
            &files::read_if_present(&own)?.unwrap_or_default(),
            own,
            None,
            &mut collection,
            true,
        )?;

        let options = gix_filter::pipeline::Options {
            drivers: drivers(config)?,
            eol_config: line_ends(config)?,
            ..Default::default()
        };
        let case = if config.boolean("core.ignoreCase")? == Some(true) { Case::Fold } else { Case::Sensitive };
        Ok(Self { repo, attributes, collection, options, case })
    }

    pub fn start(&self) -> Filter<'_> {
        let context = gix_command::Context {
            git_dir: Some(self.repo.git_dir().to_owned()),
            worktree_dir: self.repo.work_tree().map(Path::to_owned),
            ..Default::default()
        };
        Filter {
            filters: self,
            pipeline: gix_filter::Pipeline::new(context, self.repo.hash().to_gix(), self.options.clone()),
        }
    }

    fn look_up(&self, path: &BStr, outcome: &mut Outcome) {
        outcome.initialize(&self.collection);
        self.attributes.pattern_matching_relative_path(path, self.case, Some(false), outcome);
    }

    fn may_convert(&self, path: &BStr) -> bool {
        let mut outcome = Outcome::default();
        outcome.initialize_with_selection(&self.collection, CONVERTING);
        self.look_up(path, &mut outcome);
        let wants_crlf = self.options.eol_config.eol == Some(eol::Mode::CrLf);
        let converts =
            |found: gix_attributes::search::Match<'_>| match (found.assignment.name.as_str(), found.assignment.state) {
                (_, state) if state.is_unspecified() || state.is_unset() => false,
                ("text" | "crlf", _) => wants_crlf,
                ("eol", state) => state.as_bstr().is_some_and(|value| value == "crlf"),
                _ => true,
            };
        self.options.eol_config.auto_crlf == AutoCrlf::Enabled || outcome.iter_selected().any(converts)
    }
}

impl Filter<'_> {
    pub fn write(&mut self, path: &BString, content: Content, out: &mut dyn Write) -> Result<()> {
        if !self.filters.may_convert(path.as_bstr()) {
            return content.write_to(out);
        }
        let stored = content.into_bytes()?;
        let options = to_worktree::Options { can_delay: Delay::Forbid, ..Default::default() };
        let converted = self.pipeline.convert_to_worktree(
            &stored,
            path.as_bstr(),
            &mut |path, outcome| self.filters.look_up(path, outcome),
            options,
        );
        Ok(io::copy(&mut converted.map_err(Error::foreign)?, out).map(drop)?)
    }
}

fn drivers(config: &Config) -> Result<Vec<gix_filter::Driver>> {
    let driver = |name: BString| {
        let [clean, smudge, process] = ["clean", "smudge", "process"]
            .map(|key| config.strings_in("filter", &name, key).pop().filter(|it| !it.is_empty()));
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
