//! From a folder's state to a Git tree. Each version is built once, from the version before it.

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::convert::{HistoryWriter, InjectedBug, Plan};
use git_ferry_core::object::{Entry, Kind, Mode, Objects, check_tree_depth};
use git_ferry_core::{Error, ObjectId, Result, printable};

use super::remarks::{EMPTY_FOLDER, Remarks};
use super::translate::{self, Translations};
use crate::svn::forest::{Content, Forest, Node, NodeId};
use crate::svn::journal::{Journal, LINK};
use crate::svn::path;

/// How far back a built version of a folder is looked for.
const MOST_VERSIONS_BACK: usize = 32;

pub(super) struct Trees {
    translations: Translations,
    built: Built,
    /// Names that were read in a fallback encoding, with their bytes in the source.
    decoded: HashMap<BString, BString>,
    remarks: Remarks,
}

/// The tree of each folder that has one. Recent nodes lie together here, as they would not in a hash table.
#[derive(Default)]
struct Built {
    /// For each node, its place in `trees` plus one.
    places: Vec<u32>,
    trees: Vec<ObjectId>,
}

impl Built {
    fn get(&self, node: NodeId) -> Option<ObjectId> {
        Some(self.trees[self.places.get(node as usize)?.checked_sub(1)? as usize])
    }

    fn insert(&mut self, node: NodeId, tree: ObjectId) {
        self.places.resize(self.places.len().max(node as usize + 1), 0);
        self.trees.push(tree);
        self.places[node as usize] = self.trees.len() as u32;
    }
}

struct Builder<'a, 'h> {
    trees: &'a mut Trees,
    journal: &'a Journal,
    forest: &'a Forest,
    writer: &'a mut HistoryWriter<'h>,
    empty: ObjectId,
}

impl Trees {
    pub fn new(plan: &Plan) -> Self {
        Self {
            translations: Translations::of(plan),
            built: Built::default(),
            decoded: HashMap::default(),
            remarks: Remarks::default(),
        }
    }

    pub fn root(
        &mut self,
        node: NodeId,
        line: &[u8],
        revision: u64,
        journal: &Journal,
        forest: &Forest,
        writer: &mut HistoryWriter<'_>,
    ) -> Result<ObjectId> {
        (self.remarks.line, self.remarks.revision) = (line.into(), revision);
        // A branch that is empty needs no placeholder.
        if forest.children(node).next().is_none() && forest.node(node).props == 0 {
            return writer.editor().writer().write(Kind::Tree, Vec::new(), None);
        }
        let empty = writer.repo().hash().empty_tree();
        let tree = Builder { trees: self, journal, forest, writer, empty }.folder(node, 0)?;
        if tree == empty { writer.editor().writer().write(Kind::Tree, Vec::new(), None) } else { Ok(tree) }
    }
}

impl Builder<'_, '_> {
    fn folder(&mut self, node: NodeId, depth: usize) -> Result<ObjectId> {
        if let Some(tree) = self.trees.built.get(node) {
            return Ok(tree);
        }
        check_tree_depth(depth)?;
        let (forest, translations) = (self.forest, self.trees.translations);
        let versions =
            std::iter::successors(Some(node), |&node| Some(forest.node(node).origin).filter(|&origin| origin != 0));
        let base =
            versions.take(MOST_VERSIONS_BACK).find_map(|version| Some((version, self.trees.built.get(version)?)));
        self.remark_on_properties(base.map(|(base, _)| base), node)?;
        let mut edits: Vec<(Vec<u8>, Option<Entry>)> = Vec::new();
        let mut differences: Vec<_> = forest.differences(base.map(|(base, _)| base), node).collect();
        differences.sort_unstable();
        for (name, old, new) in differences {
            let outer = self.trees.remarks.path.len();
            self.trees.remarks.path = path::join(&self.trees.remarks.path, name);
            edits.extend(self.edit(node, name, old, new, depth)?);
            self.trees.remarks.path.truncate(outer);
        }
        for (name, generated) in
            translate::generated_files(node, translations, self.journal, forest, self.writer.objects())?
        {
            edits.extend(self.generated(node, name, generated)?);
        }
        if depth > 0 && !translations.placeholders && forest.children(node).next().is_none() {
            self.trees.remarks.note(EMPTY_FOLDER, b"", self.writer);
        }

        let (editor, base_tree) = (self.writer.editor(), base.map(|(_, tree)| tree).filter(|&tree| tree != self.empty));
        editor.start(base_tree);
        for (name, entry) in edits {
            match entry {
                Some(entry) => editor.set(&name, entry)?,
                None => drop(editor.remove(&name)?),
            }
        }
        let tree = if editor.is_empty()? { self.empty } else { editor.write()? };
        self.trees.built.insert(node, tree);
        Ok(tree)
    }

    /// What a name in `folder` is to be called and to hold.
    fn edit(
        &mut self,
        folder: NodeId,
        name: &BString,
        old: Option<NodeId>,
        new: Option<NodeId>,
        depth: usize,
    ) -> Result<Option<(Vec<u8>, Option<Entry>)>> {
        let Some(git_name) = self.writer.quiet_entry_name(name, Mode::FILE) else {
            if old.is_none() {
                self.writer.entry_name(name, Mode::FILE, &|| self.trees.remarks.place());
            }
            return Ok(None);
        };
        self.check_decoding(folder, name, &git_name)?;
        let entry = match new.map(|new| (new, self.forest.node(new).content)) {
            Some((new, Content::Folder(_))) => {
                Some(self.folder(new, depth + 1)?).filter(|&tree| tree != self.empty).map(Entry::tree)
            }
            Some((_, Content::File(1))) if InjectedBug::DroppedFile.is_active() => None,
            Some((new, _)) if self.has_lost_text(new) => None,
            Some((new, Content::File(_))) => Some(self.file(new, old)?),
            None => None,
        };
        let is_news = |entry: &Entry| old.is_none() || entry.mode == Mode::SYMLINK;
        let is_refused = entry
            .filter(is_news)
            .is_some_and(|entry| self.writer.entry_name(name, entry.mode, &|| self.trees.remarks.place()).is_none());
        Ok(Some((git_name.into_owned(), entry.filter(|_| !is_refused))))
    }

    fn has_lost_text(&self, node: NodeId) -> bool {
        matches!(self.forest.node(node).content, Content::File(text) if self.journal.text(text).is_lost())
    }

    fn check_decoding(&mut self, folder: NodeId, name: &BString, git_name: &[u8]) -> Result<()> {
        if name != git_name {
            self.trees.decoded.insert(git_name.into(), name.clone());
        }
        match self.trees.decoded.get(git_name.as_bstr()) {
            Some(raw) if self.forest.child(folder, raw).and(self.forest.child(folder, git_name)).is_some() => {
                Err(Error::refused(format!("two names in one folder both become '{}'", printable(git_name)))
                    .with_hint("leave out --path-encoding"))
            }
            _ => Ok(()),
        }
    }

    fn remark_on_properties(&mut self, old: Option<NodeId>, new: NodeId) -> Result<()> {
        let (old, new) = (old.map_or(0, |old| self.forest.node(old).props), self.forest.node(new).props);
        if old == new {
            Ok(())
        } else {
            self.trees.remarks.properties(
                self.journal.props(old),
                self.journal.props(new),
                self.trees.translations,
                self.writer,
            )
        }
    }

    fn file(&mut self, id: NodeId, old: Option<NodeId>) -> Result<Entry> {
        self.remark_on_properties(old, id)?;
        let Node { content: Content::File(text), props, made, .. } = self.forest.node(id) else {
            return Err(Error::invalid("a folder is in a file's place"));
        };
        let (text, props) = (self.journal.text(text), self.journal.props(props));
        self.writer.check_size(text.size, &|| self.trees.remarks.place());
        let is_special = props.has("svn:special");
        let mode = if props.has("svn:executable") { Mode::EXECUTABLE } else { Mode::FILE };
        let expands = self.trees.translations.keywords && props.has("svn:keywords");
        if text.is_link && is_special {
            return Ok(Entry { mode: Mode::SYMLINK, id: text.blob });
        }
        if InjectedBug::WrongByte.is_active() && text.size > 0 {
            let mut content = self.writer.objects().read(text.blob, Kind::Blob)?.to_vec();
            content[0] ^= 1;
            return Ok(Entry { mode, id: self.writer.editor().writer().write(Kind::Blob, content, None)? });
        }
        if text.size > 0 && !text.is_link && !is_special && !expands {
            return Ok(Entry { mode, id: text.blob });
        }
        // Rare enough to read the text again: it is empty, or a property changes what it means.
        let stored =
            if text.size == 0 { Default::default() } else { self.writer.objects().read(text.blob, Kind::Blob)? };
        let whole = [if text.is_link { LINK } else { b"" }, &stored].concat();
        let (mode, content) = match whole.strip_prefix(LINK).filter(|_| is_special) {
            Some(target) => (Mode::SYMLINK, target.to_vec()),
            None if expands => {
                let wanted = props.read("svn:keywords", self.writer.objects())?;
                (
                    mode,
                    translate::with_keywords(
                        &whole,
                        &wanted,
                        path::split(&self.trees.remarks.path).1,
                        &self.journal.revisions[made as usize],
                    ),
                )
            }
            None => (mode, whole),
        };
        Ok(Entry { mode, id: self.writer.editor().writer().write(Kind::Blob, content, Some(text.blob))? })
    }

    /// A file that a translation makes, after the content of any that the source has of that name.
    fn generated(
        &mut self,
        folder: NodeId,
        name: &str,
        generated: Option<Vec<u8>>,
    ) -> Result<Option<(Vec<u8>, Option<Entry>)>> {
        let own = match self.forest.child(folder, name.as_bytes()) {
            Some(own) if self.forest.is_folder(own) => return Ok(None),
            Some(own) if self.has_lost_text(own) => None,
            own => own.map(|own| self.file(own, Some(own))).transpose()?,
        };
        let Some(generated) = generated.filter(|_| own.is_none_or(|own| own.mode.is_regular())) else {
            return Ok(Some((name.into(), own)));
        };
        let mut content =
            own.map(|own| self.writer.objects().read(own.id, Kind::Blob)).transpose()?.unwrap_or_default().to_vec();
        content.extend(content.last().is_some_and(|&last| last != b'\n').then_some(b'\n').into_iter().chain(generated));
        let id = self.writer.editor().writer().write(Kind::Blob, content, None)?;
        Ok(Some((name.into(), Some(Entry { mode: own.map_or(Mode::FILE, |own| own.mode), id }))))
    }
}
