//! A Subversion dump, of version 3: one revision for each commit, and one for each ref that needs a copy.

mod changes;
mod layout;
mod records;
mod svndiff;

use std::collections::BTreeMap;
use std::io::Write;

use foldhash::HashMap;
use git_ferry_core::ObjectId;
use git_ferry_core::Result;
use git_ferry_core::convert::{Export, Exporter};
use git_ferry_core::parallel::map_ahead;
use git_ferry_core::progress::Unit;
use git_ferry_core::revision::{History, Step};

use self::layout::Layout;
use self::records::{Record, Revision};
use crate::outline::{Label, Line, Outline, REF_LEFT_OUT, Words};

pub(crate) struct Dump;

impl Exporter for Dump {
    fn name(&self) -> &'static str {
        "svn"
    }

    fn extension(&self) -> Option<&'static str> {
        Some("dump")
    }

    fn load_command(&self) -> Option<&'static str> {
        Some("svnadmin load REPOSITORY < FILE")
    }

    fn can_continue(&self) -> bool {
        true
    }

    fn export(&self, export: &mut Export<'_>) -> Result<()> {
        let (history, mut layout) = (History::stored(export.repo)?, export.remembered::<Layout>()?);
        layout.check()?;
        let outline = Outline::of(&history, layout.main.as_deref(), export.report)?;
        let mut steps = outline.steps(&history)?;
        export.report.commits = steps.len() as u64;
        steps.retain(|step| !layout.has(step.id));
        export.report.new_commits = steps.len() as u64;
        layout.main = Some(outline.branches[0].0.clone());

        export.progress.begin("Writing revisions", Some(steps.len() as u64), Unit::Items);
        export.out.write_all(b"SVN-fs-dump-format-version: 3\n\n")?;
        let mut planner = Planner { history: &history, outline: &outline, lines: outline.lines(&steps), layout };
        let (wanted, latest) =
            (planner.wanted_folders(), Words::of_commit(&history, outline.branches[0].1, &mut Default::default())?);
        let removals = planner.layout.remove_all_but(|folder| wanted.contains_key(folder), &latest);
        write(&history, removals.map(Ok).into_iter(), export.out)?;
        let revisions =
            steps.iter().map(|step| planner.commit(step, export.report).inspect(|_| export.progress.advance(1)));
        write(&history, revisions, export.out)?;
        let removals = planner.layout.remove_all_but(|folder| wanted.contains_key(folder), &latest);
        let copies = wanted.iter().filter_map(|(folder, label)| planner.place(folder, label).transpose());
        write(&history, removals.map(Ok).into_iter().chain(copies), export.out)?;
        for name in outline.branches[1..].iter().map(|(name, _)| name).chain(outline.tags.keys()) {
            if !changes::can_hold(name.as_bytes()) {
                export.report.note(REF_LEFT_OUT, git_ferry_core::printable(name));
            }
        }
        export.remember(&planner.layout)
    }
}

/// Files are read and compared on the pool.
fn write(history: &History<'_>, revisions: impl Iterator<Item = Result<Revision>>, out: &mut dyn Write) -> Result<()> {
    let records =
        revisions.flat_map(|it| it.map_or_else(|error| vec![Err(error)], |it| it.into_records().map(Ok).collect()));
    let store = history.store();
    rayon::in_place_scope_fifo(|scope| {
        map_ahead(scope, records, |record: Result<Record>| record?.render(store))
            .try_for_each(|it| it?.write(store, out))
    })
}

struct Planner<'a> {
    history: &'a History<'a>,
    outline: &'a Outline,
    lines: HashMap<ObjectId, Line>,
    layout: Layout,
}

impl Planner<'_> {
    fn folder_of(&self, line: Line, commit: ObjectId) -> String {
        match self.outline.name_of(line) {
            _ if line == Line::Branch(0) => "trunk".into(),
            name if changes::can_hold(name.as_bytes()) => format!("branches/{name}"),
            _ => self.folder_of(Line::Side(commit), commit),
        }
    }

    fn wanted_folders(&self) -> BTreeMap<String, Label> {
        let branches =
            self.outline.branches.iter().enumerate().filter(|(at, it)| *at == 0 || changes::can_hold(it.0.as_bytes()));
        let branches = branches
            .map(|(at, &(_, commit))| (self.folder_of(Line::Branch(at), commit), Label { commit, annotation: None }));
        let tags = self.outline.tags.iter().filter(|(name, _)| changes::can_hold(name.as_bytes()));
        branches.chain(tags.map(|(name, label)| (format!("tags/{name}"), label.clone()))).collect()
    }

    fn commit(&mut self, step: &Step, report: &mut git_ferry_core::convert::Report) -> Result<Revision> {
        let (mut folder, parent) = (self.folder_of(self.lines[&step.id], step.id), step.parents.first());
        if parent.is_none() && folder.matches('/').count() > 1 {
            // Only its being a copy shows that a deeper folder is the branch.
            folder = self.folder_of(Line::Side(step.id), step.id);
        }
        let parents = Vec::from_iter(step.parents.iter().map(|(id, _)| *id));
        let mut revision = self.layout.begin(Words::of_commit(self.history, step.id, report)?, Some(step.id));
        self.layout.commit(&folder, step.id, &parents, &mut revision);
        let before = parent.map(|&(id, tree)| (self.layout.place_of(id), tree));
        revision.nodes.extend(changes::between(self.history.store(), before, step.tree, &folder, report)?);
        for &merged in parents.iter().skip(1).filter(|&id| self.lines.get(id) == Some(&Line::Side(*id))) {
            self.layout.remove(&self.folder_of(Line::Side(merged), merged), &mut revision);
        }
        Ok(revision)
    }

    /// The revision that makes `folder` a copy of a commit, unless it holds that already.
    fn place(&mut self, folder: &str, Label { commit, annotation }: &Label) -> Result<Option<Revision>> {
        if self.layout.holds(folder, *commit) {
            return Ok(None);
        }
        let own = || Words::of_commit(self.history, *commit, &mut Default::default());
        let words =
            annotation.clone().map_or_else(|| own().map(|own| own.by_committer(format!("Create {folder}\n"))), Ok)?;
        let mut revision = self.layout.begin(words, None);
        self.layout.set(folder, Some(*commit), &mut revision);
        Ok(Some(revision))
    }
}
