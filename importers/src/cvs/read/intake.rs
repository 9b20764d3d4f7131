//! Adding one file's history to the module.

use std::collections::BTreeSet;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::convert::{Class, HistoryWriter, InjectedBug, Topic};
use git_ferry_core::object::{Entry, Mode};
use git_ferry_core::printable;

use super::scan::Master;
use super::shape::{Meaning, Shape};
use super::texts::{Keywords, RcsFile};
use crate::cvs::module::{Line, Module, PathId, Revision, RevisionId, Strand};

const KEYWORDS: Topic =
    Topic::new("cvs-keywords", Class::Warning, "files with keywords, which stay as they are stored")
        .changed_by("--expand-keywords or --collapse-keywords");
const PHRASE: Topic =
    Topic::new("cvs-field", Class::Loss, "descriptions, states and further fields of RCS files").routine();
const UNFINISHED: Topic = Topic::new(
    "cvs-unfinished-commit",
    Class::Warning,
    "files that a commit under way has written to; the next run converts that commit",
)
.routine();
const UNNAMED: Topic = Topic::new("cvs-unnamed-branch", Class::Renaming, "branches without a name");
const REPEATED: Topic =
    Topic::new("cvs-repeated-symbol", Class::Loss, "further meanings of a symbol in one file; CVS takes the first");
const EMPTY_BRANCH: Topic = Topic::new(
    "cvs-absent-branch",
    Class::Warning,
    "symbols and default branches that name a branch without revisions, so that a checkout lacks the file",
);
const NO_REVISIONS: Topic = Topic::new("cvs-no-revisions", Class::Loss, "RCS files without any revision").routine();
const LIVE_IN_ATTIC: Topic = Topic::new(
    "cvs-live-in-attic",
    Class::Warning,
    "files in the Attic that are not dead, which only a checkout with -r HEAD has; main has them",
);
const BOTH: Topic = Topic::new(
    "cvs-tag-and-branch",
    Class::Warning,
    "names that are a tag in some files and a branch in others, now branches",
);

pub(super) struct Intake<'a> {
    masters: &'a [Master],
    keywords: Keywords,
    module: Module,
    /// Each with the last file that had it.
    symbols: HashMap<BString, (Line, Option<usize>)>,
    unnamed: HashMap<BString, Line>,
    /// With their masters, by which they are sorted at the end.
    remarks: Vec<(usize, Topic, String)>,
    pub damage: Vec<String>,
}

impl<'a> Intake<'a> {
    pub fn new(masters: &'a [Master], keywords: Keywords, damage: Vec<String>) -> Self {
        let paths = masters.iter().map(|master| master.path.clone()).collect();
        let module = Module { paths, births: vec![0; masters.len()], ..Module::default() };
        let (symbols, unnamed, remarks) = Default::default();
        Self { masters, keywords, module, symbols, unnamed, remarks, damage }
    }

    fn remark(&mut self, place: usize, topic: Topic, detail: &[u8]) {
        let own_path = &self.masters[place].own_path;
        let text = if detail.is_empty() {
            printable(own_path)
        } else {
            format!("{}: {}", printable(own_path), printable(detail))
        };
        self.remarks.push((place, topic, text));
    }

    pub fn take(&mut self, place: usize, file: &RcsFile, writer: &mut HistoryWriter<'_>) {
        let (shape, first) = (Shape::of(file), self.module.revisions.len() as RevisionId);
        let own_path = &self.masters[place].own_path;
        self.damage.extend(file.damage.iter().map(|damage| format!("{}: {damage}", printable(own_path))));
        self.add_revisions(place, file, &shape);
        let largest = file.revisions.iter().map(|revision| revision.size).max().unwrap_or(0);
        writer.check_size(largest, &|| printable(own_path));

        let id = |revision: usize| first + revision as RevisionId;
        let head = shape.head().filter(|&head| file.revisions[head].blob.is_some());
        self.module.main.checkout.extend(head.map(id));
        self.module
            .main
            .strands
            .push(Strand { base: None, revisions: shape.main_line().into_iter().map(id).collect() });
        self.module.births[place] = shape.trunk.first().and_then(|&first| shape.date(first)).unwrap_or(0);
        self.module
            .import_copies
            .extend(shape.import().map(|branch| (id(shape.branches[branch][0]), id(shape.trunk[0]))));
        self.add_symbols(place, file, &shape, first);
        self.remark_on(place, file, &shape);
        if head.is_some()
            && !file.is_unfinished
            && self.masters[place].own_path.rsplit_str("/").nth(1) == Some(b"Attic")
        {
            self.remark(place, LIVE_IN_ATTIC, b"");
        }
    }

    fn add_revisions(&mut self, place: usize, file: &RcsFile, shape: &Shape<'_>) {
        let Module { revisions, texts, irregular, .. } = &mut self.module;
        let mut versions = HashMap::default();
        let mode = if file.is_executable { Mode::EXECUTABLE } else { Mode::FILE };
        for (number, revision) in file.revisions.iter().enumerate() {
            let (delta, id) = (&revision.delta, revisions.len() as RevisionId);
            if revision.is_irregular {
                irregular.insert(id);
            }
            revisions.push(Revision {
                path: place as PathId,
                number: file.at(&delta.number).to_str_lossy().into(),
                date: shape.date(number),
                author: texts.enter(&file.string(&delta.author)),
                log: texts.enter(&file.string(&revision.log)),
                commit_id: (!delta.commit_id.is_empty()).then(|| texts.enter(file.at(&delta.commit_id))),
                entry: revision.blob.map(|id| Entry { mode, id }),
                version: *versions.entry(revision.blob).or_insert(id),
                identity: id,
                symbols_after: 0,
            });
        }
    }

    fn add_symbols(&mut self, place: usize, file: &RcsFile, shape: &Shape<'_>, first: RevisionId) {
        let (id, import, mut named) =
            (|revision: usize| first + revision as RevisionId, shape.import(), BTreeSet::new());
        let add_live = |line: &mut Line, revision: usize| {
            line.checkout.extend(file.revisions[revision].blob.map(|_| id(revision)))
        };
        let add_branch = |line: &mut Line, branch: &[u8]| {
            let revisions = &shape.branches[branch];
            line.strands.push(Strand {
                base: shape.base(branch).map(id),
                revisions: revisions.iter().copied().map(id).collect(),
            });
            add_live(line, revisions[revisions.len() - 1]);
            // RCS numbers its branches so too, but writes no commit ids.
            let is_odd = branch.last().is_some_and(|digit| digit % 2 == 1);
            let is_vendor =
                import == Some(branch) || is_odd && !file.revisions[revisions[0]].delta.commit_id.is_empty();
            (line.is_branch, line.is_vendor) = (true, line.is_vendor || is_vendor);
        };
        let own = &mut self.module.revisions[first as usize..];
        let mut remarks = Vec::new();
        for (name, number) in file.header.symbols.iter().map(|(name, number)| (file.at(name), file.at(number))) {
            let (line, last_file) = match self.symbols.get_mut(name.as_bstr()) {
                Some(known) => known,
                None => self.symbols.entry(name.into()).or_default(),
            };
            match shape.meaning(number) {
                _ if last_file.replace(place) == Some(place) => remarks.push((REPEATED, name, number)),
                meaning @ (Meaning::Revision(revision) | Meaning::EmptyBranch(revision)) => {
                    *if matches!(meaning, Meaning::Revision(_)) { &mut line.is_tag } else { &mut line.is_branch } =
                        true;
                    own[revision].symbols_after += 1;
                    add_live(line, revision);
                }
                Meaning::Branch(branch) => {
                    named.insert(branch);
                    add_branch(line, branch);
                }
                Meaning::Unborn | Meaning::Dangling if file.is_unfinished => {}
                Meaning::Unborn => {
                    line.is_branch = true;
                    remarks.push((EMPTY_BRANCH, name, number));
                }
                Meaning::Dangling => {
                    let [path, name, number] = [&self.masters[place].own_path[..], name, number].map(printable);
                    self.damage.push(format!("{path}: the symbol {name} is on {number}, which is not there"));
                }
            }
        }
        for line in shape.branches.values().chain([&shape.trunk]) {
            line.windows(2).rev().for_each(|pair| own[pair[0]].symbols_after += own[pair[1]].symbols_after);
        }
        for branch in shape.branches.keys().filter(|branch| !named.contains(*branch)) {
            add_branch(self.unnamed.entry((*branch).into()).or_default(), branch);
        }
        remarks.into_iter().for_each(|(topic, name, number)| self.remark(place, topic, &[name, b":", number].concat()));
    }

    fn remark_on(&mut self, place: usize, file: &RcsFile, shape: &Shape<'_>) {
        let mut fields: BTreeSet<&[u8]> = file.header.other_phrases.iter().map(|name| file.at(name)).collect();
        fields.extend((!file.at(&file.header.description).trim_ascii().is_empty()).then_some(&b"desc"[..]));
        let states = file.revisions.iter().map(|revision| file.at(&revision.delta.state));
        fields.extend(states.filter(|state| !matches!(*state, b"" | b"Exp" | b"dead")).map(|_| &b"state"[..]));
        if !fields.is_empty() {
            self.remark(place, PHRASE, &bstr::join(", ", fields));
        }
        if file.has_keywords && self.keywords == Keywords::Stored {
            self.remark(place, KEYWORDS, b"");
        }
        match (file.revisions.is_empty(), shape.head()) {
            _ if file.is_unfinished => self.remark(place, UNFINISHED, b""),
            (true, _) if file.damage.is_empty() => self.remark(place, NO_REVISIONS, b""),
            (false, None) => self.remark(place, EMPTY_BRANCH, file.at(&file.header.default_branch)),
            _ => {}
        }
    }

    pub fn finish(mut self, writer: &mut HistoryWriter<'_>) -> Module {
        self.remarks.sort_by_key(|(place, ..)| *place);
        self.remarks.into_iter().for_each(|(_, topic, text)| writer.report().note(topic, text));
        let mut module = self.module;
        let sound = self.symbols.into_iter().filter(|(_, (line, _))| line.is_branch || line.is_tag);
        module.symbols.extend(sound.map(|(name, (line, _))| (name, line)));
        for (number, line) in std::collections::BTreeMap::from_iter(self.unnamed) {
            let mut name = BString::from([b"unnamed-", &number[..]].concat());
            while module.symbols.contains_key(&name) {
                name.push(b'_');
            }
            writer.report().note(UNNAMED, format!("{} becomes {}", printable(number), printable(&name)));
            module.symbols.insert(name, Line { is_unnamed: true, ..line });
        }
        if InjectedBug::LostBranch.is_active() {
            module.symbols.retain(|_, line| !line.is_branch);
        }
        for (name, _) in module.symbols.iter().filter(|(_, line)| line.is_branch && line.is_tag) {
            writer.report().note(BOTH, printable(name));
        }
        module
    }
}
