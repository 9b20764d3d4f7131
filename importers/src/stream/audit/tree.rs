//! The audit's own trees. A folder is read from the repository when it is first edited, and hashed after that.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use git_ferry_core::object::{Entry, Kind, Mode, Objects, TreeEntries, check_tree_depth};
use git_ferry_core::store::Store;
use git_ferry_core::{ObjectId, Result};

#[derive(Clone)]
pub(super) enum Node {
    /// A file, or a folder that has not been opened.
    Closed(Entry),
    /// Its id is known while it is unchanged.
    Open { children: Children, id: Option<ObjectId> },
}

type Children = BTreeMap<BString, Node>;

/// The files in which two trees differ, by their paths.
#[derive(Default)]
pub(super) struct Differences {
    pub ours: BTreeMap<BString, Entry>,
    pub theirs: BTreeMap<BString, Entry>,
}

impl Node {
    pub fn empty() -> Self {
        Self::Open { children: Children::new(), id: None }
    }

    fn is_folder(&self) -> bool {
        !matches!(self, Self::Closed(entry) if !entry.mode.is_tree())
    }

    /// A file becomes an empty folder.
    fn children(&mut self, store: &Store) -> Result<&mut Children> {
        if let Self::Closed(entry) = *self {
            let mut children = Children::new();
            if entry.mode.is_tree() && entry.id != store.hash().empty_tree() {
                for child in TreeEntries::new(&store.read(entry.id, Kind::Tree)?, store.hash()) {
                    let child = child?;
                    children.insert(
                        child.name.into(),
                        Self::Closed(Entry { mode: child.mode.canonical(), id: child.id() }),
                    );
                }
            }
            *self = Self::Open { children, id: entry.mode.is_tree().then_some(entry.id) };
        }
        match self {
            Self::Open { children, .. } => Ok(children),
            Self::Closed(_) => unreachable!("it has just been opened"),
        }
    }

    fn mark_changed(&mut self) {
        if let Self::Open { id, .. } = self {
            *id = None;
        }
    }

    /// The empty path is the folder itself.
    pub fn get(&mut self, path: &[u8], store: &Store) -> Result<Option<&mut Self>> {
        let mut node = self;
        for name in path.split_str("/").take_while(|_| !path.is_empty()) {
            if !node.is_folder() {
                return Ok(None);
            }
            let Some(child) = node.children(store)?.get_mut(name.as_bstr()) else { return Ok(None) };
            node = child;
        }
        Ok(Some(node))
    }

    pub fn set(&mut self, path: &[u8], new: Self, store: &Store) -> Result<()> {
        check_tree_depth(path.find_iter("/").count())?;
        let mut node = self;
        for name in path.split_str("/").take_while(|_| !path.is_empty()) {
            node.children(store)?;
            node.mark_changed();
            node = node.children(store)?.entry(name.into()).or_insert_with(Self::empty);
        }
        *node = new;
        Ok(())
    }

    /// Folders that this leaves empty go too.
    pub fn remove(&mut self, path: &[u8], store: &Store) -> Result<()> {
        if path.is_empty() {
            *self = Self::empty();
        } else if self.get(path, store)?.is_some() {
            self.remove_existing(path, store)?;
        }
        Ok(())
    }

    fn remove_existing(&mut self, path: &[u8], store: &Store) -> Result<()> {
        self.mark_changed();
        let children = self.children(store)?;
        let (name, below) = path.split_once_str("/").unwrap_or((path, b""));
        if !below.is_empty()
            && let Some(folder) = children.get_mut(name.as_bstr())
        {
            folder.remove_existing(below, store)?;
            if !folder.children(store)?.is_empty() {
                return Ok(());
            }
        }
        children.remove(name.as_bstr());
        Ok(())
    }

    pub fn entry(&mut self, store: &Store) -> Entry {
        let (children, id) = match self {
            Self::Closed(entry) => return *entry,
            Self::Open { id: Some(id), .. } => return Entry::tree(*id),
            Self::Open { children, id } => (children, id),
        };
        let mut entries: Vec<(&BString, Entry)> =
            children.iter_mut().map(|(name, it)| (name, it.entry(store))).collect();
        // Git sorts a folder as if its name ended in a slash.
        let slash = |entry: &Entry| entry.mode.is_tree().then_some(&b'/');
        entries.sort_by(|one, other| one.0.iter().chain(slash(&one.1)).cmp(other.0.iter().chain(slash(&other.1))));
        let mut data = Vec::new();
        for (name, entry) in entries {
            data.extend_from_slice(format!("{:o} ", entry.mode.0).as_bytes());
            data.extend_from_slice(name);
            data.push(0);
            data.extend_from_slice(entry.id.as_bytes());
        }
        Entry::tree(*id.insert(store.hash().id_of(Kind::Tree, &data)))
    }

    /// Compares it with the stored tree `theirs`, whatever their order, empty folders and legacy modes.
    pub fn differences(&mut self, theirs: ObjectId, store: &Store) -> Result<Differences> {
        let mut differences = Differences::default();
        differences.add(b"", Some(self), Some(&mut Self::Closed(Entry::tree(theirs))), store)?;
        Ok(differences)
    }
}

impl Differences {
    fn add(
        &mut self,
        path: &[u8],
        mut ours: Option<&mut Node>,
        mut theirs: Option<&mut Node>,
        store: &Store,
    ) -> Result<()> {
        check_tree_depth(path.find_iter("/").count())?;
        if ours.as_mut().map(|node| node.entry(store)) == theirs.as_mut().map(|node| node.entry(store)) {
            return Ok(());
        }
        let mut folders = [None, None];
        for ((node, files), folder) in
            [(ours, &mut self.ours), (theirs, &mut self.theirs)].into_iter().zip(&mut folders)
        {
            match node {
                Some(node) if node.is_folder() => *folder = Some(node.children(store)?),
                Some(file) => drop(files.insert(path.into(), file.entry(store))),
                None => {}
            }
        }

        let mut names: Vec<BString> = folders.iter().flatten().flat_map(|children| children.keys().cloned()).collect();
        names.sort();
        names.dedup();
        for name in names {
            let child_path = if path.is_empty() { name.to_vec() } else { [path, b"/", &name].concat() };
            let [ours, theirs] = folders.each_mut().map(|folder| folder.as_mut()?.get_mut(&name));
            self.add(&child_path, ours, theirs, store)?;
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.ours.is_empty() && self.theirs.is_empty()
    }

    /// Whether the same notes merely lie in other folders.
    pub fn is_only_fan_out(&self) -> bool {
        let flat = |files: &BTreeMap<BString, Entry>| -> BTreeMap<Vec<u8>, Entry> {
            let without_slashes = |path: &BString| match path.replace("/", "") {
                digits if ObjectId::from_hex(&digits).is_some() => digits,
                _ => path.to_vec(),
            };
            files.iter().map(|(path, entry)| (without_slashes(path), *entry)).collect()
        };
        flat(&self.ours) == flat(&self.theirs)
    }
}

/// Sets or removes the note on `commit`. It goes as deep in folders as the notes that are there.
pub(super) fn set_note(root: &mut Node, commit: ObjectId, note: Option<ObjectId>, store: &Store) -> Result<()> {
    let mut depth = 0;
    let mut folder = &mut *root;
    while depth < 4 {
        let is_fan_out = |name: &BString| name.len() == 2 && name.iter().all(u8::is_ascii_hexdigit);
        let mut children = folder.children(store)?.iter_mut();
        let Some((_, deeper)) = children.find(|(name, node)| is_fan_out(name) && node.is_folder()) else { break };
        folder = deeper;
        depth += 1;
    }

    let path_at = |depth: usize| {
        let hex = commit.to_string();
        let folders: String = (0..depth).map(|level| format!("{}/", &hex[2 * level..2 * level + 2])).collect();
        folders + &hex[2 * depth..]
    };
    for old_depth in 0..=depth {
        root.remove(path_at(old_depth).as_bytes(), store)?;
    }
    let Some(id) = note else { return Ok(()) };
    root.set(path_at(depth).as_bytes(), Node::Closed(Entry { mode: Mode::FILE, id }), store)
}
