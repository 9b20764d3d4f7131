//! The end of an import: the refs get their names, and the report is completed.

use std::collections::BTreeMap;

use bstr::ByteSlice;

use super::commits::{Described, RANGE_IN_MESSAGE};
use super::plan::SOURCE_ID;
use super::{Class, HistoryWriter, RefKind, Topic, hazards, ref_names};
use crate::error::{Result, printable};
use crate::id::ObjectId;
use crate::object::{Entry, Kind, Mode, NewCommit, NewTag, Objects};
use crate::refs::Target;

const MAIN: &str = "refs/heads/main";

const NO_HEAD: Topic =
    Topic::new("no-head", Class::Warning, "HEAD names no branch that exists, so nothing is checked out");
const RENAMED_REF: Topic =
    Topic::new("renamed-ref", Class::Renaming, "branches and tags whose names Git cannot hold, or that clash");

pub(super) struct WantedRef {
    pub kind: RefKind,
    pub name: String,
    pub commit: ObjectId,
    pub annotation: Option<Described>,
}

impl HistoryWriter<'_> {
    pub(super) fn finish(&mut self, is_foreign: bool) -> Result<()> {
        self.name_refs()?;
        if self.plan().text(SOURCE_ID) == Some("note") && !self.map.0.is_empty() {
            self.write_notes()?;
        }
        self.refs.entry("HEAD".into()).or_insert(Target::Symbolic(MAIN.into()));
        let head = self.refs.get(b"HEAD".as_bstr()).and_then(|head| match head {
            Target::Symbolic(branch) => self.refs.get(branch)?.object(),
            Target::Object(id) => Some(*id),
        });
        if head.is_none() && !self.map.0.is_empty() {
            self.report.note(NO_HEAD, "`git for-each-ref` shows what there is");
        }
        if let Some((tree, _)) = head.map(|head| self.objects().peel(head, Some(Kind::Tree))).transpose()? {
            hazards::check_tree(self.editor.objects(), tree, !is_foreign, &mut self.report)?;
        }
        if !is_foreign {
            for (id, size) in self.editor.objects().streamed() {
                hazards::check_size(*size, &|| format!("blob {id}"), &mut self.report);
            }
        }
        for name in self.refs.keys() {
            hazards::check_ref_name(name, &mut self.report);
            self.report.list_ref(name);
        }
        self.report.commits =
            self.map.entries().map(|(_, commit)| commit).collect::<foldhash::HashSet<_>>().len() as u64;
        self.report.new_commits = self.report.commits;
        self.report.authors = self.people.uses();
        self.report.settle();
        Ok(())
    }

    fn name_refs(&mut self) -> Result<()> {
        let (main, others): (Vec<WantedRef>, Vec<WantedRef>) =
            std::mem::take(&mut self.wanted).into_iter().partition(|it| it.kind == RefKind::Main);
        let space = |kind: RefKind| match kind {
            RefKind::Main | RefKind::Branch => "refs/heads/",
            RefKind::Tag => "refs/tags/",
            RefKind::Deleted => "refs/deleted/",
            RefKind::Message => "refs/ferry/messages/",
        };
        let asked: Vec<(&str, &str)> = others.iter().map(|it| (space(it.kind), &it.name[..])).collect();
        let names = ref_names::plan(&asked, if main.is_empty() { &[] } else { &[MAIN] });
        self.refs.extend(main.first().map(|main| (MAIN.into(), Target::Object(main.commit))));
        for (WantedRef { kind, name, commit, annotation }, full) in others.into_iter().zip(names) {
            let short = &full[space(kind).len()..];
            if short != name {
                self.report.note(RENAMED_REF, format!("'{}' becomes {}", printable(name), printable(&full)));
            }
            let target = match annotation {
                Some(annotation) => self.write_tag(&full, short, commit, &annotation)?,
                None => commit,
            };
            self.refs.insert(full.into(), Target::Object(target));
        }
        Ok(())
    }

    fn write_tag(&mut self, full_name: &str, name: &str, commit: ObjectId, annotation: &Described) -> Result<ObjectId> {
        let encode = |message: &str| {
            let tag = NewTag {
                target: commit,
                target_kind: Kind::Commit,
                name: name.as_bytes(),
                tagger: Some(&annotation.ident),
                message: message.as_bytes(),
            };
            tag.encode()
        };
        let mut tag = encode(&annotation.message);
        if let Some(earlier) = annotation.message_of_first_release.as_deref().map(encode)
            && self.was_ref_at(full_name, commit.hash_kind().id_of(Kind::Tag, &earlier))
        {
            self.note_wrong_result_of_first_release(format!("{}: it misread {RANGE_IN_MESSAGE}", printable(full_name)));
            tag = earlier;
        }
        self.editor.writer().write(Kind::Tag, tag, None)
    }

    /// One commit holds them all, so that it is the same however many runs there were.
    fn write_notes(&mut self) -> Result<()> {
        let mut notes: BTreeMap<String, Vec<u8>> = BTreeMap::new();
        for (source_id, commit) in self.map.entries() {
            notes.entry(commit.to_string()).or_default().extend([b"Source-Id: ", source_id, b"\n"].concat());
        }
        self.editor.start(None);
        for (hex, note) in notes {
            let id = self.editor.writer().write(Kind::Blob, note, None)?;
            self.editor.set(format!("{}/{}", &hex[..2], &hex[2..]).as_bytes(), Entry { mode: Mode::FILE, id })?;
        }
        let (tree, ident) = (self.editor.write()?, &self.last_ident);
        let commit = NewCommit {
            tree,
            parents: &[],
            author: ident,
            committer: ident,
            encoding: None,
            extra_headers: b"",
            message: b"Record the source ids\n",
        };
        let id = self.editor.writer().write(Kind::Commit, commit.encode(), None)?;
        self.refs.insert("refs/notes/commits".into(), Target::Object(id));
        Ok(())
    }
}
