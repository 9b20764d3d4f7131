//! The `commit` command.

use std::borrow::Cow;

use bstr::BString;
use git_ferry_core::object::{Commit, Kind, NewCommit, signature_format};
use git_ferry_core::stream::{Annotation, Original, portable_ident};
use git_ferry_core::text::Encoding;
use git_ferry_core::{Error, ObjectId, Result, printable};

use super::options::{Reencode, Signed};
use super::prepare::Prepared;
use super::script::Script;

/// A message, and the encoding that it is still in.
type Message<'a> = (Cow<'a, [u8]>, Option<&'a [u8]>);

impl Script<'_> {
    /// Tells whether the commit has something that the stream leaves out, so that its id will change.
    pub fn commit(&mut self, name: &BString, mut prepared: Prepared<'_>) -> Result<bool> {
        let (step, data) = (prepared.step, &prepared.data);
        let commit = Commit::parse(data, step.id.hash_kind())?;
        let blobs =
            prepared.changes.iter().filter_map(|change| change.new).filter(|entry| entry.mode.kind() == Kind::Blob);
        blobs.for_each(|entry| self.blob(entry.id));

        let name = self.ref_name(name);
        let (committer, author) = (self.ident(commit.committer(), step.id)?, self.ident(commit.author(), step.id)?);
        let (message, encoding) = self.message(&commit, step.id)?;
        let signatures = self.signatures(&commit, step.id)?;
        if step.parents.is_empty() {
            self.line("reset", &name);
        }
        if self.options.exact {
            if !step.parents.iter().map(|(id, _)| id).eq(&commit.parents) {
                let error = Error::refused(format!(
                    "the parents of commit {} are missing from this shallow clone, so its id cannot be kept",
                    step.id
                ));
                return Err(
                    error.with_hint("`git fetch --unshallow` gets them; `fast-export` without --exact does without")
                );
            }
            let plain = NewCommit {
                tree: commit.tree,
                parents: &commit.parents,
                author: &author,
                committer: &committer,
                encoding,
                extra_headers: b"",
                message: &message,
            };
            if !prepared.odd_trees.is_empty() || plain.encode() != **data {
                prepared.odd_trees.iter().for_each(|tree| self.annotate(Annotation::OddTree(tree[..].into())));
                let (subject, headers) =
                    (format!(":{}", self.last_mark + 1).into(), data[..data.len() - message.len()].into());
                self.annotate(Annotation::Original(Original { id: step.id, subject, headers }));
            }
        }
        self.line("commit", &name);
        let mark = self.new_mark();
        self.original_id(step.id);
        self.line("author", &author);
        self.line("committer", &committer);
        for (hash, text) in &signatures {
            writeln!(self, "gpgsig {hash} {}", signature_format(text).unwrap_or("unknown"));
            self.data(text);
            self.text.push(b'\n');
        }
        encoding.into_iter().for_each(|encoding| self.line("encoding", encoding));
        self.data(&message);
        let named = step
            .parents
            .iter()
            .filter(|(id, _)| self.options.reference_excluded_parents || self.commit_marks.contains_key(id));
        for (place, parent) in named.map(|(id, _)| self.reference(*id)).collect::<Vec<_>>().into_iter().enumerate() {
            writeln!(self, "{} {parent}", if place == 0 { "from" } else { "merge" });
        }
        self.commit_marks.insert(step.id, mark);
        if prepared.clears_first {
            writeln!(self, "deleteall");
        }
        self.file_commands(&mut prepared.changes);
        self.text.push(b'\n');
        self.count_object();
        let is_dropped = |is_signature: bool| !is_signature || self.options.signed_commits.is_none();
        Ok(!self.options.exact
            && self.anonymizer.is_none()
            && commit.extra_headers().any(|header| is_dropped(header.is_signature())))
    }

    pub fn ident<'d>(&mut self, stored: Option<&'d [u8]>, owner: ObjectId) -> Result<Cow<'d, [u8]>> {
        match (stored, &mut self.anonymizer) {
            _ if self.options.exact => Ok(portable_ident(stored)),
            (Some(ident), Some(anonymizer)) => Ok(anonymizer.ident(ident).into()),
            (Some(ident), None) => Ok(ident.into()),
            (None, _) => Err(Error::invalid(format!("commit {owner} lacks an author or a committer"))
                .with_hint("--exact carries it as it is")),
        }
    }

    fn message<'d>(&mut self, commit: &Commit<'d>, id: ObjectId) -> Result<Message<'d>> {
        if let Some(anonymizer) = &mut self.anonymizer {
            return Ok((anonymizer.next_message().into_bytes().into(), None));
        }
        let recoded = match (commit.encoding(), self.options.reencode) {
            (Some(name), Reencode::Abort) => {
                let name = printable(name);
                return Err(Error::refused(format!(
                    "Encountered commit-specific encoding {name} in commit {id}; use --reencode=[yes|no] to handle it"
                )));
            }
            (Some(name), Reencode::Yes) => Encoding::named(name).and_then(|encoding| encoding.decode(commit.message)),
            _ => None,
        };
        Ok(recoded
            .map_or((commit.message.into(), commit.encoding()), |text| (text.into_owned().into_bytes().into(), None)))
    }

    /// The signatures to write, each with the name of the hash that it is for.
    fn signatures(&mut self, commit: &Commit<'_>, id: ObjectId) -> Result<Vec<(&'static str, Vec<u8>)>> {
        let Some(mode) = self.options.signed_commits.filter(|mode| *mode != Signed::Strip && self.anonymizer.is_none())
        else {
            return Ok(Vec::new());
        };
        let headers = commit.headers().filter(|header| header.is_signature());
        let mut signatures: Vec<_> =
            headers.map(|header| (if header.name == b"gpgsig" { "sha1" } else { "sha256" }, header.text())).collect();
        signatures.sort_by_key(|(hash, _)| *hash);
        Ok(if signatures.is_empty() || self.keeps_signature(mode, "commit", id)? { signatures } else { Vec::new() })
    }

    pub fn keeps_signature(&mut self, mode: Signed, kind: &str, id: ObjectId) -> Result<bool> {
        match mode {
            Signed::Abort => {
                let error =
                    Error::refused(format!("encountered signed {kind} {id}; use --signed-{kind}s=<mode> to handle it"));
                return Err(error.with_hint("--exact keeps every signature valid"));
            }
            Signed::WarnVerbatim => (self.warn)(format!("exporting signed {kind} {id}")),
            Signed::WarnStrip => (self.warn)(format!("stripping signature from {kind} {id}")),
            Signed::Verbatim | Signed::Strip => {}
        }
        Ok(matches!(mode, Signed::Verbatim | Signed::WarnVerbatim))
    }
}
