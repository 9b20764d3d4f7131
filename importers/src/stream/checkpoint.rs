//! Making an import visible: objects first, then refs, then marks.

use std::collections::BTreeMap;
use std::fs::OpenOptions;
use std::io::Write;

use bstr::BString;
use git_ferry_core::object::{Kind, Objects};
use git_ferry_core::refs::{Expected, Target, Update};
use git_ferry_core::{AtPath, Error, ObjectId, Result, printable};

use super::session::Session;
use super::{Purpose, Warning};

const LOG_MESSAGE: &str = "fast-import";

impl Session<'_, '_> {
    pub fn checkpoint(&mut self) -> Result<()> {
        self.editor.writer().flush()?;
        self.list_pack_edges()?;
        let updates = self.updates()?;
        match self.repo.refs().commit(&updates, LOG_MESSAGE) {
            // Git updates each ref that it can, whatever becomes of the others.
            Err(_) if self.purpose == Purpose::FastImport => {
                for update in updates {
                    if let Err(error) = self.repo.refs().commit(&[update], LOG_MESSAGE) {
                        self.refuse_update(error);
                    }
                }
            }
            outcome => outcome?,
        }
        self.marks.export()
    }

    /// Keeps what a failed import has made, so that its marks can be used to go on. No ref moves.
    pub fn salvage(&mut self) -> Result<()> {
        if self.marks.is_exported() { self.editor.writer().flush().and_then(|()| self.marks.export()) } else { Ok(()) }
    }

    fn refuse_update(&mut self, error: Error) {
        self.has_refused_update = true;
        (self.channels.warn)(Warning::RefNotUpdated(
            error.hint().map_or(error.to_string(), |hint| format!("{error}; {hint}")),
        ));
    }

    fn updates(&mut self) -> Result<Vec<Update>> {
        let mut updates = BTreeMap::new();
        let changed = self
            .branches
            .iter_mut()
            .filter_map(|(name, branch)| std::mem::take(&mut branch.is_changed).then(|| (name.clone(), *branch)));
        for (name, branch) in
            changed.filter(|(_, branch)| branch.tip.is_some() || branch.is_deleted).collect::<Vec<_>>()
        {
            match self.branch_update(name, branch.tip.map(|(commit, _)| commit)) {
                Ok(update) => drop(updates.insert(update.name.clone(), update)),
                Err(error) => self.refuse_update(error),
            }
        }
        for (name, target) in std::mem::take(&mut self.forced_refs) {
            updates.insert(name.clone(), Update { name, new: Some(target), expected: Expected::Anything });
        }
        Ok(updates.into_values().collect())
    }

    fn branch_update(&self, name: BString, tip: Option<ObjectId>) -> Result<Update> {
        let new = tip.map(Target::Object);
        // A new repository has nothing to lose, and its HEAD no branch to stand for yet.
        if self.purpose == Purpose::Convert {
            return Ok(Update { name, new, expected: Expected::Anything });
        }
        let (name, old) = self.repo.refs().follow(&name)?;
        if let Some((old, tip)) = old.zip(tip).filter(|_| !self.options.force) {
            let (old, _) = self
                .repo
                .store()
                .peel(old, Some(Kind::Commit))
                .map_err(|error| error.at(format!("Not updating {}", printable(&name))))?;
            if !self.history.is_ancestor(old, tip)? {
                return Err(Error::refused(format!(
                    "Not updating {} (new tip {tip} does not contain {old})",
                    printable(&name)
                )));
            }
        }
        Ok(Update { name, new, expected: Expected::Value(old) })
    }

    fn list_pack_edges(&mut self) -> Result<()> {
        let Some(path) = &self.options.pack_edges else { return Ok(()) };
        let (here, packs) = (std::env::current_dir()?, self.editor.objects().packs());
        let mut text = Vec::new();
        for (number, pack) in packs.iter().enumerate().skip(std::mem::replace(&mut self.listed_packs, packs.len())) {
            write!(text, "{}:", pack.strip_prefix(&here).unwrap_or(pack).display())?;
            let commits = self
                .branches
                .values()
                .filter(|branch| branch.pack == Some(number))
                .filter_map(|branch| Some(branch.tip?.0));
            let tags = self.forced_refs.values().filter_map(Target::object).filter(|_| number + 1 == packs.len());
            commits.chain(tags).try_for_each(|id| write!(text, " {id}"))?;
            text.push(b'\n');
        }
        OpenOptions::new().append(true).create(true).open(path).and_then(|mut file| file.write_all(&text)).at_path(path)
    }
}
