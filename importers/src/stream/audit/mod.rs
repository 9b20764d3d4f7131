//! The audit of a stream: a second interpreter of the fast-import language, written from its manual.
//!
//! It writes nothing. It works out the id that each blob, tree, commit and tag must have, and looks for the commits
//! in the map and for the refs in the repository. An id proves all that is below it, since `verify` reads and hashes
//! every stored object. So the tree of an earlier commit can be read back from the repository by its id.

mod commit;
mod exact;
mod lines;
mod tree;

use std::collections::BTreeMap;
use std::io::Read;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{Aspect, Auditor, SKIP_DAMAGED};
use git_ferry_core::object::{Kind, Objects};
use git_ferry_core::progress::Unit;
use git_ferry_core::refs::{Target, check_name};
use git_ferry_core::store::Store;
use git_ferry_core::{Error, ErrorKind, ObjectId, Result, excerpt, printable};

use self::commit::Commits;
use self::exact::Comments;
use self::lines::Lines;

/// What a mark or a name stands for.
#[derive(Clone, Copy)]
struct Named {
    id: ObjectId,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Branch {
    At(ObjectId),
    /// After a `reset` without `from`.
    Empty,
    Deleted,
}

struct Interpreter<'a, 'r> {
    auditor: &'a mut Auditor<'r>,
    store: &'r Store,
    lines: Lines<'a>,
    comments: Comments,
    marks: HashMap<u64, Named>,
    branches: BTreeMap<BString, Branch>,
    /// The annotated tags, by their full names.
    tags: BTreeMap<BString, ObjectId>,
    commits: Commits,
    /// Those that the map must have.
    source_ids: HashSet<BString>,
    needs_done: bool,
    has_met_data: bool,
}

pub(super) fn audit(stream: &mut dyn Read, auditor: &mut Auditor<'_>) -> Result<()> {
    auditor.progress().begin("Reading the stream again", None, Unit::Items);
    let mut interpreter = Interpreter {
        store: auditor.repo().store(),
        auditor,
        lines: Lines::new(stream),
        comments: Comments::default(),
        marks: HashMap::default(),
        branches: BTreeMap::new(),
        tags: BTreeMap::new(),
        commits: Commits::default(),
        source_ids: HashSet::default(),
        needs_done: false,
        has_met_data: false,
    };
    let Err(fault) = interpreter.run() else { return interpreter.compare_map_and_refs() };

    let fault = fault.at(format!("line {}", interpreter.lines.number));
    match fault.kind() {
        ErrorKind::Io => return Err(fault),
        ErrorKind::Refused => auditor.not_checked(Aspect::Revisions, &format!("all from {fault}")),
        _ if auditor.plan().flag(SKIP_DAMAGED) => {
            auditor.not_checked(Aspect::Revisions, &format!("all from the first damage on, at {fault}"));
        }
        _ => auditor.differ(format!("the audit of the stream stops at {fault}")),
    }
    Ok(())
}

impl Interpreter<'_, '_> {
    fn run(&mut self) -> Result<()> {
        while let Some(line) = self.lines.take()? {
            for comment in self.lines.take_comments() {
                self.comments.read(&comment)?;
            }
            let (word, rest) = line.split_once_str(" ").unwrap_or((&line, b""));
            match word {
                b"done" => return Ok(()),
                b"feature" | b"option" => self.feature(&line)?,
                b"blob" => self.blob()?,
                b"commit" => self.commit(rest.into())?,
                b"tag" => self.tag(rest)?,
                b"reset" => self.reset(rest.into())?,
                b"alias" => self.alias()?,
                b"checkpoint" | b"progress" => self.lines.skip_blank()?,
                b"ls" | b"cat-blob" | b"get-mark" => {}
                _ => return Err(Error::invalid(format!("'{}' is no command", excerpt(&line)))),
            }
            self.has_met_data |= !matches!(word, b"feature" | b"option");
        }
        if self.needs_done {
            return Err(Error::invalid("the stream ends without 'done'"));
        }
        self.lines.take_comments().iter().try_for_each(|comment| self.comments.read(comment))
    }

    fn feature(&mut self, line: &[u8]) -> Result<()> {
        let is_for_git = line.starts_with(b"feature ") || line.starts_with(b"option git ");
        if is_for_git && self.has_met_data {
            return Err(Error::invalid("a feature or an option comes after other commands"));
        }
        if line == b"feature date-format=now" {
            return Err(Error::refused("its dates are those of the import"));
        }
        self.needs_done |= line == b"feature done";
        Ok(())
    }

    fn blob(&mut self) -> Result<()> {
        let mark = self.lines.mark()?;
        self.lines.after("original-oid ")?;
        let id = self.lines.blob_id(self.store.hash())?;
        self.set_mark(mark, Named { id, kind: Kind::Blob });
        Ok(())
    }

    fn tag(&mut self, name: &[u8]) -> Result<()> {
        let full_name = BString::from([b"refs/tags/", name].concat());
        check_name(&full_name)?;
        let original = self.comments.take_original();
        let mark = self.lines.mark()?;
        let from = self.lines.required("from ")?;
        let target = self.resolve(&from)?.ok_or_else(|| no_commit(&from))?;
        self.lines.after("original-oid ")?;
        let tagger = self.lines.after("tagger ")?.map(|line| self.identity(&line)).transpose()?;
        let message = self.lines.data()?;

        let mut headers =
            [format!("object {}\ntype {}\ntag ", target.id, target.kind).as_bytes(), name, b"\n"].concat();
        if let Some(tagger) = &tagger {
            headers.extend([b"tagger ", &tagger[..], b"\n"].concat());
        }
        let id_with = |message: &[u8]| self.store.hash().id_of(Kind::Tag, &[&headers, &b"\n"[..], message].concat());
        let id = match original {
            None => id_with(&message),
            Some(original) if original.is_tag_of(name, target.id, tagger.as_deref(), &message) => original.id,
            Some(_) => id_with(exact::without_signature(&message)),
        };
        self.set_mark(mark, Named { id, kind: Kind::Tag });
        self.tags.insert(full_name, id);
        Ok(())
    }

    fn reset(&mut self, name: BString) -> Result<()> {
        check_name(&name)?;
        let branch = match self.lines.after("from ")? {
            Some(from) => self.start_point(&name, &from)?,
            None => Branch::Empty,
        };
        if branch == Branch::Deleted {
            self.tags.remove(&name);
        }
        self.branches.insert(name, branch);
        self.lines.skip_blank()
    }

    fn alias(&mut self) -> Result<()> {
        self.lines.skip_blank()?;
        let mark = self.lines.mark()?;
        let to = self.lines.required("to ")?;
        let id = self.resolve_commit(&to)?;
        self.set_mark(mark, Named { id, kind: Kind::Commit });
        self.lines.skip_blank()
    }

    fn set_mark(&mut self, mark: Option<u64>, object: Named) {
        self.marks.extend(mark.map(|mark| (mark, object)));
    }

    /// Where `from` puts the branch `name`.
    fn start_point(&self, name: &[u8], from: &[u8]) -> Result<Branch> {
        if name == from {
            return Err(Error::invalid("a branch starts from itself"));
        }
        Ok(match self.resolve(from)? {
            Some(_) => Branch::At(self.resolve_commit(from)?),
            None if self.branches.contains_key(from.as_bstr()) => Branch::Empty,
            None => Branch::Deleted,
        })
    }

    /// A mark, a branch or an id. `None` for the null id, and for a branch that has no commit.
    fn resolve(&self, name: &[u8]) -> Result<Option<Named>> {
        if name.starts_with(b":") {
            let object = self.marks.get(&lines::mark_number(name)?).copied();
            return object.map(Some).ok_or_else(|| Error::missing(format!("the mark {} is not set", excerpt(name))));
        }
        let peeled = name.strip_suffix(b"^0");
        match self.branches.get(peeled.unwrap_or(name).as_bstr()) {
            Some(&Branch::At(id)) => return Ok(Some(Named { id, kind: Kind::Commit })),
            Some(_) if peeled.is_none() => return Ok(None),
            _ => {}
        }
        match ObjectId::from_hex(peeled.unwrap_or(name)) {
            Some(id) if id.is_null() => Ok(None),
            Some(id) if id == self.store.hash().empty_tree() => Ok(Some(Named { id, kind: Kind::Tree })),
            Some(id) => Ok(Some(Named { id, kind: self.store.kind(id)? })),
            None => Err(Error::missing(format!("'{}' is no branch, mark or id", excerpt(name)))),
        }
    }

    fn resolve_commit(&self, name: &[u8]) -> Result<ObjectId> {
        match self.resolve(name)? {
            Some(Named { id, kind: Kind::Commit }) => Ok(id),
            Some(Named { id, kind: Kind::Tag }) if !name.starts_with(b":") => {
                Ok(self.store.peel(id, Some(Kind::Commit))?.0)
            }
            _ => Err(no_commit(name)),
        }
    }

    fn compare_map_and_refs(mut self) -> Result<()> {
        let mut source_ids: Vec<&BString> = self.source_ids.iter().collect();
        source_ids.sort();
        self.auditor.compare_revisions(source_ids);

        let mut stored: BTreeMap<BString, Target> = self.auditor.repo().refs().all()?.into_iter().collect();
        for (name, target) in self.expected_refs() {
            // Git does not list other names, and which branch is checked out is the user's choice.
            if !name.starts_with(b"refs/") || name == format!("refs/replace/{target}") {
                continue;
            }
            self.auditor.count_checked(Aspect::Refs, 1);
            if stored.remove(&name).as_ref() != Some(&target) {
                self.auditor.differ(format!("{} is not at {target}, where the stream leaves it", printable(&name)));
            }
        }
        for name in stored.keys().filter(|name| name.starts_with(b"refs/heads/") || name.starts_with(b"refs/tags/")) {
            self.auditor.differ(format!("{} is not in the source", printable(name)));
        }
        Ok(())
    }

    fn expected_refs(&mut self) -> BTreeMap<BString, Target> {
        let mut refs = BTreeMap::new();
        for (name, branch) in &self.branches {
            if let Branch::At(commit) = branch {
                refs.insert(name.clone(), Target::Object(*commit));
            }
        }
        // A comment counts only if it leads where the commands have put its ref.
        for (name, target) in std::mem::take(&mut self.comments.refs) {
            let branch = self.branches.get(&name).copied().unwrap_or(Branch::Empty);
            let agrees = match target.object().map(|id| (id, self.store.peel(id, None))) {
                None => branch == Branch::Empty,
                Some((id, Ok((end, kind)))) => {
                    let fits_name = !name.starts_with(b"refs/heads/") || (id == end && kind == Kind::Commit);
                    fits_name && (branch == Branch::Empty || branch == Branch::At(end))
                }
                Some((_, Err(_))) => {
                    self.auditor.not_checked(Aspect::Refs, "refs in comments whose objects an edit has changed");
                    false
                }
            };
            if agrees {
                refs.insert(name, target);
            }
        }
        refs.extend(self.tags.iter().map(|(name, tag)| (name.clone(), Target::Object(*tag))));
        refs
    }
}

fn no_commit(name: &[u8]) -> Error {
    Error::invalid(format!("'{}' names no commit", excerpt(name)))
}
