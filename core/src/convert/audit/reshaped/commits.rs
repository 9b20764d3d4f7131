//! Whether a reshaped commit or tag has the right parents, people, dates and message.

use std::path::Path;

use bstr::ByteSlice;
use foldhash::HashSet;

use super::text_rules::TextRules;
use super::{OldCommit, Reshaping};
use crate::convert::Plan;
use crate::error::{AtPath, Result};
use crate::id::ObjectId;
use crate::object::{Commit, Ident, Kind, Objects, Tag, signature_start};
use crate::person::{Mailmap, Person};
use crate::revision::History;
use crate::text::{Encoding, plain_lines};

pub(super) struct CommitComparison<'a> {
    reshaping: &'a Reshaping<'a>,
    history_after: History<'a>,
    text_rules: TextRules,
    mailmap: Mailmap,
    /// The old commits so far that were pruned.
    pruned: HashSet<ObjectId>,
}

impl<'a> CommitComparison<'a> {
    pub fn new(reshaping: &'a Reshaping<'a>, plan: &Plan) -> Result<Self> {
        let mailmap = match plan.texts_of("mailmap").last().map(Path::new) {
            Some(file) => Mailmap::checked(&plain_lines(&std::fs::read(file).at_path(file)?))?,
            None => Mailmap::default(),
        };
        let history_after = History::stored(reshaping.after)?;
        Ok(Self { reshaping, history_after, text_rules: TextRules::new(plan)?, mailmap, pruned: HashSet::default() })
    }

    /// Gives what is wrong, apart from the files. The commit's parents must have been compared before it.
    pub fn compare(&mut self, old: &OldCommit) -> Result<Vec<String>> {
        let new_commit_of = self.reshaping.new_commit_of;
        let possible_parents: Vec<ObjectId> = old.parents.iter().filter_map(|&parent| new_commit_of(parent)).collect();
        let new_id = match new_commit_of(old.id) {
            Some(new_id) if !possible_parents.contains(&new_id) => new_id,
            stand_in => return self.compare_pruned(old, stand_in, &possible_parents),
        };

        let old_data = self.reshaping.before.store().read(old.id, Kind::Commit)?;
        let new_data = self.reshaping.after.store().read(new_id, Kind::Commit)?;
        let old_commit = Commit::parse(&old_data, old.id.hash_kind())?;
        let new_commit = Commit::parse(&new_data, new_id.hash_kind())?;
        let encoding = old_commit.encoding().and_then(Encoding::named);

        let mut faults = Vec::new();
        let mut remaining = possible_parents.iter();
        let keeps_order = new_commit.parents.iter().all(|parent| remaining.any(|possible| possible == parent));
        if !keeps_order || !self.are_all_reached(&possible_parents, &new_commit.parents)? {
            faults.push("the parents differ".into());
        }
        faults.extend(self.identity_fault("author", old_commit.author(), new_commit.author(), encoding));
        faults.extend(self.identity_fault("committer", old_commit.committer(), new_commit.committer(), encoding));
        if !self.is_right_message(old_commit.message, new_commit.message)? {
            faults.push("the message differs".into());
        }
        Ok(faults)
    }

    /// The comparison of files shows that it changes nothing. It must not have joined anything either.
    fn compare_pruned(
        &mut self,
        old: &OldCommit,
        stand_in: Option<ObjectId>,
        parents: &[ObjectId],
    ) -> Result<Vec<String>> {
        self.pruned.insert(old.id);
        if !self.are_all_reached(parents, stand_in.as_slice())? {
            return Ok(vec!["it is pruned, and the history of a parent is lost with it".into()]);
        }
        // A commit that was always empty goes only with its parent.
        let must_stay = match old.parents[..] {
            [] => old.tree == old.tree.hash_kind().empty_tree(),
            [parent] if !self.pruned.contains(&parent) => {
                self.reshaping.before.store().peel(parent, Some(Kind::Tree))?.0 == old.tree
            }
            _ => false,
        };
        Ok(if must_stay { vec!["it is pruned, though it was always empty".into()] } else { Vec::new() })
    }

    fn are_all_reached(&self, commits: &[ObjectId], tips: &[ObjectId]) -> Result<bool> {
        for commit in commits.iter().filter(|commit| !tips.contains(commit)) {
            let mut is_reached = false;
            for &tip in tips {
                is_reached = is_reached || self.history_after.is_ancestor(*commit, tip)?;
            }
            if !is_reached {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Compares what two refs name, for as long as the old one is an annotated tag.
    pub fn compare_tags(&self, mut old_id: ObjectId, mut new_id: ObjectId) -> Result<Vec<String>> {
        let before = self.reshaping.before.store();
        let after = self.reshaping.after.store();
        let mut faults = Vec::new();
        while before.kind(old_id)? == Kind::Tag {
            if after.kind(new_id)? != Kind::Tag {
                return Ok(vec!["its annotation is lost".into()]);
            }
            let old_data = before.read(old_id, Kind::Tag)?;
            let new_data = after.read(new_id, Kind::Tag)?;
            let old_tag = Tag::parse(&old_data, old_id.hash_kind())?;
            let new_tag = Tag::parse(&new_data, new_id.hash_kind())?;
            faults.extend(self.identity_fault("tagger", old_tag.tagger(), new_tag.tagger(), None));
            if !self.is_right_message(without_signature(old_tag.message), without_signature(new_tag.message))? {
                faults.push("the message differs".into());
            }
            old_id = old_tag.target;
            new_id = new_tag.target;
        }
        Ok(faults)
    }

    /// `encoding` is that of the commit, in which a name from the mailmap is written.
    fn identity_fault(
        &self,
        role: &str,
        old_line: Option<&[u8]>,
        new_line: Option<&[u8]>,
        encoding: Option<Encoding>,
    ) -> Option<String> {
        let old = Ident::parse(old_line.unwrap_or_default());
        let new = Ident::parse(new_line.unwrap_or_default());
        let expected = self.mailmap.resolve(&Person { name: old.name.into(), email: old.email.into() });
        let decoded_name = encoding.and_then(|encoding| encoding.decode(new.name));
        let is_same_name = expected.name == new.name || decoded_name.is_some_and(|name| expected.name == *name);
        if !is_same_name || expected.email != new.email {
            Some(format!("the {role} differs"))
        } else if old.date != new.date {
            Some(format!("the {role}'s date differs"))
        } else {
            None
        }
    }

    /// It must be the old one with any text replaced, except where it quotes a commit by its new id.
    fn is_right_message(&self, old: &[u8], new: &[u8]) -> Result<bool> {
        let expected = self.text_rules.apply(old)?;
        let same_kind = |one: &u8, other: &u8| one.is_ascii_alphanumeric() == other.is_ascii_alphanumeric();
        if expected.chunk_by(same_kind).count() != new.chunk_by(same_kind).count() {
            return Ok(false);
        }
        for (old_word, new_word) in expected.chunk_by(same_kind).zip(new.chunk_by(same_kind)) {
            if old_word != new_word && !self.is_same_commit(old_word, new_word)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn is_same_commit(&self, old_word: &[u8], new_word: &[u8]) -> Result<bool> {
        if old_word.len() < 7 || new_word.len() < 7 || !old_word.iter().all(u8::is_ascii_hexdigit) {
            return Ok(false);
        }
        let candidates = self.reshaping.before.store().ids_with_prefix(old_word)?;
        let mut new_commits = candidates.into_iter().filter_map(self.reshaping.new_commit_of);
        Ok(new_commits.any(|commit| commit.to_string().as_bytes().starts_with_str(new_word)))
    }
}

fn without_signature(message: &[u8]) -> &[u8] {
    &message[..signature_start(message).unwrap_or(message.len())]
}
