//! Comparing the repository's branches and tags with the source's.
//!
//! A name that Git cannot hold, or that clashes with another, is renamed on import. The audit does not repeat those
//! rules. It takes a ref for the source's if both names have the same letters and digits, apart from a counter.

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};

use super::{Aspect, Auditor};
use crate::convert::RefKind;
use crate::error::{Result, printable};
use crate::id::ObjectId;
use crate::object::Objects;
use crate::repo::Repository;

const NAMESPACES: [&str; 4] = ["refs/heads/", "refs/tags/", "refs/deleted/", "refs/ferry/messages/"];
/// Long names are cut on import, so only the start of a name is compared.
const LETTERS_COMPARED: usize = 60;

/// A ref of the repository that is being checked.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StoredRef {
    pub full_name: BString,
    /// What the ref names: a commit or an annotated tag.
    pub target: ObjectId,
    /// The commit at the end of any tags.
    pub commit: ObjectId,
}

/// By namespace and the letters of the name. A name that ends in a counter is listed without that too.
pub(super) struct StoredRefs(HashMap<(&'static str, String), Vec<StoredRef>>);

impl StoredRefs {
    pub fn read(repo: &Repository) -> Result<Self> {
        let mut refs: HashMap<(&'static str, String), Vec<StoredRef>> = HashMap::default();
        for (full_name, target) in repo.refs().all_resolved()? {
            let Some(namespace) = NAMESPACES.into_iter().find(|it| full_name.starts_with_str(it)) else { continue };
            // A ref whose object is missing is reported when the objects are read.
            let Ok((commit, _)) = repo.store().peel(target, None) else { continue };
            let name = full_name[namespace.len()..].to_str_lossy().into_owned();
            let stored = StoredRef { full_name, target, commit };
            if let Some((stem, counter)) = name.rsplit_once('-')
                && counter.parse::<u64>().is_ok()
            {
                refs.entry((namespace, letters_of(stem))).or_default().push(stored.clone());
            }
            refs.entry((namespace, letters_of(&name))).or_default().push(stored);
        }
        Ok(Self(refs))
    }
}

fn letters_of(name: &str) -> String {
    name.chars().filter(|letter| letter.is_alphanumeric()).take(LETTERS_COMPARED).collect()
}

impl Auditor<'_> {
    /// For a repository whose refs were written after the auditor was made.
    pub(in crate::convert) fn reload_refs(&mut self) -> Result<()> {
        self.refs = StoredRefs::read(self.repo)?;
        Ok(())
    }

    pub(in crate::convert) fn check_expected_refs(&mut self) -> Result<()> {
        for (name, expected) in std::mem::take(&mut self.expected_refs) {
            match self.repo.refs().resolve(&name)? {
                Some(found) if found == expected => {}
                Some(found) => self.differ(format!("{} is at {found}, but should be at {expected}", printable(name))),
                None => self.differ(format!("{} is missing", printable(name))),
            }
        }
        Ok(())
    }

    /// A commit that no ref reaches is not pushed, and `git gc` deletes it.
    pub(in crate::convert) fn check_map_is_reachable(&mut self) {
        // A ref or an object that cannot be read is reported by other checks.
        let tips = self.repo.refs().all_resolved().unwrap_or_default();
        let mut waiting: Vec<ObjectId> =
            tips.into_iter().filter_map(|(_, id)| Some(self.repo.store().peel(id, None).ok()?.0)).collect();
        let mut reached = HashSet::default();
        while let Some(commit) = waiting.pop() {
            if reached.insert(commit) {
                waiting.extend(self.parents_of(commit).ok().flatten().unwrap_or_default());
            }
        }
        for (source_id, _) in self.map.entries().filter(|(_, commit)| !reached.contains(commit)) {
            self.differ(format!("{}: no ref reaches its commit", printable(source_id)));
        }
    }

    /// The refs that may stand for the source's branch or tag `name`. For [`RefKind::Main`] the name is ignored.
    ///
    /// A ref with just that name is the only answer, unless another may have taken the name: the main line takes
    /// `main`, and a name that is not ASCII may be in the source in two encodings.
    pub fn refs_named(&self, kind: RefKind, name: &[u8]) -> Vec<StoredRef> {
        let namespace = match kind {
            RefKind::Main | RefKind::Branch => NAMESPACES[0],
            RefKind::Tag => NAMESPACES[1],
            RefKind::Deleted => NAMESPACES[2],
            RefKind::Message => NAMESPACES[3],
        };
        let name = if kind == RefKind::Main { "main".into() } else { self.decoded(name) };
        let similar = self.refs.0.get(&(namespace, letters_of(&name))).cloned().unwrap_or_default();
        let full_name = format!("{namespace}{name}");
        let exact: Vec<StoredRef> = similar.iter().filter(|it| it.full_name == full_name).cloned().collect();
        let may_be_displaced = (kind == RefKind::Branch && name == "main") || !name.is_ascii();
        if kind == RefKind::Main || (!exact.is_empty() && !may_be_displaced) { exact } else { similar }
    }

    /// The source's branch or tag `name` must lead to the commit of `source_id`. Gives the ref if it does.
    pub fn compare_ref(&mut self, kind: RefKind, name: &[u8], source_id: &[u8]) -> Option<StoredRef> {
        self.coverage.count(Aspect::Refs, 1);
        let candidates = self.refs_named(kind, name);
        let commit = self.commit_of(source_id);
        if let Some(found) = candidates.iter().find(|candidate| Some(candidate.commit) == commit) {
            return Some(found.clone());
        }
        let described = match kind {
            RefKind::Main => "the main line".to_owned(),
            RefKind::Tag => format!("the tag {}", printable(name)),
            _ => format!("the branch {}", printable(name)),
        };
        let source_id = printable(source_id);
        self.differ(match candidates.first() {
            None => format!("{described} has no ref; in the source it is at {source_id}"),
            Some(found) => {
                format!("{} is not at {source_id}, where the source has {described}", printable(&found.full_name))
            }
        });
        None
    }
}
