//! The syntax of `gitrevisions` for naming one object.

use std::path::Component;

use bstr::{BString, ByteSlice};
use nom::branch::alt;
use nom::bytes::complete::tag;
use nom::character::complete::u32 as number;
use nom::combinator::opt;
use nom::sequence::preceded;
use nom::{IResult, Parser};

use super::History;
use crate::error::{Error, Result, excerpt};
use crate::id::ObjectId;
use crate::object::{Kind, Objects};
use crate::platform::path_from_bytes;
use crate::worktree::Index;

const SHORTEST_ABBREVIATION: usize = 4;

enum Suffix<'a> {
    /// `^2`
    Parent(u32),
    /// `~2`
    Ancestor(u32),
    /// `^{tree}`, `^{}`, `^{/text}`
    Braces(&'a [u8]),
}

fn suffix(input: &[u8]) -> IResult<&[u8], Suffix<'_>> {
    if let Some(inside) = input.strip_prefix(b"^{") {
        // A pattern may hold braces itself, so the end is the first one that another suffix can follow.
        if let Some(end) = inside.find_iter("}").find(|&at| matches!(inside.get(at + 1), None | Some(b'^' | b'~'))) {
            return Ok((&inside[end + 1..], Suffix::Braces(&inside[..end])));
        }
    }
    let count = || opt(number).map(|count| count.unwrap_or(1));
    alt((preceded(tag("^"), count()).map(Suffix::Parent), preceded(tag("~"), count()).map(Suffix::Ancestor)))
        .parse(input)
}

/// The first of `wanted` that stands outside braces.
fn find_unbraced(text: &[u8], wanted: &[u8]) -> Option<usize> {
    let mut depth = 0u32;
    text.iter().position(|byte| {
        depth = depth.saturating_add_signed(i32::from(*byte == b'{') - i32::from(*byte == b'}'));
        depth == 0 && wanted.contains(byte)
    })
}

impl History<'_> {
    /// The object that `name` stands for, or `None` if there is no such name.
    ///
    /// A full id is taken at its word, as in Git: the object need not exist.
    pub fn resolve(&self, name: &[u8]) -> Result<Option<ObjectId>> {
        self.resolve_name(name).map_err(|error| error.at(format!("revision '{}'", excerpt(name))))
    }

    fn resolve_name(&self, name: &[u8]) -> Result<Option<ObjectId>> {
        match (name, find_unbraced(name, b":")) {
            ([b':', b'/', pattern @ ..], _) => {
                let mut tips: Vec<ObjectId> = self.repo.refs().all_resolved()?.into_iter().map(|(_, id)| id).collect();
                tips.extend(self.repo.refs().resolve(b"HEAD")?);
                let commits: Vec<ObjectId> = tips.into_iter().filter_map(|id| self.peel_to_commit(id).ok()).collect();
                self.find_message(&commits, pattern)
            }
            ([b':', stage @ b'0'..=b'3', b':', path @ ..], _) => self.staged(path, stage - b'0'),
            ([b':', path @ ..], _) => self.staged(path, 0),
            (_, Some(colon)) => match self.resolve_suffixed(&name[..colon], Some(Kind::Tree))? {
                Some(id) => self.in_tree(id, &self.full_path(&name[colon + 1..])),
                None => Ok(None),
            },
            (_, None) => self.resolve_suffixed(name, None),
        }
    }

    fn resolve_suffixed(&self, name: &[u8], wanted: Option<Kind>) -> Result<Option<ObjectId>> {
        let (base, mut rest) = name.split_at(find_unbraced(name, b"^~").unwrap_or(name.len()));
        let wanted = match suffix(rest) {
            Ok((_, Suffix::Braces(kind))) => Kind::from_name(kind),
            Ok(_) => Some(Kind::Commit),
            Err(_) => wanted,
        };
        let mut found = self.resolve_base(base, wanted)?;
        while let Some(id) = found.filter(|_| !rest.is_empty()) {
            let Ok((after, step)) = suffix(rest) else { return Ok(None) };
            (found, rest) = (self.follow(id, step)?, after);
        }
        Ok(found)
    }

    fn follow(&self, id: ObjectId, step: Suffix<'_>) -> Result<Option<ObjectId>> {
        let parent = |id: ObjectId, place: u32| Ok(self.summary(id)?.parents.get(place as usize).copied());
        match step {
            Suffix::Parent(0) => self.peel_to_commit(id).map(Some),
            Suffix::Parent(place) => parent(self.peel_to_commit(id)?, place - 1),
            Suffix::Ancestor(count) => {
                let mut id = self.peel_to_commit(id)?;
                for _ in 0..count {
                    let Some(next) = parent(id, 0)? else { return Ok(None) };
                    id = next;
                }
                Ok(Some(id))
            }
            Suffix::Braces(b"") => Ok(Some(self.store.peel(id, None)?.0)),
            Suffix::Braces(b"object") => self.store.kind(id).map(|_| Some(id)),
            Suffix::Braces([b'/', pattern @ ..]) => self.find_message(&[self.peel_to_commit(id)?], pattern),
            Suffix::Braces(kind) => {
                Kind::from_name(kind).map(|kind| Ok(self.store.peel(id, Some(kind))?.0)).transpose()
            }
        }
    }

    fn resolve_base(&self, name: &[u8], wanted: Option<Kind>) -> Result<Option<ObjectId>> {
        if let Some(id) = self.store.hash().parse_hex(name) {
            return Ok(Some(id));
        }
        if let Some(full) = self.refs_named(name)?.first() {
            return self.repo.refs().resolve(full);
        }
        if let Some((reference, when)) = name.strip_suffix(b"}").and_then(|name| name.rsplit_once_str("@{")) {
            return self.past_value(reference, when);
        }
        match name.rsplit_once_str("-g") {
            // What `git describe` prints.
            Some((_, hex)) => self.complete_id(hex, Some(Kind::Commit)),
            None => self.complete_id(name, wanted),
        }
    }

    /// The existing refs that `name` may stand for, best first.
    pub(super) fn refs_named(&self, name: &[u8]) -> Result<Vec<BString>> {
        self.repo.refs().expand(self.branch_shorthand(name)?.as_ref().map_or(name, |name| name.as_bytes()))
    }

    /// The full name of the one ref that `name` stands for, with symbolic refs followed.
    pub fn ref_named(&self, name: &[u8]) -> Result<Option<BString>> {
        match &self.refs_named(name)?[..] {
            [only] => Ok(Some(self.repo.refs().follow(only)?.0)),
            _ => Ok(None),
        }
    }

    fn complete_id(&self, hex: &[u8], wanted: Option<Kind>) -> Result<Option<ObjectId>> {
        if hex.len() < SHORTEST_ABBREVIATION || !hex.iter().all(u8::is_ascii_hexdigit) {
            return Ok(None);
        }
        let mut ids = self.store.ids_with_prefix(hex)?;
        let count = ids.len();
        if count > 1 {
            ids.retain(|&id| wanted.is_some() && self.store.peel(id, wanted).is_ok());
        }
        if count > 1 && ids.len() != 1 {
            return Err(Error::invalid(format!("the short id is ambiguous: {count} objects start so"))
                .with_hint("give more digits"));
        }
        Ok(ids.pop_first())
    }

    fn find_message(&self, starts: &[ObjectId], pattern: &[u8]) -> Result<Option<ObjectId>> {
        let (pattern, must_match) = match pattern {
            [b'!', b'-', rest @ ..] => (rest, false),
            [b'!', b'!', ..] => (&pattern[1..], true),
            [b'!', ..] => return Ok(None),
            _ => (pattern, true),
        };
        let mut builder = regex::bytes::RegexBuilder::new(pattern.to_str().map_err(Error::invalid)?);
        let regex = builder.unicode(false).dot_matches_new_line(true).build().map_err(Error::foreign)?;
        self.search(
            starts,
            |_| true,
            |id| self.with_commit(id, |commit| (regex.is_match(commit.message) == must_match).then_some(id)),
        )
    }

    /// `./` and `../` start from the current folder.
    fn full_path(&self, path: &[u8]) -> BString {
        if !path.starts_with(b"./") && !path.starts_with(b"../") {
            return path.into();
        }
        let joined = self.repo.prefix().join(path_from_bytes(path));
        let mut names: Vec<&[u8]> = Vec::new();
        for component in joined.components() {
            match component {
                Component::CurDir => {}
                Component::ParentDir if !names.is_empty() => drop(names.pop()),
                other => names.push(other.as_os_str().as_encoded_bytes()),
            }
        }
        names.join(&b'/').into()
    }

    fn in_tree(&self, treeish: ObjectId, path: &[u8]) -> Result<Option<ObjectId>> {
        Ok(self.store.entry_at(self.store.peel(treeish, Some(Kind::Tree))?.0, path)?.map(|entry| entry.id))
    }

    fn staged(&self, path: &[u8], stage: u8) -> Result<Option<ObjectId>> {
        Ok(Index::open(self.repo)?.at_stage(&self.full_path(path), stage).map(|entry| entry.id))
    }
}
