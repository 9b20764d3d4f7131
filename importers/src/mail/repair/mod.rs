//! Undoing what a mail client did to a patch.
//!
//! The blob that a patch starts from is known by its id, so its context and removed lines can be recognised through
//! any change of white space ([`align`]). Only the added lines must be guessed ([`guess`]), and the id of the new blob
//! says whether a guess is right. Guesses differ in white space alone, and are few beside the ids that seven digits
//! can tell apart.

mod align;
mod damage;
mod guess;
mod search;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::diff::{Algorithm, Headings, HunkStyle, LineDiff, split_lines};
use git_ferry_core::object::{Bytes, Kind, Mode};
use git_ferry_core::{HashKind, Result, excerpt, printable};

use self::align::Aligner;
pub use self::damage::{Damage, squeezed};
use self::damage::{has_no_break_space, with_plain_spaces};
use self::search::Search;
use super::apply::files::{File, Files};
use super::apply::options::Options;
use super::apply::plan::Plan;
use super::apply::text::Text;
use super::patch::{Dialect, FilePatch, Patch};

/// With fewer digits, one of the guesses could match by chance.
const SHORTEST_PROOF: usize = 7;
const MOST_REMEMBERED_BYTES: usize = 64 << 20;
/// One of these lets any header be parsed without its own hunks.
const PLACEHOLDER: [&[u8]; 2] = [b"@@ -0,0 +1 @@\n+\n", b"@@ -1 +0,0 @@\n-\n"];

pub enum Verdict {
    /// Each file that can be checked gives the blob that was sent.
    Intact,
    Repaired {
        text: Vec<u8>,
        notes: Vec<String>,
    },
    /// `is_evident`: there are signs of a mail client, rather than of an editor.
    Altered {
        fault: String,
        is_evident: bool,
    },
    /// There are no ids, or the old blobs are not here.
    Unverifiable,
}

#[derive(Default)]
pub struct Repairer {
    /// The blobs that earlier patches were proven to give. On another base they are in no repository.
    proven: HashMap<BString, Bytes>,
    proven_bytes: usize,
}

/// A file's lines of a patch.
struct Section<'a> {
    /// The number of its first line.
    start: usize,
    lines: &'a [&'a [u8]],
    /// With wrapped lines joined.
    header: Vec<u8>,
    header_lines: usize,
}

impl Repairer {
    /// The blob whose id starts with `digits`: the `current` file's, an earlier result, or one in the repository.
    pub fn blob(&self, digits: &[u8], current: Option<File>, files: &dyn Files) -> Result<Option<Bytes>> {
        let known = current.filter(|file| file.is(digits)).map(|file| file.content);
        known
            .or_else(|| self.proven.get(digits.as_bstr()).cloned())
            .map_or_else(|| files.blob(digits), |known| Ok(Some(known)))
    }

    pub fn examine(&mut self, text: &[u8], files: &dyn Files, options: &Options, so_far: &Plan) -> Verdict {
        let lines = split_lines(text);
        let opens = |line: &&[u8]| {
            line.starts_with(b"diff") && with_plain_spaces(line).trim_ascii_end().starts_with(b"diff --git")
        };
        let (mut repaired, mut notes, mut alteration) = (Vec::new(), Vec::new(), None);
        let (mut start, mut is_checked) = (1, false);
        for lines in lines.chunk_by(|_, next| !opens(next)) {
            let section = Section::new(start, lines);
            start += lines.len();
            match self.examine_section(&section, files, options, so_far) {
                Verdict::Repaired { text, notes: own } => {
                    repaired.extend(text);
                    notes.extend(own);
                    continue;
                }
                Verdict::Altered { fault, is_evident } => drop(alteration.get_or_insert((fault, is_evident))),
                Verdict::Intact => is_checked = true,
                Verdict::Unverifiable => {}
            }
            repaired.extend(section.header.iter().chain(lines[section.header_lines..].iter().copied().flatten()));
        }
        // A signature that has lost its space shows that trailing white space was removed.
        let is_trimmed = lines.iter().rev().take(12).any(|line| *line == b"--\n") && !lines.contains(&&b"-- \n"[..]);
        match alteration {
            Some((fault, is_evident)) => {
                Verdict::Altered { fault, is_evident: is_evident || is_trimmed || !notes.is_empty() }
            }
            None if !notes.is_empty() => Verdict::Repaired { text: repaired, notes },
            None if is_checked => Verdict::Intact,
            None => Verdict::Unverifiable,
        }
    }

    fn examine_section(
        &mut self,
        section: &Section<'_>,
        files: &dyn Files,
        options: &Options,
        so_far: &Plan,
    ) -> Verdict {
        let Some((file, before)) = self.starting_point(section, files, options, so_far) else {
            return Verdict::Unverifiable;
        };
        let (path, hash) = (printable(file.path()), files.hash());
        let wanted = file.new.id.clone().filter(|_| file.new.path.is_some());
        let wanted = wanted.unwrap_or_else(|| hash.id_of(Kind::Blob, b"").to_string().into());
        let as_sent = section.applied_to(&before, options);
        if let Some(after) = as_sent.as_ref().filter(|after| has_id(hash, after, &wanted)) {
            self.remember(wanted, after.clone());
            return Verdict::Intact;
        }
        let (body, first) = (&section.lines[section.header_lines..], section.start + section.header_lines);
        let is_evident =
            as_sent.is_none() || body.iter().any(|line| has_no_break_space(line) && line.starts_with(b"+"));
        let (old, mut search) = (split_lines(&before), Search::new(hash, &wanted, is_evident));
        let mut aligner = Aligner::new(&old, body);
        let alignments: Vec<_> = aligner.by_ref().collect();
        if let Some((after, damage)) = search.run(&alignments) {
            let mut text = section.header.clone();
            let diff = LineDiff::new(&before, &after, Algorithm::Myers, true);
            diff.hunks(HunkStyle::default(), &Headings::default()).iter().for_each(|hunk| hunk.write(&mut text));
            // Text that followed the hunks still parts this commit's patch from the next.
            text.extend(b"\n".iter().filter(|_| body.iter().any(|line| line.starts_with(b"From "))));
            let damage = if section.header_lines > section.header.lines().count() {
                damage.with(Damage::WRAPPED)
            } else {
                damage
            };
            let note = format!(
                "repaired the patch to '{path}' ({}); the result has the blob id that was sent",
                damage.describe()
            );
            self.remember(wanted, after);
            return Verdict::Repaired { text, notes: vec![note] };
        }
        let quote = |at: usize| {
            format!("line {}: '{}'", first + at, excerpt(body.get(at).map_or(b"", |it| it.trim_ascii_end())))
        };
        let (fault, is_evident) = match alignments.first().map(|alignment| alignment.first_damage()) {
            Some(Some((at, damage))) => (
                format!(
                    "the patch to '{path}' is damaged beyond repair ({}), first at {}",
                    damage.describe(),
                    quote(at)
                ),
                true,
            ),
            Some(None) => (
                format!(
                    "the patch to '{path}' (line {first}) does not give the blob that it names; it was edited, or its white space changed"
                ),
                is_evident,
            ),
            None => (
                format!(
                    "the patch to '{path}' does not fit the blob that it names; it was edited or cut, at {}",
                    quote(aligner.farthest())
                ),
                is_evident,
            ),
        };
        Verdict::Altered { fault, is_evident }
    }

    /// The header of a section that can be checked, and the content that it starts from.
    fn starting_point(
        &self,
        section: &Section<'_>,
        files: &dyn Files,
        options: &Options,
        so_far: &Plan,
    ) -> Option<(FilePatch<'static>, Bytes)> {
        section.lines.get(section.header_lines).filter(|line| line.starts_with(b"@@"))?;
        let read = |placeholder: &&[u8]| {
            let text = [&section.header[..], placeholder].concat();
            let FilePatch { old, new, .. } = Patch::parse(&text, &options.naming, Dialect::Git).ok()?.files.pop()?;
            Some(FilePatch { old, new, ..FilePatch::default() })
        };
        let file = PLACEHOLDER.iter().find_map(read).filter(|file| options.selects(file.path()))?;
        let ids = [&file.old.id, &file.new.id].map(|id| id.as_ref().filter(|id| id.len() >= SHORTEST_PROOF));
        let ([Some(old_id), Some(_)], false) = (ids, file.old.mode.or(file.new.mode) == Some(Mode::SUBMODULE)) else {
            return None;
        };
        let Some(path) = &file.old.path else { return Some((file, Bytes::default())) };
        let is_safe = git_ferry_core::worktree::vet_path(path, Mode::FILE).is_ok();
        let on_hand =
            |has_crlf: bool| files.read(path, file.old.mode, has_crlf).ok().flatten().filter(|found| found.is(old_id));
        let current = so_far
            .changes
            .get(path)
            .cloned()
            .unwrap_or_else(|| is_safe.then(|| on_hand(false).or_else(|| on_hand(true)))?);
        let before = self.blob(old_id, current, files).ok()??;
        Some((file, before))
    }

    fn remember(&mut self, id: BString, content: Vec<u8>) {
        self.proven_bytes += content.len();
        if self.proven_bytes > MOST_REMEMBERED_BYTES {
            (self.proven, self.proven_bytes) = (HashMap::default(), content.len());
        }
        self.proven.insert(id, content.into());
    }
}

fn has_id(hash: HashKind, content: &[u8], digits: &[u8]) -> bool {
    hash.id_of(Kind::Blob, content).to_string().as_bytes().starts_with(digits)
}

impl<'a> Section<'a> {
    fn new(start: usize, lines: &'a [&'a [u8]]) -> Self {
        let is_git = lines[0].starts_with(b"diff");
        let mut fields: Vec<Vec<u8>> = Vec::new();
        let mut header_lines = 0;
        for (at, line) in lines.iter().enumerate().take_while(|_| is_git) {
            let line = with_plain_spaces(line);
            let is_field = at == 0 || FilePatch::is_header_field(&[line.trim_ascii_end(), b" "].concat());
            let may_go_on = |last: &&mut Vec<u8>| {
                let has_path =
                    ["diff", "---", "+++", "rename", "copy", "index"].iter().any(|start| last.starts_with_str(start));
                let is_other =
                    ["@@", "GIT binary", "Binary file", "--"].iter().any(|start| line.starts_with_str(start));
                has_path && !is_other && !line.trim_ascii().is_empty()
            };
            match fields.last_mut().filter(may_go_on) {
                Some(last) if !is_field => last.extend(b" ".iter().chain(line.trim_ascii())),
                _ if is_field => fields.push(line.trim_ascii_end().to_vec()),
                _ => break,
            }
            header_lines += 1;
        }
        // A name may itself have a no-break space, or end in a space.
        let is_whole = header_lines == fields.len()
            && lines[..header_lines]
                .iter()
                .all(|line| line.starts_with(b"diff --git ") || FilePatch::is_header_field(line));
        let keeps_tabs = lines[..header_lines].iter().all(|line| !line.ends_with(b" \n"));
        let header = match is_whole && keeps_tabs {
            true => lines[..header_lines].concat(),
            false => bstr::concat(fields.iter().flat_map(|field| [field, &b"\n"[..]])),
        };
        Self { start, lines, header, header_lines }
    }

    /// What the section makes of `before` as it stands.
    fn applied_to(&self, before: &[u8], options: &Options) -> Option<Vec<u8>> {
        let (text, mut strict) = (self.lines.concat(), Options::default());
        strict.allows_no_context = options.allows_no_context;
        let patch = Patch::parse(&text, &options.naming, Dialect::Git).ok()?;
        let mut after = Text::new(before, &strict, strict.rules);
        let mut hunks = patch.files.first()?.hunks.iter();
        hunks.all(|hunk| after.apply(hunk, 1, &mut Default::default(), &mut Vec::new())).then(|| after.into_bytes())
    }
}
