//! Manifests, flat or one for each folder: looking a path up, and finding where two differ.

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::cache::Cache;
use git_ferry_core::common_prefix;
use git_ferry_core::object::{Bytes, MAX_TREE_DEPTH, Mode};

use super::{Damaged, has_node_hash};
use crate::hg::node::Node;
use crate::hg::read::{LogName, Repository, Texts};

const CACHE_BYTES: usize = 128 << 20;

/// What a manifest says of a name. A folder has [`Mode::TREE`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Listed {
    pub node: Node,
    pub mode: Mode,
}

pub(super) struct Difference {
    pub path: BString,
    pub new: Option<Listed>,
}

struct Line<'a> {
    name: &'a [u8],
    listed: Listed,
    length: usize,
}

/// `NAME`, a NUL, 40 digits and a flag. `None` at the end of the text.
fn first_line(text: &[u8]) -> Result<Option<Line<'_>>, Damaged> {
    if text.is_empty() {
        return Ok(None);
    }
    let end = text.find_byte(b'\n').ok_or(Damaged)?;
    let (name, rest) = text[..end].split_once_str("\0").ok_or(Damaged)?;
    let mode = match rest.get(40..) {
        Some(b"") => Mode::FILE,
        Some(b"x") => Mode::EXECUTABLE,
        Some(b"l") => Mode::SYMLINK,
        Some(b"t") => Mode::TREE,
        _ => return Err(Damaged),
    };
    let node = Node::from_hex(&rest[..40]).ok_or(Damaged)?;
    Ok(Some(Line { name, listed: Listed { node, mode }, length: end + 1 }))
}

fn look_up(text: &[u8], name: &[u8]) -> Result<Option<Listed>, Damaged> {
    let mut starts = text.find_iter(&[name, b"\0"].concat()).collect::<Vec<usize>>().into_iter();
    let Some(start) = starts.find(|&start| start == 0 || text[start - 1] == b'\n') else { return Ok(None) };
    Ok(first_line(&text[start..])?.map(|line| line.listed))
}

/// What two texts say of one name.
struct Pair<'a> {
    name: &'a [u8],
    old: Option<Listed>,
    new: Option<Listed>,
}

/// Both texts are sorted by name.
fn differing_lines<'a>(mut old: &'a [u8], mut new: &'a [u8]) -> Result<Vec<Pair<'a>>, Damaged> {
    let mut pairs = Vec::new();
    loop {
        let equal = old[..common_prefix(old, new)].rfind_byte(b'\n').map_or(0, |end| end + 1);
        old = &old[equal..];
        new = &new[equal..];
        let lines = [first_line(old)?, first_line(new)?];
        let Some(name) = lines.iter().flatten().map(|line| line.name).min() else { return Ok(pairs) };
        let [old_line, new_line] = lines.map(|line| line.filter(|line| line.name == name));
        old = &old[old_line.as_ref().map_or(0, |line| line.length)..];
        new = &new[new_line.as_ref().map_or(0, |line| line.length)..];
        pairs.push(Pair { name, old: old_line.map(|line| line.listed), new: new_line.map(|line| line.listed) });
    }
}

struct Folder {
    texts: Texts,
    numbers: HashMap<Node, u32>,
}

pub(super) struct Manifests<'a> {
    repository: &'a Repository,
    folders: HashMap<BString, Folder>,
    /// Texts that have passed their hash.
    proven: Cache<Node, Bytes>,
}

impl<'a> Manifests<'a> {
    pub fn new(repository: &'a Repository) -> Self {
        Self { repository, folders: HashMap::default(), proven: Cache::new(CACHE_BYTES) }
    }

    fn text(&mut self, folder: &[u8], node: Node) -> Result<Bytes, Damaged> {
        if node == Node::NULL {
            return Ok(Bytes::default());
        }
        if !self.folders.contains_key(folder.as_bstr()) {
            let log = self.repository.log(LogName::Manifests(folder.into())).map_err(|_| Damaged)?;
            self.folders.insert(folder.into(), Folder { numbers: log.numbers(), texts: Texts::new(log) });
        }
        let Folder { texts, numbers } = self.folders.get_mut(folder.as_bstr()).ok_or(Damaged)?;
        let number = *numbers.get(&node).ok_or(Damaged)?;
        if let Some(text) = self.proven.get(&node) {
            return Ok(text);
        }
        let text = texts.unchecked(number).map_err(|_| Damaged)?;
        if !has_node_hash(texts.log.revision(number), &text) {
            return Err(Damaged);
        }
        self.proven.insert(node, text.clone(), text.len());
        Ok(text)
    }

    /// The files that the manifest `new` has otherwise than `old`.
    pub fn differences(&mut self, old: Node, new: Node) -> Result<Vec<Difference>, Damaged> {
        let mut differences = Vec::new();
        let mut folders = vec![(Vec::new(), old, new)];
        while let Some((folder, old, new)) = folders.pop() {
            if folder.find_iter("/").count() > MAX_TREE_DEPTH {
                return Err(Damaged);
            }
            let old_text = self.text(&folder, old)?;
            let new_text = self.text(&folder, new)?;
            for Pair { name, old, new } in differing_lines(&old_text, &new_text)? {
                let [old_folder, new_folder] =
                    [old, new].map(|listed| listed.filter(|it| it.mode.is_tree()).map_or(Node::NULL, |it| it.node));
                if old_folder != new_folder {
                    folders.push(([&folder, name, b"/"].concat(), old_folder, new_folder));
                }
                let [old_file, new_file] = [old, new].map(|listed| listed.filter(|it| !it.mode.is_tree()));
                if old_file != new_file {
                    differences.push(Difference { path: [&folder, name].concat().into(), new: new_file });
                }
            }
        }
        Ok(differences)
    }

    pub fn file(&mut self, mut manifest: Node, path: &[u8]) -> Result<Option<Listed>, Damaged> {
        let mut folder_length = 0;
        loop {
            let (folder, rest) = path.split_at(folder_length);
            let text = self.text(folder, manifest)?;
            if let Some(listed) = look_up(&text, rest)?.filter(|listed| !listed.mode.is_tree()) {
                return Ok(Some(listed));
            }
            let Some((name, _)) = rest.split_once_str("/") else { return Ok(None) };
            let Some(inner) = look_up(&text, name)?.filter(|listed| listed.mode.is_tree()) else { return Ok(None) };
            manifest = inner.node;
            folder_length += name.len() + 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use proptest::collection::btree_map;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn just_the_lines_that_differ_are_found(old in btree_map("[ab/]{1,3}", 0u8..2, 0..9), new in btree_map("[ab/]{1,3}", 0u8..2, 0..9)) {
            let text = |files: &BTreeMap<String, u8>| String::from_iter(files.iter().map(|(name, &byte)| format!("{name}\0{}\n", Node([byte; 20]))));
            let [old_text, new_text] = [&old, &new].map(text);
            let expected = BTreeSet::from_iter(old.keys().chain(new.keys()).filter(|&name| old.get(name) != new.get(name)));
            let pairs = differing_lines(old_text.as_bytes(), new_text.as_bytes()).ok().unwrap();
            prop_assert!(pairs.iter().map(|pair| pair.name).eq(expected.iter().map(|name| name.as_bytes())));
            prop_assert!(pairs.iter().all(|pair| look_up(new_text.as_bytes(), pair.name).ok() == Some(pair.new)));
        }
    }
}
