//! Streams for the importers of other systems, each of which takes only a part of what Git's does.
//!
//! They have no features and no comments, every commit names its parents, and what goes is deleted before anything
//! comes.

use std::io::Write;

use bstr::ByteSlice;
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{Class, Export, Exporter, Report, Topic};
use git_ferry_core::diff::{Change, TreeDiff};
use git_ferry_core::object::{Entry, Mode};
use git_ferry_core::progress::Unit;
use git_ferry_core::quote::Quoting;
use git_ferry_core::revision::{History, Step};
use git_ferry_core::{ObjectId, Result, printable};

use crate::outline::{Act, Line, Outline, PATH_LEFT_OUT, REF_LEFT_OUT, Words, is_plain_path};

const FLATTENED: Topic = Topic::new("flattened-merge", Class::Loss, "merges, each of which is one patch in Darcs");
const EXECUTABLE: Topic = Topic::new("executable-bit", Class::Loss, "executable bits, which Darcs does not keep");

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dialect {
    Fossil,
    Bazaar,
    Darcs,
}

impl Exporter for Dialect {
    fn load_command(&self) -> Option<&'static str> {
        Some(match self {
            Self::Fossil => "fossil import --git project.fossil FILE",
            Self::Bazaar => "brz fast-import FILE REPOSITORY",
            Self::Darcs => "darcs convert import REPOSITORY < FILE",
        })
    }

    fn name(&self) -> &'static str {
        match self {
            Self::Fossil => "fossil",
            Self::Bazaar => "bzr",
            Self::Darcs => "darcs",
        }
    }

    fn export(&self, export: &mut Export<'_>) -> Result<()> {
        let history = History::stored(export.repo)?;
        let mut outline = Outline::of(&history, None, export.report)?;
        if *self == Self::Bazaar {
            // In a branch's address, a comma starts a parameter.
            let unfit = outline.branches.extract_if(1.., |(name, _)| name.contains(','));
            unfit.for_each(|(name, _)| export.report.note(REF_LEFT_OUT, printable(format!("refs/heads/{name}"))));
        }
        let mut steps = outline.steps(&history)?;
        let lines = outline.lines(&steps);
        if *self == Self::Darcs {
            keep_main_line(&mut outline, &mut steps, &lines, export.report);
        }
        (export.report.commits, export.report.new_commits) = (steps.len() as u64, steps.len() as u64);
        export.progress.begin("Writing commits", Some(steps.len() as u64), Unit::Items);
        let mut writer = Writer {
            dialect: *self,
            history: &history,
            outline: &outline,
            marks: HashMap::default(),
            out: export.out,
            report: export.report,
        };
        let mut tags = HashMap::<ObjectId, Vec<&str>>::default();
        outline.tags.iter().for_each(|(name, tag)| tags.entry(tag.commit).or_default().push(name));
        let heads: HashSet<ObjectId> = Step::heads_among(&steps).into_iter().collect();
        for step in &steps {
            let line = match lines[&step.id] {
                // Bazaar's importer gives a root the last commit of its ref for a parent.
                Line::Side(_) | Line::Branch(0)
                    if *self == Self::Bazaar && step.parents.is_empty() && step.id != steps[0].id =>
                {
                    Line::Side(step.id)
                }
                // It would make a branch of each line that has a name.
                Line::Side(tip) if *self == Self::Bazaar && !heads.contains(&tip) => Line::Branch(0),
                line => line,
            };
            writer.commit(step, line).map_err(|error| error.at(format!("commit {}", step.id)))?;
            tags.get(&step.id).into_iter().flatten().try_for_each(|name| writer.tag(name))?;
            export.progress.advance(1);
        }
        (1..outline.branches.len()).chain([0]).try_for_each(|place| writer.branch(place, &lines))
    }
}

/// A Darcs repository is one line of patches.
fn keep_main_line(outline: &mut Outline, steps: &mut Vec<Step>, lines: &HashMap<ObjectId, Line>, report: &mut Report) {
    let is_kept = |commit: &ObjectId| lines[commit] == Line::Branch(0);
    let tags = outline.tags.extract_if(.., |_, tag| !is_kept(&tag.commit)).map(|(name, _)| format!("refs/tags/{name}"));
    let branches = outline.branches.drain(1..).map(|(name, _)| format!("refs/heads/{name}"));
    branches.chain(tags).for_each(|name| report.note(REF_LEFT_OUT, printable(name)));
    steps.retain(|step| is_kept(&step.id));
    for step in steps.iter_mut().filter(|step| step.parents.len() > 1) {
        report.note(FLATTENED, step.id.to_string());
        step.parents.truncate(1);
    }
}

struct Writer<'a> {
    dialect: Dialect,
    history: &'a History<'a>,
    outline: &'a Outline,
    marks: HashMap<ObjectId, usize>,
    out: &'a mut dyn Write,
    report: &'a mut Report,
}

impl Writer<'_> {
    fn ref_of(&self, line: Line) -> String {
        match (line, &self.outline.name_of(line)[..]) {
            (Line::Branch(0), _) if self.dialect == Dialect::Fossil => "refs/heads/trunk".into(),
            (Line::Branch(0), _) => "refs/heads/master".into(),
            (_, name @ ("master" | "trunk")) => format!("refs/heads/git-{name}"),
            (_, name) => format!("refs/heads/{name}"),
        }
    }

    fn can_hold(&self, path: &[u8], entry: &Entry) -> bool {
        let (own_folders, forbidden): (&[&str], &str) = match self.dialect {
            Dialect::Fossil => (&[".fslckout", "_FOSSIL_"], "\\"),
            Dialect::Bazaar => (&[".bzr"], "\\"),
            Dialect::Darcs => (&["_darcs"], ""),
        };
        let is_plain =
            path.is_utf8() && !path.iter().any(u8::is_ascii_control) && path.find_byteset(forbidden).is_none();
        let has_kind = entry.mode.is_regular() || entry.mode == Mode::SYMLINK && self.dialect != Dialect::Darcs;
        // Darcs's importer trims a path.
        let is_trimmed = self.dialect != Dialect::Darcs || path.trim_ascii() == path;
        is_plain && is_trimmed && has_kind && is_plain_path(path, own_folders)
    }

    fn new_mark(&mut self, id: ObjectId) -> usize {
        self.marks.insert(id, self.marks.len() + 1);
        self.marks.len()
    }

    /// The commands for the files. Their blobs are written.
    fn files(&mut self, step: &Step) -> Result<Vec<u8>> {
        let (store, mut deletions, mut others) = (self.history.store(), Vec::new(), Vec::new());
        for Change { path, old, new, .. } in
            TreeDiff::new(store, None).changes(step.parents.first().map(|it| it.1), step.tree)?
        {
            let [kept_old, kept_new] = [old, new].map(|entry| entry.filter(|entry| self.can_hold(&path, entry)));
            if new != kept_new && old == kept_old {
                self.report.note(PATH_LEFT_OUT, printable(&path));
            }
            let shown = if path.starts_with(b"\"") { Quoting::KeepHighBytes.shown(&path) } else { path.to_vec() };
            let Some(Entry { mut mode, id }) = kept_new else {
                deletions.extend(kept_old.iter().flat_map(|_| [b"D ", &shown[..], b"\n"].concat()));
                continue;
            };
            if self.dialect == Dialect::Darcs
                && std::mem::replace(&mut mode, Mode::FILE) != old.map_or(Mode::FILE, |old| old.mode)
            {
                self.report.note(EXECUTABLE, printable(&path));
            }
            if !self.marks.contains_key(&id) {
                let (content, mark) = (store.content(id)?, self.new_mark(id));
                write!(self.out, "blob\nmark :{mark}\ndata {}\n", content.size)?;
                content.write_to(self.out).and_then(|()| Ok(writeln!(self.out)?))?;
            }
            others.extend([format!("M {:06o} :{} ", mode.0, self.marks[&id]).as_bytes(), &shown, b"\n"].concat());
        }
        Ok([deletions, others].concat())
    }

    fn commit(&mut self, step: &Step, line: Line) -> Result<()> {
        let (files, name, mark) = (self.files(step)?, self.ref_of(line), self.new_mark(step.id));
        let Words { author, committer, message } = Words::of_commit(self.history, step.id, self.report)?;
        if step.parents.is_empty() && self.dialect != Dialect::Darcs {
            writeln!(self.out, "reset {name}")?;
        }
        let people = format!("author {}\ncommitter {}", ident(&author), ident(&committer));
        write!(self.out, "commit {name}\nmark :{mark}\n{people}\n{}", data(&message))?;
        for (place, (parent, _)) in step.parents.iter().enumerate() {
            writeln!(self.out, "{} :{}", if place == 0 { "from" } else { "merge" }, self.marks[parent])?;
        }
        Ok(self.out.write_all(&[&files[..], b"\n"].concat())?)
    }

    fn tag(&mut self, name: &str) -> Result<()> {
        let tag = &self.outline.tags[name];
        let own = || {
            Words::of_commit(self.history, tag.commit, &mut Report::default()).map(|it| it.by_committer(String::new()))
        };
        let Words { author, mut message, .. } = tag.annotation.clone().map_or_else(own, Ok)?;
        if self.dialect == Dialect::Darcs {
            // It takes the first line for the name.
            message.insert_str(0, &format!("{name}\n\n"));
        }
        Ok(write!(
            self.out,
            "tag {name}\nfrom :{}\ntagger {}\n{}",
            self.marks[&tag.commit],
            ident(&author),
            data(&message)
        )?)
    }

    fn branch(&mut self, place: usize, lines: &HashMap<ObjectId, Line>) -> Result<()> {
        let (name, tip) = &self.outline.branches[place];
        match self.dialect {
            Dialect::Bazaar => {
                write!(self.out, "reset {}\nfrom :{}\n\n", self.ref_of(Line::Branch(place)), self.marks[tip])?
            }
            // In Fossil a branch is a name on its own check-ins.
            _ if lines[tip] != Line::Branch(place) => {
                self.report.note(REF_LEFT_OUT, printable(format!("refs/heads/{name}")))
            }
            _ => {}
        }
        Ok(())
    }
}

fn ident(act: &Act) -> String {
    format!("{} {}", act.who, act.date)
}

fn data(message: &str) -> String {
    format!("data {}\n{}\n", message.trim_end_matches('\n').len() + 1, message.trim_end_matches('\n'))
}
