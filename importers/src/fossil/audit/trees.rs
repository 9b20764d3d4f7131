//! Each commit's tree against the F cards of its manifest.
//!
//! The cards are sorted by path, so a folder is a range of a baseline's cards and a range of a delta manifest's. A
//! folder whose cards have been compared before is passed over.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hash, Hasher};
use std::ops::Range;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::convert::{Aspect, Auditor, Comparison, EachChild, Proof, SourceFile, SourceTree};
use git_ferry_core::object::Mode;
use git_ferry_core::progress::Unit;
use git_ferry_core::{Error, ObjectId, Result};

use super::cards::{Body, decoded};
use super::store::Store;
use super::{CheckIn, CheckIns};

pub(super) fn compare(store: &Store<'_>, check_ins: &CheckIns<'_>, auditor: &mut Auditor<'_>) -> Result<()> {
    // A full manifest is its own baseline.
    let mut by_baseline: HashMap<&BString, Vec<&CheckIn<'_>>> = HashMap::default();
    for check_in in check_ins.values() {
        by_baseline.entry(check_in.cards.baseline.as_ref().unwrap_or(check_in.name)).or_default().push(check_in);
    }

    auditor.progress().begin("Comparing trees", Some(check_ins.len() as u64), Unit::Items);
    let files = Files { store, layers: Default::default(), has_met_absent_file: false };
    let mut comparison = Comparison::new(files, false);
    store.read_again(&by_baseline.keys().copied().collect(), |baseline, text| {
        comparison.source.layers[BASELINE] = FileCards::parse(Body::of(text).map_or(b"", |body| body.lines));
        for check_in in &by_baseline[baseline] {
            comparison.source.layers[DELTA] = FileCards::parse(&check_in.cards.changed_files);
            let root = comparison.source.root();
            auditor.compare(&mut comparison, check_in.name, root)?;
            auditor.progress().advance(1);
        }
        Ok(())
    })?;
    if comparison.source.has_met_absent_file {
        auditor.not_checked(Aspect::Content, "files that are missing, shunned or damaged in the source, and left out");
    }
    Ok(())
}

const BASELINE: usize = 0;
const DELTA: usize = 1;

/// The F cards of one manifest.
#[derive(Default)]
struct FileCards {
    text: Vec<u8>,
    /// Where each card is, without its letter.
    cards: Vec<Range<usize>>,
    /// For each card, the sum of the hashes of all up to it.
    sums: Vec<u64>,
}

impl FileCards {
    fn parse(lines: &[u8]) -> Self {
        let mut parsed = Self { text: lines.to_vec(), ..Self::default() };
        let mut start = 0;
        let mut sum: u64 = 0;
        for end in memchr::memchr_iter(b'\n', lines) {
            if let Some(card) = lines[start..end].strip_prefix(b"F ") {
                sum = sum.wrapping_add(foldhash::quality::FixedState::default().hash_one(card));
                parsed.cards.push(end - card.len()..end);
                parsed.sums.push(sum);
            }
            start = end + 1;
        }
        parsed
    }

    fn words(&self, index: usize) -> impl Iterator<Item = &[u8]> {
        self.text[self.cards[index].clone()].trim_ascii_end().split(|&byte| byte == b' ')
    }

    /// With its escapes.
    fn path(&self, index: usize) -> &[u8] {
        self.words(index).next().unwrap_or_default()
    }

    fn span(&self, start: usize, end: usize) -> Span {
        let sum_before = |index: usize| index.checked_sub(1).map_or(0, |last| self.sums[last]);
        Span { start, end, sum: sum_before(end).wrapping_sub(sum_before(start)) }
    }
}

/// Consecutive cards. Spans are equal if their cards are, wherever those stand.
#[derive(Clone, Copy, Default, Eq)]
struct Span {
    start: usize,
    end: usize,
    sum: u64,
}

impl PartialEq for Span {
    fn eq(&self, other: &Self) -> bool {
        self.sum == other.sum
    }
}

impl Hash for Span {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.sum.hash(state);
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Folder {
    /// In the baseline, and in the delta manifest.
    spans: [Span; 2],
    /// With the slash at its end.
    path_len: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Node {
    Folder(Folder),
    File { mode: Mode, blob: ObjectId },
}

/// The files of one check-in.
struct Files<'a> {
    store: &'a Store<'a>,
    layers: [FileCards; 2],
    has_met_absent_file: bool,
}

/// What has one name in a folder.
#[derive(Default)]
struct Child {
    /// The layer and index of its card.
    file: Option<(usize, usize)>,
    folder: Option<Folder>,
}

impl Files<'_> {
    fn root(&self) -> Node {
        let spans = self.layers.each_ref().map(|layer| layer.span(0, layer.cards.len()));
        Node::Folder(Folder { spans, path_len: 0 })
    }

    /// By name, with its escapes.
    fn children(&self, folder: Folder) -> BTreeMap<&[u8], Child> {
        let mut children: BTreeMap<&[u8], Child> = BTreeMap::new();
        for layer in [BASELINE, DELTA] {
            let cards = &self.layers[layer];
            let Span { mut start, end, .. } = folder.spans[layer];
            while start < end {
                let path = cards.path(start);
                let rest = path.get(folder.path_len..).unwrap_or_default();
                let Some((name, _)) = rest.split_once_str("/") else {
                    children.entry(rest).or_default().file = Some((layer, start));
                    start += 1;
                    continue;
                };
                let path_len = folder.path_len + name.len() + 1;
                let is_inside = |card: &Range<usize>| cards.text[card.clone()].starts_with(&path[..path_len]);
                let count = cards.cards[start..end].partition_point(is_inside).max(1);
                let empty = Folder { spans: Default::default(), path_len };
                let inner = children.entry(name).or_default().folder.get_or_insert(empty);
                inner.spans[layer] = cards.span(start, start + count);
                start += count;
            }
        }
        children
    }

    fn card(&self, layer: usize, index: usize) -> Card {
        let mut words = self.layers[layer].words(index).skip(1);
        let Some(artifact) = words.next() else { return Card::Removal };
        let Some(&blob) = self.store.blobs.get(artifact.as_bstr()) else { return Card::AbsentFile };
        let mode = match words.next().unwrap_or_default() {
            permissions if permissions.contains(&b'x') => Mode::EXECUTABLE,
            permissions if permissions.contains(&b'l') => Mode::SYMLINK,
            _ => Mode::FILE,
        };
        Card::File(Node::File { mode, blob })
    }

    /// A delta manifest may have removed them all.
    fn has_files(&self, folder: Folder) -> bool {
        let mut waiting = vec![folder];
        while let Some(folder) = waiting.pop() {
            for child in self.children(folder).into_values() {
                if child.file.is_some_and(|(layer, index)| matches!(self.card(layer, index), Card::File(_))) {
                    return true;
                }
                waiting.extend(child.folder);
            }
        }
        false
    }
}

enum Card {
    File(Node),
    AbsentFile,
    Removal,
}

impl SourceTree for Files<'_> {
    type Node = Node;

    fn list(&mut self, folder: Node, each: EachChild<'_, Node>) -> Result<()> {
        let Node::Folder(folder) = folder else { return Ok(()) };
        let mut has_met_absent_file = false;
        for (name, child) in self.children(folder) {
            let name = decoded(name);
            let card = child.file.map(|(layer, index)| self.card(layer, index));
            has_met_absent_file |= matches!(card, Some(Card::AbsentFile));
            match (card, child.folder) {
                // Git cannot hold both, and the folder wins.
                (Some(Card::File(file)), inner) if !inner.is_some_and(|it| self.has_files(it)) => {
                    each(&name, file, false)
                }
                (_, Some(inner)) => each(&name, Node::Folder(inner), true),
                (_, None) => {}
            }
        }
        self.has_met_absent_file |= has_met_absent_file;
        Ok(())
    }

    fn file(&mut self, file: Node) -> Result<SourceFile> {
        match file {
            Node::File { mode, blob } => Ok(SourceFile { mode, proof: Proof::Checked(blob) }),
            Node::Folder(_) => Err(Error::invalid("a folder was taken for a file")),
        }
    }
}
