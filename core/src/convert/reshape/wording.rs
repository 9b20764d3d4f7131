//! The people, the message and the signatures of a commit or tag.

use bstr::ByteSlice;

use super::quotes::requoted;
use super::rehash;
use super::rewrite::Rewrite;
use super::sieve::NAME_MATCHES;
use crate::convert::{Class, Topic};
use crate::error::{Result, printable};
use crate::id::ObjectId;
use crate::object::{Commit, Header, Ident, Kind, Objects, Tag, signature_start, write_header};
use crate::person::Person;
use crate::text::Encoding;

const SIGNATURE: Topic =
    Topic::new("dropped-signature", Class::Loss, "signatures of commits and tags that have changed");
const OTHER_HASH: Topic = Topic::new(
    "signature-of-other-hash",
    Class::Warning,
    "signatures that are kept, but hold only in the earlier hash",
)
.requested();
const REPLACED: Topic =
    Topic::new("replaced-in-message", Class::Loss, "messages in which text is replaced").requested();
const STALE_QUOTE: Topic = Topic::new("stale-quote", Class::Warning, "messages that quote the id of a pruned commit");

fn is_seal(header: &Header<'_>) -> bool {
    header.is_signature() || header.name == b"mergetag"
}

impl Rewrite<'_> {
    pub(super) fn ident(&self, line: &[u8], encoding: Option<Encoding>) -> Vec<u8> {
        let old = Person::of(line);
        let new = self.rules.mailmap.as_ref().map(|mailmap| mailmap.resolve(&old)).filter(|new| *new != old);
        let Some(mut new) = new else { return line.into() };
        if let Some(name) = encoding.zip(new.name.to_str().ok()).and_then(|(encoding, name)| encoding.encode(name)) {
            new.name = name.into();
        }
        [&new.line()[..], b" ", Ident::parse(line).date].concat()
    }

    fn header(&mut self, header: Header<'_>, encoding: Option<Encoding>, out: &mut Vec<u8>) -> Result<()> {
        if !matches!(header.name, b"author" | b"committer" | b"tagger") {
            out.extend_from_slice(header.raw);
            return Ok(());
        }
        let ident = self.ident(header.value, encoding);
        let person = Person::of(&ident).line();
        if self.rules.replacements.would_change(&person)? {
            self.shop.note_once(NAME_MATCHES, printable(person));
        }
        out.extend(header.raw.replacen(header.value, ident, 1));
        Ok(())
    }

    pub(super) fn message(&mut self, old: &[u8], time: u64, place: &str) -> Result<Vec<u8>> {
        let mut message = old.to_vec();
        for (range, quoted) in self.quotable.quoted_in(old, time).into_iter().rev() {
            match self.done.get(&quoted).map(|done| done.commit.filter(|_| !done.was_pruned)) {
                Some(Some(new)) => drop(message.splice(range.clone(), requoted(&old[range], quoted, new))),
                Some(None) => self.shop.report.note(STALE_QUOTE, place),
                None => {}
            }
        }
        if let Some(replaced) = self.rules.replacements.apply(&message)? {
            self.shop.report.note(REPLACED, place);
            message = replaced;
        }
        Ok(message)
    }

    /// Keeps the id if nothing changes.
    pub(super) fn write_commit(&mut self, id: ObjectId, tree: ObjectId, parents: &[ObjectId]) -> Result<ObjectId> {
        let data = self.source.read(id, Kind::Commit)?;
        let place = format!("commit {}", self.names.of(id));
        let commit = Commit::parse(&data, id.hash_kind())?;
        let message = self.message(commit.message, commit.commit_time(), &place)?;
        let mut headers: Vec<(Header<'_>, Vec<u8>)> = Vec::new();
        let mut is_same = true;
        for header in commit.headers() {
            let mut raw = Vec::new();
            self.header(header, commit.encoding().and_then(Encoding::named), &mut raw)?;
            let hides_text = is_seal(&header) && self.rules.replacements.would_change(&header.text())?;
            is_same &= header.raw == raw && !hides_text;
            headers.push((header, raw));
        }
        if is_same && (tree, parents, &message[..]) == (commit.tree, &commit.parents, commit.message) {
            return Ok(id);
        }
        let mut out = Vec::new();
        write_header(&mut out, "tree", tree.to_string().as_bytes());
        parents.iter().for_each(|parent| write_header(&mut out, "parent", parent.to_string().as_bytes()));
        for (header, raw) in headers {
            if !is_seal(&header) {
                out.extend(raw);
            } else if self.is_reversible {
                let new_id = |old: ObjectId| self.done.get(&old).filter(|_| commit.parents.contains(&old))?.commit;
                out.extend(rehash::merge_tag(header, id.hash_kind(), new_id).unwrap_or(raw));
                self.shop.report.note(OTHER_HASH, &place);
            } else {
                self.shop.report.note(SIGNATURE, &place);
            }
        }
        out.extend(data.contains_str("\n\n").then_some(b'\n').into_iter().chain(message));
        self.shop.editor.writer().write(Kind::Commit, out, None)
    }

    /// Likewise.
    pub(super) fn write_tag(&mut self, id: ObjectId, target: ObjectId, new_name: Option<&[u8]>) -> Result<ObjectId> {
        let data = self.source.read(id, Kind::Tag)?;
        let tag = Tag::parse(&data, id.hash_kind())?;
        let (text, signature) = tag.message.split_at(signature_start(tag.message).unwrap_or(tag.message.len()));
        let (place, is_signed) =
            (format!("tag {}", printable(tag.name)), !signature.is_empty() || tag.headers().any(|it| is_seal(&it)));
        let mut out = format!("object {target}\ntype {}\n", tag.target_kind).into_bytes();
        write_header(&mut out, "tag", new_name.unwrap_or(tag.name));
        let start = out.len();
        tag.headers().filter(|header| !is_seal(header)).try_for_each(|header| self.header(header, None, &mut out))?;
        let message = self.message(text, tag.tagger().map_or(u64::MAX, |it| Ident::parse(it).seconds()), &place)?;
        let old_headers = bstr::concat(tag.headers().filter(|header| !is_seal(header)).map(|header| header.raw));
        let is_same = new_name.is_none() && out[start..] == old_headers && message == text;
        if is_same && target == tag.target {
            return Ok(id);
        }
        let keeps_signature = is_same && self.is_reversible && target.hash_kind() != id.hash_kind();
        if is_signed {
            self.shop.report.note(if keeps_signature { OTHER_HASH } else { SIGNATURE }, place);
        }
        let out = if keeps_signature {
            rehash::tag(&data, id.hash_kind(), target)
        } else {
            [out, b"\n".into(), message].concat()
        };
        self.shop.editor.writer().write(Kind::Tag, out, None)
    }
}
