//! The commits that earlier runs inferred, with all that they were made from. They stand, whatever CVS says now.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{Class, HistoryWriter, Topic};
use git_ferry_core::object::{Entry, Mode};
use git_ferry_core::{Error, ObjectId, Result, printable};
use serde::{Deserialize, Serialize};

use super::forest::{Change, Commit, CommitId, Forest, LineName};
use super::lines::Tips;
use crate::cvs::module::{Module, PathId, Revision, RevisionId, TextId};

const CHANGED: Topic = Topic::new(
    "cvs-changed-revision",
    Class::Warning,
    "revisions that were changed or removed in CVS after their conversion; their commits stay as they are",
);

/// Its numbers are places in its own lists.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Ledger {
    /// Some run has added to the commits of another, so a single run might infer others.
    pub was_continued: bool,
    paths: Vec<BString>,
    texts: Vec<BString>,
    revisions: Vec<SavedRevision>,
    commits: Vec<SavedCommit>,
    lines: BTreeMap<LineName, Vec<CommitId>>,
    pub tips: Tips,
}

#[derive(Serialize, Deserialize)]
struct SavedRevision {
    path: PathId,
    number: Box<str>,
    date: Option<i64>,
    author: TextId,
    log: TextId,
    commit_id: Option<TextId>,
    /// With whether it is executable.
    blob: Option<(ObjectId, bool)>,
    import_copy: Option<RevisionId>,
}

#[derive(Serialize, Deserialize)]
struct SavedCommit {
    parent: Option<CommitId>,
    is_fix_up: bool,
    date: Option<i64>,
    changes: Vec<(PathId, Option<RevisionId>, Option<RevisionId>)>,
}

fn damaged() -> Error {
    Error::invalid("ferry/source.zst is damaged").with_hint("restore it, or convert into a new destination")
}

impl Ledger {
    pub fn decode(saved: &[u8]) -> Result<Self> {
        if saved.is_empty() { Ok(Self::default()) } else { crate::saved::decode(saved)?.ok_or_else(damaged) }
    }

    pub fn encode(module: &Module, forest: &Forest, tips: &Tips, was_continued: bool) -> Result<Vec<u8>> {
        let mut ledger = Self {
            was_continued,
            paths: module.paths.clone(),
            lines: forest.lines.clone(),
            tips: tips.clone(),
            ..Self::default()
        };
        let (mut places, mut texts) = (vec![None; module.revisions.len()], HashMap::default());
        let mut save = |id: RevisionId, import_copy: Option<RevisionId>| {
            *places[id as usize].get_or_insert_with(|| {
                let Revision { path, number, date, author, log, commit_id, entry, .. } = module.revision(id).clone();
                let mut text = |id: TextId| {
                    *texts.entry(id).or_insert_with(|| {
                        ledger.texts.push(module.texts.get(id).into());
                        ledger.texts.len() as TextId - 1
                    })
                };
                let (author, log, commit_id) = (text(author), text(log), commit_id.map(text));
                let blob = entry.map(|entry| (entry.id, entry.mode == Mode::EXECUTABLE));
                ledger.revisions.push(SavedRevision { path, number, date, author, log, commit_id, blob, import_copy });
                ledger.revisions.len() as RevisionId - 1
            })
        };
        let mut with_copy = |id: RevisionId| {
            let copy = module.import_copies.get(&id).map(|&copy| save(copy, None));
            save(id, copy)
        };
        for &Commit { parent, is_fix_up, date, ref changes } in &forest.commits {
            let changes =
                changes.iter().map(|it| (it.path, it.old.map(&mut with_copy), it.new.map(&mut with_copy))).collect();
            ledger.commits.push(SavedCommit { parent, is_fix_up, date, changes });
        }
        crate::saved::encode(&ledger)
    }

    /// The paths and revisions that the source no longer has like this are added to `module`.
    pub fn restore(&self, module: &mut Module, writer: &mut HistoryWriter<'_>) -> Result<Forest> {
        if self.commits.is_empty() {
            return Ok(Forest::default());
        }
        if writer.began_with_first_release() {
            self.keep_misread_texts(module, writer);
        }
        let mut changed = Vec::new();
        let forest = self.try_restore(module, &mut changed).ok_or_else(damaged)?;
        for place in changed {
            writer.report().note(CHANGED, place);
        }
        Ok(forest)
    }

    /// Gives revisions the wrong blobs that the first release made for them. Otherwise their tags would move.
    fn keep_misread_texts(&self, module: &mut Module, writer: &mut HistoryWriter<'_>) {
        let irregular: HashMap<Vec<u8>, RevisionId> =
            module.irregular.iter().map(|&id| (module.source_id(id), id)).collect();
        let mut misread_paths = HashSet::default();
        for saved in &self.revisions {
            let Some(path) = self.paths.get(saved.path as usize) else { continue };
            let source_id = [path, &b":"[..], saved.number.as_bytes()].concat();
            let Some(&id) = irregular.get(&source_id) else { continue };
            let revision = &mut module.revisions[id as usize];
            if let (Some(entry), Some((blob, _))) = (&mut revision.entry, saved.blob)
                && entry.id != blob
            {
                entry.id = blob;
                misread_paths.insert(revision.path);
                writer.note_wrong_result_of_first_release(format!(
                    "{}: the content differs; it misread edits that are out of order, or near a line without an end",
                    printable(source_id)
                ));
            }
        }

        let mut versions = HashMap::default();
        for (id, revision) in (0..).zip(&mut module.revisions) {
            if misread_paths.contains(&revision.path) {
                revision.version = *versions.entry((revision.path, revision.entry)).or_insert(id);
            }
        }
    }

    fn try_restore(&self, module: &mut Module, changed: &mut Vec<String>) -> Option<Forest> {
        let present = module.paths.len();
        let enter = |path: &BString| {
            module.paths[..present].binary_search(path).unwrap_or_else(|_| {
                module.paths.push(path.clone());
                module.paths.len() - 1
            }) as PathId
        };
        let paths: Vec<PathId> = self.paths.iter().map(enter).collect();
        let texts: Vec<TextId> = self.texts.iter().map(|text| module.texts.enter(text.as_bytes())).collect();
        let mut of_path = vec![Vec::new(); module.paths.len()];
        (0..)
            .zip(&module.revisions)
            .for_each(|(id, revision): (RevisionId, _)| of_path[revision.path as usize].push(id));
        of_path.iter_mut().for_each(|ids| ids.sort_unstable_by_key(|&id| &module.revision(id).number));

        let mut ids: Vec<RevisionId> = Vec::new();
        for saved in &self.revisions {
            let (path, text) = (*paths.get(saved.path as usize)?, |id: TextId| texts.get(id as usize).copied());
            let entry = saved.blob.map(|(id, is_executable)| Entry {
                id,
                mode: if is_executable { Mode::EXECUTABLE } else { Mode::FILE },
            });
            let (author, log, known) = (text(saved.author)?, text(saved.log)?, &of_path[path as usize]);
            let now =
                known.binary_search_by_key(&&saved.number, |&id| &module.revision(id).number).ok().map(|at| known[at]);
            let facts = |it: &Revision| (it.date, it.author, it.log, it.entry.map(|entry| entry.id));
            let same = now
                .filter(|&now| facts(module.revision(now)) == (saved.date, author, log, entry.map(|entry| entry.id)));
            let id = same.filter(|&same| module.revision(same).entry == entry).unwrap_or_else(|| {
                let id = module.revisions.len() as RevisionId;
                let version = known
                    .iter()
                    .map(|&it| module.revision(it))
                    .find(|it| it.entry == entry)
                    .map_or(id, |it| it.version);
                let (number, date, commit_id) = (saved.number.clone(), saved.date, saved.commit_id.and_then(text));
                module.revisions.push(Revision {
                    path,
                    number,
                    date,
                    author,
                    log,
                    commit_id,
                    entry,
                    version,
                    identity: now.unwrap_or(id),
                    symbols_after: 0,
                });
                changed.push(module.place(id));
                id
            });
            if let Some(copy) = saved.import_copy {
                module.import_copies.insert(id, *ids.get(copy as usize)?);
            }
            ids.push(id);
        }

        let mut forest = Forest::default();
        forest.lines = self.lines.clone();
        for &SavedCommit { parent, is_fix_up, date, ref changes } in &self.commits {
            let revision = |saved: Option<RevisionId>| {
                saved.map_or(Some(None), |saved| ids.get(saved as usize).copied().map(Some))
            };
            let change = |&(path, old, new): &(PathId, _, _)| {
                Some(Change { path: *paths.get(path as usize)?, old: revision(old)?, new: revision(new)? })
            };
            parent.is_none_or(|parent| parent < forest.commits.len()).then_some(())?;
            forest.add(
                module,
                Commit { parent, is_fix_up, date, changes: changes.iter().map(change).collect::<Option<_>>()? },
            );
        }
        let mut named = self.lines.values().flatten().chain(self.tips.values());
        (named.all(|&commit| commit < forest.commits.len()) && self.lines.values().all(|own| !own.is_empty()))
            .then_some(forest)
    }
}
