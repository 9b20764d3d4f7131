//! The pristine tree: the files after the last patch, which Darcs stores by their hashes.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use git_ferry_core::object::check_tree_depth;
use git_ferry_core::{Error, Result};

use super::grammar::unescaped;
use super::hashed::{HashedFolder, hash_in};
use super::tree::{File, Tree};

/// Listings that name one folder many times could keep us for ever.
const MOST_PATHS: usize = 4_000_000;

pub(super) struct Pristine {
    folder: HashedFolder,
    /// For each path, the name of the file with its content.
    files: BTreeMap<BString, BString>,
    folders: Vec<BString>,
}

impl Pristine {
    /// Reads the listings, from that of the `root` down.
    pub fn read(folder: HashedFolder, root: Option<BString>) -> Result<Self> {
        let mut pristine = Self { folder, files: BTreeMap::new(), folders: Vec::new() };
        let mut waiting: Vec<(Vec<u8>, BString)> = root.map(|root| (Vec::new(), root)).into_iter().collect();
        let mut listed = 0;
        while let Some((prefix, listing)) = waiting.pop() {
            check_tree_depth(prefix.find_iter("/").count())?;
            let listing = pristine.folder.read(&listing)?;
            let lines: Vec<&[u8]> = listing.split_str("\n").filter(|line| !line.is_empty()).collect();
            listed += lines.len() / 3;
            if listed > MOST_PATHS {
                return Err(Error::refused(format!("the pristine tree has more than {MOST_PATHS} paths")));
            }

            for entry in lines.chunks(3) {
                let &[kind, name, hash] = entry else { return Err(Error::invalid("a pristine folder is cut short")) };
                let path = BString::from([&prefix[..], &unescaped(name)].concat());
                if kind == b"directory:" {
                    waiting.push(([&path[..], b"/"].concat(), hash.into()));
                    pristine.folders.push(path);
                } else {
                    pristine.files.insert(path, hash.into());
                }
            }
        }
        Ok(pristine)
    }

    /// The path of a file in which `tree` differs, if there is one.
    pub fn difference<'a>(&'a self, tree: &'a Tree) -> Option<&'a BString> {
        let is_equal = |path: &BString, name: &BString| match (tree.files.get(path), hash_in(name)) {
            (Some(file), Ok(hash)) => hash.hash_kind().checksum(&file.content) == hash,
            _ => false,
        };
        let unequal = self.files.iter().find(|(path, name)| !is_equal(path, name)).map(|(path, _)| path);
        unequal.or_else(|| tree.files.keys().find(|path| !self.files.contains_key(*path)))
    }

    /// With the content of every file.
    pub fn to_tree(&self) -> Result<Tree> {
        let mut tree = Tree::default();
        for path in &self.folders {
            tree.add_folder(path.clone());
        }
        for (path, name) in &self.files {
            tree.put(path.clone(), File { content: self.folder.read(name)?.into(), id: None });
        }
        Ok(tree)
    }
}
