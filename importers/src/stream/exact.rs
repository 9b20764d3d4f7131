//! Using the comments of an exact stream.
//!
//! A comment is believed only where it agrees with the commands that Git would see. So an edit to
//! the stream always wins, and no comment can slip in content that the stream does not show.

use std::sync::Arc;

use bstr::BString;
use foldhash::HashMap;
use git_ferry_core::diff::{Event, TreeDiff};
use git_ferry_core::object::{Bytes, Commit, Header, Kind, NewCommit, NewTag, Object, Objects, Tag, signature_start};
use git_ferry_core::refs::{Target, check_name};
use git_ferry_core::stream::{Annotation, Mark, Original, portable_ident};
use git_ferry_core::writer::PackWriter;
use git_ferry_core::{Error, ObjectId, Result, printable};

use super::command::Lined;
use super::paths::ForbiddenPaths;
use super::session::Session;
use super::{Purpose, Warning};

/// What the comments have said about the next commit or tag.
#[derive(Default)]
pub(super) struct Annotations {
    original: Option<Original>,
    odd_trees: HashMap<ObjectId, Bytes>,
}

struct WithOddTrees<'a>(&'a HashMap<ObjectId, Bytes>, &'a PackWriter);

impl Objects for WithOddTrees<'_> {
    fn find(&self, id: ObjectId) -> Result<Option<Object>> {
        self.0
            .get(&id)
            .map_or_else(|| self.1.find(id), |data| Ok(Some(Object { kind: Kind::Tree, data: Arc::clone(data) })))
    }
}

/// The identity as it was stored, if the command still has the stand-in for it.
fn unless_edited<'a>(stored: Option<&'a [u8]>, given: &'a [u8]) -> &'a [u8] {
    stored.filter(|_| *portable_ident(stored) == *given).unwrap_or(given)
}

impl Session<'_, '_> {
    pub fn annotate(&mut self, line: u64, annotation: Annotation) -> Result<()> {
        let hash = self.repo.hash();
        // An exact stream carries a history that exists already, whatever its paths.
        self.forbidden_paths = ForbiddenPaths::None;
        match annotation {
            Annotation::Start(own) if own != hash => {
                self.warn_of_edit(line, format!("the stream is of a {} repository, so every id changes", own.name()));
            }
            Annotation::Start(_) => {}
            Annotation::Original(original) => self.annotations.original = Some(original),
            Annotation::OddTree(data) => {
                drop(self.annotations.odd_trees.insert(hash.id_of(Kind::Tree, &data), Arc::new(data.into())))
            }
            Annotation::Object(kind @ (Kind::Tree | Kind::Tag), data) => {
                let mut data: Vec<u8> = data.into();
                if kind == Kind::Tag {
                    data = self.apply_tag_signature_mode(line, data)?;
                }
                let object = Object { kind, data: Arc::new(data) };
                let is_there = |&(id, kind): &(ObjectId, Kind)| {
                    self.editor.objects().kind_of(id).is_ok_and(|found| found == Some(kind))
                };
                if object.links(hash).is_ok_and(|links| links.iter().all(is_there)) {
                    self.editor.writer().write(kind, object.data, None)?;
                }
            }
            Annotation::Object(kind, _) => return Err(Error::invalid(format!("a comment cannot hold a {kind}"))),
            Annotation::Ref(name, target) => {
                check_name(&name)?;
                if let Target::Symbolic(other) = &target {
                    check_name(other)?;
                }
                if self.purpose == Purpose::Convert || name.starts_with(b"refs/") {
                    self.commented_refs.insert(name, Lined { line, value: target });
                }
            }
        }
        Ok(())
    }

    /// The refs of the comments that still hold: each must lead where any command has put that ref.
    pub fn take_commented_refs(&mut self) -> Vec<(BString, Target)> {
        let mut refs = Vec::new();
        for (name, Lined { line, value: target }) in std::mem::take(&mut self.commented_refs) {
            let commanded = self.branches.get(&name).filter(|branch| branch.tip.is_some() || branch.is_deleted);
            let holds = match target.object().map(|id| (id, self.editor.objects().peel(id, None))) {
                None => commanded.is_none(),
                Some((id, Ok((end, kind)))) => {
                    commanded.is_none_or(|branch| branch.tip.is_some_and(|(tip, _)| tip == end))
                        && (!name.starts_with(b"refs/heads/") && name != "HEAD" || (id, kind) == (end, Kind::Commit))
                }
                Some((_, Err(_))) => false,
            };
            if holds && !self.tags.contains_key(&name) {
                refs.push((name, target));
            } else {
                self.warn_of_edit(
                    line,
                    format!("{} is not set as it was: the stream has changed it or its target", printable(name)),
                );
            }
        }
        refs
    }

    fn warn_of_edit(&mut self, line: u64, what: String) {
        (self.channels.warn)(Warning::Edited(format!("line {line}: {what}")));
    }

    /// The commit's bytes and its tree.
    pub fn encode_commit(
        &mut self,
        line: u64,
        mark: Option<Mark>,
        mut plain: NewCommit<'_>,
    ) -> Result<(Vec<u8>, ObjectId)> {
        let Annotations { original, odd_trees } = std::mem::take(&mut self.annotations);
        let Some(Original { id, subject, headers }) = original else { return Ok((plain.encode(), plain.tree)) };
        let data = [&headers[..], plain.message].concat();
        let commit =
            Commit::parse(&data, id.hash_kind()).map_err(|error| error.at("the #ferry comment before this commit"))?;
        if commit.tree != plain.tree
            && !odd_trees.is_empty()
            && self.adopt_odd_trees(&odd_trees, plain.tree, commit.tree)?
        {
            plain.tree = commit.tree;
        }
        let is_unchanged = (commit.tree, &commit.parents[..], commit.encoding(), commit.message)
            == (plain.tree, plain.parents, plain.encoding, plain.message)
            && (&*portable_ident(commit.author()), &*portable_ident(commit.committer()))
                == (plain.author, plain.committer)
            && self.repo.hash().id_of(Kind::Commit, &data) == id;
        if is_unchanged {
            return Ok((data, plain.tree));
        }
        let is_same_commit = mark.is_some_and(|mark| subject == format!(":{mark}"));
        let still_holds = |header: &Header<'_>| match header.name {
            b"mergetag" => {
                Tag::parse(&header.text(), id.hash_kind()).is_ok_and(|tag| plain.parents.contains(&tag.target))
            }
            name => {
                is_same_commit
                    && !header.is_signature()
                    && !matches!(name, b"tree" | b"parent")
                    && header.raw.ends_with(b"\n")
            }
        };
        let (kept, stale): (Vec<Header<'_>>, Vec<Header<'_>>) = commit.extra_headers().partition(still_holds);
        if !stale.is_empty() {
            let names: Vec<String> = stale
                .iter()
                .map(|header| if header.is_signature() { "signature".into() } else { printable(header.name) })
                .collect();
            self.warn_of_edit(
                line,
                format!("commit {id} or an ancestor was edited, so it loses its {}", names.join(" and ")),
            );
        }
        let extra_headers: Vec<u8> =
            kept.iter().flat_map(|header| header.raw).chain(plain.extra_headers).copied().collect();
        let (author, committer) =
            (unless_edited(commit.author(), plain.author), unless_edited(commit.committer(), plain.committer));
        Ok((NewCommit { author, committer, extra_headers: &extra_headers, ..plain }.encode(), plain.tree))
    }

    /// Writes the odd trees that `original` needs, if it holds just the files of `built`.
    fn adopt_odd_trees(
        &mut self,
        odd_trees: &HashMap<ObjectId, Bytes>,
        built: ObjectId,
        original: ObjectId,
    ) -> Result<bool> {
        let mut needed = Vec::new();
        let compared = TreeDiff::new(&WithOddTrees(odd_trees, self.editor.objects()), None).visit(
            Some(built),
            original,
            |event| match event {
                Event::File { .. } => Err(Error::invalid("edited")),
                Event::Enter { old, new: Some((id, _)), .. } => {
                    needed.extend(odd_trees.get(&id).map(|data| (data, old.map(|(old, _)| old))));
                    Ok(())
                }
                _ => Ok(()),
            },
        );
        for (data, previous) in needed.into_iter().filter(|_| compared.is_ok()) {
            self.editor.writer().write(Kind::Tree, Arc::clone(data), previous)?;
        }
        Ok(compared.is_ok())
    }

    pub fn encode_tag(&mut self, line: u64, mut plain: NewTag<'_>) -> Vec<u8> {
        let Some(Original { id, subject, headers }) = std::mem::take(&mut self.annotations).original else {
            return plain.encode();
        };
        let data = [&headers[..], plain.message].concat();
        let is_unchanged = Tag::parse(&data, id.hash_kind()).is_ok_and(|tag| {
            (tag.target, tag.message, &subject[..]) == (plain.target, plain.message, plain.name)
                && tag.tagger().map(|tagger| portable_ident(Some(tagger))).as_deref() == plain.tagger
        });
        if is_unchanged && self.repo.hash().id_of(Kind::Tag, &data) == id {
            return data;
        }
        if let Some(start) = signature_start(plain.message) {
            plain.message = &plain.message[..start];
            self.warn_of_edit(
                line,
                format!("tag {} or its target was edited, so it loses its signature", printable(plain.name)),
            );
        }
        plain.encode()
    }
}
