//! The marks of an import, and the files that carry them between runs.

use std::path::{Path, PathBuf};

use foldhash::HashMap;
use git_ferry_core::object::{Kind, Objects};
use git_ferry_core::stream::{Mark, read_marks, write_marks};
use git_ferry_core::{AtPath, Error, ObjectId, Repository, Result};

use super::options::{MarksFile, Options};

#[derive(Default)]
pub(super) struct Marks {
    objects: HashMap<Mark, (ObjectId, Kind)>,
    export_path: Option<PathBuf>,
}

fn path_of(file: &MarksFile, repo: &Repository) -> PathBuf {
    if file.is_relative { repo.common_dir().join("info/fast-import").join(&file.path) } else { file.path.clone() }
}

fn read_required(path: &Path) -> Result<Vec<(Mark, ObjectId)>> {
    read_marks(path)?.ok_or_else(|| Error::missing("there is no such marks file")).at_path(path)
}

impl Marks {
    pub fn load(options: &Options, repo: &Repository) -> Result<Self> {
        let mut marks =
            Self { export_path: options.export_marks.as_ref().map(|file| path_of(file, repo)), ..Self::default() };
        for file in &options.import_marks {
            let path = path_of(file, repo);
            for (mark, id) in
                if file.may_be_absent { read_marks(&path)?.unwrap_or_default() } else { read_required(&path)? }
            {
                let kind = repo.store().kind(id).map_err(|error| error.at(format!("mark :{mark}"))).at_path(&path)?;
                marks.set(Some(mark), id, kind);
            }
        }
        Ok(marks)
    }

    pub fn set(&mut self, mark: Option<Mark>, id: ObjectId, kind: Kind) {
        self.objects.extend(mark.map(|mark| (mark, (id, kind))));
    }

    pub fn forget(&mut self, mark: Mark) {
        self.objects.remove(&mark);
    }

    pub fn get(&self, mark: Mark) -> Result<(ObjectId, Kind)> {
        let undeclared = || {
            Error::missing(format!("mark :{mark} not declared"))
                .with_hint("if an earlier import made it, give that one's marks with --import-marks")
        };
        self.objects.get(&mark).copied().ok_or_else(undeclared)
    }

    pub fn get_as(&self, mark: Mark, wanted: Kind) -> Result<ObjectId> {
        let (id, kind) = self.get(mark)?;
        if kind == wanted { Ok(id) } else { Err(Error::invalid(format!("mark :{mark} is a {kind}, not a {wanted}"))) }
    }

    pub fn len(&self) -> usize {
        self.objects.len()
    }

    pub fn is_exported(&self) -> bool {
        self.export_path.is_some()
    }

    pub fn export(&self) -> Result<()> {
        self.export_path
            .as_ref()
            .map_or(Ok(()), |path| write_marks(path, self.objects.iter().map(|(mark, (id, _))| (*mark, *id))))
    }
}

/// From the ids of submodule commits as exported to their ids as imported, joined by their marks.
pub(super) fn submodule_ids(options: &Options) -> Result<HashMap<ObjectId, ObjectId>> {
    let mut ids = HashMap::default();
    for (name, _) in options.submodules_from.iter().chain(&options.submodules_to) {
        let read = |files: &[(String, PathBuf)], side: &str| {
            let unpaired = || Error::invalid(format!("the submodule '{name}' has no --rewrite-submodules-{side}"));
            read_required(&files.iter().rfind(|(other, _)| other == name).ok_or_else(unpaired)?.1)
        };
        let imported: HashMap<Mark, ObjectId> = read(&options.submodules_to, "to")?.into_iter().collect();
        for (mark, old) in read(&options.submodules_from, "from")? {
            ids.insert(
                old,
                *imported.get(&mark).ok_or_else(|| {
                    Error::missing(format!("mark :{mark} of the submodule '{name}' was not imported"))
                })?,
            );
        }
    }
    Ok(ids)
}
