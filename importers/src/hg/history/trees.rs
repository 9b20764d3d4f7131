//! The tree of a changeset: its first parent's, with the changes, and with what the plan translates.

use std::sync::Arc;

use bstr::{BStr, BString};
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{Class, FileChange, HistoryWriter, Plan, Topic, TreeState};
use git_ferry_core::object::{Entry, Kind, Mode, Objects};
use git_ferry_core::{ObjectId, Result, printable};

use super::ignore;
use super::spellings::{Spellings, without_empty_components};
use super::subrepos::{Submodules, Subrepositories};
use crate::hg::changeset::Changeset;
use crate::hg::journal::{Content, FileId, Journal, Origin};
use crate::hg::large::STANDINS;
use crate::hg::settings::{DROP_HGTAGS, GITIGNORE, SUBMODULE_MAP, SUBMODULE_URL, SUBMODULES};

const TAGS_KEPT: Topic = Topic::new("hg-tags-file", Class::Warning, "the file .hgtags, which means nothing to Git")
    .changed_by("--drop-hgtags")
    .routine();
const TAGS_DROPPED: Topic =
    Topic::new("hg-tags-dropped", Class::Loss, "the file .hgtags").changed_by("--drop-hgtags").requested();
const IGNORE_KEPT: Topic =
    Topic::new("hg-ignore", Class::Warning, "the file .hgignore, which Git does not follow").changed_by("--gitignore");
const IGNORE_PATTERN: Topic = Topic::new("hg-ignore-pattern", Class::Loss, "ignore patterns that Git cannot say");
const COPY: Topic =
    Topic::new("hg-copy", Class::Loss, "records of copies and renames, which Git infers from content").routine();
const CENSORED: Topic = Topic::new("hg-censored", Class::Loss, "censored file revisions, which are empty");
const POINTER: Topic =
    Topic::new("hg-missing-content", Class::Loss, "large files whose content is missing, kept as their pointers")
        .changed_by("--large-files")
        .requested();
const EMPTY_COMPONENT: Topic =
    Topic::new("hg-empty-path-component", Class::Renaming, "paths with a doubled slash or the like, stored without it");

#[derive(Clone, Copy)]
pub(super) struct Translations {
    drops_tags: bool,
    gitignore: bool,
    pub(super) submodules: bool,
}

impl Translations {
    pub fn of(plan: &Plan) -> Self {
        let submodules = [SUBMODULES, SUBMODULE_MAP, SUBMODULE_URL].into_iter().any(|setting| plan.flag(setting));
        Self { drops_tags: plan.flag(DROP_HGTAGS), gitignore: plan.flag(GITIGNORE), submodules }
    }

    fn drops(self, path: &[u8]) -> bool {
        self.drops_tags && path == b".hgtags"
    }

    fn appends_to(self, path: &[u8]) -> bool {
        self.gitignore && path == b".gitignore" || self.submodules && path == b".gitmodules"
    }
}

/// The files that are translated, and those that the translations are added to.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Special {
    hgignore: Option<Entry>,
    gitignore: Option<Entry>,
    hgsub: Option<Entry>,
    hgsubstate: Option<Entry>,
    gitmodules: Option<Entry>,
}

impl Special {
    fn at(&mut self, path: &[u8]) -> Option<&mut Option<Entry>> {
        Some(match path {
            b".hgignore" => &mut self.hgignore,
            b".gitignore" => &mut self.gitignore,
            b".hgsub" => &mut self.hgsub,
            b".hgsubstate" => &mut self.hgsubstate,
            b".gitmodules" => &mut self.gitmodules,
            _ => return None,
        })
    }
}

#[derive(Clone, Default)]
pub(super) struct Tree {
    files: TreeState,
    /// The revision of `.hgtags`.
    pub tags: Option<FileId>,
    special: Arc<Special>,
    spellings: Spellings,
    /// What translations have put into the tree.
    made: Arc<Vec<(BString, Entry)>>,
}

impl Tree {
    pub fn id(&self, writer: &mut HistoryWriter<'_>) -> Result<ObjectId> {
        self.files.id(writer)
    }
}

pub(super) struct Trees<'a> {
    journal: &'a Journal,
    translations: Translations,
    subrepositories: Subrepositories,
    was_met: Vec<bool>,
    /// The paths that some manifest spells with an empty component.
    respelled: HashSet<BString>,
    ignores: HashMap<ObjectId, Vec<u8>>,
    remarks: HashSet<(&'static str, BString)>,
}

impl<'a> Trees<'a> {
    pub fn new(journal: &'a Journal, writer: &mut HistoryWriter<'_>) -> Result<Self> {
        let (translations, was_met) = (Translations::of(writer.plan()), vec![false; journal.files.len()]);
        let subrepositories = Subrepositories::new(writer.plan(), translations)?;
        let largefiles = journal.paths().iter().filter_map(|path| path.strip_prefix(STANDINS));
        let stored_paths = journal.paths().iter().map(|path| &path[..]).chain(largefiles);
        let respelled: HashSet<BString> = stored_paths.filter_map(without_empty_components).collect();
        if !respelled.is_empty() {
            writer.note_input_misread_by_first_release("a path with an empty component")?;
        }
        Ok(Self {
            respelled,
            journal,
            translations,
            subrepositories,
            was_met,
            ignores: HashMap::default(),
            remarks: HashSet::default(),
        })
    }

    pub fn after(&mut self, changeset: &Changeset, before: Tree, writer: &mut HistoryWriter<'_>) -> Result<Tree> {
        let (journal, place) = (self.journal, &|| changeset.node.short());
        let mut special = *before.special;
        let mut tags = before.tags;
        let mut changes = Vec::new();
        let mut spellings = before.spellings.clone();
        for change in journal.changes(changeset.node) {
            let Some(file) = change.old.or(change.new.map(|(file, _)| file)) else { continue };
            let path = journal.path_of(file);
            let stored_as =
                |content: Content| if content.origin == Origin::Largefile { &path[STANDINS.len()..] } else { path };
            let is_sound = |file: &FileId| !journal.damaged_files.contains(file);
            let was = change.old.filter(is_sound).map(|file| journal.content(file).map(stored_as)).transpose()?;
            let now = change.new.filter(|(file, _)| is_sound(file)).map(|(file, flag)| {
                let content = self.meet(file, place, writer)?;
                Result::<_>::Ok((stored_as(content), Entry { mode: flag.mode(), id: content.blob }))
            });
            let now = now.transpose()?;
            if path == b".hgtags" {
                // A damaged revision leaves the tags of the one before it.
                if change.new.is_none() || now.is_some() {
                    tags = change.new.map(|(file, _)| file);
                }
                self.remark(if self.translations.drops_tags { TAGS_DROPPED } else { TAGS_KEPT }, path, place, writer);
            }
            special.at(path).into_iter().for_each(|slot| *slot = now.map(|(_, entry)| entry));
            if self.translations.drops(path) || self.translations.appends_to(path) {
                continue;
            }
            let old_path = was.and_then(|path| self.respelled_as(path));
            let new_path = now.and_then(|(path, _)| self.respelled_as(path));
            if let Some(old_path) = &old_path {
                spellings.set(old_path, path, None);
            }
            if let Some(new_path) = &new_path {
                spellings.set(new_path, path, now.map(|(_, entry)| entry));
                if without_empty_components(path).is_some() {
                    self.remark(EMPTY_COMPONENT, path, place, writer);
                }
            }
            let was = if old_path.is_some() { None } else { was };
            let now = if new_path.is_some() { None } else { now };
            changes.push(FileChange { file: path, was, now });
        }
        changes.extend(spellings.changes_since(&before.spellings));
        if special == *before.special {
            let files = before.files.changed(&changes, place, writer)?;
            return Ok(Tree { files, tags, spellings, ..before });
        }
        let made = self.translate(&special, place, writer)?;
        let is_in = |list: &[(BString, Entry)], path: &BString| list.iter().any(|(other, _)| other == path);
        // A NUL sets these apart from the source's own files.
        let names: Vec<Vec<u8>> =
            before.made.iter().chain(&made).map(|(path, _)| [path, &b"\0"[..]].concat()).collect();
        let (old_names, new_names) = names.split_at(before.made.len());
        let gone = before.made.iter().zip(old_names).filter(|((path, _), _)| !is_in(&made, path));
        changes.extend(gone.map(|((path, _), file)| FileChange { file, was: Some(path), now: None }));
        changes.extend(made.iter().zip(new_names).map(|((path, entry), file)| FileChange {
            file,
            was: is_in(&before.made, path).then_some(path),
            now: Some((path, *entry)),
        }));
        let files = before.files.changed(&changes, place, writer)?;
        Ok(Tree { files, tags, spellings, special: Arc::new(special), made: Arc::new(made) })
    }

    /// Where the file goes, if any manifest spells that path with an empty component.
    fn respelled_as(&self, path: &[u8]) -> Option<BString> {
        if self.respelled.is_empty() {
            return None;
        }
        without_empty_components(path).or_else(|| self.respelled.get(BStr::new(path)).cloned())
    }

    pub fn finish(&self) -> Result<()> {
        self.subrepositories.finish()
    }

    /// Reports on a file revision when it first appears.
    fn meet(&mut self, file: FileId, place: &dyn Fn() -> String, writer: &mut HistoryWriter<'_>) -> Result<Content> {
        let content = self.journal.content(file)?;
        if !std::mem::replace(&mut self.was_met[file as usize], true) {
            let place = || format!("{}: {}", place(), printable(self.journal.path_of(file)));
            writer.check_size(content.size, &place);
            match content.origin {
                Origin::Censored => writer.report().note(CENSORED, place()),
                Origin::Pointer => writer.report().note(POINTER, place()),
                Origin::Stored | Origin::Largefile => {}
            }
            if let Some(original) = content.copied_from {
                writer.report().note(COPY, format!("{} from {}", place(), printable(self.journal.path(original))));
            }
        }
        Ok(content)
    }

    fn remark(&mut self, topic: Topic, detail: &[u8], place: &dyn Fn() -> String, writer: &mut HistoryWriter<'_>) {
        if self.remarks.insert((topic.code, detail.into())) {
            writer.report().note(topic, format!("{}: {}", place(), printable(detail)));
        }
    }

    fn translate(
        &mut self,
        special: &Special,
        place: &dyn Fn() -> String,
        writer: &mut HistoryWriter<'_>,
    ) -> Result<Vec<(BString, Entry)>> {
        let mut made = Vec::new();
        if self.translations.gitignore {
            let patterns = special.hgignore.map(|file| self.ignore_patterns(file, place, writer)).transpose()?;
            let file = appended(special.gitignore, &patterns.unwrap_or_default(), writer)?;
            made.extend(file.map(|entry| (".gitignore".into(), entry)));
        } else if special.hgignore.is_some() {
            self.remark(IGNORE_KEPT, b".hgignore", place, writer);
        }
        let Submodules { links, gitmodules, left_out } =
            self.subrepositories.as_submodules(&text_of(special.hgsub, writer)?, &text_of(special.hgsubstate, writer)?);
        left_out.iter().for_each(|(topic, detail)| self.remark(*topic, detail, place, writer));
        if self.translations.submodules {
            made.extend(appended(special.gitmodules, &gitmodules, writer)?.map(|entry| (".gitmodules".into(), entry)));
            made.extend(links.into_iter().map(|(path, id)| (path, Entry { mode: Mode::SUBMODULE, id })));
        }
        Ok(made)
    }

    fn ignore_patterns(
        &mut self,
        file: Entry,
        place: &dyn Fn() -> String,
        writer: &mut HistoryWriter<'_>,
    ) -> Result<Vec<u8>> {
        if !self.ignores.contains_key(&file.id) {
            let (patterns, unsayable) = ignore::translate(&text_of(Some(file), writer)?);
            unsayable.iter().for_each(|pattern| self.remark(IGNORE_PATTERN, pattern, place, writer));
            self.ignores.insert(file.id, patterns);
        }
        Ok(self.ignores[&file.id].clone())
    }
}

/// A symlink has none.
fn text_of(file: Option<Entry>, writer: &HistoryWriter<'_>) -> Result<Vec<u8>> {
    let file = file.filter(|file| file.mode.is_regular());
    file.map_or(Ok(Vec::new()), |file| Ok(writer.objects().read(file.id, Kind::Blob)?.to_vec()))
}

/// The source's own file, with `addition` after it.
fn appended(own: Option<Entry>, addition: &[u8], writer: &mut HistoryWriter<'_>) -> Result<Option<Entry>> {
    if addition.is_empty() || own.is_some_and(|own| !own.mode.is_regular()) {
        return Ok(own);
    }
    let mut text = text_of(own, writer)?;
    text.extend(text.last().filter(|&&last| last != b'\n').map(|_| b'\n'));
    let id = writer.editor().writer().write(Kind::Blob, [&text, addition].concat(), own.map(|own| own.id))?;
    Ok(Some(Entry { mode: own.map_or(Mode::FILE, |own| own.mode), id }))
}
