//! Writing the forest's commits, and entering their revisions in the map.

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{Class, Description, FileChange, HistoryWriter, InjectedBug, Stamp, Topic, TreeState};
use git_ferry_core::date::Date;
use git_ferry_core::object::{Entry, Kind, Mode, Objects};
use git_ferry_core::progress::Unit;
use git_ferry_core::{ObjectId, Result, printable};

use super::forest::{Commit, Forest};
use crate::cvs::module::{Module, PathId, RevisionId};
use crate::cvs::settings::GITIGNORE;

/// It names no symbol, so that all those with the same files share it, whichever came first.
const FIX_UP_MESSAGE: &[u8] = b"Match the files of a CVS tag or branch\n\nNo commit in CVS has just these revisions.\n";
const FIX_UP_AUTHOR: &[u8] = b"git-ferry <git-ferry@localhost>";

const IGNORE_KEPT: Topic =
    Topic::new("cvs-ignore", Class::Warning, "files named .cvsignore, which Git does not follow")
        .changed_by("--gitignore");
const IGNORE_CLASH: Topic = Topic::new(
    "cvs-ignore-clash",
    Class::Warning,
    "files named .cvsignore that have a .gitignore beside them, and are not translated",
);

pub(super) fn write(module: &Module, forest: &Forest, writer: &mut HistoryWriter<'_>) -> Result<Vec<ObjectId>> {
    writer.progress().begin("Writing commits", Some(forest.commits.len() as u64), Unit::Items);
    let ignores = ignores_to_translate(module, writer);
    let (mut ids, mut trees) = (Vec::<ObjectId>::new(), Vec::<TreeState>::new());
    let mut is_mapped = vec![false; module.revisions.len()];
    for commit in &forest.commits {
        let first = commit.changes.first().and_then(|change| change.new).filter(|_| !commit.is_fix_up);
        let place = first.map_or_else(|| b"a fix-up".to_vec(), |first| module.source_id(first));
        let before = commit.parent.map(|parent| trees[parent].clone()).unwrap_or_default();
        let tree = before.changed(&file_changes(module, commit, &ignores, writer)?, &|| printable(&place), writer)?;
        let said =
            first.map(|first| module.revision(first)).map(|it| (module.texts.get(it.author), module.texts.get(it.log)));
        let (who, message) = said.unwrap_or((FIX_UP_AUTHOR, FIX_UP_MESSAGE));
        let author = Stamp { who, date: commit.date.map(|seconds| Date { seconds, offset_minutes: 0 }) };
        let own = commit.changes.iter().filter_map(|change| change.new.filter(|_| !commit.is_fix_up));
        let own: Vec<RevisionId> =
            own.flat_map(|id| module.import_copies.get(&id).copied().into_iter().chain([id])).collect();
        let source_ids: Vec<Vec<u8>> = own.iter().map(|&id| module.source_id(id)).collect();
        let tree_id = tree.id(writer)?;
        let mut parent = commit.parent.map(|parent| ids[parent]);
        if InjectedBug::SwappedParent.is_active() {
            parent = parent.map(|_| ids[0]);
        }
        let id = writer.commit_of_many(
            Description::new(&place, author, message),
            &source_ids,
            tree_id,
            parent.as_slice(),
        )?;
        for (revision, source_id) in own.into_iter().map(|id| module.revision(id)).zip(&source_ids) {
            if !std::mem::replace(&mut is_mapped[revision.identity as usize], true) {
                writer.map(source_id, id);
            }
        }
        ids.push(id);
        trees.push(tree);
        writer.progress().advance(1);
    }
    Ok(ids)
}

/// For each `.cvsignore` that is translated, the path of its `.gitignore`.
fn ignores_to_translate(module: &Module, writer: &mut HistoryWriter<'_>) -> HashMap<PathId, BString> {
    let named = |name: &'static str| {
        let is_named = move |(_, path): &(PathId, &BString)| path.rsplit_str("/").next() == Some(name.as_bytes());
        (0..).zip(&module.paths).filter(is_named).map(move |(id, path)| (id, &path[..path.len() - name.len()]))
    };
    let (taken, mut translated) =
        (HashSet::from_iter(named(".gitignore").map(|(_, folder)| folder)), HashMap::default());
    for (id, folder) in named(".cvsignore") {
        match (writer.plan().flag(GITIGNORE), taken.contains(folder)) {
            (true, false) => drop(translated.insert(id, [folder, b".gitignore"].concat().into())),
            (is_asked, _) => {
                writer.report().note(if is_asked { IGNORE_CLASH } else { IGNORE_KEPT }, printable(module.path(id)))
            }
        }
    }
    translated
}

fn file_changes<'a>(
    module: &'a Module,
    commit: &Commit,
    ignores: &'a HashMap<PathId, BString>,
    writer: &mut HistoryWriter<'_>,
) -> Result<Vec<FileChange<'a>>> {
    let mut changes = Vec::with_capacity(commit.changes.len());
    for change in &commit.changes {
        let entry = change.new.and_then(|new| module.revision(new).entry);
        let mut add = |path: &'a [u8], entry: Option<Entry>| {
            changes.push(FileChange {
                file: path,
                was: change.old.map(|_| path),
                now: entry.map(|entry| (path, entry)),
            });
        };
        add(module.path(change.path), entry);
        if let Some(path) = ignores.get(&change.path) {
            let translate = |Entry { id, .. }: Entry| {
                let patterns = gitignore(&writer.objects().read(id, Kind::Blob)?);
                writer.editor().writer().write(Kind::Blob, patterns, None).map(|id| Entry { id, mode: Mode::FILE })
            };
            add(path, entry.map(translate).transpose()?);
        }
    }
    Ok(changes)
}

/// CVS matches the names in just this folder, so a pattern with a slash never matches. `!` forgets those before it.
fn gitignore(cvsignore: &[u8]) -> Vec<u8> {
    let words: Vec<&[u8]> = cvsignore.split(u8::is_ascii_whitespace).collect();
    let in_force = words.rsplit(|word| *word == b"!").next().unwrap_or_default();
    in_force
        .iter()
        .filter(|word| !word.is_empty() && !word.contains(&b'/'))
        .flat_map(|word| [b"/", *word, b"\n"].concat())
        .collect()
}
