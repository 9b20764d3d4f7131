//! A source with its converter and its plan, ready to be read.

use std::path::{Path, PathBuf};

use super::authors::Authors;
use super::clone::Git;
use super::plan::{AUTHORS, COMMON_SETTINGS, CONTROL_SETTINGS, ENCODING};
use super::reshape::{self, RESHAPING_SETTINGS, Rules};
use super::{
    Auditor, Conversion, GIT, HistoryWriter, Importer, Plan, Registry, Report, Setting, Source, lfs_store,
    unknown_format,
};
use crate::error::{Error, Result};
use crate::id::HashKind;
use crate::progress::Progress;
use crate::repo::OpenOptions;
use crate::text::Encoding;

pub(super) struct Job<'a> {
    pub importer: &'a dyn Importer,
    /// The settings that apply to this source.
    pub known: Vec<Setting>,
    pub plan: Plan,
    pub authors: Authors,
    /// For messages and authors that are not UTF-8.
    pub text_fallback: Encoding,
    pub temporary_folder: PathBuf,
    pub is_verifying: bool,
    pub rules: Rules,
    /// As far as it is known before the source is read.
    pub report: Report,
    pub open: &'a OpenOptions,
    pub progress: &'a dyn Progress,
}

impl<'a> Job<'a> {
    pub fn new(
        conversion: &'a Conversion,
        registry: Registry<'a>,
        progress: &'a dyn Progress,
    ) -> Result<(Self, Source)> {
        let source = Source::open(&conversion.source, &conversion.open)?;
        let importer = choose_importer(&source, conversion.from.as_deref(), registry)?;
        let mut known =
            [if importer.keeps_ids() { &[] } else { COMMON_SETTINGS }, importer.settings(), RESHAPING_SETTINGS]
                .concat();
        // A converter from elsewhere may have a setting of its own under one of these keys.
        let is_free = |setting: &&Setting| importer.settings().iter().all(|own| own.key != setting.key);
        known.extend(CONTROL_SETTINGS.iter().filter(is_free));
        let report = Report { from: importer.name(), source_bytes: source.stored_size(), ..Report::default() };
        let mut job = Self {
            importer,
            known,
            plan: Plan::default(),
            authors: Authors::default(),
            text_fallback: Encoding::WINDOWS_1252,
            temporary_folder: std::env::temp_dir(),
            is_verifying: false,
            rules: Rules::of(&Plan::default())?,
            report,
            open: &conversion.open,
            progress,
        };
        let file = conversion.plan_file.as_ref().map(|path| Plan::read(path, &job.known)).transpose()?;
        job.follow(file.unwrap_or_default().with(&conversion.flags, &job.known, importer.name())?)?;
        Ok((job, source))
    }

    pub fn follow(&mut self, plan: Plan) -> Result<()> {
        self.text_fallback = plan.encoding(ENCODING)?.unwrap_or(Encoding::WINDOWS_1252);
        self.authors = plan
            .text(AUTHORS)
            .map(|path| Authors::read(Path::new(path), self.text_fallback, &mut self.report))
            .transpose()?
            .unwrap_or_default();
        (self.rules, self.plan) = (Rules::of(&plan)?, plan);
        Ok(())
    }

    /// That of the result.
    pub fn hash(&self, source: &Source) -> Result<HashKind> {
        self.rules.hash.map_or_else(|| self.importer.hash(source), Ok)
    }

    pub fn reshapes(&self, source: &Source) -> Result<bool> {
        Ok(!self.rules.leave_alone(self.importer.hash(source)?))
    }

    pub fn import(&self, source: Source, history: &mut HistoryWriter<'_>) -> Result<()> {
        if self.reshapes(&source)? {
            reshape::import(self, source, history)
        } else {
            self.import_as_it_is(source, history)
        }
    }

    pub fn audit(&self, source: Source, auditor: &mut Auditor<'_>) -> Result<()> {
        let name = source.name();
        self.importer.audit(source, auditor).map_err(|error| error.at(name))
    }

    pub fn import_as_it_is(&self, source: Source, history: &mut HistoryWriter<'_>) -> Result<()> {
        let name = source.name();
        let ignored = source.ignored.clone();
        let is_reshaped = self.reshapes(&source)?;
        self.importer.import(source, history).map_err(|error| error.at(&name))?;
        history.note_ignored_bytes(&name, &ignored);
        if self.importer.keeps_ids() && self.importer.name() != GIT && !is_reshaped {
            lfs_store::report_content_left_behind(history)?;
        }
        history.finish(!self.importer.keeps_ids())
    }
}

fn choose_importer<'a>(source: &Source, from: Option<&str>, registry: Registry<'a>) -> Result<&'a dyn Importer> {
    let importers = || std::iter::once(&Git as &dyn Importer).chain(registry.importers.iter().copied());
    let known = || importers().map(Importer::name).collect::<Vec<_>>().join(", ");
    match from {
        Some(name) => {
            importers().find(|importer| importer.name() == name).ok_or_else(|| unknown_format("--from", name, &known()))
        }
        None => importers().find(|importer| importer.recognises(source)).ok_or_else(|| {
            Error::invalid(format!("cannot tell what {} is", source.name()))
                .with_hint(format!("name its format with --from: {}", known()))
        }),
    }
}
