//! The `tag` command.

use std::borrow::Cow;

use bstr::{BString, ByteSlice};
use git_ferry_core::object::{Kind, NewTag, Objects, Tag, signature_start};
use git_ferry_core::revision::Walk;
use git_ferry_core::store::Store;
use git_ferry_core::stream::{Annotation, Original};
use git_ferry_core::{Error, ObjectId, Result};

use super::options::{FilteredTag, Signed};
use super::script::Script;

const UNSPECIFIED_TAGGER: &[u8] = b"Unspecified Tagger <unspecified-tagger> 0 +0000";

impl Script<'_> {
    /// A tag that another tag points to `is_inner`. It goes under that one's name.
    pub fn tag(&mut self, name: &BString, id: ObjectId, is_inner: bool, store: &Store, walk: &Walk<'_>) -> Result<()> {
        let data = store.read(id, Kind::Tag)?;
        let tag = Tag::parse(&data, id.hash_kind())?;
        let full_name = self.ref_name(name);
        let mut message = Cow::from(tag.message);
        if let Some(anonymizer) = self.anonymizer.as_mut().filter(|_| data.contains_str("\n\n")) {
            message = Vec::from(anonymizer.tag_message(&message)).into();
        }
        let tagger = tag.tagger().map(|tagger| self.ident(Some(tagger), id)).transpose()?;
        let tagger = tagger.or(self.options.fake_missing_tagger.then_some(UNSPECIFIED_TAGGER.into()));
        if let Some(start) = signature_start(&message)
            && !self.keeps_signature(self.options.signed_tags.unwrap_or(Signed::Abort), "tag", id)?
        {
            message.to_mut().truncate(start);
        }

        let null = store.hash().null();
        let target = match (self.mark_of(tag.target), self.options.filtered_tags) {
            (Some(_), _) => tag.target,
            (None, FilteredTag::Abort) => {
                return Err(Error::refused(format!(
                    "tag {id} tags unexported object; use --tag-of-filtered-object=<mode> to handle it"
                )));
            }
            (None, FilteredTag::Drop) => return Ok(()),
            (None, _) if tag.target_kind == Kind::Tag && !self.options.mark_tags => {
                return Err(Error::refused("cannot export nested tags unless --mark-tags is specified"));
            }
            (None, _) => match walk.stand_in(tag.target) {
                Some(commit) => commit,
                None => {
                    self.reset(&full_name, null);
                    return Ok(());
                }
            },
        };
        if tag.target_kind == Kind::Tag {
            self.reset(&full_name, null);
        }

        let name = full_name.strip_prefix(b"refs/tags/").unwrap_or(&full_name);
        let plain = NewTag { target, target_kind: tag.target_kind, name, tagger: tagger.as_deref(), message: &message };
        if self.options.exact && (signature_start(&message).is_some() || plain.encode() != *data) {
            self.annotate(Annotation::Original(Original {
                id,
                subject: name.into(),
                headers: data[..data.len() - message.len()].into(),
            }));
        }
        self.line("tag", name);
        if self.options.mark_tags || self.options.exact && is_inner {
            let mark = self.new_mark();
            self.marks.insert(id, mark);
        }
        let from = self.reference(if self.mark_of(target).is_some() { target } else { tag.target });
        self.line("from", from.as_bytes());
        self.original_id(id);
        tagger.into_iter().for_each(|tagger| self.line("tagger", &tagger));
        self.data(&message);
        self.text.push(b'\n');
        Ok(())
    }
}
