//! The `commit` command, for the audit: what it describes, and whether the repository has just that.

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::convert::Aspect;
use git_ferry_core::date::Date;
use git_ferry_core::object::{Commit, Entry, Kind, Mode, Objects};
use git_ferry_core::refs::check_name;
use git_ferry_core::store::Store;
use git_ferry_core::stream::portable_ident;
use git_ferry_core::{Error, HashKind, ObjectId, Result, excerpt, printable};

use super::exact::Original;
use super::lines::{decimal, take_quoted};
use super::tree::{Node, set_note};
use super::{Branch, Interpreter, Named};

const PROVEN_BY_ID: [Aspect; 5] = [Aspect::Trees, Aspect::Parents, Aspect::Authors, Aspect::Dates, Aspect::Messages];
/// The commands that may follow a commit with no blank line between.
const NEXT_COMMANDS: &str = "blob commit tag reset alias checkpoint progress get-mark feature option done";

#[derive(Default)]
pub(super) struct Commits {
    /// The tree of each.
    trees: HashMap<ObjectId, ObjectId>,
    /// The last one with its tree, in which the folders that it has changed are still open.
    last: Option<(ObjectId, Node)>,
    /// The commits of the map, by the hash of their parents and message. It is made when it is first needed.
    stored: Option<HashMap<ObjectId, Vec<ObjectId>>>,
    /// One was not found. Those that build on it cannot be found either.
    has_differed: bool,
}

/// What a `commit` command says.
struct Described {
    parents: Vec<ObjectId>,
    author: Vec<u8>,
    committer: Vec<u8>,
    encoding: Option<BString>,
    /// Whole header lines.
    signatures: Vec<u8>,
    message: Vec<u8>,
    root: Node,
    has_notes: bool,
}

impl Described {
    fn encode(&self, tree: ObjectId) -> Vec<u8> {
        let mut data = format!("tree {tree}\n").into_bytes();
        for parent in &self.parents {
            data.extend(format!("parent {parent}\n").bytes());
        }
        data.extend([b"author ", &self.author[..], b"\ncommitter ", &self.committer, b"\n"].concat());
        if let Some(encoding) = &self.encoding {
            data.extend([b"encoding ", &encoding[..], b"\n"].concat());
        }
        [&data, &self.signatures, &b"\n"[..], &self.message].concat()
    }

    /// An exact stream has stand-ins for the identities that Git would refuse.
    fn agrees_with(&self, commit: &Commit<'_>) -> bool {
        let is_same = |stored: Option<&[u8]>, given: &[u8]| stored == Some(given) || *portable_ident(stored) == *given;
        commit.parents == self.parents
            && commit.message == self.message
            && commit.encoding() == self.encoding.as_ref().map(|name| &name[..])
            && is_same(commit.author(), &self.author)
            && is_same(commit.committer(), &self.committer)
    }
}

fn search_key(parents: &[ObjectId], message: &[u8]) -> ObjectId {
    HashKind::Sha1.checksum(&[&bstr::concat(parents.iter().map(ObjectId::as_bytes)), message].concat())
}

impl Interpreter<'_, '_> {
    pub fn commit(&mut self, branch: BString) -> Result<()> {
        check_name(&branch)?;
        let line = self.lines.number;
        let original = self.comments.take_original();
        let mark = self.lines.mark()?;
        let original_id = self.lines.after("original-oid ")?;
        let mut described = self.commit_header(&branch)?;
        while self.file_command(&mut described)? {}

        let built_tree = described.root.entry(self.store).id;
        let plain_id = self.store.hash().id_of(Kind::Commit, &described.encode(built_tree));
        let Expected { id, tree } = match self.expected_otherwise(&mut described, original, plain_id)? {
            Some(expected) => expected,
            None => Expected { id: plain_id, tree: built_tree },
        };
        self.compare_with_map(line, original_id, id, &mut described)?;

        self.commits.trees.insert(id, tree);
        self.commits.last = (tree == built_tree).then_some((id, described.root));
        self.set_mark(mark, Named { id, kind: Kind::Commit });
        self.branches.insert(branch, Branch::At(id));
        self.auditor.progress().advance(1);
        Ok(())
    }

    /// Reads all before the file commands. The tree is that of the commit which the branch is at.
    fn commit_header(&mut self, branch: &BString) -> Result<Described> {
        let author = self.lines.after("author ")?.map(|line| self.identity(&line)).transpose()?;
        let committer = self.lines.required("committer ").and_then(|line| self.identity(&line))?;
        let mut signatures = [Vec::new(), Vec::new()];
        while let Some(kind) = self.lines.after("gpgsig ")? {
            let is_sha256 = kind.starts_with(b"sha256 ");
            let header: &[u8] = if is_sha256 { b"gpgsig-sha256 " } else { b"gpgsig " };
            signatures[usize::from(is_sha256)] = [header, &self.lines.data()?.replace("\n", "\n "), b"\n"].concat();
        }
        let encoding = self.lines.after("encoding ")?;
        let message = self.lines.data()?;

        let start = match self.lines.after("from ")? {
            Some(from) => self.start_point(branch, &from)?,
            None => self.branches.get(branch).copied().unwrap_or(Branch::Empty),
        };
        let mut parents = Vec::new();
        let mut root = Node::empty();
        if let Branch::At(parent) = start {
            parents.push(parent);
            root = self.tree_of(parent)?;
        }
        while let Some(merged) = self.lines.after("merge ")? {
            parents.push(self.resolve_commit(&merged)?);
        }
        let author = author.unwrap_or_else(|| committer.clone());
        Ok(Described {
            parents,
            author,
            committer,
            encoding,
            signatures: signatures.concat(),
            message,
            root,
            has_notes: false,
        })
    }

    fn tree_of(&mut self, commit: ObjectId) -> Result<Node> {
        if let Some((_, root)) = self.commits.last.take_if(|(last, _)| *last == commit) {
            return Ok(root);
        }
        let tree = match self.commits.trees.get(&commit) {
            Some(&tree) => tree,
            None => self.store.peel(commit, Some(Kind::Tree))?.0,
        };
        Ok(Node::Closed(Entry::tree(tree)))
    }

    /// `NAME <EMAIL> DATE`, as a commit or a tag must have it.
    pub fn identity(&mut self, line: &[u8]) -> Result<Vec<u8>> {
        let malformed = || Error::invalid(format!("this identity is malformed: {}", excerpt(line)));
        let parts: Vec<&[u8]> = line.splitn(3, |byte| b"<>".contains(byte)).collect();
        let [name, email, [b' ', date @ ..]] = parts[..] else { return Err(malformed()) };
        let name = if name.is_empty() { b" " } else { name };
        let person = [name, b"<", email, b"> "].concat();
        if !name.ends_with(b" ") || !line.starts_with(&person) && !line.starts_with(&person[1..]) || line.contains(&0) {
            return Err(malformed());
        }

        let is_signed = |text: &[u8]| matches!(text, [b'+' | b'-', digits @ ..] if decimal(digits).is_some());
        let is_raw = date
            .trim_ascii_start()
            .split_once_str(" ")
            .is_some_and(|(seconds, zone)| (decimal(seconds).is_some() || is_signed(seconds)) && is_signed(zone));
        if is_raw {
            return Ok([&person, date].concat());
        }
        let date = match jiff::fmt::rfc2822::parse(&date.to_str_lossy()) {
            Ok(time) => format!("{} {}", time.timestamp().as_second(), time.strftime("%z")),
            Err(_) => {
                self.auditor
                    .not_checked(Aspect::Dates, "those that are neither raw nor by RFC 2822, read as on import");
                Date::parse(date).ok_or_else(malformed)?.to_string()
            }
        };
        Ok([&person, date.as_bytes()].concat())
    }

    /// Carries out the next one. False at the end of the commit.
    fn file_command(&mut self, commit: &mut Described) -> Result<bool> {
        let store = self.store;
        let Some(line) = self.lines.peek()?.cloned() else {
            return if self.needs_done { Err(Error::invalid("the stream ends without 'done'")) } else { Ok(false) };
        };
        let (word, mut rest) = line.split_once_str(" ").unwrap_or((&line, b""));
        if NEXT_COMMANDS.split(' ').any(|command| command.as_bytes() == word) {
            return Ok(false);
        }
        self.lines.take()?;
        match word {
            b"" => return Ok(false),
            b"ls" | b"cat-blob" => {}
            b"deleteall" => commit.root = Node::empty(),
            b"D" => commit.root.remove(&last_path(rest)?, store)?,
            b"M" => {
                let mode = mode(take_word(&mut rest))?;
                let reference = take_word(&mut rest);
                let path = new_path(rest)?;
                let id = self.content(reference, mode)?;
                if id == store.hash().empty_tree() && mode.is_tree() {
                    commit.root.remove(&path, store)?;
                } else {
                    place(&mut commit.root, &path, Node::Closed(Entry { mode, id }), store)?;
                }
            }
            b"C" | b"R" => {
                let from = if rest.starts_with(b"\"") {
                    let path = take_quoted(&mut rest).ok_or_else(|| bad_path(&line))?;
                    rest = rest.strip_prefix(b" ").ok_or_else(|| bad_path(&line))?;
                    path
                } else {
                    take_word(&mut rest).into()
                };
                let absent = || Error::missing(format!("{} is not in the branch", printable(&from)));
                let node = commit.root.get(&from, store)?.ok_or_else(absent)?.clone();
                if word == b"R" {
                    commit.root.remove(&from, store)?;
                }
                place(&mut commit.root, &new_path(rest)?, node, store)?;
            }
            b"N" => {
                let reference = take_word(&mut rest);
                let is_removal = ObjectId::from_hex(reference).is_some_and(|id| id.is_null());
                let note = if is_removal { None } else { Some(self.content(reference, Mode::FILE)?) };
                set_note(&mut commit.root, self.resolve_commit(rest)?, note, store)?;
                commit.has_notes = true;
            }
            _ => return Err(Error::invalid(format!("'{}' is no command", excerpt(&line)))),
        }
        Ok(true)
    }

    /// The object of a file command: `inline`, a mark or an id.
    fn content(&mut self, reference: &[u8], mode: Mode) -> Result<ObjectId> {
        self.auditor.count_checked(Aspect::Content, 1);
        if reference == b"inline" && mode.kind() == Kind::Blob {
            while self.lines.after("cat-blob ")?.is_some() {}
            return self.lines.blob_id(self.store.hash());
        }
        if let Some(commit) = self.store.hash().parse_hex(reference).filter(|_| mode == Mode::SUBMODULE) {
            return Ok(commit);
        }
        match self.resolve(reference)? {
            Some(Named { id, kind }) if kind == mode.kind() => Ok(id),
            _ => Err(Error::invalid(format!("'{}' is no {}", excerpt(reference), mode.kind()))),
        }
    }

    /// The commit, where the command alone does not give its id: in an exact stream, and where notes are moved.
    fn expected_otherwise(
        &mut self,
        described: &mut Described,
        original: Option<Original>,
        plain_id: ObjectId,
    ) -> Result<Option<Expected>> {
        let store = self.store;
        let data = original.as_ref().and_then(|it| it.object(Kind::Commit, &described.message));
        if let Some((original, data)) = original.as_ref().zip(data)
            && let Ok(commit) = Commit::parse(&data, store.hash())
            && described.agrees_with(&commit)
            && described.root.differences(commit.tree, store).is_ok_and(|it| it.is_empty())
        {
            return Ok(Some(Expected { id: original.id, tree: commit.tree }));
        }
        if !self.comments.is_exact && !described.has_notes || original.is_none() && store.header(plain_id)?.is_some() {
            return Ok(None);
        }

        for id in self.stored_like(described)? {
            let data = store.read(id, Kind::Commit)?;
            let commit = Commit::parse(&data, store.hash())?;
            let differences = described.root.differences(commit.tree, store)?;
            let has_same_files = differences.is_empty() || described.has_notes && differences.is_only_fan_out();
            let has_same_headers = if original.is_some() {
                described.agrees_with(&commit)
            } else {
                *data == described.encode(commit.tree)
            };
            if has_same_files && has_same_headers {
                if original.is_some() {
                    self.auditor
                        .not_checked(Aspect::Messages, "the further headers of edited commits in an exact stream");
                }
                return Ok(Some(Expected { id, tree: commit.tree }));
            }
        }
        Ok(None)
    }

    /// The commits of the map that have the same parents and message.
    fn stored_like(&mut self, described: &Described) -> Result<Vec<ObjectId>> {
        if self.commits.stored.is_none() {
            let mut stored: HashMap<ObjectId, Vec<ObjectId>> = HashMap::default();
            for id in self.auditor.source_ids().into_iter().filter_map(|source_id| self.auditor.commit_of(source_id)) {
                let Some(object) = self.store.find(id)? else { continue };
                let commit = Commit::parse(&object.data, self.store.hash())?;
                stored.entry(search_key(&commit.parents, commit.message)).or_default().push(id);
            }
            self.commits.stored = Some(stored);
        }
        let key = search_key(&described.parents, &described.message);
        Ok(self.commits.stored.as_ref().and_then(|stored| stored.get(&key)).cloned().unwrap_or_default())
    }

    fn compare_with_map(
        &mut self,
        line: u64,
        original_id: Option<BString>,
        id: ObjectId,
        described: &mut Described,
    ) -> Result<()> {
        let unused_id = original_id.filter(|original_id| !self.source_ids.contains(original_id));
        let source_id = unused_id.unwrap_or_else(|| id.to_string().into());
        let is_mapped = self.auditor.commit_of(&source_id) == Some(id);
        self.source_ids.insert(source_id);
        for aspect in PROVEN_BY_ID {
            self.auditor.count_checked(aspect, 1);
        }
        if is_mapped || std::mem::replace(&mut self.commits.has_differed, true) {
            return Ok(());
        }

        let mut difference = format!("line {line}: this commit must be {id}, which the map does not have");
        if let Some(&alike) = self.stored_like(described)?.first() {
            let files = described.root.differences(self.store.peel(alike, Some(Kind::Tree))?.0, self.store)?;
            difference += &match files.ours.keys().chain(files.theirs.keys()).next() {
                Some(path) => format!("; in {alike} the file {} differs", printable(path)),
                None => format!("; in {alike} an identity or another header differs"),
            };
        }
        self.auditor.differ(difference);
        Ok(())
    }
}

/// A commit that the repository must have.
struct Expected {
    id: ObjectId,
    tree: ObjectId,
}

fn place(root: &mut Node, path: &[u8], mut node: Node, store: &Store) -> Result<()> {
    if path.is_empty() && !node.entry(store).mode.is_tree() {
        return Err(Error::invalid("the root must be a folder"));
    }
    root.set(path, node, store)
}

/// Up to the next space, which is taken too.
fn take_word<'a>(text: &mut &'a [u8]) -> &'a [u8] {
    let (word, rest) = text.split_once_str(" ").unwrap_or((text, b""));
    *text = rest;
    word
}

fn mode(digits: &[u8]) -> Result<Mode> {
    match digits.trim_start_with(|digit| digit == '0') {
        b"644" | b"100644" => Ok(Mode::FILE),
        b"755" | b"100755" => Ok(Mode::EXECUTABLE),
        b"120000" => Ok(Mode::SYMLINK),
        b"160000" => Ok(Mode::SUBMODULE),
        b"40000" => Ok(Mode::TREE),
        _ => Err(Error::invalid(format!("'{}' is no mode", excerpt(digits)))),
    }
}

fn bad_path(text: &[u8]) -> Error {
    Error::invalid(format!("a path is malformed: {}", excerpt(text)))
}

/// A path that ends its line.
fn last_path(text: &[u8]) -> Result<BString> {
    let mut rest = text;
    let path =
        if text.starts_with(b"\"") { take_quoted(&mut rest).filter(|_| rest.is_empty()) } else { Some(text.into()) };
    path.filter(|path| !path.contains(&0)).ok_or_else(|| bad_path(text))
}

fn new_path(text: &[u8]) -> Result<BString> {
    let path = last_path(text)?;
    if !path.is_empty() && path.split_str("/").any(|name| matches!(name, b"" | b"." | b"..")) {
        return Err(bad_path(text));
    }
    Ok(path)
}
