//! `export-subst`: `$Format:...$`, with the placeholders of `git log --format`.

use bstr::{BString, ByteSlice};
use git_ferry_core::date::Date;
use git_ferry_core::object::{Commit, Ident, Kind, Objects};
use git_ferry_core::person::{Mailmap, Person};
use git_ferry_core::refs::Target;
use git_ferry_core::revision::History;
use git_ferry_core::store::Abbreviator;
use git_ferry_core::{Error, ObjectId, Result, excerpt};

use super::describe::describe;
use crate::commit_text::{CommitText, UTF_8};

/// How those start that Git knows and we do not. To leave them as they are would be a silent loss.
const UNSUPPORTED: [&str; 16] =
    ["ar", "cr", "ah", "ch", "G", "N", "w(", "<(", "<|(", ">(", ">|(", "><(", ">>(", "(trailers", "(decorate", "C"];

pub(super) struct Placeholders<'a> {
    history: &'a History<'a>,
    commit: ObjectId,
    /// Git expands one `%(describe)` in an archive, since each is a search.
    pub has_described: bool,
}

impl<'a> Placeholders<'a> {
    pub fn new(history: &'a History<'a>, commit: ObjectId) -> Self {
        Self { history, commit, has_described: false }
    }

    pub fn fill(&mut self, mut text: &[u8]) -> Result<Vec<u8>> {
        let (mut out, commit) = (Vec::new(), CommitText::read(self.history, self.commit, Some(UTF_8))?);
        while let Some((before, (mut format, after))) =
            text.split_once_str("$Format:").and_then(|(before, it)| Some((before, it.split_once_str("$")?)))
        {
            out.extend_from_slice(before);
            let start = out.len();
            while let Some((plain, rest)) = format.split_once_str("%") {
                out.extend_from_slice(plain);
                let sign = rest.first().filter(|sign| b"+- ".contains(sign));
                let Some((len, value)) = self.expand(&rest[usize::from(sign.is_some())..], &commit)? else {
                    out.push(b'%');
                    format = rest;
                    continue;
                };
                match (sign, value.is_empty()) {
                    (Some(b'-'), true) => out.truncate(start + out[start..].trim_end_with(|it| it == '\n').len()),
                    (Some(b'+'), false) => out.push(b'\n'),
                    (Some(b' '), false) => out.push(b' '),
                    _ => {}
                }
                out.extend(value);
                format = &rest[usize::from(sign.is_some()) + len..];
            }
            out.extend_from_slice(format);
            text = after;
        }
        Ok([&out, text].concat())
    }

    /// The length of the placeholder that `format` starts with, and its value.
    fn expand(&mut self, format: &[u8], text: &CommitText) -> Result<Option<(usize, Vec<u8>)>> {
        let (history, commit) = (self.history, self.commit);
        let ids = |ids: Vec<ObjectId>, is_whole: bool| {
            let abbreviator = Abbreviator::new(history.repo(), None)?;
            Ok::<_, Error>(bstr::join(
                " ",
                ids.into_iter().map(|id| if is_whole { id.to_string() } else { abbreviator.short(id) }),
            ))
        };
        let value = match format {
            _ if UNSUPPORTED.iter().any(|start| format.starts_with_str(start)) => {
                return Err(Error::refused(format!("the placeholder at '%{}' is not supported", excerpt(format))));
            }
            [b'%', ..] => b"%".into(),
            [b'n', ..] => b"\n".into(),
            [letter @ (b'H' | b'h'), ..] => ids(vec![commit], *letter == b'H')?,
            [letter @ (b'T' | b't'), ..] => ids(vec![history.tree_of(commit)?], *letter == b'T')?,
            [letter @ (b'P' | b'p'), ..] => ids(history.parents_of(commit)?, *letter == b'P')?,
            [b's', ..] => text.title(),
            [b'f', ..] => file_name(text.message.trim_ascii_start().lines().next().unwrap_or_default()),
            [b'b', ..] => body(&text.message).into(),
            [b'B', ..] => text.message.clone(),
            [b'e', ..] => Commit::parse(&text.head, commit.hash_kind())?.encoding().unwrap_or_default().into(),
            [b'm', ..] => b">".into(),
            // An archive's commit does not come from a reflog.
            [b'g', b'd' | b'D' | b's' | b'n' | b'N' | b'e' | b'E', ..] => return Ok(Some((2, Vec::new()))),
            [b'D', ..] => self.decorations()?,
            [b'd', ..] => Some(self.decorations()?)
                .filter(|it| !it.is_empty())
                .map_or(Vec::new(), |it| [b" (", &it[..], b")"].concat()),
            [b'x', high, low, ..] => {
                let byte = char::from(*high).to_digit(16).zip(char::from(*low).to_digit(16));
                return Ok(byte.map(|(high, low)| (3, vec![(16 * high + low) as u8])));
            }
            [b'a', part, ..] => return Ok(self.of_person(&text.author, *part)?.map(|value| (2, value))),
            [b'c', part, ..] => return Ok(self.of_person(&text.committer, *part)?.map(|value| (2, value))),
            _ => {
                let options =
                    format.strip_prefix(b"(describe").and_then(|rest| rest.split_once_str(")")).map(|it| it.0);
                let Some(options) = options.filter(|_| !std::mem::replace(&mut self.has_described, true)) else {
                    return Ok(None);
                };
                return Ok(describe(history, commit, options)?.map(|name| ("(describe)".len() + options.len(), name)));
            }
        };
        Ok(Some((1, value)))
    }

    fn of_person(&self, line: &[u8], part: u8) -> Result<Option<Vec<u8>>> {
        let (mut person, ident) = (Person::of(line), Ident::parse(line));
        if b"NEL".contains(&part) {
            person = Mailmap::of(self.history)?.resolve(&person);
        }
        let dated =
            |format: &str| Date::from_raw(ident.date).and_then(|date| date.formatted(format)).unwrap_or_default();
        let text = match part {
            b'n' | b'N' => return Ok(Some(person.name.into())),
            b'e' | b'E' => return Ok(Some(person.email.into())),
            b'l' | b'L' => return Ok(person.email.split_str("@").next().map(Vec::from)),
            b't' => ident.seconds().to_string(),
            b'd' => dated("%a %b %-d %T %Y"),
            b'D' => dated("%a, %-d %b %Y %T"),
            b'i' => dated("%F %T"),
            b's' => dated("%F").split(' ').next().unwrap_or_default().into(),
            b'I' => match dated("%FT%T").split_once(' ') {
                Some((time, "+0000" | "-0000")) => format!("{time}Z"),
                Some((time, zone)) => format!("{time}{}:{}", &zone[..zone.len() - 2], &zone[zone.len() - 2..]),
                None => String::new(),
            },
            _ => return Ok(None),
        };
        Ok(Some(text.into()))
    }

    /// `%D`: the refs that lead to the commit, in the order of `git log`.
    fn decorations(&self) -> Result<Vec<u8>> {
        let refs = self.history.repo().refs();
        let mut labels: Vec<BString> = Vec::new();
        if self.history.is_grafted(self.commit) {
            labels.push("grafted".into());
        }
        let mut checked_out: Option<BString> = None;
        if refs.resolve(b"HEAD").is_ok_and(|id| id == Some(self.commit)) {
            if let Some(Target::Symbolic(branch)) = refs.read(b"HEAD")? {
                labels.push([b"HEAD -> ", &label_of(&branch)[..]].concat().into());
                checked_out = Some(branch);
            } else {
                labels.push("HEAD".into());
            }
        }

        let uses_replacements = std::env::var_os("GIT_NO_REPLACE_OBJECTS").is_none()
            && self.history.repo().config().boolean("core.useReplaceRefs")? != Some(false);
        for (name, id) in refs.all_resolved()?.into_iter().rev() {
            if let Some(replaced) = name.strip_prefix(b"refs/replace/") {
                if uses_replacements && replaced == self.commit.to_string().as_bytes() {
                    labels.push("replaced".into());
                }
            } else if checked_out.as_ref() != Some(&name)
                && self.history.store().peel(id, None).is_ok_and(|end| end == (self.commit, Kind::Commit))
            {
                labels.push(label_of(&name));
            }
        }
        Ok(bstr::join(", ", labels))
    }
}

fn label_of(full_name: &[u8]) -> BString {
    if let Some(tag) = full_name.strip_prefix(b"refs/tags/") {
        return [b"tag: ", tag].concat().into();
    }
    let branch = full_name.strip_prefix(b"refs/heads/").or(full_name.strip_prefix(b"refs/remotes/"));
    branch.unwrap_or(full_name).into()
}

/// What follows the first paragraph, as it is.
fn body(message: &[u8]) -> &[u8] {
    let is_blank = |line: &&[u8]| line.trim_ascii().is_empty();
    let rest =
        message.lines_with_terminator().skip_while(is_blank).skip_while(|line| !is_blank(line)).skip_while(is_blank);
    &message[message.len() - rest.map(<[u8]>::len).sum::<usize>()..]
}

fn file_name(title: &[u8]) -> Vec<u8> {
    let words =
        title.split(|byte| !byte.is_ascii_alphanumeric() && !b"._".contains(byte)).filter(|word| !word.is_empty());
    let mut name = bstr::join("-", words);
    name.dedup_by(|one, other| (*one, *other) == (b'.', b'.'));
    name.trim_end_with(|it| it == '.' || it == '-').into()
}
