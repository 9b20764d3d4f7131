//! Making a commit: its header, its file commands, its end.

use bstr::BString;
use git_ferry_core::object::{Entry, Kind, Mode, NewCommit, expect_kind};
use git_ferry_core::{Error, ObjectId, Result, excerpt};

use super::command::{CommitHead, Content, FileCommand, Reference};
use super::input::Input;
use super::notes::Notes;
use super::session::Session;
use super::{Purpose, Warning, at_line};

pub(super) struct OpenCommit {
    line: u64,
    name: BString,
    mark: Option<u64>,
    original_id: Option<BString>,
    parents: Vec<ObjectId>,
    author: Option<Vec<u8>>,
    committer: Vec<u8>,
    signatures: Vec<u8>,
    encoding: Option<BString>,
    message: Vec<u8>,
    notes: Notes,
}

impl Session<'_, '_> {
    pub fn begin_commit(&mut self, line: u64, head: CommitHead) -> Result<()> {
        let CommitHead { name, mark, original_id, author, committer, signatures, encoding, message, from, merges } =
            head;
        self.branch(&name).map_err(at_line(line))?;
        let (author, committer) = (author.map(|author| self.ident(author)).transpose()?, self.ident(committer)?);
        if let Some(from) = from {
            self.move_branch(&name, &from.value).map_err(at_line(from.line))?;
        }
        let branch = self.branches[&name];
        let first = branch.tip.map(|(commit, _)| Ok(commit));
        let parents = first.into_iter().chain(merges.iter().map(|merge| self.parent(merge))).collect::<Result<_>>()?;
        self.editor.start(branch.tip.map(|(_, tree)| tree));
        let notes = Notes::counting(branch.notes);
        self.commit = Some(OpenCommit {
            line,
            name,
            mark,
            original_id,
            parents,
            author,
            committer,
            signatures,
            encoding,
            message,
            notes,
        });
        Ok(())
    }

    pub fn change_files(&mut self, command: FileCommand, input: &mut Input<'_>) -> Result<()> {
        self.warn_of_case_clash(&command);
        match command {
            FileCommand::Modify { mode, content, path } => {
                self.forbidden_paths.check(&path, mode)?;
                let id = self.content(content, mode, input)?;
                // Git stores no empty folders.
                if mode.is_tree() && !path.is_empty() && id == id.hash_kind().empty_tree() {
                    return self.editor.remove(&path).map(drop);
                }
                self.editor.set(&path, Entry { mode, id })
            }
            FileCommand::Note { content, commit } => {
                let commit = self.existing_commit(&commit)?;
                let is_removal = matches!(content, Content::Known(Reference::Id(id)) if id.is_null());
                let note = if is_removal { None } else { Some(self.content(content, Mode::FILE, input)?) };
                self.commit.iter_mut().try_for_each(|open| open.notes.set(self.editor, commit, note))
            }
            // No file has such a path.
            FileCommand::Delete(path) if !path.is_empty() && path.split(|&byte| byte == b'/').any(<[u8]>::is_empty) => {
                Ok(())
            }
            FileCommand::Delete(path) => self.editor.remove(&path).map(drop),
            FileCommand::Copy { from, to } => {
                let entry = self.entry_at(&from)?;
                self.forbidden_paths.check(&to, entry.mode)?;
                self.editor.set(&to, entry)
            }
            FileCommand::Rename { from, to } => {
                let entry = self.entry_at(&from)?;
                self.forbidden_paths.check(&to, entry.mode)?;
                self.editor.remove(&from)?;
                self.editor.set(&to, entry)
            }
            FileCommand::DeleteAll => {
                self.commit.iter_mut().for_each(|open| open.notes.clear());
                self.editor.clear();
                Ok(())
            }
        }
    }

    fn warn_of_case_clash(&mut self, command: &FileCommand) {
        let Some(clashes) = &mut self.case_clashes else { return };
        let warning: Option<String> = match command {
            FileCommand::Modify { path, .. } | FileCommand::Delete(path) => clashes.note(path),
            FileCommand::Copy { to, .. } | FileCommand::Rename { to, .. } => clashes.note(to),
            FileCommand::Note { .. } | FileCommand::DeleteAll => None,
        };
        if let Some(warning) = warning {
            (self.channels.warn)(Warning::CaseClash(warning));
            self.case_clashes = None;
        }
    }

    fn entry_at(&mut self, path: &[u8]) -> Result<Entry> {
        self.editor.get(path)?.ok_or_else(|| Error::missing(format!("Path {} not in branch", excerpt(path))))
    }

    fn content(&mut self, content: Content, mode: Mode, input: &mut Input<'_>) -> Result<ObjectId> {
        match content {
            Content::Inline(data) => self.blob(data, input),
            Content::Known(Reference::Mark(mark)) => self.marks.get_as(mark, mode.kind()),
            Content::Known(Reference::Id(id)) if mode == Mode::SUBMODULE => {
                let id = self.submodules.get(&id).copied().unwrap_or(id);
                let other_hash =
                    || Error::invalid(format!("the submodule commit {id} is of another hash than the repository"));
                let hint = "translate it with --rewrite-submodules-from and --rewrite-submodules-to";
                if id.hash_kind() == self.repo.hash() { Ok(id) } else { Err(other_hash().with_hint(hint)) }
            }
            Content::Known(Reference::Id(id)) => expect_kind(id, self.kind_of(id)?, mode.kind()).map(|()| id),
        }
    }

    /// A fault is placed at the commit's first line.
    pub fn end_commit(&mut self) -> Result<()> {
        let Some(open) = self.commit.take() else { return Ok(()) };
        let start: u64 = open.line;
        self.write_commit(open).map_err(at_line(start))
    }

    fn write_commit(&mut self, open: OpenCommit) -> Result<()> {
        let notes = open.notes.finish(self.editor)?;
        let commit = NewCommit {
            tree: self.editor.write()?,
            parents: &open.parents,
            author: open.author.as_ref().unwrap_or(&open.committer),
            committer: &open.committer,
            encoding: open.encoding.as_ref().map(|name| &name[..]),
            extra_headers: &open.signatures,
            message: &open.message,
        };
        let (data, tree) = self.encode_commit(open.line, open.mark, commit)?;
        let data = self.apply_commit_signature_mode(open.line, data)?;
        let writer = self.editor.writer();
        let written = writer.written(Kind::Commit);
        let id = writer.write(Kind::Commit, data, None)?;
        let pack = (writer.written(Kind::Commit) > written).then_some(writer.packs().len());
        self.marks.set(open.mark, id, Kind::Commit);
        if self.purpose == Purpose::Convert {
            self.commits.push((open.original_id, id));
        }
        let branch = self.branch(&open.name)?;
        (branch.tip, branch.is_changed, branch.notes, branch.pack) =
            (Some((id, tree)), true, notes, pack.or(branch.pack));
        Ok(())
    }
}
