//! The audit's own reader of `,v` files, after rcsfile(5).
//!
//! It takes only a file that is whole, and whose numbers agree with its links. It saves nothing from any other.

use std::rc::Rc;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::object::Kind;
use git_ferry_core::{HashKind, ObjectId};

/// A revision's or a branch's number, such as 1.2.4.
pub(super) type Number = Vec<u32>;

/// A revision's text, shared by the revisions that are edits of it.
type Lines<'a> = Rc<Vec<&'a [u8]>>;

const KEYWORDS: [&str; 12] =
    ["Author", "CVSHeader", "Date", "Header", "Id", "Locker", "Log", "Name", "RCSfile", "Revision", "Source", "State"];

pub(super) struct Revision {
    pub number: Number,
    pub date: Option<i64>,
    pub author: BString,
    pub log: BString,
    /// `None` if it is dead.
    pub blob: Option<ObjectId>,
    /// Its text may have a keyword, and its mode lets that be expanded.
    pub has_keywords: bool,
}

#[derive(Default)]
pub(super) struct RcsFile {
    pub default_branch: Option<Number>,
    pub symbols: Vec<(BString, Number)>,
    /// Sorted by the length of the number, and then by the number. So each line of development is a run, oldest first.
    pub revisions: Vec<Revision>,
}

pub(super) fn shown(number: &[u32]) -> String {
    Vec::from_iter(number.iter().map(u32::to_string)).join(".")
}

fn number(word: &[u8]) -> Option<Number> {
    let number: Number = word.to_str().ok()?.split('.').map(|part| part.parse().ok()).collect::<Option<_>>()?;
    (shown(&number).as_bytes() == word).then_some(number)
}

fn seconds(date: &[u8]) -> Option<i64> {
    let fields: Vec<i16> = date.to_str().ok()?.split('.').map(|field| field.parse().ok()).collect::<Option<_>>()?;
    let [year @ 0..=9999, month, day, hour @ 0..24, minute @ 0..60, second @ 0..=61] = fields[..] else { return None };
    let year = if year < 1000 { 1900 + year } else { year };
    let day = jiff::civil::Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok()?;
    let midnight = day.duration_since(jiff::civil::date(1970, 1, 1)).as_secs();
    Some(midnight + (i64::from(hour) * 60 + i64::from(minute)) * 60 + i64::from(second))
}

fn is_space(byte: u8) -> bool {
    byte == b' ' || (8..=13).contains(&byte)
}

/// What is left of the file.
#[derive(Clone, Copy)]
struct Tokens<'a>(&'a [u8]);

/// Keywords with their values. A string is without its outer `@`, and has the inner ones doubled.
type Phrases<'a> = HashMap<&'a [u8], Vec<&'a [u8]>>;

impl<'a> Tokens<'a> {
    fn first_byte(&mut self) -> Option<u8> {
        self.0 = &self.0[self.0.iter().take_while(|&&byte| is_space(byte)).count()..];
        self.0.first().copied()
    }

    fn take_until(&mut self, is_end: impl Fn(u8) -> bool) -> Option<&'a [u8]> {
        self.first_byte()?;
        self.0.split_off(..self.0.iter().position(|&byte| is_end(byte))?)
    }

    fn word(&mut self) -> Option<&'a [u8]> {
        self.take_until(|byte| is_space(byte) || b":;@".contains(&byte)).filter(|word| !word.is_empty())
    }

    /// Passes over `sign` if that comes next.
    fn skip(&mut self, sign: u8) -> bool {
        self.first_byte() == Some(sign) && self.0.split_off_first().is_some()
    }

    fn string(&mut self) -> Option<&'a [u8]> {
        self.skip(b'@').then_some(())?;
        let mut end = self.0.find_byte(b'@')?;
        while self.0.get(end + 1) == Some(&b'@') {
            end += 2 + self.0[end + 2..].find_byte(b'@')?;
        }
        Some(&self.0.split_off(..=end)?[..end])
    }

    fn values(&mut self, keyword: &[u8]) -> Option<Vec<&'a [u8]>> {
        let mut values = Vec::new();
        while !self.skip(b';') {
            if keyword == b"symbols" {
                values.push(self.take_until(|byte| b":;\n".contains(&byte))?.trim_ascii());
                self.skip(b':').then_some(())?;
                values.push(self.word()?);
            } else if self.first_byte()? == b'@' {
                values.push(self.string()?);
            } else if keyword == b"author" {
                values.push(self.take_until(|byte| byte == b';')?.trim_ascii());
            } else if !self.skip(b':') {
                values.push(self.word()?);
            }
        }
        Some(values)
    }

    /// Up to the next revision or the description.
    fn phrases(&mut self) -> Option<Phrases<'a>> {
        let mut phrases = Phrases::default();
        loop {
            let mut ahead = *self;
            let keyword = ahead.word()?;
            if keyword == b"desc" || keyword.iter().all(|byte| b"0123456789.".contains(byte)) {
                return Some(phrases);
            }
            *self = ahead;
            phrases.insert(keyword, self.values(keyword)?);
        }
    }
}

fn value<'a>(phrases: &Phrases<'a>, keyword: &str) -> Option<&'a [u8]> {
    phrases.get(keyword.as_bytes())?.first().copied()
}

#[derive(Default)]
struct Delta<'a> {
    phrases: Phrases<'a>,
    log: &'a [u8],
    text: Option<&'a [u8]>,
}

fn deltas<'a>(tokens: &mut Tokens<'a>) -> Option<HashMap<Number, Delta<'a>>> {
    let mut deltas: HashMap<Number, Delta<'a>> = HashMap::default();
    loop {
        let word = tokens.word()?;
        if word == b"desc" {
            break;
        }
        let delta = Delta { phrases: tokens.phrases()?, ..Delta::default() };
        if deltas.insert(number(word)?, delta).is_some() {
            return None;
        }
    }
    tokens.string()?;
    while tokens.first_byte().is_some() {
        let delta = deltas.get_mut(&number(tokens.word()?)?).filter(|delta| delta.text.is_none())?;
        while delta.text.is_none() {
            match tokens.word()? {
                b"log" => delta.log = tokens.string()?,
                b"text" => delta.text = Some(tokens.string()?),
                other => drop(tokens.values(other)?),
            }
        }
    }
    Some(deltas)
}

fn edited<'a>(base: &[&'a [u8]], script: &'a [u8]) -> Option<Vec<&'a [u8]>> {
    let mut script = script.lines_with_terminator();
    let mut replacements = Vec::new();
    while let Some(command) = script.next() {
        let mut numbers = command[1..].to_str().ok()?.split_ascii_whitespace().map(str::parse::<usize>);
        let line = numbers.next()?.ok()?;
        let count = numbers.next()?.ok()?;
        let added: Vec<&[u8]> = if command[0] == b'a' { script.by_ref().take(count).collect() } else { Vec::new() };
        let lacks_only_empty_line = added.len() + 1 == count && added.last().is_none_or(|last| last.ends_with(b"\n"));
        match command[0] {
            _ if numbers.next().is_some() => return None,
            b'a' if added.len() == count || lacks_only_empty_line => replacements.push((line..line, added)),
            b'd' => replacements.push((line.checked_sub(1)?..(line - 1).checked_add(count)?, added)),
            _ => return None,
        }
    }
    let mut lines = base.to_vec();
    while let Some((range, added)) = replacements.pop() {
        lines.get(range.clone())?;
        lines.splice(range, added);
    }
    Some(lines)
}

fn has_keywords(text: &[u8]) -> bool {
    let starts_keyword = |at: usize| KEYWORDS.iter().any(|name| text[at + 1..].starts_with_str(name));
    text.find_iter("$").any(starts_keyword) && !text.contains(&0)
}

/// The revisions that are stored as edits of `own`.
fn edits_of(own: &[u32], phrases: &Phrases<'_>) -> Option<Vec<Number>> {
    let mut edits = Vec::new();
    if let Some(next) = value(phrases, "next") {
        let next = number(next)?;
        let is_in_order = match own {
            [_, _] => next.len() == 2 && next[..] < *own,
            _ => next.len() == own.len() && next.starts_with(&own[..own.len() - 1]) && next[..] > *own,
        };
        edits.push(is_in_order.then_some(next)?);
    }
    for first in phrases.get(&b"branches"[..]).into_iter().flatten() {
        edits.push(number(first).filter(|first| first.len() == own.len() + 2 && first.starts_with(own))?);
    }
    Some(edits)
}

impl RcsFile {
    /// `None` if it is damaged.
    pub fn parse(bytes: &[u8], hash: HashKind) -> Option<Self> {
        let mut tokens = Tokens(bytes);
        let header = tokens.phrases()?;
        let mut deltas = deltas(&mut tokens)?;
        let mut file = Self::default();
        header.get(&b"head"[..])?;
        if let Some(branch) = value(&header, "branch") {
            file.default_branch = Some(number(branch)?);
        }
        for symbol in header.get(&b"symbols"[..]).into_iter().flat_map(|values| values.chunks(2)) {
            file.symbols.push((symbol[0].into(), number(symbol[1])?));
        }

        let mut waiting: Vec<(Number, Option<Lines<'_>>)> = Vec::new();
        if let Some(head) = value(&header, "head") {
            waiting.push((number(head).filter(|head| head.len() == 2)?, None));
        }
        while let Some((number, base)) = waiting.pop() {
            let Delta { phrases, log, text } = deltas.remove(&number)?;
            if value(&phrases, "deltatype").is_some_and(|kind| kind != b"text") {
                return None;
            }
            let lines = Rc::new(match base {
                Some(base) => edited(&base, text?)?,
                None => text?.lines_with_terminator().collect(),
            });
            waiting.extend(edits_of(&number, &phrases)?.into_iter().map(|edit| (edit, Some(Rc::clone(&lines)))));

            let content = lines.concat().replace("@@", "@");
            let is_dead = value(&phrases, "state") == Some(b"dead");
            let is_binary = matches!(value(&phrases, "kopt").or(value(&header, "expand")), Some(b"b" | b"o"));
            file.revisions.push(Revision {
                number,
                date: value(&phrases, "date").and_then(seconds),
                author: value(&phrases, "author").unwrap_or_default().replace("@@", "@").into(),
                log: log.replace("@@", "@").into(),
                blob: (!is_dead).then(|| hash.id_of(Kind::Blob, &content)),
                has_keywords: !is_binary && has_keywords(&content),
            });
        }
        file.revisions.sort_by(|one, other| order(&one.number).cmp(&order(&other.number)));
        deltas.is_empty().then_some(file)
    }

    /// The place of a revision in [`Self::revisions`].
    pub fn find(&self, number: &[u32]) -> Option<usize> {
        self.revisions.binary_search_by(|revision| order(&revision.number).cmp(&order(number))).ok()
    }

    /// The newest revision whose number is `branch` and one more part.
    pub fn newest_on(&self, branch: &[u32]) -> Option<usize> {
        let limit = [branch, &[u32::MAX]].concat();
        let last =
            self.revisions.partition_point(|revision| order(&revision.number) <= order(&limit)).checked_sub(1)?;
        (self.revisions[last].branch() == branch).then_some(last)
    }

    /// The revision before it on the trunk, or on its branch.
    pub fn previous(&self, place: usize) -> Option<usize> {
        let own = &self.revisions[place];
        place.checked_sub(1).filter(|&before| own.is_on_trunk() || self.revisions[before].branch() == own.branch())
    }
}

fn order(number: &[u32]) -> (usize, &[u32]) {
    (number.len(), number)
}

impl Revision {
    pub fn is_on_trunk(&self) -> bool {
        self.number.len() == 2
    }

    pub fn branch(&self) -> &[u32] {
        &self.number[..self.number.len() - 1]
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const SAMPLE: &str = "head 1.2; branch 1.1.1; symbols T:1.1 B:1.1.0.2; 1.2 date 99.01.02.00.00.00; author a b; \
        state Exp; branches; next 1.1; 1.1 date 99.01.01.00.00.00; author a; state Exp; branches 1.1.1.1; next; \
        1.1.1.1 date 2000.01.01.00.00.00; author a; state dead; branches; next; desc @@ 1.2 log @two@ text @a\n@@\n@ \
        1.1 log @one@ text @a1 1\nb@ 1.1.1.1 log @@ text @d2 1\n@\n";

    #[test]
    fn the_sample_is_read() {
        let file = RcsFile::parse(SAMPLE.as_bytes(), HashKind::Sha1).unwrap();
        let blobs = Vec::from_iter(file.revisions.iter().map(|revision| revision.blob));
        let blob = |text: &str| Some(HashKind::Sha1.id_of(Kind::Blob, text.as_bytes()));
        assert_eq!(blobs, [blob("a\nb@\n"), blob("a\n@\n"), None]);
        assert_eq!(file.newest_on(&[1, 1, 1]), Some(2));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_damaged_file_is_refused_or_in_order(at in 0..SAMPLE.len(), byte in "[0-9.@;: ad\n]", cut in 0..SAMPLE.len() - 5) {
            prop_assert!(RcsFile::parse(&SAMPLE.as_bytes()[..cut], HashKind::Sha1).is_none());
            let damaged = [&SAMPLE[..at], &byte, &SAMPLE[at + 1..]].concat();
            let file = RcsFile::parse(damaged.as_bytes(), HashKind::Sha1).unwrap_or_default();
            for (place, revision) in file.revisions.iter().enumerate() {
                prop_assert_eq!(file.find(&revision.number), Some(place));
            }
        }
    }
}
