//! Checking a repository: checksums, ids, the syntax of objects, and that nothing reachable is missing.

pub(crate) mod integrity;
pub(crate) mod syntax;

use std::path::Path;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;
use serde::Serialize;

use self::syntax::Weight;
use crate::error::{Error, Result, printable};
use crate::id::ObjectId;
use crate::object::{Kind, Object, Objects};
use crate::pack::Pack;
use crate::progress::{Progress, Unit};
use crate::refs::Target;
use crate::repo::Repository;
use crate::revision::History;
use crate::store::Location;
use crate::store::loose::{self, Loose};

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Findings {
    pub objects: u64,
    pub refs: u64,
    pub errors: Vec<String>,
    pub warnings: Vec<String>,
}

/// One stored copy of an object.
enum Copy<'a> {
    Packed(&'a Arc<Pack>, u64),
    Loose(&'a Path),
}

impl Copy<'_> {
    fn open(&self, id: ObjectId) -> Result<Location> {
        match *self {
            Self::Packed(pack, offset) => Ok(Location::Packed(Arc::clone(pack), offset)),
            Self::Loose(folder) => Loose::open(folder, id)?
                .map(|it| Location::Loose(Box::new(it)))
                .ok_or_else(|| crate::object::missing_object(id)),
        }
    }

    fn kind(&self, id: ObjectId) -> Option<Kind> {
        match self.open(id).ok()? {
            Location::Packed(pack, offset) => pack.kind(offset).ok(),
            Location::Loose(loose) => Some(loose.kind),
        }
    }
}

struct Checker<'a> {
    history: History<'a>,
    kinds: HashMap<ObjectId, Kind>,
    is_strict: bool,
    is_partial: bool,
}

/// With `is_strict`, what Git only warns about is an error.
pub fn check(repo: &Repository, is_strict: bool, progress: &dyn Progress) -> Result<Findings> {
    let (store, hash) = (repo.store(), repo.hash());
    // Refs first: whatever they name was stored before they moved.
    let mut findings = Findings::default();
    let roots = roots(repo, &mut findings)?;
    store.rescan()?;
    findings.errors.extend(store.pack_faults());
    let (packs, mut copies) = (store.packs(), Vec::new());
    for pack in &packs {
        let entries = pack.entries().inspect_err(|error| findings.errors.push(error.to_string())).unwrap_or_default();
        let (files, crcs) =
            rayon::join(|| integrity::check_pack_files(pack, hash), || integrity::check_crcs(pack, &entries, hash));
        findings.errors.extend([files, crcs].into_iter().filter_map(Result::err).map(|error| error.to_string()));
        copies.extend(entries.iter().map(|entry| (entry.id, Copy::Packed(pack, entry.offset))));
    }
    for folder in store.folders() {
        copies.extend(loose::all_ids(folder, hash)?.into_iter().map(|id| (id, Copy::Loose(folder))));
    }
    let mut kinds: HashMap<ObjectId, Kind> =
        copies.par_iter().filter_map(|(id, copy)| Some((*id, copy.kind(*id)?))).collect();
    findings.objects = kinds.len() as u64;
    kinds.insert(hash.empty_tree(), Kind::Tree);

    let checker = Checker { history: History::stored(repo)?, kinds, is_strict, is_partial: repo.is_partial() };
    progress.begin("Checking objects", Some(copies.len() as u64), Unit::Items);
    let check_run = |run: &[(ObjectId, Copy<'_>)]| {
        let mut found = Findings::default();
        let has_gap = run.iter().fold(false, |has_gap, (id, copy)| checker.check_copy(*id, copy, &mut found) | has_gap);
        progress.advance(run.len() as u64);
        (found, has_gap)
    };
    let mut has_gap = false;
    for (found, gap) in copies.par_chunks(512).map(check_run).collect::<Vec<_>>() {
        findings.errors.extend(found.errors);
        findings.warnings.extend(found.warnings);
        has_gap |= gap;
    }
    checker.check_roots(&roots, has_gap, &mut findings);
    Ok(findings)
}

/// An object that must exist, who says so, and the kind that it must have.
type Root = (ObjectId, String, Option<Kind>);

fn roots(repo: &Repository, findings: &mut Findings) -> Result<Vec<Root>> {
    let backend = &repo.refs().backend;
    let mut listed = backend.list().inspect_err(|error| findings.errors.push(error.to_string())).unwrap_or_default();
    findings.refs = listed.len() as u64;
    listed.push((
        "HEAD".into(),
        backend.read(b"HEAD").and_then(|head| head.ok_or_else(|| Error::missing("there is no HEAD"))),
    ));
    let mut roots = Vec::new();
    for (name, target) in listed {
        match target {
            Ok(Target::Object(id)) => roots.push((
                id,
                printable(&name),
                (name == "HEAD" || name.starts_with(b"refs/heads/")).then_some(Kind::Commit),
            )),
            Ok(Target::Symbolic(_)) => {
                findings.errors.extend(repo.refs().follow(&name).err().map(|error| error.to_string()))
            }
            Err(error) => findings.errors.push(error.to_string()),
        }
        let logged: HashSet<ObjectId> = backend.log(&name)?.iter().flat_map(|entry| [entry.old, entry.new]).collect();
        roots.extend(
            logged
                .into_iter()
                .filter(|id| !id.is_null())
                .map(|id| (id, format!("the log of {}", printable(&name)), None)),
        );
    }
    Ok(roots)
}

impl Checker<'_> {
    /// Tells whether the object needs one that is absent or of the wrong kind.
    fn check_copy(&self, id: ObjectId, copy: &Copy<'_>, findings: &mut Findings) -> bool {
        let read = copy.open(id).and_then(|location| integrity::read_proven(self.history.store(), id, location));
        let Ok(Some(object)) = read.inspect_err(|error| findings.errors.push(error.to_string())) else { return false };
        for (weight, fault) in syntax::faults(&object, id.hash_kind()) {
            let is_error = weight == Weight::Error || weight == Weight::Warning && self.is_strict;
            if is_error { &mut findings.errors } else { &mut findings.warnings }
                .push(format!("{} {id}: {fault}", object.kind));
        }
        self.links(id, &object).iter().any(|(link, kind)| self.kinds.get(link) != Some(kind))
    }

    fn links(&self, id: ObjectId, object: &Object) -> Vec<(ObjectId, Kind)> {
        let mut links = object.links(id.hash_kind()).unwrap_or_default();
        if object.kind == Kind::Commit && self.history.is_grafted(id) {
            links.truncate(1);
        }
        links
    }

    /// A gap matters only if a ref reaches it, so history is walked only if there is one somewhere.
    fn check_roots(&self, roots: &[Root], has_gap: bool, findings: &mut Findings) {
        let (mut stack, mut seen) = (Vec::new(), HashSet::default());
        let mut need =
            |id: ObjectId, wanted: Option<Kind>, by: &dyn Fn() -> String, may_lack: bool, stack: &mut Vec<ObjectId>| {
                match (self.kinds.get(&id), wanted) {
                    (Some(kind), Some(wanted)) if *kind != wanted => {
                        findings.errors.push(format!("{} needs {id} to be a {wanted}, but it is a {kind}", by()))
                    }
                    (Some(kind), _) => stack.extend((has_gap && *kind != Kind::Blob && seen.insert(id)).then_some(id)),
                    (None, _) if may_lack || !seen.insert(id) => {}
                    (None, _) => findings.errors.push(format!(
                        "missing {} {id}, which {} needs",
                        wanted.map_or("object", Kind::name),
                        by()
                    )),
                }
            };
        for (id, name, wanted) in roots {
            need(*id, *wanted, &|| name.clone(), false, &mut stack);
        }
        while let Some(id) = stack.pop() {
            let Ok(object) = self.history.store().object(id) else { continue };
            for (link, kind) in self.links(id, &object) {
                need(link, Some(kind), &|| format!("{} {id}", object.kind), self.is_partial, &mut stack);
            }
        }
    }
}
